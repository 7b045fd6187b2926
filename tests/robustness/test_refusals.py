"""What cannot be done is refused by a process that has little memory and little time."""

import re
import sys

import pytest

from tests.robustness.helpers import run_program

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

PROGRAM = """
    import resource, sys
    import numpy as np
    import binseg_gpu as bs

    def ones(*shape):
        return np.broadcast_to(np.float32(1), shape)

    def ramps(*shape):
        return np.broadcast_to(np.arange(shape[-1]), shape)

    bs.binseg([1, 2], backend=sys.argv[2])
    with open("/proc/self/statm") as sizes:
        cap = int(sizes.read().split()[0]) * resource.getpagesize() + 300 * 10**6
    seconds = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 15
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
    try:
        eval(f"bs.{sys.argv[1][:-1]}, backend=sys.argv[2])")
    except bs.TooLargeError as error:
        print(error)
    assert bs.binseg([1, 1, 5], backend=sys.argv[2]).changepoints(2) == [2]
"""
SEQUENCE = "binseg(ones(10**9), max_segments=2)", "1,000,000,000 points and needs about .* GB"
REFUSALS = [
    SEQUENCE,
    ("binseg_batch(ones(10**5, 10**5))", "10,000,000,000 models in 640 GB.*max_segments"),
    ("binseg(ones(2**31 + 1))", "2,147,483,649 points, past the limit of 2,147,483,648"),
    ("binseg_batch([[1], ones(10**12)], errors='skip')", "points, past the limit"),
    ("binseg(ones(3, 10**6 + 1))", "1,000,001 channels, past the limit of 1,000,000"),
    ("binseg_batch(ones(10**8 + 1, 2))", "100,000,001 sequences, past the limit of 100,000,000"),
    ("binseg_batch([], offsets=np.broadcast_to(0, 10**9))", "sequences, past the limit"),
    ("binseg(range(10**12))", "1,000,000,000,000 points, past the limit"),
    ("binseg_batch([range(10**12)])", "1,000,000,000,000 points, past the limit"),
    ("binseg_batch(range(10**12))", "1,000,000,000,000 sequences, past the limit"),
    ("binseg_batch(ones(10**8, 2))", "100,000,000 sequences.*fewer sequences"),
    ("binseg_batch(ones(10**8, 2), penalty=1)", "100,000,000 sequences.*fewer sequences"),
    ("binseg_batch([[1], ones(10**6)], max_segments=2, memory_limit='1MB')", "Sequence 1 .* 1 MB"),
]


def refusal(call, backend):
    return run_program(PROGRAM, call, backend, MALLOC_ARENA_MAX=1)


@pytest.mark.parametrize(("call", "message"), REFUSALS)
def test_refusals(call, message):
    assert re.search(message, refusal(call, "numpy"))


@pytest.mark.parametrize("backend", ["numba", "jax"])
def test_other_backends_refuse_too(backend):
    assert re.search(SEQUENCE[1], refusal(SEQUENCE[0], backend))


def test_a_result_of_unknown_size_is_stopped_before_memory_runs_out():
    message = refusal("binseg_batch(ramps(10**5, 1000), min_gain=0, threads=1)", "numba")
    assert re.search("has reached .* models.*higher min_gain", message)
