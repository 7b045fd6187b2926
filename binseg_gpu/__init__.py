"""Exact binary segmentation of many sequences at once."""
