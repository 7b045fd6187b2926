"""wig: values under ``fixedStep`` and ``variableStep`` lines, at bases counted from 1."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files import tracks
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.source import Source
from binseg_gpu._files.text.decoding import to_utf8
from binseg_gpu._files.text.delimited import open_text
from binseg_gpu._files.text.stray_rows import without_lines

_DECLARATION = r"^(?:fixed|variable)Step\b"
_FIRST_DECLARATION = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?[ \t]*(?:fixed|variable)Step[ \t]+\w+=")
# No genome comes near this, and no sum of such numbers overflows.
_MAX_BASE = 2**50
_MAX_STEP = 2**31


def _recognise(content: bytes, wanted: Sequence[str]) -> bool:
    return _FIRST_DECLARATION.search(content[: 2**16]) is not None


def _read(source: Source, options: ReadOptions) -> Table:
    content = to_utf8(source.read(), options.encoding)
    is_by_number = any(map(str.isdecimal, options.wanted))
    if is_by_number and content.count(b"Step") == 1:
        # Whoever gives columns by number sees a plain table under a title.
        title = range(1, content.count(b"\n", 0, content.index(b"Step")) + 2)
        options = replace(options, skip_lines=options.skip_lines.union(title))
        return open_text(content, options)
    content, names = tracks.without_directives(content)
    text = pl.Series("text", [content]).cast(pl.String).str.split("\n").list.explode()
    text = text.str.replace(r"(?:^|\s)#.*", "") if b"#" in content else text
    lines = text.str.strip_chars().to_frame().with_row_index(LINE, offset=1)[: options.last_line]
    lines = lines.filter(pl.col("text") != "")
    cells = _intervals(lines, options.skip_lines)
    is_one_based = not (cells[tracks.START] == 0).any()
    if not is_one_based:
        warn(
            "wig counts bases from 1, but this file has a base 0, so it is read as counting from 0."
        )
        cells = cells.with_columns(pl.col(tracks.END) + 1)
    cells = tracks.with_tracks(cells, names)
    roles = tracks.track_roles(names, one_based=is_one_based)
    # Columns are numbered as they stand on a line.
    written = [tracks.START, tracks.VALUE] if b"variableStep" in content else [tracks.VALUE]
    columns = list(dict.fromkeys([*written, *tracks.NAMES, *roles.by[:-1]]))
    return Table(columns, [tracks.VALUE], lambda _: cells, "line {}", defaults=roles)


def _intervals(lines: pl.DataFrame, skip_lines: frozenset[int]) -> pl.DataFrame:
    """The first and last base of each value, which is still text."""
    declares = lines["text"].str.contains(_DECLARATION)
    blocks = _blocks(lines.filter(declares))
    rows = lines.with_columns(block=declares.cum_sum(), row=pl.int_range(pl.len()))
    numbers = pl.int_range(1, pl.len() + 1, dtype=pl.UInt32)
    blocks = blocks.with_columns(block=numbers, top_row=declares.arg_true())
    rows = rows.filter(~declares).join(blocks, on="block", how="left", maintain_order="left")
    # Skip lines only now, so that the fixedStep values after them keep their positions.
    rows = without_lines(rows, skip_lines)
    words = pl.col("text").str.replace_all(r"\s+", " ").str.splitn(" ", 5)
    rows = rows.with_columns(words.struct.rename_fields(list("abcde")).struct.unnest())
    # The first four words of each line, and the rest.
    a, b, c, d, e = map(pl.col, "abcde")
    # Lines of bedGraph may stand among the blocks, and count from 0.
    is_interval = d.is_not_null() & e.is_null()
    is_fixed = pl.col("start").is_not_null() & b.is_null()
    is_variable = pl.col("start").is_null() & b.is_not_null() & c.is_null()
    start = (
        pl.when(is_interval)
        .then(_whole(b) + 1)
        .when(is_fixed)
        .then(pl.col("start") + pl.col("step") * (pl.col("row") - pl.col("top_row") - 1))
        .when(is_variable)
        .then(_whole(a))
    )
    end = pl.when(is_interval).then(_whole(c)).otherwise(start + pl.col("span") - 1)
    cells = rows.select(
        pl.when(is_interval).then(a).otherwise("chrom").alias(tracks.CHROMOSOME),
        start.alias(tracks.START),
        end.alias(tracks.END),
        pl.coalesce(d, b, a).alias(tracks.VALUE),
        LINE,
    )
    _refuse(
        rows.filter(cells[tracks.START].is_null() | cells[tracks.END].is_null()),
        "which fits no declaration above it. Under fixedStep a line has a value, and under "
        "variableStep a whole position and a value. Correct it, or see --skip-line",
    )
    return cells


def _blocks(declarations: pl.DataFrame) -> pl.DataFrame:
    """The settings in each declaration. Only fixedStep has a start."""
    text = pl.col("text")
    names = "chrom", "start", "step", "span"
    setting = {name: text.str.extract(rf"\s{name}=(\S*)") for name in names}
    is_fixed = text.str.starts_with("fixed")
    blocks = declarations.with_columns(
        chrom=setting["chrom"].str.strip_chars("\"'"),
        start=pl.when(is_fixed).then(_whole(setting["start"])),
        step=_whole(setting["step"].fill_null("1")),
        span=_whole(setting["span"].fill_null("1")),
    )
    is_valid = (
        (pl.col("chrom") != "")
        & (pl.col("start").is_not_null() | ~is_fixed)
        & pl.col("step").is_between(1, _MAX_STEP)
        & (pl.col("span") > 0)
        & text.str.contains(r"^\w+(?:\s+\w+=\S+)+$")
    )
    _refuse(
        blocks.filter(~is_valid.fill_null(False)),
        "but a declaration needs a chrom, fixedStep a whole start, and any step or span must be "
        "a whole number above 0. Correct it",
    )
    return blocks.drop("text", LINE)


def _whole(text: pl.Expr) -> pl.Expr:
    """Parse a whole number by way of a float, since R writes 100000 as 1e+05."""
    number = text.cast(pl.Float64, strict=False)
    is_whole = (number == number.floor()) & number.is_between(0, _MAX_BASE)
    return pl.when(is_whole).then(number.cast(pl.Int64, strict=False))


def _refuse(lines: pl.DataFrame, reason: str) -> None:
    if len(lines):
        raise FileError(f"Line {lines[LINE][0]} is {quoted(lines['text'][0])}, {reason}.")


WIG = FileFormat(
    title="wig",
    suffixes=("wig", "wiggle"),
    recognise=_recognise,
    read=_read,
    reading_flags=("--encoding", "--skip-line", "--last-line"),
)
