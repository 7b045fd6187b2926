"""The best and the worst case in closed form. ``docs/complexity.md`` proves both."""

import numpy as np

from binseg_gpu.complexity._integers import Whole, bit_length, candidates_in


def worst_total(n: Whole, n_segments: Whole, min_length: Whole) -> Whole:
    """Every split cuts off ``min_length`` points: an arithmetic series, and the last segment."""
    splits = n_segments - 1
    series = splits * (n - 2 * min_length + 1) - min_length * (splits * (splits - 1) // 2)
    total: Whole = series + candidates_in(n - splits * min_length, min_length)
    return total


def best_total(n: Whole, n_segments: Whole, min_length: Whole) -> Whole:
    return _search_depths(n, n_segments, min_length)[0]


def best_depth(n: int, n_segments: int, min_length: int) -> int:
    """The depth of an optimal tree's shallowest leaves; of the most even such tree on a tie."""
    arguments = (np.array([value], dtype=object) for value in (n, n_segments, min_length))
    return int(_search_depths(*arguments)[1][0])


def _search_depths(n: Whole, n_segments: Whole, min_length: Whole) -> tuple[Whole, Whole]:
    """The least total over the depth of the shallowest leaves, and that depth."""
    deepest = bit_length(n_segments) - 1
    chosen = deepest
    least = _total_at_depth(deepest, n, n_segments, min_length)
    for limit in range(int(deepest.max()) - 1, 0, -1):
        depth = np.minimum(deepest, limit)
        total = _total_at_depth(depth, n, n_segments, min_length)
        chosen = np.where(total < least, depth, chosen)
        least = np.minimum(total, least)
    return least, chosen


def _total_at_depth(depth: Whole, n: Whole, n_segments: Whole, min_length: Whole) -> Whole:
    """The least total among the trees whose shallowest leaves are at ``depth``."""
    shallow_leaves = np.maximum((2 << depth) - n_segments, 1)
    deep_leaves = n_segments - shallow_leaves
    branches = (1 << depth) - shallow_leaves
    # The deep leaves hang evenly under the branches, `levels - 1` or `levels` below them.
    levels = bit_length(deep_leaves // np.maximum(branches, 1))
    leaf_depths = n_segments * depth + deep_leaves * (levels + 1) - (branches << levels)
    spare = n - n_segments * min_length
    total: Whole = (
        min_length * leaf_depths
        + depth * spare
        + np.maximum(spare - shallow_leaves * (min_length - 1), 0)
        - (n_segments - 1) * (2 * min_length - 1)
    )
    return total
