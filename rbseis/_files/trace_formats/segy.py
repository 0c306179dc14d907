"""What the trace headers of SEG-Y and SU mean."""

from pathlib import Path

import numpy as np

from rbseis._data.checks import Floats, some
from rbseis._files.common import METRES, log, warn
from rbseis._files.segy_layout import Segy
from rbseis._files.stations import wrong_offsets
from rbseis._files.trace_formats.trace import (
    SEG_DIRECTIONS,
    Direction,
    Overrides,
    Trace,
    number_receivers,
)

# Trace identification codes. H is a hydrophone, and 15 to 17 are rotated components.
COMPONENTS = {11: "H", 12: "Z", 13: "Y", 14: "X", 15: "Z", 16: "T", 17: "R"}
_DEAD = (2, 3)
_AUXILIARY = (*range(4, 11), *range(18, 42))  # timing, vibrators, depth sections, other sensors
_SU_TRANSFORMS = range(109, 145)  # spectra, envelopes and the like
_SCALARS = (0, 1, 10, 100, 1000, 10000)
_ARC_SECONDS, _DEGREES, _DMS = 2, 3, 4  # coordinate units


def segy_traces(path: Path, file: Segy, given: Overrides) -> list[Trace]:
    """Return the seismic traces of a file."""
    if "shape" in file.notes:
        raise ValueError("it holds a model, not seismograms")
    headers = file.headers
    sources, receivers, layout = _positions(path, file, given)
    placed = sources.any() or receivers.any()
    steps, delays = _intervals(path, file, given), _delays(path, file, given)
    # Our own files note the exact times. They hold unless a program has changed the headers since.
    for name, values in (("dt", steps), ("t0", delays)):
        exact, rounded = file.notes.get(name, (0.0, np.nan))
        values[np.isclose(values, rounded, rtol=1e-9, atol=0)] = exact
    dead, seismic = _kinds(path, file)
    gains = _gains(path, file, seismic & ~dead) if given.calibrate else np.ones(len(dead))
    directions = SEG_DIRECTIONS | ({"Z": Direction("grid", (0, 0, -1))} if file.upward else {})
    records = _overridden(file, "record", headers["record"])
    traces = []
    for i in np.flatnonzero(seismic):
        component = COMPONENTS.get(headers["trace_code"][i], "")
        traces.append(
            Trace(
                path,
                np.zeros(len(file.samples[i])) if dead[i] else file.samples[i],
                steps[i],
                delays[i],
                source=sources[i] if placed else None,
                receiver=receivers[i] if placed else None,
                layout=layout,
                record=str(records[i]),
                source_ids=(str(records[i]), str(headers["shot_point"][i])),
                component=component,
                direction=directions.get(component),
                upward=file.upward,
                gain=gains[i],
                quantity=headers["value_unit"][i] if file.revision and component != "H" else 0,
                notes=file.notes,
            )
        )
    channels = np.where(headers["channel"], headers["channel"], np.arange(len(dead)) + 1)
    number_receivers(traces, channels[seismic].tolist())
    return traces


def _kinds(path: Path, file: Segy) -> tuple[np.ndarray, np.ndarray]:
    """Return which traces are dead, and which are seismic, whether dead or not."""
    code = file.headers["trace_code"]
    dead, other = np.isin(code, _DEAD), np.isin(code, _AUXILIARY)
    other |= np.isin(code, _SU_TRANSFORMS) & (file.revision is None)
    if other.all():
        raise ValueError(
            f"its traces have the identification codes {some(np.unique(code))} in bytes 29-30, "
            "which are not those of seismograms in time"
        )
    if dead.any():
        warn(path, f"traces marked as dead were set to zero: {some(np.flatnonzero(dead))}")
    if other.any():
        warn(path, f"auxiliary traces were left out: {some(np.flatnonzero(other))}")
    if (unknown := ~(dead | other | np.isin(code, (0, 1, *COMPONENTS)))).any():
        warn(
            path,
            f"traces with the unknown codes {some(np.unique(code[unknown]))} are taken as seismic",
        )
    return dead, ~other


def _overridden(file: Segy, name: str, values: np.ndarray) -> np.ndarray:
    """Return `values`, but for those that revision 2's extension gives."""
    finer = file.extension.get(name, 0)
    return np.where(finer != 0, finer, values)


def _scaled(values: np.ndarray, scalars: np.ndarray) -> Floats:
    """Apply a header's scalars: a negative one divides, and 0 means 1."""
    return values * np.maximum(scalars, 1) / np.maximum(-scalars, 1)


def _positions(path: Path, file: Segy, given: Overrides) -> tuple[Floats, Floats, str]:
    headers, units = file.headers, file.headers["coordinate_units"]
    metre = given.length_unit or (METRES["ft"] if file.feet else 1.0)
    if file.feet is None and given.length_unit is None:
        log.info("%s: it states no unit of length, and is taken to be in metres", path)
    elif file.feet is not None and metre != (METRES["ft"] if file.feet else 1.0):
        warn(
            path, f"its header states {'feet' if file.feet else 'metres'}, but length_unit is used"
        )

    def field(name: str, scalar: str) -> Floats:
        odd = ~np.isin(np.abs(headers[scalar]), _SCALARS) & (headers[name] != 0)
        odd_scalars.update(headers[scalar][odd].tolist())
        return _overridden(file, name, _scaled(headers[name], headers[scalar]))

    def horizontal(name: str) -> Floats:
        values = field(name, "horizontal_scalar")
        size = np.abs(values)
        dms = np.sign(values) * (size // 1e4 + size // 100 % 100 / 60 + size % 100 / 3600)
        choices = [units == _ARC_SECONDS, units == _DEGREES, units == _DMS]
        return np.select(choices, [values / 3600, values, dms], values * metre)

    def vertical(name: str) -> Floats:
        return field(name, "vertical_scalar") * metre

    odd_scalars: set[int] = set()
    buried = file.extension.get("receiver_depth", 0.0) * metre
    source_depth = vertical("source_depth") - vertical("source_elevation")
    sources = np.column_stack([horizontal("source_x"), horizontal("source_y"), source_depth])
    receivers = np.column_stack(
        [
            horizontal("receiver_x"),
            horizontal("receiver_y"),
            buried - vertical("receiver_elevation"),
        ]
    )
    if odd_scalars:
        warn(
            path, f"the scalars {some(sorted(odd_scalars))} are not powers of 10, but were applied"
        )
    set_out = (sources[:, :2].any(axis=1) | receivers[:, :2].any(axis=1)) & np.isin(
        headers["trace_code"], (0, 1, *COMPONENTS)
    )
    angular = np.isin(units, (_ARC_SECONDS, _DEGREES, _DMS))
    if angular[set_out].any():
        return sources, receivers, "degrees" if angular[set_out].all() else "mixed"
    _compare_offsets(path, file, sources, receivers, metre, set_out)
    return sources, receivers, "3d" if file.notes.get("ndim") == 3 else "grid"


def _compare_offsets(
    path: Path, file: Segy, sources: Floats, receivers: Floats, metre: float, set_out: np.ndarray
) -> None:
    offsets = _overridden(file, "offset", file.headers["offset"])
    # By the standard an offset has no scalar, but many programs give it that of the coordinates.
    readings = offsets, _scaled(offsets, file.headers["horizontal_scalar"])
    wrong = min(
        (
            wrong_offsets(stated * metre, sources, receivers, metre) & set_out & (offsets != 0)
            for stated in readings
        ),
        key=np.sum,
    )
    if wrong.any():
        warn(
            path,
            f"the offsets of traces {some(np.flatnonzero(wrong))} disagree with their coordinates; "
            "the coordinates are used, so check their scalar and unit",
        )


def _intervals(path: Path, file: Segy, given: Overrides) -> Floats:
    own = file.headers["interval"]
    usual = file.exact_interval or file.interval
    # A trace's own field has whole microseconds, so it only rounds revision 2's exact value.
    differs = (own != 0) & (np.abs(own - usual) >= 1)
    steps = _overridden(file, "interval", np.where(differs & (not file.exact_interval), own, usual))
    if usual and differs.any() and given.dt is None:
        warn(
            path,
            f"the binary header gives a sample interval of {usual:g} µs, and a trace "
            f"{own[differs][0]} µs; {steps[differs][0]:g} µs is used, unless dt is given",
        )
    other = file.headers["su_interval"]
    if file.revision is None and not steps.any() and given.dt is None and 0 < other[0] < 1e3:
        warn(path, f"dt is 0, so d1 = {other[0]:g} is taken as the sample interval in seconds")
        return other
    return steps / 1e6


def _delays(path: Path, file: Segy, given: Overrides) -> Floats:
    stored, scalars = file.headers["delay"], file.headers["time_scalar"]
    if file.revision is None:
        scalars = np.zeros_like(scalars)
    lawful = np.isin(np.abs(scalars), _SCALARS)
    matters = (np.abs(scalars) > 1) & (stored != 0)
    delays = _scaled(stored, np.where(lawful, scalars, 0)) / 1e3
    if given.t0 is not None:
        return delays
    # Revision 0 leaves these bytes to vendors, but segyio calls all its files revision 0.
    if (doubtful := matters & (~lawful | (file.revision == 0))).any():
        first = doubtful.argmax()
        warn(
            path,
            f"bytes 215-216 hold {scalars[first]}, which in revision {file.revision} is no scalar "
            f"of the delay{' by the standard, but was applied' * int(lawful[first])}: the first "
            f"sample is taken to be at {delays[first]:g} s, unless t0 is given",
        )
    if (static := file.headers["static_applied"]).any():
        warn(path, f"statics have shifted traces {some(np.flatnonzero(static))}, and stay applied")
    return delays


def _gains(path: Path, file: Segy, live: np.ndarray) -> Floats:
    """Return the size of each trace's counts."""
    headers = file.headers
    weighting = np.where(np.abs(headers["weighting"]) < 128, headers["weighting"], 0)
    gains = np.ldexp(1.0, -weighting)
    if file.revision:
        power = np.where(
            np.abs(headers["transduction_power"]) < 39, headers["transduction_power"], 0
        )
        gains *= np.where(headers["transduction"], headers["transduction"] * 10.0**power, 1)
    if len(np.unique(headers["gain_db"][live])) > 1:
        # Nothing says whether a later program has already taken this gain out.
        warn(path, "the traces were recorded with different gains, which were not removed")
    return gains
