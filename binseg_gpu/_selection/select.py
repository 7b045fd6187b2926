"""The model that a penalty selects, and the penalties that select each model."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import SEQUENCE_NAMING, keyword, warn
from binseg_gpu._input.options import check_validation, read_noise_scale
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_indices
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.criteria import first_least, later_gains, make_criterion
from binseg_gpu._typing import Bools, Floats, Ints


def select(table: PathTable, penalty: float | str | Floats, noise_scale: object) -> Ints:
    """Do the public ``select``: check the other arguments against the penalty, select, and warn."""
    check_validation(penalty, table.validation_losses is not None)
    scale = read_noise_scale(noise_scale, penalty, table.settings.loss)
    chosen = select_models(table, penalty, scale)
    warn_of_ceiling(find_cut_short(table, chosen), table.settings.max_segments)
    return chosen


def select_models(
    table: PathTable, penalty: float | str | Floats, noise_scale: float | None
) -> Ints:
    """Give each path's number of segments under a checked penalty; 0 for an empty path."""
    if isinstance(penalty, str) and penalty == "validation":
        assert table.validation_losses is not None
        return first_least(table.validation_losses, table.offsets)
    with np.errstate(all="ignore"):
        return first_least(make_criterion(table, penalty, noise_scale).costs(), table.offsets)


def find_cut_short(table: PathTable, chosen: Ints) -> Bools:
    """Tell where ``max_segments`` was chosen although a further split could lower the loss."""
    is_cut_short: Bools = chosen == (table.settings.max_segments or -1)
    if is_cut_short.any():
        lasts = table.offsets[1:][is_cut_short] - 1
        could_go_on = table.container_sizes[lasts] > 0
        is_imperfect = table.losses[lasts] > table.settings.loss.perfect_loss
        is_cut_short[is_cut_short] = could_go_on & is_imperfect
    return is_cut_short


def warn_of_ceiling(is_cut_short: Bools, max_segments: int | None) -> None:
    """Warn once for a whole call. Call it from the caller's thread."""
    if is_cut_short.any():
        warn(
            f"The chosen model is the last that {keyword('max_segments', max_segments)} allows"
            f"{name_sequences(is_cut_short)}, so one with more segments may be better. Raise "
            f"{keyword('max_segments')}, or leave it out."
        )


def name_sequences(flags: Bools) -> str:
    """Say which sequences a warning is about, if there are several to choose from."""
    if len(flags) == 1:
        return ""
    first = SEQUENCE_NAMING.get()(int(flags.argmax()))
    return f" in {flags.sum():,} of {len(flags):,} sequences, first in {first}"


def penalty_ranges(table: PathTable) -> tuple[Ints, dict[str, NDArray[Any]]]:
    """For each model that some penalty selects, give its sequence, and its ``k`` and range."""
    changes = indices_in_runs(table.lengths)
    corners = _find_corners(later_gains(table.gains, table.offsets), changes, table.offsets)
    # The gains themselves are added up, so that a range of one split ends exactly at its gain.
    sums = np.add.reduceat(np.append(table.gains, 0.0), corners + 1)[:-1]
    is_later = changes[corners[1:]] > 0
    lows, highs = np.zeros(len(corners)), np.full(len(corners), np.inf)
    lows[:-1][is_later] = highs[1:][is_later] = (sums / np.diff(corners))[is_later]
    sequences = np.searchsorted(table.offsets, corners, "right") - 1
    return sequences, {"k": changes[corners] + 1, "min_penalty": lows, "max_penalty": highs}


def _find_corners(losses: Floats, changes: Ints, offsets: Ints) -> Ints:
    """Find the entries on the lower convex hull of each path's losses.

    Between two known corners, the model selected at the penalty where they tie is another one.
    """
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
