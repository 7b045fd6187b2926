"""Where the points outside the fit belong, and what the held-out ones cost in each model."""

from collections.abc import Callable

import numpy as np

from binseg_gpu._input.points import Points
from binseg_gpu._offsets import lengths_of, offsets_of, run_numbers
from binseg_gpu._search.splits import Splits
from binseg_gpu._typing import Array, Floats, Ints


def find_borders(points: Points, fitted_index: Array, cuts: Ints, path_offsets: Ints) -> Ints:
    """Give for each entry the input points of the whole chunk before its cut.

    ``cuts`` counts the fitted ones. Any other point joins the nearer fitted neighbour, the earlier
    on a tie.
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
    held_starts, held_sizes = _held_runs(starts, sizes, cuts, held_before)
    scored = np.flatnonzero(held_sizes)
    if not len(scored):
        return np.zeros(len(cuts))
    parameters = splits.parameters.reshape(-1, *splits.parameters.shape[2:])[scored]
    losses = score(held_starts[scored], held_sizes[scored], parameters)

    # A segment lasts from the entry that makes it to the one that splits it.
    owners = run_numbers(lengths_of(splits.offsets))
    deaths = np.repeat(splits.offsets[owners + 1], 2)
    names = starts * (cuts.max() + 1) + sizes
    order, splitters = np.argsort(names), np.flatnonzero(splits.depths)
    parents = names[2 * splitters] + splits.sizes[splitters, 1]
    deaths[order[np.searchsorted(names[order], parents)]] = splitters
    return _sum_lasting(losses, scored >> 1, deaths[scored], splits.offsets, owners)


def _held_runs(starts: Ints, sizes: Ints, cuts: Ints, held_before: Ints) -> tuple[Ints, Ints]:
    """Restate segments as runs of held-out points. Each begins and ends at a cut, or at 0."""
    # Both counts rise together, so they stay in step when sorted apart.
    bounds, counts = np.sort(np.append(cuts, 0)), np.sort(np.append(held_before, 0))
    held_starts = counts[np.searchsorted(bounds, starts)]
    return held_starts, counts[np.searchsorted(bounds, starts + sizes)] - held_starts


def _sum_lasting(values: Floats, births: Ints, deaths: Ints, offsets: Ints, owners: Ints) -> Floats:
    """Sum for each entry the values whose span holds it, with no subtraction.

    A running total would keep the rounding error of a huge or infinite value after its span.
    Instead each span is cut into aligned blocks of 1, 2, 4, ... entries.
    """
    sequences, lengths = owners[births], lengths_of(offsets)
    low, high = births - offsets[sequences], deaths - offsets[sequences]
    places, totals = np.arange(len(owners)) - offsets[owners], np.zeros(len(owners))
    while len(values):
        blocks = offsets_of(lengths)
        for ends, block in ((low, low), (high, high - 1)):
            odd = np.flatnonzero(ends & 1)
            sums = np.bincount(blocks[sequences[odd]] + block[odd], values[odd], blocks[-1])
            totals += sums[blocks[owners] + places]
        low, high, places, lengths = (low + 1) >> 1, high >> 1, places >> 1, (lengths + 1) >> 1
        rest = low < high
        values, sequences, low, high = values[rest], sequences[rest], low[rest], high[rest]
    return totals
