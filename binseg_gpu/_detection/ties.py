"""Equal neighbours: what they hide of the noise, and how the search is kept from living on them.

Arrays on the host are ``(channels, sequences)``.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.preprocessor import StepCounts
from binseg_gpu._detection.residuals import signed_steps, squared_steps
from binseg_gpu._input.points import Points
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Bools, Floats

#: Fewer ties than this share of the points hide nothing.
_TIED = 0.05
#: Rounding to the least step gives such steps too: at least this many for each tie or other step.
_ON_GRID = 0.25
#: Beside the usual step, one of this share is a tie that arithmetic has blurred.
_BLUR = 2.0**-20
#: Noise turns at this share of the points, or this often without a rest. Rare spikes do neither.
_TURNING, _RESTLESS = 0.03, 3
#: Where no point stands alone there is no noise, and ties get only this share of a step.
_WITHOUT_NOISE = 2.0**-5
#: Its multiples fill the interval from 0 to 1 most evenly.
_GOLDEN = (5**0.5 - 1) / 2


class Widths(NamedTuple):
    """Over what range equal values are spread."""

    of_all: Floats
    of_tied: Floats  # the points that equal a neighbour


def hidden_steps(
    points: Points, counts: StepCounts, floors: Floats, medians: Floats, has_spread: bool
) -> Floats:
    """Give the median squared step of the noise, where it has more ties than rounding explains.

    Idle stretches do that, and so does one value off the grid. Elsewhere give 0.
    """
    lengths = lengths_of(points.offsets)
    is_off_grid = counts.least < _ON_GRID * np.minimum(counts.ties, lengths - 1 - counts.ties)
    is_off_grid |= floors < _BLUR**2 * medians
    suspect = is_off_grid & (counts.ties > _TIED * lengths) & (counts.lone >= _RESTLESS)
    # A loss with a spread takes every spike for noise.
    found, turning = np.zeros(suspect.shape), 0.0 if has_spread else _TURNING
    if len(chosen := np.flatnonzero(suspect.any(axis=0))):
        found[:, chosen] = _steps_at_turns(points.take(chosen), suspect[:, chosen], turning)
    return found


def _steps_at_turns(points: Points, wanted: Bools, turning: float) -> Floats:
    library, xp, firsts = points.library, points.library.xp, points.offsets[:-1]
    signs = xp.sign(signed_steps(library, points.values, firsts)).reshape(-1)
    turns = signs * xp.roll(signs, -1) < 0
    restless = turns & (xp.roll(signs, 1) != 0)
    lengths = np.tile(lengths_of(points.offsets), len(wanted))
    before, restless_before = library.count_before([turns, restless], offsets_of(lengths))
    counts = np.diff(before)
    is_noise = (counts >= turning * lengths + _RESTLESS) | (np.diff(restless_before) >= _RESTLESS)
    found = np.zeros(len(lengths))
    if len(own := np.flatnonzero(is_noise & wanted.reshape(-1))):
        steps = squared_steps(library, points.values, points.weights, firsts).reshape(-1)
        steps = xp.take(steps, library.find_true(turns, int(before[-1])), axis=0)
        found[own] = library.reduce_runs("median", steps, before[own], counts[own])
    return found.reshape(wanted.shape)


def tie_widths(counts: StepCounts, least_steps: Floats, hidden: Floats) -> Widths:
    """``hidden`` is the usual step where `hidden_steps` found one."""
    steps = np.where(counts.lone > 0, least_steps, _WITHOUT_NOISE * least_steps)
    return Widths(np.where(counts.ties > 0, steps, 0.0), hidden)


def break_ties(points: Points, values: Array, widths: Widths) -> Array:
    """Give a flat stretch a spread, and keep a median from hopping between two values for free."""
    if not np.any(widths):
        return values
    library, xp = points.library, points.library.xp
    firsts, lengths = points.offsets[:-1], lengths_of(points.offsets)
    steps = signed_steps(library, points.values, firsts)
    places = xp.arange(values.shape[1], dtype=xp.float64) - library.repeat_runs(firsts, lengths)
    # The way of the first step orients the pattern, so that it turns over with the data.
    marks = xp.where(steps == 0, 2.0**52, 2 * places + (steps < 0))
    signs = 1 - 2 * (library.reduce_runs("min", marks, firsts, lengths) % 2)
    places *= _GOLDEN
    places -= xp.rint(places)
    own = library.repeat_runs(widths.of_all, lengths)
    if widths.of_tied.any():
        wide = library.repeat_runs(widths.of_tied, lengths)
        is_tie = library.put(xp.abs(steps) <= _BLUR * wide, firsts, False)
        own = xp.where(is_tie | xp.roll(is_tie, -1, axis=1), xp.maximum(wide, own), own)
    # Far from 0, so small a step could be lost in rounding.
    own = xp.where(own > 0, xp.maximum(own, 2.0**-46 * xp.abs(values)), 0.0)
    return values + places * own * library.repeat_runs(signs, lengths)
