"""Every kernel under the race detector, and toy kernels that show what it catches.

Each variant of a kernel takes a second to build, so these reuse the self-check's where they can.
"""

from itertools import product

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.device.kernels import kernel_names
from binseg_gpu._backends.cupy import greedy, programs, rows
from binseg_gpu._backends.cupy.launch import kernel_folder
from binseg_gpu._backends.cupy.programs import SHAPES as REAL_SHAPES
from binseg_gpu._losses import LOSSES
from binseg_gpu._run.trials import TRIALS
from tests.array.helpers import on_host, padded
from tests.core.helpers import hard_values
from tests.detect.helpers import assert_same_detections, steps
from tests.gpu import emulator, stand_in
from tests.gpu.emulator import ORDERS, Schedule
from tests.gpu.emulator.races import RaceError
from tests.gpu.rows_of_every_kind import mixed_rows
from tests.gpu.scans import noisy_steps
from tests.gpu.test_paths import assert_like_numpy, batch, bits, run

pytestmark = pytest.mark.slow

#: Launched with two blocks of two warps.
TOYS = """
enum Meeting { NOTHING, SHUFFLE, VOTE, REDUCTION, HALF_WARP, WARP, BLOCK, BLOCK_VOTE };
__device__ void meet(int meeting) {
    const int lane = threadIdx.x % 32;
    if (meeting == SHUFFLE) __shfl_xor_sync(~0u, lane, 1);
    if (meeting == VOTE) __any_sync(~0u, true);
    if (meeting == REDUCTION) __reduce_max_sync(~0u, lane);
    if (meeting == HALF_WARP) __syncwarp(lane < 16 ? 0xFFFFu : 0xFFFF0000u);
    if (meeting == WARP) __syncwarp(~0u);
    if (meeting == BLOCK) __syncthreads();
    if (meeting == BLOCK_VOTE) __syncthreads_or(true);
}

struct Record { int count; double total, weight; };
__shared__ double cell;
__shared__ Record record;
extern __shared__ double dynamic_shared[];

// Thread 0 makes one access, the threads meet, and thread `other` makes another.
extern "C" __global__ void in_turn(double* out, int is_shared, int first_writes, int meeting,
                                   int other, int second_writes) {
    double* cells = out + 3 * blockIdx.x;
    double* place = is_shared ? &cell : cells;
    if (threadIdx.x == 0) *place = 0;
    __syncthreads();
    if (threadIdx.x == 0 && first_writes) *place = 1;
    if (threadIdx.x == 0 && !first_writes) cells[1] = *place;
    meet(meeting);
    if (threadIdx.x == other && second_writes) *place = 2;
    if (threadIdx.x == other && !second_writes) cells[2] = *place;
}
extern "C" __global__ void all_read(double* out, int meeting, int writer) {
    if (threadIdx.x == 0) cell = 0;
    __syncthreads();
    out[64 * blockIdx.x + threadIdx.x] = cell;
    meet(meeting);
    if (threadIdx.x == writer) cell = 1;
}
// Thread 2 reads what thread `writer` wrote, after 0 has met 1, and 1 has met 2.
extern "C" __global__ void relay(double* out, int writer) {
    if (threadIdx.x == writer) cell = 1;
    if (threadIdx.x == 0 || threadIdx.x == 1) __syncwarp(0b011);
    if (threadIdx.x == 1 || threadIdx.x == 2) __syncwarp(0b110);
    if (threadIdx.x == 2) out[blockIdx.x] = cell;
}
extern "C" __global__ void two_blocks(double* out, int first_writes, int second_writes) {
    __syncthreads();
    if (threadIdx.x) return;
    if (blockIdx.x ? second_writes : first_writes) out[2] = 1;
    out[blockIdx.x] = out[2];
}
extern "C" __global__ void read_word(double* out, int halves, int writing_blocks) {
    int* half = reinterpret_cast<int*>(dynamic_shared);
    if (threadIdx.x < halves && blockIdx.x < writing_blocks) half[threadIdx.x] = 0;
    __syncthreads();
    if (threadIdx.x == 0) out[blockIdx.x] = dynamic_shared[0];
}
__device__ __forceinline__ double sum_of(Record copy) { return copy.count + copy.total; }
extern "C" __global__ void pass_struct(double* out, int meeting) {
    if (threadIdx.x == 0) record.count = record.total = record.weight = 1;
    meet(meeting);
    out[64 * blockIdx.x + threadIdx.x] = sum_of(record);
}
extern "C" __global__ void narrow(short* shorts, float* floats, int shift) {
    const int i = 64 * blockIdx.x + threadIdx.x;
    shorts[i] = i;
    floats[i] = i;
    __syncthreads();
    if (threadIdx.x == 0) *reinterpret_cast<double*>(floats + i + shift) = 0;
}
"""
MEETINGS = ("nothing", "shuffle", "vote", "reduction", "half warp", "warp", "block", "block vote")
#: The threads below this are ordered after thread 0 by each meeting that orders anything.
REACH = {"half warp": 16, "warp": 32, "block": 64, "block vote": 64}


def report_on(name, *arguments, order="forward"):
    """Launch a toy, and give the detector's message, or "" if it has none."""
    kernel = emulator.Kernel(TOYS, (), name, checks_races=True)
    passed = [np.int32(each) if isinstance(each, int) else each for each in arguments]
    try:
        kernel(2, 64, passed, Schedule(order, order), shared_bytes=8)
    except RaceError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("meeting", MEETINGS)
def test_only_barriers_order_memory_and_only_among_their_threads(meeting):
    flags = (False, True)
    for order, is_shared, first_writes, other, second_writes in product(
        ORDERS, flags, flags, (0, 1, 17, 33), flags
    ):
        arguments = is_shared, first_writes, MEETINGS.index(meeting), other, second_writes
        report = report_on("in_turn", np.zeros(6), *arguments, order=order)
        is_race = (first_writes or second_writes) and other >= REACH.get(meeting, 1)
        assert bool(report) == is_race, (order, arguments)
        assert not report or ("shared memory" in report) == is_shared


@pytest.mark.parametrize(
    ("writes", "kind", "present", "earlier"),
    [
        ((1, 0), "read after write", "cells[2] = *place;", "*place = 1;"),
        ((0, 1), "write after read", "*place = 2;", "cells[1] = *place;"),
        ((1, 1), "write after write", "*place = 2;", "*place = 1;"),
    ],
)
def test_a_report_has_the_kind_the_threads_and_both_lines(writes, kind, present, earlier):
    report = report_on("in_turn", np.zeros(6), 1, writes[0], MEETINGS.index("vote"), 5, writes[1])
    heading, thread, line, earlier_thread, earlier_line = report.splitlines()
    assert heading == f"in in_turn, shared memory: {kind} within a block"
    assert thread.startswith("  thread 5 of block 0")
    assert earlier_thread.startswith("  thread 0 of block 0")
    assert line.endswith(present)
    assert earlier_line.endswith(earlier)


@pytest.mark.parametrize("order", ORDERS)
def test_a_write_must_follow_the_reads_of_every_thread(order):
    for meeting, writer in product(("warp", "block"), range(64)):
        report = report_on("all_read", np.zeros(128), MEETINGS.index(meeting), writer, order=order)
        assert bool(report) == (meeting == "warp"), (meeting, writer)


def test_order_passes_from_one_barrier_to_the_next():
    assert not report_on("relay", np.zeros(2), 0)
    assert report_on("relay", np.zeros(2), 3)


@pytest.mark.parametrize("order", ["forward", "backward"])
def test_blocks_may_share_only_what_none_writes(order):
    assert not report_on("two_blocks", np.zeros(3), 0, 0, order=order)
    for writes in ((1, 0), (0, 1), (1, 1)):
        assert "between blocks" in report_on("two_blocks", np.zeros(3), *writes, order=order)


def test_one_launch_is_ordered_after_another():
    out = np.zeros(6)
    for other in (1, 33):
        assert not report_on("in_turn", out, 0, 1, MEETINGS.index("block"), other, 1)


def test_a_block_must_write_every_byte_of_shared_memory_that_it_reads():
    assert not report_on("read_word", np.zeros(2), 2, 2)
    for halves, writing_blocks in ((0, 2), (1, 2), (2, 1)):
        assert "never wrote" in report_on("read_word", np.zeros(2), halves, writing_blocks)


def test_a_struct_passed_by_value_is_read_but_for_its_padding():
    assert not report_on("pass_struct", np.zeros(128), MEETINGS.index("block"))
    assert "read after write" in report_on("pass_struct", np.zeros(128), MEETINGS.index("vote"))


def test_threads_may_share_a_word_but_a_double_must_not_straddle_two():
    arrays = np.zeros(128, np.int16), np.zeros(128, np.float32)
    assert not report_on("narrow", *arrays, 2)
    assert "misaligned access" in report_on("narrow", *arrays, 1)


@pytest.fixture
def checked():
    with stand_in.installed(checks_races=True) as cupy:
        yield cupy


def test_every_kernel_is_free_of_races(checked):
    report = bs.self_check("cupy")
    assert report.ok, str(report)
    sources = (path.read_text() for path in kernel_folder().glob("*.cu"))
    kernels = {name for source in sources for name in kernel_names(source)}
    assert {name for name, _ in checked.machine.record.launches} == kernels


@pytest.mark.parametrize(
    "trial",
    [each for each in TRIALS if each.search == "greedy" and LOSSES[each.loss].tuning.cuda_paths],
    ids=lambda trial: trial.loss,
)
def test_full_paths_with_ties_in_resumed_launches(checked, monkeypatch, trial):
    monkeypatch.setattr(greedy, "LAUNCH_CANDIDATES", 1)
    monkeypatch.setattr(greedy, "POINT_CANDIDATES", 1)
    data = batch(channels=trial.channels, weighted=trial.weighted)
    assert_like_numpy(trial.loss, **data, penalty=trial.penalty)
    launched = [name for name, _ in checked.machine.record.launches]
    assert launched.count("grow_paths") > 10


@pytest.mark.parametrize(
    ("loss", "channels", "weighted"),
    [("mean_norm", 2, False), ("meanvar_norm", 1, False), ("l1", 2, True)],
)
def test_penalties_whose_ceiling_rises(checked, loss, channels, weighted):
    data = batch((50, 400), channels, weighted)
    data["sequences"][-1] += 60 * (np.arange(400)[:, None] // 10 % 2)
    assert assert_like_numpy(loss, **data, penalty="auto").lengths[-1] > 16


@pytest.mark.parametrize(
    ("loss", "shape"),
    [
        ("mean_norm", programs.SHAPES),
        ("mean_norm", stand_in.SMALL_BLOCKS),
        ("l1", programs.SHAPES),
        ("linear", programs.SHAPES),
    ],
    ids=["hand-over", "small blocks", "medians", "linear"],
)
def test_padded_rows_that_share_blocks(monkeypatch, loss, shape):
    monkeypatch.setattr(rows, "_MAX_BLOCKS", 2)
    monkeypatch.setattr(rows, "_HAND_OVER_BLOCKS", 2)
    random = np.random.default_rng(0)
    sequences = [random.normal(size=2100), *hard_values(random, 30), [1], random.normal(size=1000)]
    data, lengths = padded([*sequences, [1, np.inf], [], sequences[1]])
    with stand_in.installed(shape=shape, checks_races=True) as cupy:
        options = {"max_segments": 4, "lengths": lengths, "check": False}
        found = on_host(bs.binseg_array(cupy.asarray(data), loss, **options))
    assert found.ends.tolist() == bs.binseg_array(data, loss, **options).ends.tolist()


def test_levels_with_every_size_of_thread_group(checked):
    noisy_steps("meanvar_norm", weighted=True, channels=2, min_segment_length=2).assert_exact()


def faint_steps(*lengths):
    """Too faint for the narrowest seeds, which one thread scans alone."""
    return [steps(np.resize([0, 1.5], 4), length // 4, seed=length) for length in lengths]


def assert_detects_like_numpy(data, **options):
    found, expected = (bs.detect_batch(data, backend=name, **options) for name in ("cupy", "numpy"))
    assert_same_detections(found, expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.* better explained by a trend")
def test_the_row_detector(checked, monkeypatch):
    monkeypatch.setattr(programs, "SHAPES", REAL_SHAPES)
    assert_detects_like_numpy(mixed_rows(3))
    assert [name for name, _ in checked.machine.record.launches].count("detect_rows") == 2


@pytest.mark.parametrize("n_segments", [None, 2, 24])
def test_the_seeded_search(checked, n_segments):
    teeth = steps(np.arange(30) % 2 * 20, 10)
    assert_detects_like_numpy([*faint_steps(32, 120, 600), teeth], n_segments=n_segments)


@pytest.mark.parametrize(
    ("loss", "lengths", "weighted", "options"),
    [
        ("mean_norm", (31, 1000, 2049), False, {"max_segments": 12}),
        ("poisson", (2049,), True, {"penalty": "auto"}),
        ("l1", (5, 31, 1000), False, {"max_segments": 6}),
    ],
)
def test_paths_in_real_blocks(loss, lengths, weighted, options):
    with stand_in.installed(shape=programs.SHAPES, checks_races=True):
        assert_like_numpy(loss, **batch(lengths, weighted=weighted), **options)


def test_the_seeded_search_and_levels_in_real_blocks():
    with stand_in.installed(shape=programs.SHAPES, checks_races=True):
        assert_detects_like_numpy(faint_steps(400, 2100))
        noisy_steps("mean_norm", (2, 9, 100, 1024, 2100)).assert_exact()


def l1_paths():
    return bits(run("l1", **batch((5, 9, 31, 32))))


def seeded_changes():
    # With the default, the row detector would take these in place of the general search.
    sequences = [steps([0, 9, 0], 10), steps([0, 9], 16)]
    found = bs.detect_batch(sequences, outliers="keep", backend="cupy")
    return [changes.tolist() for changes in found.changepoints()]


@pytest.mark.parametrize(
    ("file", "before", "barrier", "results", "line"),
    [
        ("paths.cu", "items.begin - left;\n    ", "group.sync();", l1_paths, r"buffer\[order"),
        (
            "seeded.cu",
            "known |= 1 << span;\n            }\n        }\n        ",
            "__syncthreads();",
            seeded_changes,
            "rings.totals",
        ),
    ],
    ids=["__syncwarp", "__syncthreads"],
)
def test_a_lost_barrier_that_changes_no_cut_is_caught(file, before, barrier, results, line):
    with stand_in.installed(checks_races=True):
        expected = results()
    with stand_in.altered_kernels(file, before + barrier, before):
        for order in ORDERS:
            with stand_in.installed(schedule=Schedule(order, order)):
                assert results() == expected
        with stand_in.installed(checks_races=True), pytest.raises(RaceError, match=line):
            results()
