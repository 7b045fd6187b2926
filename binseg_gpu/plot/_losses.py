"""Plot the loss against the number of segments."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from binseg_gpu._cross_validation import CrossValidation
from binseg_gpu._results import Path, Ragged
from binseg_gpu._typing import Floats
from binseg_gpu.complexity._arguments import check_model, positive_integer
from binseg_gpu.plot._canvas import (
    BLUE,
    DARK,
    RED,
    VERBATIM,
    count_of,
    get_axes,
    printable,
    tick_whole_numbers,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Longer paths lose their markers and get a logarithmic axis, since the first models matter most.
SHORT_PATH = 60


def losses(
    path: Path | CrossValidation[int, Floats],
    k: int | None = None,
    *,
    penalty: float | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the loss, and any validation loss, of each model, and mark the chosen one.

    Parameters
    ----------
    path : Path or CrossValidation
        The result of `binseg_gpu.binseg`, or one path of a batch. Or that of
        `binseg_gpu.cross_validate`, which has only the validation loss, summed over the folds.
    k : int, optional
        The number of segments to mark.
    penalty : float or str, optional
        Mark ``path.select(penalty)`` instead. With neither, the mark is at the least validation
        loss, or without a validation set at ``path.select("auto")``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> ax = losses(bs.binseg([0, 1, 0, 8, 9, 8]), penalty=2)
    >>> ax.get_legend_handles_labels()[1]
    ['loss', '2 segments (penalty 2)']
    """
    if isinstance(path, CrossValidation):
        k, reason = _choose_by_folds(path, k, penalty)
        curves = [(path.losses, "validation loss", RED)]
        ylabel = f"loss, summed over {path.fold_losses.shape[1]:,} folds"
    else:
        k, reason = _choose(path, k, penalty)
        curves = [(path.losses, "loss", BLUE)]
        if path.validation_losses is not None:
            curves.append((path.validation_losses, "validation loss", RED))
        ylabel = f"loss ({printable(path.loss)})"
    ax, n_models = get_axes(ax, 5.5, 3.6), len(path.losses)
    for curve in curves:
        _draw_curve(ax, *curve, k)
    label = count_of(k, "segment") + reason
    ax.axvline(k, color=DARK, linestyle="--", linewidth=0.9, label=label, zorder=1)
    if n_models > SHORT_PATH:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.set_xlim(0.5, n_models + 0.5)
        tick_whole_numbers(ax)
    ax.set_xlabel("number of segments")
    ax.set_ylabel(ylabel, **VERBATIM)
    ax.legend(frameon=False, loc="best" if n_models <= 10_000 else "upper right")
    return ax


def _choose(path: Path, k: int | None, penalty: float | str | None) -> tuple[int, str]:
    """The model to mark, and the legend's words for why."""
    checked = check_model(path, k)
    if k is not None and penalty is not None:
        raise ValueError("k and penalty both choose the model to mark. Pass only one of them.")
    if k is not None:
        return checked, ""
    if penalty is None and path.validation_losses is not None:
        scores = np.where(np.isnan(path.validation_losses), np.inf, path.validation_losses)
        return int(np.argmin(scores)) + 1, " (least validation loss)"
    penalty = "auto" if penalty is None else penalty
    chosen = int(path.select(penalty))
    return chosen, f" (penalty {penalty if isinstance(penalty, str) else format(penalty, 'g')})"


def _choose_by_folds(
    outcome: CrossValidation[int, Floats], k: int | None, penalty: float | str | None
) -> tuple[int, str]:
    if isinstance(outcome.losses, Ragged):
        raise TypeError(
            "Expected the result of cross_validate, not of cross_validate_batch. Call "
            "cross_validate on the sequence to draw, which gives the same losses."
        )
    if penalty is not None:
        raise ValueError("penalty selects from a path, but this is a cross-validation. Pass k.")
    if k is None:
        return outcome.n_segments, " (least validation loss)"
    k, n_models = positive_integer("k", k), len(outcome.losses)
    if k > n_models:
        raise ValueError(f"k is {k}, past the last model. Choose from 1 to {n_models}.")
    return k, ""


def _draw_curve(ax: Axes, values: Floats, label: str, color: str, k: int) -> None:
    is_finite = np.isfinite(values)
    if not is_finite.all():
        label += f" (infinite for {count_of(int((~is_finite).sum()), 'model')})"
    drawn = np.where(is_finite, values, np.nan)
    marker = "o" if len(values) <= SHORT_PATH else ""
    ax.plot(np.arange(1, len(values) + 1), drawn, marker=marker, ms=3, color=color, label=label)
    ax.plot(k, drawn[k - 1], "o", ms=9, color=color, markerfacecolor="none")
