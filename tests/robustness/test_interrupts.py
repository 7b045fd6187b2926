"""Ctrl-C stops a call and its threads, and the library works afterwards."""

import signal
import subprocess
import sys
import textwrap

import pytest

from tests.robustness.helpers import PATIENCE, run_program

PROGRAM = """
    import os, signal, sys, threading, time, warnings
    import numpy as np
    import binseg_gpu as bs
    from tests.conftest import running

    kind, length, ceiling = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sent = []

    def interrupt():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    # The warning of the worst case shows that the run is under way, with long to go.
    warnings.showwarning = lambda *_: threading.Timer(0.1, interrupt).start()
    with running(kind) as backend:
        try:
            # Numba peels too fast under a loss that lets it skip blocks.
            loss = "meanvar_norm" if kind == "numba" else "mean_norm"
            bs.binseg(np.arange(length) % 2, loss, max_segments=ceiling, backend=backend)
        except KeyboardInterrupt:
            while threading.active_count() > 1:
                time.sleep(0.01)
            print(time.monotonic() - sent[0])
        assert bs.binseg([1, 1, 5], backend=backend).changepoints(2) == [2]
"""


@pytest.mark.slow_after_first
@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself a Ctrl-C")
@pytest.mark.parametrize(
    ("kind", "length", "ceiling"),
    [
        ("numpy", 100_000, 100_000),
        ("jax", 30_000, 30_000),
        ("cupy-arrays-stand-in", 30_000, 30_000),
        ("cupy-real-blocks-emulated", 250_000, 250_000),
        pytest.param("numba", 500_000, 500_000, id="numba-full-path"),
        pytest.param("numba", 600_000, 50_000, id="numba-ceiling"),
    ],
)
def test_an_interrupt_ends_the_call_and_its_threads(kind, length, ceiling):
    assert float(run_program(PROGRAM, kind, length, ceiling)) < 15


UNCAUGHT = """
    import os, signal, sys, threading, time
    import numpy as np
    import binseg_gpu as bs

    def interrupt():
        while threading.active_count() < 3:
            time.sleep(0.01)
        time.sleep(float(sys.argv[2]))
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    data = np.random.default_rng(0).normal(size=(2000, 1000))
    while True:
        bs.binseg_batch(data, max_segments=10, backend=sys.argv[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself a Ctrl-C")
@pytest.mark.parametrize(("kind", "delay"), [("jax", 3), ("jax", 0.5), ("numpy", 0), ("numba", 0)])
def test_an_interrupted_script_ends_as_any_other(
    kind, delay, monkeypatch, tmp_path, unfinished_cache
):
    # With these caches, the backend is still being imported or compiled when the script stops.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(unfinished_cache))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-c", textwrap.dedent(UNCAUGHT), kind, str(delay)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.stderr.split()[-1] == "KeyboardInterrupt"
    # Python forgets the signal if another thread goes on importing, as one that compiles may.
    assert done.returncode in ([-signal.SIGINT] if kind == "numpy" else [-signal.SIGINT, 1])


IMPATIENT = """
    import os, signal, sys, time
    from binseg_gpu._job_status import JobStatus
    from binseg_gpu._threads import map_in_threads

    def stay_busy(_):
        for _ in range(int(sys.argv[1])):
            time.sleep(0.5)
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(float(sys.argv[2]))
        print("ended", flush=True)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    map_in_threads(stay_busy, [0], 1, JobStatus())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself a Ctrl-C")
@pytest.mark.parametrize(("presses", "seconds", "output"), [(2, 1, "ended\n"), (3, 600, "")])
def test_python_never_shuts_down_under_a_worker(presses, seconds, output):
    """One that is inside XLA would abort the process."""
    command = [sys.executable, "-c", textwrap.dedent(IMPATIENT), str(presses), str(seconds)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout) == (-signal.SIGINT, output)
