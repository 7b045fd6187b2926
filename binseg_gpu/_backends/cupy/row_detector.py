"""Launches ``kernels/detect.cu``, and keeps its table on the device until every row is settled."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._backends.cupy import pinned, programs
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import ROW_LANES, prefix_sums_for, row_program
from binseg_gpu._backends.cupy.tables import DeviceTable
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._offsets import indices_in_runs, offsets_of
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._typing import Array, Floats, Ints


class Outcomes(NamedTuple):
    """For each row, in the order of ``Outcome`` in the kernel. A flag is 0 or 1."""

    segments: Floats  # 0 if the row was handed over
    penalties: Floats
    min_gains: Floats  # what ``min_share`` asks of a change
    quanta: Floats
    is_wild: Floats
    wild_points: Floats
    has_trend: Floats
    has_slope: Floats
    lag_one: Floats  # the correlations of the residuals
    lag_two: Floats


class RowDetector:
    """Runs the kernel on all the sequences. Use it in the library's scope."""

    def __init__(self, points: Sequences, options: DetectOptions) -> None:
        self._library = library = points.library
        self._lengths = lengths = points.lengths
        longest = min(int(lengths.max()), programs.SHAPES.warp_points)
        min_length, sums = min(options.min_segment_length, longest + 1), prefix_sums_for(longest)
        room = offsets_of(Limits(ROW_LANES).max_models(lengths, min_length))
        # The means without spikes take the place of a second channel.
        self._table = DeviceTable(library, options.loss, 2, room)
        self._rows = dense(library, points.values), *upload(library, points.offsets, room)
        self._rows += int(room[-1]), self._table.cells
        self._settings = longest, sums, min_length, float(options.min_share)
        self._shared_bytes = 10 * sums  # a double and a short
        self.outcomes = Outcomes(*self._detect(len(points), None, None))

    def export(self, rows: Ints) -> tuple[Floats, Floats, Segments]:
        """Download these rows: their points as given and as cleaned, and their model."""
        library, offsets = self._library, offsets_of(self._lengths[rows])
        chosen = upload(library, rows, self.outcomes.segments[rows].astype(np.int64), offsets)
        exported = library.xp.empty(2 * int(offsets[-1]) + ROW_LANES * len(rows), np.float64)
        self._launch("export_rows", len(rows), *chosen, exported)
        given, cleaned, sizes = np.split(library.to_host(exported), offsets[-1] * np.array([1, 2]))
        lanes = np.flatnonzero(sizes)
        model = Segments.end_to_end(sizes[lanes].astype(np.int64), lanes // ROW_LANES)
        return given[None], cleaned[None], model

    def impose(self, rows: Ints, model: Segments, penalties: Floats) -> None:
        """Replace what the search found in these rows, and judge them again."""
        library, lengths = self._library, self._lengths[rows]
        checked = np.column_stack([penalties, np.repeat(lengths[:, None], ROW_LANES, axis=1)])
        ends = model.stops - offsets_of(lengths)[model.sequences]
        checked[model.sequences, 1 + indices_in_runs(model.counts(len(rows)))] = ends
        outcomes = self._detect(len(rows), library.to_device(rows), library.to_device(checked))
        for column, values in zip(self.outcomes, outcomes, strict=True):
            column[rows] = values

    def download(self, counts: Ints) -> tuple[Splits, Floats]:
        """Give the entries and their `sides`. Those of a row that was handed over are blank."""
        splits = self._table.download(counts)
        return splits._replace(parameters=splits.parameters[..., :1]), splits.parameters[..., 1:]

    def _detect(self, count: int, wild: Array | None, checked: Array | None) -> Floats:
        outcomes = self._library.xp.empty((len(Outcomes._fields), count), np.float64)
        self._launch("detect_rows", count, *self._settings, wild, checked, outcomes)
        return pinned.download(self._library, outcomes)

    def _launch(self, kernel: str, blocks: int, *arguments: Array | float | None) -> None:
        program = row_program("detect.cu", np.dtype(np.float64))
        arguments = *self._rows, *arguments
        launch(self._library, program, kernel, blocks, arguments, self._shared_bytes)
