"""Station positions from tables, and surveys made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rbseis._data import Survey
from rbseis._data.checks import Floats, some
from rbseis._files import text
from rbseis._files.columns import STATIONS
from rbseis._files.common import METRES, PathLike, reading, warn
from rbseis._files.table import Table, parse_table


def survey_from_rows(
    sources: Floats,
    receivers: Floats,
    source_names: Sequence[str] | None = None,
    receiver_names: Sequence[str] | None = None,
) -> Survey:
    """Return the survey with one pair per row, its stations in order of first appearance."""
    positions, indices, labels = [], [], []
    for points, names in ((sources, source_names), (receivers, receiver_names)):
        seen: dict[tuple[str, tuple[float, ...]], int] = {}
        keys = zip(names or [""] * len(points), map(tuple, points.tolist()), strict=True)
        indices.append([seen.setdefault(key, len(seen)) for key in keys])
        positions.append([point for _, point in seen])
        labels.append([name for name, _ in seen])
    survey = Survey(positions[0], positions[1], np.transpose(indices))
    named = source_names or receiver_names
    return survey.replace(source_names=labels[0], receiver_names=labels[1]) if named else survey


def coordinates(table: Table, prefix: str, length_unit: str | None) -> Floats:
    """Return (x, z) or (x, y, z) in metres, from the columns whose roles start with `prefix`."""
    values = {
        axis: table.numbers(prefix + axis) * _length_scale(table, prefix + axis, length_unit)
        for axis in ("x", "y", "z", "elevation")
        if prefix + axis in table
    }
    axes = [values[axis] for axis in "xy" if axis in values]
    if "z" in values or "elevation" in values:
        # With both, the depth is that below the surface at that elevation.
        axes.append(values.get("z", 0.0) - values.get("elevation", np.zeros(len(table.rows))))
    elif prefix != "receiver_":  # said once, of the sources
        meaning = "y is taken as the second axis" if "y" in values else "stations are at depth 0"
        warn(table.path, f"there is no column of depth or elevation, so {meaning}")
    if len(axes) == 1:
        axes.append(np.zeros(len(table.rows)))
    return np.column_stack(axes)


def _length_scale(table: Table, role: str, length_unit: str | None) -> float:
    scale = table.scale(role, METRES, length_unit)
    if scale is not None:
        return scale
    others = {METRES[c.unit] for c in table.columns if c.unit and c.unit in METRES}
    if others - {1.0}:
        raise ValueError(
            f"the column {table.column(role).name!r} has no unit, and others are not in metres: "
            "add the unit to its name"
        )
    return 1.0


def station_key(name: str) -> str:
    """Return what identifies a station when a spreadsheet has made 7 or 7.0 of 007."""
    whole = name.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() else name.casefold()


@dataclass(frozen=True)
class Stations:
    """A station table: names, and positions of shape (n, d) in metres."""

    path: Path
    names: list[str]
    positions: Floats

    def rows(self, names: Sequence[str]) -> list[int]:
        """Return where each of `names` is in the table."""
        loose: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            loose.setdefault(station_key(name), []).append(row)
        index = {name: row for row, name in enumerate(self.names)}
        for name in set(names) - set(index):
            if len(matches := loose.get(station_key(name), [])) == 1:
                index[name] = matches[0]
        if unknown := sorted(set(names) - set(index)):
            listed = some([repr(name) for name in unknown])
            raise ValueError(f"the stations {listed} are not in {self.path}: add them to it")
        return [index[name] for name in names]


def read_stations(
    path: PathLike, length_unit: str | None = None, *, named: bool = True
) -> Stations:
    """Read a table with the columns id, x, optionally y, and depth or elevation.

    Unless the stations must be `named`, they may lack ids, and are then numbered from 1.
    """
    advice = "a station table needs the columns id, x, optionally y, and depth or elevation"
    with reading(path) as file:
        table = parse_table(file, text.read_text(file), STATIONS, advice)
        if (named and "id" not in table) or "x" not in table:
            raise ValueError(advice)
        report_unknown(table)
        positions = coordinates(table, "", length_unit)
        names = table.cells("id") if "id" in table else [str(n + 1) for n in range(len(positions))]
        first: dict[str, int] = {}
        for row, name in enumerate(names):
            if (positions[first.setdefault(name, row)] != positions[row]).any():
                lines = f"{table.lines[first[name]]} and {table.lines[row]}"
                raise ValueError(f"lines {lines} give the station {name!r} different positions")
    return Stations(file, list(first), positions[list(first.values())])


def report_unknown(table: Table) -> None:
    """Warn of named columns that were not used, as one may be a misspelt y or error."""
    if unknown := [repr(c.name) for c in table.columns if c.name and c.role is None]:
        warn(table.path, f"columns with unknown names were not used: {some(unknown)}")
