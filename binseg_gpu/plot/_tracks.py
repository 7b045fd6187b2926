"""Turn the sequences of a batch into tracks: a sample's points along the whole genome."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from binseg_gpu._typing import Floats, Ints
from binseg_gpu.plot._genome_axis import GenomeAxis


class Points(NamedTuple):
    """One sample's values of one column, by chromosome and then position. NaN is missing."""

    chromosomes: Ints
    starts: Floats
    ends: Floats | None  # None for single positions
    values: Floats
    fitted: Floats
    firsts: Ints  # the first point of each segment
    intervals: Ints  # (changes, 2): the earliest and the latest point of each, if known


class Track(NamedTuple):
    """The points that are not missing, in the coordinates of a `GenomeAxis`.

    The fit at a point holds from ``lefts`` to ``rights``: over its interval, or else halfway to
    its neighbours on the chromosome.
    """

    x: Floats
    lefts: Floats
    rights: Floats
    are_intervals: bool
    values: Floats
    fitted: Floats
    firsts: Ints
    shades: Floats  # (changes, 2): where each confidence interval starts and ends

    def levels(self) -> tuple[Floats, Floats, Floats]:
        """The left end, right end and height of each stretch of a segment with a constant fit."""
        goes_on = np.zeros(len(self.fitted), np.bool_)
        goes_on[1:] = self.fitted[1:] != self.fitted[:-1]
        goes_on[self.firsts] = False
        firsts = np.union1d(self.firsts, np.flatnonzero(goes_on))
        lefts, rights = self.lefts[firsts], np.maximum.reduceat(self.rights, firsts)
        # A fit that varies crosses the gaps within its segment, as a level does.
        rights[:-1] = np.where(goes_on[firsts[1:]], lefts[1:], rights[:-1])
        return lefts, rights, self.fitted[firsts]


class Rows(NamedTuple):
    """What a picture has rows for: each of the ``values`` for each of the ``samples``."""

    samples: Sequence[str]
    values: Sequence[str]

    @property
    def names(self) -> list[str]:
        if len(self.values) == 1:
            return list(self.samples)
        pairs = ((sample, value) for sample in self.samples for value in self.values)
        return [", ".join(filter(None, pair)) for pair in pairs]


def lay_out(points: Points, axis: GenomeAxis) -> Track:
    x = lefts = rights = axis.place(points.chromosomes, points.starts)
    if points.ends is not None:
        rights = axis.place(points.chromosomes, points.ends)
        x = lefts / 2 + rights / 2
    # A change comes after the point before its index, so even one sure index spans a gap.
    earliest, latest = points.intervals.T
    shades = np.column_stack([np.minimum(rights[earliest - 1], lefts[earliest]), lefts[latest]])
    if points.ends is None:
        halfway = x[:-1] / 2 + x[1:] / 2
        has_next = points.chromosomes[:-1] == points.chromosomes[1:]
        lefts = np.append(x[:1], np.where(has_next, halfway, x[1:]))
        rights = np.append(np.where(has_next, halfway, x[:-1]), x[-1:])
    values, fitted, firsts = points.values, points.fitted, points.firsts
    if not (is_present := np.isfinite(values) & np.isfinite(fitted)).all():
        kept = np.flatnonzero(is_present)
        x, lefts, rights, values, fitted = (a[kept] for a in (x, lefts, rights, values, fitted))
        firsts = np.unique(np.searchsorted(kept, firsts))
        firsts = firsts[firsts < len(kept)]
    return Track(x, lefts, rights, points.ends is not None, values, fitted, firsts, shades)
