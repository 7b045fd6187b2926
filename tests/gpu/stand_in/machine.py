"""The state of the pretended GPUs, and the record of what was asked of them."""

import threading
import weakref
from dataclasses import dataclass, field
from functools import partial

import numpy as np


class OutOfMemoryError(MemoryError):
    pass


class PinnedMemory(bytearray):
    pass


@dataclass
class Record:
    waits: int = 0
    uploads: list = field(default_factory=list)  # bytes of each
    staged: list = field(default_factory=list)  # of those that were first copied to pinned memory
    downloads: list = field(default_factory=list)
    launches: list = field(default_factory=list)  # (name, blocks) of each raw kernel
    operations: list = field(default_factory=list)  # name of each array operation
    queues: set = field(default_factory=set)  # every (device, stream) that was given work
    peak_bytes: int = 0


class Current(threading.local):
    def __init__(self):
        self.device = 0
        self.streams = {}


class Machine:
    def __init__(self, memory, devices, schedule, sanitized, checks_races):
        self.memory = memory
        self.devices = devices
        self.schedule = schedule
        self.sanitized = sanitized
        self.checks_races = checks_races
        self.pool_limit = 0
        self.current = Current()
        self._allocations = {}
        self.used_bytes = 0
        self.busy = set()  # every (device, stream) that has had work since it was waited for
        self.record = Record()

    def new_record(self):
        self.record = Record(peak_bytes=self.used_bytes)
        return self.record

    @property
    def queue(self):
        return self.current.device, self.current.streams.get(self.current.device)

    def enqueue(self):
        queue = self.queue
        self.record.queues.add(queue)
        self.busy.add(queue)

    def wait(self, queue):
        self.record.waits += 1
        self.busy.discard(queue)

    def download(self, data):
        self.enqueue()
        self.wait(self.queue)
        self.record.downloads.append(data.nbytes)
        return data.copy()

    def allocate(self, data):
        """Charge for the memory behind `data` until its last view is gone."""
        while isinstance(data.base, np.ndarray):
            data = data.base
        key, size = id(data), data.nbytes
        if key in self._allocations:
            return
        if self.used_bytes + size > min(self.memory, self.pool_limit or self.memory):
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self._allocations[key] = weakref.ref(data, partial(self._release, key, size))
        self.used_bytes += size
        self.record.peak_bytes = max(self.record.peak_bytes, self.used_bytes)

    def _release(self, key, size, _):
        del self._allocations[key]
        self.used_bytes -= size
