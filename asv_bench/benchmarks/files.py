"""From clean files to segments, against the time that Polars takes only to read them."""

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


def ratio_of_times(work, baseline):
    """The best of three each, taken in turns so that both meet the same load."""
    best, best_baseline = np.min([(seconds(work), seconds(baseline)) for _ in range(3)], axis=0)
    return float(best / best_baseline)


def run_command(words):
    if main(words) != 0:
        raise RuntimeError("The command failed, so its time means nothing.")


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
        run_command(["segment", str(self.source), *columns, choice, output, "--quiet"])

    def track_ratio_to_polars_read(self, rows, choice):
        return ratio_of_times(
            lambda: self.time_segment(rows, choice), lambda: pl.read_csv(self.source)
        )

    track_ratio_to_polars_read.unit = "ratio"


def write_cohort(folder, n_samples, n_bins=20_000):
    """A CNVkit file for each sample: 24 chromosomes of unequal size, and ten gains or losses."""
    random = np.random.default_rng(0)
    sizes = np.linspace(5, 1, 24)
    chromosome = np.searchsorted(np.cumsum(sizes) / sizes.sum(), np.arange(n_bins) / n_bins)
    start = (np.arange(n_bins) - np.searchsorted(chromosome, chromosome)) * 150_000
    bins = pl.DataFrame(
        {
            "chromosome": np.array([f"chr{name}" for name in [*range(1, 23), *"XY"]])[chromosome],
            "start": start,
            "end": start + 150_000,
            "gene": [f"GENE{number // 8}" for number in range(n_bins)],
        }
    )
    paths = [folder / f"T{number:03}.cnr" for number in range(n_samples)]
    for path in paths:
        weight = random.uniform(0.5, 1, n_bins)
        log2 = random.normal(0, 0.2 / np.sqrt(weight))
        for first in random.integers(n_bins, size=10):
            log2[first : first + random.integers(20, 500)] += random.choice([-1, 0.58])
        table = bins.with_columns(depth=100 * 2**log2, log2=log2, weight=weight)
        table.write_csv(path, separator="\t", float_precision=5)
    return paths


class Cohort:
    """From a file for each sample to one SEG file."""

    params = ((2, 200), ("detect", "segment"))
    param_names = ("samples", "command")
    timeout = 600

    def setup(self, samples, command):
        self.folder = tempfile.TemporaryDirectory()
        self.sources = write_cohort(Path(self.folder.name), samples)
        # Imports and compilation are start-up, and stay out of the figures.
        self.time_command(samples, command)

    def teardown(self, samples, command):
        self.folder.cleanup()

    def time_command(self, samples, command):
        output = f"--output={Path(self.folder.name, 'cohort.seg')}"
        run_command([command, *map(str, self.sources), output])

    def track_ratio_to_polars_read(self, samples, command):
        return ratio_of_times(
            lambda: self.time_command(samples, command),
            lambda: [pl.read_csv(source, separator="\t") for source in self.sources],
        )

    track_ratio_to_polars_read.unit = "ratio"
