"""``--changes``, and the thresholds and intervals that go with it."""

import re

import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import binseg_gpu as bs
from tests.frames.benchmarks import COLUMNS, SLOWER, runs

SLOWER_FLAGS = "--changes --min-change 5% --direction up"


@pytest.fixture
def detect(command):
    def run(flags, table=None):
        content = (runs() if table is None else table).to_csv(index=False).encode()
        words = f"--value seconds --by benchmark --backend numpy {flags}".split()
        return command("detect", "-", *words, stdin=content)

    return run


@pytest.mark.parametrize(("column", "when"), [("time", "2024-04-01T14:00:00"), ("number", "1150")])
def test_one_command_says_which_benchmarks_got_slower(detect, column, when):
    outcome = detect(f"--position {column} {SLOWER_FLAGS}")
    (row,) = outcome.rows
    assert list(row) == ["benchmark", *COLUMNS]
    assert (row["benchmark"], row["index"], row["position"]) == ("parse", "50", when)
    assert_allclose(float(row["percent"]), 12, atol=0.2)
    assert not outcome.messages


def test_parquet_has_the_librarys_table(detect):
    flags = "--position time --loss linear --confidence 0.9 --min-segment-length 3h"
    assert detect(f"{flags} {SLOWER_FLAGS} -o changes.parquet").status == 0
    options = {"loss": "linear", "confidence": 0.9, "min_segment_length": "3h", "backend": "numpy"}
    expected = bs.detect_frame(runs(), "seconds", position="time", **SLOWER, **options)
    assert expected["kind"].tolist() == ["jump"]
    pd.testing.assert_frame_equal(pd.read_parquet("changes.parquet"), expected)


def test_labels_stay_text_and_falls_stay_numbers(detect):
    table = runs().replace({"parse": "007", "load": "1e5", "save": "=1+1"})
    outcome = detect("--position time --changes", table)
    assert outcome.column("benchmark") == ["007", "1e5", "'=1+1"]
    assert_allclose(outcome.column("percent", float), [12, 3, -20], atol=0.2)
    detect("--position time --changes -o changes.parquet", table)
    assert pl.read_parquet("changes.parquet")["benchmark"].to_list() == ["007", "1e5", "=1+1"]


def test_thresholds_apply_to_segments_too(detect):
    assert detect("--position time --min-change 0.3").column("start", int) == [0, 0, 0, 0, 20]
    for least in ("25", "25h"):
        outcome = detect(f"--position time --min-segment-length {least} -k 2")
        assert outcome.column("start", int)[3::2] == [50, 30, 25]


def test_a_note_says_that_nothing_changed(detect):
    flags = "--position time --changes --min-change 15% --direction up"
    outcome = detect(f"{flags} --output-format tsv")
    assert (outcome.status, outcome.output.decode()) == (
        0,
        "\t".join(["benchmark", *COLUMNS]) + "\n",
    )
    assert "No change was found under --min-change 15% --direction up" in outcome.messages
    assert not detect(f"{flags} --quiet").messages


@pytest.mark.parametrize(
    ("flags", "drawn"),
    [
        (f"{SLOWER_FLAGS} --confidence 0.95", {"parse"}),
        ("--changes --min-change 90%", {"flat", "parse", "load", "save"}),
        ("--confidence 0.95 --min-segment-length 3h", {"flat", "parse", "load", "save"}),
    ],
)
def test_the_picture_has_the_groups_of_the_table(detect, tmp_path, flags, drawn):
    assert detect(f"--position time {flags} --plot runs.svg").status == 0
    picture = (tmp_path / "runs.svg").read_text(encoding="utf-8")
    assert set(re.findall(r"<!-- .*\b(flat|parse|load|save)\b.* -->", picture)) == drawn


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--direction up", "Pass --changes, or leave it out"),
        ("--confidence 0.95", "Pass --changes or --plot"),
        ("--changes --direction slower", "--direction is 'slower'"),
        ("--changes --confidence 95", "--confidence is 95"),
        ("--changes --confidence 0.9 --trend drift", "not available with --trend drift"),
        ("--min-change much", "--min-change is 'much'"),
        ("--min-change 5% -k 2", "Leave it out, or --min-change"),
        ("--changes -o out.seg", "SEG holds segments"),
        ("--changes -o out.bed.gz", "Write CSV, TSV or Parquet, or leave --changes out"),
        ("--changes --output-format bedgraph", "bedGraph holds segments"),
    ],
)
def test_mistakes_are_refused_before_the_file_is_read(command, flags, words):
    command("detect", "absent.csv", *flags.split()).assert_refused(words)


@pytest.mark.parametrize("length", ["0", "-3", "2.5", "long"])
def test_a_bad_length_is_bad_usage(detect, length):
    outcome = detect(f"--position time --min-segment-length={length}")
    outcome.assert_refused("is no length")
    assert outcome.status == 2


def test_a_duration_needs_dates(detect):
    detect("--min-segment-length 3h").assert_refused("Name their column with --position")
    detect("--position number --min-segment-length 3h").assert_refused("'number' holds numbers")
