"""The search behind `detect`, as array code, and what it does before and after.

Its constants were calibrated together, by trial, on the signals and noises of
``asv_bench/benchmarks/known_changes.py``, with an eye on ChIP-seq profiles and on the Turing Change
Point Dataset. Each names the data that bears on it. ``asv_bench.accuracy.sensitivity`` halves and
doubles them on that data.
"""
