"""Huge counts, other units and extreme ranges change nothing that `detect` finds."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

import binseg_gpu as bs
from tests.detect.helpers import allows_trends, assert_same_detections, changes, steps

pytestmark = allows_trends
REAL_LOSSES = ["mean_norm", "l1", "meanvar_norm", "laplace"]
on_the_cpu = pytest.mark.parametrize("backend", ["numpy", "numba"], indirect=True)
on_each_search = pytest.mark.parametrize(
    "backend", ["numpy", "numba", "cupy-kernels-emulated"], indirect=True
)


def counts(rates, seed=0):
    """Poisson counts, in the normal approximation where it is good."""
    rng = np.random.default_rng(seed)
    large = np.round(rng.normal(rates, np.sqrt(rates)))
    return np.where(rates > 1e3, large, rng.poisson(np.minimum(rates, 1e3)))


def exact_deviance(values):
    with localcontext(prec=60):
        values = [Decimal(value) for value in values]
        mean = sum(values) / len(values)
        return sum(value * (value / mean).ln() for value in values if value)


def mixed_rates(rate):
    """Weak steps between tiny rates and between huge ones, beside huge steps."""
    return np.repeat([2, 40, rate, rate + round(8 * rate**0.5), rate // 2, 0], 12).astype(float)


@pytest.mark.slow_if_compiled
@pytest.mark.parametrize(
    "backend",
    [
        *("numpy", "numba", "cupy", "cupy-kernels-emulated", "cupy-levels-emulated"),
        pytest.param("jax", marks=[pytest.mark.slow, pytest.mark.exhaustive]),
    ],
    indirect=True,
)
def test_huge_counts_on_each_backend(backend):
    plain = np.repeat([10**13, 10**13 + 10**7], 36)
    sequences = [plain, mixed_rates(1e3), counts(mixed_rates(8e15)), np.full(72, 2**53 - 1)]
    found = bs.detect_batch(sequences, "poisson", backend=backend)
    every = [12, 24, 36, 48, 60]
    assert [own.tolist() for own in found.changepoints()] == [[36], every, every, []]
    for own, values in ((found[0], plain.tolist()), (found[2], sequences[2][24:48])):
        half = len(values) // 2
        gain = exact_deviance(values) - sum(map(exact_deviance, (values[:half], values[half:])))
        strength = own.strengths()[own.changepoints() == 36]
        np.testing.assert_allclose(strength * own.penalty, float(gain), 1e-9)
    assert_same_detections(bs.detect_batch(sequences[1:2], "poisson", backend=backend), found[1:2])


@pytest.mark.slow_if_compiled
@on_each_search
@pytest.mark.parametrize("options", [{}, {"n_segments": 6}, {"penalty": 9}, {"min_share": 1e-19}])
def test_the_units_of_the_exposure(backend, options):
    rates = [mixed_rates(rate) for rate in (1e3, 1e7, 1e13, 8e15)]
    sequences = np.array([*rates, *map(counts, rates)])
    expected = bs.detect_batch(sequences, "poisson", backend="numpy", **options)
    assert (expected.n_segments == 6).all()
    for unit in (1e-12, 1e12, 1e-90):
        exposure = np.full(sequences.shape, unit)
        found = bs.detect_batch(sequences, "poisson", exposure=exposure, backend=backend, **options)
        assert np.array_equal(found.changepoints().values, expected.changepoints().values)
        np.testing.assert_allclose(found.penalty, expected.penalty, 1e-6)
        np.testing.assert_allclose(found.strengths().values, expected.strengths().values, 1e-6)


@pytest.mark.parametrize("rate", [1e13, 9e15])
@pytest.mark.parametrize("height", [0, 0.6])
def test_weak_steps_and_false_alarms_are_as_at_small_rates(rate, height):
    scores = steps([[0] * 100, [height] * 100], 150).T
    small, huge = (changes(np.round(own + own**0.5 * scores), "poisson") for own in (1e5, rate))
    assert np.mean([one == other for one, other in zip(small, huge, strict=True)]) >= 0.9
    assert np.mean([len(own) == (height > 0) for own in huge]) >= 0.85


@on_the_cpu
def test_huge_counts_with_weights_and_channels(backend):
    rates = np.column_stack([np.repeat([1e15, 1e15 + 3e8], [20, 40]), np.repeat([3, 60], [40, 20])])
    for unit in (1e-9, 1e9):
        weights = unit * (1 + np.arange(60) % 3)
        found = bs.detect(counts(rates), "poisson", weights=weights, backend=backend)
        assert found.changepoints().tolist() == [20, 40]


@on_the_cpu
@pytest.mark.parametrize("rate", [10**6, 10**10, 9 * 10**15])
def test_a_step_of_one_count_when_a_change_is_asked_for(backend, rate):
    data = np.repeat([rate, rate + 1], [13, 7])
    assert changes([data], "poisson", n_segments=2, backend=backend) == [[13]]


@on_the_cpu
def test_min_share_is_of_the_deviance_of_huge_counts(backend):
    data = np.repeat([9 * 10**15, 9 * 10**15 + 10**9], 50)
    found = bs.detect(data, "poisson", min_share=0.5, backend=backend)
    np.testing.assert_allclose(found.strengths(), [2.0], 1e-9)


def on_a_grid(count):
    """Small integers, sparse ones, and rounded noise about a step."""
    rng, sequences = np.random.default_rng(0), []
    for length in rng.integers(4, 60, count):
        sequences.append(rng.integers(0, 4, length))
        sequences.append(rng.integers(-10, 11, length) * (rng.random(length) < 0.2))
        sequences.append(np.round(rng.normal(3 * (np.arange(length) > length / 2))))
    return sequences


@pytest.mark.parametrize("loss", REAL_LOSSES)
@pytest.mark.parametrize("options", [{}, {"n_segments": 3}])
def test_the_units_and_the_offset_of_data_on_a_grid(loss, options):
    # Its differences of 3 are exactly one and a half times the smallest.
    sparse = np.zeros(34)
    sparse[[1, 5, 23, 25, 30]] = -4, -10, 3, -2, 8
    # Each has two models of three segments with the same loss.
    tied = [np.array([1, 1, 1, 0, 1, 0, 0]), np.repeat([3, -2, 2], [2, 1, 13])]
    sequences = [sparse, *tied, *on_a_grid(300)]
    expected = changes(sequences, loss, **options)
    for factor, offset in ((1.8, 32), (0.1, 0), (-0.37, 1.1), (1e-7, 3e-7), (1, 1e12)):
        assert changes([factor * own + offset for own in sequences], loss, **options) == expected


@pytest.mark.parametrize("loss", ["meanvar_norm", "laplace"])
def test_the_jitter_neither_drowns_nor_cancels_the_last_digits(loss):
    sequences = on_a_grid(50)
    assert changes([own + 2.0**52 for own in sequences], loss) == changes(sequences, loss)
    blurred = 1 + np.round(steps([[0] * 400], 16, deviation=30).T) * 2.0**-52
    blurred[:, -3:] = 0, 0, 0.5
    found = bs.detect_batch(blurred, loss, n_segments=8, backend="numba")
    assert np.isfinite(found.penalty).all()
    assert np.isfinite(found.strengths().values).all()


def of_extreme_range():
    rng, noise = np.random.default_rng(0), steps([0], 40)
    is_late = np.arange(40) >= 20
    return [
        np.array([0, 1e-200, 1, 2, 5, 7]),
        np.exp(-3 * np.arange(200.0)),
        noise * 10 ** rng.uniform(-300, 150, 40),
        np.where(is_late, 1e-200, 1) * noise,
        np.where(is_late, rng.integers(0, 3, 40) * 5e-324, noise),
        np.where(is_late, 1e-140, 1e-300 * noise),
    ]


@pytest.mark.parametrize("loss", REAL_LOSSES)
@pytest.mark.parametrize(
    "backend",
    [
        "numba",
        pytest.param("cupy-kernels-emulated", marks=[pytest.mark.slow, pytest.mark.exhaustive]),
    ],
    indirect=True,
)
def test_backends_agree_on_extreme_ranges(backend, loss):
    for options in ({}, {"n_segments": 3}):
        found, expected = (
            bs.detect_batch(of_extreme_range(), loss, backend=name, **options)
            for name in (backend, "numpy")
        )
        assert np.isfinite(found.penalty).all()
        assert np.isfinite(found.strengths().values).all()
        assert_same_detections(found, expected, 1e-7)


@pytest.mark.parametrize("loss", REAL_LOSSES)
def test_a_difference_too_small_to_square_is_a_tie(loss):
    found, expected = (
        bs.detect_batch([[0, second, 1, 2, 5, 7]], loss, n_segments=3, backend="numba")
        for second in (1e-200, 0)
    )
    assert_same_detections(found, expected, 1e-12)


@pytest.mark.parametrize(
    ("loss", "unit", "power"),
    [("mean_norm", 1e-140, 2), ("l1", 1e-280, 1), ("laplace", 1e-280, 0)],
)
@pytest.mark.parametrize("channels", [1, 2])
def test_tiny_units(loss, unit, power, channels):
    data = steps([[0] * channels, [5] * channels], 30)
    data[10] = 99 if power else 0
    for penalty in (None, 20):
        expected = bs.detect(data, loss, penalty=penalty, backend="numba")
        found = bs.detect(data * unit, loss, penalty=penalty and 20 * unit**power, backend="numba")
        assert found.changepoints().tolist() == expected.changepoints().tolist() == [30]
        np.testing.assert_allclose(found.penalty, expected.penalty * unit**power, 1e-9)
        np.testing.assert_allclose(found.strengths(), expected.strengths(), 1e-9)
