"""Stations by latitude and longitude: tables with or without a header, VELEST and StationXML."""

import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rbseis._data.checks import Floats
from rbseis._extras import require
from rbseis._files import text
from rbseis._files.catalogues.bulletin import NO_TIME, Bulletin, Station
from rbseis._files.catalogues.cells import head_of, is_date, parse_degrees, parse_times
from rbseis._files.catalogues.earth import distances
from rbseis._files.catalogues.names import split_code
from rbseis._files.catalogues.velest import is_sta, parse_sta
from rbseis._files.catalogues.vocabulary import (
    STATIONS,
    degrees,
    header_roles,
    known_names,
    read_table,
)
from rbseis._files.common import METRES, PathLike, decoding, in_si, reading, warn
from rbseis._files.stations import station_key
from rbseis._files.table import Table

_ADVICE = 'name the columns, as in station_columns="station,latitude,longitude,elevation_m"'
_HEADER = {"latitude_text", "longitude_text"}
_INVENTORY = re.compile(r"\s*<|\d{6}V 010")  # XML, or dataless SEED
_NONLINLOC = re.compile(r"^(?:GT|LOC)SRCE +(\S+) +LATLON" + r"[ \t]+(\S+)" * 4, re.MULTILINE)
_SPACED_LETTER = re.compile(r"(?<=\d) +([NSEW])(?=[\s,;]|$)")
_IN_MINUTES = re.compile(r"\b" + " +".join([r"(\d{1,3}) +(\d\d?\.\d+)([NSEW])"] * 2))
_CHANNEL = re.compile(r"[BCDEGHLMS][HLNP][ZNE123?*]?")
_HIGHEST = 6.0  # km: a greater elevation is in metres


def is_geographic(path: PathLike) -> bool:
    """Return whether a station file says that it holds latitudes and longitudes."""
    head = head_of(path)
    return bool(
        _INVENTORY.match(head)
        or _NONLINLOC.search(head)
        or is_sta(head)
        or header_roles(head, STATIONS) >= _HEADER
    )


def read_geographic_stations(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    elevation_unit: str | None = None,
    bulletin: Bulletin | None = None,
) -> list[Station]:
    """Read stations. The `bulletin` of their picks helps to make out a table without a header."""
    names = known_names(columns, STATIONS)
    with reading(path) as file:
        if _INVENTORY.match(head_of(file)):
            return _inventory(file)
        content = text.read_text(file)
        if not names and is_sta(content):
            return parse_sta(content)
        if not names and (sources := _NONLINLOC.findall(content)):
            return [
                Station(name, float(latitude), float(longitude), 1e3 * (float(up) - float(down)))
                for name, latitude, longitude, down, up in sources
            ]
        if not names and not header_roles(content[:65536], STATIONS) >= _HEADER:
            return _without_header(file, content, elevation_unit, bulletin)
        table = read_table(file, content, STATIONS, _ADVICE, names)
        named = [role for role in ("station_id", "any_id", "name_id") if role in table]
        if not named or any(role not in table for role in _HEADER):
            raise ValueError(f"stations need a name, a latitude and a longitude: {_ADVICE}")
        role = max(named, key=lambda role: _picked(table.cells(role), bulletin))
        return stations_of_table(table, role, "", elevation_unit)


def stations_of_table(
    table: Table, name_role: str, prefix: str, elevation_unit: str | None
) -> list[Station]:
    """Return the distinct stations in a table, whose coordinates' roles start with `prefix`."""
    count = len(table.lines)
    latitudes, longitudes = (degrees(table, f"{prefix}{x}itude_text") for x in ("lat", "long"))
    of_stations = "phase_id" not in table and not prefix and "event_id" not in table
    heights: Floats = np.zeros(count)
    if "elevation" in table:
        heights = _metres(table, "elevation", elevation_unit)
    if of_stations and "depth" in table:
        # Beside an elevation, this is the sensor's depth in the ground.
        unit = elevation_unit or (table.column("elevation").unit if "elevation" in table else None)
        own = table.column("depth").unit
        if "elevation" in table and not (own or unit) and np.nanmax(np.abs(heights)) > 0:
            same = np.allclose(heights, np.nan_to_num(table.numbers("elevation", gaps=True)))
            unit = "m" if same else None
        heights = heights - _metres(table, "depth", own or unit)
    elif "elevation" not in table:
        warn(table.path, "the stations have no elevations, and are put at sea level")
    networks = table.cells("network_id") if "network_id" in table else [""] * count
    epochs = [
        parse_times([_midnight(cell) for cell in table.cells(role)], table.lines)
        if role in table
        else [NO_TIME] * count
        for role in ("start_time_text", "end_time_text")
    ]
    stations: dict[tuple, Station] = {}
    places = zip(latitudes.tolist(), longitudes.tolist(), heights.tolist(), strict=True)
    for row, key in enumerate(zip(table.cells(name_role), networks, places, strict=True)):
        known = (key, row if "start_time_text" in table else 0)
        if known not in stations and not np.isnan(key[2]).any():
            network, name = split_code(key[0])
            stations[known] = Station(
                name, *key[2], key[1] or network, epochs[0][row], epochs[1][row]
            )
    if not stations:
        raise ValueError("no station has both a latitude and a longitude")
    return list(stations.values())


def _midnight(cell: str) -> str:
    """Return the limit of an epoch with a time of day, or nothing if it is no date."""
    return "" if not is_date(cell) else cell if ":" in cell else f"{cell}T00:00:00"


def _metres(table: Table, role: str, unit: str | None) -> Floats:
    values = table.numbers(role, gaps=True)
    if role == "elevation" and np.isnan(values).any():
        line = table.lines[int(np.isnan(values).argmax())]
        raise ValueError(f"line {line} has no elevation: give it, or 0 for sea level")
    values = np.nan_to_num(values)
    # Beside latitudes with a decimal comma, the point of 1.490 marks thousands.
    if "latitude_text" in table and "," in table.cells("latitude_text")[0]:
        grouped = [bool(re.fullmatch(r"-?[1-9]\.\d{3}", cell)) for cell in table.cells(role)]
        values = np.where(grouped, np.round(1e3 * values), values)
    if (scale := table.scale(role, METRES, unit)) is None:
        unit = _elevation_unit(values)
        if values.any() and (unit == "km" or np.abs(values).max() < 10):
            name = table.column(role).name
            cure = f'if that is wrong, give elevation_unit="{"m" if unit == "km" else "km"}"'
            warn(table.path, f"{name!r} is read in {unit}, by its size: {cure}")
        scale = METRES[unit]
    return values * scale


def _elevation_unit(values: Floats) -> str:
    """Return "km" for small numbers with decimals, and otherwise "m"."""
    small = values.max() <= _HIGHEST and values.min() >= -2 * _HIGHEST
    return "km" if small and (values != np.round(values)).any() else "m"


def _inventory(path: Path) -> list[Station]:
    obspy = require("obspy", "io")
    with decoding("StationXML or another inventory that ObsPy reads"):
        inventory = obspy.read_inventory(glob.escape(str(path.resolve())), level="channel")
    stations = []
    for network in inventory:
        for site in network:
            # A channel's elevation is that of its sensor, unless it just repeats the ground's.
            sensors = [
                channel.elevation - (channel.depth or 0) * (channel.elevation == site.elevation)
                for channel in site
                if channel.code[1:2] in "HLNP" and channel.elevation is not None
            ]
            if sensors and np.ptp(sensors) > 30:
                warn(path, f"{site.code} has sensors at several depths; the deepest is used")
            start, end = (
                NO_TIME if date is None else np.datetime64(date.datetime, "us")
                for date in (site.start_date, site.end_date)
            )
            place = float(site.latitude), float(site.longitude)
            height = float(min(sensors or [site.elevation]))
            stations.append(Station(site.code, *place, height, network.code, start, end))
    if not stations:
        raise ValueError("the inventory lists no station: ask for it at the level of stations")
    return stations


def _picked(cells: Sequence[str], bulletin: Bulletin | None) -> int:
    """Return how many of the names in `bulletin` are among `cells`, perhaps cut short."""
    if bulletin is None:
        return 0
    listed = {station_key(split_code(cell)[1]) for cell in cells}
    listed |= {part for name in listed for part in (name[:4], name[-4:])}
    names = [station_key(split_code(name)[1]) for name in bulletin.station_names]
    return sum(bool({name, name[:4], name[-4:]} & listed) for name in names)


def _rows(content: str) -> list[list[str]]:
    """Return the cells of a table's rows, without its titles and comments."""
    lines = [re.sub(r"\s+#.*", "", line).strip() for line in content.split("\n")]
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line and line[0] not in "#%*!"]
    rows: list[tuple[int, list[str]]] = []
    for number, line in numbered:
        line = _IN_MINUTES.sub(r"\1\3\2 \4\6\5", _SPACED_LETTER.sub(r"\1", line))
        # Commas are decimal marks where something else parts the columns.
        parted = re.search(r"[;|\t]|\d,\d+ +\S+ ", line) and not re.search(r"\d\.\d+,", line)
        cells = [cell.strip("\"'") for cell in re.split(r"[\s;|]+" if parted else r"[\s,]+", line)]
        cells = [cell for cell in cells if cell]
        angles = [cell for cell in cells if parse_degrees(cell) is not None]
        # Only a row like the one before it may be in whole degrees, since titles have numbers too.
        alike = rows and len(cells) == len(rows[-1][1]) and len(angles) > 1
        if alike or any(re.search(r"\d[.,]\d", cell) for cell in angles):
            rows.append((number, cells))
    if not rows:
        raise ValueError(f"no latitudes and longitudes were found: {_ADVICE}")
    width = int(np.median([len(cells) for _, cells in rows]))
    while len(rows[0][1]) != width and len(rows) > 1 and len(rows[0][1]) != len(rows[1][1]):
        if sum(parse_degrees(cell) is not None for cell in rows[0][1]) >= 2:
            break
        rows.pop(0)  # a title with a number in it
    for number, cells in rows:
        if len(cells) < width:
            raise ValueError(f"line {number} has {len(cells)} values, where others have {width}")
    return [cells[:width] for _, cells in rows]


def _without_header(
    path: Path, content: str, elevation_unit: str | None, bulletin: Bulletin | None
) -> list[Station]:
    """Find the name, the two neighbouring columns of degrees, and the elevation after them."""
    columns = list(zip(*_rows(content), strict=True))
    values = [np.array([parse_degrees(cell) for cell in cells], dtype=float) for cells in columns]
    numeric = [index for index, column in enumerate(values) if not np.isnan(column).any()]
    angles = [
        index
        for index in numeric
        if np.abs(values[index]).max() <= 360 and re.search(r"\d[.,]\d", " ".join(columns[index]))
    ]
    first = next((index for index in angles if index + 1 in angles), None)
    if first is None or len(columns) < 3:
        raise ValueError(f"no columns of name, latitude and longitude were found: {_ADVICE}")
    others = [index for index in range(len(columns)) if index not in (first, first + 1)]
    name = max(
        others,
        key=lambda i: (_picked(columns[i], bulletin), i not in numeric, len(set(columns[i]))),
    )
    height = next((index for index in numeric if index > first + 1 and index != name), None)
    unit = elevation_unit or ("m" if height is None else _elevation_unit(values[height]))
    heights = np.zeros(len(values[0])) if height is None else values[height] * in_si(unit, METRES)
    networks = columns[name - 1] if name and name - 1 not in numeric else ()
    if not networks or max(map(len, networks)) > 2 or all(map(_CHANNEL.fullmatch, networks)):
        networks = ("",) * len(heights)
    stations = []
    for row, code in enumerate(columns[name]):
        network, bare = split_code(code)
        place = (float(values[first][row]), float(values[first + 1][row]), float(heights[row]))
        stations.append(Station(bare, *place, networks[row] or network))
    swapped = [replace(s, latitude=s.longitude, longitude=s.latitude) for s in stations]
    letters = set(re.findall("[NSEW]", "".join(columns[first]).upper()))
    if letters:
        in_order = bool(letters & {"N", "S"})
    else:
        in_order = _latitude_is_first(stations, swapped, bulletin)
    meaning = ["skip"] * len(columns)
    meaning[first : first + 2] = ["latitude", "longitude"][:: 1 if in_order else -1]
    meaning[name] = "station"
    if any(networks):
        meaning[name - 1] = "network"
    if height is not None:
        meaning[height] = f"elevation_{unit}"
    warn(
        path,
        f'there is no header, so it was read as if with station_columns="{",".join(meaning)}"'
        + ", and the stations were put at sea level" * (height is None),
    )
    return stations if in_order else swapped


def _latitude_is_first(
    stations: list[Station], swapped: list[Station], bulletin: Bulletin | None
) -> bool:
    """Choose the order in which the stations are near the events, and fit their travel times."""
    possible = [all(abs(s.latitude) <= 90 for s in order) for order in (stations, swapped)]
    if possible[0] != possible[1]:
        return possible[0]
    if bulletin is not None and all(possible):
        (near, scatter), (other_near, other_scatter) = (
            _fit(order, bulletin) for order in (stations, swapped)
        )
        if max(near, other_near) > 3 * min(near, other_near):
            return near < other_near
        if max(scatter, other_scatter) > 1.5 * min(scatter, other_scatter):
            return scatter < other_scatter
    raise ValueError(f"there is no header, and either column may be the latitude: {_ADVICE}")


def _fit(stations: list[Station], bulletin: Bulletin) -> tuple[float, float]:
    """Return the median length of the paths, and the scatter of their times about a line."""
    sites = {station_key(s.name): (s.latitude, s.longitude, -s.elevation) for s in stations}
    named = [station_key(split_code(name)[1]) for name in bulletin.station_names]
    ends = np.array([sites.get(name, (np.nan,) * 3) for name in named])
    events = np.array([(e.latitude, e.longitude, np.nan_to_num(e.depth)) for e in bulletin.events])
    phase = np.asarray(bulletin.phase)
    rows = np.flatnonzero(phase == np.bincount(phase).argmax())[:20000]
    times = np.asarray(bulletin.time)[rows]
    lengths = distances(
        events[np.asarray(bulletin.event)[rows]], ends[np.asarray(bulletin.station)[rows]]
    )
    if not (known := np.isfinite(lengths + times)).any():
        return np.nan, np.nan
    lengths, times = lengths[known], times[known]
    length = float(np.median(lengths))
    return length, float(np.median(np.abs(times - lengths * np.median(times) / length)))
