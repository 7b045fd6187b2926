"""The arguments ``min_change`` and ``direction``, which choose changes by their size and sign."""

import math
import numbers
import re
from typing import NamedTuple

import numpy as np

from binseg_gpu._errors import keyword
from binseg_gpu._typing import Bools, Floats

DIRECTIONS = ("up", "down")
#: From 0.2 to 0.3 is a change of 0.1, though float64 makes it a little less.
_ROUNDING = 2.0**-44


class MinChange(NamedTuple):
    size: float
    is_percent: bool

    def is_reached(self, before: Floats, differences: Floats) -> Bools:
        sizes = percents(before, differences) if self.is_percent else differences
        return np.abs(sizes) >= self.size * (1 - _ROUNDING)


def percents(before: Floats, differences: Floats) -> Floats:
    """Any change from 0 is infinite."""
    with np.errstate(all="ignore"):
        return np.where(differences == 0, 0.0, 100 * differences / np.abs(before))


def read_min_change(name: str, value: object) -> MinChange | None:
    fault = (
        f"{keyword(name)} is {value!r:.60}. Pass a number of at least 0 in the units of the data, "
        'or a percentage such as "5%".'
    )
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, str):
        if not (match := re.fullmatch(r"\s*((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*%\s*", value)):
            raise ValueError(fault)
        least = MinChange(float(match[1]), True)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        least = MinChange(
            math.inf if isinstance(value, int) and value > 1e308 else float(value), False
        )
    else:
        raise TypeError(fault)
    if not least.size >= 0:
        raise ValueError(fault)
    return least if least.size else None
