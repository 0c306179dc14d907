"""Tying the traces in files to the shots of a shot table and the stations of a station table."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rbseis._data import Survey
from rbseis._data.checks import some
from rbseis._files.common import warn
from rbseis._files.geometry import known_by, survey_of_traces
from rbseis._files.shot_tables import Shot
from rbseis._files.stations import StationTable, station_key
from rbseis._files.trace_formats.trace import Trace


def place_traces(
    traces: list[Trace],
    wanted: Callable[[Trace], bool],
    table: Path,
    shots: list[Shot],
    stations: StationTable,
    duration: float | None,
) -> tuple[list[Trace], Survey]:
    """Return the `wanted` traces of each shot in `table`, timed from it, and a pair for each.

    The other traces still hold their places along the spread.
    """
    naming = _naming_of_shots(traces, shots)
    by_file: dict[Path, list[Trace]] = {}
    by_name: dict[str, list[Trace]] = {}
    for trace in traces:
        by_file.setdefault(trace.path, []).append(trace)
        by_name.setdefault(station_key("".join(trace.source_ids[naming:][:1])), []).append(trace)
    sites = {trace.site for trace in traces if trace.slot is None}
    placed: list[tuple[Trace, Shot, int]] = []
    claims: Counter[int] = Counter()
    for shot in shots:
        if shot.by_name:
            found = by_name.get(station_key(shot.name), [])
        else:
            files = [path for path in by_file if not shot.file or shot.names(path)]
            found = [t for path in files for t in by_file[path] if _recorded(t, shot, duration)]
        gather = [trace for trace in found if wanted(trace)]
        claims.update(map(id, gather))
        if shot.clock is None and any(claims[id(trace)] > 1 for trace in gather):
            raise ValueError(f"line {shot.line} claims the same traces as an earlier line")
        if not (gather := _unbroken(gather)):
            continue
        if not shot.first:
            names = known_by([trace.receiver_ids for trace in gather], stations)
            rows = stations.rows(names).tolist()
        elif gather[0].slot is None:
            spread = [t for path in dict.fromkeys(t.path for t in found) for t in by_file[path]]
            rows = _by_order_of_codes(gather, spread, len(sites), shot, stations)
        else:
            rows = _by_channel(gather, found, shot, stations)
        placed += [(_timed(t, shot), shot, row) for t, row in zip(gather, rows, strict=True)]
    if duration is None and max(claims.values(), default=0) > 1:
        raise ValueError("a trace spans several shots: give the length to cut, as in duration=2.0")
    unclaimed = [trace for trace in traces if id(trace) not in claims and wanted(trace)]
    strays = some(sorted({trace.path.name for trace in unclaimed}))
    if not placed:
        cause = f"no row matches the file, record or time of the traces in {strays}"
        raise ValueError(cause if strays else "every station's record has gaps or overlaps")
    if unclaimed:
        warn(strays, f"{len(unclaimed)} traces belong to no row of the shot table: left out")
    idle = sorted({shot.line for shot in shots} - {shot.line for _, shot, _ in placed})
    if idle and table.suffix.lower() != ".geo":  # which lists shot points, and not records
        warn(table, f"no trace was found for the shots on lines {some(idle)}")
    return [trace for trace, *_ in placed], _survey(placed, stations)


def _survey(placed: list[tuple[Trace, Shot, int]], stations: StationTable) -> Survey:
    traces, shots, rows = (list(column) for column in zip(*placed, strict=True))
    names, clocks = [shot.name for shot in shots], [shot.clock for shot in shots]
    survey = survey_of_traces(
        traces,
        np.array([shot.position for shot in shots]),
        stations.positions[rows],
        names if any(names) else None,
        [stations.names[row] for row in rows],
        [(shot.clock, shot.record or (shot.by_name and t.record)) for t, shot, _ in placed],
    )
    first = np.unique(survey.pairs[:, 0], return_index=True)[1]
    times = np.array([clocks[row] for row in first], dtype="datetime64[ns]")
    return survey.replace(
        frame=stations.frame, origin_times=None if np.isnat(times).all() else times
    )


def _naming_of_shots(traces: list[Trace], shots: list[Shot]) -> int:
    """Return which of the traces' `source_ids` a table uses: the first that fits the most."""
    names = {station_key(shot.name) for shot in shots if shot.by_name}
    fits = Counter(
        way for t in traces for way, name in enumerate(t.source_ids) if station_key(name) in names
    )
    return max(sorted(fits), key=fits.__getitem__, default=0)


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
    if trace.delay is not None and abs(delay - trace.delay) > trace.dt:
        warn(trace.path, "its origin time disagrees with that of the shot table, which is used")
    before = max(int(-delay / trace.dt + 1e-6), 0)
    if before >= len(trace.samples):
        raise ValueError(f"the time on line {shot.line} is after the end of {trace.path}")
    return replace(trace, samples=trace.samples[before:], delay=delay + before * trace.dt)


def _unbroken(gather: list[Trace]) -> list[Trace]:
    """Leave out the channels whose record is in pieces."""
    pieces = Counter((trace.site, trace.component) for trace in gather if trace.slot is None)
    broken = [trace for trace in gather if pieces[trace.site, trace.component] > 1]
    if broken:
        names = sorted({f"{trace.receiver_ids[0]} {trace.component}".strip() for trace in broken})
        warn(broken[0].path, f"stations with gaps or overlaps were left out: {some(names)}")
    return [trace for trace in gather if pieces[trace.site, trace.component] < 2]


def _by_order_of_codes(
    gather: list[Trace], spread: list[Trace], known: int, shot: Shot, stations: StationTable
) -> list[int]:
    """Return each trace's row in `stations`, counting every station that its files have."""
    order = {site: place for place, site in enumerate(dict.fromkeys(t.site for t in spread))}
    if len(order) < known and not shot.last:
        warn(
            gather[0].path,
            f"receivers are counted from {shot.first}, but only {len(order)} of {known} stations "
            f"recorded the shot on line {shot.line}; last_receiver_id would check the count",
        )
    return _counted([order[trace.site] for trace in gather], len(order), gather[0], shot, stations)


def _by_channel(
    gather: list[Trace], found: list[Trace], shot: Shot, stations: StationTable
) -> list[int]:
    """Return each trace's row in `stations`, by its channel's place along the spread."""
    slots = sorted({trace.slot or 0 for trace in found})
    places, count = [trace.slot or 0 for trace in gather], slots[-1] + 1
    if shot.last and _span(shot, stations)[1] == len(slots):  # then gaps are not stations
        places, count = np.searchsorted(slots, places).tolist(), len(slots)
    elif not shot.last and (
        count > len(slots) or found[0].receiver_ids[-1] not in ("1", shot.first)
    ):
        warn(
            found[0].path,
            f"channel {found[0].receiver_ids[-1]} is taken to be at station {shot.first}, and any "
            "absent channel after it to have a station; last_receiver_id would check the count",
        )
    return _counted(places, count, gather[0], shot, stations)


def _span(shot: Shot, stations: StationTable) -> tuple[int, int, int, bool]:
    """Return a spread's start, its length, its step, and whether it counts numbers or rows."""
    names = [name for name in (shot.first, shot.last) if name]
    numbers = all(station_key(name).isdecimal() for name in names)
    ends = [int(station_key(n)) for n in names] if numbers else stations.rows(names).tolist()
    return ends[0], abs(ends[-1] - ends[0]) + 1, 1 if ends[-1] >= ends[0] else -1, numbers


def _counted(
    places: list[int], count: int, trace: Trace, shot: Shot, stations: StationTable
) -> list[int]:
    """Return the rows of the stations at `places` in a spread of `count`, from the shot's first."""
    start, length, step, numbers = _span(shot, stations)
    counted = [start + step * place for place in places]
    if not shot.last:
        length = count if numbers else min(count, len(stations.names) - start)
    if length != count:
        raise ValueError(
            f"line {shot.line} names {length} receivers from {shot.first}, but "
            f"{trace.path} has {count} traces of that shot"
        )
    return stations.rows([str(number) for number in counted]).tolist() if numbers else counted
