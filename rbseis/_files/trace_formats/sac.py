"""SAC, binary or alphanumeric, in header versions 6 and 7."""

import io
import warnings
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from rbseis._data.checks import Floats
from rbseis._extras import require
from rbseis._files.common import decoding, nanoseconds, warn
from rbseis._files.trace_formats.trace import SEED_DIRECTIONS, Direction, Overrides, Trace

_HEADER = 632  # bytes
_HEADER_LINES = 30  # in the alphanumeric form
_TIME_SERIES, _ORIGIN, _UNKNOWN = 1, 11, 5  # values of iftype, iztype and idep
_DEEPEST = 800  # km: a source that is deeper must be given in metres
# Version 7 repeats these in double precision, after the samples.
_FOOTER = ("delta", "b", "e", "o", "a", *(f"t{n}" for n in range(10)), "f")
_FOOTER += ("evlo", "evla", "stlo", "stla", "sb", "sdelta")


def _content(path: Path) -> tuple[dict[str, Any], Floats]:
    """Return the header's fields that are set, and the samples."""
    raw = path.read_bytes()
    with warnings.catch_warnings(action="ignore"):
        sac = require("obspy.io.sac.arrayio", "io")
        with decoding("SAC"):
            binary = b"\0" in raw[:_HEADER]
            if len(raw) < _HEADER or not (binary or len(raw.splitlines()) >= _HEADER_LINES):
                raise EOFError("it is shorter than a header")
            *arrays, samples = (sac.read_sac if binary else sac.read_sac_ascii)(io.BytesIO(raw))
            arrays[2] = np.array([word.partition(b"\0")[0].decode("latin-1") for word in arrays[2]])
    names = require("obspy.io.sac.header", "io")
    header: dict[str, Any] = {}
    # The shortest decimal that equals a single-precision number is what its writer meant.
    header |= {n: float(str(v)) for n, v in zip(names.FLOATHDRS, arrays[0], strict=True)}
    header |= {n: int(v) for n, v in zip(names.INTHDRS, arrays[1], strict=True)}
    header |= {n: str(v).strip() for n, v in zip(names.STRHDRS, arrays[2], strict=True)}
    header["kevnm"] = "".join(str(word) for word in arrays[2][1:3] if "-12345" not in word).strip()
    if header["iftype"] not in (_TIME_SERIES, -12345) or header["leven"] == 0:
        raise ValueError(
            "it holds a spectrum or uneven samples: save an evenly sampled time series"
        )
    footer = raw[_HEADER + 4 * len(samples) :]
    if binary and header["nvhdr"] == 7 and len(footer) == 8 * len(_FOOTER):
        doubles = np.frombuffer(footer, arrays[0].dtype.byteorder + "f8").tolist()
        header |= dict(zip(_FOOTER, doubles, strict=True))
    elif binary and footer:
        warn(path, f"{len(footer)} bytes follow its {len(samples)} samples, and were not read")
    known = {name: v for name, v in header.items() if v not in (-12345, "-12345", "") and v == v}
    return known, samples


def sac_traces(path: Path, given: Overrides) -> list[Trace]:
    """Return the one trace of a file."""
    header, samples = _content(path)
    reference, begin = _reference_time(header), header.get("b", 0.0)
    origin = header.get("o", 0.0 if header.get("iztype") == _ORIGIN else None)
    station, channel = header.get("kstnm", "1"), header.get("kcmpnm", "")
    direction = SEED_DIRECTIONS.get(channel[-1:].upper())
    # SAC counts the inclination from straight up, and a vertical sensor needs no azimuth.
    inclination = header.get("cmpinc", 90.0 if "cmpaz" in header and channel[-1:] != "Z" else None)
    if inclination is not None and ("cmpaz" in header or inclination % 180 == 0):
        direction = _stated_direction(path, channel, header.get("cmpaz", 0.0), inclination)
        channel = channel or f"{header.get('cmpaz', 0):g}/{inclination:g}"
    trace = Trace(
        path,
        samples,
        header.get("delta", 0.0),
        None if origin is None else begin - origin,
        clock=reference + round(begin * 1e9),
        reference=reference,
        record=header.get("kevnm", ""),
        source_ids=(header.get("kevnm", ""),),
        receiver_ids=(station, f"{header.get('knetwk', '')}.{station}"),
        component=".".join(filter(None, [header.get("khole"), channel])),
        direction=direction,
        layout="degrees",
        quantity=0 if header.get("idep") == _UNKNOWN else header.get("idep", 0),
        gain=header.get("scale", 1.0) if given.calibrate else 1.0,
    )
    if "evlo" in header and "evla" in header:
        depth = _source_depth(path, header, given) - header.get("evel", 0)
        trace.source = np.array([header["evlo"], header["evla"], depth])
    if "stlo" in header and "stla" in header:
        buried = header.get("stdp", 0) - header.get("stel", 0)
        trace.receiver = np.array([header["stlo"], header["stla"], buried])
    return [trace]


def _stated_direction(path: Path, channel: str, azimuth: float, inclination: float) -> Direction:
    # Some programs write SEED's dip, which is -90 for up and 0 for level, in place of cmpinc.
    if inclination < 0 or (inclination == 0 and channel[-1:] in ("N", "E", "1", "2")):
        warn(path, f"cmpinc is {inclination:g} for {channel}, and is taken as the dip below level")
        return Direction.on_map(azimuth, inclination)
    return Direction.on_map(azimuth, inclination - 90)


def _reference_time(header: dict[str, Any]) -> int:
    """Return the time from which the header's others count, or 0 if it is not a date."""
    with suppress(KeyError, ValueError, OverflowError):
        year = header["nzyear"] + 1900 * (header["nzyear"] < 100)
        return nanoseconds(
            datetime(year, 1, 1, tzinfo=UTC)
            + timedelta(
                days=header["nzjday"] - 1,
                hours=header["nzhour"],
                minutes=header["nzmin"],
                seconds=header["nzsec"],
                milliseconds=header.get("nzmsec", 0),
            )
        )
    return 0


def _source_depth(path: Path, header: dict[str, Any], given: Overrides) -> float:
    """Return evdp in metres. SAC's manual has it in km, and older ones and ObsPy's in metres."""
    depth = header.get("evdp", 0.0)
    if "evdp" not in header:
        warn(path, "evdp is not set, so the source is taken to be at depth 0")
    if given.depth_unit is not None or not depth:
        return depth * (given.depth_unit or 1.0)
    taken, other = ("metres", "km") if abs(depth) > _DEEPEST else ("kilometres", "m")
    warn(
        path, f'the source depth evdp is taken to be in {taken}; if not, pass depth_unit="{other}"'
    )
    return depth * (1.0 if taken == "metres" else 1e3)
