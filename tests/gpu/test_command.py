"""The command for a machine with a GPU."""

import sys

import pytest

from tests.gpu.commands import ROOT, run


def test_it_fails_at_once_without_a_gpu():
    done = run(ROOT / ".ci" / "gpu", PYTHON=sys.executable, CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 1
    assert "cupy  failed" in done.stdout
    assert "test session starts" not in done.stdout


@pytest.mark.parametrize(
    ("failing", "verdict"),
    [("nothing", "passed."), ("pytest", "FAILED (tests)."), ("--real", "FAILED (timings).")],
)
def test_it_ends_with_the_timings_and_a_verdict(tmp_path, failing, verdict):
    python = tmp_path / "python"
    python.write_text(f'#!/bin/bash\necho "ran $2"\n[[ "$*" != *{failing}* ]]\n')
    python.chmod(0o755)
    done = run(ROOT / ".ci" / "gpu", PYTHON=str(python))
    assert done.stdout.endswith(f"ran asv\n\nran asv_bench.device\n\nVerdict: {verdict}\n")
    assert done.returncode == (failing != "nothing")
