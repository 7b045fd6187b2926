"""The model that a penalty selects."""

from typing import TYPE_CHECKING

import numpy as np

from binseg_gpu._input.options import read_number
from binseg_gpu._runs import run_numbers
from binseg_gpu._typing import Ints

if TYPE_CHECKING:
    from binseg_gpu._results.table import PathTable


def select_models(table: "PathTable", penalty: float | str, noise_scale: float | None) -> Ints:
    """Give each path's number of segments; 0 for an empty path."""
    lengths = table.lengths
    owners = run_numbers(lengths)
    changes = np.arange(len(owners)) - table.offsets[owners]
    costs = table.losses + read_number("penalty", penalty, least=0.0) * changes
    chosen = np.zeros(len(table), dtype=np.int64)
    chosen[lengths > 0] = changes[np.lexsort((costs, owners))[table.offsets[:-1][lengths > 0]]] + 1
    return chosen
