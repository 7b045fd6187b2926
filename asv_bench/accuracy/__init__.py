"""How often `detect` is right, beside exact optimal partitioning, and at what speed."""
