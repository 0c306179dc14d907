"""Lines and numbers, however a spreadsheet or an editor saved them."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from rbseis._data.checks import Floats
from rbseis._files import workbook
from rbseis._files.common import LARGEST_TABLE

Line = tuple[int, str]  # its number in the file, and its text

_MISSING = re.compile(r"|-?(nan|inf)|n/?a|null|none|--?|\?|#(n/a|div/0!|value!|num!|ref!)", re.I)

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eEdD][+-]?\d+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# A line that is a number with one decimal mark, and is not one with the other.
_PROOFS = {
    mark: re.compile(rf"^(?!{_NUMBERS[other].pattern}$){_NUMBERS[mark].pattern}$", re.MULTILINE)
    for mark, other in (".,", ",.")
}
# A mark that is not placed as in 1,500, which any proof needs and which is quicker to look for.
_HINTS = {
    mark: re.compile(
        rf"\{mark}(?:(?![0-9]{{3}}$)|(?<![0-9].)|(?<=\b0.)|(?<=[^\n+-]{{4}}.))", re.MULTILINE
    )
    for mark in ".,"
}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(9), *range(14, 26))]


def read_text(path: Path) -> str:
    """Return the text of a file, or of a workbook's first sheet, made `plain`."""
    if workbook.is_workbook(path):
        return plain(next(workbook.sheets(path), ("", ""))[1])
    if (size := path.stat().st_size) > LARGEST_TABLE:
        raise ValueError(
            f"it has {size / 1e9:.1f} GB, and the limit for a table is {LARGEST_TABLE / 1e9:g} GB: "
            "remove the columns or rows that are not needed"
        )
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            "this is an archive, or a workbook that is truncated or not .xlsx: save the table as "
            ".xlsx or CSV"
        )
    text = _decode(raw)
    del raw  # a large table is then never held three times
    return plain(text)


def plain(text: str) -> str:
    """Return `text` with plain newlines, spaces and minus signs."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    for invisible in "\ufeff\u200b\u200e\u200f\x1a":
        text = text.replace(invisible, "")
    text = text.rstrip("\0")
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise ValueError("this is a binary file, not a text table")
    while "\r\n" in text:
        text = text.replace("\r\n", "\n")
    return text.replace("\r", "\n")


def numbered_lines(content: str) -> Iterator[Line]:
    """Yield the lines that are not blank."""
    for number, match in enumerate(re.finditer(r"^.*", content, re.MULTILINE), 1):
        if line := match[0].strip():
            yield number, line


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    head = raw[:100_000]
    for first, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        zeros, others = head[first::2].count(0), head[1 - first :: 2].count(0)
        if zeros > len(head) / 4 and others < zeros / 20:
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Digits, Latin letters and µ are the same in all the European Windows code pages.
        # Only what is not UTF-8 is read so, as files that were joined or edited mix the two.
        return re.sub("[\udc80-\udcff]+", _from_code_page, raw.decode("utf-8", "surrogateescape"))


def _from_code_page(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")


def is_missing(cell: str) -> bool:
    """Return whether a cell says that there is no value."""
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with either decimal mark."""
    return bool(_NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell))


def decimal_marks(cells: str) -> set[str]:
    """Return the marks that some line proves to be decimal: 0,5 does, and 1,500 does not."""
    return {
        mark
        for mark, other in (".,", ",.")
        if (_HINTS[mark].search(cells) or re.search(rf"\{other}[0-9]{{3}}\{other}", cells))
        and _PROOFS[mark].search(cells)
    }


def plain_numbers(cells: str, decimal: str) -> Floats:
    """Return the value on each line, or NaN where there is none or it needs `to_number`'s care."""
    if decimal == ",":
        cells = cells.replace(".", "?").replace(",", ".")
    if cells.encode().translate(None, b"0123456789.eE+-\n"):
        cells = re.sub(r"(?m)^[-+.eE0-9]*+[^\n].*", "", cells)
    lines = cells.split("\n")
    with suppress(ValueError):
        if len(set(lines[:1500])) > 1400:
            return np.array([line or "nan" for line in lines], dtype=float)
    # Coordinates repeat, and looking one up is quicker than converting it.
    values = dict.fromkeys(lines, np.nan)
    for line in values:
        try:  # noqa: SIM105 (suppress takes longer than the conversion)
            values[line] = float(line)
        except ValueError:
            pass
    return np.fromiter(map(values.__getitem__, lines), float, len(lines))


def to_number(cell: str, decimal: str) -> float:
    """Return the value of a cell for which `is_number` holds, preferring the mark `decimal`."""
    if not _NUMBERS[decimal].fullmatch(cell):
        decimal = "," if decimal == "." else "."
    digits = re.sub(rf"[^\d{decimal}eEdD+-]", "", cell)
    return float(digits.replace(",", ".").lower().replace("d", "e"))
