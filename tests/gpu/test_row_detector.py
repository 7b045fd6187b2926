"""The row detector gives what the array code does, and hands over what it cannot vouch for."""

import re
from unittest import mock

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.launch import kernel_folder
from binseg_gpu._backends.cupy.programs import SHAPES
from binseg_gpu._backends.cupy.row_detector import RowDetector
from binseg_gpu._detection import alternatives, cleaning, penalty, rules, ties, wild_noise
from binseg_gpu._input.options import read_detect_options
from binseg_gpu._input.points import Points
from binseg_gpu._offsets import offsets_of
from binseg_gpu._run import budgets, job
from binseg_gpu._trends import advice, residuals, stairs
from tests.detect.helpers import assert_same_detections, steps
from tests.gpu.rows_of_every_kind import KINDS, mixed_rows, rows_of

pytestmark = pytest.mark.filterwarnings("ignore:.* better explained by a trend")

PLAIN = steps([0, 5, 1], 30)
#: A row for each reason to hand one over.
UNUSUAL = {
    "short": PLAIN[22:37],
    "long": steps([0, 5, 1], 683),
    "constant": np.ones(50),
    "coarse grid": np.rint(PLAIN / 2),
    "idle stretch": np.append(PLAIN, np.zeros(14)),
    "too many segments": steps(np.arange(33) % 2 * 20, 12),
    "huge step": PLAIN + 1e4 * (np.arange(90) > 70),
    "huge": 1e120 * PLAIN,
    "tiny": 1e-120 * PLAIN,
    "missing": np.where(np.arange(90) == 30, np.nan, PLAIN),
}


@pytest.fixture
def gpu(device, monkeypatch):
    """With the real size of a warp, which takes rows of up to 2,048 points."""
    monkeypatch.setattr(programs, "SHAPES", SHAPES)
    return device


def kernel_outcomes(gpu, rows):
    offsets = offsets_of(np.array([len(row) for row in rows]))
    points = Points(load_library("cupy"), offsets, gpu.asarray(np.concatenate(rows)[None]), None)
    return RowDetector(points, read_detect_options({})).outcomes


def assert_like_numpy(rows, **options):
    found, expected = (bs.detect_batch(rows, backend=name, **options) for name in ("cupy", "numpy"))
    assert_same_detections(found, expected, rtol=1e-9)
    np.testing.assert_allclose(found._table.hints, expected._table.hints, rtol=1e-9)
    return found


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_row(gpu, kind):
    rows = rows_of(kind, 40)
    assert np.mean(kernel_outcomes(gpu, rows).segments > 0) > 0.6
    assert_like_numpy(rows)


@pytest.mark.slow
@pytest.mark.parametrize("length", [16, 17, 32, 33, 34, 63, 64, 65, 66, 129, 1025, 2047, 2048])
def test_changes_and_spikes_at_the_borders_of_tiles_and_of_the_row(gpu, length):
    places = [place % length for place in (0, 1, 2, 31, 32, 63, 64, -3, -2, -1)]
    noise, index = np.random.default_rng(length).normal(size=length), np.arange(length)
    rows = [noise + 9.0 * (index > place) for place in places]
    rows += [noise + 9.0 * (index > length // 2) + 50.0 * (index == place) for place in places]
    assert kernel_outcomes(gpu, rows).segments.all()
    assert_like_numpy(rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "transform",
    [lambda x: np.rint(4 * x), lambda x: x.round(1), np.float32, lambda x: 1e-20 * x],
    ids=["integers", "decimals", "float32", "small"],
)
def test_grids_and_scales(gpu, transform):
    rows = [transform(row) for kind in ("steps", "walk") for row in rows_of(kind, 30)]
    assert np.mean(kernel_outcomes(gpu, [np.float64(row) for row in rows]).segments > 0) > 0.6
    assert_like_numpy(rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"min_segment_length": k} for k in (2, 5, 17, 40, 10**12)] + [{"min_share": 0.1}],
    ids=str,
)
def test_options(gpu, options):
    assert_like_numpy(mixed_rows(4), **options)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["M8[D]", np.float64])
def test_cycles_are_looked_for_at_the_positions(gpu, dtype):
    rows = [*mixed_rows(3), UNUSUAL["coarse grid"]]
    positions = [
        (np.arange(len(row)) * (1 + number % 2)).astype(dtype) for number, row in enumerate(rows)
    ]
    assert assert_like_numpy(rows, positions=positions)._table.hints[:, 1].any()


@pytest.mark.slow
def test_equal_jumps_in_symmetric_rows(gpu):
    halves = [row for seed in range(8) for row in rows_of("steps on a slope", 30, seed)[:15]]
    rng = np.random.default_rng(451)
    index = np.arange(n := int(rng.integers(16, 90)))
    noise, levels = rng.normal(size=n), rng.normal(0, 4, 3)[index * 3 // n]
    halves.append(noise + levels + index * rng.normal(0, 0.1))
    assert_like_numpy([np.append(half, -half[::-1]) for half in halves])


@pytest.mark.slow
def test_unusual_rows_are_handed_over_and_take_their_places(gpu):
    rows = [row for unusual in UNUSUAL.values() for row in (unusual, PLAIN)]
    assert kernel_outcomes(gpu, rows).segments.tolist() == [0, 3] * len(UNUSUAL)
    found = assert_like_numpy(rows, nan="omit", positions=[2 * np.arange(len(row)) for row in rows])
    assert found.n_segments.max() == 33
    assert assert_like_numpy([steps(np.arange(32) % 2 * 20, 12)]).n_segments.tolist() == [32]


@pytest.mark.slow
def test_bad_rows_are_refused_or_skipped(gpu):
    rows = [PLAIN, np.append(PLAIN, np.inf), PLAIN, PLAIN, UNUSUAL["missing"], PLAIN, []]
    positions = [np.arange(len(row)) for row in rows]
    positions[3] = positions[3][::-1]
    for first, expected in ((0, "1"), (2, "1"), (4, "0")):
        with pytest.raises(bs.DataError, match=f"equence {expected}") as raised:
            bs.detect_batch(rows[first:-1], positions=positions[first:-1], backend="cupy")
        assert raised.value.argument == ("positions" if first == 2 else "data")
    found = assert_like_numpy(rows, positions=positions, errors="skip")
    assert found.n_segments.tolist() == [3, 0, 3, 0, 0, 3, 0]


@pytest.mark.slow
def test_a_row_has_the_same_bits_in_any_batch(gpu):
    rows = [*mixed_rows(2), UNUSUAL["long"], UNUSUAL["constant"]]
    together = bs.detect_batch(rows, backend="cupy")
    for number, row in enumerate(rows):
        assert_same_detections(
            bs.detect_batch([row], backend="cupy"), together[number : number + 1]
        )


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "waits"), [("steps", 2), ("weekends", 3), ("heavy tails", 4)])
def test_the_host_waits_at_most_four_times(cupy, monkeypatch, kind, waits):
    monkeypatch.setattr(programs, "SHAPES", SHAPES)
    on_device = cupy.asarray(np.stack([rows_of(kind, 2, seed)[1] for seed in range(3)]))
    record = cupy.machine.new_record()
    bs.detect_batch(on_device, backend="cupy")
    assert record.waits == waits


@pytest.mark.slow
def test_a_large_chunk_hands_over_its_rows_in_pieces(cupy, monkeypatch):
    monkeypatch.setattr(programs, "SHAPES", SHAPES)
    monkeypatch.setattr(budgets, "_GPU_CHUNK_BYTES", 1_000_000)
    rows = [steps([0, 5, 1], 100, seed=seed) for seed in range(40)]
    rows[::2] = [np.rint(row / 2) for row in rows[::2]]
    with mock.patch.object(job, "_check_and_solve", side_effect=job._check_and_solve) as pieces:
        bs.detect_batch(rows, backend="cupy")
    assert [name for name, _ in cupy.machine.record.launches].count("detect_rows") == 1
    assert pieces.call_count > 1
    assert cupy.machine.record.peak_bytes < 1_000_000
    assert_like_numpy(rows)


#: The modules that define the constants of each file.
DEFINITIONS = {
    "detect.cu": (penalty, wild_noise),
    "detect/cleaning.cuh": (cleaning, rules, ties, wild_noise),
    "detect/alternatives.cuh": (alternatives, wild_noise),
    "detect/stairs.cuh": (stairs,),
    "detect/advice.cuh": (residuals, advice),
}
RENAMED = {"MIN_WILD_LENGTH": "MIN_LENGTH", "MIN_ADVISED_LENGTH": "MIN_LENGTH"}
RENAMED |= {"MIN_SEGMENT_REVERSIONS": "MIN_REVERSIONS"}
KERNEL_ONLY = {"MAX_MAGNITUDE", "MIN_DEVIATION"}


@pytest.mark.parametrize("file", DEFINITIONS)
def test_the_kernel_has_the_constants_of_the_array_code(file):
    lines = re.findall(r"^constexpr .*", (kernel_folder() / file).read_text(), re.MULTILINE)
    constants = re.findall(r"(\w+) = ([^,;]+)", "".join(lines).replace(";", ","))
    defined = {
        name.lstrip("_"): value for own in DEFINITIONS[file] for name, value in vars(own).items()
    }
    assert len(constants) > 4
    for name, text in constants:
        value = float.fromhex(text) if "x" in text else float(text)
        assert name in KERNEL_ONLY or value == defined[RENAMED.get(name, name)], name
