"""What a call returns."""

from binseg_gpu._results.columns import Columns
from binseg_gpu._results.path import Path
from binseg_gpu._results.paths import Paths
from binseg_gpu._results.ragged import Ragged

__all__ = ["Columns", "Path", "Paths", "Ragged"]
