"""The table of ``kernels/paths/table.cuh``: filling it from the row kernel, and downloading it."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cupy import pinned
from binseg_gpu._backends.cupy.launch import launch, upload
from binseg_gpu._backends.cupy.programs import entry_doubles, row_program, warp_program
from binseg_gpu._backends.cupy.rows import DeviceRows
from binseg_gpu._losses import Loss
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Splits
from binseg_gpu._typing import Array, Ints


class DeviceTable:
    """Device memory for the longest path that each sequence can have."""

    def __init__(self, library: ArrayLibrary, loss: Loss, channels: int, offsets: Ints) -> None:
        self._library, self.offsets = library, offsets
        self._parameter_shape = len(loss.parameter_names), channels
        self._entry_doubles = entry_doubles(loss, channels)
        self.cells = self._allocate(offsets)

    def tabulate(
        self,
        rows: DeviceRows,
        paths: PathArrays,
        model_counts: Array,
        *,
        min_differences: Array | None = None,
        sequence_ids: Array | None = None,
        entry_offsets: Array | None = None,
    ) -> None:
        """Enter paths under the square loss. ``kernels/tables.cu`` describes the arguments."""
        table = sequence_ids, entry_offsets, int(self.offsets[-1]), self.cells
        arguments = *rows.arguments(paths), *table, model_counts, min_differences
        program = row_program("tables.cu", rows.values.dtype)
        launch(self._library, program, "tabulate_rows", rows.n_rows, arguments)

    def download(self, models: Ints) -> Splits:
        """Wait for the first ``models`` entries of each sequence."""
        library, offsets, cells = self._library, self.offsets, self.cells
        if not np.array_equal(models, lengths_of(offsets)):
            offsets = offsets_of(models)
            cells, (before, after) = self._allocate(offsets), upload(library, self.offsets, offsets)
            width = self._parameter_shape[0] * self._parameter_shape[1]
            arguments = self.cells, before, cells, after, len(models), width
            launch(library, warp_program("packing.cu"), "pack_paths", len(models), arguments)
        integers, gains, losses, parameters = np.split(
            pinned.download(library, cells), offsets[-1] * np.array([2, 3, 4])
        )
        narrow: Array = integers.view(np.int32)
        ends, sizes, depths = np.split(narrow, offsets[-1] * np.array([1, 3]))
        parameters = parameters.reshape(-1, 2, *self._parameter_shape)
        return Splits(offsets, ends, sizes.reshape(-1, 2), depths, gains, losses, parameters)

    def _allocate(self, offsets: Ints) -> Array:
        return self._library.xp.empty(int(offsets[-1]) * self._entry_doubles, np.float64)
