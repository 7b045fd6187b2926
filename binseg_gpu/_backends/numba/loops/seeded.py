"""`_detection.search`, one whole sequence after another on one thread.

A model is the list of its segments' ends, in order, and is edited in place in the output array.
A function that changes the model gives its new number of segments.
"""

import math
from collections.abc import Callable

from binseg_gpu._backends.numba import layout
from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.simd import WIDTH, broadcast
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import NOTES
from binseg_gpu._backends.numba.loops.arguments import extent, floats, integers
from binseg_gpu._backends.numba.loops.heap import priority_of
from binseg_gpu._backends.numba.loops.intervals import intervals_main
from binseg_gpu._backends.numba.loops.memo import LEFT_SIZE, LOSS, Memo, entry_of
from binseg_gpu._backends.numba.loops.partition import Candidates, Target, partition_with
from binseg_gpu._backends.numba.loops.plain_squares import could_gain
from binseg_gpu._backends.numba.loops.workspace import (
    NO_CUT,
    Cut,
    Scans,
    Workspace,
    is_cancelled,
    points_of,
)
from binseg_gpu._detection import rules
from binseg_gpu._detection.rules import MAX_SHIFT, PenaltyParameters, ResidualSums
from binseg_gpu._search.splits import DROPPED_BITS, KEY_BITS

compiled(rules.chi2_threshold)
compiled(rules.penalty_factor)
compiled(rules.ar1_inflation)
initial_penalty = compiled(rules.initial_penalty)
residual_penalty = compiled(rules.residual_penalty)
nominal_penalty = compiled(rules.nominal_penalty)
has_improved = compiled(rules.has_improved)

#: The indices of the arrays that `search_seeded` passes, after those of `open_sequence`.
_BOUNDS, _PARAMS, _LISTS, _RINGS, _MEMO, _OFFSETS, _ENDS, _PENALTIES = range(6, 14)


@inlined
def _fitted_parameters(work: Workspace) -> Pointer:
    """Where `loss_of` and `best_cut` write the parameters of their interval."""
    return advance(work.notes, NOTES + 2 * work.channels)


@inlined
def _key_of(gain: float) -> int:
    return priority_of(max(gain, 0.0)) >> DROPPED_BITS


@inlined
def _list(arrays: int, number: int) -> Pointer:
    return advance(integers(arrays, _LISTS), number * extent(arrays, _LISTS, 1))


@inlined
def _candidates(arrays: int, memo: Memo, last: int) -> Candidates:
    rings = floats(arrays, _RINGS)
    return Candidates(_list(arrays, 0), _list(arrays, 1), _list(arrays, 2), rings, memo, last)


@inlined
def _copy(target: Pointer, source: Pointer, count: int) -> None:
    for number in range(count):
        target[number] = source[number]


@inlined
def _insert(positions: Pointer, last: int, position: int) -> int:
    """Insert into a sorted list, unless it is there, and give the new index of the last."""
    index = last
    while positions[index] > position:
        index -= 1
    if positions[index] == position:
        return last
    for later in range(last, index, -1):
        positions[later + 1] = positions[later]
    positions[index + 1] = position
    return last + 1


@inlined
def _squares_and_differences(
    values: Pointer, weights: Pointer | None, size: int, centre: float
) -> tuple[float, float]:
    squares = differences = broadcast(0.0)
    for i in range(0, size, WIDTH):
        current = simd.masked_load(values, i, size, centre)
        weight = simd.masked_load(weights, i, size, 0.0)
        squares = simd.fma((current - centre) * weight, current - centre, squares)
        difference = simd.masked_load(values, i + 1, size, current) - current
        if weights is None:
            differences = simd.fma(difference, difference, differences)
        else:
            following = simd.masked_load(weights, i + 1, size, 1.0)
            pair_weight = 2.0 * weight * (following / (weight + following))
            differences = simd.fma(difference * difference, pair_weight, differences)
    return simd.reduce_sum(squares), simd.reduce_sum(differences)


def seeded_main(scans: Scans, open_sequence: Callable[..., Workspace]) -> Callable[..., int]:
    """It also takes the opcodes of `intervals_main`, since `detect` needs a scanner too."""
    scan, describe, variance = scans.scan, scans.describe, scans.variance
    assert variance is not None, "only a family that fits levels has this search"
    intervals = compiled(intervals_main(scans, open_sequence))
    prepare, consumes_state = scans.reset or scans.prepare, scans.reset is not None
    is_squares, bound_gains = scans.is_squares, scans.bound_gains

    # Every step reads its intervals through these two, so after a Ctrl-C all run out quickly.
    @compiled
    def loss_of(work: Workspace, start: int, size: int) -> float:
        if is_cancelled(work):
            return 0.0
        if consumes_state:
            prepare(work, start, start + size)
        return describe(work, start, size, _fitted_parameters(work))

    @compiled
    def cut_of(work: Workspace, start: int, size: int) -> Cut:
        if size < 2 * work.min_length or is_cancelled(work):
            return NO_CUT
        if consumes_state:
            prepare(work, start, start + size)
        return scan(work, start, size, _fitted_parameters(work))

    @inlined
    def cached_loss(work: Workspace, memo: Memo, start: int, size: int) -> float:
        entry = entry_of(memo, start, size)
        if math.isnan(entry[LOSS]):
            entry[LOSS] = loss_of(work, start, size)
        return float(entry[LOSS])

    @compiled
    def best_cut(work: Workspace, memo: Memo, start: int, stop: int) -> int:
        """Its position, or ``start`` if there is none."""
        entry = entry_of(memo, start, stop - start)
        if math.isnan(entry[LEFT_SIZE]):
            cut = cut_of(work, start, stop - start)
            entry[LEFT_SIZE] = cut.left_size
            if math.isnan(entry[LOSS]):
                entry[LOSS] = cut.loss
        return start + int(entry[LEFT_SIZE])

    partition = partition_with(cached_loss, is_squares)

    @compiled
    def narrowest_over_threshold(
        work: Workspace, threshold: float, ends: Pointer, merged: Pointer
    ) -> int:
        count, ends[0], threshold_key = 1, work.length, _key_of(threshold)
        width = max(rules.MIN_SEED_WIDTH, rules.SEED_WIDTH_FACTOR * work.min_length)
        min_size = 2 * work.min_length
        while min_size <= work.length and not is_cancelled(work):
            for shift in range(0, width, width - (width >> 1)):
                # Merge this layer's new cuts with the old ends.
                taken = written = 0
                # Bounds on the gains of eight intervals, of which the current one has this lane.
                bounds, lane = broadcast(math.inf), WIDTH
                for start in range(min(shift, width >> 1), work.length - min_size + 1, width):
                    stop, lane = min(start + width, work.length), lane + 1
                    while ends[taken] <= start:
                        merged[written], taken, written = ends[taken], taken + 1, written + 1
                    if ends[taken] < stop:
                        continue
                    if lane >= WIDTH:
                        bounds, lane = bound_gains(work, start, width), 0
                    if simd.lane_at(bounds, lane) <= threshold:
                        continue
                    size = stop - start
                    if not is_squares(work) or could_gain(work, start, size, threshold):
                        cut = cut_of(work, start, size)
                        merged[written] = start + cut.left_size
                        written += _key_of(cut.gain) > threshold_key
                if written > taken:
                    _copy(advance(merged, written), advance(ends, taken), count - taken)
                    count += written - taken
                    _copy(ends, merged, count)
            width, min_size = 2 * width, width + 1
        return count

    @compiled
    def find_candidates(
        work: Workspace, memo: Memo, ends: Pointer, count: int, arrays: int
    ) -> Candidates:
        positions, segments_before = _list(arrays, 0), _list(arrays, 1)
        last = before = start = 0
        positions[0] = segments_before[0] = 0
        for number in range(count):
            stop = ends[number]
            inner = best_cut(work, memo, start, stop)
            if inner > start:
                last = _insert(positions, last, best_cut(work, memo, start, inner))
                last = _insert(positions, last, inner)
                last = _insert(positions, last, best_cut(work, memo, inner, stop))
            last = _insert(positions, last, stop)
            if number:
                last = _insert(positions, last, best_cut(work, memo, before, stop))
            before, start = start, stop
        passed = 0
        for index in range(1, last + 1):
            passed += ends[passed] < positions[index]
            segments_before[index] = passed + 1
        return _candidates(arrays, memo, last)

    @compiled
    def residual_sums(work: Workspace, ends: Pointer, count: int) -> ResidualSums:
        loss, squares, differences, start = 0.0, 0.0, 0.0, 0
        for number in range(count):
            size, weights = ends[number] - start, advance(work.weights, start)
            loss += loss_of(work, start, size)
            for channel in range(work.channels):
                parameters = advance(_fitted_parameters(work), channel)
                scale = variance(work, parameters)
                if scale > 0:
                    values = points_of(work, channel, start)
                    sums = _squares_and_differences(values, weights, size, parameters[0])
                    squares += sums[0] / scale
                    differences += sums[1] / scale
            start += size
        return ResidualSums(loss, squares, differences)

    @compiled
    def drop_weakest(work: Workspace, ends: Pointer, count: int, quota: int, keys: Pointer) -> int:
        """Of every second cut, drop the ``quota`` whose removal adds least to the loss."""
        pairs = count >> 1
        for pair in range(pairs):
            start, cut, stop = ends[2 * pair - 1] if pair else 0, ends[2 * pair], ends[2 * pair + 1]
            apart = loss_of(work, start, cut - start) + loss_of(work, cut, stop - cut)
            keys[pair] = _key_of(loss_of(work, start, stop - start) - apart)
        # Radix selection of the largest key that has at most `quota` keys below it.
        pivot = ties = 0
        for bit in range(KEY_BITS, -1, -1):
            below = 0
            for pair in range(pairs):
                below += keys[pair] < pivot + (1 << bit)
            if below <= quota:
                pivot, ties = pivot + (1 << bit), below
        ties, kept = quota - ties, 0
        for number in range(count):
            key = keys[number >> 1] if number & 1 == 0 and number < 2 * pairs else pivot + 1
            ties -= key == pivot
            ends[kept] = ends[number]
            kept += key > pivot or (key == pivot and ties < 0)
        return kept

    @compiled
    def halve(work: Workspace, ends: Pointer, count: int, halved: Pointer) -> int:
        written = start = 0
        for number in range(count):
            halved[written] = (start + ends[number]) >> 1
            written += ends[number] - start >= 2 * work.min_length
            halved[written] = start = ends[number]
            written += 1
        _copy(ends, halved, written)
        return written

    @inlined
    def search(
        work: Workspace, memo: Memo, arrays: int, params: PenaltyParameters, ends: Pointer
    ) -> tuple[int, float]:
        if not consumes_state:
            prepare(work, 0, work.length)
        count = narrowest_over_threshold(work, params.seed_threshold, ends, _list(arrays, 0))
        wanted = int(params.wanted_changes) + 1  # 0 where the penalty decides
        penalty, loss, rounds = initial_penalty(params, count - 1.0), math.inf, 0
        while not is_cancelled(work):
            if wanted and count - wanted > MAX_SHIFT:
                count = drop_weakest(work, ends, count, (count - wanted) >> 2, _list(arrays, 0))
            elif wanted - count > MAX_SHIFT:
                count = halve(work, ends, count, _list(arrays, 0))
            before, applied = count, 0.0 if wanted else penalty
            target = Target(wanted > 0, wanted - count)
            candidates = find_candidates(work, memo, ends, count, arrays)
            scale = nominal_penalty(params) if wanted else penalty
            count, total = partition(work, candidates, scale, target, ends)
            if not wanted and count > rules.REPARTITION_ABOVE:
                _copy(advance(candidates.positions, 1), ends, count)
                candidates = _candidates(arrays, memo, count)
                count, total = partition(work, candidates, applied, target, ends)
            if wanted in (0, before):
                rounds += 1
                if not has_improved(total, loss, before, applied) or rounds == rules.MAX_ROUNDS:
                    break
            elif count == before:
                # No segment can be cut again, so start anew from equal ones.
                for number in range(wanted):
                    ends[number] = (number + 1) * work.length // wanted
                count = wanted
            residuals = residual_sums(work, ends, count)
            proposed, loss = residual_penalty(params, count - 1.0, residuals), residuals.loss
            penalty = proposed if wanted or rounds <= rules.FREE_ROUNDS else max(penalty, proposed)
        return count, penalty

    def run(opcode: int, arrays: int, traits: int, min_length: int, unused: int) -> int:
        if opcode != layout.SEARCH:
            return intervals(opcode, arrays, traits, min_length, unused)
        bounds, offsets = integers(arrays, _BOUNDS), integers(arrays, _OFFSETS)
        for sequence in range(extent(arrays, _PARAMS, 0)):
            start, length = bounds[sequence], bounds[sequence + 1] - bounds[sequence]
            t = advance(floats(arrays, _PARAMS), sequence * extent(arrays, _PARAMS, 1))
            head = t[0], t[1], t[2], t[3], t[4], t[5], t[6]
            params = PenaltyParameters(*head, t[7], t[8], t[9], t[10], t[11], t[12], t[13])
            sequence_traits = traits | layout.FITS_POINTS * (params.uses_deviances > 0)
            work = open_sequence(arrays, sequence_traits, min_length, start, length)
            ends = advance(integers(arrays, _ENDS), offsets[sequence])
            memo = Memo(floats(arrays, _MEMO), start)
            count, floats(arrays, _PENALTIES)[sequence] = search(work, memo, arrays, params, ends)
            offsets[sequence + 1] = offsets[sequence] + count
            if is_cancelled(work):
                break
        return 0

    return run
