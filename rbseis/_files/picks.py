"""Reading picks."""

import os
import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from rbseis._data import Frame, Picks, Survey
from rbseis._data.checks import Floats, Mask, some
from rbseis._files import refraction
from rbseis._files.catalogues import is_catalogue, read_catalogue
from rbseis._files.columns import PICKS, column_names
from rbseis._files.common import SECONDS, FileError, PathLike, log, reading, warn
from rbseis._files.pick_geometry import PickGeometry
from rbseis._files.places import TableHints, read_places, recentred
from rbseis._files.sgt import is_sgt, parse_sgt
from rbseis._files.stations import StationTable, first_appearances, report_unknown
from rbseis._files.table import Table, parse_table, table_text

_ADVICE = 'name the columns and the time unit, as in columns="sx,sz,rx,rz,t" and time_unit="ms"'
# The labels of waves that can be the first of their kind to arrive.
_PHASES = {
    "P": re.compile(r"[ie]?p[gnb1*]?([ _-]?wave)?|direct|refract(ed|ion)|head ?(wave)?", re.I),
    "S": re.compile(r"[ie]?s[gnb1*hv]?([ _-]?wave)?", re.I),
}


def read_picks(
    path: PathLike | Sequence[PathLike],
    *,
    columns: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
    stations: PathLike | None = None,
    shots: PathLike | Sequence[str] | None = None,
    sheet: str | None = None,
    ndim: int | None = None,
    events: PathLike | None = None,
    station_columns: str | Sequence[str] | None = None,
    elevation_unit: str | None = None,
    frame: Frame | None = None,
) -> Picks:
    """Read picks from a table, pyGIMLi, SeisImager, PyRefra or a catalogue of earthquakes.

    A table may be text or an ``.xlsx`` workbook. The encoding, delimiter and decimal mark are
    detected. Title, comment and empty lines are skipped. Empty, negative and NaN picks are left
    out, with a warning that counts them.

    Parameters
    ----------
    path : path
        A catalogue may be in HypoDD's or VELEST's format, QuakeML or another that ObsPy reads,
        or a table. It may also be several files, a pattern, or a folder of QuakeMigrate's picks.
    columns : str or sequence of str, optional
        What each column holds, in order, such as ``"sx,sz,rx,rz,t,error"``, with ``skip`` for one
        that is not needed. Any header is then ignored.
    time_unit : {"s", "ms", "us", "ns"}, optional
        Needed unless the name of the time column has it, as in ``t_ms`` or ``Time (µs)``.
    length_unit : {"m", "km", "cm", "mm", "ft"}, optional
        By default the unit in the column's name, or else metres.
    stations : path, optional
        A table of id, x, optionally y, and depth or elevation, for picks that name their stations.
        For a catalogue, a table of name, latitude, longitude and elevation, or StationXML.
    shots : path or sequence of str, optional
        A station table for the sources, if they are numbered apart from the receivers. For a
        catalogue, the sources of known place and time: their names, or a file of their picks.
    sheet : str, optional
        The workbook's sheet. By default the first that has a column of times.
    ndim : {2, 3}, optional
        Only for a ``.sgt`` file in which one of the three coordinates is absent or always zero.
    events : path, optional
        For a catalogue's table that only names its events, their origins.
    station_columns : str or sequence of str, optional
        The station table's columns, such as ``"id,x,depth"`` or ``"station,lat,lon,elevation_km"``.
    elevation_unit : {"m", "km"}, optional
        For stations in degrees, that of their elevations. By default their size decides.
    frame : optional
        For stations in degrees, the map projection. By default it is centred on the stations.

    Returns
    -------
    Picks
        In metres and seconds, with z as depth, in the order of the file's rows. They have the
        file's phases and station names, and the number of each pick's line.

    Examples
    --------
    >>> import rbseis as rb
    >>> from pathlib import Path
    >>> _ = Path("picks.csv").write_text("sx,sz,rx,rz,t_ms\\n0,5,50,5,20\\n0,5,50,10,25\\n")
    >>> picks = rb.read_picks("picks.csv")
    >>> picks.times.tolist(), picks.lines.tolist()
    ([0.02, 0.025], [2, 3])
    """
    if _is_catalogue(path, stations, columns):
        _refuse(path, "is not for a catalogue of earthquakes", sheet=sheet, ndim=ndim)
        return read_catalogue(
            path,
            stations=stations,
            events=events,
            shots=shots,
            columns=columns,
            station_columns=station_columns,
            time_unit=time_unit,
            length_unit=length_unit,
            elevation_unit=elevation_unit,
            frame=frame,
        )
    with reading(path) as file:
        _refuse(file, "is for a catalogue of earthquakes, and this is not one", events=events)
        hints = TableHints(length_unit, elevation_unit, station_columns)
        if stations is None and not refraction.tables_beside(file):
            options = {"station_columns": station_columns, "elevation_unit": elevation_unit}
            _refuse(file, "is for a station table, and none was given", **options, frame=frame)
        table, geometry = _open(file, hints, columns, stations, shots, sheet, ndim)
        if "time" not in table:
            raise ValueError(f"the columns {table.heading} do not include the time: {_ADVICE}")
        scale = table.scale("time", SECONDS, time_unit) or (1.0 if geometry.sensors else None)
        if scale is None:
            raise ValueError(
                f"the column {table.column('time').name!r} has no time unit: name it, as in "
                'time_unit="ms" (s, ms, us or ns), or head the column t_ms'
            )
        report_unknown(table)
        times, phases = table.numbers("time", gaps=True) * scale, _phases(table)
        usable = _usable(table, times, phases)
        table, times = table.select(usable), times[usable]
        picks = Picks(
            recentred(geometry.survey(table, length_unit), frame),
            times,
            _errors(table, times, scale),
            phases=None if phases is None else phases[usable],
            lines=table.lines,
        )
    log.info("%s: %d picks in the columns %s", file, len(times), table.heading)
    return picks if phases is None else _first_of_each_phase(table, picks)


def read_survey(path: PathLike, **options: Any) -> Survey:
    """Read every pair of a pick file, whose times may be absent or mere placeholders.

    The options are those of `read_picks`.
    """
    if _is_catalogue(path, options.get("stations"), options.get("columns")):
        return read_picks(path, **options).survey
    with reading(path) as file:
        hints = TableHints(**{field.name: options.get(field.name) for field in fields(TableHints)})
        wanted = ("columns", "stations", "shots", "sheet", "ndim")
        table, geometry = _open(file, hints, **{name: options.get(name) for name in wanted})
        report_unknown(table)
        return recentred(geometry.survey(table, hints.length_unit), options.get("frame"))


def _is_catalogue(path: Any, stations: Any, columns: str | Sequence[str] | None) -> bool:
    several = isinstance(path, Sequence) and all(isinstance(p, str | os.PathLike) for p in path)
    return (several or isinstance(path, os.PathLike)) and is_catalogue(path, stations, columns)


def _refuse(path: object, why: str, **options: object) -> None:
    """Raise an error for an option that would be ignored."""
    for name, value in options.items():
        if value is not None:
            raise FileError(f"{path}: {name} {why}")


def _open(
    path: Path,
    hints: TableHints,
    columns: str | Sequence[str] | None,
    stations: PathLike | None,
    shots: Any,
    sheet: str | None,
    ndim: int | None,
) -> tuple[Table, PickGeometry]:
    """Return a file's rows, and the tables that place their stations."""
    if ndim not in (None, 2, 3):
        raise ValueError(f"ndim must be 2 or 3, not {ndim!r}")
    names = column_names(columns)
    content, sensors = table_text(path, PICKS, ["time", "receiver_x"], sheet), None
    beside = refraction.tables_beside(path)
    if not names and is_sgt(path, content):
        table, sensors = parse_sgt(path, content, hints.length_unit, ndim)
    elif not names and refraction.is_seisimager(path, content):
        table = refraction.parse_seisimager(path, content)
    elif not names and (beside or stations) and refraction.is_pyrefra(content):
        table = refraction.parse_pyrefra(path, content)
    else:
        table = parse_table(path, content, PICKS, _ADVICE, names)
    for kind in ("source", "receiver"):
        if f"{kind}_id" not in table and (f"{kind}_x" not in table or sensors):
            raise ValueError(
                f"the columns {table.heading} do not include the {kind}'s x or name: {_ADVICE}"
            )
    if stations is None and beside and sensors is None and "receiver_x" not in table:
        stations = beside[0]
        warn(path, "the positions are taken from receivers.geo and shots.geo beside it")
    return table, PickGeometry(*_station_tables(stations, shots, hints), sensors)


def _station_tables(
    stations: PathLike | None, shots: PathLike | None, hints: TableHints
) -> tuple[StationTable | None, StationTable | None]:
    shots = shots or refraction.shots_beside(stations)
    known = None if stations is None else read_places(stations, hints)
    sources = None if shots is None else read_places(shots, hints, beside=known)
    return refraction.on_their_line(known, sources) if known and sources else (known, sources)


def _phases(table: Table) -> np.ndarray | None:
    """Return "P" or "S" for each row, or "" where it is of another phase."""
    if "phase_text" not in table:
        return None
    cells = table.cells("phase_text")
    meaning = {
        label: next((phase for phase, pattern in _PHASES.items() if pattern.fullmatch(label)), "")
        for label in set(cells)
    }
    if any(meaning.values()):
        return np.array([meaning[label] for label in cells], dtype="U1")
    if len(meaning) > 1:
        raise ValueError(
            f"the phases {some([repr(label) for label in sorted(meaning)])} are not known: write "
            "P or S, or name the columns with skip for this one if all are first arrivals"
        )
    warn(table.path, f"the phase {cells[0]!r} is not P or S, and is taken as the first arrival")
    return None


def _usable(table: Table, times: Floats, phases: np.ndarray | None) -> Mask:
    # Pickers write 0, as they do -1, where they found no arrival.
    usable = np.isfinite(times) & (times > 0)
    if "valid" in table:
        usable &= table.numbers("valid") != 0
    if not usable.any():
        raise ValueError(f"all {len(times)} picks are empty, negative, zero, NaN or marked invalid")
    if not usable.all():
        warn(
            table.path,
            f"{np.sum(~usable)} of {len(times)} picks are empty, negative, zero, NaN or marked "
            f"invalid, and were left out (lines {some(table.lines[~usable])})",
        )
    if phases is not None and (other := usable & (phases == "")).any():
        labels = some(
            [repr(label) for label in sorted(set(table.select(other).cells("phase_text")))]
        )
        if not (usable := usable & ~other).any():
            raise ValueError(f"only picks of the phases {labels} have a time, and none of P or S")
        warn(
            table.path,
            f"{other.sum()} picks of the phases {labels} are not first arrivals of P or S, and "
            f"were left out (lines {some(table.lines[other])})",
        )
    return usable


def _first_of_each_phase(table: Table, picks: Picks) -> Picks:
    """Leave out the later branch where a pair has two of one phase, such as Pg and Pn."""
    assert picks.phases is not None
    label, labels = first_appearances(table.cells("phase_text"))
    if len(labels) == len(np.unique(picks.phases)):
        return picks
    order = np.argsort(picks.times, kind="stable")
    wave, first = first_appearances(*picks.survey.pairs[order].T, picks.phases[order])
    later = (label[order] != label[order][first[wave]])[np.argsort(order)]
    if later.any():
        warn(
            table.path,
            f"{later.sum()} picks follow an earlier branch of the same phase, and were left out "
            f"(lines {some(table.lines[later])})",
        )
    return picks.select(~later)


def _errors(table: Table, times: Floats, time_scale: float) -> Floats | None:
    def seconds(role: str) -> Floats:
        unit, values = table.column(role).unit, table.numbers(role, gaps=True)
        if unit == "%":
            return values / 100 * times
        # A unit that the user has corrected for the times is corrected for their errors too.
        same = unit == table.column("time").unit
        return values * (time_scale if same else table.scale(role, SECONDS, None) or time_scale)

    if "error" in table:
        errors = seconds("error")
    elif "earliest_time" in table and "latest_time" in table:
        errors = (seconds("latest_time") - seconds("earliest_time")) / 2
    else:
        return None
    given = np.isfinite(errors) & (errors > 0)
    if not given.any():
        warn(table.path, "the error column has no positive value, and was not used")
        return None
    if not given.all():
        lines = some(table.lines[~given])
        warn(table.path, f"picks without an error get the largest of the others (lines {lines})")
    return np.where(given, errors, errors[given].max())
