"""A cycle is a table of its values at equal steps of phase. This finds each point's place in it."""

from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._offsets import offsets_of
from binseg_gpu._trends.series import Series
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: A period is used if the sequence covers it this often, less a little for the last step.
MIN_CYCLES = 2
#: Points that lie within this share of a step of the steps of a cycle are taken to be on them, as
#: months and late readings are. Each step then has an entry of the table.
_ON_STEP = 0.1
#: Otherwise a table has this many entries for each wave of its highest harmonic, and at least the
#: second number. Between them it is a line, which leaves the first harmonic off by 5e-5 at most.
_OVERSAMPLING, MIN_ENTRIES = 16, 256
#: This bounds the memory of such a table.
MAX_ENTRIES = 1 << 18
#: There are at least this many points for each harmonic.
_POINTS_PER_HARMONIC = 4


class Tables(NamedTuple):
    """The shape of each sequence's tables, as ``(sequences, periods)``."""

    periods: Floats  # in the units of the times; 0 for none
    sizes: Ints  # 1 where there is nothing to fit
    harmonics: Ints
    is_on_steps: Bools

    @classmethod
    def plan(
        cls,
        series: Series,
        periods: Floats,
        given: Series | None = None,
        max_harmonics: int | None = None,
    ) -> Self:
        """``given`` also has the missing points, where cycles are read too. Unusable periods go.

        With ``max_harmonics``, the tables follow their periods exactly, and never snap to steps.
        """
        given = series if given is None else given
        usual, lengths = given.usual_steps()[:, None], series.lengths[:, None]
        is_covered = series.spans[:, None] + 1.5 * usual >= MIN_CYCLES * periods
        periods = np.where(is_covered & (periods > 1.9 * usual) & (lengths > 3), periods, 0.0)
        steps = np.maximum(periods / usual, 1.0)
        harmonics = np.minimum(steps / 2 + _ON_STEP, lengths / _POINTS_PER_HARMONIC).astype(
            np.int64
        )
        harmonics = np.minimum(harmonics, max_harmonics or harmonics)
        # A period that divides another is among the harmonics of that.
        ratios = periods[:, :, None] / np.where(periods > 0, periods, np.inf)[:, None, :]
        harmonics[((ratios > 1.5) & (np.abs(ratios - np.rint(ratios)) < 1e-9)).any(axis=1)] = 0
        sizes = np.where(harmonics > 0, np.rint(np.minimum(steps, 4 * lengths)), 1).astype(np.int64)
        is_on_steps = sizes == 1
        for column in np.flatnonzero(~is_on_steps.all(axis=0) & (max_harmonics is None)):
            rates = np.where(harmonics > 0, sizes / periods, 0.0)[:, column]
            entries = given.times * given.repeat(rates)
            entries -= np.rint(entries)
            spread = given.reduce("max", entries) - given.reduce("min", entries)
            is_on_steps[:, column] = spread < 2 * _ON_STEP
        harmonics = np.where(
            is_on_steps, harmonics, np.minimum(harmonics, MAX_ENTRIES // _OVERSAMPLING)
        )
        fine = 2 ** np.ceil(np.log2(np.maximum(_OVERSAMPLING * harmonics, MIN_ENTRIES)))
        sizes = np.where(is_on_steps, sizes, fine).astype(np.int64)
        return cls(periods, sizes, harmonics, is_on_steps)

    @property
    def offsets(self) -> Ints:
        """Of all tables end to end, by sequence and then by period."""
        return offsets_of(self.sizes.ravel())


class Phases:
    """Reads the tables at some times, and does the transpose of that."""

    def __init__(self, tables: Tables, times: Floats, lengths: Ints) -> None:
        offsets, shape = tables.offsets, tables.sizes.shape
        self._total = int(offsets[-1])
        rates = np.where(tables.sizes > 1, 1 / tables.periods, 0.0)
        columns: list[Array] = [
            offsets[:-1].reshape(shape),
            tables.sizes,
            tables.is_on_steps,
            rates,
        ]
        starts, sizes, is_on_steps, rates = (np.repeat(own.T, lengths, axis=1) for own in columns)
        cycles = times * rates
        entries = (cycles - np.floor(cycles)) * sizes + 0.5 * is_on_steps
        below = entries.astype(np.int64)
        local = below * (below < sizes)
        #: For each period, the entry at or before each point.
        self.entries: Ints = starts + local
        self._index, self._shares = self.entries, None
        if not tables.is_on_steps.all():
            shares = np.where(is_on_steps, 0.0, entries - below)
            self._index = np.concatenate([self.entries, starts + (local + 1) * (local + 1 < sizes)])
            self._shares = np.concatenate([1 - shares, shares])

    def read(self, table: Floats) -> Floats:
        terms = table.take(self._index)
        if self._shares is not None:
            terms *= self._shares
        return np.asarray(terms[0] if len(terms) == 1 else terms.sum(axis=0))

    def collect(self, values: Floats) -> Floats:
        shape = self._index.shape
        terms = np.broadcast_to(values, shape) if self._shares is None else self._shares * values
        return np.asarray(np.bincount(self._index.ravel(), terms.ravel(), self._total), np.float64)
