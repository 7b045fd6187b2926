"""Broadcasting, types and refusals, which all the functions share."""

from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest

from binseg_gpu import complexity

BOUNDS = [
    complexity.best_case,
    partial(complexity.best_case, method="dp"),
    complexity.worst_case,
    complexity.equal_splits,
    partial(complexity.equal_splits, order="breadth"),
]
FOR_ONE_SHAPE = [
    complexity.best_case_table,
    complexity.optimal_tree,
    complexity.worst_tree,
    complexity.equal_splits_tree,
    complexity.best_case_data,
    complexity.worst_case_data,
]


@pytest.mark.parametrize("bound", BOUNDS)
def test_arguments_broadcast(bound):
    n, n_segments, lengths = [30, 41], [1, 2, 7], [1, 4]
    totals = bound(np.array(n)[:, None, None], np.array(n_segments)[:, None], lengths)
    assert totals.dtype == np.int64
    assert totals.tolist() == [[[bound(a, b, c) for c in lengths] for b in n_segments] for a in n]


@pytest.mark.parametrize("bound", BOUNDS)
def test_numbers_give_an_int(bound):
    assert type(bound(np.int16(30), np.array(3))) is int


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("empty", [[], np.empty((0, 3)), np.empty((2, 0), int)])
def test_empty_arrays_give_empty_totals(bound, empty):
    totals = bound(empty, 3)
    assert (totals.shape, totals.dtype) == (np.shape(empty), np.int64)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("kind", [np.int8, np.uint8, np.uint64, np.float16, float, object])
def test_the_type_of_the_input_does_not_matter(bound, kind):
    shape = ([120, 127], [50, 9], [2, 3])
    typed = [np.array(argument, dtype=kind) for argument in shape]
    assert bound(*typed).tolist() == bound(*shape).tolist()


@pytest.mark.parametrize("n", [(9, 10), range(9, 11), pd.Series([9, 10]), [9.0, Fraction(10)]])
def test_sequences_of_any_kind(n):
    assert complexity.worst_case(n, 1).tolist() == [8, 9]


def test_a_float_does_not_round_the_integer_next_to_it():
    assert complexity.best_case([2**60 + 1, 1e12], 1).tolist() == [2**60, 10**12 - 1]


@pytest.mark.parametrize("function", BOUNDS + FOR_ONE_SHAPE)
def test_impossible_shape_names_the_most_segments(function):
    with pytest.raises(ValueError, match="at most 7 segments"):
        function(23, 8, 3)
    with pytest.raises(ValueError, match=r"at most 1 segment\."):
        function(2, 2, 3)
    with pytest.raises(ValueError, match="at most 2 segments"):
        function(2**33, 2**32, 2**32)


def test_errors_name_the_place():
    with pytest.raises(ValueError, match=r"n_segments is 9 at index \(1, 1\), but n=8"):
        complexity.best_case([[20], [8]], [2, 9])
    with pytest.raises(ValueError, match="min_segment_length is 0 at index 2"):
        complexity.best_case(20, 2, np.array([1, 2, 0]))
    with pytest.raises(ValueError, match=r"n has shape \(2,\), n_segments has shape \(3,\)"):
        complexity.best_case([20, 30], [1, 2, 3])


@pytest.mark.parametrize("wrap", [lambda value: value, lambda value: [9, value]])
@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        (0, ValueError, "at least 1"),
        (-(10**30), ValueError, "at least 1"),
        (2.5, ValueError, "whole number"),
        (np.nan, ValueError, "whole number"),
        (np.inf, ValueError, "whole number"),
        (2**63, ValueError, "largest 64-bit integer"),
        (10**400, ValueError, "largest 64-bit integer"),
        (1e17, ValueError, "may have been rounded"),
        (np.float32(1e9), ValueError, "may have been rounded"),
        (True, TypeError, "of type bool"),
        ("9", TypeError, "of type str"),
        (None, TypeError, "of type NoneType"),
        (3j, TypeError, "of type complex"),
        (np.timedelta64(9, "s"), TypeError, "of type timedelta"),
        ([[1, 2], [3]], TypeError, "rectangular"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_bad_numbers(wrap, value, error, message):
    with pytest.raises(error, match=f"^n .*{message}"):
        complexity.best_case(wrap(value), 1)


def test_masked_entries_are_not_read():
    with pytest.raises(ValueError, match="masked"):
        complexity.best_case(np.ma.array([5, 6], mask=[False, True]), 2)


@pytest.mark.parametrize("function", FOR_ONE_SHAPE)
def test_one_shape_means_one(function):
    with pytest.raises(TypeError, match=r"n_segments is an array of shape \(2,\)"):
        function(20, [2, 3])


def test_unknown_options():
    with pytest.raises(ValueError, match='"formula" or "dp"'):
        complexity.best_case(9, 2, method="table")
    with pytest.raises(ValueError, match='"numpy", "jax" or "cupy"'):
        complexity.best_case(9, 2, backend="numba")
    for function in (complexity.equal_splits, complexity.equal_splits_tree):
        with pytest.raises(ValueError, match='"depth" or "breadth"'):
            function(9, 2, order="level")
