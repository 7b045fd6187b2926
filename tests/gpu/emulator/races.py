"""Build kernels with the detector in ``race_detector.cpp``, and put its findings into words."""

import ctypes
import os
import re
import shutil
import subprocess
import tempfile
import weakref
from functools import cache
from pathlib import Path

from asv_bench.device.kernels import compile_to_file, run_compiler
from tests.gpu import requirements

#: Each with what the faulty access does, and what the earlier one did.
KINDS = (
    ("read after write", "reads", "wrote"),
    ("write after read", "writes", "read"),
    ("write after write", "writes", "wrote"),
    ("read of bytes that the block never wrote", "reads", None),
    ("misaligned access", "accesses", None),
)
_HERE = Path(__file__).parent
_FLAGS = (
    # More optimisation would move or drop accesses that the source has.
    *("-Og", "-g1", "-DCHECKS_RACES", f"-I{_HERE}"),
    *("-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"),
    # Leave out ThreadSanitizer's library, and keep to our hooks even where it is loaded.
    *("-nodefaultlibs", "-Wl,-Bsymbolic,--no-as-needed", "-lstdc++", "-lm", "-lc", "-lgcc_s"),
)


class RaceError(AssertionError):
    """On a GPU the result could depend on timing, or on what memory held before."""


class Access(ctypes.Structure):
    _fields_ = (
        ("code_offset", ctypes.c_uint32),
        ("block", ctypes.c_uint32),
        ("block_syncs", ctypes.c_uint32),
        ("warp_syncs", ctypes.c_uint32),
        ("thread", ctypes.c_uint16),
        ("bytes", ctypes.c_uint8),
    )


class Finding(ctypes.Structure):
    _fields_ = (
        ("kind", ctypes.c_int),
        ("is_shared", ctypes.c_int),
        ("access", Access),
        ("earlier", Access),
    )


@cache
def _detector_object():
    """The path of the detector's object code. It is part of each kernel's key in the cache."""
    requirements.program("g++, for its -fsanitize=thread", "g++")
    target = Path(os.environ["BINSEG_TEST_CACHE"], "race_detector.o")
    if not target.exists():
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            flags = "-std=c++17", "-O2", "-fPIC", "-c", f"-I{_HERE}"
            run_compiler(flags, '#include "race_detector.cpp"', Path(folder, target.name))
            Path(folder, target.name).replace(target)
    return str(target)


class CheckedLibrary(ctypes.PyDLL):
    """Kernels whose every load and store is checked. The file is kept, for its line numbers."""

    def __init__(self, program):
        self._addr2line = requirements.program("addr2line, from binutils", "addr2line")
        self._lines = program.source.splitlines()
        folder = Path(tempfile.mkdtemp())
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._file = folder / "kernels.so"
        compile_to_file(program, (*_FLAGS, _detector_object()), self._file)
        super().__init__(str(self._file))
        self.last_finding.restype = ctypes.POINTER(Finding)

    def error(self, kernel):
        """Describe the access at which the last launch stopped."""
        finding = self.last_finding().contents
        kind, does, did = KINDS[finding.kind]
        accesses = [self._describe(finding.access, does)]
        if did:
            is_one_block = finding.access.block == finding.earlier.block
            kind += " within a block" if is_one_block else " between blocks"
            accesses.append(self._describe(finding.earlier, did))
        memory = "shared" if finding.is_shared else "global"
        return RaceError("\n".join([f"in {kernel}, {memory} memory: {kind}", *accesses]))

    def _describe(self, access, verb):
        """Give the line of the access, and then those that it was called from."""
        # The offset is where the hook returns to, which may belong to the next line.
        command = [self._addr2line, "--inlines", "-e", self._file, hex(access.code_offset - 1)]
        places = subprocess.check_output(command, text=True)
        numbers = map(int, re.findall(r"<stdin>:(\d+)", places))
        lines = [
            f"    line {number}: {self._lines[number - 1].strip()}"
            for number in numbers
            if 0 < number <= len(self._lines)
        ]
        return "\n".join([f"  thread {access.thread} of block {access.block} {verb} at", *lines])
