"""The progress bar."""

import io
import re
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import binseg_gpu as bs
from binseg_gpu._cli import main
from binseg_gpu._run import progress

ROWS = np.random.default_rng(0).normal(size=(400, 16))


def test_the_bar_ends_full_and_is_off_by_default(fast_backend, capsys):
    bs.binseg_batch(ROWS, max_segments=3, backend=fast_backend)
    assert capsys.readouterr() == ("", "")
    bs.binseg_batch(ROWS, max_segments=3, backend=fast_backend, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert re.search(r"100%.*400 of 400 sequences", err.split("\r")[-1])


def test_one_sequence_advances_by_its_splits(monkeypatch):
    states, bar_class = [], progress._bar_class()
    update = bar_class.update

    def record(bar, points):
        update(bar, points)
        states.append(bar.n)

    monkeypatch.setattr(bar_class, "update", record)
    bs.binseg(ROWS.ravel()[:1000], backend="numpy", progress=True)
    assert states == sorted(states)
    assert len(set(states)) > 10
    assert states[-1] == 1000


def test_tables_and_cross_validation_pass_it_on(capsys):
    bs.segment_frame(pd.DataFrame({"y": ROWS[0]}), "y", progress=True)
    bs.cross_validate(ROWS[0], folds=4, progress=True)
    err = capsys.readouterr().err
    assert "1 of 1 sequences" in err
    assert "4 of 4 sequences" in err


def test_dask_input_points_to_its_own_tools():
    with pytest.raises(ValueError, match="ProgressBar"):
        bs.binseg_batch(da.from_array(ROWS), progress=True)


@pytest.mark.parametrize(
    ("is_terminal", "flags", "is_shown"),
    [(True, [], True), (True, ["-q"], False), (False, [], False)],
)
def test_the_command_shows_it_on_a_terminal(tmp_path, monkeypatch, is_terminal, flags, is_shown):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    (tmp_path / "in.csv").write_text("y\n1\n1\n5\n")
    monkeypatch.setattr(sys, "stderr", Stream())
    assert main(["segment", str(tmp_path / "in.csv"), *flags]) == 0
    assert ("Segmenting" in sys.stderr.getvalue()) == is_shown
