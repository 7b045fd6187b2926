"""Cross-validation against one call of `binseg` per fold."""

import pickle

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._cross_validation.folds import assign_folds, draw_pattern
from binseg_gpu._run.solve import Solver
from tests.frames.losses import EXPONENTIAL
from tests.selection.signals import ON_NUMPY, observe, segment_one


def validate(sequences, loss="mean_norm", **options):
    return bs.cross_validate_batch(sequences, loss, **ON_NUMPY, **options)


def steps(count, loss="mean_norm", size=20):
    levels = np.tile(np.repeat([2, 6, 3], size), (count, 1))
    return observe(np.random.default_rng(0), levels, loss).astype(float)


def test_it_adds_up_the_folds(loss):
    rng = np.random.default_rng(1)
    data = steps(2, loss).T
    data[[0, 17, 18], 1] = np.nan
    options = {"weights": rng.uniform(1, 2, 60), "positions": np.cumsum(rng.random(60))}
    outcome = bs.cross_validate(data, loss, folds=3, seed=7, nan="omit", **ON_NUMPY, **options)
    folds = assign_folds(NUMPY, np.array([0, 60]), ~np.isnan(data[:, 1]), draw_pattern(60, 3, 7))
    for fold, column in enumerate(outcome.fold_losses.T):
        path = segment_one(data, loss, validation=folds == fold, nan="omit", **options)
        expected = np.pad(path.validation_losses, (0, len(column) - len(path)), mode="edge")
        np.testing.assert_allclose(column, expected)
    np.testing.assert_allclose(outcome.losses, outcome.fold_losses.sum(axis=1))
    assert outcome.n_segments == np.argmin(outcome.losses.round(9)) + 1


def test_each_run_of_points_serves_every_fold():
    present = np.arange(30) % 3 > 0
    folds = assign_folds(NUMPY, np.array([0, 30]), present, draw_pattern(30, 4, 0))
    assert (folds[~present] == -1).all()
    assert (np.sort(folds[present].reshape(5, 4)) == np.arange(4)).all()


def test_it_finds_clear_steps():
    chosen = validate(steps(40, size=50), max_segments=30).n_segments
    assert chosen.min() == np.median(chosen) == 3


def test_the_seed_decides_the_folds():
    first, again, other = (validate(steps(1), seed=seed).losses.values for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_every_form_of_input_gives_what_each_sequence_gives_alone():
    data, weights = steps(4), np.linspace(1, 2, 60)
    alone = [bs.cross_validate(row, weights=weights, **ON_NUMPY).losses.tolist() for row in data]
    outcomes = [
        validate(data, weights=weights),
        validate(data[..., None], weights=np.tile(weights, (4, 1))),
        validate(data.ravel(), offsets=np.arange(5) * 60, weights=np.tile(weights, 4)),
        validate(data, weights=weights, memory_limit="200 kB"),
        validate([*data, np.arange(200)], weights=[weights] * 4 + [np.ones(200)]),
    ]
    for outcome in outcomes:
        assert [losses.tolist() for losses in outcome.losses[:4]] == alone


def test_all_folds_are_fitted_together(monkeypatch):
    counts, solve = [], Solver.solve

    def counting(self, prepared, limits):
        counts.append(len(prepared.points))
        return solve(self, prepared, limits)

    monkeypatch.setattr(Solver, "solve", counting)
    validate(steps(7), folds=4)
    assert counts == [28]


def test_arrays_of_every_backend(fast_backend):
    data = steps(2, size=5)
    data[0, 5] = np.nan
    expected = validate(data, nan="omit")
    if fast_backend == "cupy":
        import cupy

        data = cupy.asarray(data)
    outcome = bs.cross_validate_batch(data, nan="omit", backend=fast_backend)
    assert outcome.n_segments.tolist() == expected.n_segments.tolist()
    np.testing.assert_allclose(outcome.losses[0][:3], expected.losses[0][:3])


def test_short_constant_and_bad_sequences(loss):
    batch = [[4], [], [4, 4], ["a"], [np.nan, 1, np.nan], [np.nan], [2] * 30, [1, np.inf]]
    outcome = pickle.loads(pickle.dumps(validate(batch, loss, nan="omit", errors="skip")))
    assert outcome.n_segments.tolist() == [1, 0, 1, 0, 1, 0, 1, 0]
    assert {key: fault.sequence for key, fault in outcome.skipped.items()} == {
        number: number for number in (1, 3, 5, 7)
    }
    assert "only missing points" in str(outcome.skipped[5])
    assert validate([], loss).n_segments.shape == (0,)


def test_a_fault_names_the_users_sequence():
    with pytest.raises(bs.DataError, match="data at sequence 2, index 1 is nan"):
        validate([[1, 2], [3, 4], [5, np.nan]])
    with pytest.raises(bs.DataError, match="data at index 1 is nan"):
        bs.cross_validate([5, np.nan])


def test_an_infinite_loss_that_bars_the_next_model_warns():
    with pytest.warns(bs.BinsegWarning, match="infinite held-out loss"):
        outcome = bs.cross_validate([0] * 20 + [9] * 20, "poisson", **ON_NUMPY)
    assert outcome.losses[1] == np.inf


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"folds": 1}, ValueError, "folds is 1.*at least 2"),
        ({"folds": 2.5}, TypeError, "folds is 2.5"),
        ({"folds": 10**9}, bs.TooLargeError, "folds counts as a sequence"),
        ({"seed": -1}, ValueError, "seed is -1"),
        ({"seed": None}, TypeError, "seed is None"),
    ],
)
def test_bad_arguments(options, error, text):
    with pytest.raises(error, match=text):
        bs.cross_validate([1, 2, 3], **options)


def test_a_users_loss_scores_by_its_likelihood_and_its_nan_skips_one_sequence():
    waits = np.random.default_rng(0).exponential(np.repeat([1, 100], 40))
    outcome = validate([-waits, waits], EXPONENTIAL, min_segment_length=10, errors="skip")
    assert list(outcome.skipped) == [0]
    is_held = draw_pattern(80, 5, 0) == 1
    path = bs.binseg(waits, EXPONENTIAL, min_segment_length=10, validation=is_held, **ON_NUMPY)
    expected = (np.log(path.fitted(2)) + waits / path.fitted(2) - 1)[is_held].sum()
    assert outcome.fold_losses[1][1, 1] == pytest.approx(expected, rel=1e-5)
    with pytest.raises(bs.DataError, match=r"sequence 1, index \d made the function cost"):
        validate([waits, -waits], EXPONENTIAL)
