"""A mistake gets a message with its place and its cure, never a traceback or a result."""

import gzip

import pytest

from tests.cli.samples import OPTIONS, table

CLEAN = table()


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (CLEAN.replace("7.0", "7.o"), OPTIONS, ["'level' at line 6", "site='NA'", "'7.o'"]),
        (CLEAN.replace("1200.5", "oops"), OPTIONS, ["'level' at line 2", "'oops'"]),
        (CLEAN.replace("1200.5", "oops"), "", ["'level' at line 2", "'oops'"]),
        (CLEAN.replace("1200.5", ""), "", ["'level' at line 2", "missing"]),
        (CLEAN.replace("7.0", "n/a"), OPTIONS, ["line 6", "missing", "--nan omit"]),
        (CLEAN.replace("7.0", "inf"), OPTIONS, ["line 6", "inf"]),
        (CLEAN.replace("7.0", "7²"), OPTIONS, ["line 6", "7²"]),
        (CLEAN.replace("7.0", "7%"), OPTIONS, ["line 6", "7%"]),
        (CLEAN.replace("7.0", '"7,0"'), OPTIONS, ["line 6", "'7,0'"]),
        (CLEAN.replace("7.0", "7,0"), OPTIONS, ["Line 6 has 4 cells"]),
        (CLEAN.replace(".", ","), OPTIONS, ["Line 2 has 4 cells"]),
        (CLEAN.replace(",1.0", ",-1.0"), OPTIONS + " --weight level", ["line 4", "-3.25"]),
        (CLEAN.replace(",1.0", ",nan"), OPTIONS, ["line 9", "site='007'"]),
        (CLEAN.replace("03-04", "02-30"), OPTIONS, ["'day' at line 6", "'2024-02-30'"]),
        (CLEAN.replace("2024-03-04", ""), OPTIONS, ["'day' at line 6", "missing"]),
        (CLEAN.replace("NA", '"NA', 1), OPTIONS, ["Line 5", "quote"]),
        (CLEAN + "007\n", OPTIONS, ["line 10", "missing"]),
        ('t\n\ng,y\n"a\nb",1\n\nc,2\nd,x\n', "--value y", ["line 8", "'x'"]),
        ('y\n""\n1\n2\n', "", ["line 2", "missing"]),
        ("y\n5 kg\n6 g\n", "--value y", ["line 2", "'5 kg'"]),
        ("1,2,3\n", "", ["one value on each line"]),
        ("t,y\n24/01/31,1\n24/02/01,2\n", "--position t", ["year first"]),
        ("t,y\n9999-01-01 00:00:00.123456789,1\n", "--position t", ["line 2"]),
        ("y\noops\n1\n2\n", "", ["line 2", "'oops'"]),
        ("1\n2\noops\n3\n", "", ["line 3", "'oops'"]),
        ("1,oops\n2,3\n4,5\n", "--value 2", ["line 1", "'oops'"]),
        ("t,y\n2024-01-01T00:00Z,1\n2024-01-01T01:00,2\n", "--position t", ["zone"]),
        ("t,y\n24-01-02,1\n24-01-13,2\n", "--position t", ["year first", "--date-format"]),
        ("t,y\nsoon,1\nlater,2\n", "--position t", ["line 2", "--date-format"]),
        ("v,y\nmaybe,1\nno,2\n", "--validation v", ["line 2", "'maybe'"]),
        ("a,b,y\n5,5,1\n", "--start a --end b", ["'b' at line 2", "not above 'a'"]),
        (CLEAN, "--value levle", ["Did you mean 'level'"]),
        (CLEAN, "--by region", ["'site', 'day', 'level'"]),
        (CLEAN, "--loss poisson", ["line 2", "1200.5"]),
        (CLEAN, "--loss normal", ["mean_norm"]),
        (CLEAN, "--penalty lots", ["lots", "auto"]),
        (CLEAN, "--penalty 1 -k 2", ["--segments", "--penalty"]),
        (CLEAN, "--segments 0", ["--segments"]),
        (CLEAN, "--backend abacus", ["abacus", "numpy"]),
        (CLEAN, "--start day", ["--end"]),
        (CLEAN, "--value level --value LEVEL", ["twice"]),
        (CLEAN, "--value level --by level", ["--by"]),
        (CLEAN, "--encoding klingon", ["--encoding"]),
        (CLEAN, "--encoding hex", ["--encoding"]),
        (CLEAN, "--position day --date-format %Q", ["%Q"]),
        (CLEAN, "--header 99", ["--header"]),
        (CLEAN, "--sheet 2", ["--sheet"]),
        (CLEAN, "--format parquet", ["--format"]),
        (CLEAN, "--memory-limit much", ["much"]),
        ("x,y\n1,2\n3,4\n", "", ["'x', 'y'", "--value"]),
        ("1,5\n2,5\n", "", ["--value", "--decimal ,"]),
        ("y,y\n1,2\n", "--value y", ["number instead"]),
        ("start,y\na,1\n", "--by start", ["Rename"]),
        ("a,b\nc,d\ne,f\n", "", ["No column of numbers"]),
        ("", "", ["empty"]),
        ("\n \n", "", ["empty"]),
        ("site,level\n", "--value level", ["no rows"]),
        ('{"y": [1, 2]}', "", ["JSON"]),
        (bytes(range(256)) * 4, "", ["--encoding"]),
        (gzip.compress(CLEAN.encode())[:-9], "", ["cut short"]),
        (gzip.compress(gzip.compress(b"1\n")), "", ["twice"]),
        (b"\x28\xb5\x2f\xfd....", "", ["Zstandard"]),
        (b"PAR1\x15 and no more", "", ["Parquet file is damaged"]),
        (b"PK\x03\x04 and no more", "", ["workbook is damaged"]),
        (b"\x93NUMPY\x01\x00\x04\x00{((\n", "", ["npy file is damaged"]),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("-") else "",
)
def test_refusal(segment, content, options, words):
    segment(content, options).assert_refused(*words)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_file_that_cannot_be_opened(command, name):
    command("segment", name).assert_refused(name, "cannot be read")


def test_no_command_is_a_mistake(command):
    assert command().status == 2


def test_a_label_is_not_taken_for_an_argument(segment):
    outcome = segment("loss,y\nnan=1,\n", "--by loss --value y")
    outcome.assert_refused("(group loss='nan=1')")


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("a,y,c\n1,2,3\n1,3\n1,2,3\n", "Line 3 has fewer"),
        ("y\n1\n2\n3\n4\n10\n", "sum of the others"),
        ("y\n\n1\n2\n", "Line 2 is left out as empty"),
        ("y\n1\n\n2\n", "Line 3 is left out as empty"),
        ("g,y\n# a,1\na,2\n", "Line 2 is left out as a comment"),
        ("g,y\na,1\n#a,2\n", "Line 3 starts with #"),
        ("12x\n1\n2\n", "Line 1 is taken for the header"),
    ],
)
def test_a_possible_mistake_is_pointed_out(segment, content, note):
    outcome = segment(content, "--value y" * ("y" in content))
    assert (outcome.status, note in outcome.messages) == (0, True)


def test_bad_groups_can_be_skipped(segment):
    content = "g,t,y\na,1,x\nb,2,5\nc,1,\nd,,1\nb,1,3\na,2,1\ne,1,4\n"
    outcome = segment(content, "--by g --position t --errors skip -k 1")
    assert (outcome.column("g"), outcome.column("mean", float)) == (["b", "e"], [4, 4])
    skipped = [line for line in outcome.messages.splitlines() if "skipped:" in line]
    reasons = ["line 2 (group g='a') is 'x'", "line 4 (group g='c') is missing", "'t' at line 5"]
    assert all(reason in line for reason, line in zip(reasons, skipped, strict=True))


def test_skipping_every_group_is_a_failure(segment):
    segment("y\n1\nx\n2\n", "--errors skip").assert_refused("line 3", "Every group")


def test_omitting_gaps_does_not_excuse_words(segment):
    assert segment("y\n1\nNA\n3\n", "--nan omit -k 1").rows[0]["end"] == "3"
    segment("x,y\n1,1\nNA,NA\n3,3\n", "--value y --weight x").assert_refused("line 3")
    segment("y\n1\nx\n3\n", "--nan omit").assert_refused("line 3", "'x'")
