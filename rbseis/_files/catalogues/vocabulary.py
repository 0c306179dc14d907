"""What the columns of tables of picks, events, stations and layers are called."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbseis._data.checks import Floats
from rbseis._files import text
from rbseis._files.catalogues.cells import parse_degrees
from rbseis._files.columns import Vocabulary, column_names, group_words, parse_name
from rbseis._files.table import Table, parse_table

_EVENT = "event ev evt evnt earthquake quake eq"
_SOURCE = f"{_EVENT} source src origin hypo hypocentre hypocenter"
_STATION = "station sta stn stat st receiver rec rcv site"
_ID = "id no nr num number name code index idx"
_LATITUDE, _LONGITUDE = "latitude lat la", "longitude lon long lng lo"
_ELEVATION = "elevation elev ele el elv altitude alt height"
_DEPTH = "depth dep dp"
_ERROR = "err error sigma std stdev uncertainty unc"
_WORD = re.compile(r"\S+(?: +[(\[][^)\]]*[)\]])?")  # with any unit in brackets after it


def _role(role: str, *names: str) -> dict[str, str]:
    return dict.fromkeys(" ".join(names).split(), role)


def _of(owners: str, words: str) -> str:
    return " ".join(f"{a}{b} {b}{a}" for a in owners.split() for b in words.split())


def _degrees(words: str) -> str:
    return " ".join(word + unit for word in words.split() for unit in ("", "deg", "degrees", "°"))


# A site's name is a description, such as "Norcia, Italy", beside the station's code.
_STATION_ID = _of(_STATION.removesuffix(" site"), _ID)
_PLACE = (
    _role("latitude_text", _degrees("latitude lat"))
    | _role("longitude_text", _degrees("longitude lon long lng"))
    | _role("elevation", _ELEVATION)
    | _role("depth", "depth dep z")
    | _role("network_id", "network net networkcode")
)
CATALOGUE: Vocabulary = (
    _PLACE
    | _role("source_id", "source", _of(_SOURCE, _ID))
    | _role("event_id", _EVENT, _of(_EVENT, _ID), "orid cuspid publicid")
    | _role("station_id", _STATION, _STATION_ID, "seedid traceid")
    | _role("any_id", "id")
    | _role("phase_id", "phase pha phasetype phasename phasehint iphase wave wavetype")
    | _role("type_id", "type kind", _of(_SOURCE, "type"))
    | _role("shot_id", "shot isshot fixed")
    | _role("event_latitude_text", _of(_SOURCE, _degrees(_LATITUDE)))
    | _role("event_longitude_text", _of(_SOURCE, _degrees(_LONGITUDE)))
    | _role("depth", _of(_SOURCE, _DEPTH))
    | _role("station_latitude_text", _of(_STATION, _degrees(_LATITUDE)))
    | _role("station_longitude_text", _of(_STATION, _degrees(_LONGITUDE)))
    | _role("elevation", _of(_STATION, _ELEVATION))
    | _role("magnitude", "magnitude mag ml", _of(_SOURCE, "mag magnitude"))
    | _role("origin_time_text", "origin ot otime t0", _of(_SOURCE, "time datetime timeutc"))
    | _role("time_text", "time t datetime timestamp utc timeutc")
    | _role("arrival_time_text", "arrival pick", _of("arrival arr pick phase", "time timeutc"))
    | _role("travel_time", "traveltime tt ttime tobs observed relativetime")
    | _role("p_time_text", "p tp", _of("p", "time arrival pick arrivaltime traveltime"))
    | _role("s_time_text", "s ts", _of("s", "time arrival pick arrivaltime traveltime"))
    | _role("error", _ERROR, _of(_ERROR, "t time pick"))
    | _role("weight", "weight wt wght wgt pickweight timeweight phaseweight")
    | _role("class", "class weightclass quality qualityclass weightcode")
    | _role("date_text", "date")
    | _role("year", "year yr yyyy")
    | _role("month", "month mo mon")
    | _role("day", "day dy")
    | _role("hour", "hour hr hh")
    | _role("minute", "minute min mi mn")
    | _role("second", "second seconds sec sc ss")
)
# QuakeMigrate's names for an event's origin time, longitude and latitude.
QUAKEMIGRATE: Vocabulary = {
    **CATALOGUE,
    "dt": "origin_time_text",
    "x": "longitude_text",
    "y": "latitude_text",
}
STATIONS: Vocabulary = (
    _PLACE
    | _role("station_id", _STATION, _STATION_ID)
    | _role("any_id", "id code")
    | _role("name_id", "name")
    | _role("latitude_text", _of(_STATION, _degrees(_LATITUDE)))
    | _role("longitude_text", _of(_STATION, _degrees(_LONGITUDE)))
    | _role("elevation", _of(_STATION, _ELEVATION))
    | _role("depth", "localdepth sensordepth burial")
    | _role("start_time_text", "start starttime startdate ondate")
    | _role("end_time_text", "end endtime enddate offdate")
)
LAYERS: Vocabulary = (
    _role("depth", "depth dep z")
    | _role("top", "top", _of("top", "depth layer z"))
    | _role("thickness", "thickness thick h")
    | _role("vp", "vp velocity vel v pvelocity vpkms vpms")
    | _role("vs", "vs svelocity vskms vsms")
    | _role("ratio", "vpvs")
)


def header_roles(head: str, vocabulary: Vocabulary) -> set[str]:
    """Return the roles in the line, among a file's first, that has the most known names."""
    return _header(head, vocabulary)[1]


def _header(head: str, vocabulary: Vocabulary) -> tuple[int, set[str]]:
    best: tuple[int, set[str]] = (0, set())
    for index, line in enumerate(head.split("\n", 60)[:60]):
        line = line.lstrip('#%!/" ')[:2000]
        cells = re.split(r"[\t;|,]", line)
        readings = [[parse_name(cell.strip(), vocabulary) for cell in cells]]
        if len(cells) == 1:
            words = _WORD.findall(line)
            readings = [[parse_name(w, vocabulary) for w in words], group_words(words, vocabulary)]
        for columns in readings:
            if len(roles := {column.role for column in columns if column.role}) > len(best[1]):
                best = index, roles
    return best


def read_table(
    path: Path, content: str, vocabulary: Vocabulary, advice: str, names: Sequence[str] = ()
) -> Table:
    """Return `parse_table`, with "station latitude" as two columns if the rows have two for it."""
    lines = content[:65536].split("\n")
    index, roles = _header(content[:65536], vocabulary)
    if not names and len(roles) > 1 and not re.search(r"[\t;|,]", lines[index]):
        words = _WORD.findall(lines[index].lstrip("#%!/ "))
        rows = [line.split() for line in lines[index + 1 : index + 6]]
        if any(len(row) == len(words) for row in rows):
            content = content.replace(lines[index], ",".join(words), 1)
    return parse_table(path, content, vocabulary, advice, names)


def known_names(names: str | Sequence[str] | None, vocabulary: Vocabulary) -> list[str]:
    """Return the names that a user gave to a table's columns, if all are known."""
    listed = column_names(names)
    for name in listed:
        if parse_name(name, vocabulary).role is None and name not in ("", "-", "_", "skip"):
            known = "network, station, latitude, longitude, elevation_m or elevation_km"
            if vocabulary is not STATIONS:
                known = (
                    "event, station, phase, origin_time, arrival_time, travel_time, latitude, "
                    "longitude, depth_km, weight or error"
                )
            raise ValueError(
                f"the column name {name!r} is not known: use {known}, and skip for a column that "
                "is not needed"
            )
    return listed


def degrees(table: Table, role: str) -> Floats:
    """Return a column of latitudes or longitudes, with NaN where a cell is empty."""
    cells, name, values = table.cells(role), table.column(role).name, {}
    for cell in dict.fromkeys(cells):
        values[cell] = np.nan if text.is_missing(cell) else parse_degrees(cell)
        if values[cell] is None and text.is_number(cell):
            values[cell] = text.to_number(cell, ".")
        limit = 90 if "latitude" in role else 360
        if (value := values[cell]) is None or abs(value) > limit:
            raise ValueError(
                f"line {table.lines[list(cells).index(cell)]} has {cell!r} under {name!r}, where "
                f"up to {limit} degrees belong, such as 42.81 or 42.81N: check the columns' order"
            )
    return np.array([values[cell] for cell in cells], dtype=float)
