"""A cancelled call's threads do little more work, whichever step they are in. Nothing is timed."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import layout, modules
from binseg_gpu._detection import cleaning, partition, search
from binseg_gpu._job_status import WORKER_STATUS, CancelledError
from binseg_gpu._losses import medians
from binseg_gpu._run import auto, detect
from binseg_gpu._scanning import tiles
from binseg_gpu._trends.loops import drift, lines
from tests.core.helpers import every_level_loss, fit_for
from tests.robustness.helpers import counts

LENGTH = 5000
DATA = counts(1, LENGTH)[0] + 200 * (np.arange(LENGTH) // 50 % 2)


@contextmanager
def cancelled():
    """The caller does not wait for its threads, so this does."""
    before = set(threading.enumerate())
    with pytest.raises(CancelledError):
        yield
    # A worker may be starting threads of its own, which cannot be joined yet.
    while threads := set(threading.enumerate()) - before:
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()


def cancel_at(monkeypatch, module, name):
    """Cancel the call as it first enters a function. The list gets an item for each entry."""
    function, entries = getattr(module, name), []

    def cancelling(*arguments):
        WORKER_STATUS.get().cancel()
        entries.append(name)
        return function(*arguments)

    monkeypatch.setattr(module, name, cancelling)
    return entries


@pytest.mark.parametrize(
    ("call", "weights", "module", "name", "limit"),
    [
        (bs.detect, None, tiles, "gather_tile", 1),
        # A bit of the ranks takes three of these, and a level of the tree one.
        (bs.detect, None, medians, "_partitioned", 3),
        (bs.binseg, None, medians, "_partitioned", 3),
        (bs.binseg, np.arange(1, LENGTH + 1), medians, "_descend", 1),
    ],
)
def test_numpy_stops_inside_a_scan(monkeypatch, call, weights, module, name, limit):
    entries = cancel_at(monkeypatch, module, name)
    with cancelled():
        call(DATA, "l1", weights=weights, backend="numpy")
    assert 0 < len(entries) <= limit


@pytest.mark.parametrize(
    ("module", "step"),
    [
        (detect, "clean"),
        (cleaning, "break_ties"),
        (search, "_narrowest_over_threshold"),
        (partition, "_span_losses"),
        (search, "partition"),
        (search, "residuals_of"),
        (detect, "check_alternative_models"),
        (detect, "fits_and_gains"),
    ],
)
def test_numpy_finishes_no_step_of_detect(monkeypatch, module, step):
    function, has_finished = getattr(module, step), []
    monkeypatch.setattr(module, step, lambda *given: has_finished.append(function(*given)))
    entries = cancel_at(monkeypatch, module, step)
    with cancelled():
        bs.detect(DATA, "l1" if module is cleaning else "mean_norm", backend="numpy")
    assert (entries, has_finished) == ([step], [])


def cancelled_arrays(monkeypatch, opcode, call):
    """Cancel just before compiled code starts, and give its arrays. Scratch starts out as NaN."""
    get, seen = modules.get, []

    def cancelling(name):
        def run(own_opcode, arrays, *integers):
            if own_opcode == opcode and "-" in name:
                WORKER_STATUS.get().cancel()
                arrays[4].fill(np.nan)
                seen.append(arrays)
            return get(name)(own_opcode, arrays, *integers)

        return run

    monkeypatch.setattr(modules, "get", cancelling)
    with cancelled():
        call()
    (arrays,) = seen
    return arrays


@pytest.mark.slow_after_first
@every_level_loss
def test_the_compiled_search_scans_no_seed(monkeypatch, loss):
    data = fit_for(loss, DATA)
    arrays = cancelled_arrays(
        monkeypatch, layout.SEARCH, lambda: bs.detect(data, loss, backend="numba")
    )
    assert np.isnan(arrays[4]).all()


@pytest.mark.parametrize(
    ("call", "opcode"), [(bs.binseg, layout.FIT), (bs.detect, layout.DESCRIBE)]
)
def test_compiled_medians_stop_inside_their_sort(monkeypatch, call, opcode):
    arrays = cancelled_arrays(monkeypatch, opcode, lambda: call(DATA, "l1", backend="numba"))
    np.testing.assert_array_equal(arrays[2][:LENGTH], arrays[0][0])


@pytest.mark.parametrize("options", [{"loss": "linear"}, {"trend": "drift"}], ids=str)
def test_the_search_for_curves_scans_nothing_once_cancelled(monkeypatch, options):
    monkeypatch.setattr(auto.HISTORY, "numba_failed", True)
    entries = cancel_at(monkeypatch, drift if "trend" in options else lines, "best_cut")
    with cancelled():
        bs.detect(DATA, backend="numpy", **options)
    assert len(entries) == 1


def test_compiled_lines_stop_inside_a_scan(monkeypatch):
    arrays = cancelled_arrays(
        monkeypatch, layout.FIT, lambda: bs.binseg(DATA, "linear", backend="numba")
    )
    gains = arrays[4][0]
    assert set(gains[~np.isnan(gains)]) == {0}
