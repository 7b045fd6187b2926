"""Tables whose groups span partitions."""

from itertools import pairwise

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd


def readings(rows=240, groups=9):
    """Interleaved groups, with repeated times, so that the order of the rows matters."""
    rng = np.random.default_rng(2)
    # Later groups begin in later partitions.
    site = rng.integers(0, np.linspace(2, groups + 1, rows).astype(int))
    return pd.DataFrame(
        {
            "site": pd.Series(rng.permutation(groups + 1)[site]).map("site {}".format),
            "batch": rng.integers(0, 2, rows),
            "time": pd.Timestamp("2020", tz="Europe/Paris")
            + pd.to_timedelta(rng.integers(0, 20, rows), "h"),
            "level": rng.poisson(10 + 20 * (np.arange(rows) > rows / 2)),
            "flow": rng.normal(size=rows),
            "width": rng.uniform(1, 2, rows),
            "held": np.arange(rows) % 7 == 6,
        }
    )


def from_parts(parts):
    """These very partitions, with the types that each has."""
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(
            lambda number: parts[number],
            range(len(parts)),
            meta=parts[0].head(0),
            enforce_metadata=False,
        )


def partitioned(table, count):
    bounds = np.linspace(0, len(table), count + 1).astype(int)
    return from_parts([table.iloc[first:stop] for first, stop in pairwise(bounds)])
