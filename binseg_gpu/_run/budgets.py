"""Estimates of a call's working memory, on the host and on a GPU, and the budgets for it.

The estimates are upper bounds, which ``tests/robustness/test_budget.py`` holds to measured peaks.
"""

from typing import Any, NamedTuple

from binseg_gpu._backends.base import Backend
from binseg_gpu._detection.rank_evidence import MAX_SIDE
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options, takes_period
from binseg_gpu._losses import LevelLoss, Loss, UnknownScaleLoss
from binseg_gpu._memory import NEGLIGIBLE_BYTES, available_memory
from binseg_gpu._trends.advice import CYCLE_POINTS
from binseg_gpu._trends.periods import AUTO_PERIODS
from binseg_gpu._trends.phases import MAX_ENTRIES, MIN_ENTRIES

#: The share of free memory that is the default budget.
_DEFAULT_SHARE = 0.8
#: A GPU's pool keeps what it has once been given, so by default chunks stop at a size that
#: fills any card with work: 10^8 values.
_GPU_CHUNK_BYTES = 5e9
#: What the array engine keeps for each segment when `detect` is given ``n_segments``.
_FIXED_COUNT_BYTES = 2000
#: The float64 values in the array engine's seeded search: for each point while it scans the seeds,
#: and for each cell and each segment in a round. Nearly every point can be a cell.
_SEED_VALUES, _CELL_VALUES, _SEGMENT_VALUES = 6, 26, 12
#: The same in the rank check: for each point, and for each value in its widest window. The first
#: allows for a cut at every sixth point, which is over twice the false cuts of two-moded noise.
_CUT_VALUES, _WINDOW_VALUES = 6, 18
#: The same for each channel in the look at the residuals on a GPU, and in that for a cycle.
_SHAPE_VALUES, _PERIODOGRAM_VALUES = 20, 22
#: The same in the merging of segments. Then in the intervals, for each channel and one more: for
#: each point, and for each change.
_PRUNING_VALUES, _PROFILE_VALUES, _WINDOW_ROW_VALUES = 8, 20, 50
#: The same on the host for each channel: in the loops for lines and drift, in a background, for
#: each period's phases, and for each entry of its table, of which a point has up to 4.
_LOOP_VALUES, _BACKGROUND_VALUES, _PHASE_VALUES, _ENTRY_VALUES = 32, 14, 8, 12


class MemoryCosts(NamedTuple):
    """Bytes of working space for each point, model and sequence."""

    point: float
    model: float
    sequence: float

    def need(self, points: Any, models: Any, sequences: int = 1) -> Any:
        """The bytes for these counts, which may be arrays."""
        return points * self.point + (models * self.model + sequences * self.sequence)


class Budget(NamedTuple):
    """What a call needs of one memory, the host's or a GPU's, and what it may use."""

    name: str  # in messages
    costs: MemoryCosts
    size: float  # no sequence may need more
    chunk_size: float  # for all the chunks in progress together
    is_given: bool  # whether ``memory_limit`` set the size
    on_gpu: bool = False


def find_budgets(
    batch: Batch, options: Options, backend: Backend, models: int, longest: int
) -> list[Budget]:
    """Give the host's budget, and the GPU's if there is one. ``memory_limit`` bounds each."""
    limit, counts = options.memory_limit, (int(batch.offsets[-1]), models, len(batch))
    scanning = _scanning_bytes(batch, options, backend, longest)
    host_model = _host_model_bytes(batch, options, backend)
    # The input statistics and the offsets, which matter where sequences are very short.
    sequence = 8.0 * (16 + 8 * batch.channels)
    trends = _trend_bytes(batch, options, longest)
    if not backend.library.on_gpu:
        costs = MemoryCosts(scanning + trends.point, host_model, sequence + trends.sequence)
        size = limit or _default_host_budget(costs.need(*counts))
        return [Budget("working memory", costs, size, size, bool(limit))]

    uploading = _uploading_bytes(batch, options, backend, longest)
    host_sequence = sequence * (1 + _pinned_ratio(batch, backend)) + trends.sequence
    host_costs = MemoryCosts(uploading + trends.point, host_model, host_sequence)
    host = _default_host_budget(host_costs.need(*counts))
    # A limit that was chosen for a large GPU says nothing of what the host has.
    host = min(host, limit or host)
    gpu_model = entry_bytes(batch, options) * backend.gpu_tree_overhead
    gpu_costs = MemoryCosts(scanning, gpu_model, sequence)
    # If a device does not report its free memory, a chunk that proves too large is halved.
    free = None if limit else backend.library.free_memory()
    gpu = limit or (float("inf") if free is None else max(_DEFAULT_SHARE * free, 1.0))
    gpu_chunk = limit or min(gpu, _GPU_CHUNK_BYTES)
    return [
        Budget("the GPU's memory", gpu_costs, gpu, gpu_chunk, bool(limit), on_gpu=True),
        Budget("the host's memory", host_costs, host, host, host == limit),
    ]


def entry_bytes(batch: Batch, options: Options) -> int:
    """The bytes of one model in the result."""
    loss, channels = options.loss, batch.channels
    columns = 6 + 2 * loss.n_stored(channels) * (channels + loss.takes_times)
    if isinstance(options, DetectOptions):
        sides = 2 * len(loss.parameter_names) * channels
        columns += sides if options.confidence is None else 2 * sides + 4
    return 8 * (columns + (batch.validation is not None) + 2 * (batch.positions is not None))


def _default_host_budget(need: float) -> float:
    if need <= NEGLIGIBLE_BYTES:
        # Enough for 64 threads to take the whole job each, so the budget has no effect.
        return 64.0 * NEGLIGIBLE_BYTES
    return max(_DEFAULT_SHARE * available_memory(), 1.0)


def _host_model_bytes(batch: Batch, options: Options, backend: Backend) -> float:
    queue, scoring = 48, 192 * (batch.validation is not None)
    if isinstance(options, DetectOptions) and options.max_segments is not None:
        queue = _FIXED_COUNT_BYTES
    return entry_bytes(batch, options) * backend.tree_overhead + queue + scoring


def _trend_bytes(batch: Batch, options: Options, longest: int) -> MemoryCosts:
    """What lines, a trend or a period add on the host."""
    if not isinstance(options, DetectOptions) or not options.fits_trends:
        return MemoryCosts(0.0, 0.0, 0.0)
    periods = AUTO_PERIODS if isinstance(options.period, str) else len(options.period or ())
    entries = min(4, 1 / 2 + MAX_ENTRIES / max(longest, 1))
    point = (
        periods * (_PHASE_VALUES + _ENTRY_VALUES * entries) + _LOOP_VALUES * options.takes_slopes
    )
    point += _BACKGROUND_VALUES * (periods > 0 or options.trend == "slope")
    if options.confidence is not None and options.loss.takes_times:
        point += _interval_values(batch, options) / batch.channels
    sequence = periods * _ENTRY_VALUES * MIN_ENTRIES
    return MemoryCosts(8.0 * batch.channels * point, 0.0, 8.0 * batch.channels * sequence)


def _scanning_bytes(batch: Batch, options: Options, backend: Backend, longest: int) -> float:
    """The bytes for each point, in the memory where the scans run."""
    channels = batch.channels + options.loss.takes_times
    is_level = isinstance(options.loss, LevelLoss)
    working = backend.temporaries(options.loss, channels, batch.n_weight_arrays > 0, longest)
    if batch.validation is not None:
        # Every backend scores held-out points with the array code.
        working = max(
            working, options.loss.tuning.temporaries * channels * (not is_level), 8 * channels + 4
        )
    refits = options.looks_ahead and longest > backend.max_fused_length
    if isinstance(options, DetectOptions):
        working, refits = _detect_values(batch, options, backend, longest, working), False
    elif refits:
        # Between fits, the look-ahead takes the differences of neighbouring points.
        working = max(working, 6 * batch.channels + 6)
    copies = _copied_values(batch, options, refits) + (batch.positions is not None)
    return 8.0 * (copies + working + 1)


def _uploading_bytes(batch: Batch, options: Options, backend: Backend, longest: int) -> float:
    """The bytes for each point on the host, while a GPU does the scans."""
    uploaded: float = batch.channels * (batch.home is None) + batch.n_weight_arrays
    uploaded += (batch.validation is not None) / 8
    # Positions from the host stay there, where they are checked and may be copied.
    on_host: float = 4 * (batch.positions is not None and not batch.has_device_positions)
    if not backend.staging.on_gpu:
        refits = options.penalty is not None
        on_host += _copied_values(batch, options, refits) + 4 * batch.channels
        if isinstance(options, DetectOptions):
            on_host += _detect_values(batch, options, backend, longest, scanning=0)
    return 8.0 * (uploaded * (1 + _pinned_ratio(batch, backend)) + on_host)


def _detect_values(
    batch: Batch, options: DetectOptions, backend: Backend, longest: int, scanning: float
) -> float:
    """The float64 values for each point in `detect`, whose steps free their arrays in turn."""
    channels, loss = batch.channels + options.loss.takes_times, options.loss
    parameters = loss.n_stored(channels) * channels
    spacing = _spacing(options)
    if backend.fuses_search(loss, longest):
        # Three lists of positions, and the ends. A kernel also has room for parameters.
        search = scanning + 4 + parameters * backend.library.on_gpu
    else:
        search = max(scanning + _SEED_VALUES, _CELL_VALUES + _SEGMENT_VALUES / spacing)
    # Each segment is fitted alone, with its neighbour, and without its spikes.
    final_fits, rank_check = (16 + 6 * parameters) / spacing, 0.0
    if options.checks_ranks:
        in_window = min(2 * MAX_SIDE / max(longest, 1), 1.0)
        rank_check = channels + max(_CUT_VALUES, _WINDOW_VALUES * channels * in_window)
    advice = 0.0
    if options.is_automatic and takes_period(loss):
        advice = (_PERIODOGRAM_VALUES * channels + 4) * min(CYCLE_POINTS / max(longest, 1), 1.0)
        if backend.staging.on_gpu:
            advice = max(advice, _SHAPE_VALUES * channels)
        elif backend.name != "numba":
            # The residuals, their two lags and a product, and the index with its square.
            advice = max(advice, 6 * channels + 5)
    # The cleaned copy lasts to the end.
    after_cleaning = channels + max(search, final_fits, rank_check, advice)
    # A refit has a copy of its sequences, and the intervals come after the cleaned copy is freed.
    if options.min_change is not None or options.min_duration is not None:
        after_cleaning += _PRUNING_VALUES + 2 * channels
    intervals = 0.0
    if options.confidence is not None and not loss.takes_times:
        intervals = _interval_values(batch, options)
    return max(_cleaning_values(batch, loss, backend), after_cleaning, intervals)


def _spacing(options: Options) -> int:
    """An estimated penalty takes closer changes for noise, but a given one may not."""
    return max(options.min_segment_length, 3 if options.penalty is None else 1)


def _interval_values(batch: Batch, options: Options) -> float:
    return (_PROFILE_VALUES + _WINDOW_ROW_VALUES / _spacing(options)) * (batch.channels + 1)


def _cleaning_values(batch: Batch, loss: Loss, backend: Backend) -> int:
    """The same for the passes over all points before and after the search, at their peak."""
    if backend.name == "numba":
        # Most are compiled, but not those that look into ties and break them.
        per_channel = 7 if loss.has_spread or loss.fits_medians else 5
    else:
        # Pulling in spikes takes the most.
        per_channel = 10 if isinstance(loss, UnknownScaleLoss) else 7
    # On a GPU, repeating or reducing runs takes an index for each point.
    return per_channel * batch.channels + (8 if backend.staging.on_gpu else 2)


def _pinned_ratio(batch: Batch, backend: Backend) -> int:
    """The most pinned bytes for each byte of a chunk's upload.

    A buffer is rounded up to a power of two. It is kept for uploads of its own size, so those
    of smaller chunks add up to as much again.
    """
    return backend.pins_uploads * (2 if len(batch) == 1 else 4)


def _copied_values(batch: Batch, options: Options, refits: bool) -> int:
    """The float64 values for each point in the copies of a chunk's input."""
    copies = batch.channels + batch.n_weight_arrays
    if options.omits_missing or batch.validation is not None:
        copies = 3 * copies + 4
    if options.loss.takes_times:
        # The times, as given and as fitted, and the values with them as one more channel.
        copies += batch.channels + 3
    if batch.exposure is not None:
        copies += batch.channels + 1
    # Under a penalty, the sequences that need a longer path are copied for the next fit.
    return 2 * copies if refits else copies
