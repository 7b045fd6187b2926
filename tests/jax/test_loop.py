"""The loop on the device against the array engine on NumPy, and which route a sequence takes."""

import jax
import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.jax.greedy import MAX_POINTS, MAX_SEGMENTS
from binseg_gpu._job_status import SPLITS, CancelledError, JobStatus
from binseg_gpu._run import progress
from tests.core.helpers import assert_same_path, hard_values, noisy_steps
from tests.core.test_long_sequences import counts_with_traps

# Lengths from 65 to 128 share one width, and so one compilation.
LENGTH = 120


def functions(calls):
    return {call.function for call in calls}


def check(sequences, loss="mean_norm", **options):
    paths = bs.binseg_batch(sequences, loss, backend="jax", **options)
    expected = bs.binseg_batch(sequences, loss, backend="numpy", **options)
    for path, other in zip(paths, expected, strict=True):
        assert_same_path(path, other, rtol=1e-9)
    return paths


@pytest.mark.optimised
@pytest.mark.slow_after_first
@pytest.mark.parametrize("max_segments", [2, 9, MAX_SEGMENTS])
@pytest.mark.parametrize("min_length", [1, 4])
def test_offsets_levels_units_and_ties(branch, max_segments, min_length):
    rng = np.random.default_rng(max_segments)
    sequences = hard_values(rng, LENGTH) + counts_with_traps(rng, 128)
    check(sequences, max_segments=max_segments, min_segment_length=min_length)


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.gpu("jax")
def test_the_longest_rows_keep_their_digits_and_their_ties(calls):
    rng = np.random.default_rng(0)
    steps, halves = noisy_steps(rng, MAX_POINTS, segments=8), np.arange(MAX_POINTS) > 9000
    repeats = np.tile(np.repeat([0, 1], 1024), 16) + np.repeat(np.arange(16) * 64, 2048)
    check([steps, steps + 1e9, steps + 1e6 * halves, repeats], max_segments=8)
    check([repeats], max_segments=MAX_SEGMENTS)
    assert functions(calls) == {"summed_paths", "fit_tile"}


@pytest.mark.pairwise
@pytest.mark.slow_after_first
@pytest.mark.parametrize(("channels", "min_length"), [(1, 1), (2, 3)])
@pytest.mark.parametrize("weighted", [False, True])
def test_an_accelerator_runs_the_loop_for_every_loss(
    accelerator, calls, loss, weighted, channels, min_length
):
    rng = np.random.default_rng(1)
    columns = [
        [noisy_steps(rng, 16, loss), rng.integers(0, 3, 16), rng.integers(0, 4, 16) + 10**9]
        for _ in range(channels)
    ]
    sequences = [np.stack(own, axis=1).squeeze() for own in zip(*columns, strict=True)]
    weights = [2.0 ** (rng.integers(-9, 9, 16) + unit) for unit in (-300, 0, 300)]
    options = {"weights": weights if weighted else None, "min_segment_length": min_length}
    check(sequences, loss, max_segments=16, **options)
    assert "scan_tile" not in functions(calls)


def test_ordinary_data_needs_one_call_for_all_its_splits(branch, calls):
    rng = np.random.default_rng(2)
    steps = noisy_steps(rng, LENGTH)
    halves = np.arange(LENGTH) > 50
    check([steps, steps + 1e9, steps + 1e9 * halves, np.rint(steps)], max_segments=10)
    assert [call.function for call in calls if call.function != "fit_tile"] == ["summed_paths"]


@pytest.mark.optimised
@pytest.mark.slow
def test_channels_of_different_sizes(branch):
    rng = np.random.default_rng(3)
    values = hard_values(rng, LENGTH)[:7]
    pairs = [np.stack([first, rng.permutation(values[0])], axis=1) for first in values]
    check([*pairs, np.stack([values[0], np.full(LENGTH, 1e9)], axis=1)], max_segments=9)


@pytest.mark.optimised
def test_a_large_change_in_one_channel_costs_another_no_digits(branch):
    data = np.random.default_rng(0).normal(size=(LENGTH, 2))
    data[:, 0], data[0, 1] = 1e27 * np.repeat([0, 9, 5, 6], LENGTH // 4), 1.2e37
    (path,) = check([data], max_segments=4)
    last = path.segments(2)
    assert last["mean"][-1, 1] == pytest.approx(data[last["start"][-1] :, 1].mean(), rel=1e-12)


def test_a_sequence_with_too_few_digits_is_summed_segment_by_segment(branch, calls):
    quiet = noisy_steps(np.random.default_rng(4), LENGTH) * 1e-30
    quiet[:40] += 1
    check([quiet], max_segments=5)
    second = "scan_tile" if branch == "jax" else "rescanned_paths"
    assert functions(calls) == {"summed_paths", second, "fit_tile"}


@pytest.mark.parametrize("min_gain", [0, 1e-70, 2, 50, 1e30])
def test_min_gain_ends_each_row_on_its_own(branch, min_gain):
    rng = np.random.default_rng(5)
    check(hard_values(rng, LENGTH), max_segments=MAX_SEGMENTS, min_gain=min_gain)


def test_a_gain_equal_to_min_gain_is_not_made(branch):
    data = noisy_steps(np.random.default_rng(6), LENGTH)
    gains = bs.binseg(data, max_segments=9, backend="jax").gains
    weakest = 1 + int(gains[1:].argmin())
    assert len(bs.binseg(data, max_segments=9, min_gain=gains[weakest], backend="jax")) == weakest


@pytest.mark.parametrize("max_segments", [None, MAX_SEGMENTS + 1])
def test_many_segments_go_level_by_level(branch, calls, max_segments):
    check([noisy_steps(np.random.default_rng(7), 16)], max_segments=max_segments)
    assert functions(calls) == {"scan_tile", "fit_tile"}


@pytest.mark.optimised
@pytest.mark.slow
def test_routes_mix_in_one_batch_and_change_no_bit(branch, calls):
    rng = np.random.default_rng(8)
    sequences = [*hard_values(rng, LENGTH), [1.0], noisy_steps(rng, MAX_POINTS + 1, segments=2)]
    sequences.reverse()
    paths = check(sequences, max_segments=3)
    assert {"summed_paths", "scan_tile"} <= functions(calls)
    for path, sequence in zip(paths, sequences, strict=True):
        assert_same_path(path, bs.binseg(sequence, max_segments=3, backend="jax"))


def test_data_on_the_device_gives_the_same_paths(accelerator):
    data = np.random.default_rng(9).normal(size=(5, LENGTH)).astype(np.float32)
    paths = bs.binseg_batch(jax.numpy.asarray(data), max_segments=6, backend="jax")
    for path, other in zip(paths, check(data, max_segments=6), strict=True):
        assert_same_path(path, other)


def test_the_loop_counts_its_splits_and_can_be_cancelled(branch, calls, monkeypatch):
    data, status = np.random.default_rng(10).normal(size=(3, LENGTH)), JobStatus()
    monkeypatch.setattr(progress, "JobStatus", lambda: status)
    bs.binseg_batch(data, max_segments=6, backend="jax")
    assert status.counters[SPLITS] == 3 * 5
    calls.clear()
    status.cancel()
    with pytest.raises(CancelledError):
        bs.binseg_batch(data, max_segments=6, backend="jax")
    assert "fit_tile" not in functions(calls)
