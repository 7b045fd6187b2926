"""The shell examples of the manual print what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

MANUAL = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```console\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_example(example, tmp_path):
    lines = example.splitlines(keepends=True)
    script = "".join(line[2:] for line in lines if line.startswith("$ "))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = subprocess.check_output(
        ["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
    )
    assert printed == "".join(line for line in lines if not line.startswith("$ "))


def test_the_manual_has_every_option(command):
    for name in ("detect", "segment", "bounds"):
        flags = set(re.findall(r"--[a-z][a-z-]+", command(name, "--help").output.decode()))
        assert flags
        assert flags <= set(re.findall(r"--[a-z-]+", MANUAL))
