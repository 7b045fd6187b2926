"""The model that a penalty selects."""

import numpy as np

from binseg_gpu._input.options import check_validation, read_noise_scale
from binseg_gpu._selection.costs import first_least
from binseg_gpu._selection.rules import SCALE_POWERS, make_criterion
from binseg_gpu._selection.table import Table
from binseg_gpu._typing import Bools, Floats, Ints
from binseg_gpu._warnings import warn


def select(table: Table, penalty: float | str | Floats, noise_scale: object) -> Ints:
    """Answer a user's call: check the other arguments against its penalty, select, and warn."""
    check_validation(penalty, table.validation_losses is not None)
    scale = read_noise_scale(noise_scale, penalty, table.settings.loss)
    chosen = select_models(table, penalty, scale)
    warn_of_ceiling(find_cut_short(table, chosen), table.settings.max_segments)
    return chosen


def select_models(table: Table, penalty: float | str | Floats, noise_scale: float | None) -> Ints:
    """Give each path's number of segments under a checked penalty; 0 for an empty path."""
    if isinstance(penalty, str) and penalty == "validation":
        assert table.validation_losses is not None
        return first_least(table.validation_losses, table.offsets)
    with np.errstate(all="ignore"):
        return first_least(make_criterion(table, penalty, noise_scale).costs(), table.offsets)


def find_cut_short(table: Table, chosen: Ints) -> Bools:
    """Tell which choices are the ceiling of a path that could have gone on."""
    is_cut_short: Bools = chosen == (table.settings.max_segments or -1)
    if is_cut_short.any():
        lasts = table.offsets[1:][is_cut_short] - 1
        could_go_on = table.container_sizes[lasts] > 0
        is_perfect = 0.0 if table.settings.loss.name in SCALE_POWERS else -np.inf
        is_cut_short[is_cut_short] = could_go_on & (table.losses[lasts] > is_perfect)
    return is_cut_short


def warn_of_ceiling(is_cut_short: Bools, max_segments: int | None) -> None:
    """Warn once for a whole call. Call it from the caller's thread."""
    if is_cut_short.any():
        warn(
            f"The chosen model is the last that max_segments={max_segments} allows"
            f"{name_sequences(is_cut_short)}, so one with more segments may be better. Raise "
            "max_segments, or leave it out."
        )


def name_sequences(flags: Bools) -> str:
    """Say which sequences a warning is about, if there are several to choose from."""
    if len(flags) == 1:
        return ""
    return f" in {flags.sum():,} of {len(flags):,} sequences, first in sequence {flags.argmax()}"
