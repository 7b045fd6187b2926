"""Checking points, and setting aside those that are missing or held out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from binseg_gpu._errors import DataError
from binseg_gpu._input.faults import position_faults, value_faults
from binseg_gpu._input.options import Options
from binseg_gpu._input.points import Points
from binseg_gpu._input.survey import Survey
from binseg_gpu._runs import lengths_of
from binseg_gpu._typing import Bools, Ints


@dataclass(frozen=True)
class Prepared:
    """Sound sequences, ready to be fitted."""

    points: Points  # as they were given
    fitted: Points
    survey: Survey  # of the fitted points
    fitted_index: Ints | None  # into ``points``; None if all are fitted
    held_index: Ints | None  # the held-out points that are not missing; None without a mask


def prepare(
    points: Points, options: Options, survey: Callable[[Points, bool], Survey]
) -> Prepared | list[DataError]:
    """Prepare non-empty sequences, or give one fault for each bad one, in order."""
    missing = _missing(points) if options.omits_missing else None
    index = np.flatnonzero(~missing) if missing is not None else None
    present = points if missing is None else _fill_in(points, missing)
    overview = survey(present, options.loss.takes_counts)
    faults = value_faults(present, overview, options.loss)
    if points.positions is not None:
        faults = chain(faults, position_faults(points.positions, points.offsets))

    held_index = None
    if points.validation is not None:
        is_present = True if missing is None else ~missing
        index = np.flatnonzero(~points.validation & is_present)
        held_index = np.flatnonzero(points.validation & is_present)
    offsets = points.offsets if index is None else np.searchsorted(index, points.offsets)
    unfitted = [] if index is None else np.flatnonzero(lengths_of(offsets) == 0).tolist()
    by_sequence: dict[int, DataError] = {}
    for fault in chain(faults, (_nothing_to_fit(points, sequence) for sequence in unfitted)):
        by_sequence.setdefault(fault.sequence or 0, fault)
    if by_sequence:
        return [by_sequence[sequence] for sequence in sorted(by_sequence)]
    if index is None:
        return Prepared(points, points, overview, None, None)
    fitted = replace(points, positions=None, validation=None).pick(index, offsets)
    return Prepared(points, fitted, survey(fitted, False), index, held_index)


def _missing(points: Points) -> Bools | None:
    xp = points.library.xp
    missing = points.library.to_host(xp.any(xp.isnan(points.values), axis=0))
    return missing if missing.any() else None


def _fill_in(points: Points, missing: Bools) -> Points:
    """Give missing points values that pass the checks, so that indices stay the input's."""
    xp, is_missing = points.library.xp, points.library.to_device(missing)
    weights = points.weights
    return replace(
        points,
        values=xp.where(xp.isnan(points.values), 0.0, points.values),
        weights=None if weights is None else xp.where(is_missing, 1.0, weights),
    )


def _nothing_to_fit(points: Points, sequence: int) -> DataError:
    remedy = "A sequence needs at least one point to fit."
    if points.validation is None:
        return DataError("data", "has only missing points", remedy, sequence)
    return DataError("validation", "holds out every point that is not missing", remedy, sequence)
