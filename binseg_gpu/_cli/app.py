"""Builds the Typer application, runs it, and turns errors into messages and exit statuses."""

import contextlib
import glob
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from binseg_gpu._cli import terminal
from binseg_gpu._cli.bounds import bounds
from binseg_gpu._cli.segment import detect, segment
from binseg_gpu._errors import warn
from binseg_gpu._version import __version__


class _BareFlags:
    """Typer's help puts <bool> after a flag, as though it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if isinstance(parameter, TyperOption) and parameter.is_flag:
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


def check(
    backends: Annotated[
        list[str] | None,
        typer.Argument(metavar="[BACKEND]...", help="These must run. By default, all that can."),
    ] = None,
) -> None:
    """Check that each backend installed here gives the right results."""
    # The other commands should not wait for this import.
    from binseg_gpu._self_check import self_check

    report = self_check(*backends or ())
    terminal.write_output(f"{report}\n".encode())
    if not report.ok:
        raise typer.Exit(1)


app = typer.Typer(cls=_Group, add_completion=False, no_args_is_help=True)
for command in (detect, segment, bounds, check):
    app.command(cls=_Command)(command)


def _show_version(is_requested: bool) -> None:
    if is_requested:
        terminal.write_output(f"binseg-gpu {__version__}\n".encode())
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _global_options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Exact binary segmentation of many sequences at once."""


_root_command = typer.main.get_command(app)


def run(arguments: Sequence[str] | None) -> int:
    try:
        with terminal.reporting(), terminal.lenient_encoding(), _exiting_on_sigterm():
            words = _command_line() if arguments is None else arguments
            _warn_of_repeated_flags(words)
            _root_command.main(args=words, prog_name="binseg-gpu")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (ValueError, TypeError, ImportError, MemoryError, OSError) as error:
        terminal.report_error(error)
        _abandon_unwritable_output()
        return 1
    return 0


def _warn_of_repeated_flags(words: Sequence[str]) -> None:
    """Since --value and --by may be repeated, users expect the same of the other columns."""
    flags = [word.partition("=")[0] for word in words]
    for flag in ("--weight", "--start", "--end", "--validation"):
        if flags.count(flag) > 1:
            warn(f"{flag} takes one column, so only the last that is given counts. Give it once.")


def _command_line() -> list[str]:
    """The arguments, with wildcards, variables and ``~`` expanded on Windows, as shells do not.

    Typer would expand them, but also ``--missing *``, and a file that is called ``a[1].csv``.
    """
    if sys.platform != "win32":
        return sys.argv[1:]
    words = []
    for previous_word, word in pairwise(sys.argv):
        if previous_word == "--missing" or os.path.exists(word):
            words.append(word)
        else:
            expanded = os.path.expandvars(os.path.expanduser(word))
            words += glob.glob(expanded, recursive=True) or [expanded]
    return words


@contextlib.contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into `SystemExit`, so that temporary output files are removed."""
    # A handler that was not set from Python could not be put back.
    is_foreign = signal.getsignal(signal.SIGTERM) is None
    if is_foreign or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _abandon_unwritable_output() -> None:
    """If standard output cannot be flushed, discard it. Python would fail on it again at exit."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
