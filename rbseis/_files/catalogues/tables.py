"""Tables with one row for each pick, and tables with one row for each event."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rbseis._data.checks import Floats, Indices, some
from rbseis._files import text
from rbseis._files.catalogues.bulletin import NO_TIME, Bulletin, Event, calendar_time, class_weight
from rbseis._files.catalogues.cells import is_blank, is_date, parse_times
from rbseis._files.catalogues.earth import distances
from rbseis._files.catalogues.stations import stations_of_table
from rbseis._files.catalogues.vocabulary import (
    CATALOGUE,
    QUAKEMIGRATE,
    degrees,
    header_roles,
    read_table,
)
from rbseis._files.common import METRES, SECONDS, warn
from rbseis._files.stations import first_appearances, station_key
from rbseis._files.table import Table

_ADVICE = (
    'name the columns, as in columns="event,origin_time,latitude,longitude,depth_km,station,'
    'phase,arrival_time"'
)
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_EVENT_NAMES = ("event_id", "source_id", "any_id")
_PICK_TIMES = ("travel_time", "arrival_time_text", "time_text")
_NO_PICK = (-1.0, -99.0, -999.0, -9999.0, -12345.0)  # what pickers write for a missing time
_DEEPEST = 800.0  # km: a greater depth is in metres
_FASTEST = 15.0  # km/s
_QUAKEMIGRATE = "EventID,DT,X,Y,Z"
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Units:
    """The units that the user has named, which overrule a table's header."""

    time: str | None = None
    depth: str | None = None
    elevation: str | None = None


def parse_pick_table(
    path: Path, content: str, names: Sequence[str], events: list[Event] | None, units: Units
) -> Bulletin:
    """Return the picks of a table. Their events are described in it, or else in `events`."""
    table = _table(path, content, names)
    station_role = "station_id" if "station_id" in table else "any_id"
    if station_role not in table:
        raise ValueError(f"no column names the station: {_ADVICE}")
    keys = _event_keys(table, station_role)
    order: dict[str, int] = {}
    event = np.array([order.setdefault(key, len(order)) for key in keys])
    stations = table.cells(station_role)
    if "network_id" in table:
        codes = zip(table.cells("network_id"), stations, strict=True)
        stations = [f"{net}.{name}" if net and "." not in name else name for net, name in codes]

    bulletin = Bulletin(path, "table")
    event_prefix, station_prefix = _owners_of_degrees(table, event, stations)
    if station_prefix is not None:
        bulletin.stations = stations_of_table(table, station_role, station_prefix, units.elevation)
    columns = _time_columns(table, units)
    # An event is described by its first row that has a latitude.
    blank = np.zeros(len(event), dtype=bool)
    if event_prefix is not None:
        blank = np.isnan(degrees(table, f"{event_prefix}latitude_text"))
    rows = np.argsort(blank, kind="stable")
    rows = rows[np.unique(event[rows], return_index=True)[1]]
    origin_role = "origin_time_text" if "origin_time_text" in table else None
    if origin_role is None and not any(role == "time_text" for role, _, _ in columns):
        origin_role = "time_text"
    elif origin_role is None:
        origin_role = ""
    named = any(role in table and role != station_role for role in _EVENT_NAMES)
    labels = list(order) if named or len(order) == 1 else [str(n + 1) for n in range(len(order))]
    if events is None or event_prefix is not None:
        described = table.select(np.isin(np.arange(len(event)), rows))
        in_file = [labels[index] for index in np.argsort(rows).tolist()]
        found = {
            each.name: each
            for each in _events(described, in_file, event_prefix, origin_role, units)
        }
        bulletin.events = [found[label] for label in labels]
    if events is None:
        _report_second_origins(table, event, rows, labels)
    else:
        own, bulletin.events = bulletin.events, _looked_up(path, labels, events)
        if apart := [a.name for a, b in zip(own, bulletin.events, strict=False) if _differ(a, b)]:
            warn(
                path,
                f"its origins of the events {some(apart)} disagree with those in the file of "
                "events, which are used",
            )
    _add_picks(bulletin, table, event, stations, columns, units)
    if events is None and "depth" in table:
        _settle_depth_unit(table, bulletin.events, units, np.asarray(bulletin.time))
    return bulletin


def parse_event_table(path: Path, content: str, units: Units) -> list[Event]:
    """Return the events of a table with one row for each."""
    table = _table(path, content, ())
    prefix = "event_" if "event_latitude_text" in table else ""
    if any(f"{prefix}{axis}_text" not in table for axis in ("latitude", "longitude")):
        raise ValueError(
            "a table of events needs event, origin_time, latitude, longitude and depth"
        )
    role = next((role for role in _EVENT_NAMES if role in table), None)
    if role is None:
        raise ValueError("no column names the events, by which picks refer to them: head it event")
    origin = "origin_time_text" if "origin_time_text" in table else "time_text"
    events = _events(table, list(table.cells(role)), prefix, origin, units)
    if "depth" in table:
        known = replace(units, depth="km") if content.startswith(_QUAKEMIGRATE) else units
        _settle_depth_unit(table, events, known, None)
    return events


def _table(path: Path, content: str, names: Sequence[str]) -> Table:
    vocabulary = QUAKEMIGRATE if content.startswith(_QUAKEMIGRATE) else CATALOGUE
    if "date_text" not in header_roles(",".join(names) or content[:65536], vocabulary):
        # A space within a time must not part two columns.
        content = re.sub(r" (?=\d\d?:\d\d)(?<=\d{4}[-/]\d\d[-/]\d\d )", "T", content)
    return read_table(path, content, vocabulary, _ADVICE, names)


def _event_keys(table: Table, station_role: str) -> Sequence[str]:
    """Return what tells each row's event from the others."""
    for role in _EVENT_NAMES:
        if role in table and role != station_role:
            return table.cells(role)
    for roles in (["origin_time_text"], ["event_latitude_text", "event_longitude_text", "depth"]):
        if roles[0] in table:
            columns = [table.cells(role) for role in roles if role in table]
            return [" ".join(cells) for cells in zip(*columns, strict=True)]
    if table.path.suffix == ".picks":  # QuakeMigrate writes a file for each event
        return [table.path.stem] * len(table.lines)
    raise ValueError(f"no column says which event each pick belongs to: {_ADVICE}")


def _owners_of_degrees(
    table: Table, event: Indices, stations: Sequence[str]
) -> tuple[str | None, str | None]:
    """Return the prefixes of the roles of the events' and the stations' coordinates, if any."""
    has = {
        prefix: all(f"{prefix}{axis}_text" in table for axis in ("latitude", "longitude"))
        for prefix in ("event_", "station_", "")
    }
    of_event = "event_" if has["event_"] else None
    of_station = "station_" if has["station_"] else None
    if not has[""] or (of_event and of_station):
        return of_event, of_station
    if of_event or of_station:
        return of_event or "", of_station or ""
    places = np.column_stack([degrees(table, f"{axis}_text") for axis in ("latitude", "longitude")])
    given = np.isfinite(places).all(axis=1)
    for owners, keys in ((("", None), event), ((None, ""), np.array(stations))):
        _, first, which = np.unique(keys[given], return_index=True, return_inverse=True)
        if (places[given] == places[given][first][which]).all():
            return owners
    raise ValueError(
        "the latitude and longitude change within an event and within a station: if they are the "
        "events', head them event_latitude and event_longitude"
    )


def _clock(table: Table, role: str) -> np.ndarray | None:
    """Return a column as dates, if it holds dates, times of day or seconds since 1970."""
    if role == "calendar":
        parts = np.column_stack([table.numbers(part) for part in _CALENDAR]).tolist()
        return np.array([calendar_time(*row) for row in parts], dtype="datetime64[us]")
    cells = table.cells(role)
    sample = next((cell for cell in cells if not is_blank(cell)), "")
    if re.fullmatch(r"\d\d?:\d\d:[\d.,]+Z?", sample):
        if "date_text" not in table:
            raise ValueError(f"{table.column(role).name!r} has times without dates: add the dates")
        days = zip(table.cells("date_text"), cells, strict=True)
        cells = [cell if is_blank(cell) else f"{day}T{cell}" for day, cell in days]
    elif not is_date(sample) and not (text.is_number(sample) and text.to_number(sample, ".") > 1e8):
        return None
    return parse_times(cells, table.lines)


def _time_columns(table: Table, units: Units) -> list[tuple[str, Sequence[str], np.ndarray]]:
    """Return the role, the phases and the times (dates or seconds) of each column of picks."""
    count = len(table.lines)
    labels = next((table.cells(r) for r in ("phase_id", "type_id") if r in table), None)
    if "phase_id" not in table and labels and not {"P", "S"} & {x.upper() for x in set(labels)}:
        labels = None
    wide = [(f"{wave.lower()}_time_text", [wave] * count) for wave in "PS"]
    chosen: list[tuple[str, Sequence[str]]] = [] if labels else [x for x in wide if x[0] in table]
    if not chosen:
        role = next((role for role in _PICK_TIMES if role in table), None)
        if role is None and not all(part in table for part in _CALENDAR):
            raise ValueError(f"no column has the arrival time or the travel time: {_ADVICE}")
        if not labels:
            warn(table.path, "there is no column of phases, so all picks are taken as P")
        chosen = [(role or "calendar", labels or ["P"] * count)]
    columns = []
    for role, phases in chosen:
        times = None if role == "travel_time" else _clock(table, role)
        if times is None:
            times = table.numbers(role, gaps=True)
            scale = table.scale(role, SECONDS, units.time) or 1.0
            times = np.where(np.isin(times, _NO_PICK), np.nan, times) * scale
        columns.append((role, phases, times))
    return columns


def _events(
    table: Table, names: list[str], prefix: str | None, origin_role: str, units: Units
) -> list[Event]:
    """Return an event for each row, with its depth still in the table's unit."""
    count = len(names)
    if origin_role not in table and all(part in table for part in _CALENDAR):
        picked = any(role in table for role in (*_PICK_TIMES, "p_time_text"))
        origin_role = "calendar" if picked or "phase_id" not in table else ""
    times = (
        _clock(table, origin_role) if origin_role in table or origin_role == "calendar" else None
    )
    if times is None and origin_role in table:
        # The origins are seconds on some clock, such as that of a continuous record.
        seconds = table.numbers(origin_role, gaps=True)
        seconds = seconds * (table.scale(origin_role, SECONDS, units.time) or 1.0)
        times = np.datetime64(0, "us") + np.round(1e6 * seconds).astype("timedelta64[us]")
    unknown = np.full(count, np.nan)
    columns = [
        unknown if prefix is None else degrees(table, f"{prefix}{axis}_text")
        for axis in ("latitude", "longitude")
    ] + [
        table.numbers(role, gaps=True) if role in table else unknown
        for role in ("depth", "magnitude")
    ]
    shots = np.zeros(count, dtype=bool)
    if "shot_id" in table:
        shots |= [
            c.lower() in ("1", "1.0", "true", "t", "yes", "y") for c in table.cells("shot_id")
        ]
    if "type_id" in table:
        shots |= [
            bool(re.search("shot|^explosion|controlled", c.lower())) for c in table.cells("type_id")
        ]
    dates = np.full(count, NO_TIME) if times is None else times
    rows = zip(names, dates, *(column.tolist() for column in (*columns, shots)), strict=True)
    return [Event(*row) for row in rows]


def _settle_depth_unit(
    table: Table, events: list[Event], units: Units, times: Floats | None
) -> None:
    """Convert the events' depths to metres. They are in km unless no wave could come so far."""
    scale = table.scale("depth", METRES, units.depth)
    depths = np.abs([event.depth for event in events if np.isfinite(event.depth)])
    if scale is None and len(depths):
        reach = np.inf
        if times is not None and np.isfinite(times).any():
            reach = _FASTEST * float(np.nanpercentile(np.abs(times), 90))
        unit = "m" if depths.max() > _DEEPEST or np.median(depths) > reach else "km"
        name, scale = table.column("depth").name, METRES[unit]
        other = "m" if unit == "km" else "km"
        cure = f"if that is wrong, head it depth_{other}"
        warn(table.path, f"{name!r} is read in {unit}, by its size: {cure}")
    for event in events:
        event.depth *= scale or 1.0


def _report_second_origins(table: Table, event: Indices, rows: Indices, labels: list[str]) -> None:
    """Warn of rows that describe their event otherwise than its row among `rows` does."""
    other = np.zeros(len(event), dtype=bool)
    for role in ("origin_time_text", "event_latitude_text", "event_longitude_text", "depth"):
        if role in table:
            cells = table.cells(role)
            value, first = first_appearances(cells)
            given = np.array([not is_blank(cells[row]) for row in first])[value]
            other |= given & given[rows[event]] & (value != value[rows[event]])
    if other.any():
        warn(
            table.path,
            f"the events {some([labels[i] for i in np.unique(event[other])])} have more than one "
            f"origin (lines {some(table.lines[other])}); the first is used",
        )


def _differ(first: Event, second: Event) -> bool:
    """Return whether two origins differ by more than rounding, in epicentre or in time."""
    ends = (np.array([[each.latitude, each.longitude, 0.0]]) for each in (first, second))
    return bool(distances(*ends)[0] > 100 or abs(first.time - second.time) / _SECOND > 0.01)


def _looked_up(path: Path, names: list[str], events: list[Event]) -> list[Event]:
    known = {station_key(event.name): event for event in events}
    if twice := [each.name for each in events if _differ(each, known[station_key(each.name)])]:
        warn(path, f"the file of events has several origins for {some(twice)}; the last is used")
    unknown = [name for name in names if station_key(name) not in known]
    if len(unknown) == len(names):
        raise ValueError(
            f"the picks name the events {some(names)}, but the file of events has "
            f"{some([event.name for event in events])}: give both the same names"
        )
    return [known.get(station_key(name)) or Event(name) for name in names]


def _add_picks(
    bulletin: Bulletin,
    table: Table,
    event: Indices,
    stations: Sequence[str],
    columns: list[tuple[str, Sequence[str], np.ndarray]],
    units: Units,
) -> None:
    origins = np.array([each.time for each in bulletin.events], dtype="datetime64[us]")
    dates = [times for _, _, times in columns if times.dtype.kind == "M"]
    if dates:
        for index in (untimed := np.flatnonzero(np.isnat(origins))).tolist():
            bulletin.untimed.add(index)
        earliest = np.full(len(origins), NO_TIME)
        for times in dates:
            np.fmin.at(earliest, event, times)
        origins[untimed] = earliest[untimed]
        for index in untimed.tolist():
            bulletin.events[index].time = origins[index]
    seconds = [_travel_times(role, times, origins[event]) for role, _, times in columns]
    weights, errors = _weights(table), np.full(len(event), np.nan)
    if "error" in table:
        own = table.scale("error", SECONDS, None)
        shared = None if dates else table.scale(columns[0][0], SECONDS, units.time)
        errors = table.numbers("error", gaps=True) * (own or shared or 1.0)
    # Associators give the picks that belong to no event the number -1.
    strays = np.array([each.name in ("-1", "-1.0", "") for each in bulletin.events])[event]
    if strays.any():
        warn(table.path, f"{strays.sum()} picks belong to no event, and were left out")
    # With a column for each phase, an empty cell is no pick at all.
    times = np.column_stack(seconds)
    row, column = np.nonzero(~strays[:, None] & (np.isfinite(times) | (len(columns) == 1)))
    names = [stations[index] for index in row.tolist()]
    phases = [columns[k][1][index] for index, k in zip(row.tolist(), column.tolist(), strict=True)]
    values = times[row, column], weights[row], errors[row], np.asarray(table.lines)[row]
    bulletin.add_picks(event[row], names, phases, *values)


def _travel_times(role: str, times: np.ndarray, origins: np.ndarray) -> Floats:
    if times.dtype.kind == "M":
        return (times - origins) / _SECOND
    # Arrivals in seconds are on the origins' clock, if the origins are in seconds too.
    clock = (origins - np.datetime64(0, "us")) / _SECOND
    if role != "travel_time" and (np.abs(clock) < 1e8).all() and np.nanmedian(times - clock) > 0:
        return times - clock
    return times


def _weights(table: Table) -> Floats:
    """Return the weights, from a column of weights or of classes, in which 0 is the best."""
    role = next((role for role in ("weight", "class") if role in table), None)
    if role is None:
        return np.ones(len(table.lines))
    values = table.numbers(role, gaps=True)
    given = values[np.isfinite(values)]
    whole = len(given) > 0 and np.isin(given, (0, 1, 2, 3, 4, 5, 9)).all()
    name = table.column(role).name
    if role == "weight" and whole and (given.max() > 1 or np.mean(given == 0) > 0.5):
        if given.min() > 0:
            raise ValueError(
                f"{name!r} may hold weights or weight classes: head it class if 0 is the best and "
                "4 is unused, or else divide it by its greatest value"
            )
        warn(table.path, f"{name!r} is read as weight classes, with 0 the best and 4 unused")
    elif role == "weight" or not whole:
        return np.abs(np.nan_to_num(values, nan=1.0))
    return np.array([class_weight(value) for value in np.nan_to_num(values).tolist()])
