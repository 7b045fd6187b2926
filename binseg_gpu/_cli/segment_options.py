"""The options of ``segment`` and ``detect``, by the panel of the help in which they appear."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from binseg_gpu._files.cells.dates import ORDERS, SERIAL
from binseg_gpu._files.format_choice import any_of, readable_formats, writable_formats
from binseg_gpu._files.text.rows import WHITESPACE
from binseg_gpu._input.options import BACKEND_NAMES, read_bytes
from binseg_gpu._losses import LOSSES

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}
# Typer takes an option's choices from an enumeration, and mypy wants its members spelt out.
_Readable = StrEnum("_Readable", [entry.name for entry in readable_formats()])  # type: ignore[misc]
_Writable = StrEnum("_Writable", [entry.name for entry in writable_formats()])  # type: ignore[misc]


def _size(text: str) -> int | None:
    """Bytes, spelt as for the library's ``memory_limit``."""
    try:
        return read_bytes(text)
    except ValueError:
        raise BadParameter(f"{text!r} is no size. Give one such as 500MB or 8GiB.") from None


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


def number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


File = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help=f"{any_of(entry.title for entry in readable_formats())}, packed or not; "
        "- for standard input.",
    ),
]

# The panel without a name comes first, and has what most people need.
Value = Annotated[
    list[str] | None,
    Option(metavar="COL", help="The values, by name or by number from 1. Repeat it for channels."),
]
By = Annotated[
    list[str] | None, Option(metavar="COL", help="Segment each group on its own. May be repeated.")
]
Position = Annotated[
    str | None, Option(metavar="COL", help="Numbers or dates that put the rows in order.")
]
Segments = Annotated[
    int | None,
    Option("--segments", "-k", min=1, metavar="K", help="In each group. By default it is chosen."),
]
Loss = Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(sorted(LOSSES))}.")]
Nan = Annotated[str, Option(metavar="raise|omit", help="What to do about a missing value.")]
Output = Annotated[
    Path, Option("--output", "-o", metavar="FILE", help="Where to write; - for standard output.")
]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Also draw a .png, .pdf or .svg.")
]

_shape = partial(Option, rich_help_panel="More about the columns")
_column = partial(_shape, metavar="COL")
Separately = Annotated[
    bool, _shape("--separately", help="Segment each --value on its own; with none, every number.")
]
SeriesInRows = Annotated[
    bool, _shape("--series-in-rows", help="Each row is a series, with positions in the header.")
]
# A list, so that a second one is refused, and does not replace the first.
Exposure = Annotated[
    list[str] | None, _column(help="What each count was observed over, for poisson.")
]
OneBased = Annotated[
    bool, _shape("--one-based", help="--start and --end count from 1, and the end is included.")
]
Weight = Annotated[str | None, _column(help="A positive weight for each row.")]
Start = Annotated[str | None, _column(help="Where each row starts. Its width is its weight.")]
End = Annotated[str | None, _column(help="Where each row ends.")]
Validation = Annotated[str | None, _column(help="True or 1 for rows to hold out of the fit.")]

_model = partial(Option, rich_help_panel="Model")
Penalty = Annotated[
    str | None,
    _model(metavar="P", help="The cost of a change: a number or a name. By default, auto."),
]
Price = Annotated[
    float | None, _model(metavar="P", help="What a change must gain. By default it is estimated.")
]
MinShare = Annotated[
    float, _model(metavar="SHARE", help="Keep only changes that explain this share, such as 0.15.")
]
Outliers = Annotated[
    str, _model(metavar="ignore|keep", help="Whether a spike of one or two rows is passed over.")
]
MinGain = Annotated[
    float | None, _model(metavar="GAIN", help="Stop at the first split that gains no more.")
]
Folds = Annotated[int | None, _model(metavar="N", help="Choose by N-fold cross-validation.")]
Seed = Annotated[int | None, _model(metavar="N", help="Decides which rows are in which fold.")]
MaxSegments = Annotated[
    int | None, _model(min=1, metavar="K", help="The most segments that may be chosen.")
]
MinSegmentLength = Annotated[
    int | None, _model(min=1, metavar="M", help="The fewest rows in a segment.")
]
NoiseScale = Annotated[
    float | None, _model(metavar="SCALE", help="The known noise level, for a named penalty.")
]

_running = partial(Option, rich_help_panel="Running")
Errors = Annotated[str, _running(metavar="raise|skip", help="What to do about a bad group.")]
Backend = Annotated[str, _running(metavar="NAME", help=f"One of {', '.join(BACKEND_NAMES)}.")]
MemoryLimit = Annotated[
    int | None, _running(parser=_size, metavar="SIZE", help="Working space, such as 2GB.")
]
Threads = Annotated[int | None, _running(min=1, metavar="N", help="The most threads to use.")]
Quiet = Annotated[bool, _running("--quiet", "-q", help="Show no notes and no progress.")]

_reading = partial(Option, rich_help_panel="Reading, where detection is not enough")
Missing = Annotated[
    list[str] | None,
    _reading(metavar="CODE", help="Such as -9999 or M, for a missing value. May be repeated."),
]
IgnoreMarks = Annotated[
    bool, _reading("--ignore-marks", help="Read 5.0* or 12 p without what follows the number.")
]
Format = Annotated[
    _Readable | None,
    _reading(
        "--format",
        metavar="NAME",
        case_sensitive=False,
        help=f"One of {', '.join(_Readable)}.",
    ),
]
Encoding = Annotated[str | None, _reading(metavar="NAME", help="Such as cp1251 or gbk.")]
Separator = Annotated[
    str | None,
    _reading(parser=_separator, metavar="CHAR", help="A character, tab or space."),
]
Decimal = Annotated[
    str | None,
    _reading(parser=_decimal_mark, metavar="MARK", help="The decimal mark: . or ,"),
]
DateFormat = Annotated[
    str | None,
    _reading(
        parser=_date_format,
        metavar="FORMAT",
        help="dmy, mdy, ymd, serial, or a pattern such as %Y%m%d.",
    ),
]
Header = Annotated[
    int | None, _reading(min=0, metavar="LINE", help="The line of the names; 0 if there is none.")
]
SkipLine = Annotated[
    list[int] | None,
    _reading(min=1, metavar="LINE", help="Leave this line out. May be repeated."),
]
LastLine = Annotated[
    int | None, _reading(min=1, metavar="LINE", help="Leave out everything below this line.")
]
Sheet = Annotated[str | None, _reading(metavar="NAME", help="A sheet's name, or its number.")]
MaxSize = Annotated[
    int | None,
    _reading(parser=_size, metavar="SIZE", help="The limit on unpacked input. 4GiB by default."),
]

_writing = partial(Option, rich_help_panel="Writing")
OutputFormat = Annotated[
    _Writable | None,
    _writing(
        "--output-format",
        metavar="NAME",
        case_sensitive=False,
        help=f"One of {', '.join(_Writable)}. By default, as the file's name says.",
    ),
]
Verbatim = Annotated[
    bool, _writing("--verbatim", help="Put no ' before labels that look like formulas.")
]
