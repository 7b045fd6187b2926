"""binseg-gpu beside its peers, in one run: ``python -m asv_bench.compare``."""
