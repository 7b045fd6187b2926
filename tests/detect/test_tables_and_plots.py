"""`detect` through data frames, the command line, Dask and the plots."""

import dask.array as da
import dask.dataframe as dd
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pytest

import binseg_gpu as bs
from tests.cli.conftest import command
from tests.dask.conftest import one_task_at_a_time
from tests.detect.helpers import assert_same_detections, steps
from tests.frames.conftest import make
from tests.plot.looking import pairs, part

__all__ = ["command", "make", "one_task_at_a_time"]

ROWS = np.array([steps([0, 9, 0], [10 + 5 * row, 6, 44 - 5 * row], row) for row in range(4)])
SLOPE = steps(np.arange(60.0), 1)
TABLE = {
    "site": ["weir", "dam"] * 60,
    "day": np.repeat(np.arange(60, 0, -1), 2),
    "level": ROWS[:2, ::-1].T.ravel(),
}
STARTS = [0, 10, 16, 0, 15, 21]


def test_a_table_of_each_library(make):
    frame = make(**TABLE)
    table = bs.detect_frame(frame, "level", by="site", position="day")
    assert type(table) is type(frame)
    columns = nw.from_native(table).to_dict(as_series=False)
    assert columns["site"] == ["weir"] * 3 + ["dam"] * 3
    assert columns["start"] == [day - 1 for day in columns["start_position"]] == STARTS
    assert columns["mean"][1] == pytest.approx(ROWS[0, 10:16].mean())


@pytest.mark.parametrize(
    ("options", "segments"),
    [({"n_segments": 4}, 8), ({"penalty": 1e9}, 2), ({"min_share": 0.9}, 2), ({"loss": "l1"}, 6)],
)
def test_options_reach_the_search(command, options, segments):
    assert len(bs.detect_frame(pd.DataFrame(TABLE), "level", by="site", **options)) == segments
    ((name, value),) = options.items()
    flag = "--" + name.removeprefix("n_").replace("_", "-")
    text = pd.DataFrame(TABLE).to_csv(index=False).encode()
    arguments = ("detect", "-", "--value", "level", "--by", "site", flag, value)
    assert len(command(*arguments, stdin=text).rows) == segments


def test_a_table_names_the_group_that_is_bad_or_has_a_trend():
    frame = pd.DataFrame({"site": np.repeat(["a", "b"], 60), "y": np.append(ROWS[0], SLOPE)})
    with pytest.warns(bs.BinsegWarning, match="site='b'.*trend"):
        bs.detect_frame(frame, "y", by="site")
    frame.loc[70, "y"] = np.nan
    with pytest.raises(bs.DataError, match=r"row 70 \(group site='b'\)"):
        bs.detect_frame(frame, "y", by="site")
    with pytest.warns(bs.BinsegWarning, match="row 70"):
        assert set(bs.detect_frame(frame, "y", by="site", errors="skip")["site"]) == {"a"}
    assert bs.detect_frame(frame[:0], "y", by="site").columns[-1] == "mean"


def test_the_command_writes_a_table_and_a_picture(command, tmp_path):
    pd.DataFrame(TABLE).to_csv("in.csv", index=False)
    arguments = "detect in.csv --value level --by site --position day --plot out.png"
    assert command(*arguments.split()).column("start", int) == STARTS
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_speaks_in_flags(command):
    text = "\n".join(map(str, SLOPE)).encode()
    outcome = command("detect", "-", stdin=text)
    assert outcome.status == 0
    assert "--min-share 0.15" in outcome.messages
    command("detect", "-", "-k", 2, "--penalty", 1, stdin=text).assert_refused("--segments")
    command("detect", "-", "--min-share", 2, stdin=text).assert_refused("--min-share")


def test_a_dask_array_gives_what_memory_does():
    options = {"weights": np.broadcast_to(1.0 + np.arange(60) % 2, ROWS.shape), "backend": "numpy"}
    lazy = bs.detect_batch(da.from_array(ROWS, chunks=(3, 25)), **options)
    assert_same_detections(lazy.compute(), bs.detect_batch(ROWS, **options))
    with pytest.raises(TypeError, match="detect_batch"):
        bs.detect(da.from_array(ROWS[0]))


def test_a_dask_array_warns_once_for_all_its_blocks():
    lazy = bs.detect_batch(da.from_array(np.array([ROWS[0], SLOPE, SLOPE]), chunks=(1, -1)))
    with pytest.warns(bs.BinsegWarning, match=r"2 of 3 sequences \(sequence 1") as caught:
        lazy.compute()
    assert len(caught) == 1


def test_a_dask_table_gives_what_memory_does():
    frame, columns = pd.DataFrame(TABLE), {"by": "site", "position": "day"}
    lazy = bs.detect_frame(dd.from_pandas(frame, npartitions=3), "level", **columns)
    expected = bs.detect_frame(frame, "level", **columns)
    pd.testing.assert_frame_equal(lazy.compute(), expected, check_dtype=False)


def test_the_plots_draw_a_detection():
    found = bs.detect_batch(ROWS)
    for ax in (bs.plot.segments(ROWS[1], found[1]), bs.plot.batch(ROWS, found).ravel()[1]):
        assert pairs(part(ax, "levels").get_xdata()) == [[0, 14.5], [14.5, 20.5], [20.5, 59]]


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda found: bs.plot.segments(ROWS[0], found[0], 2), ValueError, "n_segments"),
        (lambda found: bs.plot.batch(ROWS, found, 2), ValueError, "n_segments"),
        (lambda found: bs.plot.segments(ROWS[0], found), TypeError, "plot.batch"),
        (lambda found: bs.plot.losses(found[0]), TypeError, "binseg"),
        (lambda found: bs.plot.tree(found[0]), TypeError, "binseg"),
        (bs.plot.candidates, TypeError, "binseg"),
        (bs.complexity.compare, TypeError, "binseg"),
    ],
)
def test_what_needs_a_path_says_so(draw, error, message):
    with pytest.raises(error, match=message):
        draw(bs.detect_batch(ROWS))
