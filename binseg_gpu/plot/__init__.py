"""Pictures of segments, losses, work and trees. Drawing one needs the ``plot`` extra."""

from binseg_gpu.plot._batch import batch
from binseg_gpu.plot._candidates import candidates
from binseg_gpu.plot._losses import losses
from binseg_gpu.plot._segments import segments
from binseg_gpu.plot._tree import tree

__all__ = ["batch", "candidates", "losses", "segments", "tree"]
