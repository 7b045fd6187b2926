"""Draws the pictures of ``--plot``, and renders them to the bytes of a file."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from binseg_gpu._cli.genome_picture import draw_genome
from binseg_gpu._errors import setting
from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._frames.segmenting import Segmentation
from binseg_gpu._results import Paths
from binseg_gpu.plot._batch import DEFAULT_PANELS, TITLE_LENGTH, draw_grid, title_of
from binseg_gpu.plot._canvas import OFF_SCREEN, require_matplotlib
from binseg_gpu.plot._panel import Panel
from binseg_gpu.plot._segments import draw_one, prepare_panel
from binseg_gpu.plot._series import PerPoint

_FORMATS = ("png", "pdf", "svg")
_DPI = 150


def check_picture(path: Path) -> None:
    """Refuse, before any work is done, a picture that could not be made."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise FileError(f"--plot is {quoted(path)}. End its name in .png, .pdf or .svg.")
    require_matplotlib()


def render_figure(draw: Callable[[], Any], path: Path) -> bytes:
    """Render the figure of the axes that ``draw`` gives. ``path`` only names the format."""
    # A file needs no display, and looking for one can hang.
    with setting(OFF_SCREEN, True):
        ax = draw()
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=_DPI)
    return buffer.getvalue()


def draw_segments(result: Segmentation) -> Any:
    """Draw whole genomes, the one sequence, or the first few that have rows in the table.

    If the table is one of changes and has no rows, those are drawn that were not skipped. Gives one
    of the axes.
    """
    if (ax := draw_genome(result)) is not None:
        return ax
    listed = np.unique(result.row_sequences)
    shown = (listed if len(listed) else np.flatnonzero(result.n_segments))[:DEFAULT_PANELS].tolist()
    panels = [_panel(result, sequence) for sequence in shown]
    titles = _titles([result.batch.labels(sequence) for sequence in shown])
    xlabel = result.batch.columns.position
    if len(result.paths) == 1:
        return draw_one(panels[0], titles[0] or None, xlabel)
    return draw_grid(panels, titles, len(result.paths), xlabel)[0]


def _titles(labels: list[dict[str, object]]) -> list[str]:
    """A title for each panel. If one is too long, all show only the labels that tell them apart."""
    titles = list(map(title_of, labels))
    if len(labels) == 1 or max(map(len, titles)) <= TITLE_LENGTH:
        return titles
    kept = list(labels[0])
    for name in reversed(labels[0]):
        others = [other for other in kept if other != name]
        if len({tuple(panel[other] for other in others) for panel in labels}) == len(labels):
            kept = others
    return [", ".join(str(panel[name]) for name in kept) for panel in labels]


def _panel(result: Segmentation, sequence: int) -> Panel:
    """One sequence's panel, from the file's columns, which still have names and date types."""
    batch, columns = result.batch, result.batch.columns
    group, series = divmod(sequence, columns.n_series)
    rows = batch.groups.rows(np.arange(*batch.groups.offsets[group : group + 2]))

    def column_of(name: str) -> pl.Series:
        column: pl.Series = batch.frame.get_column(name).to_native().gather(rows)
        # A time of day is drawn as the time since midnight.
        return column.cast(pl.Duration("ns")) if column.dtype == pl.Time else column

    names = (columns.position, columns.start, columns.end, columns.weight, columns.exposure)
    per_point = PerPoint(*(None if name is None else column_of(name) for name in names))
    value_names = columns.values if columns.has_channels else [columns.values[series]]
    data = pl.DataFrame([column_of(name).cast(pl.Float64) for name in value_names])
    n_segments = int(result.n_segments[sequence]) if isinstance(result.paths, Paths) else None
    return prepare_panel(data, result.paths[sequence], n_segments, per_point, columns.one_based)
