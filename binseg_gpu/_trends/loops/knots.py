"""The moves of the seeded search, as in `_detection.search`, for lines and for drift.

A knot has a *place* among the points, a *number* in its list, and an *index* in `Work.knots`.
"""

import math

from binseg_gpu._detection.rules import MAX_SHIFT, MIN_SEED_WIDTH, SEED_WIDTH_FACTOR
from binseg_gpu._job_status import CANCELLED
from binseg_gpu._trends.loops import drift, lines
from binseg_gpu._trends.loops.lines import NO_MESSAGE, from_left, from_right
from binseg_gpu._trends.loops.work import JUMP, Cut, Knots, Penalties, Work

#: The lists in `Work.knots`: the best model so far, the candidate knots, and the model on trial.
MODEL, CANDIDATES, TRIAL = range(3)
#: The row of `Work.scratch` that no scan uses. `reach_count` ranks its moves there.
_PRIORITY_ROW = 4


def best_cut(work: Work, knots: Knots, start: int, stop: int, penalties: Penalties) -> Cut:
    """The best knot in ``start:stop``, taking both ends as jumps. ``knots`` gives the sequence."""
    if stop - start < 2 * work.min_length or work.counters[CANCELLED]:
        return Cut(start, True, -math.inf)
    if work.is_drift:
        return drift.best_cut(work, work.knots[knots.first], start, stop, penalties)
    return lines.best_cut(work, start, stop, NO_MESSAGE, NO_MESSAGE, penalties)


def best_cut_between(work: Work, knots: Knots, left: int, right: int, penalties: Penalties) -> Cut:
    """The best knot to replace all between the numbers ``left`` and ``right``, after `loss_of`."""
    start, stop = work.knots[knots.first + left], work.knots[knots.first + right]
    if work.is_drift or stop - start < 2 * work.min_length or work.counters[CANCELLED]:
        return best_cut(work, knots, start, stop, penalties)
    return lines.best_cut(work, start, stop, from_left(left), from_right(right), penalties)


def loss_of(work: Work, knots: Knots) -> float:
    """For lines this also renews `Work.messages`. Under drift, it is 0 with no jump."""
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
    left = drift.segment_gain(work, origin, start, knot)
    right = drift.segment_gain(work, origin, knot, stop)
    return max(left + right - drift.segment_gain(work, origin, start, stop), 0.0)


def penalty_of(work: Work, knots: Knots, penalties: Penalties) -> float:
    total = 0.0
    for index in range(knots.first + 1, knots.last):
        total += penalties.jump if work.is_jump[index] else penalties.kink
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
    """In each seeded interval with no knot, narrowest first, add a jump that gains enough."""
    origin, end = work.knots[model.first], work.knots[model.last]
    width = max(MIN_SEED_WIDTH, SEED_WIDTH_FACTOR * work.min_length)
    jumps_only = Penalties(math.inf, 0.0)
    mark(work, model)
    while True:
        for shift in (0, width // 2):
            for start in range(origin + shift, max(end - width // 2, origin + 1), width):
                stop, marks = min(start + width, end), 0
                for place in range(start + 1, stop):
                    marks += work.marks[place]
                if not marks:
                    cut = best_cut(work, model, start, stop, jumps_only)
                    if cut.gain > threshold:
                        work.marks[cut.place] = 1
        if width >= end - origin:
            return collect(work, model, MODEL)
        width *= 2


def candidates(work: Work, model: Knots, penalties: Penalties) -> Knots:
    """The knots, the best cuts of each segment and its parts, and the best in place of two knots.

    Call `loss_of` first.
    """
    mark(work, model)
    count = model.last - model.first
    for number in range(count):
        start, stop = work.knots[model.first + number], work.knots[model.first + number + 1]
        middle = best_cut(work, model, start, stop, penalties).place
        work.marks[middle] = 1
        if middle > start:
            work.marks[best_cut(work, model, start, middle, penalties).place] = 1
            work.marks[best_cut(work, model, middle, stop, penalties).place] = 1
        if number + 3 <= count:
            work.marks[best_cut_between(work, model, number, number + 3, penalties).place] = 1
    return collect(work, model, CANDIDATES)


def partition(work: Work, places: Knots, penalties: Penalties) -> Knots:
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
            drift.extend_partition(work, places, number, penalties)
        else:
            lines.extend_partition(work, places, number, penalties)
    # Filled from the end, a list that is also `places` loses no knot before that is read.
    first = last = TRIAL * work.capacity + count
    number, is_jump = count, 1
    while True:
        work.knots[first], work.is_jump[first] = work.knots[places.first + number], is_jump
        if not number:
            return copy(work, Knots(first, last), TRIAL)
        number, is_jump, first = work.links[number] // 2, work.links[number] % 2, first - 1


def slide(work: Work, knots: Knots, penalties: Penalties) -> bool:
    """Move each knot in turn to its best place and kind. Tell whether any changed."""
    has_changed = False
    if knots.last - knots.first > 1:
        loss_of(work, knots)
    for number in range(1, knots.last - knots.first):
        index = knots.first + number
        cut = best_cut_between(work, knots, number - 1, number + 1, penalties)
        if cut.gain > -math.inf:
            has_changed |= cut.place != work.knots[index] or cut.is_jump != work.is_jump[index]
            work.knots[index], work.is_jump[index] = cut.place, int(cut.is_jump)
        if not work.is_drift:
            lines.pass_on(work, knots, number)
    return has_changed


def refine(work: Work, places: Knots, initial: Penalties, penalties: Penalties) -> Knots:
    """Partition at the ``initial`` penalties, then alternate sliding and partitioning."""
    trial = partition(work, places, initial)
    for _ in range(2):
        has_slid, count = slide(work, trial, penalties), trial.last
        trial = partition(work, trial, penalties)
        if not has_slid and trial.last == count:
            return trial
    slide(work, trial, penalties)
    return trial


def reach_count(work: Work, model: Knots, changes: int, penalties: Penalties) -> Knots:
    """Drop or add knots until there are ``changes``: many at a time, the last few one by one."""
    while model.last - model.first - 1 != changes and not work.counters[CANCELLED]:
        excess = model.last - model.first - 1 - changes
        loss_of(work, model)
        if excess > 0:
            model = drop_weakest(work, model, penalties, (excess - 1) // MAX_SHIFT + 1)
        else:
            model = add_best(work, model, penalties, (-excess - 1) // MAX_SHIFT + 1)
        if model.last - model.first - 1 - changes == excess:
            model = space_evenly(work, model, changes + 1)
        if abs(excess) <= MAX_SHIFT:
            slide(work, model, penalties)
    slide(work, model, penalties)
    return model


def top_k_threshold(work: Work, count: int, k: int) -> float:
    """Bisect for a value that ``k`` of the first ``count`` priorities reach, or all finite ones."""
    row, low, high = _PRIORITY_ROW * work.capacity, math.inf, -math.inf
    for number in range(count):
        priority = work.scratch[row + number]
        if priority > -math.inf:
            low, high = min(low, priority), max(high, priority)
    for _ in range(64 * (k > 1 and low < high)):
        middle, reached = low / 2 + high / 2, 0
        for number in range(count):
            reached += work.scratch[row + number] >= middle
        low, high = (middle, high) if reached >= k else (low, middle)
    return low if k > 1 or low > high else high


def append(work: Work, knots: Knots, place: int, is_jump: int) -> Knots:
    work.knots[knots.last + 1], work.is_jump[knots.last + 1] = place, is_jump
    return Knots(knots.first, knots.last + 1)


def drop_weakest(work: Work, model: Knots, penalties: Penalties, quota: int) -> Knots:
    """Drop up to ``quota`` knots, but no two neighbours: each may be weak only beside the other."""
    count, row = model.last - model.first, _PRIORITY_ROW * work.capacity
    work.scratch[row] = work.scratch[row + count] = -math.inf
    for number in range(1, count):
        penalty = penalties.jump if work.is_jump[model.first + number] else penalties.kink
        work.scratch[row + number] = penalty - removal_loss(work, model, number)
    threshold = top_k_threshold(work, count, quota)
    kept, drops = Knots(model.first, model.first), False
    for number in range(1, count + 1):
        drops = quota > 0 and not drops and work.scratch[row + number] >= threshold
        if drops:
            quota -= 1
        else:
            index = model.first + number
            kept = append(work, kept, work.knots[index], work.is_jump[index])
    return kept


def add_best(work: Work, model: Knots, penalties: Penalties, quota: int) -> Knots:
    """Add the best cut of up to ``quota`` segments, those that gain most."""
    count, row = model.last - model.first, _PRIORITY_ROW * work.capacity
    for number in range(count):
        cut = best_cut_between(work, model, number, number + 1, penalties)
        work.scratch[row + number], work.links[number] = cut.gain, 2 * cut.place + cut.is_jump
    threshold = top_k_threshold(work, count, quota)
    grown = copy(work, Knots(model.first, model.first), TRIAL)
    for number in range(count):
        if quota > 0 and work.scratch[row + number] >= threshold:
            grown = append(work, grown, work.links[number] // 2, work.links[number] % 2)
            quota -= 1
        index = model.first + number + 1
        grown = append(work, grown, work.knots[index], work.is_jump[index])
    return copy(work, grown, MODEL)


def space_evenly(work: Work, model: Knots, segments: int) -> Knots:
    start, length = work.knots[model.first], work.knots[model.last] - work.knots[model.first]
    for number in range(segments + 1):
        work.knots[model.first + number] = start + number * length // segments
        work.is_jump[model.first + number] = 1
    return Knots(model.first, model.first + segments)
