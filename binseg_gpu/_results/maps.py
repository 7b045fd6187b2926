"""The variables of `Detections.to_xarray`: each sequence's first, last and largest change."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._input.cubes import Grid
from binseg_gpu._offsets import offsets_of
from binseg_gpu._results.changes import list_changes
from binseg_gpu._results.containers import import_optional, in_frame_dtype
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._typing import Floats, Ints

_Table = Mapping[str, NDArray[Any]]
#: A name, the values, a ``long_name`` with a gap for "first change" or the like, and any units.
_Variable = tuple[str, NDArray[Any], str, Any]
_DAY = np.timedelta64(1, "D")


def to_dataset(
    table: PathTable, strengths: Floats, direction: str | None, grid: Grid | None, labels: _Table
) -> Any:
    """With no ``grid``, the sequences lie along one dimension, with their ``labels``."""
    xarray = import_optional("xarray")
    entries, sequences, changes = list_changes(table, strengths, direction)
    if grid is None:
        coords = {
            f"{name}_label" if name == "sequence" else name: ("sequence", column.copy())
            for name, column in labels.items()
        }
        coords["sequence"] = ("sequence", np.arange(len(table)))
        grid = Grid({"sequence": len(table)}, xarray.Dataset(coords=coords))

    def lay_out(values: NDArray[Any], long_name: str, units: Any = None) -> tuple[Any, ...]:
        dims = [*grid.sizes, "channel"] if values.ndim > 1 else [*grid.sizes]
        attrs = {"long_name": long_name} | ({} if units is None else {"units": units})
        return dims, values.reshape((*grid.sizes.values(), *values.shape[1:])), attrs

    counts = np.bincount(sequences, minlength=len(table))
    variables = {
        "n_changes": lay_out(np.where(table.lengths > 0, counts, np.nan), "number of changes")
    }
    has_any, offsets = counts > 0, offsets_of(counts)
    firsts, lasts = offsets[:-1][has_any], offsets[1:][has_any] - 1
    # The sort is stable, so of equal changes the earliest wins.
    largest = np.lexsort((-_sizes(table, entries, sequences, changes), sequences))[firsts]
    columns = [*_when(table, changes["position"], grid), *_how_much(table, changes, grid)]
    for which, rows in (("first", firsts), ("last", lasts), ("largest", largest)):
        for name, column, long_name, units in columns:
            is_time = column.dtype.kind in "Mm"
            shape = (len(table), *column.shape[1:])
            values = np.full(shape, "NaT", column.dtype) if is_time else np.full(shape, np.nan)
            values[has_any] = column[rows]
            variables[f"{which}_{name}"] = lay_out(
                values, long_name.replace("{}", f"{which} change"), units
            )
    return _with_coords(variables, grid)


def _with_coords(variables: dict[str, tuple[Any, ...]], grid: Grid) -> Any:
    """As in a table, a label that has the name of a variable gives way."""
    taken = {name: f"{name}_label" for name in variables}
    coords = grid.coords.rename({name: taken[name] for name in grid.coords.coords if name in taken})
    return coords.copy(deep=True).assign(
        {
            name: ([taken.get(dim, dim) for dim in dims], *rest)
            for name, (dims, *rest) in variables.items()
        }
    )


def _when(table: PathTable, positions: NDArray[Any], grid: Grid) -> Iterator[_Variable]:
    """xarray draws no map of dates or durations, so they come as numbers too."""
    if table.neighbours is None:
        yield "position", positions, "index of the {}", None
    elif positions.dtype.kind not in "Mm":
        yield "position", positions, "position of the {}", grid.position_units
    elif positions.dtype.kind == "m":
        durations = in_frame_dtype(positions)
        yield "position", durations, "time of the {}", None
        yield "day", durations / _DAY, "time of the {}, in days", None
    else:
        dates, years = in_frame_dtype(positions), positions.astype("M8[Y]")
        opening, closing = years.astype("M8[D]"), (years + 1).astype("M8[D]")
        share = ((dates - opening) / _DAY) / ((closing - opening) / _DAY)
        yield "position", dates, "date of the {}", None
        yield "year", 1970 + years.astype(np.int64) + share, "year of the {}", None
        # Within one year, a colour bar of years reads "0.4" and "+2.02e3".
        starts = table.neighbours[table.offsets[:-1][table.lengths > 0], 1].astype("M8[D]")
        origin = starts.min() if len(starts) else np.datetime64(0, "D")
        # As units, "days since" would be turned back into dates when a file is read.
        yield "day", (dates - origin) / _DAY, f"{{}}, in days from {origin}", None


def _how_much(table: PathTable, changes: _Table, grid: Grid) -> Iterator[_Variable]:
    yield "difference", changes["difference"], "size of the {}", grid.units
    yield "percent", changes["percent"], "size of the {}", "%"
    name = table.settings.loss.parameter_names[-1]
    if f"{name}_before" not in changes:
        return
    before, after = changes[f"{name}_before"], changes[f"{name}_after"]
    if table.settings.loss.takes_times:
        step = {"M": "day", "m": "day"}.get(changes["position"].dtype.kind, grid.position_units)
        units = f"{grid.units} / {step}" if grid.units and step else None
        yield f"{name}_difference", after - before, f"difference in {name} at the {{}}", units
    else:
        with np.errstate(all="ignore"):
            ratios = after / before
        yield f"{name}_ratio", ratios, f"ratio of {name} at the {{}}", None


def _sizes(table: PathTable, entries: Ints, sequences: Ints, changes: _Table) -> Floats:
    """How far each change moves the level, in the channel that moves most for its noise.

    A change of slope counts by how far it has moved the level at the end of its segment.
    """
    sizes = np.abs(changes["difference"].T)
    if table.settings.loss.takes_times:
        turns = np.abs(changes["slope_after"] - changes["slope_before"]).T
        sizes = np.maximum(sizes, turns * _spans(table, entries, sequences))
    sizes = np.atleast_2d(sizes)
    if table.noise_scales is not None:
        sizes = sizes / table.noise_scales[sequences].T
    return np.asarray(sizes.max(axis=0))


def _spans(table: PathTable, entries: Ints, sequences: Ints) -> Floats:
    """From the point before each change to the last of its segment, in the units of a slope."""
    # The last segment ends with the sequence, which the first entry describes.
    is_last = entries + 1 == table.offsets[sequences + 1]
    following = np.where(is_last, table.offsets[sequences], entries + 1)
    lasts = table.ends if table.neighbours is None else in_frame_dtype(table.neighbours[:, 0])
    spans: NDArray[Any] = lasts[following] - lasts[entries]
    return np.asarray(spans / _DAY if spans.dtype.kind == "m" else spans, np.float64)
