"""The JAX backend: short paths in one compiled loop on the device, the rest level by level."""
