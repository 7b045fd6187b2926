"""Small multiples."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import binseg_gpu as bs
from tests.plot.looking import pairs, part, render

RAGGED = [np.array([0.0, 0, 4]), np.array([1.0, 7, 7, 7]), np.array([2.0])]
SQUARE = np.array([[0.0, 0, 4], [1, 7, 7], [2, 3, 9]])


def drawn(axes):
    return [np.asarray(part(ax, "data").get_data()).tolist() for ax in axes]


@pytest.mark.parametrize("wrap", [np.asarray, lambda flat: pd.Series(flat, index=flat[::-1])])
def test_lists_and_concatenations_draw_the_same(wrap):
    positions = [10.0 * np.arange(len(data)) + i for i, data in enumerate(RAGGED)]
    expected = [[x.tolist(), y.tolist()] for x, y in zip(positions, RAGGED, strict=True)]
    paths = bs.binseg_batch(RAGGED)
    assert drawn(bs.plot.batch(RAGGED, paths, positions=positions)) == expected
    data, places = wrap(np.concatenate(RAGGED)), wrap(np.concatenate(positions))
    assert drawn(bs.plot.batch(data, paths, positions=places, offsets=[0, 3, 7, 8])) == expected


def test_positions_are_shared_or_per_sequence():
    paths = bs.binseg_batch(SQUARE)
    shared = bs.plot.batch(SQUARE, paths, positions=[5, 6, 8])
    assert [x for x, _ in drawn(shared)] == [[5, 6, 8]] * 3
    assert [x for x, _ in drawn(bs.plot.batch(SQUARE, paths, positions=SQUARE))] == SQUARE.tolist()


@pytest.mark.parametrize(
    ("k", "counts"), [(None, [3, 4, 1]), (2, [2, 2, 1]), ([9, 1, 1], [3, 1, 1])]
)
def test_k_is_clipped_to_each_path(k, counts):
    axes = bs.plot.batch(RAGGED, bs.binseg_batch(RAGGED), k)
    assert [len(pairs(part(ax, "levels").get_xdata())) for ax in axes] == counts


def test_a_large_batch_says_how_much_is_shown():
    data = np.arange(120.0).reshape(40, 3)
    paths = bs.binseg_batch(data)
    axes = bs.plot.batch(data, paths)
    assert (len(axes), axes[0].figure.get_suptitle()) == (12, "12 of 40 sequences")
    axes = bs.plot.batch(data, paths, which=[-1, 7], titles=[f"${i}^$" for i in range(40)])
    render(axes[0])
    assert [ax.get_title() for ax in axes] == ["$39^$", "$7^$"]
    assert [y for _, y in drawn(axes)] == data[[39, 7]].tolist()


def test_given_axes_are_used_and_returned():
    paths = bs.binseg_batch(SQUARE)
    _, grid = pyplot.subplots(2, 2)
    assert bs.plot.batch(SQUARE, paths, ax=grid) is grid
    assert [bool(ax.lines) for ax in grid.flat] == [True, True, True, False]
    assert bs.plot.batch(SQUARE, paths, which=[2], ax=grid[1, 1])[0] is grid[1, 1]
    assert len(pyplot.get_fignums()) == 1


def test_the_cells_of_a_cube_are_named():
    coords = {"day": pd.date_range("2024", periods=3), "lat": np.float32([0.1, 5, 9])}
    cube = xr.DataArray(SQUARE.T, coords, name="heat")
    axes = bs.plot.batch(cube, bs.binseg_batch(cube, dim="day"), dim="day")
    assert [y for _, y in drawn(axes)] == SQUARE.tolist()
    assert [ax.get_title() for ax in axes] == ["lat 0.1", "lat 5.0", "lat 9.0"]
    assert (axes[2].get_xlabel(), axes[2].get_ylabel()) == ("day", "heat")


def test_a_skipped_sequence_keeps_its_panel():
    sequences = [[1, 2, 9], [1, np.nan]]
    paths = bs.binseg_batch(sequences, errors="skip")
    axes = bs.plot.batch(sequences, paths, paths.select(1))
    assert [[text.get_text() for text in ax.texts] for ax in axes] == [[], ["skipped"]]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"sequences": RAGGED[:2]}, ValueError, "batch of 3 paths"),
        ({"sequences": np.concatenate(RAGGED)}, ValueError, "offsets"),
        ({"paths": RAGGED}, TypeError, "binseg_batch"),
        ({"which": [3]}, ValueError, "from 0 to 2"),
        ({"which": []}, ValueError, "nothing to draw"),
        ({"which": [0.5]}, TypeError, "sequence numbers"),
        ({"which": [0] * 101}, ValueError, "room for 100"),
        ({"titles": "abc"}, ValueError, "each of 3 sequences"),
        ({"ax": [None]}, TypeError, "matplotlib Axes"),
    ],
)
def test_mistakes_are_named_and_leave_no_figure(change, error, message):
    with pytest.raises(error, match=message):
        bs.plot.batch(**{"sequences": RAGGED, "paths": bs.binseg_batch(RAGGED), **change})
    assert not pyplot.get_fignums()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "span",
    ["9s", "110s", "50min", "7h", "47h", "5D", "29D", "60D", "150D", "700D", "1800D", "40000D"],
)
def test_dates_in_narrow_panels_do_not_print_over_each_other(span):
    start = pd.Timestamp("1924-03-01", tz="America/Los_Angeles")
    times = pd.Series(pd.date_range(start, start + pd.Timedelta(span), periods=3), name="timestamp")
    data = [SQUARE[0]] * 9
    ax = bs.plot.batch(data, bs.binseg_batch(data), positions=[times] * 9)[-1]
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    ticks = [text for text in ax.get_xticklabels() if low <= text.get_position()[0] <= high]
    assert len(ticks) >= 2
    texts = [*ticks, ax.xaxis.label, ax.xaxis.get_offset_text()]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_a_long_title_stays_above_its_panel():
    data, title = [SQUARE[0]] * 9, "the station at the old mill, below the second weir"
    ax = bs.plot.batch(data, bs.binseg_batch(data), titles=[title] * 9)[4]
    ax.figure.draw_without_rendering()
    assert ax.get_title().split() == title.split()
    assert ax.title.get_window_extent().width < ax.get_window_extent().width


def test_whole_positions_get_whole_ticks():
    axes = bs.plot.batch(SQUARE, bs.binseg_batch(SQUARE), positions=[2001, 2002, 2003])
    assert not (axes[0].get_xticks() % 1).any()
