"""The pick files of two programs for refraction lines: SeisImager and PyRefra."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from rbseis._files import text
from rbseis._files.columns import PICKS, Column
from rbseis._files.common import PathLike, warn
from rbseis._files.stations import StationTable
from rbseis._files.table import parse_table
from rbseis._files.table_cells import Row, Table

PYREFRA_COLUMNS = ("source_id", "receiver_id", "t_s", "tmin_s", "tmax_s")


def is_seisimager(path: Path, content: str) -> bool:
    """Return whether a file opens as those of Pickwin and Plotrefa do."""
    opening = r"\s*(\d+)[ \t]+\d+[ \t]+[\d.,]+[ \t]*\n\s*\d+[ \t]+\d+[ \t]+\S+[ \t]*\n"
    found = re.match(opening, content)
    return found is not None and (found[1] == "1996" or path.suffix.lower() == ".vs")


def parse_seisimager(path: Path, content: str) -> Table:
    """Return the picks of a ``.vs`` file.

    Its second line counts the shots. Each shot is a line with its distance along the spread and
    its number of picks, and then a line for each pick with its distance and its time in ms.
    """
    columns = [
        Column("shot", "record"),
        Column("shot position", "source_x"),
        Column("geophone position", "receiver_x"),
        Column("time", "time", "ms"),
    ]
    return Table.of_rows(path, columns, _seisimager_rows(path, content))


def _seisimager_rows(path: Path, content: str) -> Iterator[Row]:
    lines = ((number, line.split()) for number, line in text.numbered_lines(content))
    shots = int(next(islice(lines, 1, None))[1][1])

    def expect(what: str) -> Row:
        number, words = next(lines, (0, []))
        if not words:
            raise ValueError(f"this SeisImager file ends before {what}: it is truncated")
        if len(words) != 3 or not all(map(text.is_number, words)):
            raise ValueError(
                f"line {number} should be {what}, which SeisImager writes as 3 numbers: check "
                "the counts of shots and picks above it"
            )
        return number, words

    unread = []
    for shot in range(1, shots + 1):
        number, (position, count, third) = expect(f"the start of shot {shot} of {shots}")
        if not count.isdecimal():
            raise ValueError(f"line {number} should count a shot's picks, but has {count}")
        unread += [number] if text.to_number(third, ".") else []
        for pick in range(1, int(count) + 1):
            number, (geophone, time, _) = expect(f"pick {pick} of {count} of shot {shot}")
            yield number, [str(shot), position, geophone, time]
    unread += [number for number, words in lines if re.search("[1-9]", "".join(words))]
    if unread:
        warn(
            path,
            f"of a SeisImager file only the distances and times of the {shots} shots that it "
            f"announces are read, but lines {unread[0]} to {unread[-1]} hold more",
        )


def is_pyrefra(content: str) -> bool:
    """Return whether a file opens with rows of two station numbers, a time and its two bounds."""
    rows = [line.split() for _, line in islice(text.numbered_lines(content), 50)]
    try:
        values = np.array(rows, dtype=float)
    except ValueError:
        return False
    if values.shape[1:] != (5,) or not all((row[0] + row[1]).isdecimal() for row in rows):
        return False
    time, earliest, latest = values[:, 2:].T
    return bool(np.mean((earliest <= time) & (time <= latest)) > 0.9)


def parse_pyrefra(path: Path, content: str) -> Table:
    """Return the picks of PyRefra's ``picks.dat``, which has no header."""
    warn(path, "it is read as PyRefra's picks: shot, receiver, then time and its two bounds in s")
    return parse_table(path, content, PICKS, "", PYREFRA_COLUMNS)


def tables_beside(path: Path) -> tuple[Path, Path] | None:
    """Return PyRefra's tables of receivers and of shots, if they are in the folder of `path`."""
    tables = path.with_name("receivers.geo"), path.with_name("shots.geo")
    return tables if all(table.is_file() for table in tables) else None


def shots_beside(stations: PathLike | None) -> Path | None:
    """Return the table of shots that goes with `stations`, if that is PyRefra's receivers.geo."""
    tables = tables_beside(Path(stations).expanduser()) if stations else None
    return tables[1] if tables and Path(str(stations)).name == tables[0].name else None


def on_their_line(
    receivers: StationTable, shots: StationTable
) -> tuple[StationTable, StationTable]:
    """Return two ``.geo`` tables in 2D if they lie along x or y, as those always give both."""
    tables = receivers, shots
    if all(table.path.suffix.lower() == ".geo" for table in tables):
        points = np.vstack([table.positions for table in tables])
        for along, across in ((0, 1), (1, 0)):
            if points.shape[1] == 3 and np.ptp(points[:, across]) == 0:
                first, second = (replace(t, positions=t.positions[:, [along, 2]]) for t in tables)
                return first, second
    return tables
