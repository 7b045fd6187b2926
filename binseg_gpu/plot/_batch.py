"""Small multiples: a panel for each sequence of a batch."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._input.batch import as_items
from binseg_gpu._results import Detections, Paths
from binseg_gpu.complexity._comparison import batch_models
from binseg_gpu.plot._canvas import GREY, VERBATIM, check_axes, count_of, new_figure, printable
from binseg_gpu.plot._segments import Panel, draw_panel, prepare_panel, refuse_k

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEFAULT_PANELS = 12
MAX_PANELS = 100


def batch(
    sequences: Any,
    paths: Paths | Detections,
    k: ArrayLike | None = None,
    *,
    positions: Any = None,
    offsets: ArrayLike | None = None,
    which: Sequence[int] | None = None,
    titles: Sequence[object] | None = None,
    xlabel: str | None = None,
    ylabel: str = "value",
    ax: Any = None,
) -> NDArray[Any]:
    """Draw sequences of a batch side by side, each as `segments` would.

    Parameters
    ----------
    sequences, positions, offsets
        As they were passed to ``binseg_batch``.
    paths : Paths or Detections
    k : int or array of int, optional
        The number of segments, for all or for each, clipped to each path's length.
    which : sequence of int, optional
        The sequences to draw, at most 100. By default the first 12, or as many as ``ax`` holds;
        a new figure's title then says how many there are in all.
    titles : sequence, optional
        One for each sequence of the batch, drawn as typed. By default, its number.
    xlabel, ylabel : str, optional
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
    names = _names(titles, len(paths))
    panels = _prepare_panels(sequences, paths, k, positions, offsets, chosen)
    axes = _new_grid(len(chosen), len(paths)) if given is None else given
    for index, panel, target in zip(chosen, panels, axes.flat, strict=False):
        _draw(target, panel, xlabel, ylabel)
        target.set_title(printable(names[index]), fontsize="medium", **VERBATIM)
    if given is None:
        _keep_outer_labels(axes)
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


def _names(titles: Sequence[object] | None, n_sequences: int) -> list[object]:
    if titles is None:
        return [f"sequence {index}" for index in range(n_sequences)]
    if isinstance(titles, str) or len(titles) != n_sequences:
        raise ValueError(f"titles must be a list with one for each of {n_sequences} sequences.")
    return list(titles)


def _prepare_panels(
    sequences: Any,
    paths: Paths | Detections,
    k: ArrayLike | None,
    positions: Any,
    offsets: ArrayLike | None,
    chosen: list[int],
) -> list[Panel | None]:
    """None stands for a sequence that was skipped."""
    if isinstance(paths, Detections):
        refuse_k(k)
        models = paths.n_segments
    else:
        models = paths.lengths if k is None else np.minimum(batch_models(paths, k), paths.lengths)
    is_flat = as_items(positions) is None and getattr(positions, "ndim", 1) == 1
    panels: list[Panel | None] = []
    for index in chosen:
        if not models[index]:
            panels.append(None)
            continue
        data = _pick("sequences", sequences, index, len(paths), offsets)
        is_shared = positions is None or (is_flat and len(positions) == len(data))
        places = (
            positions if is_shared else _pick("positions", positions, index, len(paths), offsets)
        )
        panels.append(
            prepare_panel(data, paths[index], None if k is None else int(models[index]), places)
        )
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


def _draw(ax: Axes, panel: Panel | None, xlabel: str | None, ylabel: str) -> None:
    if panel is None:
        ax.text(0.5, 0.5, "skipped", ha="center", va="center", color=GREY, transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    else:
        draw_panel(ax, panel, xlabel, ylabel)


def _keep_outer_labels(axes: NDArray[Any]) -> None:
    """Each panel keeps its own ticks, since the sequences have their own scales."""
    columns = axes[0].get_gridspec().ncols
    for number, ax in enumerate(axes):
        if number % columns:
            ax.set_ylabel("")
        if number + columns < len(axes):
            ax.set_xlabel("")
