"""Names a file's columns, and matches the names that the user typed to them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._frames.columns import listing, no_such_column

#: The column of line numbers in a frame of cells. No name from a file has a space at its start.
LINE = " line"

_TIME = "date|time|datetime|timestamp|day|week|month"
_KEY = re.compile(
    f"{_TIME}|year|yr|id|index|code|name|label|sample|station|site|sensor|gene|probe|wavelength"
    "|chr|chrom|chromosome|pos|position"
)
_TIME_UNITS = {
    "year": "year|yr|yy|yyyy",
    "quarter": "quarter|qtr",
    "month": "month(?:num|no)?|mon?|mn?th|mm",
    "week": ".*week.*|wk",
    "yearday": "doy|[jy]day|dayofyear|julian(?:day)?",
    "day": "day|dd|dy",
    "hour": "hour|hr|hh|hhmm|time",
    "minute": "minute|min|mn|mm",
    "second": "second|sec|ss",
    "millisecond": "milli.*|ms|msec",
}


def fold(name: str) -> str:
    """Normalise a name for matching: ignore case, spaces, underscores and a leading ``#``."""
    # Messages show each backslash twice, and names are pasted from them.
    name = re.sub(r"\\+", r"\\", name)
    return re.sub(r"[\s_]+|^#+(?=.)", "", unicodedata.normalize("NFKC", name).casefold())


def is_key_name(name: str) -> bool:
    """Whether a name is usual for the column that tells a table's rows apart."""
    return bool(_KEY.fullmatch(fold(name)) or re.search(r"(?:[ _.][Ii][Dd]|[a-z]I[Dd])$", name))


def is_time_name(name: str) -> bool:
    return re.fullmatch(_TIME, fold(name)) is not None


def time_units(name: str) -> list[str]:
    """The parts of a time that a name may stand for, the largest first."""
    return [unit for unit, names in _TIME_UNITS.items() if re.fullmatch(names, fold(name))]


def numbered(index: int) -> str:
    """The name of a column that has none."""
    return f"column_{index + 1}"


def is_pattern(name: str) -> bool:
    """Whether Polars would take a name for a regular expression."""
    return name.startswith("^") and name.endswith("$")


def name_columns(header: Sequence[str]) -> list[str]:
    """Make the names unique. One that is repeated or looks like a pattern gets its number."""
    names = [cell.rstrip("\0").strip() or numbered(index) for index, cell in enumerate(header)]
    counts = Counter(names)
    names = [
        name if counts[name] == 1 and not is_pattern(name) else f"{name} ({index + 1})"
        for index, name in enumerate(names)
    ]
    # The header may have had such a name already.
    return names if len(set(names)) == len(names) else name_columns(names)


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """Match by the exact name, then in any case and spacing, then by number from 1."""
    return (
        [wanted] * (wanted in names)
        or [name for name in names if fold(name) == fold(wanted)]
        or [name for n, name in enumerate(names, 1) if fold(name) == fold(f"{wanted} ({n})")]
        or [name for n, name in enumerate(names, 1) if wanted.isdecimal() and int(wanted) == n]
    )


def find_column(wanted: str, names: Sequence[str]) -> str:
    matches = matching(wanted, names)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise FileError(
            f"{quoted(wanted)} could be any of the columns {listing(matches)}. "
            f"Give the column's number instead, such as {names.index(matches[0]) + 1}."
        )
    advice = " Give its number, or see --header." if numbered(len(names) - 1) in names else ""
    raise FileError(no_such_column(wanted, names) + advice)
