"""Four benchmarks on the same 80 commits, an hour apart. All but the first change once."""

import numpy as np
import pandas as pd

NUMBERS = 1000 + 3 * np.arange(80)
TIMES = (np.datetime64("2024-03-30T12") + np.arange(80)).astype("M8[us]")
#: Each one's first commit after its change, and the factor on its time.
CHANGES = {"flat": (0, 1.0), "parse": (50, 1.12), "load": (30, 1.03), "save": (20, 0.8)}
SECONDS = np.array([np.where(np.arange(80) < at, 2, 2 * factor) for at, factor in CHANGES.values()])
SECONDS += np.random.default_rng(0).normal(0, 0.005, SECONDS.shape)
SLOWER = {"by": "benchmark", "per_change": True, "min_change": "5%", "direction": "up"}
COLUMNS = ["index", "position", "before", "after", "difference", "percent", "strength"]


def runs():
    """The benchmarks are interleaved, and the newest commit comes first."""
    table = pd.DataFrame({"benchmark": np.tile(list(CHANGES), 80)})
    table["time"], table["number"] = TIMES[::-1].repeat(4), NUMBERS[::-1].repeat(4)
    return table.assign(seconds=SECONDS.T[::-1].ravel())
