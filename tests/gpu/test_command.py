"""The command for a machine with a GPU."""

import sys

from tests.gpu.commands import ROOT, run


def test_it_fails_at_once_without_a_gpu():
    done = run(ROOT / ".ci" / "gpu", PYTHON=sys.executable, CUDA_VISIBLE_DEVICES="")
    assert done.returncode == 1
    assert "cupy  failed" in done.stdout
    assert "test session starts" not in done.stdout
