"""`detect` under the losses that are more than a level."""

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.benchmarks.other_losses import CASES, EXPONENTIAL, MAX_FALSE_ALARMS, MIN_FOUND
from tests.core.test_sum_loss import itself, poisson

SQUARES = bs.SumLoss("squares", lambda xp, x: x, lambda xp, sums, w: -(sums[..., 0] ** 2) / w / 2)


def changes(data, loss, **options):
    return bs.detect(data, loss, backend="numpy", **options).changepoints().tolist()


def share_with(count, batch, loss, **options):
    return np.mean(bs.detect_batch(batch, loss, backend="numpy", **options).n_segments == count + 1)


def correlated(seed=0):
    data = np.random.default_rng(seed).normal(size=(600, 2))
    data[300:, 1] = 0.8 * data[300:, 0] + 0.6 * data[300:, 1]
    return data


@pytest.mark.slow_after_first
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_change_is_found_and_none_is_invented(case):
    rng = np.random.default_rng(0)
    assert case.share_found(rng, 100) >= MIN_FOUND
    assert case.false_alarms(rng, 100) <= MAX_FALSE_ALARMS


@pytest.mark.parametrize(
    "extra",
    [
        lambda x: 0 * x[:, 0] + 0.1,
        lambda x: x[:, 0],
        lambda x: 1.8 * x[:, 1] + 32,
        lambda x: x.sum(1),
    ],
    ids=["constant", "copy", "other units", "sum"],
)
def test_a_channel_that_adds_nothing_changes_nothing(extra):
    data = correlated()
    (change,) = changes(data, "covariance")
    assert abs(change - 300) < 10
    for more in (np.column_stack([data, extra(data)]), np.column_stack([extra(data), data])):
        assert changes(more, "covariance") == [change]


def test_channels_that_part_or_stick():
    data = np.random.default_rng(0).normal(size=(600, 2))
    parting, sticking = data.copy(), data.copy()
    parting[:300, 1], sticking[200:400, 1] = data[:300, 0], 0
    assert changes(parting, "covariance") == pytest.approx([300], abs=2)
    # Equal values are spread as widely as a part of the noise, which blurs their ends.
    assert changes(sticking, "covariance") == pytest.approx([200, 400], abs=10)


@pytest.mark.parametrize("units", [[1e-140, 1e150], [-3, 1e-9]])
def test_each_channel_may_have_its_own_units(units):
    assert changes(correlated() * units, "covariance") == changes(correlated(), "covariance")
    ramps = np.random.default_rng(0).normal(size=(200, 2)) + np.arange(200)[:, None]
    ramps[60:, 0] += 8
    ramps[140:, 1] += 8
    assert changes(ramps * units, "linear") == [60, 140]


def test_an_obvious_kink_is_found():
    time = np.arange(200)
    batch = 0.1 * np.maximum(time - 100, 0) + np.random.default_rng(0).normal(size=(30, 200))
    assert share_with(1, batch, "linear") >= 0.9


def test_a_steep_slope_on_uneven_positions_hides_no_jump():
    rng = np.random.default_rng(0)
    positions = 10**12 + rng.integers(1, 50, 300).cumsum()
    data = 1e4 * (positions - positions[0]) + 8 * (np.arange(300) >= 120) + rng.normal(size=300)
    assert changes(data, "linear", positions=positions) == [120]


@pytest.mark.parametrize("line", [3 * np.arange(50) + 1, 0.1 * np.arange(500) + 1000, [1], [1, 2]])
def test_a_line_without_noise_has_no_change(line):
    assert changes(line, "linear") == []


@pytest.mark.parametrize(("length", "count", "factor"), [(8, 20, 100), (25, 40, 20)])
def test_dense_changes_do_not_pass_for_noise(length, count, factor):
    means = np.repeat(np.resize([1, factor], count), length)
    batch = np.random.default_rng(0).exponential(means, (20, len(means)))
    assert np.median(bs.detect_batch(batch, EXPONENTIAL).n_segments) == count


def test_a_long_minimum_length_does_not_make_a_change_pass_for_noise():
    waits = np.random.default_rng(0).exponential(np.repeat([1, 4], 300))
    assert changes(waits, EXPONENTIAL, min_segment_length=200) == pytest.approx([300], abs=10)


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("scale", [1, 1000])
def test_noise_beyond_the_likelihoods_raises_the_penalty(scale, rho):
    noise = np.random.default_rng(0).normal(scale=scale, size=(60, 600))
    for point in range(1, 600):
        noise[:, point] += rho * noise[:, point - 1]
    assert share_with(0, noise, SQUARES) >= 0.9
    assert share_with(1, noise + 3 * scale * (np.arange(600) >= 200), SQUARES) >= 0.9


def test_segments_of_infinite_cost_are_made_only_where_the_count_needs_them():
    waits = np.random.default_rng(0).exponential(size=300)
    waits[100:200] = 0
    assert changes(waits, EXPONENTIAL) == pytest.approx([100, 200], abs=1)
    assert bs.detect(waits, EXPONENTIAL, n_segments=20).segments()["mean"].min() > 0
    assert bs.detect(waits, EXPONENTIAL, n_segments=140).n_segments == 140
    assert changes(np.zeros(50), EXPONENTIAL) == []


def test_a_given_penalty_finds_what_the_built_in_loss_does():
    data = np.repeat([0, 3, 1, 4], 50) + np.random.default_rng(0).normal(size=200)
    assert changes(data, SQUARES, penalty=3) == changes(
        data, "mean_norm", penalty=6, outliers="keep"
    )


@pytest.mark.slow_if_compiled
@pytest.mark.parametrize("loss", [EXPONENTIAL, "linear", "covariance"], ids=str)
def test_each_backend_with_weights_and_gaps(array_backend, loss):
    rng = np.random.default_rng(0)
    data = rng.uniform(1, 2, (2, 16, 2)) * np.repeat([1, 1000], 8)[:, None]
    data[0, 3] = np.nan
    options = {"weights": rng.uniform(1, 2, 16), "nan": "omit"}
    found, expected = (
        bs.detect_batch(data, loss, backend=name, **options) for name in (array_backend, "numpy")
    )
    assert found.changepoints().values.tolist() == expected.changepoints().values.tolist()
    assert all(8 in changepoints for changepoints in found.changepoints())
    np.testing.assert_allclose(found.strengths().values, expected.strengths().values, rtol=1e-7)


@pytest.mark.parametrize(("channels", "own_noise"), [(8, 0.5), (3, 0)])
def test_lines_allow_for_noise_that_the_channels_share(channels, own_noise):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(20, 300, 1)) + own_noise * rng.normal(size=(20, 300, channels))
    assert share_with(0, noise + np.arange(300)[:, None], "linear") >= 0.9


@pytest.mark.parametrize("quiet", [0, 0.2])
def test_an_idle_or_quiet_stretch_does_not_lower_the_penalty_of_lines(quiet):
    is_on = np.arange(300) >= 200
    batch = np.where(is_on, 1, quiet) * np.random.default_rng(0).normal(size=(40, 300)) + 9 * is_on
    assert np.median(bs.detect_batch(batch, "linear").n_segments) == 2


def test_one_huge_value_hides_no_kink():
    data = 0.1 * np.abs(np.arange(600) - 300) + np.random.default_rng(0).normal(size=600)
    data[100] = 9.97e36
    assert changes(data, "linear") == pytest.approx([300], abs=15)


@pytest.mark.parametrize("digits", [12, 13, 14, 15, None])
@pytest.mark.parametrize("scale", [1, 1.5, 3, 10])
def test_a_copy_that_differs_by_rounding_hides_and_invents_nothing(scale, digits):
    data = scale * correlated()
    copy = data[:, 0] + 273.15 - 273.15
    if digits:
        copy = [float(f"{x:.{digits}g}") for x in 1.8 * data[:, 0] + 68]
    more = np.column_stack([data, copy])
    assert changes(more, "covariance") == pytest.approx([300], abs=10)
    path = bs.binseg(more, "covariance", penalty="auto")
    assert path.changepoints() == pytest.approx([300], abs=10)


def test_changes_every_few_points_are_found():
    rng, counts = np.random.default_rng(0), bs.SumLoss("counts", itself, poisson)
    assert len(changes(rng.poisson(2 + 50 * (np.arange(600) // 5 % 2)), counts)) >= 119
    # A covariance takes up a common shift in one direction, so shorter teeth gain too little.
    teeth = rng.normal(size=(600, 2)) + 8 * (np.arange(600)[:, None] // 12 % 2)
    assert set(changes(teeth, "covariance")) >= set(range(12, 600, 12))


def test_the_cost_need_be_defined_only_at_the_calls_minimum_length():
    unguarded = bs.SumLoss("counts", itself, lambda xp, s, w: -s[..., 0] * xp.log(s[..., 0] / w))
    counts = np.tile(np.repeat([0, 1], [40, 10]), 12) * np.repeat([1, 9], 300)
    assert changes(counts, unguarded, min_segment_length=100) == pytest.approx([320], abs=20)
