"""The kernels behind the input checks, against NumPy."""

from itertools import product

import numpy as np
import pytest

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.cupy.backend import CupyBackend
from binseg_gpu._backends.cupy.input_stats import FusedLibrary
from binseg_gpu._input.points import Points
from binseg_gpu._input.stats import input_stats
from binseg_gpu._losses import LOSSES
from binseg_gpu._offsets import offsets_of
from tests.gpu import stand_in
from tests.gpu.emulator import ORDERS, Schedule
from tests.gpu.scans import SIZES

LENGTHS = np.array([1, *SIZES, 1, 2500, 3])
OFFSETS = offsets_of(LENGTHS)


@pytest.mark.parametrize("leading", [(), (3,), (2, 2)])
@pytest.mark.parametrize("odd", [0.0, np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("operation", ["min", "max", "sum"])
def test_each_run_is_reduced(device, operation, odd, leading):
    random, library = np.random.default_rng(0), FusedLibrary()
    values = random.integers(1, 1000, (*leading, OFFSETS[-1] + 1)) * 1.0
    values *= -1 if operation == "max" else 1  # so that the zeros which pad a run would win
    values.reshape(-1)[random.integers(values.size, size=values.size // 100)] = odd
    starts = OFFSETS[:-1] + 1
    found = library.reduce_runs(operation, library.to_device(values), starts, LENGTHS)
    runs = np.split(values, starts, axis=-1)[1:]
    expected = np.stack([getattr(np, operation)(run, axis=-1) for run in runs], axis=-1)
    np.testing.assert_array_equal(found, expected, strict=True)


def test_a_sum_depends_on_its_run_alone_in_every_order():
    values = np.random.default_rng(1).lognormal(0, 5, OFFSETS[-1])
    results = set()
    for blocks, threads in product(ORDERS, ORDERS):
        with stand_in.installed(schedule=Schedule(blocks, threads)) as cupy:
            reduce, array = FusedLibrary().reduce_runs, cupy.asarray(values)
            results.add(reduce("sum", array, OFFSETS[:-1], LENGTHS).tobytes())
            runs = zip(OFFSETS[:-1, None], LENGTHS[:, None], strict=True)
            alone = [reduce("sum", array, *run) for run in runs]
            results.add(np.concatenate(alone).tobytes())
    assert len(results) == 1


def test_the_input_stats_are_numpys(device):
    backend = CupyBackend(LOSSES["poisson"], None)
    random, library = np.random.default_rng(2), backend.library
    values, weights = random.integers(0, 99, (2, OFFSETS[-1])) / 2, np.arange(OFFSETS[-1]) + 1.0
    on_device = Points(library, OFFSETS, library.to_device(values), library.to_device(weights))
    expected = input_stats(Points(NUMPY, OFFSETS, values, weights), LOSSES["poisson"].domain)
    for found, column in zip(
        backend.input_stats(on_device, LOSSES["poisson"].domain), expected, strict=True
    ):
        np.testing.assert_allclose(found, column, rtol=1e-12)


def test_a_reduction_gathers_no_copy_of_the_points(cupy):
    array, record = cupy.ones(OFFSETS[-1]), cupy.machine.new_record()
    FusedLibrary().reduce_runs("min", array, OFFSETS[:-1], LENGTHS)
    assert set(record.operations) == {"reshape", "ascontiguousarray", "empty"}
    assert (len(record.launches), record.waits) == (1, 1)
    assert record.peak_bytes < 2 * array.nbytes
