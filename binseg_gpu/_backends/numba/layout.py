"""The constants that Python and the compiled code must agree on.

A *compiled module* is an object file with one C function, which takes an opcode, a tuple of arrays
and three integers. It reads the arrays' addresses from the Python objects, as a C extension would:
asking Python for an address takes longer than fitting a short sequence.
"""

from typing import NamedTuple

from binseg_gpu._losses import Loss

SYMBOL = "binseg_gpu_main"
#: The byte offsets of a tuple's items, and of a NumPy array's fields.
TUPLE_ITEMS, ARRAY_FIELDS = tuple.__basicsize__, object.__basicsize__
#: The word index of each field. NumPy's C macros read them, so they cannot move.
CLASS, DATA, RANK, SHAPE, STRIDES, _BASE, DTYPE = range(-1, 6)

#: The module that reads the input, and its opcodes.
INPUT = "input"
MEASURE, JOIN, STATS = range(3)
#: The opcodes of the module for the passes of `detect` before and after its search.
MEASURE_DIFFERENCES, COUNT_TIES, WINSORISE, CENTRED_SUMS, SHAPE_SUMS = range(5)
#: The module with `_trends.loops`.
TRENDS = "trends"
#: The opcodes of a greedy module (the first two), and of a seeded one. A family that fits no levels
#: has one *general* module for both searches, which takes all but the last.
PREPARE, FIT, SCAN, DESCRIBE, SEARCH = range(5)
#: Traits: bit flags that select a loss within its family. With FITS_POINTS, a segment of one point
#: has no loss, and that point is its parameter.
TAKES_COUNTS, HAS_SPREAD, FITS_POINTS, TAKES_EVENTS = 1, 2, 4, 8
#: One more flag: `Scans.prepare` has already run on the sequence, in several threads.
IS_PREPARED = 16
#: With these the greedy loop checks each sequence itself, and finds it in an array of its own.
IS_UNCHECKED, IS_LISTED = 32, 64
#: The items of the progress array, from which a fit resumes once its output has been enlarged.
#: The caller sets the last.
SEQUENCE, MODELS, QUEUED, CEILING, MAX_SEGMENTS = range(5)

#: The points in a block, and the floats in its summary; see `loops.scans.summaries`. Blocks are
#: longer than on NumPy, since scoring one costs less here.
BLOCK, SUMMARY = 64, 4
#: The most values for which cumulative sums are kept between scans. More would not stay in cache.
MAX_SUMMED = 1 << 16
#: The scratch row at which those sums begin. Each channel has two rows.
FIRST_SUMS = 4
#: `Workspace.notes` has this many floats, then two for each channel, then one segment's parameters.
NOTES = 9
#: Its first items. Each HAS_ flag says that a table is up to date, and only the last stays set from
#: one sequence to the next. `loops.scans.screening` explains the credit.
CREDIT, HAS_SUMS, HAS_BLOCKS, HAS_TREE = range(4)
MIN_WEIGHT, TOTAL_WEIGHT, LOW_ERROR, HAS_RECIPROCALS = range(4, 8)
#: The caller sets this one: how many strides longer scratch row 0 is than the other rows.
EXTRA_STRIDES = 8
#: Where blocks are skipped, a long segment fills row 0, and its table of edges takes 9 floats for
#: each block. The other rows may then be this many times shorter than the longest sequence.
ROW_SHORTENING = 6
#: The 64-bit words of the heap array for each model.
HEAP_WORDS = 4
#: The seeded search keeps this many lists of positions, and the states of this many recent cuts.
LISTS, RING = 3, 16
#: The entries of `loops.memo`, a power of two, and the floats in each.
MEMO_ENTRIES, MEMO_FIELDS = 1024, 4


class Family(NamedTuple):
    """Losses that share their scans, which are in the module of this name in `loops.scans`."""

    name: str
    state_per_value: float  # floats of `Workspace.state`
    scratch_rows: int
    keeps_sums: bool  # whether cumulative sums are kept between scans
    skips_blocks: bool = False
    #: Whether they are `LevelLoss`es. Only those have the look-ahead and the fused seeded search.
    fits_levels: bool = True


class Kernel(NamedTuple):
    """A family, and the traits that make it compute one loss."""

    family: Family
    traits: int


_MEANS = Family("means", 2 * SUMMARY / BLOCK, 6, keeps_sums=True, skips_blocks=True)
_MEDIANS = Family("medians", 2, 9, keeps_sums=False)
#: By the name in each loss's ``tuning.numba``.
KERNELS = {
    "squares": Kernel(_MEANS, FITS_POINTS),
    "counts": Kernel(_MEANS, TAKES_COUNTS),
    "count_deviances": Kernel(_MEANS, TAKES_COUNTS | FITS_POINTS),
    "events": Kernel(_MEANS._replace(name="events"), TAKES_COUNTS | TAKES_EVENTS | FITS_POINTS),
    "scaled_squares": Kernel(Family("meanvar", 0, 7, keeps_sums=True), HAS_SPREAD),
    "deviations": Kernel(_MEDIANS, FITS_POINTS),
    "scaled_deviations": Kernel(_MEDIANS, HAS_SPREAD),
    "lines": Kernel(Family("lines", 0, 4, keeps_sums=False, fits_levels=False), 0),
}


def kernel_of(loss: Loss) -> Kernel:
    return loss.tuning.find_kernel("numba", KERNELS)


def module_name(loss: Loss, is_weighted: bool, search: str) -> str:
    """The compiled module that runs a search with the scans of a loss."""
    family = kernel_of(loss).family
    kind = search if family.fits_levels else "general"
    return f"{kind}-{family.name}" + "-weighted" * is_weighted


def preprocessor_name(is_weighted: bool) -> str:
    return "preprocessor" + "-weighted" * is_weighted


def modules_needed(loss: Loss, is_weighted: bool, search: str) -> tuple[str, ...]:
    """The names of all the compiled modules that a call uses."""
    preprocesses = search == "seeded" and kernel_of(loss).family.fits_levels
    return (
        module_name(loss, is_weighted, search),
        INPUT,
        *[preprocessor_name(is_weighted)] * preprocesses,
    )


def row_length(points: int) -> int:
    """The length of a scratch row, padded for alignment and for vectors that pass its end."""
    # An odd number of cache lines in a row keeps the rows from evicting each other.
    return 8 * ((points + 32) // 8 | 1)
