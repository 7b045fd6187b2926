"""Converts the text of cells to numbers, dates, labels and booleans."""
