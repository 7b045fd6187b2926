import bz2
import gzip
import io
import lzma
from datetime import datetime, time

import numpy as np
import polars as pl
import pytest

from tests.cli.samples import HEADER, OPTIONS, RECORDS, SEGMENTS, table, workbook

BEDGRAPH = "chr1\t0\t10\t1\nchr1\t10\t40\t2\nchr1\t40\t50\t9\nchr2\t5\t6\t3\n"
BEDGRAPH_SEGMENTS = b"chr1\t0\t40\t1.75\nchr1\t40\t50\t9.0\nchr2\t5\t6\t3.0\n"


def parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


FILES = {
    "data.tsv": table("\t").encode(),
    "data.csv.gz": gzip.compress(table().encode("utf-16")),
    "data.csv.bz2": bz2.compress(table().encode()),
    "data.csv.xz": lzma.compress(table().encode()),
    "two members.gz": gzip.compress(table()[:40].encode()) + gzip.compress(table()[40:].encode()),
    "data[1].parquet": parquet(pl.DataFrame(RECORDS, schema=HEADER, orient="row")),
    "text.parquet": parquet(pl.read_csv(table().encode(), infer_schema=False)),
    "data.XLSX": workbook(data=[HEADER, *RECORDS]),
    "offset.xlsx": workbook(
        notes=[["Read me"]],
        data=[[], [None, "Levels"], [], *([None, *row] for row in [HEADER, *RECORDS])],
    ),
    "records.npy": npy(np.array(RECORDS, [("site", "U8"), ("day", "M8[D]"), ("level", ">f4")])),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_from_a_file_and_a_pipe(segment, command, name):
    assert segment(FILES[name], OPTIONS, name=name).output == SEGMENTS
    assert command("segment", "-", *OPTIONS.split(), stdin=FILES[name]).output == SEGMENTS


def test_a_sheet_keeps_every_digit_beside_numbers_typed_as_text(segment):
    cells = [1 / 3, 1e-20, 1.234, -2.5e22, "1.200,5", 7]
    outcome = segment(workbook(data=[["y"], *([cell] for cell in cells)]), "-k 6")
    assert outcome.column("mean", float) == [1 / 3, 1e-20, 1.234, -2.5e22, 1200.5, 7]


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        ([datetime(2024, 1, 2, 3, 4), datetime(2024, 1, 2)], "2024-01-02T00:00:00"),
        ([time(10, 30), time(9)], "09:00:00"),
        ([20, 10], "10"),
    ],
)
def test_a_sheets_positions(segment, cells, first):
    content = workbook(data=[["t", "y"], *([cell, 1] for cell in cells)])
    assert segment(content, "--position t").rows[0]["start_position"] == first


def test_sheets_are_chosen_and_blamed_by_name(segment):
    content = workbook(old=[["y"], [1], [1], [1]], new=[[], ["y"], [5], ["five"], [5]])
    assert "Sheet 'old' is read" in segment(content).messages
    segment(content, "--sheet NEW").assert_refused("sheet 'new', row 4", "'five'")
    segment(content, "--sheet newer").assert_refused("'old', 'new'")
    assert segment(content, "--sheet 2 --skip-line 4 -k 1").column("mean") == ["5.0"]


def test_parquet_keeps_types_both_ways(segment, tmp_path):
    times = pl.Series([datetime(2024, 3, 31, hour) for hour in (1, 3)])
    frame = pl.DataFrame(
        {"g": [7, 7], "t": times.dt.replace_time_zone("Europe/Paris"), "y": [1, 5]}
    )
    options = "--by g --position t -k 2"
    assert segment(parquet(frame), options, "-o", "out.parquet").status == 0
    written = pl.read_parquet(tmp_path / "out.parquet")
    assert written.select("g", t="start_position").equals(frame.drop("y"))
    assert segment(parquet(frame), options).rows[1]["end_position"] == "2024-03-31T03:00:00+02:00"


def test_a_stored_name_that_looks_like_a_pattern(segment):
    content = parquet(pl.DataFrame({"^y$": [1, 2], "z": [3, 4]}))
    segment(content, "--value 1").assert_refused("Rename")
    assert segment(content, "--value z -k 1").column("mean") == ["3.5"]


def test_the_axes_of_an_array(segment):
    matrix = np.array([[0, 0, 4], [1, 3, 3]], np.int16)
    assert segment(npy(matrix[0]), "-k 2").column("end") == ["2", "3"]
    segment(npy(matrix)).assert_refused("--value", "--by row")
    outcome = segment(npy(np.asfortranarray(matrix)), "--by row -k 2")
    assert (outcome.column("row", int), outcome.column("end", int)) == ([0, 0, 1, 1], [2, 3, 1, 3])
    outcome = segment(npy(matrix.T), "--value 1 --value 2 -k 2")
    assert outcome.column("column_2_mean", float) == [2, 3]
    assert segment(npy(matrix.T[None]), "-k 2").column("column_1_mean", float) == [0, 4]


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (npy(np.array([1, "a"], object)), "Python objects"),
        (npy(np.arange(9.0))[:-8], "cut short"),
        (npy(np.zeros(0)), "shape (0,)"),
        (npy(np.array([1, np.nan])), "index 1"),
        (npy(np.array([1j])), "No column of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arrays_that_are_refused(segment, content, word):
    segment(content).assert_refused(word)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.bedGraph", BEDGRAPH),
        ("a.txt", BEDGRAPH),
        ("a.bg", BEDGRAPH.replace("\t", " ")),
        ("a.bg", BEDGRAPH.replace("\t1\n", " 1\n")),
        ("a.bdg.gz", gzip.compress(BEDGRAPH.replace("\n", "\r\n").encode())),
        ("a.bedgraph", "#chrom\tstart\tend\tscore\n" + BEDGRAPH),
        ("a.bedgraph", "chrom\tstart\tend\tscore\n" + BEDGRAPH),
        ("a", 'browser hide all\n# note\ntrack type=bedGraph name="a b" color=0,0,9\n' + BEDGRAPH),
    ],
    ids=range(8),
)
def test_bedgraph_is_grouped_and_weighted(segment, name, content):
    outcome = segment(content, "-k 2 --output-format bedgraph", name=name)
    assert outcome.output == BEDGRAPH_SEGMENTS, outcome.messages


def test_tracks_stay_apart(segment):
    first, second = (f'track type=bedGraph name="{name}"\n'.encode() for name in ("a b", "c"))
    content = first + BEDGRAPH.encode() + second + BEDGRAPH.encode()
    outcome = segment(content, "-k 2 --output-format bedgraph")
    assert outcome.output == first + BEDGRAPH_SEGMENTS + second + BEDGRAPH_SEGMENTS
    segment(content + b"chr2\t6\t7\tx\n").assert_refused("line 11", "track='c'")


def test_any_table_with_starts_and_ends_is_like_bedgraph(segment):
    content = "Chr\ta\tb\ty\n" + BEDGRAPH
    outcome = segment(content, "--start a --end b -k 2 --output-format bedgraph")
    assert outcome.output == BEDGRAPH_SEGMENTS


def test_overlapping_intervals_get_a_warning(segment):
    outcome = segment(BEDGRAPH + "chr1\t5\t15\t1\n")
    assert "line 1 and line 5 overlap" in outcome.messages


def test_what_bedgraph_cannot_hold(segment):
    segment(table(), "-o out.bg").assert_refused("--start")
    options = "--by g --start a --end b --output-format bedgraph"
    segment("g,a,b,y\nx y,0,1,5\n", options).assert_refused("'x y'")
    segment("g,a,b,y\nx,0,1.5,5\n", options).assert_refused("whole")
    segment("chr1\t0\t1\t5\t6\n", name="a.bg").assert_refused("4 columns")


@pytest.mark.parametrize(
    ("name", "restore"),
    [
        ("out.CSV", bytes),
        ("out.csv.gz", gzip.decompress),
        ("out.tsv", lambda content: content.replace(b"\t", b",")),
    ],
)
def test_the_name_chooses_the_output_format(segment, tmp_path, name, restore):
    assert segment(table(), OPTIONS, "-o", name).output == b""
    assert restore((tmp_path / name).read_bytes()) == SEGMENTS
