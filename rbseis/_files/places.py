"""Tables of stations, whether they are in metres or in degrees."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rbseis._data import Frame, Survey
from rbseis._data.checks import some
from rbseis._files.catalogues import is_geographic, read_geographic_stations
from rbseis._files.catalogues.bulletin import Station
from rbseis._files.columns import STATIONS, column_names, parse_name
from rbseis._files.common import PathLike, reading, warn
from rbseis._files.stations import StationTable, read_stations
from rbseis._files.table import named_roles, table_text


@dataclass(frozen=True)
class TableHints:
    """What the user says of tables that do not say it themselves. `read_picks` describes each."""

    length_unit: str | None = None
    elevation_unit: str | None = None
    station_columns: str | Sequence[str] | None = None


def read_places(
    path: PathLike, hints: TableHints, *, beside: StationTable | None = None
) -> StationTable:
    """Read a station table, and project it to metres if it has latitudes and longitudes.

    A table that comes `beside` that of the receivers lists sources, and takes its projection.
    """
    with reading(path) as file:
        # PyRefra's two tables have one layout.
        columns = None if beside and file.suffix.lower() != ".geo" else hints.station_columns
        names = column_names(columns)
        in_metres = any(parse_name(name, STATIONS).role == "x" for name in names)
        in_degrees = not in_metres if names else is_geographic(file) and not _has_x(file)
        if beside is not None and in_degrees != (beside.frame is not None):
            raise ValueError(
                f"give positions in degrees both here and in {beside.path}, or in neither"
            )
        if not in_degrees:
            if hints.elevation_unit is not None:
                raise ValueError("elevation_unit is for stations in degrees: give length_unit")
            return read_stations(file, hints.length_unit, sources=bool(beside), columns=names)
        unit = hints.elevation_unit or hints.length_unit
        sites = read_geographic_stations(file, columns=columns, elevation_unit=unit)
    codes = {site.code: site for site in sites}
    if moved := [s.code for s in sites if _place(s) != _place(codes[s.code])]:
        warn(file, f"the stations {some(sorted(set(moved)))} have moved; the last place is used")
    latitudes, longitudes, depths = np.array([_place(site) for site in codes.values()]).T
    frame = (beside and beside.frame) or Frame.around(latitudes, longitudes)
    # The network is a part of the name only where it is needed.
    counts = Counter(site.name for site in codes.values())
    names = [site.name if counts[site.name] == 1 else code for code, site in codes.items()]
    positions = np.column_stack([*frame.to_local(latitudes, longitudes), depths])
    return StationTable(file, names, positions, frame)


def recentred(survey: Survey, frame: Frame | None = None) -> Survey:
    """Return a survey in another map projection, by default one centred on its own receivers."""
    if survey.frame is None:
        return survey
    ends = {"sources": survey.sources, "receivers": survey.receivers}
    degrees = {name: survey.frame.to_geographic(*ends[name][:, :2].T) for name in ends}
    frame = frame or Frame.around(*degrees["receivers"])
    moved = {n: np.column_stack([*frame.to_local(*degrees[n]), ends[n][:, 2]]) for n in ends}
    return survey if frame == survey.frame else survey.replace(**moved, frame=frame)


def _has_x(path: Path) -> bool:
    """Return whether a table gives coordinates in metres too."""
    return "x" in named_roles(table_text(path, STATIONS, ["x"]), STATIONS)


def _place(site: Station) -> tuple[float, float, float]:
    return site.latitude, site.longitude, 0.0 - site.elevation
