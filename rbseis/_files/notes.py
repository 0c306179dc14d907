"""Notes: what rbseis stores as JSON, for formats whose own headers have no place for it.

Bare arrays have their notes in a second file, with ``.json`` added to the name. SEG-Y has them
in its textual header, or in such a file if they are too long for it.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rbseis._data.storage import atomic_write
from rbseis._files.common import check_version, decoding, reading

VERSION = 2
_CARD = 76  # characters on a line of the textual header, after its number
_CARDS = 36  # the lines that are left by the title and the standard's last two


def notes_file(path: Path) -> Path:
    """Return the path of the notes that belong to the file at `path`."""
    return path.with_name(path.name + ".json")


def write_notes(path: Path, notes: Mapping[str, Any]) -> None:
    """Write the notes of the file at `path`."""
    with atomic_write(notes_file(path)) as temporary:
        temporary.write_text(json.dumps(notes) + "\n")


def read_notes(path: Path) -> dict[str, Any]:
    """Return the notes beside the file at `path`, or none."""
    if not notes_file(path).exists():
        return {}
    with reading(notes_file(path)) as file:
        with decoding("a description of a grid or a survey"):
            notes = dict(json.loads(file.read_bytes()))
        check_version(notes.get("version", 0), VERSION)
    return notes


def as_cards(path: Path, notes: Mapping[str, Any]) -> list[str]:
    """Return lines for the textual header of `path`, and write beside it what does not fit."""
    stored = _compact(notes)
    if len(stored) > _CARD * _CARDS:
        write_notes(path, notes)
        short = {name: value for name, value in notes.items() if len(json.dumps(value)) < 100}
        stored = _compact(short | {"version": VERSION, "continued": True})
    return [stored[start : start + _CARD] for start in range(0, len(stored), _CARD)]


def _compact(notes: Mapping[str, Any]) -> str:
    # Spaces pad the lines, and EBCDIC's code pages disagree on some signs, so these are escaped.
    text = json.dumps(notes, separators=(",", ":"))
    return "RBSEIS" + re.sub(r"[ !|^]", lambda sign: f"\\u{ord(sign[0]):04x}", text)


def segy_notes(path: Path, *, whole: bool = True) -> dict[str, Any]:
    """Return the notes of a SEG-Y file, which are empty if another program wrote it."""
    with path.open("rb") as file:
        textual = file.read(3200).decode("cp500")  # EBCDIC, as segyio writes it
    cards = "".join(textual[start + 4 : start + 80].strip() for start in range(0, 3200, 80))
    found = re.search(r"RBSEIS(\{.*\})", cards)
    with decoding("SEG-Y from rbseis"):
        notes = json.loads(found[1]) if found else {}
    check_version(notes.get("version", 0), VERSION)
    if not (whole and notes.get("continued")):
        return notes
    if not notes_file(path).exists():
        raise ValueError(f"a part of it is stored in {notes_file(path).name}: put that beside it")
    return read_notes(path)
