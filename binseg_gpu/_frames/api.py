"""The public functions on long tables: `segment_frame` and `detect_frame`."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from datetime import timedelta
from typing import Any, Literal

import numpy as np
from narwhals.stable.v2.typing import IntoDataFrameT

from binseg_gpu._api import binseg, detect
from binseg_gpu._dask.tasks import is_dask_collection
from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.eager import segment_eagerly
from binseg_gpu._frames.segmenting import detect_options, stopping_options
from binseg_gpu._input.options import OPTION_NAMES
from binseg_gpu._losses import SumLoss


@inherits_parameters(binseg)
def segment_frame(
    frame: IntoDataFrameT,
    value: str | Sequence[str],
    *,
    by: str | Sequence[str] | None = None,
    position: str | None = None,
    weight: str | None = None,
    exposure: str | None = None,
    start: str | None = None,
    end: str | None = None,
    one_based: bool = False,
    separately: bool = False,
    per_row: bool = False,
    validation: str | None = None,
    loss: str | SumLoss = "mean_norm",
    n_segments: int | None = None,
    penalty: float | str | None = None,
    min_gain: float | None = None,
    folds: int | None = None,
    seed: int | None = None,
    max_segments: int | None = None,
    min_segment_length: int | None = None,
    noise_scale: float | None = None,
    nan: Literal["raise", "omit"] = "raise",
    errors: Literal["raise", "skip"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> IntoDataFrameT:
    """Segment each group of a long table by plain binary segmentation, in one batched call.

    If you want only the changes, call `detect_frame`.

    Parameters
    ----------
    frame : pandas.DataFrame, polars.DataFrame, pyarrow.Table or dask.dataframe.DataFrame
        One row per point. It is not modified. A Dask data frame makes the call lazy.
    value : str or list of str
        The column to segment. Several columns are channels, which share their changes.
    by : str or list of str, optional
        The columns whose labels tell the sequences apart. Groups may be interleaved, and a
        missing label is a label like any other.
    position : str, optional
        Numbers, dates or times that put each group's rows in order. Rows at the same position,
        or all rows without this column, keep the table's order. Under ``loss="linear"`` the lines
        follow it, and ``slope`` is per unit of it, or per day for dates and times.
    weight : str, optional
        A positive weight for each row. Under ``nan="omit"``, a row whose weight is 0 or missing
        is left out.
    exposure : str, optional
        For counts under ``loss="poisson"``, the time, length or population that each covers.
        ``mean`` is then the rate.
    start : str, optional
        The column where each row starts, for rows that are intervals, in place of ``position``.
        A row's weight is then its width, unless ``weight`` or ``exposure`` is given. Under
        ``loss="linear"`` it stands at its midpoint.
    end : str, optional
        The column where each row ends. That point is excluded, unless ``one_based`` is set.
    one_based : bool
        Whether ``start`` and ``end`` are whole numbers that count from 1 and are both inside the
        row, so that its width is ``end - start + 1``.
    separately : bool
        Segment each ``value`` column on its own. The result gains a column ``series``, after
        those of ``by``, with that column's name.
    per_row : bool
        Return ``frame`` with each row's segment and fitted value, in place of the segments.
    validation : str, optional
        True for the rows to hold out of the fit. ``penalty="validation"`` chooses by their loss.
    n_segments : int, optional
        The number of segments in each group, or as many as a short group allows. By default it
        is chosen.
    penalty : float or {"auto", "bic", "mbic", "aic", "validation"}, optional
        The cost of a change in the units of the loss, or a rule of `Path.select`. It is
        ``"auto"`` unless ``n_segments``, ``min_gain`` or ``folds`` is given.
    max_segments : int, optional
        The most segments that a group may get.
    folds : int, optional
        Choose each group's number of segments by cross-validation, with this many folds.
    seed : int, optional
        Decides which rows each fold holds out. The same seed gives the same folds.
    errors : {"raise", "skip"}
        With ``"skip"``, a group with bad data has no rows in the result, and gives a
        `BinsegWarning` with the reason.

    Returns
    -------
    table of the same library
        One row per segment, with the groups in the order of their first rows. The columns are
        those of ``by``; ``start`` and ``end``, which count the group's rows in order from 0 and
        exclude the end; ``start_position`` and ``end_position``; and the loss's parameters, such
        as ``mean``, or ``<column>_mean`` for each of several channels.

        With ``per_row``, the rows, index and columns of ``frame``, and then ``segment``, which
        counts from 0 in each group, and ``fitted``, the segment's mean, median or line. Channels
        each get ``<column>_fitted``; with ``separately``, each also gets ``<column>_segment``.

    Raises
    ------
    DataError
        For bad data. The message names the column, the group and the row of ``frame``.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"site": list("ababab"), "level": [1, 5, 1, 9, 4, 9]})
    >>> segment_frame(frame, "level", by="site", n_segments=2)
      site  start  end  start_position  end_position  mean
    0    a      0    2               0             1   1.0
    1    a      2    3               2             2   4.0
    2    b      0    1               0             0   5.0
    3    b      1    3               1             2   9.0
    >>> segment_frame(frame, "level", by="site", n_segments=2, per_row=True).tail(3)
      site  level  segment  fitted
    3    b      9        1     9.0
    4    a      4        1     4.0
    5    b      9        1     9.0
    """
    arguments = locals()
    options = {name: arguments[name] for name in (*OPTION_NAMES, "folds", "seed")}
    return _segment(frame, arguments, stopping_options(n_segments, options))


@inherits_parameters(segment_frame, detect)
def detect_frame(
    frame: IntoDataFrameT,
    value: str | Sequence[str],
    *,
    by: str | Sequence[str] | None = None,
    position: str | None = None,
    weight: str | None = None,
    exposure: str | None = None,
    start: str | None = None,
    end: str | None = None,
    one_based: bool = False,
    separately: bool = False,
    per_row: bool = False,
    per_change: bool = False,
    direction: Literal["up", "down"] | None = None,
    loss: str | SumLoss = "mean_norm",
    trend: Literal["slope", "drift"] | None = None,
    period: Any = None,
    n_segments: int | None = None,
    penalty: float | None = None,
    min_share: float = 0.0,
    min_change: float | str | None = None,
    confidence: float | None = None,
    outliers: Literal["ignore", "keep"] = "ignore",
    min_segment_length: int | str | timedelta | np.timedelta64 | None = None,
    nan: Literal["raise", "omit"] = "raise",
    errors: Literal["raise", "skip"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> IntoDataFrameT:
    """Find the changes in each group of a long table, all in one batched call.

    Each group gets what `detect` would find in it alone.

    Parameters
    ----------
    per_change : bool
        Return a row for each change, in place of the segments: when it was, and how large.
    direction : {"up", "down"}, optional
        With ``per_change``, keep only the rises or only the falls, as `Detection.changes` does.
    confidence : float, optional
        With ``per_change``, the level, such as 0.95, of intervals for the place and the size of
        each change. There are none under drift, ``covariance`` or a `SumLoss`.
    min_segment_length : int, str or timedelta, optional
        The fewest rows in a segment, as for `detect`. If ``position`` or ``start`` has dates, it
        can be a duration such as ``"3h"``.
    penalty : float, optional
        How much a change must lower the loss. Higher gives fewer changes. By default it is
        estimated from each group's noise.
    period : float, str, timedelta, list of those, or "auto", optional
        The length of a cycle to fit along with the changes, in the units of ``position``, or in
        rows without it. For dates it is a duration such as ``"7D"``, or a number of their usual
        steps. ``"auto"`` looks for each group's own.

    Returns
    -------
    table of the same library
        One row per segment: the columns of ``by``; ``start`` and ``end``, which count the group's
        rows in order from 0 and exclude the end; ``start_position`` and ``end_position``; and the
        loss's parameters, such as ``mean``, which leave out any cycle. ``trend="slope"`` adds
        ``slope``. With ``per_row``, ``frame`` with each row's ``segment`` and ``fitted``, the
        whole fit.

        With ``per_change``, one row per change: the columns of ``by``, and then those of
        `Detection.changes`. ``index`` counts the group's rows in order from 0, and ``position`` is
        that row's, or for an interval its start. Channels each get ``<column>_before`` and so on.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"site": list("aaaaaabbb"), "level": [1, 1, 1, 6, 6, 6, 9, 9, 9]})
    >>> detect_frame(frame, "level", by="site")
      site  start  end  start_position  end_position  mean
    0    a      0    3               0             2   1.0
    1    a      3    6               3             5   6.0
    2    b      0    3               0             2   9.0
    >>> changes = detect_frame(frame, "level", by="site", per_change=True, min_change="5%")
    >>> changes[["site", "position", "before", "after", "percent"]]
      site  position  before  after  percent
    0    a         3     1.0    6.0    500.0
    """
    arguments = locals()
    options = detect_options(arguments, per_change)
    if per_change and per_row:
        raise ValueError(
            "per_row=True and per_change=True ask for different tables. Leave one out, or call "
            "detect_frame once for each."
        )
    for name in ("direction", "confidence"):
        if arguments[name] is not None and not per_change:
            way_out = "per_change=True" + " in place of per_row=True" * bool(per_row)
            raise ValueError(
                f"{name}= is for the table of changes. Pass {way_out}, or leave it out."
            )
    return _segment(frame, arguments, options)


def _segment(
    frame: IntoDataFrameT, arguments: dict[str, Any], options: dict[str, Any]
) -> IntoDataFrameT:
    roles: dict[str, Any] = {field.name: arguments.get(field.name) for field in fields(ColumnRoles)}
    roles |= {"values": _names(arguments["value"]), "by": _names(arguments["by"])}
    segment = segment_eagerly
    if is_dask_collection(frame):
        from binseg_gpu._frames.lazy import segment_lazily

        segment = segment_lazily
    segments: IntoDataFrameT = segment(frame, ColumnRoles(**roles), options, arguments["per_row"])
    return segments


def _names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    return (given,) if is_one else tuple(given)
