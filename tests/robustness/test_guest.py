"""Importing and calling the library leaves the process as it was."""

import json

import numpy as np
import pytest

import binseg_gpu as bs
from tests.robustness.helpers import counts, run_program


def inspect_process(task, backend, **variables):
    program = (
        "import runpy; runpy.run_module('tests.robustness.process_state', run_name='__main__')"
    )
    return json.loads(run_program(program, task, backend, **variables))


@pytest.mark.parametrize("kind", ["numpy", "numba", pytest.param("jax", marks=pytest.mark.slow)])
def test_nothing_changes_beyond_what_the_backends_library_does(kind):
    assert inspect_process("changes", kind) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["jax", pytest.param("numba", marks=pytest.mark.slow)])
def test_a_library_that_a_call_starts_gets_every_core(kind, unfinished_cache):
    affinities, pools = inspect_process("call", kind, NUMBA_CACHE_DIR=unfinished_cache)
    usual_affinities, usual_pools = inspect_process("start", kind)
    assert affinities == usual_affinities
    assert pools == usual_pools


def test_large_arrays_still_go_back_to_the_system():
    assert inspect_process("allocator", "numpy")


def test_a_results_memory_is_used_again_only_when_no_view_is_left():
    def ends(seed):
        data = counts(2000, 400, seed=seed)
        return bs.binseg_batch(data, max_segments=5, backend="numba", threads=2).ends.values[7:]

    first = ends(0)
    address, expected = first.ctypes.data, first.copy()
    second = ends(1)
    np.testing.assert_array_equal(first, expected)
    del first
    crowd = [np.empty_like(second.base) for _ in range(4)]
    assert address not in [array.ctypes.data + 7 * 8 for array in crowd]
    assert ends(2).ctypes.data == address
