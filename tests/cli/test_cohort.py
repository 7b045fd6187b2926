"""Several files in one command, CNVkit's tables, and bins of no coverage."""

import gzip
import io
import os
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from binseg_gpu._cli.samples import name_samples
from binseg_gpu._files.text import delimited

USUAL_ORDER = ("chromosome", "start", "end", "gene", "depth", "log2", "weight")


def bins(level=0.0, n=6):
    """Two chromosomes. The second half of the first is higher by 4, and its first bin is wide."""
    starts = [0, *range(100, 90 + 10 * n, 10)]
    log2 = [level + 4.0 * (row >= n // 2) for row in range(n)] + [level - 1.0] * n
    return pl.DataFrame(
        {
            "chromosome": ["chr1"] * n + ["chr2"] * n,
            "start": starts * 2,
            "end": [*starts[1:], starts[-1] + 10] * 2,
            "gene": "A,B",
            "depth": 30.0,
            "log2": log2,
            "weight": 0.5,
        }
    )


def cnr(level=0.0, n=6):
    return bins(level, n).write_csv(separator="\t")


def with_cell(text, line, column, cell):
    rows = [row.split("\t") for row in text.splitlines()]
    rows[line - 1][USUAL_ORDER.index(column)] = cell
    return "".join("\t".join(row) + "\n" for row in rows)


def parquet(**columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


@pytest.fixture(params=["segment", "detect"])
def run(request, command):
    """Save the files, and run either command on all of them."""

    def run(files, options="-k 1", stdin=b""):
        for name, content in files.items():
            if content is not None:
                Path(name).parent.mkdir(parents=True, exist_ok=True)
                Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return command(request.param, *files, *options.split(), "--backend=numpy", stdin=stdin)

    return run


def samples(outcome):
    return list(dict.fromkeys(outcome.column("sample")))


def test_each_file_gives_what_it_gives_alone(run):
    files = {"b.cnr": cnr(1), "a.cnr.gz": gzip.compress(cnr(2, n=8).encode())}
    together = run(files, "-k 2")
    alone = [{"sample": name[0], **row} for name in files for row in run({name: None}, "-k 2").rows]
    assert together.rows == alone
    assert list(together.rows[0])[:2] == ["sample", "chromosome"]
    assert together.messages == ""


def test_the_genomic_formats_keep_the_samples_apart(run):
    files = {"a.cnr": cnr(0), "b.cnr": cnr(1)}
    assert run(files, "-k 1 --output-format seg").output.splitlines()[1:] == [
        b"a\tchr1\t1\t150\t6\t2.0",
        b"a\tchr2\t1\t150\t6\t-1.0",
        b"b\tchr1\t1\t150\t6\t3.0",
        b"b\tchr2\t1\t150\t6\t0.0",
    ]
    tracks = run(files, "-k 1 --output-format bedgraph").output.splitlines()
    assert tracks[::3] == [b'track type=bedGraph name="a"', b'track type=bedGraph name="b"']
    table = pl.read_parquet(run(files, "-k 1 --output-format parquet").output)
    assert table["sample"].to_list() == ["a", "a", "b", "b"]


def test_changes_leave_out_a_bad_file(command):
    Path("a.cnr").write_text(cnr())
    Path("b.cnr").write_text(with_cell(cnr(), 9, "log2", ""))
    options = "-k 2 --changes --direction up --errors skip --backend numpy"
    rows = command("detect", "b.cnr", "a.cnr", *options.split()).rows
    assert [(row["sample"], row["position"]) for row in rows] == [("a", "120")]


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["T1.v2.cnr", "T1.v3.cnr", "007", "x/NA.cnr"], ["T1.v2", "T1.v3", "007", "NA"]),
        (["run/a/s.cnr", "run/b/s.cnr", "run/a/t.cnr"], ["a/s", "b/s", "t"]),
        (["s.cnr", "old/s.cnr"], ["s", "old/s"]),
        (["x/s.cnr", "x/s.tsv"], ["s.cnr", "s.tsv"]),
        (["s.cnr", "s.tsv", "s.cnr.txt"], ["s.cnr", "s.tsv", "s.cnr.txt"]),
        (["a.cnr", "x/b.cnr", "x/../a.cnr"], ["a", "b"]),
        (["stdin.cnr", "-"], ["stdin.cnr", "stdin"]),
        (["stdin", "-"], ["./stdin", "stdin"]),
        (["=1+1.cnr", "b.cnr"], ["'=1+1", "b"]),
    ],
)
def test_the_names_of_the_samples(run, paths, names):
    outcome = run({path: None if path == "-" else cnr() for path in paths}, stdin=cnr().encode())
    assert outcome.column("sample") == [name for name in names for _ in range(2)]


@pytest.mark.skipif(sys.platform != "linux", reason="Others refuse such a name.")
def test_a_name_that_is_not_utf8(run):
    assert samples(run({os.fsdecode(b"\xe9.cnr"): cnr(), "b.cnr": cnr()})) == ["\\xe9", "b"]


def test_no_input_is_written_over(run):
    run({"a.tsv": cnr(), "b.tsv": cnr()}, "-o b.tsv").assert_refused("also the input")
    assert Path("b.tsv").read_text() == cnr()


def test_a_column_that_is_called_sample(run):
    files = {"a.csv": "sample,v\nx,1\ny,2\n", "b.csv": "sample,v\nx,3\n"}
    assert run(files).column("sample") == ["a", "b"]
    grouped = run(files, "-k 1 --by sample")
    assert grouped.column("sample") == ["a", "a", "b"]
    assert grouped.column("sample_in_file") == ["x", "y", "x"]
    named = run({"a.csv": "sample,v\na,1\n", "b.csv": "sample,v\nb,3\n"}, "-k 1 --by sample")
    assert list(named.rows[0])[:2] == ["sample", "start"]
    counted = dict.fromkeys(files, "sample,v\n7,1\n8,2\n")
    assert run(counted, "-k 1 --position sample").column("end_position") == ["8", "8"]
    run({"a.cnr": cnr(), "b.cnr": cnr()}, "--by sample").assert_refused("a sample already")


def test_formats_are_joined_by_role(run):
    files = {
        "a.wig": "fixedStep chrom=chr1 start=1 step=10 span=10\n1\n3\n",
        "b.bedgraph": "chr1\t0\t30\t1\nchr1\t30\t40\t5\n",
        "c.cnr": cnr(),
    }
    assert run(files, "-k 1 --output-format seg").output.splitlines()[1:4] == [
        b"a\tchr1\t1\t20\t2\t2.0",
        b"b\tchr1\t1\t40\t2\t2.0",
        b"c\tchr1\t1\t150\t6\t2.0",
    ]
    files["b.bedgraph"] += "chr1\t40\t50\tNA\n"
    run(files).assert_refused("Column 'value' at line 3 of b.bedgraph")


def test_a_file_of_one_chromosome_is_labelled_too(run):
    files = {"a.csv": "chrom,pos,v\n1,1,1\n2,1,2\n", "b.pq": parquet(chrom=[3], pos=[5], v=[1])}
    assert run(files, "-k 1 --position pos --value v").column("chrom") == ["1", "2", "3"]


def test_series_are_joined_by_name(run):
    files = {"a.csv": "x,y\n1,2\n", "b.csv": "y,x\n4,3\n"}
    assert run(files, "-k 1 --separately").column("mean", float) == [1, 2, 3, 4]
    run(files | {"c.csv": "x,z\n1,2\n"}, "--separately").assert_refused("c.csv", "'z'")


@pytest.mark.parametrize(
    ("first", "second", "starts"),
    [
        (1, 2.5, ["1.0", "2.5"]),
        (
            date(2024, 1, 1),
            datetime(2024, 1, 2, 3),
            ["2024-01-01T00:00:00", "2024-01-02T03:00:00"],
        ),
        (
            pl.Series([datetime(2024, 1, 1, tzinfo=UTC)]).dt.convert_time_zone("Asia/Tokyo"),
            pl.Series([datetime(2024, 1, 2, tzinfo=UTC)]).dt.cast_time_unit("ms"),
            ["2024-01-01T00:00:00+00:00", "2024-01-02T00:00:00+00:00"],
        ),
    ],
)
def test_positions_get_a_common_type(run, first, second, starts):
    files = {"a.pq": parquet(t=first, v=[1]), "b.pq": parquet(t=second, v=[0.5])}
    assert run(files, "-k 1 --position t").column("start_position") == starts


def test_the_odd_file_is_the_bad_one_even_if_first(run):
    files = {"a.csv": "t,v\n1,1\n", "b.csv": "t,v\n2024-01-01,1\n", "c.csv": "t,v\n2024-01-02,1\n"}
    run(files, "--position t").assert_refused("a.csv: It has numbers", "b.csv has dates")
    assert samples(run(files, "-k 1 --position t --errors skip")) == ["b", "c"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        ("", "empty"),
        (gzip.compress(cnr().encode())[:-9], "cut short"),
        ("x\n1\n2\n", "no positions"),
        (with_cell(cnr(), 9, "log2", "oops"), "line 9"),
        (with_cell(cnr(), 9, "log2", "NA"), "line 9"),
        (with_cell(cnr(), 9, "end", "5"), "line 9"),
        (with_cell(cnr(), 9, "weight", "-1"), "line 9"),
        (parquet(chromosome=["1"], start=[0], end=[1], log2=[date.min], weight=[1]), "Date"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_named_or_skipped(run, content, cause):
    files = {"a.cnr": cnr(), "bad.cnr": content, "c.cnr": cnr(1)}
    run(files).assert_refused("bad.cnr", cause)
    skipped = run(files, "-k 1 --errors skip")
    assert skipped.output == run({"a.cnr": None, "c.cnr": None}).output
    first, second = skipped.messages.splitlines()
    assert all(word in first for word in ("skipped:", "bad.cnr", cause))
    assert "1 of 3 files" in second


def test_an_empty_group_is_no_fault_of_its_file(run):
    text = with_cell(bins().head(7).write_csv(separator="\t"), 8, "log2", "NA")
    outcome = run({"a.cnr": cnr(), "b.cnr": text}, "-k 1 --nan omit --errors skip")
    assert outcome.column("sample") == ["a", "a", "b"]
    assert "sample='b', chromosome='chr2'" in outcome.messages


@pytest.mark.parametrize("content", ["", with_cell(cnr(), 2, "log2", "")], ids=range(2))
def test_every_file_is_bad(run, content):
    run({"a.cnr": content, "b.cnr": content}, "--errors skip").assert_refused("nothing to write")


def test_a_message_about_many_files_is_said_once(run):
    def messages(contents, options="-k 1"):
        files = {f"{name}.csv": content for name, content in zip("abcde", contents, strict=True)}
        return [line[12:] for line in run(files, options).messages.splitlines()]

    bare, clean = "1\n2\n", "v\n1\n2\n"
    note = "No header is found, so line 1 is data; see --header."
    assert messages([bare] * 5) == [f"note: {note}"]
    assert messages([bare] * 5, "-k 1 -q") == []
    assert messages([clean] * 4 + [bare]) == [f"note: e.csv: {note}"]
    assert messages([clean] * 2 + [bare] * 3) == [f"note: c.csv and 2 more: {note}"]
    assert messages(["\n" * n + bare for n in range(5)]) == [
        f"note: a.csv, and likewise 4 more: {note}"
    ]


@pytest.mark.parametrize(
    "write",
    [
        lambda table: table.select(reversed(table.columns)).write_csv(separator="\t"),
        lambda table: table.write_csv(separator=";", decimal_comma=True, line_terminator="\r\n"),
        lambda table: parquet(**table.to_dict()),
    ],
)
def test_a_cnr_needs_no_options_and_counts_bins_by_weight(run, write):
    table = bins().head(6).with_columns(weight=pl.Series([0.25] * 3 + [0.75] * 3))
    outcome = run({"a.cnr": write(table)})
    assert outcome.column("mean", float) == [3.0]
    assert outcome.column("end_position") == ["150"]
    assert outcome.messages == ""


@pytest.mark.parametrize(
    ("options", "means"),
    [
        ("--value log2 --start start --end end", [0.8, -1]),
        ("--value log2", [0.5]),
        ("--start start --end end --separately", [30, 0.8, 0.5, 30, -1, 0.5]),
        ("--by 1 --position start", [2, -1]),
    ],
)
def test_the_flags_overrule_the_roles_of_a_cnr(run, options, means):
    assert run({"a.cnr": cnr()}, f"-k 1 {options}").column("mean", float) == pytest.approx(means)


@pytest.mark.parametrize(("n_bins", "is_suspect"), [(6, True), (100, False)])
def test_a_rare_overlap_of_targets_gets_no_warning(run, n_bins, is_suspect):
    files = {"a.cnr": with_cell(cnr(n=n_bins), 3, "end", "115")}
    assert ("overlap" in run(files).messages) == is_suspect
    assert "overlap" in run(files, "-k 1 --value log2 --start start --end end").messages


def test_bins_of_no_coverage(run):
    text = with_cell(with_cell(cnr(), 3, "log2", "-19.2"), 7, "log2", "-26.8")
    files = {"a.cnr": cnr(), "b.cnr": text}
    assert "line 3 of b.cnr and in 1 more" in run(files).messages
    dropped = run(files, "-k 1 --drop-below -15")
    assert (dropped.column("end"), dropped.messages) == (["6", "6", "4", "6"], "")
    assert dropped.column("mean", float) == [2, -1, 2, -1]
    assert run({"a.cnr": None}, "-k 1 --drop-below 0").column("chromosome") == ["chr1"]
    run({"a.cnr": None}, "--drop-below 5").assert_refused("Every row is below")
    for cell, words in (("x", "'x'"), ("", "missing")):
        bad = {"c.cnr": with_cell(text, 9, "log2", cell)}
        run(bad, "--drop-below -15").assert_refused("line 9", words)


def test_a_low_value_does_not_take_the_other_series_with_it(run):
    files = {"a.csv": "x,y\n1,2\n-20,4\n-20,-20\n"}
    outcome = run(files, "-k 1 --separately --drop-below -15 --nan omit")
    assert outcome.column("mean", float) == [1, 3]


LEVELS = [f"{value:.3f}" for value in np.random.default_rng(0).normal(size=600)]


@pytest.mark.parametrize(
    ("text", "is_plain"),
    [
        ("name\tv\n" + "".join(f"a,b\t{v}\n" for v in LEVELS), True),
        ("".join(f"a,{v}\r\n" for v in LEVELS), True),
        ("# made\n\n# up\nLevels\nname,v\n,mm\n" + "".join(f"a,{v}\n" for v in LEVELS), True),
        ("name,v\n" + "".join(f"a,{v}\n" for v in ["NA"] * 550 + LEVELS), False),
        ("name,v\n" + "".join(f"a,{v}\n" for v in ["-"] * 20 + LEVELS), False),
        ("name;v\n" + "a;1\n" * 20 + "a;1,5\n" * 600, False),
        ("Gain,1\n" * 20 + "\nname,day,v\n" + "".join(f"a,x,{v}\n" for v in LEVELS), False),
        ("name;v\n" + "a;1.234\n" * 20 + "a;1.5\n" * 600, False),
    ],
    ids=range(8),
)
def test_a_long_file_is_laid_out_as_if_alone(run, text, is_plain):
    assert (delimited._plain_head(text.encode()) is not None) == is_plain
    alone = run({"a.csv": text}, "-k 2 --nan omit").rows
    together = run({"a.csv": text, "b.csv": text}, "-k 2 --nan omit").rows
    assert together == [{"sample": name, **row} for name in "ab" for row in alone]


def test_later_rows_show_that_a_comma_separates(run):
    text = "Title\n" + "".join(f"{n},{1 if n < 30 else 4.5}\n" for n in range(630))
    outcome = run({"a.csv": text, "b.csv": text}, "--value 2 -k 2")
    assert outcome.column("mean", float) == [1, 4.5] * 2


@pytest.mark.parametrize(("name", "is_weight"), [("weight\0", True), ("Gewicht", False)])
def test_a_cnr_without_its_weights_gets_a_note(run, name, is_weight):
    text = bins().write_csv(separator="\t")
    usual, outcome = (run({"a.cnr": t}, "-k 1") for t in (text, text.replace("weight", name)))
    assert (outcome.rows == usual.rows) == is_weight
    assert ("weighted by their widths" in outcome.messages) != is_weight


def test_names_that_are_spelt_alike_are_refused():
    with pytest.raises(ValueError, match="Rename one"):
        name_samples([Path("\udcff.csv"), Path("\\xff.csv")])


def test_threads_that_read_bigwig_give_standard_error_back(run, tmp_path):
    pybigtools = pytest.importorskip("pybigtools")
    rows = (("chr1", at, at + 1, 2.0) for at in range(5000))
    pybigtools.open(str(tmp_path / "source.bw"), "w").write({"chr1": 5000}, rows)
    content, before = (tmp_path / "source.bw").read_bytes(), os.fstat(2)
    outcome = run({f"{number}.bw": content for number in range(20)}, "-k 1 --threads 4")
    assert outcome.column("mean", float) == [2] * 20
    assert os.path.samestat(os.fstat(2), before)


def test_bins_of_no_coverage_get_one_advice_which_ends_once_it_is_taken(run):
    table = bins(n=40).with_columns(log2=np.random.default_rng(0).normal(0, 0.2, 80).round(3))
    table[[3, 9, 50], "log2"] = -20.0
    files = {"a.cnr": table.write_csv(separator="\t")}
    (message,) = run(files).messages.splitlines()
    assert "--drop-below=-15" in message
    assert run(files, "-k 1 --drop-below=-15").messages == ""


def test_the_tracks_of_one_file_leave_the_other_samples_their_names(run):
    row = "chr1\t0\t5\t1\n"
    files = {"one.bedgraph": row, "two.bedgraph": f"track name=A\n{row}track name=B\n{row}"}
    lines = run(files, "-k 1 --output-format seg").output.decode().splitlines()
    assert [line.split("\t")[0] for line in lines[1:]] == ["one", "two A", "two B"]


def test_values_under_different_names_get_a_note(run):
    outcome = run({"a.csv": "temp\n1\n2\n", "b.csv": "rain\n3\n4\n"})
    assert "'rain', 'temp' of different files" in outcome.messages
