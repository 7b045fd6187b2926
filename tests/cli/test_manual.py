"""The manual keeps up with the command. tests/test_docs.py runs its examples."""

import re
from pathlib import Path

MANUAL = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")


def test_the_manual_has_every_option(command):
    for name in ("detect", "segment", "bounds"):
        flags = set(re.findall(r"--[a-z][a-z-]+", command(name, "--help").output.decode()))
        assert flags
        assert flags <= set(re.findall(r"--[a-z-]+", MANUAL))
