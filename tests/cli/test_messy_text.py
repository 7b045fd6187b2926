"""Text files as people save them give the clean file's result, or say what is unclear."""

import io
import unicodedata
from datetime import date, timedelta

import polars as pl
import pytest

from tests.cli.samples import OPTIONS, RECORDS, SEGMENTS, table

CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
SWAP_MARKS = str.maketrans(".,", ",.")


def inserted(text, before):
    return "".join([*LINES[:before], text, *LINES[before:]])


def quoted_cells(separator):
    return "".join(f'"{line.strip()}"\n'.replace(",", f'"{separator}"') for line in LINES)


def dated(pattern):
    return table(day=lambda day: f'"{day.strftime(pattern)}"')


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "one space": table(" "),
    "aligned": "".join(f"  {line}" for line in table("  \t ").splitlines(keepends=True)),
    "padded": table(" , "),
    "quoted": quoted_cells(","),
    "quoted and padded": quoted_cells(", "),
    "declared separator": "sep=;\n" + table(";"),
    "separator ends all lines": CLEAN.replace("\n", ",\n"),
    "separator ends data lines": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "decimal comma": table(";", lambda x: str(x).replace(".", ",")),
    "quoted decimal comma": table(",", lambda x: f'"{x}"'.replace(".", ",")),
    "thousands commas": table(",", lambda x: f'"{x:,}"'),
    "thousands points": table(";", lambda x: f"{x:,}".translate(SWAP_MARKS)),
    "thousands spaces": table(";", lambda x: f"{x:,}".replace(",", "\u202f").replace(".", ",")),
    "thousands apostrophes": table(";", lambda x: f"{x:,}".replace(",", "'")),
    "exponents": table(number=lambda x: f"{x:E}"),
    "true minus": table(number=lambda x: str(x).replace("-", "−")),
    "brackets": table(number=lambda x: f"({-x})" if x < 0 else str(x)),
    "trailing minus": table(number=lambda x: f"{-x}-" if x < 0 else str(x)),
    "full-width digits": table(number=lambda x: str(x).replace("1", "１")),
    "currency": table(number=lambda x: f"${x}"),
    **{
        pattern: dated(pattern)
        for pattern in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%m-%Y", "%m/%d/%y"),
            *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a, %d %b %Y", "%Y年%m月%d日"),
        )
    },
    "unpadded dates": table(day=lambda day: f"{day.month}/{day.day}/{day.year}"),
    "header in capitals": table(header=["SITE", "Day", "LEVEL"]),
    "header with spaces": table(header=[" site ", "day\xa0", "level  "]),
    "commented header": "# " + CLEAN,
    "title": "Water levels\n\n" + CLEAN,
    "padded title": "Water levels,,\n,,\n" + CLEAN,
    "title with commas and a quote": 'Levels, by site, by day, 5" gauge\n' + CLEAN,
    "export details": "Exported,2024-05-06\nRate,100\n" + CLEAN,
    "comments": "# made by a logger, version 2, build 7\n" + inserted("# a, b, c, d\n", 4),
    "many comments and empty lines": "# setting 1\n" * 700 + " \n" * 700 + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "two header rows": "Where,When,What\n" + CLEAN,
    "units": inserted(",,mm\n", 1),
    "dashes for units": inserted(",,-\n", 1),
    "empty rows": "\n\n" + inserted("\n,,\n   \n", 3) + "\n,,\n",
    "repeated header": inserted(LINES[0], 4),
    "total": CLEAN + "Total,,2416.875\n",
    "footnote": CLEAN + "\nSource: the river authority\n",
    "starts like zlib": CLEAN.replace("\n", ",\n")
    .replace("site", "x^2,site", 1)
    .replace(",\n", "\n1,", len(RECORDS)),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_result(segment, form):
    outcome = segment(FORMS[form], OPTIONS)
    assert outcome.output == SEGMENTS, outcome.messages


@pytest.mark.parametrize("form", [name for name in FORMS if name != "starts like zlib"])
def test_form_needs_no_column_names(segment, form):
    outcome = segment(FORMS[form], "--segments 8")
    assert outcome.column("mean", float) == [level for *_, level in RECORDS]


def test_a_clean_file_gets_no_notes(segment):
    assert segment(CLEAN, OPTIONS).messages == ""


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("title", "starts on line 3"),
        ("units", "Line 2 is left out"),
        ("total", "Line 10, 'Total'"),
        ("footnote", "line 11"),
        ("%m/%d/%y", "2024-01-02"),
    ],
)
def test_each_guess_is_told_unless_quiet(segment, form, note):
    assert note in segment(FORMS[form], OPTIONS).messages
    assert segment(FORMS[form], OPTIONS, "--quiet").messages == ""


def test_without_a_header_columns_go_by_number(segment):
    outcome = segment(table(header=[]), "--value 3 --by 1 --position column_2 --segments 2")
    assert outcome.output == SEGMENTS.replace(b"site", b"column_1")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1.5\n2\n-4\n", ""),
        ("  1.5 \n\n2\n-4", ""),
        ("level\n1.5\n2\n-4\n", ""),
        ("water level\n1.5\n2\n-4\n", ""),
        ("Levels at the weir\nlevel\n1.5\n2\n-4\n", ""),
        ("level\n1,5\n2\n-4\n", ""),
        ("1,5\n2,0\n-4,0\n", "--decimal ,"),
        (",level\n0,1.5\n1,2\n2,-4\n", ""),
        (",0\n0,1.5\n1,2\n2,-4\n", "--value 2"),
        ("site,2020\na,1.5\na,2\na,-4\n", "--value 2020"),
        ("0\n1.5\n2\n-4\n", "--header 1"),
        ('"x" "y"\n"1" 7 1.5\n"2" 8 2\n"3" 9 -4\n', "--value y"),
        ("# x y\n7 1.5\n8 2\n9 -4\n", "--value y"),
        ("7;1,5\n8;2,0\n9;-4,0\n", "--value 2"),
        ("a;b;c,1.5\nd;e;f,2\ng;h;i,-4\n", ""),
        ('size,y\n5" pipe,1.5\n6" pipe,2\n7" pipe,-4\n', ""),
        ('note,y\n"two\nlines",1.5\nb,2\nc,-4\n', ""),
        ("#,y\n1,1.5\n2,2\n3,-4\n", "--value y --position #"),
        ("g,y\na,1.5\n# a,7\na,2\na,-4\n", ""),
        ('"Level, m"\n1,5\n2,0\n-4,0\n', ""),
        ("id,y\n#1,1.5\n#2,2\n#3,-4\n", ""),
        ("y\n1.5\nbroken\n2\n-4\n", "--skip-line 3"),
        ("a:1.5\nb:2\nc:-4\n", "--separator :"),
        ("note\ty\nnew pump\t1.5\n\t2\n\t-4\n", "--value y"),
        ("#y\tnote\n1.5\tnew pump\n2\t\n-4\t\n", "--value y"),
        ("x\ty\n7\t\n\t1.5\n8\t\n\t2\n9\t\n\t-4\n", "--value y --nan omit"),
        ("y\t\n1.5\t\n2\t\n-4\t\n", ""),
        ("Site:\tweir\ny\n1,5\t\n2,0\t\n-4,0\t\n", ""),
        ("#y\ndegC\n1.5\n2\n-4\n", "--value y"),
    ],
)
def test_small_files_keep_every_value(segment, content, options):
    assert segment(content, options, "-k", 9).column("mean", float) == [1.5, 2, -4]


def test_a_zero_beside_an_empty_cell_is_a_header_only_above_an_index(segment):
    assert segment(",0\n,4\nnew,8\n,2\n", "--value 2 -k 9").column("mean", float) == [0, 4, 8, 2]


@pytest.mark.parametrize(
    ("encoding", "label"), [("cp1252", "Zürich"), ("cp1251", "Москва"), ("gbk", "北京市")]
)
def test_a_code_page_is_read_as_cp1252_with_a_warning_until_named(segment, encoding, label):
    content = CLEAN.replace("Zürich", label).encode(encoding)
    guessed = segment(content, OPTIONS, "--quiet")
    assert guessed.rows[0]["site"] == label.encode(encoding).decode("cp1252")
    assert all(word in guessed.messages for word in ("warning", "cp1252", "--encoding"))
    named = segment(content, OPTIONS, "--encoding", encoding)
    assert (named.rows[0]["site"], named.messages) == (label, "")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_sign_far_down_decides_the_encoding(segment, encoding):
    content = ("unit,y\n" + "K,1\n" * 60_000 + "°C,2\n").encode(encoding)
    assert segment(content, "--by unit -k 1").column("unit") == ["K", "°C"]


def test_a_file_that_is_partly_utf8_is_warned_of(segment):
    content = CLEAN.encode() + "Bäch,2024-01-01,1\n".encode("cp1252")
    assert "read as cp1252" in segment(content, OPTIONS, "--quiet").messages
    segment(content, OPTIONS, "--encoding", "utf-8").assert_refused("Line 10", "0xe4", "--encoding")


def test_a_byte_that_cp1252_lacks_is_refused(segment):
    content = CLEAN.replace("Zürich", "東京、").encode("cp932")
    segment(content, OPTIONS).assert_refused("Line 2", "0x81", "--encoding")


@pytest.mark.parametrize("form", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_byte_order_mark_overrules_the_named_encoding(segment, form):
    assert segment(FORMS[form], OPTIONS, "--encoding", "cp1252").output == SEGMENTS


def test_a_bad_byte_does_not_overrule_the_mark_of_utf8(segment):
    segment(FORMS["utf-8-sig"] + b"B\xe4ch,2024-01-01,1\n", OPTIONS).assert_refused("0xe4")


@pytest.mark.parametrize("label", ["\x02probe", "\x1b[32mOK\x1b[0m", "Zürich\0"])
def test_control_characters_in_every_row_are_still_text(segment, label):
    outcome = segment("site,y\n" + f"{label},1234.567890\n" * 40, "--value y -k 1")
    assert (outcome.column("end", int), outcome.messages) == ([40], "")


def test_padding_with_zero_bytes_does_not_make_utf16(segment):
    content = ("t,°C\n" + "1,1.5\n" * 500).encode("cp1252") + bytes(128)
    segment(content, "--value °C --nan omit -k 1").assert_refused("0xb0", "--encoding")
    outcome = segment(content, "--value °C --nan omit -k 1 --encoding cp1252")
    assert outcome.column("mean", float) == [1.5]


def test_ascii_that_names_a_code_page_gets_no_warning(segment):
    assert segment("# encoding: cp1252\ny\n1\n2\n", "-k 1 --quiet").messages == ""


def test_the_dos_end_mark_does_not_make_a_short_file_binary(segment):
    assert segment("y\n1\n\x1a").column("mean") == ["1.0"]


@pytest.mark.parametrize(
    ("content", "decimal", "means"),
    [
        ("g;y\na;1.200\na;950\n", ",", [1200, 950]),
        ("g;y\na;1.200\na;950\n", ".", [1.2, 950]),
        ("g;y\na;1,200\na;950\n", ".", [1200, 950]),
        ('g,y\na,"1,200"\na,"2,500"\n', ",", [1.2, 2.5]),
    ],
)
def test_an_unclear_decimal_mark_must_be_named(segment, content, decimal, means):
    segment(content, "-k 2").assert_refused("200", "--decimal")
    assert segment(content, "-k 2 --decimal", decimal).column("mean", float) == means


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("day,failed\n1,false\n2,FALSE\n3,True\n4,true\n5,TRUE\n", "failed"),
        ("failed\nFalse\nFalse\nTrue\nTrue\nTrue\n", "failed"),
        ("False\nFalse\nTrue\nTrue\nTrue\n", "1"),
        ("a,False\na,False\na,True\na,True\na,True\n", "2"),
    ],
)
def test_a_column_of_booleans_holds_events(segment, content, column):
    outcome = segment(content, "--loss bernoulli -k 2 --value", column)
    assert (outcome.column("end", int), outcome.column("mean", float)) == ([2, 5], [0, 1])


@pytest.mark.parametrize("is_parquet", [False, True])
def test_booleans_are_the_values_if_no_numbers_are_left(segment, is_parquet):
    frame, buffer = pl.DataFrame({"day": [1, 2, 3], "failed": [False, True, True]}), io.BytesIO()
    (frame.write_parquet if is_parquet else frame.write_csv)(buffer)
    assert segment(buffer.getvalue(), "--position day -k 2").column("mean", float) == [0, 1]
    assert segment(buffer.getvalue(), "-k 1").column("mean", float) == [2]


def test_booleans_as_weights_are_a_mask(segment):
    outcome = segment("y,w\n1,true\n9,false\n3,true\n", "--value y --weight w --nan omit -k 1")
    assert outcome.column("mean", float) == [2]


def test_another_word_among_booleans_is_refused(segment):
    outcome = segment("y\ntrue\nfalse\nmaybe\ntrue\n", "--loss bernoulli --value y")
    outcome.assert_refused("line 4", "'maybe'", "true or false")


def test_other_columns_settle_the_decimal_mark(segment):
    outcome = segment("x\ty\n0,5\t1.200\n0,25\t950\n", "--value y -k 2")
    assert outcome.column("mean", float) == [1200, 950]


def test_what_changes_far_down_a_file_is_still_read(segment):
    content = "t,y\n" + "".join(f"{t},1\n" for t in range(20_000)) + '\n20000.5,"1,234.5"\n'
    last = segment(content, "--position t -k 2").rows[-1]
    assert (last["start"], last["start_position"], last["mean"]) == ("20000", "20000.5", "1234.5")


@pytest.mark.parametrize(("order", "first"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_an_unclear_order_of_day_and_month_must_be_named(segment, order, first):
    content = "day,y\n01/02/2024,1\n03/04/2024,2\n"
    segment(content, "--position day").assert_refused("'01/02/2024'", f"--date-format {order}")
    outcome = segment(content, "--position day --date-format", order)
    assert outcome.rows[0]["start_position"] == first


@pytest.mark.parametrize("mark", "./")
@pytest.mark.parametrize("step", [1, -1])
def test_a_short_year_in_front_is_not_taken_for_the_day(segment, mark, step):
    days = [date(2021, 4, 20) + timedelta(n) for n in range(30)][::step]

    def spelt(pattern):
        return "day,y\n" + "".join(f"{day:{mark.join(pattern)}},1\n" for day in days)

    year_first, day_first = spelt(["%y", "%m", "%d"]), spelt(["%d", "%m", "%y"])
    segment(year_first, "--position day").assert_refused("--date-format ymd")
    for content, option in [(year_first, "--date-format ymd"), (day_first, "")]:
        (row,) = segment(content, f"--position day -k 1 {option}").rows
        assert (row["start_position"], row["end_position"]) == ("2021-04-20", "2021-05-19")


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["05.03.24", "12.02.24", "20.01.24"], "2024-01-20"),
        ([f"{day}.0{month}.24" for day in (14, 15) for month in (1, 2, 3)], "2024-01-14"),
    ],
)
def test_dates_between_dots_that_are_out_of_order_stay_day_first(segment, cells, first):
    content = "day,y\n" + "".join(f"{cell},1\n" for cell in cells)
    assert segment(content, "--position day -k 1").column("start_position") == [first]


def test_positions_of_an_unknown_form_may_be_left_out(segment):
    content = "period,y\nearly Jurassic,1\nlate Jurassic,2\n"
    segment(content, "--position period").assert_refused("leave --position out")
    assert segment(content, "-k 2").column("mean", float) == [1, 2]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["2024-01-02 03:04:05", "2024-01-02 04:00:00.5"], "", "2024-01-02T03:04:05"),
        (["2024-01-02 03:04", "2024-01-03"], "", "2024-01-02T03:04:00"),
        (["1/13/2024 1:00 AM", "1/13/2024 12:30 AM"], "", "2024-01-13T00:30:00"),
        (["2024-01-02T01:00Z", "2024-01-02T05:00+05:30"], "", "2024-01-01T23:30:00+00:00"),
        (["2024-01-02T00:00:00.000000002", "2025-01-01"], "", "2024-01-02T00:00:00.000000002"),
        (["02.01.2024", "03.01.2024"], "", "2024-01-02"),
        (["2024-02", "2024-01"], "", "2024-01-01"),
        (["Feb 2024", "Jan 2024"], "", "2024-01-01"),
        (["10:30", "9:15:07"], "", "09:15:07"),
        (["20240301", "20240102"], "--date-format %Y%m%d", "2024-01-02"),
        (["2e+05", "100000.0"], "", "100000"),
        (["45293", "45294"], "--date-format serial", "2024-01-02"),
        (["45293.5", "45294"], "--date-format serial", "2024-01-02T12:00:00"),
        (["1700000000000000003", "1700000000000000001"], "", "1700000000000000001"),
    ],
)
def test_positions_keep_their_precision(segment, cells, options, expected):
    outcome = segment(f"t,y\n{cells[0]},1\n{cells[1]},2\n", "--position t", *options.split())
    assert outcome.rows[0]["start_position"] == expected


@pytest.mark.parametrize("name", ["*", "^y.*$", "{0}", "line", "key", "first"])
def test_no_column_name_is_special(segment, name):
    content = f"{name},y\n31.01.2024,1\n\n01.02.2024,3\n"
    assert segment(content, "--by", name).output.decode().count(".2024,0,1,") == 2
    assert segment(content, "-k 1 --position", name).column("end_position") == ["2024-02-01"]
    assert segment(f"{name};y\n1,5;1\n2,5;3\n", "-k 1 --value", name).column("mean") == ["2.0"]


def test_labels_stay_as_typed(segment):
    labels = ["007", "7", "7.0", "NA", "null", "1e3", "true", "Total", ""]
    content = "g,y\n" + "".join(f"{label},1\n{label},1\n" for label in labels)
    assert segment(content, "--by g -k 1").column("g") == labels
