"""Whole paths in one kernel: against the array code, in every order, and across launches."""

from itertools import product

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.cupy import greedy, programs
from binseg_gpu._job_status import SPLITS, JobStatus
from tests.core.helpers import every_loss, fit_for
from tests.gpu import stand_in
from tests.gpu.emulator import ORDERS, Schedule

#: In small blocks: part of a warp, a warp, a block, and too many points for shared memory.
LENGTHS = (1, 2, 3, 4, 5, 9, 31, 32, 33, 64, 65, 129, 300)
COLUMNS = ("ends", "depths", "candidates", "gains", "losses")


def batch(lengths=LENGTHS, channels=1, weighted=False, seed=0):
    """Small counts, which are full of ties, and so are their weights."""
    random = np.random.default_rng(seed)
    rates = [
        np.repeat(random.choice([2, 5, 30], 6), -(-length // 6))[:length] for length in lengths
    ]
    data = [random.poisson(rate[:, None], (len(rate), channels)) for rate in rates]
    return {
        "sequences": data,
        "weights": [random.integers(1, 4, n) for n in lengths] if weighted else None,
    }


def run(loss, backend="cupy", *, sequences, **options):
    if isinstance(sequences, list):
        sequences = [fit_for(loss, row) for row in sequences]
    return bs.binseg_batch(sequences, loss, backend=backend, **options)


def columns(path):
    return {name: getattr(path, name) for name in COLUMNS} | dict(path.segments())


def bits(found):
    return [[column.tobytes() for column in columns(path).values()] for path in found]


def assert_like_numpy(loss, **options):
    found, expected = run(loss, **options), run(loss, "numpy", **options)
    for path, reference in zip(found, expected, strict=True):
        assert path.ends.tolist() == reference.ends.tolist()
        for name, column in columns(reference).items():
            np.testing.assert_allclose(columns(path)[name], column, 1e-10, 1e-12, err_msg=name)
    return found


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("channels", "weighted"), list(product([1, 3], [False, True])))
@pytest.mark.parametrize(
    "limits", [{}, {"max_segments": 7, "min_segment_length": 3}, {"min_gain": 1.5}], ids=str
)
@every_loss
def test_paths_are_those_of_the_array_code(device, loss, channels, weighted, limits):
    assert_like_numpy(loss, **batch(channels=channels, weighted=weighted), **limits)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("channels", "weighted"), [(1, False), (2, True)])
@pytest.mark.parametrize(
    "rule",
    [
        *({"penalty": penalty} for penalty in ("auto", "bic", "mbic", "aic", 0.0, 0.7, 9.0)),
        {"penalty": "mbic", "noise_scale": 1.5},
        {"penalty": "aic", "min_gain": 0.5, "min_segment_length": 2},
    ],
    ids=str,
)
def test_penalties_choose_as_on_the_host(device, loss, channels, weighted, rule):
    if "noise_scale" in rule and loss not in ("mean_norm", "l1"):
        rule = {"penalty": rule["penalty"], "min_segment_length": 4}
    options = batch((1, 2, 16, 17, 50, 70, 400), channels, weighted)
    # Teeth hide their changes from a short path, so the ceiling must rise.
    options["sequences"][-1] += 60 * (np.arange(400)[:, None] // 10 % 2)
    assert assert_like_numpy(loss, **options, **rule).lengths[-1] > 16


@pytest.mark.slow_after_first
@every_loss
def test_every_order_of_blocks_and_threads_gives_the_same_bits(loss):
    results = []
    for seed, (blocks, threads) in enumerate(product(ORDERS, ORDERS)):
        with stand_in.installed(schedule=Schedule(blocks, threads, seed)):
            results.append(bits(run(loss, **batch(channels=2, weighted=True), penalty=0.1)))
            results[-1] += bits(run(loss, **batch()))
    assert all(result == results[0] for result in results)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("options", [{}, {"penalty": "bic"}], ids=str)
@every_loss
def test_a_path_depends_on_its_sequence_alone(device, monkeypatch, loss, options):
    monkeypatch.setattr(programs, "SHAPES", programs.SHAPES._replace(block_points=128))
    data = [row + np.arange(len(row))[:, None] % 7 for row in batch(LENGTHS * 2)["sequences"]]
    together = assert_like_numpy(loss, sequences=data, **options)
    assert bits(together) == [bits(run(loss, sequences=[row], **options))[0] for row in data]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("options", [{}, {"penalty": 0.5}], ids=str)
def test_a_path_goes_on_where_its_budget_ran_out(cupy, monkeypatch, loss, options):
    expected, record = bits(run(loss, **batch(), **options)), cupy.machine.new_record()
    monkeypatch.setattr(greedy, "LAUNCH_CANDIDATES", 1)
    monkeypatch.setattr(greedy, "POINT_CANDIDATES", 1)
    seen = []
    monkeypatch.setattr(JobStatus, "poll", lambda status: seen.append(status.counters[SPLITS]))
    found = run(loss, **batch(), **options)
    assert bits(found) == expected
    assert record.waits > 6
    assert len(set(seen)) > 4
    assert seen[-1] == (found.lengths - 1).sum()


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "options", [{"max_segments": 5}, {}, {"min_gain": 3}, {"penalty": "auto"}], ids=str
)
@pytest.mark.parametrize("count", [1, 30])
def test_a_chunk_waits_three_times_and_runs_no_array_code(cupy, loss, options, count):
    data = cupy.asarray(np.random.default_rng(0).poisson(4.0, (count, 1000)).astype(float))
    record = cupy.machine.new_record()
    found = run(loss, sequences=data, **options)
    assert record.waits == 3
    assert len(record.launches) <= 3
    assert set(record.operations) <= {
        "arange",
        "empty",
        "zeros",
        "ascontiguousarray",
        "reshape",
        "getitem",
    }
    assert sum(record.uploads) < 400 * count
    assert sum(record.downloads) < 80 * found.lengths.sum() + 700 * count


@pytest.mark.slow_after_first
@every_loss
def test_the_real_shape_of_blocks(loss):
    lengths = (31, 33, 1024, 1025, 2048, 2049, 4096, 4097)
    with stand_in.installed(shape=programs.SHAPES):
        assert_like_numpy(loss, **batch(lengths), max_segments=40)
        assert_like_numpy(loss, **batch(lengths, 2, weighted=True), penalty="auto")


def test_the_longest_sequence_of_a_block_and_one_point_more():
    longest = programs.SHAPES.block_points
    with stand_in.installed(shape=programs.SHAPES) as cupy:
        assert_like_numpy("mean_norm", **batch((longest + 1, longest)), max_segments=8)
        assert {"grow_paths", "scan_tiles"} <= set(dict(cupy.machine.record.launches))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm"])
@pytest.mark.parametrize(("channels", "weighted"), [(1, False), (1, True), (3, False)])
def test_the_screen_settles_ordinary_segments(loss, channels, weighted):
    """A segment whose screening is inconclusive is here left uncut, which shows in the path."""
    uncut = stand_in.altered_kernels("paths.cu", "return {INCONCLUSIVE, 0};", "return {};")
    random = np.random.default_rng(0)
    levels = np.repeat(random.uniform(900, 1100, (50, 5, channels)), 200, axis=1)
    options = {
        "sequences": random.poisson(levels),
        "weights": random.uniform(1, 9, (50, 1000)) if weighted else None,
        "max_segments": 5,
    }
    with stand_in.installed(shape=programs.SHAPES), uncut:
        pairs = zip(run(loss, **options).ends, run(loss, "numpy", **options).ends, strict=True)
    assert sum(np.array_equal(*pair) for pair in pairs) >= 45


def test_a_launch_makes_a_bounded_number_of_splits(cupy, monkeypatch):
    monkeypatch.setattr(programs, "SHAPES", programs.SHAPES._replace(block_points=1 << 16))
    data = [np.random.default_rng(0).normal(size=2**15 + 10)]
    assert_like_numpy("mean_norm", sequences=data)
    assert [name for name, _ in cupy.machine.record.launches].count("grow_paths") == 2
