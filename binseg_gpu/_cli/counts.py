"""Recognises counts whose noise grows with their level, which the default loss serves badly.

It reads the data alone, since the segments of a loss that does not suit say little.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Floats

#: Only so many series are judged, the longest first.
_MAX_SERIES = 16
#: A long series is judged on blocks of this many rows: so many evenly spaced, and as many of the
#: highest, since peaks may be rare.
_BLOCK, _BLOCKS = 512, 32
#: Noise is measured by differences of this order, to which a smooth peak adds little. The level
#: there is judged from as many points on either side.
_ORDER = 4
#: The high level is one that this many points reach, and the comparison needs as many at each.
_MIN_POINTS = 16
#: The variance must grow by this factor, and by this many standard errors. Checked on simulated
#: coverage against rounded steps, peaks and walks with normal, skewed and heavy-tailed noise.
_MIN_GROWTH, _MIN_SE = 1.5, 4.0


def has_growing_counts(batch: FrameBatch) -> bool:
    """Whether ``poisson`` would take all the values, and some series is noisier where higher."""
    if not any(_noise_grows(*_sample(*series)) for series in _longest_series(batch)):
        return False
    return all(map(_are_counts, batch.values if batch.columns.separately else [batch.values]))


def _longest_series(batch: FrameBatch) -> Iterator[tuple[NDArray[Any], NDArray[Any] | None]]:
    """Give the values of each, and their weights."""
    offsets, columns = batch.groups.offsets, batch.columns
    n_columns = min(len(columns.values), _MAX_SERIES)
    for group in np.argsort(-lengths_of(offsets), kind="stable")[: _MAX_SERIES // n_columns]:
        rows = slice(offsets[group], offsets[group + 1])
        for column in range(n_columns):
            if columns.separately:
                values = batch.values[group * columns.n_series + column]
            else:
                values = batch.values[rows, column] if columns.has_channels else batch.values[rows]
            yield values, None if batch.weights is None else batch.weights[rows]


def _are_counts(values: NDArray[Any]) -> bool:
    """Values that are not finite were left out or skipped, and would be under ``poisson`` too."""
    parts = np.array_split(values, values.size // (1 << 16) + 1)
    return not any(((part < 0) | (np.floor(part) < part)).any() for part in parts)


def _sample(values: NDArray[Any], weights: NDArray[Any] | None) -> tuple[Floats, Floats | None]:
    """Join stretches of a long series, and leave out the missing points."""
    if len(values) > 2 * _BLOCKS * _BLOCK:
        blocks = values[: len(values) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        highest = np.argsort(-np.fmax.reduce(blocks, axis=1).astype(np.float64))[:_BLOCKS]
        spaced = np.linspace(0, len(blocks) - 1, _BLOCKS, dtype=np.int64)
        rows = (_BLOCK * np.union1d(highest, spaced)[:, None] + np.arange(_BLOCK)).reshape(-1)
    else:
        rows = np.arange(len(values))
    rows = rows[np.isfinite(values[rows])]
    if weights is None:
        return values[rows].astype(np.float64), None
    rows = rows[np.isfinite(weights[rows]) & (weights[rows] > 0)]
    return values[rows].astype(np.float64), weights[rows].astype(np.float64)


def _noise_grows(values: Floats, weights: Floats | None) -> bool:
    # Events of 0 and 1 have a loss of their own.
    if len(values) < 2 * _MIN_POINTS or not 1 < values.max() < 2.0**53 or not _are_counts(values):
        return False
    steps = np.abs(np.diff(values))
    if np.mean(steps == 0) > 0.01 or np.mean(steps == 1) < 0.25:
        return _is_noisier_where_higher(values, np.diff(values, _ORDER) ** 2)
    # Coverage with a row for each run of equal depth moves by one read at any depth, so only the
    # widths show its noise. Its larger steps and its floor tell it from a walk even without them.
    is_like_coverage = bool(steps.max() > 1 and values.min() <= 1)
    if weights is None:
        return is_like_coverage
    squares, widths = (_moving_means(terms) for terms in (steps**2, weights[:-1] / weights.min()))
    return _is_noisier_where_higher(values, squares / widths, is_like_coverage)


def _moving_means(values: Floats) -> Floats:
    return np.convolve(values, np.ones(_ORDER), "valid") / _ORDER


def _is_noisier_where_higher(values: Floats, squares: Floats, is_likely: bool = False) -> bool:
    """``squares`` has the noise in each window of ``_ORDER + 1`` points."""
    # The level is that of the lower side, so a step is never high. It has no point in common with
    # the difference, or skewed noise would seem to grow with it.
    means, gap = _moving_means(values), 2 * _ORDER + 1
    levels, squares = np.minimum(means[:-gap], means[gap:]), squares[_ORDER:-_ORDER]
    windows = np.lib.stride_tricks.sliding_window_view(values[_ORDER:-_ORDER], _ORDER + 1)
    # Stretches of zeros are left out, since any instrument is quiet while it is off.
    if len(ordered := np.sort(levels[levels > 0])) < 2 * _MIN_POINTS:
        return False
    bottom, top = ordered[len(ordered) // 10], ordered[-_MIN_POINTS]
    max_low = bottom + (top - bottom) / 8
    is_low = (levels > 0) & (levels <= max_low)
    # Nor is a dip between two peaks high.
    is_high = (levels > bottom + (top - bottom) / 3) & (windows.min(axis=1) > max_low)
    if min(is_low.sum(), is_high.sum()) < _MIN_POINTS:
        return False
    # Counts vary by about their mean. Far less is a reading that flickers in its last digit.
    if windows[is_high].var() < windows[is_high].mean() / 10:
        return False
    # The cap keeps steps and spikes from passing for noise.
    squares = np.minimum(squares, max(np.quantile(squares[is_high], 0.9), 1.0))
    low, high = squares[is_low], squares[is_high]
    # Neighbouring differences share points, so about a third of them are independent.
    error = np.sqrt(3 * np.append(low, high).var() * (1 / len(low) + 1 / len(high)))
    if is_likely:
        # Only noise that is the same at every level remains to be ruled out.
        return bool(high.mean() > max(_MIN_GROWTH * low.mean(), low.mean() + _MIN_SE / 2 * error))
    # The variance of counts goes with their level. Readings that are cut off at 0 gain far less.
    growth = max(_MIN_GROWTH, np.sqrt(levels[is_high].mean() / levels[is_low].mean()))
    return bool(high.mean() > max(growth * low.mean(), low.mean() + _MIN_SE * error))
