"""pyGIMLi's unified data format, as used for travel times (.sgt)."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from scipy import sparse, spatial

from rbseis._data import Picks
from rbseis._data.checks import Floats, Indices, some
from rbseis._data.storage import atomic_write
from rbseis._files.columns import PICKS, STATIONS, Column, Vocabulary, parse_name
from rbseis._files.common import METRES, PathLike, warn
from rbseis._files.stations import StationTable, first_appearances, report_unknown
from rbseis._files.table_cells import Row, Table
from rbseis._files.text import Line, numbered_lines

# pyGIMLi merges stations that are closer than this, in metres, without renumbering the picks.
_SAME_PLACE = 1e-3


def is_sgt(path: Path, content: str) -> bool:
    """Return whether a file has the suffix, or opens with a count and ``# x``."""
    opening = re.match(r"\s*(#.*\n\s*)*+\d+[ \t]*(#.*)?\n\s*#\s*x\s+[yz]\b", content, re.I)
    return path.suffix.lower() == ".sgt" or opening is not None


def parse_sgt(
    path: Path, content: str, length_unit: str | None, ndim: int | None
) -> tuple[Table, StationTable]:
    """Return the table of picks, and the stations that its 1-based indices name."""
    sensors, picks, ground = _sections(path, content)
    if ground is not None:
        warn(path, "its points of topography were not used: to use them, give it as the topography")
    names = [str(index + 1) for index in range(len(sensors.lines))]
    axes = [*_axes(sensors, length_unit)]
    if ndim == 3 and len(axes) == 2:  # as in pyGIMLi, an absent coordinate is zero
        axes.insert(2 if "y" in sensors else 1, np.zeros(len(names)))
    return picks, StationTable(path, names, _in_depth(path, axes, ndim))


def sgt_topography(path: Path, content: str, length_unit: str | None) -> Floats:
    """Return a file's stations and its further points on the ground, with depth last."""
    sensors, _, ground = _sections(path, content)
    parts = [_axes(table, length_unit) for table in (sensors, ground) if table is not None]
    width = max(map(len, parts))  # pyGIMLi takes an absent coordinate to be zero
    points = np.hstack([np.pad(part, ((0, width - len(part)), (0, 0))) for part in parts])
    return _in_depth(path, [*points], None)


def _sections(path: Path, content: str) -> tuple[Table, Table, Table | None]:
    """Return the stations, the picks, and the points of topography if any follow."""
    lines = numbered_lines(content)
    sensors = _section(path, lines, STATIONS, "stations", "x y z")
    picks = _section(path, lines, PICKS, "picks", "s g t err")
    number, words = _next_values(lines)
    if len(words) > 1:
        raise ValueError(f"line {number} is beyond the {len(picks.lines)} picks announced")
    if not (words and words[0].isdecimal() and int(words[0])):
        return sensors, picks, None
    rest = chain([(number, words[0])], lines)
    return sensors, picks, _section(path, rest, STATIONS, "points of topography", "x y z")


def _axes(points: Table, length_unit: str | None) -> Floats:
    """Return the coordinates that a section has, in metres, with shape (axes, points)."""
    report_unknown(points)
    roles = [role for role in ("x", "y", "z", "elevation") if role in points]
    scales = [points.scale(role, METRES, length_unit) or 1.0 for role in roles]
    if "z" in points and "depth" in points.column("z").name.lower():
        scales[roles.index("z")] *= -1  # the format's own z points up
    return np.array([points.numbers(r) * scale for r, scale in zip(roles, scales, strict=True)])


def sensor_rows(picks: Table, role: str, sensors: StationTable) -> Indices:
    """Return which of the file's stations each pick names in its column s or g."""
    indices, count = picks.numbers(role), len(sensors.names)
    if (wrong := (indices % 1 != 0) | (indices < 1) | (indices > count)).any():
        listed = some([f"'{index:g}'" for index in np.unique(indices[wrong])])
        raise ValueError(
            f"the stations {listed} are not in it (lines {some(picks.lines[wrong])}): s and g are "
            f"indices, which count its stations from 1 to {count}"
        )
    return indices.astype(np.intp) - 1


def _words(line: str) -> list[str]:
    return line.partition("#")[0].split()


def _next_values(lines: Iterator[Line]) -> Row:
    return next(((n, _words(line)) for n, line in lines if _words(line)), (0, []))


def _section(
    path: Path, lines: Iterator[Line], vocabulary: Vocabulary, what: str, usual: str
) -> Table:
    """Read a count, a line of column names and that many rows. `usual` stands for absent names."""
    number, words = _next_values(lines)
    if not words:
        raise ValueError(f"it ends before the {what}: the file is truncated")
    if not words[0].isdecimal() or not int(words[0]):
        raise ValueError(f"line {number} should give the number of {what}, as in a pyGIMLi file")
    columns: list[Column] = []
    for number, line in lines:
        if first := _words(line):
            if not columns:
                columns = [parse_name(name, vocabulary) for name in usual.split()[: len(first)]]
                if what == "picks":  # for stations, pyGIMLi has the same default
                    taken = " ".join(column.name for column in columns)
                    warn(
                        path, f"no # line names the columns of the picks: they are taken as {taken}"
                    )
            if len(first) > len(columns):
                warn(path, f"the {what} have more values than named columns, which were not used")
            rows = _rows(chain([(number, line)], lines), int(words[0]), len(first), what)
            return Table.of_rows(path, columns[: len(first)], rows)
        named = [parse_name(name, vocabulary) for name in _words(line.lstrip(" \t#"))]
        if {"x", "time", "source_id"} & {column.role for column in named}:
            columns = named
    raise ValueError(f"it announces {words[0]} {what} but has none: it is truncated")


def _rows(lines: Iterator[Line], count: int, width: int, what: str) -> Iterator[Row]:
    found = 0
    for number, line in lines:
        if not (words := _words(line)):
            continue
        if len(words) != width:
            raise ValueError(
                f"line {number} has {len(words)} values, not {width}: the file is truncated, or "
                f"does not have the {count} {what} that it announces"
            )
        yield number, words
        if (found := found + 1) == count:
            return
    raise ValueError(f"it announces {count} {what} but has {found}: it is truncated")


def _in_depth(path: Path, axes: list[Floats], ndim: int | None) -> Floats:
    """Turn the last axis down. pyGIMLi saves a profile with a third column that is all zero."""
    if len(axes) == 1:
        axes = [axes[0], np.zeros_like(axes[0])]
    if len(axes) == 3 and ndim != 3:
        x, y, z = axes
        # Stations side by side are a flat 3D spread, unless they are down boreholes.
        profile = ndim == 2 or len(np.unique(x)) == len(x) or y.max() <= 0
        if not y.any():
            axes = [x, z]
        elif not z.any() and profile:
            axes = [x, y]
        if y.any() and not z.any() and ndim is None:
            taken, other = ("elevation", 3) if profile else ("horizontal", 2)
            warn(path, f"z is 0 throughout, and y is taken as {taken}; if not, pass ndim={other}")
    return np.column_stack([*axes[:-1], 0.0 - axes[-1]])


def write_sgt(path: PathLike, picks: Picks, heading: str) -> None:
    """Write picks for pyGIMLi, with one list of stations whose last coordinate is elevation."""
    if picks.phases is not None and len(set(picks.phases)) > 1:
        raise ValueError(
            f"{path}: a .sgt file has no phases, so write P and S apart, as in "
            'picks.select(picks.phases == "P")'
        )
    if not (timed := np.isfinite(picks.times)).all():
        warn(path, f"{np.sum(~timed)} pairs have no time, and were not written")
        picks = picks.select(timed)
    survey = picks.survey
    points = np.vstack([survey.sources, survey.receivers])
    order = np.lexsort(points.T[::-1])
    close = spatial.KDTree(points[order]).query_pairs(_SAME_PLACE, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(close)), close.T), shape=(len(points),) * 2)
    places, first = first_appearances(sparse.csgraph.connected_components(links)[1])
    sensor = places[np.argsort(order)]
    if len(np.unique(sensor[: len(survey.sources)])) < len(survey.sources):
        warn(path, "shots at one place become one source, as the format cannot tell them apart")
    sensors = points[order][first]
    sensors[:, -1] = 0.0 - sensors[:, -1]
    source, receiver = sensor[survey.pairs + np.array([0, len(survey.sources)])].T + 1
    columns = {"s": source, "g": receiver, "t": picks.times}
    columns |= {} if picks.errors is None else {"err": picks.errors}
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding="utf-8", newline="\n") as out,
    ):
        out.write(heading)
        for section in (dict(zip("xyz", sensors.T, strict=False)), columns):
            values = [column.tolist() for column in section.values()]
            out.write(f"{len(values[0])}\n# {' '.join(section)}\n")
            out.writelines("\t".join(map(repr, row)) + "\n" for row in zip(*values, strict=True))
