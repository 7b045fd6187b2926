"""Equal neighbours: the noise that they hide, and the jitter that breaks them.

A channel's *quantum* is its smallest nonzero difference, taken as the grid that it was rounded to.
Arrays on the host are ``(channels, sequences)``.
"""

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.preprocessor import TieCounts, differences, squared_differences
from binseg_gpu._input.stats import InputStats
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Array, Floats

# The thresholds are checked by tests on simulated rounded noise, idle stretches and rare spikes.
#: Fewer ties than this share of the points hide no noise.
_MIN_TIED = 0.05
#: Rounded noise has at least this many differences of one quantum for each tie or non-tie,
#: whichever is rarer.
_ON_GRID = 0.25
#: A difference below this share of the usual one is a tie that arithmetic has blurred.
_NEAR_TIE = 2.0**-20
#: A channel counts as noisy with this share of local extrema, or with this many that do not follow
#: a tie. Rare spikes on a flat line give neither.
_MIN_EXTREMA_SHARE, _MIN_EXTREMA = 0.03, 3
#: Where every point equals a neighbour there is no noise, and the jitter is this many quanta.
_NOISELESS_JITTER = 2.0**-5
#: An offset of this many times the range leaves the jitter too few digits to keep its own ties.
_FAR_OFFSET = 2.0**6
#: Its multiples, modulo 1, are spread most evenly.
GOLDEN_RATIO = (5**0.5 - 1) / 2


def hidden_noise(
    points: Sequences, counts: TieCounts, quanta_squared: Floats, medians: Floats, has_spread: bool
) -> Floats:
    """Give the median squared difference that ends in a local extremum, where ties hide the noise.

    They do so if there are more than rounding to the quantum explains, as with idle stretches or
    one value off the grid. Elsewhere give 0. ``medians`` are those of all squared differences.
    """
    lengths, result = points.lengths, np.zeros(medians.shape)
    is_off_grid = counts.near_ties < _ON_GRID * np.minimum(counts.ties, lengths - 1 - counts.ties)
    is_off_grid |= quanta_squared < _NEAR_TIE**2 * medians
    suspect = is_off_grid & (counts.ties > _MIN_TIED * lengths) & (counts.untied >= _MIN_EXTREMA)
    if not len(chosen := np.flatnonzero(suspect.any(axis=0))):
        return result

    # From here on, each channel of each chosen sequence is one run of a flat array.
    points = points.take(chosen)
    library, xp = points.library, points.library.xp
    signs = xp.sign(differences(points)).reshape(-1)
    is_extremum = signs * xp.roll(signs, -1) < 0
    masks = [is_extremum, is_extremum & (xp.roll(signs, 1) != 0)]
    lengths = np.tile(lengths[chosen], len(medians))
    before, in_motion_before = library.count_before(masks, offsets_of(lengths))
    # A loss with a spread takes every spike for noise.
    extrema, min_share = np.diff(before), 0.0 if has_spread else _MIN_EXTREMA_SHARE
    is_noisy = extrema >= min_share * lengths + _MIN_EXTREMA
    is_noisy |= np.diff(in_motion_before) >= _MIN_EXTREMA
    if len(runs := np.flatnonzero(is_noisy & suspect[:, chosen].reshape(-1))):
        squares = squared_differences(points).reshape(-1)
        squares = xp.take(squares, library.find_true(is_extremum, int(before[-1])), axis=0)
        entries = runs // len(chosen), chosen[runs % len(chosen)]
        result[entries] = library.reduce_runs("median", squares, before[runs], extrema[runs])
    return result


def break_ties(
    points: Sequences,
    stats: InputStats,
    values: Array,
    counts: TieCounts,
    quanta: Floats,
    hidden: Floats,
) -> Array:
    """Add a fixed jitter to ``values``, in the channels where ``points`` have ties.

    A flat stretch then has a spread, and a median cannot hop between two values at no cost. The
    jitter is one quantum wide, or for tied points ``hidden`` wide, if that is more.
    """
    quanta = np.where(counts.untied > 0, quanta, _NOISELESS_JITTER * quanta)
    quanta = np.where(counts.ties > 0, quanta, 0.0)
    if not (quanta.any() or hidden.any()):
        return values
    library, xp, deltas = points.library, points.library.xp, differences(points)
    jitter = xp.arange(values.shape[1], dtype=xp.float64) - points.repeat(points.starts)
    # The jitter takes the sign of the first nonzero difference, so that negated data gives the
    # same changepoints. The minimum of these keys finds it, and has that sign as its lowest bit.
    keys = xp.where(deltas == 0, 2.0**52, 2 * jitter + (deltas < 0))
    signs = 1 - 2 * (points.reduce("min", keys) % 2)
    jitter *= GOLDEN_RATIO
    jitter -= xp.rint(jitter)
    widths = points.repeat(quanta)
    if hidden.any():
        wide = points.repeat(hidden)
        is_tie = library.put(xp.abs(deltas) <= _NEAR_TIE * wide, points.starts, False)
        widths = xp.where(is_tie | xp.roll(is_tie, -1, axis=1), xp.maximum(wide, widths), widths)
    # Far from 0, a narrow jitter would be lost in rounding. So a large offset goes, exactly.
    lows, ranges = stats.lows.T, (stats.highs - stats.lows).T
    if (is_far := (quanta > 0) & (np.abs(lows) > _FAR_OFFSET * ranges)).any():
        values = values - points.repeat(np.where(is_far, lows, 0.0))
    min_widths = 2.0**-46 * xp.abs(values)
    if not library.is_known_true(lambda: not xp.any((widths > 0) & (widths < min_widths))):
        # The jitter is then wider than a difference, which it could cancel. Veltkamp's splitting
        # rounds the values to 46 bits, whose differences are wider still.
        is_narrow, split = (widths > 0) & (widths < min_widths), (2**7 + 1) * values
        values = xp.where(is_narrow, split - (split - values), values)
        widths = xp.where(is_narrow, min_widths, widths)
    return values + jitter * widths * points.repeat(signs)
