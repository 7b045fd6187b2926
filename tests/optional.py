"""Packages that a machine with a GPU may lack, for modules in which only some tests need them."""

import os
from importlib import import_module

import pytest


def optional(module):
    """Import a module, or give a placeholder that skips the tests that use it. CI needs all."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if error.name != package or os.environ.get("CI") == "true":
            raise
        return _Absent(f"needs {package}")


class _Absent:
    def __init__(self, reason):
        self._reason = reason

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return self

    def __or__(self, other):
        return self

    def __call__(self, *arguments, **_):
        if os.environ.get("PYTEST_CURRENT_TEST"):
            pytest.skip(self._reason)
        # Until the tests run, a call only builds a parameter or decorates a function.
        if arguments and getattr(arguments[0], "__name__", "").startswith("test_"):
            return pytest.mark.skip(self._reason)(arguments[0])
        return self
