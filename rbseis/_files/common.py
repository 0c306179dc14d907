"""What all readers and writers share: paths, messages and units."""

import glob
import logging
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta
from pathlib import Path

from rbseis._data.checks import RbseisWarning
from rbseis._solvers.machine import require_memory

PathLike = str | os.PathLike[str]

LARGEST_TABLE = 1e9  # bytes of text, which is some 20 million picks

COPY_AGAIN = "check its format, or copy it again"  # the cure for a truncated or foreign file

log = logging.getLogger("rbseis.files")


def _spelled(*units: tuple[float, str]) -> dict[str, float]:
    return {name: size for size, names in units for name in names.split()}


SECONDS = _spelled(
    (1.0, "s sec secs second seconds"),
    (1e-3, "ms msec msecs millisecond milliseconds"),
    (1e-6, "us µs μs usec µsec μsec microsecond microseconds"),  # the micro sign, and Greek mu
    (1e-9, "ns nsec nanosecond nanoseconds"),
)
METRES = _spelled(
    (1.0, "m metre metres meter meters"),
    (1e3, "km kilometre kilometres kilometer kilometers"),
    (1e-2, "cm centimetre centimetres centimeter centimeters"),
    (1e-3, "mm millimetre millimetres millimeter millimeters"),
    (0.3048, "ft foot feet"),
    (1200 / 3937, "ftus usft us_survey_foot us_survey_feet"),
    (0.0254, "inch inches"),
)


def in_si(unit: str, sizes: Mapping[str, float]) -> float:
    """Return the size of a unit of `SECONDS` or `METRES`."""
    name = str(unit).strip().lower()
    if name not in sizes:
        known = "s, ms, us or ns" if sizes is SECONDS else "m, km, cm, mm or ft"
        raise ValueError(f"the unit {unit!r} is not known: use {known}")
    return sizes[name]


def metres_per_second(unit: str) -> float:
    """Return the size of a unit such as ``km/s`` or CF's ``m s-1``."""
    plain = unicodedata.normalize("NFKC", str(unit)).lower().replace("\u2212", "-")
    ratio = re.fullmatch(r"\s*(\w+?)\s*(?:/|[ _]per[ _])\s*(\w+)\s*", plain)
    parts = ratio or re.fullmatch(r"\s*(\w+?)[ .*·]*((?<=\W)\w+?|s)(?:\^|\*\*)?-1\s*", plain)
    if parts is None or parts[1] not in METRES or parts[2] not in SECONDS:
        raise ValueError(
            f'{unit!r} is not a unit of velocity: name one, as in velocity_unit="km/s"'
        )
    return METRES[parts[1]] / SECONDS[parts[2]]


def density_scale(unit: str) -> float | None:
    """Return the size in kg/m³ of a unit such as ``g/cm3`` or CF's ``kg m-3``, if it is known."""
    letters = re.sub(r"[^a-z0-9]", "", unit.lower().replace("³", "3"))
    return {"kgm3": 1.0, "gcm3": 1e3, "gcc": 1e3}.get(letters)


def expanded(given: PathLike, in_folder: str = "*") -> list[Path]:
    """Return the files that a folder holds or a pattern matches, or else the path itself."""
    path = Path(given).expanduser()
    if path.is_dir():
        return sorted(path.glob(in_folder)) or [path]
    return [path] if path.exists() else [*map(Path, sorted(glob.glob(str(path))))] or [path]


def nanoseconds(moment: datetime) -> int:
    """Return a time as nanoseconds since the start of 1970, in UTC."""
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000


_held: ContextVar[dict[str, list[str]] | None] = ContextVar("held_warnings", default=None)


def warn(path: PathLike, message: str) -> None:
    """Report something about a file that was left out or had to be assumed."""
    if (held := _held.get()) is None:
        warnings.warn(f"{os.fspath(path)}: {message}", RbseisWarning, stacklevel=3)
    else:
        held.setdefault(message, []).append(os.fspath(path))


@contextmanager
def once_each() -> Iterator[None]:
    """Hold back the block's warnings, and give each once for all the files that it is about."""
    held: dict[str, list[str]] = {}
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
        for message, paths in held.items():
            others = len(set(paths)) - 1
            which = f"{paths[0]} and {others} more" if others else paths[0]
            warnings.warn(f"{which}: {message}", RbseisWarning, stacklevel=4)


class FileError(ValueError):
    """A file cannot be read as asked. The message starts with its name."""


class MissingFileError(FileError, FileNotFoundError):
    """A file does not exist."""


@contextmanager
def reading(path: object) -> Iterator[Path]:
    """Yield `path` if it is a file with content, and put its name on errors from the block."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected the path of a file, not {type(path).__name__}")
    file = Path(path).expanduser()
    if not file.exists():
        raise MissingFileError(f"{file}: there is no such file")
    try:
        if file.is_dir():
            raise ValueError("this is a folder; name a file")
        if file.is_file() and not file.stat().st_size:
            raise ValueError("the file is empty")
        yield file
    except (FileError, MemoryError):
        raise
    except (ValueError, OSError) as error:
        raise FileError(f"{file}: {_wrong_download(file) or error}") from error


def _wrong_download(path: Path) -> str | None:
    """Return why no reader can use a file, if it is packed or is a server's page of apology."""
    head = b""
    with suppress(OSError):
        if path.is_file():  # a pipe cannot be read twice
            with path.open("rb") as file:
                head = file.read(100)
    if re.match(rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ", head):
        return "it is compressed: unpack it first"
    if re.match(rb"\s*<(!doctype )?html", head, re.IGNORECASE):
        return "it is a web page, and not data: download the file again, or save its table as CSV"
    return None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into a ValueError."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # ObsPy, for one, raises bare Exception
        cause = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"it is truncated, damaged or not {kind} ({cause}): {COPY_AGAIN}"
        ) from error


def check_size(values: float, what: str, cure: str = "Cut it down, or resample it.") -> None:
    """Refuse to read so many numbers that three copies of them would not fit in memory."""
    require_memory(3 * 8 * values, f"reading {what}, of {values:.3g} numbers,", cure)


def check_version(found: object, newest: int) -> None:
    """Refuse a file from a later release, whose meaning may have changed."""
    if float(str(found)) > newest:
        raise ValueError(f"it has format version {found}; this rbseis reads {newest}, so update it")
