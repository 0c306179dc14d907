"""miniSEED, and the data records of full SEED."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rbseis._data.checks import some
from rbseis._extras import require
from rbseis._files.common import decoding, warn
from rbseis._files.trace_formats.trace import SEED_DIRECTIONS, Trace

_SMALLEST_RECORD = 128  # bytes


def mseed_traces(path: Path) -> list[Trace]:
    """Return a trace for each unbroken run of samples. ObsPy applies the time corrections."""
    raw = path.read_bytes()
    if raw.startswith(b"MS\x03"):
        raise ValueError("it is miniSEED 3, which ObsPy cannot read: convert it to version 2")
    with warnings.catch_warnings(action="ignore"):
        obspy, mseed = require("obspy", "io"), require("obspy.io.mseed", "io")
    with warnings.catch_warnings(record=True, action="ignore") as caught, decoding("miniSEED"):
        warnings.simplefilter("always", mseed.InternalMSEEDWarning)
        # Given a name, ObsPy would expand wildcards in it.
        stream = obspy.read(io.BytesIO(raw), format="MSEED", check_compression=False)
        remarks = [" ".join(str(warning.message).split()) for warning in caught]
        if len(raw) % _SMALLEST_RECORD or re.search("end of file|Last record", " ".join(remarks)):
            raise EOFError("it ends inside a record")
    if remarks:
        warn(path, f"it was read, but ObsPy says: {remarks[0]}")
    traces, logs = [], []
    for index, trace in enumerate(stream):
        stats = trace.stats
        if trace.data.dtype.kind not in "fiu" or not stats.sampling_rate or not stats.npts:
            logs.append(trace.id)
            continue
        station = stats.station or str(index + 1)
        traces.append(
            Trace(
                path,
                trace.data,
                stats.delta,
                clock=stats.starttime.ns,
                reference=stats.starttime.ns,
                receiver_ids=(station, f"{stats.network}.{station}"),
                component=".".join(filter(None, [stats.location, stats.channel])),
                direction=SEED_DIRECTIONS.get(stats.channel[-1:].upper()),
            )
        )
    if logs:
        warn(path, f"channels of text or without samples were left out: {some(sorted(set(logs)))}")
    return traces


def joined(traces: list[Trace]) -> list[Trace]:
    """Join the traces of a channel that go on from one file to the next, as hourly files do."""
    whole: list[Trace] = []
    latest: dict[tuple[object, ...], int] = {}
    for trace in traces:
        channel = (trace.site, trace.component, trace.dt)
        if trace.clock is not None and trace.layout == "grid" and channel in latest:
            before = whole[latest[channel]]
            gap = (trace.clock - (before.clock or 0)) / 1e9 - before.dt * len(before.samples)
            if abs(gap) < trace.dt / 2:
                samples = np.concatenate([before.samples, trace.samples])
                whole[latest[channel]] = replace(before, samples=samples)
                continue
        latest[channel] = len(whole)
        whole.append(trace)
    return whole
