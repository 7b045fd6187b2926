"""The paper's loop, one whole sequence after another on one thread."""

import math
from collections.abc import Callable

from binseg_gpu._backends.numba import layout
from binseg_gpu._backends.numba.layout import CEILING, MODELS, QUEUED, SEQUENCE
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.heap import (
    Heap,
    exchange,
    gain_of,
    last_split,
    loss_place,
    name_of,
    push,
    score_of,
    slot_and_left_size,
    start_of,
)
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    as_indices,
    extent,
    floats,
    integers,
    read_shared,
)
from binseg_gpu._backends.numba.loops.selection import FIRST_CEILING, Models, judge_with
from binseg_gpu._backends.numba.loops.workspace import (
    Cut,
    Scans,
    Workspace,
    open_sequence,
    points_of,
    weights_reader,
)
from binseg_gpu._job_status import CANCELLED, CHECK_DEPTH, QUADRATIC, SPLITS, is_heading_quadratic
from binseg_gpu._search.splits import DROPPED_BITS

_is_heading_quadratic = kernel(is_heading_quadratic)
#: Threads share the count of splits, and would slow each other by adding to it every time.
_REPORTED_SPLITS = 256
#: The arrays of a fit, after those of `open_sequence`. Those of `Splits` come last.
_BOUNDS, _MOST, _PRICING, _COUNTERS, _PROGRESS, _OFFSETS, _HEAP = range(5, 12)
_ENDS, _SIZES, _DEPTHS, _GAINS, _LOSSES, _PARAMETERS = range(12, 18)


def greedy_unit(scans: Scans, is_weighted: bool) -> Callable[..., int]:
    """Put the loop around one family of losses. It gives 1 if it has stopped for lack of room."""
    prepare, scan, describe = scans.prepare, scans.scan, scans.describe
    weights_of, judge = weights_reader(is_weighted), judge_with(scans)

    @inlined
    def sum_losses(
        work: Workspace, heap: Heap, slot_losses: Pointer, path: Models, width: int
    ) -> None:
        # Listed first, where the losses will go: which slots are leaves could not be predicted.
        unknown, count, loss = as_indices(path.losses), 0, 0.0
        for slot in range(2 * path.length):
            unknown[count], count = slot, count + math.isnan(slot_losses[loss_place(slot)])
        for number in range(count):
            slot = int(unknown[number])
            start, parameters = start_of(heap, slot), advance(path.parameters, slot * width)
            slot_losses[loss_place(slot)] = describe(work, start, path.sizes[slot], parameters)
        for slot in range(0, 2 * path.length, 2):
            loss += slot_losses[loss_place(slot)] + slot_losses[loss_place(slot + 1)]
        # From the last model backwards: the first loss less the gains would cancel.
        for entry in range(path.length - 1, -1, -1):
            path.losses[entry] = loss
            loss += path.gains[entry]

    @inlined
    def grow(work: Workspace, arrays: int, sequence: int, traits: int, floor_key: int) -> int:
        """Give the length of the path, or 0 if it is unfinished. Its state is then saved."""
        first, most = integers(arrays, _OFFSETS)[sequence], integers(arrays, _MOST)[sequence]
        room = extent(arrays, _ENDS, 0) - first
        width = extent(arrays, _PARAMETERS, 2) * work.channels
        progress, counters = integers(arrays, _PROGRESS), integers(arrays, _COUNTERS)
        ends = advance(integers(arrays, _ENDS), first)
        sizes = advance(integers(arrays, _SIZES), 2 * first)
        depths = advance(integers(arrays, _DEPTHS), first)
        gains = advance(floats(arrays, _GAINS), first)
        losses = advance(floats(arrays, _LOSSES), first)
        parameters = advance(floats(arrays, _PARAMETERS), 2 * first * width)
        heap = Heap(integers(arrays, _HEAP), sizes, ends, work.min_length)
        slot_losses = floats(arrays, _HEAP)
        terms = advance(floats(arrays, _PRICING), sequence * extent(arrays, _PRICING, 1))

        models, queued, ceiling = progress[MODELS], progress[QUEUED], progress[CEILING]
        # The better of the two newest splits is held outside the heap. No split has the name 0.
        held = 0, 0
        while models < room:
            if models:
                if not held[1]:
                    held, queued = last_split(heap, queued), queued - 1
                (score, name), held = exchange(heap, queued, held[0], held[1]), (0, 0)
                slot, left = slot_and_left_size(name)
                start, size, depth = start_of(heap, slot), sizes[slot], depths[slot >> 1] + 1
                gains[models], slot_losses[loss_place(slot)] = gain_of(score), 0.0
                if models % _REPORTED_SPLITS == 0:
                    counters[SPLITS] += _REPORTED_SPLITS
                if depth % CHECK_DEPTH == 0 and _is_heading_quadratic(
                    work.length, size, depth, most - 1
                ):
                    counters[QUADRATIC] = 1
            else:
                if not traits & layout.IS_PREPARED:
                    prepare(work, 0, work.length)
                start, left, size, depth, gains[0] = 0, work.length, work.length, 0, 0.0
                is_penalised, queued = extent(arrays, _PRICING, 1) > 0, 0
                ceiling = int(terms[FIRST_CEILING]) if is_penalised else 0
                for place in range(width):
                    parameters[width + place] = 0.0
            ends[models], depths[models] = start + left, depth
            sizes[2 * models], sizes[2 * models + 1] = left, size - left
            models += 1

            # Both are scanned before either is queued, so that their work can overlap.
            cuts = Cut(0, 0.0, 0.0), Cut(0, 0.0, 0.0)
            for slot in range(2 * models - 2, 2 * models):
                size = sizes[slot]
                cut = Cut(0, 0.0, math.nan if size else 0.0)
                if models < most and size >= 2 * work.min_length:
                    cut = scan(work, start, size, advance(parameters, slot * width))
                elif size == 1 and work.fits_points:
                    # Every leaf of a full path is such a point, and its own mean or median.
                    for channel in range(width):
                        parameters[slot * width + channel] = points_of(work, channel, start)[0]
                    cut = Cut(0, 0.0, 0.0)
                cuts, start = (cuts[1], cut), start + size
            for side, cut in enumerate(cuts):
                slot = 2 * models - 2 + side
                slot_losses[loss_place(slot)] = cut.loss
                split = score_of(cut.gain), name_of(slot, cut.left_size)
                if cut.left_size and split[0] >> DROPPED_BITS > floor_key:
                    held, split = (split, held) if split[0] > held[0] else (held, split)
                    if split[1]:
                        push(heap, queued, split[0], split[1])
                        queued += 1
            if read_shared(counters, CANCELLED):
                return int(models)
            is_last = models == most or not (queued or held[1])
            if is_last or models == ceiling:
                path = Models(models, ends, sizes, gains, losses, parameters)
                sum_losses(work, heap, slot_losses, path, width)
                if not ceiling:
                    return int(models)
                chosen, ceiling = judge(work, path, terms, is_last)
                if not ceiling:
                    return int(chosen)
        if held[1]:
            push(heap, queued, held[0], held[1])
            queued += 1
        progress[MODELS], progress[QUEUED], progress[CEILING] = models, queued, ceiling
        return 0

    def run(step: int, arrays: int, traits: int, min_length: int, floor_key: int) -> int:
        weights, bounds = weights_of(arrays), integers(arrays, _BOUNDS)
        work = open_sequence(arrays, weights, traits, min_length, 0, extent(arrays, 0, 1))
        if step == layout.PREPARE:
            prepare(work, bounds[0], bounds[1])
            return 0
        progress, offsets = integers(arrays, _PROGRESS), integers(arrays, _OFFSETS)
        for sequence in range(progress[SEQUENCE], extent(arrays, _MOST, 0)):
            start, length = bounds[sequence], bounds[sequence + 1] - bounds[sequence]
            work = open_sequence(arrays, weights, traits, min_length, start, length)
            models = grow(work, arrays, sequence, traits, floor_key)
            if read_shared(integers(arrays, _COUNTERS), CANCELLED):
                break
            if not models:
                progress[SEQUENCE] = sequence
                return 1
            offsets[sequence + 1], progress[MODELS] = offsets[sequence] + models, 0
        return 0

    return run
