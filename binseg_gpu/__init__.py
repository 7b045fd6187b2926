"""Exact binary segmentation of many sequences at once, on a GPU or a laptop."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from binseg_gpu._api import binseg, binseg_batch, detect, detect_batch
from binseg_gpu._array_api import binseg_array
from binseg_gpu._errors import BackendUnavailableError, BinsegWarning, DataError, TooLargeError
from binseg_gpu._forks import first_use as _first_use
from binseg_gpu._losses import SumLoss
from binseg_gpu._results import Columns, Detection, Detections, Path, Paths, Ragged
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._version import __version__ as __version__

__all__ = [
    "BackendUnavailableError",
    "BinsegWarning",
    "ChangeDetector",
    "Columns",
    "CrossValidation",
    "DataError",
    "Detection",
    "Detections",
    "Path",
    "PathArrays",
    "Paths",
    "Ragged",
    "SelfCheck",
    "SumLoss",
    "TooLargeError",
    "binseg",
    "binseg_array",
    "binseg_batch",
    "complexity",
    "cross_validate",
    "cross_validate_batch",
    "detect",
    "detect_batch",
    "detect_frame",
    "plot",
    "segment_frame",
    "self_check",
]

if TYPE_CHECKING:
    from binseg_gpu import complexity, plot
    from binseg_gpu._change_detector import ChangeDetector
    from binseg_gpu._cross_validation import CrossValidation, cross_validate, cross_validate_batch
    from binseg_gpu._frames import detect_frame, segment_frame
    from binseg_gpu._self_check import SelfCheck, self_check
else:
    # These load on first use, which keeps the import of the package short.
    _HOMES = {
        "ChangeDetector": "_change_detector",
        "CrossValidation": "_cross_validation",
        "SelfCheck": "_self_check",
        "cross_validate": "_cross_validation",
        "cross_validate_batch": "_cross_validation",
        "detect_frame": "_frames",
        "segment_frame": "_frames",
        "self_check": "_self_check",
    }

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with _first_use(name):
            module = _import_module(f"{__name__}.{_HOMES.get(name, name)}")
        return getattr(module, name) if name in _HOMES else module

    def __dir__():
        return [*__all__, "__version__"]
