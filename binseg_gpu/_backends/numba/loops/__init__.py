"""The Python source of the compiled modules. Importing any module here imports Numba."""
