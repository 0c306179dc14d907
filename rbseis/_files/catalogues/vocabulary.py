"""What the columns of tables of picks, events, stations and layers are called."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbseis._data.checks import Floats
from rbseis._files import text
from rbseis._files.catalogues.cells import parse_degrees
from rbseis._files.columns import (
    Vocabulary,
    column_names,
    group_words,
    joined,
    named,
    named_columns,
    parse_name,
)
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


def _degrees(words: str) -> str:
    return " ".join(word + unit for word in words.split() for unit in ("", "deg", "degrees", "°"))


# A site's name is a description, such as "Norcia, Italy", beside the station's code.
_STATION_ID = joined(_STATION.removesuffix(" site"), _ID)
_PLACE = (
    named("latitude_text", _degrees("latitude lat"))
    | named("longitude_text", _degrees("longitude lon long lng"))
    | named("elevation", _ELEVATION)
    | named("depth", "depth dep z")
    | named("network_id", "network net networkcode")
)
CATALOGUE: Vocabulary = (
    _PLACE
    | named("source_id", "source", joined(_SOURCE, _ID))
    | named("event_id", _EVENT, joined(_EVENT, _ID), "orid cuspid publicid")
    | named("station_id", _STATION, _STATION_ID, "seedid traceid")
    | named("any_id", "id")
    | named("phase_id", "phase pha phasetype phasename phasehint iphase wave wavetype")
    | named("type_id", "type kind", joined(_SOURCE, "type"))
    | named("shot_id", "shot isshot fixed")
    | named("event_latitude_text", joined(_SOURCE, _degrees(_LATITUDE)))
    | named("event_longitude_text", joined(_SOURCE, _degrees(_LONGITUDE)))
    | named("depth", joined(_SOURCE, _DEPTH))
    | named("station_latitude_text", joined(_STATION, _degrees(_LATITUDE)))
    | named("station_longitude_text", joined(_STATION, _degrees(_LONGITUDE)))
    | named("elevation", joined(_STATION, _ELEVATION))
    | named("magnitude", "magnitude mag ml", joined(_SOURCE, "mag magnitude"))
    | named("origin_time_text", "origin ot otime t0", joined(_SOURCE, "time datetime timeutc"))
    | named("time_text", "time t datetime timestamp utc timeutc")
    | named("arrival_time_text", "arrival pick", joined("arrival arr pick phase", "time timeutc"))
    | named("travel_time", "traveltime tt ttime tobs observed relativetime")
    | named("p_time_text", "p tp", joined("p", "time arrival pick arrivaltime traveltime"))
    | named("s_time_text", "s ts", joined("s", "time arrival pick arrivaltime traveltime"))
    | named("error", _ERROR, joined(_ERROR, "t time pick"))
    | named("weight", "weight wt wght wgt pickweight timeweight phaseweight")
    | named("class", "class weightclass quality qualityclass weightcode")
    | named("date_text", "date")
    | named("year", "year yr yyyy")
    | named("month", "month mo mon")
    | named("day", "day dy")
    | named("hour", "hour hr hh")
    | named("minute", "minute min mi mn")
    | named("second", "second seconds sec sc ss")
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
    | named("station_id", _STATION, _STATION_ID)
    | named("any_id", "id code")
    | named("name_id", "name")
    | named("latitude_text", joined(_STATION, _degrees(_LATITUDE)))
    | named("longitude_text", joined(_STATION, _degrees(_LONGITUDE)))
    | named("elevation", joined(_STATION, _ELEVATION))
    | named("depth", "localdepth sensordepth burial")
    | named("start_time_text", "start starttime startdate ondate")
    | named("end_time_text", "end endtime enddate offdate")
)
LAYERS: Vocabulary = (
    named("depth", "depth dep z")
    | named("top", "top", joined("top", "depth layer z"))
    | named("thickness", "thickness thick h")
    | named("vp", "vp velocity vel v pvelocity vpkms vpms")
    | named("vs", "vs svelocity vskms vsms")
    | named("ratio", "vpvs")
    | named("density", "density rho dens")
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
    known = "network, station, latitude, longitude, elevation_m or elevation_km"
    if vocabulary is not STATIONS:
        known = (
            "event, station, phase, origin_time, arrival_time, travel_time, latitude, "
            "longitude, depth_km, weight or error"
        )
    named_columns(listed, vocabulary, known)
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
