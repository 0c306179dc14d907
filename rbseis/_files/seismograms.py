"""Reading seismograms."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rbseis._data import Frame, Seismograms, Survey
from rbseis._data.checks import finite_number, instance_of, positive_number, some
from rbseis._files import components, geometry, refraction
from rbseis._files.common import (
    METRES,
    FileError,
    MissingFileError,
    PathLike,
    check_size,
    expanded,
    in_si,
    log,
    once_each,
    reading,
    warn,
)
from rbseis._files.places import TableHints, read_places, recentred
from rbseis._files.segy import with_extras
from rbseis._files.shot_tables import Shot, earthquakes, read_shots, shots_by_name
from rbseis._files.shots import place_traces
from rbseis._files.stations import StationTable
from rbseis._files.time_axis import on_one_time_axis
from rbseis._files.trace_formats.mseed import joined
from rbseis._files.trace_formats.trace import Overrides, Trace
from rbseis._files.traces import detect_format, read_traces

Paths = PathLike | Iterable[PathLike]


@once_each()
def read_seismograms(
    path: Paths,
    *,
    stations: PathLike | None = None,
    shots: PathLike | None = None,
    survey: Survey | None = None,
    format: str | None = None,
    dt: float | None = None,
    t0: float | None = None,
    component: str | None = None,
    orientations: Mapping[str, Sequence[float]] | None = None,
    duration: float | None = None,
    length_unit: str | None = None,
    depth_unit: str | None = None,
    elevation_unit: str | None = None,
    station_columns: str | Sequence[str] | None = None,
    calibrate: bool = True,
    frame: Frame | None = None,
) -> Seismograms:
    """Read SEG-Y, SU, SEG-2, SAC or miniSEED files. The last three need the ``io`` extra.

    The geometry comes from `survey`, or from the tables, or else from the headers, in which case
    it is 2D if every station has the same y. Whatever has to be assumed is reported in a warning.

    Parameters
    ----------
    path : path or several
        Files, patterns such as ``"shots/*.sg2"``, or folders.
    stations : path, optional
        A table of id, x, optionally y, and depth or elevation; or one in degrees, or StationXML.
    shots : path, optional
        A table of file, record or time; source_id or the source's coordinates; and optionally
        first_receiver_id and last_receiver_id. Without those two, a trace's station code or
        channel number is its receiver's id. With stations in degrees it may be a catalogue of
        earthquakes. Without it, the headers must place the shots.
    survey : Survey, optional
        One pair for each trace, or for each sensor's components, in order.
    format : {"segy", "su", "seg2", "sac", "mseed"}, optional
        By default it is detected.
    dt, t0 : float, optional
        The sample interval, and the time of the first sample after the shot, in seconds, if the
        headers lack them or are wrong.
    component : str, optional
        Keep only the channels whose code ends in this, such as ``"Z"``, or ``"HH?"`` for the three
        of one sensor. ``"all"`` asks for vectors, which is the default for three components.
    orientations : mapping of str to (float, float), optional
        For vectors, the azimuth (clockwise from north or y) and the dip (down from level), in
        degrees, of channels whose code ends in a key such as ``"1"`` or ``"STA.HH1"``.
    duration : float, optional
        Keep only this many seconds after each shot.
    length_unit : str, optional
        The unit of length of the tables, or without tables, of the headers. By default it is the
        one that they state, or else metres.
    depth_unit : {"m", "km"}, optional
        That of the sources' depths, where they have latitudes and longitudes.
    elevation_unit, station_columns : optional
        As for `read_picks`.
    calibrate : bool
        Whether to apply the headers' scale factors and polarities, relative to the first trace's.
    frame : optional
        The map projection for stations in degrees, such as ``picks.survey.frame``. By default it
        is centred on the receivers.

    Returns
    -------
    Seismograms
        In metres and seconds, with z as depth and time 0 at the shot. Vectors have the shape
        (pairs, d, samples), along x, (y,) and z, with NaN for a missing component. No instrument
        response is removed.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> survey = rb.Survey([(0, 10)], [(50, 0), (60, 0)])
    >>> rb.write_seismograms("shot.sgy", rb.Seismograms(survey, np.ones((2, 100)), dt=0.001))
    >>> rb.read_seismograms("shot.sgy", duration=0.05)
    <Seismograms: 2 traces of 50 samples, dt = 0.001>
    """
    duration = None if duration is None else positive_number("duration", duration)
    if (shots is not None and stations is None) or (stations is not None and survey is not None):
        raise ValueError(f"for the geometry, either give a survey, or {geometry.ASK_FOR_TABLES}")
    given = _overrides(dt, t0, None if stations else length_unit, depth_unit, calibrate)
    listed = [path] if isinstance(path, str | os.PathLike) else list(path)
    hints = TableHints(length_unit, elevation_unit, station_columns)
    tables = None if survey else _tables(listed, stations, shots, hints, depth_unit)
    everything = _read_all(_find_files(listed, tables.shots if tables else []), format, given)
    traces = _chosen(everything, component)
    ours = all(trace.notes.get("vectors") for trace in traces)
    if survey is not None:
        instance_of("survey", survey, Survey)
    # A survey with a pair for each trace says that they are wanted apart, whatever they are.
    apart = survey is not None and len(survey.pairs) == len(traces) and component is None
    vectors = not apart and components.are_vectors(traces, component)
    if survey is not None:
        placed = _pair_for_each(traces, survey, vectors)
        geometry.compare_with_headers(traces, placed, "the survey that was given")
    elif tables is None:
        placed = geometry.survey_from_headers(traces, frame)
    else:
        traces, placed = tables.place(everything, component, duration, given)
    if orientations and not vectors:
        raise ValueError('orientations is for vectors: ask for them with component="all"')
    inventory = tables.stations.path if tables else None
    traces = components.oriented(traces, orientations or {}, inventory)
    if calibrate and not vectors:
        traces = components.with_one_polarity(traces)
    samples, step, start = on_one_time_axis(traces, placed.pairs[:, 0], duration, given.t0)
    if survey is None and any(trace.notes.get("version", 1) > 1 for trace in traces):
        numbers = [(t.notes, int(t.record or 0) - 1, int(t.receiver_ids[-1]) - 1) for t in traces]
        placed = with_extras(placed, numbers) if all(t.notes for t in traces) else placed
    if tables is not None:
        placed = recentred(placed, frame)
    if vectors:
        placed, samples = components.as_vectors(traces, placed, samples, ours=ours)
    log.info("%d traces from %d files", len(traces), len({trace.path for trace in traces}))
    return Seismograms(survey or placed, samples, step, start)


@once_each()
def read_unplaced(
    paths: Iterable[PathLike],
    *,
    format: str | None = None,
    dt: float | None = None,
    t0: float | None = None,
    component: str | None = None,
    duration: float | None = None,
    calibrate: bool = True,
    **_: Any,
) -> Seismograms:
    """Read traces to describe them, one by one and with every station at the origin."""
    given = _overrides(dt, t0, None, None, calibrate)
    traces = _chosen(_read_all(_find_files(list(paths), []), format, given), component)
    nowhere = Survey([[0, 0]], np.zeros((len(traces), 2)))
    return Seismograms(nowhere, *on_one_time_axis(traces, nowhere.pairs[:, 0], duration, given.t0))


def holds_traces(path: PathLike) -> bool:
    """Return whether a file is a trace file, or a folder or a pattern includes one."""
    return any(file.is_file() and detect_format(file) for file in expanded(path))


def _overrides(
    dt: float | None,
    t0: float | None,
    length_unit: str | None,
    depth_unit: str | None,
    calibrate: bool,
) -> Overrides:
    return Overrides(
        None if dt is None else positive_number("dt", dt),
        None if t0 is None else finite_number("t0", t0),
        None if length_unit is None else in_si(length_unit, METRES),
        None if depth_unit is None else in_si(depth_unit, METRES),
        calibrate,
    )


@dataclass(frozen=True)
class _Tables:
    """The stations, and the shots from the file at `path`, unless the headers must give those."""

    stations: StationTable
    shots: list[Shot]
    path: Path

    def place(
        self, traces: list[Trace], component: str | None, duration: float | None, given: Overrides
    ) -> tuple[list[Trace], Survey]:
        """Return the traces that the tables name, and a survey with a pair for each."""
        if given.t0 is not None and traces[0].slot is None and any(s.clock for s in self.shots):
            raise ValueError(f"{self.path} gives the shots' times, so leave out t0")
        if not self.shots:
            traces = _chosen(traces, component)
            with reading(traces[0].path):
                survey = geometry.survey_from_stations(traces, self.stations)
        else:
            if duration is not None and not any(shot.file for shot in self.shots):
                traces = joined(traces)
            wanted = partial(components.matches, component=component)
            with reading(self.path) as table:
                traces, survey = place_traces(
                    traces, wanted, table, self.shots, self.stations, duration
                )
        geometry.compare_with_headers(traces, survey, "the tables")
        return traces, survey


def _tables(
    paths: list[PathLike],
    stations: PathLike | None,
    shots: PathLike | None,
    hints: TableHints,
    depth_unit: str | None,
) -> _Tables | None:
    """Read the tables that were given, or those that PyRefra and QuakeMigrate keep with traces."""
    files = [] if shots else _find_files(paths, [])
    if stations is None:
        beside = refraction.tables_beside(files[0])
        if not (beside and files[0].is_file() and detect_format(files[0]) == "seg2"):
            return None
        stations = beside[0]
        warn(files[0], "the positions are taken from receivers.geo and shots.geo beside it")
    known = read_places(stations, hints)
    if shots := shots or refraction.shots_beside(stations):
        table = Path(shots).expanduser()
        if table.suffix.lower() == ".geo":
            sources = read_places(table, hints, beside=known)
            known, sources = refraction.on_their_line(known, sources)
            return _Tables(known, shots_by_name(sources), table)
        rows = read_shots(shots, known, hints.length_unit, depth_unit)
        return _Tables(known, rows, table if table.exists() else expanded(table)[0])
    events = {file: file.with_suffix(".event") for file in files}
    if known.frame is None or not all(event.exists() for event in events.values()):
        return _Tables(known, [], known.path)
    rows = [
        replace(shot, line=line, file=file.name)
        for line, (file, event) in enumerate(events.items(), 1)
        for shot in earthquakes([event], known, depth_unit)
    ]
    return _Tables(known, rows, events[files[0]])


def _find_files(paths: list[PathLike], shots: list[Shot]) -> list[Path]:
    files: list[Path] = []
    for given in paths:
        path = Path(given).expanduser()
        if not path.is_dir():
            files += expanded(path)
        elif named := [shot for shot in shots if shot.file]:
            inside = sorted(file for file in path.rglob("*") if file.is_file())
            for shot in named:
                if not (found := [file for file in inside if shot.names(file)]):
                    raise MissingFileError(f"{path}: the shot table's {shot.file} is not there")
                files += found
        else:
            files += [file for file in expanded(path) if file.is_file() and detect_format(file)]
    if not files:
        raise ValueError(f"there are no trace files in {some([*map(str, paths)]) or 'the list'}")
    return list(dict.fromkeys(files))


def _read_all(files: list[Path], kind: str | None, given: Overrides) -> list[Trace]:
    size = sum(file.stat().st_size for file in files if file.is_file())
    check_size(size / 4, f"{len(files)} files", "Read some of the shots at a time.")
    traces = []
    for path in files:
        with reading(path) as file:
            traces += read_traces(file, kind, given)
    if not traces:
        raise FileError(f"{files[0]}: there is no trace with seismic data")
    return traces


def _chosen(traces: list[Trace], component: str | None) -> list[Trace]:
    if not (chosen := [trace for trace in traces if components.matches(trace, component)]):
        found = some(sorted({trace.component for trace in traces} - {""})) or "none that is named"
        raise FileError(
            f"{traces[0].path}: there is no trace of the component {component}; it has {found}"
        )
    return chosen


def _pair_for_each(traces: list[Trace], survey: Survey, vectors: bool) -> Survey:
    rows = components.sensor_of_each(traces) if vectors else np.arange(len(traces))
    if rows.max() + 1 != len(survey.pairs):
        raise FileError(
            f"{traces[0].path}: {rows.max() + 1} {'sensors' if vectors else 'traces'} were read, "
            f"not {len(survey.pairs)}"
        )
    return survey.select(rows)
