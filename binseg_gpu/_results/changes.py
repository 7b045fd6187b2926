"""The table of changes, from the entries that `detect` left in a `PathTable`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._input.options import read_choice
from binseg_gpu._input.thresholds import DIRECTIONS, percents
from binseg_gpu._input.times import time_unit
from binseg_gpu._offsets import indices_in_runs, run_numbers
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._typing import Bools, Floats, Ints

#: A channel gives a change its direction if it moved this share of what the clearest one did.
_LEADING_SHARE = 0.5


def list_changes(
    table: PathTable, strengths: Floats, direction: str | None
) -> tuple[Ints, Ints, dict[str, NDArray[Any]]]:
    """Give each change's entry and sequence, and the columns. ``strengths`` has one per change."""
    assert table.sides is not None
    assert table.is_kink is not None
    entries = np.flatnonzero(indices_in_runs(table.lengths))
    sequences = run_numbers(table.lengths)[entries]
    if direction is not None:
        is_up = read_choice("direction", direction, DIRECTIONS) == "up"
        kept = _goes(table, entries, sequences, 1.0 if is_up else -1.0)
        entries, sequences, strengths = entries[kept], sequences[kept], strengths[kept]

    loss, neighbours = table.settings.loss, table.neighbours
    # The second parameter, if there is one, is a slope or a spread.
    name = loss.parameter_names[-1]
    unit = time_unit(neighbours.dtype) if loss.takes_times and neighbours is not None else 1.0

    def pairs(column: Floats) -> Floats:
        """As ``(parameters, 2, changes)``, with any channels last."""
        chosen = column[entries].transpose(2, 1, 0, 3)
        return chosen if table.settings.channel_shape else chosen[..., 0]

    (before, after), *others = pairs(table.sides)
    columns: dict[str, NDArray[Any]] = {"index": table.ends[entries]}
    columns["position"] = columns["index"] if neighbours is None else neighbours[entries, 1]
    columns |= {"before": before, "after": after, "difference": after - before}
    columns |= {"percent": percents(before, after - before), "strength": strengths}
    if loss.takes_times:
        columns["kind"] = np.where(table.is_kink[entries], "kink", "jump")
    for pair in others:
        columns[f"{name}_before"], columns[f"{name}_after"] = pair * unit
    if table.places is not None:
        assert table.bounds is not None
        positions = table.places if table.place_positions is None else table.place_positions
        columns["earliest"], columns["latest"] = table.places[entries].T
        columns["earliest_position"], columns["latest_position"] = positions[entries].T
        (columns["difference_low"], columns["difference_high"]), *others = pairs(table.bounds)
        for pair in others:
            size = f"{name}_difference" if loss.takes_times else f"{name}_ratio"
            columns[f"{size}_low"], columns[f"{size}_high"] = pair * unit
    columns = {name: np.ascontiguousarray(column) for name, column in columns.items()}
    return entries, sequences, columns


def _goes(table: PathTable, entries: Ints, sequences: Ints, sign: float) -> Bools:
    """A kink goes the way that its slope turns."""
    assert table.sides is not None
    assert table.is_kink is not None
    moves = table.sides[entries, 1] - table.sides[entries, 0]
    moves = sign * np.where(table.is_kink[entries, None], moves[:, -1], moves[:, 0])
    if table.noise_scales is not None:
        moves = moves / table.noise_scales[sequences]
    is_leading = moves >= _LEADING_SHARE * np.abs(moves).max(axis=1, keepdims=True)
    return np.asarray((is_leading & (moves > 0)).any(axis=1))
