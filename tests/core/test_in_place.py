"""Numba checks and fits a plain batch in one pass, where it lies. That never shows in a result."""

import pickle
import tracemalloc

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import fitting
from binseg_gpu._backends.numba.backend import NumbaBackend
from binseg_gpu._run import job, plan
from tests.core.helpers import noisy_steps
from tests.core.test_short_calls import FORMS
from tests.robustness.helpers import assert_same_paths

RNG = np.random.default_rng(0)
COUNTS = [noisy_steps(RNG, length, "poisson") for length in RNG.integers(20, 400, 300)]
COUNTS += [np.ones(1), np.ones(9)]


def segment(sequences, loss="mean_norm", **options):
    return bs.binseg_batch(sequences, loss, backend="numba", threads=3, **options)


def as_usual(*arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "can_solve_in_place", lambda *_: False)
        return segment(*arguments, **options)


def assert_same(paths, expected):
    assert_same_paths(paths, expected)
    for name in ("n_fitted", "total_weights", "min_differences", "parameters"):
        np.testing.assert_array_equal(getattr(paths._table, name), getattr(expected._table, name))


@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm", "l1"])
@pytest.mark.parametrize(
    "options",
    [{}, {"max_segments": 5}, {"min_gain": 0}, {"max_segments": 9, "min_segment_length": 7}],
)
def test_it_gives_the_usual_paths(loss, options, monkeypatch):
    expected = as_usual(COUNTS, loss, **options)
    monkeypatch.setattr(job, "_run_chunk", None)
    assert_same(segment(COUNTS, loss, **options), expected)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
def test_each_layout_is_fitted_in_place(dtype, monkeypatch):
    rows = np.concatenate(COUNTS)[:60_000].reshape(-1, 100).astype(dtype)
    expected = as_usual(rows.astype(np.float64), max_segments=4)
    monkeypatch.setattr(job, "_run_chunk", None)
    by_column = np.asfortranarray(rows)
    unpickled = pickle.loads(pickle.dumps(list(rows)))
    for sequences in (rows, by_column, list(rows), list(by_column), unpickled):
        assert_same(segment(sequences, max_segments=4), expected)
    offsets = np.arange(0, rows.size + 1, 100)
    assert_same(segment(rows.ravel(), offsets=offsets, max_segments=4), expected)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("place", [0, 150, -1])
def test_one_array_is_unlike_the_others(form, place):
    sequences = COUNTS.copy()
    sequences[place] = FORMS[form](sequences[place])
    assert_same(segment(sequences, max_segments=4), as_usual(COUNTS, max_segments=4))


@pytest.mark.parametrize(
    ("loss", "value"),
    [("mean_norm", v) for v in (np.nan, -np.inf, 1e200)] + [("poisson", v) for v in (-1, 0.5)],
)
@pytest.mark.parametrize("index", [0, -1])
def test_a_fault_is_raised_or_skipped(loss, value, index):
    sequences = [sequence.copy() for sequence in COUNTS]
    sequences[150][index] = value
    with pytest.raises(bs.DataError, match="sequence 150,"):
        segment(sequences, loss, max_segments=4)
    options = {"max_segments": 4, "errors": "skip"}
    paths = segment(sequences, loss, **options)
    assert list(paths.skipped) == [150]
    assert_same(paths, as_usual(sequences, loss, **options))


def test_valid_values_near_a_limit_get_the_full_check():
    sequences = [*COUNTS, COUNTS[0] * 1e100, COUNTS[1] * 1e-100]
    assert_same(segment(sequences, max_segments=4), as_usual(sequences, max_segments=4))


def test_a_fit_resumes_when_its_output_has_grown(monkeypatch):
    expected = as_usual(COUNTS, min_gain=1)
    monkeypatch.setattr(fitting, "_MODELS_PER_PATH", 0)
    monkeypatch.setattr(fitting, "_SPARE_MODELS", 1)
    assert_same(segment(COUNTS, min_gain=1), expected)


def test_a_chunk_that_runs_out_of_memory_is_run_as_usual(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(NumbaBackend, "fit_in_place", fail)
    assert_same(segment(COUNTS, max_segments=4), as_usual(COUNTS, max_segments=4))


def test_a_fault_comes_before_the_worst_case_of_another_sequence():
    sequences = [np.arange(20_000) % 2.0, np.array([np.nan])]
    with pytest.raises(bs.DataError, match="sequence 1,"):
        bs.binseg_batch(sequences, backend="numba", threads=1)


@pytest.mark.parametrize("layout", ["list", "rows", "flat"])
def test_float32_is_not_converted_whole(layout):
    rows = np.random.default_rng(1).standard_normal((4000, 1000), np.float32)
    sequences = {"list": list(rows), "rows": rows, "flat": rows.ravel()}[layout]
    offsets = np.arange(0, rows.size + 1, 1000) if layout == "flat" else None
    segment(COUNTS, max_segments=2)
    tracemalloc.start()
    try:
        bs.binseg_batch(sequences, offsets=offsets, max_segments=2, backend="numba", threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < rows.nbytes / 2
