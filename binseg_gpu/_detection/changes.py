"""What any of `detect`'s searches finds in a chunk."""

from typing import Any, NamedTuple, Self

import numpy as np

from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import interleave, offsets_of
from binseg_gpu._typing import Bools, Floats, Ints

#: A large step leaks into a cycle, whose echoes are then changes with under this share of its gain.
_STRONG_SHARE = 0.5
_BY_SEGMENT = ("gains", "is_kink", "sides")
_BY_SEQUENCE = ("penalties", "has_trend", "has_slope", "periods", "has_spikes", "spike_limits")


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
    has_spikes: Bools  # whether the search may have passed over any
    #: ``(sequences, channels)``: those of `Preprocessor.winsorise`, in the units of the data.
    spike_limits: Floats | None = None
    #: ``(segments, 2, named parameters, channels)``: the fit before and after, without spikes.
    sides: Floats | None = None
    #: ``(channels, points)``: the lines, or the drifting level. None for steps.
    fitted: Floats | None = None

    @classmethod
    def plain(cls, model: Segments, gains: Floats, penalties: Floats) -> Self:
        """Jumps, with no doubt about the model."""
        is_kink, no_periods = np.zeros(len(gains), np.bool_), np.zeros(len(penalties))
        none = no_periods > 0
        return cls(model, gains, is_kink, penalties, none, none, no_periods, none)

    def strongest(self) -> Segments:
        """The model without the changes that could be echoes of its strongest one."""
        most = self.model.reduce(np.maximum, self.gains)[self.model.sequences]
        return self.model.keep_cuts(self.gains >= _STRONG_SHARE * most)

    def keep_cuts(self, kept: Bools) -> Self:
        """As `Segments.keep_cuts`. The changes that stay are not refitted."""
        kept = kept | self.model.is_first
        columns = {name: own[kept] for name, own in self._columns(_BY_SEGMENT).items()}
        return self._replace(model=self.model.keep_cuts(kept), **columns)

    def take(self, sequences: Ints) -> Self:
        """The changes of these sequences, without `fitted`."""
        chosen = np.isin(self.model.sequences, sequences)
        columns = {name: own[chosen] for name, own in self._columns(_BY_SEGMENT).items()}
        columns |= {name: own[sequences] for name, own in self._columns(_BY_SEQUENCE).items()}
        return self._replace(model=self.model.take(sequences), fitted=None, **columns)

    def put(self, sequences: Ints, points: Ints, others: Self) -> Self:
        """Give these sequences, which have these points, the changes of ``others``."""
        offsets = offsets_of(self.model.counts(len(self.penalties)))
        index = interleave(offsets, sequences, offsets_of(others.model.counts(len(sequences))))[1]
        columns: dict[str, Any] = {"model": self.model.put(sequences, others.model)}
        for name, own in self._columns(_BY_SEGMENT).items():
            columns[name] = np.concatenate([own, getattr(others, name)])[index]
        for name, own in self._columns(_BY_SEQUENCE).items():
            columns[name] = own.copy()
            columns[name][sequences] = getattr(others, name)
        if self.fitted is not None:
            columns["fitted"] = self.fitted.copy()
            columns["fitted"][:, points] = others.fitted
        return self._replace(**columns)

    def _columns(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: own for name in names if (own := getattr(self, name)) is not None}
