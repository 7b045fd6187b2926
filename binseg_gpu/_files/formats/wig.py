"""wig: values under ``fixedStep`` and ``variableStep`` lines, at bases counted from 1."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from operator import call
from typing import Any

import numpy as np
import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files import tracks
from binseg_gpu._files.cells.spelling import MISSING
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.size_limits import check_memory
from binseg_gpu._files.source import Source
from binseg_gpu._files.text.delimited import open_text
from binseg_gpu._files.tracks import CHROMOSOME, END, START, VALUE
from binseg_gpu._job_status import JobStatus
from binseg_gpu._memory import free_address_space
from binseg_gpu._offsets import run_indices
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Floats, Ints

_FIRST_DECLARATION = re.compile(rb"(?m)^[ \t]*(?:fixed|variable)Step[ \t]+\w+=")
_REMARK = re.compile(rb"#(?<!\S#).*")
_LF = ord("\n")
_WORD_PER_LINE = bytes.maketrans(b" \t\r\f\v", b"\n" * 5)
# No genome comes near this, and a float holds the sum of two such numbers exactly.
_MAX_BASE = 2**50
_LIMITS = {"start": _MAX_BASE, "step": 2**31, "span": _MAX_BASE}
#: Parsing takes many times the size of the text, so it goes by parts of at most about this size.
_PART_LINES, _PART_BYTES = 2**17, 2**21
#: The most memory measured for a line, one kept as text, a chromosome, and a byte of a part.
_LINE_COST, _TEXT_LINE_COST, _NAME_COST, _PARSING_COST = 50, 150, 500, 60
# 32 bits hold the bases of most genomes, and are widened for the others.
_TYPES = {CHROMOSOME: np.uint32, START: np.int32, END: np.int32, VALUE: np.float64, LINE: np.uint32}


def _recognise(content: bytes, wanted: Sequence[str]) -> bool:
    return b"Step" in (head := content[: 2**16]) and _FIRST_DECLARATION.search(head) is not None


def _read(source: Source, options: ReadOptions) -> Table:
    content = source.read()
    is_by_number = any(map(str.isdecimal, options.wanted))
    if is_by_number and content.count(b"Step") == 1:
        # Whoever gives columns by number sees a plain table under a title.
        title = range(1, content.count(b"\n", 0, content.index(b"Step")) + 2)
        options = replace(options, skip_lines=options.skip_lines.union(title))
        return open_text(content, options)
    cells, names = _cells(content, options, as_text=options.decimal == ",")
    is_one_based = not (cells[START] == 0).any()
    if not is_one_based:
        warn(
            "wig counts bases from 1, but this file has a base 0, so it is read as counting from 0."
        )
        cells = cells.with_columns(pl.col(END) + 1)
    cells = tracks.with_tracks(cells, names)
    roles = tracks.track_roles(names, one_based=is_one_based)
    # Columns are numbered as they stand on a line.
    written = [START, VALUE] if b"variableStep" in content else [VALUE]
    columns = list(dict.fromkeys([*written, *tracks.NAMES, *roles.by[:-1]]))
    return Table(columns, [VALUE], lambda _: cells, "line {}", defaults=roles)


class _Lines:
    """Lines that have words. Line ``numbers[i]`` has ``counts[i]``, from ``words[firsts[i]]``."""

    def __init__(self, text: bytes, first_line: int, last_line: int | None) -> None:
        if not text.isascii():
            text = re.sub(r"[^\S\n]", " ", text.decode()).encode()
        text = _REMARK.sub(b"", text) + b"\n"
        # The CSV reader is the fastest way to split. It gives what stands before each gap, or null.
        listed = text.translate(_WORD_PER_LINE)
        (words,) = pl.read_csv(b"w\n" + listed, separator=" ", quote_char=None, infer_schema=False)
        gaps = np.frombuffer(text, np.uint8)[np.flatnonzero(np.frombuffer(listed, np.uint8) == _LF)]
        stops = np.cumsum(words.is_not_null().to_numpy())[np.flatnonzero(gaps == _LF)]
        counts = np.diff(stops, prepend=0)
        filled = np.flatnonzero(counts[: last_line and max(last_line + 1 - first_line, 0)])
        self.numbers, self.next_line = filled + first_line, first_line + len(stops) - 1
        self.words, self.counts = words.drop_nulls().rechunk(), counts[filled]
        self.firsts = stops[filled] - self.counts

    def refuse(self, bad: Ints, reason: str) -> None:
        for at in bad[:1]:
            text = " ".join(self.words.slice(self.firsts[at], self.counts[at]))
            raise FileError(f"Line {self.numbers[at]} is {quoted(text)}, {reason}.")


def _parts(content: bytes, size: int, names: dict[int, str], last: int | None) -> Iterator[_Lines]:
    offset, line = 0, 1
    while offset < len(content):
        stop = content.find(b"\n", offset + size) + 1 or len(content)
        lines = _Lines(tracks.without_directives(content[offset:stop], names, line), line, last)
        offset, line = stop, lines.next_line
        yield lines


def _cells(
    content: bytes, options: ReadOptions, *, as_text: bool
) -> tuple[pl.DataFrame, dict[int, str]]:
    """A row for each value, and the names of the tracks."""
    n_lines = content.count(b"\n") + 1
    part_size = min(len(content) * _PART_LINES // n_lines, _PART_BYTES)
    check_memory(n_lines * (_TEXT_LINE_COST if as_text else _LINE_COST) + part_size * _PARSING_COST)
    # Filled in place, since a concatenation would hold every column twice.
    columns = {name: np.empty(n_lines, dtype) for name, dtype in _TYPES.items()}
    names: dict[int, str] = {}
    codes: dict[str, int] = defaultdict(count().__next__)
    parts = _parts(content, part_size, names, options.last_line)
    block, texts, n_rows, following = np.full(4, np.nan), [], 0, next(parts, None)
    # Splitting the next part takes as long as converting this one, so a thread does each. Not under
    # ulimit, though: Polars reserves more for each thread, and aborts if it cannot.
    n_threads = 2 if free_address_space() == sys.maxsize else 0
    while lines := following:
        steps = partial(_intervals, lines, block, codes, options), partial(next, parts, None)
        (part, words, block), following = map_in_threads(call, steps, n_threads, JobStatus())
        if as_text:
            texts.append(lines.words[words].alias(VALUE))
        elif not lines.words[words[np.isnan(part[VALUE])]].str.contains(MISSING).all():
            # Decimal marks and units are judged on the text of the whole column.
            columns.clear()
            return _cells(content, options, as_text=True)
        for name, cells in part.items():
            if name in (START, END) and cells.max(initial=0) >= 2**31 - 1:
                columns[name] = columns[name].astype(np.int64, copy=False)
            columns[name][n_rows : n_rows + len(words)] = cells
        n_rows += len(words)
    check_memory(len(codes) * _NAME_COST)
    frame = pl.DataFrame(columns).head(n_rows)
    chromosomes = pl.Series(CHROMOSOME, list(codes), pl.Categorical).gather(frame[CHROMOSOME])
    return frame.with_columns(chromosomes, *[pl.concat(texts)] if texts else []), names


def _intervals(
    lines: _Lines, block: Floats, codes: dict[str, int], options: ReadOptions
) -> tuple[dict[str, Any], Ints, Floats]:
    """The columns for ``lines`` that begin in ``block``, each value's word, and the last block."""
    words, firsts, counts = lines.words, lines.firsts, lines.counts
    numbers = words.cast(pl.Float64, strict=False).to_numpy()
    declares = ((words == "fixedStep") | (words == "variableStep")).to_numpy()[firsts]
    tops = np.flatnonzero(declares)
    blocks = np.column_stack([block, _blocks(lines, tops, codes)])
    lengths = np.diff(tops, prepend=0, append=len(firsts))
    chromosomes, origins, steps, spans = np.repeat(blocks, lengths, axis=1)
    starts = np.where(counts == 1, origins + steps * np.arange(len(firsts)), np.nan)
    variable = np.flatnonzero((counts == 2) & np.isnan(origins))
    starts[variable] = _whole(numbers[firsts[variable]])
    ends = starts + spans - 1
    # Lines of bedGraph may stand among the blocks, and count from 0.
    if len(at := np.flatnonzero((counts == 4) & ~declares)):
        chromosomes[at] = _encode(words[firsts[at]], codes)
        starts[at], ends[at] = _whole(numbers[firsts[at] + 1]) + 1, _whole(numbers[firsts[at] + 2])
    # Skip lines only now, so that the fixedStep values after them keep their positions.
    rows = np.flatnonzero(~declares & ~np.isin(lines.numbers, list(options.skip_lines)))
    starts, ends, values = starts[rows], ends[rows], (firsts + counts - 1)[rows]
    lines.refuse(
        rows[np.isnan(starts + ends)],
        "which fits no declaration above it. Under fixedStep a line has a value, and under "
        "variableStep a whole position and a value. Correct it, or see --skip-line",
    )
    lines.refuse(rows[np.maximum(starts, ends) > _MAX_BASE], _too_large("position", _MAX_BASE))
    blocks[1] += blocks[2] * len(firsts)
    cells = chromosomes[rows], starts, ends, numbers[values], lines.numbers[rows]
    return dict(zip(_TYPES, cells, strict=True)), values, blocks[:, -1]


def _blocks(lines: _Lines, tops: Ints, codes: dict[str, int]) -> Floats:
    """Four rows, with the chromosome, origin, step and span of the declarations at ``tops``.

    Under fixedStep, line ``i`` starts at ``origin + step × i``. Other blocks have no origin.
    """
    settings = lines.words[run_indices(lines.firsts[tops] + 1, lines.counts[tops] - 1)]
    block = np.repeat(np.arange(len(tops)), lines.counts[tops] - 1)
    chromosome, start, step, span = blocks = np.outer([np.nan, np.nan, 1, 1], np.ones(len(tops)))
    for name, row in zip(("chrom", *_LIMITS), blocks, strict=True):
        at = np.flatnonzero(settings.str.starts_with(f"{name}=").to_numpy())
        text = settings[at].str.strip_prefix(f"{name}=")
        if name in _LIMITS:
            row[block[at]] = _whole(text.cast(pl.Float64, strict=False).to_numpy())
            lines.refuse(tops[row > _LIMITS[name]], _too_large(name, _LIMITS[name]))
        else:
            row[block[at]] = _encode(text.str.strip_chars("\"'"), codes)
    is_fixed = (lines.words[lines.firsts[tops]] == "fixedStep").to_numpy()
    is_valid = (chromosome >= 0) & ((start >= 0) | ~is_fixed) & (step > 0) & (span > 0)
    is_valid[block[~settings.str.contains("=", literal=True).to_numpy()]] = False
    lines.refuse(
        tops[~is_valid],
        "but a declaration needs a chrom, fixedStep a whole start, and any step or span must be "
        "a whole number above 0. Correct it",
    )
    blocks[1] = np.where(is_fixed, start - step * (tops + 1), np.nan)
    return blocks


def _encode(names: pl.Series, codes: dict[str, int]) -> Floats:
    lengths, distinct = names.rle().struct.unnest()
    return np.repeat([codes[name] if name else np.nan for name in distinct], lengths.to_numpy())


def _whole(numbers: Floats) -> Floats:
    """NaN for what is not a whole number. They are floats, since R writes 100000 as 1e+05."""
    return np.where((numbers == np.floor(numbers)) & (numbers >= 0), numbers, np.nan)


def _too_large(name: str, limit: int) -> str:
    return f"but the limit for a {name} is {limit:,}. Correct it"


WIG = FileFormat(
    title="wig",
    suffixes=("wig", "wiggle"),
    recognise=_recognise,
    read=_read,
    reading_flags=("--encoding", "--skip-line", "--last-line"),
)
