"""The base class of the backends. Its defaults run the array code on any array library."""

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection import search as seeded
from binseg_gpu._detection.deviances import with_deviances
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.rules import PenaltyParameters, SearchResult
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._input.padded import PaddedRows
from binseg_gpu._input.sources import Rows
from binseg_gpu._input.stats import InputStats, input_stats
from binseg_gpu._job_status import JobStatus
from binseg_gpu._losses import Domain, LevelLoss, Loss
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._scanning.tiles import TileScanner
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._search import greedy
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._trends.curves import Loops, interpreted_loops
from binseg_gpu._typing import Floats


class Backend:
    """A way to fit the chunks of one call, under one loss."""

    name: str
    #: Where the scans run.
    library: ArrayLibrary
    #: Where a chunk is converted and checked, and so where a `Problem`'s arrays are.
    staging: ArrayLibrary
    tiling: Tiling
    #: The values in a chunk, when memory is no constraint.
    chunk_values: int
    #: A small job is shared among threads in chunks of no fewer values than this.
    min_chunk_values: int = 1 << 18
    #: When work is divided among threads, each model of a path counts as this many values.
    model_values: int = 0
    #: Whether chunks may run on other threads. A GPU's stream belongs to the caller's thread.
    takes_threads: bool = False
    #: The host's working memory for each model, as a multiple of what the result keeps of it.
    tree_overhead: float = 7.0
    #: The same in a GPU's memory.
    gpu_tree_overhead: float = 4.0
    #: Whether uploads pass through pinned buffers that are rounded up to a power of two and kept.
    pins_uploads: bool = False
    #: Whether chunks are copied into a preallocated result as they finish. That pays where a chunk
    #: needs little memory, and concatenating at the end would be a large part of the call.
    fills_result_early: bool = False
    #: Whether it skips blocks under a loss with a `ConvexGain`, which makes unbalanced trees fast.
    skips_blocks: bool = False
    #: The longest sequence whose whole search runs in one kernel. `select` takes no longer one.
    max_fused_length: int = 0
    preprocessor = Preprocessor()
    #: Runs the search for lines and drift, on the host. Any backend may be lent Numba's.
    run_loops: Loops = staticmethod(interpreted_loops)

    def input_stats(self, points: Sequences, domain: Domain) -> InputStats:
        return input_stats(points, domain)

    def scanner(self, problem: Problem) -> Scanner:
        """Give this backend's fastest way to the best cuts of intervals, for any search."""
        return TileScanner(problem, self.library, self.tiling)

    def grow(self, problem: Problem, limits: Limits) -> Splits:
        """Run the greedy search. A backend that has fused it with its scans overrides this."""
        return greedy.grow(problem, self.scanner(problem), limits)

    def select(self, problem: Problem, limits: Limits, penalties: Floats) -> Splits:
        """`grow` up to the models that a `penalty_table` selects, so that no path is regrown."""
        raise NotImplementedError

    def grow_padded(
        self, rows: PaddedRows, options: Options, checks: bool
    ) -> tuple[PathArrays, int | None] | None:
        """Check and segment flattened rows wholly on the device, or give None if it cannot.

        A bad row gets no segments. With ``checks``, synchronise once to give the first such row.
        """
        return None

    def grow_unchecked(
        self, rows: Rows, chunk: range, options: Options, status: JobStatus
    ) -> tuple[Splits, Floats] | None:
        """Check and segment rows of one channel in one pass, and give their `min_differences` too.

        Give None if it cannot, or if a row is bad. The chunk is then checked and fitted as usual.
        """
        return None

    def search(self, problem: Problem, params: PenaltyParameters) -> SearchResult:
        """Run the seeded search. A backend that has fused it with its scans overrides this."""
        scanner = with_deviances(self.scanner, problem, params.uses_deviances > 0)
        return seeded.search(problem, params, scanner)

    def detects_rows(self, batch: Batch, options: Options) -> bool:
        """Whether it has a `RowDetector` that could take some of the sequences."""
        return False

    def fuses_search(self, loss: Loss, length: int) -> bool:
        """The kernels of the seeded search take residuals about a level."""
        return isinstance(loss, LevelLoss) and length <= self.max_fused_length

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        """The peak working memory for each point on the scans' device, in float64 values."""
        padding = 1.25 if self.tiling.tight_widths and not loss.tuning.uses_ranks else 2
        return padding * (loss.tuning.temporaries * channels + 4 * is_weighted)
