import csv
import io
import re
import sys
from dataclasses import dataclass

import pytest

from binseg_gpu._cli import main
from binseg_gpu._input.options import DETECT_NAMES, OPTION_NAMES

_NAMES = OPTION_NAMES | DETECT_NAMES | {"max_depth", "one_based", "folds", "seed", "separately"}
_NAMES |= {"value", "by", "position", "weight", "start", "end", "validation", "exposure"}
_NAMES |= {"per_change", "direction"}
_ANY, _DISTINCT = "|".join(_NAMES), "|".join(name for name in _NAMES if "_" in name)
#: A keyword argument of the library, as Python spells it.
KEYWORD = re.compile(rf"(?<![-\w])(({_ANY})=|({_DISTINCT})\b)|error: ({_ANY}) is ")
USERS_WORDS = re.compile(r"\(group .*?\)|(?<!\w)'.*?'")


@dataclass
class Outcome:
    status: int
    output: bytes
    messages: str

    @property
    def rows(self):
        assert self.status == 0, self.messages
        return list(csv.DictReader(io.StringIO(self.output.decode(), newline="")))

    def column(self, name, convert=str):
        return [convert(row[name]) for row in self.rows]

    def assert_refused(self, *words):
        assert self.status in (1, 2)
        assert self.output == b""
        for word in words:
            assert word in self.messages


@pytest.fixture
def command(capsysbinary, monkeypatch, tmp_path):
    """Run the command in this process and in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        status = main([str(argument) for argument in arguments])
        captured = capsysbinary.readouterr()
        messages = captured.err.decode()
        assert not KEYWORD.search(USERS_WORDS.sub("", messages)), "a message should name a flag"
        return Outcome(status, captured.out, messages)

    return run


@pytest.fixture
def segment(command, tmp_path):
    """Save text or bytes as a file, and segment it with options that are split at spaces."""

    def run(content, options="", *more, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return command("segment", name, *options.split(), *more)

    return run
