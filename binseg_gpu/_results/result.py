"""What a path and a batch of paths have in common."""

from collections.abc import Mapping
from typing import Any

from binseg_gpu._errors import DataError
from binseg_gpu._results.frozen import Frozen
from binseg_gpu._results.table import PathTable


class Result(Frozen):
    __slots__ = ("_faults", "_table")
    _table: PathTable
    _faults: dict[int, DataError]

    def __init__(self, table: PathTable, faults: Mapping[int, DataError] | None = None) -> None:
        object.__setattr__(self, "_table", table)
        object.__setattr__(self, "_faults", dict(faults or {}))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._table, self._faults)

    @property
    def loss(self) -> str:
        """The name of the loss."""
        return self._table.settings.loss.name

    @property
    def backend(self) -> str:
        """The backend that ran."""
        return self._table.settings.backend

    @property
    def min_segment_length(self) -> int:
        """The fewest fitted points that a split may leave on a side."""
        return self._table.settings.min_segment_length
