"""Calls from several threads, and from processes started after a first call."""

import multiprocessing
import os
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import pytest

import binseg_gpu as bs
from binseg_gpu._run.solve import Solver
from binseg_gpu._threads import default_threads
from tests.core.helpers import assert_same_path
from tests.robustness.helpers import assert_same_paths, counts, run_program

DATA = counts(300, 1000)
needs_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this system does not fork"
)


def test_calls_from_several_threads(fast_backend):
    def call(seed):
        return bs.binseg_batch(counts(400, 16, seed=seed), max_segments=4, backend=fast_backend)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(call, range(8)))
    for seed, paths in enumerate(together):
        assert_same_paths(paths, call(seed))


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_the_number_of_threads_changes_no_result(backend):
    def call(function, data, threads):
        return function(data, max_segments=6, backend=backend, threads=threads)

    for threads in (3, 64):
        assert_same_paths(call(bs.binseg_batch, DATA, threads), call(bs.binseg_batch, DATA, 1))
        assert_same_path(call(bs.binseg, DATA.ravel(), threads), call(bs.binseg, DATA.ravel(), 1))


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_is_a_ceiling_and_none_outlives_the_call(monkeypatch, threads):
    used, original, before = set(), Solver.solve, set(threading.enumerate())
    monkeypatch.setattr(
        Solver, "solve", lambda *given: used.add(threading.current_thread()) or original(*given)
    )
    bs.binseg_batch(DATA, max_segments=2, backend="numpy", threads=threads, memory_limit="4 MB")
    assert 1 <= len(used) <= threads
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_system_that_refuses_more_threads(monkeypatch, allowed):
    options = {"max_segments": 2, "backend": "numpy", "threads": 3, "memory_limit": "4 MB"}
    expected = bs.binseg_batch(DATA, **options)
    permits, start = [True] * allowed, threading.Thread.start

    def start_if_allowed(thread):
        if not permits:
            raise RuntimeError("can't start new thread")
        permits.pop()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)
    assert_same_paths(bs.binseg_batch(DATA, **options), expected)


def test_no_thread_starts_that_would_use_up_the_addresses(monkeypatch):
    monkeypatch.setattr("binseg_gpu._threads.free_address_space", lambda: 10**8)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    assert len(bs.binseg_batch(DATA, max_segments=2, backend="numpy", threads=2)) == len(DATA)


@pytest.mark.parametrize("variable", ["NUMBA_NUM_THREADS", "OMP_NUM_THREADS"])
def test_the_usual_variables_lower_the_default(monkeypatch, variable):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr("binseg_gpu._threads.cpu_quota", lambda: 8)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for setting, threads in (("3", 3), ("99", 8), ("0", 8), ("many", 8)):
        monkeypatch.setenv(variable, setting)
        assert default_threads() == threads


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True])
def test_threads_that_are_no_count(threads):
    with pytest.raises((ValueError, TypeError), match="threads is"):
        bs.binseg([1, 2], threads=threads)


CHILDREN = """
    import functools, multiprocessing, sys, threading
    import binseg_gpu as bs
    from tests.robustness.helpers import assert_same_paths, counts

    data = counts(10, 16) if sys.argv[2] == "jax" else counts(100, 1000)
    call = functools.partial(bs.binseg_batch, max_segments=4, backend=sys.argv[2], threads=2)
    expected, done = call(data), threading.Event()

    def keep_busy():
        while not done.is_set():
            call(data)

    busy = threading.Thread(target=keep_busy)
    busy.start()
    try:
        with multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
            done.set()
            for paths in pool.map(call, [data] * 4):
                assert_same_paths(paths, expected)
        print("equal")
    except bs.BackendUnavailableError as error:
        print(error)
    finally:
        done.set()
    assert_same_paths(call(data), expected)
"""


@needs_fork
@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_children_forked_in_the_middle_of_a_call(backend):
    assert run_program(CHILDREN, "fork", backend) == "equal\n"


def test_spawned_children():
    assert run_program(CHILDREN, "spawn", "numba") == "equal\n"


@needs_fork
def test_jax_refuses_to_hang_in_a_forked_child():
    assert '"spawn"' in run_program(CHILDREN, "fork", "jax")


FORK_AT_IMPORT = """
    import os, signal, sys, threading, time
    import binseg_gpu as bs
    import logging  # A hook that is registered after ours runs before it.

    def call():
        return bs.binseg([1, 1, 5] * 2000, max_segments=2, backend="numba").ends[0]

    class Dawdler:
        def find_spec(self, name, *_):
            if name == sys.argv[1] and not has_begun.is_set():
                has_begun.set()
                time.sleep(0.3)

    has_begun, sys.stderr = threading.Event(), sys.stdout
    sys.meta_path.insert(0, Dawdler())
    threading.Thread(target=call).start()
    assert has_begun.wait(60)
    if not os.fork():
        signal.alarm(120)
        os._exit(0 if call() == 6000 else 1)
    print(os.wait()[1])
"""


@needs_fork
@pytest.mark.slow_after_first
@pytest.mark.parametrize("module", ["binseg_gpu._backends.numba.cache", "llvmlite", "numba.core"])
def test_a_child_forked_during_the_first_numba_call(module, unfinished_cache):
    variables = {"NUMBA_CACHE_DIR": unfinished_cache} if module == "numba.core" else {}
    assert run_program(FORK_AT_IMPORT, module, **variables) == "0\n"


@needs_fork
def test_a_child_forked_while_another_thread_compiles():
    program = """
        import multiprocessing, threading, time
        import binseg_gpu as bs
        from binseg_gpu._backends.numba import modules

        def compile_slowly():
            with modules.LOADING:
                has_begun.set()
                time.sleep(0.5)

        has_begun = threading.Event()
        threading.Thread(target=compile_slowly).start()
        has_begun.wait()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply(bs.binseg, ([1, 1, 5] * 2000,), {"backend": "numba"}).ends[0])
    """
    assert run_program(program) == "6000\n"


@pytest.mark.parametrize("library", ["jax", "cupy"])
def test_a_call_while_another_thread_imports_a_library(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, types.ModuleType(library))
    assert bs.binseg([1, 1, 5], backend="numpy").ends[1] == 2
