"""Checking points, and setting aside those that are missing or held out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from binseg_gpu._errors import DataError, keyword
from binseg_gpu._input.faults import (
    exposure_faults,
    position_faults,
    statistic_faults,
    value_faults,
)
from binseg_gpu._input.options import Options
from binseg_gpu._input.points import Points, Subset, find_missing
from binseg_gpu._input.stats import InputStats
from binseg_gpu._input.times import resolutions_on_slopes, span_faults, with_times
from binseg_gpu._losses import REAL_NUMBERS, Domain, Loss
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Array, Floats, Ints


@dataclass(frozen=True)
class Prepared:
    """Valid sequences, ready to be fitted."""

    points: Points  # as they were given
    fitted: Points  # as rates, if they have an exposure
    stats: InputStats  # of the fitted points
    total_weights: Floats  # without the exposure, whose units must not affect a penalty
    fitted_index: Array | None  # into ``points``, in their library; None if all are fitted
    held: Subset | None  # the held-out points that are not missing; None without a mask


def prepare(
    points: Points, options: Options, collect_stats: Callable[[Points, Domain], InputStats]
) -> Prepared | list[DataError]:
    """Prepare non-empty sequences, or give one fault for each bad one, in order."""
    if options.needs_times:
        points = with_times(points)
    missing, kept, held = _set_aside(points, options.omits_missing)
    domain = options.loss.domain
    present = points if missing is None else _fill_missing(points, missing, domain)
    stats = collect_stats(present, domain)
    faults = chain(
        value_faults(present, stats, options.loss),
        exposure_faults(present),
        position_faults(points),
        span_faults(points),
        statistic_faults(present, missing, options.loss),
    )
    unfitted = [] if kept is None else np.flatnonzero(lengths_of(kept.offsets) == 0).tolist()
    by_sequence: dict[int, DataError] = {}
    for fault in chain(faults, (_nothing_to_fit(points, sequence) for sequence in unfitted)):
        by_sequence.setdefault(fault.sequence or 0, fault)
    if by_sequence:
        return [by_sequence[sequence] for sequence in sorted(by_sequence)]
    fitted = points
    if kept is not None:
        fitted = points.take_points(*kept)
        stats = collect_stats(fitted, REAL_NUMBERS)
    total_weights = stats.total_weights
    if fitted.exposure is not None:
        fitted = fitted.as_rates()
        stats = collect_stats(fitted, REAL_NUMBERS)
    if options.takes_slopes:
        stats = stats._replace(min_differences=resolutions_on_slopes(fitted, stats, collect_stats))
    return Prepared(points, fitted, stats, total_weights, kept.index if kept else None, held)


def cost_faults(prepared: Prepared, loss: Loss, starts: Ints, sizes: Ints) -> list[DataError]:
    """Give a fault for each sequence with some of these intervals, on which a cost is NaN."""
    library = prepared.points.library
    sequences, firsts = np.unique(prepared.fitted.sequences_at(starts), return_index=True)
    ends = np.stack([starts, starts + sizes - 1])[:, firsts]
    if prepared.fitted_index is not None:
        ends = library.to_host(prepared.fitted_index[library.to_device(ends)])
    ends -= prepared.points.offsets[sequences]
    remedy = (
        "Check that the loss suits these points. Guard a logarithm or a root with xp.maximum, "
        f"since sums round, or raise {keyword('min_segment_length')}."
    )
    subject = f'made the function cost of the loss "{loss.name}" give nan, for the segment'
    return [
        DataError("data", f"{subject} from {first} to {last + 1}", remedy, sequence, first)
        for sequence, first, last in zip(sequences.tolist(), *ends.tolist(), strict=True)
    ]


def with_harmless_data(points: Points, arguments: frozenset[str], domain: Domain) -> Points:
    """The points with harmless data, so that only these per-point arguments can be bad."""
    others = {"weights", "exposure", "positions", "validation"} - arguments
    values = points.library.xp.zeros_like(points.values) + _harmless_value(domain)
    absent: dict[str, Any] = dict.fromkeys(others)
    return replace(points, values=values, **absent)


def _harmless_value(domain: Domain) -> float:
    return min(max(domain.minimum, 0.0), domain.maximum)


def _set_aside(points: Points, omits: bool) -> tuple[Array | None, Subset | None, Subset | None]:
    """Give the mask of missing points, the points to fit, and those held out. Waits for a GPU once.

    In that order, they are None if no point is missing, if all are fitted, if there is no mask.
    """
    library, xp, validation = points.library, points.library.xp, points.validation
    missing = find_missing(xp, points.values, points.weights, points.exposure) if omits else None
    if validation is not None:
        masks = [~validation, validation]
        masks = masks if missing is None else [mask & ~missing for mask in masks]
    elif missing is not None:
        masks = [~missing]
    else:
        return None, None, None
    counts = library.count_before(masks, points.offsets)
    if counts[:, -1].sum() == points.offsets[-1]:
        missing = None
        if validation is None:
            return None, None, None
    kept, *held = (
        Subset(library.find_true(mask, int(offsets[-1])), offsets)
        for mask, offsets in zip(masks, counts, strict=True)
    )
    return missing, kept, held[0] if held else None


def _fill_missing(points: Points, is_missing: Array, domain: Domain) -> Points:
    """Give missing points values that pass the checks, so that indices stay the input's."""
    xp, weight_arrays = points.library.xp, (points.weights, points.exposure)
    is_ignored = xp.isnan(points.values)
    if any(array is not None for array in weight_arrays):
        # A point of no weight may hold anything, such as a ratio to 0.
        is_ignored = is_ignored | find_missing(xp, points.values[:0], *weight_arrays)
    values = xp.where(is_ignored, _harmless_value(domain), points.values)
    weights, exposure = (None if a is None else xp.where(is_missing, 1.0, a) for a in weight_arrays)
    return replace(points, values=values, weights=weights, exposure=exposure)


def _nothing_to_fit(points: Points, sequence: int) -> DataError:
    skip = keyword("errors", "skip")
    remedy = f"A sequence needs at least one point to fit. In a batch, {skip} passes over it."
    if points.validation is None:
        return DataError("data", "has only missing points", remedy, sequence)
    return DataError("validation", "holds out every point that is not missing", remedy, sequence)
