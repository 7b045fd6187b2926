"""The sweeps: their tiles, their table and their limits."""

import tracemalloc

import numpy as np
import pytest

from binseg_gpu.complexity import _recurrence, best_case, best_case_table
from tests.complexity import reference


@pytest.mark.parametrize(("tile", "rows"), [(1, 1), (12, 2), (40, 5), (200, 3), (5000, 64)])
def test_tiles_of_any_size_give_the_same_table(monkeypatch, tile, rows):
    monkeypatch.setattr(_recurrence, "CACHED_TILE", tile)
    monkeypatch.setattr(_recurrence, "TILE_ROWS", rows)
    shapes = np.transpose(reference.all_shapes(31, [1, 3]))
    np.testing.assert_array_equal(best_case(*shapes, method="dp"), best_case(*shapes))


def test_several_tiles_on_every_library(monkeypatch, array_backend):
    monkeypatch.setattr(_recurrence, "DEVICE_TILE", 128)
    monkeypatch.setattr(_recurrence, "TILE_ROWS", 4)
    table = best_case_table(47, 6, 2, backend=array_backend)
    n, n_segments = np.nonzero(~table.mask)
    np.testing.assert_array_equal(table.compressed(), best_case(n, n_segments, 2))


@pytest.mark.parametrize("min_length", [10**4, 10**12])
def test_wide_integers_on_every_library(array_backend, min_length):
    shape = (3 * min_length + np.arange(4), 3, min_length)
    totals = best_case(*shape, method="dp", backend=array_backend)
    np.testing.assert_array_equal(totals, best_case(*shape))


@pytest.mark.parametrize("n", [3276, 3277, 5460, 5461])
@pytest.mark.parametrize("n_segments", [3, 8])
def test_sizes_around_the_change_of_integer_type(n, n_segments):
    assert best_case(n, n_segments, method="dp") == best_case(n, n_segments)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 5), (40, 13, 3), (25, 25, 1), (30, 4, 2)])
def test_table_holds_every_possible_shape_and_masks_the_rest(shape):
    n, n_segments, min_length = shape
    expected = np.full((n + 1, n_segments + 1), -1)
    for points, segments, _ in reference.all_shapes(n, [min_length]):
        if segments <= n_segments:
            expected[points, segments] = best_case(points, segments, min_length)
    table = best_case_table(*shape)
    np.testing.assert_array_equal(table.data, expected)
    np.testing.assert_array_equal(table.mask, expected < 0)


def test_one_table_answers_all_questions_and_is_no_wider_than_they_need(monkeypatch):
    widths, convolve = [], _recurrence.min_plus_convolution

    def spy(first, second, library):
        widths.append(first.shape[1])
        return convolve(first, second, library)

    monkeypatch.setattr(_recurrence, "min_plus_convolution", spy)
    best_case([102, 50, 15, 8, 6], [3, 2, 5, 6, 6], method="dp")
    assert widths == [100, 100, 11, 11, 3]


def test_memory_does_not_grow_with_the_outer_sum():
    tracemalloc.start()
    try:
        total = best_case(12_000, 3, method="dp")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == best_case(12_000, 3)
    # One whole outer sum would take 576 MB.
    assert peak < 8 * 2**20


@pytest.mark.parametrize(
    "shape",
    [
        (10**6, 10),
        (10**12, 10**9),
        (10**6, 10**6),
        (2**63 - 1, 2),
        (2**62, 4, 2**60),
        (20_000, 10, np.arange(1, 100)),
    ],
)
def test_large_sizes_are_refused_before_any_sweep(monkeypatch, shape):
    monkeypatch.delattr(_recurrence, "min_plus_convolution")
    with pytest.raises(ValueError, match=r'its limit is .*method="formula"'):
        best_case(*shape, method="dp")


@pytest.mark.parametrize("shape", [(10**9, 1), (10**12, 10, 10**11), (10**5, 100)])
def test_large_tables_are_refused(shape):
    with pytest.raises(ValueError, match=r'its limit is .*method="formula"'):
        best_case_table(*shape)
