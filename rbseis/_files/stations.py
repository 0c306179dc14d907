"""Station positions from tables, and surveys made of them."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import spatial

from rbseis._data import Frame, Survey
from rbseis._data.checks import Floats, Indices, Mask, some
from rbseis._files.columns import SOURCES, STATIONS
from rbseis._files.common import METRES, PathLike, reading, warn
from rbseis._files.table import Table, named_roles, parse_table, table_text


def first_appearances(*columns: Sequence[Hashable] | np.ndarray) -> tuple[Indices, Indices]:
    """Number the distinct rows of some columns, in the order in which they first appear.

    Returns each row's number, and for each number the first row that has it.
    """
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        if not isinstance(column, np.ndarray):
            seen: dict[Hashable, int] = {}
            column = np.array([seen.setdefault(cell, len(seen)) for cell in column])
        distinct, which = np.unique(column, return_inverse=True)
        # Numbering the combinations afresh keeps the next product small.
        codes = np.unique(codes * len(distinct) + which, return_inverse=True)[1]
    first = np.empty(codes.max() + 1, dtype=np.intp)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return np.argsort(np.argsort(first))[codes], np.sort(first)


def survey_from_rows(
    sources: Floats,
    receivers: Floats,
    source_names: Sequence[str] | None = None,
    receiver_names: Sequence[str] | None = None,
    records: Sequence[Hashable] | None = None,
) -> Survey:
    """Return the survey with one pair per row, its stations in order of first appearance.

    Sources with one name and position are still separate if their `records` differ.
    """
    source, first_source = first_appearances(*sources.T, *filter(None, [source_names, records]))
    receiver, first_receiver = first_appearances(*receivers.T, *filter(None, [receiver_names]))
    return Survey(
        sources[first_source],
        receivers[first_receiver],
        np.column_stack([source, receiver]),
        source_names=source_names and [source_names[row] for row in first_source],
        receiver_names=receiver_names and [receiver_names[row] for row in first_receiver],
    )


def disagreeing(distances: Floats, positions: Floats) -> Mask:
    """Return which `distances` between two accounts of a place are more than rounding."""
    return distances > 1e-3 * np.linalg.norm(np.ptp(positions, axis=0))


def wrong_offsets(stated: Floats, sources: Floats, receivers: Floats, slack: float = 0.0) -> Mask:
    """Return where a `stated` offset is neither the level nor the straight distance.

    A tape along the ground gives a little more, and `slack` allows for coarse rounding.
    """
    level = np.linalg.norm((sources - receivers)[:, :-1], axis=1)
    straight = np.linalg.norm(sources - receivers, axis=1)
    slack += 0.005 * straight.max()
    return (np.abs(stated) < level - slack) | (np.abs(stated) > 1.02 * straight + slack)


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
        axes.append(values.get("z", 0.0) - values.get("elevation", np.zeros(len(table.lines))))
    elif prefix != "receiver_" or "source_x" not in table:  # said once, of the sources
        meaning = "y is taken as the second axis" if "y" in values else "stations are at depth 0"
        warn(table.path, f"there is no column of depth or elevation, so {meaning}")
    if len(axes) == 1:
        axes.append(np.zeros(len(table.lines)))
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


def report_elevations(table: Table, positions: Floats) -> None:
    """Warn if a column named z, which is read as depth, looks as if it pointed up."""
    roles = {(column.role or "").rpartition("_")[2]: column.name for column in table.columns}
    if "z" not in roles or "elevation" in roles or "depth" in roles["z"].lower():
        return
    points = np.unique(positions[:: len(positions) // 50_000 + 1], axis=0)
    if len(points) < 3:
        return
    level, z = points[:, :-1], points[:, -1]
    distance, nearest = spatial.KDTree(level).query(level, k=2)
    rise = np.abs(z[nearest] - z[:, None]).max(axis=1)
    along_ground = np.mean(rise > distance[:, 1]) <= 0.02
    spread, relief = np.linalg.norm(np.ptp(level, axis=0)), np.ptp(z)
    # A level line that is not very deep may well be a streamer or a string of buried geophones.
    if along_ground and z.min() > (max(0.01 * spread, 0.1 * relief) if relief else spread):
        why = f"the stations form a surface {z.min():.4g} m or more under depth 0"
    elif not along_ground and z.max() <= 0:
        why = "the stations lie above one another, and none is under depth 0"
    else:
        return
    warn(
        table.path,
        f"the column {roles['z']!r} is read as depth, but looks like elevation: {why}. Put "
        "elevation or depth in its name to say which it is",
    )


def station_key(name: str) -> str:
    """Return what identifies a station when a spreadsheet has made 7 or 7.0 of 007."""
    whole = name.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() else name.casefold()


@dataclass(frozen=True)
class StationTable:
    """A station table: names, positions of shape (n, d) in metres, and their map projection."""

    path: Path
    names: list[str]
    positions: Floats
    frame: Frame | None = None

    def has(self, names: Sequence[str]) -> bool:
        """Return whether all of `names` are in the table."""
        return set(names) <= set(self._index(names))

    def rows(self, names: Sequence[str]) -> Indices:
        """Return where each of `names` is in the table."""
        index = self._index(names)
        if unknown := sorted(set(names) - set(index)):
            listed = some([repr(name) for name in unknown])
            raise ValueError(f"the stations {listed} are not in {self.path}: add them to it")
        return np.array([index[name] for name in names], dtype=np.intp)

    def _index(self, names: Sequence[str]) -> dict[str, int]:
        loose: dict[str, list[int]] = {}
        for row, name in enumerate(self.names):
            loose.setdefault(station_key(name), []).append(row)
        index = {name: row for row, name in enumerate(self.names)}
        for name in set(names) - set(index):
            if len(matches := loose.get(station_key(name), [])) == 1:
                index[name] = matches[0]
        return index


def read_stations(
    path: PathLike,
    length_unit: str | None = None,
    *,
    named: bool = True,
    sources: bool = False,
    columns: Sequence[str] = (),
) -> StationTable:
    """Read a table with the columns id, x, optionally y, and depth or elevation.

    Unless the stations must be `named`, they may lack ids, and are then numbered from 1. A table
    of `sources` may call its columns so, as in shot_x. PyRefra's ``.geo`` files have no header.
    """
    advice = "a station table needs the columns id, x, optionally y, and depth or elevation"
    advice += ': add a header, or name them, as in station_columns="id,x,elevation"'
    with reading(path) as file:
        vocabulary = SOURCES if sources else STATIONS
        content = table_text(file, vocabulary, ["x"])
        bare = file.suffix.lower() == ".geo" and not named_roles(content, vocabulary)
        if bare:
            content = _without_components(file, content)
        table = parse_table(
            file, content, vocabulary, advice, columns or ["id", "x", "y", "elevation"] * bare
        )
        if bare and not columns and table.numbers("elevation").any():
            warn(
                file,
                "its last column is taken as elevation, but early versions of PyRefra have depth "
                'there; for those, pass station_columns="id,x,y,depth"',
            )
        if (named and "id" not in table) or "x" not in table:
            raise ValueError(advice)
        report_unknown(table)
        positions = coordinates(table, "", length_unit)
        report_elevations(table, positions)
        names = table.cells("id") if "id" in table else [str(n + 1) for n in range(len(positions))]
        first: dict[str, int] = {}
        for row, name in enumerate(names):
            if (positions[first.setdefault(name, row)] != positions[row]).any():
                lines = f"{table.lines[first[name]]} and {table.lines[row]}"
                raise ValueError(f"lines {lines} give the station {name!r} different positions")
    return StationTable(file, list(first), positions[list(first.values())])


def _without_components(path: Path, content: str) -> str:
    """Remove the letter by which a line of PyRefra's may name its geophone's component."""
    letter = re.compile(r"(?<=[\d.])[ \t]+([A-Za-z])[ \t]*$", re.MULTILINE)
    if len(letters := sorted(set(letter.findall(content)))) > 1:
        warn(path, f"it names the components {some(letters)}, but each is taken as a station")
    return letter.sub("", content)


def report_unknown(table: Table) -> None:
    """Warn of named columns that were not used, as one may be a misspelt y or error."""
    if unknown := [repr(c.name) for c in table.columns if c.name and c.role is None]:
        warn(table.path, f"columns with unknown names were not used: {some(unknown)}")
