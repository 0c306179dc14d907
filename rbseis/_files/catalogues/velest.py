"""VELEST's formats for picks (``.cnv``) and stations (``.sta``).

Both have fixed columns that run together. Their widths differ among the versions of VELEST in
use, so they are found from the hemispheres' letters and the decimal points.
"""

import re
from math import nan
from pathlib import Path

from rbseis._files.catalogues.bulletin import Bulletin, Event, Station, calendar_time, class_weight

_DECIMAL = r"-?\d*\.\d+"
_PLACE = (
    rf"(?P<latitude>\d{{0,2}}\.\d+) ?(?P<north>[NS]) *(?P<longitude>{_DECIMAL}) ?(?P<east>[EW])"
)
_EVENT = re.compile(
    rf"^ *?(\d{{4}}|[ \d]\d)([ \d]\d)([ \d]\d) ([ \d-]\d) ?([ \d-]\d) *(-?\d{{0,2}}\.\d+) +{_PLACE}"
    rf" *(?P<depth>{_DECIMAL})( *(?P<magnitude>{_DECIMAL}))?",
    re.IGNORECASE | re.MULTILINE,
)
_PICK = re.compile(rf"\s*(\S+?)\s*([PSMpsm-])(?:\s+(\d)\s+|([\d ]))\s*({_DECIMAL}|\*+)")
_TIME = re.compile(r"\.\d|\*{6}")
_STATION = re.compile(
    rf"^ *(?P<name>\S+?) *{_PLACE} *(?P<elevation>-?\d+(\.\d*)?)", re.IGNORECASE | re.MULTILINE
)
_FORTRAN_FORMAT = re.compile(r"\s*\(\s*a(\d+)\s*,", re.IGNORECASE)


def is_cnv(head: str) -> bool:
    """Return whether the start of a file has an event's line of VELEST."""
    return _EVENT.search(head) is not None


def parse_cnv(path: Path, content: str) -> Bulletin:
    """Return the events and picks of a ``.cnv`` file. Events are numbered from 1."""
    bulletin = Bulletin(path, "VELEST")
    events = bulletin.events
    for number, line in enumerate(content.split("\n"), 1):
        line = line.rstrip()
        if event := _EVENT.match(line):
            events.append(_event(event, line, number, len(events)))
        elif events and line.strip() not in ("", "9999") and not line.lstrip().startswith("#"):
            for pick in _picks(line, number):
                station, phase, spaced, quality, time = pick.groups()
                weight = class_weight(int((spaced or quality).strip() or 0))
                seconds = nan if "*" in time else float(time)
                bulletin.add_pick(len(events) - 1, station, phase, seconds, weight, nan, number)
    return bulletin


def _event(match: re.Match[str], line: str, number: int, index: int) -> Event:
    try:
        time = calendar_time(*map(float, match.groups()[:6]))
    except ValueError as error:
        raise ValueError(f"line {number} has no valid date ({error}): {line!r}") from None
    name = label[1] if (label := re.search(r"EVID:\s*(\S+)", line)) else str(index + 1)
    depth, magnitude = 1e3 * float(match["depth"]), float(match["magnitude"] or nan)
    return Event(name, time, *_place(match), depth, magnitude)


def _place(match: re.Match[str]) -> tuple[float, float]:
    latitude, longitude = float(match["latitude"]), float(match["longitude"])
    south, west = match["north"] in "Ss", match["east"] in "Ww"
    return -latitude if south else latitude, -abs(longitude) if west else longitude


def _picks(line: str, number: int) -> list[re.Match[str]]:
    """Cut a line into fields of equal width, as a name's digits may follow those of a time."""
    width, rest = divmod(len(line), max(len(_TIME.findall(line)), 1))
    fields = [_PICK.fullmatch(line[start : start + width]) for start in range(0, len(line), width)]
    picks = [field for field in fields if field]
    if rest or len(picks) < len(fields):
        raise ValueError(
            f"line {number} is neither an event nor picks of VELEST's format, such as "
            f"'ABCDP0  1.44': {line!r}. Is the file cut short, or are its columns shifted?"
        )
    return picks


def is_sta(content: str) -> bool:
    """Return whether a file is a list of stations for VELEST, with or without its first line."""
    first = content.lstrip().partition("\n")[0]
    # VELEST's elevations are whole metres. With decimals, this is a table that may be in km.
    station = _STATION.match(first)
    return bool(_FORTRAN_FORMAT.match(first) or (station and "." not in station["elevation"]))


def parse_sta(content: str) -> list[Station]:
    """Return the stations of a ``.sta`` file. Their delays are not read, as they are solved for."""
    declared = _FORTRAN_FORMAT.match(content)
    stations = []
    for number, line in enumerate(content.split("\n"), 1):
        if _FORTRAN_FORMAT.match(line) or not re.search(r"\.\d", line) or line.startswith("#"):
            continue
        # The declared width tells the name ED01 at 2.5 degrees from ED0 at 12.5.
        width = int(declared[1]) if declared else 0
        parted = _STATION.match(f"{line[:width]} {line[width:]}")
        if not (match := parted or _STATION.match(line)):
            raise ValueError(
                f"line {number} is not a station of VELEST's format, such as "
                f"'ABCD42.9773N  13.3528E  464': {line!r}"
            )
        stations.append(Station(match["name"], *_place(match), float(match["elevation"])))
    return stations
