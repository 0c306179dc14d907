"""A table's cells, and the numbers that they spell."""

import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from rbseis._data.checks import Floats, Indices, Mask
from rbseis._files import text
from rbseis._files.columns import Column
from rbseis._files.common import in_si, warn

Row = tuple[int, Sequence[str]]  # the number of its line, and its cells
Run = tuple[Sequence[int], Sequence[str]]  # the lines of several rows, and their cells in one list

_BLOCK = 30_000  # cells that are separate strings at any one time
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True)
class Table:
    """The cells of a file, by column, and the number of the line that each row came from.

    A string for each cell would take ten times the file's size. So `blocks` holds, for each role,
    the cells of many rows at a time in one string, with a line for each.
    """

    path: Path
    columns: list[Column]
    blocks: dict[str, list[str]]
    lines: Indices
    delimiter: str = " "

    @classmethod
    def of_rows(
        cls, path: Path, columns: list[Column], rows: Iterable[Row], delimiter: str = " "
    ) -> "Table":
        """Return the table of `rows`, each of which has a cell for every column."""
        return cls.of_runs(path, columns, (([line], cells) for line, cells in rows), delimiter)

    @classmethod
    def of_runs(
        cls, path: Path, columns: list[Column], runs: Iterable[Run], delimiter: str = " "
    ) -> "Table":
        """Return the table of rows that come several at a time."""
        places = {c.role: index for index, c in reversed(list(enumerate(columns))) if c.role}
        blocks: dict[str, list[str]] = {role: [] for role in places}
        lines = array("q")
        cells: list[str] = []
        for numbers, more in chain(runs, [((), ())]):
            lines.extend(numbers)
            cells += more
            if cells and (len(cells) >= _BLOCK or not numbers):
                for role, index in places.items():
                    blocks[role].append("\n".join(cells[index :: len(columns)]))
                cells.clear()
        return cls(path, columns, blocks, np.array(lines), delimiter)

    @property
    def heading(self) -> str:
        """The columns' names, for a message."""
        return ", ".join(column.name for column in self.columns)

    def __contains__(self, role: str) -> bool:
        return any(column.role == role for column in self.columns)

    def column(self, role: str) -> Column:
        """Return the column that has `role`."""
        return next(column for column in self.columns if column.role == role)

    def cells(self, role: str) -> list[str]:
        """Return a column as text."""
        cells: list[str] = []
        distinct: dict[str, str] = {}  # so that a name is held once, however often it occurs
        for block in self.blocks[role]:
            cells += [distinct.setdefault(cell, cell) for cell in block.split("\n")]
        return cells

    def select(self, rows: Mask) -> "Table":
        """Return the rows for which a mask is true."""
        if rows.all():
            return self
        blocks = {}
        for role, column in self.blocks.items():
            wanted = iter(rows.tolist())
            kept = (list(compress(block.split("\n"), wanted)) for block in column)
            blocks[role] = ["\n".join(cells) for cells in kept if cells]
        return replace(self, blocks=blocks, lines=self.lines[rows])

    def numbers(self, role: str, *, gaps: bool = False) -> Floats:
        """Return a column's values. With `gaps`, cells without one are allowed, and are NaN."""
        decimal, values, start = self._decimal_mark(role), np.empty(len(self.lines)), 0
        for block in self.blocks[role]:
            found = text.plain_numbers(block, decimal)
            odd, known = np.flatnonzero(np.isnan(found)).tolist(), dict[str, float]()
            cells = block.split("\n") if odd else []
            for row in odd:
                if (cell := cells[row]) not in known:
                    known[cell] = self._number(role, self.lines[start + row], cell, decimal, gaps)
                found[row] = known[cell]
            values[start : start + len(found)] = found
            start += len(found)
        return values

    def _number(self, role: str, line: int, cell: str, decimal: str, gaps: bool) -> float:
        # A cell may repeat its column's unit, as in 20.5 ms.
        if text.is_number(bare := cell.removesuffix(self.column(role).unit or "").strip()):
            return text.to_number(bare, decimal)
        if role == "valid" and cell.lower() in _TRUTHS:
            return _TRUTHS[cell.lower()]
        if gaps and text.is_missing(cell):
            return np.nan
        name = self.column(role).name
        raise ValueError(f"line {line} has {cell!r} under {name!r}, where a number belongs")

    def scale(self, role: str, sizes: Mapping[str, float], named: str | None) -> float | None:
        """Return a column's unit in SI: the one `named` by the user, or its header's, or None."""
        column = self.column(role)
        if named is None:
            return None if column.unit is None else in_si(column.unit, sizes)
        size = in_si(named, sizes)
        if sizes.get(column.unit or "", size) != size:
            warn(self.path, f"the column {column.name!r} is read in {named}, as asked")
        return size

    @cached_property
    def _proven_marks(self) -> dict[str, set[str]]:
        """For each column, the marks that some cell of it proves to be decimal."""
        numeric = [column.role for column in self.columns if column.numeric and column.role]
        return {role: set().union(*map(text.decimal_marks, self.blocks[role])) for role in numeric}

    def _decimal_mark(self, role: str) -> str:
        blocks, name = self.blocks[role], self.column(role).name
        marks = self._proven_marks.get(role)
        if marks is None:  # a column of names or of offsets, which is read as numbers after all
            marks = set().union(*map(text.decimal_marks, blocks))
        if len(marks) == 1:
            return next(iter(marks))
        # The first cell with each mark that, like 1,500 or 1.500, reads differently with the two.
        doubtful = []
        for mark in ".,":
            pattern = re.compile(rf"^[+-]?[1-9]\d{{0,2}}\{mark}\d{{3}}$", re.MULTILINE)
            found = (pattern.search(block) for block in blocks if mark in block)
            doubtful += [match[0] for match in islice(filter(None, found), 1)]
        if not doubtful:
            return "."
        mark, others = doubtful[0][-4], set().union(*self._proven_marks.values())
        usual = mark == "." or self.delimiter == ";"
        if (others == {mark} or (not others and usual)) and len({c[-4] for c in doubtful}) == 1:
            return mark
        if not others and self.delimiter != "," and all("." not in cell for cell in doubtful):
            warn(self.path, f"the comma of {doubtful[0]} under {name!r} is read as a decimal mark")
            return mark
        line = self.lines[self.cells(role).index(doubtful[0])]
        raise ValueError(
            f"line {line} has {doubtful[0]} under {name!r}, where "
            f"{mark!r} may mark decimals or thousands: save the table with one decimal mark, and "
            "without thousands separators"
        )
