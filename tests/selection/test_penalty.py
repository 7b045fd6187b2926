"""`penalty=` against `select` on the full path."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._input.points import Points
from binseg_gpu._losses import LOSSES
from binseg_gpu._run.solve import Solver
from binseg_gpu._selection.lookahead import Pairs, reachable_losses, reachable_spread_losses
from tests.core.helpers import every_level_loss, every_loss
from tests.selection.signals import (
    observe,
    random_steps,
    segment,
    segment_one,
    square_wave,
    variety,
)

END = np.array([20_000])


def assert_same_start(paths, full):
    for path, whole in zip(paths, full, strict=True):
        assert path.ends.tolist() == whole.ends[: len(path)].tolist()
        np.testing.assert_allclose(path.losses, whole.losses[: len(path)], rtol=1e-9, atol=1e-9)


@every_loss
def test_it_agrees_on_a_variety_of_signals(loss):
    batch = variety(np.random.default_rng(0), loss)
    full = segment(batch, loss)
    for penalty in ["auto"] + ["mbic", "aic", 12.0] * (loss == "mean_norm"):
        paths = segment(batch, loss, penalty=penalty)
        assert paths.lengths.tolist() == full.select(penalty).tolist()
        assert paths.select(penalty).tolist() == paths.lengths.tolist()
        assert_same_start(paths, full)


@pytest.mark.parametrize("scale", [None, 1.0])
def test_it_reaches_the_end_of_a_square_wave(scale):
    data = observe(np.random.default_rng(1), 5 * square_wave(20), "mean_norm")
    full = segment_one(data)
    chosen = len(segment_one(data, penalty="auto", noise_scale=scale))
    assert chosen == full.select("auto", noise_scale=scale) >= 100


@pytest.mark.parametrize("loss", ["meanvar_norm", "laplace"])
def test_it_agrees_where_noise_pays_for_changes(loss):
    rng = np.random.default_rng(8)
    data = observe(rng, np.tile(5 * square_wave(10, 45), (8, 1)), loss)
    full = segment(data, loss)
    for penalty in (4.5, 6.0):
        assert (segment(data, loss, penalty=penalty).lengths == full.select(penalty)).all()


@every_loss
def test_it_agrees_with_every_other_option(loss):
    rng = np.random.default_rng(2)
    levels = [4 * square_wave(25, 12), random_steps(rng, 300, 3, 2), np.zeros(300)]
    data = observe(rng, np.stack([levels, levels], axis=2), loss).astype(float)
    data[rng.random(data.shape) < 0.03] = np.nan
    options = {
        "weights": rng.uniform(100, 300, 300),
        "validation": rng.random(300) < 0.2,
        "positions": np.cumsum(rng.random(300)),
        "min_segment_length": 3,
        "nan": "omit",
    }
    full, paths = segment(data, loss, **options), segment(data, loss, penalty="auto", **options)
    assert paths.lengths.tolist() == full.select("auto").tolist()
    assert paths.lengths[0] >= 12
    assert_same_start(paths, full)
    for name, column in full.segments(paths.lengths).items():
        np.testing.assert_allclose(paths.segments()[name], column)


def test_min_gain_ends_the_path_that_is_chosen_from():
    data = np.zeros(1000)
    data[500:510] = 1
    assert len(segment_one(data, penalty=1.0)) == 3
    assert len(segment_one(data, penalty=1.0, min_gain=1.0)) == 1


def test_a_penalty_of_zero_stops_at_the_last_gain():
    data = np.repeat(np.random.default_rng(3).normal(size=150), 2)
    path = segment_one(data, penalty=0)
    assert len(path) == segment_one(data).select(0) < len(data)
    assert path.losses[-1] == 0


def test_neither_neighbours_nor_chunks_matter():
    batch = variety(np.random.default_rng(4), "mean_norm")[::2]
    alone = [segment_one(data, penalty="auto") for data in batch]
    for options in ({}, {"memory_limit": "4 MB", "threads": 2}):
        paths = bs.binseg_batch(batch, penalty="auto", backend="numpy", **options)
        for path, expected in zip(paths, alone, strict=True):
            assert path.ends.tolist() == expected.ends.tolist()
            assert path.losses.tolist() == expected.losses.tolist()


def test_most_of_the_path_is_never_computed(loss, monkeypatch):
    models, solve = [], Solver.solve

    def counting(self, prepared, limits):
        table = solve(self, prepared, limits)
        models.append(len(table.ends))
        return table

    monkeypatch.setattr(Solver, "solve", counting)
    data = observe(np.random.default_rng(5), np.repeat([0, 3, 1, 5], 1500), loss)
    assert 4 <= len(segment_one(data, loss, penalty="auto")) <= 6
    assert sum(models) < len(data) / 25


def test_every_backend(backend):
    data = np.random.default_rng(6).normal(size=(3, 32)) * [[0.1], [100], [0.1]]
    data[2, 7:] += 9
    paths = bs.binseg_batch(data, penalty=5.0, backend=backend)
    assert paths.lengths.tolist() == segment(data).select(5.0).tolist()
    assert paths.lengths[0] < paths.lengths[2] < 16 < paths.lengths[1]


def estimate(library, data, loss):
    with library.scope():
        values, weights = map(library.to_device, (data[None], np.full(len(data), 2.0)))
        pairs = Pairs.within(Points(library, np.array([0, len(data)]), values, weights), END)
        if LOSSES[loss].has_spread:
            steps, no_model = np.array([[1e-3]]), np.array([np.inf])
            return reachable_spread_losses(pairs, LOSSES[loss], steps, 2.0 * END, no_model)[0]
        return next(reachable_losses(pairs, LOSSES[loss], np.array([1e3])))[0][0]


@every_level_loss
def test_neighbours_put_the_loss_of_noise_a_little_low(array_backend, loss):
    data = observe(np.random.default_rng(7), np.zeros(END[0]), loss).astype(float)
    actual = segment_one(data, loss, max_segments=1, weights=np.full(END[0], 2.0)).losses[0]
    assert 0 < actual - estimate(load_library(array_backend), data, loss) < 0.2 * END[0]
