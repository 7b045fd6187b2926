"""Slow and obviously right versions of the bounds, in Python ints."""

from collections import deque
from functools import cache

from hypothesis import strategies as st


def candidates(size, min_length):
    return len(range(min_length, size - min_length + 1))


@cache
def totals_of_all_trees(n, n_segments, min_length):
    """Every total that some tree has. Nothing is minimised on the way."""
    own = candidates(n, min_length)
    if n_segments == 1:
        return frozenset([own])
    return frozenset(
        own + left + right
        for cut in range(min_length, n - min_length + 1)
        for on_left in range(1, n_segments)
        for left in totals_of_all_trees(cut, on_left, min_length)
        for right in totals_of_all_trees(n - cut, n_segments - on_left, min_length)
    )


def halving_sizes(n, n_segments, min_length, order):
    """The segments that halving makes, in the order made."""
    sizes, waiting = [n], deque([n])
    while waiting and len(sizes) < 2 * n_segments - 1:
        size = waiting.popleft()
        if size >= 2 * min_length:
            halves = [size // 2, size - size // 2]
            sizes += halves
            if order == "depth":
                waiting.extendleft(reversed(halves))
            else:
                waiting.extend(halves)
    return sizes


def halving_total(n, n_segments, min_length, order):
    sizes = halving_sizes(n, n_segments, min_length, order)
    return sum(candidates(size, min_length) for size in sizes)


def all_shapes(max_n, min_lengths):
    return [
        (n, n_segments, min_length)
        for min_length in min_lengths
        for n in range(1, max_n + 1)
        for n_segments in range(1, max(n // min_length, 1) + 1)
    ]


@st.composite
def shapes(draw, max_segments, max_length, max_spare):
    """A possible (n, n_segments, min_length)."""
    n_segments = draw(st.integers(1, max_segments))
    min_length = draw(st.integers(1, max_length))
    return n_segments * min_length + draw(st.integers(0, max_spare)), n_segments, min_length
