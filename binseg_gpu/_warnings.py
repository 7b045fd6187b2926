"""Warnings that point at the user's line, however deep they arise."""

import inspect
import warnings

from binseg_gpu._errors import BinsegWarning


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("binseg_gpu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BinsegWarning, stacklevel=level)
