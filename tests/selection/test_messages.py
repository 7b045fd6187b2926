"""The warning about the ceiling, and the errors for bad arguments."""

import math
from pathlib import Path

import numpy as np
import pytest

import binseg_gpu as bs
from tests.selection.signals import segment, segment_one

STAIRS = np.repeat(np.arange(10.0), 20) + np.random.default_rng(0).normal(0, 0.01, 200)
EVERY_THIRD = np.arange(200) % 3 == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: segment_one(STAIRS, max_segments=4).select("auto"),
        lambda: segment_one(STAIRS, max_segments=20, penalty=0),
        lambda: segment_one(STAIRS, max_segments=3, penalty="validation", validation=EVERY_THIRD),
        lambda: segment([STAIRS] * 3, max_segments=4).select(1.0),
        lambda: bs.binseg_batch(
            [STAIRS] * 60, max_segments=4, penalty="auto", memory_limit="1 MB", backend="numpy"
        ),
        lambda: bs.cross_validate_batch([STAIRS] * 3, max_segments=4, backend="numpy"),
    ],
)
def test_the_ceiling_warns_once_at_the_callers_line(call):
    with pytest.warns(bs.BinsegWarning, match="max_segments=") as caught:
        call()
    assert len(caught) == 1
    assert Path(caught[0].filename).parent == Path(__file__).parent


def test_the_warning_counts_the_sequences():
    with pytest.warns(bs.BinsegWarning, match="2 of 3 sequences, first in sequence 1"):
        paths = segment([np.ones(9), STAIRS, STAIRS], max_segments=4, penalty="auto")
    assert paths.lengths.tolist() == [1, 4, 4]


def test_no_warning_where_the_ceiling_changes_nothing():
    assert len(segment_one(STAIRS, max_segments=20, penalty=1.0)) == 10
    assert segment_one([1, 5, 20], max_segments=3).select(0) == 3
    assert segment_one(STAIRS, max_segments=2, min_segment_length=100).select(0) == 2
    assert segment_one([0] * 9 + [1] * 9, max_segments=2).select(0) == 2
    assert segment_one([1] * 9, "laplace", max_segments=1).select(0) == 1


def test_a_penalised_path_selects_among_its_own_models():
    path = segment_one(STAIRS, penalty=30.0)
    assert path.select(0) == path.select(30.0) == len(path) < 10
    assert path.select(500.0) == segment_one(STAIRS).select(500.0) < len(path)


@pytest.mark.parametrize(
    ("penalty", "scale", "loss", "error", "text"),
    [
        (-1, None, "l1", ValueError, "penalty is -1.*at least 0"),
        (math.nan, None, "l1", ValueError, "penalty is nan"),
        (True, None, "l1", TypeError, 'penalty is True.*"auto"'),
        ([1, 2], None, "l1", TypeError, "Pass one number"),
        ("BIC", None, "l1", ValueError, 'Did you mean "bic"'),
        ("1e3", None, "l1", ValueError, "without quotes"),
        ("validation", None, "l1", ValueError, "no points were held out"),
        (3.0, 1.0, "l1", ValueError, "noise_scale has no effect with penalty=3.0"),
        ("auto", 1.0, "laplace", ValueError, 'noise_scale has no effect with loss="laplace"'),
        ("auto", 0, "l1", ValueError, "noise_scale is 0.*above 0"),
        ("auto", -2, "l1", ValueError, "noise_scale is -2.*above 0"),
        ("auto", math.inf, "l1", ValueError, "noise_scale is inf"),
        ("auto", "1", "l1", TypeError, "noise_scale is '1'"),
    ],
)
def test_bad_arguments(penalty, scale, loss, error, text):
    with pytest.raises(error, match=text):
        segment_one([1, 2, 3], loss, penalty=penalty, noise_scale=scale)
    with pytest.raises(error, match=text):
        segment_one([1, 2, 3], loss).select(penalty, noise_scale=scale)


def test_a_noise_scale_needs_a_penalty():
    with pytest.raises(ValueError, match="no effect with penalty=None"):
        segment_one([1, 2, 3], noise_scale=1.0)


@pytest.mark.parametrize(
    ("penalty", "error", "text"),
    [
        ([1, 2, 3], ValueError, r"shape \(3,\).*2 sequences"),
        ([1, math.nan], ValueError, "nan for sequence 1"),
        (["auto", "bic"], TypeError, "dtype"),
        (None, TypeError, "penalty is None"),
    ],
)
def test_bad_penalties_for_a_batch(penalty, error, text):
    with pytest.raises(error, match=text):
        segment([[1, 2], [3, 4]]).select(penalty)
