"""Reading the traces and headers of SEG-Y, revisions 0 to 2, and of Seismic Unix (SU).

segyio cannot open traces of unequal length, more than 32,767 samples, or the extra headers of
revision 2, and ObsPy refuses more still. So the traces are found here, and decoded by NumPy.
Bytes are numbered from 1, as in the standard.
"""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rbseis._data.checks import Floats, Indices
from rbseis._files.common import COPY_AGAIN, check_size, warn
from rbseis._files.notes import segy_notes

_TEXT, _FILE_HEADERS, _HEADER = 3200, 3600, 240  # sizes in bytes
_IBM, _WITH_GAIN, _IEEE = 1, 4, 5
# By format code, a sample's kind (as NumPy names it) and its size.
_SAMPLE_TYPES = {
    **{_IBM: ("u", 4), 2: ("i", 4), 3: ("i", 2), _WITH_GAIN: ("u", 4), _IEEE: ("f", 4)},
    **{6: ("f", 8), 7: ("i", 3), 8: ("i", 1), 9: ("i", 8)},
    **{10: ("u", 4), 11: ("u", 2), 12: ("u", 8), 15: ("u", 3), 16: ("u", 1)},
}
# The first byte and the type of each field that is used.
_FIELDS = {
    "record": (9, "i4"),
    "channel": (13, "i4"),
    "shot_point": (17, "i4"),
    "trace_code": (29, "i2"),
    "offset": (37, "i4"),
    "receiver_elevation": (41, "i4"),
    "source_elevation": (45, "i4"),
    "source_depth": (49, "i4"),
    "vertical_scalar": (69, "i2"),
    "horizontal_scalar": (71, "i2"),
    "source_x": (73, "i4"),
    "source_y": (77, "i4"),
    "receiver_x": (81, "i4"),
    "receiver_y": (85, "i4"),
    "coordinate_units": (89, "i2"),
    "static_applied": (103, "i2"),
    "delay": (109, "i2"),
    "count": (115, "u2"),
    "interval": (117, "u2"),
    "gain_db": (121, "i2"),
    "weighting": (169, "i2"),
    # Revision 0 leaves the rest unassigned, and SU has its own uses for it.
    "su_interval": (181, "f4"),
    "inline": (189, "i4"),
    "crossline": (193, "i4"),
    "value_unit": (203, "i2"),
    "transduction": (205, "i4"),
    "transduction_power": (209, "i2"),
    "time_scalar": (215, "i2"),
}
# Revision 2's first extra header. Values other than 0 override the above, and have no scalar.
_EXTENSION = {
    "record": (17, "i8"),
    "receiver_elevation": (33, "f8"),
    "receiver_depth": (41, "f8"),
    "source_elevation": (49, "f8"),
    "source_depth": (57, "f8"),
    "source_x": (97, "f8"),
    "source_y": (105, "f8"),
    "receiver_x": (113, "f8"),
    "receiver_y": (121, "f8"),
    "offset": (129, "f8"),
    "interval": (145, "f8"),
}


@dataclass(frozen=True)
class Segy:
    """The content of a SEG-Y or SU file.

    Attributes
    ----------
    samples : list of ndarray
    headers, extension : dict of ndarray, shape (traces,)
        The fields of the trace headers, and of revision 2's extension to them if there is one.
    revision : int or None
        None for SU.
    interval, exact_interval : float
        The binary header's sample interval in µs, and revision 2's finer one; 0 if not given.
    feet : bool or None
        None if the file does not state its unit of length.
    upward : bool or None
        Whether the binary header says that upward motion is positive; None if it says nothing.
    notes : dict
        What rbseis put in the textual header; empty for other programs' files.
    """

    samples: list[Floats]
    headers: dict[str, np.ndarray]
    extension: dict[str, np.ndarray] = field(default_factory=dict)
    revision: int | None = None
    interval: float = 0
    exact_interval: float = 0
    feet: bool | None = None
    upward: bool | None = None
    notes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Bytes:
    """A file's bytes, with their order: "<" or ">"."""

    raw: np.ndarray
    order: str

    def number(self, byte: int, kind: str) -> Any:
        return struct.unpack_from(self.order + kind, self.raw.data, byte - 1)[0]

    def fields(self, starts: Indices, table: dict[str, tuple[int, str]]) -> dict[str, np.ndarray]:
        found = {}
        for name, (byte, kind) in table.items():
            values = sliding_window_view(self.raw, int(kind[1]))[starts + byte - 1]
            with np.errstate(invalid="ignore"):
                wide = float if kind[0] == "f" else np.int64
                found[name] = values.view(self.order + kind)[:, 0].astype(wide)
        return found


def byte_order(path: Path) -> str | None:
    """Return "<" or ">" if a file has a SEG-Y sample format code in that byte order."""
    with path.open("rb") as file:
        head = file.read(_FILE_HEADERS)
    # In UTF-16 text a tab would pass for a code, but text has no run of zeros as a header has.
    code = head[3224:3226] if bytes(4) in head[_TEXT:] else b""
    orders = {">": int.from_bytes(code, "big"), "<": int.from_bytes(code, "little")}
    return next((order for order, value in orders.items() if value in _SAMPLE_TYPES), None)


def read_segy(path: Path) -> Segy:
    """Read a SEG-Y file of either byte order."""
    order = byte_order(path)
    if order is None or path.stat().st_size < _FILE_HEADERS:
        raise ValueError(
            f"it is truncated or not SEG-Y (no known sample format code): {COPY_AGAIN}"
        )
    file = _Bytes(_content(path), order)
    if file.raw[3296:3300].tobytes() == b"\2\1\4\3":  # revision 2's third order: pairs swapped
        file = _Bytes(file.raw[: len(file.raw) // 2 * 2].reshape(-1, 2)[:, ::-1].ravel(), ">")
    # Programs disagree on which of these two bytes holds the major number.
    revision = max(file.raw[3500:3502].tolist())
    revision = revision if revision <= 2 else 0
    code = file.number(3225, "H")
    starts, extra, counts = _find_traces(path, file, revision, _SAMPLE_TYPES[code][1])
    extended = revision == 2 and extra.all() and _is_extension(file, starts[0] + _HEADER)
    exact = file.number(3273, "d") if revision == 2 else 0
    if file.number(3249, "h") == 1 and file.number(3237, "h") > 0:
        warn(path, "its header says that these are vibrator records which are not yet correlated")
    # A download that reserves the file's whole length leaves zeros from where it stopped.
    if file.raw[starts[0] :][:_HEADER].any() and not file.raw[starts[-1] :].any():
        warn(path, "its last trace and header are all zeros: if its copy was cut short, repeat it")
    return Segy(
        _samples(file, starts + _HEADER * (1 + extra), counts, code),
        file.fields(starts, _FIELDS),
        file.fields(starts + _HEADER, _EXTENSION) if extended else {},
        revision,
        file.number(3217, "H"),
        exact if 1e-9 < exact < 1e9 else 0,
        {1: False, 2: True}.get(file.number(3255, "h")),
        {1: False, 2: True}.get(file.number(3257, "h")),
        segy_notes(path),
    )


def is_su(path: Path) -> bool:
    """Return whether a file is not SEG-Y, and is filled exactly by traces of SU."""
    with path.open("rb") as file:
        if bytes(4) not in file.read(_HEADER) or byte_order(path):
            return False
    raw = _content(path)
    return any(_walk(_Bytes(raw, order), 0, len(raw), 4) for order in "<>")


def read_su(path: Path) -> Segy:
    """Read a Seismic Unix file, which does not state its byte order."""
    raw, readings = _content(path), []
    for file in (_Bytes(raw, "<"), _Bytes(raw, ">")):
        if found := _walk(file, 0, len(raw), 4):
            starts, _, counts = found
            samples = _samples(file, starts + _HEADER, counts, _IEEE)
            readings.append(Segy(samples, file.fields(starts, _FIELDS)))
    if not readings:
        raise ValueError(
            f"it is truncated or not SU (its traces do not end where it does): {COPY_AGAIN}"
        )
    # Both orders fit the file's length for a few trace lengths, such as 257 samples.
    return min(readings, key=lambda reading: wildness(np.concatenate(reading.samples[:100])))


def wildness(values: Floats) -> float:
    """Return the mean size of floats' exponents, which is large if their bytes are swapped."""
    with np.errstate(invalid="ignore"):
        return float(np.mean(np.where(np.isfinite(values), np.abs(np.frexp(values)[1]), 128)))


def _content(path: Path) -> np.ndarray:
    check_size(path.stat().st_size / 4, path.name, "Split it, and read some shots at a time.")
    return np.fromfile(path, np.uint8)


# Where each trace starts, how many extra headers it has, and how many samples.
_Placement = tuple[Indices, Indices, Indices]


def _find_traces(path: Path, file: _Bytes, revision: int, size: int) -> _Placement:
    """Return the layout that the headers state, if it fills the file exactly."""
    count, extra, end = file.number(3221, "H"), 0, len(file.raw)
    if revision == 2:
        count = file.number(3269, "I") or count
        # Revision 2.1 gave half of this field to another use.
        extra = file.number(3507, "H" if file.raw[3500:3502].all() else "I")
        trailers = file.number(3529, "i")
        end = end - _TEXT * trailers if trailers >= 0 else _start_of_trailer(file)
    stride = _HEADER * (1 + extra) + count * size
    stated = file.number(3513, "Q") if revision == 2 else 0
    for start in _first_traces(file, revision):
        if start >= end:
            continue
        fixed = None
        if count and (end - start) % stride == 0:
            starts = np.arange(start, end, stride)
            fixed = starts, np.full(len(starts), extra), np.full(len(starts), count)
        declared = revision > 0 and file.number(3503, "h") == 1
        walked = None if declared and fixed else _walk(file, start, end, size, count, extra)
        if layout := walked or fixed:
            if stated > len(layout[0]):
                raise ValueError(
                    f"it announces {stated} traces but has {len(layout[0])}: truncated"
                )
            if declared and not fixed:
                warn(path, "the binary header's number of samples is wrong; the traces' are used")
            return layout
    if end == _FILE_HEADERS:
        raise ValueError(f"it has headers but no trace, so it may be truncated: {COPY_AGAIN}")
    raise ValueError(
        f"it is truncated, damaged or not SEG-Y (its traces do not end where it does): {COPY_AGAIN}"
    )


def _first_traces(file: _Bytes, revision: int) -> list[int]:
    """Return where the first trace may start, the likeliest place first."""
    if revision == 2 and (stated := file.number(3521, "Q")):
        return [stated]
    texts = file.number(3505, "h")
    if texts == -1:  # as many as come up to a closing stanza
        head = file.raw[_FILE_HEADERS : _FILE_HEADERS + 1000 * _TEXT].tobytes()
        ends = [head.decode(code).lower().find("endtext") for code in ("latin-1", "cp500")]
        texts = max(ends) // _TEXT + 1
    after = _FILE_HEADERS + _TEXT * max(texts, 0)
    # segyio writes extended textual headers without raising the revision.
    return [after, _FILE_HEADERS] if revision else [_FILE_HEADERS, after]


def _start_of_trailer(file: _Bytes) -> int:
    """Return where the traces end, if an unstated number of stanzas follows them."""
    for end in range(len(file.raw) - _TEXT, _FILE_HEADERS, -_TEXT):
        stanza = file.raw[end - _TEXT : end].tobytes()
        if b"\0" in stanza:
            return end
    return len(file.raw)


def _is_extension(file: _Bytes, start: int) -> bool:
    name = file.raw[start + _HEADER - 8 : start + _HEADER].tobytes()
    return name in (b"SEG00001", "SEG00001".encode("cp500"), bytes(8))


def _walk(
    file: _Bytes, start: int, end: int, size: int, usual: int = 0, most_extra: int = 0
) -> _Placement | None:
    """Step from trace to trace by their own sample counts, and return None unless they fit."""
    found = []
    while start + _HEADER * (2 if most_extra else 1) <= end:
        count, extra = file.number(start + 115, "H") or usual, most_extra
        if usual >= 2**16:  # which is more than the trace's own field holds
            count = usual
        if most_extra and _is_extension(file, start + _HEADER):
            count = file.number(start + _HEADER + 137, "I") or count
            extra = file.number(start + _HEADER + 157, "H") or extra
        if not count:
            return None
        found.append((start, extra, count))
        start += _HEADER * (1 + extra) + count * size
    if start != end or not found:
        return None
    starts, extras, counts = np.array(found).T
    return starts, extras, counts


def _samples(file: _Bytes, starts: Indices, counts: Indices, code: int) -> list[Floats]:
    kind, size = _SAMPLE_TYPES[code]
    traces = []
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        stored = file.raw[start : start + count * size]
        if size == 3:  # padded to four bytes at the low end, so that the sign is kept
            padding = ((0, 0), (0, 1) if file.order == ">" else (1, 0))
            values = np.pad(stored.reshape(-1, 3), padding).view(f"{file.order}{kind}4")[:, 0] >> 8
        else:
            values = stored.view(f"{file.order}{kind}{size}")
        if code == _IBM:  # a sign, a power of 16 and a fraction, which need not be normalised
            power = 4 * ((values >> 24 & 0x7F).astype(np.int32) - 64) - 24
            values = np.ldexp(np.where(values >> 31, -1.0, 1.0) * (values & 0xFFFFFF), power)
        elif code == _WITH_GAIN:  # a byte of zeros, a power of 2, a sign and a magnitude
            power = (values >> 16 & 0xFF).astype(np.int32)
            values = np.ldexp(np.where(values & 0x8000, -1.0, 1.0) * (values & 0x7FFF), -power)
        traces.append(values)
    return traces
