"""The size of a call's result, and refusing one that the host cannot hold."""

import threading

from binseg_gpu._errors import TooLargeError, keyword, stopping_keywords
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._memory import NEGLIGIBLE_BYTES, available_memory, format_bytes, in_limiting_group
from binseg_gpu._run.budgets import entry_bytes

#: Peak memory over the result's size: joining the chunks holds the widest column twice.
_PEAK_RATIO = 1.5


def check_result(batch: Batch, options: Options) -> None:
    """Refuse paths whose lengths are known beforehand, and which the host cannot hold."""
    if is_open_ended(options):
        return
    models = batch.total(options.limits.max_models(batch.lengths, options.min_segment_length))
    size = models * entry_bytes(batch, options) + 8 * len(batch) * (3 + batch.channels)
    if size > NEGLIGIBLE_BYTES and _PEAK_RATIO * size > (available := available_memory()):
        remedy = f"Shorten the paths with {stopping_keywords()}"
        if isinstance(options, DetectOptions):
            remedy = f"Lower {keyword('n_segments')}"
        raise _too_large("would hold", models, size, available, remedy)


class ResultCounter:
    """Counts the models of an open-ended result, to refuse it before memory runs out."""

    def __init__(self, batch: Batch, options: Options) -> None:
        self._options, self._entry_bytes = options, entry_bytes(batch, options)
        self._models, self._available = 0, 0
        self._lock = threading.Lock()

    def add(self, models: int) -> None:
        """Count the models of a finished chunk, on any thread."""
        with self._lock:
            self._models += models
            size = self._models * self._entry_bytes
            if size <= NEGLIGIBLE_BYTES or not is_open_ended(self._options):
                return
            self._available = self._available or available_memory() + size
            if _PEAK_RATIO * size > self._available:
                limit, gain, penalty = map(keyword, ("max_segments", "min_gain", "penalty"))
                remedy = f"Shorten the paths with {limit} or a higher {gain} or {penalty}"
                if isinstance(self._options, DetectOptions):
                    remedy = f"Raise {penalty} or {keyword('min_share')}"
                raise _too_large("has reached", self._models, size, self._available, remedy)


def _too_large(verb: str, models: int, size: int, available: int, remedy: str) -> TooLargeError:
    return TooLargeError(
        f"The result {verb} {models:,} models in {format_bytes(size)}, and with "
        f"{format_bytes(available)} of memory available{in_limiting_group()} it cannot be built. "
        f"{remedy}, or segment fewer sequences in one call."
    )


def is_open_ended(options: Options) -> bool:
    """Whether the data decides how long the paths get, so that their size is not known yet."""
    if isinstance(options, DetectOptions):
        return options.max_segments is None
    return options.min_gain is not None or options.penalty is not None
