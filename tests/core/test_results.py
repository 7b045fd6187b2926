"""What a path and a batch of paths answer."""

import pickle

import numpy as np
import pandas as pd
import pytest

import binseg_gpu as bs
from tests.core.helpers import assert_same_path, noisy_steps

DATA = np.array([1.0, 1, 2, 9, 8, 10, 4, 4])


@pytest.fixture(scope="module")
def paths():
    rng = np.random.default_rng(0)
    sequences = [noisy_steps(rng, length) for length in (30, 1, 7, 2, 500)]
    return bs.binseg_batch(sequences, positions=[np.arange(len(s)) ** 2 for s in sequences])


def test_the_views_of_a_model():
    path = bs.binseg(DATA, positions=[0, 10, 20, 40, 50, 60, 61, 62], backend="numpy")
    assert (path.backend, path.loss, len(path)) == ("numpy", "mean_norm", 8)
    assert path.validation_losses is None
    assert path.changepoints(3).tolist() == [3, 6]
    assert path.change_positions(3).tolist() == [30, 60.5]
    assert path.labels(3).tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    assert path.fitted(3) == pytest.approx([4 / 3] * 3 + [9] * 3 + [4] * 2)
    assert path.fitted().tolist() == DATA.tolist()
    assert pd.DataFrame(path.segments(3)).to_dict("list") == {
        "start": [0, 3, 6],
        "end": [3, 6, 8],
        "start_position": [0, 40, 61],
        "end_position": [20, 60, 62],
        "mean": pytest.approx([4 / 3, 9, 4]),
    }


def test_default_positions_count_from_zero():
    path = bs.binseg(DATA)
    assert path.change_positions(3).tolist() == [2.5, 5.5]
    assert path.segments(3)["end_position"].tolist() == [2, 5, 7]


@pytest.mark.parametrize("k", [0, -1, 9, 1.5, "2"])
def test_k_outside_the_path_is_an_error(k):
    with pytest.raises((ValueError, TypeError), match="k is"):
        bs.binseg(DATA).changepoints(k)


@pytest.mark.parametrize("copy", [lambda x: x, lambda x: pickle.loads(pickle.dumps(x))])
def test_results_are_immutable(paths, copy):
    path = copy(paths[0])
    assert_same_path(path, paths[0])
    for array in (path.ends, path.losses, copy(path.segments())["mean"], copy(paths).gains.values):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(AttributeError):
        path.ends = None
    with pytest.raises(TypeError):
        path.segments()["mean"] = None


def test_a_pickled_path_carries_itself_alone(paths):
    assert len(pickle.dumps(paths[2])) < len(pickle.dumps(paths)) / 10
    assert len(pickle.dumps(bs.binseg(np.arange(10**5), max_segments=3))) < 3000


@pytest.mark.parametrize("k", [None, 1, 3, [5, 5, 1, 2, 40]])
def test_the_batch_answers_as_its_paths_do(paths, k):
    counts = np.minimum(paths.lengths if k is None else k, paths.lengths)
    for method in ("changepoints", "change_positions", "labels", "fitted"):
        for found, path, count in zip(getattr(paths, method)(k), paths, counts, strict=True):
            np.testing.assert_array_equal(found, getattr(path, method)(count))
    table = paths.segments(k)
    assert next(iter(table)) == "sequence"
    for number, (path, count) in enumerate(zip(paths, counts, strict=True)):
        for name, column in path.segments(count).items():
            np.testing.assert_array_equal(table[name][table["sequence"] == number], column)


def test_the_batch_has_the_arrays_of_its_paths(paths):
    for name in ("ends", "losses", "gains", "depths", "sizes", "candidates", "container_sizes"):
        for found, path in zip(getattr(paths, name), paths, strict=True):
            np.testing.assert_array_equal(found, getattr(path, name))


def test_indexing_a_batch(paths):
    assert paths[-1].n_fitted == paths[np.int8(4)].n_fitted == 500
    assert paths[::-2].n_fitted.tolist() == [500, 7, 30]
    with pytest.raises(IndexError, match="no sequence 5"):
        paths[5]


@pytest.mark.parametrize("k", [0, [1, 2], [1, 0, 1, 1, 1], [1.0] * 5])
def test_bad_k_for_a_batch(paths, k):
    with pytest.raises((ValueError, TypeError), match=r"k (is|has)"):
        paths.segments(k)
