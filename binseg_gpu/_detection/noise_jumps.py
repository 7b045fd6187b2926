"""Test a short segment against the jumps that the noise makes between neighbouring points.

Two short segments have too few ranks to show a change, however far apart they lie.
"""

import numpy as np

from binseg_gpu._detection.rank_tests import chi2_of, log_choose
from binseg_gpu._detection.segments import Segments
from binseg_gpu._typing import Floats, Ints

#: The noise around a cut is that of this many points on each side.
_NEARBY = 64
#: A wild point is reached by a jump of at least this share of its distance from the median. It is
#: not a simple ratio, which data on a grid could meet exactly.
_JUMP_SHARE = 0.7501
#: Up to this many points in a row are a spike, unless they end the sequence.
_SPIKE = 2


class NoiseJumps:
    def __init__(self, values: Floats, offsets: Ints, model: Segments) -> None:
        is_first, self._offsets = model.is_first, offsets
        #: The size of the jump to each point, or NaN where a segment starts.
        self._jumps = jumps = abs(np.diff(values, prepend=0.0))
        # A spike is noise as far as it returns.
        spikes = model.select((model.sizes <= _SPIKE) & ~is_first & ~np.roll(is_first, -1))
        heights = np.minimum(jumps[:, spikes.starts], jumps[:, spikes.stops])
        jumps[:, model.starts] = np.nan
        jumps[:, spikes.starts] = heights
        jumps[:, spikes.stops] = np.fmax(jumps[:, spikes.stops], heights)
        self._widest = np.fmax.reduceat(self._jumps, offsets[:-1], axis=1)

    def test(
        self, cuts: Ints, sequences: Ints, sides: Ints, n_far: Ints, distances: Floats
    ) -> Floats:
        """Give the χ² at which the noise would keep each side so far from the other.

        ``sides`` has their sizes, and the last two are `rank_tests.far_points`. Like the result,
        those have all cuts in the first channel, then in the second, and so on.
        """
        sides, n_far = sides[:, None], n_far.reshape(2, -1, len(cuts))
        reaches = _JUMP_SHARE * distances.reshape(-1, len(cuts))
        starts, stops = self._offsets[[sequences, sequences + 1]]
        index = np.clip(cuts + np.arange(-_NEARBY, _NEARBY)[:, None], starts, stops).T
        # The jump to the first point of any sequence is NaN.
        nearby = self._jumps.take(index, axis=1, mode="wrap")
        n_as_far, n_nearby = (nearby >= reaches[..., None]).sum(axis=2), (nearby >= 0).sum(axis=2)
        # Beyond the widest jump of the whole sequence, the tail is taken to be Cauchy's.
        shares = np.maximum(self._widest[:, sequences] / reaches, 2.0**-30)
        chances = np.where(shares < 1, shares / (stops - starts), (n_as_far + 1) / (n_nearby + 1))

        # Either side could be the one that is made of wild points.
        chi2 = chi2_of(log_choose(sides, n_far) + n_far * np.log(chances))
        ends_sequence = n_far == np.array([cuts - starts, stops - cuts])[:, None]
        chi2[n_far + ends_sequence <= _SPIKE] = -np.inf
        return np.asarray(chi2.min(axis=0).reshape(-1))
