"""`Detection` and `Detections`."""

import pickle
from itertools import pairwise

import numpy as np
import pytest

import binseg_gpu as bs
from tests.core.helpers import every_loss, noisy_steps
from tests.detect.helpers import allows_trends, assert_same_detections, steps

BATCH = [steps([0, 8, 2], [30, 12, 40]), steps([1], 9), steps([5, -5], 20)]


@pytest.mark.slow_after_first
@allows_trends
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@every_loss
def test_parameters_and_strengths_are_those_of_the_segments(backend, loss):
    data = noisy_steps(np.random.default_rng(2), 600, loss, 6)
    weights = np.random.default_rng(3).uniform(1, 2, 600)
    found = bs.detect(data, loss, weights=weights, outliers="keep", backend=backend)
    bounds, table = [0, *found.changepoints(), 600], found.segments()
    assert len(bounds) > 3

    def fit(start, stop):
        return bs.binseg(data[start:stop], loss, weights=weights[start:stop], max_segments=1)

    fits = [fit(*own) for own in pairwise(bounds)]
    for name in list(table)[4:]:
        np.testing.assert_allclose(table[name], [own.segments()[name][0] for own in fits], 1e-9)
    losses = np.array([own.losses[0] for own in fits])
    joined = [fit(*own).losses[0] for own in zip(bounds, bounds[2:], strict=False)]
    expected = (joined - losses[:-1] - losses[1:]) / found.penalty
    np.testing.assert_allclose(found.strengths(), expected, 1e-7)
    assert found.strengths().min() >= 1


def test_a_batch_answers_as_its_members_do():
    found = bs.detect_batch(BATCH)
    assert (len(found), found.n_segments.tolist()) == (3, [3, 1, 2])
    for number, data in enumerate(BATCH):
        alone = bs.detect(data)
        assert found.penalty[number] == found[number].penalty == pytest.approx(alone.penalty)
        for name in ("changepoints", "change_positions", "strengths", "labels", "fitted"):
            own = getattr(found, name)()[number]
            np.testing.assert_array_equal(own, getattr(found[number], name)())
            np.testing.assert_allclose(own, getattr(alone, name)())
    assert found.segments()["sequence"].tolist() == [0, 0, 0, 1, 2, 2]
    assert found[::-2].n_segments.tolist() == [2, 3]
    assert_same_detections(pickle.loads(pickle.dumps(found)), found)


def test_sequences_end_to_end_and_channels():
    found = bs.detect_batch(np.concatenate(BATCH), offsets=[0, 82, 91, 131])
    assert found.changepoints().values.tolist() == [30, 42, 20]
    data = steps([[0, 5], [9, 5]], 20)
    assert bs.detect(data).fitted()[[0, -1]] == pytest.approx(data.reshape(2, 20, 2).mean(axis=1))


def test_no_sequences():
    found = bs.detect_batch([])
    assert len(found) == len(found.penalty) == len(found.strengths()) == 0
    assert list(found.segments())[:3] == ["sequence", "start", "end"]


def test_a_result_shows_its_segments_and_cannot_be_changed():
    found = bs.detect(BATCH[0], backend="numpy")
    assert repr(found).startswith("<Detection of 2 changes in 82 points, mean_norm, numpy>\nstart")
    found.changepoints()[0] = 1
    assert found.changepoints()[0] == 30
    with pytest.raises(ValueError, match="read-only"):
        bs.detect_batch(BATCH).penalty[0] = 0
