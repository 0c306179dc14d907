"""Dates and degrees as files spell them, and the first lines by which a format is known."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from rbseis._files import text
from rbseis._files.catalogues.bulletin import NO_TIME, calendar_time
from rbseis._files.common import PathLike

_HEAD = 65536  # bytes, by which a format is recognised

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = r"(?:[T _,-]*(\d\d?):(\d\d?)(?::(\d\d?(?:[.,]\d*)?))?)?"
_ZONE = r" *(?:Z|UTC|GMT)? *(?:([+-])(\d\d):?(\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}{_ZONE}")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_CLOCK}{_ZONE}")
_COMPACT = re.compile(rf"(\d{{4}})(\d\d)(\d\d)[T _]?(\d\d):?(\d\d):?(\d\d(?:\.\d*)?){_ZONE}")
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d+)?Z?")
_PART = r"(\d+(?:[.,]\d*)?)"
_DEGREES = re.compile(
    rf"([NSEW+-]?) *{_PART}(?:([NSEW°º:d ]) *{_PART}(?:['′: ]+{_PART})?)?[°º'′\" ]*([NSEW]?)"
)


def is_date(cell: str) -> bool:
    """Return whether a cell holds a date, with or without a time of day."""
    return any(
        form.fullmatch(_with_month_number(cell)) for form in (_YEAR_FIRST, _YEAR_LAST, _COMPACT)
    )


def _with_month_number(cell: str) -> str:
    """Return ``14 Oct 2016`` or ``14-Oct-2016`` as ``2016-10-14``, and anything else as it is."""
    match = re.match(r"(\d\d?)[ -]([A-Za-z]{3})[a-z]*[ -](\d{4})", cell)
    if match is None or match[2].lower() not in _MONTHS:
        return cell
    return f"{match[3]}-{_MONTHS.index(match[2].lower()) + 1}-{match[1]}{cell[match.end() :]}"


def is_blank(cell: str) -> bool:
    """Return whether a cell says that there is no date. Pickers write -1 for that."""
    return text.is_missing(cell) or cell in ("-1", "-1.0", "NaT")


def parse_times(cells: Sequence[str], lines: np.ndarray | None = None) -> np.ndarray:
    """Return dates and times in UTC, as datetime64, with NaT where there is none."""
    plain = [cell.rstrip("Z") if _PLAIN.fullmatch(cell) else "NaT" for cell in cells]
    times = np.array(plain, dtype="datetime64[us]")
    for row in np.flatnonzero(np.isnat(times)).tolist():
        try:
            times[row] = _parse_time(cells[row])
        except (ValueError, OverflowError) as error:
            where = "the file" if lines is None else f"line {lines[row]}"
            raise ValueError(
                f"{where} has the time {cells[row]!r}, which {error}: write it as "
                "2016-10-14T00:00:09.27"
            ) from None
    return times


def _parse_time(cell: str) -> np.datetime64:
    if is_blank(cell):
        return NO_TIME
    cell = _with_month_number(cell)
    if match := _YEAR_FIRST.fullmatch(cell) or _COMPACT.fullmatch(cell):
        year, month, day = map(int, match.groups()[:3])
    elif match := _YEAR_LAST.fullmatch(cell):
        day, month, year = map(int, match.groups()[:3])
        if "." not in cell[:3] and day != month and max(day, month) <= 12:
            raise ValueError("may have the day or the month first")
        if month > 12:
            day, month = month, day
    elif text.is_number(cell) and 1e8 < (seconds := text.to_number(cell, ".")) < 1e10:
        return np.datetime64(datetime(1970, 1, 1), "us") + np.timedelta64(
            round(1e6 * seconds), "us"
        )
    else:
        raise ValueError("is not a date and time")
    *clock, sign, hours, minutes = match.groups()[3:]
    if clock[2] is None:
        raise ValueError("has no seconds")
    hour, minute, second = (float(part.replace(",", ".")) for part in clock)
    ahead = (60 * int(hours or 0) + int(minutes or 0)) * (-1 if sign == "-" else 1)
    try:
        return calendar_time(year, month, day, hour, minute - ahead, second)
    except ValueError:
        raise ValueError("is not in the calendar") from None


def parse_degrees(cell: str) -> float | None:
    """Return the value of ``-13.21``, ``13.21W``, ``13W12.6`` or ``13°12'36"W``, or else None."""
    if not (match := _DEGREES.fullmatch(cell.upper().replace("D", "d").replace("O", "°"))):
        return None
    before, whole, between, minutes, seconds, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in (whole, minutes or "0", seconds or "0")]
    if max(parts[1:]) >= 60:
        return None
    value = parts[0] + parts[1] / 60 + parts[2] / 3600
    return -value if {before, between, after} & {"-", "S", "W"} else value


def head_of(path: PathLike) -> str:
    """Return the whole lines at the start of a file, or nothing if it is not text."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            raw = file.read(_HEAD)
        if raw.startswith(b"PK\x03\x04"):
            return text.read_text(Path(path).expanduser())[:_HEAD]  # a workbook
    except (OSError, ValueError, TypeError, ImportError):
        return ""
    # Only names and digits matter here, and without its zeros UTF-16 spells them as ASCII does.
    head = raw.replace(b"\0", b"").decode("utf-8", errors="ignore").lstrip("\ufeff")
    head = re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFKC", head))
    return head if len(raw) < _HEAD or "\n" not in head else head.rpartition("\n")[0]
