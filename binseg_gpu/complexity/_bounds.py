"""How few and how many candidate splits binary segmentation can consider."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu.complexity._arguments import check_one_shape, check_shapes
from binseg_gpu.complexity._formulas import best_total, evaluate, worst_total
from binseg_gpu.complexity._halving import halving_formula
from binseg_gpu.complexity._recurrence import (
    check_limit,
    choose_library,
    plan_table,
    recurrence_totals,
    table_rows,
)

#: An int if every argument is a number, and otherwise an int64 array.
Totals: TypeAlias = Any

MAX_CELLS = 2**25


def best_case(
    n: ArrayLike,
    n_segments: ArrayLike,
    min_segment_length: ArrayLike = 1,
    *,
    method: Literal["formula", "dp"] = "formula",
    backend: str = "auto",
) -> Totals:
    """The fewest candidate splits with which any data reaches ``n_segments`` segments.

    Parameters
    ----------
    n : int or array of int
        The number of points. It broadcasts with the next two.
    n_segments : int or array of int
        The number of segments at which the run ends, which is one more than its splits.
    min_segment_length : int or array of int
        The fewest points that a segment may have.
    method : {"formula", "dp"}
        Both give the same numbers. The formula is immediate at any size. ``"dp"`` is the
        paper's recurrence, whose work grows as ``(n * n_segments) ** 2``.
    backend : {"auto", "numpy", "jax", "cupy"}
        The library that runs the sweeps of ``"dp"``; ``"auto"`` is NumPy. The formula has none.

    Returns
    -------
    int or ndarray of int64
        Total candidates, in the broadcast shape.

    Raises
    ------
    ValueError
        If a shape is impossible, or past the recurrence's limit of 5e10 sums.
    OverflowError
        If a total does not fit a 64-bit integer. It is also a ``ValueError``.

    References
    ----------
    Hocking (2024), "Finite Sample Complexity Analysis of Binary Segmentation", arXiv:2410.08654.

    Examples
    --------
    >>> best_case([60, 71, 72, 80], 10, min_segment_length=5)
    array([119, 152, 154, 170])
    >>> best_case(64, 4, method="dp")
    126
    """
    if not isinstance(method, str) or method not in ("formula", "dp"):
        raise ValueError(f'method is {method!r}. Choose "formula" or "dp".')
    library = choose_library(backend)
    shapes = check_shapes(n, n_segments, min_segment_length)
    if method == "dp":
        return shapes.restore(recurrence_totals(shapes, library))
    return shapes.restore(evaluate(best_total, shapes))


@inherits_parameters(best_case)
def worst_case(n: ArrayLike, n_segments: ArrayLike, min_segment_length: ArrayLike = 1) -> Totals:
    """The most candidate splits with which any data reaches ``n_segments`` segments.

    That is the count when every split cuts off one segment of the minimum length.

    Returns
    -------
    int or ndarray of int64
        Total candidates, in the broadcast shape.

    Examples
    --------
    >>> worst_case(64, [2, 4, 64])
    array([ 125,  246, 2016])
    """
    shapes = check_shapes(n, n_segments, min_segment_length)
    return shapes.restore(evaluate(worst_total, shapes, levels=shapes.n_segments))


@inherits_parameters(best_case)
def equal_splits(
    n: ArrayLike,
    n_segments: ArrayLike,
    min_segment_length: ArrayLike = 1,
    *,
    order: Literal["depth", "breadth"] = "depth",
) -> Totals:
    """The candidate splits if every split halves its segment: the paper's heuristic.

    Parameters
    ----------
    order : {"depth", "breadth"}
        Finish the smaller half before the larger, or halve level by level from the left.

    Returns
    -------
    int or ndarray of int64
        Total candidates. With a minimum length above 1, halving may run out before it reaches
        ``n_segments``. The total is then for the segments reached, and can be below the best case.

    Examples
    --------
    >>> equal_splits(64, 4), equal_splits(64, 4, order="breadth")
    (169, 185)
    """
    formula = halving_formula(order)
    shapes = check_shapes(n, n_segments, min_segment_length)
    return shapes.restore(evaluate(formula, shapes))


def best_case_table(
    n: int, n_segments: int, min_segment_length: int = 1, *, backend: str = "auto"
) -> np.ma.MaskedArray[Any, np.dtype[np.int64]]:
    """The recurrence's table: the best case of every shape up to the one given.

    Parameters
    ----------
    n : int
        The most points. The table can have up to 2**25 cells, and take up to 5e10 sums.
    n_segments : int
        The most segments.
    min_segment_length : int
        The fewest points that a segment may have.
    backend : {"auto", "numpy", "jax", "cupy"}
        The library that fills the table; ``"auto"`` is NumPy.

    Returns
    -------
    masked array of int64, shape (n + 1, n_segments + 1)
        Indexed by points, then segments. Impossible shapes are masked, and hold -1.

    Examples
    --------
    >>> table = best_case_table(80, 10, min_segment_length=5)
    >>> print(table[72, 10], table[49, 10])
    154 --
    """
    library = choose_library(backend)
    n, n_segments, min_length = check_one_shape(n, n_segments, min_segment_length)
    min_length = min(min_length, n)
    check_limit("table cells", (n + 1) * (n_segments + 1), MAX_CELLS)
    splits = np.arange(n_segments)
    plan = plan_table(splits, n - (splits + 1) * min_length, min_length)
    table = np.full((n + 1, n_segments + 1), -1, np.int64)
    table[1:min_length, 1] = 0
    for segments, row in enumerate(table_rows(plan, library), start=1):
        table[segments * min_length :, segments] = row
    return np.ma.MaskedArray(table, mask=table < 0, fill_value=-1)
