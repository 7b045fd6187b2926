"""Losses that are more than a level, and a table with something for each to find."""

import numpy as np
import pandas as pd

import binseg_gpu as bs

#: Under a built-in's name, which nothing may look up.
EXPONENTIAL = bs.SumLoss(
    "linear",
    statistics=lambda xp, x: x,
    cost=lambda xp, sums, weight: weight * xp.log(sums / weight[..., None]).sum(axis=-1),
    min_segment_length=2,
)
LOGARITHMS = bs.SumLoss(
    "lognormal", lambda xp, x: xp.log(x), lambda xp, sums, weight: -(sums**2).sum(-1) / weight
)
LOSSES = {"linear": "linear", "covariance": "covariance", "sums": EXPONENTIAL}


def ramps(size=40):
    """Two sites, whose rows are shuffled and unevenly spaced across a change of the clocks."""
    rng = np.random.default_rng(0)
    hours = rng.integers(1, 9, (2, size)).cumsum(axis=1).ravel()
    level = 5 + np.abs(hours - 2 * size) / 4 + 60 * (hours > 3 * size)
    columns = {
        "site": np.repeat(["a", "b"], size),
        "time": pd.Timestamp("2024-03-28", tz="Europe/Paris") + pd.to_timedelta(hours, "h"),
        "y": level + rng.normal(0, 0.3, 2 * size),
        "z": level[::-1] + rng.normal(0, 0.3, 2 * size),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=0).reset_index(drop=True)
