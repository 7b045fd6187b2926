"""Under errors="skip", a bad sequence costs the others nothing."""

import pickle

import numpy as np
import polars as pl
import pytest

import binseg_gpu as bs
from binseg_gpu._run import call as calls
from binseg_gpu._run import job
from tests.core.helpers import assert_same_path
from tests.robustness.helpers import assert_same_paths, counts

GOOD = counts(1, 12)[0]
SOUND = {
    "data": GOOD,
    "weights": np.arange(1.0, 13),
    "positions": np.arange(12) * 3,
    "validation": np.arange(12) == 4,
}
FAULTS = [
    ("data", [], "is empty"),
    ("data", None, "data"),
    ("data", ["a"] * 12, "text"),
    ("data", np.ones((12, 2, 2)), "has shape"),
    ("data", [[1], [1, 2]], "rows of different lengths"),
    ("data", [*GOOD[:11], np.nan], "index 11 is nan"),
    ("data", [np.inf, *GOOD[1:]], "index 0 is inf"),
    ("data", GOOD + 0.5, "takes counts"),
    ("data", GOOD * 1e200, "overflow"),
    ("weights", np.zeros(12), "must be positive"),
    ("weights", np.ones(11), "has shape"),
    ("weights", None, "weights"),
    ("positions", np.arange(12)[::-1], "must not decrease"),
    ("positions", ["a"] * 12, "text"),
    ("validation", np.ones(12, dtype=bool), "holds out every point"),
    ("validation", np.arange(12), "True or False"),
]


def call(rows, **options):
    columns = {name: [row[name] for row in rows] for name in SOUND}
    return bs.binseg_batch(columns.pop("data"), "poisson", max_segments=3, **columns, **options)


@pytest.mark.parametrize("memory_limit", [None, "30 kB"])
def test_every_kind_of_fault_in_one_batch(backend, memory_limit):
    rows = [row for name, bad, _ in FAULTS for row in ({**SOUND, name: bad}, SOUND)]
    paths = call(rows, errors="skip", backend=backend, memory_limit=memory_limit)
    assert list(paths.skipped) == list(range(0, len(rows), 2))
    for (number, fault), (name, _, reason) in zip(paths.skipped.items(), FAULTS, strict=True):
        assert (fault.sequence, fault.argument) == (number, name)
        assert reason in str(fault)
    assert_same_paths(paths[1::2], call([SOUND] * len(FAULTS), backend=backend))
    assert set(paths.segments()["sequence"]) == set(range(1, len(rows), 2))


@pytest.mark.parametrize(("name", "bad", "reason"), FAULTS)
def test_the_default_is_to_raise(name, bad, reason):
    with pytest.raises(bs.DataError, match="at sequence 1") as raised:
        call([SOUND, {**SOUND, name: bad}, SOUND])
    assert reason in str(raised.value)


@pytest.mark.parametrize(("name", "bad", "reason"), FAULTS)
def test_a_batch_of_nothing_but_faults(name, bad, reason):
    with pytest.warns(bs.BinsegWarning, match=f"Every sequence was skipped.*{reason}"):
        paths = call([{**SOUND, name: bad}, {**SOUND, "data": []}], errors="skip")
    assert paths.lengths.tolist() == [0, 0]
    assert reason in str(paths.skipped[0])


@pytest.mark.parametrize("function", [bs.binseg_batch, bs.detect_batch, bs.cross_validate_batch])
def test_every_batch_function_warns_once_if_it_skipped_all(function):
    with pytest.warns(bs.BinsegWarning, match="Every sequence was skipped.*only missing") as caught:
        function(np.full((3, 12), np.nan), nan="omit", errors="skip")
    assert [warning.filename for warning in caught] == [__file__]
    function(np.empty((0, 12)), errors="skip")


@pytest.mark.parametrize("function", [bs.segment_frame, bs.detect_frame])
def test_and_so_does_a_table_after_naming_each_group(function):
    table = pl.DataFrame({"site": ["a", "b"], "level": [np.nan, np.inf]})
    with pytest.warns(bs.BinsegWarning) as caught:
        function(table, "level", by="site", errors="skip")
    starts = [str(warning.message).partition(" was skipped")[0] for warning in caught]
    assert starts == ["A group", "A group", "Every group"]


SHARED_FAULTS = [
    ("positions", np.arange(12)[::-1], "sort the points"),
    ("positions", np.append(np.arange(11), np.nan), "finite position"),
    ("weights", np.arange(12) - 1, "must be positive"),
    ("exposure", np.arange(12) - 1, "must be positive"),
    ("validation", np.ones(12, dtype=bool), "holds out every point"),
]


@pytest.mark.parametrize("first", [GOOD, np.full(12, np.nan), ["x"]], ids=["good", "nan", "text"])
@pytest.mark.parametrize(("name", "bad", "reason"), SHARED_FAULTS)
def test_a_fault_in_what_all_sequences_share_is_never_skipped(first, name, bad, reason):
    with pytest.raises(bs.DataError, match=f"{reason}.*All sequences share") as raised:
        bs.binseg_batch([first, GOOD], "poisson", errors="skip", **{name: bad})
    assert (raised.value.argument, raised.value.sequence) == (name, None)


@pytest.mark.parametrize("function", [bs.detect_batch, bs.cross_validate_batch])
def test_nor_is_it_by_the_other_functions_on_any_backend(function, fast_backend):
    with pytest.raises(bs.DataError, match=r"^positions at index 1 "):
        function(counts(3, 12), positions=np.arange(12)[::-1], errors="skip", backend=fast_backend)


def test_a_sound_shared_argument_that_fails_one_sequence_skips_that_one():
    is_held = np.arange(12) < 4
    data = [GOOD, np.where(is_held, GOOD, np.nan)]
    paths = bs.binseg_batch(data, validation=is_held, nan="omit", errors="skip")
    assert list(paths.skipped) == [1]
    weights = [np.ones(12), np.full(12, 1e120)]
    paths = bs.binseg_batch(
        [GOOD, GOOD], "poisson", weights=weights, exposure=np.ones(12), errors="skip"
    )
    assert list(paths.skipped) == [1]


def test_every_answer_of_the_batch_keeps_its_numbers():
    paths = bs.binseg_batch([[np.nan], [0, 0, 9], [], [5, 1, 1], ["x"]], errors="skip")
    paths = pickle.loads(pickle.dumps(paths))
    assert [list(cuts) for cuts in paths.changepoints(2)] == [[], [2], [], [1], []]
    assert [len(labels) for labels in paths.labels(2)] == [0, 3, 0, 3, 0]
    assert [len(fitted) for fitted in paths.fitted()] == [0, 3, 0, 3, 0]
    assert paths.select(1.0).tolist() == [0, 2, 0, 2, 0]
    assert paths.segments(paths.select())["sequence"][0] == 1
    with pytest.raises(ValueError, match="is nan"):
        paths[0].changepoints()


@pytest.mark.parametrize("form", ["rows", "offsets", "channels"])
def test_skipping_across_threads_and_under_a_penalty(form):
    data = counts(200, 50, 2) if form == "channels" else counts(200, 50)
    data[::3, 7] = np.inf
    options = {"penalty": "auto", "backend": "numpy"}
    given = {"sequences": data}
    if form == "offsets":
        given = {"sequences": data.ravel(), "offsets": np.arange(201) * 50}
    paths = bs.binseg_batch(**given, errors="skip", threads=4, memory_limit="1 MB", **options)
    assert list(paths.skipped) == list(range(0, 200, 3))
    assert_same_path(paths[199], bs.binseg(data[199], **options))


def test_the_first_fault_is_raised_whatever_the_threads_do():
    data = counts(400, 50)
    data[123:, 7] = np.nan
    for _ in range(5):
        with pytest.raises(bs.DataError, match="sequence 123,"):
            bs.binseg_batch(data, threads=8, memory_limit="1 MB", backend="numpy")


def test_a_long_job_finds_a_fault_in_its_last_sequence_before_it_fits_any(monkeypatch):
    monkeypatch.setattr(calls, "_CHECK_FIRST_SECONDS", 0.0)
    monkeypatch.setattr(job.Solver, "solve", lambda *_: pytest.fail("a chunk was fitted"))
    data = counts(100, 50)
    data[-1, -1] = np.nan
    with pytest.raises(bs.DataError, match="sequence 99,"):
        bs.binseg_batch(data, memory_limit="200 kB", backend="numpy")
