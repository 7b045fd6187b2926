"""Segment long tables of pandas, Polars, PyArrow and Dask, with one sequence per group."""

from binseg_gpu._frames.api import detect_frame, segment_frame

__all__ = ["detect_frame", "segment_frame"]
