"""The noise about a model, as the intervals need it: its size in each segment, and its memory."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._typing import Floats

#: A segment's dispersion is shrunk towards its sequence's, which counts as so many points. Checked
#: on short segments in even noise, against noise that grows fivefold with the level.
_PRIOR_POINTS = 20.0
#: The values have a range of about 1, so noise below this is rounding.
MIN_VARIANCE = 2.0**-106


class SegmentNoise(NamedTuple):
    """AR(1) noise. Each is ``(channels, segments)``, and the last has no channels."""

    dispersions: Floats  # a point's variance at a weight of 1, over the variance function
    correlations: Floats  # the same throughout a sequence
    dof: Floats  # of the long-run variance; under 1 if the points tell nothing of the noise

    @property
    def long_run(self) -> Floats:
        """The dispersion that independent noise would need to move a long mean as much."""
        return self.dispersions * (1 + self.correlations) / (1 - self.correlations)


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
    prior = _PRIOR_POINTS * is_pooled
    dispersions = np.maximum((squares + prior * pooled) / np.maximum(dof + prior, 1), MIN_VARIANCE)

    lengths, counts = points.lengths, model.counts(len(points))
    totals = model.reduce(np.add, np.array([products, squares]) / dispersions)
    rho = np.where(totals[1] > 2.0**-10 * lengths, totals[0] / totals[1], -1.0)
    # Each fit takes some correlation out of its residuals (Marriott and Pope 1954).
    rho += (n_free * (1 + rho) + 2 * rho) * counts / lengths
    rho = np.clip(rho, 0.0, 1 - 2 / np.maximum(lengths, 2))
    # The log of the long-run variance is unsure by that of the variance and that of ρ.
    told = model.reduce(np.add, own_dof)[each] if is_pooled else own_dof
    inverse = 1 / told + (1 / ((1 - rho.max(axis=0) ** 2) * lengths))[each]
    return SegmentNoise(
        dispersions, rho[:, each], np.where(told > 0, np.maximum(1 / inverse, 1), 0)
    )
