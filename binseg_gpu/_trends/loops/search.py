"""Refit each sequence's knots and re-estimate its noise in turn, until they stop changing."""

import math

from binseg_gpu._detection import rules
from binseg_gpu._detection.rules import PenaltyParameters, ResidualSums, chi2_threshold
from binseg_gpu._job_status import CANCELLED
from binseg_gpu._trends.loops import drift, knots, lines
from binseg_gpu._trends.loops.work import JUMP, KINK, Buffer, Knots, Penalties, Work

#: Added to the χ² level of a step. A kink pays less, since few of its places differ much. A jump
#: pays more than its two parameters ask, or a sawtooth would follow a weak wave.
_KINK_LEVEL, _JUMP_LEVEL = -1.0, 1.5
#: A kink may pay only once its neighbours have slid, so a second trial admits it at this share.
_KINK_DISCOUNT = 0.5
#: Jumps that are still in the data pass for drift, so the first round admits them at this share.
_FIRST_DISCOUNT = 0.6
#: Under drift, a seed must gain this share of the penalty, as it must of one that is given.
_SEED_SHARE = 0.35
#: A model replaces another if it is better by this share of the penalty.
_MIN_IMPROVEMENT = 1e-3
#: Under drift, gains are differences, so one below this share of a channel's squares is rounding.
_DRIFT_ROUNDING = 2.0**-52
#: After this many rounds the walks have about settled, so later ones seed no more, and try few.
_FULL_ROUNDS = 3
#: A walk is fitted to no fewer points.
_MIN_WALK = 4
_PARAMETERS = len(PenaltyParameters._fields)


def line_penalties(params: PenaltyParameters, changes: int, penalty: float) -> Penalties:
    """``penalty`` is that of `rules`, for a new level and a new slope."""
    level = 2 * math.log(max(params.length / max(changes, 1), 1.0)) + rules.PENALTY_OFFSET
    for_kink = chi2_threshold(level + _KINK_LEVEL, params.dof / 2)
    kink = max(penalty * for_kink / chi2_threshold(level, params.dof), params.min_penalty)
    return Penalties(kink, kink * chi2_threshold(level + _JUMP_LEVEL, params.dof) / for_kink)


def estimate_penalty(work: Work, model: Knots, params: PenaltyParameters) -> float:
    """From the residuals about the lines, as `rules.residual_penalty` does about levels."""
    lines.pass_messages(work, model)
    lines.draw(work, model)
    squares = differences = 0.0
    for channel in range(work.channels):
        row = channel * work.points
        for index in range(model.first, model.last):
            before, before_weight = 0.0, 0.0
            for point in range(work.knots[index], work.knots[index + 1]):
                weight = work.weights[point]
                residual = work.values[row + point] - work.fitted[row + point]
                harmonic = 2 * weight * (before_weight / (weight + before_weight))
                squares += weight * residual * residual
                differences += harmonic * (residual - before) * (residual - before)
                before, before_weight = residual, weight
    changes = model.last - model.first - 1.0
    return float(
        rules.residual_penalty(params, changes, ResidualSums(squares, squares, differences))
    )


def improve(work: Work, model: Knots, penalties: Penalties) -> tuple[Knots, bool]:
    """One round of candidates and partitioning. Tell whether it found a better model."""
    total = knots.loss_of(work, model) + knots.penalty_of(work, model, penalties)
    places, has_improved = knots.candidates(work, model, penalties), False
    for share in (1.0, _KINK_DISCOUNT):
        initial = Penalties(share * penalties.kink, penalties.jump)
        trial = knots.refine(work, places, initial, penalties)
        own = knots.loss_of(work, trial) + knots.penalty_of(work, trial, penalties)
        if own < total - _MIN_IMPROVEMENT * min(penalties.kink, penalties.jump):
            model, total, has_improved = knots.copy(work, trial, knots.MODEL), own, True
        if work.is_drift:
            break
    return model, has_improved


def search_lines(work: Work, model: Knots, params: PenaltyParameters) -> tuple[Knots, Penalties]:
    model = knots.seed(work, model, params.seed_threshold)
    changes = model.last - model.first - 1
    penalty = rules.initial_penalty(params, float(changes))
    penalties = line_penalties(params, changes, penalty)
    for done in range(rules.MAX_ROUNDS):
        penalties = line_penalties(params, changes, penalty)
        model, has_improved = improve(work, model, penalties)
        if done and not has_improved:
            break
        changes = model.last - model.first - 1
        proposed = estimate_penalty(work, model, params)
        penalty = proposed if done < rules.FREE_ROUNDS else max(penalty, proposed)
    return model, penalties


def choose_kinds(work: Work, model: Knots, params: PenaltyParameters) -> Penalties:
    """For a given number of knots: judge the noise about free lines, and join those that meet."""
    knots.slide(work, model, Penalties(math.inf, 0.0))
    changes = model.last - model.first - 1
    penalties = line_penalties(params, changes, estimate_penalty(work, model, params))
    for _ in range(rules.FREE_ROUNDS):
        if not knots.slide(work, model, penalties):
            break
    return penalties


def search_drift(work: Work, model: Knots, params: PenaltyParameters) -> tuple[Knots, Penalties]:
    """The walks are fitted at a penalty that suits the noise.

    One that was given, or a least one, would leave jumps in them, so it comes last.
    """
    start, stop = work.knots[model.first], work.knots[model.last]
    n, mean_weight, penalties = stop - start, 0.0, Penalties(math.inf, 0.0)
    is_given = params.loss_weight == 0
    for point in range(start, stop):
        mean_weight += work.weights[point] / n
    drift.reset(work)
    # The scores forget, so each point is a fresh chance, and dense changes get no discount.
    factor = (
        n * params.channels * math.expm1(rules.penalty_factor(params, 1.0) / (n * params.channels))
    )
    least = max(params.min_dispersion, params.seed_threshold / factor)
    for done in range(rules.FREE_ROUNDS if n >= _MIN_WALK else 0):
        drift.draw(work, model, True)
        changes, common = model.last - model.first - 1, 0.0
        inflation = max(params.loss_weight, 1.0) * n / max(n - 3 * changes, 1)
        for channel in range(work.channels):
            own = drift.fit_walk(work, start, stop, channel, mean_weight, done >= _FULL_ROUNDS)
            own = max(own * inflation, least)
            own = max(own, _DRIFT_ROUNDING * squares_of(work, start, stop, channel) / factor)
            drift.keep(work, channel, drift.DISPERSION, own)
            common = max(common, own)
        drift.score_places(work, start, stop, common)
        penalties = Penalties(math.inf, factor * common * (1.0 if done else _FIRST_DISCOUNT))
        old_places = checksum(work, model)
        if not work.has_knots:
            if done < _FULL_ROUNDS:
                model = knots.seed(work, model, _SEED_SHARE * penalties.jump)
            model = improve(work, model, penalties)[0]
        if checksum(work, model) == old_places and (done or not changes):
            break
    if is_given or n < _MIN_WALK:
        # Each channel then counts in its own units.
        for channel in range(work.channels):
            drift.keep(work, channel, drift.DISPERSION, 1.0)
        drift.score_places(work, start, stop, 1.0)
    if is_given or params.min_penalty > penalties.jump:
        penalties, has_improved = Penalties(math.inf, params.min_penalty), not work.has_knots
        if has_improved:
            model = knots.seed(work, model, _SEED_SHARE * penalties.jump)
        for _ in range(rules.MAX_ROUNDS):
            if has_improved:
                model, has_improved = improve(work, model, penalties)
    return model, penalties


def squares_of(work: Work, start: int, stop: int, channel: int) -> float:
    row, total = channel * work.points, 0.0
    for point in range(start, stop):
        total += work.weights[point] * work.values[row + point] * work.values[row + point]
    return total


def checksum(work: Work, model: Knots) -> int:
    total = 0
    for index in range(model.first, model.last):
        total += work.knots[index] - work.knots[model.first] + 1
    return total


def search_sequence(
    work: Work, shown: Work, start: int, stop: int, params: PenaltyParameters
) -> float:
    """Write the marks, the gains and the fit to the values of ``shown``. Give the penalty."""
    model = (
        knots.read_marks(work, start, stop) if work.has_knots else knots.unsplit(work, start, stop)
    )
    penalties = Penalties(math.inf, math.inf)
    if work.is_drift:
        model, penalties = search_drift(work, model, params)
    elif not work.has_knots:
        model, penalties = search_lines(work, model, params)
    if params.wanted_changes != rules.ANY_COUNT and not work.has_knots:
        model = knots.reach_count(work, model, int(params.wanted_changes), penalties)
        if not work.is_drift:
            penalties = choose_kinds(work, model, params)
    knots.loss_of(work, model)
    for index in range(model.first + 1, model.last):
        work.gains[work.knots[index]] = knots.removal_loss(work, model, index - model.first)
        work.marks[work.knots[index]] = JUMP if work.is_jump[index] else KINK
    if work.is_drift:
        drift.draw(shown, model, False)
    else:
        lines.pass_messages(shown, model)
        lines.draw(shown, model)
    return min(penalties.kink, penalties.jump)


def search_all(
    work: Work, shown: Work, offsets: Buffer, table: Buffer, final_penalties: Buffer, count: int
) -> None:
    """``table`` has the `PenaltyParameters` of each sequence, one after another."""
    for sequence in range(count):
        if work.counters[CANCELLED]:
            break
        t, at = table, _PARAMETERS * sequence
        head = t[at], t[at + 1], t[at + 2], t[at + 3], t[at + 4], t[at + 5], t[at + 6]
        tail = t[at + 7], t[at + 8], t[at + 9], t[at + 10], t[at + 11], t[at + 12], t[at + 13]
        start, stop = offsets[sequence], offsets[sequence + 1]
        params = PenaltyParameters(*(head + tail))
        final_penalties[sequence] = search_sequence(work, shown, start, stop, params)
