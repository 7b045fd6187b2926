"""The equal-splits heuristic, counted level by level and not split by split.

Halving ``size`` points ``j`` times gives segments of ``size >> j`` points or one more, so a whole
level is counted at once. The smaller half is always on the left.
"""

import numpy as np

from binseg_gpu.complexity._formulas import Counts, Formula, bit_length, candidates_in


def halving_formula(order: str) -> Formula:
    if not isinstance(order, str) or order not in ("depth", "breadth"):
        raise ValueError(f'order is {order!r}. Choose "depth" or "breadth".')
    return _depth_first_total if order == "depth" else _breadth_first_total


def max_halvings(size: Counts, min_length: Counts | int) -> Counts:
    """The splits made before every segment is too short to halve."""
    levels = _full_levels(size, min_length)
    # A segment of the next level can be split only if it has exactly one candidate.
    splits: Counts = (1 << levels) - 1 + _level_candidates(size, levels, min_length)
    return splits


def _full_levels(size: Counts, min_length: Counts | int) -> Counts:
    """How many levels hold only segments that can be split."""
    return bit_length(size // 2 // min_length)


def _level_candidates(size: Counts, level: Counts, min_length: Counts | int) -> Counts:
    short = size >> level
    n_long = size - (short << level)
    # Each long segment has one more candidate, unless it too has none.
    has_more = short - min_length >= min_length - 1
    total: Counts = (candidates_in(short, min_length) << level) + np.where(has_more, n_long, 0)
    return total


def _candidates_down_to(size: Counts, level: Counts, min_length: Counts) -> Counts:
    """The candidates of levels 0 to ``level``, where those above it are full."""
    above: Counts = level * size - ((1 << level) - 1) * (2 * min_length - 1)
    return above + _level_candidates(size, level, min_length)


def _candidates_of_halves(size: Counts, min_length: Counts) -> Counts:
    return candidates_in(size // 2, min_length) + candidates_in(size - size // 2, min_length)


def _depth_first_total(n: Counts, n_segments: Counts, min_length: Counts) -> Counts:
    """Walk down to the last split. Each left half passed on the way is halved to the end."""
    size, total = n, candidates_in(n, min_length)
    splits = np.minimum(n_segments - 1, max_halvings(n, min_length))
    while (is_active := splits > 0).any():
        left = size // 2
        total = total + np.where(is_active, _candidates_of_halves(size, min_length), 0)
        splits = np.maximum(splits - 1, 0)
        in_left = max_halvings(left, min_length)
        passes_left = is_active & (splits >= in_left)
        whole_left = _candidates_down_to(left, _full_levels(left, min_length), min_length)
        total = total + np.where(passes_left, whole_left - candidates_in(left, min_length), 0)
        splits = splits - np.where(passes_left, in_left, 0)
        size = np.where(passes_left, size - left, left)
    return total


def _breadth_first_total(n: Counts, n_segments: Counts, min_length: Counts) -> Counts:
    """Count the finished levels, then the halves of the first few segments of the last."""
    full_levels = _full_levels(n, min_length)
    level = np.minimum(bit_length(n_segments) - 1, full_levels)
    # Below the full levels, halves have no candidates.
    n_split = np.where(level < full_levels, n_segments - (1 << level), 0)
    short = n >> level
    n_long = _points_in_first(n_split, n, level) - n_split * short
    total: Counts = (
        _candidates_down_to(n, level, min_length)
        + (n_split - n_long) * _candidates_of_halves(short, min_length)
        + n_long * _candidates_of_halves(short + 1, min_length)
    )
    return total


def _points_in_first(count: Counts, size: Counts, level: Counts) -> Counts:
    """The points in the first ``count`` segments of a level."""
    # From the top, the bits of `count` are the left and right turns from the root to that segment.
    points = np.zeros_like(size)
    for bit in reversed(range(int(level.max()))):
        left = size // 2
        goes_right = (count >> bit) & 1 == 1
        points = points + np.where(goes_right, left, 0)
        size = np.where(bit < level, np.where(goes_right, size - left, left), size)
    return points
