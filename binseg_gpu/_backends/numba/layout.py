"""What Python and the machine code agree on.

The code comes in *units*, each compiled and stored on its own. A unit is one C function of a
step, a tuple of arrays and three integers. It finds the arrays' memory in the objects themselves,
as a C extension would: asking Python for an address takes longer than fitting a short sequence.
"""

from typing import NamedTuple

from binseg_gpu._losses import Loss

SYMBOL = "binseg_gpu_unit"
#: Where a tuple's items begin, and where the fields of a NumPy array do.
TUPLE_ITEMS, ARRAY_FIELDS = tuple.__basicsize__, object.__basicsize__
#: An array's fields, in words. NumPy's own macros read them, so they cannot move.
CLASS, DATA, RANK, SHAPE, STRIDES, _BASE, DTYPE = range(-1, 6)

#: The unit that reads the input, and its steps.
INPUT = "input"
MEASURE, JOIN, STATS = range(3)
#: The unit that reads all points before and after the seeded search, and its steps.
PREPROCESSOR = "preprocessor"
MEASURE_STEPS, COUNT_STEPS, DROP_SPIKES, SUM_ABOUT = range(4)
#: The steps of the greedy loop, and those of the seeded one.
PREPARE, FIT, SCAN, DESCRIBE, SEARCH = range(5)
#: The traits of a kernel. Under the last, a lone point costs nothing and is its own parameter.
TAKES_COUNTS, HAS_SPREAD, FITS_POINTS = 1, 2, 4
#: Beside the traits: whether threads have prepared the points.
IS_PREPARED = 8
#: Where a fit that has run out of room goes on.
SEQUENCE, MODELS, QUEUED, CEILING = range(4)

#: The points that have one summary, and the numbers in it. A range that is prepared on its own
#: begins at a multiple of the first. The tree over the blocks has as many summaries again.
BLOCK, SUMMARY = 64, 4
#: A sequence of more values is not summed once: its sums would not stay in the cache.
MOST_SUMMED = 1 << 16
#: The row of scratch where the cumulative sums begin, two for each channel.
FIRST_SUMS = 4
#: What is noted of the sequence in hand, before two numbers for each channel, and then room for
#: one segment's parameters.
NOTES = 8
#: The words of the heap for each model.
HEAP_WORDS = 4
#: The seeded search keeps this many lists of places, and this many recent candidates' states.
LISTS, RING = 3, 16


class Family(NamedTuple):
    """Scans that share their code, which is the module of this name in `loops.scans`."""

    name: str
    state_per_value: float
    scratch_rows: int
    sums_once: bool


class Kernel(NamedTuple):
    """A family, and the traits that make it compute one formula."""

    family: Family
    traits: int


_MEANS = Family("means", 2 * SUMMARY / BLOCK, 6, sums_once=True)
_MEDIANS = Family("medians", 2, 9, sums_once=False)
#: By the names that losses know them under.
KERNELS = {
    "squares": Kernel(_MEANS, FITS_POINTS),
    "counts": Kernel(_MEANS, TAKES_COUNTS),
    "events": Kernel(
        Family("events", 2 * SUMMARY / BLOCK, 6, sums_once=True), TAKES_COUNTS | FITS_POINTS
    ),
    "scaled_squares": Kernel(Family("meanvar", 0, 7, sums_once=True), HAS_SPREAD),
    "deviations": Kernel(_MEDIANS, FITS_POINTS),
    "scaled_deviations": Kernel(_MEDIANS, HAS_SPREAD),
}


def kernel_of(loss: Loss) -> Kernel:
    return loss.find_kernel("numba", KERNELS)


def unit_of(loss: Loss, is_weighted: bool, loop: str = "greedy") -> str:
    """Name the unit in which a module of `loops` runs its loop around the scans of a loss."""
    return f"{loop}-{kernel_of(loss).family.name}" + "-weighted" * is_weighted


def units_of(loss: Loss, is_weighted: bool, search: str) -> tuple[str, ...]:
    """Name all that a call needs."""
    return unit_of(loss, is_weighted, search), INPUT, *[PREPROCESSOR] * (search == "seeded")


def row_length(points: int) -> int:
    """With room to begin on a cache line, and for the lanes that overshoot."""
    # An odd number of cache lines in a row keeps the rows from evicting each other.
    return 8 * ((points + 32) // 8 | 1)
