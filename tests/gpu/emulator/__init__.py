"""Compile CUDA source for the CPU, and launch its kernels on NumPy arrays."""

import ctypes
from functools import cache
from typing import NamedTuple

import numpy as np

from asv_bench.device.kernels import Program, compile_for_cpu
from tests.gpu.emulator.races import CheckedLibrary
from tests.gpu.requirements import cpp_compiler

ORDERS = ("forward", "backward", "shuffled")
SCALARS = {"i": np.int32, "q": np.int64, "d": np.float64}
POINTERS = {"Q": np.int64, "X": np.int64, "D": np.float64, "W": np.float64}
POINTERS |= {"I": np.int32, "J": np.int32, "S": np.int16, "T": np.int16}
POINTERS |= {"F": np.float32, "G": np.float32}
WRITABLE = "WXJTG"
MAX_SHARED_BYTES = 48 << 10
FAULTS = (
    None,
    "threads stopped at different barriers, shuffles or votes",
    "a shuffle or a vote names a lane outside its mask",
    "a block wrote past its shared memory",
    "lanes of a warp wait at once with masks that overlap, which CUDA leaves undefined",
)
#: The fault after those, which the race detector describes.
RACE = len(FAULTS)
SANITIZER_FLAGS = ("-DSANITIZED", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


class Schedule(NamedTuple):
    """The order in which blocks run, and threads between barriers."""

    blocks: str = "shuffled"
    threads: str = "shuffled"
    seed: int = 0


class DivergenceError(AssertionError):
    """On a GPU this would hang or corrupt."""


@cache
def build(source, options, sanitized, checks_races):
    """Load `source` as a shared library, with those of NVRTC's options that g++ shares."""
    cpp_compiler()
    if checks_races:
        if sanitized:
            raise ValueError("g++ cannot build for AddressSanitizer and the race check at once")
        return CheckedLibrary(Program(source, options))
    flags = ("-O1", *(SANITIZER_FLAGS if sanitized else ()))
    return compile_for_cpu(Program(source, options), flags)


class Kernel:
    """Refuses any argument that CuPy would pass on and the kernel would misread."""

    def __init__(self, source, options, name, sanitized=False, checks_races=False):
        self._library = library = build(source, options, sanitized, checks_races)
        self.name = name
        self._sanitized = sanitized
        self._launch = library[f"launch_{name}"]
        signature = library[f"signature_{name}"]
        signature.restype = ctypes.c_char_p
        self.codes = signature().decode()

    def __call__(self, blocks, threads, arguments, schedule, shared_bytes=0):
        if not (0 < blocks < 2**31 and 0 < threads <= 1024):
            raise ValueError(f"CUDA cannot launch {blocks} blocks of {threads} threads")
        if not 0 <= shared_bytes <= MAX_SHARED_BYTES:
            raise ValueError(f"CUDA does not grant {shared_bytes} bytes of shared memory")
        if len(arguments) != len(self.codes):
            raise TypeError(f"{self.name} takes {len(self.codes)} arguments, not {len(arguments)}")
        for place, (code, argument) in enumerate(zip(self.codes, arguments, strict=True)):
            if not _fits(code, argument):
                raise TypeError(f"argument {place} of {self.name} ({code}) is {argument!r}")
        # The sanitizer sees a step past the end of a view only if the view is an allocation.
        passed = [_copy(argument) for argument in arguments] if self._sanitized else arguments
        cells = [_cell(argument) for argument in passed]
        addresses = (ctypes.c_void_p * len(cells))(*map(ctypes.addressof, cells))
        orders = ORDERS.index(schedule.blocks), ORDERS.index(schedule.threads)
        fault = self._launch(blocks, threads, *orders, schedule.seed, addresses, shared_bytes)
        if fault == RACE:
            raise self._library.error(self.name)
        if fault:
            raise DivergenceError(f"in {self.name}, {FAULTS[fault]}")
        for code, argument, written in zip(self.codes, arguments, passed, strict=True):
            if code in WRITABLE and argument is not written:
                argument[...] = written


def _fits(code, argument):
    if code in SCALARS:
        return type(argument) is SCALARS[code]
    return argument is None or (
        isinstance(argument, np.ndarray)
        and argument.dtype == POINTERS[code]
        and argument.flags.c_contiguous
    )


def _copy(argument):
    return argument.copy() if isinstance(argument, np.ndarray) else argument


def _cell(argument):
    if isinstance(argument, np.generic):
        return np.ctypeslib.as_ctypes_type(argument.dtype)(argument.item())
    return ctypes.c_void_p(None if argument is None else argument.ctypes.data)
