"""Reading shot tables, and catalogues of earthquakes that serve as such."""

import glob
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from rbseis._data.checks import Floats, some
from rbseis._files.catalogues import read_events
from rbseis._files.catalogues.cells import parse_times
from rbseis._files.columns import SHOTS
from rbseis._files.common import METRES, FileError, PathLike, reading, warn
from rbseis._files.stations import StationTable, coordinates, report_unknown
from rbseis._files.table import Table, named_roles, parse_table, table_text

_ADVICE = "a shot table needs a column file, record or time, and source_id or the coordinates"


@dataclass(frozen=True)
class Shot:
    """One row of a shot table. Empty text stands for a column that the table lacks."""

    line: int
    name: str
    position: Floats
    file: str = ""
    record: str = ""
    first: str = ""
    last: str = ""
    clock: int | None = None  # UTC, in nanoseconds
    by_name: bool = False  # whether only its name ties it to traces

    def names(self, path: Path) -> bool:
        """Return whether this row's file is `path`, which may have more folders in front."""
        if not self.file.casefold().endswith(path.name.casefold()):
            return False
        parts = tuple(part.casefold() for part in PureWindowsPath(self.file).parts)
        return tuple(part.casefold() for part in path.absolute().parts[-len(parts) :]) == parts


def shots_by_name(sources: StationTable) -> list[Shot]:
    """Return a shot for each row of a station table, to be found by its number in the headers."""
    rows = enumerate(zip(sources.names, sources.positions, strict=True), 1)
    return [Shot(line, name, position, by_name=True) for line, (name, position) in rows]


def read_shots(
    path: PathLike, stations: StationTable, length_unit: str | None, depth_unit: str | None
) -> list[Shot]:
    """Read a shot table. Beside stations in degrees, `path` may name files of earthquakes."""
    pattern = [] if Path(path).expanduser().exists() else sorted(glob.glob(str(path)))
    if stations.frame is not None and pattern:
        return earthquakes([*map(Path, pattern)], stations, depth_unit)
    with reading(path) as file:
        content = table_text(file, SHOTS, ["file", "record", "shot_time", "source_id"])
        roles = named_roles(content, SHOTS)
        listed = "source_id" in roles and not roles & {"source_latitude", "source_x"}
        if stations.frame and not (listed or roles & {"file", "record", "first_receiver_id"}):
            return earthquakes([file], stations, depth_unit)
        table = parse_table(file, content, SHOTS, _ADVICE)
        report_unknown(table)

        def cells(*roles: str) -> list[str]:
            return next((table.cells(r) for r in roles if r in table), [""] * len(table.lines))

        positions = _positions(table, stations, length_unit, depth_unit)
        dates = [_in_full(cell) for cell in cells("shot_time")]
        clocks = parse_times(dates, table.lines.tolist()).astype("datetime64[ns]").tolist()
        # A table that says nothing else about its shots names them as the headers do.
        by_name = len(table.lines) > 1 and not roles & {"file", "record", "shot_time"}
        for line, *keys in zip(table.lines, cells("file"), cells("record"), clocks, strict=True):
            if len(table.lines) > 1 and not by_name and all(key in ("", None) for key in keys):
                raise ValueError(
                    f"line {line} has no file, record or time, so it would claim every trace: "
                    "fill one in, or remove the line"
                )
    columns = (
        cells("source_id"),
        positions,
        cells("file"),
        cells("record"),
        cells("first_receiver_id", "receiver_id"),
        cells("last_receiver_id", "receiver_id"),
        clocks,
    )
    shots = [Shot(*row) for row in zip(table.lines, *columns, strict=True)]
    return [replace(shot, by_name=by_name and bool(shot.name)) for shot in shots]


def _positions(
    table: Table, stations: StationTable, length_unit: str | None, depth_unit: str | None
) -> Floats:
    if stations.frame and "source_latitude" in table and "source_longitude" in table:
        depths = np.zeros(len(table.lines))
        for role, sign in (("source_z", 1), ("source_elevation", -1)):
            if role in table:
                scale = table.scale(role, METRES, depth_unit or length_unit)
                if scale is None:
                    warn(
                        table.path, f"{table.column(role).name!r} is read in m; depth_unit sets it"
                    )
                depths += sign * (scale or 1.0) * table.numbers(role)
        degrees = (table.numbers(f"source_{name}") for name in ("latitude", "longitude"))
        return np.column_stack([*stations.frame.to_local(*degrees), depths])
    if "source_x" in table:
        positions = coordinates(table, "source_", length_unit)
        if stations.frame:
            raise ValueError(f"give latitudes and longitudes, as {stations.path} does")
        if positions.shape[1] != stations.positions.shape[1]:
            raise ValueError(f"give y both here and in {stations.path}, or in neither")
        return positions
    if "source_id" not in table:
        raise ValueError(_ADVICE)
    return stations.positions[stations.rows(table.cells("source_id"))]


def earthquakes(files: list[Path], stations: StationTable, depth_unit: str | None) -> list[Shot]:
    """Return the events in some files as shots, which are numbered in place of their lines."""
    assert stations.frame is not None
    shots: list[Shot] = []
    unknown = []
    for event in (event for file in files for event in read_events(file, depth_unit)):
        if np.isnat(event.time) or np.isnan([event.latitude, event.longitude, event.depth]).any():
            unknown.append(event.name)
            continue
        position = np.array(
            [*stations.frame.to_local(event.latitude, event.longitude), event.depth]
        )
        clock = int(event.time.astype("datetime64[ns]").astype(np.int64))
        shots.append(Shot(len(shots) + len(unknown) + 1, event.name, position, clock=clock))
    if not shots:
        raise FileError(f"{files[0]}: no event has a time, a latitude, a longitude and a depth")
    if unknown:
        warn(files[0], f"events without a time or a place were left out: {some(unknown)}")
    return shots


def _in_full(cell: str) -> str:
    """Return an ISO date with its seconds, which a shot on the whole minute may lack."""
    try:
        return datetime.fromisoformat(cell.removesuffix(" UTC")).isoformat()
    except ValueError:
        return cell
