"""The mock device of ``asv_bench.device`` counts and replays truly. It takes over a process."""

import textwrap

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.device.works import check_paths
from tests.gpu.requirements import cpp_compiler, real_cupy
from tests.robustness.helpers import counts, run_program

PRELUDE = '''
from asv_bench.device.bindings import install

device = install()
import cupy, cupyx, numpy as np, pytest

SOURCE = """
extern "C" __global__ void scale(const double* from, double* to, long long row, double factor) {
    extern __shared__ double dynamic_shared[];
    for (long long at = threadIdx.x; at < row; at += BLOCK_THREADS) {
        dynamic_shared[threadIdx.x] = factor * from[blockIdx.x * row + at];
        to[blockIdx.x * row + at] = dynamic_shared[threadIdx.x];
    }
}"""

def scaled(factor, size=12):
    kernel = cupy.RawModule(code=SOURCE, options=("-DBLOCK_THREADS=32",)).get_function("scale")
    result = cupy.zeros(size)
    arguments = cupy.asarray(np.arange(float(size))), result, np.int64(size // 3), factor
    kernel((3,), (32,), arguments, shared_mem=256)
    return result
'''


def run_on_mock(body):
    real_cupy(), cpp_compiler()
    return run_program(PRELUDE + textwrap.dedent(body))


def test_a_replay_executes_nothing_and_gives_the_recorded_downloads():
    printed = run_on_mock("""
        with device.recording() as recorded:
            print(scaled(2.0).get().sum())
        with device.replaying(recorded):
            result = scaled(5.0)
            print(result.get().sum())
        print(result.get().sum() == 5 * 66)
    """)
    assert printed.split() == ["132.0", "132.0", "False"]


def test_every_kind_of_wait_is_counted_once():
    printed = run_on_mock("""
        stream, host = cupy.cuda.get_current_stream(), np.zeros(12)
        pinned = cupyx.empty_pinned(12)
        for action in (
            lambda array: None,
            lambda array: array.get(out=pinned, blocking=False),
            lambda array: array.get(),
            lambda array: array.get(out=pinned),
            lambda array: array.get(out=host, blocking=False),
            lambda array: array.set(host),
            lambda array: array.data.copy_to_host(pinned.ctypes.data, 96),
            lambda array: stream.synchronize(),
            lambda array: stream.record().synchronize(),
            lambda array: cupy.cuda.Device().synchronize(),
            lambda array: cupy.cuda.runtime.deviceSynchronize(),
            lambda array: (array.get(), array.get()),
        ):
            with device.recording() as run:
                action(scaled(1.0))
            print(run.waits)
    """)
    assert list(map(int, printed.split())) == [0, 0, *[1] * 9, 2]


def test_what_the_mock_cannot_do_is_an_error():
    printed = run_on_mock("""
        with device.recording() as recorded:
            scaled(2.0).get()
        for action in (
            lambda: scaled(2.0),
            lambda: scaled(2.0, size=15).get(),
            lambda: cupy.arange(3),
        ):
            with pytest.raises(RuntimeError) as failure, device.replaying(recorded):
                action()
            device.failures.clear()
            print(failure.value)
    """)
    fewer, other, foreign = printed.splitlines()
    assert "fewer downloads" in fewer
    assert "downloads differ" in other
    assert "not one of ours" in foreign


@pytest.mark.parametrize(
    ("change", "max_segments", "message"),
    [(np.copy, 2, "lengths differ"), (np.fliplr, 3, "cuts differ"), (lambda x: 2 * x, 3, "losses")],
)
def test_wrong_paths_are_noticed(change, max_segments, message):
    data = counts(3, 50)
    expected = bs.binseg_batch(data, max_segments=3, backend="numpy")
    with pytest.raises(AssertionError, match=message):
        check_paths(
            bs.binseg_batch(change(data), max_segments=max_segments, backend="numpy"), expected
        )
