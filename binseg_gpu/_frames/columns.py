"""The role of each column of a table: value, group label, position, weight and so on."""

import difflib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from binseg_gpu._errors import keyword

SERIES = "series"
"""Under ``separately``, the result column that says which value column a segment is from."""

_MAX_NAMES_LISTED = 12


@dataclass(frozen=True)
class ColumnRoles:
    """Column names by role. ``start`` and ``end`` come together, in place of ``position``."""

    values: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    position: str | None = None
    weight: str | None = None
    validation: str | None = None
    start: str | None = None
    end: str | None = None
    exposure: str | None = None
    separately: bool = False
    """Whether each of ``values`` is a series of its own, rather than a channel."""
    one_based: bool = False
    """Whether ``start`` and ``end`` count from 1 and are both inside the row."""

    @property
    def order(self) -> str | None:
        """The column that puts a group's rows in order."""
        return self.position if self.start is None else self.start

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The columns that say where a row lies."""
        return tuple(name for name in (self.position, self.start, self.end) if name is not None)

    @property
    def quantities(self) -> tuple[str, ...]:
        """The value, weight and exposure columns, which must hold numbers."""
        return (*self.values, *(name for name in (self.weight, self.exposure) if name is not None))

    @property
    def n_series(self) -> int:
        """The number of sequences in each group."""
        return len(self.values) if self.separately else 1

    @property
    def has_channels(self) -> bool:
        return len(self.values) > 1 and not self.separately

    @property
    def weighs_by_width(self) -> bool:
        """Whether interval widths serve as weights. A weight or exposure column replaces them."""
        return self.end is not None and self.weight is None and self.exposure is None

    @property
    def names(self) -> tuple[str, ...]:
        """Every column that has a role, without repeats."""
        flags = () if self.validation is None else (self.validation,)
        return tuple(dict.fromkeys((*self.by, *self.coordinates, *self.quantities, *flags)))

    def check(self) -> None:
        """Refuse roles that contradict each other."""
        start, end, position, by = (keyword(n, "") for n in ("start", "end", "position", "by"))
        if (self.start is None) != (self.end is None):
            raise ValueError(f"{start} and {end} name the two ends of a row. Give both or neither.")
        if self.start is not None and self.position is not None:
            raise ValueError(f"{start} already puts the rows in order. Leave {position} out.")
        for role, names in ((keyword("value", ""), self.values), (by, self.by)):
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f"{role} names the column {name!r} twice. Name it once.")
        for name in set(self.by) & {*self.coordinates, *self.quantities, self.validation}:
            raise ValueError(
                f"{by} names the column {name!r}, which also plays another part and would be "
                "constant in each group. Group by another column."
            )


def no_such_column(wanted: object, names: Iterable[object]) -> str:
    """Say that a column is absent, with the nearest names, or else the first few."""
    known = list(names)
    by_spelling = {str(name).casefold(): name for name in known}
    near = difflib.get_close_matches(str(wanted).casefold(), by_spelling, n=3)
    if near:
        guesses = " or ".join(repr(by_spelling[spelling]) for spelling in near)
        return f"There is no column {wanted!r}. Did you mean {guesses}?"
    return f"There is no column {wanted!r}. The columns are {listing(known)}."


def listing(names: Iterable[object]) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) for name in names]
    rest = len(quoted) - _MAX_NAMES_LISTED
    return ", ".join(quoted[:_MAX_NAMES_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")
