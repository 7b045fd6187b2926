"""JAX: few segments in one compiled loop on the device, and the rest level by level."""

from binseg_gpu._backends.jax.backend import JaxBackend

__all__ = ["JaxBackend"]
