"""`_detection.search`, one whole sequence after another on one thread.

A model is the ends of its segments, in order. It is kept where the result will be.
"""

import math
from collections.abc import Callable

from binseg_gpu._backends.numba import layout
from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    atomic_load,
    extent,
    floats,
    integers,
)
from binseg_gpu._backends.numba.compiler.simd import WIDTH, broadcast
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import NOTES
from binseg_gpu._backends.numba.loops.heap import priority_of
from binseg_gpu._backends.numba.loops.intervals import intervals_main
from binseg_gpu._backends.numba.loops.partition import Knots, partition_with
from binseg_gpu._backends.numba.loops.plain_squares import could_gain
from binseg_gpu._backends.numba.loops.workspace import (
    Cut,
    Scans,
    Workspace,
    open_sequence,
    points_of,
    weights_reader,
)
from binseg_gpu._detection import rules
from binseg_gpu._detection.rules import SLACK, Scatter, Terms, first_price, has_fallen, next_price
from binseg_gpu._job_status import CANCELLED
from binseg_gpu._search.splits import DROPPED_BITS, KEY_BITS

for _rule in (
    rules.with_degrees,
    rules.charge,
    rules.inflation,
    first_price,
    has_fallen,
    next_price,
):
    compiled(_rule)

#: The arrays of a search, after those of `open_sequence`.
_COUNTERS, _BOUNDS, _TERMS, _LISTS, _RINGS, _OFFSETS, _ENDS, _PRICES = range(5, 13)


@inlined
def _parameters(work: Workspace) -> Pointer:
    """Those of the last interval that was read."""
    return advance(work.notes, NOTES + 2 * work.channels)


@inlined
def _key_of(gain: float) -> int:
    return priority_of(max(gain, 0.0)) >> DROPPED_BITS


@inlined
def _list(arrays: int, number: int) -> Pointer:
    return advance(integers(arrays, _LISTS), number * extent(arrays, _LISTS, 1))


@inlined
def _copy(target: Pointer, source: Pointer, count: int) -> None:
    for number in range(count):
        target[number] = source[number]


@inlined
def _insert(places: Pointer, last: int, place: int) -> int:
    """Put a place among those in order, near their end, unless it is there. Give the new last."""
    at = last
    while places[at] > place:
        at -= 1
    if places[at] == place:
        return last
    for later in range(last, at, -1):
        places[later + 1] = places[later]
    places[at + 1] = place
    return last + 1


@inlined
def _squares_and_steps(
    values: Pointer, weights: Pointer | None, size: int, centre: float
) -> tuple[float, float]:
    squares = steps = broadcast(0.0)
    for i in range(0, size, WIDTH):
        own, weight = (
            simd.masked_load(values, i, size, centre),
            simd.masked_load(weights, i, size, 0.0),
        )
        squares = simd.fma((own - centre) * weight, own - centre, squares)
        step = simd.masked_load(values, i + 1, size, own) - own
        if weights is None:
            steps = simd.fma(step, step, steps)
        else:
            following = simd.masked_load(weights, i + 1, size, 1.0)
            pair = 2.0 * weight * (following / (weight + following))
            steps = simd.fma(step * step, pair, steps)
    return simd.reduce_sum(squares), simd.reduce_sum(steps)


def seeded_main(scans: Scans, is_weighted: bool) -> Callable[..., int]:
    """The unit also takes the steps of `intervals_main`, which a search needs before and after."""
    prepare, scan, describe, variance = scans.prepare, scans.scan, scans.describe, scans.variance
    weights_of, intervals = (
        weights_reader(is_weighted),
        compiled(intervals_main(scans, is_weighted)),
    )
    is_plain_squares, consumes_state = scans.is_plain_squares, scans.consumes_state

    @compiled
    def loss_of(work: Workspace, start: int, size: int) -> float:
        if consumes_state:
            prepare(work, start, start + size)
        return describe(work, start, size, _parameters(work))

    @compiled
    def best_cut(work: Workspace, start: int, stop: int) -> tuple[int, float]:
        cut = Cut(0, 0.0, 0.0)
        if stop - start >= 2 * work.min_length:
            if consumes_state:
                prepare(work, start, stop)
            cut = scan(work, start, stop - start, _parameters(work))
        return start + cut.left_size, cut.gain

    partition = partition_with(loss_of, is_plain_squares)

    @compiled
    def seed(work: Workspace, threshold: float, ends: Pointer, merged: Pointer) -> int:
        count, ends[0], least_key = 1, work.length, _key_of(threshold)
        width, least = (
            max(rules.LEAST_SEED, rules.SEED_LENGTHS * work.min_length),
            2 * work.min_length,
        )
        while least <= work.length:
            for shift in range(0, width, width - (width >> 1)):
                taken = written = 0
                for start in range(min(shift, width >> 1), work.length - least + 1, width):
                    stop = min(start + width, work.length)
                    while ends[taken] <= start:
                        merged[written], taken, written = ends[taken], taken + 1, written + 1
                    if ends[taken] < stop:
                        continue
                    if not is_plain_squares(work) or could_gain(
                        work, start, stop - start, threshold
                    ):
                        merged[written], gain = best_cut(work, start, stop)
                        written += _key_of(gain) > least_key
                if written > taken:
                    _copy(advance(merged, written), advance(ends, taken), count - taken)
                    count += written - taken
                    _copy(ends, merged, count)
            width, least = 2 * width, width + 1
        return count

    @compiled
    def find_knots(work: Workspace, ends: Pointer, count: int, arrays: int) -> Knots:
        places, begun, last, before, start = _list(arrays, 0), _list(arrays, 1), 0, 0, 0
        places[0] = begun[0] = 0
        for number in range(count):
            stop = ends[number]
            inner = best_cut(work, start, stop)[0]
            if inner > start:
                last = _insert(places, last, best_cut(work, start, inner)[0])
                last = _insert(places, last, inner)
                last = _insert(places, last, best_cut(work, inner, stop)[0])
            last = _insert(places, last, stop)
            if number:
                last = _insert(places, last, best_cut(work, before, stop)[0])
            before, start = start, stop
        passed = 0
        for knot in range(1, last + 1):
            passed += ends[passed] < places[knot]
            begun[knot] = passed + 1
        return Knots(places, begun, _list(arrays, 2), last)

    @compiled
    def scatter_of(work: Workspace, ends: Pointer, count: int) -> Scatter:
        loss, squares, steps, start = 0.0, 0.0, 0.0, 0
        for number in range(count):
            size, weights = ends[number] - start, advance(work.weights, start)
            loss += loss_of(work, start, size)
            for channel in range(work.channels):
                parameters = advance(_parameters(work), channel)
                own = variance(work, parameters)
                if own > 0:
                    values = points_of(work, channel, start)
                    sums = _squares_and_steps(values, weights, size, parameters[0])
                    squares, steps = squares + sums[0] / own, steps + sums[1] / own
            start += size
        return Scatter(loss, squares, steps)

    @compiled
    def drop_weakest(work: Workspace, ends: Pointer, count: int, quota: int, keys: Pointer) -> int:
        pairs = count >> 1
        for pair in range(pairs):
            start, cut, stop = ends[2 * pair - 1] if pair else 0, ends[2 * pair], ends[2 * pair + 1]
            apart = loss_of(work, start, cut - start) + loss_of(work, cut, stop - cut)
            keys[pair] = _key_of(loss_of(work, start, stop - start) - apart)
        # The greatest key that no more than the quota are below, a bit at a time.
        border = ties = 0
        for bit in range(KEY_BITS, -1, -1):
            below = 0
            for pair in range(pairs):
                below += keys[pair] < border + (1 << bit)
            if below <= quota:
                border, ties = border + (1 << bit), below
        ties, kept = quota - ties, 0
        for number in range(count):
            key = keys[number >> 1] if number & 1 == 0 and number < 2 * pairs else border + 1
            ties -= key == border
            ends[kept] = ends[number]
            kept += key > border or (key == border and ties < 0)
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
    def search(work: Workspace, arrays: int, terms: Terms, ends: Pointer) -> tuple[int, float]:
        if not consumes_state:
            prepare(work, 0, work.length)
        count, wanted = seed(work, terms.threshold, ends, _list(arrays, 0)), int(terms.changes) + 1
        price, loss, rounds = first_price(terms, count - 1.0), math.inf, 0
        while not atomic_load(integers(arrays, _COUNTERS), CANCELLED):
            if wanted and count - wanted > SLACK:
                count = drop_weakest(work, ends, count, (count - wanted) >> 2, _list(arrays, 0))
            elif wanted - count > SLACK:
                count = halve(work, ends, count, _list(arrays, 0))
            before, paid = count, 0.0 if wanted else price
            knots, rings = find_knots(work, ends, count, arrays), floats(arrays, _RINGS)
            count, total = partition(work, knots, rings, paid, wanted > 0, wanted - count, ends)
            if not wanted and count > rules.LEAST_COARSE:
                knots = Knots(knots.places, knots.begun, knots.spans, count)
                _copy(advance(knots.places, 1), ends, count)
                count, total = partition(work, knots, rings, paid, False, 0, ends)
            if wanted in (0, before):
                rounds += 1
                if not has_fallen(total, loss, before, paid) or rounds == rules.MOST_ROUNDS:
                    break
            elif count == before:
                for number in range(wanted):
                    ends[number] = (number + 1) * work.length // wanted
                count = wanted
            scatter = scatter_of(work, ends, count)
            proposed, loss = next_price(terms, count - 1.0, scatter), scatter.loss
            price = proposed if wanted or rounds <= rules.FREE_ROUNDS else max(price, proposed)
        return count, price

    def run(step: int, arrays: int, traits: int, min_length: int, unused: int) -> int:
        if step != layout.SEARCH:
            return intervals(step, arrays, traits, min_length, unused)
        bounds, offsets = integers(arrays, _BOUNDS), integers(arrays, _OFFSETS)
        for sequence in range(extent(arrays, _TERMS, 0)):
            start, length = bounds[sequence], bounds[sequence + 1] - bounds[sequence]
            work = open_sequence(arrays, weights_of(arrays), traits, min_length, start, length)
            t = advance(floats(arrays, _TERMS), sequence * extent(arrays, _TERMS, 1))
            terms = Terms(
                t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7], t[8], t[9], t[10], t[11], t[12]
            )
            ends = advance(integers(arrays, _ENDS), offsets[sequence])
            count, floats(arrays, _PRICES)[sequence] = search(work, arrays, terms, ends)
            offsets[sequence + 1] = offsets[sequence] + count
            if atomic_load(integers(arrays, _COUNTERS), CANCELLED):
                break
        return 0

    return run
