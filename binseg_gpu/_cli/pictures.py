"""Figures as the bytes of a file."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from binseg_gpu import plot
from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._frames.segmenting import Segmentation
from binseg_gpu._results import Paths
from binseg_gpu.plot._canvas import require_matplotlib

_FORMATS = ("png", "pdf", "svg")
_DOTS_AN_INCH = 150
_PANELS = 12


def check_picture(path: Path) -> None:
    """Refuse, before any work is done, a picture that could not be made."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise FileError(f"--plot is {quoted(path)}. End its name in .png, .pdf or .svg.")
    require_matplotlib()
    import matplotlib

    # A file needs no display, and looking for one can hang.
    matplotlib.use("agg")


def render_figure(ax: Any, path: Path) -> bytes:
    """Save the figure of ``ax``, and close it."""
    from matplotlib import pyplot

    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=_DOTS_AN_INCH)
    pyplot.close(ax.figure)
    return buffer.getvalue()


def draw_segments(result: Segmentation) -> Any:
    """Draw the one sequence, or the first few that were not skipped. Gives one of the axes."""
    batch, paths = result.batch, result.paths
    columns, groups = batch.columns, batch.groups
    positions = None
    if columns.order is not None:
        positions = batch.frame.get_column(columns.order).to_native()
        positions = positions if groups.order is None else positions.gather(groups.order)
        if positions.dtype == pl.Time:
            positions = positions.cast(pl.Duration("ns"))
    labels: dict[str, Any] = {"xlabel": columns.order, "ylabel": ", ".join(columns.values)}
    shown = np.flatnonzero(result.n_segments)[:_PANELS].tolist()
    titles = [""] * len(groups)
    for group in shown:
        titles[group] = ", ".join(f"{name} {label}" for name, label in batch.labels(group).items())
    counts = result.n_segments if isinstance(paths, Paths) else None
    if len(groups) == 1:
        k = None if counts is None else int(counts[0])
        return plot.segments(
            batch.values, paths[0], k, positions=positions, title=titles[0] or None, **labels
        )
    axes = plot.batch(
        batch.values,
        paths,
        counts,
        positions=positions,
        offsets=groups.offsets,
        which=shown,
        titles=titles,
        **labels,
    )
    return axes[0]
