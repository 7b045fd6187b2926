"""The compiled greedy search. It fits one whole sequence after another, on one thread."""

import math
from collections.abc import Callable

from binseg_gpu._backends.numba import layout
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, as_uint32
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import CEILING, MAX_SEGMENTS, MODELS, QUEUED, SEQUENCE
from binseg_gpu._backends.numba.loops import heap
from binseg_gpu._backends.numba.loops.arguments import extent, floats, integers
from binseg_gpu._backends.numba.loops.input_stats import (
    check_sequence,
    is_dense_like,
    prefetch_arrays,
)
from binseg_gpu._backends.numba.loops.selection import FIRST_CEILING, Models, make_selector
from binseg_gpu._backends.numba.loops.workspace import (
    Cut,
    Scans,
    Workspace,
    is_cancelled,
    points_of,
)
from binseg_gpu._job_status import CHECK_DEPTH, QUADRATIC, SPLITS, is_heading_quadratic
from binseg_gpu._search.splits import DROPPED_BITS

_is_heading_quadratic = compiled(is_heading_quadratic)
#: Threads share the count of splits, and would slow each other by adding to it every time.
_REPORTED_SPLITS = 256
#: The indices in the tuple of arrays, after those of `open_sequence`. `Splits` follow the heap.
_POINT_OFFSETS, _PENALTIES, _PROGRESS, _PATH_OFFSETS, _HEAP = range(6, 11)
_ENDS, _SIZES, _DEPTHS, _GAINS, _LOSSES, _PARAMETERS = range(11, 17)
#: These follow for unchecked sequences.
_MIN_DIFFERENCES, _DOMAIN, _FIRST_LISTED = range(17, 20)


@inlined
def _with_values(work: Workspace, values: Pointer) -> Workspace:
    return Workspace(values, *work[1:])


def greedy_main(scans: Scans, open_sequence: Callable[..., Workspace]) -> Callable[..., int]:
    """Make the main function for a family of losses. It returns 1 if the output is full.

    It stops before an unchecked sequence that may have a fault, or that it cannot read in place.
    """
    prepare, scan, describe = scans.prepare, scans.scan, scans.describe
    select = make_selector(scans)

    @inlined
    def sum_losses(
        work: Workspace, queue: heap.Heap, slot_losses: Pointer, path: Models, width: int
    ) -> None:
        """Fill in the loss of each model. A slot's loss is NaN if unknown, and 0 once split."""
        # List the unknown slots without a branch, in the memory where the losses will go.
        unknown, count, loss = as_uint32(path.losses), 0, 0.0
        for slot in range(2 * path.length):
            unknown[count], count = slot, count + math.isnan(slot_losses[heap.loss_index(slot)])
        for i in range(count):
            slot = int(unknown[i])
            start, parameters = heap.start_of(queue, slot), advance(path.parameters, slot * width)
            slot_losses[heap.loss_index(slot)] = describe(work, start, path.sizes[slot], parameters)
        for slot in range(0, 2 * path.length, 2):
            loss += slot_losses[heap.loss_index(slot)] + slot_losses[heap.loss_index(slot + 1)]
        # Add the gains back from the last model: subtracting them from the first would cancel.
        for entry in range(path.length - 1, -1, -1):
            path.losses[entry] = loss
            loss += path.gains[entry]

    @inlined
    def grow(work: Workspace, arrays: int, sequence: int, traits: int, floor_key: int) -> int:
        """Return the path's length, or 0 if the output is full. The progress is then saved."""
        first = integers(arrays, _PATH_OFFSETS)[sequence]
        capacity = extent(arrays, _ENDS, 0) - first
        width = extent(arrays, _PARAMETERS, 2) * work.channels
        progress, counters = integers(arrays, _PROGRESS), work.counters
        max_models = min(max(work.length // work.min_length, 1), progress[MAX_SEGMENTS])
        ends = advance(integers(arrays, _ENDS), first)
        sizes = advance(integers(arrays, _SIZES), 2 * first)
        depths = advance(integers(arrays, _DEPTHS), first)
        gains = advance(floats(arrays, _GAINS), first)
        losses = advance(floats(arrays, _LOSSES), first)
        parameters = advance(floats(arrays, _PARAMETERS), 2 * first * width)
        queue = heap.Heap(integers(arrays, _HEAP), sizes, ends, work.min_length)
        slot_losses = floats(arrays, _HEAP)
        penalty = advance(floats(arrays, _PENALTIES), sequence * extent(arrays, _PENALTIES, 1))

        # The ceiling is the path length at which the penalty is next applied, or 0 for never.
        models, queued, ceiling = progress[MODELS], progress[QUEUED], progress[CEILING]
        # The better of the two newest splits stays outside the heap. An id of 0 means none.
        pending = 0, 0
        while models < capacity:
            if models:
                if not pending[1]:
                    # The heap's last node can be taken out without sifting.
                    pending, queued = heap.read(queue, queued - 1), queued - 1
                priority, split_id = heap.push_pop(queue, queued, pending[0], pending[1])
                pending = 0, 0
                slot, left = heap.slot_and_left_size(split_id)
                start, size, depth = heap.start_of(queue, slot), sizes[slot], depths[slot >> 1] + 1
                gains[models], slot_losses[heap.loss_index(slot)] = heap.gain_of(priority), 0.0
                if models % _REPORTED_SPLITS == 0:
                    counters[SPLITS] += _REPORTED_SPLITS
                if depth % CHECK_DEPTH == 0 and _is_heading_quadratic(
                    work.length, size, depth, max_models - 1
                ):
                    counters[QUADRATIC] = 1
            else:
                if not traits & layout.IS_PREPARED:
                    prepare(work, 0, work.length)
                start, left, size, depth, gains[0] = 0, work.length, work.length, 0, 0.0
                is_penalised, queued = extent(arrays, _PENALTIES, 1) > 0, 0
                ceiling = int(penalty[FIRST_CEILING]) if is_penalised else 0
                for i in range(width):
                    parameters[width + i] = 0.0
            ends[models], depths[models] = start + left, depth
            sizes[2 * models], sizes[2 * models + 1] = left, size - left
            models += 1

            # Scan both children before queueing either, so the processor overlaps their work.
            cuts = Cut(0, 0.0, 0.0), Cut(0, 0.0, 0.0)
            for slot in range(2 * models - 2, 2 * models):
                size = sizes[slot]
                cut = Cut(0, 0.0, math.nan if size else 0.0)
                if models < max_models and size >= 2 * work.min_length:
                    cut = scan(work, start, size, advance(parameters, slot * width))
                elif size == 1 and work.fits_points:
                    # A lone point, as every leaf of a full path is, is its own mean or median.
                    for channel in range(width):
                        parameters[slot * width + channel] = points_of(work, channel, start)[0]
                    cut = Cut(0, 0.0, 0.0)
                cuts, start = (cuts[1], cut), start + size
            for side, cut in enumerate(cuts):
                slot = 2 * models - 2 + side
                slot_losses[heap.loss_index(slot)] = cut.loss
                split = heap.priority_of(cut.gain), heap.id_of(slot, cut.left_size)
                if cut.left_size and split[0] >> DROPPED_BITS > floor_key:
                    pending, split = (split, pending) if split[0] > pending[0] else (pending, split)
                    if split[1]:
                        heap.push(queue, queued, split[0], split[1])
                        queued += 1
            if is_cancelled(work):
                return int(models)
            is_last = models == max_models or not (queued or pending[1])
            if is_last or models == ceiling:
                path = Models(models, ends, sizes, gains, losses, parameters)
                sum_losses(work, queue, slot_losses, path, width)
                if not ceiling:
                    return int(models)
                chosen, ceiling = select(work, path, penalty, is_last)
                if not ceiling:
                    return int(chosen)
        if pending[1]:
            heap.push(queue, queued, pending[0], pending[1])
            queued += 1
        progress[MODELS], progress[QUEUED], progress[CEILING] = models, queued, ceiling
        return 0

    def run(opcode: int, arrays: int, traits: int, min_length: int, floor_key: int) -> int:
        starts = integers(arrays, _POINT_OFFSETS)
        work = open_sequence(arrays, traits, min_length, 0, extent(arrays, 0, 1))
        if opcode == layout.PREPARE:
            # In place of the offsets, this opcode gets one thread's range of points.
            prepare(work, starts[0], starts[1])
            return 0
        progress, offsets = integers(arrays, _PROGRESS), integers(arrays, _PATH_OFFSETS)
        count = extent(arrays, _POINT_OFFSETS, 0) - 1
        for sequence in range(progress[SEQUENCE], count):
            start, length = starts[sequence], starts[sequence + 1] - starts[sequence]
            work = open_sequence(arrays, traits, min_length, start, length)
            if traits & layout.IS_LISTED:
                item = _FIRST_LISTED + sequence
                prefetch_arrays(arrays, item, _FIRST_LISTED + count - 1)
                is_dense = is_dense_like(arrays, item, _FIRST_LISTED, 8)
                if not is_dense or extent(arrays, item, 0) != length:
                    break
                work = _with_values(work, floats(arrays, item))
            if traits & layout.IS_UNCHECKED:
                is_plain, difference = check_sequence(work.values, length, floats(arrays, _DOMAIN))
                if not is_plain:
                    break
                floats(arrays, _MIN_DIFFERENCES)[sequence] = difference
            models = grow(work, arrays, sequence, traits, floor_key)
            if is_cancelled(work):
                break
            if not models:
                progress[SEQUENCE] = sequence
                return 1
            offsets[sequence + 1], progress[MODELS] = offsets[sequence] + models, 0
        return 0

    return run
