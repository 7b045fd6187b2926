"""What a backend is asked for, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from binseg_gpu._engine.ties import gain_keys
from binseg_gpu._runs import lengths_of, offsets_of, run_indices
from binseg_gpu._typing import Floats, Ints


@dataclass(frozen=True)
class Limits:
    """Where each path stops."""

    max_segments: int | None = None
    min_gain: float | None = None

    def most_models(self, lengths: Ints, min_segment_length: int) -> Ints:
        """The longest path that a sequence of each length can have."""
        models: Ints = np.maximum(lengths // min_segment_length, 1)
        return models if self.max_segments is None else np.minimum(models, self.max_segments)

    @property
    def floor_key(self) -> int:
        """A split is made only if its gain's key is above this.

        Rounding both sides keeps a gain that equals `min_gain` from passing by an ulp.
        """
        if self.min_gain is None or self.min_gain < 0:
            return -1
        return int(gain_keys(np.array([abs(self.min_gain)]))[0])


class Splits(NamedTuple):
    """The models of some sequences, end to end. Entry 0 of a sequence is its whole length."""

    offsets: Ints  # (sequences + 1,)
    ends: Ints  # fitted points of the sequence before the cut
    sizes: Ints  # (entries, 2): the two new segments; the second is 0 in entry 0
    depths: Ints
    gains: Floats
    losses: Floats
    parameters: Floats  # (entries, 2, parameters, channels), of the two new segments

    def fill_in(self, sequences: Ints, others: "Splits") -> "Splits":
        """Give ``sequences``, which have no entries here, the paths of ``others``."""
        starts, lengths = self.offsets[:-1].copy(), lengths_of(self.offsets)
        starts[sequences] = self.offsets[-1] + others.offsets[:-1]
        lengths[sequences] = lengths_of(others.offsets)
        entries = run_indices(starts, lengths)
        columns = (np.concatenate(pair)[entries] for pair in zip(self[1:], others[1:], strict=True))
        return Splits(offsets_of(lengths), *columns)
