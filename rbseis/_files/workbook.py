"""Excel workbooks, whose sheets are turned into text so that they are read as any other table."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time
from pathlib import Path

from rbseis._extras import require
from rbseis._files.common import LARGEST_TABLE, decoding


def is_workbook(path: Path) -> bool:
    """Return whether a file is an ``.xlsx`` workbook, whatever its name."""
    if not zipfile.is_zipfile(path):
        return False
    with decoding("a workbook"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def sheets(path: Path) -> Iterator[tuple[str, str]]:
    """Yield the name and the tab-separated text of each sheet that is not empty.

    Each row is one line, so that a line's number is that of its row. A formula gives the value
    that was saved with it.
    """
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    if size > LARGEST_TABLE:
        raise ValueError(
            f"it unpacks to {size / 1e9:.1f} GB, and the limit is {LARGEST_TABLE / 1e9:g} GB: "
            "save the table as CSV"
        )
    load = require("openpyxl", "io").load_workbook
    # Given a name, openpyxl would insist on the suffix. Its warnings are about styles.
    with path.open("rb") as file:
        with decoding("a workbook"), warnings.catch_warnings(action="ignore"):
            book = load(file, read_only=True, data_only=True)
        with closing(book):
            for sheet in book.worksheets:
                lines = io.StringIO()
                sheet.reset_dimensions()  # some programs state them wrongly
                with decoding("a workbook"), warnings.catch_warnings(action="ignore"):
                    rows = ([_text(cell) for cell in row] for row in sheet.values)
                    csv.writer(lines, delimiter="\t", lineterminator="\n").writerows(rows)
                if lines.getvalue().strip('\t\n"'):
                    yield sheet.title, lines.getvalue()


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())
