"""Recognising and reading a catalogue of earthquakes."""

import os
from collections.abc import Sequence
from pathlib import Path

from rbseis._data import Picks
from rbseis._data.checks import some
from rbseis._data.frame import Frame
from rbseis._files import text
from rbseis._files.catalogues import hypodd, quakeml, velest
from rbseis._files.catalogues.assembly import assemble
from rbseis._files.catalogues.bulletin import Bulletin, Event
from rbseis._files.catalogues.cells import head_of
from rbseis._files.catalogues.names import report_conflicts
from rbseis._files.catalogues.stations import is_geographic, read_geographic_stations
from rbseis._files.catalogues.tables import Units, parse_event_table, parse_pick_table
from rbseis._files.catalogues.vocabulary import CATALOGUE, QUAKEMIGRATE, header_roles, known_names
from rbseis._files.columns import PICKS, STATIONS
from rbseis._files.common import FileError, PathLike, expanded, log, reading

Paths = PathLike | Sequence[PathLike]

_DEGREES = {"latitude_text", "event_latitude_text", "station_latitude_text"}


def is_catalogue(
    path: Paths, stations: PathLike | None = None, columns: str | Sequence[str] | None = None
) -> bool:
    """Return whether `read_catalogue` is the reader for a file, by its first lines."""
    if not (files := _files(path)):
        return False
    head = head_of(files[0])
    if _format(head) is not None or files[0].suffix == ".csz":
        return True
    if columns is not None:
        head = columns if isinstance(columns, str) else ",".join(name or "" for name in columns)
    roles = header_roles(head, CATALOGUE)
    if not roles & {"station_id", "any_id"}:
        return False
    if roles & _DEGREES:
        return bool(roles & {"event_id", "phase_id", "origin_time_text", "p_time_text"})
    of_events = "event_id" in roles or (files[0].suffix == ".picks" and "phase_id" in roles)
    if not of_events or "source_x" in header_roles(head, PICKS):
        return False
    # Such a table may also be of a survey in metres, as its stations' header then shows.
    if stations is None or is_geographic(stations):
        return bool(roles & {"phase_id", "type_id", "p_time_text"}) or stations is not None
    return "x" not in header_roles(head_of(stations), STATIONS)


def read_catalogue(
    path: Paths,
    *,
    stations: Paths | None = None,
    events: Paths | None = None,
    shots: PathLike | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = None,
    station_columns: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
    elevation_unit: str | None = None,
    frame: Frame | str | None = None,
) -> Picks:
    """Read the P and S picks of earthquakes.

    Whatever is inferred or left out is reported in a warning.

    Parameters
    ----------
    path : path, pattern or sequence of paths
        HypoDD's phase format, VELEST's ``.cnv``, QuakeML, another catalogue that ObsPy reads, or
        a table with one row for each pick.
    stations : path, pattern or sequence of paths, optional
        A table with or without a header, VELEST's ``.sta``, or StationXML. It is needed unless
        `path` is a table with the stations' coordinates.
    events : path, optional
        The origins, for a table of picks that only names its events.
    shots : path or sequence of str, optional
        The sources whose place and time are known: their names, or a catalogue of their picks.
    columns, station_columns : str or sequence of str, optional
        What each column of a table holds, such as ``"station,latitude,longitude,elevation_km"``.
    time_unit, length_unit, elevation_unit : str, optional
        The units of a table's travel times, of its depths and elevations, and of elevations alone.
    frame : Frame or str, optional
        The map projection, such as a model's frame or ``"EPSG:32633"``. By default it is
        centred on the stations.

    Returns
    -------
    Picks
        In file order, in metres and seconds. x is east, y is north and z is depth below sea level.
        Errors that come from weights are right only in their ratios, and if all the weights are
        equal there are none.
    """
    units = Units(time_unit, length_unit, elevation_unit or length_unit)
    names = known_names(columns, CATALOGUE)
    origins = None if events is None else read_events(events, length_unit)
    bulletin, *others = (_bulletin(file, names, origins, units) for file in _named(path))
    for other in others:
        bulletin.extend(other)
    if shots is not None:
        _add_shots(bulletin, shots, names, units)
    if not bulletin.time:
        raise FileError(
            f"{bulletin.path}: its {len(bulletin.events)} events have no picks: ask the data "
            "centre for the catalogue with its arrivals"
        )
    sites = bulletin.stations if stations is None else []
    for file in [] if stations is None else _named(stations):
        sites += read_geographic_stations(
            file, columns=station_columns, elevation_unit=units.elevation, bulletin=bulletin
        )
    if stations is not None:
        report_conflicts(bulletin, sites)
    with reading(bulletin.path):
        if not sites:
            raise ValueError(
                "the picks name their stations but do not say where they are: give a table of "
                "name, latitude, longitude and elevation, or StationXML, as in "
                'stations="station.dat"'
            )
        picks = assemble(bulletin, sites, Frame(frame) if isinstance(frame, str) else frame)
    log.info("%s: %d picks in the format %s", bulletin.path, len(picks.times), bulletin.format)
    return picks


def _files(paths: Paths, in_folder: str = "*.picks") -> list[Path]:
    """Return the files that paths or patterns name. A folder stands for QuakeMigrate's files."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [file for each in listed for file in expanded(each, in_folder)]


def _named(paths: Paths, in_folder: str = "*.picks") -> list[Path]:
    if not (files := _files(paths, in_folder)):
        raise ValueError("the list of files is empty")
    return files


def _format(head: str) -> str | None:
    tests = {
        "QuakeML": quakeml.is_quakeml,
        "HypoDD": hypodd.is_hypodd,
        "VELEST": velest.is_cnv,
        "ObsPy": quakeml.is_for_obspy,
    }
    return next((name for name, test in tests.items() if test(head)), None)


def _bulletin(path: Path, names: list[str], events: list[Event] | None, units: Units) -> Bulletin:
    with reading(path) as file:
        kind = "ObsPy" if file.suffix == ".csz" else _format(head_of(file))
        if kind is None:
            if events is None and (beside := file.with_suffix(".event")).exists():
                events = _events(beside, units)
            return parse_pick_table(file, text.read_text(file), names, events, units)
        if names or events is not None or units.time:
            raise ValueError(
                f"columns, events and time_unit are for tables, but this file's format is {kind}"
            )
        if kind == "QuakeML":
            return quakeml.read_quakeml(file)
        if kind == "ObsPy":
            return quakeml.read_with_obspy(file)
        parse = hypodd.parse_hypodd if kind == "HypoDD" else velest.parse_cnv
        return parse(file, text.read_text(file))


def read_events(path: Paths, length_unit: str | None = None) -> list[Event]:
    """Read the origins in tables of events or in any catalogues, which need not have picks."""
    files = _named(path, "*.event")
    return [event for file in files for event in _events(file, Units(depth=length_unit))]


def _events(path: Path, units: Units) -> list[Event]:
    with reading(path) as file:
        head = head_of(file)
        if _format(head) is not None:
            return _bulletin(file, [], None, Units()).events
        if len(header_roles(head, QUAKEMIGRATE)) < 2:
            return quakeml.read_with_obspy(file).events
        return parse_event_table(file, text.read_text(file), units)


def _add_shots(
    bulletin: Bulletin, shots: PathLike | Sequence[str], names: list[str], units: Units
) -> None:
    if isinstance(shots, str | os.PathLike):
        fired = _bulletin(Path(shots), names, None, units)
        taken = {event.name for event in bulletin.events}
        clash = any(event.name in taken for event in fired.events)
        for event in fired.events:
            event.name, event.shot = "shot" * clash + event.name, True
        bulletin.extend(fired)
        return
    wanted = {str(name) for name in shots}
    if unknown := sorted(wanted - {event.name for event in bulletin.events}):
        raise FileError(
            f"{bulletin.path}: the shots {some(unknown)} are not among its events, whose names "
            f"are {some([event.name for event in bulletin.events])}"
        )
    for event in bulletin.events:
        event.shot |= event.name in wanted
