"""Segment all the groups of a table in one batched call, and check the options for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._api import binseg_batch, detect_batch
from binseg_gpu._cross_validation import cross_validate_batch
from binseg_gpu._errors import REPORTS_SKIPPED, SEQUENCE_NAMING, DataError, keyword, setting
from binseg_gpu._frames.batch import FrameBatch, name_group
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.result_tables import change_table, segment_table
from binseg_gpu._input.options import (
    DETECT_NAMES,
    read_choice,
    read_count,
    read_detect_options,
    read_options,
    read_switch,
    refuse_conflicts,
)
from binseg_gpu._input.thresholds import DIRECTIONS
from binseg_gpu._results import Detections, Paths, Ragged
from binseg_gpu._typing import Ints

#: This key in a dictionary of options selects `detect_batch` in place of `binseg_batch`.
_USE_DETECT = "detects"
#: This key asks for a row per change. Its value has the keywords for `Detections.changes`.
_CHANGES = "changes"


@dataclass(frozen=True)
class Segmentation:
    """A table's result. ``n_segments`` has an entry per sequence, which is 0 if it was skipped."""

    batch: FrameBatch
    paths: Paths | Detections
    n_segments: Ints
    segments: Mapping[str, NDArray[Any]]
    skipped: list[DataError]
    changes: Mapping[str, NDArray[Any]] | None  # if the table is to have these as its rows

    @cached_property
    def table(self) -> nw.DataFrame[Any]:
        batch = self.batch
        if self.changes is not None:
            return change_table(batch.frame, batch.columns, batch.groups, self.changes)
        return segment_table(
            batch.frame, batch.columns, batch.groups, self.segments, batch.intervals
        )

    @property
    def row_sequences(self) -> Ints:
        """The sequence of each row of `table`."""
        return (self.segments if self.changes is None else self.changes)["sequence"]

    def fitted(self) -> Ragged:
        if isinstance(self.paths, Paths):
            return self.paths.fitted(np.maximum(self.n_segments, 1))
        return self.paths.fitted()


def segment_groups(batch: FrameBatch, options: dict[str, Any]) -> Segmentation:
    """``options`` are the library's keywords, from `stopping_options` or `detect_options`."""
    check_dates(batch.frame, batch.columns, options)
    if batch.bad_sequences and options.get("errors", "raise") == "raise":
        raise next(iter(batch.bad_sequences.values()))
    batch.warn_of_suspect_intervals()
    loss = read_options({"loss": options["loss"]} if "loss" in options else {}).loss
    holds_out = "folds" in options or batch.columns.validation is not None
    takes_times = loss.takes_times or "trend" in options or "period" in options
    # `detect` names a cycle's period in the units of the positions.
    needs_positions = holds_out or options.get("nan") == "omit" or _USE_DETECT in options
    keeps_unit = "period" in options or _duration_name(options) is not None
    arguments = batch.arguments(takes_times, needs_positions, keeps_unit)
    try:
        with (
            setting(SEQUENCE_NAMING, lambda sequence: name_group(batch.labels(sequence))),
            setting(REPORTS_SKIPPED, True),
        ):
            paths, n_segments, faults = _fit(batch.values, options | arguments)
    except DataError as error:
        raise batch.reword(error) from None
    segments: Mapping[str, Any] = (
        paths.segments(np.maximum(n_segments, 1)) if isinstance(paths, Paths) else paths.segments()
    )
    if faults:
        is_kept = n_segments[segments["sequence"]] > 0
        segments = {name: column[is_kept] for name, column in segments.items()}
    skipped = [batch.reword(error) for _, error in sorted(faults.items())]
    return Segmentation(
        batch, paths, n_segments, segments, skipped, changes_if_asked(paths, options)
    )


def changes_if_asked(
    found: Paths | Detections, options: dict[str, Any]
) -> Mapping[str, NDArray[Any]] | None:
    """The changes, if ``options`` ask for them in place of the segments."""
    if _CHANGES not in options:
        return None
    assert isinstance(found, Detections)
    return found.changes(**options[_CHANGES])


def _duration_name(options: dict[str, Any]) -> str | None:
    return read_detect_options(options).duration_name if _USE_DETECT in options else None


def check_dates(frame: nw.DataFrame[Any], columns: ColumnRoles, options: dict[str, Any]) -> None:
    """Refuse a duration without dates. It needs no rows, so a lazy call can fail at once."""
    if (name := _duration_name(options)) is None:
        return
    position, option = keyword("position", ""), keyword(name, "")
    if columns.order is None:
        raise ValueError(
            f"{option} is a duration, but the rows have no dates. Name their column with "
            f"{position}, or pass a number of rows."
        )
    if frame.get_column(columns.order).dtype.is_numeric():
        number = "in its units" if name == "period" else "of rows"
        raise ValueError(
            f"{option} is a duration, but the column {columns.order!r} holds numbers. Pass a "
            f"number {number}, or name a column of dates with {position}."
        )


def _fit(
    values: Any, options: dict[str, Any]
) -> tuple[Paths | Detections, Ints, dict[int, DataError]]:
    """Give the result, each sequence's number of segments, and the errors of those skipped."""
    if options.pop(_USE_DETECT, False):
        options.pop(_CHANGES, None)
        detections = detect_batch(values, **options)
        return detections, detections.n_segments, dict(detections.skipped)
    if "folds" not in options:
        paths = binseg_batch(values, **options)
        return paths, paths.lengths, dict(paths.skipped)
    if "validation" in options:
        folds, validation = keyword("folds", ""), keyword("validation", "")
        raise ValueError(f"{folds} chooses the rows to hold out. Leave it out, or {validation}.")
    choice = cross_validate_batch(values, **options)
    options = {name: value for name, value in options.items() if name not in ("folds", "seed")}
    options["max_segments"] = int(choice.n_segments.max(initial=1))
    paths = binseg_batch(values, **options)
    return paths, np.minimum(choice.n_segments, paths.lengths), {**choice.skipped, **paths.skipped}


def empty_result(columns: ColumnRoles, options: dict[str, Any]) -> Paths | Detections:
    """Run a batch of no sequences, which checks the options and gives the result's columns."""
    per_point = {}
    if columns.exposure is not None:
        per_point["exposure"] = np.empty((0, 1))
    if columns.validation is not None:
        per_point["validation"] = np.empty((0, 1), np.bool_)
    channel_shape = (len(columns.values),) if columns.has_channels else ()
    return _fit(np.empty((0, 1, *channel_shape)), options | per_point)[0]


def detect_options(arguments: Mapping[str, Any], per_change: object) -> dict[str, Any]:
    """Check ``direction`` and the options of `detect` among a call's arguments, and give those."""
    names = [name for name in arguments if name in DETECT_NAMES]
    options = {name: arguments[name] for name in names if arguments[name] is not None}
    read_detect_options(options)
    if read_switch("per_change", per_change):
        if (direction := arguments["direction"]) is not None:
            read_choice("direction", direction, DIRECTIONS)
        options[_CHANGES] = {"direction": direction}
    return options | {_USE_DETECT: True}


def stopping_options(n_segments: int | None, options: dict[str, Any]) -> dict[str, Any]:
    """Check that the options choose the number of segments in one way, and fill in the default."""
    options = {name: value for name, value in options.items() if value is not None}
    if "folds" in options:
        given = options if n_segments is None else {"n_segments": n_segments}
        refuse_conflicts("folds", given, ("n_segments", "penalty", "min_gain", "noise_scale"))
        return options
    if "seed" in options:
        seed, folds = keyword("seed", ""), keyword("folds", "")
        raise ValueError(f"{seed} is for cross-validation. Leave it out, or give {folds}.")
    if n_segments is None:
        return options if "min_gain" in options else {"penalty": "auto", **options}
    refuse_conflicts("n_segments", options, ("penalty", "max_segments", "noise_scale"))
    return {**options, "max_segments": read_count("n_segments", n_segments)}
