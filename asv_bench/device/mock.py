"""A GPU made of the host's memory, which can record a call and replay it at no cost."""

import ctypes
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from asv_bench.device.kernels import Launch, Program, build

#: An A100's.
MEMORY_BYTES = 40 * 2**30
_ATTRIBUTES = {
    8: 48 * 1024,  # shared memory of a block
    10: 32,  # lanes of a warp
    16: 108,  # multiprocessors
    75: 8,  # compute capability, major
    97: 163 * 1024,  # shared memory of a block that asks for more
}
_PAGEABLE, _PINNED, _DEVICE = 0, 1, 2  # CUDA's types of memory
_PAGE_BYTES = 4096


@dataclass
class Run:
    """What one call asked of the device."""

    waits: int = 0
    bus_bytes: int = 0
    downloads: list[np.ndarray] = field(default_factory=list)
    bus_seconds: float = 0.0  # of the CPU, spent standing in for the bus


class MockDevice:
    """Its methods in camel case take the place of CuPy's bindings of the same names.

    Work is done as it is queued. A wait is any call that would block on a real device, unless
    nothing has been queued since the last.
    """

    def __init__(self) -> None:
        self.programs: list[Program] = []
        self.failures: list[BaseException] = []
        self._blocks: dict[int, tuple[int, np.ndarray]] = {}  # type and memory, by address
        self._kernels: list[Launch] = []
        self._build = cache(build)
        self._run = Run()
        self._replayed: Iterator[np.ndarray] | None = None
        self._is_busy = False

    @contextmanager
    def recording(self) -> Iterator[Run]:
        """Execute copies and kernels, and keep each download."""
        self._run, self._is_busy = Run(), False
        try:
            yield self._run
        finally:
            self._run = Run()
            # Whatever else went wrong followed from this.
            if self.failures:
                raise self.failures[0]

    @contextmanager
    def replaying(self, recorded: Run) -> Iterator[Run]:
        """Execute nothing, and answer each download with the recorded one."""
        self._replayed = iter(recorded.downloads)
        try:
            with self.recording() as run:
                yield run
            if next(self._replayed, None) is not None:
                raise RuntimeError("The replay made fewer downloads than the recorded call.")
        finally:
            self._replayed = None

    def allocated_bytes(self, kind: int = _DEVICE) -> int:
        return sum(len(memory) for its_kind, memory in self._blocks.values() if its_kind == kind)

    # The device

    def getDeviceCount(self) -> int:
        return 1

    def getDevice(self) -> int:
        return 0

    def deviceGetAttribute(self, attribute: int, device: int) -> int:
        return _ATTRIBUTES.get(attribute, 0)

    # Memory

    def memGetInfo(self) -> tuple[int, int]:
        return MEMORY_BYTES - self.allocated_bytes(), MEMORY_BYTES

    def malloc(self, size: int) -> int:
        return self._allocate(size, _DEVICE)

    def hostAlloc(self, size: int, flags: int) -> int:
        return self._allocate(size, _PINNED)

    def free(self, address: int) -> None:
        self._wait()
        del self._blocks[address]

    freeHost = free

    def pointerGetMemoryType(self, address: int) -> int:
        for start, (kind, memory) in self._blocks.items():
            if start <= address < start + len(memory):
                return kind
        return _PAGEABLE

    def memsetAsync(self, address: int, byte: int, size: int, stream: int = 0) -> None:
        self._is_busy = True
        if self._replayed is None:
            ctypes.memset(address, byte, size)

    memset = memsetAsync

    def memcpyAsync(self, target: int, source: int, size: int, kind: int, stream: int) -> None:
        self._is_busy = True
        ends = self.pointerGetMemoryType(target), self.pointerGetMemoryType(source)
        self._run.bus_bytes += size * (ends != (_DEVICE, _DEVICE))
        if ends[0] != _DEVICE:
            self._download(_view(target, size), _view(source, size))
        elif self._replayed is None:
            ctypes.memmove(target, source, size)
        # Only pinned memory lets a copy go on behind the host's back.
        if _PAGEABLE in ends:
            self._wait()

    def memcpy(self, target: int, source: int, size: int, kind: int) -> None:
        self.memcpyAsync(target, source, size, kind, 0)
        self._wait()

    # Kernels

    def moduleLoadData(self, image: bytes) -> int:
        return len(self.programs)

    def moduleGetFunction(self, module: int, name: str) -> int:
        self._kernels.append(self._build(self.programs[module - 1], name))
        return len(self._kernels)

    def launchKernel(self, kernel: int, blocks: int, *rest: int) -> None:
        _, _, threads, _, _, shared_bytes, _, arguments, _ = rest
        self._is_busy = True
        # After a failure, a kernel's arguments may point anywhere.
        if self._replayed is None and not self.failures:
            self._kernels[kernel - 1](blocks, threads, arguments, shared_bytes)

    # Streams and events

    def _wait(self, *_: int) -> None:
        self._run.waits += self._is_busy
        self._is_busy = False

    def _make_handle(self, *_: int) -> int:
        return 1 << 8

    def _succeed(self, *_: int) -> int:
        return 0

    deviceSynchronize = streamSynchronize = eventSynchronize = _wait
    streamCreateWithPriority = eventCreateWithFlags = _make_handle
    streamDestroy = streamWaitEvent = streamQuery = streamIsCapturing = _succeed
    eventDestroy = eventRecord = eventQuery = _succeed
    setDevice = _ensure_context = moduleUnload = funcSetAttribute = _succeed

    def _allocate(self, size: int, kind: int) -> int:
        # CuPy's pool expects the alignment that CUDA gives.
        room = np.empty(size + 512, dtype=np.uint8)
        memory = room[-room.ctypes.data % 512 :][:size]
        self._blocks[memory.ctypes.data] = kind, memory
        return memory.ctypes.data

    def _download(self, target: np.ndarray, source: np.ndarray) -> None:
        if self._replayed is None:
            target[:] = source
            self._run.downloads.append(source.copy())
            return
        recorded = next(self._replayed, None)
        if recorded is None or len(recorded) != len(target):
            raise RuntimeError("The replay's downloads differ from those of the recorded call.")
        # The system hands out the pages of a new array on any bus, so the host pays for that.
        target[::_PAGE_BYTES] = 0
        start = time.process_time()
        target[:] = recorded
        self._run.bus_seconds += time.process_time() - start


def _view(address: int, size: int) -> np.ndarray:
    return np.frombuffer((ctypes.c_char * size).from_address(address), dtype=np.uint8)
