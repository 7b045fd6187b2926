"""From text, or the cells of a sheet, to a header and rows of data."""
