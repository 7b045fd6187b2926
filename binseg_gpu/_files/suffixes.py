"""What a file's name says about its format."""

from pathlib import Path

_PACKED = {"gz", "bgz", "bz2", "xz"}
_SYNONYMS = {"bg": "bedgraph", "bdg": "bedgraph", "pq": "parquet", "tab": "tsv", "txt": "csv"}


def format_suffix(path: Path) -> str:
    """The format's usual name, in lower case and looking past a suffix such as ``.gz``."""
    suffixes = [suffix[1:].lower() for suffix in path.suffixes]
    if suffixes and suffixes[-1] in _PACKED:
        suffixes.pop()
    return _SYNONYMS.get(suffixes[-1], suffixes[-1]) if suffixes else ""
