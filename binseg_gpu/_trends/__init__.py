"""What `detect` does about slopes, drift and cycles.

Its constants were checked on the signals of ``asv_bench/benchmarks/trends.py``, and against the
steps of ``known_changes.py`` beside it.
"""
