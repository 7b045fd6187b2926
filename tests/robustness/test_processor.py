"""No value of Numba's variables for the processor ends the process."""

import platform
import sys

import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba.compiler import processor
from tests.robustness.helpers import run_program

on_x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names of x86")


@pytest.fixture
def check(monkeypatch):
    def run(name, value):
        for variable in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"):
            monkeypatch.delenv(variable, raising=False)
        monkeypatch.setenv(name, value)
        processor.check_processor.__wrapped__()

    return run


def test_an_unknown_name_leaves_auto_with_numpy_and_is_an_error_for_numba(tmp_path):
    program = """
        import warnings, binseg_gpu as bs
        from binseg_gpu._run import auto

        auto.HISTORY.numpy_seconds = auto.COMPILE_TOTAL_SECONDS
        with warnings.catch_warnings(record=True) as caught:
            print(bs.binseg([1, 1, 5]).backend, bs.detect([1, 1, 5]).backend)
        print(*(warning.message for warning in caught))
        try:
            bs.binseg([1, 1, 5], backend="numba")
        except bs.BackendUnavailableError as error:
            print(error)
    """
    output = run_program(program, NUMBA_CPU_NAME="hasswell", NUMBA_CACHE_DIR=tmp_path)
    backends, warning, error = output.splitlines()
    assert backends == "numpy numpy"
    assert warning.count("takes NumPy") == 1
    assert "NUMBA_CPU_NAME='hasswell'" in warning
    assert "Unset NUMBA_CPU_NAME" in error


@on_x86
@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "value"),
    [("NUMBA_CPU_FEATURES", "-sse2"), ("NUMBA_CPU_FEATURES", "-64bit"), ("NUMBA_CPU_NAME", "i686")],
)
def test_what_llvm_cannot_compile_for_is_refused(check, name, value):
    with pytest.raises(bs.BackendUnavailableError, match=f"{name}='{value}'"):
        check(name, value)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("NUMBA_CPU_NAME", "generic"),
        ("NUMBA_CPU_NAME", ""),
        # LLVM passes over a feature that it does not know, as one from another release.
        ("NUMBA_CPU_FEATURES", "-retired"),
    ],
)
def test_what_works_is_taken(check, name, value):
    check(name, value)


def test_the_variables_are_trusted_where_no_child_can_start(check, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    check("NUMBA_CPU_NAME", "generic")
