"""Rows that are checked and segmented on the device, with no wait and no host work for each row.

The row kernel, ``kernels/rows.cu``, takes those that it can. It hands the rest over to the general
kernel, ``kernels/padded.cu``.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.launch import launch
from binseg_gpu._backends.cupy.programs import (
    ROW_LANES,
    WORK_DOUBLES,
    block_for,
    entry_doubles,
    padded_program,
    prefix_sums_for,
    row_program,
    scratch_rows,
)
from binseg_gpu._losses import Loss
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits
from binseg_gpu._typing import Array, Namespace

#: The general kernel has no more blocks than this: a few for each that an H100 holds at once.
_MAX_BLOCKS = 1 << 14
#: Their workspace stays within this many bytes, unless that leaves too few to fill a card.
_WORKSPACE_BYTES, _MIN_BLOCKS = 1 << 28, 1 << 9
#: Few rows are handed over, so the general kernel then gets just enough blocks to fill an H100.
_HAND_OVER_BLOCKS = 1 << 11


class DeviceRows(NamedTuple):
    """Contiguous arrays, as ``ROW_PARAMETERS`` of ``kernels/rows/input.cuh`` describes them."""

    values: Array  # float32 or float64
    n_rows: int
    width: int
    channels: int = 1
    starts: Array | None = None
    lengths: Array | None = None
    weights: Array | None = None  # float64: (width,) for all rows, or (rows, width)
    #: Skips the checks, which a sequence that passed may fail without its held-out points.
    is_checked: bool = False

    def arguments(self, paths: PathArrays) -> tuple[Any, ...]:
        return self.values, self.starts, self.lengths, self.width, paths.ends.shape[1], *paths


def kernel_dtype(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """The dtype for the kernels to read: float32 if that holds all values of this one."""
    return np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64


def suits_row_kernel(loss: Loss, channels: int, is_weighted: bool, limits: Limits) -> bool:
    """Whether the row kernel takes those rows that are short enough for one warp."""
    is_plain = loss.tuning.cuda_paths == "MeanNorm" and channels == 1 and not is_weighted
    return is_plain and (limits.max_segments or math.inf) <= ROW_LANES


def grow_rows(
    library: ArrayLibrary, rows: DeviceRows, loss: Loss, min_segment_length: int, limits: Limits
) -> tuple[PathArrays, Array]:
    """Queue the paths, and an array whose minimum is the first invalid row, or else ``n_rows``."""
    assert limits.max_segments is not None
    xp, shape, longest = library.xp, (rows.n_rows, limits.max_segments), programs.SHAPES.warp_points
    paths = PathArrays(
        xp.empty(shape, np.int32), xp.empty(shape, np.float64), xp.empty(rows.n_rows, np.int32)
    )
    common = *rows.arguments(paths), min(min_segment_length, rows.width), limits.floor_key

    # A row gets the block that it would have in any other batch, and so the same last bits.
    spans = [(0, rows.width)]
    if rows.width > longest and rows.lengths is not None:
        spans = [(0, longest), (longest, rows.width)]
    points, is_weighted = spans[0][1], rows.weights is not None
    hands_over = points <= longest and suits_row_kernel(loss, rows.channels, is_weighted, limits)
    if hands_over:
        sums = prefix_sums_for(points)
        program = row_program("rows.cu", rows.values.dtype)
        launch(library, program, "split_rows", rows.n_rows, (*common, points), 8 * sums)

    make_grid = partial(_make_grid, xp, rows, loss, limits.max_segments)
    grids = [make_grid(high, hands_over and not low) for low, high in spans]
    first_bad, done = xp.empty(sum(grid.blocks for grid in grids), np.int64), 0
    weight_stride = rows.width if rows.weights is not None and rows.weights.ndim > 1 else 0
    variant = {"weighted": is_weighted, "many_channels": rows.channels > 1}
    for span, grid in zip(spans, grids, strict=True):
        program = padded_program(loss, grid.threads, rows.values.dtype, **variant)
        domain = loss.domain
        arguments = (
            *(*common, *span, rows.n_rows, int(not hands_over)),
            *(rows.channels, rows.weights, weight_stride, int(rows.is_checked)),
            *(float(domain.minimum), float(domain.maximum), int(domain.is_integral)),
            *(loss.deviation_power, grid.workspace),
            *(grid.block_doubles, int(grid.shared_bytes > 0), first_bad[done:]),
        )
        launch(library, program, "grow_rows", grid.blocks, arguments, grid.shared_bytes)
        done += grid.blocks
    return paths, first_bad


class _Grid(NamedTuple):
    blocks: int
    threads: int
    shared_bytes: int
    block_doubles: int  # of each block's workspace in global memory
    workspace: Array | None


def _make_grid(
    xp: Namespace, rows: DeviceRows, loss: Loss, max_segments: int, points: int, is_hand_over: bool
) -> _Grid:
    """Size the general kernel's launch and workspace, for rows of up to ``points``."""
    stored_channels = rows.channels + loss.takes_times
    point_rows = stored_channels + (rows.weights is not None)
    threads, staged = block_for(points, point_rows)
    size = min(max_segments, points) * (entry_doubles(loss, stored_channels) + WORK_DOUBLES)
    size += points * scratch_rows(loss, rows.channels)
    if is_hand_over and staged and staged + 8 * size <= programs.SHAPES.shared_bytes:
        return _Grid(min(rows.n_rows, _HAND_OVER_BLOCKS), threads, staged + 8 * size, 0, None)
    size += 0 if staged else points * point_rows
    blocks = min(max(_WORKSPACE_BYTES // (8 * size), _MIN_BLOCKS), _MAX_BLOCKS, rows.n_rows)
    while True:
        try:
            return _Grid(blocks, threads, staged, size, xp.empty(blocks * size, np.float64))
        except MemoryError:
            if blocks == 1:
                raise
            blocks //= 2
