"""Losses against segments, and candidates against points."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu import complexity
from tests.plot.looking import labelled, render

DATA = np.repeat([0.0, 6, 2], 40) + np.random.default_rng(0).normal(size=120)


def test_validation_loss_chooses_the_mark():
    path = bs.binseg(DATA, validation=np.arange(120) % 2 == 1)
    lines = labelled(bs.plot.losses(path))
    np.testing.assert_array_equal(lines["loss"].get_data(), [np.arange(1, 61), path.losses])
    np.testing.assert_array_equal(lines["validation loss"].get_ydata(), path.validation_losses)
    k = np.argmin(path.validation_losses) + 1
    assert lines[f"{k} segments (least validation loss)"].get_xdata()[0] == k


def test_a_cross_validation_has_one_curve():
    outcome = bs.cross_validate(DATA, folds=4, max_segments=9, backend="numpy")
    ax = bs.plot.losses(outcome)
    mark = f"{np.argmin(outcome.losses) + 1} segments (least validation loss)"
    assert list(labelled(ax)) == ["validation loss", mark]
    curve = labelled(ax)["validation loss"].get_data()
    np.testing.assert_array_equal(curve, [np.arange(1, 10), outcome.losses])
    assert ax.get_ylabel() == "loss, summed over 4 folds"
    assert labelled(bs.plot.losses(outcome, 9))["9 segments"].get_xdata()[0] == 9
    with pytest.raises(ValueError, match="from 1 to 9"):
        bs.plot.losses(outcome, 10)
    with pytest.raises(ValueError, match="Pass k"):
        bs.plot.losses(outcome, penalty=1)
    with pytest.raises(TypeError, match="Call cross_validate on the sequence"):
        bs.plot.losses(bs.cross_validate_batch([DATA], backend="numpy"))


@pytest.mark.parametrize(
    ("options", "label", "k"),
    [
        ({}, "3 segments (penalty auto)", 3),
        ({"penalty": 1e6}, "1 segment (penalty 1e+06)", 1),
        ({"k": 7}, "7 segments", 7),
    ],
)
def test_the_choice_is_marked(options, label, k):
    ax = bs.plot.losses(bs.binseg(DATA), **options)
    assert labelled(ax)[label].get_xdata()[0] == k
    assert ax.get_xscale() == "log"


def test_two_choices_are_refused():
    with pytest.raises(ValueError, match="only one"):
        bs.plot.losses(bs.binseg(DATA), 2, penalty=1)


def test_infinite_losses_are_counted_in_the_legend():
    held_out = [False, True, False, False, False]
    ax = bs.plot.losses(bs.binseg([0, 3, 0, 9, 9], "poisson", validation=held_out))
    assert "validation loss (infinite for 3 models)" in labelled(ax)
    ax = bs.plot.losses(bs.binseg([2, 2, 2, 2], "meanvar_norm"))
    render(ax)
    assert "loss (infinite for 1 model)" in labelled(ax)


def noise(*lengths):
    return [np.random.default_rng(n).normal(size=n) for n in lengths]


@pytest.mark.parametrize(("k", "scope"), [(10, "up to 10 segments"), (None, "full path")])
def test_curves_are_the_bounds(k, scope):
    paths = bs.binseg_batch(noise(1, 6, 50, 400), max_segments=k)
    ax = bs.plot.candidates(paths)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert ax.get_ylabel().endswith(scope)
    lines = labelled(ax)
    used = [path.candidates.sum() for path in paths][1:]
    np.testing.assert_array_equal(lines["3 runs"].get_data(), [[6, 50, 400], used])
    for name in ("best_case", "equal_splits", "worst_case"):
        n, totals = lines[name.replace("_", " ")].get_data()
        assert n[0] <= 6 < 400 < n[-1]
        expected = getattr(complexity, name)(n, n if k is None else np.minimum(n, k))
        np.testing.assert_array_equal(totals, expected)


def test_runs_of_different_models_get_their_own_bounds():
    line = labelled(bs.plot.candidates(bs.binseg_batch(noise(50, 400)), [9, 3]))["best case"]
    assert line.get_linestyle() == "None"
    assert line.get_ydata().tolist() == complexity.best_case([50, 400], [9, 3]).tolist()


def test_runs_that_beat_the_heuristic_are_ringed():
    sequences = [complexity.best_case_data(90, 10), complexity.worst_case_data(80, 10)]
    lines = labelled(bs.plot.candidates(bs.binseg_batch(sequences), 10))
    assert lines["1 below equal splits"].get_xdata().tolist() == [90]


def test_heuristic_is_never_drawn_below_the_best_case():
    path = bs.binseg(complexity.worst_case_data(30, 6, 5), min_segment_length=5)
    lines = labelled(bs.plot.candidates(path))
    heuristic, best = lines["equal splits"].get_ydata(), lines["best case"].get_ydata()
    assert 0 < np.isnan(heuristic).sum() < len(heuristic)
    assert not (heuristic < best).any()


def test_no_candidates_is_an_error():
    with pytest.raises(ValueError, match="nothing to draw"):
        bs.plot.candidates(bs.binseg([1.0]))


def test_lengths_within_a_decade_get_plain_ticks():
    ax = bs.plot.candidates(bs.binseg_batch([np.arange(n) for n in (20, 200)], max_segments=5))
    ax.figure.draw_without_rendering()
    assert {"20", "50", "100", "200"} <= {text.get_text() for text in ax.get_xticklabels()}
    assert not any(text.get_text() for text in ax.get_xticklabels(minor=True))
