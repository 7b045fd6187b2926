"""The constants and the penalty that the array, Numba and CUDA forms of the search share.

The functions take numbers or arrays, so that Numba compiles them as they are.
``kernels/seeded/rules.cuh`` restates them.
"""

from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._offsets import interleave
from binseg_gpu._typing import Floats, Ints

# These trade time for nearness to the optimum, which ``asv_bench.accuracy`` measures.
#: The narrowest seeded intervals have this many points, or this many times the minimum length.
MIN_SEED_WIDTH, SEED_WIDTH_FACTOR = 8, 4
#: A new segment spans at most this many gaps between candidate cuts, as two old segments have.
MAX_SPAN = 12
#: For a given number of segments, one round can move at most this many cuts past any position.
MAX_SHIFT = 7
#: A model with more segments is partitioned again over its cuts alone, which reaches further.
REPARTITION_ABOVE = 3
#: The penalty may fall in the first rounds. Later it only rises, so that the search ends.
FREE_ROUNDS, MAX_ROUNDS = 6, 40

#: A spike must also exceed this many times the gap between the middle two of its four neighbours.
#: The top of a smooth peak does not.
ROUGHNESS_FACTOR = 2.0
#: A point is wild from this many times a spike's distance on: about 4 standard deviations, which
#: normal noise reaches once in 10⁴ points. Small integers could tie with exactly 4 / 3.
WILD_DISTANCE = 1.333
#: A trend is a polynomial of up to this degree.
TREND_DEGREE = 3
#: Added to 2 log(n / changes). Checked on false alarms in normal noise against Fryzlewicz's
#: signals.
PENALTY_OFFSET = 3.7
#: The lag-1 correlation is shrunk by this many standard errors, so that independent noise seldom
#: raises the penalty. Checked on short AR(1) noise against small steps.
AR1_SHRINK_SE = 1.5
#: Fitted steps absorb correlation, the more so the denser they are. Checked on AR(1) noise of
#: 0.9, with and without steps.
AR1_BIAS_CORRECTION = 40.0
#: Rare jumps of one quantum with a variance of v have the tails of normal noise with a variance of
#: 1 / (this × log(1/v)). Checked on rounded normal noise.
QUANTISATION_TAIL = 1.7
#: Residuals below this share of the least dispersion are rounding errors, as of a fitted rate.
#: Those can be constant in a segment, and would pass for perfectly correlated noise.
NEGLIGIBLE_RESIDUALS = 2.0**-30
TINY = 2.0**-1022
#: In place of a number of changes, where the penalty decides.
ANY_COUNT = -1


class PenaltyParameters(NamedTuple):
    """What is known of each sequence before the search.

    The *dispersion* turns a χ² into a loss: under ``mean_norm`` it is the variance of the noise.
    """

    length: Any
    wanted_changes: Any  # or `ANY_COUNT`
    seed_threshold: Any  # the cut of a seeded interval must gain more
    min_penalty: Any
    initial_dispersion: Any  # from the differences of neighbours
    min_dispersion: Any
    quantum_squared: Any  # the square of the data's resolution, under a loss of squares; else 0
    loss_weight: Any  # the dispersion is estimated from this times a model's loss,
    pearson_weight: Any  # plus this times its squared Pearson residuals
    channels: Any  # those that are not constant
    dof: Any  # the independent parameters that a change adds
    redundancy: Any  # the channels for each independent one
    ar1_cap: Any  # autocorrelation raises the penalty no further
    uses_deviances: Any  # 1 where the search takes the loss's `deviance_form`; else 0


class ResidualSums(NamedTuple):
    """What a model leaves unexplained, with Pearson residuals: scaled by their segment's noise."""

    loss: Any
    squares: Any  # of the residuals
    differences: Any  # the squared differences of neighbouring residuals within segments


class SearchResult(NamedTuple):
    offsets: Ints  # (sequences + 1,), into the ends
    ends: Ints  # of each segment, counted from the start of its sequence
    penalties: Floats

    def fill_in(self, sequences: Ints, others: "SearchResult") -> "SearchResult":
        """Give ``sequences``, which have no segments here, those of ``others``."""
        offsets, index = interleave(self.offsets, sequences, others.offsets)
        penalties = self.penalties.copy()
        penalties[sequences] = others.penalties
        return SearchResult(offsets, np.append(self.ends, others.ends)[index], penalties)


def penalty_factor(params: PenaltyParameters, changes: Any) -> Any:
    """The penalty at a dispersion of 1. Denser changes each have fewer positions to choose from."""
    level = 2 * np.log(params.length / np.maximum(changes, 1.0)) + PENALTY_OFFSET
    return params.redundancy * chi2_threshold(level, params.dof)


def chi2_threshold(level: Any, dof: Any) -> Any:
    """What a χ² with ``dof`` degrees of freedom exceeds about as rarely as χ²₁ does ``level``."""
    return level + (dof - 1) + np.sqrt(2 * (dof - 1) * level)


def to_one_dof(chi2: Any, dof: Any) -> Any:
    """The inverse of `chi2_threshold`, or 0 for a χ² that is too low to have one."""
    half = (dof - 1) / 2
    return (np.sqrt(np.maximum(chi2 - half, half)) - np.sqrt(half)) ** 2


def initial_penalty(params: PenaltyParameters, changes: Any) -> Any:
    penalty = penalty_factor(params, changes) * params.initial_dispersion
    return np.maximum(penalty, params.min_penalty)


def residual_penalty(params: PenaltyParameters, changes: Any, residuals: ResidualSums) -> Any:
    """Estimate the penalty from the size and the autocorrelation of a model's residuals."""
    factor, length = penalty_factor(params, changes), params.length
    total = params.loss_weight * residuals.loss + params.pearson_weight * residuals.squares
    # A change takes up more than one degree of freedom, since its position was chosen too.
    dispersion = total / (params.channels * np.maximum(length - 1 - 3 * changes, 1.0))
    # See `QUANTISATION_TAIL`. The 12 keeps the logarithm positive under larger noise.
    rarity = np.log(params.quantum_squared / (dispersion + TINY) + 12)
    dispersion = np.maximum(dispersion, params.quantum_squared / (QUANTISATION_TAIL * rarity))
    # In a short sequence, the likelihood ratio test for an unknown variance asks for more.
    residual_dof = params.channels * np.maximum(length - 1 - 2 * changes, 1.0)
    small_sample = total * (np.exp(factor / residual_dof) - 1)
    penalty = np.maximum(factor * np.maximum(dispersion, params.min_dispersion), small_sample)
    inflated = np.minimum(penalty * ar1_inflation(length, changes, residuals), params.ar1_cap)
    min_total = (params.loss_weight + params.pearson_weight) * params.min_dispersion * length
    inflated = inflated * (total >= NEGLIGIBLE_RESIDUALS * min_total)
    return np.maximum(np.maximum(penalty, inflated), params.min_penalty)


def ar1_inflation(length: Any, changes: Any, residuals: ResidualSums) -> Any:
    """The ratio of long-run variance to variance, (1 + ρ) / (1 − ρ), bias-corrected."""
    is_perfect = residuals.squares <= 0
    raw = 1 - (residuals.differences + 2 * is_perfect) / (2 * (residuals.squares + is_perfect))
    raw = np.maximum(raw, 0.0)
    rho = np.maximum(raw - AR1_SHRINK_SE * (1 - raw * raw) / np.sqrt(length), 0.0)
    memory = 1 / np.maximum(1 - rho, 1 / length)
    return (1 + rho) * memory * (1 + AR1_BIAS_CORRECTION * rho * rho * memory * changes / length)


def tolerance(total: Any, penalty: Any) -> Any:
    """Two penalised losses that differ by no more are equal but for rounding."""
    return 2.0**-44 * np.abs(total) + 2.0**-30 * penalty


def nominal_penalty(params: PenaltyParameters) -> Any:
    """What `tolerance` takes for a given number of segments, where no penalty is charged.

    A total can be near 0 however much its terms have rounded. The cap is a share of the null
    deviance, so steps that are far below the noise still count where there is nothing else.
    """
    return np.minimum(params.min_penalty, params.ar1_cap)


def has_improved(total: Any, loss: Any, segments: Any, penalty: Any) -> Any:
    """Whether ``total`` beats the previous model's penalised loss, by more than its sum rounds."""
    return total < loss + penalty * segments - tolerance(total, penalty) * (1 + segments / 32)
