"""The backends, and the choice among them."""

from binseg_gpu._backends.choice import choose_backend
from binseg_gpu._backends.estimates import estimate_seconds

__all__ = ["choose_backend", "estimate_seconds"]
