"""Plot the candidate splits of runs against their lengths, between the bounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._results import Path, Paths
from binseg_gpu._typing import Ints
from binseg_gpu.complexity import best_case, compare, worst_case
from binseg_gpu.complexity._arguments import max_possible_segments
from binseg_gpu.complexity._comparison import comparable_equal_splits
from binseg_gpu.plot._canvas import BLUE, DARK, GREY, ORANGE, PINK, count_of, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Column, legend entry, colour and line of each bound, from the top down.
BOUNDS = (
    ("worst_case", "worst case", PINK, "-"),
    ("equal_splits", "equal splits", ORANGE, "--"),
    ("best_case", "best case", BLUE, "-"),
)


def candidates(paths: Path | Paths, k: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the candidates of each run against its length, log-log, between the bounds.

    The bounds are curves if all runs have one number of segments, or as many as they can hold.
    Otherwise each run has its own bounds, drawn as dashes above and below it. Runs that beat the
    equal-splits heuristic are ringed. A run with no candidates has no place on these axes.

    Parameters
    ----------
    paths : Path or Paths
        The result of `binseg_gpu.binseg` or `binseg_gpu.binseg_batch`.
    k : int or array of int, optional
        Count up to the model with ``k`` segments, for all runs or for each. By default, the last.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> paths = bs.binseg_batch([np.sin(np.arange(n)) for n in (30, 300)], max_segments=5)
    >>> candidates(paths).get_ylabel()
    'candidate splits, 5 segments'
    """
    table = compare(paths, k)
    has_candidates = table["candidates"] > 0
    if not has_candidates.any():
        raise ValueError(
            "No run has a candidate split, so there is nothing to draw. A sequence has one only "
            "if it is at least twice as long as min_segment_length."
        )
    runs = {name: column[has_candidates] for name, column in table.items()}
    ax = get_axes(ax, 5.5, 4.2)
    models = _draw_bounds(ax, runs, paths.min_segment_length)
    _draw_runs(ax, runs)
    ax.set(xscale="log", yscale="log", xlabel="points, n", ylabel=f"candidate splits{models}")
    if ax.get_xlim()[1] < 100 * ax.get_xlim()[0]:
        # Between so few powers of ten, matplotlib's own labels run into each other.
        from matplotlib.ticker import LogLocator, NullFormatter

        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _draw_bounds(ax: Axes, runs: Mapping[str, NDArray[Any]], min_length: int) -> str:
    """Draw the bounds, and give the end of the y label, which says what models they are for."""
    max_segments, possible = (
        int(runs["n_segments"].max()),
        max_possible_segments(runs["n"], min_length),
    )
    if (runs["n_segments"] != np.minimum(max_segments, possible)).any():
        for name, label, color, _ in BOUNDS:
            ax.plot(runs["n"], runs[name], "_", color=color, label=label)
        return ""
    is_full = bool((runs["n_segments"] == possible).all())
    n = _lengths_around(runs["n"], min_length)
    n_segments = max_possible_segments(n, min_length)
    shape = (n, n_segments if is_full else np.minimum(n_segments, max_segments), min_length)
    curves = (worst_case(*shape), comparable_equal_splits(*shape), best_case(*shape))
    for curve, (_, label, color, line) in zip(curves, BOUNDS, strict=True):
        # The dashes go on top, since on full paths they lie along the best case.
        ax.plot(n, curve, line, color=color, label=label, zorder=4 if line == "--" else 3)
    if is_full:
        return ", full path"
    return (
        f", {'up to ' if possible.min() < max_segments else ''}{count_of(max_segments, 'segment')}"
    )


def _lengths_around(n: Ints, min_length: int) -> Ints:
    """Lengths for the curves: the runs' own, and a grid over at least a factor of ten."""
    margin = max(np.sqrt(10 * n.min() / n.max()), 1.1)
    grid = np.geomspace(max(n.min() / margin, 2 * min_length), n.max() * margin, 300)
    return np.union1d(np.rint(grid).astype(np.int64), n)


def _draw_runs(ax: Axes, runs: Mapping[str, NDArray[Any]]) -> None:
    n, used = runs["n"], runs["candidates"]
    is_dense = len(n) > 300
    style: dict[str, Any] = {"ms": 2.5, "color": GREY} if is_dense else {"ms": 4, "color": DARK}
    label = count_of(len(n), "run")
    ax.plot(n, used, "o", mew=0, label=label, rasterized=len(n) > 5000, zorder=2.5, **style)
    beats = used < runs["equal_splits"]
    if beats.any():
        label = f"{int(beats.sum()):,} below equal splits"
        ax.plot(n[beats], used[beats], "o", ms=7, mew=0.6, color=DARK, mfc="none", label=label)
