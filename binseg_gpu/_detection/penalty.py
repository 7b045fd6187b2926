"""Set the `PenaltyParameters` of each sequence, from its noise and the call's options.

``kernels/detect.cu`` restates the plain case.
"""

import math

import numpy as np

from binseg_gpu._detection.cleaning import Noise
from binseg_gpu._detection.rules import ANY_COUNT, PenaltyParameters, chi2_threshold
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._losses import KnownNoiseLoss, SharedNoiseLoss, SpreadLoss, UnknownScaleLoss
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Array, Bools, Floats

#: Autocorrelation raises the penalty to at most this share of the null deviance, or it would hide
#: a plain step. Checked on short AR(1) noise against steps and peaks.
_AR1_CAP_SHARE = 0.15
#: A seeded interval's cut is a candidate if it gains this χ², or this share of a given penalty.
#: Both are low, since a false candidate only costs time. Checked on Fryzlewicz's signals.
_SEED_CHI2, _SEED_SHARE = 7.0, 0.35
#: No estimated penalty is below this share of that threshold, or a model could fit its noise
#: away. Checked on short normal noise.
_MIN_PENALTY_SHARE = 0.5
#: The dispersion is multiplied by 1 + this × the rate of moderate spikes. Checked on t₃ noise.
_HEAVY_TAIL_FACTOR = 25.0
#: Past this length, the AR(1) cap for counts grows as √n. One peak gains the same however many
#: others there are, so a cap in proportion to n would hide them all, while noise needs only log n.
#: Tuned on ChIP-seq profiles, and checked on simulated peaks in correlated counts.
_FULL_CAP_LENGTH = 3000


def null_deviances(problem: Problem, losses: Floats, noise: Noise, mean_weights: Floats) -> Floats:
    """Give how far the ``losses`` of the unsplit sequences are above the saturated model's."""
    loss, lengths = problem.loss, problem.lengths
    if isinstance(loss, UnknownScaleLoss):
        return losses
    if not isinstance(loss, SharedNoiseLoss):
        # With a spread, the saturated loss is −∞. The factor of log(spread) in the loss stands in,
        # since explaining a small share of the deviations gains that share of it.
        channels = (noise.variances > 0).sum(axis=0)
        return np.asarray(mean_weights * lengths * channels / loss.deviation_power)
    if (per_point := loss.saturated_losses(problem.library.xp, problem.values)) is None:
        return losses
    return np.maximum(losses - problem.reduce("sum", problem.weigh(per_point)), 0.0)


def penalty_parameters(
    problem: Problem,
    noise: Noise,
    mean_weights: Floats,
    deviances: Floats,
    uses_deviances: Bools,
    options: DetectOptions,
) -> PenaltyParameters:
    loss, lengths = problem.loss, problem.lengths
    n, zeros = lengths.astype(np.float64), np.zeros(len(lengths))
    channels = np.maximum((noise.variances > 0).sum(axis=0), 1.0)
    # A median gains π/2 times as much from normal as from Laplace noise of the same mean |error|.
    median_factor = math.pi / 2 if loss.fits_medians and not loss.has_spread else 1
    dispersion = loss.dispersion(1.0) * median_factor
    initial_dispersion = min_dispersion = dispersion * mean_weights
    quantum_squared = loss_weight = pearson_weight = zeros
    ar1_cap = _AR1_CAP_SHARE * deviances
    # The terms in 1 / n below are empirical. The tests of false alarms in short noise check them.
    dof_per_channel: float | Floats = 1.0
    if isinstance(loss, UnknownScaleLoss):
        # Three estimates of the variance, each averaged over the channels: (3, sequences).
        # Rounding to multiples of q has a variance of q² / 12.
        estimates = noise.variances, noise.quanta_squared / 12, noise.hidden
        variances = np.sum(estimates, axis=1) / channels
        scales = (variances / mean_weights) ** (loss.deviation_power / 2)
        initial_dispersion, rounding_dispersion, hidden_dispersion = initial_dispersion * scales
        min_dispersion = np.maximum(rounding_dispersion, hidden_dispersion)
        quantum_squared = 12 * rounding_dispersion * (loss.deviation_power == 2)
        loss_weight = dispersion * (1 + _HEAVY_TAIL_FACTOR * noise.spike_rates / channels)
        dof_per_channel = loss.n_free(1)
    elif isinstance(loss, KnownNoiseLoss):
        # Smooth counts come in peaks, and a peak has to pay for two changes.
        ar1_cap = ar1_cap / 2 * np.sqrt(np.minimum(_FULL_CAP_LENGTH / n, 1.0))
        pearson_weight = zeros + dispersion
        # A handful of counts is often fitted perfectly by chance.
        dof_per_channel = 1 + 4 / n**2
    elif not isinstance(loss, SpreadLoss):
        dof_per_channel = loss.overfit(channels, problem.min_segment_length) / channels
    else:
        # A centre and a spread, plus more where short segments or sequences let a spread overfit.
        dof_per_channel = 2 + 2 / (problem.min_segment_length - 1) + 16 / n

    redundancy = np.minimum(noise.redundancy, channels)
    dof = dof_per_channel * channels / redundancy
    seed_threshold = redundancy * chi2_threshold(_SEED_CHI2, dof) * initial_dispersion
    min_penalty = _MIN_PENALTY_SHARE * seed_threshold
    if options.penalty is not None:
        # A given penalty is imposed as the minimum, with all estimates 0. 1e300 keeps sums finite.
        min_penalty = zeros + min(float(options.penalty), 1e300)
        seed_threshold = _SEED_SHARE * min_penalty
        initial_dispersion = min_dispersion = quantum_squared = zeros
        loss_weight = pearson_weight = ar1_cap = zeros
    wanted_changes: Array = zeros + ANY_COUNT
    if options.max_segments is not None:
        wanted_changes = options.limits.max_models(lengths, problem.min_segment_length) - 1.0
    return PenaltyParameters(
        length=n,
        wanted_changes=wanted_changes,
        seed_threshold=seed_threshold,
        min_penalty=np.maximum(min_penalty, options.min_share * deviances),
        initial_dispersion=initial_dispersion,
        min_dispersion=min_dispersion,
        quantum_squared=quantum_squared,
        loss_weight=loss_weight,
        pearson_weight=pearson_weight,
        channels=channels,
        dof=dof,
        redundancy=redundancy,
        ar1_cap=ar1_cap,
        uses_deviances=zeros + uses_deviances,
    )
