"""Regular expressions for how people write numbers, dates, booleans and missing values.

The patterns mean the same to Python, which inspects a sample, and to Polars, which converts all.
"""

import re
from functools import lru_cache

#: How many cells show what a column holds.
SAMPLE_CELLS = 200

MISSING = (
    r"(?i)^(?:[-–—*.…:?_/]*|n/?a|n\.a\.|<na>|\[n/a\]|-?nan|nat|null|none|\\n"
    r"|#(?:n/a|div/0!|value!|ref!|num!|name\?|null!))$"
)
#: A comment after a number, at the end of a line.
END_REMARK = r"[ \t]#(?:[^0-9N].*|N[^/].*)?$"
#: A flag or a unit after a number, or after Eurostat's colon for no value: 5.0*, 12.3 p, : c.
MARKED = r"^([-+]?[0-9.,]*[0-9]|:) ?[^-+0-9.,:\s][^0-9]*$"
#: A value that is known only to lie beyond a limit: <1, > 100, ≤0.5, <LOD.
CENSORED = r"^(?:[<>]=?|[≤≥＜＞]) ?(?:[-+.,]?[0-9][^<>]*|[A-Z]{2,4})$"

#: What a column that is known to hold booleans may have, in lower case.
BOOLEANS = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n"], False),
}

#: Look-alikes of the characters in a number. Unicode's own folding would also make 10² into 102.
PLAIN_CHARACTERS = {
    **dict(zip("０１２３４５６７８９．，＋－", "0123456789.,+-", strict=True)),
    **dict.fromkeys("−–", "-"),
    **dict.fromkeys("\xa0\u2009\u202f", " "),
    "’": "'",
}
_TO_PLAIN = str.maketrans(PLAIN_CHARACTERS)

UNIT_SIGN = "[$€£¥%]"


def number_pattern(decimal: str) -> str:
    """A whole cell that is a number with this decimal mark, grouped in thousands or lakhs."""
    grouping = "," if decimal == "." else "."
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{grouping} '][0-9]{{3}})+"
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if decimal == "." else ""
    digits = rf"(?:(?:{grouped}{lakhs}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    size = rf"(?:{digits}(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"
    return rf"^(?:[-+]?{size}|{size}-|\({size}\))$"


_WORD = r"[A-Za-zÀ-ÿ]{3,10}"
_BETWEEN = r"(?:st|nd|rd|th)?[-/., 年月]+"
CLOCK = (
    r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]{1,9}))?)? ?(?P<half>[ap]m)?"
)
DATE = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* )?"
    rf"(?P<first>[0-9]{{1,4}}|{_WORD}){_BETWEEN}(?P<middle>[0-9]{{1,4}}|{_WORD})"
    rf"(?:{_BETWEEN}(?P<last>[0-9]{{1,4}}))?[.月日]?"
    rf"(?:[T, _]+{CLOCK} ?(?P<zone>Z|UTC|GMT|[-+][0-9]{{2}}(?::?[0-9]{{2}})?)?)?$"
)
TIME_OF_DAY = rf"(?i)^{CLOCK}$"

_MISSING = re.compile(MISSING)
_NUMBERS = {decimal: re.compile(number_pattern(decimal)) for decimal in ".,"}
_SPACED_SIGN = re.compile(f" ?{UNIT_SIGN} ?")
_YYYY = "(?:1[5-9]|2[01])[0-9]{2}"
_YEAR = re.compile(rf"(?:[XYF]|YR|FY ?)?({_YYYY}) ?(?:\[[^\]]*\]|\([A-Za-z.]+\)|[*†]+|[efpr])?")
FISCAL_YEAR = rf"^(?:FY ?)?({_YYYY})[-–/](?:[12][0-9])?([0-9]{{2}})$"
_QUARTER_FIRST = re.compile(rf"(Q[1-4])[- /]?({_YYYY})")
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PART_OF_YEAR = re.compile(
    rf"{_YYYY}(?:[- ]?Q[1-4]|(?:-|[- ]?M)[01][0-9]| {_MONTH})|{_MONTH}[- ]{_YYYY}"
)
_FULL_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}(?:[T ][0-9]|$)|[0-9]{4}年.+日$")


def is_missing(cell: str) -> bool:
    return _MISSING.match(cell) is not None


@lru_cache(maxsize=2**12)
def decimal_marks(cell: str) -> frozenset[str]:
    """The decimal marks under which a cell is a number: none, one or both."""
    plain = _SPACED_SIGN.sub("", cell.translate(_TO_PLAIN), count=1)
    return frozenset(mark for mark, pattern in _NUMBERS.items() if pattern.match(plain))


def is_number(cell: str) -> bool:
    return bool(decimal_marks(cell))


def is_censored(cell: str) -> bool:
    return re.match(CENSORED, cell) is not None


def is_date(cell: str) -> bool:
    """Whether a cell is surely a date or a time, so that it cannot be a column's name."""
    if _FULL_DATE.match(cell) or re.match(TIME_OF_DAY, cell):
        return True
    parts = re.match(DATE, cell)
    return parts is not None and parts["last"] is not None and not parts["last"].startswith("0")


def is_boolean(cell: str) -> bool:
    """Whether a cell is surely a boolean, as pandas, R and spreadsheets write them."""
    return cell.lower() in ("true", "false")


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a date. A boolean is not, as ``true`` can name a column."""
    return is_number(cell) or is_date(cell)


def period(name: str) -> str | None:
    """A column's name as a year or a date, if it is one: 1960, Y1960, 2005p, 2020-Q3, 1/22/20."""
    if year := _YEAR.fullmatch(name):
        return year[1]
    if quarter := _QUARTER_FIRST.fullmatch(name):
        return f"{quarter[2]}-{quarter[1]}"
    return name if is_date(name) or _PART_OF_YEAR.fullmatch(name) or fiscal_year(name) else None


def fiscal_year(name: str) -> str | None:
    """The first year of a fiscal year such as 2009-10. That name could also be a month."""
    years = re.match(FISCAL_YEAR, name)
    return years[1] if years and (int(years[1]) + 1) % 100 == int(years[2]) else None
