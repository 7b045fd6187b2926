"""Draws a table that is grouped by chromosome as whole genomes, for ``--plot``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from binseg_gpu._files.chromosomes import find_chromosomes
from binseg_gpu._files.column_names import numbered
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.segmenting import Segmentation
from binseg_gpu._offsets import indices_in_runs, lengths_of, offsets_of, run_indices
from binseg_gpu._results import Detections
from binseg_gpu._typing import Bools, Floats, Ints
from binseg_gpu.plot._batch import DEFAULT_PANELS
from binseg_gpu.plot._chromosome_names import Chromosome, parse_chromosomes
from binseg_gpu.plot._genome import draw_tracks
from binseg_gpu.plot._genome_axis import GenomeAxis
from binseg_gpu.plot._heat_map import draw_heat_map
from binseg_gpu.plot._series import PerPoint, read_series
from binseg_gpu.plot._tracks import Points, Rows, Track, lay_out


def draw_genome(result: Segmentation) -> Any:
    """Gives one of the axes, or None unless the rows lie on several chromosomes."""
    batch, columns = result.batch, result.batch.columns
    first_rows = batch.groups.rows(batch.groups.offsets[:-1])
    labels = {
        name: list(map(_text, _column(batch, name).gather(first_rows))) for name in columns.by
    }
    if (name := _chromosome_among(labels, batch)) is None:
        return None
    names = labels.pop(name)
    sample_keys, samples = _numbered(list(zip(*labels.values(), strict=True)) or [()] * len(names))
    chromosomes, numbers = _chromosomes(names, samples)
    if len(chromosomes) < 2:
        return None
    genome = _Genome(result, chromosomes, numbers, samples)
    rate = "" if columns.exposure is None else f" / {columns.exposure}"
    rows = Rows(
        [", ".join(filter(None, key)) for key in sample_keys],
        [name + rate for name in columns.values],
    )
    if len(rows.names) <= DEFAULT_PANELS:
        return draw_tracks(genome.axis, rows, list(genome.tracks()))
    return draw_heat_map(genome.axis, rows, genome.tracks())


def _column(batch: FrameBatch, name: str) -> pl.Series:
    column: pl.Series = batch.frame.get_column(name).to_native()
    return column


def _text(label: object) -> str:
    # Spreadsheets and arrays hold the chromosome 7 as 7.0.
    is_whole = isinstance(label, float) and label.is_integer()
    return "" if label is None else f"{label:.0f}" if is_whole else str(label)


def _chromosome_among(labels: dict[str, list[str]], batch: FrameBatch) -> str | None:
    if not all(_column(batch, name).dtype.is_numeric() for name in batch.columns.coordinates):
        return None
    found = find_chromosomes(labels, (pl.Series(name, labels[name]) for name in labels))
    # BED has no header, and its chromosomes come just before its starts.
    is_bed = batch.columns.start == numbered(1) and numbered(0) in labels
    return numbered(0) if found is None and is_bed else found


def _numbered(labels: list[Any]) -> tuple[list[Any], Ints]:
    """The distinct labels as they first appear, and the number of each label among those."""
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return list(numbers), np.array([numbers[label] for label in labels])


def _chromosomes(names: list[str], samples: Ints) -> tuple[list[Chromosome], Ints]:
    """The chromosomes in order, and the number of each group's.

    One sample's chr1 is another's 1, unless some sample has both.
    """
    distinct, of_groups = _numbered(names)
    for keeps_prefixes in (False, True):
        parsed = parse_chromosomes(distinct, keeps_prefixes=keeps_prefixes)
        ordered = sorted({entry.key: entry for entry in reversed(parsed)}.values())
        ranks = {entry.key: rank for rank, entry in enumerate(ordered)}
        numbers = np.array([ranks[entry.key] for entry in parsed])[of_groups]
        if len(np.unique(samples * len(ordered) + numbers)) == len(names):
            break
    return ordered, numbers


class _Genome:
    """A result's points along one axis. ``numbers`` and ``samples`` are those of each group."""

    def __init__(
        self, result: Segmentation, chromosomes: list[Chromosome], numbers: Ints, samples: Ints
    ) -> None:
        self._result, self._numbers, self._samples = result, numbers, samples
        batch, columns = result.batch, result.batch.columns
        self._offsets, self._lengths = batch.groups.offsets, lengths_of(batch.groups.offsets)
        self._is_kept = (result.n_segments > 0).reshape(len(numbers), columns.n_series)
        # Each whole position is drawn 1 wide, so a closed interval extends 0.5 past both ends.
        margin = 0.5 if columns.one_based else 0
        if columns.order is None:
            self._starts = indices_in_runs(self._lengths).astype(np.float64)
        else:
            self._starts = self._floats(columns.order) - margin
        self._ends = None if columns.end is None else self._floats(columns.end) + margin
        self.axis = GenomeAxis(chromosomes, *self._bounds(len(chromosomes)))

    def tracks(self) -> Iterator[Track]:
        """A track for each column of values, for each sample in turn."""
        result, columns = self._result, self._result.batch.columns
        values = [self._values(name) for name in columns.values]
        fitted = result.fitted()
        channels = fitted.values.reshape(len(fitted.values), -1)
        segments = _BySequence(result.segments["sequence"], result.segments["start"])
        intervals = _confidence_intervals(result)
        in_order = np.lexsort((self.axis.lefts[self._numbers], self._samples))
        for of_sample in np.split(in_order, np.cumsum(np.bincount(self._samples))[:-1]):
            for number, cells in enumerate(values):
                series, channel = (number, 0) if columns.separately else (0, number)
                groups = of_sample[self._is_kept[of_sample, series]]
                sequences, lengths = groups * columns.n_series + series, self._lengths[groups]
                points = run_indices(self._offsets[groups], lengths)
                firsts = offsets_of(lengths)[:-1]
                gathered = Points(
                    np.repeat(self._numbers[groups], lengths),
                    self._starts[points],
                    None if self._ends is None else self._ends[points],
                    cells[points],
                    channels[run_indices(fitted.offsets[sequences], lengths), channel],
                    segments.joined(sequences, firsts),
                    intervals.joined(sequences, firsts),
                )
                yield lay_out(gathered, self.axis)

    def _floats(self, name: str) -> Floats:
        batch = self._result.batch
        return batch.groups.arrange(_column(batch, name).cast(pl.Float64).to_numpy())

    def _values(self, name: str) -> Floats:
        """Counts as rates, and NaN for a point of no weight."""
        columns, cells = self._result.batch.columns, self._floats(name)
        weights, exposure = (
            None if name is None else self._floats(name)
            for name in (columns.weight, columns.exposure)
        )
        # The cells of a skipped group may be anything.
        with np.errstate(all="ignore"):
            given = PerPoint(weights=weights, exposure=exposure)
            return read_series(cells, len(cells), given, one_based=False).values[:, 0]

    def _bounds(self, n_chromosomes: int) -> tuple[Floats, Floats]:
        """Each chromosome's least and greatest position, in the groups that were not skipped."""
        firsts, is_kept = self._offsets[:-1], self._is_kept.any(axis=1)
        ends = self._starts if self._ends is None else self._ends
        lows, highs = np.full(n_chromosomes, np.inf), np.full(n_chromosomes, -np.inf)
        np.minimum.at(lows, self._numbers[is_kept], self._starts[firsts][is_kept])
        np.maximum.at(highs, self._numbers[is_kept], np.fmax.reduceat(ends, firsts)[is_kept])
        is_skipped: Bools = lows > highs
        return np.where(is_skipped, 0, lows), np.where(is_skipped, 0, highs)


class _BySequence:
    """Indices of points within their ``sequences``, which are sorted."""

    def __init__(self, sequences: Ints, indices: Ints) -> None:
        self._sequences, self._indices = sequences, indices

    def joined(self, sequences: Ints, firsts: Ints) -> Ints:
        """The indices of these sequences, once those lie end to end and start at ``firsts``."""
        starts, stops = np.searchsorted(self._sequences, [sequences, sequences + 1])
        indices = self._indices[run_indices(starts, stops - starts)]
        return (indices.T + np.repeat(firsts, stops - starts)).T


def _confidence_intervals(result: Segmentation) -> _BySequence:
    if isinstance(result.paths, Detections) and result.paths._table.places is not None:
        changes = result.paths.changes() if result.changes is None else result.changes
        bounds = np.column_stack([changes["earliest"], changes["latest"]])
        return _BySequence(changes["sequence"], bounds)
    return _BySequence(np.empty(0, np.int64), np.empty((0, 2), np.int64))
