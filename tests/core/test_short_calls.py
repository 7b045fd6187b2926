"""A small call skips the planning, and a list of arrays is read by compiled code: neither shows."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu import _api
from tests.core.helpers import assert_same_path, noisy_steps
from tests.robustness.helpers import assert_same_paths

DATA = noisy_steps(np.random.default_rng(0), 120, "poisson")
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, 120)


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1)


FORMS = {
    "list": list,
    "integers": lambda values: values.astype(np.int16),
    "float32": lambda values: values.astype(np.float32),
    "big-endian": lambda values: values.astype(">f8"),
    "strided": lambda values: np.repeat(values, 2)[::2],
    "backwards": lambda values: values[::-1].copy()[::-1],
    "unaligned": unaligned,
    "masked": np.ma.array,
}


def planned(data, loss="mean_norm", **options):
    return bs.binseg(data, loss, backend="numba", memory_limit="1 GB", **options)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["unweighted", "weighted"])
@pytest.mark.parametrize(
    "options", [{}, {"max_segments": 5}, {"min_gain": 2}, {"penalty": "auto"}, {"nan": "omit"}]
)
def test_a_small_call_gives_the_same_path_without_a_job(loss, weights, options, monkeypatch):
    expected = planned(DATA, loss, weights=weights, **options)
    monkeypatch.setattr(_api, "run_job", None)
    path = bs.binseg(DATA, loss, weights=weights, **options)
    assert_same_path(path, expected)
    assert (path.backend, path.n_fitted, path.select()) == ("numba", 120, expected.select())


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_sequence(form):
    expected = bs.binseg_batch(np.tile(DATA, (3, 1)), backend="numba")
    assert_same_path(bs.binseg(FORMS[form](DATA)), expected[0])
    assert_same_paths(bs.binseg_batch([DATA, FORMS[form](DATA), DATA]), expected)


def test_a_list_with_what_is_no_row():
    planned(DATA)
    items = [DATA, None, "text", np.zeros((2, 2, 2)), np.array(1.0), np.zeros(0), DATA]
    for place in range(1, 6):
        paths = bs.binseg_batch([DATA, items[place], DATA], errors="skip", max_segments=3)
        assert (list(paths.skipped), paths.lengths.tolist()) == ([1], [3, 0, 3])


@pytest.mark.parametrize(
    ("loss", "data", "weights"),
    [
        ("mean_norm", [1, np.nan, 2], None),
        ("mean_norm", [np.inf, 1, 2], None),
        ("mean_norm", [1, 2, -1e200], None),
        ("mean_norm", [0, 1e-160, 0], None),
        ("mean_norm", [], None),
        ("mean_norm", [1, 2, 3], [1, 0, 1]),
        ("mean_norm", [1, 2, 3], [1, 1, np.nan]),
        ("mean_norm", [1, 2, 3], [1e151, 1, 1]),
        ("mean_norm", [1, 2, 3], [1, 1]),
        ("poisson", [1, 2.5, 3], None),
        ("poisson", [1, -2, 3], None),
        ("poisson", [1, 2**53, 3], None),
    ],
)
def test_a_fault_is_reported_as_on_numpy(loss, data, weights):
    planned(DATA, loss, weights=weights and WEIGHTS)
    messages = []
    for backend in ("numba", "numpy"):
        with pytest.raises(ValueError, match=r"^(data|weights) ") as caught:
            bs.binseg(np.array(data), loss, weights=weights and np.array(weights), backend=backend)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_small_call_still_warns():
    planned(DATA)
    with pytest.warns(bs.BinsegWarning, match="max_segments=2 allows"):
        bs.binseg(np.repeat([0.0, 50, 0, 90], 9), penalty=1, max_segments=2)


@pytest.mark.parametrize("dtype", ["f4", "f2", ">f4", "i4", "?"])
def test_a_list_of_one_dtype_is_read_as_its_values(dtype):
    rng = np.random.default_rng(2)
    planned(DATA)
    arrays = [rng.normal(0, 9, length).astype(dtype) for length in (1, 7, 8, 33, 100)]
    exact = [array.astype(np.float64) for array in arrays]
    for options in ({}, {"penalty": "auto"}):
        assert_same_paths(bs.binseg_batch(arrays, **options), bs.binseg_batch(exact, **options))


def test_a_short_path_that_ends_early_keeps_no_spare_rows():
    planned(DATA)
    path = bs.binseg(np.repeat([0.0, 5], 50), min_gain=0)
    assert path.ends.tolist() == [100, 50]
    assert path.ends.base.size == 2
