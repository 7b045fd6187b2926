"""Which splits can still be among the first few of their sequence."""

import numpy as np

from binseg_gpu._engine.ties import KEY_BITS
from binseg_gpu._engine.tree import KEY_MASK, Nodes, greedy_turns, join_levels, sort_keys
from binseg_gpu._runs import offsets_of
from binseg_gpu._typing import Bools, Ints


class Ceiling:
    """Prunes a growing tree under ``max_segments``, never a split that the path will hold.

    A split's *reach* is the least gain on its way from the root. The greedy order goes from
    high reach to low, so a split is out once enough others have a higher one.
    """

    def __init__(self, max_splits: int, sequences: int, min_segment_length: int) -> None:
        self._max_splits = max_splits
        self._sequences = sequences
        self._min_segment_length = min_segment_length
        self._leaders = np.empty(0, dtype=np.int64)

    def admit(self, sequences: Ints, reaches: Ints) -> Bools:
        """Enter a level's splits, and tell which of them are not out."""
        entrants = sort_keys(sequences, reaches)
        leaders = np.sort(np.concatenate([self._leaders, entrants]))
        owners = leaders >> KEY_BITS
        counts = np.bincount(owners, minlength=self._sequences)
        is_full = counts >= self._max_splits
        cutoffs = (np.arange(self._sequences) << KEY_BITS) | KEY_MASK
        cutoffs[is_full] = leaders[offsets_of(counts)[:-1][is_full] + (self._max_splits - 1)]
        self._leaders = leaders[leaders <= cutoffs[owners]]
        return entrants <= cutoffs[sequences]

    def worth_expanding(self, levels: list[Nodes]) -> Bools:
        """Tell which splits of the last level may have a child on the path."""
        newest = levels[-1].sequences
        if len(levels) >= self._max_splits:
            return np.zeros(len(newest), dtype=np.bool_)
        if len(newest) <= self._max_splits or np.bincount(newest).max() <= self._max_splits:
            return np.ones(len(newest), dtype=np.bool_)
        # Equal reaches prune nothing, as on constant data. The exact order does, at more cost.
        turns = greedy_turns(join_levels(levels), self._min_segment_length)
        return turns[-len(newest) :] < self._max_splits - 1
