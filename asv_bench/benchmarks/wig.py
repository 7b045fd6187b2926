"""The whole command on a wig file, against the same values as CSV.

A CSV of positions is lighter. A CSV of intervals has weights, and so the same search as wig.
``python -m asv_bench.benchmarks.wig`` prints both ratios for each kind of wig.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

STEP = 10
N_CHROMOSOMES = 10
SHORT_BLOCK = 10
KINDS = ("fixedStep long", "fixedStep short", "variableStep long", "variableStep short")
CSV_FLAGS = {"positions": ["--position=position"], "intervals": ["--start=start", "--end=end"]}
# A child's peak starts from its parent's size, so a small process stands between them.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def write_files(folder, n_values, kind):
    """``values.wig``, and a CSV file for each of `CSV_FLAGS`. A long block is a chromosome."""
    random = np.random.default_rng(0)
    per_chromosome = n_values // N_CHROMOSOMES
    chromosome, index = np.divmod(np.arange(n_values), per_chromosome)
    levels = np.repeat(random.normal(0, 3, 5 * N_CHROMOSOMES), per_chromosome // 5)
    values = (levels + random.normal(size=n_values)).round(3)
    table = pl.DataFrame({"chrom": chromosome + 1, "position": index * STEP + 1, "value": values})
    table = table.with_columns(chrom=pl.format("chr{}", "chrom"))
    table.write_csv(folder / "positions.csv")
    start = pl.col("position") - 1
    table.select("chrom", "value", start=start, end=start + STEP).write_csv(
        folder / "intervals.csv"
    )
    if kind.startswith("fixedStep"):
        declaration = pl.format(
            f"fixedStep chrom={{}} start={{}} step={STEP} span={STEP}\n", "chrom", "position"
        )
        line = pl.format("{}", "value")
    else:
        declaration = pl.format(f"variableStep chrom={{}} span={STEP}\n", "chrom")
        line = pl.format("{}\t{}", "position", "value")
    starts_block = pl.Series(index % (SHORT_BLOCK if "short" in kind else per_chromosome) == 0)
    lines = table.select(pl.when(starts_block).then(declaration + line).otherwise(line))
    lines.write_csv(folder / "values.wig", include_header=False, quote_style="never")


def measure(*arguments):
    """Seconds on the clock, seconds of the processor and peak memory, for a new process."""
    command = [sys.executable, "-m", "binseg_gpu", *map(str, arguments), "-q", "-o", os.devnull]
    start = time.perf_counter()
    report = subprocess.check_output([sys.executable, "-c", MEASURE, *command], text=True)
    return [time.perf_counter() - start, *map(float, report.split())]


class WigAgainstCsv:
    params = ((10**3, 10**7), KINDS, ("segment", "detect"), tuple(CSV_FLAGS))
    param_names = ("values", "kind", "command", "rows")
    timeout = 600
    #: The best of these counts, which leaves out any compiling.
    draws = 3

    def setup(self, values, kind, command, rows):
        if sys.platform == "win32":
            raise NotImplementedError("Windows has no getrusage.")
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_files(folder, values, kind)
            wig = command, folder / "values.wig"
            csv = command, folder / f"{rows}.csv", "--by=chrom", *CSV_FLAGS[rows]
            turns = [(measure(*wig), measure(*csv)) for _ in range(self.draws)]
        self.wig, self.csv = np.min(turns, axis=0)

    def track_time_ratio(self, values, kind, command, rows):
        return float(self.wig[0] / self.csv[0])

    def track_peak_memory_ratio(self, values, kind, command, rows):
        return float(self.wig[2] / self.csv[2])

    track_time_ratio.unit = track_peak_memory_ratio.unit = "ratio"


if __name__ == "__main__":
    print(f"{'wig / CSV':38} clock   CPU  peak memory")
    for command, rows, kind in product(sys.argv[1:] or ("segment", "detect"), CSV_FLAGS, KINDS):
        suite = WigAgainstCsv()
        suite.setup(10**7, kind, command, rows)
        ratios = (f"{ratio:5.2f}" for ratio in suite.wig / suite.csv)
        print(f"{command:8}{rows:10}{kind:20}", *ratios, flush=True)
