"""The penalties under which each model is selected: the lower convex hull of the losses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._runs import offsets_of, run_indices
from binseg_gpu._selection.costs import count_changes, first_least, gains_to_come
from binseg_gpu._selection.table import Table
from binseg_gpu._typing import Floats, Ints


def penalty_ranges(table: Table) -> tuple[Ints, dict[str, NDArray[Any]]]:
    """Give the sequence of each model that some penalty selects, and the columns about it."""
    changes = count_changes(table.offsets)
    corners = _find_corners(gains_to_come(table.gains, table.offsets), changes, table.offsets)
    # The gains themselves are added up, so that a range of one split ends exactly at its gain.
    sums = np.add.reduceat(np.append(table.gains, 0.0), corners + 1)[:-1]
    is_later = changes[corners[1:]] > 0
    lows, highs = np.zeros(len(corners)), np.full(len(corners), np.inf)
    lows[:-1][is_later] = highs[1:][is_later] = (sums / np.diff(corners))[is_later]
    sequences = np.searchsorted(table.offsets, corners, "right") - 1
    return sequences, {"k": changes[corners] + 1, "min_penalty": lows, "max_penalty": highs}


def _find_corners(losses: Floats, changes: Ints, offsets: Ints) -> Ints:
    """Select between two known corners at the penalty where they tie, until nothing beats them."""
    counts = first_least(losses, offsets)
    lefts = offsets[:-1][counts > 0]
    rights = lefts + counts[counts > 0] - 1
    is_corner = np.zeros(len(losses), dtype=np.bool_)
    is_corner[lefts] = is_corner[rights] = True
    while (is_wide := rights - lefts > 1).any():
        lefts, rights = lefts[is_wide], rights[is_wide]
        widths = rights - lefts
        entries = run_indices(lefts, widths)
        penalties = np.repeat((losses[lefts] - losses[rights]) / widths, widths)
        costs = losses[entries] + penalties * changes[entries]
        best = lefts + first_least(costs, offsets_of(widths)) - 1
        is_new = best > lefts
        is_corner[best] = True
        lefts = np.concatenate([lefts[is_new], best[is_new]])
        rights = np.concatenate([best[is_new], rights[is_new]])
    return np.flatnonzero(is_corner)
