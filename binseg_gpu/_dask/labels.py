"""A hash of a row's labels that is the same in every partition."""

from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_MIXER = np.uint64(1_000_003)


def hash_labels(partition: Any, by: Sequence[str]) -> NDArray[np.uint64]:
    """Rows of one group get one hash, although partitions may store their labels differently.

    A column can be integers in one partition and floats in the next, have other categories, or
    spell a missing label as None or NaN. A hash of the stored bytes would tear such groups apart.
    """
    hashes = np.zeros(len(partition), dtype=np.uint64)
    for name in by:
        codes, labels = partition[name].factorize()
        # The code of a missing label is -1, which picks the last spelling.
        spellings = np.array([*map(_spelling, labels), ""], dtype=object)
        hashes = hashes * _MIXER + pd.util.hash_array(spellings, categorize=False)[codes]
    return hashes


def _spelling(label: Any) -> str:
    if isinstance(label, Real | Decimal | np.bool_) and not isinstance(label, np.timedelta64):
        # Adding zero turns -0.0 into 0.0.
        return repr(float(label) + 0.0)
    if getattr(label, "tzinfo", None) is not None and isinstance(label, datetime):
        label = label.astimezone(UTC)
    return str(label)
