"""The median of unweighted values, without sorting them all."""

from binseg_gpu._backends.numba.compiler.primitives import Pointer, as_uint32
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.scans import sorting
from binseg_gpu._backends.numba.loops.scans.sorting import SortedPoints
from binseg_gpu._backends.numba.loops.sums import range_of
from binseg_gpu._backends.numba.loops.workspace import Workspace, is_cancelled, row

#: This few values are faster to sort.
_FEW = 16
#: So are those left after reading this many times the segment, which takes a run of bad pivots.
_MAX_PASSES = 6


@inlined
def _pivot(values: Pointer, count: int) -> float:
    """The median of the values at the quartiles."""
    a, b, c = values[count >> 2], values[count >> 1], values[3 * count >> 2]
    return float(max(min(a, b), min(max(a, b), c)))


@compiled
def middle_values(work: Workspace, values: Pointer, size: int) -> tuple[float, float]:
    """The lower and the upper median, by Hoare's selection. It uses four rows of scratch."""
    lower, upper, count, budget = (size - 1) >> 1, size >> 1, size, _MAX_PASSES * size
    kept, spare = row(work, 2), row(work, 3)
    while count > _FEW and budget > 0 and not is_cancelled(work):
        pivot, below, above = _pivot(values, count), 0, 0
        for i in range(count):
            # Written to both sides, since a branch here could not be predicted.
            kept[below] = spare[above] = value = values[i]
            below, above = below + (value < pivot), above + (value > pivot)
        first_above, budget = count - above, budget - count
        if upper < below:
            count = below
        elif lower >= first_above:
            lower, upper, count = lower - first_above, upper - first_above, above
            kept, spare = spare, kept
        else:
            low = range_of(kept, below)[1] if lower < below else pivot
            return low, range_of(spare, above)[0] if upper >= first_above else pivot
        values = kept
    for i in range(count):
        kept[i] = values[i]
    unused_indices = as_uint32(spare)
    sorting.sort(work, SortedPoints(kept, unused_indices), count, sorting.spare_rows(work, 0))
    return kept[lower], kept[upper]
