"""A full covariance. `test_properties` has its paths against exact arithmetic."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._run.solve import Solver
from tests.core.helpers import assert_same_path, noisy_steps
from tests.core.test_properties import check_path


def mixed(length, channels):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(length, channels))
    data[length // 2 :] = data[length // 2 :] @ rng.normal(size=(channels, channels))
    return data


def cost(points):
    covariance = np.atleast_2d(np.cov(points.T, bias=True))
    return len(points) / 2 * np.linalg.slogdet(2 * np.pi * np.e * covariance)[1]


@pytest.mark.parametrize("channels", [2, 20, 30])
def test_the_first_cut_is_the_best_by_determinants(channels):
    data = mixed(200, channels)
    path = bs.binseg(data, "covariance", max_segments=2)
    assert path.min_segment_length == 2 * channels
    cuts = range(2 * channels, 201 - 2 * channels)
    losses = {cut: cost(data[:cut]) + cost(data[cut:]) for cut in cuts}
    assert path.ends[1] == min(losses, key=losses.get)
    assert path.losses == pytest.approx([cost(data), min(losses.values())], rel=1e-10)
    np.testing.assert_allclose(path.segments(1)["var"][0], data.var(axis=0))


@pytest.mark.parametrize("penalty", ["auto", "bic", 12.0])
@pytest.mark.parametrize("channels", [2, 5])
def test_a_penalty_stops_early_and_chooses_as_on_the_whole_path(channels, penalty, monkeypatch):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(6, 1200, channels))
    teeth, bump = np.arange(1200)[:, None] // 30 % 2, np.abs(np.arange(1200)[:, None] - 700) < 8
    batch = [noise[0], noise[1] + 9 * teeth, noise[2] * (1 + 9 * teeth), noise[3] + 30 * bump]
    batch += [noise[4].round(), np.sign(noise[5]) * rng.random(noise[5].shape)]
    expected = bs.binseg_batch(batch, "covariance").select(penalty)
    assert (
        bs.binseg_batch(batch, "covariance", penalty=penalty).lengths.tolist() == expected.tolist()
    )
    assert expected.max() >= 40

    ceilings, solve = [], Solver.solve
    monkeypatch.setattr(Solver, "solve", lambda *a: ceilings.append(a[2].max_segments) or solve(*a))
    bs.binseg(noise[0], "covariance", penalty="auto")
    assert ceilings == [16]


def test_one_channel_is_meanvar_norm():
    data = noisy_steps(np.random.default_rng(0), 100).round(1)
    assert_same_path(bs.binseg(data, "covariance"), bs.binseg(data, "meanvar_norm"), rtol=1e-9)


def test_a_segment_always_has_more_points_than_channels():
    path = bs.binseg(mixed(60, 4), "covariance", min_segment_length=1)
    assert path.min_segment_length == path.sizes[1:].min() == 5


@pytest.mark.slow_if_compiled
@pytest.mark.optimised_on_jax
def test_constants_and_copies_are_left_out(backend):
    data = mixed(16, 2)
    first, second = data.T
    more = np.column_stack([0 * first + 0.1, first, 1.8 * first + 32, second, first - second])
    options = {"min_segment_length": 6, "backend": backend}
    found, expected = (bs.binseg(x, "covariance", **options) for x in (more, data))
    assert found.ends.tolist() == expected.ends.tolist() != [16]
    np.testing.assert_allclose(found.losses, expected.losses, rtol=1e-9)


@pytest.mark.parametrize("kind", ["offset", "near copy", "outlier", "common jump"])
def test_ill_conditioned_data_keeps_its_digits(kind):
    rows = np.random.default_rng(0).integers(-99, 99, (16, 2)).astype(float)
    if kind == "offset":
        rows += 1e15
    elif kind == "near copy":
        rows[:, 0] *= 2**16
        rows[:, 1] += rows[:, 0]
    elif kind == "outlier":
        rows[9, 1] = 1e30
    else:
        rows[7:] += 2**22
    options = {"min_segment_length": 3, "max_segments": None, "weights": None}
    check_path(rows, "covariance", options, "numpy")


def test_a_named_penalty_does_not_charge_for_copies():
    data = np.random.default_rng(0).normal(size=(600, 2))
    data[300:, 1] = 0.8 * data[300:, 0] + 0.6 * data[300:, 1]
    assert [len(bs.binseg(np.tile(data, n), "covariance", penalty="auto")) for n in (1, 4)] == [
        2,
        2,
    ]
