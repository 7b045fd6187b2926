"""One batched call for all the groups of a table."""

from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np

import binseg_gpu
from binseg_gpu._errors import DataError
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.result import build_table
from binseg_gpu._results import Paths
from binseg_gpu._typing import Ints


@dataclass(frozen=True)
class Segmentation:
    """``n_segments`` is the model chosen for each group, 0 if it is one of the ``skipped``."""

    batch: FrameBatch
    paths: Paths
    n_segments: Ints
    table: nw.DataFrame[Any]
    skipped: list[DataError]


def segment_groups(batch: FrameBatch, options: dict[str, Any]) -> Segmentation:
    """``options`` are those of ``binseg_batch``, after `stopping_options`."""
    if batch.bad_groups and options.get("errors", "raise") == "raise":
        raise next(iter(batch.bad_groups.values()))
    # Positions matter to the engine only for giving points outside the fit to a segment.
    needs_positions = batch.validation is not None or options.get("nan") == "omit"
    try:
        paths = binseg_gpu.binseg_batch(
            batch.values,
            offsets=batch.groups.offsets,
            weights=batch.weights,
            positions=batch.positions if needs_positions else None,
            validation=batch.validation,
            **options,
        )
    except DataError as error:
        raise batch.reword(error) from None
    table = build_table(batch.frame, batch.columns, batch.groups, paths.segments())
    skipped = [batch.reword(error) for _, error in sorted(paths.skipped.items())]
    return Segmentation(batch, paths, paths.lengths, table, skipped)


def stopping_options(n_segments: int | None, options: dict[str, Any]) -> dict[str, Any]:
    """Turn the choice of a model into options under which it is the last of each path."""
    options = {name: value for name, value in options.items() if value is not None}
    if n_segments is None:
        return options if "min_gain" in options else {"penalty": "auto", **options}
    if isinstance(n_segments, bool) or not isinstance(n_segments, int | np.integer):
        raise TypeError(f"n_segments is {n_segments!r}. Pass a whole number.")
    if n_segments < 1:
        raise ValueError(f"n_segments is {n_segments}. Pass at least 1.")
    for name in ("penalty", "max_segments"):
        if name in options:
            raise ValueError(f"n_segments fixes the number of segments. Leave it out, or {name}=.")
    return {**options, "max_segments": n_segments}
