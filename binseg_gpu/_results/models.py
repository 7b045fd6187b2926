"""One model from each path of a table: its changes, segments and fitted values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._input.times import time_unit
from binseg_gpu._losses import Poisson
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_indices, run_numbers
from binseg_gpu._results.containers import Ragged
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._typing import Floats, Ints

#: For each coarse time unit, a finer one in which midpoints are exact.
_FINER_UNITS = {"s": "ms", "ms": "us"} | dict.fromkeys(("Y", "M", "W", "D", "h", "m"), "s")


class Models:
    """The model with ``counts[i]`` segments of each path ``i``, as arrays over all segments."""

    def __init__(self, table: PathTable, counts: Ints) -> None:
        self._table, self._counts = table, counts
        self._offsets = offsets_of(counts)
        self.sequences = run_numbers(counts)
        entries = run_indices(table.offsets[:-1], counts)
        ends = table.ends[entries]
        order = np.argsort(self.sequences * (ends.max(initial=0) + 1) + ends)
        # The table entries of the changes at each segment's end and start. A path's first entry
        # stands for both ends of the sequence.
        self._end_entries, self._ends = entries[order], ends[order]
        firsts, self._lasts = self._offsets[:-1][counts > 0], self._offsets[1:][counts > 0] - 1
        self._start_entries = np.roll(self._end_entries, 1)
        self._start_entries[firsts] = self._end_entries[self._lasts]
        self._starts = np.roll(self._ends, 1)
        self._starts[firsts] = 0

    def changepoints(self) -> Ragged:
        return self._by_change(self._ends)

    def change_positions(self) -> Ragged:
        if self._table.neighbours is None:
            return self._by_change(self._ends - 0.5)
        return self._by_change(_midpoints(*self._table.neighbours[self._end_entries].T))

    def segments(self) -> dict[str, NDArray[Any]]:
        neighbours, settings = self._table.neighbours, self._table.settings
        unit = 1.0 if neighbours is None else time_unit(neighbours.dtype)
        parameters = settings.loss.report(self._parameters(), unit)
        if self._table.slopes is not None:
            parameters["slope"] = self._table.slopes[self.sequences].T * unit
        first, last = self._starts, self._ends - 1
        if neighbours is not None:
            first, last = neighbours[self._start_entries, 1], neighbours[self._end_entries, 0]
        return {
            "start": self._starts,
            "end": self._ends,
            "start_position": first,
            "end_position": last,
            **{name: self._channels_last(column).copy() for name, column in parameters.items()},
        }

    def labels(self) -> Ragged:
        labels = np.arange(len(self._ends)) - self._offsets[self.sequences]
        return self._by_point(self._repeat(labels))

    def fitted(self) -> Ragged:
        loss = self._table.settings.loss
        times = self._times() if loss.takes_times else None
        fitted = loss.predict(self._parameters(), self._repeat, times)
        if self._table.curves is not None:
            fitted = fitted + self._joined(self._table.curves)
        if self._table.cycles is not None:
            fitted = self._with_cycle(fitted, self._joined(self._table.cycles))
        return self._by_point(np.ascontiguousarray(self._channels_last(fitted)))

    def cycle(self) -> Ragged:
        if self._table.cycles is None:
            shape = self._table.min_differences.shape[1], int((self._ends - self._starts).sum())
            cycle = np.full(shape, self._with_cycle.identity, np.float64)
        else:
            cycle = self._joined(self._table.cycles)
        return self._by_point(np.ascontiguousarray(self._channels_last(cycle)))

    @property
    def _with_cycle(self) -> np.ufunc:
        return np.multiply if isinstance(self._table.settings.loss, Poisson) else np.add

    def _joined(self, column: NDArray[Any]) -> Floats:
        """Join a column of each sequence's ``(channels, points)``."""
        none = np.empty((self._table.min_differences.shape[1], 0))
        return np.concatenate([none, *column[self._counts > 0]], axis=1)

    def _times(self) -> NDArray[Any]:
        if self._table.times is None:
            return indices_in_runs(self._ends[self._lasts])
        return np.concatenate([np.empty(0), *self._table.times[self._counts > 0]])

    def _parameters(self) -> Floats:
        """Give them as ``(parameters, channels, segments)``."""
        # A segment's parameters are stored with the later of the two splits that bound it.
        is_right = self._start_entries > self._end_entries
        entries = np.maximum(self._start_entries, self._end_entries)
        return self._table.parameters[entries, is_right.astype(np.intp)].transpose(1, 2, 0)

    def _channels_last(self, array: Floats) -> Floats:
        return array.T if self._table.settings.channel_shape else array[0]

    def _repeat(self, array: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(array, self._ends - self._starts, axis=-1)

    def _by_change(self, column: NDArray[Any]) -> Ragged:
        return Ragged(np.delete(column, self._lasts), offsets_of(np.maximum(self._counts - 1, 0)))

    def _by_point(self, column: NDArray[Any]) -> Ragged:
        return Ragged(column, offsets_of(self._ends - self._starts)[self._offsets])


def _midpoints(before: NDArray[Any], after: NDArray[Any]) -> NDArray[Any]:
    midpoints: NDArray[Any]
    if before.dtype.kind in "Mm":
        unit = np.datetime_data(before.dtype)[0]
        if unit in _FINER_UNITS:
            finer = f"{before.dtype.kind}8[{_FINER_UNITS[unit]}]"
            before, after = before.astype(finer), after.astype(finer)
        low, high = before.astype(np.int64), after.astype(np.int64)
        # The floor of the mean, without the overflow of low + high.
        midpoints = ((low >> 1) + (high >> 1) + (low & high & 1)).astype(before.dtype)
    else:
        midpoints = before.astype(np.float64) / 2 + after.astype(np.float64) / 2
    return midpoints
