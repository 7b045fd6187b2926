"""The search for lines and for drift, in which each knot depends on the one before it.

These are plain functions over flat buffers. Numba compiles them as they are, and without it Python
runs them. So they allocate nothing, never divide by 0, and avoid ``:=``, which Numba can fail to
type.
"""
