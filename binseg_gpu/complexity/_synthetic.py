"""Data on which binary segmentation does the least and the most work, and data with ties."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._errors import TooLargeError
from binseg_gpu._typing import Floats
from binseg_gpu.complexity._arguments import check_one_shape
from binseg_gpu.complexity._model_trees import optimal_leaf_sizes, optimal_levels

#: The values of a tree of this height are integers below 4**27 / 3, which float64 holds exactly.
MAX_HEIGHT = 27
#: The gains of neighbouring cuts differ by about one part in n, and tie at one part in 2**36.
MAX_POINTS = 2**32


class TieExample(NamedTuple):
    """A sequence, and the loss under which some of its splits gain the same.

    Attributes
    ----------
    data : ndarray of float64
        The sequence.
    loss : str
        The name of the loss, to pass to ``binseg``.

    Examples
    --------
    >>> tie_examples()["within_segment"]
    TieExample(data=array([1., 2., 3., 4., 5., 6., 7., 8.]), loss='l1')
    """

    data: Floats
    loss: str


def best_case_data(n: int, n_segments: int, min_segment_length: int = 1) -> Floats:
    """Data that reaches ``n_segments`` with the fewest candidates, under the square loss.

    Binary segmentation follows `optimal_tree` on it, because each leaf is constant and each
    split's step is a quarter of its parent's.

    Parameters
    ----------
    n : int
        The number of points, up to 2**32.
    n_segments : int
        The segments at which the bound is attained. Pass it to ``binseg`` as ``max_segments``.
    min_segment_length : int
        The fewest points that a segment may have. Pass it to ``binseg`` too.

    Returns
    -------
    ndarray of float64, shape (n,)

    Raises
    ------
    ValueError
        Where float64 cannot hold the data: if the tree is over 27 splits deep, which takes more
        than 2**26 segments, or if there are over 2**32 points.

    Examples
    --------
    >>> best_case_data(8, 3)
    array([-4., -4., -4., -4., -4., -4.,  3.,  5.])
    """
    n, n_segments, min_length = _check_data_shape(n, n_segments, min_segment_length)
    levels = optimal_levels(n, n_segments, min_length)
    height = len(levels) - 1
    if height > MAX_HEIGHT:
        raise ValueError(
            f"float64 cannot hold best-case data for n_segments={n_segments}: its steps shrink to "
            f"a quarter at each of {height} depths, and the digits run out after {MAX_HEIGHT}. "
            f"Ask for at most {2 ** (MAX_HEIGHT - 1)} segments."
        )
    values, leaf_values = np.zeros(1), []
    for depth, level in enumerate(levels):
        leaf_values.append(values[: level.n_leaves])
        jump = 4.0 ** (height - depth - 1)
        values = np.add.outer(values[level.n_leaves :], [-jump, jump]).ravel()
    return np.repeat(np.concatenate(leaf_values), optimal_leaf_sizes(n, min_length, levels))


@inherits_parameters(best_case_data)
def worst_case_data(n: int, n_segments: int, min_segment_length: int = 1) -> Floats:
    """Data that reaches ``n_segments`` with the most candidates, under the square loss.

    Binary segmentation follows `worst_tree` on it: blocks of the minimum length alternate in
    sign and count down to zero, so the first block left always gains most.

    Returns
    -------
    ndarray of float64, shape (n,)

    Examples
    --------
    >>> worst_case_data(9, 4, min_segment_length=2)
    array([ 3.,  3., -2., -2.,  1.,  1.,  0.,  0.,  0.])
    """
    n, n_segments, min_length = _check_data_shape(n, n_segments, min_segment_length)
    heights = np.arange(n_segments - 1.0, 0, -1)
    heights[1::2] *= -1
    data = np.zeros(n)
    data[: len(heights) * min_length] = np.repeat(heights, min_length)
    return data


def tie_examples() -> dict[str, TieExample]:
    """The paper's three sequences of 8 points that test the rules for ties.

    Returns
    -------
    dict of str to TieExample
        ``"within_segment"``: three first cuts tie, and the middle one saves a candidate.
        ``"between_segments"``: three segments tie, and the right order attains the best case.
        ``"alternating"``: the two outer cuts tie, and either leads to the worst case.

    Examples
    --------
    >>> data, loss = tie_examples()["between_segments"]
    >>> data.round(2), loss
    (array([ 1.  , -1.  ,  1.  , -1.  , 13.63, 12.  ,  8.  ,  6.37]), 'mean_norm')
    """
    # A pair this far apart gains 4/3, as does the best cut of 1, -1, 1, -1.
    gap = np.sqrt(8 / 3)
    between = np.array([1, -1, 1, -1, 12 + gap, 12, 8, 8 - gap])
    return {
        "within_segment": TieExample(np.arange(1.0, 9.0), "l1"),
        "between_segments": TieExample(between, "mean_norm"),
        "alternating": TieExample(np.tile([-1.0, 1.0], 4), "mean_norm"),
    }


def _check_data_shape(n: int, n_segments: int, min_segment_length: int) -> tuple[int, int, int]:
    shape = check_one_shape(n, n_segments, min_segment_length)
    if shape[0] > MAX_POINTS:
        raise TooLargeError(
            f"n is {shape[0]}, and float64 cannot be trusted to tell neighbouring cuts apart in "
            f"more than {MAX_POINTS} points. Ask for fewer, or for the bound without the data."
        )
    return shape
