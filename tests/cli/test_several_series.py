"""Several series in one file are kept apart, or the command says that they are not."""

import io

import polars as pl
import pytest

from binseg_gpu._files.text import delimited
from tests.cli.samples import workbook


def long_table(header, labels, n=4, *, is_interleaved=False):
    """A label, a position and a value, which is the label's number."""
    rows = [(label, 10 * at, level) for level, label in enumerate(labels) for at in range(1, n + 1)]
    rows = sorted(rows, key=lambda row: row[1]) if is_interleaved else rows
    return header + "".join(f"{label},{at},{level}\n" for label, at, level in rows)


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("chromosome,t,y\n", ["1", "2"]),
        ("CONTIG,t,y\n", ["left", "right"]),
        ("where,t,y\n", ["chr1", "chrX"]),
        ("where,t,y\n", ["1", "X"]),
        ("", ["scaffold_1", "scaffold_2"]),
    ],
)
@pytest.mark.parametrize("name", ["segment", "detect"])
def test_chromosomes_are_grouped(command, name, header, labels):
    content = long_table(header, labels).encode()
    outcome = command(name, "-", "--position", 2, "--value", 3, "-k", 1, stdin=content)
    assert outcome.column("mean", float) == [0, 1]
    assert "grouped by" in outcome.messages


@pytest.mark.parametrize("is_interleaved", [False, True])
@pytest.mark.parametrize("labels", [["web", "db"], ["17", "4"]])
def test_other_labels_get_a_warning(segment, labels, is_interleaved):
    content = long_table("host,t,y\n", labels, is_interleaved=is_interleaved)
    assert "pass --by host." in segment(content, "--value y --position t -q").messages
    assert segment(content, "--value y --position t --by host").messages == ""


def test_labels_are_sought_in_a_file_that_is_read_by_column(segment):
    content = as_parquet(long_table("host,t,y\n", ["web", "db"]))
    assert "pass --by host." in segment(content, "--value y --position t").messages


def test_dates_that_are_not_in_use_show_several_series(segment):
    rows = [f"{host},2024-01-0{day},1\n" for host in ("web", "db") for day in range(1, 5)]
    assert "pass --by host." in segment("host,day,y\n" + "".join(rows)).messages


def as_parquet(text):
    buffer = io.BytesIO()
    pl.read_csv(text.encode(), try_parse_dates=True).write_parquet(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("save", [str, as_parquet])
@pytest.mark.parametrize("form", ["2024-01-0{}", "2024-0{}", "2024-Q{}", "200{}"])
def test_periods_that_are_not_in_use_show_several_series(segment, save, form):
    rows = [f"{host},{form.format(at)},1\n" for host in ("web", "db") for at in range(1, 5)]
    assert "pass --by host." in segment(save("host,date,y\n" + "".join(rows)), "--value y").messages
    assert segment(save("host,date,y\n" + "".join(rows[:4])), "--value y").messages == ""


@pytest.mark.parametrize("name", ["ts", "Time (s)"])
def test_other_names_of_time_show_several_series(segment, name):
    content = long_table(f"host,{name},y\n", ["web", "db"])
    assert "pass --by host." in segment(content, "--value y").messages


def test_the_finest_dates_are_judged(segment):
    rows = [f"2019/20,2020-01-0{day},{host},1\n" for host in ("web", "db") for day in range(1, 9)]
    assert "pass --by host." in segment("season,date,host,y\n" + "".join(rows)).messages


def test_times_out_of_range_in_another_column_do_no_harm(segment):
    buffer, never = io.BytesIO(), pl.Series([2**63 - 1, 0]).cast(pl.Datetime("us"))
    pl.DataFrame({"until": never, "y": [1, 3]}).write_parquet(buffer)
    outcome = segment(buffer.getvalue(), "--value y -k 1")
    assert (outcome.column("mean", float), outcome.messages) == ([2], "")


def test_a_group_of_averages_among_dates_is_kept(segment):
    content = "when,y\n2024-01-01,1\n2024-01-01,1\nAverage,2\nAverage,2\n"
    assert segment(content, "--by when -k 1").column("when") == ["2024-01-01", "Average"]


def test_chromosomes_are_known_by_their_labels_in_parquet(segment):
    content = as_parquet("ref,t,y\nchr2,1,2\nchr1,2,1\nchr2,3,2\nchr1,4,1\n")
    assert "pass --by ref." in segment(content, "--value y --position t").messages


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_series_with_several_readings_at_each_position(segment, is_interleaved):
    rows = long_table("", ["web", "db"], is_interleaved=is_interleaved).splitlines(keepends=True)
    content = "host,t,y\n" + "".join(row * 3 for row in rows)
    assert "pass --by host." in segment(content, "--value y --position t").messages
    assert segment(content, "--value y --position t --by host").messages == ""


@pytest.mark.parametrize("every", [2, 17])
def test_the_kinds_of_event_in_one_stream_are_no_series(segment, every):
    rows = [f"{'bad' if at % every == 0 else 'ok'},{at // 3},1\n" for at in range(90)]
    assert segment("state,t,y\n" + "".join(rows), "--value y --position t").messages == ""


def test_series_within_the_groups_of_a_long_file(segment, monkeypatch):
    monkeypatch.setattr("binseg_gpu._files.mixed_series._MAX_ROWS", 50)
    labels = [f"{site},{host}" for site in "abcde" for host in ("web", "db")]
    content = long_table("site,host,t,y\n", labels, n=20)
    assert "pass --by host." in segment(content, "--value y --position t --by site").messages


@pytest.mark.parametrize("sites", ["ab", ["51.5", "52.5"]])
@pytest.mark.parametrize("hosts", [["web", "db"], "01"])
def test_two_columns_may_tell_the_series_apart(segment, sites, hosts):
    labels = [f"{site},{host}" for site in sites for host in hosts]
    outcome = segment(long_table("site,host,t,y\n", labels), "--value y --position t")
    assert "pass --by site --by host." in outcome.messages


@pytest.mark.parametrize("order", [list, sorted])
def test_series_that_overlap_a_little(segment, order):
    rows = order([*((t, "web") for t in range(200)), *((t, "db") for t in range(190, 200))])
    content = "t,host,y\n" + "".join(f"{t},{host},1\n" for t, host in rows)
    assert "pass --by host." in segment(content, "--value y --position t").messages


def test_years_that_are_not_in_use_show_several_series(segment):
    content = long_table("land,year,y\n", ["Peru", "Chad"])
    assert "pass --by land." in segment(content, "--value y").messages


def test_intervals_that_are_not_in_use_show_numbered_chromosomes(segment):
    rows = [f"{chrom}\t{at}\t{at + 10}\t1.5\n" for chrom in (1, 2) for at in range(0, 50, 10)]
    assert "pass --by column_1." in segment("".join(rows), "--value 4").messages


@pytest.mark.parametrize(("name", "parts"), [("hour", "123"), ("clock", ["08:00", "16:00"])])
@pytest.mark.parametrize("options", ["", "--position date"])
def test_parts_of_a_day_are_no_series(segment, name, parts, options):
    rows = [f"2024-01-0{day},{part},1\n" for day in range(1, 7) for part in parts]
    assert segment(f"date,{name},y\n" + "".join(rows), f"--value y {options}").messages == ""
    hosts = [f"{host},{row}" for row in rows for host in ("web", "db")]
    outcome = segment(f"host,date,{name},y\n" + "".join(hosts), f"--value y {options}")
    assert "pass --by host." in outcome.messages


def test_days_that_start_again_each_month_get_a_warning(segment):
    content = long_table("month,day,y\n", ["1", "2"])
    assert "pass --by month." in segment(content, "--value y --position day").messages


def test_a_label_of_each_position_in_unsorted_rows_is_no_series(segment):
    rows = (f"{name},c{day},2024-01-0{day},1\n" for name in "ab" for day in (3, 1, 2, 4))
    content = "benchmark,commit,date,y\n" + "".join(rows)
    assert not segment(content, "--value y --by benchmark --position date").messages


def test_a_calendar_that_is_not_in_use_is_no_series(segment):
    rows = (f"{month},{day},{hour},7\n" for month in (1, 2) for day in (1, 2, 3) for hour in (0, 9))
    assert not segment("month,day,hour,y\n" + "".join(rows), "--value y").messages


def test_a_label_that_explains_no_disorder_is_passed_over(segment):
    content = "state,t,y\n" + "".join(f"{'on' if t % 3 else 'off'},{t},1\n" for t in range(30))
    assert segment(content, "--value y --position t").messages == ""


@pytest.mark.parametrize("twin", ["Old\xa0Mill", "Old  Mill", "Old\u200b Mill", "\ufeffOld Mill"])
def test_labels_that_look_alike_are_one(segment, twin):
    outcome = segment(f"site,y\nOld Mill,1\n{twin},3\n", "--by site -k 1")
    assert (outcome.column("site"), outcome.column("mean")) == (["Old Mill"], ["2.0"])


@pytest.mark.parametrize("values", ["--value a --value b", ""])
def test_each_column_on_its_own(segment, values):
    content = "t,a,b\n1,1,5\n2,1,9\n3,4,9\n"
    outcome = segment(content, f"--position t --separately -k 2 {values}")
    assert outcome.output == (
        b"series,start,end,start_position,end_position,mean\n"
        b"a,0,2,1,2,1.0\na,2,3,3,3,4.0\nb,0,1,1,1,5.0\nb,1,3,2,3,9.0\n"
    )


@pytest.mark.parametrize("gap", ["", "N/A"])
def test_a_column_that_starts_late_is_a_series_too(segment, gap):
    rows = [f"{t},1,{gap},{gap},{gap}\n" for t in range(600)] + ["600,1,5,moved,\n"]
    content = "Levels\nt,old,new,remark,unused\n" + "".join(rows)
    outcome = segment(content, "--position t --separately --nan omit -k 1")
    assert outcome.column("series") == ["old", "new"]
    assert outcome.column("mean", float) == [1, 5]
    assert outcome.messages.count("The table starts on line 2") == 1


def test_a_bad_column_is_skipped_alone(segment):
    outcome = segment("a,b\n1,1\n3,\n", "--separately --errors skip -k 1")
    assert outcome.column("series") == ["a"]
    assert "1 of 2 series" in outcome.messages


@pytest.mark.parametrize(
    ("header", "change"),
    [
        ("2001,2002,2003", "2003"),
        ("Y2001,Y2002,Y2003", "2003"),
        ("2001 [YR2001],2002 [YR2002],2003 [YR2003]", "2003"),
        ("1/30/20,1/31/20,2/1/20", "2020-02-01"),
        ("2020-Q1,2020-Q2,2020-Q3", "2020-07-01"),
        ("2020M01,2020M02,2020M03", "2020-03-01"),
        ("Q1 2020,Q2 2020,Q3 2020", "2020-07-01"),
        ("2009-10,2009-11,2009-12", "2009-12-01"),
        ("2011-12,2012-13,2013-14", "2013"),
        ("1998/99,1999/00,2000/01", "2000"),
        ("2001*,2002 (r),2003p", "2003"),
    ],
)
def test_a_series_in_each_row(segment, header, change):
    outcome = segment(f"Updated in May\n\nland,{header}\nPeru,1,1,4\nChad,2,2,8\n", "-k 2")
    assert outcome.column("land") == ["Peru", "Peru", "Chad", "Chad"]
    assert outcome.column("mean", float) == [1, 4, 2, 8]
    assert outcome.column("start_position")[1] == change


def test_series_in_the_rows_of_a_sheet(segment):
    content = workbook(data=[["land", 2003, 2002, 2001], ["Peru", 4, 1, 1], ["Chad", 8, None, 2]])
    segment(content).assert_refused("under '2002'", "--nan omit")
    assert segment(content, "-k 2 --nan omit").column("mean", float) == [1, 4, 2, 8]


def test_a_row_with_no_values_is_no_series(segment):
    outcome = segment('land,2001,2002,2003\nMu,"",,\nChad,2,2,8\n', "-k 1")
    assert outcome.column("land") == ["Chad"]
    assert "1 in all, from line 2" in outcome.messages


def test_other_positions_in_the_header_take_an_option(segment):
    content = "sample,400.5,410.5,420.5\na,1,1,4\nb,2,2,8\n"
    outcome = segment(content, "--series-in-rows -k 2")
    assert outcome.column("start_position") == ["400.5", "420.5"] * 2
    segment(content, "--series-in-rows --value 2").assert_refused("Name no columns")


@pytest.mark.parametrize("header", ["land,Jan-20,Feb-20,Mar-20\n", "land,d_0,d_1,d_2\n", ""])
def test_columns_that_are_no_positions_are_counted(segment, header):
    content = f"{header}Peru,1,1,1,4\nChad,2,2,2,8\n".replace("land,", "land,first,")
    segment(content).assert_refused("--series-in-rows")
    assert segment(content, "--series-in-rows -k 2").column("mean", float) == [1, 4, 2, 8]


def test_a_dated_column_that_is_left_out_gets_a_warning(segment):
    outcome = segment("land,2001,2002,2003,2004 so far\nPeru,1,1,4,9\n", "-k 2 -q")
    assert outcome.column("mean", float) == [1, 4]
    assert "'2004 so far' are left out" in outcome.messages


@pytest.mark.parametrize("options", ["", "--series-in-rows"])
def test_a_year_beside_its_quarters_is_left_out(segment, options):
    outcome = segment("land,2020 Q1,2020 Q2,2020 Q3,2020\nPeru,1,1,4,6\n", f"-k 2 -q {options}")
    assert outcome.column("mean", float) == [1, 4]
    assert "'2020' are left out" in outcome.messages


@pytest.mark.parametrize("header", ["Year,Jan,Feb,Mar", "id,400,410,420", "site_id,d0,d1,d2"])
def test_a_number_can_label_the_series_in_a_row(segment, header):
    outcome = segment(f"{header}\n2001,1,1,4\n2002,2,2,8\n", "--series-in-rows -k 2")
    assert outcome.column("mean", float) == [1, 4, 2, 8]
    assert outcome.column(header.split(",")[0]) == ["2001", "2001", "2002", "2002"]


@pytest.mark.parametrize(
    "content",
    [
        "sample,1001,502,2003\na,1,2,3\nb,1,2,3\n",
        "Monat,2001,2002,2003\nJan,1,2,3\nFeb,1,2,3\n",
        "date,1801,1802,1925\n2020-01-01,1,2,3\n2020-01-02,1,2,3\n",
    ],
)
def test_numbers_can_name_the_columns(segment, content):
    outcome = segment(content, "--separately -k 1")
    assert outcome.column("mean", float) == [1, 2, 3]
    assert outcome.column("series") == content.split("\n")[0].split(",")[1:]


def test_a_column_that_is_mostly_a_code_is_pointed_out(segment):
    content = "site,a,b\nweir,1,M\nweir,1,M\nweir,1,2\n"
    assert "numbers in 'b' are left out" in segment(content, "--separately -q").messages
    assert segment(content, "--separately --nan omit --missing M").column("series") == ["a", "b"]


def test_time_in_the_corner_may_name_the_header(segment):
    outcome = segment("TIME,2001,2002,2003\nPeru,1,1,4\nChad,2,2,8\n", "-k 2")
    assert outcome.column("mean", float) == [1, 4, 2, 8]


def test_wavelengths_are_not_cut_to_those_that_look_like_years(segment):
    content = "sample,1400,1600,1800,2000,2400\na,9,1,1,1,8\nb,9,1,1,1,8\n"
    segment(content).assert_refused("--series-in-rows")
    assert segment(content, "--series-in-rows -k 1").column("mean", float) == [4, 4]


def test_a_year_that_comes_twice_is_no_position(segment):
    content = "land,2001 (m),2001 (f),2002 (m),2002 (f)\nPeru,1,5,1,5\n"
    segment(content).assert_refused("Several columns hold numbers")


def test_a_year_can_still_be_the_column_of_values(segment):
    content = "land,2001,2002,2003\nPeru,1,1,4\nChad,2,2,8\n"
    assert segment(content, "--value 2003 -k 1").column("mean") == ["6.0"]


def test_counts_with_an_exposure(segment):
    content = "cases,people\n10,1000\n20,2000\n50,1000\n"
    outcome = segment(content, "--value cases --exposure people --loss poisson -k 2")
    assert outcome.column("mean", float) == pytest.approx([0.01, 0.05])


def test_a_second_exposure_does_not_replace_the_first(segment):
    options = "--loss poisson --separately --value a --value b --exposure ea --exposure eb"
    segment("a,b,ea,eb\n10,10,1,100\n", options).assert_refused("one column serves all", "--by")


@pytest.mark.parametrize("options", ["", "--separately"])
def test_a_wide_table_in_parquet(segment, options):
    buffer = io.BytesIO()
    years = {"2001": [1, 2], "2002": [1, 2], "2003": [4, 5]}
    pl.DataFrame({"land": ["Peru", "Chad"], **years}).write_parquet(buffer)
    assert segment(buffer.getvalue(), f"-k 1 {options}").column("mean", float) == [2, 3]


def test_a_column_that_starts_empty_needs_no_second_reading(segment, monkeypatch):
    reads, read = [], delimited._Text.read
    monkeypatch.setattr(delimited._Text, "read", lambda *given: reads.append(1) or read(*given))
    content = "old,new,remark\n" + "1,,\n" * 600 + "1,7,late\n"
    outcome = segment(content, "--separately --nan omit -k 1")
    assert (outcome.column("mean", float), len(reads)) == ([1, 7], 1)


def test_a_total_below_one_month_leaves_the_years_as_series(segment):
    outcome = segment("month,2021,2022,2023\nJan,1,2,3\nTotal,1,2,3\n", "--separately -k 1")
    assert outcome.column("mean", float) == [1, 2, 3]
