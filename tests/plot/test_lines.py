"""Predictions that are not levels, and losses that have no entry in the registry."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import binseg_gpu as bs
from tests.frames.losses import EXPONENTIAL
from tests.plot.looking import labelled, legend, pairs, part, render

NAN = np.nan
X = np.array([0.0, 1, 4, 50, 52, 53])
Y = np.array([0.0, 2, 8, 30, 28, 27])


def fit(data, k=2, **options):
    return bs.binseg(data, "linear", max_segments=k, backend="numpy", **options)


def test_each_line_spans_its_own_points_in_each_channel():
    data = np.c_[Y, -Y]
    ax = bs.plot.segments(data, fit(data, positions=X), positions=X)
    x, y = labelled(ax)["channel 1"].get_data()
    assert_allclose(x, [0, 1, 4, NAN, 50, 52, 53, NAN])
    assert_allclose(y, [0, -2, -8, NAN, -30, -28, -27, NAN], atol=1e-12)
    assert "segment fit" in legend(ax)


def test_the_prediction_is_drawn_whatever_the_axis():
    path = fit(Y, positions=X)
    (ax,) = bs.plot.batch([Y], bs.binseg_batch([Y], "linear", positions=[X], backend="numpy"), 2)
    x, y = part(ax, "levels").get_data()
    assert_allclose([x[x >= 0], y[x >= 0]], [range(6), path.fitted()])


def test_a_line_crosses_intervals_and_leaves_their_gaps_open():
    starts, ends = np.array([0, 2, 20]), np.array([2, 10, 30])
    midpoints = (starts + ends) / 2
    path = fit(3 * midpoints, 1, positions=midpoints)
    x, y = part(bs.plot.segments(3 * midpoints, path, start=starts, end=ends), "levels").get_data()
    assert_allclose(x, [0, 2, 2, 10, NAN, 20, 30, NAN])
    assert_allclose(y, 3 * x, atol=1e-12)


def test_a_segment_at_one_position_is_still_visible():
    positions = [0, 1, 4, 9, 9, 9]
    ax = bs.plot.segments(Y, fit(Y, positions=positions), positions=positions)
    start, end = part(ax, "levels").get_xdata()[-3:-1]
    assert start == 9 < end


@pytest.mark.parametrize("has_ends", [False, True])
def test_long_lines_keep_few_points_and_their_ends(has_ends):
    x = np.arange(30_000.0)
    data = np.where(x < 12_345, x, -x)
    places = {"start": x - 0.5, "end": x + 0.5} if has_ends else {}
    drawn, y = part(bs.plot.segments(data, fit(data), **places), "levels").get_data()
    assert len(drawn) < 4100
    assert_allclose(np.abs(y), np.abs(drawn), atol=1e-6)
    assert_allclose(
        [np.nanmax(y), np.nanmin(y)], np.array([12_344, -29_999]) + np.array([0.5, -0.5]) * has_ends
    )


@pytest.mark.parametrize("loss", ["covariance", replace(EXPONENTIAL, name=r"$\no{$")])
def test_other_losses_have_levels_in_every_plot(loss):
    data = np.c_[[1, 3, 2, 2, 50, 52, 51, 51], [2, 1, 1, 4, 60, 63, 61, 60]]
    path = bs.binseg(data, loss, max_segments=2, backend="numpy")
    ax = bs.plot.segments(data, path)
    assert_allclose(pairs(labelled(ax)["channel 0"].get_ydata()), [[2, 2], [51, 51]])
    assert "segment mean" in legend(ax)
    render(bs.plot.losses(path, 2))
    bs.plot.candidates(path)
    bs.plot.tree(path)
