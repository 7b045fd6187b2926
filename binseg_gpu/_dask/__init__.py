"""Lazy calls on Dask arrays, and what any of our tasks keeps to. Frames are in `_frames.lazy`."""
