"""A run that heads for quadratic time says so, and no other does. Other warnings are errors."""

import warnings

import numpy as np
import pytest

import binseg_gpu as bs
from tests.robustness.helpers import counts

ALTERNATING = np.arange(20_000) % 2


def test_the_warning_comes_early_enough_to_stop_the_run(fast_backend):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(bs.BinsegWarning, match=r"quadratic.*max_segments"):
            bs.binseg(np.arange(60_000) % 2, backend=fast_backend)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_one_warning_for_a_batch_at_the_line_of_the_call(backend):
    data = [counts(1, 500)[0], ALTERNATING, ALTERNATING]
    with pytest.warns(bs.BinsegWarning, match="quadratic") as seen:
        paths = bs.binseg_batch(data, max_segments=700, backend=backend, memory_limit="6 MB")
    assert [warning.filename for warning in seen] == [__file__]
    assert paths.lengths.tolist() == [500, 700, 700]


@pytest.mark.parametrize("way_out", [{"max_segments": 200}, {"min_gain": 1}, {"penalty": "auto"}])
def test_the_ways_out_end_the_warning(way_out):
    assert len(bs.binseg(ALTERNATING, backend="numpy", **way_out)) <= 200


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("kind", ["noise", "walk", "constant", "ramp", "short-alternating"])
def test_ordinary_data_gives_no_warning(backend, kind):
    noise = np.random.default_rng(5).normal(size=50_000)
    data = {
        "noise": noise,
        "walk": noise.cumsum(),
        "constant": np.ones(50_000),
        "ramp": np.arange(50_000),
        "short-alternating": ALTERNATING[:500],
    }[kind]
    assert len(bs.binseg(data, backend=backend)) == len(data)


def test_a_penalty_on_seasonal_data_warns_only_where_peeling_is_dear():
    data = 4 * np.sin(2 * np.pi * np.arange(40_000) / 48)
    data += np.random.default_rng(0).normal(size=len(data))
    bs.binseg(data, penalty="auto", backend="numba")
    with pytest.warns(bs.BinsegWarning, match="quadratic.*use detect"):
        bs.binseg(data, "meanvar_norm", penalty="auto", backend="numba")
