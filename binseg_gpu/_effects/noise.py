"""The noise about a model, as the intervals need it: its size in each segment, and its memory."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_numbers
from binseg_gpu._typing import Floats

#: A segment's dispersion is shrunk towards its sequence's, which counts as so many points. Checked
#: on short segments in even noise, against noise that grows fivefold with the level.
_PRIOR_POINTS = 20.0
#: It is clearly quieter if its χ² is too low by this many standard deviations of its cube root.
_QUIET_SD = 3.0
#: The values have a range of about 1, so noise below this is rounding.
MIN_VARIANCE = 2.0**-106
#: Slow noise is measured on up to so many blocks of each segment, of at least so many points.
_BLOCKS, _MIN_BLOCK = 8, 4


class SegmentNoise(NamedTuple):
    """AR(1) noise. Each is ``(channels, segments)``, and the last has no channels."""

    dispersions: Floats  # a point's variance at a weight of 1, over the variance function
    correlations: Floats  # the same throughout a sequence
    dof: Floats  # of the long-run variance; under 1 if the points tell nothing of the noise

    @property
    def long_run(self) -> Floats:
        """The dispersion that independent noise would need to move a long mean as much."""
        return self.dispersions * (1 + self.correlations) / (1 - self.correlations)


def slow_dispersions(
    points: Sequences,
    model: Segments,
    levels: Floats,
    noise: SegmentNoise,
    variances: Floats | float = 1.0,
    n_free: int = 1,
) -> Floats:
    """Raise the `long_run` dispersions to what the means of blocks show, by batch means.

    A segment's mean is moved by slow noise, which the correlation of neighbours understates.
    """
    counts = np.clip(model.sizes // _MIN_BLOCK, 1, _BLOCKS)
    parents, firsts = run_numbers(counts), offsets_of(counts)[:-1]
    starts = (
        model.starts[parents] + indices_in_runs(counts) * model.sizes[parents] // counts[parents]
    )
    blocks = replace(points, offsets=np.append(starts, points.offsets[-1]))
    weights = blocks.total_weights()
    misses = blocks.reduce("sum", points.weigh(points.values)) / weights - levels[:, parents]
    squares = np.add.reduceat(weights * misses * misses, firsts, axis=1)
    expected = noise.long_run * variances
    is_telling = (counts > n_free) & (expected > 0)
    ratios = model.reduce(np.add, np.where(is_telling, squares / expected, 0.0))
    ratios /= np.maximum(model.reduce(np.add, (counts - n_free) * is_telling), 1)
    return noise.long_run * np.maximum(ratios, 1.0)[:, model.sequences]


def measure_residuals(
    points: Sequences,
    model: Segments,
    levels: Floats,
    preprocessor: Preprocessor,
    *,
    variances: Floats | float = 1.0,
    n_free: int = 1,
    is_pooled: bool = True,
) -> SegmentNoise:
    """``variances`` is the variance function at the ``levels``, and a fit has ``n_free`` terms."""
    sums, each = preprocessor.shape_sums(points, model, levels), model.sequences
    varies = np.broadcast_to(np.greater(variances, 0), levels.shape)
    squares, products = np.where(varies, np.array([sums.squares, sums.lag_one]) / variances, 0.0)
    # The choice of its start takes one more degree of freedom from a segment.
    own_dof = np.maximum(model.sizes - n_free - 1.0 * ~model.is_first, 0.0)
    if not is_pooled:
        own_dof = model.sizes - 1.0 * n_free
    dof = own_dof * varies
    total_dof = model.reduce(np.add, dof)[:, each]
    pooled = model.reduce(np.add, squares)[:, each] / np.maximum(total_dof, 1.0)
    # A segment that is clearly quieter than the rest is not drawn up to them.
    share = 2 / (9 * np.maximum(dof, 1.0))
    least_chi2 = dof * np.maximum(1 - share - _QUIET_SD * np.sqrt(share), 0.0) ** 3
    pooled = np.where(squares > 0, np.fmin(pooled, squares / least_chi2), pooled)
    prior = _PRIOR_POINTS * is_pooled
    dispersions = np.maximum((squares + prior * pooled) / np.maximum(dof + prior, 1), MIN_VARIANCE)

    lengths, counts = points.lengths, model.counts(len(points))
    totals = model.reduce(np.add, np.array([products, squares]) / dispersions)
    rho = np.where(totals[1] > 2.0**-10 * lengths, totals[0] / totals[1], -1.0)
    # Each fit takes some correlation out of its residuals.
    rho += (n_free * (1 + rho) + 2 * rho) * counts / lengths
    rho = np.clip(rho, 0.0, 1 - 2 / np.maximum(lengths, 2))
    # The log of the long-run variance is unsure by that of the variance and that of ρ.
    told = model.reduce(np.add, own_dof)[each] if is_pooled else own_dof
    inverse = 1 / told + (2 / ((1 - rho.max(axis=0) ** 2) * lengths))[each]
    return SegmentNoise(
        dispersions, rho[:, each], np.where(told > 0, np.maximum(1 / inverse, 1), 0)
    )
