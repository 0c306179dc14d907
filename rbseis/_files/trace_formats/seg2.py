"""SEG-2, the format of engineering seismographs (Pullan 1990, Geophysics 55, 1260)."""

import io
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rbseis._data.checks import Floats, some
from rbseis._extras import require
from rbseis._files import text
from rbseis._files.common import METRES, decoding, log, warn
from rbseis._files.trace_formats.trace import SEG_DIRECTIONS, Overrides, Trace, number_receivers

Keywords = dict[str, str]

_SEISMIC = ("", "SEISMIC_DATA", "RADAR_DATA", "DEAD")
_AUXILIARY = ("TEST_DATA", "UPHOLE")
_SENSORS = {"VERTICAL": "Z", "SV": "X", "SH": "Y", "HYDROPHONE": "H"}


class _WholeReads(io.BytesIO):
    """A file that refuses to be read past its end, where ObsPy would return a short trace."""

    def read(self, size: int | None = -1) -> bytes:
        content = super().read(size)
        if size is not None and len(content) < size:
            raise EOFError("it ends inside a trace or a header")
        return content


def _channels(path: Path) -> list[tuple[Floats, Keywords]]:
    """Return each channel's samples, and its keywords with those of the file."""
    blocks: list[Keywords] = []

    # ObsPy decodes the samples. It is kept from the keywords, since it refuses a whole file for a
    # date that it cannot parse, or for a decimal comma.
    def keep_keywords(block: bytes, seen_by_obspy: Any) -> None:
        blocks.append(_keywords(block, reader.endian.decode(), reader.string_terminator))
        seen_by_obspy["SAMPLE_INTERVAL"] = "1"

    with warnings.catch_warnings(action="ignore"):
        reader = require("obspy.io.seg2.seg2", "io").SEG2()
        reader.parse_free_form = keep_keywords
        with decoding("SEG-2"):
            stream = reader.read_file(_WholeReads(path.read_bytes()))
    return [(trace.data, blocks[0] | own) for trace, own in zip(stream, blocks[1:], strict=True)]


def _keywords(block: bytes, order: str, terminator: bytes) -> Keywords:
    """Parse strings, each of which starts with the distance to the next."""
    found, start = {}, 0
    while start + 2 < len(block) and (size := struct.unpack_from(order + "H", block, start)[0]):
        string = block[start + 2 : start + size].partition(terminator)[0].strip(b"\0")
        if words := string.decode("latin-1").upper().split(maxsplit=1):
            found[words[0]] = "".join(words[1:]).strip()
        start += size
    return found


def _numbers(keywords: Keywords, name: str) -> list[float]:
    """Return the numbers that a keyword's value starts with."""
    value = keywords.get(name, "")
    words = re.split(r"[\s,;]+" if "." in value else r",?\s+|;", value)
    count = next((i for i, word in enumerate(words) if not text.is_number(word)), len(words))
    return [float(word.replace(",", ".").replace("D", "E")) for word in words[:count]]


def _number(keywords: Keywords, name: str, default: float = 0.0) -> float:
    return next(iter(_numbers(keywords, name)), default)


def seg2_traces(path: Path, given: Overrides) -> list[Trace]:
    """Return the seismic traces of a file."""
    channels = _channels(path)
    kinds = np.array([keywords.get("TRACE_TYPE", "") for _, keywords in channels])
    if (dead := kinds == "DEAD").any():
        warn(path, f"traces marked as dead were set to zero: {some(np.flatnonzero(dead))}")
    if (other := np.isin(kinds, _AUXILIARY)).any():
        warn(path, f"auxiliary traces were left out: {some(np.flatnonzero(other))}")
    if unknown := sorted(set(kinds.tolist()) - {*_SEISMIC, *_AUXILIARY}):
        warn(path, f"traces of the unknown types {some(unknown)} are taken as seismic")
    if other.all():
        return []
    seismic = [(i, *channels[i]) for i in np.flatnonzero(~other).tolist()]
    headers = [keywords for *_, keywords in seismic]
    metre, delays = _metre(path, headers[0], given), _delays(path, headers, given)
    traces = []
    for (index, samples, keywords), delay in zip(seismic, delays, strict=True):
        # The values are x, y and elevation, of which many recorders write only the first.
        places = [_numbers(keywords, f"{kind}_LOCATION")[:3] for kind in ("SOURCE", "RECEIVER")]
        source, receiver = (
            np.array([*place, 0, 0][:3]) * [metre, metre, -metre] + 0.0 if place else None
            for place in places
        )
        record, component = keywords.get("SHOT_SEQUENCE_NUMBER", ""), _component(keywords)
        traces.append(
            Trace(
                path,
                np.zeros(len(samples)) if dead[index] else samples,
                _number(keywords, "SAMPLE_INTERVAL"),
                delay,
                source=source,
                receiver=receiver,
                layout="line" if len(places[1]) == 1 else "grid",
                record=record,
                source_ids=(keywords.get("SOURCE_STATION_NUMBER", ""), record),
                receiver_ids=(keywords.get("RECEIVER_STATION_NUMBER", ""),),
                component=component,
                direction=SEG_DIRECTIONS.get(component),
                gain=_gain(keywords) if given.calibrate else 1.0,
            )
        )
    number_receivers(traces, [int(_number(own, "CHANNEL_NUMBER", i + 1)) for i, _, own in seismic])
    return traces


def _metre(path: Path, keywords: Keywords, given: Overrides) -> float:
    unit = keywords.get("UNITS", "").lower()
    if unit in METRES:
        if given.length_unit not in (None, METRES[unit]):
            warn(path, f"its header states {unit}, but length_unit is used")
        return given.length_unit or METRES[unit]
    if given.length_unit is None and unit:
        warn(path, f"its UNITS are {unit!r}, which are taken as metres unless length_unit is given")
    elif given.length_unit is None:
        log.info("%s: it states no unit of length, and is taken to be in metres", path)
    return given.length_unit or 1.0


def _delays(path: Path, headers: list[Keywords], given: Overrides) -> Floats:
    """Return the time of each channel's first sample."""
    delays = np.array([_number(keywords, "DELAY") for keywords in headers])
    if given.t0 is not None:
        return delays
    if unread := [h["DELAY"] for h in headers if h.get("DELAY") and not _numbers(h, "DELAY")]:
        raise ValueError(f"its DELAY is {unread[0]!r}: give the first sample's time, as in t0=0.0")
    if re.search("SUMMIT|DMT", headers[0].get("INSTRUMENT", "")) and delays.max() > 0:
        delays = -np.abs(delays)
        warn(
            path,
            "DMT's recorders write a pre-trigger as a positive DELAY, so the first sample is "
            f"taken to be at {delays[0]:g} s, unless t0 is given",
        )
    if any(any(_numbers(keywords, "STATIC_CORRECTIONS")[2:]) for keywords in headers):
        warn(path, "statics have shifted some traces, and stay applied")
    # A skew that all channels share is less than a sample, and less than a trigger's error.
    # To apply it, every record would have to be interpolated to the times of the first.
    skews = np.array([_number(keywords, "SKEW") for keywords in headers])
    shared = skews[0] if abs(skews[0]) < _number(headers[0], "SAMPLE_INTERVAL", np.inf) else 0.0
    return delays + (skews - shared)


def _component(keywords: Keywords) -> str:
    if (axis := keywords.get("REGISTRATION_DIRECTION", "")) in ("X", "Y", "Z"):
        return axis
    return _SENSORS.get(re.split("[_ ]", keywords.get("RECEIVER", ""))[0], "")


def _gain(keywords: Keywords) -> float:
    """Return the voltage of one count, for one blow of those that were stacked."""
    amplified = 10 ** (np.clip(_number(keywords, "FIXED_GAIN"), -200, 200) / 20)
    size = _number(keywords, "DESCALING_FACTOR", 1 / amplified)  # which includes the amplifier
    sign = -1 if _number(keywords, "POLARITY") < 0 else 1
    return sign * size / max(_number(keywords, "STACK"), 1)
