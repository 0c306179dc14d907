"""Writing SEG-Y, through segyio."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Frame, Seismograms, Survey
from rbseis._data.checks import Floats, Indices, instance_of
from rbseis._data.storage import atomic_write
from rbseis._data.survey import PER_SOURCE
from rbseis._extras import require
from rbseis._files import notes
from rbseis._files.common import PathLike, warn

LARGEST_SHORT = 2**15 - 1
_IEEE_FLOAT = 5
_COMPONENT_CODES = {2: [14, 12], 3: [14, 13, 12]}  # in-line, cross-line and vertical
_OF_SOURCES = (*PER_SOURCE, "source_names")


def write_seismograms(path: PathLike, seismograms: Seismograms) -> None:
    """Write seismograms, which must be in metres and seconds, as SEG-Y. Needs the ``io`` extra.

    Samples are 32-bit floats, and positions are kept to 0.1 mm where the header's integers allow.
    A vector becomes one trace for each axis. What SEG-Y has no field for goes in the textual
    header, where `read_seismograms` finds it: the exact sample interval, forces or moments, and
    the map projection. If that is too much for the header, it goes in a second file, with
    ``.json`` added to the name.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> survey = rb.Survey([(0, 10)], [(50, 0), (60, 0)], forces=[(0, 1)])
    >>> rb.write_seismograms("shot.sgy", rb.Seismograms(survey, np.ones((2, 2, 100)), dt=0.001))
    >>> again = rb.read_seismograms("shot.sgy")
    >>> again.traces.shape, again.survey.forces.tolist()
    ((2, 2, 100), [[0.0, 1.0]])
    """
    instance_of("seismograms", seismograms, Seismograms)
    if Path(path).suffix.lower() in (".su", ".sac", ".mseed", ".seg2", ".sg2", ".csv", ".npy"):
        raise ValueError(f"{path}: seismograms are written as SEG-Y, so end the name in .sgy")
    survey, dt, t0 = seismograms.survey, seismograms.dt, seismograms.t0
    interval = int(np.clip(round(dt * 1e6), 1, LARGEST_SHORT))
    delay, scalar = scaled_integers(t0 * 1e3, LARGEST_SHORT)
    if abs(t0 * 1e3) <= LARGEST_SHORT and np.isclose(t0 * 1e3, round(t0 * 1e3), atol=1e-12):
        delay, scalar = np.array(round(t0 * 1e3)), 1  # many programs ignore the scalar
    if not np.isclose(interval / 1e6, dt, rtol=1e-6, atol=0):
        warn(path, f"SEG-Y cannot state dt = {dt:g} s: other programs will read {interval} µs")
    rounded_t0 = float(delay * max(scalar, 1) / max(-scalar, 1) / 1e3)
    traces = seismograms.traces
    each = 1 if traces.ndim == 2 else survey.ndim
    headers = _position_headers(survey.select(np.repeat(np.arange(len(traces)), each)))
    codes = np.tile([1] if each == 1 else _COMPONENT_CODES[each], len(traces))
    headers |= {"TraceIdentificationCode": codes, "DelayRecordingTime": delay}
    noted = {"ndim": survey.ndim, "dt": [dt, interval / 1e6], "t0": [t0, rounded_t0]}
    write_segy(
        path,
        traces.reshape(-1, traces.shape[-1]),
        headers | {"ScalarTraceHeader": scalar},
        interval=interval,
        ensemble=each * int(np.bincount(survey.pairs[:, 0]).max()),
        title="Seismograms from rbseis. Lengths are in metres, and elevation is minus depth.",
        noted={"version": 1, **noted, **_extras(seismograms)},
    )


def _position_headers(survey: Survey) -> dict[str, np.ndarray | int]:
    source, receiver = survey.pairs.T
    points = np.stack([survey.sources[source], survey.receivers[receiver]])
    y = points[..., 1] if survey.ndim == 3 else np.zeros(points.shape[:2])
    ((sx, gx), (sy, gy)), horizontal = scaled_integers([points[..., 0], y])
    (sz, gz), vertical = scaled_integers(points[..., -1])
    return {
        "FieldRecord": source + 1,
        "TraceNumber": receiver + 1,
        "offset": np.round(survey.offsets).astype(int),
        "CoordinateUnits": 1,
        "SourceGroupScalar": horizontal,
        "SourceX": sx,
        "SourceY": sy,
        "GroupX": gx,
        "GroupY": gy,
        "ElevationScalar": vertical,
        "SourceSurfaceElevation": np.maximum(-sz, 0),
        "SourceDepth": np.maximum(sz, 0),
        "ReceiverGroupElevation": -gz,
    }


def _extras(seismograms: Seismograms) -> dict[str, Any]:
    """Return the notes of version 2, or nothing if version 1 says all that a solver needs."""
    survey = seismograms.survey
    if seismograms.traces.ndim == 2 and not survey.elastic and survey.frame is None:
        return {}
    extras = {"version": notes.VERSION, "vectors": seismograms.traces.ndim == 3}
    known = {name: getattr(survey, name) for name in (*_OF_SOURCES, "receiver_names")}
    known["frame"] = survey.frame and survey.frame.crs
    if survey.origin_times is not None:
        known["origin_times"] = survey.origin_times.astype(str)
    return extras | {name: np.asarray(v).tolist() for name, v in known.items() if v is not None}


def with_extras(survey: Survey, stored: list[tuple[Mapping[str, Any], int, int]]) -> Survey:
    """Return `survey` with what our own files note of its stations.

    `stored` has, for each pair, its file's notes and the indices of its source and receiver there.
    """
    changes: dict[str, Any] = {}
    for side, names in enumerate((_OF_SOURCES, ["receiver_names"])):
        rows = [stored[row] for row in np.unique(survey.pairs[:, side], return_index=True)[1]]
        for name in names:
            listed = [(noted.get(name, ()), indices[side]) for noted, *indices in rows]
            if getattr(survey, name) is None and all(0 <= i < len(v) for v, i in listed):
                changes[name] = [values[index] for values, index in listed]
    frames = {noted.get("frame") for noted, *_ in stored}
    if survey.frame is None and len(frames) == 1 and (crs := frames.pop()):
        changes["frame"] = Frame(crs)
    return survey.replace(**changes)


def write_segy(
    path: PathLike,
    samples: Floats,
    headers: Mapping[str, ArrayLike],
    *,
    interval: int,
    ensemble: int,
    title: str,
    noted: Mapping[str, Any],
) -> None:
    """Write big-endian revision 1 with IEEE floats.

    `ensemble` is the number of traces in the largest gather, and `noted` what the headers lack.
    """
    segyio = require("segyio", "io")
    count, length = samples.shape
    if length > LARGEST_SHORT:
        raise ValueError(f"SEG-Y holds {LARGEST_SHORT} samples a trace, not {length}: resample")
    cards = dict(enumerate([*textwrap.wrap(title, 76), *notes.as_cards(Path(path), noted)], 1))
    if np.nanmax(np.abs(samples), initial=0, where=np.isfinite(samples)) > np.finfo("f4").max:
        raise ValueError("the samples are too large for SEG-Y's 32-bit floats: scale them down")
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
        # 0 stands for a count that the field cannot hold.
        file.bin.update(ntrpr=ensemble if ensemble <= LARGEST_SHORT else 0)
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
