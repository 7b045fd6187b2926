"""The paper's loop, one whole sequence after another on one thread."""

from collections.abc import Callable
from functools import cache
from typing import Any

from binseg_gpu._backends.numba.compiler import entry_point, kernel
from binseg_gpu._backends.numba.heap import Heap, pop, push, start_of
from binseg_gpu._backends.numba.primitives import advance, bits_of, pointer, read_shared
from binseg_gpu._backends.numba.work import Kernels, open_sequence
from binseg_gpu._engine.ties import DROPPED_BITS
from binseg_gpu._engine.watch import CANCELLED, CHECK_DEPTH, QUADRATIC, SPLITS, is_heading_quadratic

_is_heading_quadratic = kernel(is_heading_quadratic)
_HALF_UNIT = 1 << (DROPPED_BITS - 1)
#: In place of a left size, for a segment that has been split.
_SPLIT = -1
#: Threads share the count of splits, and would slow each other by adding to it every time.
_REPORTED_SPLITS = 256


@cache
def greedy_loop(kernels: Kernels) -> Callable[..., None]:
    """Compile the loop around one family of losses."""
    prepare, scan, describe = kernels.prepare, kernels.scan, kernels.describe

    def fit_sequences(
        inputs: Any,
        bounds: Any,
        most_models: Any,
        floor_key: int,
        signals: Any,
        room: Any,
        out: Any,
    ) -> None:
        """Fill ``out``, the arrays of `Splits`, which have space for ``most_models``."""
        state, scratch, heap_rows, slot_gains = room
        width = out[6].shape[2] * out[6].shape[3]
        offsets, flags, waiting = pointer(out[0]), pointer(signals), pointer(slot_gains)
        for sequence in range(len(most_models)):
            start, first = pointer(bounds)[sequence], offsets[sequence]
            length, most = pointer(bounds)[sequence + 1] - start, pointer(most_models)[sequence]
            work = open_sequence(inputs, start, length, state, scratch)
            prepare(work, 0, length)
            ends, sizes = advance(pointer(out[1]), first), advance(pointer(out[2]), 2 * first)
            depths, gains = advance(pointer(out[3]), first), advance(pointer(out[4]), first)
            losses = advance(pointer(out[5]), first)
            parameters = advance(pointer(out[6]), 2 * first * width)
            keys, row = pointer(heap_rows), heap_rows.shape[1]
            lefts = advance(keys, 2 * row)
            heap = Heap(keys, advance(keys, row), lefts, sizes, ends, work.min_length)

            ends[0], sizes[0], sizes[1], depths[0], gains[0] = length, length, 0, 0, 0.0
            models, count = 1, 0
            while True:
                for slot in range(2 * models - 2, 2 * models):
                    lefts[slot] = 0
                    if models < most and sizes[slot] >= 2 * work.min_length:
                        own = advance(parameters, slot * width)
                        left, gain = scan(work, start_of(heap, slot), sizes[slot], own)
                        key = (bits_of(gain) + _HALF_UNIT) >> DROPPED_BITS
                        if left and key > floor_key:
                            lefts[slot], waiting[slot] = left, gain
                            push(heap, count, key, slot)
                            count += 1
                if read_shared(flags, CANCELLED):
                    return
                if models == most or not count:
                    break
                slot = pop(heap, count)
                left, size, depth = lefts[slot], sizes[slot], depths[slot >> 1] + 1
                ends[models], depths[models] = start_of(heap, slot) + left, depth
                sizes[2 * models], sizes[2 * models + 1] = left, size - left
                gains[models], lefts[slot] = waiting[slot], _SPLIT
                models, count = models + 1, count - 1
                if models % _REPORTED_SPLITS == 0:
                    flags[SPLITS] += _REPORTED_SPLITS
                if depth % CHECK_DEPTH == 0 and _is_heading_quadratic(
                    length, size, depth, most - 1
                ):
                    flags[QUADRATIC] = 1

            loss = 0.0
            for slot in range(2 * models):
                if lefts[slot] != _SPLIT and sizes[slot]:
                    own = advance(parameters, slot * width)
                    loss += describe(work, start_of(heap, slot), sizes[slot], own)
            # From the last model backwards: the first loss less the gains would cancel.
            for entry in range(models - 1, -1, -1):
                losses[entry] = loss
                loss += gains[entry]
            offsets[sequence + 1] = first + models

    return entry_point(fit_sequences, kernels.name)
