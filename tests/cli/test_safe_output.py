import os
import sys

import pytest

from tests.cli.samples import OPTIONS, SEGMENTS, table

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "--", "＝1"]
HARMLESS = ["+", "-", "-5", "+1.5e3", "a=b", "'x"]


def labelled(labels):
    return "=g,y\n" + "".join(f'"{label}",-1\n' for label in labels)


def test_formulas_are_defused_unless_verbatim(segment):
    content = labelled(FORMULAS + HARMLESS)
    outcome = segment(content, "--by =g")
    assert outcome.column("'=g") == [f"'{label}" for label in FORMULAS] + HARMLESS
    assert set(outcome.column("mean")) == {"-1.0"}
    assert segment(content, "--by =g --verbatim").column("=g") == FORMULAS + HARMLESS


def test_labels_cannot_act_on_the_terminal(segment, monkeypatch):
    content = labelled(["\x1b[2J[bold]a"])
    assert segment(content, "--by =g").column("'=g") == ["\x1b[2J[bold]a"]
    segment(content.replace("-1", ""), "--by =g --value y").assert_refused("\\x1b[2J[bold]a")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert segment(content, "--by =g").column("'=g") == ["\\x1b[2J[bold]a"]
    segment(content, "--output-format parquet").assert_refused("--output")


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_the_input_is_never_replaced(command, tmp_path, link):
    source = tmp_path / "data.csv"
    source.write_text("y\n1\n")
    if link is not None:
        link(source, "other.csv")
    target = source if link is None else "other.csv"
    command("segment", "data.csv", "-o", target).assert_refused("is also the input")
    assert source.read_text() == "y\n1\n"


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("-o absent/out.csv", "folder does not exist"),
        ("-o .", "is a folder"),
        ("-o out.xlsx", "--output-format"),
        ("-o out.csv.xz", ".gz"),
        ("--plot out.doc", ".png"),
        ("--plot out.png -o out.png --output-format csv", "another output"),
    ],
)
def test_bad_targets_are_refused_before_the_input_is_read(segment, options, word):
    segment("", options).assert_refused(word)


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(28, "No space left"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_everything_as_it_was(
    segment, tmp_path, monkeypatch, failure, status
):
    (tmp_path / "out.csv").write_text("earlier")
    outcomes = iter([None, failure])

    def fail_on_the_second_file(_):
        if (outcome := next(outcomes)) is not None:
            raise outcome

    monkeypatch.setattr(os, "fsync", fail_on_the_second_file)
    assert segment(table(), "-o out.csv --plot out.svg").status == status
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert sorted(os.listdir(tmp_path)) == ["data.csv", "out.csv"]


def test_replacing_keeps_the_link_and_the_permissions(segment, tmp_path):
    real = tmp_path / "real.csv"
    real.touch(mode=0o600)
    os.symlink(real, "out.csv")
    segment(table(), OPTIONS, "-o", "out.csv")
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == (SEGMENTS, 0o600)


def test_a_pipe_is_written_to_and_not_replaced(segment, tmp_path):
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    segment(table(), OPTIONS, "-o", "pipe")
    assert os.read(reader, 4096) == SEGMENTS
    os.close(reader)
