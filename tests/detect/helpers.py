"""What the tests of `detect` share."""

import numpy as np
import pytest

import binseg_gpu as bs

#: For random steps, some of which rise like a slope.
allows_trends = pytest.mark.filterwarnings("ignore:.*better explained by a trend")


def steps(levels, lengths, seed=0, deviation=1.0):
    means = np.repeat(levels, lengths, axis=0)
    return np.random.default_rng(seed).normal(means, deviation)


def changes(sequences, loss="mean_norm", **options):
    found = bs.detect_batch(sequences, loss, **{"backend": "numba", **options})
    return [own.tolist() for own in found.changepoints()]


def assert_same_detections(found, expected, rtol=0.0):
    """With no tolerance, the two must be equal bit for bit."""
    np.testing.assert_array_equal(found.n_segments, expected.n_segments)
    np.testing.assert_array_equal(found.changepoints().values, expected.changepoints().values)
    np.testing.assert_array_equal(found.has_trend, expected.has_trend)
    np.testing.assert_allclose(found.penalty, expected.penalty, rtol)
    np.testing.assert_allclose(found.strengths().values, expected.strengths().values, rtol, rtol)
    for table, wanted in (
        (found.segments(), expected.segments()),
        (found.changes(), expected.changes()),
    ):
        assert list(table) == list(wanted)
        for name, column in wanted.items():
            # A percentage follows from two other columns, and has no digits near a level of 0.
            if name == "percent":
                continue
            if column.dtype.kind == "f":
                np.testing.assert_allclose(table[name], column, rtol, rtol, err_msg=name)
            else:
                np.testing.assert_array_equal(table[name], column, err_msg=name)
