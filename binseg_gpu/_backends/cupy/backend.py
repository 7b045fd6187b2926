"""The CuPy backend, which sends each sequence to the kernel that suits it."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.cupy import pinned, programs
from binseg_gpu._backends.cupy.greedy import grow_in_blocks
from binseg_gpu._backends.cupy.input_stats import FusedLibrary
from binseg_gpu._backends.cupy.launch import dense, require_compiler
from binseg_gpu._backends.cupy.level_scanner import LevelScanner
from binseg_gpu._backends.cupy.programs import scratch_rows
from binseg_gpu._backends.cupy.rows import DeviceRows, grow_rows, kernel_dtype, suits_row_kernel
from binseg_gpu._backends.cupy.seeded import search_in_blocks
from binseg_gpu._backends.cupy.tables import DeviceTable
from binseg_gpu._detection.rules import PenaltyParameters, SearchResult
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._input.padded import PaddedRows
from binseg_gpu._input.sources import Rows
from binseg_gpu._input.stats import InputStats
from binseg_gpu._job_status import SPLITS, JobStatus
from binseg_gpu._losses import Domain, Loss
from binseg_gpu._offsets import take_rows
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._typing import Floats


class CupyBackend(Backend):
    """Runs a sequence's whole search in one thread block, if its loss has such a kernel.

    Otherwise, and for a sequence that is too long for a block, the host runs the search and has
    the device scan one level of the tree at a time.
    """

    name = "cupy"
    library: FusedLibrary
    tiling = Tiling(elements=1 << 26, min_width=16)
    chunk_values = 1 << 27
    pins_uploads = True

    def __init__(self, loss: Loss, home: ArrayLibrary | None) -> None:
        library = FusedLibrary(home.device_id if isinstance(home, CupyLibrary) else None)
        self.library = self.staging = library
        require_compiler(library.xp, library.device_id)
        if loss.tuning.cuda_paths:
            self.max_fused_length = programs.SHAPES.block_points
            # The table, the heap, and the table again without its gaps.
            self.gpu_tree_overhead = 2.7

    def input_stats(self, points: Sequences, domain: Domain) -> InputStats:
        sizes, channels = points.lengths, points.channels
        arrays = [points.values] + ([] if points.weights is None else [points.weights[None]])
        stats = self.library.collect_stats(arrays, points.starts, sizes)
        if points.weights is None:
            weights = np.ones(len(sizes)), sizes.astype(np.float64)
        else:
            weights = stats["min"][-1], stats["sum"][-1].copy()
        lows, highs, differences, fractions = (
            stats[field][:channels].T for field in ("min", "max", "min_difference", "max_fraction")
        )
        has_fractions = domain.is_integral & (fractions.max(axis=1) > 0)
        return InputStats(lows, highs, differences.copy(), has_fractions, *weights)

    def scanner(self, problem: Problem) -> Scanner:
        if problem.loss.tuning.cuda_levels:
            return LevelScanner(problem)
        return super().scanner(problem)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        # Otherwise `detect` needs the scanner's memory, even where one kernel grows a whole path.
        if self.fuses_search(loss, longest):
            return scratch_rows(loss, channels)
        if loss.tuning.cuda_levels:
            return 1
        return super().temporaries(loss, channels, is_weighted, longest)

    def grow(self, problem: Problem, limits: Limits) -> Splits:
        if len(long := np.flatnonzero(problem.lengths > self.max_fused_length)) == len(problem):
            return super().grow(problem, limits)
        splits = grow_in_blocks(problem, limits)
        if not len(long):
            return splits
        return splits.fill_in(long, super().grow(problem.take(long), limits))

    def select(self, problem: Problem, limits: Limits, penalties: Floats) -> Splits:
        return grow_in_blocks(problem, limits, penalties)

    def search(self, problem: Problem, params: PenaltyParameters) -> SearchResult:
        if len(long := np.flatnonzero(problem.lengths > self.max_fused_length)) == len(problem):
            return super().search(problem, params)
        found = search_in_blocks(problem, params)
        if not len(long):
            return found
        return found.fill_in(long, super().search(problem.take(long), take_rows(params, long)))

    def detects_rows(self, batch: Batch, options: Options) -> bool:
        if not (isinstance(options, DetectOptions) and options.checks_ranks):
            return False
        extras = options.min_change, options.min_duration, options.confidence
        is_plain = not options.fits_trends and all(extra is None for extra in extras)
        is_plain &= batch.channels == 1 and not batch.n_weight_arrays
        has_short = batch.lengths.min() <= min(programs.SHAPES.warp_points, self.max_fused_length)
        return is_plain and bool(has_short) and options.loss.tuning.cuda_paths == "MeanNorm"

    def grow_padded(
        self, rows: PaddedRows, options: Options, checks: bool
    ) -> tuple[PathArrays, int | None] | None:
        if not (len(rows) and 0 < rows.width <= self.max_fused_length):
            return None
        library = self.library
        on_device = DeviceRows(
            dense(library, rows.values, kernel_dtype(rows.values.dtype)),
            len(rows),
            rows.width,
            rows.channels,
            lengths=dense(library, rows.lengths, np.int64),
            weights=dense(library, rows.weights),
        )
        rules = options.loss, options.min_segment_length, options.limits
        paths, bad_rows = grow_rows(library, on_device, *rules)
        if not checks:
            return paths, None
        bad_rows = library.to_host(bad_rows)
        first_bad = bad_rows.item(bad_rows.argmin())
        return paths, first_bad if first_bad < len(rows) else None

    def grow_unchecked(
        self, rows: Rows, chunk: range, options: Options, status: JobStatus
    ) -> tuple[Splits, Floats] | None:
        library, loss, count, width = self.library, options.loss, len(chunk), rows.array.shape[1]
        limits, min_length = options.limits, options.min_segment_length
        if width > programs.SHAPES.warp_points or not suits_row_kernel(loss, 1, False, limits):
            return None
        values = rows.read(chunk.start, chunk.stop, library, kernel_dtype(rows.array.dtype))
        on_device = DeviceRows(library.contiguous(values), count, width)
        paths, _ = grow_rows(library, on_device, loss, min_length, limits.within(width, min_length))
        max_models = paths.ends.shape[1]
        entry_offsets = np.arange(0, max_models * (count + 1), max_models, dtype=np.int64)
        table = DeviceTable(library, loss, 1, entry_offsets)
        # One array, so that one transfer brings both.
        outputs = library.xp.empty((2, count), np.int64)
        table.tabulate(on_device, paths, outputs[0], min_differences=outputs[1].view(np.float64))
        models, min_differences = pinned.download(library, outputs)
        if not models.all():  # an invalid row has no models
            return None
        splits = table.download(models)
        status.counters[SPLITS] += len(splits.gains) - count
        return splits, min_differences.view(np.float64)[:, None]
