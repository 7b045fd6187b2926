"""bedGraph, BED and SEG hold only what their readers allow, and their names stay text."""

import csv
import io

import pytest

KINDS = ["bedgraph", "bed", "seg"]
INTERVALS = "--start a --end b --value y"


def table(*rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def cells(outcome):
    assert outcome.status == 0, outcome.messages
    lines = outcome.output.decode().splitlines()
    return [line.split("\t") for line in lines if not line.startswith("ID\t")]


@pytest.mark.parametrize("search", ["segment", "detect"])
def test_sliding_windows_end_where_the_next_segment_starts(command, search):
    rows = [
        (sample, chrom, 10 * at, 10 * at + 30, level + 9 * (at > 1))
        for sample, level in (("s", 1), ("t", 2))
        for chrom in ("chr1", "chr2")
        for at in range(4)
    ]
    content = table(("sample", "chrom", "a", "b", "y"), *rows).encode()
    options = f"{search} - {INTERVALS} --by sample -k 2 --output-format".split()
    outcome = command(*options, "bedgraph", stdin=content)
    spans = [row[1:3] for row in cells(outcome) if len(row) > 1]
    assert spans == [["0", "20"], ["20", "60"]] * 4
    assert "each ends where the next one starts" in outcome.messages
    # BED allows overlaps.
    spans = [row[1:3] for row in cells(command(*options, "bed", stdin=content))]
    assert spans == [["0", "40"], ["20", "60"]] * 4


def test_a_repeated_position_goes_to_its_last_segment(segment):
    content = "chrom,pos,y\n1,1,1\n1,5,1\n1,5,20\n1,5,9\n1,8,9\n"
    outcome = segment(content, "--position pos -k 3 -q --output-format bedgraph")
    assert outcome.output == b"1\t0\t4\t1.0\n1\t4\t8\t9.0\n"
    assert "leaves out 1 of the 3 segments" in outcome.messages


def test_a_segment_of_no_width_is_left_out_and_cuts_nothing(segment):
    content = "chrom,a,b,y,w\n1,0,10,1,1\n1,5,5,9,1\n"
    outcome = segment(content, f"{INTERVALS} --weight w -k 2 --output-format bedgraph")
    assert outcome.output == b"1\t0\t10\t1.0\n"


def test_segments_that_only_touch_get_no_message(segment):
    assert segment("chr1\t0\t5\t1\nchr1\t5\t9\t2\n", "-k 2 --output-format bedgraph").messages == ""


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["HG002#1#chr1", "HG002#2#JAHKSD010000001.1"])
@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("{0}\t0\t5\t1\n{0}\t5\t9\t1\n", ""),
        ("{0} 0 5 1\n{0}\t5\t9\t1\n", ""),
        ("fixedStep chrom={0} start=1 span=9\n1\n", ""),
        ("path,a,b,y\n{0},0,5,1\n{0},5,9,1\n", INTERVALS),
    ],
)
def test_a_haplotype_names_a_chromosome(segment, kind, name, content, options):
    (row,) = cells(segment(content.format(name), options, "-k", 1, "--output-format", kind))
    assert row[kind == "seg"] == name


@pytest.mark.parametrize("name", ["#1", "a b", "a\nb", '"=1+1"', "track", ""])
def test_what_cannot_name_a_chromosome(segment, name):
    content = table(("y", "chrom", "a", "b"), (1, name, 0, 5))
    segment(content, INTERVALS, "--output-format", "bed").assert_refused("cannot name a chromosome")


@pytest.mark.parametrize(
    "settings",
    [
        'description="file name=x" name=A',
        "description='file name=x' name='A'",
        r'description="a \" name=x" name="A"',
        "file.name=x file-name=y name=A",
        'description="it\'s" name=A url="name=x"',
    ],
)
def test_the_name_of_a_track(segment, settings):
    content = f"track {settings}\nchr1\t0\t5\t1\ntrack name=B\nchr1\t0\t5\t2\n"
    assert segment(content).column("track") == ["A", "B"]


def test_a_description_does_not_give_the_type(segment):
    content = 'track description="was type=bedGraph"\nfixedStep chrom=1 start=1\n4\n'
    assert segment(content).column("mean") == ["4.0"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "＝1"])
def test_a_formula_stays_text(segment, kind, name):
    content = table(("sample", "chrom", "a", "b", "y"), (name, name, 0, 5, -1.5))
    options = f"{INTERVALS} --by sample --output-format {kind}"
    guarded, verbatim = (
        cells(segment(content, options, *more))[-1] for more in ([], ["--verbatim"])
    )
    assert verbatim.count(name) == (1 if kind == "bedgraph" else 2)
    assert guarded == [f"'{cell}" if cell == name else cell for cell in verbatim]
    assert guarded[-1] == "-1.5"


def test_a_sample_that_is_named_by_its_file_stays_text(segment):
    assert cells(segment("chr1\t0\t5\t1\n", "--output-format seg", name="./-A1.bg"))[0][0] == "'-A1"


@pytest.mark.parametrize(
    ("kind", "written"),
    [
        ("seg", "_a b_c_d_e_f\\"),
        ("bed", "#a_b_c_d_e_f\\"),
        ("bedgraph", 'track type=bedGraph name="#a b_c_d_e_f_"'),
    ],
)
def test_a_sample_cannot_break_its_row(segment, kind, written):
    content = table(("y", "sample", "chrom", "a", "b"), (1, '#a b\tc"d\ne\u2028f\\', "1", 0, 5))
    assert written in cells(segment(content, INTERVALS, "--by=sample", "--output-format", kind))[0]


@pytest.mark.parametrize(("kind", "names"), [("bed", ["a b", "a_b"]), ("seg", ["=a", "'=a"])])
def test_samples_never_merge(segment, kind, names):
    content = table(("sample", "chrom", "a", "b", "y"), *((name, 1, 0, 5, 1) for name in names))
    segment(content, INTERVALS, "--by=sample", "--output-format", kind).assert_refused("same name")


def test_a_sample_is_not_taken_for_the_chromosome(segment):
    content = "sample,part,a,b,y\nchr1_loss,1,0,5,1\nchr2_gain,1,0,5,2\n"
    outcome = segment(content, f"{INTERVALS} --by sample --by part --output-format seg")
    assert [row[:2] for row in cells(outcome)] == [["chr1_loss", "1"], ["chr2_gain", "1"]]
    outcome = segment("sample,a,b,y\ns,0,5,1\n", f"{INTERVALS} --by sample --output-format seg")
    outcome.assert_refused("which --by column has the chromosomes")
