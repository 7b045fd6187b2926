"""Bad input is refused with the argument, the place, the value and the way out."""

import datetime as dt
import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import binseg_gpu as bs
from tests.optional import optional

pl = optional("polars")

GOOD = [1.0, 2.0, 3.0, 4.0]


def with_value(value):
    return [GOOD, [1.0, 2.0, value, 4.0], GOOD]


@pytest.mark.parametrize(
    ("value", "loss", "message"),
    [
        (np.nan, "mean_norm", 'is nan .*nan="omit"'),
        (-np.nan, "l1", "is nan"),
        (np.inf, "mean_norm", "is inf"),
        (-np.inf, "laplace", "is -inf"),
        (1e200, "mean_norm", r"is 1e\+200.*overflow.*Rescale"),
        (-1e155, "meanvar_norm", "overflow"),
        (-1.0, "poisson", "is -1.0.*counts"),
        (2.5, "poisson", "is 2.5.*counts"),
        (1e17, "poisson", "counts"),
    ],
)
def test_bad_values(fast_backend, value, loss, message):
    with pytest.raises(bs.DataError, match="data at sequence 1, index 2 ") as caught:
        bs.binseg_batch(with_value(value), loss, backend=fast_backend)
    caught.match(message)


@pytest.mark.parametrize("weight", [0.0, -1.0, np.nan, np.inf, 1e-200, 1e200])
def test_bad_weights(fast_backend, weight):
    with pytest.raises(bs.DataError, match="weights at sequence 1, index 2 is"):
        bs.binseg_batch([GOOD] * 3, weights=with_value(weight), backend=fast_backend)


def test_held_out_points_are_checked_too():
    with pytest.raises(bs.DataError, match="index 1 is inf"):
        bs.binseg([1, np.inf, np.nan], nan="omit", validation=[False, True, False])


def test_a_channel_is_named():
    with pytest.raises(bs.DataError, match="data at index 2, channel 1 is nan"):
        bs.binseg(np.transpose(with_value(np.nan)))


def test_units_whose_squares_underflow_are_refused(fast_backend):
    with pytest.raises(bs.DataError, match="underflows"):
        bs.binseg(np.array(GOOD) * 1e-170, backend=fast_backend)


@pytest.mark.parametrize("unit", [1e-140, 1e150])
@pytest.mark.parametrize("loss", ["mean_norm", "meanvar_norm", "l1", "laplace"])
def test_extreme_units_within_the_limits_work(backend, loss, unit):
    data = np.array([1, 2, 1, 2, 1, 30, 34, 30, 34.0])
    path = bs.binseg(data * unit, loss, max_segments=2, backend=backend)
    assert path.ends.tolist() == [9, 5]
    assert np.isfinite(path.losses).all()


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ([], {}, ValueError, "data is empty"),
        (3.0, {}, ValueError, r"shape \(\)"),
        (np.ones((2, 2, 2)), {}, ValueError, "binseg_batch"),
        ([[1, 2], [3]], {}, ValueError, "binseg_batch"),
        (np.ones((3, 0)), {}, ValueError, "no channels"),
        ([1, "x", 3], {}, TypeError, "text.*'x'"),
        (["1", "2"], {}, TypeError, "not parsed"),
        (pd.Series([1, "2"]), {}, TypeError, "index 1 is '2'"),
        ([1j, 2], {}, TypeError, "complex"),
        ([10**400, 1], {}, ValueError, "too large"),
        (np.array(["2026-01-01"], "datetime64[D]"), {}, TypeError, "positions"),
        ([np.nan] * 2, {"nan": "omit"}, ValueError, "only missing"),
        (GOOD, {"loss": "l2"}, ValueError, 'Did you mean "mean_norm"'),
        (GOOD, {"loss": 2}, TypeError, "not a name"),
        (GOOD, {"backend": "numpi"}, ValueError, 'Did you mean "numpy"'),
        (GOOD, {"nan": "drop"}, ValueError, '"omit"'),
        (GOOD, {"max_segments": 0}, ValueError, "max_segments is 0"),
        (GOOD, {"max_segments": 2.5}, TypeError, "max_segments is 2.5"),
        (GOOD, {"max_segments": True}, TypeError, "max_segments is True"),
        (GOOD, {"min_segment_length": 0}, ValueError, "min_segment_length is 0"),
        (GOOD, {"min_gain": np.nan}, ValueError, "min_gain is nan"),
        (GOOD, {"min_gain": 10**400}, ValueError, "too large"),
        (np.array([2**53 + 1, 0]), {"loss": "poisson"}, ValueError, "counts"),
        (
            GOOD,
            {"validation": pd.Series([False, None] * 2, dtype="boolean")},
            ValueError,
            "1 is missing",
        ),
        (GOOD[:2], {"positions": [np.datetime64("2026"), None]}, ValueError, "index 1 is NaT"),
        (GOOD[:2], {"positions": [dt.date(1500, 1, 1), pd.Timestamp(1)]}, TypeError, "mixes"),
        (GOOD, {"min_gain": -1}, ValueError, "min_gain is -1"),
        (GOOD, {"min_gain": "1"}, TypeError, "min_gain is '1'"),
        (GOOD, {"weights": [1, 2]}, ValueError, r"weights has shape \(2,\).*\(4,\)"),
        (GOOD, {"weights": 2.0}, ValueError, r"weights has shape \(\)"),
        (GOOD, {"validation": [0, 1, 0, 0]}, TypeError, "True or False"),
        (GOOD, {"validation": [True] * 4}, ValueError, "holds out every point"),
        (GOOD, {"positions": [1, 3, 2, 4]}, ValueError, "index 2 is 2, below the 3"),
        (GOOD, {"positions": [1, np.nan, 2, 4]}, ValueError, "index 1 is nan"),
        (GOOD, {"positions": np.array([1, "NaT", 2, 4], "m8[s]")}, ValueError, "index 1 is NaT"),
        (GOOD, {"positions": list("abcd")}, TypeError, "text"),
    ],
)
def test_bad_arguments_of_binseg(data, options, error, message):
    with pytest.raises(error, match=message):
        bs.binseg(data, **options)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (GOOD, {}, ValueError, "call binseg"),
        (np.array(GOOD), {}, ValueError, "offsets"),
        (pd.DataFrame({"a": GOOD}), {}, TypeError, "segment_frame"),
        (pl.DataFrame({"a": GOOD}), {}, TypeError, "segment_frame"),
        ({"a": GOOD}, {}, TypeError, "values"),
        ([GOOD, []], {}, ValueError, "sequence 1 is empty"),
        ([GOOD, 3.0], {}, ValueError, r"sequence 1 has shape \(\)"),
        ([GOOD, ["a"]], {}, TypeError, "sequence 1 has text"),
        ([GOOD, np.ones((4, 2))], {}, ValueError, "one number of channels"),
        (GOOD, {"offsets": [1, 4]}, ValueError, "runs from 1 to 4"),
        (GOOD, {"offsets": [0, 3]}, ValueError, "runs from 0 to 3"),
        (GOOD, {"offsets": [0, 3, 2, 4]}, ValueError, "falls from 3 to 2 at index 2"),
        (GOOD, {"offsets": [0, 2, 2, 4]}, ValueError, "sequence 1 is empty"),
        (GOOD, {"offsets": [0.0, 4.0]}, TypeError, "offsets has dtype float64"),
        (GOOD, {"offsets": []}, ValueError, "offsets has shape"),
        ([GOOD, GOOD], {"weights": [GOOD]}, ValueError, "1 arrays.*2 sequences"),
        ([GOOD, GOOD], {"weights": [GOOD, [1]]}, ValueError, "weights at sequence 1 has shape"),
        ([GOOD, [1]], {"weights": GOOD}, ValueError, "list of 2 arrays"),
        ([[1], [1]], {"positions": [[1], np.array([1], "M8[s]")]}, TypeError, "mixes"),
    ],
)
def test_bad_arguments_of_binseg_batch(data, options, error, message):
    with pytest.raises(error, match=message):
        bs.binseg_batch(data, **options)


@pytest.mark.parametrize(
    "pair",
    [
        (np.array([0], "M8[ns]"), np.array(["1500"], "M8[D]")),
        (np.array([0], "M8[W]"), np.array([1], "M8[M]")),
        (np.array([0], "m8[D]"), np.array([1], "m8[M]")),
        (np.array([2**60 + 1]), np.array([0.5])),
        (np.array([2**60 + 1]), np.array([1], np.uint64)),
    ],
)
def test_positions_that_no_common_dtype_holds(pair):
    with pytest.raises(TypeError, match="positions mixes"):
        bs.binseg_batch([[1], [1]], positions=pair)


def test_positions_that_a_common_dtype_holds():
    paths = bs.binseg_batch([[1], [1]], positions=[[3], [0.5]])
    assert paths.segments()["start_position"].tolist() == [3, 0.5]
    path = bs.binseg([0, 5], positions=[dt.timedelta(0), pd.Timedelta(2, "s")])
    assert path.change_positions() == np.timedelta64(1, "s")


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (list, {"weights": np.ones((3, 4))}),
        (list, {"weights": [1, 1, 1, 1]}),
        (lambda rows: np.array(rows, object), {"weights": np.ones((3, 4))}),
        (
            lambda rows: np.array(rows, object).ravel(),
            {"offsets": [0, 4, 8, 12], "weights": [1] * 12},
        ),
    ],
)
def test_text_in_one_sequence_is_located_and_can_be_skipped(form, options):
    data = form([[1, 5, 5, 5], [1, "a", 5, 5], [1, 1, 1, 5]])
    with pytest.raises(TypeError, match=r"sequence 1.*'a'"):
        bs.binseg_batch(data, **options)
    paths = bs.binseg_batch(data, errors="skip", **options)
    assert [changes.tolist() for changes in paths.changepoints(2)] == [[1], [], [3]]


def test_a_data_error_survives_pickling():
    with pytest.raises(bs.DataError) as caught:
        bs.binseg_batch(with_value(np.nan))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.sequence, copy.index) == (str(caught.value), 1, 2)


@pytest.mark.parametrize(
    ("name", "module"),
    [("numba", "binseg_gpu._backends.numba.backend"), ("jax", "binseg_gpu._arrays.jax")],
)
def test_a_missing_backend_names_its_extra(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(bs.BackendUnavailableError, match=rf"\[{name}\]"):
        bs.binseg(GOOD, backend=name)
