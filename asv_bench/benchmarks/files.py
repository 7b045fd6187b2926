"""From a clean CSV file to segments, against the time that Polars takes only to read it."""

import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from binseg_gpu._cli import main

POINTS_A_GROUP = 1_000


def write_long_table(path, n_rows):
    """Groups one after another, each with five levels under unit noise."""
    random = np.random.default_rng(0)
    levels = np.repeat(random.normal(0, 3, n_rows // 200), 200)
    group, position = np.divmod(np.arange(n_rows), POINTS_A_GROUP)
    table = pl.DataFrame(
        {"sample": group, "position": position, "value": levels + random.normal(size=n_rows)}
    )
    table.with_columns(sample=pl.format("s{}", "sample")).write_csv(path, float_precision=5)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


class CleanCsv:
    params = ((10**4, 10**7), ("--segments=5", "--penalty=auto"))
    param_names = ("rows", "choice")
    timeout = 600

    def setup(self, rows, choice):
        self.folder = tempfile.TemporaryDirectory()
        self.source = Path(self.folder.name, "long.csv")
        write_long_table(self.source, rows)
        # Imports and compilation are start-up, and stay out of the figures.
        self.time_segment(rows, choice)

    def teardown(self, rows, choice):
        self.folder.cleanup()

    def time_segment(self, rows, choice):
        columns = ["--value=value", "--by=sample", "--position=position"]
        output = f"--output={self.source.with_name('segments.csv')}"
        if main(["segment", str(self.source), *columns, choice, output, "--quiet"]) != 0:
            raise RuntimeError("The command failed, so its time means nothing.")

    def track_ratio_to_polars_read(self, rows, choice):
        """The best of three each, taken in turns so that both meet the same load."""
        turns = [
            (
                seconds(lambda: self.time_segment(rows, choice)),
                seconds(lambda: pl.read_csv(self.source)),
            )
            for _ in range(3)
        ]
        command, reading = np.min(turns, axis=0)
        return float(command / reading)

    track_ratio_to_polars_read.unit = "ratio"
