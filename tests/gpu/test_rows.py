"""The row kernel, its hand-over to the general one, and what a call on rows asks of the device."""

import gc
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from unittest import mock

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy import pinned, programs, rows
from binseg_gpu._backends.cupy.programs import SHAPES
from tests.array.helpers import assert_like_batch, assert_same_arrays, on_host, padded
from tests.core.exact import Exact
from tests.core.helpers import assert_same_path, hard_values, noisy_steps
from tests.core.test_long_sequences import counts_with_traps
from tests.core.test_properties import check_path, rough_values, tie_rich_values
from tests.gpu import stand_in
from tests.gpu.emulator import ORDERS, Schedule
from tests.gpu.test_paths import assert_like_numpy, bits
from tests.optional import optional

given, st = optional("hypothesis").given, optional("hypothesis.strategies")

HANDED_OVER = -1
#: Around each length at which a lane's run, or the number of loads, changes.
LENGTHS = (1, 2, 3, 31, 32, 33, 34, 64, 65, 96, 97, 255, 256, 257, 993, 1024, 1025, 2047, 2048)


@pytest.fixture
def gpu(device, monkeypatch):
    """With the real size of a warp, which takes rows of up to 2,048 points."""
    monkeypatch.setattr(programs, "SHAPES", SHAPES)
    return device


def segment(gpu, sequences, **options):
    data, lengths = padded(sequences)
    return bs.binseg_array(gpu.asarray(data), lengths=gpu.asarray(lengths), **options)


def handed_over(gpu, sequences, **options):
    """Tell the rows that are left when the general kernel does not run."""
    launch = rows.launch

    def row_kernel_alone(library, program, kernel, *rest):
        if kernel == "split_rows":
            launch(library, program, kernel, *rest)

    with mock.patch.object(rows, "launch", row_kernel_alone):
        return segment(gpu, sequences, check=False, **options).n_segments.get() == HANDED_OVER


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "options",
    [
        {"max_segments": 32},
        {"max_segments": 1},
        {"max_segments": 12, "min_segment_length": 16},
        {"max_segments": 20, "min_segment_length": 2, "min_gain": 5},
    ],
    ids=str,
)
def test_it_keeps_ordinary_rows_of_every_length(gpu, dtype, options):
    random = np.random.default_rng(0)
    sequences = [noisy_steps(random, length).astype(dtype) for length in LENGTHS]
    assert_like_batch(segment(gpu, sequences, **options), sequences, **options)
    # The last of 32 splits of as many points may be of two that all but coincide.
    assert not handed_over(gpu, sequences, **options)[np.array(LENGTHS) > 64].any()


KEPT = {
    "counts": lambda r, n: r.poisson(np.repeat([2, 9], n // 2)),
    "events": lambda r, n: r.random(n) < 0.02,
    "offset": lambda r, n: noisy_steps(r, n) + 1e9,
    "walk": lambda r, n: r.normal(size=n).cumsum(),
    "mirrored": lambda r, n: np.pad(r.normal(size=n // 2), (0, n // 2), "symmetric"),
    "constant": lambda r, n: np.full(n, 0.1),
    "two levels": lambda r, n: np.repeat([3, 8], n // 2),
    "alternating": lambda r, n: np.arange(n) % 2,
    "high step": lambda r, n: r.normal(size=n) + np.repeat([0, 1000], n // 2),
    "heavy tails": lambda r, n: r.standard_t(2, n),
    # The sums, and the product of the three sizes, are at their greatest.
    "extreme sums": lambda r, n: np.append(0, np.full(n - 1, 2.0 - 2**-50)),
    "extreme sizes": lambda r, n: np.append(0, np.repeat([-1.75, 1.75], n // 2)[1:]),
}


@pytest.mark.parametrize("kind", KEPT)
def test_it_keeps_ties_offsets_and_high_steps(gpu, kind):
    random = np.random.default_rng(1)
    sequences = [KEPT[kind](random, length).astype(float) for length in (100, 1000, 2048)]
    assert_like_batch(segment(gpu, sequences, max_segments=10), sequences, max_segments=10)
    assert not handed_over(gpu, sequences, max_segments=10).any()


def test_it_hands_over_what_its_grid_or_its_room_cannot_hold(gpu):
    noise = np.random.default_rng(2).normal(size=2049)
    sequences = [
        noise[:500] + np.repeat([0, 1e9], 250),
        np.append(noise[:99], 1e30),
        np.repeat([0.1, 0.7, 1e-3], 20),
        noise[:50] * 1e-140,
        noise[:50] * 1e150,
        noise,
    ]
    assert handed_over(gpu, sequences, max_segments=6).all()
    assert_like_batch(segment(gpu, sequences, max_segments=6), sequences, max_segments=6)


def test_a_tie_needs_a_finer_grid_than_a_clear_lead(gpu):
    half = np.random.default_rng(3).normal(size=100)
    clear = np.concatenate([half, half[::-1] * 0.9, [3000]])
    tied = np.concatenate([half, half[::-1], [3000]])
    assert handed_over(gpu, [clear, tied], max_segments=3).tolist() == [False, True]
    gain = bs.binseg(clear, max_segments=3).gains[2]
    assert handed_over(gpu, [clear], max_segments=3, min_gain=gain).all()
    assert segment(gpu, [clear], max_segments=3, min_gain=gain).n_segments.tolist() == [2]


def test_a_gain_that_only_the_last_bit_makes_is_zero_as_elsewhere(gpu):
    row = np.array([1, 2, 1.5, 1.5, 2, 1 + 2.0**-50] * 4)
    options = {"max_segments": 2, "min_segment_length": 12}
    row[5] = row[11] = 1
    assert_like_batch(segment(gpu, [row], **options), [row], **options)


def test_ties_between_segments(gpu):
    even_goes_first = [3, *[0] * 8, 102, 102, 102, *[100] * 6]
    # These two gains have one key, but float32 rounds them apart.
    less, more = np.sqrt((1 + 2.0**-24) * (1 + np.array([-1, 1]) * 2.0**-44))
    found = segment(gpu, [np.float64(even_goes_first), [0, less, 4, 4 + more]], max_segments=3)
    assert found.ends.tolist() == [[18, 9, 12], [4, 2, 1]]


def test_a_row_is_checked_even_if_it_is_not_split(gpu):
    found = segment(gpu, [[0, 1e-150], [0, 5e-324], [0, 1e-100]], max_segments=1, check=False)
    assert found.n_segments.tolist() == [0, 0, 1]


def test_subnormal_float32_is_read_as_it_is(gpu):
    row = np.float32([0, 0, 0, 1e-42, 1e-42])
    assert_like_batch(segment(gpu, [row], max_segments=2), [row], max_segments=2)


@pytest.mark.parametrize(("length", "shortest"), [(120, 1), (120, 4), (2040, 1), (2040, 300)])
def test_hard_values_give_whole_tables_too(gpu, length, shortest):
    random = np.random.default_rng(length)
    sequences = hard_values(random, length) + counts_with_traps(random, length + 8)
    options = {"max_segments": 9, "min_segment_length": shortest}
    assert_like_batch(segment(gpu, sequences, **options), sequences, **options)
    paths = bs.binseg_batch(sequences, backend="cupy", **options)
    expected = bs.binseg_batch(sequences, backend="numpy", **options)
    for path, reference in zip(paths, expected, strict=True):
        assert_same_path(path, reference, rtol=1e-9)


@pytest.mark.parametrize("file", ["reference_paths.jsonl", "hard_inputs.jsonl"])
def test_reference_cases(shared_data, gpu, file):
    cases = [json.loads(line) for line in (shared_data / file).read_text().splitlines()]
    cases = [
        c for c in cases if c["loss"] == "mean_norm" and not {"weights", "validation"} & set(c)
    ]
    kept = 0
    for case in cases:
        ends = case["ends"][:32]
        options = {"max_segments": len(ends), "min_segment_length": case.get("min_segment_length")}
        row = np.array(case["data"], dtype=float)
        if row.ndim == 1:
            assert segment(gpu, [row], **options).ends.tolist() == [ends], case["name"]
            kept += not handed_over(gpu, [row], **options)[0]
    assert kept >= len(cases) / 2 > 0


@given(data=st.data(), length=st.integers(1, 40), shortest=st.sampled_from([1, 1, 2, 3]))
def test_the_path_is_the_exact_one(gpu, data, length, shortest):
    points = np.array([data.draw(tie_rich_values("mean_norm", length))]).T
    options = {"max_segments": data.draw(st.integers(1, 32)), "min_segment_length": shortest}
    check_path(points, "mean_norm", options, "cupy")


@given(data=st.data(), length=st.integers(2, 24))
def test_each_gain_is_the_best_to_ten_digits_on_rough_input(gpu, data, length):
    row = data.draw(rough_values("mean_norm", length))
    ends, gains, _ = on_host(segment(gpu, [np.array(row)], max_segments=min(length, 8)))
    exact, bounds = Exact([[value] for value in row], "mean_norm", 1), [0, length]
    for cut, gain in zip(ends[0, 1:].tolist(), gains[0, 1:], strict=True):
        offered = {}
        for start, stop in pairwise(bounds):
            offered |= exact.gains(start, stop)
        best = pytest.approx(float(max(offered.values())), rel=1e-10, abs=1e-20)
        assert (float(offered[cut]), gain) == (best, best)
        bounds = sorted([*bounds, cut])


def test_no_order_of_threads_nor_a_card_without_warp_reductions_changes_a_bit():
    random = np.random.default_rng(4)
    sequences, results = hard_values(random, 120) + counts_with_traps(random, 128), []

    def run(**machine):
        with stand_in.installed(shape=SHAPES, **machine):
            results.append(bits(bs.binseg_batch(sequences, max_segments=9, backend="cupy")))

    for seed, (blocks, threads) in enumerate(product(ORDERS, ORDERS)):
        run(schedule=Schedule(blocks, threads, seed))
    with stand_in.altered_kernels("rows.cu", "#if __CUDA_ARCH__ >= 800", "#if 0"):
        run()
    assert all(result == results[0] for result in results)


@pytest.mark.parametrize("options", [{}, {"min_gain": 6, "min_segment_length": 3}], ids=str)
def test_every_way_to_a_path_gives_the_same_bits(gpu, options):
    data = np.array(hard_values(np.random.default_rng(5), 300))
    options = {"max_segments": 7, "backend": "cupy", **options}
    as_rows = bs.binseg_batch(gpu.asarray(data), **options)
    among_others = bs.binseg_batch([*data, np.arange(3000.0), [1, 2]], **options)[:-2]
    beside_a_fault = bs.binseg_batch(np.vstack([data, data[0] * np.nan]), errors="skip", **options)
    assert bits(as_rows) == bits(among_others) == bits(beside_a_fault[:-1])
    np.testing.assert_array_equal(
        as_rows._table.min_differences, among_others._table.min_differences
    )
    assert list(beside_a_fault.skipped) == [len(data)]
    del options["backend"]
    arrays = on_host(segment(gpu, [*data, np.arange(3000.0)], **options))
    for path, gains in zip(as_rows, arrays.gains, strict=False):
        assert gains[: len(path)].tobytes() == path.gains.tobytes()


def test_a_further_split_changes_no_bit_of_an_earlier_mean(gpu):
    data = np.random.default_rng(11).normal(size=(20, 200))
    short, long = (bs.binseg_batch(data, max_segments=k, backend="cupy") for k in (3, 12))
    np.testing.assert_array_equal(short.segments()["mean"], long.segments(3)["mean"])


def test_a_ragged_batch_sends_its_short_rows_to_the_row_kernel():
    random = np.random.default_rng(6)
    sequences = [noisy_steps(random, length) for length in (*LENGTHS, 2049, 5000)]
    with stand_in.installed(shape=SHAPES) as cupy:
        found = assert_like_numpy("mean_norm", sequences=sequences, max_segments=10)
    blocks = {"split_rows": 0, "grow_paths": 0}
    for name, count in cupy.machine.record.launches:
        blocks[name] = blocks.get(name, 0) + count
    assert (blocks["split_rows"], blocks["grow_paths"]) == (len(LENGTHS), 2)
    assert {found.ends.values.dtype, found.sizes.values.dtype, found[0].depths.dtype} == {
        np.dtype(np.int64)
    }


@pytest.mark.slow_after_first
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_host_and_the_memory_have_next_to_no_part(dtype):
    random = np.random.default_rng(7)
    data = random.normal(size=(40, 1000)).astype(dtype)
    data[::2, 0] = 1e30
    with stand_in.installed(shape=SHAPES) as cupy:
        on_device, before = cupy.asarray(data), cupy.machine.used_bytes
        for check in (True, False):
            record = cupy.machine.new_record()
            found = bs.binseg_array(on_device, max_segments=10, check=check)
            assert (record.waits, record.uploads) == (check, [])
            assert [name for name, _ in record.launches] == ["split_rows", "grow_rows"]
            result_bytes = sum(array.nbytes for array in found)
            assert record.peak_bytes - before - result_bytes < data.nbytes / 100
            assert_like_batch(found, data, max_segments=10)
            del found
        record = cupy.machine.new_record()
        bs.binseg_batch(on_device, max_segments=10, backend="cupy")
        assert (record.waits, record.uploads) == (2, [])
        assert record.downloads == [16 * len(data), 48 * 10 * len(data)]
        assert record.peak_bytes - before < data.nbytes / 4


@pytest.mark.slow_after_first
def test_no_loss_waits_for_lengths_or_weights(cupy, loss):
    data = cupy.asarray(np.random.default_rng(8).poisson(5, (3, 100)))
    record = cupy.machine.new_record()
    options = {"lengths": cupy.asarray([9, 100, 50]), "weights": np.ones(100), "check": False}
    bs.binseg_array(data, loss, max_segments=50, **options)
    assert (record.waits, record.downloads) == (0, [])


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
def test_a_block_takes_one_row_after_another(device, monkeypatch, loss):
    random = np.random.default_rng(9)
    sequences = [noisy_steps(random, length) for length in random.integers(1, 200, 30)]
    for row in sequences:
        row[0] = 1e12
    sequences[17][0] = sequences[11][-1] = np.inf
    expected = segment(device, sequences, loss=loss, max_segments=5, check=False)
    monkeypatch.setattr(rows, "_MAX_BLOCKS", 3)
    monkeypatch.setattr(rows, "_HAND_OVER_BLOCKS", 2)
    assert_same_arrays(segment(device, sequences, loss=loss, max_segments=5, check=False), expected)
    with pytest.raises(bs.DataError, match="sequence 11,"):
        segment(device, sequences, loss=loss, max_segments=5)


def test_the_work_goes_to_the_stream_and_device_of_the_rows():
    with stand_in.installed(devices=2) as cupy:
        with cupy.cuda.Device(1):
            data, stream = cupy.asarray(np.eye(4)), cupy.cuda.Stream()
        record = cupy.machine.new_record()
        with stream:
            found = bs.binseg_array(data, max_segments=3, lengths=[4, 3, 3, 4])
            assert {array.device.id for array in (*found, found.changepoints)} == {1}
        assert record.queues == {(1, stream)}


def test_what_the_host_has_passed_is_not_judged_again(gpu):
    data, options = [0, 1e-200, 0, 1e-200, 0, 5], {"validation": np.arange(6) == 5}
    assert bs.binseg(data, max_segments=3, backend="cupy", **options).ends.tolist() == [6, 2, 1]


def test_fewer_blocks_do_where_memory_is_short():
    data = np.random.default_rng(10).normal(size=(16, 500))
    with stand_in.installed(memory=1.5 * data.nbytes) as cupy:
        on_device = cupy.asarray(data)
        found = bs.binseg_array(on_device, "l1", max_segments=3)
        assert dict(cupy.machine.record.launches)["grow_rows"] < len(data)
        assert_like_batch(found, data, "l1", max_segments=3)
        with pytest.raises(bs.TooLargeError, match="Lower max_segments, pass fewer rows"):
            bs.binseg_array(on_device, max_segments=10_000)
        with pytest.raises(TypeError, match="Stack them"):
            bs.binseg_array(list(on_device), max_segments=3)


def is_pinned(array):
    return any(np.shares_memory(array, held) for held in pinned._LIVE.values())


@pytest.fixture
def results(device, monkeypatch):
    """Makes results of 960 bytes, two of which may be pinned."""
    monkeypatch.setattr(pinned, "_LIVE", type(pinned._LIVE)())
    monkeypatch.setattr(pinned, "_SHARED_WITH_CHILDREN", {})
    monkeypatch.setattr(pinned, "MIN_BYTES", 500)
    monkeypatch.setattr(pinned, "MAX_BYTES", 2048)
    return lambda: bs.binseg_batch(np.eye(5), max_segments=4, backend="cupy").gains.values


def test_live_results_pin_a_bounded_amount_of_memory(results):
    kept = [results() for _ in range(3)]
    assert list(map(is_pinned, kept)) == [True, True, False]
    np.testing.assert_array_equal(kept[0], kept[2])
    del kept
    gc.collect()
    assert is_pinned(results())


def test_threads_may_download_at_once(cupy, monkeypatch):
    monkeypatch.setattr(pinned, "MIN_BYTES", 1)
    library, array, interval = load_library("cupy"), cupy.arange(4), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(pinned.download, [library] * 1000, [array] * 1000))
    finally:
        sys.setswitchinterval(interval)
    assert np.sum(found) == 6000


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_pinned_memory_that_a_child_shares_is_not_used_again(results):
    gains = results()
    if not (child := os.fork()):
        os._exit(0)
    os.waitpid(child, 0)
    del gains
    gc.collect()
    assert len(pinned._LIVE) == 1
