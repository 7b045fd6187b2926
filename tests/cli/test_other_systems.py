"""The answers of Windows and macOS, simulated; and what the command leaves of its process."""

import csv
import errno
import io
import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest
import typer.core

import binseg_gpu as bs
from binseg_gpu._backends.numba import cache
from binseg_gpu._cli import app, main, terminal
from binseg_gpu._files import safe_output
from tests.cli.samples import OPTIONS, SEGMENTS, table

EXAMPLES = Path(__file__).parents[2] / "examples"


class Disguised:
    """A module with some attributes changed, for those alone who are handed it."""

    def __init__(self, module, **changed):
        self._module = module
        vars(self).update(changed)

    def __getattr__(self, name):
        return getattr(self._module, name)


@pytest.fixture
def pretend(monkeypatch):
    def set_platform(platform):
        for module in (app, terminal, safe_output):
            monkeypatch.setattr(module, "sys", Disguised(sys, platform=platform))

    return set_platform


def deny(*_, **__):
    raise PermissionError(errno.EACCES, "Access is denied")


def encoded_output(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream


@pytest.mark.parametrize("encoding", ["ascii", "cp437"])
def test_narrow_help_fits_any_code_page(monkeypatch, encoding):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 50)
    stream = encoded_output(monkeypatch, encoding)
    assert main(["segment", "--help"]) == 0
    assert b"--sheet" in stream.buffer.getvalue()
    assert stream.errors == "strict"


def test_the_example_spells_out_what_a_code_page_lacks(monkeypatch, tmp_path):
    (tmp_path / "Łódź.csv").write_text("1\n2\n9\n")
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path / "Łódź.csv")])
    stream = encoded_output(monkeypatch, "cp1252")
    runpy.run_path(str(EXAMPLES / "compare_with_bounds.py"), run_name="__main__")
    assert "\\u0141ód\\u017a" in stream.buffer.getvalue().decode("cp1252")


def test_windows_expands_patterns_but_no_file_name_or_code(pretend, monkeypatch, tmp_path):
    pretend("win32")
    monkeypatch.setattr(typer.core, "os", Disguised(os, name="nt"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("run[1].csv").write_text("y\n1\n?\n3\n")
    Path("run1.csv").write_text("y\n7\n")
    arguments = "segment run[1].csv -k 1 --missing * --nan omit -o ~/out.csv"
    monkeypatch.setattr(sys, "argv", ["binseg-gpu", *arguments.split()])
    assert main() == 0
    assert Path("out.csv").read_text().endswith(",2.0\n")
    monkeypatch.setattr(sys, "argv", ["binseg-gpu", "segment", "*1.csv", "-o", "$HOME/out.csv"])
    assert main() == 0
    assert Path("out.csv").read_text().endswith(",7.0\n")


@pytest.mark.parametrize(("platform", "is_quiet"), [("win32", True), ("linux", False)])
def test_a_closed_pipe_is_an_invalid_argument_on_windows(
    pretend, monkeypatch, capsys, platform, is_quiet
):
    def write(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    pretend(platform)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Disguised(sys.stdout, buffer=SimpleNamespace(write=write)))
        # Typer wraps this one too.
        patch.setattr(sys, "stderr", sys.stderr)
        assert main(["bounds", "5"]) == 1
    assert (capsys.readouterr().err == "") == is_quiet


def test_without_standard_error_no_note_gets_into_the_table(segment, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None)
        outcome = segment("1\n3\n", "-k 1")
        assert sys.stderr is None
    assert outcome.column("mean") == ["2.0"]


def test_without_standard_output_only_a_file_can_be_written(segment, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        segment(table(), OPTIONS).assert_refused("no standard output")
        assert segment(table(), OPTIONS, "-o", "out.csv").status == 0
    assert Path("out.csv").read_bytes() == SEGMENTS


def test_without_standard_error_progress_is_not_shown(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert len(bs.binseg([1.0, 2.0, 9.0], backend="numpy", progress=True)) == 3


def test_an_output_that_excel_holds_is_refused_before_the_input_is_read(
    segment, pretend, monkeypatch
):
    pretend("win32")
    Path("out.csv").write_text("earlier")
    plain = Path.open

    def open_unless_held(path, mode="r", *more, **options):
        is_held = path.name == "out.csv" and mode not in ("r", "rb")
        return (deny if is_held else plain)(path, mode, *more, **options)

    monkeypatch.setattr(Path, "open", open_unless_held)
    segment("", "-o out.csv").assert_refused("out.csv", "open in another program")
    assert Path("out.csv").read_text() == "earlier"


def test_an_output_that_is_opened_meanwhile_is_kept(segment, pretend, monkeypatch):
    pretend("win32")
    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(safe_output, "os", Disguised(os, replace=deny))
    segment(table(), OPTIONS, "-o", "out.csv").assert_refused("open in another program")
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["data.csv", "out.csv"]


def test_a_device_needs_no_folder(segment, monkeypatch):
    def realpath(path):
        return "/no such folder/NUL" if str(path) == os.devnull else os.path.realpath(path)

    paths = Disguised(os.path, realpath=realpath)
    monkeypatch.setattr(safe_output, "os", Disguised(os, path=paths))
    outcome = segment(table(), OPTIONS, "-o", os.devnull)
    assert (outcome.status, outcome.output) == (0, b"")


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_two_outputs_must_differ_in_more_than_case(segment, pretend, platform):
    pretend(platform)
    segment("", "--plot out.png -o OUT.png --output-format csv").assert_refused("another output")


def test_files_that_have_no_numbers_are_told_apart_by_name(segment, monkeypatch):
    plain = Path.stat

    def stat(path, **options):
        return Disguised(plain(path, **options), st_ino=0)

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(Path, "stat", stat)
    assert segment(table(), OPTIONS, "-o", "out.csv").status == 0
    assert Path("out.csv").read_bytes() == SEGMENTS
    segment(table(), OPTIONS, "-o", "data.csv").assert_refused("is also the input")


def test_a_cache_folder_that_only_seems_writable(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert cache.can_save()
    assert os.listdir(tmp_path / "binseg_gpu") == []
    monkeypatch.setattr(cache, "open", deny, raising=False)
    assert not cache.can_save()


def test_a_handler_from_outside_python_is_left_in_place(command, monkeypatch):
    changes = []
    foreign = Disguised(signal, getsignal=lambda _: None, signal=lambda *to: changes.append(to))
    monkeypatch.setattr(app, "signal", foreign)
    assert (command("bounds", 5).status, changes) == (0, [])


def test_the_limit_of_the_csv_module_is_put_back(segment):
    previous = csv.field_size_limit(100)
    try:
        outcome = segment(f"g,y\n{'a' * 200},1\n", "--by g")
        assert csv.field_size_limit() == 100
    finally:
        csv.field_size_limit(previous)
    assert outcome.column("g") == ["a" * 200]


def test_a_picture_leaves_the_backend_of_matplotlib_alone(segment):
    previous = matplotlib.get_backend()
    matplotlib.use("svg")
    try:
        assert segment(table(), OPTIONS, "--plot", "out.png").status == 0
        assert matplotlib.get_backend() == "svg"
    finally:
        matplotlib.use(previous)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_progress_leaves_the_start_method_open():
    script = (
        "import multiprocessing, binseg_gpu as bs;"
        "bs.binseg([1.0, 2.0, 9.0], backend='numpy', progress=True);"
        "print(multiprocessing.get_start_method(allow_none=True))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Segmenting" in run.stderr
    assert run.stdout == "None\n"
