"""Every name and keyword that we use exists in the real CuPy.

The stand-in has only what is listed, so checking its lists covers all code that runs on it. A
search of the source covers the lines that do not.
"""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import pytest

import binseg_gpu
from tests.gpu import stand_in
from tests.gpu.requirements import real_cupy
from tests.gpu.stand_in import names
from tests.gpu.stand_in.array import DeviceArray

PACKAGE = Path(binseg_gpu.__file__).parent
#: Variables that hold CuPy or one of its parts, and the way from ``cupy`` to each.
ROOTS = {"xp": [], "cupy": [], "cuda": ["cuda"], "runtime": ["cuda", "runtime"]}


@pytest.fixture(scope="module")
def real():
    return real_cupy()


def signature(function):
    """Compiled functions have their signature only as the first line of their docstring."""
    try:
        return inspect.signature(function)
    except ValueError:
        listed = re.match(r"[\w.]+\((.*)\)", function.__doc__)[1]
    # Drop the C types and the defaults, keeping only which parameters have one.
    parts = [re.sub(r"^(?:\w+ )*(\**\w*)[^=]*(=?).*", r"\1\2", part) for part in listed.split(", ")]
    plain = ", ".join(f"{part}None" if part.endswith("=") else part for part in parts)
    return inspect.signature(eval(f"lambda {plain}: None"))


def assert_accepts(real, function, count, keywords):
    if isinstance(function, real.ufunc):
        assert count == function.nin
        assert all(re.search(rf"^ +{word}\b", function.__call__.__doc__, re.M) for word in keywords)
    else:
        signature(function).bind_partial(*[None] * count, **dict.fromkeys(keywords))


def test_the_check_can_fail(real):
    for function, keyword in [(real.argsort, "stable"), (real.ndarray.sum, "where")]:
        with pytest.raises(TypeError, match=keyword):
            assert_accepts(real, function, 1, [keyword])


def test_the_listed_calls(real):
    for table, owner, n_self in ((names.FUNCTIONS, real, 0), (names.METHODS, real.ndarray, 1)):
        for name, (count, keywords) in table.items():
            assert_accepts(real, getattr(owner, name), count + n_self, [])
            assert_accepts(real, getattr(owner, name), n_self, keywords.split())
    for name in names.UFUNCS:
        ufunc = getattr(real, name)
        assert_accepts(real, ufunc, ufunc.nin, names.UFUNC_KEYWORDS.split())


def test_the_stand_in_has_nothing_that_cupy_lacks(real):
    def missing(imitation, original):
        for name, member in vars(imitation).items():
            if not hasattr(original, name):
                yield name
            elif isinstance(member, SimpleNamespace):
                yield from missing(member, getattr(original, name))

    with stand_in.installed(fused=False) as cupy:
        assert list(missing(cupy, real)) == ["machine"]
        assert list(missing(cupy.get_default_memory_pool(), real.cuda.MemoryPool)) == []
        assert list(missing(cupy.cuda.Device(), real.cuda.Device)) == ["_outer"]
        assert list(missing(cupy.cuda.Stream, real.cuda.Stream)) == []
    members = {name for name in missing(DeviceArray, real.ndarray) if not name.startswith("_")}
    assert members == {"apply", "unwrap"}


def test_the_errors_are_as_the_stand_in_has_them(real):
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    assert real.cuda.runtime.CUDARuntimeError(2).status == 2
    assert "MemoryAllocation" in str(real.cuda.runtime.CUDARuntimeError(2))
    assert "InsufficientDriver" in str(real.cuda.runtime.CUDARuntimeError(35))
    assert "NoDevice" in str(real.cuda.runtime.CUDARuntimeError(100))


def way_from_cupy(node, roots):
    """``["cuda", "Device"]`` for ``self.xp.cuda.Device``, and None for what is not CuPy's."""
    if isinstance(node, ast.Name):
        return roots.get(node.id)
    if not isinstance(node, ast.Attribute):
        return None
    before = way_from_cupy(node.value, roots)
    return [] if node.attr == "xp" else None if before is None else [*before, node.attr]


def test_the_names_and_keywords_in_the_source(real):
    seen = set()
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        # The package has a module of its own called cuda.
        imported = {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
        roots = {name: way for name, way in ROOTS.items() if name not in imported - {"cupy"}}
        for node in nodes:
            is_call = isinstance(node, ast.Call)
            if way := way_from_cupy(node.func if is_call else node, roots):
                seen.add(".".join(way))
                member = reduce(getattr, way, real)
                keywords = [word.arg for word in node.keywords if word.arg] if is_call else []
                if keywords:
                    assert_accepts(real, member, len(node.args), keywords)
    assert {"RawModule", "cuda.runtime.getDeviceCount", "cuda.nvrtc.getVersion", "log1p"} <= seen
