"""From a call's options and each sequence's noise to the terms of its search."""

import math

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection.cleaning import Cleaned
from binseg_gpu._detection.rules import PRICED, Terms, with_degrees
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._losses import KnownNoiseLoss, SharedNoiseLoss, UnknownScaleLoss
from binseg_gpu._offsets import lengths_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Floats

#: Correlated noise raises a price to no more than this share of the one-segment loss.
_CAP_SHARE = 0.15
#: A seed must gain this many units, or this share of a given penalty.
_SEED_UNITS, _SEED_SHARE = 7.0, 0.35
#: No estimated price is below this share of a seed's, or a model could fit its noise away.
_LEAST_SHARE = 0.5
#: Heavy tails make short runs of high points, so the price rises by this times their share.
_TAILS = 25.0
#: Counts of up to this length are taken to hold one peak.
_ONE_PEAK = 3000


def whole_losses(
    problem: Problem, library: ArrayLibrary, losses: Floats, cleaned: Cleaned
) -> Floats:
    """From the loss of each sequence as one segment, give what ``min_share`` is a share of."""
    loss, lengths = problem.loss, lengths_of(problem.offsets)
    if not isinstance(loss, SharedNoiseLoss):
        # With a spread there is no perfect fit. Explaining a small share of the deviations gains
        # that share of this.
        varying = (cleaned.variances > 0).sum(axis=0)
        return np.asarray(cleaned.mean_weights * lengths * varying / loss.deviation_power)
    if (lone := loss.lone_losses(library.xp, problem.values)) is None:
        return losses
    lone = lone if problem.weights is None else lone * problem.weights
    return np.maximum(losses - library.reduce_runs("sum", lone, problem.offsets[:-1], lengths), 0.0)


def set_terms(problem: Problem, cleaned: Cleaned, wholes: Floats, options: DetectOptions) -> Terms:
    lengths, shortest = lengths_of(problem.offsets), problem.min_segment_length
    terms = _estimate(problem, cleaned, wholes)
    if options.penalty is not None:
        zeros = np.zeros(len(lengths))
        # A sum of a few such prices is still finite.
        price = zeros + min(float(options.penalty), 1e300)
        unused = ("first_unit", "least_unit", "grain", "per_loss", "per_square", "cap")
        terms = terms._replace(
            threshold=_SEED_SHARE * price, least_price=price, **dict.fromkeys(unused, zeros)
        )
    if options.max_segments is not None:
        terms = terms._replace(changes=options.limits.most_models(lengths, shortest) - 1.0)
    return terms._replace(least_price=np.maximum(terms.least_price, options.min_share * wholes))


def _estimate(problem: Problem, cleaned: Cleaned, wholes: Floats) -> Terms:
    loss, points = problem.loss, lengths_of(problem.offsets).astype(np.float64)
    channels = np.maximum((cleaned.variances > 0).sum(axis=0), 1.0)
    # Under normal noise, a median varies this much more than its loss supposes.
    unit = loss.unit(1.0) * (math.pi / 2 if loss.uses_ranks and not loss.has_spread else 1)
    first_unit = least_unit = unit * cleaned.mean_weights
    grain = per_loss = per_square = np.zeros(len(points))
    cap = _CAP_SHARE * wholes
    if isinstance(loss, UnknownScaleLoss):
        variances = np.sum([cleaned.variances, cleaned.floors, cleaned.hidden], axis=1) / channels
        scales = (variances / cleaned.mean_weights) ** (loss.deviation_power / 2)
        first_unit, of_rounding, of_hidden = first_unit * scales
        least_unit = np.maximum(of_rounding, of_hidden)
        grain = 12 * of_rounding * (loss.deviation_power == 2)
        per_loss = unit * (1 + _TAILS * cleaned.tails / channels)
    elif isinstance(loss, KnownNoiseLoss):
        # Correlated counts come in peaks, as coverage does. Each must pay for two changes, and the
        # longer the sequence, the more of them share its deviance.
        cap = cap / 2 * np.sqrt(np.minimum(_ONE_PEAK / points, 1.0))
        per_square = per_square + unit

    parameters: float | Floats = 1.0
    if loss.has_spread:
        # The spread of a few points gains more than its one parameter would.
        parameters = 2 + 2 / (problem.min_segment_length - 1) + 16 / points
    elif isinstance(loss, KnownNoiseLoss):
        # A handful of counts is often fitted perfectly by chance.
        parameters = 1 + 4 / points**2
    repeats = np.minimum(cleaned.repeats, channels)
    degrees = parameters * channels / repeats
    threshold = repeats * with_degrees(_SEED_UNITS, degrees) * first_unit
    return Terms(
        points=points,
        changes=np.full(len(points), float(PRICED)),
        threshold=threshold,
        least_price=_LEAST_SHARE * threshold,
        first_unit=first_unit,
        least_unit=least_unit,
        grain=grain,
        per_loss=per_loss,
        per_square=per_square,
        channels=channels,
        degrees=degrees,
        repeats=repeats,
        cap=cap,
    )
