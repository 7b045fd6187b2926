"""Drop the changes that are too small, and move or drop those beside too brief a segment."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.rank_check import local_minima
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.ties import GOLDEN_RATIO
from binseg_gpu._effects.durations import Clock
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._offsets import indices_in_runs, run_indices
from binseg_gpu._search.splits import gain_keys
from binseg_gpu._typing import Bools, Ints

#: Takes the numbers of some sequences and their changes, and fits those again where they are.
Refit: TypeAlias = Callable[[Ints, Changes], Changes]

#: Where the gains rise along a sequence, a round drops only one change. So after this many rounds
#: the order is scattered, which drops about a third in each.
_ORDERED_ROUNDS = 24


def prune(changes: Changes, clock: Clock | None, options: DetectOptions, refit: Refit) -> Changes:
    """Take such changes weakest first. The others keep their places. ``changes`` has `sides`.

    A change that then no longer gains the penalty goes too.
    """
    model, count = changes.model, len(changes.penalties)
    starts, lengths = model.starts[model.is_first], np.bincount(model.sequences, model.sizes)
    # Ranks, or a given number of segments, can keep a change that does not gain the penalty.
    is_exempt = changes.gains <= changes.penalties[model.sequences]
    least_gains = changes.gains * is_exempt
    is_exempt |= options.max_segments is not None
    rounds = 0
    while True:
        model = changes.model
        changes = changes._replace(gains=np.maximum(changes.gains, least_gains))
        is_weak = (changes.gains < changes.penalties[model.sequences]) & ~is_exempt
        is_small, is_bent = _judge_sizes(changes, clock, options)
        is_close, shifts = _judge_durations(model, clock, options)
        keys = indices_in_runs(model.counts(count)) * GOLDEN_RATIO % 1
        keys += gain_keys(changes.gains) * (rounds < _ORDERED_ROUNDS)
        # A change alters its neighbours, so the stronger ones wait.
        chosen = local_minima(
            np.where((is_weak | is_small | is_close) & ~model.is_first, keys, np.inf)
        )
        if not chosen.any():
            return changes
        shifts = shifts * (chosen & ~is_weak & ~is_small)
        # A small jump between lines that part is a kink.
        joins = chosen & is_small & is_bent & ~is_weak
        kept = ~chosen | joins | (shifts != 0)
        moved = Segments.end_to_end(model.sizes - shifts + np.roll(shifts, -1), model.sequences)
        left = changes._replace(model=moved, is_kink=changes.is_kink | joins).keep_cuts(kept)
        sequences = np.unique(model.sequences[chosen])
        points = run_indices(starts[sequences], lengths[sequences].astype(np.int64))
        changes = changes.put(sequences, points, refit(sequences, left.take(sequences)))
        is_exempt, least_gains, rounds = is_exempt[kept], least_gains[kept], rounds + 1


def are_kinks(changes: Changes) -> Bools:
    """Under lines: the kinks, and the jumps whose lines cross between two points."""
    assert changes.sides is not None
    # The search gives both sides of either the very same level.
    levels = changes.sides[:, :, 0]
    return np.asarray((levels[:, 0] == levels[:, 1]).all(axis=1) & ~changes.model.is_first)


def _judge_durations(
    model: Segments, clock: Clock | None, options: DetectOptions
) -> tuple[Bools, Ints]:
    """Mark the changes beside a brief segment, and give the shifts that mend it; 0 if none does."""
    if clock is None or options.min_duration is None:
        return np.zeros(len(model.starts), np.bool_), np.zeros_like(model.starts)
    is_brief, earlier = clock.are_brief(model), np.roll(model.starts, 1)
    places = clock.nearest_starts(model)
    fits = np.minimum(places - earlier, model.stops - places) >= options.min_segment_length
    places = np.where(fits & ~model.is_first, places, model.starts)
    # Both segments must then last, or they would push each other to and fro.
    for start, stop in (earlier, places), (places, model.stops):
        fits &= ~clock.are_brief(Segments(start, stop - start, model.sequences))
    return is_brief | np.roll(is_brief, 1), (places - model.starts) * fits


def _judge_sizes(
    changes: Changes, clock: Clock | None, options: DetectOptions
) -> tuple[Bools, Bools]:
    """Mark the changes that are too small, and those that would be large enough as kinks."""
    none = np.zeros(len(changes.gains), np.bool_)
    if (least := options.min_change) is None:
        return none, none
    assert changes.sides is not None
    model, before = changes.model, changes.sides[:, 0, 0]
    moves = changes.sides[:, 1] - changes.sides[:, 0]
    is_large = np.asarray(least.is_reached(before, moves[:, 0]).any(axis=1))
    if not options.loss.takes_times:
        return ~is_large, none
    assert clock is not None
    runs = clock.times[model.stops - 1] - clock.times[model.starts - 1]
    is_bent = np.asarray(least.is_reached(before, moves[:, 1] * runs[:, None]).any(axis=1))
    return ~np.where(are_kinks(changes), is_bent, is_large), is_bent
