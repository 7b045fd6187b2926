"""On an accelerator a tile follows the work, in few shapes, and its shape changes no result."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.jax.backend import GPU_TILING
from tests.core.helpers import assert_same_path, noisy_steps


@pytest.mark.parametrize("max_segments", [4, None])
def test_a_small_job_gets_small_tiles(accelerator, calls, max_segments):
    bs.binseg(np.arange(16.0) ** 2, max_segments=max_segments, backend="jax")
    assert {(call.rows * call.width, call.capacity) for call in calls} == {(2**10, 2**14)}


def test_short_rows_do_not_multiply_the_state_of_the_loop(branch, calls):
    data = np.random.default_rng(0).normal(size=(70_000, 8))
    paths = bs.binseg_batch(data, max_segments=2, backend="jax")
    expected = bs.binseg_batch(data, max_segments=2, backend="numpy")
    np.testing.assert_array_equal(paths.ends.values, expected.ends.values)
    rows = {call.rows for call in calls if call.function == "summed_paths"}
    assert rows == {128 if branch == "jax" else 8192}


@pytest.mark.parametrize("uses_ranks", [False, True])
@pytest.mark.parametrize(("width", "channels"), [(16, 1), (256, 3), (2**15, 1)])
def test_padding_and_shapes_are_bounded(width, channels, uses_ranks):
    shapes = set()
    for count in np.unique(np.geomspace(1, 2**23 // width, 60).astype(int)):
        groups = list(GPU_TILING.groups(np.full(count, width), channels, uses_ranks))
        members = np.concatenate([group.members for group in groups])
        np.testing.assert_array_equal(members, np.arange(count))
        padded = sum(group.rows for group in groups) * width * channels
        assert padded <= max(4 * count * width * channels, 2**10)
        assert len(groups) <= max(5, padded // 2**17)
        shapes |= {(group.rows, group.width) for group in groups}
    assert len(shapes) <= 4


@pytest.mark.pairwise
@pytest.mark.optimised
@pytest.mark.slow_after_first
@pytest.mark.parametrize("max_segments", [4, None])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm"])
def test_the_size_of_the_tile_changes_no_bit(accelerator, calls, loss, weighted, max_segments):
    rng = np.random.default_rng(0)
    sequences = [noisy_steps(rng, length, loss) for length in rng.integers(9, 17, 300)]
    weights = [rng.uniform(0.1, 10, len(own)) for own in sequences]

    def run(count):
        options = {"weights": weights[:count] if weighted else None, "max_segments": max_segments}
        return bs.binseg_batch(sequences[:count], loss, backend="jax", **options)

    for path, other in zip(run(20), run(300), strict=False):
        assert_same_path(path, other)
    assert len({call.rows for call in calls if call.function != "fit_tile"}) == 2
