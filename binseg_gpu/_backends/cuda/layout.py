"""Share segments out among the blocks of one launch, for ``kernels/levels/job.cuh``."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._runs import offsets_of
from binseg_gpu._typing import Ints


class BlockShape(NamedTuple):
    """A block has ``2**levels`` threads, each with a run of ``run_points`` points."""

    levels: int
    run_points: int

    @property
    def threads(self) -> int:
        return 1 << self.levels

    @property
    def tile_points(self) -> int:
        return self.threads * self.run_points


class Layout(NamedTuple):
    """Groups of segments: each long segment alone, then the short ones by their team's size."""

    starts: Ints  # (segments,)
    sizes: Ints  # (segments,)
    order: Ints  # (segments,), group after group
    first_places: Ints  # (groups + 1,), where each group begins in `order`
    first_blocks: Ints  # (groups + 1,)
    first_bundles: Ints  # (long segments + 1,); a bundle has a tile for each thread of a block
    levels: Ints  # (groups,); a team has 2**levels threads

    @property
    def long_segments(self) -> int:
        return len(self.first_bundles) - 1

    @property
    def bundles(self) -> int:
        return int(self.first_bundles[-1])

    @property
    def blocks(self) -> int:
        return int(self.first_blocks[-1])

    @property
    def long_tiles(self) -> int:
        return int(self.first_blocks[self.long_segments])


def lay_out(starts: Ints, sizes: Ints, shape: BlockShape) -> Layout:
    """Give each segment the smallest team that holds it, or as many whole blocks as it needs.

    A segment's team depends on its size alone, and so does the order of its additions.
    The work here grows with the number of segments, not with their lengths.
    """
    capacities = shape.run_points << np.arange(shape.levels + 1, dtype=np.int64)
    # Kind 0 is long. Each further kind has teams of half the size, from the whole block down.
    kinds = (len(capacities) - np.searchsorted(capacities, sizes)).astype(np.uint8)
    order = np.argsort(kinds, kind="stable").astype(np.int64, copy=False)
    counts = np.bincount(kinds, minlength=len(capacities) + 1)
    long_segments, short_counts = int(counts[0]), counts[1:]
    halvings = np.arange(len(capacities), dtype=np.int64)
    long_blocks = -(-sizes[order[:long_segments]] // shape.tile_points)
    short_blocks = -(-short_counts // (1 << halvings))
    return Layout(
        starts=starts,
        sizes=sizes,
        order=order,
        first_places=offsets_of(np.concatenate([np.ones_like(long_blocks), short_counts])),
        first_blocks=offsets_of(np.concatenate([long_blocks, short_blocks])),
        first_bundles=offsets_of(-(-long_blocks // shape.threads)),
        levels=shape.levels - np.concatenate([np.zeros_like(long_blocks), halvings]),
    )
