"""Runaway input is refused by a process that has little memory and little time."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pytest

from binseg_gpu._errors import TooLargeError
from binseg_gpu._files.size_limits import MAX_COLUMNS, MAX_LINE_LENGTH, read_limited
from tests.cli.samples import workbook

# The cap is on memory beyond what the imports took, and the time is the processor's.
CAPPED = """
import re, resource, sys
import binseg_gpu._cli.app
import polars as pl
pl.LazyFrame({"a": [1]}).select(pl.len()).collect()
used = int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 300 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for arguments in sys.argv[1:]:
    print(binseg_gpu._cli.main(["segment", *arguments.split()]))
"""


def write_runaway_files(folder):
    """Each needs far more than the cap if it is read. Gives the words of each refusal."""
    (folder / "line.gz").write_bytes(gzip.compress(b"7" * 2**20) * 8192)
    (folder / "rows.gz").write_bytes(gzip.compress(b"7\n" * 2**19) * 8192)
    for name, size in (("line.csv", 2**31), ("rows.csv", 2**33)):
        with (folder / name).open("wb") as sparse:
            sparse.truncate(size)
    with (folder / "shape.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(stream, header)
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(folder / "corner.xlsx")
    # Patterns that backtrack would take hours on these.
    (folder / "blank.csv").write_text(" \n" * 5000)
    (folder / "word.csv").write_bytes(b"y\n" + b"a" * 2**20 + "\nééé\n".encode())
    (folder / "digits.csv").write_bytes(b"y\n1\n2\n" + b"1" * 2**17 + b"x\n")
    return {
        "blank.csv": "empty",
        "word.csv": "No column of numbers",
        "digits.csv": "line 4",
        "line.gz": "longer than the limit of 4,194,304 bytes",
        "line.csv": "longer than the limit of 4,194,304 bytes",
        "rows.gz --max-size 500MiB": "limit of 524,288,000 bytes",
        "rows.csv": "limit of 4,294,967,296 bytes",
        "shape.npy": "limit of 4,294,967,296 bytes",
        "corner.xlsx": "row 1,048,576 and column 16,384",
    }


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
def test_refusals_under_a_cap(tmp_path):
    expected = write_runaway_files(tmp_path)
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *expected], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.split() == ["1"] * len(expected), run.stderr
    for words, message in zip(expected.values(), run.stderr.splitlines(), strict=True):
        assert words in message


def test_the_limit_is_on_the_unpacked_size_of_each_format(segment, command):
    parquet, archive = io.BytesIO(), io.BytesIO(workbook(data=[[1], [2]]))
    pl.DataFrame({"y": np.zeros(50_000)}).write_parquet(parquet)
    with zipfile.ZipFile(archive, "a", zipfile.ZIP_DEFLATED) as members:
        members.writestr("padding.xml", " " * 200_000)
    for content in (parquet.getvalue(), archive.getvalue(), gzip.compress(b"0.0\n" * 50_000)):
        segment(content, "--max-size 100KiB").assert_refused("102,400 bytes", "--max-size")
        assert segment(content, "--max-size 1M -k 1").status == 0
    command("segment", "-", "--max-size", "7", stdin=b"1\n2\n3\n4\n").assert_refused("7 bytes")


def test_a_file_that_packs_very_well_is_measured_and_then_read(segment, monkeypatch):
    monkeypatch.setattr("binseg_gpu._files.source._TRUSTED_SIZE", 100)
    outcome = segment(gzip.compress(b"0\n" * 50_000 + b"1\n"), "-k 2")
    assert outcome.column("end", int) == [50_000, 50_001]


def test_a_table_on_its_side(segment):
    segment(",".join(["1"] * (MAX_COLUMNS + 1))).assert_refused("16,385 columns", "one row per")


@pytest.mark.parametrize("line_end", [b"\n", b"\r"])
def test_the_limit_on_a_line_is_exact(line_end):
    def check(length):
        content = b"y" + line_end + b"1" * length + line_end
        assert read_limited(io.BytesIO(content), len(content), lambda start: True) == content

    check(MAX_LINE_LENGTH)
    with pytest.raises(TooLargeError, match="starts at byte 2 "):
        check(MAX_LINE_LENGTH + 1)
