"""The horizontal axis of a genome: chromosomes side by side, each as wide as its extent."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from binseg_gpu._typing import Bools, Floats, Ints
from binseg_gpu.plot._canvas import VERBATIM, shortened
from binseg_gpu.plot._chromosome_names import Chromosome

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The axis runs from 0 to this, in the columns of a heat map. Each is about a pixel wide.
N_COLUMNS = 1600
AXIS_INCHES = 11
FONT_SIZE = 8

#: No more labels than this fit. Further contigs share one band.
_MAX_BANDS = 60
#: A contig with less than this share of the genome gets no band of its own.
_MIN_CONTIG_SHARE = 0.004
#: A label of at most this many characters is kept upright, by widening its band.
_SHORT_LABEL = 3
_COLUMNS_PER_EM = FONT_SIZE * N_COLUMNS / (72 * AXIS_INCHES)
_EMS_PER_CHARACTER = 0.66
_EMS_BETWEEN_LABELS = 0.35
_EMS_PER_LINE = 1.2


class GenomeAxis:
    """Lays out ``chromosomes``, which are in order and reach from ``lows`` to ``highs``.

    Each has a labelled *band*, except that small contigs share the last one. ``edges`` bound the
    bands. They are whole numbers, so that no column of a heat map mixes two bands. ``lefts``
    has where each chromosome starts.
    """

    def __init__(self, chromosomes: Sequence[Chromosome], lows: Floats, highs: Floats) -> None:
        is_point = highs <= lows
        lows, extents = lows - is_point / 2, np.where(is_point, 1, highs - lows)
        has_band = _has_band(np.array([entry.is_contig for entry in chromosomes]), extents)
        bands = np.where(has_band, np.cumsum(has_band) - 1, has_band.sum())
        self._labels = [shortened(entry.label, 24) for entry in compress(chromosomes, has_band)]
        is_short = np.array([len(label) <= _SHORT_LABEL for label in self._labels], np.bool_)
        if not has_band.all():
            self._labels.append(f"{(~has_band).sum():,}\nothers")
            is_short = np.append(is_short, True)
        band_extents = np.asarray(np.bincount(bands, extents), np.float64)
        needed = np.array([_width_of(label) for label in self._labels])
        least = np.where(is_short, needed, _EMS_PER_LINE * _COLUMNS_PER_EM)
        if least.sum() > 0.9 * N_COLUMNS:
            least[: has_band.sum()] = _EMS_PER_LINE * _COLUMNS_PER_EM
            is_short[: has_band.sum()] = False
        widths = _share_out(band_extents, least)
        self._is_turned = ~is_short & (widths < needed).any()
        self.edges: Floats = np.append(0, np.cumsum(widths)).round()
        self._lows, self._scales = lows, (np.diff(self.edges) / band_extents)[bands]
        shared = np.where(has_band, 0, extents * self._scales)
        self.lefts: Floats = self.edges[bands] + np.where(has_band, 0, np.cumsum(shared) - shared)

    @property
    def label_inches(self) -> float:
        """The height of the labels that are turned on their side, or 0 if none is."""
        turned = [_width_of(self._labels[band]) for band in np.flatnonzero(self._is_turned)]
        return max(turned, default=0) * AXIS_INCHES / N_COLUMNS

    def place(self, chromosomes: Ints, positions: Floats) -> Floats:
        """The coordinate of each position on the chromosome of that number."""
        along = (positions - self._lows[chromosomes]) * self._scales[chromosomes]
        return self.lefts[chromosomes] + along

    def draw(self, ax: Axes, color: str, *, zorder: float) -> None:
        """Label the bands, with a line of this colour between them."""
        ax.set_xlim(0, N_COLUMNS)
        middles = self.edges[:-1] / 2 + self.edges[1:] / 2
        ax.set_xticks(middles, self._labels, fontsize=FONT_SIZE, **VERBATIM)
        ax.tick_params("x", length=0, pad=3)
        for tick, is_turned in zip(ax.xaxis.get_major_ticks(), self._is_turned, strict=True):
            for label in (tick.label1, tick.label2):
                label.set(rotation=90 * is_turned, fontsize=FONT_SIZE, **VERBATIM)
        full_height = ax.get_xaxis_transform()
        ax.vlines(self.edges[1:-1], 0, 1, color, transform=full_height, lw=0.5, zorder=zorder)


def _has_band(is_contig: Bools, extents: Floats) -> Bools:
    has_band: Bools = ~is_contig | (extents >= _MIN_CONTIG_SHARE * extents.sum())
    if has_band.sum() > _MAX_BANDS:
        has_band[np.lexsort((-extents, ~has_band))[_MAX_BANDS:]] = False
    # A lone contig may as well be named.
    return np.ones_like(has_band) if (~has_band).sum() == 1 else has_band


def _width_of(label: str) -> float:
    characters = max(map(len, label.split("\n")))
    return (characters * _EMS_PER_CHARACTER + _EMS_BETWEEN_LABELS) * _COLUMNS_PER_EM


def _share_out(extents: Floats, least: Floats) -> Floats:
    """Widths that fill the axis, in proportion to ``extents`` where that gives the ``least``."""
    is_widened = np.zeros(len(extents), np.bool_)
    while True:
        room = N_COLUMNS - least[is_widened].sum()
        widths = np.where(is_widened, least, extents * (room / extents[~is_widened].sum()))
        if (widths >= least).all():
            return widths
        is_widened |= widths < least
