"""Telling the formats of trace files apart, and reading any of them."""

import re
from pathlib import Path

from rbseis._data.checks import one_of
from rbseis._files import segy_layout
from rbseis._files.common import warn
from rbseis._files.trace_formats.mseed import mseed_traces
from rbseis._files.trace_formats.sac import sac_traces
from rbseis._files.trace_formats.seg2 import seg2_traces
from rbseis._files.trace_formats.segy import segy_traces
from rbseis._files.trace_formats.trace import Overrides, Trace

FORMATS = {"segy": "SEG-Y", "su": "SU", "seg2": "SEG-2", "sac": "SAC", "mseed": "miniSEED"}
SUFFIXES = {
    **dict.fromkeys([".sgy", ".segy"], "segy"),
    **dict.fromkeys([".seg2", ".sg2"], "seg2"),
    **dict.fromkeys([".mseed", ".miniseed", ".msd"], "mseed"),
    ".su": "su",
    ".sac": "sac",
}


def detect_format(path: Path) -> str | None:
    """Return the key in `FORMATS` of a trace file, by its first bytes or else by its suffix."""
    # ObsPy's own detection takes some SEG-2 files for SU, and would unpickle others.
    with path.open("rb") as file:
        head = file.read(632)
    if re.match(rb"\x55\x3a[\0-\2]\0|\x3a\x55\0[\0-\2]", head):
        return "seg2"
    if re.match(rb"[0-9 \0]{6}[DRQM]|MS\x03", head) and b"\0" in head[:64]:
        return "mseed"
    if b"-12345" in head[440:] and b"\0" in head:
        return "sac"
    if re.match(rb"\d{6}V 0\d\d", head) and "seed" in path.suffix.lower():
        return "mseed"  # a full SEED volume; without such a suffix it is likely to be dataless
    by_suffix = SUFFIXES.get(path.suffix.lower())
    return by_suffix or ("segy" if segy_layout.byte_order(path) else None)


def read_traces(path: Path, kind: str | None, given: Overrides) -> list[Trace]:
    """Read the seismic traces of one file, with the interval that the user may have given."""
    if kind is None and (kind := detect_format(path)) in (None, "segy") and segy_layout.is_su(path):
        warn(path, "it has SEG-Y's traces without its file headers, and is read as SU")
        kind = "su"
    if kind is None:
        raise ValueError(f"this is not one of {', '.join(FORMATS.values())}, or it is truncated")
    kind = one_of("format", str(kind).lower().replace("-", "").replace("mini", "m"), FORMATS)
    if kind in ("segy", "su"):
        read = segy_layout.read_segy if kind == "segy" else segy_layout.read_su
        traces = segy_traces(path, read(path), given)
    elif kind == "mseed":
        traces = mseed_traces(path)
    else:
        traces = (seg2_traces if kind == "seg2" else sac_traces)(path, given)
    for trace in traces:
        trace.dt = given.dt or trace.dt
        if not 0 < trace.dt < float("inf"):
            raise ValueError("it gives no sample interval: name it, as in dt=0.004")
    return [trace for trace in traces if len(trace.samples)]
