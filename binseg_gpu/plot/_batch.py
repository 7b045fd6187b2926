"""Small multiples: a panel for each sequence of a batch."""

from collections.abc import Hashable, Sequence
from math import ceil, sqrt
from textwrap import fill
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._input.batch import as_items
from binseg_gpu._input.cubes import unstack
from binseg_gpu._results import Detections, Paths
from binseg_gpu.complexity._arguments import check_models
from binseg_gpu.plot._canvas import GREY, VERBATIM, check_axes, count_of, new_figure, printable
from binseg_gpu.plot._panel import Panel, add_legend, draw_panel
from binseg_gpu.plot._segments import prepare_panel, refuse_k, segments
from binseg_gpu.plot._series import VALUE, PerPoint

DEFAULT_PANELS = 12
MAX_PANELS = 100
#: The characters that fit above a panel.
TITLE_LENGTH = 36


@inherits_parameters(segments)
def batch(
    sequences: Any,
    paths: Paths | Detections,
    k: ArrayLike | None = None,
    *,
    positions: Any = None,
    start: Any = None,
    end: Any = None,
    one_based: bool = False,
    weights: Any = None,
    exposure: Any = None,
    offsets: ArrayLike | None = None,
    dim: Hashable | None = None,
    which: Sequence[int] | None = None,
    titles: Sequence[object] | None = None,
    xlabel: str | None = None,
    ylabel: str = VALUE,
    ax: Any = None,
) -> NDArray[Any]:
    """Draw sequences of a batch side by side, each as `segments` would.

    ``positions``, ``start``, ``end``, ``weights`` and ``exposure`` come in the form of
    ``sequences``.

    Parameters
    ----------
    sequences : list of array_like, or array_like
        The data that was segmented, in the same form. A result does not keep it.
    paths : Paths or Detections
        The result of `binseg_gpu.binseg_batch` or `binseg_gpu.detect_batch`.
    offsets : array_like of int, optional
        For sequences that lie end to end: number ``i`` is ``sequences[offsets[i]:offsets[i + 1]]``.
    dim : str, optional
        The dimension of an xarray ``DataArray`` that the sequences run along.
    k : int or array of int, optional
        The number of segments, for all or for each, clipped to each path's length.
    which : sequence of int, optional
        The sequences to draw, at most 100. By default the first 12, or as many as ``ax`` holds;
        a new figure's title then says how many there are in all.
    titles : sequence, optional
        One for each sequence of the batch, drawn as typed. By default, its number, or with ``dim``
        its coordinates.
    ax : array of matplotlib.axes.Axes, optional
        Where to draw, at least one for each panel. By default, in a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        ``ax`` if that is an array; for a new figure a flat array, with one for each panel.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> sequences = [[0, 0, 5, 5], [1, 7, 7]]
    >>> axes = batch(sequences, bs.binseg_batch(sequences), 2, titles=["north", "south"])
    >>> [ax.get_title() for ax in axes]
    ['north', 'south']
    """
    if not isinstance(paths, Paths | Detections):
        raise TypeError(
            f"paths is of type {type(paths).__name__}. Pass the result of binseg_batch or "
            "detect_batch, or draw one path with plot.segments."
        )
    given = None if ax is None else np.array(ax, dtype=object, copy=None, ndmin=1)
    chosen = _choose_sequences(len(paths), which, given)
    names = _titles(titles, paths, chosen)
    per_point = PerPoint(positions, start, end, weights, exposure)
    if dim is not None:
        rows, laid_out, _ = unstack(sequences, offsets, dim, per_point._asdict())
        # Wrapped as a DataArray again, so that each row has the array's name for its label.
        sequences, per_point = type(sequences)(rows, name=sequences.name), PerPoint(**laid_out)
    panels = _prepare_panels(sequences, paths, k, per_point, one_based, offsets, chosen)
    return draw_grid(panels, names, len(paths), xlabel, ylabel, given)


def draw_grid(
    panels: Sequence[Panel | None],
    titles: Sequence[object],
    n_sequences: int,
    xlabel: str | None = None,
    ylabel: str = VALUE,
    given: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Draw into the ``given`` axes, or a new figure. A panel of None is a skipped sequence."""
    axes = _new_grid(len(panels), n_sequences) if given is None else given
    for panel, title, ax in zip(panels, titles, axes.flat, strict=False):
        if panel is None:
            ax.text(
                0.5, 0.5, "skipped", ha="center", va="center", color=GREY, transform=ax.transAxes
            )
            ax.set(xticks=[], yticks=[])
        else:
            draw_panel(ax, panel, xlabel, ylabel)
        text = printable(title)
        if given is None:
            width = TITLE_LENGTH * (2 if axes[0].get_gridspec().ncols == 1 else 1)
            text = "\n".join(fill(line, width) for line in text.split("\n"))
        ax.set_title(text, fontsize="medium", **VERBATIM)
    drawn = [panel for panel in panels if panel is not None]
    if given is None:
        _keep_outer_labels(axes)
        # The names of channels may be long.
        ncols = 3 if any(len(panel.series.channels) > 1 for panel in drawn) else 5
        add_legend(axes[0].figure, drawn, loc="outside lower center", ncols=ncols)
    else:
        add_legend(axes.flat[0], drawn, loc="best")
    return axes


def _choose_sequences(
    n_sequences: int, which: Sequence[int] | None, axes: NDArray[Any] | None
) -> list[int]:
    room = MAX_PANELS if axes is None else len([check_axes(ax) for ax in axes.flat])
    if which is None:
        which = range(min(n_sequences, DEFAULT_PANELS if axes is None else room))
    chosen = np.asarray(which)
    if not chosen.size:
        raise ValueError("There is nothing to draw. Pass at least one sequence, and axes for it.")
    if chosen.ndim != 1 or chosen.dtype.kind not in "iu":
        raise TypeError(f"which is {which!r}. Pass a list of sequence numbers, such as [0, 5].")
    if chosen.min() < -n_sequences or chosen.max() >= n_sequences:
        raise ValueError(f"which is {which!r}. Choose sequences from 0 to {n_sequences - 1}.")
    if len(chosen) > room:
        raise ValueError(
            f"which names {len(chosen)} sequences, and there is room for {room}. "
            "Name fewer, or pass an array with that many axes as ax."
        )
    return [index % n_sequences for index in chosen.tolist()]


def _titles(
    titles: Sequence[object] | None, paths: Paths | Detections, chosen: list[int]
) -> list[object]:
    if titles is None:
        return [
            title_of({name: labels[index] for name, labels in paths.coords.items()})
            or f"sequence {index}"
            for index in chosen
        ]
    if isinstance(titles, str) or len(titles) != len(paths):
        raise ValueError(f"titles must be a list with one for each of {len(paths)} sequences.")
    listed = list(titles)
    return [listed[index] for index in chosen]


def title_of(labels: dict[str, object]) -> str:
    return ", ".join(f"{name} {label!s}" for name, label in labels.items())


def _prepare_panels(
    sequences: Any,
    paths: Paths | Detections,
    k: ArrayLike | None,
    per_point: PerPoint,
    one_based: bool,
    offsets: ArrayLike | None,
    chosen: list[int],
) -> list[Panel | None]:
    """None stands for a sequence that was skipped."""
    if isinstance(paths, Detections):
        refuse_k(k)
        models = paths.n_segments
    else:
        models = check_models(paths, k)
    given = {name: cells for name, cells in per_point._asdict().items() if cells is not None}
    # A 1-D array as long as a sequence is shared by all, as in binseg_batch.
    flat = {
        name
        for name, cells in given.items()
        if as_items(cells) is None and getattr(cells, "ndim", 1) == 1
    }
    panels: list[Panel | None] = []
    for index in chosen:
        if not models[index]:
            panels.append(None)
            continue
        data = _pick("sequences", sequences, index, len(paths), offsets)
        of_sequence = {
            name: cells
            if name in flat and len(cells) == len(data)
            else _pick(name, cells, index, len(paths), offsets)
            for name, cells in given.items()
        }
        model = None if k is None else int(models[index])
        panels.append(prepare_panel(data, paths[index], model, PerPoint(**of_sequence), one_based))
    return panels


def _pick(name: str, items: Any, index: int, n_sequences: int, offsets: ArrayLike | None) -> Any:
    """One sequence's part of an argument, whether that is a list or a concatenation."""
    # pandas would take the index for a label.
    rows = getattr(items, "iloc", items)
    if offsets is None and len(items) == n_sequences:
        return rows[index]
    bounds = None if offsets is None else np.asarray(offsets)
    if bounds is not None and bounds.shape == (n_sequences + 1,) and bounds[-1] == len(items):
        return rows[int(bounds[index]) : int(bounds[index + 1])]
    raise ValueError(
        f"{name} has length {len(items)}, which does not fit a batch of "
        f"{count_of(n_sequences, 'path')}. Pass it, and any offsets, as to binseg_batch."
    )


def _new_grid(n_panels: int, n_sequences: int) -> NDArray[Any]:
    columns = ceil(sqrt(n_panels / 2))
    rows = ceil(n_panels / columns)
    figure = new_figure(max(3.4 * columns, 7), 1.7 * rows + 0.6)
    axes = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(n_panels)])
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    if n_panels < n_sequences:
        figure.suptitle(f"{n_panels} of {count_of(n_sequences, 'sequence')}")
    return axes


def _keep_outer_labels(axes: NDArray[Any]) -> None:
    """Remove an axis label that repeats that of the panel to the left or below.

    Unlike `Axes.label_outer`, this keeps the ticks, since each sequence has its own scale.
    """
    columns = axes[0].get_gridspec().ncols
    xlabels, ylabels = [ax.get_xlabel() for ax in axes], [ax.get_ylabel() for ax in axes]
    for number, ax in enumerate(axes):
        if number % columns and ylabels[number - 1] == ylabels[number]:
            ax.set_ylabel("")
        if number + columns < len(axes) and xlabels[number + columns] == xlabels[number]:
            ax.set_xlabel("")
