"""Real runs: their trees, their containers and their place between the bounds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import binseg_gpu as bs
from binseg_gpu import complexity
from binseg_gpu._losses import LOSSES
from tests.complexity import reference
from tests.core.helpers import fit_for


def noisy_path(seed, n=70, **options):
    return bs.binseg(np.random.default_rng(seed).normal(size=n), backend="numpy", **options)


@given(
    st.lists(st.lists(st.integers(0, 6), min_size=1, max_size=40), min_size=1, max_size=5),
    st.sampled_from(sorted(LOSSES)),
    st.integers(2, 4) | st.none(),
)
def test_every_model_of_every_run_lies_between_the_bounds(sequences, loss, min_length):
    sequences = [fit_for(loss, sequence) for sequence in sequences]
    paths = bs.binseg_batch(sequences, loss, min_segment_length=min_length, backend="numpy")
    for path in paths:
        shape = (path.n_fitted, np.arange(1, len(path) + 1), path.min_segment_length)
        used = path.candidates.cumsum()
        assert (complexity.best_case(*shape) <= used).all()
        assert (used <= complexity.worst_case(*shape)).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("min_length", [1, 3])
def test_tree_of_a_path_replays_its_splits(seed, min_length):
    held_out = np.random.default_rng(seed).random(70) < 0.2
    path = noisy_path(seed, min_segment_length=min_length, validation=held_out)
    spans, parents = [(0, 70)], [-1]
    for end in path.ends[1:]:
        parent = max(node for node, (start, stop) in enumerate(spans) if start < end < stop)
        spans += [(spans[parent][0], end), (end, spans[parent][1])]
        parents += [parent, parent]
    tree = complexity.path_tree(path)
    assert tree.parents.tolist() == parents
    assert tree.sizes.tolist() == [(~held_out[start:stop]).sum() for start, stop in spans]
    assert (tree.depths[1:] == tree.depths[parents[1:]] + 1).all()
    assert tree.total == path.candidates.sum()
    assert complexity.path_tree(path, 4).parents.tolist() == parents[:7]


@pytest.mark.parametrize(("n", "min_length"), [(70, 1), (70, 4), (1, 1), (3, 2)])
def test_container_of_a_path_matches_a_simulation(n, min_length):
    path = noisy_path(0, n, min_segment_length=min_length)
    size, before = 1, []
    for new_segments in path.sizes.tolist():
        size -= 1
        before.append([])
        for length in new_segments:
            if reference.candidates(length, min_length):
                before[-1].append(size)
                size += 1
    use = complexity.container_use(path)
    assert [sizes.tolist() for sizes in use.sizes_before_inserts] == before
    assert use.sizes_after.tolist() == path.container_sizes.tolist()
    assert use.peak == path.container_sizes.max()
    cost = sum(np.log2(size) for sizes in before for size in sizes if size)
    assert use.insert_cost == pytest.approx(cost)


def test_table_of_one_path():
    path = bs.binseg(complexity.worst_case_data(64, 4), max_segments=9)
    table = {name: column.tolist() for name, column in complexity.compare(path, 4).items()}
    assert table == {
        "sequence": [0],
        "n": [64],
        "n_segments": [4],
        "candidates": [246],
        "best_case": [126],
        "equal_splits": [169],
        "worst_case": [246],
        "ratio": [246 / 126],
    }


@pytest.mark.parametrize("k", [None, 4, [1, 2, 50, 3]])
def test_table_of_a_batch_is_that_of_its_paths(k):
    random = np.random.default_rng(1)
    sequences = [random.normal(size=n) for n in (40, 1, 9, 25)]
    sequences[3][5] = np.nan
    paths = bs.binseg_batch(sequences, min_segment_length=2, nan="omit")
    table = complexity.compare(paths, k)
    assert table["sequence"].tolist() == [0, 1, 2, 3]
    assert table["n"].tolist() == [40, 1, 9, 24]
    models = paths.lengths if k is None else np.minimum(k, paths.lengths)
    for row, path in enumerate(paths):
        alone = complexity.compare(path, models[row])
        for name in set(table) - {"sequence"}:
            np.testing.assert_array_equal(table[name][row], alone[name][0])
    assert (table["best_case"][1], table["ratio"][1]) == (0, 1)


def test_heuristic_is_left_empty_where_halving_runs_out():
    path = bs.binseg(complexity.worst_case_data(30, 6, 5), min_segment_length=5)
    cells = [complexity.compare(path, k)["equal_splits"][0] for k in (4, 5, 6)]
    np.testing.assert_array_equal(cells, [complexity.equal_splits(30, 4, 5), np.nan, np.nan])


def test_skipped_sequences_have_no_row():
    paths = bs.binseg_batch([[1, 2, 9], [1, np.nan], [4, 4, 0, 0]], errors="skip")
    for k in (None, 2, paths.select(0.1)):
        assert complexity.compare(paths, k)["sequence"].tolist() == [0, 2]
    with pytest.raises(ValueError, match="skipped"):
        complexity.path_tree(paths[1])


def test_mistakes_name_the_way_out():
    paths = bs.binseg_batch([[1, 2, 9], [4, 4, 0]])
    with pytest.raises(TypeError, match="binseg or binseg_batch"):
        complexity.compare([1, 2, 9])
    with pytest.raises(TypeError, match=r"paths\[0\]"):
        complexity.container_use(paths)
    with pytest.raises(ValueError, match="from 1 to 3"):
        complexity.compare(paths[0], 4)
    with pytest.raises(ValueError, match="each of the 2 sequences"):
        complexity.compare(paths, [1, 2, 3])
    with pytest.raises(ValueError, match="k is 0 at index 1"):
        complexity.compare(paths, [1, 0])
