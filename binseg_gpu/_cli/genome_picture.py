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
    """Give one of the figure's Axes, or None unless the table has several chromosomes."""
    batch, columns = result.batch, result.batch.columns
    first_rows = batch.groups.rows(batch.groups.offsets[:-1])
    labels = {
        name: list(map(_text, _column(batch, name).gather(first_rows))) for name in columns.by
    }
    if (chromosome_column := _chromosome_column(labels, batch)) is None:
        return None
    names = labels.pop(chromosome_column)
    # The other grouping columns, if any, identify the sample.
    keys = list(zip(*labels.values(), strict=True)) or [()] * len(names)
    sample_keys, sample_ids = _factorise(keys)
    chromosomes, chromosome_ids = _chromosomes(names, sample_ids)
    if len(chromosomes) < 2:
        return None
    genome = _Genome(result, chromosomes, chromosome_ids, sample_ids)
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


def _chromosome_column(labels: dict[str, list[str]], batch: FrameBatch) -> str | None:
    if not all(_column(batch, name).dtype.is_numeric() for name in batch.columns.coordinates):
        return None
    found = find_chromosomes(labels, (pl.Series(name, labels[name]) for name in labels))
    # BED has no header, and its chromosomes come just before its starts.
    is_bed = batch.columns.start == numbered(1) and numbered(0) in labels
    return numbered(0) if found is None and is_bed else found


def _factorise(labels: list[Any]) -> tuple[list[Any], Ints]:
    """The distinct labels in order of appearance, and the index of each label among those."""
    ids = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    return list(ids), np.array([ids[label] for label in labels])


def _chromosomes(names: list[str], sample_ids: Ints) -> tuple[list[Chromosome], Ints]:
    """The chromosomes in natural order, and each group's index among them.

    Names such as chr1 and 1 are one chromosome, unless a sample would then have it twice.
    """
    distinct, name_ids = _factorise(names)
    for keeps_prefixes in (False, True):
        parsed = parse_chromosomes(distinct, keeps_prefixes=keeps_prefixes)
        ordered = sorted({entry.key: entry for entry in reversed(parsed)}.values())
        ranks = {entry.key: rank for rank, entry in enumerate(ordered)}
        chromosome_ids = np.array([ranks[entry.key] for entry in parsed])[name_ids]
        if len(np.unique(sample_ids * len(ordered) + chromosome_ids)) == len(names):
            break
    return ordered, chromosome_ids


class _Genome:
    """A result's points along one axis. Each group has a chromosome id and a sample id."""

    def __init__(
        self,
        result: Segmentation,
        chromosomes: list[Chromosome],
        chromosome_ids: Ints,
        sample_ids: Ints,
    ) -> None:
        self._result, self._chromosome_ids, self._sample_ids = result, chromosome_ids, sample_ids
        batch, columns = result.batch, result.batch.columns
        self._offsets, self._lengths = batch.groups.offsets, lengths_of(batch.groups.offsets)
        self._is_kept = (result.n_segments > 0).reshape(len(sample_ids), columns.n_series)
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
        segments = _IndicesBySequence(result.segments["sequence"], result.segments["start"])
        intervals = _confidence_intervals(result)
        sorted_groups = np.lexsort((self.axis.lefts[self._chromosome_ids], self._sample_ids))
        for sample_groups in np.split(sorted_groups, np.cumsum(np.bincount(self._sample_ids))[:-1]):
            for column, cells in enumerate(values):
                series, channel = (column, 0) if columns.separately else (0, column)
                groups = sample_groups[self._is_kept[sample_groups, series]]
                sequences, lengths = groups * columns.n_series + series, self._lengths[groups]
                points = run_indices(self._offsets[groups], lengths)
                firsts = offsets_of(lengths)[:-1]
                gathered = Points(
                    np.repeat(self._chromosome_ids[groups], lengths),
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
            None if other is None else self._floats(other)
            for other in (columns.weight, columns.exposure)
        )
        # The cells of a skipped group may be anything.
        with np.errstate(all="ignore"):
            given = PerPoint(weights=weights, exposure=exposure)
            return read_series(cells, len(cells), given, one_based=False).values[:, 0]

    def _bounds(self, n_chromosomes: int) -> tuple[Floats, Floats]:
        """Each chromosome's least and greatest position, in the groups that were not skipped."""
        firsts, is_kept = self._offsets[:-1], self._is_kept.any(axis=1)
        ends = self._starts if self._ends is None else self._ends
        ids = self._chromosome_ids[is_kept]
        lows, highs = np.full(n_chromosomes, np.inf), np.full(n_chromosomes, -np.inf)
        np.minimum.at(lows, ids, self._starts[firsts][is_kept])
        np.maximum.at(highs, ids, np.fmax.reduceat(ends, firsts)[is_kept])
        is_skipped: Bools = lows > highs
        return np.where(is_skipped, 0, lows), np.where(is_skipped, 0, highs)


class _IndicesBySequence:
    """Rows of point indices, each counted within its sequence. ``sequences`` is sorted."""

    def __init__(self, sequences: Ints, indices: Ints) -> None:
        self._sequences, self._indices = sequences, indices

    def joined(self, sequences: Ints, firsts: Ints) -> Ints:
        """The rows of these sequences, each shifted by its sequence's entry in ``firsts``."""
        starts, stops = np.searchsorted(self._sequences, [sequences, sequences + 1])
        indices = self._indices[run_indices(starts, stops - starts)]
        return (indices.T + np.repeat(firsts, stops - starts)).T


def _confidence_intervals(result: Segmentation) -> _IndicesBySequence:
    if isinstance(result.paths, Detections) and result.paths._table.places is not None:
        changes = result.paths.changes() if result.changes is None else result.changes
        bounds = np.column_stack([changes["earliest"], changes["latest"]])
        return _IndicesBySequence(changes["sequence"], bounds)
    return _IndicesBySequence(np.empty(0, np.int64), np.empty((0, 2), np.int64))
