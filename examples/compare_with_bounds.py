"""Compare the work of binary segmentation on your data with its best and worst case.

    python examples/compare_with_bounds.py [FILE ...] [--value COLUMN] [--segments K] [--plot PNG]

A FILE, which may be gzipped, is one of:

- a CSV of ChIP-seq coverage with the columns sample, chromStart, chromEnd and count. Each sample
  is a sequence, under the Poisson loss and weighted by width;
- any other CSV, with --value naming the column that is one sequence, under the square loss;
- numbers with no header, one row per point, which are likewise one sequence.

With no FILE, the data is made up.
"""

import argparse
import csv
import gzip
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import binseg_gpu as bs

COVERAGE_COLUMNS = {"sample", "chromStart", "chromEnd", "count"}


class Profile(NamedTuple):
    name: str
    values: np.ndarray
    weights: np.ndarray
    loss: str


def read_profiles(file: Path, column: str | None) -> list[Profile]:
    content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    lines = content.decode("utf-8-sig").strip().splitlines()
    if not lines:
        raise ValueError("it is empty")
    name = file.name.removesuffix(".gz").removesuffix(".csv")
    rows = csv.DictReader(lines, restval="")
    header = rows.fieldnames or []
    if column in header:
        values = np.array([float(row[column]) for row in rows])
    elif column is not None:
        raise ValueError(f"its columns are {', '.join(header)}, and not {column}")
    elif COVERAGE_COLUMNS.issubset(header):
        return read_coverage(name, rows)
    else:
        values = np.loadtxt(lines, delimiter="," if "," in lines[0] else None, ndmin=2)
    return [Profile(name, values, np.ones(len(values)), "mean_norm")]


def read_coverage(name: str, rows: Iterable[dict[str, str]]) -> list[Profile]:
    samples: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        width = float(row["chromEnd"]) - float(row["chromStart"])
        samples.setdefault(row["sample"], []).append((float(row["count"]), width))
    return [
        Profile(f"{name}/{sample}", np.array(runs)[:, 0], np.array(runs)[:, 1], "poisson")
        for sample, runs in samples.items()
    ]


def made_up_profiles() -> list[Profile]:
    random = np.random.default_rng(0)
    return [
        Profile(f"random walk {n}", random.normal(size=n).cumsum(), np.ones(n), "mean_norm")
        for n in (30, 100, 300, 1000, 3000, 10_000)
    ]


def segment(profiles: list[Profile], max_segments: int | None) -> bs.Paths:
    losses = {profile.loss for profile in profiles}
    if len(losses) != 1:
        raise ValueError("Give either coverage files with at least one row, or files of numbers.")
    return bs.binseg_batch(
        [profile.values for profile in profiles],
        losses.pop(),
        weights=[profile.weights for profile in profiles],
        max_segments=max_segments,
    )


def print_table(names: list[str], paths: bs.Paths) -> None:
    table = bs.complexity.compare(paths)
    counts = ["n", "n_segments", "candidates", "best_case", "equal_splits", "worst_case"]
    # The encoding of a pipe may lack some letters of a name.
    encoding = sys.stdout.encoding or "utf-8"
    names = [name.encode(encoding, "backslashreplace").decode(encoding) for name in names]
    width = max(len(name) for name in names)
    print(" " * width, *(f"{column:>14}" for column in counts), f"{'ratio':>7}")
    for row, name in enumerate(names):
        cells = (f"{table[column][row]:14,.0f}" for column in counts)
        print(name.ljust(width), *cells, f"{table['ratio'][row]:7.2f}")
    print(f"Candidates over the best case: median {np.median(table['ratio']):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    parser.add_argument("--value", metavar="COLUMN", help="the column of a CSV to segment")
    parser.add_argument("--segments", type=int, metavar="K", help="default: the full path")
    parser.add_argument("--plot", type=Path, help="also draw the comparison in this image file")
    options = parser.parse_args()
    profiles = [] if options.files else made_up_profiles()
    for file in options.files:
        try:
            profiles += read_profiles(file, options.value)
        except (OSError, EOFError, ValueError) as error:
            parser.error(f"cannot read {file}: {error}\n--help lists the forms of file.")
    try:
        paths = segment(profiles, options.segments)
        print_table([profile.name for profile in profiles], paths)
        if options.plot:
            bs.plot.candidates(paths).figure.savefig(options.plot, dpi=200)
    except (ImportError, OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
