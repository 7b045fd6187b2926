"""The range of values that a picture of a genome shows, which leaves extreme ones out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from binseg_gpu._typing import Floats
from binseg_gpu.plot._canvas import count_of
from binseg_gpu.plot._tracks import Track

#: Quantiles are taken of about this many evenly spaced points.
_SAMPLE_POINTS = 2000
#: Copy-number tools write a log2 of about -20 for a bin with no reads.
_NO_COVERAGE = -15
# These were chosen by eye, on CNVkit's log ratios and on simulated ratios, depths and peaks.
#: The bulk of the values lies within this many interquartile ranges of the quartiles.
_BULK_IQRS = 12
#: Points and levels are shown up to this many times the bulk's width from it.
_POINT_REACH, _LEVEL_REACH = 0.5, 3
#: One sample may widen the scale of a typical one by this many times at each end.
_SAMPLE_REACH = 0.75
#: However slight the noise, a log2 ratio in this range is shown, as is a depth of up to
#: `_MAX_DEPTH_RATIO` times the usual one. These are the gains and losses that are looked for.
_MIN_LOG_RATIO, _MAX_LOG_RATIO, _MAX_DEPTH_RATIO = -2.5, 4, 3
#: A shorter segment does not widen the range.
_MIN_SEGMENT_POINTS = 3


class ValueRange(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def widened(self, times: float) -> "ValueRange":
        return ValueRange(self.low - times * self.width, self.high + times * self.width)

    def including(self, values: Floats, margin: float = 0) -> "ValueRange":
        low, high = (
            (values - margin).min(initial=self.low),
            (values + margin).max(initial=self.high),
        )
        return ValueRange(float(low), float(high))

    def select(self, values: Floats) -> Floats:
        return values[(values >= self.low) & (values <= self.high)]


class Spread(NamedTuple):
    """The range of a track that any scale must have, and the range of all that is not extreme."""

    needed: ValueRange
    shown: ValueRange


def spread_of(track: Track) -> Spread | None:
    """None if the track has no points."""
    if not len(track.values):
        return None
    sample = thinned(track.values)
    quartiles = _middle(sample)
    fences = quartiles.widened(_BULK_IQRS)
    bulk = _middle(fences.select(sample), 0.01)
    if not bulk.width:
        fences = bulk = _middle(track.values, 0)
    levels = _typical_levels(track, 2 * quartiles.width)
    ordinary = ValueRange(_MIN_LOG_RATIO, max(_MAX_LOG_RATIO, _MAX_DEPTH_RATIO * quartiles.high))
    needed = quartiles.including(ordinary.select(levels))
    if len(levels) and 0 <= bulk.low <= quartiles.low <= quartiles.width:
        # Over a background near 0, as in ChIP-seq, peaks are what is looked for.
        peak = np.quantile(levels, [0.95], method="higher")
        needed = needed.including(1.25 * peak)
    # How high an amplification goes is of interest, but a logarithm far below the rest is noise.
    floor = max(fences.low, min(bulk.low, _NO_COVERAGE))
    near = bulk.widened(_LEVEL_REACH).select(levels[levels >= floor])
    # The margin leaves room for the points about a level.
    margin = min(2 * quartiles.width, bulk.width / 2)
    limits = bulk.widened(_POINT_REACH).including(np.append(near, needed), margin)
    shown = np.append(limits.select(track.values), limits.select(levels))
    return Spread(needed, ValueRange(float(shown.min()), float(shown.max())))


def _typical_levels(track: Track, tolerance: float) -> Floats:
    """The levels that have points about them, unlike a mean that one extreme bin has dragged."""
    sizes = np.diff(track.firsts, append=len(track.values))
    is_long = sizes >= _MIN_SEGMENT_POINTS
    probes = track.firsts[is_long] + sizes[is_long] * np.array([[1], [3], [5]]) // 6
    levels, residuals = track.fitted[probes[1]], track.values[probes] - track.fitted[probes]
    slack = tolerance + np.abs(levels) / 4
    return np.asarray(levels[np.abs(np.median(residuals, axis=0)) <= slack])


def common_scale(spreads: Iterable[Spread | None]) -> ValueRange:
    """A scale that has what each sample needs, and that no one noisy sample flattens."""
    present = [spread for spread in spreads if spread is not None]
    if not present:
        return range_of([])
    by_width = sorted((spread.shown for spread in present), key=lambda shown: shown.width)
    typical = by_width[len(by_width) // 2]
    limits, margin = typical.widened(_SAMPLE_REACH), typical.width / 2
    return range_of(
        bound
        for needed, shown in present
        for bound in np.clip(shown, *limits.including(np.array(needed), margin))
    )


def range_of(values: Iterable[float]) -> ValueRange:
    """From the least to the greatest, or about them if they are the same."""
    listed = list(values) or [0.0]
    low, high = float(min(listed)), float(max(listed))
    margin = 0 if high > low else max(abs(low) / 10, 0.5)
    return ValueRange(low - margin, high + margin)


def count_extremes(parts: Iterable[Floats], where: str, *, are_low: bool) -> str:
    """Say how many points lie ``where``, and how far they go. Without any, give no text."""
    values = np.concatenate([np.empty(0), *parts])
    if not len(values):
        return ""
    way, furthest = ("down", values.min()) if are_low else ("up", values.max())
    number = f"{furthest:,.0f}" if 100 <= abs(furthest) < 1e12 else f"{furthest:.3g}"
    return f"{count_of(len(values), 'point')} {where}, {way} to {number}"


def thinned(values: Floats) -> Floats:
    """A sample of the values, without any that stand for no coverage, however many they are."""
    sample = values[:: len(values) // _SAMPLE_POINTS + 1]
    covered = sample[sample > _NO_COVERAGE]
    # Values that merely reach that far down leave no gap above it.
    n_in_gap = (covered < _NO_COVERAGE / 2).sum()
    return covered if 10 * n_in_gap < min(len(sample) - len(covered), len(covered)) else sample


def _middle(values: Floats, tail: float = 0.25) -> ValueRange:
    """The range without this share at each end, or without less if that leaves only one value."""
    ordered = np.sort(values)
    cut = int(tail * len(ordered))
    while cut and ordered[cut] == ordered[-1 - cut]:
        cut //= 2
    return ValueRange(float(ordered[cut]), float(ordered[-1 - cut]))
