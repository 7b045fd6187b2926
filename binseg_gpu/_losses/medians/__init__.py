"""Medians and absolute deviations on either side of every cut, in O(log width) array steps."""

from binseg_gpu._losses.medians.scan import median_and_deviation, scan_medians

__all__ = ["median_and_deviation", "scan_medians"]
