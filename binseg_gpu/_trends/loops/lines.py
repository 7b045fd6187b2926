"""Least squares lines that meet at kinks.

All that the points on one side of a kink say about the other side is a value at the corner, with a
weight: a *message*. It enters the next segment's fit as one more point. At a jump its weight is 0.
"""

import math
from typing import NamedTuple

from binseg_gpu._detection.rules import MAX_SPAN
from binseg_gpu._trends.loops.work import LINE_FLOATS, TINY, Cut, Knots, Penalties, Work

#: Messages have numbered slots. This one stays empty.
NO_MESSAGE = 0
#: In a scan, times with a spread below this share of their squares are equal but for rounding.
_EQUAL_TIMES = 2.0**-40
#: A jump must beat a kink by this share of what both explain, or rounding would decide.
_SCAN_ROUNDING = 2.0**-44


class Line(NamedTuple):
    """The fit to some points of one channel."""

    weight: float
    time: float  # the mean
    spread: float  # the weighted squares of the times about it
    mean: float
    slope: float
    loss: float


def merge(a: Line, b: Line) -> Line:
    """The fit to both sets of points. Its loss is a sum of squares, so no slope costs digits."""
    weight = a.weight + b.weight
    share = a.weight / weight
    between, run, rise = share * b.weight, b.time - a.time, b.mean - a.mean
    spread = a.spread + b.spread + between * run * run
    slope = (a.spread * a.slope + b.spread * b.slope + between * run * rise) / (spread + TINY)
    bend_a, bend_b, miss = a.slope - slope, b.slope - slope, rise - slope * run
    added = a.spread * bend_a * bend_a + b.spread * bend_b * bend_b + between * miss * miss
    loss = a.loss + b.loss + added
    return Line(weight, b.time - share * run, spread, b.mean - share * rise, slope, loss)


def message_at(line: Line, time: float) -> Line:
    run = time - line.time
    weight = 1 / (1 / line.weight + run * run / (line.spread + TINY))
    return Line(weight, time, 0.0, line.mean + line.slope * run, 0.0, 0.0)


def from_left(number: int) -> int:
    """The slot of the message that the knot of this number passes to its right."""
    return 2 * number + 1


def from_right(number: int) -> int:
    return 2 * number + 2


def read_message(work: Work, slot: int, channel: int) -> Line:
    at, messages = 3 * (slot * work.channels + channel), work.messages
    return Line(messages[at], messages[at + 1], 0.0, messages[at + 2], 0.0, 0.0)


def send(work: Work, line: Line, knot: int, is_jump: bool, slot: int, channel: int) -> None:
    at, messages = 3 * (slot * work.channels + channel), work.messages
    message = Line(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    if not is_jump:
        message = message_at(line, work.times[knot - 1])
    messages[at], messages[at + 1], messages[at + 2] = message.weight, message.time, message.mean


def read_cell(work: Work, number: int, channel: int) -> Line:
    at, c = LINE_FLOATS * (number * work.channels + channel), work.cells
    return Line(c[at], c[at + 1], c[at + 2], c[at + 3], c[at + 4], c[at + 5])


def write_cell(work: Work, number: int, channel: int, line: Line) -> None:
    at, c = LINE_FLOATS * (number * work.channels + channel), work.cells
    c[at], c[at + 1], c[at + 2], c[at + 3], c[at + 4], c[at + 5] = line


def chord_slope(work: Work, start: int, stop: int, row: int) -> float:
    run = work.times[stop - 1] - work.times[start]
    return (work.values[row + stop - 1] - work.values[row + start]) / run if run > 0 else 0.0


def fit_line(work: Work, start: int, stop: int, channel: int) -> Line:
    """Sums are taken about the chord from the first point to the last, which keeps their digits."""
    row = channel * work.points
    origin, height = work.times[start], work.values[row + start]
    chord = chord_slope(work, start, stop, row)
    weight = t = tt = y = ty = yy = 0.0
    for point in range(start, stop):
        w, run = work.weights[point], work.times[point] - origin
        rise = work.values[row + point] - height - chord * run
        weight, t, y = weight + w, t + w * run, y + w * rise
        tt, ty, yy = tt + w * run * run, ty + w * run * rise, yy + w * rise * rise
    time, mean = t / weight, y / weight
    spread = max(tt - time * t, _EQUAL_TIMES * tt)
    slope = (ty - time * y) / (spread + TINY)
    loss = max(yy - mean * y - slope * spread * slope, 0.0)
    return Line(weight, origin + time, spread, height + chord * time + mean, chord + slope, loss)


def fit_cells(work: Work, knots: Knots) -> None:
    for index in range(knots.first, knots.last):
        for channel in range(work.channels):
            line = fit_line(work, work.knots[index], work.knots[index + 1], channel)
            write_cell(work, index - knots.first, channel, line)


def pass_messages(work: Work, knots: Knots) -> float:
    """Fit the segments, pass messages both ways across them, and give the model's loss."""
    fit_cells(work, knots)
    count, loss = knots.last - knots.first, 0.0
    for channel in range(work.channels):
        line = read_cell(work, 0, channel)
        for number in range(count):
            index = knots.first + number
            knot, is_jump, slot = work.knots[index], work.is_jump[index] > 0, from_left(number)
            send(work, line, knot, is_jump, slot, channel)
            line = merge(read_message(work, slot, channel), read_cell(work, number, channel))
            loss += line.loss
        for number in range(count, 0, -1):
            index = knots.first + number
            knot, is_jump, slot = work.knots[index], work.is_jump[index] > 0, from_right(number)
            send(work, line, knot, is_jump, slot, channel)
            line = merge(read_message(work, slot, channel), read_cell(work, number - 1, channel))
    return loss


def between_messages(work: Work, line: Line, left: int, right: int, channel: int) -> Line:
    """``line`` spans the knots of these numbers."""
    line = merge(read_message(work, from_left(left), channel), line)
    return merge(read_message(work, from_right(right), channel), line)


def draw(work: Work, knots: Knots) -> None:
    """Write `Work.fitted`, after `pass_messages`."""
    for number in range(knots.last - knots.first):
        start, stop = work.knots[knots.first + number], work.knots[knots.first + number + 1]
        for channel in range(work.channels):
            cell, row = read_cell(work, number, channel), channel * work.points
            line = between_messages(work, cell, number, number + 1, channel)
            for point in range(start, stop):
                work.fitted[row + point] = line.mean + line.slope * (work.times[point] - line.time)


def removal_loss(work: Work, number: int) -> float:
    """What the loss would rise by without the knot of this number, after `pass_messages`."""
    rise = 0.0
    for channel in range(work.channels):
        before, after = read_cell(work, number - 1, channel), read_cell(work, number, channel)
        rise += between_messages(work, merge(before, after), number - 1, number + 1, channel).loss
        rise -= merge(read_message(work, from_left(number - 1), channel), before).loss
        rise -= between_messages(work, after, number, number + 1, channel).loss
    return max(rise, 0.0)


def explain(
    weight: float, t: float, tt: float, y: float, ty: float, corner: float
) -> tuple[float, float, float]:
    """From sums: the squares that a line explains, its value at ``corner``, and that's variance."""
    per_weight = 1 / weight
    time, mean = t * per_weight, y * per_weight
    per_spread = 1 / (max(tt - time * t, _EQUAL_TIMES * tt) + TINY)
    product, run = ty - time * y, corner - time
    slope = product * per_spread
    return mean * y + slope * product, mean + slope * run, per_weight + run * run * per_spread


def best_cut(work: Work, start: int, stop: int, left: int, right: int, penalties: Penalties) -> Cut:
    """Scan an interval between the messages in the slots ``left`` and ``right``."""
    first, last, times, scratch = (
        start + work.min_length,
        stop - work.min_length,
        work.times,
        work.scratch,
    )
    # These rows are indexed by a place. The first two add up over the channels.
    jumps = -start
    kinks = jumps + work.capacity
    corners = kinks + work.capacity
    variances = corners + work.capacity
    for place in range(first, last + 1):
        scratch[jumps + place] = scratch[kinks + place] = 0.0
    uncut = 0.0
    for channel in range(work.channels):
        row = channel * work.points
        chord = chord_slope(work, start, stop, row)
        # Each side counts its times and values from its own end of the chord.
        message, origin = read_message(work, right, channel), times[stop - 1]
        height = work.values[row + stop - 1]
        weight, t, tt, ty = message.weight, 0.0, 0.0, 0.0
        y = weight * (message.mean - height)
        for point in range(stop - 1, start - 1, -1):
            w, run = work.weights[point], times[point] - origin
            rise = work.values[row + point] - height - chord * run
            weight, t, y = weight + w, t + w * run, y + w * rise
            tt, ty = tt + w * run * run, ty + w * run * rise
            if first <= point <= last:
                squares, value, variance = explain(weight, t, tt, y, ty, times[point - 1] - origin)
                scratch[jumps + point] += squares
                scratch[corners + point], scratch[variances + point] = value, variance
        # With the other message too, the sums are those of the interval as one segment.
        message = read_message(work, left, channel)
        w, run = message.weight, message.time - origin
        rise = message.mean - height - chord * run
        weight, t, y = weight + w, t + w * run, y + w * rise
        uncut += explain(weight, t, tt + w * run * run, y, ty + w * run * rise, 0.0)[0]

        # The chord of equal times is level, and so need not pass through the first point.
        height, origin = height + chord * (times[start] - origin), times[start]
        run = message.time - origin
        weight, t, tt, y, ty = w, w * run, w * run * run, w * rise, w * run * rise
        for point in range(start, last):
            w, run, place = work.weights[point], times[point] - origin, point + 1
            rise = work.values[row + point] - height - chord * run
            weight, t, y = weight + w, t + w * run, y + w * rise
            tt, ty = tt + w * run * run, ty + w * run * rise
            if place >= first:
                squares, value, variance = explain(weight, t, tt, y, ty, run)
                gap = value - scratch[corners + place]
                scratch[jumps + place] += squares
                scratch[kinks + place] += gap * gap / (variance + scratch[variances + place])
    best, best_place, is_jump = -math.inf, start, True
    for place in range(first, last + 1):
        # A kink explains less than a jump does, by what it costs to close the gap.
        for_kink = penalties.kink + scratch[kinks + place]
        for_jump = penalties.jump + _SCAN_ROUNDING * scratch[jumps + place]
        net = scratch[jumps + place] - min(for_kink, for_jump)
        if net > best:
            best, best_place, is_jump = net, place, for_jump < for_kink
    return Cut(best_place, is_jump, best - uncut)


def pass_on(work: Work, knots: Knots, number: int) -> None:
    """Renew the message from the left at this knot, once it or the one before has moved."""
    index = knots.first + number
    start, knot, is_jump = work.knots[index - 1], work.knots[index], work.is_jump[index] > 0
    for channel in range(work.channels):
        line = read_message(work, from_left(number - 1), channel)
        if not is_jump:
            line = merge(line, fit_line(work, start, knot, channel))
        send(work, line, knot, is_jump, from_left(number), channel)


def extend_partition(work: Work, places: Knots, number: int, penalties: Penalties) -> None:
    """Find the best last segment up to this place, after `fit_cells`.

    A place keeps only the message of its best model, so the result need not be the optimum.
    """
    costs, stop = work.scratch, work.knots[places.first + number]
    # The cell at the last index has no points of its own, so it holds the span as that grows.
    span, is_whole = places.last - places.first, number == places.last - places.first
    for earlier in range(number - 1, max(number - MAX_SPAN, 0) - 1, -1):
        jump = kink = 0.0
        for channel in range(work.channels):
            line = read_cell(work, earlier, channel)
            if earlier < number - 1:
                line = merge(line, read_cell(work, span, channel))
            write_cell(work, span, channel, line)
            jump += line.loss
            kink += merge(read_message(work, from_left(earlier), channel), line).loss
        if stop - work.knots[places.first + earlier] < work.min_length and not (
            is_whole and earlier == 0
        ):
            continue
        jump, kink = jump + penalties.jump, kink + penalties.kink
        is_jump = earlier == 0 or jump < kink
        cost = costs[earlier] + (jump if is_jump else kink)
        if cost <= costs[number]:
            costs[number], work.links[number] = cost, 2 * earlier + is_jump
            for channel in range(work.channels):
                slot = NO_MESSAGE if is_jump else from_left(earlier)
                line = merge(read_message(work, slot, channel), read_cell(work, span, channel))
                send(work, line, stop, False, from_left(number), channel)
