"""The timings for a real GPU, rehearsed."""

import json
from functools import partial

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.device import __main__ as command
from asv_bench.device import calls, timings
from asv_bench.device.calls import Row
from tests.gpu import stand_in


def test_they_need_a_gpu():
    with stand_in.replaced_cupy(None), pytest.raises(SystemExit, match="needs a GPU"):
        command.main(["--real"])


@pytest.mark.slow
def test_a_failing_row_loses_no_other_and_a_rehearsal_shows_no_time(monkeypatch, tmp_path, capsys):
    rows = [Row("array", "absent", "device", 2), Row("device", "cupy", "host", 2)]
    monkeypatch.setattr(command, "ROWS", rows)
    file = tmp_path / "timings.json"
    with pytest.raises(SystemExit, match="1"):
        command.main(["--real", "--rehearse", "--json", "--output", str(file)])
    printed, saved = capsys.readouterr(), json.loads(file.read_text())
    assert json.loads(printed.out) == saved
    assert (saved["rehearsal"], saved["card"]) == (True, "CPU stand-in")
    assert [row["status"] for row in saved["rows"]] == ["failed", "passed"]
    assert {cell for name, cell in saved["rows"][1].items() if "seconds" in name} == {None}
    assert printed.err.startswith("REHEARSAL")
    assert printed.err.split()[-4:] == ["-"] * 4


def test_a_row_has_its_times_in_milliseconds(cupy):
    row = Row("array", "cupy", "device", 2)
    timing = timings.time_row(row, is_rehearsal=False)
    assert all(seconds > 0 for seconds in timing[2:])
    given = timing._replace(gpu_seconds=0.002, cpu_seconds=0.2, copy_seconds=0.0005)
    assert timings.format_row(row, given).split()[-4:] == ["2.00", "200.0", "100.0", "0.50"]


@pytest.mark.parametrize("work", ["array", "device", "device-detect"])
@pytest.mark.parametrize("change", [np.fliplr, lambda x: x + 1e-4 * np.cos(x)])
def test_a_wrong_result_fails_its_row(cupy_arrays, monkeypatch, work, change):
    def wrong_call(row, library, data):
        return partial(getattr(bs, row.function), change(data), **calls.CALLS[work][1])

    monkeypatch.setattr(calls, "cpu_backend", lambda: "numpy")
    monkeypatch.setattr(timings, "device_call", wrong_call)
    with pytest.raises(AssertionError, match="differ"):
        timings.time_row(Row(work, "cupy", "host", 2), is_rehearsal=False)
