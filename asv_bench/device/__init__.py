"""The host's share of a call on a GPU, measured with the real CuPy and no GPU."""
