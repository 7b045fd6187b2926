"""Lazy calls on Dask arrays, and the limits of any task. Data frames are in `_frames.lazy`."""
