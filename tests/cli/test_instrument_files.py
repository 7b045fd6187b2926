"""Files as loggers, stations and offices write them: headers, remarks and missing values."""

import io
import json

import numpy as np
import polars as pl
import pytest

from tests.cli.samples import workbook

LEVELS = [1.5, 2, -4]
LOGGER = (
    '"TOA5","Weir","CR300","4021"\n'
    '"TIMESTAMP","RECORD","Stage","AirT"\n'
    '"TS","RN","Feet H2O","Deg F"\n'
    '"","","Smp","Avg"\n'
    '"2024-01-01 00:00:00",0,1.5,40\n'
    '"2024-01-01 00:10:00",1,2,41\n'
    '"2024-01-01 00:20:00",2,-4,40\n'
)
SCOPE = (
    "Bench run\t\nVersion\t0.9\nReader\t1\nSeparator\tTab\nHeadings\tNo\n***End***\t\n\t\n"
    "Channels\t2\t\t\nSamples\t3\t3\t\nUnit\tN\tN\t\nStep\t0.1\t0.1\t\n***End***\t\t\t\n"
    "X\ty\tz\tComment\n\t1.5\t7\n\t2\t7\n\t-4\t7\n"
)
MONITOR = "procs ---memory--- -cpu-\n r  free  used  load\n"
LAYOUTS = {
    "tabs around labels with spaces": ("Bay 1\t1.5\nBay 1\t2\nBay 1\t-4\n", ""),
    "tabs around times": (
        "t\ty\n" + "".join(f"2024-01-01 0{h}:00\t{y}\n" for h, y in enumerate(LEVELS)),
        "--position t",
    ),
    "tabs around two numbers": ("bay\ty\n7 1\t1.5\n7 2\t2\n7 3\t-4\n", ""),
    "a column named # among commas": ("#,y,z\n1,1.5,7\n2,2,7\n3,-4,7\n", "--value y"),
    "a column named # among tabs": ("#\ty\tz\n1\t1.5\t7\n2\t2\t7\n3\t-4\t7\n", "--value y"),
    "a column named # among spaces": ("# y z\n1 1.5 7\n2 2 7\n3 -4 7\n", "--value y"),
    "# as a comment's mark among spaces": ("# y z\n1.5 7\n2 7\n-4 7\n", "--value y"),
    "# as a comment's mark among tabs": ("#\ty\tz\n1.5\t7\n2\t7\n-4\t7\n", "--value y"),
    "# joined to a name": ("#x\ty\n7\t1.5\n8\t2\n9\t-4\n", "--value y --position x"),
    "a name with # inside": ("run #,y\n1,1.5\n2,2\n3,-4\n", "--value y"),
    "names and units in comments": ("#YY WVHT\n#yr m\n2023 1.5\n2024 2\n2025 -4\n", "--value wvht"),
    "per cent signs for comments": (
        "% A station\n% year y\n2001 1.5\n2002 2\n2003 -4\n",
        "--value y",
    ),
    "stars for comments": (
        "* A probe, 2 m\n# nquan = 2\n*END*\n 7 1.5\n 8 2\n 9 -4\n",
        "--value 2",
    ),
    "two rows of units": (LOGGER, "--value stage --position timestamp"),
    "two rows of units, and columns by number": (LOGGER, "--value 3 --position 1"),
    "a row of types": ("site\ty\n5s\t14n\na\t1.5\na\t2\na\t-4\n", ""),
    "types and units": ("t,y\nint,float\ns,furlongs\n1,1.5\n2,2\n3,-4\n", "--value y"),
    "a rule under the header": ("t   y\n--- ---\n1   1.5\n2   2\n3   -4\n", "--value y"),
    "a word after a row": ("t y z\n1 1.5 7\n2 2 7\n3 -4 7 Provisional\n", "--value y"),
    "a comment after a row": ("t y\n1 1.5\n2 2 # moved by 3 m\n3 -4\n", "--value y"),
    "a comment after a cell": ("t,y\n1,1.5\n2,2 # moved\n3,-4\n", "--value y"),
    "marks in another column": ("t y sun\n1 1.5 7*\n2 2 8#\n3 -4 ---\n", "--value y"),
    "marks that may be ignored": ("t,y\n1,1.5*\n2,2 p\n3,-4\n", "--value y --ignore-marks"),
    "a gap in lined-up columns": (
        "t   x    y\n1  7.0  1.5\n2         2\n3  7.0   -4\n",
        "--value y",
    ),
    "headings that come again": (
        f"{MONITOR} 1  900  100  1.5\n 1  900  100  2\n{MONITOR} 1  900  100  -4\n",
        "--value load",
    ),
    "joined files with their units": (
        "t,y\ns,mm\n1,1.5\n2,2\nt,y\ns,mm\n3,-4\n",
        "--value y",
    ),
    "a date and a time under one name": (
        "when y\n2024-01-01 10:00 2\n2024-01-01 09:00 1.5\n2024-01-01 11:00 -4\n",
        "--position when",
    ),
    "commas after names that spaces separate": ("% Year, y\n1 1.5\n2 2\n3 -4\n", "--position year"),
    "tabs, with the last column left off": (
        "site\ty\tnote\nBay 1\t1.5\nBay 1\t2\nBay 1\t-4\n",
        "--value y",
    ),
    "tabs around a day and its hour": (
        "20220301 0100\t1.5\n20220301 0200\t2\n20220301 0300\t-4\n",
        "--value 2",
    ),
    "tabs and spaces between numbers": ("0.5 1.5\t7\n0.6 2\t7\n0.7 -4\t7\n", "--value 2"),
    "# over a count, with the last column left off": (
        "#\ty\tz\tevent\n1\t1.5\t7\n2\t2\t7\n3\t-4\t7\n",
        "--value y",
    ),
    "# over a count from anywhere": ("#  y  z\n501 1.5 7\n502 2 7\n503 -4 7\n", "--value y"),
    "# as a comment's mark among commas": ("#,z,y\n10,1.5\n10,2\n10,-4\n", "--value y"),
    "short names over long numbers": ("# x y\n0 1.5000\n1 2.0000\n2 -4.000\n", "--value y"),
    "spaced names over commas": ("# t y err\n1,1.5,7\n2,2,7\n3,-4,7\n", "--value y"),
    "spaced names over tabs": ("# t y err\n1\t1.5\t7\n2\t2\t7\n3\t-4\t7\n", "--value y"),
    "a title of as many words as columns": ("# weir log\n1,1.5\n2,2\n3,-4\n", "--value column_2"),
    "R's rows that end in a label": (
        '"y","g"\n"1",1.5,"a"\n"2",2,"a"\n"3",-4,"b"\n',
        "--value y",
    ),
    "words in the last column": ("t y note\n1 1.5 ok\n2 2 moved by 3 m\n3 -4 ok\n", "--value y"),
    "a comma in the last column": ("t,y,note\n1,1.5,\n2,2,moved, cleaned\n3,-4,\n", "--value y"),
    "a unit beside a word": ("site,y\nname,m3/s\na,1.5\na,2\na,-4\n", ""),
    "a rare unit beside a dash": ("site,y\n-,furlongs\na,1.5\na,2\na,-4\n", ""),
    "a unit over one column": ("y\ncfs\n1.5\n2\n-4\n", ""),
    "a scale among units": ("t,y,z\nUTC,m3/s,1e-3\n1,1.5,7\n2,2,7\n3,-4,7\n", "--value y"),
    "units with scales": ("t,y,z\ns,0.1 °C,0.1 mm\n1,1.5,7\n2,2,7\n3,-4,7\n", "--value y"),
    "heights under the names": ("t,y,z\n,2 m,10 m\n1,1.5,7\n2,2,7\n3,-4,7\n", "--value y"),
    "numbers that follow the units": (
        "t,y,z\nUnit,mm,mm\nDecimals,2,2\n9:00,1.5,7\n9:10,2,7\n9:20,-4,7\n",
        "--value y",
    ),
    "settings over a table with no header": (
        "SITE,Weir,52.3\nDEPTHS,1,2,3,4,5,6,7\nPERIODS,1\n"
        + "".join(f"2024,1,{day},{y},7,7\n" for day, y in enumerate(LEVELS)),
        "--value 4",
    ),
    "a place over a table with no header": (
        "Weir\n37.7 m\n" + "".join(f"2024 1 {day} {y} 7 7\n" for day, y in enumerate(LEVELS)),
        "--value 4",
    ),
    "a comment that starts as the header does": (
        "time,y\n1,1.5\n# time, reset here\n2,2\n3,-4\n",
        "--value y",
    ),
    "units on each value, over a footnote": (
        "y\n1.5 kg\n2 kg\n-4 kg\n\nSource: our own scales\n",
        "--value y --ignore-marks",
    ),
    "a tab at the end of each row": (
        "site\ty (m)\nBay 1\t1.5\t\nBay 1\t2\t\nBay 1\t-4\t\n",
        "--by site",
    ),
    "settings over an empty first column, by name": (SCOPE, "--value y"),
    "settings over an empty first column, by number": (SCOPE, "--value 2"),
    "settings over decimal commas": (
        "Run\t1,0\nStep\t0,1\t0,1\t\n" * 3 + "X\ty\tz\tNote\n\t1,5\t7,1\n\t2,0\t7,1\n\t-4,0\t7,1\n",
        "--value y",
    ),
    "decimal commas before an empty column": ("y\tnote\n1,5\t\n2,0\t\n-4,0\t\n", "--value 1"),
    "spaced names over a space and a tab": ("g t y\na 1\t1.5\na 2\t2\na 3\t-4\n", "--value y"),
    "a first row that starts like a header": ("Sample,1.5,7\nBlank,2,7\nSpike,-4,7\n", "--value 2"),
    "by as a name": ("# t bx by bz\n1 7 7 1.5\n2 7 7 2\n3 7 7 -4\n", "--value bz"),
    "statistics below the dates": (
        "day,y\n2024-01-01,1.5\n2024-01-02,2\n2024-01-03,-4\nMin,-4\nMax,2\nStd Dev,3\n",
        "--value y",
    ),
    "a missing value above rows with no label": (
        "g,y,z\nWeir,1.5,7\nDam,NA,NA\n,2,7\n,-4,7\n",
        "--value 2 --nan omit",
    ),
    "a tab after each comma": ("t,\ty,\tz\n1,\t1.5,\t7\n2,\t2,\t7\n3,\t-4,\t7\n", "--value y"),
    "numbers as settings, set apart": ("Serial,12345\nRate,10\n\n1,1.5\n2,2\n3,-4\n", "--value 2"),
    "a first label, set apart": ("Weir,1.5\n\nDam,2\nMill,-4\n", "--value 2"),
    "a label on the first row alone": ("g,y\nWeir,1.5\n,2\n,-4\n", "--value 2"),
    "# in quotes": ('"#","y","z","event"\n7,1.5,7\n3,2,7\n9,-4,7\n', "--value y"),
    "units in a comment under the names": (
        "# t y err\n# y in mm\n1 1.5 7\n2 2 7\n3 -4 7\n",
        "--value y",
    ),
    "in as a name": ("# t in out\n1 1.5 7\n2 2 7\n3 -4 7\n", "--value in"),
    "thousands as a unit": ("t,y\nyear,1000 t\n1,1.5\n2,2\n3,-4\n", "--value y"),
    "a mark that stands apart": ("t sun y\n1 7 1.5\n2 7 * 2\n3 7 -4\n", "--value y"),
    "a gap and a remark": (
        "t   x    y\n1  7.0  1.5\n2         2  Provisional\n3        -4  to check\n4  7.0    -\n",
        "--value y --nan omit",
    ),
    "averages below the times": (
        "t cpu y\n10:01 0 1.5\n10:02 0 2\n10:01 1 -4\nAverage: 0 1.75\nAverage: 1 -4\n",
        "--value y --by cpu",
    ),
    "a name pasted from a message": ("t,\\\\PC\\y\n1,1.5\n2,2\n3,-4\n", r"--value \\\\PC\\y"),
    "a second table, cut off": ("y\n1.5\n2\n-4\nYearly\nz\n7\n", "--last-line 4"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_keeps_every_value(segment, name):
    outcome = segment(*LAYOUTS[name], "-k", 9)
    assert outcome.column("mean", float) == LEVELS
    assert "warning" not in outcome.messages


def test_the_names_are_not_those_of_the_units(segment):
    segment(LOGGER).assert_refused("'RECORD', 'Stage', 'AirT'")


@pytest.mark.parametrize(
    "comment",
    [
        "# Levels at the weir\n",
        "# Values are level\n",
        "# Contact: level office\n" + "# and here is a longer line\n" * 3,
    ],
)
def test_a_comment_is_no_header(segment, comment):
    content = comment + "2001 1.5 7\n2002 2 7\n2003 -4 7\n"
    assert segment(content, "--value 2 -k 3").column("mean", float) == LEVELS
    segment(content).assert_refused("'column_1', 'column_2', 'column_3'")


def test_a_comment_that_names_the_positions_gets_a_warning(segment):
    content = "# annual mean level\n" + "".join(f"{year} 1.5 7\n" for year in range(2001, 2006))
    assert "counts up as positions do" in segment(content, "--value annual -q").messages
    assert segment(content, "--value 2 --header 0 -q").messages == ""


@pytest.mark.parametrize("separator", ",\t ")
def test_a_count_named_hash_may_skip_a_row(segment, separator):
    header = "#,y,z\n" if separator == " " else "#,y,z,event\n"
    content = header + "".join(f"{n},1.5,7\n" for n in range(1, 20) if n != 15)
    outcome = segment(content.replace(",", separator), "--value y -k 1")
    assert outcome.column("mean", float) == [1.5]


@pytest.mark.parametrize("absent", [0, 2015])
@pytest.mark.parametrize(("name", "first"), [("year", 2001), ("pos", 1)])
def test_positions_that_count_up_are_not_named_hash(segment, name, first, absent):
    rows = [f"{at}\t{at % 2}\t7\n" for at in range(first, first + 20) if at != absent]
    outcome = segment(f"#\t{name}\ty\train\n" + "".join(rows), "--value rain -k 1")
    assert outcome.column("mean", float) == [7]


@pytest.mark.parametrize("footer", [",Average,Sum\n,1.5,21\n", ",Average\n,1.5\n"])
def test_a_footer_does_not_replace_the_table(segment, footer):
    content = "day,y,z\n" + "2024-01-01,1.5,7\n" * 12 + footer
    segment(content, "--value 2").assert_refused("line 14", "'Average'")


def test_a_title_that_splits_cells_between_tabs_gets_a_warning(segment):
    content = "Bay water levels\nBay 1\t1.5\nBay 1\t2\nBay 1\t-4\n"
    assert "pass --separator tab" in segment(content, "--value 2 -q").messages
    assert segment(content, "--value 2 --separator tab -k 3").column("mean", float) == LEVELS


def test_a_remark_does_not_fill_a_gap(segment):
    content = "t   x    y\n1  7.0  1.5\n2       2.0  Provisional\n3  7.0  4.0\n"
    segment(content, "--value x").assert_refused("line 3", "--nan omit")


def test_a_word_in_the_place_of_a_number_is_no_remark(segment):
    content = "t   x    y\n1  7.0  1.5\n2  7.0  ERR\n3  7.0  4.0\n"
    segment(content, "--value y --nan omit").assert_refused("line 3", "'ERR'")


def test_a_second_weight_gets_a_warning(segment):
    content = "a,b,y\n1,2,1\n1,2,2\n"
    assert "only the last" in segment(content, "--value y --weight a --weight=b").messages


def test_a_second_table_is_pointed_out(segment):
    content = ",y,z\n202401,1,7\n202402,2,7\n\nYearly figures\n,y,z\n2024,3,7\n"
    assert "--last-line 3" in segment(content, "--value y --nan omit").messages
    segment(content, "--value y --position 1").assert_refused("'Yearly figures'", "--last-line")


@pytest.mark.parametrize("separator", ";, \t")
def test_a_second_table_under_a_comment_is_pointed_out(segment, separator):
    first = "# host;t;load\na;1;1.5\na;2;2\n# host;t;load\na;3;-4\n".replace(";", separator)
    assert "warning" not in segment(first, "--value load").messages
    content = first + "# host;t;pages\na;1;900\na;2;900\n".replace(";", separator)
    assert "--last-line 5" in segment(content, "--value load -q").messages
    assert segment(content, "--value load -k 9 --last-line 5").column("mean", float) == LEVELS


def test_a_header_that_lacks_a_name_gets_a_way_out(segment):
    content = "Weir\nt,y\n5,1.5,7\n6,2,7\n7,-4,7\n"
    segment(content, "--value y").assert_refused("--header 0", "each line above line 3")
    outcome = segment(content, "--value 2 -k 9 --header 0 --skip-line 1 --skip-line 2")
    assert outcome.column("mean", float) == LEVELS


def test_rows_that_are_short_or_bad_are_no_settings(segment):
    grown = "a,0.5\n" * 4 + "a,4.5,1,2,3\n" * 16
    assert segment(grown, "--value 2 -k 2").column("end", int) == [4, 20]
    restarted = "1,1.5,ERR,4,5\n2,2.5,ERR,4,5\nrestart\n" + "3,4.5,1,2,3\n" * 16
    segment(restarted, "--value 3").assert_refused("line 1", "'ERR'")


def test_a_mark_in_the_values_names_its_option(segment):
    segment("t,y\n1,1.5\n2,2*\n", "--value y").assert_refused("line 3", "--ignore-marks")


@pytest.mark.parametrize(
    "content",
    [
        "g,y\na,1.5\na,2\na,1,200\na,3\n",
        "t,y,note\n1,5,ok\n2,6,ok\n3,1,200,ok\n4,7,ok\n",
        "t,y,flag,note\n1,5,A,\n2,6,A,\n3,1,200,A,ok\n4,7,A,\n",
        "g y note\nDam 5 ok\nDam 6 ok\nBay 1 10 ok\nDam 7 ok\n",
        "y g kind\n5 Dam weir\n6 Dam weir\n7 Old Mill weir\n8 Dam weir\n",
    ],
)
def test_a_cell_that_was_pushed_out_is_no_remark(segment, content):
    segment(content, "--value y").assert_refused("Line 4 has", "cells")


def test_a_label_in_the_last_column_keeps_its_words(segment):
    content = "y site\n1 Dam\n1 Dam\n2 Old Mill\n3 Old Town\n1 Dam\n1 Dam\n"
    assert segment(content, "--by site -k 1").column("site") == ["Dam", "Old Mill", "Old Town"]


def test_a_remark_on_every_line_gets_a_warning(segment):
    outcome = segment("t y\n2001 1.5 new\n2002 2 new\n2003 -4 new\n", "--value y -k 3 -q")
    assert outcome.column("mean", float) == LEVELS
    assert "as on every line" in outcome.messages


def test_a_remark_that_could_be_a_column_of_r_gets_a_way_out(segment):
    content = "t,y,z\n1,1.5,7,ok\n2,2,7,ok\n3,-4,7,ok\n"
    assert "--header 0 --skip-line 1" in segment(content, "--value y -q").messages
    assert (
        segment(content, "--header 0 --skip-line 1 --value 2 -k 3").column("mean", float) == LEVELS
    )


@pytest.mark.parametrize("row", ["b,broken", "b,m", "b,5 m"])
def test_a_bad_first_value_is_no_unit(segment, row):
    segment(f"g,y\n{row}\na,1\na,2\na,3\n", "--value y").assert_refused("line 2")


def test_a_comment_that_is_taken_for_the_header_is_told(segment):
    outcome = segment("# y, corrected, see notes\n1,2,3\n4,5,6\n", "--value y")
    assert "Line 1 is taken for the header" in outcome.messages


@pytest.mark.parametrize("cell", ["***", "---", "*****", "..", ":", "?", "///"])
def test_a_filler_is_missing(segment, cell):
    content = f"t,y\n1,1\n2,{cell}\n3,3\n"
    segment(content, "--value y").assert_refused("line 3", "--nan omit")
    assert segment(content, "--value y --nan omit -k 1").column("mean") == ["2.0"]


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


CODED = [1.0, -99.99, 2.0, -9999.0, 3.0]
CODED_FILES = {
    "text": "y\n1\n-99.990\n2\n-9999\n3\n",
    "decimal comma": "g;y\na;1,0\na;-99,99\na;2,0\na;-9999\na;3,0\n",
    "single precision": saved(pl.DataFrame({"y": np.float32(CODED)}).write_parquet),
    "npy": saved(lambda buffer: np.save(buffer, CODED)),
    "xlsx": workbook(data=[["y"], *([value] for value in CODED)]),
}


@pytest.mark.parametrize("name", CODED_FILES)
def test_codes_are_warned_of_until_named(segment, name):
    assert "--missing=-99.99 --missing=-9999" in segment(CODED_FILES[name], "-q").messages
    named = "--missing=-99.99 --missing -9999 -k 1 -q"
    segment(CODED_FILES[name], named).assert_refused("is missing", "--nan omit")
    outcome = segment(CODED_FILES[name], named, "--nan", "omit")
    assert (outcome.column("mean"), outcome.messages) == (["2.0"], "")


def test_a_word_can_be_a_code(segment):
    content = "t,y\n1,M\n2,1\n3,M\n4,3\n"
    segment(content, "--value y").assert_refused("'M'", "--missing")
    assert segment(content, "--value y --missing M --nan omit -k 1").column("mean") == ["2.0"]


def test_a_code_in_several_columns_is_counted_in_each(segment):
    content = "wave,heading\n99,10\n99,99\n1,200\n"
    outcome = segment(content, "--separately --missing 99 --nan omit")
    assert "2 in 'wave', 1 in 'heading'" in outcome.messages


def test_the_search_for_codes_says_nothing_of_infinity(segment):
    outcome = segment("y\n" + "".join(f"{value}\n" for value in [*range(20), "inf"]))
    outcome.assert_refused("line 22", "inf")
    assert "warning" not in outcome.messages


def test_a_code_spares_positions_and_labels(segment):
    outcome = segment("g,t,y\n99,99,1\n99,100,99\n", "--by g --position t --missing 99 --nan omit")
    assert [outcome.rows[0][name] for name in ("g", "start_position", "mean")] == [
        "99",
        "99",
        "1.0",
    ]


@pytest.mark.parametrize(
    ("code", "rest"),
    [
        *((code, [-3, 1, 2]) for code in (-1e34, -3.4e38, 9.999e20, -1e10, -9998, -666, -327.68)),
        (-9999, range(-5000, 8000, 500)),
        (-99.9, range(-20, 66, 5)),
        (-1, range(0, 200, 10)),
        (-9.9, [0, 0.5, 2]),
        (-888.8, [0, 0.5, 2]),
        (999.9, [*range(10), *range(2500, 2510)]),
        (-99.99, [*range(10), 850]),
        (-999, [*range(10), -1234.5]),
        (9999, [4.99, 5.49, 3.99]),
        (99999, range(19, 299, 20)),
        (999, np.arange(90, 100) / 10),
    ],
)
def test_a_warning_names_a_code_that_works(segment, code, rest):
    content = "y\n" + "".join(f"{value}\n" for value in [*rest, code])
    option = next(word for word in segment(content).messages.split() if "--missing=" in word)
    outcome = segment(content, f"{option} --nan omit -k 1")
    assert outcome.column("mean", float) == pytest.approx([np.mean(rest)])


@pytest.mark.parametrize(
    "values",
    [
        [950, 999, 970],
        [-80, -99.9, -60],
        [1, -1, 1],
        [90, 99, 95],
        range(-1, 11),
        [4.99, 5.49, 99.99, 3.99],
        [*range(20), 999, 5000],
        [*range(20), 940, 999, 999, 5000],
        [19, 29, 49, 79, 99, 149, 199, 299, 499, 999, 1499],
    ],
)
def test_a_value_among_its_like_is_no_code(segment, values):
    assert segment("y\n" + "".join(f"{value}\n" for value in values)).messages == ""


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize("title", ["#{0}. Probe at {0} m", "Setting {0}", "gain|{0}|7|8"])
def test_a_named_header_sets_aside_titles_that_outnumber_the_rows(segment, separator, mark, title):
    titles = "".join(title.format(number) + "\n" for number in range(1, 21))
    table = f"{mark}x,y\n7,1.5\n8,2\n9,-4\n".replace(",", separator)
    outcome = segment(titles + table, "--header 21 --value y --position x -k 3")
    assert outcome.column("mean", float) == LEVELS


@pytest.mark.parametrize("name", ["segment", "detect"])
@pytest.mark.parametrize("cases", ["cases.jsonl", "more_cases.jsonl"])
def test_the_cases_of_the_real_data(command, shared_data, cases, name):
    folder = shared_data / "files"
    for case in map(json.loads, (folder / cases).read_text().splitlines()):
        outcome = command(name, folder / case["file"], *case["args"])
        # Where a case has both, either the right result or a word about the doubt will do.
        if case.get("says", "\0") not in outcome.messages:
            assert outcome.column("mean", float) == pytest.approx(case["means"], abs=1e-6), case
