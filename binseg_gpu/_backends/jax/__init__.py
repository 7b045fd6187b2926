"""JAX: few segments in one compiled loop on the device, and the rest level by level."""
