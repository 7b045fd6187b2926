"""`Detection` and `Detections`, the results of `detect` and `detect_batch`."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._input.periods import are_dates, as_durations
from binseg_gpu._input.times import time_unit
from binseg_gpu._offsets import offsets_of
from binseg_gpu._results.changes import list_changes
from binseg_gpu._results.containers import Columns, Ragged, read_only
from binseg_gpu._results.maps import to_dataset
from binseg_gpu._results.models import Models
from binseg_gpu._results.path import Result
from binseg_gpu._results.paths import BatchResult
from binseg_gpu._typing import Bools, Floats, Ints


class Detection(Result):
    """The changes of one sequence. `detect` makes it.

    It is immutable and does not keep the data. Its pickle carries it between processes, and is
    not a format for storage.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> found = bs.detect([0, 1, 0, 1, 0, 8, 9, 8, 9, 8], penalty=40)
    >>> found.changepoints(), found.strengths()
    (array([5]), array([4.]))
    """

    __slots__ = ()

    @property
    def n_segments(self) -> int:
        """The number of segments; 0 if the sequence was skipped."""
        return len(self._table.ends)

    @property
    def n_fitted(self) -> int:
        """The number of points that were not missing."""
        return int(self._table.n_fitted[0])

    @property
    def penalty(self) -> float:
        """The penalty for a change, in the units of the loss: as given, or as estimated."""
        return float(self._as_batch().penalty[0])

    @property
    def has_trend(self) -> bool:
        """Whether a trend or a cycle that the model lacks explains the sequence better.

        That is not looked into under drift, or where ``penalty`` or ``n_segments`` was given.
        """
        return bool(self._as_batch().has_trend[0])

    @property
    def periods(self) -> tuple[Any, ...]:
        """The periods in use, in the units of the positions. With dates each is a duration."""
        periods = self._as_batch().periods.values
        return tuple(periods.tolist() if periods.dtype.kind == "f" else periods)

    def changepoints(self) -> Ints:
        """The index of the first point after each change, sorted, as ``numpy.split`` takes them."""
        return self._as_batch().changepoints().values.copy()

    def change_positions(self) -> NDArray[Any]:
        """The position of each change, midway between the input points on either side."""
        return self._as_batch().change_positions().values.copy()

    def strengths(self) -> Floats:
        """For each change, what removing it would add to the loss, over `penalty`.

        A change that is near 1 is in doubt. In wild noise, one that only ranks show has exactly 1.
        It is no probability, and says nothing of how sure the place is: see `changes`.
        """
        return self._as_batch().strengths().values.copy()

    def changes(self, direction: Literal["up", "down"] | None = None) -> Columns:
        """One row per change: when, by how much, and how sure.

        Parameters
        ----------
        direction : {"up", "down"}, optional
            Keep only the rises or only the falls. A kink goes the way that its slope turns. With
            channels, those count that moved at least half as far as any, for their noise.

        Returns
        -------
        Columns
            ``index`` and ``position`` are those of the first point after the change. ``before``,
            ``after``, ``difference`` and ``percent`` compare the levels on its two sides, without
            any cycle and without the spikes that the search passed over. ``strength`` is that of
            `strengths`. A loss with a slope or a spread adds it, as in ``slope_before`` and
            ``var_after``, and ``"linear"`` adds ``kind``, which is ``"jump"`` or ``"kink"``.

            If `detect` was given ``confidence``, the index lies from ``earliest`` to ``latest``,
            both included, which are at ``earliest_position`` and ``latest_position``. The
            difference lies from ``difference_low`` to ``difference_high``. A slope or a spread has
            such bounds too, as in ``slope_difference_low`` and ``var_ratio_high``.

        Examples
        --------
        >>> import binseg_gpu as bs
        >>> found = bs.detect([100] * 20 + [1000] + [100] * 29 + [110] * 50)
        >>> found.changes()["index"], found.changes()["percent"]
        (array([50]), array([10.]))
        """
        return _without_sequence(self._as_batch().changes(direction))

    def segments(self) -> Columns:
        """One row per segment.

        The columns are ``start`` and ``end`` (which is excluded), ``start_position`` and
        ``end_position`` (of the first and last point), and the loss's parameters, which leave out
        any cycle. Under ``trend="slope"`` there is a ``slope`` too.
        """
        return _without_sequence(self._as_batch().segments())

    def labels(self) -> Ints:
        """The number of each input point's segment, from 0."""
        return self._as_batch().labels().values.copy()

    def fitted(self) -> Floats:
        """The whole fit at each input point: its level or line, with any trend and cycle."""
        return self._as_batch().fitted().values.copy()

    def cycle(self) -> Floats:
        """The periodic part of `fitted`, which is 0 without a period.

        Under ``poisson`` it is a factor, with a mean of 1.
        """
        return self._as_batch().cycle().values.copy()

    def __repr__(self) -> str:
        if not self.n_segments:
            return f"<Detection, skipped: {self._faults[0]}>"
        changes = f"{self.n_segments - 1:,} change{'s' * (self.n_segments != 2)}"
        return (
            f"<Detection of {changes} in {self._table.ends[0]:,} points, {self.loss}, "
            f"{self.backend}>\n{self.segments()!r}"
        )

    def _as_batch(self) -> "Detections":
        if not self.n_segments:
            raise ValueError(f"This sequence has no result, as it was skipped: {self._faults[0]}")
        return Detections(self._table)


def _without_sequence(columns: Columns) -> Columns:
    return Columns({name: column for name, column in columns.items() if name != "sequence"})


class Detections(BatchResult[Detection]):
    """A sequence of `Detection` in flat arrays. `detect_batch` makes it.

    It has the members of `Detection`, and answers for all sequences at once.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> found = bs.detect_batch([[0, 0, 0, 5, 5, 5], [1, 1, 1], [7, 7, 2, 2, 2]])
    >>> found.changepoints()
    Ragged([[3], [], [2]])
    >>> found[2].fitted()
    array([7., 7., 2., 2., 2.])
    """

    __slots__ = ()
    _item = Detection

    @property
    def n_segments(self) -> Ints:
        """Each `Detection.n_segments`."""
        return read_only(self._table.lengths)

    @property
    def penalty(self) -> Floats:
        """Each `Detection.penalty`; NaN for a sequence that was skipped."""
        assert self._table.penalties is not None
        return read_only(np.where(self._table.lengths > 0, self._table.penalties, np.nan))

    @property
    def has_trend(self) -> Bools:
        """Each `Detection.has_trend`."""
        assert self._table.has_trend is not None
        return read_only(self._table.has_trend)

    @property
    def periods(self) -> Ragged:
        """Each `Detection.periods`."""
        table = self._table
        periods = np.zeros((len(table), 0)) if table.periods is None else table.periods
        values, offsets = periods[periods > 0], offsets_of((periods > 0).sum(axis=1))
        if table.neighbours is not None and are_dates(dtype := table.neighbours.dtype):
            return Ragged(as_durations(values / time_unit(dtype)), offsets)
        return Ragged(values, offsets)

    def changepoints(self) -> Ragged:
        """Each `Detection.changepoints`."""
        return self._by_change(self._table.ends)

    def change_positions(self) -> Ragged:
        """Each `Detection.change_positions`."""
        return self._models().change_positions()

    def strengths(self) -> Ragged:
        """Each `Detection.strengths`."""
        gains, penalties = self._table.gains, np.repeat(self.penalty, self._table.lengths)
        with np.errstate(all="ignore"):
            return self._by_change(np.where(gains > 0, gains / penalties, 0.0))

    @inherits_parameters(Detection.changes)
    def changes(self, direction: Literal["up", "down"] | None = None) -> Columns:
        """One table of all `Detection.changes`, led by a ``sequence`` column and the `coords`."""
        _, sequences, columns = list_changes(self._table, self.strengths().values, direction)
        return self._with_sequence_columns(sequences, columns)

    @inherits_parameters(Detection.changes)
    def to_xarray(self, direction: Literal["up", "down"] | None = None) -> Any:
        """Maps of the number of changes, and of the first, the last and the largest.

        Returns
        -------
        xarray.Dataset
            On the dimensions of the cube other than ``dim``, with their coordinates. Any other
            batch, and a slice of a result, lies along ``sequence``.

            ``n_changes`` is NaN for a cell that was skipped. ``first_position``,
            ``first_difference`` and ``first_percent`` are as in `changes`, and missing where there
            is none. xarray cannot draw a map of dates, so they also come as numbers: the decimal
            ``first_year``, and ``first_day``, which counts from the day on which the data starts.
            A slope or a spread adds a variable, such as ``first_slope_difference`` or
            ``first_var_ratio``. ``last_`` and ``largest_`` have the same variables as ``first_``.

            The largest change has the greatest absolute difference. Under ``"linear"``, a change
            of slope counts too, by how far it has moved the level at the end of its segment.

        Examples
        --------
        >>> import binseg_gpu as bs
        >>> import xarray as xr
        >>> cube = xr.DataArray([[1, 1, 1, 5, 5, 5], [2] * 6], dims=["site", "time"])
        >>> maps = bs.detect_batch(cube, dim="time").to_xarray()
        >>> maps["n_changes"].values, maps["largest_difference"].values
        (array([1., 0.]), array([ 4., nan]))
        """
        return to_dataset(self._table, self.strengths().values, direction, self._grid, self._coords)

    def segments(self) -> Columns:
        """One table of all `Detection.segments`, led by a ``sequence`` column and the `coords`."""
        models = self._models()
        return self._with_sequence_columns(models.sequences, models.segments())

    def labels(self) -> Ragged:
        """Each `Detection.labels`."""
        return self._models().labels()

    def fitted(self) -> Ragged:
        """Each `Detection.fitted`."""
        return self._models().fitted()

    def cycle(self) -> Ragged:
        """Each `Detection.cycle`."""
        return self._models().cycle()

    def _models(self) -> Models:
        return Models(self._table, self._table.lengths)

    def _by_change(self, column: NDArray[Any]) -> Ragged:
        """Drop each sequence's first entry, which describes the whole and is no change."""
        lengths = self._table.lengths
        values = np.delete(column, self._table.offsets[:-1][lengths > 0])
        return Ragged(values, offsets_of(np.maximum(lengths - 1, 0)))
