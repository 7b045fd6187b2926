"""The examples in the README, the docs and ``examples/`` run, and their links lead somewhere."""

import doctest
import re
import runpy
from contextlib import nullcontext
from pathlib import Path

import pytest

from tests.gpu import stand_in

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|python gpu|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, runner = (
        {"__name__": "__main__"},
        doctest.DocTestRunner(False, False, doctest.ELLIPSIS),
    )
    for kind, code in BLOCK.findall(page.read_text()):
        if kind == "pycon":
            test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), 0)
            assert not runner.run(test, clear_globs=False).failed
            namespace = test.globs
        else:
            with stand_in.installed() if kind == "python gpu" else nullcontext():
                exec(compile(code, page.name, "exec"), namespace)


@each_page
def test_links_of_a_page(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_quick_start_finds_the_changes(capsys):
    assert runpy.run_path(str(ROOT / "examples" / "quick_start.py"))["right"] > 0.8
    assert "candidate splits" in capsys.readouterr().out
