"""Importing and calling the library leaves the process as it was."""

import json

import pytest

from tests.robustness.helpers import run_program


def inspect_process(task, backend, **variables):
    program = (
        "import runpy; runpy.run_module('tests.robustness.process_state', run_name='__main__')"
    )
    return json.loads(run_program(program, task, backend, **variables))


@pytest.mark.parametrize("kind", ["numpy", "numba", pytest.param("jax", marks=pytest.mark.slow)])
def test_nothing_changes_beyond_what_the_backends_library_does(kind):
    assert inspect_process("changes", kind) == {}


@pytest.mark.parametrize("kind", ["jax", pytest.param("numba", marks=pytest.mark.slow)])
def test_a_library_that_a_call_starts_gets_every_core(kind, tmp_path):
    affinities, pools = inspect_process("call", kind, NUMBA_CACHE_DIR=tmp_path)
    usual_affinities, usual_pools = inspect_process("start", kind)
    assert affinities == usual_affinities
    assert pools == usual_pools


def test_large_arrays_still_go_back_to_the_system():
    assert inspect_process("allocator", "numpy")
