"""Missing-value codes such as -9999: removes those that the user names, and warns of others."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.errors_and_notes import quoted
from binseg_gpu._typing import Bools, Floats, Ints

_NINES = [f"{'9' * whole}.{'9' * fraction}" for whole in range(1, 10) for fraction in range(5)][2:]
_HUGE = [f"{digits}e{power}" for digits in (1, 9.9, 9.99, 9.999) for power in range(9, 38)]
# Those of loggers, of float rasters and of NetCDF.
_FILLS = [6999, 7999, 1e38, 1.7e38, 3.4e38, 3.402823e38, 3.4028235e38, 9.96921e36]
_NEGATIVE = [-1, -9.9, -998, -9997, -9998, -999.25, -666.6, -777.7, -888.8, -9.99e-29, -(2**31)]
_USUAL_CODES = [
    *(sign * float(code) for code in (*_NINES, *_HUGE, *map(str, _FILLS)) for sign in (1, -1)),
    *(-digit * ones for digit in (6, 7, 8) for ones in (111, 1111, 11111)),
    *(end / scale for end in (-32768, -32767, 32767, 65535) for scale in (1, 10, 100)),
    *_NEGATIVE,
    2**31 - 1,
]
#: With this many distinct values, a column shows what range is normal for it.
_MIN_DISTINCT = 10
_MAX_UNLISTED = 3
_SAMPLE_SIZE = 10_000


def _as_stored(codes: Sequence[float]) -> list[float]:
    """The codes, and then their float32 roundings, which a binary file may hold instead."""
    with np.errstate(over="ignore"):
        return [*map(float, codes), *np.array(codes, np.float32).tolist()]


# float32 rounds 9999.9999 to 10000, which is far more often real.
_STORED = np.setdiff1d(_as_stored(_USUAL_CODES), 10.0 ** np.arange(4, 9))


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
    """Warn, once for all columns, of usual or repeated values that lie far from the others."""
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


@np.errstate(over="ignore")
def _far_codes(column: pl.Series) -> set[float]:
    values = column.cast(pl.Float64).drop_nulls().to_numpy()
    levels = _levels(values)
    is_usual = _STORED.take(np.searchsorted(_STORED, levels), mode="clip") == levels
    usual, rest = levels[is_usual], levels[~is_usual]
    unlisted = [*_repeated_extremes(rest, values), *_repeated_extremes(rest[::-1], values)]
    rest = rest[~np.isin(rest, unlisted)]
    far = {*usual[_are_outlying(usual, rest)]} if len(usual) else set()
    if len(levels) >= _MIN_DISTINCT:
        far |= {code for code in usual if _is_isolated(code, rest, values)}
    return {*map(_shortest, [*unlisted, *(c for c in far if not _could_be_price(c, rest))])}


def _levels(values: Floats) -> Floats:
    """The distinct finite values in order. A long column gives a sample, and all its extremes."""
    sample = np.sort(values[:: len(values) // _SAMPLE_SIZE + 1])
    sample = sample[np.isfinite(sample)]
    if len(values) >= _SAMPLE_SIZE and len(sample):
        low, high = sample[[len(sample) // 100, -1 - len(sample) // 100]]
        sample = np.append(sample, values[((values < low) | (values > high)) & np.isfinite(values)])
    return np.unique(sample)


def _repeated_extremes(levels: Floats, values: Floats) -> Floats:
    """Those of the first ``levels`` that repeat far from the others, whatever their digits.

    Zero is left out, as are levels close together: both are usual in true data.
    """
    has_rest = len(levels) > 3 or bool(len(levels) == 3 and levels[0] < 0 <= levels[1])
    for n_codes in range(_MAX_UNLISTED if len(levels) > _MIN_DISTINCT else has_rest, 0, -1):
        codes, rest = levels[:n_codes], levels[n_codes:]
        # The far end may have codes or spikes of its own.
        gap, spread = abs(codes[-1] - rest[0]), abs(rest[-1 - min(len(rest) // 10, 3)] - rest[0])
        # Doses are repeated too, and a short ladder of them may rise tenfold at each step.
        factor = max(2 if len(rest) >= _MIN_DISTINCT else 10, 50 / len(rest))
        if codes[-1] < 0 <= rest[0] and len(rest) >= _MIN_DISTINCT:
            # Nothing else is negative, so only the spacing of the lowest values matters.
            spread, factor = rest[_MIN_DISTINCT - 1] - rest[0], 1
        is_far = gap > max(factor * spread, abs(codes[-1]) / 2, abs(rest[0]) / 2)
        if is_far and codes.all() and (abs(np.diff(codes)) > max(spread, gap / 10)).all():
            rows = [np.flatnonzero(values == code) for code in codes]
            if all(len(at) > 1 and not _is_level(values, at, rest[0], spread) for at in rows):
                return codes
    return levels[:0]


def _is_level(values: Floats, rows: Ints, nearest: float, spread: float) -> bool:
    """Whether the value at ``rows`` is positive, and common or held for long, as a full load is."""
    level, n_gaps = values[rows[0]], np.count_nonzero(np.diff(rows) > 1)
    is_held = n_gaps <= len(rows) // 10 and abs(level - nearest) < 100 * spread
    is_common = len(rows) > 10 + len(values) / 5 and level < 100 * nearest
    return bool(level > 0 and (is_common or is_held))


def _shortest(code: float) -> float:
    """The number that a binary file may have rounded to float32."""
    is_rounded = float(np.float32(code)) == code and not (code % 1 == 0 and abs(code) <= 2**32)
    return float(str(np.float32(code)) if is_rounded else code)


def _could_be_price(code: float, rest: Floats) -> bool:
    """Whether the other values end in nines, as 4.99 and 49 do, and have about as many digits."""
    rest = rest[rest > 0]
    if code < 0 or not len(rest) or np.log10(code) >= np.floor(np.log10(rest[-1])) + 2:
        return False
    ends_in_9 = len(rest) >= _MIN_DISTINCT and np.mean(rest % 10 == 9) > 1 / 2
    return bool(ends_in_9 or np.mean(np.isclose(rest % 1, 0.99)) > 1 / 4)


def _is_isolated(code: float, rest: Floats, values: Floats) -> bool:
    """Whether no other value is within 10% of a usual code, which need not be an extreme."""
    # Between -99 and 999 they are too often real, and one count in a long tail may well be 999.
    if -99 < code < 999 or (abs(rest - code) < abs(code) / 10).any():
        return False
    return code not in (999, 999.99) or int(np.count_nonzero(values == code)) > 1


def _are_outlying(codes: Floats, rest: Floats) -> Bools:
    """Which usual codes lie far outside the range of the rest, or below 0 if none of that does."""
    if not len(rest):
        return np.abs(codes) > 900
    low, high, is_varied = rest[0], rest[-1], len(rest) >= _MIN_DISTINCT
    distances = np.maximum(low - codes, codes - high)
    is_far: Bools = distances > np.maximum(high - low, np.abs(codes) / 10)
    is_far |= is_varied & (codes < -99) & (distances > (high - low) / 4)
    is_far &= codes != -1
    # Small whole numbers, such as scores and degrees, may well go on below 0.
    may_be_negative = low < 5 and high < 50 and not (rest % 1).any()
    is_far |= (low >= 0) & (codes < (0 if is_varied and not may_be_negative else -1))
    return is_far
