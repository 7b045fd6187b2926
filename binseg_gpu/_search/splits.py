"""What every implementation of the greedy search shares: the order of gains, limits and result.

Gains of different segments are compared by their *keys*, which are rounded so that gains that
differ by rounding error alone tie.
"""

from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._offsets import interleave
from binseg_gpu._typing import Floats, Ints

#: Between segments, gains are compared without this many of their 53 bits.
DROPPED_BITS = 17
#: The bits that a gain's key has: 11 of exponent and 35 of fraction.
KEY_BITS = 63 - DROPPED_BITS


def gain_keys(gains: Floats) -> Ints:
    """Round non-negative gains to 36 significant bits, as integers in the same order."""
    return (gains.view(np.int64) + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS


def count_candidates(sizes: Any, min_segment_length: int) -> Ints:
    """How many allowed cuts a segment of each size has."""
    candidates: Ints = np.maximum(sizes - (2 * min_segment_length - 1), 0)
    return candidates


class Limits(NamedTuple):
    """Where each path stops."""

    max_segments: int | None = None
    min_gain: float | None = None

    def max_models(self, lengths: Ints, min_segment_length: int) -> Ints:
        """The longest path that a sequence of each length can have."""
        models: Ints = np.maximum(lengths // min_segment_length, 1)
        return models if self.max_segments is None else np.minimum(models, self.max_segments)

    def within(self, length: int, min_segment_length: int) -> "Limits":
        """The same limits, with ``max_segments`` lowered to what this length can reach."""
        (max_segments,) = self.max_models(np.array([length]), min_segment_length).tolist()
        return self._replace(max_segments=max_segments)

    @property
    def floor_key(self) -> int:
        """A split is made only if its gain's key is above this.

        Rounding both sides keeps a gain that equals `min_gain` from passing by an ulp.
        """
        if self.min_gain is None or self.min_gain < 0:
            return -1
        return int(gain_keys(np.array([abs(self.min_gain)]))[0])


class Splits(NamedTuple):
    """The paths of some sequences, end to end, with an *entry* for each model.

    A path's entry 0 is the unsplit sequence, and each later one adds a split.
    From a GPU, the ends, sizes and depths are int32.
    """

    offsets: Ints  # (sequences + 1,)
    ends: Ints  # fitted points of the sequence before the cut
    sizes: Ints  # (entries, 2): the two new segments; the second is 0 in entry 0
    depths: Ints
    gains: Floats
    losses: Floats
    parameters: Floats  # (entries, 2, parameters, channels), of the two new segments

    def fill_in(self, sequences: Ints, others: "Splits") -> "Splits":
        """Give ``sequences``, which have no entries here, the paths of ``others``."""
        offsets, entries = interleave(self.offsets, sequences, others.offsets)
        columns = (np.concatenate(pair)[entries] for pair in zip(self[1:], others[1:], strict=True))
        return Splits(offsets, *columns)
