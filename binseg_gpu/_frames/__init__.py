"""Long tables of pandas, Polars and PyArrow as batches."""

from binseg_gpu._frames.api import segment_frame

__all__ = ["segment_frame"]
