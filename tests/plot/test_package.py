"""What holds for every plot."""

import subprocess
import sys

import matplotlib
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import binseg_gpu as bs

DATA = [0, 1, 0, 8, 9, 8]
PLOTS = {
    "segments": lambda **options: bs.plot.segments(DATA, bs.binseg(DATA), **options),
    "batch": lambda **options: bs.plot.batch([DATA], bs.binseg_batch([DATA]), **options)[0],
    "losses": lambda **options: bs.plot.losses(bs.binseg(DATA), **options),
    "candidates": lambda **options: bs.plot.candidates(bs.binseg(DATA), **options),
    "tree": lambda **options: bs.plot.tree(bs.binseg(DATA), **options),
}


@pytest.mark.parametrize("name", bs.plot.__all__)
def test_draws_in_the_given_axes_and_touches_nothing_else(name):
    settings = dict(matplotlib.rcParams)
    ax = Figure().add_subplot()
    assert PLOTS[name](ax=ax) is ax
    assert ax.lines
    assert not pyplot.get_fignums()
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize("name", bs.plot.__all__)
def test_without_matplotlib_the_error_names_the_extra(name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match=r"binseg-gpu\[plot\]"):
            PLOTS[name]()


def test_importing_the_package_does_not_import_matplotlib():
    code = "import sys, binseg_gpu.plot; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
