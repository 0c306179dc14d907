"""Choosing among a station's components, and rotating them to x, y and z."""

import glob
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from rbseis._data import Survey
from rbseis._data.checks import Floats, Indices, finite_array, some
from rbseis._extras import require
from rbseis._files.common import FileError, decoding, warn
from rbseis._files.stations import first_appearances
from rbseis._files.trace_formats.trace import Direction, Trace

_NAMES = {"VERTICAL": "Z", "INLINE": "X", "CROSSLINE": "Y", "RADIAL": "R", "TRANSVERSE": "T"}
# An axis counts as recorded if the sensors' directions span it to within 3°.
_MISALIGNMENT = np.sin(np.radians(3))


def matches(trace: Trace, component: str | None) -> bool:
    """Return whether a trace's code ends in `component`, in which ? stands for any letter."""
    wanted = (component or "ALL").upper()
    wanted = "" if wanted == "ALL" else _NAMES.get(wanted.replace("-", ""), wanted)
    return fnmatchcase(trace.component.upper(), f"*{wanted}")


def are_vectors(traces: list[Trace], component: str | None) -> bool:
    """Return whether to combine each station's traces, and refuse a mixture of components."""
    stations: dict[object, set[str]] = {}
    for trace in traces:
        # Files with numbered channels may hold one component each, so they are judged together.
        stations.setdefault(trace.site if trace.slot is None else None, set()).add(trace.component)
    codes = max((sorted(codes - {""}) for codes in stations.values()), key=len)
    sensors = max(
        ({code[:-1] for code in each if "/" not in code} for each in stations.values()), key=len
    )
    if len(sensors) > 1 and len(codes) > 3:
        raise FileError(
            f"{traces[0].path}: stations have the sensors {some(sorted(sensors))}: choose one, as "
            f'in component="{min(sensors)}?"'
        )
    if (component or "").lower() == "all" or (len(codes) > 1 and "?" in (component or "")):
        return True
    if len(codes) < 2:
        if len(last := {trace.component[-1:] for trace in traces} - {""}) > 1:
            warn(traces[0].path, f"stations differ in their component: {some(sorted(last))}")
        return False
    if len(sensors) < 2 and (len(codes) > 2 or codes in (["X", "Z"], ["R", "Z"])):
        return True
    raise FileError(
        f"{traces[0].path}: stations have the components {some(codes)}: choose one, as in "
        f'component="{codes[-1]}", or ask for vectors with component="all"'
    )


def oriented(
    traces: list[Trace], orientations: Mapping[str, Sequence[float]], stations: Path | None
) -> list[Trace]:
    """Return the traces with the directions that StationXML or the user gives to their channels."""
    given = {}
    for code, angles in orientations.items():
        if finite_array("orientations", angles).shape != (2,):
            raise ValueError('give each orientation as an azimuth and a dip, as in {"1": (30, 0)}')
        given[str(code).upper()] = Direction.on_map(*angles)
    listed = {} if stations is None else _inventory(stations)
    if not (given or listed):
        return traces
    result, used = [], set()
    for trace in traces:
        station, code = trace.receiver_ids[0].upper(), trace.component.upper()
        epochs = listed.get((trace.receiver_ids[-1], trace.component), [])
        direction = next((d for start, d in epochs if start <= (trace.clock or 0)), trace.direction)
        # The longest key wins, and one that names the station is longer than any that does not.
        endings = [code[i:] for i in range(len(code))]
        keys = [key for key in [f"{station}.{e}" for e in endings] + endings if key in given]
        used.update(keys)
        result.append(replace(trace, direction=given[keys[0]] if keys else direction))
    if unused := sorted(set(given) - used):
        raise ValueError(f"orientations names {some(unused)}, but no channel's code ends so")
    return result


def with_one_polarity(traces: list[Trace]) -> list[Trace]:
    """Turn the vertical traces whose stated polarity is the opposite of most."""
    signs = np.array([_downward(trace) for trace in traces])
    if not (signs.min() < 0 < signs.max()):
        return traces
    turned = signs == -(np.sign(signs.sum()) or signs[signs != 0][0])
    warn(
        traces[turned.argmax()].path,
        f"traces {some(np.flatnonzero(turned))} are stated to have the opposite polarity to the "
        "others, and were turned; calibrate=False leaves them",
    )
    pairs = zip(traces, turned, strict=True)
    return [replace(t, samples=-t.samples.astype(float)) if turn else t for t, turn in pairs]


def _downward(trace: Trace) -> int:
    """Return 1 if downward motion is positive, -1 if upward, and 0 if neither is stated."""
    if trace.slot is not None:
        return {False: 1, True: -1, None: 0}[trace.upward]
    down = trace.direction.vector[2] if trace.direction else 0.0
    return round(down) if abs(down) > 1 - _MISALIGNMENT**2 else 0


def _inventory(path: Path) -> dict[tuple[str, str], list[tuple[int, Direction]]]:
    """Return, by station and channel, each start of an epoch and its direction, latest first."""
    with path.open("rb") as file:
        if b"FDSNStationXML" not in file.read(4096):
            return {}
    with decoding("StationXML"):
        inventory = require("obspy", "io").read_inventory(glob.escape(str(path)), level="channel")
    found: dict[tuple[str, str], list[tuple[int, Direction]]] = {}
    for network in inventory:
        for site in network:
            for channel in site:
                if channel.azimuth is not None and channel.dip is not None:
                    code = ".".join(filter(None, [channel.location_code, channel.code]))
                    start = channel.start_date.ns if channel.start_date else -(2**63)
                    found.setdefault((f"{network.code}.{site.code}", code), []).append(
                        (start, Direction.on_map(float(channel.azimuth), float(channel.dip)))
                    )
    return {key: sorted(epochs, reverse=True) for key, epochs in found.items()}


def sensor_of_each(traces: list[Trace]) -> Indices:
    """Number the sensors in the order of the files, for a survey that has one pair for each."""
    if traces[0].slot is None:
        return _occurrences(traces, [(trace.site, trace.record) for trace in traces])
    return _occurrences(traces, [(trace.record, trace.slot) for trace in traces])


def _occurrences(traces: list[Trace], keys: Sequence[object]) -> Indices:
    """Number the groups of traces that share a key. A component that repeats starts another."""
    seen: Counter[object] = Counter()
    groups = []
    for trace, key in zip(traces, keys, strict=True):
        groups.append((key, seen[key, trace.component] if trace.component else 0))
        seen[key, trace.component] += 1
    return first_appearances(groups)[0]


def as_vectors(
    traces: list[Trace], survey: Survey, samples: Floats, *, ours: bool = False
) -> tuple[Survey, Floats]:
    """Combine the traces of each pair into shape (pairs, d, samples), with NaN where they lack.

    `survey` and `samples` have one row for each trace. Each sensor measures the projection of the
    motion on its direction, so the motion follows by least squares, even if they are not square.
    """
    pair = _occurrences(traces, [tuple(row) for row in survey.pairs.tolist()])
    directions = _in_survey_axes(traces, survey)
    # A flat channel is harmless along an axis, but would spoil those that it is rotated with.
    oblique = np.abs(directions).max(axis=1) < np.sqrt(1 - _MISALIGNMENT**2)
    usable = np.isfinite(directions[:, 0]) & np.isfinite(samples).any(axis=1)
    usable &= ~(oblique & (samples == samples[:, :1]).all(axis=1))
    order = np.argsort(pair, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(pair[order])) + 1)
    vectors = np.full((len(members), survey.ndim, samples.shape[1]), np.nan)
    for vector, rows in zip(vectors, (rows[usable[rows]] for rows in members), strict=True):
        if not len(rows):
            continue
        inverse = np.linalg.pinv(directions[rows], _MISALIGNMENT)
        unseen = np.linalg.norm(np.eye(3) - inverse @ directions[rows], axis=1)
        for row, axis in enumerate((0, 2) if survey.ndim == 2 else (0, 1, 2)):
            if unseen[axis] < _MISALIGNMENT:
                needed = np.abs(inverse[axis]) > 1e-9
                vector[row] = inverse[axis, needed] @ samples[rows[needed]]
    if not ours:
        _report(traces, survey, np.isnan(vectors).all(axis=2))
    return survey.select([rows[0] for rows in members]), vectors


def _in_survey_axes(traces: list[Trace], survey: Survey) -> Floats:
    """Return each trace's direction along x, y and z, or NaN if it is not known."""
    source, receiver = survey.pairs.T
    outward = np.zeros((len(traces), 2))
    outward[:, : survey.ndim - 1] = (survey.receivers[receiver] - survey.sources[source])[:, :-1]
    north = np.tile([0.0, 1.0], (len(survey.receivers), 1))
    if survey.frame is not None and survey.ndim == 3:
        # Away from the map's centre, true north leans from its y axis.
        latitude, longitude = survey.frame.to_geographic(*survey.receivers[:, :2].T)
        north = np.column_stack(survey.frame.to_local(latitude + 1e-4, longitude))
        north -= survey.receivers[:, :2]
    directions = np.full((len(traces), 3), np.nan)
    for index, trace in enumerate(traces):
        if trace.direction is None:
            continue
        axes, (first, second, down) = trace.direction
        # Of each pair of level axes, one points `ahead` and the other to the right of that.
        ahead = {"grid": np.array([0.0, 1.0]), "map": north[receiver[index]], "ray": outward[index]}
        along, across = (first, second) if axes == "ray" else (second, first)
        if length := np.linalg.norm(ahead[axes]):
            x, y = ahead[axes] / length
            directions[index] = along * x + across * y, along * y - across * x, down
    return directions


def _report(traces: list[Trace], survey: Survey, missing: np.ndarray) -> None:
    path = traces[0].path
    if unknown := sorted({t.component for t in traces if t.direction is None} - {""}):
        warn(
            path,
            f"the channels {some(unknown)} have no known direction, and were left out; for those "
            "that record motion, give azimuth and dip, as in "
            f'orientations={{"{unknown[0]}": (30, 0)}}',
        )
    if missing.all():
        raise FileError(
            f'{path}: no trace has a known direction, so component="all" cannot be read'
        )
    level = {t.direction.axes for t in traces if t.direction and any(t.direction.vector[:2])}
    if "grid" in level:
        warn(
            path,
            "the in-line or X component is taken along x, and the cross-line or Y along y; "
            "orientations sets other directions",
        )
    if "map" in level and survey.frame is None:
        warn(path, f"x is taken to point east{', and y north' * (survey.ndim == 3)}")
    if missing.any():
        pairs = some(np.flatnonzero(missing.any(axis=1)))
        warn(path, f"pairs {pairs} lack a component, which is NaN")
