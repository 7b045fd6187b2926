"""What each sequence needs of the host's memory and of a GPU's, and how much there is."""

from typing import Any, NamedTuple

from binseg_gpu._backends.base import Backend
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._memory import NEGLIGIBLE_BYTES, available_memory

#: The share of free memory that is the default budget.
_DEFAULT_SHARE = 0.8
#: A GPU's pool keeps what it has once been given, so by default chunks stop at a size that
#: fills any card with work: 10^8 values.
_GPU_CHUNK_BYTES = 5e9
#: The array code's states for the candidates of one segment, where their number is given.
_COUNTING_BYTES = 2000


class Rates(NamedTuple):
    """Bytes of working space for each point, model and sequence."""

    point: float
    model: float
    sequence: float

    def need(self, points: Any, models: Any, sequences: int = 1) -> Any:
        """The bytes for these counts, which may be arrays."""
        return points * self.point + (models * self.model + sequences * self.sequence)


class Budget(NamedTuple):
    """One memory's part in a call."""

    memory: str  # its name in messages
    rates: Rates
    size: float  # no sequence may need more
    chunk_size: float  # the chunks in progress are cut to this
    is_given: bool  # by ``memory_limit``


def find_budgets(
    batch: Batch, options: Options, backend: Backend, models: int, longest: int
) -> list[Budget]:
    """Give the host's budget, and the GPU's if there is one. ``memory_limit`` bounds each."""
    limit, counts = options.memory_limit, (int(batch.offsets[-1]), models, len(batch))
    if not backend.library.on_gpu:
        rates = Rates(
            _scanning_bytes(batch, options, backend, longest),
            _host_model_bytes(batch, options, backend),
            _sequence_bytes(batch),
        )
        size = limit or _host_share(rates.need(*counts))
        return [Budget("working memory", rates, size, size, bool(limit))]

    host_rates = Rates(
        _feeding_bytes(batch, options, backend),
        _host_model_bytes(batch, options, backend),
        _sequence_bytes(batch) * (1 + _pinning(batch, backend)),
    )
    host = _host_share(host_rates.need(*counts))
    # A limit that was chosen for a large GPU says nothing of what the host has.
    host = min(host, limit or host)
    gpu_rates = Rates(
        _scanning_bytes(batch, options, backend, longest),
        entry_bytes(batch, options) * backend.gpu_tree_overhead,
        _sequence_bytes(batch),
    )
    gpu = limit or _gpu_share(backend)
    gpu_chunk = limit or min(gpu, _GPU_CHUNK_BYTES)
    return [
        Budget("the GPU's memory", gpu_rates, gpu, gpu_chunk, bool(limit)),
        Budget("the host's memory", host_rates, host, host, host == limit),
    ]


def entry_bytes(batch: Batch, options: Options) -> int:
    """What the result keeps of one model."""
    columns = 6 + 2 * len(options.loss.parameter_names) * batch.channels
    return 8 * (columns + (batch.validation is not None) + 2 * (batch.positions is not None))


def _host_share(need: float) -> float:
    return (
        64.0 * NEGLIGIBLE_BYTES
        if need <= NEGLIGIBLE_BYTES
        else max(_DEFAULT_SHARE * available_memory(), 1.0)
    )


def _gpu_share(backend: Backend) -> float:
    # Where a device does not tell, a chunk that proves too large is halved.
    free = backend.library.free_memory()
    return float("inf") if free is None else max(_DEFAULT_SHARE * free, 1.0)


def _host_model_bytes(batch: Batch, options: Options, backend: Backend) -> float:
    queue, scoring = 48, 192 * (batch.validation is not None)
    if isinstance(options, DetectOptions) and options.max_segments is not None:
        queue = _COUNTING_BYTES
    return entry_bytes(batch, options) * backend.tree_overhead + queue + scoring


def _sequence_bytes(batch: Batch) -> float:
    """The survey and the offsets, which count where sequences are very short."""
    return 8.0 * (16 + 8 * batch.channels)


def _scanning_bytes(batch: Batch, options: Options, backend: Backend, longest: int) -> float:
    """For each point, in the memory where the scans run."""
    working = backend.temporaries(options.loss, batch.channels, batch.factors > 0, longest)
    if batch.validation is not None:
        # Every backend scores held-out points with the array code.
        working = max(working, 8 * batch.channels + 4)
    selects_in_one_fit = backend.selector is not None and longest <= backend.selector.longest
    refits = options.penalty is not None and not selects_in_one_fit
    if isinstance(options, DetectOptions):
        working, refits = working + _cleaning_values(batch), False
    elif refits:
        # Neighbours are compared between fits.
        working = max(working, 6 * batch.channels + 6)
    return 8.0 * (_copies(batch, options, refits) + (batch.positions is not None) + working + 1)


def _feeding_bytes(batch: Batch, options: Options, backend: Backend) -> float:
    """For each point, on the host of a GPU."""
    uploaded: float = batch.channels * (batch.home is None) + batch.factors
    uploaded += (batch.validation is not None) / 8
    # Positions from the host stay there, where they are checked and may be copied.
    held = 4 * (batch.positions is not None and not batch.has_device_positions)
    if not backend.staging.on_gpu:
        held += _copies(batch, options, refits=options.penalty is not None) + 4 * batch.channels
        held += isinstance(options, DetectOptions) * _cleaning_values(batch)
    return 8.0 * (uploaded * (1 + _pinning(batch, backend)) + held)


def _cleaning_values(batch: Batch) -> int:
    """For each point under `detect`: the cleaned copy, the passes that make it, and the seeds."""
    return 10 * batch.channels + 8


def _pinning(batch: Batch, backend: Backend) -> int:
    """The most pinned bytes for each byte of a chunk's upload.

    A buffer is rounded up to a power of two. It is kept for uploads of its own size, so those
    of smaller chunks add up to as much again.
    """
    return backend.pins_uploads * (2 if len(batch) == 1 else 4)


def _copies(batch: Batch, options: Options, refits: bool) -> int:
    """The float64 values that stand for each point while its chunk is fitted."""
    copies = batch.channels + batch.factors
    if options.omits_missing or batch.validation is not None:
        copies = 3 * copies + 4
    if batch.exposure is not None:
        copies += batch.channels + 1
    # The sequences that a penalty leaves in doubt are copied for the next fit.
    return 2 * copies if refits else copies
