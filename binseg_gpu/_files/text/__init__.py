"""Finds the header and the rows of data in delimited text, or among the cells of a sheet.

`delimited.open_text` is the way in. From the first rows, `separators` chooses the separator and
`layout` the header and the first row of data. Once all is read, `stray_rows` drops what is no data.
"""
