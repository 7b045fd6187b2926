"""The result classes of the public functions."""

from binseg_gpu._results.containers import Columns, Ragged
from binseg_gpu._results.detections import Detection, Detections
from binseg_gpu._results.path import Path
from binseg_gpu._results.paths import Paths

__all__ = ["Columns", "Detection", "Detections", "Path", "Paths", "Ragged"]
