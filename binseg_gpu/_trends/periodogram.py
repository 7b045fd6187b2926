"""Find the period of a sequence from the peaks of its periodogram."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import join_rows, run_numbers, take_rows
from binseg_gpu._trends.series import Detrender, Series
from binseg_gpu._typing import Bools, Floats, Ints

#: A period is found only if it repeats about four times. With fewer, steps and curves pass for it.
_MIN_CYCLES = 3.5
#: A peak must be 2 log n + this above the median power near it, and the second number of times
#: above its six neighbours, which holds where the spectrum is steep. Checked on steps and walks.
_PEAK_OFFSET, _SHARPNESS = 8.0, 10.0
#: The columns of a periodogram that share a median: 32 to 64 independent frequencies.
_BAND = 128
#: Whitened values are clipped at this many times their mean size, or a step would drown all peaks.
_CLIP = 6.0
#: Where gaps are long, the grid is made coarser so as to have at most this many cells for a point.
_CELLS_PER_POINT = 3
#: The period is at most this multiple of a peak's. It must hold one more peak for each 8 of that.
_MAX_MULTIPLE, _MULTIPLES_PER_PEAK = 32, 8
#: A peak is a harmonic if it is within this many cycles, over the whole sequence, of one.
_HARMONIC_TOLERANCE = 0.3
#: Two levels explain 81% of a sine wave. From this share on, and if each is held for this many
#: points, a wave is square: steps that happen to repeat.
_SQUARE_SHARE, _MIN_HELD = 0.9, 3.5
_FOLDS = 64


class _Peaks(NamedTuple):
    sequences: Ints
    cycles: Floats  # the frequency, in cycles over the sequence's span
    heights: Floats  # the power over that of the noise


def find_periods(series: Series) -> tuple[Floats, Bools]:
    """Give each sequence's period, or 0, from its clearest channel. Tell if the wave is square."""
    count, series = len(series), series.within_fences().by_channel()
    steps = np.maximum(series.usual_steps(), series.spans / (_CELLS_PER_POINT * series.lengths))
    cells = np.rint(series.times / series.repeat(steps)).astype(np.int64)
    widths = cells[series.offsets[1:] - 1] + 1
    detrend = Detrender(series.times, series.weights, Segments.unsplit(series.offsets), True)
    rest = detrend(series.values[0])
    rest /= series.repeat(np.maximum.reduceat(np.abs(rest), series.starts) + 1e-300)
    white = _whiten(series, rest)
    sizes = 2 ** np.ceil(np.log2(np.maximum(2 * widths, 8))).astype(np.int64)
    found = []
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        points, lengths = series.points_of(rows), series.lengths[rows]
        grid = np.bincount(
            run_numbers(lengths) * size + cells[points], white[points], len(rows) * size
        )
        peaks = _find_peaks(np.abs(np.fft.rfft(grid.reshape(-1, size))) ** 2, widths[rows])
        found.append(peaks._replace(sequences=rows[peaks.sequences]))
    peaks, periods = join_rows(found), np.zeros(count)
    if not len(peaks.cycles):
        return periods, np.zeros(count, np.bool_)
    cycles, heights = _fundamentals(peaks, len(series))
    clearest = heights.reshape(-1, count).argmax(axis=0) * count + np.arange(count)
    periods = np.where(cycles > 0, steps * widths / cycles, 0.0)
    return periods[clearest], _is_square(series, rest, periods, steps)[clearest]


def _whiten(series: Series, values: Floats) -> Floats:
    before = np.roll(values, 1)
    before[series.starts] = values[series.starts]
    rho = series.sum(values * before) / (series.sum(before * before) + 1e-300)
    white = (values - series.repeat(np.clip(rho, 0.0, 1.0)) * before) * np.sqrt(series.weights)
    for _ in range(2):
        white -= series.repeat(series.sum(white) / series.lengths)
        limits = series.repeat(_CLIP * series.sum(np.abs(white)) / series.lengths)
        white = np.clip(white, -limits, limits)
    return np.asarray(white - series.repeat(series.sum(white) / series.lengths))


def _find_peaks(power: Floats, widths: Ints) -> _Peaks:
    """``power`` has a row for each sequence, whose ``widths`` cells were padded with zeros."""
    half = power.shape[1] - 1
    bands = power[:, 1:].reshape(len(power), -1, min(_BAND, half))
    middle, thresholds = bands.shape[2] // 2, 2 * np.log(widths[:, None]) + _PEAK_OFFSET
    noise = np.partition(bands, middle, axis=2)[..., middle, None] / np.log(2)
    if not (bands.max(axis=2) > thresholds * noise[..., 0]).any():
        return _Peaks(np.empty(0, np.int64), np.empty(0), np.empty(0))
    # Towards a louder band, the noise rises.
    ramp = np.linspace(-0.5, 0.5, bands.shape[2])
    below, above = (
        noise[:, np.clip(np.arange(noise.shape[1]) + side, 0, noise.shape[1] - 1)]
        for side in (-1, 1)
    )
    noise = noise + np.maximum(np.where(ramp < 0, below - noise, above - noise), 0.0) * np.abs(ramp)
    # Where there is no noise, what rounding leaves must not stand out.
    noise += 1e-9 * power.mean(axis=1)[:, None, None] + 1e-300
    heights = (bands / noise).reshape(len(power), -1)
    rows, columns = np.nonzero(heights > thresholds)
    heights, columns, per_cycle = heights[rows, columns], columns + 1, 2 * half / widths[rows]

    def at(shifts: Floats | int) -> Floats:
        """The spectrum is mirrored at both ends."""
        shifted = np.abs(columns + np.rint(shifts).astype(np.int64)) % (2 * half)
        return np.asarray(power[rows, half - np.abs(half - shifted)])

    below, top, above = np.sqrt([at(-1), at(0), at(1)])
    neighbours = sum(at(side * per_cycle) for side in (-3, -2, -1, 1, 2, 3)) / 6
    cycles = (columns + (above - below) / (2 * (2 * top - below - above) + 1e-300)) / per_cycle
    is_peak = (top > below) & (top >= above) & (top * top > _SHARPNESS * neighbours)
    return take_rows(_Peaks(rows, cycles, heights), is_peak & (cycles >= _MIN_CYCLES))


def _fundamentals(peaks: _Peaks, count: int) -> tuple[Floats, Floats]:
    """Give the cycles in each sequence, or 0, and the height of its highest peak.

    Take the slowest of the high peaks, and the multiple of its period that holds the most others.
    """
    sequences, highest, anchors = peaks.sequences, np.zeros(count), np.full(count, np.inf)
    np.maximum.at(highest, sequences, peaks.heights)
    is_high = 2 * peaks.heights >= highest[sequences]
    np.minimum.at(anchors, sequences[is_high], peaks.cycles[is_high])
    # An error in the anchor grows with the harmonic.
    tolerances = _HARMONIC_TOLERANCE * np.maximum(peaks.cycles / anchors[sequences] / 8, 1.0)
    best, cycles = np.full(count, -np.inf), np.zeros(count)
    for multiple in range(1, _MAX_MULTIPLE + 1):
        tried = anchors[sequences] / multiple
        numbers = np.rint(peaks.cycles / tried)
        is_held = np.abs(peaks.cycles - numbers * tried) < np.minimum(tolerances, tried / 8)
        is_held &= tried >= _MIN_CYCLES
        # So many harmonics lie further out that another cycle's peak is often near one.
        is_held &= numbers <= _MAX_MULTIPLE
        held = np.bincount(sequences, is_held, count)
        scores = np.where(held > 0, held - multiple / _MULTIPLES_PER_PEAK, -np.inf)
        # All the harmonics together give the frequency, by weighted least squares.
        weighted = is_held * peaks.heights * numbers
        sums = (np.bincount(sequences, weighted * own, count) for own in (peaks.cycles, numbers))
        cycles, best = np.where(scores > best, np.divide(*sums), cycles), np.maximum(scores, best)
    return cycles, highest


def _is_square(series: Series, values: Floats, periods: Floats, steps: Floats) -> Bools:
    """Fold each sequence at its period, and part the means by phase into two levels."""
    # A fold narrower than a step would hold the points of only a few cycles.
    widths = np.clip(np.rint(periods / steps), 1, _FOLDS).astype(np.int64)
    rates = series.repeat(np.where(periods > 0, widths / periods, 0.0))
    folds = (series.times * rates + 0.5).astype(np.int64) % series.repeat(widths)
    folds += _FOLDS * run_numbers(series.lengths)
    counts, sums = (
        np.bincount(folds, terms, _FOLDS * len(series)).reshape(-1, _FOLDS)
        for terms in (series.weights, series.weights * values)
    )
    means, used = np.where(counts > 0, sums / counts, 0.0), (counts > 0).sum(axis=1)
    by_phase = (means * sums).sum(axis=1)
    variances = (series.sum(series.weights * values * values) - by_phase) / (series.lengths - used)
    order = np.argsort(means, axis=1)
    lows, low_sums = (np.take_along_axis(a, order, axis=1).cumsum(axis=1) for a in (counts, sums))
    shares = lows / lows[:, -1:]
    by_levels = np.where((shares > 0) & (shares < 1), low_sums**2 / (lows * (1 - shares)), 0.0)
    shares = np.take_along_axis(shares, by_levels.argmax(axis=1)[:, None], axis=1)[:, 0]
    is_square: Bools = by_levels.max(axis=1) >= _SQUARE_SHARE * (by_phase - variances * (used - 2))
    # Under much noise, such as a trend's, that share alone would let a sine pass.
    waves = np.exp(2j * np.pi * np.arange(_FOLDS) / widths[:, None])
    by_sine = 2 * np.abs((sums * waves).sum(axis=1)) ** 2 / lows[:, -1]
    is_square &= by_levels.max(axis=1) > by_sine
    is_square &= np.minimum(shares, 1 - shares) * periods / steps >= _MIN_HELD
    return is_square
