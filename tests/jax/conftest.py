"""JAX's two branches, and a record of what each is asked to compute."""

from contextlib import nullcontext
from typing import NamedTuple

import pytest

from binseg_gpu._arrays.jax import JaxLibrary
from binseg_gpu._scanning.tiles import STATIC_ARGUMENTS
from tests.conftest import jax_on_cpu, running


class Call(NamedTuple):
    function: str
    capacity: int
    rows: int
    width: int


@pytest.fixture(params=["jax", "jax-as-accelerator"])
def branch(request):
    """The first is on the CPU on any machine, and the second on a GPU if JAX has one."""
    with running(request.param), jax_on_cpu() if request.param == "jax" else nullcontext():
        yield request.param


@pytest.fixture
def accelerator():
    with running("jax-as-accelerator"):
        yield


@pytest.fixture
def calls(monkeypatch):
    """One entry for each tile that goes to the device."""
    made, jit = [], JaxLibrary.jit

    def recording_jit(self, function, static_argnames=()):
        compiled = jit(self, function, static_argnames)

        def record(library, loss, width, values, weights, segments, *rest):
            made.append(Call(function.__name__, values.shape[-1], segments.shape[1], width))
            return compiled(library, loss, width, values, weights, segments, *rest)

        return record if static_argnames == STATIC_ARGUMENTS else compiled

    monkeypatch.setattr(JaxLibrary, "jit", recording_jit)
    return made
