"""No state of the compile cache changes a result or stops a call."""

import errno
import runpy
import shutil
from pathlib import Path

import numba
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import cache
from binseg_gpu._backends.numba.backend import KERNELS
from binseg_gpu._backends.numba.compiler import entry_point
from binseg_gpu._backends.numba.greedy import greedy_loop
from tests.robustness.helpers import run_program

DAMAGES = {
    "empty": lambda content: b"",
    "cut-short": lambda content: content[: len(content) // 2],
    "one-bit": lambda content: content[:500] + bytes([content[500] ^ 1]) + content[501:],
    "zeros": lambda content: bytes(len(content)),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The source of one small function, with every place for its cache in the same folder."""
    (tmp_path / "small.py").write_text("def triple(number):\n    return 3 * number\n")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    return tmp_path


def is_loaded(folder, number=14):
    """Run the function as a new process would, and tell whether its code came from the disk."""
    triple = entry_point(runpy.run_path(str(folder / "small.py"), run_name=__name__)["triple"])
    assert triple(number) == 3 * number
    return bool(triple.stats.cache_hits)


def test_code_is_kept_for_each_signature(folder):
    assert [is_loaded(folder, number) for number in (1, 1.5, 1, 1.5)] == [False, False, True, True]


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_replaced(folder, damage):
    is_loaded(folder)
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [is_loaded(folder), is_loaded(folder)] == [False, True]


def test_a_sound_file_under_the_name_of_another(folder):
    is_loaded(folder, 1), is_loaded(folder, 1.5)
    one, other = folder.rglob("*.nbc")
    shutil.copy(one, other)
    assert sorted([is_loaded(folder, 1), is_loaded(folder, 1.5)]) == [False, True]


def test_a_file_that_can_be_neither_read_nor_replaced(folder):
    is_loaded(folder)
    (path,) = folder.rglob("*.nbc")
    path.unlink()
    path.mkdir()
    assert not is_loaded(folder)
    assert not list(folder.rglob("*.tmp"))


def test_no_folder_can_be_written(folder):
    # Files in the way stop the superuser too, whom permissions would not.
    (folder / "__pycache__").touch()
    (folder / "user").touch()
    assert [is_loaded(folder), is_loaded(folder)] == [False, False]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_fails_in_the_middle_of_a_write(folder, monkeypatch, code):
    def fail(path, content):
        path.touch()
        raise OSError(code, "no writing")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert not is_loaded(folder)
    assert not list((folder / "__pycache__").iterdir())


def test_code_from_other_sources_is_not_loaded(folder, monkeypatch):
    is_loaded(folder)
    monkeypatch.setattr(cache, "_source_digest", lambda: "another version")
    assert not is_loaded(folder)


def test_a_whole_call_on_a_damaged_cache(tmp_path):
    bs.binseg([1, 1, 5], backend="numba")
    own = greedy_loop(KERNELS["mean_norm"])._cache
    source = own._py_func.__code__.co_filename
    target = tmp_path / own._impl.locator.get_suitable_cache_subpath(source)
    target.mkdir()
    for path in Path(own.cache_path).glob("*.nbc"):
        (target / path.name).write_bytes(b"damaged")
    damaged = list(target.iterdir())
    program = "import binseg_gpu as bs; print(bs.binseg([1, 1, 5], backend='numba').ends)"
    assert run_program(program, NUMBA_CACHE_DIR=tmp_path) == "[3 2 1]\n"
    assert any(path.read_bytes() != b"damaged" for path in damaged)
