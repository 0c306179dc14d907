"""Where traces were recorded, according to their headers."""

from collections.abc import Hashable, Sequence

import numpy as np

from rbseis._data import Frame, Survey
from rbseis._data.checks import Floats, some
from rbseis._data.survey import pair_ends
from rbseis._files.common import FileError, warn
from rbseis._files.stations import StationTable, disagreeing, survey_from_rows, wrong_offsets
from rbseis._files.trace_formats.trace import Trace

ASK_FOR_TABLES = (
    'give a station table and a shot table, as in stations="stations.csv", shots="shots.csv"'
)

_FLAT_EARTH = 100e3  # metres from the centre, where the Earth has fallen away by 0.8 km


class NoGeometryError(FileError):
    """The headers do not say where the stations are."""


def survey_from_headers(traces: list[Trace], frame: Frame | None) -> Survey:
    """Return the survey with a pair for each trace: in 2D if all stations have the same y."""
    for trace in traces:
        if trace.source is None or trace.receiver is None:
            raise NoGeometryError(
                f"{trace.path}: the headers have no coordinates: {ASK_FOR_TABLES}"
            )
    path, layouts = traces[0].path, {trace.layout for trace in traces}
    points = np.array([[trace.source, trace.receiver] for trace in traces], dtype=float)
    if (points[:, 0] == points[:, 1]).all():
        raise NoGeometryError(
            f"{path}: the headers' coordinates put every source on its receiver: {ASK_FOR_TABLES}"
        )
    if "mixed" in layouts or ("degrees" in layouts and len(layouts) > 1):
        raise NoGeometryError(f"{path}: only some of the traces use degrees: {ASK_FOR_TABLES}")
    if "degrees" in layouts:
        if np.abs(points[..., 1]).max() > 90 or np.abs(points[..., 0]).max() > 360:
            raise NoGeometryError(
                f"{path}: the headers' coordinates should be angles, but are not longitudes and "
                f"latitudes: {ASK_FOR_TABLES}"
            )
        frame = frame or Frame.around(*np.unique(points[:, 1, 1::-1], axis=0).T)
        points = _projected(points, frame)
        if (reach := np.abs(points[..., :2]).max()) > _FLAT_EARTH:
            warn(path, f"stations lie {reach / 1e3:.0f} km from the centre of a flat model")
    if "line" in layouts:
        warn(
            path,
            "the headers give only distances along a spread, which is taken as straight and "
            f"level; for the true coordinates, {ASK_FOR_TABLES}",
        )
    for side, name in enumerate(("source", "receiver")):
        # Stacked data have only one position per trace, far from the grid's origin.
        others = points[:, 1 - side, :2]
        if not points[:, side].any() and np.abs(others).min(axis=0).max() > 1e5:
            warn(path, f"every {name} coordinate is zero; if they are not set, {ASK_FOR_TABLES}")
    if np.ptp(points[..., 1]) == 0 and not layouts & {"3d", "degrees"}:
        points = points[..., ::2]
    coded = all(trace.slot is None for trace in traces)  # so that they have names, not numbers
    events = [trace.record for trace in traces] if coded and all(t.record for t in traces) else None
    names = [trace.receiver_ids[0] for trace in traces] if coded else None
    survey = survey_of_traces(traces, points[:, 0], points[:, 1], events, names)
    return survey.replace(frame=frame) if "degrees" in layouts else survey


def _projected(points: Floats, frame: Frame) -> Floats:
    """Return (x, y, depth) for the last axis of (longitude, latitude, depth)."""
    return np.stack([*frame.to_local(points[..., 1], points[..., 0]), points[..., 2]], axis=-1)


def survey_of_traces(
    traces: list[Trace],
    sources: Floats,
    receivers: Floats,
    source_names: Sequence[str] | None = None,
    receiver_names: Sequence[str] | None = None,
    listed: Sequence[Hashable] | None = None,
) -> Survey:
    """Return the survey with a pair for each trace, in which a repeated shot is another source.

    Traces from one place are of different shots if their field records differ, or if a second
    file has channels that the first had. Where a shot table has `listed` the time and record of
    each, it is believed that rows alike are one source, unless they repeat a whole spread.
    """
    numbered = len({(trace.path, trace.record) for trace in traces}) < len(traces)
    parts: dict[tuple[Hashable, Hashable], list[int]] = {}
    for row, trace in enumerate(traces):
        which = listed[row] if listed else numbered and trace.record
        shot = (*sources[row], source_names and source_names[row], which)
        parts.setdefault((shot, (trace.path, trace.record)), []).append(row)
    blows: list[Hashable] = [None] * len(traces)
    heard: dict[Hashable, list[list[set[Hashable]]]] = {}  # each blow's spreads, by place
    for (key, _), rows in parts.items():
        spread: set[Hashable] = {
            (*receivers[row], receiver_names and receiver_names[row], traces[row].component)
            for row in rows
        }
        repeats = heard.setdefault(key, [[]])
        repeat = next(i for i, seen in enumerate(repeats) if not _repeats(spread, seen, listed))
        if not repeats[repeat]:
            repeats.append([])
        elif any(spread & other for other in repeats[repeat]):
            warn(
                traces[rows[0]].path,
                "it is one source with an earlier record, as the shot table says, though their "
                "spreads overlap; to keep the blows apart, give the table a record column",
            )
        repeats[repeat].append(spread)
        for row in rows:
            blows[row] = (key, repeat)
    return survey_from_rows(sources, receivers, source_names, receiver_names, blows)


def _repeats(spread: set[Hashable], earlier: list[set[Hashable]], listed: object) -> bool:
    if listed:
        return any(spread <= other or other <= spread for other in earlier)
    return any(spread & other for other in earlier)


def known_by(ids: list[tuple[str, ...]], table: StationTable) -> list[str]:
    """Return the first of the traces' ways of naming their stations that fits a table."""
    namings = [list(names) for names in zip(*ids, strict=False) if all(names)]
    fitting = [names for names in namings if table.has(names)]
    if len(fitting) > 1 and (table.rows(fitting[0]) != table.rows(fitting[1])).any():
        warn(table.path, "receivers are looked up by their station numbers, not by their channels")
    return (fitting or namings)[0]


def survey_from_stations(traces: list[Trace], stations: StationTable) -> Survey:
    """Return the survey whose receivers are in a table, and whose sources are in the headers."""
    path, layout = traces[0].path, traces[0].layout
    if any(trace.source is None for trace in traces) or layout == "mixed":
        raise NoGeometryError(f"{path}: the headers do not place the shots: {ASK_FOR_TABLES}")
    rows = stations.rows(known_by([trace.receiver_ids for trace in traces], stations))
    receivers, sources = stations.positions[rows], np.array([trace.source for trace in traces])
    if (layout == "degrees") != (stations.frame is not None):
        raise FileError(
            f"{path}: only one of it and {stations.path} is in degrees: {ASK_FOR_TABLES}"
        )
    if stations.frame is not None:
        sources = _projected(sources, stations.frame)
    elif layout == "line":
        sources = _along_spread(traces, receivers)
        warn(path, "shots are placed among the stations by their distances along the spread")
    elif receivers.shape[1] == 2:
        sources = sources[:, ::2]
    survey = survey_of_traces(traces, sources, receivers, None, [stations.names[r] for r in rows])
    return survey.replace(frame=stations.frame)


def _along_spread(traces: list[Trace], receivers: Floats) -> Floats:
    """Return the sources' positions on the line through the receivers, which goes on straight."""
    ends = np.array([[trace.source, trace.receiver] for trace in traces], dtype=float)
    distances, first = np.unique(ends[:, 1, 0], return_index=True)
    if len(distances) < 2:
        raise NoGeometryError(f"{traces[0].path}: the headers give no spread: {ASK_FOR_TABLES}")
    points, wanted = receivers[first], ends[:, 0, 0]
    inside = np.column_stack([np.interp(wanted, distances, axis) for axis in points.T])
    heading = (points[-1] - points[0]) / np.ptp(distances)
    heading[-1] = 0  # beyond the spread's ends, the ground is taken as level
    return inside + np.outer(wanted - np.clip(wanted, distances[0], distances[-1]), heading)


def compare_with_headers(traces: list[Trace], survey: Survey, used: str) -> None:
    """Warn where headers disagree with `survey`, which has a pair for each trace."""
    rows = [i for i, t in enumerate(traces) if t.source is not None and t.receiver is not None]
    stated = np.array([[traces[row].source, traces[row].receiver] for row in rows], dtype=float)
    layouts = {traces[row].layout for row in rows}
    if not rows or (stated[:, 0] == stated[:, 1]).all() or "mixed" in layouts:
        return
    sources, receivers = (ends[rows] for ends in pair_ends(survey))
    rounding = 0.0 if (stated % 1).any() else 0.5
    comparable = "line" not in layouts and ("degrees" not in layouts or survey.frame is not None)
    if "degrees" in layouts:
        if np.abs(stated[..., 1]).max() > 90:
            return
        frame = survey.frame or Frame.around(stated[..., 1], stated[..., 0])
        stated, rounding = _projected(stated, frame), 2.0  # single precision, in metres
    if comparable:
        apart = np.stack([sources, receivers], axis=1) - stated[..., :: 4 - survey.ndim]
        apart[..., -1] *= stated[..., -1].any()  # elevations are often not set
        distances = np.abs(apart).max(axis=(1, 2)) - rounding
        wrong = disagreeing(distances, np.vstack([sources, receivers]))
    else:
        offsets = np.linalg.norm(stated[:, 0] - stated[:, 1], axis=1)
        wrong = wrong_offsets(offsets, sources, receivers, rounding)
    if wrong.any():
        warn(
            some(sorted({traces[row].path.name for row in np.array(rows)[wrong]}), 3),
            f"the headers' coordinates of {wrong.sum()} traces disagree with {used}, and were "
            "not used",
        )
