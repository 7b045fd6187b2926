"""The paths of a batch."""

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
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.select import penalty_ranges, select
from binseg_gpu._typing import Ints

Item = TypeVar("Item", bound=Result)


class BatchResult(Result, Sequence[Item]):
    __slots__ = ("_coords",)
    _coords: Columns
    _item: type[Item]

    def __init__(
        self,
        table: PathTable,
        faults: Mapping[int, DataError] | None = None,
        coords: Mapping[str, NDArray[Any]] | None = None,
    ) -> None:
        super().__init__(table, faults)
        object.__setattr__(self, "_coords", Columns(coords or {}))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._table, self._faults, self._coords)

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
            return type(self)(self._table.take(np.arange(len(self))[index]), faults, coords)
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
        return self._coords

    @property
    def n_fitted(self) -> Ints:
        """The ``n_fitted`` of each sequence."""
        return read_only(self._table.n_fitted)

    def __repr__(self) -> str:
        skipped = f", {len(self._faults):,} skipped" if self._faults else ""
        kind = type(self).__name__
        return f"<{kind} of {len(self):,} sequences{skipped}, {self.loss}, {self.backend}>"

    def _join(self, sequences: Ints, columns: Mapping[str, NDArray[Any]]) -> Columns:
        """Lead each row with the number and the labels of its sequence."""
        taken = {"sequence", *columns}
        labels = {
            f"{name}_label" if name in taken else name: column[sequences]
            for name, column in self._coords.items()
        }
        return Columns({"sequence": sequences, **labels, **columns})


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

    @property
    def lengths(self) -> Ints:
        """The number of models in each path."""
        return read_only(self._table.lengths)

    @property
    def ends(self) -> Ragged:
        """Each `Path.ends`."""
        return self._by_path(self._table.ends)

    @property
    def losses(self) -> Ragged:
        """Each `Path.losses`."""
        return self._by_path(self._table.losses)

    @property
    def gains(self) -> Ragged:
        """Each `Path.gains`."""
        return self._by_path(self._table.gains)

    @property
    def validation_losses(self) -> Ragged | None:
        """Each `Path.validation_losses`; None without a mask."""
        losses = self._table.validation_losses
        return None if losses is None else self._by_path(losses)

    @property
    def depths(self) -> Ragged:
        """Each `Path.depths`."""
        return self._by_path(self._table.depths)

    @property
    def sizes(self) -> Ragged:
        """Each `Path.sizes`."""
        return self._by_path(self._table.sizes)

    @property
    def candidates(self) -> Ragged:
        """Each `Path.candidates`."""
        return self._by_path(self._table.candidates)

    @property
    def container_sizes(self) -> Ragged:
        """Each `Path.container_sizes`."""
        return self._by_path(self._table.container_sizes)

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
        return self._join(models.sequences, models.segments())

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
        return self._join(*penalty_ranges(self._table))

    def _by_path(self, column: NDArray[Any]) -> Ragged:
        return Ragged(column, self._table.offsets)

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
