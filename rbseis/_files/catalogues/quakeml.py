"""QuakeML, and through it the other catalogues that ObsPy reads.

QuakeML is read one event at a time with the standard library. ObsPy would hold the whole file as
objects, which takes about a millisecond and several kilobytes for each pick.
"""

import glob
import io
import re
from collections.abc import Iterator
from math import isnan, nan
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from rbseis._extras import require
from rbseis._files.catalogues.bulletin import NO_TIME, Bulletin, Event, class_weight
from rbseis._files.catalogues.cells import parse_times
from rbseis._files.common import decoding

# How the formats with picks begin. ObsPy's own tests are slow, and take tables for catalogues.
_OTHER_FORMATS = re.compile(
    r"<seiscomp\b"  # SeisComP
    r'|^NLLOC +"'  # NonLinLoc
    r"|^DATA_TYPE +(BULLETIN|EVENT)"  # IMS1.0 and GSE2
    r"|^HY\d{8} "  # the PDE's machine-readable reports
    r"|^Event ID +:"  # Seismic Handler
    r"|^ [ \d]{3}\d [ \d]\d[ \d]\d.[ \d]{4} [ \d.]{4}.[LRD].{57}1 *$",  # Nordic
    re.MULTILINE,
)
# Quarry blasts are left out, because their times and places are seldom known beforehand.
_SHOTS = {"explosion", "controlled explosion", "experimental explosion", "chemical explosion"}


def is_quakeml(head: str) -> bool:
    """Return whether the start of a file is that of QuakeML."""
    return re.search(r"<(\w+:)?quakeml\b", head) is not None


def is_for_obspy(head: str) -> bool:
    """Return whether the start of a file is that of another catalogue that ObsPy reads."""
    return _OTHER_FORMATS.search(head) is not None


def read_with_obspy(path: Path) -> Bulletin:
    """Return the events and picks of any catalogue that ObsPy knows."""
    obspy = require("obspy", "io")
    with decoding("a catalogue that ObsPy reads"):
        catalogue = obspy.read_events(glob.escape(str(path.resolve())))
        for number, event in enumerate(catalogue, 1):
            # Where a format has no identifiers, ObsPy makes up others each time that it reads.
            if re.search(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$", str(event.resource_id)):
                event.resource_id = f"smi:local/{number}"
        converted = io.BytesIO()
        catalogue.write(converted, format="QUAKEML")
    converted.seek(0)
    bulletin = read_quakeml(path, converted)
    bulletin.format = "ObsPy"
    return bulletin


def read_quakeml(path: Path, stream: IO[bytes] | None = None) -> Bulletin:
    """Return the preferred origin of each event, and its picks."""
    bulletin = Bulletin(path, "QuakeML")
    with decoding("QuakeML"):
        for event in _events(stream or path):
            if event.findtext("type") != "not existing":
                _add_event(bulletin, event)
    return bulletin


def _events(source: Path | IO[bytes]) -> Iterator[Element]:
    for _, element in ElementTree.iterparse(source):
        element.tag = element.tag.rpartition("}")[2]
        if element.tag == "event":
            yield element
            element.clear()


def _preferred(event: Element, kind: str) -> Element:
    wanted = event.findtext(f"preferred{kind.title()}ID", "").strip()
    found = event.findall(kind) or [Element(kind)]
    return next((each for each in found if each.get("publicID") == wanted), found[0])


def _number(element: Element, path: str) -> float:
    return float(element.findtext(path, "").strip() or nan)


def _add_event(bulletin: Bulletin, event: Element) -> None:
    origin, index = _preferred(event, "origin"), len(bulletin.events)
    picks = event.findall("pick")
    clock = parse_times([each.findtext("time/value", "").strip() for each in (origin, *picks)])
    time, known = clock[0], clock[~np.isnat(clock)]
    if np.isnat(time):
        time = known.min() if len(known) else NO_TIME
        bulletin.untimed.add(index)
    name = re.split(r"[/=]", event.get("publicID", "").rstrip("/"))[-1] or str(index + 1)
    place = [_number(origin, f"{axis}/value") for axis in ("latitude", "longitude", "depth")]
    magnitude = _number(_preferred(event, "magnitude"), "mag/value")
    shot = event.findtext("type") in _SHOTS and event.findtext("typeCertainty") != "suspected"
    bulletin.events.append(Event(name, time, place[0], place[1], place[2], magnitude, shot))

    arrivals = {each.findtext("pickID", "").strip(): each for each in origin.iterfind("arrival")}
    # Some converters write a weight of 0 for every arrival, which says nothing of any.
    weighted = any(_number(arrival, "timeWeight") > 0 for arrival in arrivals.values())
    used = {
        (_station(pick), arrivals[pick.get("publicID", "")].findtext("phase", "")[:1])
        for pick in picks
        if pick.get("publicID", "") in arrivals
    }
    for pick, seconds in zip(picks, (clock[1:] - time) / np.timedelta64(1, "s"), strict=True):
        arrival = arrivals.get(pick.get("publicID", ""), Element("arrival"))
        phase = arrival.findtext("phase") or pick.findtext("phaseHint") or "?"
        weight = _number(arrival, "timeWeight") if weighted else nan
        if isnan(weight):
            quality = _number(pick, "nordic_pick_weight")
            weight = 1.0 if isnan(quality) else class_weight(quality)
        # An event keeps the picks of its older origins, such as those that were picked again.
        replaced = len(arrival) == 0 and (_station(pick), phase[:1]) in used
        if replaced or pick.findtext("evaluationStatus") == "rejected":
            weight = 0.0
        error = _number(pick, "time/uncertainty")
        if isnan(error):
            error = sum(_number(pick, f"time/{side}Uncertainty") for side in ("lower", "upper")) / 2
        bulletin.add_pick(index, _station(pick), phase.strip(), seconds, weight, error)


def _station(pick: Element) -> str:
    waveform = pick.find("waveformID")
    codes = {} if waveform is None else waveform.attrib
    return ".".join(filter(None, (codes.get("networkCode"), codes.get("stationCode") or "?")))
