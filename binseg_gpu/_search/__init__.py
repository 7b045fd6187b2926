"""Binary segmentation on any scanner, and the flat arrays that hold its paths."""
