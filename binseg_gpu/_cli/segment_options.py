"""The arguments of ``segment`` and ``detect``, with their defaults, parsers and help."""

# The fields' defaults are declarations for Typer, which passes a value for each.
# ruff: noqa: RUF009

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial, wraps
from inspect import signature
from pathlib import Path
from typing import Any, get_type_hints

from typer import Argument, BadParameter, CallbackParam, Context, Option

from binseg_gpu._files.cells.dates import ORDERS, SERIAL
from binseg_gpu._files.format_choice import READABLE, WRITABLE, any_of
from binseg_gpu._files.source import STANDARD_STREAM
from binseg_gpu._files.text.rows import WHITESPACE
from binseg_gpu._input.options import BACKEND_NAMES, read_bytes
from binseg_gpu._input.periods import read_days
from binseg_gpu._losses import LOSSES

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}
# Typer takes an option's choices from an enumeration, and mypy wants its members spelt out.
_Readable = StrEnum("_Readable", [entry.name for entry in READABLE])  # type: ignore[misc]
_Writable = StrEnum("_Writable", [entry.name for entry in WRITABLE])  # type: ignore[misc]


def _size(text: str) -> int | None:
    """Bytes, spelt as for the library's ``memory_limit``."""
    try:
        return read_bytes(text)
    except ValueError:
        raise BadParameter(f"{text!r} is no size. Give one such as 500MB or 8GiB.") from None


def _length(text: str) -> int | str:
    """A number of rows, or the text of a duration."""
    fault = f"{text!r} is no length. Give a number of rows from 1, or a duration such as 3h or 7D."
    with contextlib.suppress(ValueError):
        if int(text) >= 1:
            return int(text)
    try:
        read_days(text, fault)
    except ValueError:
        raise BadParameter(fault) from None
    return text


def _separator(text: str) -> str:
    character = _SEPARATORS.get(text.lower(), text)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise BadParameter(f"{text!r} cannot separate cells. Give one character, or tab.")
    return character


def _decimal_mark(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise BadParameter(f"{text!r} is no decimal mark. Give . or ,")
    return _DECIMAL_MARKS[text]


def _date_format(text: str) -> str:
    if text.lower() in (*ORDERS, SERIAL):
        return text.lower()
    if "%" not in text:
        raise BadParameter(
            f"{text!r} is not known. Give dmy, mdy, ymd, serial, or a pattern such as %Y%m%d."
        )
    return text


def _if_given(context: Context, parameter: CallbackParam, value: str) -> str | None:
    """Leave a default to the library, so that the command can tell it from the user's choice."""
    source = context.get_parameter_source(parameter.name or "")
    return None if source is None or source.name == "DEFAULT" else value


# One constructor for each titled panel of the help.
_table = partial(Option, rich_help_panel="More about the columns")
_column = partial(_table, metavar="COL")
_model = partial(Option, rich_help_panel="Model")
_writing = partial(Option, rich_help_panel="Writing")
_running = partial(Option, rich_help_panel="Running")
_reading = partial(Option, rich_help_panel="Reading, where detection is not enough")


@dataclass(frozen=True)
class SharedArguments:
    """What both commands take, in the order of the help, which starts with the most used."""

    files: list[Path] = Argument(
        metavar="FILE...",
        help=f"{any_of(entry.title for entry in READABLE)}, packed or not; - for standard input. "
        "Of several files, each is a sample.",
    )
    value: list[str] | None = Option(
        None, metavar="COL", help="The values, by name or by number from 1. Repeat it for channels."
    )
    by: list[str] | None = Option(
        None, metavar="COL", help="Segment each group on its own. May be repeated."
    )
    position: list[str] | None = Option(
        None,
        metavar="COL",
        help="Numbers or dates that put the rows in order. Repeat it for a date and a time, or "
        "for a year, a month and so on.",
    )
    segments: int | None = Option(
        None, "--segments", "-k", min=1, metavar="K", help="In each group. By default it is chosen."
    )
    loss: str | None = Option(
        "mean_norm", metavar="NAME", callback=_if_given, help=f"One of {', '.join(sorted(LOSSES))}."
    )
    nan: str = Option("raise", metavar="raise|omit", help="What to do about a missing value.")
    output: Path = Option(
        STANDARD_STREAM,
        "--output",
        "-o",
        metavar="FILE",
        help="Where to write; - for standard output.",
    )
    plot: Path | None = Option(
        None, "--plot", metavar="FILE", help="Also draw a .png, .pdf or .svg."
    )

    separately: bool = _table(
        False, "--separately", help="Segment each --value on its own; with none, every number."
    )
    series_in_rows: bool = _table(
        False, "--series-in-rows", help="Each row is a series, with positions in the header."
    )
    weight: str | None = _column(None, help="A positive weight for each row.")
    # A list, so that a second one is refused, and does not replace the first.
    exposure: list[str] | None = _column(
        None, help="What each count was observed over, for poisson."
    )
    start: str | None = _column(None, help="Where each row starts. Its width is its weight.")
    end: str | None = _column(None, help="Where each row ends.")
    one_based: bool = _table(
        False, "--one-based", help="--start and --end count from 1, and the end is included."
    )
    drop_below: float | None = _table(
        None, metavar="LEVEL", help="Leave out rows with a lower value, such as -15 in a .cnr."
    )

    min_segment_length: int | None = _model(
        None, min=1, metavar="M", help="The fewest rows in a segment."
    )

    output_format: _Writable | None = _writing(
        None,
        metavar="NAME",
        case_sensitive=False,
        help=f"One of {', '.join(_Writable)}. By default, as the file's name says.",
    )
    verbatim: bool = _writing(
        False, "--verbatim", help="Put no ' before labels that look like formulas."
    )

    errors: str = _running(
        "raise", metavar="raise|skip", help="What to do about a bad group or file."
    )
    backend: str = _running("auto", metavar="NAME", help=f"One of {', '.join(BACKEND_NAMES)}.")
    memory_limit: int | None = _running(
        None, parser=_size, metavar="SIZE", help="Working space, such as 2GB."
    )
    threads: int | None = _running(None, min=1, metavar="N", help="The most threads to use.")
    quiet: bool = _running(False, "--quiet", "-q", help="Show no notes and no progress.")

    missing: list[str] | None = _reading(
        None, metavar="CODE", help="Such as -9999 or M, for a missing value. May be repeated."
    )
    ignore_marks: bool = _reading(
        False, "--ignore-marks", help="Read 5.0* or 12 p without what follows the number."
    )
    format: _Readable | None = _reading(
        None, metavar="NAME", case_sensitive=False, help=f"One of {', '.join(_Readable)}."
    )
    encoding: str | None = _reading(None, metavar="NAME", help="Such as cp1251 or gbk.")
    separator: str | None = _reading(
        None, parser=_separator, metavar="CHAR", help="A character, tab or space."
    )
    decimal: str | None = _reading(
        None, parser=_decimal_mark, metavar="MARK", help="The decimal mark: . or ,"
    )
    date_format: str | None = _reading(
        None,
        parser=_date_format,
        metavar="FORMAT",
        help="dmy, mdy, ymd, serial, or a pattern such as %Y%m%d.",
    )
    header: int | None = _reading(
        None, min=0, metavar="LINE", help="The line of the names; 0 if there is none."
    )
    skip_line: list[int] | None = _reading(
        None, min=1, metavar="LINE", help="Leave this line out. May be repeated."
    )
    last_line: int | None = _reading(
        None, min=1, metavar="LINE", help="Leave out everything below this line."
    )
    sheet: str | None = _reading(None, metavar="NAME", help="A sheet's name, or its number.")
    max_size: int | None = _reading(
        None, parser=_size, metavar="SIZE", help="The limit on unpacked input. 4GiB by default."
    )


@dataclass(frozen=True)
class SegmentArguments(SharedArguments):
    validation: str | None = _column(None, help="True or 1 for rows to hold out of the fit.")
    penalty: str | None = _model(
        None, metavar="P", help="The cost of a change: a number or a name. By default, auto."
    )
    min_gain: float | None = _model(
        None, metavar="GAIN", help="Stop at the first split that gains no more."
    )
    folds: int | None = _model(None, metavar="N", help="Choose by N-fold cross-validation.")
    seed: int | None = _model(None, metavar="N", help="Decides which rows are in which fold.")
    max_segments: int | None = _model(
        None, min=1, metavar="K", help="The most segments that may be chosen."
    )
    noise_scale: float | None = _model(
        None, metavar="SCALE", help="The known noise level, for a named penalty."
    )


@dataclass(frozen=True)
class DetectArguments(SharedArguments):
    changes: bool = Option(
        False, "--changes", help="Write a row for each change: when it was, and how large."
    )
    min_change: str | None = Option(
        None, metavar="SIZE", help="The least change that counts: a number, or such as 5%."
    )
    direction: str | None = Option(
        None, metavar="up|down", help="With --changes, write only the rises or only the falls."
    )
    confidence: float | None = Option(
        None, metavar="LEVEL", help="Such as 0.95, for intervals in --changes and --plot."
    )
    # Typer takes no union of types.
    min_segment_length: Any = _model(
        None,
        parser=_length,
        metavar="M",
        help="The fewest rows in a segment, or for dates a duration such as 3h.",
    )
    trend: str | None = _model(
        None, metavar="slope|drift", help="Steps on one slope, or on a level that wanders."
    )
    period: list[str] | None = _model(
        None,
        metavar="P",
        help="Of a cycle: a number, a duration such as 7D, or auto. May be repeated.",
    )
    penalty: float | None = _model(
        None, metavar="P", help="What a change must gain. By default it is estimated."
    )
    min_share: float = _model(
        0.0, metavar="SHARE", help="Keep only changes that explain this share, such as 0.15."
    )
    outliers: str = _model(
        "ignore",
        metavar="ignore|keep",
        help="Whether spikes, and chance runs of them, are passed over.",
    )


def takes_fields(function: Callable[[Any], None]) -> Callable[..., None]:
    """Decorate a function of one dataclass, so that Typer sees a parameter for each field."""
    arguments_type = get_type_hints(function)["arguments"]

    @wraps(function)
    def command(**values: Any) -> None:
        function(arguments_type(**values))

    command.__signature__ = signature(arguments_type)  # type: ignore[attr-defined]
    command.__annotations__ = get_type_hints(arguments_type)
    return command
