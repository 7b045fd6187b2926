"""The script that compares files with their bounds."""

import csv
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from binseg_gpu import complexity

SCRIPT = Path(__file__).parents[2] / "examples" / "compare_with_bounds.py"


@pytest.fixture
def run(monkeypatch, capsys):
    """Gives the cells of each printed row."""

    def run_script(*arguments):
        monkeypatch.setattr(sys, "argv", [SCRIPT.name, *map(str, arguments)])
        runpy.run_path(str(SCRIPT), run_name="__main__")
        lines = capsys.readouterr().out.replace(",", "").splitlines()
        return [line.rsplit(maxsplit=7) for line in lines[1:-1]]

    return run_script


def test_chipseq_profiles_use_the_published_candidates(run, shared_data):
    folder = shared_data / "chipseq"
    with open(folder / "expected.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    printed = run(*folder.glob("*.csv.gz"), "--segments", 19)
    expected = {f"{row['chunk']}/{row['sample']}": row["candidates_19"] for row in rows}
    assert {row[0]: row[3] for row in printed} == expected


@pytest.mark.parametrize(("header", "options"), [("", []), ("level", ["--value", "level"])])
def test_a_file_of_numbers(run, tmp_path, header, options):
    np.savetxt(tmp_path / "best.txt", complexity.best_case_data(64, 4), header=header, comments="")
    printed = run(tmp_path / "best.txt", "--segments", 4, *options)
    assert printed == [["best.txt", "64", "4", "126", "126", "169", "246", "1.00"]]


def test_made_up_data_needs_no_file(run):
    assert [int(row[4]) < int(row[3]) < int(row[6]) for row in run()] == [True] * 6


@pytest.mark.parametrize("content", ["", "name\nvalue\n", "sample,chromStart,chromEnd,count\na,1"])
def test_an_unreadable_file_is_named(run, tmp_path, capsys, content):
    (tmp_path / "bad.csv").write_text(content)
    with pytest.raises(SystemExit, match="2"):
        run(tmp_path / "bad.csv")
    assert "bad.csv" in capsys.readouterr().err
