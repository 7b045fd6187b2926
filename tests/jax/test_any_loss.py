"""The losses that are more than a level, under a user's `jit`."""

from functools import partial

import jax
import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.benchmarks.other_losses import EXPONENTIAL
from tests.jax.accelerator import as_accelerator

pytestmark = pytest.mark.gpu("jax")
ROWS = np.random.default_rng(0).exponential(size=(2, 3, 16, 2)).astype(np.float32)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("loss", [EXPONENTIAL, "linear", "covariance"], ids=str)
def test_they_trace_without_x64(loss):
    lengths = np.array([[16, 9, 1], [12, 16, 15]])

    def segment(x, lengths):
        return bs.binseg_array(x, loss, max_segments=3, lengths=lengths, channels=True)

    found, expected = jax.jit(jax.vmap(segment))(ROWS, lengths), segment(ROWS, lengths)
    assert found.ends.tolist() == expected.ends.tolist()
    assert found.n_segments.tolist() == expected.n_segments.tolist()
    np.testing.assert_allclose(found.gains, expected.gains, rtol=1e-6)


@pytest.mark.slow
def test_a_row_whose_cost_is_nan_is_a_bad_row():
    rows = ROWS[0, :, :, 0].copy()
    rows[1, -2:] = -0.01
    segment = partial(bs.binseg_array, loss=EXPONENTIAL, max_segments=3)
    assert jax.jit(segment)(rows).n_segments.tolist() == [3, 0, 3]
    with as_accelerator(), pytest.raises(bs.DataError, match=r"sequence 1.*from 14 to 16"):
        segment(jax.numpy.asarray(rows))
