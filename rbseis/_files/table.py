"""Delimited tables: finding the header, the delimiter and the rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from rbseis._data.checks import some
from rbseis._files import text, workbook
from rbseis._files.columns import (
    OTHER_UNIT,
    PICKS,
    Column,
    Vocabulary,
    group_words,
    named_columns,
    parse_name,
    without_vague_rivals,
)
from rbseis._files.common import METRES, SECONDS, warn
from rbseis._files.table_cells import Run, Table
from rbseis._files.text import Line

_DELIMITERS = "\t;|, "
_HASH = r"#(?!N/A|[A-Z/0]+!)"  # other than in a spreadsheet's #N/A or #DIV/0!
_COMMENT = re.compile(rf"""\s*"?({_HASH}#*|%+|//|!)\s*""")
_REMARK = rf"(?!(?<=[^\W\d] )#\d){_HASH}"  # other than the number sign of a name: Shot #12
_INLINE_COMMENT = re.compile(rf"\s+{_REMARK}[^\"]*$")
_TOTAL = re.compile(r"(?:(?:grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_MARKED_TEXT = re.compile(r"""^="(.*)"$|^'(.*?)'?$""")  # as spreadsheets keep a cell from change
_SAMPLE = 300  # lines that are searched for the header, and tried with each delimiter
# A line, which goes on past the line breaks inside a quoted cell.
_LINE = r'(?:(?:(?<=[\t;,|])|^)"(?:[^"]|""){0,2000}"(?=[\t;,|]|$)|[^\n"]+|")*'


def table_text(
    path: Path, vocabulary: Vocabulary, roles: Sequence[str], sheet: str | None = None
) -> str:
    """Return a file's text. Of a workbook, return the `sheet`, or the first with one of `roles`."""
    if not workbook.is_workbook(path):
        if sheet is not None:
            raise ValueError("it is not an .xlsx workbook, so it has no sheets: leave out sheet")
        return text.read_text(path)
    sheets = {name: text.plain(content) for name, content in workbook.sheets(path)}
    if not sheets:
        raise ValueError("the workbook is empty")
    if sheet is not None and sheet not in sheets:
        raise ValueError(f"it has no sheet {sheet!r} with content, only {', '.join(sheets)}")
    found = {name: named_roles(sheets[name], vocabulary) for name in sheets}
    fitting = next(filter(None, ([n for n in sheets if r in found[n]] for r in roles)), [*sheets])
    if sheet is None and len(fitting) > 1:
        warn(path, f"of the sheets {some(fitting)}, only the first was read")
    return sheets[sheet or fitting[0]]


def named_roles(content: str, vocabulary: Vocabulary) -> set[str]:
    """Return the roles of the columns in a table's header, or none if it has no header."""
    return {column.role for column in _header(content, vocabulary)[0] if column.role}


def parse_table(
    path: Path, content: str, vocabulary: Vocabulary, advice: str, names: Sequence[str] = ()
) -> Table:
    """Parse `content`, by its header or by the `names` of its columns.

    `advice` says what to do about a table whose columns are not recognised.
    """
    known = "sx, sy, sz, rx, ry, rz, t, error, phase, source_id or receiver_id"
    known = known if "sx" in vocabulary else "id, x, y, depth or elevation"
    columns, after = (
        (named_columns(names, vocabulary, known), 0) if names else _header(content, vocabulary)
    )
    if not columns:
        raise ValueError(f"no header with known column names was found: {advice}")
    lines = (line for line in _logical_lines(content) if line[0] > after)
    sample = list(islice(((n, line) for n, line in lines if not _COMMENT.match(line)), _SAMPLE))
    delimiter = max(
        _DELIMITERS, key=lambda d: sum(_fit(_cells(line, d), columns) for _, line in sample)
    )
    rows = [(number, cells) for number, line in sample if any(cells := _cells(line, delimiter))]
    if names:
        after = _end_of_titles(rows, columns)
    elif rows and (with_units := _with_units(columns, rows[0][1])):
        columns, after = with_units, rows[0][0]
    _check_roles(columns)
    body = _data_rows(path, content, after, columns, delimiter, vocabulary)
    table = Table.of_runs(path, columns, body, delimiter)
    if not len(table.lines):
        raise ValueError(f"no row fits the columns {table.heading}")
    return table


def _logical_lines(content: str) -> Iterator[Line]:
    """Yield the lines that are not blank, with a quoted cell that has line breaks on one."""
    number = 1
    for match in re.finditer(f"^{_LINE}", content, re.MULTILINE):
        if match[0].strip():
            yield number, match[0].replace("\n", " ")
        number += match[0].count("\n") + 1


def _data_rows(
    path: Path,
    content: str,
    after: int,
    columns: list[Column],
    delimiter: str,
    vocabulary: Vocabulary,
) -> Iterator[Run]:
    """Yield the rows beyond the line `after`, and warn of other lines than rules and headers."""
    number, found, skipped, widths = 0, False, [], [0]
    pattern = rf"^(?:(?:{_usual_row(columns, delimiter)}\n){{1,1000}}|({_LINE}))"
    for match in re.finditer(pattern, content, re.MULTILINE):
        if (line := match[1]) is None:
            start, number = number + 1, number + match[0].count("\n")
            if lines := range(max(start, after + 1), number + 1):
                found, widths = True, [len(columns)]
                yield (
                    lines,
                    _usual_cells(match[0], columns, delimiter)[-len(lines) * len(columns) :],
                )
            continue
        start, number = number + 1, number + 1 + line.count("\n")
        if start <= after or _COMMENT.match(line):
            continue
        if not any(cells := _cells(line.replace("\n", " "), delimiter)):
            continue
        unended = match.end() == len(content)
        lone_number = len(cells) == 1 and text.is_number(cells[0])
        cut_short = lone_number and (unended or (found and _has_two_numbers(columns)))
        if _is_rule_or_header(start, cells, columns, vocabulary):
            continue
        if not (cut_short or _holds_data(cells, columns)):
            skipped.append(start)
            continue
        if unended and len(cells) < min(widths):
            raise ValueError(f"line {start} stops short: the file is truncated")
        found, widths = True, [*filter(None, widths[-2:]), len(cells)]
        yield [start], _one_per_column(start, cells, columns, delimiter)
    if skipped and found:
        warn(path, f"{len(skipped)} lines hold no data and were skipped: {some(skipped)}")


def _usual_row(columns: list[Column], delimiter: str) -> str:
    """Return a pattern for the rows that need no closer look, and can be split in bulk."""
    # Picks may be blank, and so may the columns that are not used.
    optional = ("time", "error", "derived", None)
    if sum(c.role not in optional for c in columns) < 2 or not any(c.numeric for c in columns):
        return "(?!)"  # so few cells cannot tell a row from a title or from a repeated header
    spaced, mark = delimiter == " ", re.escape(delimiter)
    word = rf"""[^\s"'=#{mark}]++"""
    number = r"[-+]?[0-9.][-+0-9.,eE]*+"
    cells = []
    for column in columns:
        bare = word if spaced else f"{word}(?: {word})*"
        quoted = r"""[^\s"'=#][^\t\n"'=#]*+"""
        if column.numeric:
            bare, quoted = number.replace(",", "") if delimiter == "," else number, number
        gaps = "|nan|NaN|NA|n/a|N/A|#N/A" + ("" if spaced else '|""|')
        cells.append(f'(?:{bare}|"{quoted}"{gaps * (column.role in optional)})')
    start = rf'(?![ \t",;|]*+(?:[%/!]|(?i:{_TOTAL.pattern})\W))'
    remark = rf'(?:(?<= ){_REMARK}[^"\n]*+)?'
    if spaced:
        return rf"{start}[ \t]*+" + r"[ \t]++".join(cells) + rf"[ \t]*+{remark}"
    return rf"{start} *+" + f" *+{mark} *+".join(cells) + f"[ {mark}]*+{remark}"


def _usual_cells(rows: str, columns: list[Column], delimiter: str) -> list[str]:
    """Return the cells of lines that all match `_usual_row`."""
    count = len(columns)
    if " #" in rows:
        rows = re.sub(f" {_REMARK}.*", "", rows)
    if '"' in rows:
        lines = (rows.replace("\t", " ") if delimiter == " " else rows)[:-1].split("\n")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        cells = [cell for row in reader for cell in row[:count]]
    elif delimiter == " ":
        return rows.split()
    else:
        cells = rows[:-1].replace("\n", delimiter).split(delimiter)
        if len(cells) > count * rows.count("\n"):  # there are empty cells beyond the last column
            cells = [cell for row in rows[:-1].split("\n") for cell in row.split(delimiter)[:count]]
    return [cell.strip() for cell in cells] if " " in rows else cells


def _cells(line: str, delimiter: str) -> list[str]:
    return _split(_INLINE_COMMENT.sub("", line), delimiter)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"this is not a table ({error})") from None
    if "'" in line or "=" in line:
        return [_MARKED_TEXT.sub(r"\1\2", cell.strip()) for cell in cells]
    return [cell.strip() for cell in cells]


def _header(content: str, vocabulary: Vocabulary) -> tuple[list[Column], int]:
    """Return the columns of the line that has the most known names, if any, and its number."""
    best, start, score = [], 0, (1, 0.0, False)
    for number, line in islice(_logical_lines(content), _SAMPLE):
        if len(line) > 10_000 or not re.search(r"[^\W\deE]", line):
            continue
        comment = _COMMENT.match(line)
        for delimiter in _DELIMITERS:
            cells = _split(line[comment.end() :] if comment else line, delimiter)
            columns = [parse_name(cell, vocabulary) for cell in cells]
            if delimiter == " ":
                if sum(bool(re.search(r"\S[;,|]\S", cell)) for cell in cells) > 1:
                    continue  # the spaces are within names, as in "Shot X (m),Shot Y (m)"
                columns = group_words(cells, vocabulary)
            known = len({column.role for column in columns} - {None})
            # A comment that describes the columns must not win over the header itself.
            rank = (known, known / max(sum(bool(c.name) for c in columns), 1), not comment)
            if known > 1 and rank > score:
                best, start, score = columns, number, rank
    while best and not best[-1].name:
        best.pop()
    return without_vague_rivals(best) if vocabulary is PICKS else best, start


def _check_roles(columns: list[Column]) -> None:
    for role in {column.role for column in columns} - {None, "derived"}:
        if len(same := [column.name for column in columns if column.role == role]) > 1:
            raise ValueError(
                f"the columns {' and '.join(map(repr, same))} mean the same: rename one, or name "
                "the columns, with skip for the one that is not needed"
            )


def _fit(cells: list[str], columns: list[Column]) -> int:
    """Return 2 if `cells` are a whole row of `columns`, 1 if a faulty one, and 0 if other text."""
    known = [(cell, c) for cell, c in zip(cells, columns, strict=False) if c.role and cell]
    fitting = [cell for cell, c in known if not c.numeric or text.is_number(cell)]
    wrong = sum(c.numeric and not (text.is_number(x) or text.is_missing(x)) for x, c in known)
    whole = len(cells) >= len(columns) and not any(cells[len(columns) :])
    if len(fitting) >= 2:
        return 2 if whole and not wrong else 1
    # With only two numbers to a row, one faulty cell would make it pass for a remark.
    valued = [re.search(r"\d", cell) for cell, _ in known if not text.is_missing(cell)]
    return int(whole and _has_two_numbers(columns) and bool(valued) and all(valued))


def _has_two_numbers(columns: list[Column]) -> bool:
    return [column.numeric for column in columns if column.role] == [True, True]


def _end_of_titles(rows: list[tuple[int, list[str]]], columns: list[Column]) -> int:
    """Return the last line before the data, when there is no header to say where they start."""
    for number, cells in rows:
        numbers = sum(map(text.is_number, cells))
        fit = _fit(cells, columns)
        faulty_pair = fit and numbers and _has_two_numbers(columns)
        if fit == 2 or faulty_pair or numbers >= max(len(columns) - 1, 3):
            return number - 1
    raise ValueError(f"no row fits the columns {', '.join(c.name for c in columns)}")


def _with_units(columns: list[Column], cells: list[str]) -> list[Column]:
    """Return the columns with the units in `cells`, or nothing if that is not a row of units."""
    units = [cell.strip("()[] ").lower() for cell in cells] + [""] * len(columns)
    known = [unit for unit, column in zip(units, columns, strict=False) if column.numeric and unit]
    if not known or not all(
        u in (*METRES, *SECONDS, "-") or OTHER_UNIT.fullmatch(u) for u in known
    ):
        return []
    return [
        replace(column, unit=unit) if unit.strip("-") else column
        for column, unit in zip(columns, units, strict=False)
    ]


def _holds_data(cells: list[str], columns: list[Column]) -> bool:
    if len(cells) == len(columns) and all(map(text.is_number, cells)):
        return True
    return not _TOTAL.fullmatch(next(filter(None, cells))) and _fit(cells, columns) > 0


def _is_rule_or_header(
    number: int, cells: list[str], columns: list[Column], vocabulary: Vocabulary
) -> bool:
    """Return whether a line has no words or repeats the header, and refuse another header."""
    if any(map(text.is_number, cells)):
        return False
    meaning = [(column.role, column.unit) for column in columns if column.role]
    again = [(c.role, c.unit) for c in group_words(cells, vocabulary) if c.role]
    if again != meaning and len(again) >= max(len(meaning) - 1, 2):
        raise ValueError(f"line {number} starts another table: put it in its own file")
    return again == meaning or not re.search(r"\w", "".join(cells))


def _one_per_column(
    number: int, cells: list[str], columns: list[Column], delimiter: str
) -> list[str]:
    count = len(columns)
    if any(cells[count:]) and not (delimiter == " " and columns[-1].role is None):
        raise ValueError(
            f"line {number} has {len(cells)} values, but there are {count} columns "
            f"({', '.join(column.name or 'skip' for column in columns)}): name every column"
        )
    if delimiter == " " and any(column.role for column in columns[len(cells) :]):
        # Spaces do not show which value is absent, and an error must not pass for a time.
        time = next((i for i, column in enumerate(columns) if column.role == "time"), None)
        if time is None or len(cells) < min(time, count - 1):
            raise ValueError(
                f"line {number} has {len(cells)} values, but there are {count} columns"
            )
        cells = [*cells[:time], "", *cells[time:]]
    return (cells + [""] * count)[:count]
