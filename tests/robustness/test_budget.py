"""The memory budget changes no result, and really bounds the working memory."""

import re
import tracemalloc
import warnings
from unittest import mock

import numpy as np
import pytest

import binseg_gpu as bs
from tests.core.helpers import every_loss, fit_for
from tests.gpu import stand_in
from tests.robustness.helpers import assert_same_paths, counts

#: Just past a power of two, where padding wastes the most.
LENGTH = 2**14 + 200
RANDOM = np.random.default_rng(3)
WEIGHTS = RANDOM.uniform(1, 2, LENGTH).astype(np.float32)
CASES = {
    "few-segments": {"max_segments": 5},
    "full-path": {},
    "weights": {"max_segments": 5, "weights": WEIGHTS},
    "penalty": {"penalty": "auto"},
    "few-held-out": {"validation": RANDOM.random(LENGTH) < 0.02},
    "all-at-once": {
        "max_segments": 5,
        "weights": WEIGHTS,
        "validation": RANDOM.random(LENGTH) < 0.95,
        "positions": np.arange(LENGTH),
        "nan": "omit",
    },
}


def stated_need(data, call=bs.binseg_batch, **options):
    """What the refusal says that the sequence needs, with room for its rounding."""
    with pytest.raises(bs.TooLargeError) as refusal:
        call(data, memory_limit=1, **options)
    number, unit = re.search(r"needs about (\S+) (\w+)", str(refusal.value)).groups()
    return 1.01 * float(number) * {"kB": 1e3, "MB": 1e6}[unit]


def traced(data, call=bs.binseg_batch, **options):
    """The paths, the peak of memory, and what the paths keep of it."""
    if options["backend"] == "numba":
        # The compiler allocates too.
        call(data[:1], **options)
    tracemalloc.start()
    try:
        paths = call(data, **options)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return paths, peak, kept


def one_sequence(loss, case, channels):
    data = fit_for(loss, counts(1, LENGTH, channels)).astype(np.float32)
    if "nan" in CASES[case]:
        data[:, ::50] = np.nan
    return data


@pytest.mark.slow_after_first
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(("case", "channels"), [*((case, 1) for case in CASES), ("weights", 4)])
@every_loss
def test_a_sequence_fits_in_what_it_is_said_to_need(backend, loss, case, channels):
    data, options = (
        one_sequence(loss, case, channels),
        {"loss": loss, "backend": backend, **CASES[case]},
    )
    if backend == "numpy" and loss in ("l1", "laplace"):
        # Their first scan is their peak, and their full paths are slow.
        options.setdefault("max_segments", 16)
    limit = stated_need(data, **options)
    assert traced(data, memory_limit=limit, **options)[1] <= limit


@pytest.mark.pairwise
@pytest.mark.slow_after_first
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    ("channels", "options"),
    [(1, {}), (3, {"weights": WEIGHTS, "nan": "omit"}), (1, {"n_segments": 200})],
    ids=["plain", "weighted channels", "counted"],
)
@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm", "l1"])
def test_and_so_does_one_under_detect(backend, loss, channels, options):
    data = one_sequence(loss, "all-at-once" if "nan" in options else "weights", channels)
    options = {"call": bs.detect_batch, "loss": loss, "backend": backend, **options}
    limit = stated_need(data, **options)
    assert traced(data, memory_limit=limit, **options)[1] <= limit


@pytest.mark.filterwarnings("ignore:.*better explained by a trend")
@pytest.mark.parametrize("shape", [(1, LENGTH, 2), (200, 30, 1)], ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "linear"},
        {"trend": "slope"},
        {"period": "auto"},
        {"loss": "poisson", "period": 2.1},
        {"trend": "drift", "period": 2.1},
        {"confidence": 0.9, "min_change": 1},
        {"confidence": 0.9, "loss": "poisson"},
        {"confidence": 0.9, "loss": "laplace", "trend": "slope"},
        {"confidence": 0.9, "loss": "linear", "min_change": 1},
    ],
    ids=str,
)
def test_and_one_with_a_trend_or_a_cycle(shape, options):
    """A period here is the number of cycles. Few that are not whole need the largest tables."""
    data = counts(*shape) + np.arange(shape[1])[:, None] % 7 * 9
    if "confidence" in options:
        data[:, shape[1] // 2 :] += 1000
    options = {"call": bs.detect_batch, "backend": "numba", **options}
    if isinstance(options.get("period"), float):
        options["period"] = shape[1] / options["period"]
    limit = stated_need(data[:1], **options) * len(data)
    assert traced(data, memory_limit=limit, **options)[1] <= limit


def detect_cases(loss, length, channels):
    """Steps: in noise, with idle stretches, dense, faint among spikes, and dense in wild noise."""
    times = np.arange(length)[:, None]
    steps = counts(1, length, channels)
    rng = np.random.default_rng(0)
    faint = rng.normal(5e6, 3e5, steps.shape) + 3e6 * (rng.random(steps.shape) < 0.01)
    faint += (times > length // 2) * 6e6 / (length * channels**0.5) ** 0.5
    idle, dense = steps * (times * 7 // length % 2), steps + 300 * (times // 4 % 2)
    growing = (steps + 30) * (1 + 8 * (times // 4 % 2))
    return [fit_for(loss, data) for data in (steps, idle, dense, faint.round(), growing)]


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("loss", "channels", "options"),
    [
        ("mean_norm", 1, {}),
        ("mean_norm", 1, {"penalty": 0}),
        ("mean_norm", 4, {}),
        ("mean_norm", 4, {"weights": True}),
        ("poisson", 1, {"weights": True}),
        ("poisson", 4, {"weights": True}),
        ("bernoulli", 1, {}),
        ("meanvar_norm", 1, {}),
        ("meanvar_norm", 4, {}),
        ("l1", 1, {"min_segment_length": 7}),
    ],
    ids=str,
)
def test_detect_on_numba_is_said_to_need_little_more_than_it_takes(loss, channels, options):
    # Long enough that no sums are kept, as they are for a short sequence.
    length = 2**17 // channels
    options = {"call": bs.detect_batch, "loss": loss, "backend": "numba", **options}
    if "weights" in options:
        options["weights"] = np.resize(WEIGHTS, length)
    cases = [data.astype(np.float32) for data in detect_cases(loss, length, channels)]
    limit = stated_need(cases[0], **options)
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        peaks = [traced(data, memory_limit=limit, **options)[1] for data in cases]
    assert max(peaks) <= limit <= 1.5 * max(peaks)


@pytest.mark.slow
@pytest.mark.parametrize(("loss", "case"), [("mean_norm", 2), ("l1", 0)])
def test_and_so_it_is_on_numpy(loss, case):
    data = detect_cases(loss, 2 * LENGTH, 1)[case].astype(np.float32)
    options = {"call": bs.detect_batch, "loss": loss, "backend": "numpy", "threads": 8}
    # With a given penalty there are fewer rounds.
    options["penalty"] = 1000
    limit = stated_need(data, **options)
    peak = traced(data, memory_limit=limit, **options)[1]
    assert peak <= limit <= 1.5 * peak


@pytest.mark.slow
@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
def test_detect_fits_on_a_device_with_what_it_is_said_to_need(loss, fused):
    data = counts(1, 60 if fused else LENGTH, 2)
    options = {"loss": loss, "backend": "cupy", "weights": WEIGHTS[: data.shape[1]]}
    with stand_in.installed(fused=fused) as cupy:
        limit = stated_need(data, bs.detect_batch, **options)
        record = cupy.machine.new_record()
        bs.detect_batch(data, memory_limit=limit, **options)
    assert 0 < record.peak_bytes <= limit


@pytest.mark.parametrize("length", [9_000, 20_000, 40_000])
def test_a_short_neighbour_keeps_a_sequence_of_channels_to_the_budget(length):
    data = [counts(1, length, 4)[0], counts(1, 10, 4)[0]]
    options = {"max_segments": 3, "backend": "numba", "threads": 1}
    limit = 1.05 * stated_need(data, **options)
    assert traced(data, memory_limit=limit, **options)[1] <= limit


@pytest.mark.parametrize("case", ["few-segments", "weights", "all-at-once"])
@every_loss
def test_a_sequence_fits_on_a_device_with_what_it_is_said_to_need(loss, case):
    data, options = one_sequence(loss, case, 2), {"loss": loss, "backend": "cupy", **CASES[case]}
    with stand_in.installed(fused=False) as cupy:
        limit = stated_need(data, **options)
        record = cupy.machine.new_record()
        bs.binseg_batch(data, memory_limit=limit, **options)
    assert 0 < record.peak_bytes <= limit


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("form", ["float32", "memory-mapped", "columns", "list"])
def test_input_is_converted_a_chunk_at_a_time(backend, form, tmp_path):
    data = counts(600, 1000).astype(np.float32)
    data_bytes = data.nbytes
    expected = bs.binseg_batch(data.astype(np.float64), max_segments=2, backend=backend)
    if form == "memory-mapped":
        np.save(tmp_path / "data.npy", data.astype(">i2"))
        data = np.load(tmp_path / "data.npy", mmap_mode="r")
    data = {"columns": np.asfortranarray, "list": list}.get(form, np.asanyarray)(data)
    paths, peak, kept = traced(data, max_segments=2, backend=backend, memory_limit="2 MB")
    assert peak - kept <= 2e6 < data_bytes
    assert_same_paths(paths, expected)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_very_short_sequences_keep_to_the_budget(backend):
    _, peak, kept = traced(counts(20_000, 2), backend=backend, memory_limit="4 MB")
    assert peak - kept <= 4e6


@pytest.mark.parametrize("options", [{"max_segments": 6}, {"penalty": "auto"}])
def test_chunks_change_no_result(fast_backend, options):
    rng = np.random.default_rng(4)
    data = [row[: rng.integers(5, 17)] for row in counts(24, 16)]
    options = {
        "weights": [rng.uniform(1, 2, len(row)) for row in data],
        "validation": [np.arange(len(row)) % 5 == 1 for row in data],
        "backend": fast_backend,
        **options,
    }
    chunked = bs.binseg_batch(data, memory_limit="40 kB", **options)
    assert_same_paths(chunked, bs.binseg_batch(data, **options))


@pytest.mark.parametrize("options", [{"min_gain": 1e3}, {"penalty": "auto"}])
def test_a_path_that_may_stop_early_is_not_charged_as_a_full_one(options):
    data = counts(1, LENGTH)
    limit = stated_need(data, backend="numpy") / 2
    assert bs.binseg_batch(data, backend="numpy", memory_limit=limit, **options).lengths[0] == 2


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "", "2 GHz", "0.1 B", True, [1]])
def test_a_limit_that_is_no_size(limit):
    with pytest.raises((ValueError, TypeError), match="memory_limit is"):
        bs.binseg([1, 2], memory_limit=limit)


@pytest.mark.parametrize("limit", [1e6, np.int32(10**6), "1MiB", " 0.5 gb ", float("inf")])
def test_spellings_of_a_limit(limit):
    assert len(bs.binseg([1, 2], memory_limit=limit)) == 2


@pytest.mark.parametrize("loss", ["mean_norm", "bernoulli"])
def test_a_long_scan_stays_within_its_shortened_rows(loss):
    from binseg_gpu._backends.numba import fitting, layout

    # The period divides a block, so no piece is ruled out, and the table of edges is full.
    data, scratches = np.arange(2**19) % 2.0, []
    allocate = fitting.workspace

    def marked(*arguments):
        arrays = allocate(*arguments)
        *_, notes, scratch, _ = arrays
        scratch[:] = -7.5
        scratches.append((scratch, int(notes[layout.EXTRA_STRIDES])))
        return arrays

    with mock.patch.object(fitting, "workspace", marked):
        found = bs.binseg(data, loss, max_segments=2, backend="numba")
    assert (
        found.ends.tolist() == bs.binseg(data, loss, max_segments=2, backend="numpy").ends.tolist()
    )
    ((scratch, extra),) = scratches
    assert scratch.size < 2 * len(data)
    assert np.any(scratch[extra + 1] != -7.5)
    assert np.all(scratch[extra + 2 :] == -7.5)
