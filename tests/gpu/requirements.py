"""What the GPU tests need from the machine."""

import os
import shutil

import pytest


def lacking(what):
    """Skip for want of `what`, except in CI, where a skip would hide that nothing ran."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI must provide {what}", pytrace=False)
    pytest.skip(f"needs {what}")


def program(description, *names):
    """The path of the first of `names` that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or lacking(description)


def cpp_compiler():
    return program("a C++ compiler (g++ or clang++)", "g++", "clang++")


def real_cupy():
    """The installed CuPy, which imports without a driver."""
    try:
        import cupy
    except ImportError:
        lacking('CuPy: pip install ".[test-cuda]"')
    return cupy
