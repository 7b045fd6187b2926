"""The kernels of the loss linear, on sequences long enough to give each thread a run of points."""

from fractions import Fraction
from functools import cache
from itertools import accumulate

import numpy as np
import pytest

import binseg_gpu as bs
from tests.array.helpers import on_host, padded
from tests.gpu.test_rough_paths import VALUES, WEIGHTS

#: In small blocks: one warp, a block, and too many points for shared memory.
LENGTHS = (30, 40, 100)
POSITIONS = {
    "even": lambda random, n: np.arange(n),
    "repeated, at an offset": lambda random, n: 10**15 + random.integers(0, 3, n).cumsum(),
    "clusters far apart": lambda random, n: np.where(random.random(n) < 0.1, 10**9, 1).cumsum(),
    "long steps": lambda random, n: random.integers(1, 10**10, n).cumsum(),
}
EVERY_WEIGHTING = pytest.mark.parametrize("weights", WEIGHTS)
EVERY_SPACING = pytest.mark.parametrize("positions", POSITIONS)

pytestmark = [pytest.mark.slow_after_first, pytest.mark.pairwise]


def exact_losses(values, times, weights):
    """Give a function of a segment's start and end, which works in fractions."""
    weights = np.ones(len(values)) if weights is None else weights
    x, t, w = (np.array([*map(Fraction, each.tolist())]) for each in (values, times, weights))
    sums = [[0, *accumulate(terms)] for terms in (w, w * t, w * x, w * t * t, w * t * x, w * x * x)]

    @cache
    def loss(start, end):
        w, t, x, tt, tx, xx = (prefixes[end] - prefixes[start] for prefixes in sums)
        time_squares = tt - t * t / w
        return xx - x * x / w - (time_squares and (tx - t * x / w) ** 2 / time_squares)

    return loss


def assert_exact(values, times, weights):
    options = {"positions": times, "weights": weights, "min_segment_length": 1}
    path = bs.binseg(values, "linear", max_segments=6, backend="cupy", **options)
    loss, segments = exact_losses(values, times, weights), {(0, len(values))}
    for cut, gain, total in zip(path.ends[1:], path.gains[1:], path.losses[1:], strict=True):
        gains = {
            each: loss(start, end) - loss(start, each) - loss(each, end)
            for start, end in segments
            for each in range(start + 1, end)
        }
        best = pytest.approx(float(max(gains.values())), rel=1e-10, abs=0)
        assert (gain, float(gains[cut])) == (best, best)
        ((start, end),) = (each for each in segments if each[0] < cut < each[1])
        segments ^= {(start, end), (start, int(cut)), (int(cut), end)}
        assert total == pytest.approx(float(sum(loss(*each) for each in segments)), 1e-10, 0)


@EVERY_SPACING
@EVERY_WEIGHTING
@pytest.mark.parametrize("values", ["an offset", "levels far apart", "spikes", "all scales"])
def test_each_split_is_the_best_in_exact_arithmetic(device, values, weights, positions):
    random = np.random.default_rng(0)
    makers = VALUES[values], POSITIONS[positions], WEIGHTS[weights]
    for length in LENGTHS:
        assert_exact(*(make(random, length) for make in makers))


def steep_line(times):
    """Of integers up to 2⁵⁰."""
    return (times - times[0]) * (2**50 // np.ptp(times))


@EVERY_SPACING
@EVERY_WEIGHTING
def test_a_steep_slope_costs_no_digits(device, weights, positions):
    random = np.random.default_rng(1)
    for length in LENGTHS:
        times = POSITIONS[positions](random, length)
        values = steep_line(times) + random.integers(0, 3, length)
        assert_exact(values, times, WEIGHTS[weights](random, length))


@EVERY_SPACING
@EVERY_WEIGHTING
def test_points_on_a_line_have_no_loss_and_are_cut_in_the_middle(device, weights, positions):
    random = np.random.default_rng(2)
    for length in (*LENGTHS, 2000):
        times, point_weights = (
            POSITIONS[positions](random, length),
            WEIGHTS[weights](random, length),
        )
        options = {"weights": point_weights, "min_segment_length": 1, "max_segments": 30}
        expected = bs.binseg(np.zeros(length), backend="numpy", **options).ends
        # Against the tripled times, no float64 holds the slope.
        for values in (steep_line(times), 1e9 - (times - times[0])):
            path = bs.binseg(values, "linear", positions=3 * times, backend="cupy", **options)
            assert not path.losses.any()
            assert not path.gains.any()
            assert path.ends.tolist() == expected.tolist()


@EVERY_WEIGHTING
def test_equal_positions_leave_the_square_loss_and_no_slope(device, weights):
    random = np.random.default_rng(3)
    values = VALUES["an offset"](random, 100)
    options = {"weights": WEIGHTS[weights](random, 100), "min_segment_length": 1}
    path = bs.binseg(values, "linear", positions=np.full(100, 0.1), backend="cupy", **options)
    expected = bs.binseg(values, backend="numpy", **options)
    assert path.ends.tolist() == expected.ends.tolist()
    np.testing.assert_allclose(path.gains, expected.gains, rtol=1e-9)
    assert not path.segments(10)["slope"].any()


@pytest.mark.parametrize(("channels", "weighted"), [(1, False), (2, True)])
def test_padded_rows_have_the_bits_of_a_batch_with_no_wait(cupy, channels, weighted):
    random, lengths = np.random.default_rng(4), (1, 2, *LENGTHS)
    rows = [1e9 * np.arange(n)[:, None] + random.normal(size=(n, channels)) for n in lengths]
    weights = [random.uniform(0.5, 2, n) for n in lengths] if weighted else None
    options = {"weights": weights and cupy.asarray(padded(weights)[0]), "channels": True}
    data, on_device = cupy.asarray(padded(rows)[0]), cupy.asarray(lengths)
    expected = bs.binseg_batch(rows, "linear", weights=weights, max_segments=8, backend="cupy")
    for check in (True, False):
        record = cupy.machine.new_record()
        found = bs.binseg_array(
            data, "linear", lengths=on_device, max_segments=8, check=check, **options
        )
        assert (record.waits, record.uploads) == (check, [])
        assert set(dict(record.launches)) == {"grow_rows"}
        for path, ends, gains, count in zip(expected, *on_host(found), strict=True):
            assert ends[:count].tolist() == path.ends.tolist()
            assert gains[:count].tolist() == path.gains.tolist()
