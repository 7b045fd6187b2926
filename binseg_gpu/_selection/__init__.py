"""Choosing the number of segments."""

from binseg_gpu._selection.select import select_models

__all__ = ["select_models"]
