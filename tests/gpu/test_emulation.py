"""Faults that exact results in one order of threads would not show."""

import os
import subprocess
from itertools import product

import numpy as np
import pytest

from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy.level_scanner import LevelScanner
from binseg_gpu._backends.cupy.programs import SHAPES
from binseg_gpu._losses import LOSSES
from binseg_gpu._scanning.contract import Problem
from tests.gpu import emulator, stand_in
from tests.gpu.commands import run_python
from tests.gpu.emulator import ORDERS, Schedule
from tests.gpu.requirements import cpp_compiler, lacking
from tests.gpu.scans import LOSS_NAMES, SIZES, noisy_steps

TOYS = """
__shared__ double cells[4];
extern "C" __global__ void rotate(double* out, long long with_barrier) {
    cells[threadIdx.x] = threadIdx.x + 10 * blockIdx.x;
    if (with_barrier) __syncthreads();
    if (threadIdx.x > 0) out[4 * blockIdx.x + threadIdx.x] = cells[threadIdx.x - 1];
}
extern "C" __global__ void diverge(int lane) {
    if (threadIdx.x != lane) __syncthreads();
}
extern "C" __global__ void talk(double* out, int mask, int step) {
    const int lane = threadIdx.x % 32;
    if (!(mask >> lane & 1)) return;
    out[3 * threadIdx.x] = __shfl_xor_sync(mask, threadIdx.x + 0.5, step);
    out[3 * threadIdx.x + 1] = __any_sync(mask, threadIdx.x == 33);
    if (mask == -1) out[3 * threadIdx.x + 2] = __syncthreads_or(threadIdx.x == 33);
}
extern "C" __global__ void shuffle_apart() {
    if (threadIdx.x) __shfl_xor_sync(3, 0, 1);
    if (!threadIdx.x) __shfl_xor_sync(3, 0, 1);
}
extern __shared__ double dynamic_shared[];
extern "C" __global__ void fill_shared() { dynamic_shared[threadIdx.x] = 0; }
"""


@pytest.mark.parametrize("loss", LOSS_NAMES)
def test_every_order_of_blocks_and_threads_gives_the_same_bits(loss):
    segments = noisy_steps(loss, (*SIZES, *SIZES, 2300), weighted=True, channels=2)
    results = []
    for seed, (blocks, threads) in enumerate(product(ORDERS, ORDERS)):
        with stand_in.installed(schedule=Schedule(blocks, threads, seed)):
            results.append(segments.bits())
    assert all(result == results[0] for result in results)


@pytest.mark.parametrize(
    "shape", [SHAPES, SHAPES._replace(log_tile_threads=1, items_per_thread=3)], ids=["real", "tiny"]
)
def test_other_shapes_of_block(shape):
    tile = shape.items_per_thread << shape.log_tile_threads
    with stand_in.installed(shape=shape):
        sizes = (*SIZES, tile - 1, tile, tile + 1, 3 * tile)
        noisy_steps("mean_norm", sizes, weighted=True, channels=2).assert_exact()


def test_offsets_beyond_32_bits(cupy, tmp_path):
    segments = noisy_steps("mean_norm", channels=2)
    skipped, points = 2**32 + 5, segments.offsets[-1]
    # A sparse file: only the pages that are touched take room.
    values = np.memmap(tmp_path / "values", np.float64, "w+", shape=(2, skipped + points))
    (tmp_path / "values").unlink()
    values[:, skipped:] = np.hstack(segments.rows)
    cupy.machine.memory += values.nbytes
    arrays = load_library("cupy"), segments.offsets, cupy.ndarray(values), None
    scanner = LevelScanner(Problem(*arrays, LOSSES["mean_norm"], 1))
    far = (segments.starts + skipped, segments.sizes)
    assert [x.tobytes() for x in (*scanner.scan(*far), *scanner.describe(*far))] == segments.bits()


@pytest.mark.slow
def test_address_sanitizer_is_silent_until_a_read_is_one_point_too_far():
    # Python is not linked with the C++ library, which the sanitizer must find at its start.
    libraries = [
        subprocess.check_output([cpp_compiler(), f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not all(map(os.path.isabs, libraries)):
        lacking("AddressSanitizer (libasan)")
    variables = {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    done = run_python("-m", "tests.gpu.sanitized", "--overrun", **variables)
    assert done.stdout == "in bounds\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr


@pytest.mark.parametrize(
    ("with_barrier", "order", "is_right"),
    [(1, "backward", True), (1, "shuffled", True), (0, "forward", True), (0, "backward", False)],
)
def test_the_emulator_shows_a_missing_barrier_in_some_order(with_barrier, order, is_right):
    out = np.zeros(8)
    rotate = emulator.Kernel(TOYS, (), "rotate")
    rotate(2, 4, [out, np.int64(with_barrier)], Schedule("forward", order))
    assert (out.tolist() == [0, 0, 1, 2, 0, 10, 11, 12]) == is_right


def test_the_emulator_refuses_a_barrier_that_some_threads_skip():
    diverge = emulator.Kernel(TOYS, (), "diverge")
    with pytest.raises(emulator.DivergenceError):
        diverge(1, 4, [np.int32(2)], Schedule())
    diverge(1, 4, [np.int32(4)], Schedule())


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("mask", "lanes"), [(-1, 32), (0xF, 4)])
def test_shuffles_and_votes_stay_within_their_warp_and_mask(order, mask, lanes):
    out, threads = np.zeros((64, 3)), np.arange(64)
    emulator.Kernel(TOYS, (), "talk")(
        1, 64, [out, np.int32(mask), np.int32(2)], Schedule(order, order)
    )
    expected = np.stack([(threads ^ 2) + 0.5, threads >= 32, np.full(64, lanes == 32)], axis=1)
    np.testing.assert_array_equal(out, expected * (threads % 32 < lanes)[:, None])


@pytest.mark.parametrize(
    ("kernel", "threads", "arguments", "message"),
    [
        ("talk", 4, [np.zeros(12), np.int32(0xF), np.int32(4)], "outside its mask"),
        ("talk", 2, [np.zeros(12), np.int32(0xF), np.int32(1)], "different barriers"),
        ("shuffle_apart", 2, [], "different barriers"),
        ("fill_shared", 3, [], "past its shared memory"),
    ],
)
def test_the_emulator_refuses_what_cuda_leaves_undefined(kernel, threads, arguments, message):
    with pytest.raises(emulator.DivergenceError, match=message):
        emulator.Kernel(TOYS, (), kernel)(1, threads, arguments, Schedule(), shared_bytes=16)


@pytest.mark.parametrize(
    "arguments",
    [
        lambda cupy: (cupy.zeros(8),),
        lambda cupy: (np.zeros(8), 1),
        lambda cupy: (cupy.zeros(8, np.float32), 1),
        lambda cupy: (cupy.zeros(16)[::2], 1),
        lambda cupy: (cupy.zeros(8), 1.0),
        lambda cupy: (cupy.zeros(8), np.int32(1)),
    ],
    ids=["too few", "host array", "float32", "strided", "float for integer", "narrow integer"],
)
def test_the_stand_in_checks_kernel_arguments(cupy, arguments):
    rotate = cupy.RawModule(code=TOYS).get_function("rotate")
    rotate((2,), (4,), (cupy.zeros(8), 1))
    with pytest.raises(TypeError):
        rotate((2,), (4,), arguments(cupy))
