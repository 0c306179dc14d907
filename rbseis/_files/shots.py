"""Shot tables, which tie the traces in files to the stations of a station table."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path, PureWindowsPath

import numpy as np

from rbseis._data import Survey
from rbseis._data.checks import Floats, some
from rbseis._files import text
from rbseis._files.columns import SHOTS
from rbseis._files.common import PathLike, reading, warn
from rbseis._files.stations import (
    Stations,
    coordinates,
    report_unknown,
    station_key,
    survey_from_rows,
)
from rbseis._files.table import parse_table
from rbseis._files.traces import Trace

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Shot:
    """One row of a shot table. Empty text stands for a column that the table lacks."""

    line: int
    name: str
    position: Floats
    file: str
    record: str
    first: str
    last: str
    clock: int | None  # UTC, in nanoseconds

    def names(self, path: Path) -> bool:
        """Return whether this row's file is `path`, which may have more folders in front."""
        parts = tuple(part.casefold() for part in PureWindowsPath(self.file).parts)
        return tuple(part.casefold() for part in path.absolute().parts[-len(parts) :]) == parts


def read_shots(path: PathLike, stations: Stations, length_unit: str | None) -> list[Shot]:
    """Read a shot table."""
    advice = "a shot table needs a column file, record or time, and source_id or the coordinates"
    with reading(path) as file:
        table = parse_table(file, text.read_text(file), SHOTS, advice)
        report_unknown(table)

        def cells(*roles: str) -> list[str]:
            return next((table.cells(r) for r in roles if r in table), [""] * len(table.lines))

        if "source_x" in table:
            positions = coordinates(table, "source_", length_unit)
            if positions.shape[1] != stations.positions.shape[1]:
                raise ValueError(f"give y both here and in {stations.path}, or in neither")
        elif "source_id" in table:
            positions = stations.positions[stations.rows(cells("source_id"))]
        else:
            raise ValueError(advice)
        clocks = [_clock(*row) for row in zip(table.lines, cells("shot_time"), strict=True)]
    # A table that says nothing else about its shots names them as the headers do.
    by_name = len(table.lines) > 1 and "file" not in table and "shot_time" not in table
    columns = (
        cells("source_id"),
        positions,
        cells("file"),
        cells("record", "source_id" if by_name else "record"),
        cells("first_receiver_id", "receiver_id"),
        cells("last_receiver_id", "receiver_id"),
        clocks,
    )
    return [Shot(*row) for row in zip(table.lines, *columns, strict=True)]


def _clock(line: int, cell: str) -> int | None:
    if not cell:
        return None
    try:
        moment = datetime.fromisoformat(cell.removesuffix(" UTC"))
    except ValueError:
        raise ValueError(
            f"line {line} has the time {cell!r}: write it as 2024-05-29T14:30:05.250, in UTC"
        ) from None
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return since // timedelta(microseconds=1) * 1000


def place_traces(
    traces: list[Trace], table: Path, shots: list[Shot], stations: Stations, duration: float | None
) -> tuple[list[Trace], Survey]:
    """Return the traces of each shot in `table`, timed from it, and their survey."""
    by_file: dict[Path, list[Trace]] = {}
    for trace in traces:
        by_file.setdefault(trace.path, []).append(trace)
    placed: list[tuple[Trace, Shot, int]] = []
    claims: Counter[int] = Counter()
    for shot in shots:
        files = [path for path in by_file if not shot.file or shot.names(path)]
        gather = [t for path in files for t in by_file[path] if _recorded(t, shot, duration)]
        claims.update(map(id, gather))
        if shot.clock is None and any(claims[id(trace)] > 1 for trace in gather):
            raise ValueError(f"line {shot.line} claims the same traces as an earlier line")
        if gather := _one_per_station([_timed(trace, shot) for trace in gather]):
            rows = _receivers(gather, shot, stations)
            placed += [(trace, shot, row) for trace, row in zip(gather, rows, strict=True)]
    if duration is None and max(claims.values(), default=0) > 1:
        raise ValueError("a trace spans several shots: give the length to cut, as in duration=2.0")
    unclaimed = [trace for trace in traces if id(trace) not in claims]
    strays = some(sorted({trace.path.name for trace in unclaimed}))
    if not placed:
        raise ValueError(f"no row matches the file, record or time of the traces in {strays}")
    if unclaimed:
        warn(strays, f"{len(unclaimed)} traces belong to no row of the shot table: left out")
    if idle := sorted({shot.line for shot in shots} - {shot.line for _, shot, _ in placed}):
        warn(table, f"no trace was found for the shots on lines {some(idle)}")
    survey = survey_from_rows(
        np.array([shot.position for _, shot, _ in placed]),
        stations.positions[[row for *_, row in placed]],
        [shot.name for _, shot, _ in placed],
        [stations.names[row] for *_, row in placed],
    )
    return [trace for trace, *_ in placed], survey


def _recorded(trace: Trace, shot: Shot, duration: float | None) -> bool:
    if shot.record and station_key(shot.record) != station_key(trace.record):
        return False
    if shot.clock is None or trace.clock is None or (shot.file and duration is None):
        return True
    start, length = (trace.clock - shot.clock) / 1e9, trace.dt * len(trace.samples)
    return -length < start < (duration or length)


def _timed(trace: Trace, shot: Shot) -> Trace:
    if shot.clock is None or trace.clock is None:
        return trace
    delay = (trace.clock - shot.clock) / 1e9
    before = max(int(-delay / trace.dt + 1e-6), 0)
    if before >= len(trace.samples):
        raise ValueError(f"the time on line {shot.line} is after the end of {trace.path}")
    return replace(trace, samples=trace.samples[before:], delay=delay + before * trace.dt)


def _one_per_station(gather: list[Trace]) -> list[Trace]:
    """Refuse several components, and leave out stations whose record is in pieces."""
    coded = [trace for trace in gather if trace.clock is not None]
    channels = Counter((trace.station, trace.component) for trace in coded)
    if len(channels) > len({station for station, _ in channels}):
        found = sorted({component for _, component in channels})
        raise ValueError(
            f'stations have the components {some(found)}: choose one, as in component="{found[-1]}"'
        )
    if broken := sorted(station for (station, _), count in channels.items() if count > 1):
        warn(coded[0].path, f"stations with gaps or overlaps were left out: {some(broken)}")
    return [trace for trace in gather if trace.station not in broken]


def _receivers(gather: list[Trace], shot: Shot, stations: Stations) -> list[int]:
    """Return the row in the station table of each trace's receiver."""
    if not shot.first:
        return stations.rows([trace.station for trace in gather]).tolist()
    ends = [station_key(name) for name in (shot.first, shot.last) if name]
    if all(end.isdecimal() for end in ends):
        numbers = _inclusive([int(end) for end in ends], len(gather))
        rows = stations.rows([str(number) for number in numbers]).tolist()
    else:
        rows = _inclusive(
            stations.rows([n for n in (shot.first, shot.last) if n]).tolist(), len(gather)
        )
    if len(rows) != len(gather) or max(rows) >= len(stations.names):
        raise ValueError(
            f"line {shot.line} names {len(rows)} receivers from {shot.first}, but "
            f"{gather[0].path} has {len(gather)} traces of that shot"
        )
    return rows


def _inclusive(ends: list[int], count: int) -> list[int]:
    """Count from the first of `ends` up or down to the second, or else up by `count`."""
    first, last = ends if len(ends) == 2 else (ends[0], ends[0] + count - 1)
    step = 1 if last >= first else -1
    return list(range(first, last + step, step))
