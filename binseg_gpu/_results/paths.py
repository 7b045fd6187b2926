"""`Paths`, the result of `binseg_batch`, and the base class of the results of batches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self, SupportsIndex, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._errors import DataError
from binseg_gpu._input.options import read_count, read_penalties
from binseg_gpu._results.containers import Columns, Ragged, read_only, sequence_number
from binseg_gpu._results.models import Models
from binseg_gpu._results.path import Path, Result
from binseg_gpu._selection.select import penalty_ranges, select
from binseg_gpu._typing import Ints

Item = TypeVar("Item", bound=Result)


class BatchResult(Result, Sequence[Item]):
    """A result of many sequences. Indexing it gives an instance of ``_item``."""

    __slots__ = ()
    _item: type[Item]

    def __len__(self) -> int:
        return len(self._table)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Item | Self:
        if isinstance(index, slice):
            numbers = range(len(self))[index]
            faults = {
                numbers.index(number): replace(fault, sequence=numbers.index(number))
                for number, fault in self._faults.items()
                if number in numbers
            }
            coords = {name: labels[index] for name, labels in self._coords.items()}
            grid = self._grid if numbers == range(len(self)) else None
            return type(self)(self._table.take(np.arange(len(self))[index]), faults, coords, grid)
        number = sequence_number(index, len(self))
        fault = self._faults.get(number)
        return self._item(self._table.take(np.array([number])), {0: fault} if fault else None)

    @property
    def skipped(self) -> Mapping[int, DataError]:
        """Why each sequence was skipped under ``errors="skip"``. Those results are empty."""
        return MappingProxyType(self._faults)

    @property
    def coords(self) -> Columns:
        """The labels of the cells under ``dim``, with a row for each sequence; otherwise empty."""
        return Columns(self._coords)

    @property
    def n_fitted(self) -> Ints:
        """The ``n_fitted`` of each sequence."""
        return read_only(self._table.n_fitted)

    def __repr__(self) -> str:
        skipped = f", {len(self._faults):,} skipped" if self._faults else ""
        name = type(self).__name__
        return f"<{name} of {len(self):,} sequences{skipped}, {self.loss}, {self.backend}>"

    def _with_sequence_columns(
        self, sequences: Ints, columns: Mapping[str, NDArray[Any]]
    ) -> Columns:
        """Lead each row with the number and the labels of its sequence."""
        taken = {"sequence", *columns}
        labels = {
            f"{name}_label" if name in taken else name: column[sequences]
            for name, column in self._coords.items()
        }
        return Columns({"sequence": sequences, **labels, **columns})


def _ragged_property(name: str) -> Any:
    """A property that gives a column of the path table, with one array per path."""

    def read(paths: Result) -> Ragged:
        return Ragged(getattr(paths._table, name), paths._table.offsets)

    return property(read, doc=f"Each `Path.{name}`.")


class Paths(BatchResult[Path]):
    """A sequence of paths in flat arrays. `binseg_batch` makes it.

    It has the members of `Path`, and answers for all sequences at once. There ``k`` is one
    number or one per sequence, and is clipped to each path's length.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> paths = bs.binseg_batch([[0, 0, 5, 5], [1, 9, 9, 4, 4], [7]])
    >>> paths.changepoints([2, 3, 3])
    Ragged([[2], [1, 3], []])
    >>> paths[1].ends
    array([5, 1, 3, 2, 4])
    """

    __slots__ = ()
    _item = Path

    ends: Ragged = _ragged_property("ends")
    losses: Ragged = _ragged_property("losses")
    gains: Ragged = _ragged_property("gains")
    depths: Ragged = _ragged_property("depths")
    sizes: Ragged = _ragged_property("sizes")
    candidates: Ragged = _ragged_property("candidates")
    container_sizes: Ragged = _ragged_property("container_sizes")

    @property
    def lengths(self) -> Ints:
        """The number of models in each path."""
        return read_only(self._table.lengths)

    @property
    def validation_losses(self) -> Ragged | None:
        """Each `Path.validation_losses`; None without a mask."""
        losses = self._table.validation_losses
        return None if losses is None else Ragged(losses, self._table.offsets)

    def changepoints(self, k: ArrayLike | None = None) -> Ragged:
        """Each `Path.changepoints`.

        Parameters
        ----------
        k : int or array of int, optional
            The number of segments, for all sequences or for each. A path with fewer gives its
            last model, as all do by default.
        """
        return self._models(k).changepoints()

    @inherits_parameters(changepoints)
    def change_positions(self, k: ArrayLike | None = None) -> Ragged:
        """Each `Path.change_positions`."""
        return self._models(k).change_positions()

    @inherits_parameters(changepoints)
    def segments(self, k: ArrayLike | None = None) -> Columns:
        """One table of all `Path.segments`, led by a ``sequence`` column and the `coords`."""
        models = self._models(k)
        return self._with_sequence_columns(models.sequences, models.segments())

    @inherits_parameters(changepoints)
    def labels(self, k: ArrayLike | None = None) -> Ragged:
        """Each `Path.labels`."""
        return self._models(k).labels()

    @inherits_parameters(changepoints)
    def fitted(self, k: ArrayLike | None = None) -> Ragged:
        """Each `Path.fitted`."""
        return self._models(k).fitted()

    @inherits_parameters(Path.select)
    def select(self, penalty: ArrayLike = "auto", *, noise_scale: float | None = None) -> Ints:
        """Choose each sequence's number of segments; 0 for one that was skipped.

        Parameters
        ----------
        penalty : float, array of float or {"auto", "bic", "mbic", "aic", "validation"}
            The cost of a change in the units of the loss, for all sequences or for each, or a
            rule of `Path.select`.
        """
        return select(self._table, read_penalties(penalty, len(self)), noise_scale)

    def penalty_ranges(self) -> Columns:
        """One table of all `Path.penalty_ranges`, led by a ``sequence`` column and the `coords`."""
        return self._with_sequence_columns(*penalty_ranges(self._table))

    def _models(self, k: ArrayLike | None) -> Models:
        lengths = self._table.lengths
        if k is None:
            return Models(self._table, lengths)
        counts = np.asarray(k)
        if counts.ndim == 0:
            return Models(self._table, np.minimum(lengths, read_count("k", counts[()])))
        if counts.shape != lengths.shape:
            raise ValueError(
                f"k has shape {counts.shape}. Pass one number, or one for each of the "
                f"{len(self)} sequences."
            )
        if counts.dtype.kind not in "iu" and counts.size:
            raise TypeError(f"k has dtype {counts.dtype}. Pass integers of at least 1.")
        wrong = np.flatnonzero((counts < 1) & (lengths > 0))
        if len(wrong):
            raise ValueError(
                f"k is {counts[wrong[0]]} for sequence {wrong[0]}. Pass integers of at least 1."
            )
        return Models(self._table, np.clip(counts, 0, lengths).astype(np.int64))
