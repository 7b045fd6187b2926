"""A small clean table, its segments, and ways to save it."""

import io
from datetime import date

import openpyxl

HEADER = ["site", "day", "level"]
RECORDS = [
    ("Zürich", date(2024, 1, 2), 1200.5),
    ("Zürich", date(2024, 1, 13), 1201.5),
    ("Zürich", date(2024, 2, 1), -3.25),
    ("NA", date(2024, 1, 2), 0.125),
    ("NA", date(2024, 3, 4), 7.0),
    ("NA", date(2024, 3, 25), 8.0),
    ("007", date(2024, 12, 31), 2.0),
    ("007", date(2024, 11, 30), 1.0),
]
OPTIONS = "--value level --by site --position day --segments 2"
SEGMENTS = """\
site,start,end,start_position,end_position,mean
Zürich,0,2,2024-01-02,2024-01-13,1201.0
Zürich,2,3,2024-02-01,2024-02-01,-3.25
NA,0,1,2024-01-02,2024-01-02,0.125
NA,1,3,2024-03-04,2024-03-25,7.5
007,0,1,2024-11-30,2024-11-30,1.0
007,1,2,2024-12-31,2024-12-31,2.0
""".encode()


def table(separator=",", number=str, day=str, header=HEADER):
    rows = [header, *([site, day(when), number(level)] for site, when, level in RECORDS)]
    return "".join(separator.join(row) + "\n" for row in rows if row)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def as_rows(values):
    return "".join(f"{value}\n" for value in values)
