"""The kernels against exact arithmetic."""

import numpy as np
import pytest

from tests.gpu.scans import LOSS_NAMES, SIZES, Segments, noisy_steps

pytestmark = pytest.mark.usefixtures("device")
each_loss = pytest.mark.parametrize("loss", LOSS_NAMES)
with_events = pytest.mark.parametrize("loss", [*LOSS_NAMES, "bernoulli"])
each_weighting = pytest.mark.parametrize("weighted", [False, True])
#: One thread group, a few tiles, and more tiles than a small block has threads.
LENGTHS = (12, 80, 290)


@pytest.fixture(autouse=True, params=["levels", "paths"])
def route(request, monkeypatch):
    monkeypatch.setattr(Segments, "route", request.param)


@pytest.mark.slow_after_first
@with_events
@each_weighting
@pytest.mark.parametrize(("channels", "min_segment_length"), [(1, 1), (1, 7), (3, 2)])
def test_every_size_of_segment(loss, weighted, channels, min_segment_length):
    options = {"channels": channels, "min_segment_length": min_segment_length}
    noisy_steps(loss, weighted=weighted, **options).assert_exact()


@each_loss
def test_a_step_is_found_at_every_place(loss):
    size = 100
    steps = range(2, size - 1)
    rows = [np.arange(size) % 2 + 50 * (np.arange(size) >= step) for step in steps]
    assert Segments(loss, rows, min_segment_length=2).scan().left_sizes.tolist() == list(steps)


@each_loss
@pytest.mark.parametrize("min_segment_length", [1, 3])
def test_ties_on_small_integers(loss, min_segment_length):
    random = np.random.default_rng(1)
    halves = [random.integers(0, 3, size) for size in (*range(3, 20), 40, 70, 150)]
    rows = [np.concatenate([half, half[::-1]]) for half in halves]
    rows += [np.resize(pattern, size) for pattern in ([0, 1], [0, 1, 1, 0]) for size in SIZES[4:-1]]
    Segments(loss, rows, min_segment_length=min_segment_length).assert_exact()


@pytest.mark.parametrize("size", [10, 11, 64, 65, 66, 500])
def test_of_two_mirrored_cuts_the_left_wins(size):
    lefts = range(1, (size + 1) // 2)
    rows = [np.minimum(np.arange(size), np.arange(size)[::-1]) >= left for left in lefts]
    assert Segments("mean_norm", rows).scan().left_sizes.tolist() == list(lefts)


@pytest.mark.parametrize("scale", [1, 7, 40])
@pytest.mark.parametrize(("shortfall", "ties"), [(0, True), (2.0**-38, True), (2.0**-34, False)])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_near_tie_goes_to_the_more_central_cut(scale, shortfall, ties, mirrored):
    # Each channel has one step. Their heights make the cuts at 1/10 and 7/10 gain the same, and
    # then the more central one falls short by a share of about `shortfall`.
    size, outer, central = 10 * scale, scale, 7 * scale
    places = np.arange(size)
    height = np.sqrt(9 / 21) * (1 - shortfall / 2)
    row = np.array([places >= outer, (places >= central) * height])
    segments = Segments("mean_norm", [row[:, ::-1] if mirrored else row])
    winner = central if ties else outer
    assert segments.scan().left_sizes.tolist() == [size - winner if mirrored else winner]
    segments.assert_exact(gain_error=1e-14)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_tie_with_a_tie_is_no_tie(mirrored):
    # The cut at 70 ties with the best, at 10. Its neighbour ties with it, but not with the best.
    cuts, gains = np.array([10, 69, 70]), 1 - np.array([0, 1.4, 0.7]) * 2.0**-36
    near, far = np.minimum.outer(cuts, cuts), np.maximum.outer(cuts, cuts)
    gain_per_square = (near * (100 - far)) ** 2 / (100 * cuts * (100 - cuts))[:, None]
    heights = np.sqrt(np.linalg.solve(gain_per_square, gains))
    row = heights[:, None] * (np.arange(100) >= cuts[:, None])
    segments = Segments("mean_norm", [row[:, ::-1] if mirrored else row])
    assert segments.scan().left_sizes.tolist() == [30 if mirrored else 70]
    segments.assert_exact()


@with_events
def test_more_bundles_than_a_block_has_threads(loss):
    noisy_steps(loss, (2300, 40), weighted=True).assert_exact()


@pytest.mark.parametrize("loss", ["mean_norm", "poisson"])
@pytest.mark.parametrize("value", [0, 3, 1e9 + 1])
@each_weighting
def test_a_constant_segment_is_halved_for_no_gain(loss, value, weighted):
    weights = [np.linspace(0.1, 7, size) for size in SIZES] if weighted else None
    cuts = Segments(loss, [np.full(size, value) for size in SIZES], weights).scan()
    assert cuts.left_sizes.tolist() == [size // 2 for size in SIZES]
    assert not cuts.gains.any()
    assert (cuts.parameters == value).all()


@each_loss
@each_weighting
def test_a_gain_of_rounding_alone_is_zero(loss, weighted):
    # Both halves hold the same points in different orders, and only the middle cut is allowed.
    random = np.random.default_rng(2)
    for half in (2, 3, 5, 16, 40, 333):
        values = random.integers(0, 9, (20, half)) * (1.0 if loss == "poisson" else 0.1)
        values[:, 0] += np.geomspace(1, 1e19, 20).round() + 9
        order = np.concatenate([np.arange(half), random.permutation(half)])
        weights = list(random.uniform(0.1, 3, (20, half))[:, order]) if weighted else None
        cuts = Segments(loss, values[:, order], weights, half).scan()
        assert (cuts.left_sizes == half).all()
        assert not cuts.gains.any()


@each_loss
@each_weighting
def test_noise_of_one_on_a_large_offset(loss, weighted):
    segments = noisy_steps(loss, LENGTHS, weighted=weighted)
    segments.rows = [row + 1e9 for row in segments.rows]
    segments.assert_exact(gain_error=2e-14)


@pytest.mark.parametrize("loss", ["mean_norm", "meanvar_norm"])
@pytest.mark.parametrize(
    ("unit", "weight_unit"), [(1e-9, 1), (1e-140, 1), (1e150, 1), (1, 1e300), (1, 1e-290)]
)
def test_extreme_units(loss, unit, weight_unit):
    segments = noisy_steps(loss, LENGTHS, weighted=True)
    segments.rows = [row * unit for row in segments.rows]
    segments.weights = [weights * weight_unit for weights in segments.weights]
    segments.assert_exact()


@each_loss
@pytest.mark.parametrize("direction", [1, -1])
def test_a_change_among_light_points_beside_heavy_ones(loss, direction):
    rows, weights = [], []
    for size in LENGTHS:
        is_light = np.arange(size) >= size // 2
        rows.append((np.arange(size) % 2 + 1e13 * (np.arange(size) >= size - 3))[::direction])
        weights.append(np.where(is_light, 1e-20, 1.3)[::direction])
    Segments(loss, rows, weights, 2).assert_exact(gain_error=1e-9)


@each_loss
@pytest.mark.parametrize("place", [0, 1, 4, -1])
def test_a_light_outlier_costs_no_precision(loss, place):
    segments = noisy_steps(loss, LENGTHS, weighted=True, min_segment_length=2)
    for row, weights in zip(segments.rows, segments.weights, strict=True):
        row[0, place], weights[place] = 1e12, 1e-30
    segments.assert_exact()


def test_sparse_counts_beside_a_spike():
    random = np.random.default_rng(3)
    rows = [random.poisson(0.05, size) for size in LENGTHS * 2]
    for row, place in zip(rows, (0, 0, 0, -1, 40, 7), strict=True):
        row[place] = 10**12
    weights = [random.uniform(0.1, 3, len(row)) for row in rows]
    Segments("poisson", rows, weights).assert_exact(gain_error=1e-14)


def test_poisson_gains_keep_their_digits_on_both_sides_of_the_series():
    rows = [[1000, count] for count in range(0, 6000, 7)]
    Segments("poisson", rows).assert_exact(gain_error=4e-15)


@each_weighting
@pytest.mark.parametrize("size", LENGTHS)
def test_no_cut_leaves_a_side_without_spread(size, weighted):
    noise = np.random.default_rng(4).normal(size=size)
    places, flat = np.arange(size), np.full(size, 0.1)
    one_channel = [flat, np.where(places < size - 1, 0.1, 5), np.where(places < 5, noise, 0.1)]
    one_channel += [np.where(places < size // 2, 0.1, noise), places >= size // 2]
    for rows in (one_channel, [[row, other] for row in one_channel for other in (flat, noise)]):
        weights = [np.linspace(0.1, 7, size)] * len(rows) if weighted else None
        Segments("meanvar_norm", rows, weights, 2).assert_exact()


def test_a_ratio_of_variances_that_underflows_leaves_the_gain_finite():
    cuts = Segments("meanvar_norm", [[0, 1e-140, -1e140, 1e140]], min_segment_length=2).scan()
    whole, left, right = np.log([0.5e280, 0.25e-280, 1e280])
    assert cuts.gains == pytest.approx([2 * whole - left - right])


@each_loss
def test_single_points_are_fitted(loss):
    fits = Segments(loss, [[0], [1], [1]]).describe()
    expected = {"mean_norm": [0, 0, 0], "poisson": [0, 1, 1], "meanvar_norm": [-np.inf] * 3}
    assert fits.losses.tolist() == expected[loss]
    assert fits.parameters[:, 0, 0].tolist() == [0, 1, 1]


@pytest.mark.slow_after_first
@with_events
def test_a_result_depends_on_the_segment_alone(loss):
    together = noisy_steps(loss, (*SIZES, *SIZES, 2100, 5000), weighted=True, channels=2)
    results = (*together.scan(), *together.describe())
    for index, (row, weights) in enumerate(zip(together.rows, together.weights, strict=True)):
        assert Segments(loss, [row], [weights]).bits() == [x[index].tobytes() for x in results]


@pytest.mark.parametrize("route", ["levels"], indirect=True)
def test_points_outside_the_segments_are_never_used():
    segments = noisy_steps("mean_norm", weighted=True)
    rows = [part for row in segments.rows for part in ([np.nan], row)]
    weights = [part for row in segments.weights for part in ([np.nan], row)]
    spaced = Segments("mean_norm", rows, weights)
    cuts = spaced.scanner().scan(spaced.starts[:0:-2], spaced.sizes[:0:-2])
    for found, expected in zip(cuts, segments.scan(), strict=True):
        np.testing.assert_array_equal(found[::-1], expected)
