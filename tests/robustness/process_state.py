"""Calls a backend in a process of its own, and prints the state that this leaves."""

import csv
import ctypes
import gc
import json
import logging
import multiprocessing
import os
import random
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress

import numpy as np
import psutil
from threadpoolctl import threadpool_info


def start_library(backend):
    import matplotlib.pyplot as plt

    plt.close(plt.figure())
    if backend == "numba":
        import numba

        numba.njit(lambda: 1)()
    if backend == "jax":
        import jax

        jax.jit(jax.numpy.cumsum)(np.ones(3)).block_until_ready()


def affinities():
    found = set()
    for thread in psutil.Process().threads() if sys.platform == "linux" else ():
        with suppress(ProcessLookupError):
            found.add(tuple(sorted(os.sched_getaffinity(thread.id))))
    return sorted(found)


def pools():
    return {os.path.basename(pool["filepath"]): pool["num_threads"] for pool in threadpool_info()}


def maps_large_blocks():
    """Whether glibc still maps a block of 24 MB on its own, to give it back when it is freed."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        return True
    libc.malloc.restype = ctypes.c_void_p
    # The block is kept, since freeing it would change the answer. Its size field has the flag.
    return bool(ctypes.c_size_t.from_address(libc.malloc(24 << 20) - 8).value & 2)


def record(backend):
    # The system takes a moment to let go of a thread that has ended.
    time.sleep(0.2)
    jax, matplotlib = sys.modules.get("jax"), sys.modules.get("matplotlib")
    return {
        "affinities": affinities(),
        "pools": pools(),
        "threads": threading.enumerate(),
        # XLA starts its own as it needs them.
        "system threads": backend == "jax" or psutil.Process().num_threads(),
        "children": psutil.Process().children(),
        "environment": dict(os.environ),
        "folder": os.getcwd(),
        "signals": {number: signal.getsignal(number) for number in signal.valid_signals()},
        "warnings": (list(warnings.filters), warnings.showwarning),
        "logging": (logging.root.level, list(logging.root.handlers)),
        "interpreter": (sys.getrecursionlimit(), sys.getswitchinterval(), gc.get_threshold()),
        "hooks": (sys.excepthook, threading.excepthook, sys.stdout, sys.stderr),
        "start method": multiprocessing.get_start_method(allow_none=True),
        "csv": csv.field_size_limit(),
        "numpy": (np.geterr(), np.getbufsize(), np.get_printoptions()),
        "random": (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2:]),  # noqa: NPY002
        "subnormals": float(np.float64(5e-324) * 2),
        "jax": jax and dict(jax.config.values),
        "matplotlib": matplotlib and dict(matplotlib.rcParams),
    }


def call(backend):
    import binseg_gpu as bs

    data = np.random.default_rng(0).normal(size=(600, 1000) if backend != "jax" else (3000, 16))
    bs.binseg_batch(data, max_segments=3, backend=backend, threads=2, memory_limit="20 MB")
    return bs, data


def changes(backend):
    start_library(backend)
    before = record(backend)
    bs, data = call(backend)
    bs.detect_batch(data[:4], backend=backend, progress=True)
    bs.cross_validate(data[0], max_segments=3, backend=backend)
    figure = bs.plot.segments(data[0], bs.binseg(data[0], max_segments=2, backend=backend)).figure
    sys.modules["matplotlib.pyplot"].close(figure)
    after = record(backend)
    return {
        name: repr((before[name], after[name])) for name in before if before[name] != after[name]
    }


if __name__ == "__main__":
    task, backend = sys.argv[1:]
    if task == "changes":
        print(json.dumps(changes(backend)))
    elif task == "allocator":
        call(backend)
        print(json.dumps(maps_large_blocks()))
    else:
        (call if task == "call" else start_library)(backend)
        print(json.dumps([affinities(), pools()]))
