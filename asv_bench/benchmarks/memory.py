"""The memory that a large batch needs beside its input, as a share of the input's size."""

import subprocess
import sys
import tracemalloc

import numpy as np

import binseg_gpu as bs

from .signals import require

POINTS, SEGMENTS = 1_000, 5

# A new process has no freed pages to reuse, and pays for loading its backend.
_RESIDENT = f"""
import re, sys
import numpy as np
import binseg_gpu as bs

def resident(name):
    with open("/proc/self/status") as status:
        return 1024 * int(re.search(name + r":\\s+(\\d+)", status.read())[1])

data = np.random.default_rng(0).standard_normal((int(sys.argv[1]), {POINTS}), sys.argv[3])
before = resident("VmRSS")
bs.binseg_batch(data, max_segments={SEGMENTS}, backend=sys.argv[2])
print((resident("VmHWM") - before) / data.nbytes)
"""


class ExtraMemory:
    """Sequences of 1,000 points to 5 segments, with the default budget. The result counts too."""

    params = ([200, 100_000], ["numpy", "numba"], ["float64", "float32"])
    param_names = ("sequences", "backend", "dtype")
    unit = "input sizes"
    timeout = 600

    def setup(self, sequences: int, backend: str, dtype: str) -> None:
        require(backend)

    def track_allocated(self, sequences: int, backend: str, dtype: str) -> float:
        """The peak of what the call allocates."""
        data = np.random.default_rng(0).standard_normal((sequences, POINTS), dtype)
        tracemalloc.start()
        try:
            bs.binseg_batch(data, max_segments=SEGMENTS, backend=backend)
            return tracemalloc.get_traced_memory()[1] / data.nbytes
        finally:
            tracemalloc.stop()

    def track_resident(self, sequences: int, backend: str, dtype: str) -> float:
        """The growth of a new process's resident memory, as Linux reports it."""
        if sys.platform != "linux":
            return float("nan")
        command = [sys.executable, "-c", _RESIDENT, str(sequences), backend, dtype]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)
