"""The examples in the README, the docs and ``examples/`` run, and their links lead somewhere."""

import doctest
import os
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
from matplotlib.image import imread

import binseg_gpu as bs
from tests.gpu import stand_in

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
}
BLOCK = re.compile(r"^```(.*?)\n(.*?)^```", re.MULTILINE | re.DOTALL)
#: Commands that install or measure, and the site's own directives.
NO_EXAMPLES = {"sh", "{toctree}", "{eval-rst}"}


def examples_of(page):
    return [(kind, code) for kind, code in BLOCK.findall(PAGES[page]) if kind not in NO_EXAMPLES]


def run_doctest(code, page, namespace):
    test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, clear_globs=False).failed
    namespace.update(test.globs)


def run_commands(code):
    lines = code.splitlines(keepends=True)
    script = "".join(line[2:] for line in lines if line.startswith("$ "))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = subprocess.check_output(
        ["sh", "-ec", script], env=os.environ | {"PATH": path}, stderr=subprocess.STDOUT, text=True
    )
    expected = "".join(line for line in lines if not line.startswith("$ "))
    assert doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize("page", list(filter(examples_of, PAGES)), ids=lambda page: page.name)
def test_examples_of_a_page(page, tmp_path, monkeypatch):
    if "from statsmodels" in PAGES[page]:
        pytest.importorskip("statsmodels")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    namespace = {"__name__": "__main__"}
    for kind, code in examples_of(page):
        if kind == "pycon":
            run_doctest(code, page, namespace)
        elif kind == "console":
            run_commands(code)
        else:
            with {"python": nullcontext, "python gpu": stand_in.installed}[kind]():
                exec(compile(code, page.name, "exec"), namespace)

    # The README borrows its picture.
    shown = re.findall(r"images/([\w-]+\.png)", PAGES[page]) if page.parent != ROOT else []
    for name in shown:
        assert imread(name).min() < 0.5
        if os.environ.get("BINSEG_UPDATE_PICTURES"):
            shutil.copy(name, IMAGES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_of_a_page(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", PAGES[page]):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[linked.resolve()], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", PAGES[ROOT / "docs" / "api.md"], re.MULTILINE)
    public = [*bs.__all__, *bs.plot.__all__, *bs.complexity.__all__]
    assert sorted([*listed, "complexity", "plot"]) == sorted(public)


def test_the_quick_start_finds_the_changes(capsys):
    assert runpy.run_path(str(ROOT / "examples" / "quick_start.py"))["right"] > 0.8
    assert "candidate splits" in capsys.readouterr().out
