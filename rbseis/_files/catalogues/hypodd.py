"""HypoDD's phase format: a line for each event, followed by a line for each of its picks.

::

    # year month day hour minute second latitude longitude depth_km magnitude eh ez rms id
    station travel_time weight phase
"""

import re
from math import nan
from pathlib import Path

from rbseis._files.catalogues.bulletin import Bulletin, Event, calendar_time
from rbseis._files.common import warn
from rbseis._files.text import is_number

_EVENT = re.compile(r"^[ \t]*#[ \t]*\d{2,4}([ \t]+\d{1,2}){4}[ \t]+-?[\d.]+[ \t-]+\S", re.M)
_PICK = re.compile(r"^[ \t]*[^#\s]+[ \t]+\S+[ \t]+-?[\d.]+[ \t]+[A-Za-z]", re.M)
# In fixed columns, a minus sign may be all that separates two numbers.
_RUN_TOGETHER = re.compile(r"(?<=[\d.])-(?=\d*\.\d)")


def is_hypodd(head: str) -> bool:
    """Return whether the start of a file has an event's line and then a pick's."""
    event = _EVENT.search(head)
    return event is not None and _PICK.search(head, event.end()) is not None


def parse_hypodd(path: Path, content: str) -> Bulletin:
    """Return the events and picks of a phase file."""
    bulletin = Bulletin(path, "HypoDD")
    events, add_pick = bulletin.events, bulletin.add_pick
    unread = 0  # the line of an event that is commented out or mistyped, if that was the last
    for number, line in enumerate(content.split("\n"), 1):
        words = line.split()
        if not words:
            continue
        if words[0][0] == "#" and re.match(r"\s*#\s*\d+\s+\d", line):
            events.append(_event(line, number, len(events)))
            unread = 0
        elif len(words) > 8 and sum(map(is_number, words)) > 7:
            unread = number
        elif words[0][0] in "#*%":
            continue
        elif unread and (events or _is_pick(words)):
            raise ValueError(
                f"the pick on line {number} follows line {unread}, which is not an event of "
                "HypoDD's format: start that line with one # and the year, or remove its picks too"
            )
        elif not events:
            if _is_pick(words):
                warn(path, "picks before the first event were left out: is its start missing?")
        else:
            try:
                time, weight, phase = float(words[1]), float(words[2]), words[3]
            except (ValueError, IndexError):
                words, time, weight, phase = _irregular_pick(line, number)
            # A negative weight tells ph2dt to keep the pick whatever its weight.
            add_pick(len(events) - 1, words[0], phase, time, abs(weight), nan, number)
    return bulletin


def _is_pick(words: list[str]) -> bool:
    return len(words) == 4 and words[3] in ("P", "S") and all(map(is_number, words[1:3]))


def _event(line: str, number: int, index: int) -> Event:
    words = _RUN_TOGETHER.sub(" -", line.replace("#", " ", 1)).split()
    try:
        time = calendar_time(*map(float, words[:6]))
        latitude, longitude, depth = map(float, words[6:9])
        magnitude = float(words[9]) if len(words) > 10 or "." in "".join(words[9:]) else nan
    except (ValueError, TypeError, OverflowError):
        raise ValueError(
            f"line {number} is not an event of HypoDD's format, which has year, month, day, hour, "
            f"minute, second, latitude, longitude and depth: {line.strip()!r}"
        ) from None
    named = len(words) >= 14 or (len(words) > 9 and "." not in words[-1])
    name = words[min(len(words) - 1, 13)] if named else str(index + 1)
    return Event(name, time, latitude, longitude, 1e3 * depth, magnitude)


def _irregular_pick(line: str, number: int) -> tuple[list[str], float, float, str]:
    """Read a pick whose columns run together, or whose time overflowed into asterisks."""
    words = re.sub(r"\*+", " nan ", _RUN_TOGETHER.sub(" -", line)).split()
    try:
        return words, float(words[1]), float(words[2]), words[3]
    except (ValueError, IndexError):
        raise ValueError(
            f"line {number} is not a pick of HypoDD's format, which has station, travel time, "
            f"weight and phase: {line.strip()!r}. Is the file cut short?"
        ) from None
