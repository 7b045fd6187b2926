"""The size of a call's result, and refusing one that the host cannot hold."""

import threading

from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._memory import NEGLIGIBLE_BYTES, available_memory
from binseg_gpu._run.budgets import entry_bytes
from binseg_gpu._run.refusals import result_outgrew_memory, result_too_large
from binseg_gpu._search.path_table import PathTable

#: Joining the chunks holds the result's widest column twice.
_JOINING = 1.5


def check_result(batch: Batch, options: Options) -> None:
    """Refuse paths whose lengths are known beforehand, and which the host cannot hold."""
    if is_open_ended(options):
        return
    models = batch.total(options.limits.most_models(batch.lengths, options.min_segment_length))
    size = models * entry_bytes(batch, options) + 8 * len(batch) * (3 + batch.channels)
    if size > NEGLIGIBLE_BYTES and _JOINING * size > (room := available_memory()):
        raise result_too_large(models, size, room, options)


class ResultGauge:
    """Stops a result of unknown size while there is still memory to say so."""

    def __init__(self, batch: Batch, options: Options) -> None:
        self._options, self._entry_bytes = options, entry_bytes(batch, options)
        self._is_needed = is_open_ended(options)
        self._models, self._room = 0, 0
        self._lock = threading.Lock()

    def add(self, table: PathTable) -> PathTable:
        """Count a finished chunk, and hand it on."""
        with self._lock:
            self._models += len(table.gains)
            size = self._models * self._entry_bytes
            if self._is_needed and size > NEGLIGIBLE_BYTES:
                self._room = self._room or available_memory() + size
                if _JOINING * size > self._room:
                    raise result_outgrew_memory(self._models, size, self._room, self._options)
        return table


def is_open_ended(options: Options) -> bool:
    """How long a path gets under a threshold is not known beforehand."""
    if isinstance(options, DetectOptions):
        return options.max_segments is None
    return options.min_gain is not None or options.penalty is not None
