"""Scanners, which find the best cut of any interval of a sequence on behalf of a search."""
