"""Pull in the spikes of sequences that slope, by the rule for steps."""

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.cleaning import replace_spikes, winsorise_twice
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._offsets import offsets_of, sum_backwards
from binseg_gpu._trends.series import Series, equal_blocks
from binseg_gpu._typing import Bools, Floats, Ints

#: Spikes are judged about the median slope of blocks of this many points.
_SLOPE_BLOCK = 16
#: A line is steep if it rises by this many limits in three steps, as two opposite spikes seldom do.
_STEEP = 6.0


def without_spikes(
    series: Series, limits: Floats, preprocessor: Preprocessor, is_weighted: bool
) -> tuple[Floats, Floats, Floats]:
    """Winsorise the points less their local slope.

    Give the values of `replace_spikes`, the winsorised ones, and the rate of moderate spikes.
    """
    blocks = equal_blocks(series, np.full(len(series), _SLOPE_BLOCK))
    # Each point has the step to the next one, and the last has none.
    runs, rises = np.diff(series.times, append=0.0), np.diff(series.values, append=0.0)
    runs = np.maximum(runs, 0.0)
    slopes = np.where(runs > 0, rises / runs, 0.0)
    medians = series.library.reduce_runs("median", slopes, blocks.starts, blocks.sizes)
    # A block's own slope is noisy, and would hide spikes where the sequence's serves as well.
    counts = blocks.counts(len(series))
    overall = NUMPY.reduce_runs("median", medians, offsets_of(counts)[:-1], counts)
    usual = overall[:, blocks.sequences]
    mean_runs = np.add.reduceat(runs * np.sqrt(series.weights), blocks.starts) / blocks.sizes
    is_steep = 2 * np.abs(medians - usual) * mean_runs > limits[:, blocks.sequences]
    local = np.where(is_steep, medians, usual)
    # Summed within each sequence, so that none depends on the others.
    climbs = (np.repeat(local, blocks.sizes, axis=1) * runs).ravel()
    to_come = sum_backwards(climbs, offsets_of(np.tile(series.lengths, series.channels)))
    to_come = to_come.reshape(series.values.shape)
    level = series.values + to_come
    points = Sequences(NUMPY, series.offsets, level, series.weights if is_weighted else None)
    pulled, spikes = winsorise_twice(points, limits, preprocessor)
    is_moved = pulled != level
    is_moved[_end_steep_lines(series, limits, is_moved)] = False
    # Adding the move to a huge spike would leave none of the level's digits.
    winsorised = np.where(is_moved, pulled - to_come, series.values)
    return (
        replace_spikes(series, winsorised, limits),
        winsorised,
        spikes[0].sum(axis=0) / series.lengths,
    )


def _end_steep_lines(series: Series, limits: Floats, is_spike: Bools) -> tuple[Ints, Ints]:
    """Give the spikes that are in line with three neighbours, as the end of a steep slope is."""
    values, (channels, points) = series.values, np.nonzero(is_spike)
    sequences, is_in_line = series.sequences_at(points), np.zeros(len(points), np.bool_)
    limit = limits[channels, sequences] / np.sqrt(series.weights[points])
    first, last = series.starts[sequences], series.offsets[sequences + 1] - 1
    for side in (-1, 1):
        four = np.clip(points + side * np.arange(4)[:, None], first, last)
        rises = values[channels, four] - values[channels, points]
        runs = series.times[four] - series.times[points]
        misses = np.abs(rises - rises[-1] / runs[-1] * runs).max(axis=0)
        is_steep = (np.abs(rises[-1]) > _STEEP * limit) & (four[-1] != four[-2])
        is_in_line |= is_steep & (misses < limit + np.abs(rises[-1]) / 32)
    return channels[is_in_line], points[is_in_line]
