"""Reading an xarray ``DataArray``, called a cube here, without importing xarray.

Sequences run along one dimension. Each combination of the others, a cell, is one sequence.
"""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays.numpy import is_instance_if_loaded
from binseg_gpu._errors import warn
from binseg_gpu._input.per_point import index_dates

#: For each coordinate, one label for each sequence.
Coords: TypeAlias = dict[str, NDArray[Any]]


class Grid(NamedTuple):
    """What a result keeps of its cube, to lay out one value for each cell."""

    sizes: dict[Hashable, int]
    coords: Any  # an xarray Dataset without variables
    units: Any = None  # of a level
    position_units: Any = None


def grid_of(cube: Any, dim: Hashable, per_point: dict[str, Any]) -> Grid:
    """Take the arguments of `unstack`, once that has checked them."""
    coords = cube.coords.to_dataset().drop_dims(dim, errors="ignore")
    # The result must outlive the cube's file, and any later edit of its labels.
    coords = coords.compute().copy(deep=True)
    # With an exposure a level is a rate, which is not in the units of the counts.
    units = cube.attrs.get("units") if per_point["exposure"] is None else None
    positions = per_point["positions"]
    position_units = positions.attrs.get("units") if _is_cube(positions) else None
    return Grid(_cell_sizes(cube, dim), coords, units, position_units)


def unstack(
    sequences: Any, offsets: Any, dim: Hashable | None, per_point: dict[str, Any]
) -> tuple[Any, dict[str, Any], Coords]:
    """Give the data and the per-point arguments with a row for each cell, and the cells' labels.

    Without ``dim`` they come back as they are. An array stays in its library, so Dask's stays lazy.
    """
    _refuse_dataset(sequences, "sequences")
    if dim is None:
        if offsets is None and _is_cube(sequences):
            _warn_if_time_is_first(sequences)
        return sequences, per_point, {}
    if not _is_cube(sequences):
        raise TypeError(
            f"dim names a dimension of an xarray DataArray, but sequences is a "
            f"{type(sequences).__name__}. Leave dim out, and pass one sequence per row."
        )
    if dim not in sequences.dims:
        raise ValueError(
            f"dim is {dim!r}, but sequences has the dimensions {sequences.dims}. Name the one "
            "that each sequence runs along."
        )
    if offsets is not None:
        raise ValueError("dim= gives one sequence for each cell. Leave it out, or offsets=.")
    rows = {name: _per_point_rows(value, name, sequences, dim) for name, value in per_point.items()}
    if rows["positions"] is None:
        rows["positions"] = index_dates(sequences, sequences.dims.index(dim))
    return _as_rows(sequences.variable, sequences, dim), rows, _label_cells(sequences, dim)


def _is_cube(value: object) -> bool:
    return is_instance_if_loaded(value, "xarray", "DataArray")


def _refuse_dataset(value: Any, argument: str) -> None:
    if is_instance_if_loaded(value, "xarray", "Dataset"):
        raise TypeError(
            f"{argument} is an xarray Dataset, with the variables {list(value.data_vars)}. "
            "Pass one of them as dataset[name], or all as dataset.to_dataarray()."
        )


def _warn_if_time_is_first(cube: Any) -> None:
    if cube.ndim < 2:
        return
    first = cube.dims[0]
    labels = cube[first].variable
    # Periods, and the dates of Python and of cftime, all have a year.
    has_dates = labels.dtype.kind == "M" or any(hasattr(x, "year") for x in labels[:1].values)
    if has_dates or str(first).lower() == "time":
        warn(
            f"sequences has the dimensions {cube.dims}, so each step of {first!r} is taken as one "
            f'sequence. To follow each cell through time, pass dim="{first}".'
        )


def _cell_sizes(cube: Any, dim: Hashable) -> dict[Hashable, int]:
    return {name: size for name, size in cube.sizes.items() if name != dim}


def _as_rows(variable: Any, cube: Any, dim: Hashable) -> Any:
    cells, length = _cell_sizes(cube, dim), cube.sizes[dim]
    return variable.set_dims({**cells, dim: length}).data.reshape(math.prod(cells.values()), length)


def _per_point_rows(value: Any, argument: str, cube: Any, dim: Hashable) -> Any:
    """A DataArray is matched by its dimensions' names, and a plain array by the cube's shape."""
    _refuse_dataset(value, argument)
    if not _is_cube(value):
        if getattr(value, "shape", None) != cube.shape or cube.ndim == 1:
            return value
        return _as_rows(type(cube.variable)(cube.dims, value), cube, dim)
    for name, size in value.sizes.items():
        if cube.sizes.get(name) != size:
            raise ValueError(
                f"{argument} has the sizes {dict(value.sizes)}, but sequences has "
                f"{dict(cube.sizes)}. Give it some or all of those."
            )
        labels, expected = value.indexes.get(name), cube.indexes.get(name)
        if labels is not None and expected is not None and not labels.equals(expected):
            raise ValueError(
                f"{argument} and sequences have different labels along {name!r}. Align them "
                f"first, as with {argument}.reindex_like(sequences)."
            )
    return value.data if value.dims == (dim,) else _as_rows(value.variable, cube, dim)


def _label_cells(cube: Any, dim: Hashable) -> Coords:
    """Each other dimension, numbered if it has no labels, and the coordinates that lie on them."""
    cells, coords = _cell_sizes(cube, dim), {}
    for name in dict.fromkeys([*cells, *cube.coords]):
        labels = cube[name].variable
        # The levels of a stacked dimension are coordinates too, and say the same without tuples.
        is_stacked = name in cells and getattr(cube.indexes.get(name), "nlevels", 1) > 1
        if labels.dims and dim not in labels.dims and not is_stacked:
            plain = type(labels)(labels.dims, np.asarray(labels))
            coords[str(name)] = plain.set_dims(cells).values.flatten()
    return coords
