"""What is particular to zeros and ones. The tests marked ``every_loss`` cover the rest."""

import math
from functools import cache

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends import numpy as numpy_backend
from tests.core.helpers import assert_same_path
from tests.core.test_properties import check_path
from tests.gpu import exact

EVENTS = {
    "rare": lambda rng, n: rng.random(n) < np.where(np.arange(n) < n / 3, 0.01, 0.1),
    "nearly certain": lambda rng, n: rng.random(n) < np.where(np.arange(n) < n / 3, 0.99, 0.9),
    "even": lambda rng, n: rng.random(n) < 0.5,
    "mirrored": lambda rng, n: np.r_[(half := rng.random(n // 2) < 0.3), half[::-1]],
    "alternating": lambda rng, n: np.arange(n) % 2 == 1,
    "runs": lambda rng, n: np.repeat(rng.random(n // 10) < 0.5, 10),
}
WEIGHTS = {
    "none": lambda rng, events: None,
    "decimals": lambda rng, events: rng.choice([0.1, 0.3, 1.7], len(events)),
    "twelve orders": lambda rng, events: 10 ** rng.uniform(-6, 6, len(events)),
    "light zeros": lambda rng, events: np.where(events, 1, 1e-20) * rng.uniform(1, 2, len(events)),
    "light ones": lambda rng, events: np.where(events, 1e-20, 1) * rng.uniform(1, 2, len(events)),
}


def test_the_loss_and_its_parameter(backend):
    path = bs.binseg([False, False, False, True, True, False, True], "bernoulli", backend=backend)
    assert path.losses[0] == pytest.approx(-3 * math.log(3 / 7) - 4 * math.log(4 / 7))
    assert path.losses[-1] == 0
    assert list(path.segments(2))[4:] == ["mean"]
    assert path.segments(2)["mean"].tolist() == [0, 0.75]


def test_a_rise_in_a_rare_event_is_found(fast_backend):
    events = np.random.default_rng(0).random((100, 2000)) < np.repeat([0.002, 0.05], 1000)
    changes = bs.binseg_batch(events, "bernoulli", penalty="auto", backend=fast_backend)
    assert sum(len(own) == 1 and abs(own[0] - 1000) < 200 for own in changes.changepoints()) >= 95


@pytest.mark.parametrize("rate", [0.002, 0.05, 0.5, 0.99])
def test_a_steady_rate_is_one_segment(rate):
    events = np.random.default_rng(1).random((200, 1000)) < rate
    assert np.mean(bs.binseg_batch(events, "bernoulli", penalty="auto").lengths == 1) >= 0.98


@pytest.mark.parametrize("value", [2, -1, 0.5, 1e-300, 1 + 2.0**-52, 1e300])
def test_other_values_are_refused(fast_backend, value):
    with pytest.raises(bs.DataError, match=r"index 2 is .*only 0 and 1.*threshold") as caught:
        bs.binseg([0, 1, value, 1], "bernoulli", backend=fast_backend)
    assert caught.value.index == 2
    batch = [[0, 1], [1, value], [1, math.nan, 0]]
    paths = bs.binseg_batch(batch, "bernoulli", errors="skip", nan="omit", backend=fast_backend)
    assert (list(paths.skipped), paths.lengths.tolist()) == ([1], [2, 0, 2])


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("shortest", [1, 4])
def test_paths_against_exact_arithmetic(backend, weights, shortest):
    rng = np.random.default_rng(shortest)
    events = rng.random(40) < np.repeat([0.2, 0.7], 20)
    own = WEIGHTS[weights](rng, events)
    options = {"min_segment_length": shortest, "max_segments": 5}
    options["weights"] = None if own is None else own.tolist()
    check_path(1.0 * events[:, None], "bernoulli", options, backend)


@cache
def long_sequences(weights):
    """Events, their weights, and their exact first cuts, which take longer than any backend."""
    rng = np.random.default_rng(2)
    data = [1.0 * draw(rng, 600) for draw in EVENTS.values()]
    own = [WEIGHTS[weights](rng, events) for events in data]
    pairs = zip(data, own, strict=True)
    return data, own, [exact.best_cut("bernoulli", x[None], w, 1) for x, w in pairs]


@pytest.mark.slow_if_compiled
@pytest.mark.slow_after_first
@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_first_cut_of_a_long_sequence_against_exact_arithmetic(backend, weights):
    data, own, cuts = long_sequences(weights)
    given = None if weights == "none" else own
    paths = bs.binseg_batch(data, "bernoulli", weights=given, max_segments=2, backend=backend)
    for path, (cut, gain) in zip(paths, cuts, strict=True):
        assert (path.ends[1], path.gains[1]) == (cut, pytest.approx(gain, rel=1e-11, abs=0))


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(("channels", "shortest"), [(1, 1), (1, 6), (3, 1)])
@pytest.mark.parametrize("backend", ["numba", "cupy-kernels-emulated"], indirect=True)
def test_the_kernels_agree_with_the_array_engine(backend, weights, channels, shortest):
    rng = np.random.default_rng(3)
    data = [
        np.stack([draw(rng, length) for _ in range(channels)], axis=1)
        for draw in EVENTS.values()
        for length in (20, 200, 1500)
    ]
    options = {"min_segment_length": shortest, "max_segments": 20}
    if weights != "none":
        options["weights"] = [WEIGHTS[weights](rng, events[:, 0]) for events in data]
    found, expected = (
        bs.binseg_batch(data, "bernoulli", backend=name, **options) for name in (backend, "numpy")
    )
    for path, reference in zip(found, expected, strict=True):
        assert_same_path(path, reference, rtol=1e-9)


@pytest.mark.slow_if_compiled
@pytest.mark.parametrize("penalty", ["auto", "mbic", "aic", 2.0])
def test_a_penalty_chooses_as_on_the_full_path(backend, penalty):
    rng = np.random.default_rng(4)
    teeth = rng.random(1200) < np.where(np.arange(1200) // 30 % 2, 0.97, 0.03)
    data = [teeth, *(draw(rng, 300) for draw in EVENTS.values())]
    expected = bs.binseg_batch(data, "bernoulli", backend="numpy").select(penalty)
    found = bs.binseg_batch(data, "bernoulli", penalty=penalty, backend=backend).lengths
    assert found.tolist() == expected.tolist()
    assert found[0] > 16


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("shortest", [1, 700])
def test_skipping_blocks_changes_no_cut(weights, shortest, monkeypatch):
    rng = np.random.default_rng(6)
    data = [draw(rng, length) for draw in EVENTS.values() for length in (3000, 70_000)]
    options = {"loss": "bernoulli", "min_segment_length": shortest, "max_segments": 6}
    if weights != "none":
        options["weights"] = [WEIGHTS[weights](rng, events) for events in data]
    skipping = [bs.binseg_batch(data, backend=name, **options) for name in ("numba", "numpy")]
    monkeypatch.setattr(numpy_backend, "can_skip", lambda problem: False)
    expected = bs.binseg_batch(data, backend="numpy", **options)
    for paths in skipping:
        for path, reference in zip(paths, expected, strict=True):
            assert_same_path(path, reference, rtol=1e-8)


@pytest.mark.optimised_on_jax
@pytest.mark.parametrize("half", [30, 2000])
def test_balanced_halves_gain_nothing(backend, half):
    rng = np.random.default_rng(5)
    order = np.r_[np.arange(half), rng.permutation(half)]
    events, weights = (
        (rng.random((20, half)) < 0.4)[:, order],
        rng.uniform(0.1, 3, (20, half))[:, order],
    )
    options = {"weights": weights, "min_segment_length": half, "backend": backend}
    assert not bs.binseg_batch(events, "bernoulli", **options).gains.values.any()


def test_a_held_out_event_that_its_segment_rules_out_costs_infinity(backend):
    data, held = [0, 0, 1, 0, 1, 1, 1], np.arange(7) == 2
    path = bs.binseg(data, "bernoulli", validation=held, max_segments=2, backend=backend)
    assert path.validation_losses.tolist() == [pytest.approx(math.log(2)), math.inf]
