"""One batched call for all the groups of a table."""

import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._api import binseg_batch, detect_batch
from binseg_gpu._cross_validation import cross_validate_batch
from binseg_gpu._errors import DataError, redirected_warnings, warn
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.segment_table import build_table
from binseg_gpu._input.options import DETECT_NAMES, read_count, read_detect_options
from binseg_gpu._results import Detections, Paths
from binseg_gpu._typing import Ints

#: The key that marks options as those of `detect`.
_DETECTS = "detects"


@dataclass(frozen=True)
class Segmentation:
    """``n_segments`` is the model chosen for each sequence, 0 for the ``skipped``."""

    batch: FrameBatch
    paths: Paths | Detections
    n_segments: Ints
    segments: Mapping[str, NDArray[Any]]
    skipped: list[DataError]

    @cached_property
    def table(self) -> nw.DataFrame[Any]:
        batch = self.batch
        return build_table(batch.frame, batch.columns, batch.groups, self.segments, batch.intervals)


def segment_groups(batch: FrameBatch, options: dict[str, Any]) -> Segmentation:
    """``options`` are the library's keywords, from `stopping_options` or `detect_options`."""
    if batch.bad_sequences and options.get("errors", "raise") == "raise":
        raise next(iter(batch.bad_sequences.values()))
    batch.warn_of_doubts()
    try:
        with _naming_groups(batch):
            paths, n_segments, faults = _fit(batch, dict(options))
    except DataError as error:
        raise batch.reword(error) from None
    segments: Mapping[str, Any] = (
        paths.segments(np.maximum(n_segments, 1)) if isinstance(paths, Paths) else paths.segments()
    )
    if faults:
        is_kept = n_segments[segments["sequence"]] > 0
        segments = {name: column[is_kept] for name, column in segments.items()}
    skipped = [batch.reword(error) for _, error in sorted(faults.items())]
    return Segmentation(batch, paths, n_segments, segments, skipped)


def _naming_groups(batch: FrameBatch) -> AbstractContextManager[None]:
    """The engine's warnings number the sequences, which the user knows only by their labels."""
    outside = copy_context()

    def pass_on(message: str) -> None:
        if number := re.search(r"\bsequence (\d+)", message):
            message = message.replace(number[0], batch.name_sequence(int(number[1])), 1)
        outside.copy().run(warn, message)

    return redirected_warnings(pass_on)


def _fit(
    batch: FrameBatch, options: dict[str, Any]
) -> tuple[Paths | Detections, Ints, dict[int, DataError]]:
    """The paths, the model chosen from each, and the faults of the groups that were skipped."""
    has_validation = batch.columns.validation is not None
    folding = _pop_folding(options, has_validation)
    # Positions matter to the engine only for giving points outside the fit to a segment.
    options |= batch.arguments(bool(folding) or has_validation or options.get("nan") == "omit")
    if options.pop(_DETECTS, False):
        found = detect_batch(batch.values, **options)
        return found, found.n_segments, dict(found.skipped)
    if not folding:
        paths = binseg_batch(batch.values, **options)
        return paths, paths.lengths, dict(paths.skipped)
    choice = cross_validate_batch(batch.values, **options, **folding)
    options["max_segments"] = max(int(choice.n_segments.max()), 1)
    paths = binseg_batch(batch.values, **options)
    return paths, np.minimum(choice.n_segments, paths.lengths), {**choice.skipped, **paths.skipped}


def check_options(options: dict[str, Any], columns: ColumnRoles) -> None:
    """Raise what `segment_groups` would for these options, by a call on no sequences."""
    options, nothing = dict(options), np.empty((0, 1))
    has_validation = columns.validation is not None
    if columns.exposure is not None:
        options["exposure"] = nothing
    if options.pop(_DETECTS, False):
        detect_batch(nothing, **options)
    elif folding := _pop_folding(options, has_validation):
        cross_validate_batch(nothing, **options, **folding)
    else:
        mask = nothing.astype(np.bool_) if has_validation else None
        binseg_batch(nothing, validation=mask, **options)


def _pop_folding(options: dict[str, Any], has_validation: bool) -> dict[str, Any]:
    folding: dict[str, Any] = {key: options.pop(key) for key in ("folds", "seed") if key in options}
    if folding and has_validation:
        raise ValueError("folds= chooses the rows to hold out. Leave it out, or validation=.")
    return folding


def detect_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options of `detect` among a call's arguments, and give those."""
    options = {
        name: own for name, own in arguments.items() if name in DETECT_NAMES and own is not None
    }
    read_detect_options(options)
    return options | {_DETECTS: True}


def stopping_options(n_segments: int | None, options: dict[str, Any]) -> dict[str, Any]:
    """Check that the options choose the number of segments in one way, and fill in the default."""
    options = {name: value for name, value in options.items() if value is not None}
    if "folds" in options:
        given = options if n_segments is None else {"n_segments": n_segments}
        _refuse_rivals("folds", given, ("n_segments", "penalty", "min_gain", "noise_scale"))
        return options
    if "seed" in options:
        raise ValueError("seed= is for cross-validation. Leave it out, or give folds=.")
    if n_segments is None:
        return options if "min_gain" in options else {"penalty": "auto", **options}
    _refuse_rivals("n_segments", options, ("penalty", "max_segments", "noise_scale"))
    return {**options, "max_segments": read_count("n_segments", n_segments)}


def _refuse_rivals(chooser: str, options: dict[str, Any], rivals: tuple[str, ...]) -> None:
    for name in rivals:
        if name in options:
            raise ValueError(
                f"{chooser}= decides the number of segments. Leave it out, or {name}=."
            )
