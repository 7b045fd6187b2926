"""No state of the compile cache changes a result or stops a call."""

import errno
import os
import re
import shutil
from pathlib import Path

import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import cache, modules
from binseg_gpu._backends.numba.compiler import linker
from binseg_gpu._backends.numba.layout import INPUT
from binseg_gpu._backends.numba.loops import build
from tests.robustness.helpers import ROOT, run_program

DAMAGES = {
    "empty": lambda content: b"",
    "cut-short": lambda content: content[: len(content) // 2],
    "one-bit": lambda content: content[:500] + bytes([content[500] ^ 1]) + content[501:],
    "zeros": lambda content: bytes(len(content)),
}
CALL = """
    import sys, binseg_gpu as bs
    print(bs.binseg([1, 1, 5], backend="numba").ends, "numba" in sys.modules)
"""


@pytest.fixture(scope="module")
def code():
    return build.build(INPUT, linker.target_machine())


@pytest.fixture(scope="module")
def loaded():
    bs.binseg([1, 1, 5], backend="numba")
    return dict(modules.LOADED)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Holds a place beside the package, and one for the user."""
    monkeypatch.setattr(
        cache, "folders", lambda: [str(tmp_path / "package"), str(tmp_path / "user")]
    )
    return tmp_path


@pytest.fixture
def is_loaded(loaded, folder, code, monkeypatch):
    """Get a module as a new process would, and tell whether its code came from the disk."""

    def run():
        built, others = [], {name: function for name, function in loaded.items() if name != INPUT}
        monkeypatch.setattr(modules, "LOADED", others)
        monkeypatch.setattr(build, "build", lambda name, machine: built.append(name) or code)
        assert bs.binseg([1, 1, 5], backend="numba").ends.tolist() == [3, 2, 1]
        return not built

    return run


def test_code_is_kept(is_loaded, folder):
    assert [is_loaded(), is_loaded()] == [False, True]
    assert [path.parent.name for path in folder.rglob("*.code")] == ["package"]


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_replaced(is_loaded, folder, damage):
    is_loaded()
    (path,) = folder.rglob("*.code")
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


@pytest.mark.parametrize(
    ("module", "name", "other"),
    [
        (cache, "source_digest", lambda: "another version"),
        (linker, "_target", lambda target=linker._target: (target()[0], "generic", "+other")),
    ],
    ids=["sources", "processor"],
)
def test_each_version_has_its_own_file(is_loaded, folder, monkeypatch, module, name, other):
    machine = linker.target_machine()
    monkeypatch.setattr(linker, "target_machine", lambda: machine)
    is_loaded()
    (first,) = folder.rglob("*.code")
    with monkeypatch.context() as patch:
        patch.setattr(module, name, other)
        assert [is_loaded(), is_loaded()] == [False, True]
    assert is_loaded()
    (second,) = set(folder.rglob("*.code")) - {first}
    shutil.copy(second, first)
    assert not is_loaded()


def test_a_file_that_can_be_neither_read_nor_replaced(is_loaded, folder):
    is_loaded()
    (path,) = folder.rglob("*.code")
    path.unlink()
    path.mkdir()
    assert [is_loaded(), is_loaded()] == [False, True]
    assert not list(folder.rglob("*.tmp"))


def test_no_folder_can_be_written(is_loaded, folder):
    # Files in the way stop the superuser too, whom permissions would not.
    (folder / "package").touch()
    (folder / "user").touch()
    assert [is_loaded(), is_loaded(), cache.can_save()] == [False, False, False]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_fails_is_still_read(is_loaded, folder, monkeypatch, number):
    def fail(*paths):
        raise OSError(number, "no writing")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fail)
        assert not is_loaded()
        assert not [path for path in folder.rglob("*") if path.is_file()]
    is_loaded()
    monkeypatch.setattr(os, "replace", fail)
    assert is_loaded()


def test_code_never_comes_from_the_working_directory(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("LOCALAPPDATA", raising=False)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)
    assert [Path(folder).name for folder in cache.folders()] == ["__pycache__"]


def test_the_digest_covers_all_that_the_loops_import():
    loops = (ROOT / "binseg_gpu" / "_backends" / "numba" / "loops").rglob("*.py")
    lines = [line for path in loops for line in path.read_text().splitlines()]
    homes = {re.split(r"\W", line)[2] for line in lines if line.startswith("from binseg_gpu.")}
    assert homes == {"_backends", *(name.removesuffix(".py") for name in cache.SHARED_SOURCES)}


@pytest.mark.slow
def test_a_call_fills_the_cache_and_the_next_process_imports_no_compiler(tmp_path):
    assert run_program(CALL, NUMBA_CACHE_DIR=tmp_path) == "[3 2 1] True\n"
    assert run_program(CALL, NUMBA_CACHE_DIR=tmp_path) == "[3 2 1] False\n"


@pytest.mark.slow
def test_the_self_check_fills_it_for_every_loss(tmp_path, monkeypatch):
    # Compiling it all again would take minutes, so the new cache lacks only some of each kind.
    assert bs.self_check("numba").ok
    lacking = shutil.ignore_patterns("input.*", "preprocessor.*", "*-meanvar-weighted.*")
    shutil.copytree(cache.folders()[0], tmp_path / "binseg_gpu", ignore=lacking)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert bs.self_check("numba").ok
    program = """
        import sys, binseg_gpu as bs
        for loss in "mean_norm poisson meanvar_norm l1 laplace bernoulli linear".split():
            for weights in (None, [1, 2, 3, 4]):
                bs.binseg([0, 1, 0, 1], loss, weights=weights, penalty="auto", backend="numba")
                bs.detect([0, 1, 0, 1], loss, weights=weights, backend="numba")
        print("numba" in sys.modules)
    """
    assert run_program(program) == "False\n"
