"""The natural order of chromosomes, and their names without prefixes such as ``chr``."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

#: As in chr1, Chromosome_1, mm10_chr1 and the pangenome's HG002#1#chr1.
_PREFIX = re.compile(r"(?i)(?:.*#)?(?:(?:.*?[._|-])??chr(?:om(?:osome)?)?[._ -]?)?(?=.)")
#: As in 7, 07, a fly's 2L and wheat's 1A.
_NUMBERED = re.compile(r"0*([0-9]{1,2})([A-Za-z]{0,2})")
_ROMAN = re.compile(r"(X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
_SEX = ("X", "Y", "Z", "W")
_MITOCHONDRION = {"M", "MT", "MTDNA", "MITO", "MITOCHONDRION", "MITOCHONDRION_GENOME"}
_PLASTID = {"C", "PT", "PLTD"}


class _Kind(IntEnum):
    AUTOSOME = 0
    SEX = 1
    ORGANELLE = 2
    CONTIG = 3


class Chromosome(NamedTuple):
    """Names with the same ``key`` are of one chromosome, and keys sort in the natural order."""

    key: tuple[object, ...]
    label: str
    is_contig: bool  # whether the name is not that of a whole chromosome, as far as it tells


def parse_chromosomes(names: Sequence[str], *, keeps_prefixes: bool = False) -> list[Chromosome]:
    """``keeps_prefixes`` tells all names apart, as for the two haplotypes of one sample."""
    prefixes = [found[0] if (found := _PREFIX.match(name)) else "" for name in names]
    stems = [name.removeprefix(prefix) for name, prefix in zip(names, prefixes, strict=True)]
    # Some yeasts have the chromosomes A to M, and X is ten only beside other Roman numerals.
    is_lettered = {"A", "B"} <= set(stems)
    is_roman = any(stem not in ("", "X") and _ROMAN.fullmatch(stem) for stem in stems)
    is_roman = is_roman and not any(map(_NUMBERED.fullmatch, stems))
    ranks = [_rank(stem, is_lettered, is_roman) for stem in stems]
    # Otherwise the autosomes have names such as LG1 or NC_000001.11, and those must come first.
    has_autosomes = any(kind == _Kind.AUTOSOME for kind, _ in ranks)
    individuals = {name.partition("#")[0] for name in names}
    shared = f"{individuals.pop()}#" if len(individuals) == 1 else ""
    chromosomes = []
    for name, prefix, stem, (kind, order) in zip(names, prefixes, stems, ranks, strict=True):
        is_contig = kind == _Kind.CONTIG
        key = (has_autosomes or not is_contig, kind, order)
        chromosomes.append(
            Chromosome((prefix, key, name), name.removeprefix(shared), is_contig)
            if keeps_prefixes
            else Chromosome(key, stem, is_contig)
        )
    return chromosomes


def _rank(stem: str, is_lettered: bool, is_roman: bool) -> tuple[_Kind, tuple[str | int, ...]]:
    capitals = stem.upper()
    if numbered := _NUMBERED.fullmatch(capitals):
        return _Kind.AUTOSOME, (int(numbered[1]), numbered[2])
    if is_lettered and re.fullmatch("[A-V]", stem):
        return _Kind.AUTOSOME, (0, stem)
    if is_roman and stem and (roman := _ROMAN.fullmatch(stem)):
        return _Kind.AUTOSOME, (10 * len(roman[1]) + _ROMAN_UNITS.index(roman[2]), "")
    if capitals in _SEX:
        return _Kind.SEX, (_SEX.index(capitals),)
    if capitals in _MITOCHONDRION | _PLASTID:
        return _Kind.ORGANELLE, (capitals in _PLASTID,)
    # Text and numbers take turns, from text on, so like is always compared with like.
    parts = re.split(r"([0-9]{1,18})", stem)
    return _Kind.CONTIG, tuple(int(part) if i % 2 else part for i, part in enumerate(parts))
