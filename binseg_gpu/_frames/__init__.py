"""Long tables of pandas, Polars and PyArrow as batches."""

from binseg_gpu._frames.api import detect_frame, segment_frame

__all__ = ["detect_frame", "segment_frame"]
