"""Tables of stations, whether they are in metres or in degrees."""

from collections import Counter
from pathlib import Path

import numpy as np

from rbseis._data import Frame
from rbseis._data.checks import some
from rbseis._files.catalogues import is_geographic, read_geographic_stations
from rbseis._files.catalogues.bulletin import Station
from rbseis._files.columns import STATIONS
from rbseis._files.common import PathLike, reading, warn
from rbseis._files.stations import Stations, read_stations
from rbseis._files.table import named_roles, table_text


def read_places(
    path: PathLike, length_unit: str | None, *, beside: Stations | None = None
) -> Stations:
    """Read a station table, and project it to metres if it has latitudes and longitudes.

    A table that comes `beside` that of the receivers lists sources, and takes its projection.
    """
    with reading(path) as file:
        in_degrees = is_geographic(file) and not _has_x(file)
        if beside is not None and in_degrees != (beside.frame is not None):
            raise ValueError(
                f"give positions in degrees both here and in {beside.path}, or in neither"
            )
        if not in_degrees:
            return read_stations(file, length_unit, sources=beside is not None)
        sites = read_geographic_stations(file, elevation_unit=length_unit)
    codes = {site.code: site for site in sites}
    if moved := [s.code for s in sites if _place(s) != _place(codes[s.code])]:
        warn(file, f"the stations {some(sorted(set(moved)))} have moved; the last place is used")
    latitudes, longitudes, depths = np.array([_place(site) for site in codes.values()]).T
    frame = (beside and beside.frame) or Frame.around(latitudes, longitudes)
    # The network is a part of the name only where it is needed.
    counts = Counter(site.name for site in codes.values())
    names = [site.name if counts[site.name] == 1 else code for code, site in codes.items()]
    positions = np.column_stack([*frame.to_local(latitudes, longitudes), depths])
    return Stations(file, names, positions, frame)


def _has_x(path: Path) -> bool:
    """Return whether a table gives coordinates in metres too."""
    return "x" in named_roles(table_text(path, STATIONS, ["x"]), STATIONS)


def _place(site: Station) -> tuple[float, float, float]:
    return site.latitude, site.longitude, 0.0 - site.elevation
