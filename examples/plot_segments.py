"""Draw the pictures of the README and docs/plots.md, from made-up data.

    python examples/plot_segments.py [FOLDER]

FOLDER is docs/images by default. This needs the plot extra.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import binseg_gpu as bs


def steps(random: np.random.Generator, n: int, n_segments: int) -> np.ndarray:
    """Noise around levels that change at random places."""
    changes = np.sort(random.integers(1, n, n_segments - 1))
    levels = random.normal(scale=3, size=n_segments)
    return levels[np.searchsorted(changes, np.arange(n))] + random.normal(size=n)


def daily_readings(random: np.random.Generator) -> np.ndarray:
    levels = np.repeat([12, 16.5, 14, 21, 13, 10.5], [150, 110, 170, 25, 155, 120])
    return levels + random.normal(scale=1.1, size=len(levels))


def draw_segments(random: np.random.Generator) -> Figure:
    data = daily_readings(random)
    days = np.datetime64("2024-01-01") + np.arange(len(data))
    path = bs.binseg(data, max_segments=6)
    bs.plot.segments(data, path, positions=days, ylabel="daily reading")
    return plt.gcf()


def draw_batch(random: np.random.Generator) -> Figure:
    sequences = [steps(random, n, 4) for n in (80, 300, 150, 1000, 5000, 200_000)]
    bs.plot.batch(sequences, bs.binseg_batch(sequences, min_gain=30))
    return plt.gcf()


def draw_losses(random: np.random.Generator) -> Figure:
    data = daily_readings(random)
    bs.plot.losses(bs.binseg(data, max_segments=40, validation=np.arange(len(data)) % 2 == 1))
    return plt.gcf()


def draw_candidates(random: np.random.Generator) -> Figure:
    sequences = [steps(random, int(n), 12) for n in np.geomspace(12, 6000, 600)]
    bs.plot.candidates(bs.binseg_batch(sequences, max_segments=10))
    return plt.gcf()


def draw_trees() -> Figure:
    figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    for ax, n in zip(axes, (71, 72), strict=True):
        bs.plot.tree(bs.complexity.optimal_tree(n, 10, min_segment_length=5), ax=ax)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw one picture of each kind.")
    default = Path(__file__).resolve().parents[1] / "docs" / "images"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(1)
    figures = {
        "segments": draw_segments(random),
        "batch": draw_batch(random),
        "losses": draw_losses(random),
        "candidates": draw_candidates(random),
        "trees": draw_trees(),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=120)
        print(f"Wrote {name}.png")


if __name__ == "__main__":
    main()
