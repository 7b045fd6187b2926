"""A wig is parsed in parts: their seams, its limits, and its memory."""

import io
import subprocess
import sys

import polars as pl
import pytest

MIXED = """track name=a description="#1 of 2"
fixedStep chrom=HG002#1#chr1 start=11 step=10 span=5 # a remark
1

# This and the empty line take no step.
  2
3\t
variableStep\tspan=2   chrom="chr2"
7 \t 4
9\xa05 # low
chr3 0 4 6
1e+02 7
track name=b
fixedStep chrom=chr2 start=3000000000
8
9"""
ROWS = [
    ("a", "HG002#1#chr1", 11, 15, 1),
    ("a", "HG002#1#chr1", 21, 25, 2),
    ("a", "HG002#1#chr1", 31, 35, 3),
    ("a", "chr2", 7, 8, 4),
    ("a", "chr2", 9, 10, 5),
    ("a", "chr2", 100, 101, 7),
    ("a", "chr3", 1, 4, 6),
    ("b", "chr2", 3_000_000_000, 3_000_000_000, 8),
    ("b", "chr2", 3_000_000_001, 3_000_000_001, 9),
]


@pytest.fixture(params=[1, 12, 70, 10**6])
def in_parts(request, monkeypatch):
    monkeypatch.setattr("binseg_gpu._files.formats.wig._PART_BYTES", request.param)


def rows_of(outcome):
    assert outcome.status == 0, outcome.messages
    return pl.read_csv(outcome.output).drop("start", "end").rows()


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_seams_change_nothing(segment, in_parts, line_end):
    assert rows_of(segment(MIXED.replace("\n", line_end), "-k 9")) == ROWS


def test_lines_keep_their_numbers(segment, in_parts):
    segment(MIXED + "\nx\n").assert_refused("line 17", "'x'")
    segment(MIXED + "\n1 2\n").assert_refused("Line 17 is '1 2'")
    kept = rows_of(segment(MIXED, "-k 9 --skip-line 6 --last-line 15"))
    assert kept == [ROWS[0], *ROWS[2:-1]]


@pytest.mark.parametrize(
    ("values", "options", "means"),
    [
        ("1 2 3 4,5", "", [1, 2, 3, 4.5]),
        ("1.000 2.000", "--decimal ,", [1000, 2000]),
        ("1 2 NA nan 3", "--nan omit", [1, 2, 3]),
        ("1 2 M -9 3", "--nan omit --missing M --missing=-9", [1, 2, 3]),
    ],
)
def test_values_are_spelt_as_in_any_table(segment, in_parts, values, options, means):
    content = "\n".join(["fixedStep chrom=1 start=1", *values.split()])
    assert segment(content, options, "-k", 9).column("mean", float) == means


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (f"fixedStep chrom=1 start=1 step={2**31 + 1}\n1\n", 1, "step is 2,147,483,648"),
        (f"fixedStep chrom=1 start={2**50 + 1}\n1\n", 1, f"start is {2**50:,}"),
        ("fixedStep chrom=1 start=1e999\n1\n", 1, f"start is {2**50:,}"),
        (f"variableStep chrom=1 span={10**30}\n1 1\n", 1, f"span is {2**50:,}"),
        (f"fixedStep chrom=1 start={2**50}\n1\n2\n", 3, f"position is {2**50:,}"),
        (f"variableStep chrom=1\n{2**64} 1\n", 2, f"position is {2**50:,}"),
        (f"variableStep chrom=1\nchr1 0 {2**64} 1\n", 2, f"position is {2**50:,}"),
    ],
)
def test_a_limit_is_named(segment, content, line, words):
    segment(content).assert_refused(f"Line {line} is", f"the limit for a {words}.")


@pytest.mark.parametrize("start", [0, 1, 2**31 - 2, 2**31 - 1, 2**50 - 2**31])
def test_positions_up_to_the_limits_are_exact(segment, start):
    outcome = segment(f"fixedStep chrom=1 start={start} step={2**31}\n1\n2\n", "-k 2")
    assert outcome.column("start_position", int) == [start, start + 2**31]


@pytest.mark.parametrize("declaration", ["chrom=", "chrom=1 span=", "chrom=1 span 5", ""])
def test_a_setting_needs_its_value(segment, declaration):
    outcome = segment(f"variableStep {declaration}\n1 1\n", name="a.wig")
    outcome.assert_refused("Line 1 is", "a declaration needs")


@pytest.mark.parametrize("content", ["", "# nothing\n", "variableStep chrom=1\n"])
def test_a_wig_without_values(segment, content):
    segment(content, name="a.wig").assert_refused("no rows of data")


def test_parquet_has_the_same_types_as_from_bedgraph(segment):
    contents = "variableStep chrom=chr1\n1 1\n", "chr1\t0\t1\t1\n"
    outputs = [segment(content, "--output-format parquet").output for content in contents]
    from_wig, from_bedgraph = (pl.read_parquet_schema(io.BytesIO(each)) for each in outputs)
    assert from_wig == from_bedgraph


# The cap is on memory beyond what the imports took.
CAPPED = """
import glob, re, resource, sys
import binseg_gpu._cli.app
limit, field, megabytes = sys.argv[1:]
used = int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(getattr(resource, limit), (used + int(megabytes) * 10**6,) * 2)
sys.exit(binseg_gpu._cli.main(["segment", *sorted(glob.glob("*.wig")), "-k1", "--backend=numpy"]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
@pytest.mark.parametrize("limit", [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
@pytest.mark.parametrize("files", [1, 4])
def test_a_cap_on_memory_never_aborts(tmp_path, monkeypatch, limit, files):
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    blocks = (f"fixedStep chrom={name} start=1\n" + "1.5\n2.5\n" * 10**4 for name in range(100))
    content = "".join(blocks)
    for number in range(files):
        (tmp_path / f"{number}.wig").write_text(content)
    statuses = []
    for megabytes in (50, 200, 300, 350, 800) if files == 1 else (50, 500, 700, 900, 2500):
        command = [sys.executable, "-c", CAPPED, *limit, str(megabytes)]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        statuses.append(run.returncode)
        if run.returncode:
            (message,) = run.stderr.splitlines()
            assert message.startswith("binseg-gpu: error:")
            assert "memory" in message
    assert (statuses[0], statuses[-1], set(statuses)) == (1, 0, {0, 1})
