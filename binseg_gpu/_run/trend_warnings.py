"""What `detect` says where its model does not suit a sequence. It says so once for a call."""

import numpy as np

from binseg_gpu._errors import SEQUENCE_NAMING, keyword, warn
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.periods import are_dates, spell_duration
from binseg_gpu._input.times import time_unit
from binseg_gpu._losses import MeanNorm
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._trends.phases import MIN_CYCLES
from binseg_gpu._typing import Ints


def warn_of_model(table: PathTable, options: DetectOptions) -> None:
    assert table.has_trend is not None
    if isinstance(options.period, tuple):
        assert table.periods is not None
        if len(lacking := np.flatnonzero((table.periods == 0).any(axis=1) & (table.lengths > 0))):
            warn(
                f"{_subject(lacking, table)} fitted without a period that was given, since a cycle "
                f"must come {MIN_CYCLES} times and have 2 points or more. Check that "
                f"{keyword('period')} is in the units of the positions."
            )
    # The warning recommends ``min_share``, so a call that passes it is not warned.
    if not options.min_share and len(doubtful := np.flatnonzero(table.has_trend)):
        warn(f"{_subject(doubtful, table)} {_advice(table, doubtful, options)}")


def _subject(sequences: Ints, table: PathTable) -> str:
    if len(table) == 1:
        return "The sequence is"
    first = SEQUENCE_NAMING.get()(int(sequences[0]))
    rest = ", and others) are" if len(sequences) > 1 else ") is"
    return f"{len(sequences):,} of {len(table):,} sequences ({first}{rest}"


def _advice(table: PathTable, doubtful: Ints, options: DetectOptions) -> str:
    """For a batch, it is the advice that suits most. Its start is the same for users' filters."""
    assert table.hints is not None
    has_slope, periods = table.hints[doubtful].T
    largest = f"{keyword('min_share', 0.15)} keeps only the largest changes."
    if 2 * np.count_nonzero(periods) >= len(periods):
        period = np.sort(periods := periods[periods > 0])[len(periods) // 2]
        dtype = None if table.neighbours is None else table.neighbours.dtype
        value: object
        if dtype is not None and are_dates(dtype):
            value = spell_duration(period / time_unit(dtype))
        else:
            value = int(number) if (number := float(f"{period:.6g}")).is_integer() else number
        model = "lines" if options.loss.takes_times else "steps"
        return (
            f"better explained by a trend or cycle than by {model} alone, and a cycle can hide a "
            f"change or pass for many. It repeats every {value}: pass {keyword('period', value)}, "
            f"or {keyword('period', 'auto')}, which fits the period and looks for a second. "
            + largest
        )
    if options.trend is None and 2 * has_slope.sum() > len(has_slope):
        remedy = f"Pass {keyword('trend', 'slope')} for steps on one slope."
    else:
        drift, lines = keyword("trend", "drift"), keyword("loss", "linear")
        remedy = f"Pass {drift} for steps on a level that wanders or curves, "
        remedy += f"or {lines} for changes of slope."
        if not isinstance(options.loss, MeanNorm):
            remedy += f" The first needs {keyword('loss', MeanNorm.name)}."
    return (
        "better explained by a trend than by steps, and a change there may be no more than a cut "
        f"through a slope. {remedy} {largest}"
    )
