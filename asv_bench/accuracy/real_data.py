"""How many segments real data gets. Its changes are not known, so there is no floor."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

import binseg_gpu as bs
from asv_bench.benchmarks.signals import data_folder
from asv_bench.compare.workloads import chipseq_profiles


def segment_counts() -> Iterator[list[str]]:
    """The data, the call and the counts, for each that the folder of test data holds."""
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        profiles = chipseq_profiles()
        for mark in sorted({file.split("_")[0] for file, _ in profiles}):
            own = [runs for (file, _), runs in profiles.items() if file.startswith(mark)]
            for call, counts in _of_coverage(*map(list, zip(*own, strict=True))).items():
                yield [f"{len(own)} {mark} profiles", call, _listed(counts)]
        for file in sorted((data_folder() / "series").glob("*.*")):
            table = (
                {"delimiter": ",", "skiprows": 1, "usecols": -1} if file.suffix == ".csv" else {}
            )
            for call, count in _of_series(np.loadtxt(file, **table)).items():
                yield [file.stem, call, str(count)]


def _of_coverage(counts: list[np.ndarray], widths: list[np.ndarray]) -> dict[str, np.ndarray]:
    paths = bs.binseg_batch(counts, "poisson", weights=widths)
    return {
        "detect": bs.detect_batch(counts, "poisson", weights=widths).n_segments,
        'select("auto")': paths.select("auto"),
        "select(2% of the gains)": paths.select([0.02 * path.gains.sum() for path in paths]),
    }


def _of_series(data: np.ndarray) -> dict[str, int]:
    return {
        "detect": bs.detect(data).n_segments,
        "detect, l1": bs.detect(data, "l1").n_segments,
        "detect, min_share=0.01": bs.detect(data, min_share=0.01).n_segments,
    }


def _listed(counts: Iterable[int]) -> str:
    return " ".join(map(str, sorted(counts)))
