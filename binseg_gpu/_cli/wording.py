"""The library's messages name Python arguments. On the command line, they name options."""

import re

# Names that are no English words, so that they can be replaced wherever they stand.
_DISTINCT = {
    "n_segments": "--segments",
    "max_segments": "--max-segments",
    "min_segment_length": "--min-segment-length",
    "min_gain": "--min-gain",
    "noise_scale": "--noise-scale",
    "memory_limit": "--memory-limit",
    "max_depth": "--max-depth",
}
_COLUMNS = ("value", "by", "position", "weight", "start", "end", "validation")
_OTHERS = ("loss", "penalty", "folds", "seed", "nan", "errors", "backend", "threads")
_FLAGS = _DISTINCT | {word: f"--{word}" for word in _COLUMNS + _OTHERS} | {"weights": "--weight"}
_NAME = "|".join(_FLAGS)
_MENTION = re.compile(
    # First come the user's own words, which must stay as they are.
    r"""(?P<kept>\(group .*?\) |(?<!\w)'(?:[^'\\]|\\.)*')"""
    rf"""|(?<![-\w])(?P<set>{_NAME})=(?:"(?P<text>[^"]*)"|(?P<number>[0-9]+))?"""
    rf"|(?<![-\w])(?P<bare>{'|'.join(_DISTINCT)})\b"
    rf"|^(?P<subject>{_NAME})(?= is )"
)


def in_flags(message: str) -> str:
    return _MENTION.sub(_as_flag, message)


def _as_flag(mention: re.Match[str]) -> str:
    if mention["kept"]:
        return mention["kept"]
    flag = _FLAGS[mention["set"] or mention["bare"] or mention["subject"]]
    value = mention["text"] or mention["number"]
    return f"{flag} {value}" if value else flag
