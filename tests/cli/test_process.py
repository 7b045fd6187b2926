"""What only a real process shows: signals, pipes and redirection."""

import os
import signal
import subprocess
import sys
import threading

import pytest

from binseg_gpu._cli import main
from tests.cli.samples import OPTIONS, SEGMENTS, table, workbook

COMMAND = [sys.executable, "-m", "binseg_gpu", "segment"]


@pytest.mark.parametrize(
    ("number", "message"), [(signal.SIGINT, b"binseg-gpu: interrupted\n"), (signal.SIGTERM, b"")]
)
def test_a_signal_stops_a_long_run_cleanly(tmp_path, number, message):
    # Alternating values are the worst case: this path would take minutes.
    (tmp_path / "data.txt").write_text("0\n1\n" * 500_000)
    arguments = ["data.txt", "-k", "1000000", "--backend", "numpy", "-o", "out.csv"]
    # A job in the background ignores SIGINT, and the command would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(COMMAND + arguments, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        signal.signal(signal.SIGINT, previous)
        try:
            assert b"No header" in process.stderr.readline()
            process.send_signal(number)
            assert process.wait(timeout=60) == 128 + number
            assert process.stderr.read().endswith(message)
        finally:
            process.kill()
    assert os.listdir(tmp_path) == ["data.txt"]


STUCK = """
import os, signal, sys, threading
from binseg_gpu._cli import main
from binseg_gpu._run import job

number = int(sys.argv.pop())

def stick(*_):
    os.kill(os.getpid(), number)
    threading.Event().wait()

job._solve_chunk = stick
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""


@pytest.mark.slow_after_first
@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself a Ctrl-C")
@pytest.mark.parametrize(
    ("name", "number"), [("detect", signal.SIGINT), ("segment", signal.SIGTERM)]
)
def test_a_signal_does_not_wait_for_a_thread_that_cannot_stop(name, number):
    command = [sys.executable, "-c", STUCK, name, "-", str(int(number))]
    done = subprocess.run(command, input=b"y\n" + b"1\n" * 5000, capture_output=True, timeout=60)
    assert done.returncode == 128 + number
    assert done.stderr.endswith(b"interrupted\n") == (number == signal.SIGINT)


def test_ctrl_c_does_not_wait_for_a_workbook_to_load(segment, monkeypatch):
    released, finished = threading.Event(), []

    def load_like_compiled_code(*_, **__):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        os.kill(os.getpid(), signal.SIGINT)
        finished.append(released.wait(20))

    monkeypatch.setattr("fastexcel.ExcelReader.load_sheet", load_like_compiled_code)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert (segment(workbook(data=[[1]])).status, finished) == (130, [])
    finally:
        signal.signal(signal.SIGINT, previous)
        released.set()


@pytest.mark.parametrize("is_quiet", [False, True])
def test_reading_shows_progress_on_a_terminal(segment, monkeypatch, is_quiet):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("binseg_gpu._files.text.delimited._BATCH_ROWS", 5)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    outcome = segment("t  y\n" + "1  2\n" * 10, "--value y -k 1" + " -q" * is_quiet)
    assert outcome.column("mean") == ["2.0"]
    assert ("Reading: 50%" in outcome.messages) != is_quiet


def test_output_is_utf8_in_any_locale():
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    arguments = [*COMMAND, "-", *OPTIONS.split()]
    output = subprocess.check_output(arguments, input=table().encode(), env=os.environ | locale)
    assert output == SEGMENTS


def test_a_reader_that_leaves_early_causes_no_message():
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*COMMAND, "-"], input=b"y\n1\n", stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (1, b"")


@pytest.mark.parametrize(("stream", "mode"), [("stdin", "r"), ("stdout", "a")])
def test_redirection_cannot_hide_that_the_input_is_the_output(
    tmp_path, monkeypatch, capsys, stream, mode
):
    source = tmp_path / "data.csv"
    source.write_text("y\n1\n")
    arguments = ["-", "-o", str(source)] if stream == "stdin" else [str(source)]
    with source.open(mode) as redirected, monkeypatch.context() as patch:
        patch.setattr(sys, stream, redirected)
        assert main(["segment", *arguments]) == 1
    assert "is also the input" in capsys.readouterr().err
    assert source.read_text() == "y\n1\n"


def test_without_the_extra_the_command_says_how_to_get_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "typer", None)
    command("--help").assert_refused("typer", 'pip install ".[cli]"')
