"""Merge the segments beside a change that is too small, or beside a segment that is too brief."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.rank_check import local_minima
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
    """Drop such changes, weakest first. The others keep their places. ``changes`` has `sides`.

    A change that gained the penalty only thanks to a dropped neighbour goes too.
    """
    found, count = changes, len(changes.penalties)
    lengths = np.bincount(found.model.sequences, found.model.sizes).astype(np.int64)
    starts = found.model.starts[found.model.is_first]
    # Ranks can show a change that the loss does not.
    least_gains = np.where(found.gains <= found.penalties[found.model.sequences], found.gains, 0.0)
    rounds = 0
    while True:
        model = changes.model
        floors = least_gains[np.searchsorted(found.model.starts, model.starts)]
        changes = changes._replace(gains=np.maximum(changes.gains, floors))
        is_small, is_bent = _judge_sizes(changes, clock, options)
        is_dropped = (changes.gains < changes.penalties[model.sequences]) & (floors == 0)
        is_dropped &= (model.counts(count) < found.model.counts(count))[model.sequences]
        if options.min_duration is not None:
            assert clock is not None
            is_brief = clock.are_brief(model)
            is_dropped |= is_brief | np.roll(is_brief, 1)
        keys = indices_in_runs(model.counts(count)) * GOLDEN_RATIO % 1
        keys += gain_keys(changes.gains) * (rounds < _ORDERED_ROUNDS)
        # Dropping a change alters its neighbours, so the stronger ones wait.
        chosen = local_minima(np.where((is_small | is_dropped) & ~model.is_first, keys, np.inf))
        if not chosen.any():
            return changes
        # A small jump between lines that part is a kink.
        joins = chosen & is_bent & ~is_dropped
        sequences = np.unique(model.sequences[chosen])
        kept = changes._replace(is_kink=changes.is_kink | joins).keep_cuts(~chosen | joins)
        points = run_indices(starts[sequences], lengths[sequences])
        changes = changes.put(sequences, points, refit(sequences, kept.take(sequences)))
        rounds += 1


def are_kinks(changes: Changes) -> Bools:
    """Under lines: the kinks, and the jumps whose lines cross between two points."""
    assert changes.sides is not None
    levels = changes.sides[:, :, 0]
    return np.asarray((levels[:, 0] == levels[:, 1]).all(axis=1) & ~changes.model.is_first)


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
