"""Every backend against exact arithmetic."""

import math
from itertools import pairwise

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._losses import LOSSES
from tests.core.exact import Exact
from tests.core.helpers import assert_same_path, every_loss, fit_for, noisy_steps
from tests.optional import optional

given, st = optional("hypothesis").given, optional("hypothesis.strategies")

# Binary fractions, so that what ties in the definition also ties in the input.
WEIGHTS = st.sampled_from([1, 1, 1, 2, 3, 0.5, 0.125, 100, 1024])


@st.composite
def tie_rich_values(draw, loss, length):
    top = draw(st.sampled_from([1, 2, 3, 9, 1000]))
    values = draw(st.lists(st.integers(0, top), min_size=length, max_size=length))
    if draw(st.booleans()):
        values[length // 2 :] = values[: length - length // 2][::-1]
    offset = draw(st.sampled_from([0, 0, 10**9]))
    # One unit for all channels: a gain 10^18 times below another channel's is rounding error.
    units = st.shared(st.sampled_from([1, -1, 2.0**-100, 2.0**60]), key="unit")
    unit = 1 if LOSSES[loss].domain.is_integral else draw(units)
    return [float((value + offset) * unit) for value in values]


@st.composite
def cases(draw, loss, channels, with_gaps, values=tie_rich_values, weights=WEIGHTS):
    length = draw(st.integers(1, 4) | st.integers(5, 16) | st.integers(10, 16))

    def per_point(elements):
        return draw(st.lists(elements, min_size=length, max_size=length))

    rows = fit_for(loss, np.array([draw(values(loss, length)) for _ in range(channels)]).T)
    options = {
        "min_segment_length": draw(st.sampled_from([1, 1, 2, 3])),
        "max_segments": draw(st.none() | st.integers(1, 6)),
        "weights": per_point(weights) if draw(st.booleans()) else None,
    }
    if with_gaps:
        roles = np.array(per_point(st.sampled_from(["fit"] * 4 + ["held", "held", "missing"])))
        roles[draw(st.integers(0, length - 1))] = "fit"
        rows[roles == "missing", draw(st.integers(0, channels - 1))] = np.nan
        options["nan"] = "omit"
        options["validation"] = (roles == "held").tolist()
        if draw(st.booleans()):
            options["positions"] = np.cumsum(per_point(st.integers(0, 3))).tolist()
    return rows, options


@st.composite
def rough_values(draw, loss, length):
    """Noise in decimals, on levels far apart."""
    levels = st.sampled_from([0, 0, 0, 0, 1e9] if draw(st.booleans()) else [0])
    scale = 1 if LOSSES[loss].domain.is_integral else 0.001
    return [draw(levels) + scale * draw(st.integers(0, 5000)) for _ in range(length)]


def run_both(rows, loss, options, backend, stand_in=None):
    """``stand_in`` is a `SumLoss` with the same formula, to run in the loss's place."""
    data = rows if rows.shape[1] > 1 else rows[:, 0]
    path = bs.binseg(data, stand_in or loss, backend=backend, **options)
    extras = (options.get(name) for name in ("weights", "positions", "validation"))
    return path, Exact(rows.tolist(), loss, options["min_segment_length"], *extras)


def close(exact, relative=1e-9, scale=0.0):
    return pytest.approx(float(exact), rel=relative, abs=1e-12 * scale)


def check_model(path, exact, k, segments):
    costs = [exact.cost(*segment) for segment in segments]
    # A log-likelihood sums terms of both signs, so its error is relative to theirs.
    is_signed = LOSSES[exact.loss].perfect_loss < 0
    scale = is_signed * float(sum(exact.weights)) * 100
    assert path.losses[k - 1] == close(sum(costs), scale=scale)
    assert path.container_sizes[k - 1] == sum(exact.candidates(b - a) > 0 for a, b in segments)
    table = path.segments(k)
    assert table["end"].tolist() == [exact.input_end(stop) for _, stop in segments]
    found = np.stack([table[name].reshape(k, -1) for name in list(table)[4:]], axis=-1)
    wanted = np.array([exact.parameters(*segment) for segment in segments], dtype=float)
    if exact.loss == "linear":
        # A slope sums terms of both signs, so its error is relative to the range of the values.
        ranges = np.ptp(np.array([exact.rows[i] for i in exact.fitted], dtype=float), axis=0)
        is_flat = (wanted[..., 1] == 0) & (np.abs(found[..., 1]) <= 1e-14 * ranges)
        found[..., 1][is_flat] = 0
    np.testing.assert_allclose(found, wanted, rtol=1e-9)
    if path.validation_losses is not None:
        wanted_loss = sum(exact.held_out_cost(*segment) for segment in segments)
        if exact.loss == "linear" and not wanted_loss:
            # A point on a line misses it by the rounding of the line's mean and slope.
            largest = max(abs(x) for row in exact.rows if row for x in row)
            scale = 1e12 * float(sum(exact.weights) * (1e-14 * largest) ** 2)
        assert path.validation_losses[k - 1] == close(wanted_loss, held_out_error(exact), scale)


def held_out_error(exact):
    """A mean near 10^9 is rounded to 10^-7, and residuals of about 1 inherit that."""
    for channel in exact.channels:
        values = sorted({row[channel] for row in exact.rows if row})
        if len(values) > 1 and abs(values[0]) > 1000 * (values[-1] - values[0]):
            return 1e-3
    return 1e-9


def check_path(rows, loss, options, backend, stand_in=None):
    path, exact = run_both(rows, loss, options, backend, stand_in)
    segments, depths = [(0, len(exact.fitted))], {(0, len(exact.fitted)): 0}
    assert (path.ends[0], path.n_fitted) == (len(rows), len(exact.fitted))
    assert path.candidates[0] == exact.candidates(path.n_fitted)
    check_model(path, exact, 1, segments)
    while len(segments) != options["max_segments"] and (split := exact.next_split(segments)):
        start, cut, stop = split
        entry = len(segments)
        assert path.ends[entry] == exact.input_end(cut)
        assert path.gains[entry] == close(exact.gains(start, stop)[cut])
        depths[start, cut] = depths[cut, stop] = depths[start, stop] + 1
        assert path.depths[entry] == depths[start, cut]
        assert path.candidates[entry] == exact.candidates(cut - start) + exact.candidates(
            stop - cut
        )
        segments = sorted({*segments, (start, cut), (cut, stop)} - {(start, stop)})
        check_model(path, exact, entry + 1, segments)
    assert len(path) == len(segments)


pytestmark = pytest.mark.filterwarnings("ignore:data has shape")


@pytest.mark.parametrize(
    ("channels", "with_gaps"),
    [(1, False), (1, True), (3, True)],
    ids=["plain", "held-out and missing", "channels"],
)
@every_loss
@given(data=st.data())
def test_path_is_the_exact_one(backend, loss, channels, with_gaps, data):
    rows, options = data.draw(cases(loss, channels, with_gaps))
    check_path(rows, loss, options, backend)


@every_loss
@given(data=st.data())
def test_each_split_is_best_to_ten_digits_on_rough_input(backend, loss, data):
    weights = st.sampled_from([0.1, 0.3, 1.7, 1e-6, 1e6])
    rows, options = data.draw(cases(loss, 1, False, rough_values, weights))
    path, exact = run_both(rows, loss, options, backend)
    bounds = [0, len(rows)]
    for cut, gain in zip(path.ends[1:].tolist(), path.gains[1:], strict=True):
        gains = {}
        for segment in pairwise(bounds):
            gains |= exact.gains(*segment)
        best = max(gains.values())
        # Decimals are rounded on entry, which leaves gains that are zero but for that.
        noise = 1e-15 * float(sum(exact.weights)) if best < 1e-9 else 0
        assert float(gains[cut]) == pytest.approx(float(best), rel=1e-9, abs=noise)
        assert gain == pytest.approx(float(best), rel=1e-9, abs=noise)
        bounds = sorted([*bounds, cut])


@pytest.mark.pairwise
@every_loss
@pytest.mark.parametrize("weighted", [False, True])
@given(
    lengths=st.lists(st.integers(1, 16), min_size=2, max_size=5),
    max_segments=st.none() | st.integers(1, 5),
    seed=st.integers(0, 2**32),
)
def test_path_does_not_depend_on_its_neighbours(
    backend, loss, weighted, lengths, max_segments, seed
):
    rng = np.random.default_rng(seed)
    sequences = [noisy_steps(rng, n, loss) * 10 ** rng.choice([0, 12]) for n in lengths]
    sequences = [np.minimum(sequence, LOSSES[loss].domain.maximum) for sequence in sequences]
    weights = [rng.uniform(0.1, 10, n) if weighted else None for n in lengths]
    options = {"max_segments": max_segments, "backend": backend}
    paths = bs.binseg_batch(sequences, loss, weights=weights if weighted else None, **options)
    for path, sequence, own in zip(paths, sequences, weights, strict=True):
        assert_same_path(path, bs.binseg(sequence, loss, weights=own, **options))


@given(values=st.lists(st.integers(0, 2), min_size=2, max_size=60), data=st.data())
def test_a_limit_only_shortens_the_path(backend, values, data):
    full = bs.binseg(values, backend=backend)
    k = data.draw(st.integers(1, len(values)))
    capped = bs.binseg(values, max_segments=k, backend=backend)
    assert capped.ends.tolist() == full.ends[:k].tolist()
    floor = full.gains[k - 1]
    stops = [i for i, g in enumerate(full.gains) if i and (g < floor or math.isclose(g, floor))]
    floored = bs.binseg(values, min_gain=floor, backend=backend)
    assert floored.ends.tolist() == full.ends[: min(stops, default=None)].tolist()
