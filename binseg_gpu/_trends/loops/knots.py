"""The moves of the seeded search, as in `_detection.search`, for lines and for drift."""

import math

from binseg_gpu._detection.rules import MAX_SHIFT, MIN_SEED_WIDTH, SEED_WIDTH_FACTOR
from binseg_gpu._job_status import CANCELLED
from binseg_gpu._trends.loops import drift, lines
from binseg_gpu._trends.loops.lines import NO_MESSAGE, from_left, from_right
from binseg_gpu._trends.loops.work import JUMP, Cut, Knots, Prices, Work

#: The lists in `Work.knots`.
MODEL, PLACES, TRIAL = range(3)
#: The row of `Work.scratch` that no scan uses. It has the merit of each move towards a count.
_MERITS = 4


def best_cut(work: Work, knots: Knots, start: int, stop: int, prices: Prices) -> Cut:
    """Of an interval with jumps at both ends, in the sequence of ``knots``."""
    if stop - start < 2 * work.min_length or work.counters[CANCELLED]:
        return Cut(start, True, -math.inf)
    if work.is_drift:
        return drift.best_cut(work, work.knots[knots.first], start, stop, prices)
    return lines.best_cut(work, start, stop, NO_MESSAGE, NO_MESSAGE, prices)


def best_cut_between(work: Work, knots: Knots, left: int, right: int, prices: Prices) -> Cut:
    """The best knot in place of all between those of these numbers, after `loss_of`."""
    start, stop = work.knots[knots.first + left], work.knots[knots.first + right]
    if work.is_drift or stop - start < 2 * work.min_length or work.counters[CANCELLED]:
        return best_cut(work, knots, start, stop, prices)
    return lines.best_cut(work, start, stop, from_left(left), from_right(right), prices)


def loss_of(work: Work, knots: Knots) -> float:
    """Under drift, the loss is counted from that of the model with no jump."""
    if not work.is_drift:
        return lines.pass_messages(work, knots)
    loss, origin = 0.0, work.knots[knots.first]
    for index in range(knots.first, knots.last):
        loss -= drift.segment_gain(work, origin, work.knots[index], work.knots[index + 1])
    return loss


def removal_loss(work: Work, knots: Knots, number: int) -> float:
    """What the loss would rise by without the knot of this number, after `loss_of`."""
    if not work.is_drift:
        return lines.removal_loss(work, number)
    origin, index = work.knots[knots.first], knots.first + number
    start, knot, stop = work.knots[index - 1], work.knots[index], work.knots[index + 1]
    both = drift.segment_gain(work, origin, start, knot) + drift.segment_gain(
        work, origin, knot, stop
    )
    return max(both - drift.segment_gain(work, origin, start, stop), 0.0)


def price_of(work: Work, knots: Knots, prices: Prices) -> float:
    total = 0.0
    for index in range(knots.first + 1, knots.last):
        total += prices.jump if work.is_jump[index] else prices.kink
    return total


def unsplit(work: Work, start: int, stop: int) -> Knots:
    work.knots[0], work.knots[1], work.is_jump[0], work.is_jump[1] = start, stop, 1, 1
    return Knots(0, 1)


def read_marks(work: Work, start: int, stop: int) -> Knots:
    """The model that was given in `Work.marks`."""
    model = Knots(unsplit(work, start, stop).first, 0)
    for place in range(start + 1, stop):
        if work.marks[place]:
            model = append(work, model, place, int(work.marks[place] == JUMP))
    return append(work, model, stop, 1)


def copy(work: Work, knots: Knots, target: int) -> Knots:
    first = target * work.capacity
    for number in range(knots.last - knots.first + 1):
        work.knots[first + number] = work.knots[knots.first + number]
        work.is_jump[first + number] = work.is_jump[knots.first + number]
    return Knots(first, first + knots.last - knots.first)


def mark(work: Work, knots: Knots) -> None:
    for index in range(knots.first, knots.last + 1):
        work.marks[work.knots[index]] = 1


def collect(work: Work, knots: Knots, target: int) -> Knots:
    """Move the marked places in the sequence of ``knots`` to a list, as jumps."""
    first = index = target * work.capacity
    for place in range(work.knots[knots.first], work.knots[knots.last] + 1):
        if work.marks[place]:
            work.knots[index], work.is_jump[index], work.marks[place] = place, 1, 0
            index += 1
    return Knots(first, index - 1)


def seed(work: Work, model: Knots, threshold: float) -> Knots:
    """Add the best jump of each seeded interval with no knot, narrowest first, if it gains more."""
    origin, end = work.knots[model.first], work.knots[model.last]
    width, prices = max(MIN_SEED_WIDTH, SEED_WIDTH_FACTOR * work.min_length), Prices(math.inf, 0.0)
    mark(work, model)
    while True:
        for shift in (0, width // 2):
            for start in range(origin + shift, max(end - width // 2, origin + 1), width):
                stop, marks = min(start + width, end), 0
                for place in range(start + 1, stop):
                    marks += work.marks[place]
                if not marks:
                    cut = best_cut(work, model, start, stop, prices)
                    if cut.gain > threshold:
                        work.marks[cut.place] = 1
        if width >= end - origin:
            return collect(work, model, MODEL)
        width *= 2


def candidates(work: Work, model: Knots, prices: Prices) -> Knots:
    """The knots, the best cuts of each segment and its parts, and the best in place of two knots.

    Call `loss_of` first.
    """
    mark(work, model)
    count = model.last - model.first
    for number in range(count):
        start, stop = work.knots[model.first + number], work.knots[model.first + number + 1]
        middle = best_cut(work, model, start, stop, prices).place
        work.marks[middle] = 1
        if middle > start:
            work.marks[best_cut(work, model, start, middle, prices).place] = 1
            work.marks[best_cut(work, model, middle, stop, prices).place] = 1
        if number + 3 <= count:
            work.marks[best_cut_between(work, model, number, number + 3, prices).place] = 1
    return collect(work, model, PLACES)


def partition(work: Work, places: Knots, prices: Prices) -> Knots:
    """Choose a trial model among the places, by optimal partitioning with a limited look-back."""
    count = places.last - places.first
    if work.is_drift:
        drift.link_cells(work, places)
    else:
        lines.fit_cells(work, places)
    work.scratch[0] = 0.0
    for number in range(1, count + 1):
        # A link is twice the number of the knot before, plus 1 if that is a jump.
        work.scratch[number], work.links[number] = math.inf, 1
        if work.is_drift:
            drift.extend_partition(work, places, number, prices)
        else:
            lines.extend_partition(work, places, number, prices)
    # Filled from the end, a list that is also `places` loses no knot before that is read.
    first = last = TRIAL * work.capacity + count
    number, is_jump = count, 1
    while True:
        work.knots[first], work.is_jump[first] = work.knots[places.first + number], is_jump
        if not number:
            return copy(work, Knots(first, last), TRIAL)
        number, is_jump, first = work.links[number] // 2, work.links[number] % 2, first - 1


def slide(work: Work, knots: Knots, prices: Prices) -> bool:
    """Move each knot in turn to its best place and kind. Tell whether any changed."""
    has_changed = False
    if knots.last - knots.first > 1:
        loss_of(work, knots)
    for number in range(1, knots.last - knots.first):
        index, cut = (
            knots.first + number,
            best_cut_between(work, knots, number - 1, number + 1, prices),
        )
        if cut.gain > -math.inf:
            has_changed |= cut.place != work.knots[index] or cut.is_jump != work.is_jump[index]
            work.knots[index], work.is_jump[index] = cut.place, int(cut.is_jump)
        if not work.is_drift:
            lines.pass_on(work, knots, number)
    return has_changed


def settle(work: Work, places: Knots, entry: Prices, prices: Prices) -> Knots:
    """Choose among the places at the ``entry`` prices, then slide and choose again in turn."""
    trial = partition(work, places, entry)
    for _ in range(2):
        has_slid, count = slide(work, trial, prices), trial.last
        trial = partition(work, trial, prices)
        if not has_slid and trial.last == count:
            return trial
    slide(work, trial, prices)
    return trial


def reach_count(work: Work, model: Knots, changes: int, prices: Prices) -> Knots:
    """Drop the weakest knots or add the best: many at a time, and the last few one by one."""
    while model.last - model.first - 1 != changes and not work.counters[CANCELLED]:
        excess = model.last - model.first - 1 - changes
        loss_of(work, model)
        if excess > 0:
            model = drop_weakest(work, model, prices, (excess - 1) // MAX_SHIFT + 1)
        else:
            model = add_best(work, model, prices, (-excess - 1) // MAX_SHIFT + 1)
        if model.last - model.first - 1 - changes == excess:
            model = space_evenly(work, model, changes + 1)
        if abs(excess) <= MAX_SHIFT:
            slide(work, model, prices)
    slide(work, model, prices)
    return model


def among_best(work: Work, count: int, wanted: int) -> float:
    """Bisect for a bound that ``wanted`` of the merits reach, or all that are finite."""
    merits, low, high = _MERITS * work.capacity, math.inf, -math.inf
    for number in range(count):
        if work.scratch[merits + number] > -math.inf:
            low, high = (
                min(low, work.scratch[merits + number]),
                max(high, work.scratch[merits + number]),
            )
    for _ in range(64 * (wanted > 1 and low < high)):
        middle, reached = low / 2 + high / 2, 0
        for number in range(count):
            reached += work.scratch[merits + number] >= middle
        low, high = (middle, high) if reached >= wanted else (low, middle)
    return low if wanted > 1 or low > high else high


def append(work: Work, knots: Knots, place: int, is_jump: int) -> Knots:
    work.knots[knots.last + 1], work.is_jump[knots.last + 1] = place, is_jump
    return Knots(knots.first, knots.last + 1)


def drop_weakest(work: Work, model: Knots, prices: Prices, most: int) -> Knots:
    """Of two adjacent knots only one goes, since each is weak only while the other stays."""
    count, merits = model.last - model.first, _MERITS * work.capacity
    work.scratch[merits] = work.scratch[merits + count] = -math.inf
    for number in range(1, count):
        price = prices.jump if work.is_jump[model.first + number] else prices.kink
        work.scratch[merits + number] = price - removal_loss(work, model, number)
    bound, kept, goes = among_best(work, count, most), Knots(model.first, model.first), False
    for number in range(1, count + 1):
        goes = most > 0 and not goes and work.scratch[merits + number] >= bound
        if goes:
            most -= 1
        else:
            index = model.first + number
            kept = append(work, kept, work.knots[index], work.is_jump[index])
    return kept


def add_best(work: Work, model: Knots, prices: Prices, most: int) -> Knots:
    count, merits = model.last - model.first, _MERITS * work.capacity
    for number in range(count):
        cut = best_cut_between(work, model, number, number + 1, prices)
        work.scratch[merits + number], work.links[number] = cut.gain, 2 * cut.place + cut.is_jump
    bound, grown = among_best(work, count, most), copy(work, Knots(model.first, model.first), TRIAL)
    for number in range(count):
        if most > 0 and work.scratch[merits + number] >= bound:
            grown, most = (
                append(work, grown, work.links[number] // 2, work.links[number] % 2),
                most - 1,
            )
        index = model.first + number + 1
        grown = append(work, grown, work.knots[index], work.is_jump[index])
    return copy(work, grown, MODEL)


def space_evenly(work: Work, model: Knots, segments: int) -> Knots:
    start, length = work.knots[model.first], work.knots[model.last] - work.knots[model.first]
    for number in range(segments + 1):
        work.knots[model.first + number] = start + number * length // segments
        work.is_jump[model.first + number] = 1
    return Knots(model.first, model.first + segments)
