"""Numeric penalties, the named formulas, and the ranges of penalties."""

import math
from fractions import Fraction

import numpy as np
import pytest

from tests.core.helpers import every_loss
from tests.selection.signals import observe, random_steps, segment, segment_one


def stepped(loss, count=6, seed=0):
    rng = np.random.default_rng(seed)
    return [observe(rng, random_steps(rng, n, 6, 1), loss) for n in rng.integers(30, 120, count)]


def exact_choice(gains, penalty):
    costs = np.cumsum([Fraction(0)] + [Fraction(penalty) - Fraction(g) for g in gains[1:]])
    return int(np.argmin(costs)) + 1


@every_loss
def test_a_number_minimises_the_penalised_loss(loss):
    paths = segment(stepped(loss), loss)
    for penalty in (0.01, 0.7, 3.3, 21.0, 1e6):
        expected = [np.argmin(p.losses + penalty * np.arange(len(p))) + 1 for p in paths]
        assert paths.select(penalty).tolist() == expected
        assert [path.select(penalty) for path in paths] == expected


def test_each_sequence_may_have_its_own_penalty():
    paths, penalties = segment(stepped("mean_norm")), [0, 0.5, 2, 9, 50, math.inf]
    expected = [path.select(penalty) for path, penalty in zip(paths, penalties, strict=True)]
    assert paths.select(penalties).tolist() == expected


def test_ties_go_to_the_smallest_model():
    path = segment_one([0, 0, 0, 6, 6, 9])
    penalties = (math.inf, 73.5, 73.4, 6, 5.9, 0)
    assert [path.select(penalty) for penalty in penalties] == [1, 1, 2, 2, 3, 3]
    path = segment_one(np.cumsum(np.random.default_rng(0).random(40)))
    assert [path.select(gain) for gain in path.gains[1:4]] == [1, 2, 3]


@pytest.mark.parametrize(
    ("loss", "offset", "step"), [("mean_norm", 0, 1e12), ("l1", 0, 1e15), ("poisson", 1e14, 1e14)]
)
def test_small_gains_count_beside_huge_losses(loss, offset, step):
    small = np.random.default_rng(1).integers(0, 9, 60) * (1e4 if loss == "poisson" else 1)
    path = segment_one(offset + small + step * (np.arange(60) >= 30), loss)
    penalties = np.quantile(path.gains[2:], [0.5, 0.7, 0.9]) * 1.001
    chosen = [path.select(penalty) for penalty in penalties]
    assert chosen == [exact_choice(path.gains, penalty) for penalty in penalties]
    assert len(set(chosen)) > 1


@pytest.mark.parametrize("penalty", [0, 1.0, math.inf, "auto", "bic", "mbic", "aic"])
def test_constant_short_and_skipped_sequences(loss, penalty):
    batch = [[], [3] * 40, [0] * 40, [7], [math.nan], [2, 2], []]
    expected = [0, 1, 1, 1, 0, 1, 0]
    assert segment(batch, loss, errors="skip").select(penalty).tolist() == expected
    assert segment(batch, loss, errors="skip", penalty=penalty).lengths.tolist() == expected
    assert segment([], loss).select(penalty).shape == (0,)


def documented_costs(path, data, weights, name, scale):
    n = len(data)
    k, losses = np.arange(1, len(path) + 1), path.losses / weights.mean()
    steps = np.array([min((abs(d) for d in np.diff(column) if d), default=0) for column in data.T])
    channels = np.count_nonzero(steps)
    if path.loss == "mean_norm":
        fit = losses / scale**2 if scale else n * channels * np.log(losses + n * steps @ steps / 12)
    elif path.loss == "l1":
        step = steps.sum()
        jumps = np.sqrt((k - 1) * math.log(n) * step * np.minimum(losses, n * step / 2) / 2)
        estimated = 2 * n * channels * np.log(losses + n * step / 4 + jumps)
        fit = 2 * losses / scale if scale else estimated
    else:
        fit = 2 * losses / (scale or 1) ** 2
    p = channels * (2 if path.loss in ("meanvar_norm", "laplace") else 1)
    extras = {
        "auto": 2 if path.loss in ("mean_norm", "poisson", "bernoulli") else 3,
        "bic": 1,
        "mbic": 2,
    }
    price = 2 * (p + 1) if name == "aic" else (p + extras[name]) * math.log(n)
    costs = fit + price * (k - 1)
    if name == "mbic":
        costs += [np.log(np.bincount(path.labels(count)) / n).sum() for count in k]
    return costs if scale or path.loss in ("poisson", "bernoulli") else costs[: n // 3]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    "loss", ["mean_norm", "poisson", "meanvar_norm", "l1", "laplace", "bernoulli"]
)
def test_the_names_follow_their_formulas(loss, channels):
    rng = np.random.default_rng(channels)
    for n in (20, 45, 90):
        levels = np.repeat(random_steps(rng, n, 8, 1.2)[:, None], channels, axis=1)
        data, weights = np.round(observe(rng, levels, loss) * 2), rng.uniform(20, 40, n)
        data = data / 2 if loss == "bernoulli" else data
        path = segment_one(data, loss, weights=weights)
        for scale in [None] if loss in ("meanvar_norm", "laplace") else [None, 0.8, 2.0]:
            for name in ("auto", "bic", "mbic", "aic"):
                expected = np.argmin(documented_costs(path, data, weights, name, scale)) + 1
                assert path.select(name, noise_scale=scale) == expected, (n, name, scale)


@every_loss
def test_validation_takes_the_least_held_out_loss(loss):
    batch = stepped(loss)
    masks = [np.arange(len(data)) % 3 == 1 for data in batch]
    masks[0][:] = False
    paths = segment(batch, loss, validation=masks)
    expected = [np.argmin(path.validation_losses.round(9)) + 1 for path in paths]
    assert paths.select("validation").tolist() == expected
    assert segment(batch, loss, validation=masks, penalty="validation").lengths.tolist() == expected


def test_validation_with_only_infinite_losses_takes_one_segment():
    path = segment_one([0, 0, 4, 0], "poisson", validation=[False, False, True, False])
    assert np.isinf(path.validation_losses).all()
    assert path.select("validation") == 1


def test_ranges_tell_what_select_gives(loss):
    rng = np.random.default_rng(2)
    for path in segment([*stepped(loss, 3), rng.integers(0, 3, 80), [4] * 9], loss):
        k, lows, highs = path.penalty_ranges().values()
        assert (highs[0], lows[-1]) == (math.inf, 0)
        assert (lows < highs).all()
        assert (lows[:-1] == highs[1:]).all()
        for penalties in (lows, lows * (1 + 1e-9), highs * (1 - 1e-9)):
            assert [path.select(penalty) for penalty in penalties] == k.tolist()


def test_ranges_leave_out_a_model_that_is_never_selected():
    ranges = segment_one([0] * 10 + [3] * 10 + [0] * 10).penalty_ranges()
    assert ranges["k"].tolist() == [1, 3]
    assert ranges["min_penalty"].tolist() == [30, 0]


def test_ranges_of_a_batch_are_those_of_its_paths():
    paths = segment([[], *stepped("mean_norm"), [], [5], []], errors="skip")
    table = paths.penalty_ranges()
    assert np.unique(table["sequence"]).tolist() == [1, 2, 3, 4, 5, 6, 8]
    for sequence in np.unique(table["sequence"]):
        for name, column in paths[sequence].penalty_ranges().items():
            assert table[name][table["sequence"] == sequence].tolist() == column.tolist()
    assert len(segment([]).penalty_ranges()["k"]) == 0
