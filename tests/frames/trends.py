"""Two sites on the same uneven days, with a slope, a weekly cycle and a step each."""

import numpy as np
import pandas as pd

_RANDOM = np.random.default_rng(0)
DAYS = np.delete(np.arange(90), [3, 17, 18, 19, 55, 71])
DATES = (np.datetime64("2024-01-01") + DAYS).astype("M8[us]")
STEPS = [30, 50]
VALUES = DAYS / 2 + 8 * (DAYS % 7 > 4) + 20 * (np.arange(84) >= np.c_[STEPS])
VALUES += _RANDOM.normal(0, 0.1, VALUES.shape)
#: The count is given, so that the tests compare the fits and not the choice among them.
MODEL = {"trend": "slope", "period": "7D", "n_segments": 2}


def weekly():
    """The rows are shuffled. Their index is their place in ``VALUES.ravel()``."""
    table = pd.DataFrame({"site": np.repeat(["a", "b"], 84), "day": np.tile(DATES, 2)})
    table["y"] = VALUES.ravel()
    return table.iloc[np.r_[0, 1 + np.random.default_rng(1).permutation(167)]]
