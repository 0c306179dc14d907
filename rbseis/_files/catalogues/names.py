"""Finding the station that a pick names."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rbseis._data.checks import Indices, some
from rbseis._files.catalogues.bulletin import Bulletin, Station
from rbseis._files.catalogues.earth import distances
from rbseis._files.common import warn
from rbseis._files.stations import station_key

_SAME_PLACE = 30.0  # m: the channels of one station, or its coordinates rounded another way
_SHORTEST_CUT = 4  # characters, as in VELEST and HYPO71


def station_of_each_pick(bulletin: Bulletin, stations: Sequence[Station]) -> Indices:
    """Return each pick's row of `stations`, or -1 if its name is unknown or fits several."""
    names = list(bulletin.station_names)
    candidates = _candidates(names, stations, bulletin)
    named = np.asarray(bulletin.station)
    rows = np.array([found[0] if found else -1 for found in candidates])[named]
    dates = np.array([event.time for event in bulletin.events], dtype="datetime64[us]")
    for index, found in enumerate(candidates):
        if _one_place([stations[row] for row in found]):
            continue
        # The station has moved, or several have this name: the event's date may tell which.
        picks = np.flatnonzero(named == index)
        days, which = np.unique(dates[np.asarray(bulletin.event)[picks]], return_inverse=True)
        rows[picks] = np.array([_at_date(found, stations, day) for day in days])[which]
        if (rows[picks] < 0).any():
            places = [f"{s.code} at {s.latitude:g}, {s.longitude:g}" for s in stations]
            warn(
                bulletin.path,
                f"the name {names[index]!r} fits several stations "
                f"({some(list(dict.fromkeys(places[row] for row in found)))}): to use its picks, "
                "keep only the right one in the station file",
            )
    return rows


def report_conflicts(bulletin: Bulletin, stations: Sequence[Station]) -> None:
    """Warn where a table of picks puts a station elsewhere than the station file does."""
    listed: dict[str, list[Station]] = defaultdict(list)
    for station in stations:
        listed[station_key(station.name)].append(station)
    apart = {
        own.name
        for own in bulletin.stations
        if (others := listed[station_key(own.name)])
        # A table without elevations has its stations at sea level, which is no conflict.
        and not any(
            _one_place([replace(own, elevation=own.elevation or other.elevation), other])
            for other in others
        )
    }
    if apart:
        warn(
            bulletin.path,
            f"its positions of the stations {some(sorted(apart))} disagree with the station "
            "file's, which are used",
        )


def _at_date(rows: list[int], stations: Sequence[Station], date: np.datetime64) -> int:
    # A comparison with NaT is false, so an epoch without an end is open.
    open_ = [row for row in rows if not (date < stations[row].start or date > stations[row].end)]
    return open_[0] if open_ and _one_place([stations[row] for row in open_]) else -1


def _one_place(stations: Sequence[Station]) -> bool:
    if len(stations) < 2:
        return True
    places = np.array([(s.latitude, s.longitude, -s.elevation) for s in stations])
    return bool(distances(places, places[:1]).max() <= _SAME_PLACE)


def split_code(code: str) -> tuple[str, str]:
    """Return the network and the station of ``NRCA``, ``IV.NRCA`` or ``IV.NRCA..HHZ``."""
    parts = code.split(".")
    if len(parts) == 1 or code.removesuffix(".0").isdecimal():
        return "", code
    if len(parts[0]) > 2 >= len(parts[1]) and len(parts) == 2:
        return parts[1], parts[0]
    return parts[0], parts[1]


def _candidates(
    names: list[str], stations: Sequence[Station], bulletin: Bulletin
) -> list[list[int]]:
    """Return the rows that each name may stand for."""
    index: dict[str, list[int]] = defaultdict(list)
    for row, station in enumerate(stations):
        spellings = [station.name]
        if station.network:
            spellings += [station.network + mark + station.name for mark in ("", "_", "-")]
        for spelling in spellings:
            index[station_key(spelling)].append(row)
    found = []
    for code in names:
        network, name = split_code(code)
        rows = index.get(station_key(name), [])
        # Networks reuse names, so a station of another network is another station.
        own = [row for row in rows if stations[row].network.casefold() == network.casefold()]
        rows = own or [row for row in rows if not (network and stations[row].network)]
        found.append([row for row in rows if stations[row].name == name] or rows)
    if cut := _cut_short([split_code(code)[1] for code in names], found, stations):
        pairs = [f"{names[i]} as {stations[rows[0]].name}" for i, rows in cut.items()]
        warn(bulletin.path, f"{len(cut)} station names are cut short, and were read: {some(pairs)}")
    return [cut.get(i, rows) for i, rows in enumerate(found)]


def _cut_short(
    names: list[str], found: list[list[int]], stations: Sequence[Station]
) -> dict[int, list[int]]:
    """Match the names that one of the two files has cut, at either end, to its widest name."""
    listed = [station.name.casefold() for station in stations]
    taken = {row for rows in found for row in rows}
    widths = max(map(len, names)), max(map(len, listed))
    matches = {}
    for index, name in enumerate(name.casefold() for name in names):
        if found[index]:
            continue
        rows = [
            row
            for row, other in enumerate(listed)
            if row not in taken
            and (_is_cut(name, other, widths[0]) or _is_cut(other, name, widths[1]))
        ]
        if len({listed[row] for row in rows}) == 1:
            matches[index] = rows
    claims = Counter(rows[0] for rows in matches.values())
    return {index: rows for index, rows in matches.items() if claims[rows[0]] == 1}


def _is_cut(short: str, whole: str, width: int) -> bool:
    fills = _SHORTEST_CUT <= len(short) == width < len(whole)
    return fills and (whole.startswith(short) or whole.endswith(short))
