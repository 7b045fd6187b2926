"""From a call's options and each sequence's noise to the terms of its search."""

import math

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection.cleaning import Cleaned
from binseg_gpu._detection.rules import PRICED, Terms
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._losses import KnownNoiseLoss, SharedNoiseLoss, UnknownScaleLoss
from binseg_gpu._offsets import lengths_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Floats

#: Correlated noise raises a price to no more than this share of the one-segment loss.
CAP_SHARE = 0.15
#: A seed must gain this many units, or this share of a given penalty.
SEED_UNITS, SEED_SHARE = 7.0, 0.35
#: Heavy tails make short runs of high points, so the price rises by this times their share.
TAILS = 60.0
#: No estimated price is below this share of a seed's, or a model could fit its noise away.
LEAST_SHARE = 0.5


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
    loss, lengths, mean_weights = problem.loss, lengths_of(problem.offsets), cleaned.mean_weights
    zeros, shortest = np.zeros(len(lengths)), problem.min_segment_length
    channels = np.maximum((cleaned.variances > 0).sum(axis=0), 1.0)
    # Under normal noise a median varies this much more than a mean does.
    unit = loss.unit(1.0) * (math.pi / 2 if loss.uses_ranks and not loss.has_spread else 1)
    first_unit = least_unit = unit * mean_weights
    per_loss = per_square = zeros
    if isinstance(loss, UnknownScaleLoss):
        first_unit, least_unit = (
            unit
            * mean_weights
            * (own.sum(axis=0) / channels / mean_weights) ** (loss.deviation_power / 2)
            for own in (cleaned.variances, cleaned.floors)
        )
        per_loss = unit * (1 + TAILS * cleaned.tails / channels)
    elif isinstance(loss, KnownNoiseLoss):
        per_square = zeros + unit
    repeats = np.minimum(cleaned.repeats, channels)
    # The spread of a few points gains more than its one parameter would.
    parameters = 2 + 2 / (shortest - 1) + 16 / lengths if loss.has_spread else 1
    degrees = parameters * channels / repeats
    seed_units = repeats * (SEED_UNITS + degrees - 1 + np.sqrt(2 * (degrees - 1) * SEED_UNITS))
    threshold = seed_units * first_unit
    least_price = LEAST_SHARE * threshold
    # Correlated counts come in peaks, as coverage does, and a peak must pay for two changes.
    cap = CAP_SHARE * wholes / (2 if isinstance(loss, KnownNoiseLoss) else 1)
    if options.penalty is not None:
        least_price = zeros + min(float(options.penalty), 1e300)
        threshold = SEED_SHARE * least_price
        first_unit = least_unit = per_loss = per_square = cap = zeros
    changes: Floats = zeros + PRICED
    if options.max_segments is not None:
        changes = zeros + options.limits.most_models(lengths, shortest) - 1
    least_price = np.maximum(least_price, options.min_share * wholes)
    return Terms(
        *(lengths + zeros, changes, threshold, least_price, first_unit, least_unit),
        *(per_loss, per_square, channels, degrees, repeats, cap),
    )
