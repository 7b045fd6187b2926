"""wig, bigWig, bedGraph and closed intervals in; SEG, BED and bedGraph out."""

import gzip
import sys

import numpy as np
import pytest

BEDGRAPH = "chr1\t0\t10\t1\nchr1\t10\t40\t2\nchr1\t40\t50\t9\nchr2\t5\t6\t4\n"
SEGMENTED = b"chr1\t0\t40\t1.75\nchr1\t40\t50\t9.0\nchr2\t5\t6\t4.0\n"
CLOSED = "CONTIG\tSTART\tEND\ty\nchr1\t1\t10\t1\nchr1\t11\t40\t2\nchr1\t41\t50\t9\nchr2\t6\t6\t4\n"
INTERVALS = "--start START --end END --value y"
AS_BEDGRAPH = "-k 2 --output-format bedgraph"
WIGS = {
    "fixed steps": "fixedStep chrom=chr1 start=1 step=10 span=10\n1\n2\n2\n2\n9\n"
    "fixedStep chrom=chr2 start=6 step=1\n4\n",
    "variable steps and spans": "track type=wiggle_0 name=x\n# made today\n"
    "variableStep chrom=chr1 span=10\n1 1\n41\t9\nvariableStep chrom=chr2\n6 4\n\n"
    "variableStep span=30 chrom=chr1\n11 2\n",
    "lines of bedGraph among blocks": "fixedStep chrom=chr1 start=1 span=10\n1\n"
    "chr1 10 40 2\nchr1 40 50 9\r\nvariableStep chrom=chr2\r\n6e+00 4\r\n",
    "only lines of bedGraph": "#bedGraph section chr1:0-50\n" + BEDGRAPH,
}


@pytest.fixture
def bigwig(tmp_path):
    pybigtools = pytest.importorskip("pybigtools")

    def write(rows):
        path = tmp_path / "written.bw"
        pybigtools.open(str(path), "w").write({"chr1": 10**7, "chr2": 100}, iter(rows))
        return path.read_bytes()

    return write


@pytest.mark.parametrize("name", WIGS)
def test_wig(segment, name):
    assert segment(WIGS[name], AS_BEDGRAPH, name="data.wig").output == SEGMENTED


def test_wig_is_known_by_its_content_and_keeps_its_coordinates(command):
    outcome = command("detect", "-", "-k", 2, stdin=gzip.compress(WIGS["fixed steps"].encode()))
    assert outcome.column("start_position", int) == [1, 41, 6]
    assert outcome.column("end_position", int) == [40, 50, 6]


@pytest.mark.parametrize("content", [BEDGRAPH, WIGS["fixed steps"]], ids=["bedGraph", "wig"])
@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_tracks_are_known_however_their_text_is_saved(segment, content, encoding, end):
    saved = content.replace("\n", end).encode(encoding)
    assert segment(saved, AS_BEDGRAPH, name="data.txt").output == SEGMENTED


def test_each_track_of_a_wig_is_a_group(segment):
    block = "fixedStep chrom=1 start=1 step=1\n{}\n"
    outcome = segment(f'track name="a b"\n{block.format(1)}track name=c\n{block.format(2)}')
    assert (outcome.column("track"), outcome.column("mean", float)) == (["a b", "c"], [1, 2])


def test_a_skipped_line_of_wig_still_takes_its_step(segment):
    content = "fixedStep chrom=1 start=1 step=5\n1\nbroken\n3\n"
    segment(content).assert_refused("line 3", "'broken'")
    assert segment(content, "--skip-line 3 -k 2").column("start_position", int) == [1, 11]


@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("fixedStep chrom=1 step=5\n1\n", 1),
        ("fixedStep start=1\n1\n", 1),
        ("fixedStep chrom=1 start=1 step=0\n1\n", 1),
        ("fixedStep chrom=1 start=1 span=x\n1\n", 1),
        ("fixedStep chrom=1 start=99999999999999999999\n1\n", 1),
        ("fixedStep chrom=1 start=1\n1\n7 2\n", 3),
        ("variableStep chrom=1\n1 1\n2\n", 3),
        ("variableStep chrom=1\n1.5 1\n", 2),
        ("7\nvariableStep chrom=1\n1 1\n", 1),
    ],
)
def test_a_damaged_wig_is_refused_by_line(segment, content, line):
    segment(content).assert_refused(f"Line {line} is")


def test_bigwig(segment, command, bigwig):
    rows = (line.split() for line in BEDGRAPH.splitlines())
    content = bigwig((name, int(start), int(end), float(y)) for name, start, end, y in rows)
    assert segment(content, AS_BEDGRAPH, name="no suffix").output == SEGMENTED
    piped = command("detect", "-", *AS_BEDGRAPH.split(), stdin=gzip.compress(content))
    assert piped.output == SEGMENTED


def test_bigwig_keeps_the_limit_and_reports_damage(segment, bigwig):
    levels = np.random.default_rng(0).random(5000)
    content = bigwig(("chr1", at, at + 1, level) for at, level in enumerate(levels))
    segment(content, "--max-size 100KiB").assert_refused("102,400 bytes", "--max-size")
    scrambled = content[:2000] + bytes(500) + content[2500:]
    for damaged in (content[:10], content[:300], content[:5000], scrambled):
        segment(damaged).assert_refused("damaged or cut short")


def test_bigwig_names_the_package_that_it_needs(segment, monkeypatch):
    monkeypatch.setitem(sys.modules, "pybigtools", None)
    segment(b"\x26\xfc\x8f\x88" + bytes(99)).assert_refused("pybigtools", "[bigwig]")


@pytest.mark.parametrize("prefix", ["", "NC_0000", "Pf3D7_0"])
def test_bedgraph_is_known_by_its_form(segment, prefix):
    outcome = segment(BEDGRAPH.replace("chr", prefix), AS_BEDGRAPH, name="regions.bed")
    assert outcome.output == SEGMENTED.replace(b"chr", prefix.encode())


def test_years_months_and_days_are_no_bedgraph(segment):
    content = "".join(f"2024\t1\t{day}\t0.5\n" for day in range(1, 20))
    segment(content).assert_refused("Several columns hold numbers")


def test_closed_intervals(segment):
    segment(CLOSED, INTERVALS).assert_refused("line 5", "--one-based")
    outcome = segment(CLOSED, INTERVALS, "--one-based", "-k", 2)
    assert outcome.column("start_position", int) == [1, 41, 6]
    assert segment(CLOSED, f"{INTERVALS} --one-based {AS_BEDGRAPH}").output == SEGMENTED


def test_a_sam_header_tells_of_closed_intervals(segment):
    content = "@HD\tVN:1.6\n@SQ\tSN:1\tLN:900\nCONTIG\tSTART\tEND\ty\n1\t1\t9\t1\n1\t51\t70\t2\n"
    assert "--one-based" in segment(content, INTERVALS, "-q").messages
    assert segment(content, INTERVALS, "-q", "--one-based").messages == ""


@pytest.mark.parametrize(
    ("content", "options"),
    [(BEDGRAPH, ""), (WIGS["fixed steps"], ""), (CLOSED, f"{INTERVALS} --one-based")],
)
def test_seg_counts_from_one_and_bed_from_zero(segment, tmp_path, content, options):
    for name in ("out.seg", "out.bed"):
        assert segment(content, options, "-k", 2, "-o", name, name="tumour 1.txt").status == 0
    header, *rows = (line.split("\t") for line in (tmp_path / "out.seg").read_text().splitlines())
    assert header == ["ID", "chrom", "loc.start", "loc.end", "num.mark", "seg.mean"]
    assert [[*row[:4], row[5]] for row in rows] == [
        ["tumour_1", "chr1", "1", "40", "1.75"],
        ["tumour_1", "chr1", "41", "50", "9.0"],
        ["tumour_1", "chr2", "6", "6", "4.0"],
    ]
    assert (tmp_path / "out.bed").read_text() == (
        "chr1\t0\t40\ttumour_1\t1.75\nchr1\t40\t50\ttumour_1\t9.0\nchr2\t5\t6\ttumour_1\t4.0\n"
    )


def test_each_sample_of_a_wide_table_stands_together_in_seg(segment):
    content = "chrom,pos,a,b\n1,100,1,5\n1,200,3,5\n2,100,7,8\n"
    outcome = segment(content, "--position pos --separately -k 1 --output-format seg")
    assert outcome.output.decode().splitlines()[1:] == [
        "a\t1\t100\t200\t2\t2.0",
        "a\t2\t100\t100\t1\t7.0",
        "b\t1\t100\t200\t2\t5.0",
        "b\t2\t100\t100\t1\t8.0",
    ]


@pytest.mark.parametrize("kind", ["seg", "bed"])
def test_segments_on_no_genome_are_refused(segment, kind):
    segment("y\n1\n2\n", "--output-format", kind).assert_refused("--start", "chromosome")
    channels = "--value a --value b --position pos --output-format"
    segment("chrom,pos,a,b\n1,1,1,1\n", channels, kind).assert_refused("--separately")


@pytest.mark.parametrize(
    ("content", "options", "means"),
    [
        ("variableStep chrom=chr1\n10 1\n20 3\n", "--value 2", [2]),
        ("variableStep chrom=chr1\n10 1\n20 3\n", "--value 2 --position 1", [2]),
        ("fixedStep chrom=chr1 start=1 step=5\n1\n3\n", "--value 1", [2]),
        ("variableStep chrom=a\n10 1\nvariableStep chrom=b\n20 3\n", "--value 2", [1, 3]),
        ("fixedStep chrom=a start=5\n1\nfixedStep chrom=b start=5\n3\n", "--value 1", [1, 3]),
    ],
)
def test_the_columns_of_a_wig_are_numbered_as_on_its_lines(segment, content, options, means):
    assert segment(content, options, "-k", 1, name="a.wig").column("mean", float) == means


def test_other_labels_in_place_of_chromosomes_are_told(segment):
    outcome = segment("who,t,y\nAda,1,1\nAda,2,1\n", "--by who --position t --output-format seg")
    assert "'who' are written as chromosomes" in outcome.messages


def test_a_remark_may_end_a_line_of_wig(segment):
    outcome = segment("variableStep chrom=chr1 # left\n10 1 # low\n20 3\n", "-k 1")
    assert outcome.column("mean", float) == [2]


def test_a_declaration_is_no_header_of_a_plain_table(segment):
    outcome = segment("variableStep chrom=chr1 span=10\n11 1\n21 3\n", "--value 2 -k 1 -q")
    assert (outcome.column("mean", float), outcome.messages) == ([2], "")


def test_months_and_days_of_the_year_are_no_intervals(segment):
    content = "".join(f"1990 {month} {30 * month - 15} 0.5\n" for month in range(1, 13))
    segment(content).assert_refused("Several columns hold numbers")
