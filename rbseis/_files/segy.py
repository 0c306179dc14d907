"""SEG-Y and SU files, through segyio: what seismograms and models have in common."""

import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data.checks import Floats, Indices
from rbseis._data.storage import atomic_write
from rbseis._extras import require
from rbseis._files.common import PathLike, decoding
from rbseis._files.notes import as_cards, segy_notes

LARGEST_SHORT = 2**15 - 1
_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
_IBM_FLOAT, _IEEE_FLOAT = 1, 5
_FORMAT_CODE_BYTES = slice(3224, 3226)
_FIELDS = """FieldRecord TraceNumber TraceIdentificationCode ReceiverGroupElevation
    SourceSurfaceElevation SourceDepth ElevationScalar SourceGroupScalar SourceX SourceY GroupX
    GroupY CoordinateUnits DelayRecordingTime TRACE_SAMPLE_INTERVAL ScalarTraceHeader INLINE_3D
    CROSSLINE_3D"""


@dataclass(frozen=True)
class Segy:
    """The content of a SEG-Y or SU file.

    Attributes
    ----------
    samples : ndarray, shape (traces, samples)
    headers : dict of ndarray, shape (traces,)
        Trace header fields, by segyio's names.
    interval : int
        The binary header's sample interval; 0 if there is none.
    feet : bool
    notes : dict
        What `write_segy` put in the textual header; empty for other programs' files.
    """

    samples: Floats
    headers: dict[str, Indices]
    interval: int
    feet: bool
    notes: dict[str, Any]

    def scaled(self, field: str, scalar: str) -> Floats:
        """Return a field with its scalar applied: a negative one divides, and 0 means 1."""
        by = self.headers[scalar]
        return self.headers[field] * np.maximum(by, 1) / np.maximum(-by, 1)


def byte_order(path: Path) -> str | None:
    """Return the byte order in which a file has a SEG-Y sample format code, if either."""
    with path.open("rb") as file:
        head = file.read(3600)
    # In UTF-16 text a tab would pass for a code, but text has no run of zeros as a header has.
    code = head[_FORMAT_CODE_BYTES] if bytes(4) in head[3200:] else b""
    orders = {"big": int.from_bytes(code, "big"), "little": int.from_bytes(code, "little")}
    return next((order for order, value in orders.items() if value in _SAMPLE_FORMATS), None)


def read_segy(path: Path) -> Segy:
    """Read a SEG-Y file of either byte order."""
    segyio, order = require("segyio", "io"), byte_order(path)
    if order is None:
        raise ValueError("it is truncated or not SEG-Y: it has no known sample format code")
    with decoding("SEG-Y"), segyio.open(path, ignore_geometry=True, endian=order) as file:
        if file.bin[segyio.BinField.Format] == _IBM_FLOAT:
            samples = _ibm_samples(path, file, order)
        else:
            samples = file.trace.raw[:]
        headers = _headers(file)
        interval = file.bin[segyio.BinField.Interval] % 2**16
        feet = file.bin[segyio.BinField.MeasurementSystem] == 2
    return Segy(samples, headers, interval, feet, segy_notes(path))


def read_su(path: Path) -> Segy:
    """Read a Seismic Unix file, which does not state its byte order."""
    segyio, readings = require("segyio", "io"), []
    for order in ("little", "big"):
        try:
            with decoding("SU"), segyio.su.open(path, ignore_geometry=True, endian=order) as file:
                readings.append(Segy(file.trace.raw[:], _headers(file), 0, False, {}))
        except ValueError:
            if order == "big" and not readings:
                raise
    # Both orders fit the file's length for a few trace lengths, such as 257 samples.
    best = min(readings, key=lambda reading: wildness(reading.samples))
    best.headers["ScalarTraceHeader"][:] = 0  # SU has other uses for the end of the header
    return best


def wildness(values: Floats) -> float:
    """Return the mean size of floats' exponents, which is large if their bytes are swapped."""
    with np.errstate(invalid="ignore"):
        return float(np.mean(np.where(np.isfinite(values), np.abs(np.frexp(values)[1]), 128)))


def _headers(file: Any) -> dict[str, Indices]:
    fields = require("segyio", "io").TraceField
    return {n: file.attributes(getattr(fields, n))[:].astype(np.int64) for n in _FIELDS.split()}


def _ibm_samples(path: Path, file: Any, order: str) -> Floats:
    """Decode with ObsPy, because segyio misreads IBM floats that are not normalised."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        unpack = require("obspy.io.segy.unpack", "io").unpack_4byte_ibm
    count, rows = len(file.samples), []
    with path.open("rb") as raw:
        raw.seek(3600 + 3200 * file.ext_headers)
        for _ in range(file.tracecount):
            raw.seek(240, 1)
            rows.append(unpack(raw, count, ">" if order == "big" else "<"))
    return np.array(rows)


def write_segy(
    path: PathLike,
    samples: Floats,
    headers: Mapping[str, ArrayLike],
    *,
    interval: int,
    title: str,
    notes: Mapping[str, Any],
) -> None:
    """Write big-endian revision 1 with IEEE floats. `notes` keep what its headers cannot."""
    segyio = require("segyio", "io")
    count, length = samples.shape
    if length > LARGEST_SHORT:
        raise ValueError(f"SEG-Y holds {LARGEST_SHORT} samples a trace, not {length}: resample")
    cards = dict(enumerate([*textwrap.wrap(title, 76), *as_cards(Path(path), notes)], 1))
    counters = {"TRACE_SEQUENCE_LINE": np.arange(count) + 1, "TRACE_SAMPLE_COUNT": length}
    fields = {
        getattr(segyio.TraceField, name): np.broadcast_to(values, count).tolist()
        for name, values in {**headers, **counters, "TRACE_SAMPLE_INTERVAL": interval}.items()
    }
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = _IEEE_FLOAT, count, np.arange(length)
    with atomic_write(path) as temporary, segyio.create(temporary, spec) as file:
        ending = {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
        file.text[0] = segyio.tools.create_text_header(cards | ending)
        file.bin.update(hdt=interval, dto=interval, mfeet=1, nart=0, rev=1, trflag=1)
        for index in range(count):
            file.header[index] = {field: values[index] for field, values in fields.items()}
            file.trace[index] = samples[index].astype(np.float32)


def scaled_integers(values: ArrayLike, largest: int = 2**31 - 1) -> tuple[Indices, int]:
    """Return `values` as header integers, as finely as fits, and the scalar that restores them."""
    array = np.asarray(values, dtype=float)
    for scalar in (-10000, -1000, -100, -10, 1, 10, 100, 1000, 10000):
        integers = np.round(array * -scalar if scalar < 0 else array / scalar)
        if np.abs(integers).max() <= largest:
            return integers.astype(np.int64), scalar
    raise ValueError(f"{np.abs(array).max():g} is too large for a SEG-Y header")
