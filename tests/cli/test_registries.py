"""A format or a loss that is added to its registry reaches the command with no other edit.

The help is built on import, so each run is a process that registers first.
"""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

ADDITIONS = """
import sys

import polars as pl

from binseg_gpu._cli import main
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.file_format import FileFormat, Table
from binseg_gpu._files.formats import FORMATS
from binseg_gpu._losses import LOSSES


def table_of(levels):
    cells = pl.DataFrame({"level": levels}).with_row_index(LINE)
    return Table(["level"], ["level"], lambda columns: cells, "point {}")


def read_tally(source, options):
    return table_of([len(strokes) for strokes in source.read().split() if strokes != b"tally"])


FORMATS["tally"] = FileFormat(
    title="Tally",
    suffixes=("tally", "tly"),
    recognise=lambda content, wanted: content.startswith(b"tally"),
    read=read_tally,
    write=lambda segments, options: b" ".join(b"|" * int(mean) for mean in segments["mean"]),
)
FORMATS["octets"] = FileFormat(
    title="Octets",
    suffixes=("oct",),
    signatures=(b"OCT1",),
    read=lambda source, options: table_of(list(source.read()[4:])),
)
FORMATS["count"] = FileFormat(
    title="Count",
    suffixes=("count",),
    write=lambda segments, options: b"%d" % len(segments),
)


class Twin(type(LOSSES["mean_norm"])):
    name = "twin"


LOSSES["twin"] = Twin()
sys.exit(main())
"""
STROKES = b"| | ||| |||"


@pytest.fixture
def extended(tmp_path):
    """Save ``content`` under the first of the arguments, and run ``segment`` on them."""

    def run(arguments, content=None):
        words = arguments.split()
        if content is not None:
            (tmp_path / words[0]).write_bytes(content)
        return subprocess.run(
            [sys.executable, "-c", ADDITIONS, "segment", "-k", "2", "--backend", "numpy", *words],
            cwd=tmp_path,
            env=os.environ | {"COLUMNS": "200", "PYTHONPATH": str(Path(__file__).parents[2])},
            capture_output=True,
        )

    return run


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("arguments", "content"),
    [
        ("data.TLY.gz", gzip.compress(STROKES)),
        ("data.csv", b"tally " + STROKES),
        ("data.csv --format TALLY", STROKES),
        ("data.csv", b"OCT1\x01\x01\x03\x03"),
        ("data.count", b"1\n1\n3\n3\n"),
    ],
    ids=["by suffix", "by content", "by flag", "by signature", "suffix that is only written"],
)
def test_a_new_format_is_read_and_written(extended, tmp_path, arguments, content):
    run = extended(f"{arguments} -o out.tly", content)
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "out.tly").read_bytes() == b"| |||"


def test_a_format_that_is_only_written(extended):
    assert extended("data.tally --output-format count", STROKES).stdout == b"2"


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("arguments", "content", "words"),
    [
        ("data.tally -o out.oct", STROKES, b".tally, .count, "),
        ("data.tally --header 1", STROKES, b"--header has no meaning for tally files"),
        ("data.csv", bytes(range(128)), b" or Octets. If it is text"),
    ],
    ids=["suffixes", "flags", "binary formats"],
)
def test_messages_know_of_a_new_format(extended, arguments, content, words):
    assert words in extended(arguments, content).stderr


def test_the_help_lists_what_was_added(extended):
    text = extended("--help").stdout
    for words in (b"Tally or Octets, packed", b"tally, octets.", b"tally, count.", b", twin."):
        assert words in text


def test_a_new_loss_is_taken(extended):
    run = extended("data.tally --loss twin --output-format tally", STROKES)
    assert run.stdout == b"| |||", run.stderr
