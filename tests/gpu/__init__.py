"""The GPU path, run without a GPU, and on one where there is one."""
