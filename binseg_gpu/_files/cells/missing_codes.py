"""Missing-value codes such as -9999: removes those that the user names, and warns of others."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.errors_and_notes import quoted
from binseg_gpu._typing import Floats

_NINES = [
    float(f"{sign}{'9' * whole}.{'9' * fraction}")
    for sign in "+-"
    for whole in range(1, 10)
    for fraction in range(5)
    if whole > 1 or fraction > 1
]
# Those of loggers, of integer and float rasters, and of NetCDF.
_OTHERS = [-6999, -7999, 6999, 7999, -998, -9998, -9997, -999.25, -9.99e-29, -(2**31), 2**31 - 1]
_REPEATED = [-int(digit) * ones for digit in "678" for ones in (111, 1111, 11111)]
_TENTHS = [-9.9, -666.6, -777.7, -888.8]
_SCALED = [end / scale for end in (-32768, -32767, 32767, 65535) for scale in (1, 10, 100)]
_EXTREME = [
    float(f"{sign}{digits}e{power}")
    for sign in "+-"
    for digits, powers in [
        *((digits, range(9, 38)) for digits in ("1", "9.9", "9.99", "9.999")),
        *((digits, [36]) for digits in ("9.96921", "9.969209968386869")),
        *((digits, [38]) for digits in ("1", "1.7", "3.4", "3.402823", "3.4028235")),
        ("3.4028234663852886", [38]),
    ]
    for power in powers
]
_MINUS_ONE = -1.0
#: With this many distinct values, a column shows what range is normal for it.
_MIN_DISTINCT = 10


def _as_stored(codes: Sequence[float]) -> list[float]:
    """The codes, and then their float32 roundings, which a binary file may hold instead."""
    with np.errstate(over="ignore"):
        return [*map(float, codes), *np.array(codes, np.float32).tolist()]


_CODES = [*_NINES, *map(float, _OTHERS + _REPEATED), *_TENTHS, *_SCALED, *_EXTREME, _MINUS_ONE]
#: From each stored number to its code. An exact match comes last, and so prevails.
_COMMON_CODES = dict(reversed(list(zip(_as_stored(_CODES), _CODES * 2, strict=True))))


def without_codes(column: pl.Series, codes: Sequence[str]) -> pl.Series:
    """Make the codes null: in text as they are spelt, and among numbers by their value."""
    if column.dtype == pl.String:
        is_code = column.is_in(list(codes))
    else:
        numbers = pl.Series(codes, dtype=pl.String).str.replace_many([",", "−"], [".", "-"])
        values = numbers.cast(pl.Float64, strict=False).drop_nulls().to_list()
        is_code = column.cast(pl.Float64).is_in(_as_stored(values))
    return column.set(is_code.fill_null(False), None) if is_code.any() else column


def warn_of_codes(columns: Sequence[pl.Series]) -> None:
    """Warn, once for all columns, of usual codes that lie far outside the other values."""
    numbers = [column for column in columns if column.dtype.is_numeric()]
    by_column = {column.name: codes for column in numbers if (codes := _far_codes(column))}
    if not by_column:
        return
    spelt = sorted(repr(code).removesuffix(".0") for code in set().union(*by_column.values()))
    others = f" and {len(by_column) - 1:,} more have" if len(by_column) > 1 else " has"
    warn(
        f"Column {quoted(next(iter(by_column)))}{others} {' and '.join(spelt)}, far from the "
        "other values. If that marks what is missing, pass "
        f"{' '.join(f'--missing={code}' for code in spelt)} --nan omit."
    )


def _far_codes(column: pl.Series) -> set[float]:
    values = column.cast(pl.Float64).drop_nulls().to_numpy()
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    outlying = _outlying_codes(values) if low in _COMMON_CODES or high in _COMMON_CODES else []
    # Codes between -99 and 999 are too often real values to be suspected inside the range.
    inner = [code for code in _COMMON_CODES if low <= code <= high and not -99 < code < 999]
    codes = {_COMMON_CODES[code] for code in (*outlying, *_isolated_codes(values, inner))}
    return {code for code in codes if not _could_be_price(code, values)}


def _could_be_price(code: float, values: Floats) -> bool:
    """Whether the other values end in nines, as 4.99 and 49 do, and have about as many digits."""
    sample = np.unique(values[:10_000])
    sample = sample[np.isfinite(sample) & (sample > 0) & (sample != code)]
    if code < 0 or not len(sample) or np.log10(code) >= np.floor(np.log10(sample[-1])) + 2:
        return False
    has_99_cents = np.mean(np.isclose(sample % 1, 0.99)) > 1 / 4
    ends_in_9 = len(sample) >= _MIN_DISTINCT and np.mean(sample % 10 == 9) > 1 / 2
    return bool(has_99_cents or ends_in_9)


def _isolated_codes(values: Floats, codes: list[float]) -> list[float]:
    """The codes with no other value within 10%. These need not be the column's extremes."""
    sample = np.unique(values[:: len(values) // 10_000 + 1]) if codes else np.empty(0)
    sample = sample[np.isfinite(sample)]
    if len(sample) < _MIN_DISTINCT:
        return []

    def stands_alone(code: float, among: Floats) -> bool:
        near = among[(among > code - abs(code) / 10) & (among < code + abs(code) / 10)]
        return bool(np.isin(near, codes).all())

    def recurs(code: float) -> bool:
        # One count in a long tail may well be 999.
        return int(np.count_nonzero(values == code)) > (code in (999, 999.99))

    return [
        code
        for code in codes
        if stands_alone(code, sample) and recurs(code) and stands_alone(code, values)
    ]


def _outlying_codes(values: Floats) -> list[float]:
    """The codes that lie far outside the range of the other values, or below 0 if none does."""
    is_code = np.isin(values, list(_COMMON_CODES))
    codes, rest = np.unique(values[is_code]), values[~is_code & np.isfinite(values)]
    if not len(rest):
        is_far = np.abs(codes) > 900
    else:
        low, high = rest.min(), rest.max()
        distances = np.maximum(low - codes, codes - high)
        is_far = distances > np.maximum(high - low, np.abs(codes) / 10)
        sample = np.unique(rest[:10_000])
        if len(sample) >= _MIN_DISTINCT:
            is_far |= (codes < -99) & (distances > (high - low) / 4)
        is_far &= codes != _MINUS_ONE
        if low >= 0:
            # Small whole numbers, such as scores and degrees, may well go on below 0.
            may_be_negative = low < 5 and high < 50 and not (sample % 1).any()
            is_bounded = len(sample) >= _MIN_DISTINCT and not may_be_negative
            is_far |= codes < (0 if is_bounded else _MINUS_ONE)
    return list(codes[is_far])
