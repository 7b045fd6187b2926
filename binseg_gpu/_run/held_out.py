"""Where the points outside the fit belong, and what the held-out ones cost in each model."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._engine.splits import Splits
from binseg_gpu._input.points import Points
from binseg_gpu._runs import lengths_of, offsets_of, run_numbers
from binseg_gpu._typing import Floats, Ints


def find_borders(points: Points, fitted_index: Ints, fitted_offsets: Ints) -> Ints:
    """Give the input index at which each fitted point's share begins, and then the end.

    Any other point joins the nearer fitted neighbour, the earlier on a tie.
    """
    total = int(points.offsets[-1])
    is_other = np.ones(total, dtype=np.bool_)
    is_other[fitted_index] = False
    others = np.flatnonzero(is_other)
    following = others - np.arange(len(others))
    sequences = np.searchsorted(points.offsets, others, "right") - 1
    has_before = following > fitted_offsets[sequences]
    has_after = following < fitted_offsets[sequences + 1]
    trio = [fitted_index[following - 1], others, fitted_index.take(following, mode="clip")]
    if points.positions is not None:
        trio = [_subtractable(points.positions[index]) for index in trio]
    before, own, after = trio
    joins_after = has_after & (~has_before | (after - own < own - before))
    claimed = np.bincount(following[joins_after], minlength=len(fitted_index))
    return np.append(fitted_index - claimed, total)


def validation_losses(
    splits: Splits, cuts: Ints, held_before: Ints, score: Callable[[Ints, Ints, Floats], Floats]
) -> Floats:
    """Give each model's loss on the held-out points.

    ``cuts`` counts the fitted points of the whole chunk before each entry's cut, and
    ``held_before`` the held-out points before each fitted point's share.
    """
    sizes = splits.sizes.reshape(-1)
    starts = np.stack([cuts - splits.sizes[:, 0], cuts], axis=1).reshape(-1)
    held_starts = held_before[starts]
    held_sizes = held_before[starts + sizes] - held_starts
    scored = np.flatnonzero(held_sizes)
    if not len(scored):
        return np.zeros(len(cuts))
    parameters = splits.parameters.reshape(-1, *splits.parameters.shape[2:])[scored]
    losses = score(held_starts[scored], held_sizes[scored], parameters)

    # A segment lasts from the entry that makes it to the one that splits it.
    owners = run_numbers(lengths_of(splits.offsets))
    deaths = np.repeat(splits.offsets[owners + 1], 2)
    names = starts * len(held_before) + sizes
    order, splitters = np.argsort(names), np.flatnonzero(splits.depths)
    parents = names[2 * splitters] + splits.sizes[splitters, 1]
    deaths[order[np.searchsorted(names[order], parents)]] = splitters
    return _sum_lasting(losses, scored >> 1, deaths[scored], splits.offsets, owners)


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


def _subtractable(positions: NDArray[Any]) -> NDArray[Any]:
    """Positions in a dtype where a later one less an earlier one cannot overflow."""
    if positions.dtype.kind == "f":
        return np.asarray(positions.astype(np.promote_types(positions.dtype, np.float64)) / 2)
    if positions.dtype.kind == "M" and np.datetime_data(positions.dtype)[0] in ("Y", "M"):
        positions = positions.astype("datetime64[D]")
    return positions.astype(np.int64).view(np.uint64)
