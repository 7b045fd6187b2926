"""The engine attains each bound on the synthetic data, by following the bound's tree."""

import numpy as np
import pytest
from hypothesis import given

import binseg_gpu as bs
from binseg_gpu import complexity
from tests.complexity import reference

BEST = (complexity.best_case_data, complexity.best_case, complexity.optimal_tree)
WORST = (complexity.worst_case_data, complexity.worst_case, complexity.worst_tree)
both_cases = pytest.mark.parametrize("case", [BEST, WORST], ids=["best", "worst"])


def nodes(tree):
    return sorted(zip(tree.depths.tolist(), tree.sizes.tolist(), strict=True))


def assert_attained(case, shape, backend="numpy"):
    make_data, bound, make_tree = case
    n, n_segments, min_length = shape
    data = make_data(*shape)
    assert (data.shape, data.dtype) == ((n,), np.float64)
    path = bs.binseg(data, max_segments=n_segments, min_segment_length=min_length, backend=backend)
    assert (len(path), path.candidates.sum()) == (n_segments, bound(*shape))
    assert nodes(complexity.path_tree(path)) == nodes(make_tree(*shape))


@both_cases
@pytest.mark.parametrize("min_length", [1, 2, 3, 5])
def test_every_small_shape(case, min_length):
    make_data, bound, _ = case
    shapes = reference.all_shapes(60, [min_length])
    n, n_segments, _ = np.transpose(shapes)
    sequences = [make_data(*shape) for shape in shapes]
    paths = bs.binseg_batch(sequences, min_segment_length=min_length, backend="numpy")
    table = complexity.compare(paths, n_segments)
    np.testing.assert_array_equal(table["n_segments"], n_segments)
    np.testing.assert_array_equal(table["candidates"], bound(n, n_segments, min_length))


@both_cases
@given(shape=reference.shapes(max_segments=100, max_length=30, max_spare=2000))
def test_any_shape(case, shape):
    assert_attained(case, shape)


@both_cases
def test_every_backend(case, backend):
    assert_attained(case, (31, 5, 3), backend)


@pytest.mark.parametrize(
    "shape", [(10**6, 1000, 7), (70_000, 70_000, 1), (130_000, 40_000, 3), (10**6, 3, 300_000)]
)
def test_large_best_cases(shape):
    assert_attained(BEST, shape)


@pytest.mark.parametrize("shape", [(2500, 1200, 2), (300_000, 6, 1), (10**6, 3, 300_000)])
def test_large_worst_cases(shape):
    assert_attained(WORST, shape)


def test_data_that_float64_cannot_hold_is_refused():
    with pytest.raises(ValueError, match=r"float64 cannot hold .* at most 67108864 segments"):
        complexity.best_case_data(2**28, 2**27 + 1)
    for make_data in (complexity.best_case_data, complexity.worst_case_data):
        with pytest.raises(ValueError, match="float64"):
            make_data(10**12, 10)
