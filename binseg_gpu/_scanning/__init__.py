"""The best cut of any interval of a sequence, in array code. It knows nothing of a search."""
