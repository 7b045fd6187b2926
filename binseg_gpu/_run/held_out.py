"""Assigning missing and held-out points to segments, and each model's loss on the held-out ones.

An entry is one model of one path, as in `Splits`: it makes a cut, and two new segments.
"""

from collections.abc import Callable

import numpy as np

from binseg_gpu._input.points import Points
from binseg_gpu._offsets import lengths_of, offsets_of, run_numbers
from binseg_gpu._search.splits import Splits
from binseg_gpu._typing import Array, Floats, Ints


def find_borders(points: Points, fitted_index: Array, cuts: Ints, path_offsets: Ints) -> Ints:
    """Restate cuts, which count the chunk's fitted points, as counts of all its input points.

    A point outside the fit joins its nearer fitted neighbour, or the earlier one on a tie.
    """
    library, firsts = points.library, path_offsets[:-1]
    # The cut of a path's first entry is the end of the sequence, with no point after it.
    sides = np.stack([cuts - 1, cuts])
    sides[1, firsts] -= 1
    before, after = library.to_host(fitted_index[library.to_device(sides)]).astype(np.int64)
    if points.positions is None:
        borders = (before + after) // 2 + 1
    else:
        borders = points.positions.first_nearer(before, after)
    borders[firsts] = points.offsets[1:]
    return np.asarray(borders)


def validation_losses(
    splits: Splits, cuts: Ints, held_before: Ints, score: Callable[[Ints, Ints, Floats], Floats]
) -> Floats:
    """Give each model's loss on the held-out points.

    ``cuts`` counts the fitted points of the whole chunk before each entry's cut, and
    ``held_before`` the held-out ones.
    """
    sizes = splits.sizes.reshape(-1)
    starts = np.stack([cuts - splits.sizes[:, 0], cuts], axis=1).reshape(-1)
    held_starts, held_sizes = _held_out_ranges(starts, sizes, cuts, held_before)
    scored = np.flatnonzero(held_sizes)
    if not len(scored):
        return np.zeros(len(cuts))
    parameters = splits.parameters.reshape(-1, *splits.parameters.shape[2:])[scored]
    losses = score(held_starts[scored], held_sizes[scored], parameters)

    # A segment is in the models from the entry that makes it (its birth) up to the entry that
    # splits it (its death). That entry is found by a key made of the segment's start and size.
    deaths = np.repeat(splits.offsets[1:], 2 * lengths_of(splits.offsets))
    keys = starts * (cuts.max() + 1) + sizes
    order, split_entries = np.argsort(keys), np.flatnonzero(splits.depths)
    parents = keys[2 * split_entries] + splits.sizes[split_entries, 1]
    deaths[order[np.searchsorted(keys[order], parents)]] = split_entries
    return _sum_over_spans(losses, scored >> 1, deaths[scored], splits.offsets)


def _held_out_ranges(starts: Ints, sizes: Ints, cuts: Ints, held_before: Ints) -> tuple[Ints, Ints]:
    """Give each segment's start and size among the held-out points. It starts at a cut, or at 0."""
    # The two counts rise together, so sorting each on its own keeps them paired.
    bounds, counts = np.sort(np.append(cuts, 0)), np.sort(np.append(held_before, 0))
    held_starts = counts[np.searchsorted(bounds, starts)]
    return held_starts, counts[np.searchsorted(bounds, starts + sizes)] - held_starts


def _sum_over_spans(values: Floats, births: Ints, deaths: Ints, offsets: Ints) -> Floats:
    """For each entry, sum the values with ``birth <= entry < death``, with no subtraction.

    A running total would keep the rounding error of a huge or infinite value after its span.
    Instead each span is cut into aligned blocks of 1, 2, 4, ... entries, as in a segment tree.
    """
    lengths = lengths_of(offsets)
    sequence_of = run_numbers(lengths)
    sequences = sequence_of[births]
    low, high = births - offsets[sequences], deaths - offsets[sequences]
    indices, totals = np.arange(len(sequence_of)) - offsets[sequence_of], np.zeros(len(sequence_of))
    while len(values):
        blocks = offsets_of(lengths)
        for ends, block in ((low, low), (high, high - 1)):
            odd = np.flatnonzero(ends & 1)
            sums = np.bincount(blocks[sequences[odd]] + block[odd], values[odd], blocks[-1])
            totals += sums[blocks[sequence_of] + indices]
        low, high, indices, lengths = (low + 1) >> 1, high >> 1, indices >> 1, (lengths + 1) >> 1
        rest = low < high
        values, sequences, low, high = values[rest], sequences[rest], low[rest], high[rest]
    return totals
