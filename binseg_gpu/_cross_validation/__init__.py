"""Choosing the number of segments by how well each predicts points that it was not fitted to."""

from binseg_gpu._cross_validation.api import cross_validate, cross_validate_batch
from binseg_gpu._cross_validation.folds import CrossValidation

__all__ = ["CrossValidation", "cross_validate", "cross_validate_batch"]
