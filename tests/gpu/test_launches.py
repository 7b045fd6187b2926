"""What the fused scanner asks of the device, as the stand-in records it."""

import dataclasses

import numpy as np
import pytest

from binseg_gpu._arrays import load_library
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends.cupy.level_scanner import LevelScanner, lay_out
from binseg_gpu._backends.cupy.programs import SHAPES
from tests.gpu import stand_in
from tests.gpu.scans import SIZES, noisy_steps

SUMMING = ["reduce_tiles", "prefix_sum_tiles", "prefix_sum_supertiles"]


@pytest.mark.parametrize(
    ("sizes", "scanning", "fitting"),
    [
        ([2], ["scan_tiles"], ["fit_segments"]),
        (list(range(2, 33)) * 30, ["scan_tiles"], ["fit_segments"]),
        ([33], [*SUMMING, "scan_tiles", "choose_cuts"], [*SUMMING, "fit_segments"]),
        (SIZES * 30, [*SUMMING, "scan_tiles", "choose_cuts"], [*SUMMING, "fit_segments"]),
    ],
    ids=["one short", "many short", "one long", "many of all sizes"],
)
def test_the_work_is_fixed_however_many_segments(cupy, sizes, scanning, fitting):
    segments = noisy_steps("mean_norm", sizes, channels=3)
    scanner = segments.scanner()
    for method, kernels, columns in ((scanner.scan, scanning, 5), (scanner.describe, fitting, 4)):
        record = cupy.machine.new_record()
        method(segments.starts, segments.sizes)
        assert [name for name, _ in record.launches] == kernels
        assert set(record.operations) == {"empty"}
        assert (record.waits, len(record.uploads)) == (1, 1)
        assert record.downloads == [8 * columns * len(sizes)]


def test_no_memory_goes_to_each_candidate():
    with stand_in.installed(shape=SHAPES) as cupy:
        segments = noisy_steps("mean_norm", [300_000], weighted=True)
        scanner = segments.scanner()
        before, record = cupy.machine.used_bytes, cupy.machine.new_record()
        cuts = scanner.scan(segments.starts, segments.sizes)
    assert cuts.gains[0] > 1000
    assert record.peak_bytes - before < 300_000 / 5


@pytest.mark.parametrize("size", [2, 8, 9, 100, 1024, 1025, 10**8, 10**10])
def test_blocks_are_many_and_at_least_half_of_their_threads_hold_points(size):
    count = min(10**6, 10**10 // size)
    layout = lay_out(np.arange(count) * size, np.full(count, size), SHAPES)
    working = count * -(-size // SHAPES.items_per_thread)
    assert working <= layout.block_offsets[-1] << SHAPES.log_tile_threads < 2 * working


def test_work_goes_to_the_current_stream_of_the_datas_device():
    segments = noisy_steps("mean_norm")
    with stand_in.installed(devices=2) as cupy:
        with cupy.cuda.Device(1):
            problem, stream = segments.problem(CupyLibrary()), cupy.cuda.Stream()
        record = cupy.machine.new_record()
        with stream:
            LevelScanner(problem).scan(segments.starts, segments.sizes)
        assert record.queues == {(1, stream)}
        assert cupy.cuda.Device().id == 0


def test_strided_and_narrow_arrays_are_made_dense(device):
    segments = noisy_steps("poisson", weighted=True, channels=2)
    library = load_library("cupy")
    problem = segments.problem(library)
    values = device.asarray(problem.values, dtype=np.int32, order="F")
    weights = device.repeat(problem.weights, 2)[::2]
    scanner = LevelScanner(dataclasses.replace(problem, values=values, weights=weights))
    cuts = scanner.scan(segments.starts, segments.sizes)
    assert [array.tobytes() for array in cuts] == segments.bits()[:3]
