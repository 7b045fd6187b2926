"""Markers before the names, the order and parts of times, turns, unlisted codes and limits."""

import io
import re
import shlex
from datetime import date, datetime, time

import numpy as np
import polars as pl
import pytest

from tests.cli.samples import workbook


@pytest.fixture(params=["segment", "detect"])
def run(command, request):
    def run(content, options=""):
        data = content.encode() if isinstance(content, str) else content
        return command(request.param, "-", "--backend", "numpy", *shlex.split(options), stdin=data)

    return run


def table(header, *columns):
    return f"{header}\n" + "".join(
        ",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)
    )


def as_parquet(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


def advice(outcome, flag):
    """The flags of one name that the messages tell the user to pass."""
    return " ".join(re.findall(rf"{flag}[ =](?:'[^']*'|[-\w.]*\w)", outcome.messages))


LOG = "100.5 30 2.1\n101.5 32 2.2\n102.5 90 2.3\n103.5 92 2.4\n"


@pytest.mark.parametrize(
    "marker",
    [
        "~A",
        "~ASCII",
        "#",
        "#Fields:",
        "#fields",
        "# columns:",
        "#! FIELDS",
        "!",
        ";",
        ">",
        "Curves:",
    ],
)
@pytest.mark.parametrize("gap", [" ", "   ", "\t"])
@pytest.mark.parametrize("options", ["--value gamma", "--value 2"])
def test_a_marker_is_no_name(run, marker, gap, options):
    outcome = run(
        marker.replace("! ", f"!{gap}") + f" depth gamma rho\n{LOG}".replace(" ", gap),
        f"{options} -k 2 -q",
    )
    assert (outcome.column("mean", float), outcome.messages) == ([31, 91], "")


@pytest.mark.parametrize(
    "names", ["Log depth gamma rho", "Date: depth gamma rho", "a: gamma: c: d:"]
)
@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
def test_other_spare_names_get_a_warning(run, names, separator):
    outcome = run(f"{names}\n{LOG}".replace(" ", separator), "--value 2 -k 2 -q")
    assert outcome.column("mean", float) == [31, 91]
    assert "The header has 4 names" in outcome.messages


def test_a_column_for_comments_may_stay_empty(run):
    content = f"depth gamma rho Comment\n{LOG}".replace(" ", "\t")
    outcome = run(content, "--value gamma -k 2 -q")
    assert (outcome.column("mean", float), outcome.messages) == ([31, 91], "")


RISING = {
    "day": ["2022-06-29", "2022-06-30", "2022-07-01", "2022-07-02"],
    "Date": ["12/30/2021", "12/31/2021", "01/03/2022", "01/04/2022"],
    "Tag": ["30.12.21", "31.12.21", "03.01.22", "04.01.22"],
    "when": ["30 Jan 2022", "31 Jan 2022", "1 Feb 2022", "2 Feb 2022"],
    "stamp": [f"2022-06-01T{hour}:00:00+02:00" for hour in (10, 11, 12, 13)],
    "clock": ["8:00", "9:00", "10:00", "11:00"],
    "quarter": ["2021-Q3", "2021-Q4", "2022-Q1", "2022-Q2"],
    "term": ["Q3 2021", "Q4 2021", "Q1 2022", "Q2 2022"],
    "riqi": [f"2024年02月0{day}日" for day in (1, 2, 3, 4)],
    "season": ["2018-19", "2019-20", "2020-21", "2021-22"],
    "period": [f"2022-0{month}-01/2022-0{month + 1}-01" for month in (1, 2, 3, 4)],
    "Year": [1990, 2000, 2005, 2006],
    "Jahr": [2019, 2020, 2021, 2022],
    "timestamp": [1700000000, 1700000013, 1700000020, 1700000051],
    "t": [0.1, 0.2, 0.3, 0.4],
}


@pytest.mark.parametrize("name", RISING)
def test_newest_first_gets_advice_that_works(run, name):
    content = table(f"{name},y", RISING[name][::-1], [9, 7, 3, 1])
    flags = advice(run(content, "--value y -k 2 -q"), "--position")
    assert flags == f"--position {name}"
    outcome = run(content, f"--value y -k 2 -q {flags}")
    assert (outcome.column("mean", float), outcome.messages) == ([2, 8], "")
    assert run(table(f"{name},y", RISING[name], [1, 3, 7, 9]), "--value y -q").messages == ""


@pytest.mark.parametrize(
    ("header", "times"),
    [
        (
            "Date,Time",
            ["2023-03-02,16:00", "2023-03-02,08:00", "2023-03-01,16:00", "2023-03-01,08:00"],
        ),
        ("year,month", ["2023,2", "2023,1", "2022,12", "2022,11"]),
        ("year,month", ["2023,4", "2023,3", "2023,2", "2023,1"]),
        (
            "#YY,MM,DD,hh,mm",
            ["2023,06,01,00,10", "2023,06,01,00,00", "2023,05,31,23,50", "2023,05,31,23,40"],
        ),
        ("Datum,Uhrzeit", [f"{day}.01.2023,{hour}:00" for day in (31, 30) for hour in (10, 9)]),
        ("Year,Period", ["2023,M02", "2023,M01", "2022,M12", "2022,M11"]),
        ("month,year", ["Feb,2023", "Jan,2023", "Dec,2022", "Nov,2022"]),
        ("Date,Time", [f"2023-03-02,{hour}:00" for hour in (13, 12, 11, 10)]),
    ],
)
def test_newest_first_in_several_columns(run, header, times):
    content = table(f"{header},y", times, [9, 7, 3, 1])
    flags = advice(run(content, "--value y -q"), "--position")
    assert run(content, f"--value y -k 2 {flags}").column("mean", float) == [2, 8]


def test_newest_first_within_groups_and_in_parquet(run):
    days = [date(2022, 1, day) for day in (3, 2, 1)] * 2
    frame = pl.DataFrame({"site": [*"aaabbb"], "day": days, "y": range(6)})
    for content in (as_parquet(frame), frame.write_csv()):
        assert "pass --position day." in run(content, "--by site").messages


def test_periods_in_no_order_are_not_newest_first(run):
    eras = ["1995-1998", "1990-1994", "1985-1989", "1990-1994"] * 5
    assert "--position" not in run(table("year,y", eras, range(20)), "--value y").messages


@pytest.mark.parametrize("name", ["T", "time", "pressure"])
def test_a_measurement_that_falls_is_no_time(run, name):
    content = table(f"{name},y", [90.1, 72.4, 60.3, 51.9, 47.2], range(5))
    assert run(content, "--value y").messages == ""


@pytest.mark.parametrize(
    ("header", "early", "late", "starts"),
    [
        (
            "Date,Time",
            "31/01/2023,9:00",
            "31/01/2023,10:00",
            "2023-01-31T09:00:00 2023-01-31T10:00:00",
        ),
        (
            "Time,Date",
            "11:00 AM,1/31/2023",
            "1:00 PM,1/31/2023",
            "2023-01-31T11:00:00 2023-01-31T13:00:00",
        ),
        ("d,t", "2023-01-31,23:00", "2023-01-31,24:00", "2023-01-31T23:00:00 2023-02-01T00:00:00"),
        ("date,hour", "2023-01-31,9", "2023-01-31,24", "2023-01-31T09:00:00 2023-02-01T00:00:00"),
        ("YYYYMMDD,HH", "20230131,0", "20230131,10", "2023-01-31T00:00:00 2023-01-31T10:00:00"),
        (
            "date,time",
            "2023-01-31,30",
            "2023-01-31,1230",
            "2023-01-31T00:30:00 2023-01-31T12:30:00",
        ),
        (
            "date,time",
            "2023-01-31,93001",
            "2023-01-31,123002",
            "2023-01-31T09:30:01 2023-01-31T12:30:02",
        ),
        (
            "d,t",
            "2023-01-31,00:00-12:00",
            "2023-01-31,12:00-24:00",
            "2023-01-31T00:00:00 2023-01-31T12:00:00",
        ),
        ("year,month", "2022,12", "2023,1", "2022-12-01 2023-01-01"),
        ("Year,Period", "2022,M09", "2022,M10", "2022-09-01 2022-10-01"),
        ("Year,Period", "2022,Q02", "2022,Q03", "2022-04-01 2022-07-01"),
        ("Year,Day", "2020,3", "2020,40", "2020-01-03 2020-02-09"),
        ("Year,Day,Time", "1998,40,30", "1998,40,1200", "1998-02-09T00:30:00 1998-02-09T12:00:00"),
        ("Day,Mnth,Year", "31,1,2020", "1,2,2020", "2020-01-31 2020-02-01"),
        ("Year,DoY,Hour", "1998,1,0.50", "1998,1,1.00", "1998-01-01T00:30:00 1998-01-01T01:00:00"),
        (
            "date,hour",
            '2020-01-01,"9,5"',
            "2020-01-01,10",
            "2020-01-01T09:30:00 2020-01-01T10:00:00",
        ),
        ("Year,DoY,Hour", "1998,1,0.5", "1998,1,24", "1998-01-01T00:30:00 1998-01-02T00:00:00"),
        (
            "Date,Time",
            "1/17/2024 12:00:00 AM,12/30/1899 12:00:00 AM",
            "1/17/2024 12:00:00 AM,12/30/1899 1:00:00 PM",
            "2024-01-17T00:00:00 2024-01-17T13:00:00",
        ),
        (
            "Date,Time",
            "2024-01-17 00:00,1899-12-30 00:00:00",
            "2024-01-17 00:00,1899-12-30 01:00:00",
            "2024-01-17T00:00:00 2024-01-17T01:00:00",
        ),
        (
            "Date,Time",
            "1899-12-30 00:00:00,9:00",
            "1900-01-02 00:00:00,8:00",
            "1899-12-30T09:00:00 1900-01-02T08:00:00",
        ),
        (
            "Date,Time,ms",
            "2024-01-17,10:00:01,5",
            "2024-01-17,10:00:01,250",
            "2024-01-17T10:00:01.005 2024-01-17T10:00:01.250",
        ),
        ("Month,Year", "September,2022", "Oct,2022", "2022-09-01 2022-10-01"),
        ("year,quarter", "2022,Q4", "2023,1", "2022-10-01 2023-01-01"),
        ("year,week", "2020,53", "2021,1", "2020-12-28 2021-01-04"),
        ("year,doy", "2020,9", "2020,366", "2020-01-09 2020-12-31"),
        ("day,month,year", "2,1,2023", "1,2,2023", "2023-01-02 2023-02-01"),
        ("Jahr,Monat,Tag", "2023.0,1.0,2.0", "2023.0,2.0,1.0", "2023-01-02 2023-02-01"),
        (
            "YY,MM,DD,hh,mm",
            "99,12,31,23,5",
            "00,1,1,0,0",
            "1999-12-31T23:05:00 2000-01-01T00:00:00",
        ),
        ("hour,min,sec", "9,5,1.5", "10,0,0", "09:05:01.500 10:00:00"),
    ],
)
def test_the_time_in_several_columns(run, header, early, late, starts):
    flags = " ".join(f"--position {name}" for name in header.split(","))
    outcome = run(table(f"{header},y", [late, early], [9, 1]), f"{flags} -k 2 -q")
    assert outcome.column("start_position") == starts.split()
    assert (outcome.column("mean", float), outcome.messages) == ([1, 9], "")


def test_the_parts_of_a_time_keep_their_types(run):
    rows = [[datetime(2023, 1, 31), time(10), 9], [datetime(2023, 1, 31), time(0), 1]]
    frame = pl.DataFrame(rows, schema=["d", "t", "y"], orient="row")
    for content in (as_parquet(frame), workbook(data=[frame.columns, *rows])):
        outcome = run(content, "--position d --position t -k 2")
        assert outcome.column("start_position") == ["2023-01-31T00:00:00", "2023-01-31T10:00:00"]


def test_parts_with_no_names_are_read_from_the_year_down(run):
    outcome = run("2023 2 1 9\n2023 1 2 1\n", "--position 1 --position 2 --position 3 -k 2")
    assert outcome.column("start_position") == ["2023-01-02", "2023-02-01"]
    assert "read as year, month, day" in outcome.messages


@pytest.mark.parametrize("times", [["18:00", "6:00"], [0.75, 0.25]])
def test_a_serial_date_and_its_time(run, times):
    content = table("Date,Time,y", [44987] * 2, times, [9, 1])
    flags = "--position Date --position Time -k 2"
    assert "--date-format: serial" in run(content, flags).messages
    outcome = run(content, f"{flags} --date-format serial")
    assert outcome.column("start_position") == ["2023-03-02T06:00:00", "2023-03-02T18:00:00"]


def test_a_pattern_holds_for_dates_that_look_like_serial_numbers(run):
    content = "Date,Time,y\n030124,8:00,9\n020124,8:00,1\n"
    outcome = run(content, "--position Date --position Time --date-format '%d%m%y %H:%M' -k 2")
    assert outcome.column("start_position") == ["2024-01-02T08:00:00", "2024-01-03T08:00:00"]


def test_other_parts_take_a_pattern(run):
    content, flags = "a,b,y\n40,2020,9\n3,2020,1\n", "--position a --position b -k 2"
    assert "'%Y %j'" in run(content, flags).messages
    outcome = run(content, f"{flags} --date-format '%j %Y'")
    assert outcome.column("start_position") == ["2020-01-03", "2020-02-09"]


@pytest.mark.parametrize(
    ("header", "good", "bad", "words"),
    [
        ("year,month", "2020,1", "2020,13", ["line 3", "'2020-13'"]),
        ("year,month", "2020,1", "2020,", ["line 3", "missing"]),
        ("year,doy", "2021,1", "2021,366", ["line 3", "'2021-366'"]),
        ("date,hour", "2020-01-01,1", "2020-01-01,48", ["line 3", "48:00"]),
        ("date,hour", "2020-01-01,1", "2020-01-01,1.3", ["not a date"]),
    ],
)
def test_a_row_whose_parts_make_no_time_is_refused(run, header, good, bad, words):
    flags = " ".join(f"--position {name}" for name in header.split(","))
    run(table(f"{header},y", [good, bad], [1, 2]), flags).assert_refused(*words)


@pytest.mark.parametrize(
    ("header", "first", "second", "options"),
    [
        ("a,b", "5.5,2.5", "6.5,1.5", "--position a --position b"),
        ("a,b", "2.5,5.5", "1.5,6.5", "--position a --position b --position a"),
        ("a,b", "5.5,2.5", "6.5,1.5", "--position absent --position b"),
        ("a,b", "2000,2500", "2001,1500", "--position a --position b"),
        ("a,b", "1,20200102", "2,20200101", "--position a --position b --date-format %Y%m%d"),
        ("a,b", "1,44988", "2,44987", "--position a --position b --date-format serial"),
        ("a,b", "2020-01-01,2020-03-02", "2020-01-02,2020-03-01", "--position a --position b"),
        ("date,time", "2020-01-01,2.71", "2020-01-02,1.21", "--position date --position time"),
        ("date,minute", "2020-01-01,2", "2020-01-02,1", "--position date --position minute"),
        ("year,hour", "2020,2", "2021,1", "--position year --position hour"),
        ("date,seq", "2020-01-01,30", "2020-01-02,10", "--position date --position seq"),
        ("time,pos", "1,5", "2,4", "--position time --position pos"),
        ("year,doy", "2020,2.25", "2021,1.5", "--position year --position doy"),
        ("year,day", "2020,31", "2021,1", "--position year --position day"),
        ("day,x,year", "1,2,2021", "31,1,2020", "--position day --position x --position year"),
        ("t,millis", "10:00:00,1100", "10:00:00,900", "--position t --position millis"),
    ],
)
def test_of_columns_that_make_no_time_the_last_counts(run, header, first, second, options):
    outcome = run(table(f"{header},y", [first, second], [9, 1]), f"--value y -k 2 -q {options}")
    assert outcome.column("mean", float) == [1, 9]
    assert "only the last" in outcome.messages


def test_seconds_that_mostly_make_no_clock_are_not_joined(run):
    content = table("date,time,y", ["2020-01-01"] * 3, [7200, 3600, 0], [9, 5, 1])
    outcome = run(content, "--position date --position time -k 3")
    assert outcome.column("mean", float) == [1, 5, 9]
    assert "only the last, 'time', counts" in outcome.messages


def test_a_guess_at_the_parts_must_fit_the_last_rows_too(run):
    states = np.arange(390) // 30 + 1
    content = table("year,state,y", 1990 + np.arange(390) % 30, states, states > 6)
    outcome = run(content, "--value y --position year --position state -k 2")
    assert outcome.column("start_position") == ["1", "7"]


def test_a_misspelt_part_of_the_time_is_named(run):
    outcome = run("date,time,y\n2020-01-01,9:00,1\n", "--position dat --position time -k 1")
    assert "no column 'dat'. Did you mean 'date'?" in outcome.messages


def test_a_search_for_the_time_gives_no_note_of_a_join(run):
    assert "read as" not in run("year,week,y\n2020,1,1\n2020,2,3\n", "--value y").messages


def test_an_overruled_position_can_be_the_values(run):
    outcome = run("a,b\n9.5,2.5\n1.5,1.5\n", "--position a --position b -k 2")
    assert outcome.column("mean", float) == [1.5, 9.5]


@pytest.mark.parametrize(
    ("by", "starts"), [("year", "2020-01-01 2021-01-01"), ("month", "2020-02-01 2020-01-01")]
)
def test_a_part_of_the_time_can_group_the_rows(run, by, starts):
    content = "year,month,y\n2020,2,1\n2020,1,3\n2021,1,9\n"
    outcome = run(content, f"--by {by} --position year --position month -k 1")
    assert outcome.column("start_position") == starts.split()


@pytest.mark.parametrize(
    ("form", "start"),
    [
        ("2019-01-{0}/2019-02-{0}", "2019-01-{0}"),
        ("2019-01-{0}/28", "2019-01-{0}"),
        ("2019-01-{0} - 2019-02-{0}", "2019-01-{0}"),
        ("2019-01-{0} to 2019-02-{0}", "2019-01-{0}"),
        ("2019-01-{0}--2019-02-{0}", "2019-01-{0}"),
        ("[2019-01-{0}, 2019-02-{0})", "2019-01-{0}"),
        ("{0}.01.2019-{0}.02.2019", "2019-01-{0}"),
        ("1/{0}/2019–2/{0}/2019", "2019-01-{0}"),
        ("Jan {0}, 2019 - Feb {0}, 2019", "2019-01-{0}"),
        ("2019-01-01T{0}:00Z/PT1H", "2019-01-01T{0}:00:00+00:00"),
        ("2019-01-01 {0}:00:00+01:00/2019-01-02 {0}:00:00+01:00", "2019-01-01T{1}:00:00+00:00"),
        ("31.01.2019 {0}:00 - 31.01.2019 {0}:15 (CET)", "2019-01-31T{0}:00:00"),
        ("2019-01-01 {0}:00-{0}:15", "2019-01-01T{0}:00:00"),
        ("{0}:00 - {0}:15", "{0}:00:00"),
        ("19{0}-19{2}", "19{0}"),
        ("19{0}/{2}", "19{0}"),
        ("19{0}–2020", "19{0}"),
        ("19{0}-1999", "19{0}"),
        ("201901{0}-201902{0}", "201901{0}"),
        ("01/{0}/2019-02/{0}/2019", "2019-01-{0}"),
        # These only look like spans.
        ("2019 - 01 - {0}", "2019-01-{0}"),
        ("2019-01-01 {0}:00-01:00", "2019-01-01T{2}:00:00+00:00"),
    ],
)
def test_a_span_stands_at_its_start(run, form, start):
    spans = [f'"{form.format(at, at - 1, at + 1)}"' for at in (15, 14, 13)]
    outcome = run(table("when,y", spans, [9, 5, 1]), "--position when -k 3 -q")
    assert outcome.column("start_position") == [start.format(n, n - 1, n + 1) for n in (13, 14, 15)]
    assert (outcome.column("mean", float), outcome.messages) == ([1, 5, 9], "")


@pytest.mark.parametrize(
    "form",
    ["2019-01-01 - 0{}:00", "{} - 7 Jan 2019", "P1D/2019-01-0{}", "1/31/2019 {}:00 - 5:00 PM"],
)
def test_a_span_whose_start_is_incomplete_is_refused(run, form):
    content = table("when,y", map(form.format, (1, 2)), [1, 2])
    run(content, "--position when").assert_refused(form.format(1))


@pytest.mark.parametrize(
    "form", ["20190101-1{}00", "20190101/1{}00", "20190101 - 1{}0000", "2019-0{}01", "2024-000{}"]
)
def test_two_numbers_that_make_no_span_are_refused(run, form):
    content = table("when,y", map(form.format, (2, 1)), [9, 1])
    run(content, "--position when").assert_refused(form.format(2), "--date-format")


def test_a_span_whose_start_takes_a_pattern(run):
    content = table("when,y", ["20240108-20240115", "20240101-20240108"], [9, 1])
    outcome = run(content, "--position when --date-format %Y%m%d -k 2")
    assert outcome.column("start_position") == ["2024-01-01", "2024-01-08"]


def test_other_lines_with_the_marker_are_comments(run):
    outcome = run(f"#! FIELDS depth gamma rho\n#! SET min_gamma 0\n{LOG}", "--value gamma -k 2 -q")
    assert (outcome.column("mean", float), outcome.messages) == ([31, 91], "")


def test_the_end_of_a_zeek_log_gets_advice_but_may_be_a_label(run):
    content = f"#fields depth gamma rho\n{LOG}#close 2024-01-01-10-00-00\n".replace(" ", "\t")
    run(content, "--value gamma").assert_refused("line 6", "--skip-line")
    assert run(content, "--value gamma -k 2 --skip-line 6").column("mean", float) == [31, 91]
    tags = run("tag,y\n#open,1\n#close,9\n#high,3\n", "--by tag -k 1")
    assert tags.column("mean", float) == [1, 9, 3]


NOISE = np.random.default_rng(0).normal(size=240).round(2)


@pytest.mark.parametrize("options", ["--position second", "--position second --by site", ""])
@pytest.mark.parametrize("labels", [["read", "write"], ["a", "b", "c"], [0, 1, 2, 3], [101, 205]])
def test_series_that_take_turns(run, labels, options):
    turn = np.arange(240) % len(labels)
    columns = ["x"] * 240, np.array(labels)[turn], np.arange(240) * 0.37, 20 * turn + NOISE
    content = table("site,probe,second,y", *columns)
    assert advice(run(content, f"--value y -q {options}"), "--by") == "--by probe"
    assert run(content, f"--value y -q {options} --by probe").messages == ""


def test_series_that_report_in_any_order(run):
    turn = np.random.default_rng(1).integers(3, size=240)
    content = table("probe,t,y", np.array([*"abc"])[turn], range(240), 20 * turn + NOISE)
    assert "pass --by probe." in run(content, "--value y --position t -q").messages


@pytest.mark.parametrize("length", [2, 5, 10])
def test_series_that_send_several_rows_in_each_turn(run, length):
    turn = np.arange(240) // length % 2
    content = table("probe,t,y", np.array([*"ab"])[turn], range(240), 20 * turn + NOISE)
    assert "pass --by probe." in run(content, "--value y --position t -q").messages


def test_series_at_one_level_that_take_turns(run):
    content = table("probe,t,y", "ab" * 120, range(240), NOISE)
    assert "pass --by probe." in run(content, "--value y --position t -q").messages


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("dow", ["Mon", "Tue", "Wed", "Thu", "Fri"]),
        ("dow", range(7)),
        ("month", range(1, 13)),
        ("Monat", range(1, 13)),
        ("part", ["Q1", "Q2", "Q3", "Q4"]),
        ("part", ["day", "night"]),
        ("kind", ["weekday"] * 5 + ["weekend"] * 2),
        ("state", ["on"] * 30 + ["off"] * 30),
    ],
)
def test_a_cycle_or_a_state_is_no_turn(run, name, labels):
    cells = np.resize(labels, 240)
    content = table(
        f"{name},t,y", cells, range(240), 20 * np.unique(cells, return_inverse=True)[1] + NOISE
    )
    assert "--by" not in run(content, "--value y --position t -k 1").messages


@pytest.mark.parametrize("offset", [0, 0.01])
@pytest.mark.parametrize("cards", [[0, 1], ["left", "right"], [17, 4]])
@pytest.mark.parametrize(
    "memory", [["8000 MiB", "20 MiB"], ["80 %", "2 %"], [8000, 20], [7.5, 0.5]]
)
def test_advice_names_the_label_and_no_measurement(run, cards, memory, offset):
    times = np.arange(40) // 2 + offset * (np.arange(40) % 2)
    content = table("t,memory,card,y", times, memory * 20, cards * 20, [90, 4] * 20 + NOISE[:40])
    assert advice(run(content, "--value y --position t -q"), "--by") == "--by card"


def test_a_name_with_a_unit_is_no_label(run):
    content = table("t,fan [%],card,y", np.arange(8) // 2, ["off", 40] * 4, [0, 1] * 4, NOISE[:8])
    assert advice(run(content, "--value y --position t -q"), "--by") == "--by card"


def test_advice_names_two_labels_before_one_measurement(run):
    series = ["a,0,1.5", "a,1,2.5", "b,0,3.5", "b,1,4.5"] * 6
    content = table("host,card,limit,t,y", series, np.arange(24) // 4, NOISE[:24])
    assert advice(run(content, "--value y --position t -q"), "--by") == "--by host --by card"


@pytest.mark.parametrize(
    ("codes", "rest"),
    [
        ([-9900], [1610, 1590, 1605]),
        ([-9900], range(0, 16000, 200)),
        ([-88], np.arange(0, 300, 0.5)),
        ([-500], range(-20, 40)),
        ([8888], 1000 + 10 * NOISE),
        ([1234.5], NOISE),
        ([-9900, -8800], 20 + NOISE),
        ([-9900, -9999, 7777], 20 + NOISE),
        ([-4321], np.random.default_rng(0).normal(size=30_000)),
    ],
)
@pytest.mark.parametrize("is_outage", [False, True])
def test_a_value_that_repeats_far_away_gets_advice_that_works(run, codes, rest, is_outage):
    values = [*rest, *codes, *codes] if is_outage else [*codes, *rest, *codes]
    content = table("y", values)
    flags = advice(run(content, "-k 1 -q"), "--missing")
    outcome = run(content, f"{flags} --nan omit -k 1 -q")
    assert outcome.column("mean", float) == pytest.approx([np.mean(rest)])
    assert outcome.messages == ""


@pytest.mark.parametrize("code", [8888, 32766, 99900, 2**32])
def test_a_code_that_fills_a_third_of_a_column(run, code):
    content = table("y", np.where(np.arange(240) % 3, 20 + NOISE, code))
    assert f"--missing={code} " in run(content, "-k 1").messages


def test_an_unlisted_code_in_single_precision_is_spelt_as_typed(run):
    content = as_parquet(pl.DataFrame({"y": np.float32([-777.1, *NOISE, -777.1])}))
    assert "--missing=-777.1 " in run(content, "-k 1").messages


ORDINARY = {
    "zero-inflated": np.where(NOISE > 0, 0, 500 + (10 * NOISE).round()),
    "saturated": np.minimum(1000 + 100 * NOISE, 1023).round(),
    "a noisy level": [*NOISE, *(5000 + NOISE[:9])],
    "a coarse level": [*NOISE, *[5000, 5001] * 5],
    "two coarse levels": [90, 4, 91, 5, 92, 6] * 3,
    "an idle level": [*NOISE, *[100, 101, 102] * 3, *NOISE, 100, 101, 102],
    "a flat level": [1, 2, 3, 2, 1, 100, 100, 100],
    "steps": [1, 1, 2, 2, 900, 900, 1, 900],
    "doses": [0, *(10.0 ** np.arange(-11, -4))] * 3,
    "full load": [*[0, 1, 2, 3] * 60, *[100] * 30] * 2,
    "full packets": np.where(NOISE > 0, 1500, 60 + np.arange(240) % 12),
    "one spike": [*NOISE, 5000],
    "a little frost": [-2, *range(30), -2],
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_values_are_no_codes(run, name):
    assert "--missing" not in run(table("y", ORDINARY[name]), "-k 1").messages


@pytest.mark.parametrize(
    ("cell", "side"),
    [("<1", "below"), ("< 0.5", "below"), ("≤0.5", "below"), ("<LOD", "below"), (">=100", "above")],
)
@pytest.mark.parametrize("separator", [",", " "])
def test_a_value_beyond_a_limit_gets_advice_that_works(run, cell, side, separator):
    content = f"site,y,z\na,{cell},{cell}\nb,2,1\nc,<0.1,1\nd,4,1\ne,3,1\n".replace(",", separator)
    refusal = run(content, "--value y")
    refusal.assert_refused("line 2", f"{side} a limit")
    outcome = run(content, f"--value 2 {advice(refusal, '--missing')} --nan omit -k 1")
    assert outcome.column("mean", float) == [3]
    run(content, "--separately").assert_refused("line 2", f"{side} a limit")


def test_a_column_that_is_mostly_limits_is_pointed_out(run):
    content = table("a,b", range(5), ["<1", "<2", "<1", 3, "<5"])
    assert "numbers in 'b' are left out" in run(content, "--separately -q").messages


def test_a_lone_column_that_is_mostly_limits_is_explained(run):
    run(table("week,y", range(4), ["<1", "<1", "<1", 3]), "--position week").assert_refused(
        "a limit"
    )


def test_huge_values_get_no_word_from_numpy(run):
    assert "warning" not in run(table("y", [1e308, -1e308, 1, 2, 3, 1e308])).messages


def test_limits_can_name_columns(run):
    outcome = run("land,<5,>65\nPeru,1,2\nChad,3,4\n", "--separately -k 1")
    assert outcome.column("series") == ["<5", ">65"]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("~A DEPTH GAMMA RHO", "gamma"),
        ("~A", "GR"),
        ("~ASCII -----", "GR"),
        ("~Ascii Log Data here", "GR"),
        ("~A Log data section", "GR"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_well_log_whose_sections_outnumber_its_rows(run, line, name, end):
    settings = "".join(f" SET{n}.M   {n}.5 : A SETTING OF THE TOOL\n" for n in range(600))
    curves = "#MNEM.UNIT\n DEPT.M : 1 DEPTH\n GR  .GAPI : 2 GAMMA RAY\n RHOB.K/M3 : 3 DENSITY\n"
    content = (
        f"# made up\n~Version\n~Well\n{settings}~Curve\n{curves}~Other\nA note.\n{line}\n{LOG}"
    )
    outcome = run(content.replace("\n", end), f"--value {name} -k 2")
    assert (outcome.column("mean", float), outcome.messages) == ([31, 91], "")
    run(f"{content}104.5 bad 2.5\n", f"--value {name}").assert_refused("line 616")


def test_a_wrapped_well_log_is_refused(run):
    content = "~V\nWRAP. YES : lines\n~C\nD.M :\nGR. :\nRHO. :\n~A\n100\n30 2.1\n101\n32 2.2\n"
    run(content, "--value 2").assert_refused("wraps each depth", "WRAP NO")


@pytest.mark.parametrize("options", ["", "--position t", "--position t --by site"])
def test_unused_columns_of_any_type_do_not_hide_the_label(run, options):
    turn = pl.Series([0, 1] * 6)
    others = {
        "bytes": turn.replace_strict({0: b"\xff\xfe", 1: b"\xfd\xfc"}).shift(-2).fill_null(b"\xfa"),
        "list": [[0], [1]] * 6,
        "duration": (turn * 1000).cast(pl.Duration("ms")),
        "none": [None] * 12,
        "site": [None] * 12,
    }
    cards = pl.Series(["left", "right"] * 6, dtype=pl.Categorical)
    frame = pl.DataFrame({**others, "card": cards, "t": np.arange(12) // 2, "y": turn * 9})
    assert advice(run(as_parquet(frame), f"--value y -q {options}"), "--by") == "--by card"


@pytest.mark.parametrize("first", ["Zeit:", "Nr.:", "$"])
@pytest.mark.parametrize("separator", [",", "\t", ";"])
def test_a_name_that_ends_in_a_colon_is_no_marker(run, first, separator):
    outcome = run(f"{first} gamma rho flag\n{LOG}".replace(" ", separator), "--value gamma -k 2")
    assert outcome.column("mean", float) == [31, 91]
    assert "The header has 4 names" in outcome.messages


def test_a_repeated_name_beside_its_numbered_form(run):
    assert run("a,a,a (2)\n1,2,3\n", "--value 2 -k 1").column("mean", float) == [2]


@pytest.mark.parametrize(
    ("name", "newest", "warns"),
    [
        ("trade_date", 20220124, True),
        ("created_at", 1700000000, True),
        ("epoch_ms", 1700000000000, True),
        ("fiscal_year", 2020, True),
        ("response_time", 900, False),
        ("population", 20220124, False),
    ],
)
def test_numbers_that_count_time_backwards(run, name, newest, warns):
    content = table(f"price,{name}", [1, 2] * 6, range(newest, newest - 12, -1))
    assert (f"--position {name}" in run(content, "--value price -k 1").messages) == warns


@pytest.mark.parametrize(
    ("labels", "levels", "warns"),
    [
        (["day", "night", "lab"] * 20, [10, 20, 30] * 20, True),
        (list("abaabbab") * 8, [10 + 5 * (host == "b") for host in "abaabbab"] * 8, True),
        (["Mo", "Di", "Mi", "Do", "Fr", "Sa", "So"] * 9, [10] * 63, False),
    ],
)
def test_turns_are_told_by_all_the_labels_and_by_their_levels(run, labels, levels, warns):
    values = np.random.default_rng(0).normal(levels).round(2)
    content = table("who,t,ms", labels, range(len(labels)), values)
    assert ("--by who" in run(content, "--value ms --position t -k 1").messages) == warns


def test_a_code_among_two_levels_and_a_round_number_that_is_none(run):
    assert "--missing=-9900" in run(table("x", [5, -9900, 9] * 10), "-k 1").messages
    assert run(table("x", [*range(20), 10**6]), "-k 1").messages == ""
