"""`Path`, the result of `binseg`, and the base class of all results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._errors import DataError
from binseg_gpu._input.cubes import Grid
from binseg_gpu._input.options import read_count, read_penalty
from binseg_gpu._results.containers import Columns, Frozen, read_only
from binseg_gpu._results.models import Models
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.select import penalty_ranges, select
from binseg_gpu._typing import Floats, Ints


class Result(Frozen):
    """A view of a `PathTable`, with the errors of skipped sequences and a batch's xarray labels."""

    __slots__ = ("_coords", "_faults", "_grid", "_table")
    _table: PathTable
    _faults: dict[int, DataError]
    _coords: dict[str, NDArray[Any]]
    _grid: Grid | None

    def __init__(
        self,
        table: PathTable,
        faults: Mapping[int, DataError] | None = None,
        coords: Mapping[str, NDArray[Any]] | None = None,
        grid: Grid | None = None,
    ) -> None:
        object.__setattr__(self, "_table", table)
        object.__setattr__(self, "_faults", dict(faults) if faults else {})
        object.__setattr__(self, "_coords", dict(coords) if coords else {})
        object.__setattr__(self, "_grid", grid)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._table, self._faults, self._coords, self._grid)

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


class Path(Result):
    """The nested models of one sequence, from one segment up. `binseg` makes it.

    Entry ``k - 1`` of each array describes the model with ``k`` segments. Methods take that
    ``k``, which defaults to the last model. A path is immutable and does not keep the data. Its
    pickle carries it between processes, and is not a format for storage.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> path = bs.binseg([0, 0, 0, 6, 6, 9], max_segments=3)
    >>> path.ends, path.losses
    (array([6, 3, 5]), array([79.5,  6. ,  0. ]))
    >>> path.fitted(2)
    array([0., 0., 0., 7., 7., 7.])
    """

    __slots__ = ()

    def __len__(self) -> int:
        return len(self._table.ends)

    @property
    def n_fitted(self) -> int:
        """The number of points that were neither held out nor missing."""
        return int(self._table.n_fitted[0])

    @property
    def ends(self) -> Ints:
        """Where each split falls, in the order made. Entry 0 is the length of the sequence."""
        return read_only(self._table.ends)

    @property
    def losses(self) -> Floats:
        """Each model's total loss."""
        return read_only(self._table.losses)

    @property
    def gains(self) -> Floats:
        """The fall in loss from the model before; 0 for the first."""
        return read_only(self._table.gains)

    @property
    def validation_losses(self) -> Floats | None:
        """Each model's total loss on the held-out points; None without a mask."""
        losses = self._table.validation_losses
        return None if losses is None else read_only(losses)

    @property
    def depths(self) -> Ints:
        """How deep each split is in the tree. The first split has 1, and entry 0 is 0."""
        return read_only(self._table.depths)

    @property
    def sizes(self) -> Ints:
        """The fitted points in each model's two new segments; ``(n_fitted, 0)`` for the first."""
        return read_only(self._table.sizes)

    @property
    def candidates(self) -> Ints:
        """How many cuts each model's new segments offer. Their sum measures the run's work."""
        return read_only(self._table.candidates)

    @property
    def container_sizes(self) -> Ints:
        """How many segments of each model are long enough to split."""
        return read_only(self._table.container_sizes)

    def changepoints(self, k: int | None = None) -> Ints:
        """The index of the first point after each change, sorted, as ``numpy.split`` takes them.

        Parameters
        ----------
        k : int, optional
            The number of segments of the model. By default, the last model of the path.
        """
        ends = self._table.ends
        cuts = ends[1 : None if k is None and len(ends) else self._read_k(k)].copy()
        cuts.sort()
        return cuts

    @inherits_parameters(changepoints)
    def change_positions(self, k: int | None = None) -> NDArray[Any]:
        """The position of each change, midway between the input points on either side."""
        return self._model(k).change_positions().values.copy()

    @inherits_parameters(changepoints)
    def segments(self, k: int | None = None) -> Columns:
        """One row per segment.

        The columns are ``start`` and ``end`` (which is excluded), ``start_position`` and
        ``end_position`` (of the first and last point), and the loss's parameters.
        """
        return Columns(self._model(k).segments())

    @inherits_parameters(changepoints)
    def labels(self, k: int | None = None) -> Ints:
        """The number of each input point's segment, from 0."""
        return self._model(k).labels().values.copy()

    @inherits_parameters(changepoints)
    def fitted(self, k: int | None = None) -> Floats:
        """The prediction at each input point: its segment's mean or median, or its line."""
        return self._model(k).fitted().values.copy()

    def select(self, penalty: float | str = "auto", *, noise_scale: float | None = None) -> int:
        """Choose the number of segments, among the models that this path holds.

        Parameters
        ----------
        penalty : float or {"auto", "bic", "mbic", "aic", "validation"}
            A number selects the ``k`` that minimises loss + penalty × (k − 1), and
            ``"validation"`` the one of least validation loss. The other names are criteria that
            do not depend on the units of the data or of the weights. Start with ``"auto"``.
            ``"mbic"`` admits short segments more readily, ``"bic"`` risks more false changes to
            miss fewer, and ``"aic"`` finds changes even in pure noise.
        noise_scale : float, optional
            For a named penalty, the known noise of a point of average weight: its standard
            deviation under ``mean_norm``, its mean absolute deviation under ``l1``, and under
            ``poisson`` and ``bernoulli`` its standard deviation as a multiple of the model's.

        Returns
        -------
        int
            The best ``k``, the smallest on a tie.

        Warns
        -----
        BinsegWarning
            If that is ``max_segments``, and the path could have gone on.

        Examples
        --------
        >>> import binseg_gpu as bs
        >>> path = bs.binseg([0.1, -0.2, 0.0, 0.1, 4.1, 3.9, 4.0, 4.2])
        >>> path.select("auto"), path.select(100.0), path.select("bic", noise_scale=5.0)
        (2, 1, 1)
        """
        self._require_models()
        return int(select(self._table, read_penalty(penalty), noise_scale)[0])

    def penalty_ranges(self) -> Columns:
        """The numeric penalties under which `select` gives each model.

        Returns
        -------
        Columns
            ``k`` is selected when ``min_penalty <= penalty < max_penalty``. A model that no
            penalty selects has no row.

        Examples
        --------
        >>> import binseg_gpu as bs
        >>> bs.binseg([0, 0, 0, 6, 6, 9]).penalty_ranges()
        k  min_penalty  max_penalty
        1         73.5          inf
        2            6         73.5
        3            0            6
        """
        self._require_models()
        return Columns(penalty_ranges(self._table)[1])

    def __repr__(self) -> str:
        if not len(self):
            return f"<Path, skipped: {self._faults[0]}>"
        columns = {"end": self.ends, "loss": self.losses, "gain": self.gains}
        models = Columns({"k": np.arange(1, len(self) + 1), **columns})
        return f"<Path of {self.ends[0]:,} points, {self.loss}, {self.backend}>\n{models!r}"

    def _require_models(self) -> None:
        if not len(self):
            raise ValueError(f"This path has no models, as it was skipped: {self._faults[0]}")

    def _model(self, k: int | None) -> Models:
        return Models(self._table, np.array([self._read_k(k)]))

    def _read_k(self, k: int | None) -> int:
        self._require_models()
        count = len(self) if k is None else read_count("k", k)
        if count > len(self):
            raise ValueError(
                f"k is {k}, but this path has the models 1 to {len(self)}. For more, raise "
                "max_segments or lower min_segment_length, min_gain or penalty."
            )
        return count
