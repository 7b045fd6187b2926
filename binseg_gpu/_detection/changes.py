"""What any of `detect`'s searches finds in a chunk."""

from typing import Any, NamedTuple, Self

import numpy as np

from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import interleave, offsets_of
from binseg_gpu._typing import Bools, Floats, Ints

#: A large step leaks into a cycle, whose echoes are then changes with under this share of its gain.
_STRONG_SHARE = 0.5


class Changes(NamedTuple):
    model: Segments
    # For the change at each segment's start. A sequence's first segment has 0 and False.
    gains: Floats  # what the loss would rise by without it
    is_kink: Bools
    # For each sequence.
    penalties: Floats
    has_trend: Bools
    has_slope: Bools  # whether that trend is one slope
    periods: Floats  # of a cycle that the model lacks, in the units of the times; else 0
    #: ``(channels, points)``: the lines, or the drifting level. None for steps.
    fitted: Floats | None = None

    @classmethod
    def plain(cls, model: Segments, gains: Floats, penalties: Floats) -> Self:
        """Jumps, with no doubt about the model."""
        is_kink, no_periods = np.zeros(len(gains), np.bool_), np.zeros(len(penalties))
        return cls(model, gains, is_kink, penalties, no_periods > 0, no_periods > 0, no_periods)

    def strongest(self) -> Segments:
        """The model without the changes that could be echoes of its strongest one."""
        most = self.model.reduce(np.maximum, self.gains)[self.model.sequences]
        return self.model.keep_cuts(self.gains >= _STRONG_SHARE * most)

    def take(self, sequences: Ints) -> Self:
        """The changes of these sequences, without `fitted`."""
        own = np.isin(self.model.sequences, sequences)
        by_segment, by_sequence = [a[own] for a in self[1:3]], [a[sequences] for a in self[3:7]]
        columns: list[Any] = [self.model.take(sequences), *by_segment, *by_sequence]
        return type(self)(*columns)

    def put(self, sequences: Ints, points: Ints, others: Self) -> Self:
        """Give these sequences, which have these points, the changes of ``others``."""
        offsets = offsets_of(self.model.counts(len(self.penalties)))
        index = interleave(offsets, sequences, offsets_of(others.model.counts(len(sequences))))[1]
        by_segment = (np.append(*pair)[index] for pair in zip(self[1:3], others[1:3], strict=True))
        by_sequence = [column.copy() for column in self[3:7]]
        for column, new in zip(by_sequence, others[3:7], strict=True):
            column[sequences] = new
        if (fitted := self.fitted) is not None:
            fitted = fitted.copy()
            fitted[:, points] = others.fitted
        model = self.model.put(sequences, others.model)
        columns: list[Any] = [model, *by_segment, *by_sequence, fitted]
        return type(self)(*columns)
