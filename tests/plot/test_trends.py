"""Kinks, jumps, trends and cycles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import binseg_gpu as bs
from tests.plot.looking import labelled, legend, pairs, part, render

T = np.arange(90.0)
#: Flat, rising from a corner at 30, and 40 lower from 60.
BENT = np.maximum(T - 30, 0) - 40 * (T >= 60)
WEEKS = np.where(np.arange(90) % 7 < 5, 1.2, 0.5)


def gids(ax):
    return {child.get_gid() for child in ax.get_children()}


def n_pieces(line):
    return int(np.isnan(line.get_xdata()).sum())


def test_a_kink_is_a_mark_on_an_unbroken_line_and_a_jump_is_dashed():
    days = np.datetime64("1970-01-01") + 2 * np.arange(90)
    ax = bs.plot.segments(BENT, bs.detect(BENT, "linear", positions=days), positions=days)
    assert_allclose(part(ax, "kinks").get_xydata(), [[60, 0]], atol=1e-6)
    assert [line[0, 0] for line in part(ax, "changes").get_segments()] == [119]
    assert_allclose(part(ax, "levels").get_ydata(), np.insert(BENT, [60, 90], np.nan), atol=1e-6)
    assert legend(ax) == ["point", "segment fit", "kink", "jump"]
    render(ax)


def test_each_channel_has_its_corner_and_a_batch_has_one_legend():
    batch = [np.c_[T, T], np.c_[BENT + 5, -BENT][:60]]
    straight, bent = bs.plot.batch(batch, bs.detect_batch(batch, "linear"))
    corners = [line.get_xydata() for line in bent.lines if line.get_gid() == "kinks"]
    assert_allclose(corners, [[[30, 5]], [[30, 0]]], atol=1e-6)
    assert "kinks" not in gids(straight)
    assert "changes" not in gids(bent)
    assert legend(bent.figure)[-2:] == ["channel 1", "kink"]


def test_a_line_turns_before_the_missing_points_that_follow_its_corner():
    data = np.where((T > 30) & (T < 41), np.nan, BENT)[:60]
    ax = bs.plot.segments(data, bs.detect(data, "linear", nan="omit"))
    assert_allclose(part(ax, "kinks").get_xydata(), [[30, 0]], atol=1e-6)
    assert_allclose(part(ax, "levels").get_ydata()[:-1], BENT[:60], atol=1e-6)


def test_over_intervals_the_corner_is_at_a_midpoint():
    ax = bs.plot.segments(BENT, bs.detect(BENT, "linear"), start=T - 0.5, end=T + 0.5)
    x, y = part(ax, "levels").get_data()
    assert_allclose(part(ax, "kinks").get_xydata(), [[30, 0]], atol=1e-6)
    assert np.flatnonzero(np.isnan(x)).tolist() == [121, 182]
    assert_allclose(y, np.maximum(x - 30, 0) - 40 * (np.arange(len(x)) > 121), atol=1e-6)


def test_a_slope_is_drawn_through_each_segment():
    data = T / 2 + 30 * (T >= 60)
    ax = bs.plot.segments(data, bs.detect(data, trend="slope"))
    assert_allclose(part(ax, "levels").get_ydata(), np.insert(data, [60, 90], np.nan), atol=1e-6)
    assert ax.get_legend() is None


@pytest.mark.parametrize("places", [{}, {"start": T, "end": T + 1}])
@pytest.mark.parametrize("loss", ["mean_norm", "poisson"])
def test_levels_are_bold_and_the_whole_fit_is_thin(loss, places):
    levels = np.where(T < 42, 1000, 3000)
    data = levels * WEEKS if loss == "poisson" else levels + 500 * (WEEKS - 1)
    found = bs.detect(data, loss, period=7)
    ax = bs.plot.segments(data, found, **places)
    bold, thin = labelled(ax)["segments"], part(ax, "cycle")
    assert_allclose(pairs(bold.get_ydata()), [[1000, 1000], [3000, 3000]], rtol=0.02)
    assert_allclose(thin.get_ydata(), np.insert(found.fitted(), [42, 90], np.nan))
    assert thin.get_linewidth() < bold.get_linewidth() / 2
    assert thin.get_zorder() > part(ax, "data").get_zorder()
    assert legend(ax)[1:] == ["segment mean", "with the cycle", "change"]


def test_a_long_series_keeps_its_corner_and_the_full_height_of_a_fast_cycle():
    t = np.arange(24_000)
    trend = np.maximum(t - 12_345, 0) / 1000
    data = trend + np.array([3, 0, -3, 0])[t % 4] + np.random.default_rng(0).normal(0, 0.01, len(t))
    ax = bs.plot.segments(data, bs.detect(data, "linear", period=4))
    ((corner, _),) = part(ax, "kinks").get_xydata()
    assert corner == pytest.approx(12_345, abs=3)
    assert corner in part(ax, "levels").get_xdata()
    assert n_pieces(part(ax, "levels")) == 1
    # A bin holds three cycles, so a line through the ends of bins would have one phase.
    assert_allclose(np.diff(pairs(part(ax, "cycle").get_ydata())), 6, atol=0.05)
    assert part(ax, "cycle").get_zorder() < part(ax, "range").get_zorder()


def test_a_long_drifting_level_keeps_its_extremes():
    data = np.random.default_rng(0).normal(size=20_001).cumsum()
    found = bs.detect(data, trend="drift", n_segments=1)
    heights = part(bs.plot.segments(data, found), "levels").get_ydata()
    assert (np.nanmin(heights), np.nanmax(heights)) == (found.fitted().min(), found.fitted().max())
    assert np.ptp(found.fitted()) > 0.9 * np.ptp(data)
