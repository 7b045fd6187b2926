"""The flat arrays behind a path or a batch of paths."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._losses import Loss
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices
from binseg_gpu._search.splits import Splits, count_candidates
from binseg_gpu._typing import Bools, Floats, Ints

#: The columns of a `PathTable` that have a row for each entry, and for each sequence.
_BY_ENTRY: tuple[str, ...] = (*Splits._fields[1:], "validation_losses", "neighbours", "is_kink")
_BY_ENTRY += ("sides", "places", "place_positions", "bounds")
_BY_SEQUENCE: tuple[str, ...] = ("n_fitted", "total_weights", "min_differences", "times")
_BY_SEQUENCE += ("penalties", "has_trend", "hints", "periods", "slopes", "cycles", "curves")
_BY_SEQUENCE += ("noise_scales",)
#: The buffers of the last result that was dropped, by column, if it was at most this large. Freed,
#: they would go back to the system, and paging them in again adds a quarter to a fast call.
_MAX_RECYCLED_BYTES = 16 * 2**20
_RECYCLED: dict[str, NDArray[np.uint8]] = {}


# Neither class is frozen, since setting so many frozen fields would slow a short call.
@dataclass
class Settings:
    """What all paths of one call have in common."""

    loss: Loss
    backend: str
    min_segment_length: int
    max_segments: int | None
    channel_shape: tuple[int, ...]  # () without a channel axis

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"loss": self.loss.portable()}


@dataclass
class PathTable:
    """Entry ``offsets[i] + k - 1`` describes the model of sequence ``i`` with ``k`` segments.

    A sequence that was skipped has no entries.
    """

    settings: Settings
    offsets: Ints

    ends: Ints
    sizes: Ints  # (entries, 2): fitted points in the two new segments
    depths: Ints
    gains: Floats
    losses: Floats
    parameters: Floats  # (entries, 2, parameters, channels), of the two new segments
    n_fitted: Ints
    total_weights: Floats  # of the fitted points
    #: (sequences, channels): the minimum nonzero |difference| of fitted neighbours; ∞ if constant.
    #: Under a loss that takes times, that of their second differences.
    min_differences: Floats

    validation_losses: Floats | None = None
    #: (entries, 2): the positions on either side of the change; in a first entry, the last
    #: position and the first. None for default positions.
    neighbours: NDArray[Any] | None = None
    #: For each sequence, the times of its input points. None unless the loss followed positions.
    times: NDArray[Any] | None = None
    #: The rest are set by `detect`. Its entries after the first are changes from left to right,
    #: and only all of them together are a model. A gain is what the loss would rise by without one.
    penalties: Floats | None = None
    has_trend: Bools | None = None
    is_kink: Bools | None = None  # for each entry
    #: (sequences, 2), for the warning: whether a trend is one slope, and a cycle's period or 0.
    hints: Floats | None = None
    #: (sequences, periods) with 0 for none, and (sequences, channels), in the units of the times.
    periods: Floats | None = None
    slopes: Floats | None = None
    #: For each sequence, ``(channels, points)``: its cycle, and its trend about the levels.
    cycles: NDArray[Any] | None = None
    curves: NDArray[Any] | None = None
    #: (entries, 2, named parameters, channels): the fit just before and after, without spikes.
    sides: Floats | None = None
    #: (sequences, channels): positive sizes by which to compare channels. None for one channel.
    noise_scales: Floats | None = None
    #: With ``confidence``. (entries, 2): the earliest and the latest end, and their positions.
    places: Ints | None = None
    place_positions: NDArray[Any] | None = None
    #: Shaped as `sides`: the least and the greatest difference, or for a spread, ratio.
    bounds: Floats | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> Ints:
        return lengths_of(self.offsets)

    @property
    def candidates(self) -> Ints:
        counts = count_candidates(self.sizes, self.settings.min_segment_length)
        return counts[:, 0] + counts[:, 1]

    @property
    def container_sizes(self) -> Ints:
        """For each model, how many of its segments are long enough to split."""
        is_splittable = self.sizes >= 2 * self.settings.min_segment_length
        changes = is_splittable.sum(axis=1) - (self.depths > 0)
        totals = offsets_of(changes)
        return totals[1:] - np.repeat(totals[self.offsets[:-1]], self.lengths)

    def take(self, sequences: Ints, lengths: Ints | None = None) -> Self:
        """Copy out some paths, whole or only their first ``lengths`` models."""
        if lengths is None:
            lengths = self.offsets[sequences + 1] - self.offsets[sequences]
        entries = run_indices(self.offsets[sequences], lengths)
        columns = {name: column[entries] for name, column in self._columns(_BY_ENTRY).items()}
        columns |= {name: column[sequences] for name, column in self._columns(_BY_SEQUENCE).items()}
        return replace(self, offsets=offsets_of(lengths), **columns)

    def scatter(self, sequences: Ints, count: int) -> Self:
        """Place these paths at the sorted indices ``sequences``, among ``count`` empty ones."""
        if len(sequences) == count:
            return self

        def widen(column: NDArray[Any]) -> Any:
            wide = np.zeros((count, *column.shape[1:]), dtype=column.dtype)
            wide[sequences] = column
            return wide

        columns = {name: widen(column) for name, column in self._columns(_BY_SEQUENCE).items()}
        return replace(self, offsets=offsets_of(widen(self.lengths)), **columns)

    def put(self, sequences: Ints, others: Self) -> None:
        """Overwrite these sequences with those of ``others``, which must have as many entries."""
        entries = run_indices(self.offsets[sequences], others.lengths)
        for names, index in ((_BY_ENTRY, entries), (_BY_SEQUENCE, sequences)):
            for name in names:
                if (column := vars(self)[name]) is not None:
                    column[index] = getattr(others, name)

    def _columns(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def _widened(name: str) -> property:
    """A column of int64 that may be given in a narrower dtype, and is converted when first read."""

    def read(table: PathTable) -> Any:
        if (column := vars(table)[name]).itemsize < 8:
            column = vars(table)[name] = column.astype(np.int64)
        return column

    return property(read, lambda table, column: vars(table).__setitem__(name, column))


# A GPU sends these as int32, and most callers read only one of them.
for _name in ("ends", "sizes", "depths"):
    setattr(PathTable, _name, _widened(_name))


class TableSpace:
    """Preallocated columns of a batch's table, into which each thread copies its chunks.

    Concatenating the chunks afterwards would page in memory for every entry a second time.
    """

    def __init__(self, like: PathTable, offsets: Ints) -> None:
        """``offsets`` leave room for the longest path that each sequence can have."""
        self._offsets = offsets
        self.columns = _empty_columns(int(offsets[-1]), like._columns(_BY_ENTRY))

    def room_for(self, first: int, stop: int) -> list[NDArray[Any]]:
        """These sequences' part of each column, for a search that can write its `Splits` there."""
        entries = slice(self._offsets[first], self._offsets[stop])
        return [self.columns[name][entries] for name in Splits._fields[1:]]

    def take_in(self, first: int, table: PathTable) -> None:
        """Move in the table of the sequences from ``first`` on. Its columns become views."""
        entries = slice(self._offsets[first], self._offsets[first] + len(table.ends))
        for name, column in self.columns.items():
            # NumPy copies nothing if the search wrote there.
            column[entries] = getattr(table, name)
            setattr(table, name, column[entries])


def _empty_columns(length: int, like: dict[str, Any]) -> dict[str, Any]:
    """Allocate ``length`` entries a column, in buffers that are recycled once no view is left."""
    shapes = {name: (length, *column.shape[1:]) for name, column in like.items()}
    sizes = {name: math.prod(shapes[name]) * column.itemsize for name, column in like.items()}
    if sum(sizes.values()) > _MAX_RECYCLED_BYTES:
        return {name: np.empty(shapes[name], column.dtype) for name, column in like.items()}
    columns = {}
    for name, size in sizes.items():
        memory = _RECYCLED.pop(name, None)
        if memory is None or not size <= len(memory) <= 2 * size:
            memory = np.empty(size, np.uint8)
        # This array's base is a memoryview, so NumPy makes it the base of every later view.
        owner = np.frombuffer(memory.data, np.uint8, size)
        weakref.finalize(owner, _RECYCLED.__setitem__, name, memory)
        columns[name] = owner.view(like[name].dtype).reshape(shapes[name])
    return columns


def join_tables(tables: list[PathTable], space: TableSpace | None = None) -> PathTable:
    """Concatenate tables. The list is emptied, so that their memory is freed column by column."""
    if len(tables) == 1:
        return tables.pop()
    # A duration as the minimum length is another number of points in each table.
    fitted = [table.settings for table in tables if len(table.ends)] or [tables[0].settings]
    settings = min(fitted, key=lambda own: own.min_segment_length)
    lengths = np.concatenate([table.lengths for table in tables])
    parts = {name: [vars(t)[name] for t in tables] for name in _BY_ENTRY + _BY_SEQUENCE}
    tables.clear()
    offsets, preallocated = offsets_of(lengths), space.columns if space else {}

    def join(name: str) -> Any:
        chunks, whole = parts.pop(name), preallocated.pop(name, None)
        if whole is not None and len(whole) == offsets[-1]:
            return whole
        return None if chunks[0] is None else np.concatenate(chunks)

    return PathTable(settings, offsets, **{name: join(name) for name in list(parts)})


def empty_table(
    settings: Settings, has_validation: bool = False, position_dtype: Any = None
) -> PathTable:
    loss, channels = settings.loss, math.prod(settings.channel_shape)
    has_times = loss.takes_times and position_dtype is not None
    ints, floats = np.empty(0, dtype=np.int64), np.empty(0)
    return PathTable(
        settings,
        offsets=offsets_of(ints),
        ends=ints,
        sizes=ints.reshape(0, 2),
        depths=ints,
        gains=floats,
        losses=floats,
        parameters=floats.reshape(0, 2, loss.n_stored(channels), channels + loss.takes_times),
        validation_losses=floats if has_validation else None,
        neighbours=None if position_dtype is None else np.empty((0, 2), dtype=position_dtype),
        n_fitted=ints,
        total_weights=floats,
        min_differences=floats.reshape(0, channels),
        times=np.empty(0, object) if has_times else None,
    )
