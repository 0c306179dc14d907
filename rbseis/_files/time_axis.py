"""Putting traces with their own delays, lengths and gains into one array."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from rbseis._data.checks import Floats, Indices, some
from rbseis._files.common import FileError, check_size, warn
from rbseis._files.trace_formats.trace import Trace


def on_one_time_axis(
    traces: list[Trace], sources: Indices, duration: float | None, t0: float | None
) -> tuple[Floats, float, float]:
    """Return the samples, dt and t0 of an array that holds every trace at its own delay.

    `sources` says which traces share a shot. A `t0` replaces the delays in the headers.
    """
    first = traces[0]
    for trace in traces:
        if abs(trace.dt - first.dt) * len(trace.samples) > 0.01 * first.dt:
            raise FileError(
                f"{trace.path}: a trace is sampled every {trace.dt:g} s, and the first of "
                f"{first.path} every {first.dt:g} s: read and resample them separately"
            )
    delays, lengths = _delays(traces, sources, t0), np.array([len(t.samples) for t in traces])
    shifts = (delays - delays.min()) / first.dt
    if shifts.max() > 10 * lengths.max():
        raise FileError(
            f"{traces[shifts.argmax()].path}: a trace starts {np.ptp(delays):g} s after another, "
            "which is far longer than they last: give each shot's time in the shot table"
        )
    count = int(np.max(np.round(shifts) + lengths))
    if duration is not None:
        count = round(min(count, (duration - delays.min()) / first.dt))
        if count < 1:
            raise ValueError(f"duration ends before the traces start, at {delays.min():g} s")
    check_size(len(traces) * count, f"{len(traces)} traces", "Read fewer, or give a duration.")
    if padded := np.sum((np.round(shifts) > 0) | (lengths < count)):
        warn(first.path, f"{padded} traces start late or end early, and were padded")
    samples = np.empty((len(traces), count))
    with np.errstate(invalid="ignore", over="ignore"):  # a file may hold any NaN
        for row, trace, shift, gain in zip(samples, traces, shifts, _gains(traces), strict=True):
            _insert(row, trace.samples[:count].astype(float) * gain, shift)
    return samples, first.dt, float(delays.min())


def _gains(traces: list[Trace]) -> Floats:
    """Return the factors that bring all traces to the counts of the first."""
    if len({trace.quantity for trace in traces} - {0}) > 1:
        warn(traces[0].path, "the traces' samples are in different units, and were not converted")
    gains = np.array([trace.gain for trace in traces])
    known = np.isfinite(gains) & (gains != 0)
    if not known.all() and known.any():
        warn(
            traces[known.argmin()].path,
            f"traces {some(np.flatnonzero(~known))} have a scale of 0, which was not applied",
        )
    gains = np.where(known, gains / abs(gains[known][0]), 1.0) if known.any() else known + 1.0
    rescaled = [trace for trace, gain in zip(traces, gains, strict=True) if gain != 1]
    if rescaled and rescaled[0].layout == "degrees" and rescaled[0].slot is None:
        # Some data centres put the sensitivity there, by which samples must be divided.
        warn(
            rescaled[0].path,
            "samples were multiplied by SAC's scale; calibrate=False leaves it out",
        )
    return gains


def _delays(traces: list[Trace], sources: Indices, t0: float | None) -> Floats:
    """Return each trace's start after its shot."""
    delays = np.array([np.nan if trace.delay is None else trace.delay for trace in traces])
    untimed = np.flatnonzero(np.isnan(delays))
    if t0 is not None:
        delays[:] = t0
    elif len(untimed):
        warn(
            traces[untimed[0]].path,
            "nothing gives the shot's time, which is taken to be the earliest start (in SAC, "
            "reference time) of its traces; if it is not, give t0, or add a time column to the "
            "shot table",
        )
    for rows in _simultaneous(traces, sources, untimed):
        clocks = [traces[row].clock or 0 for row in rows]
        shot = min(clocks if t0 is not None else [traces[row].reference or 0 for row in rows])
        delays[rows] = [(clock - shot) / 1e9 + (t0 or 0.0) for clock in clocks]
    return delays


def _simultaneous(traces: list[Trace], sources: Indices, rows: Indices) -> list[list[int]]:
    """Group the traces of one source that overlap in time, or that share a file."""
    groups: list[list[int]] = []
    end, paths = 0.0, set[Path]()
    for row in sorted(rows.tolist(), key=lambda row: (sources[row], traces[row].clock)):
        trace = traces[row]
        start = (trace.clock or 0) / 1e9
        same = groups and sources[groups[-1][0]] == sources[row]
        if not (same and (start < end or trace.path in paths)):
            groups.append([])
            end, paths = start, set()
        groups[-1].append(row)
        end, paths = max(end, start + trace.dt * len(trace.samples)), paths | {trace.path}
    return groups


def _insert(row: Floats, values: Floats, shift: float) -> None:
    """Fill `row` with `values`, delayed by `shift` samples."""
    whole = round(shift)
    if abs(shift - whole) > 1e-3:
        values = ndimage.shift(values, shift - whole, order=5, mode="nearest")
    values = values[: max(len(row) - whole, 0)]
    if len(values) < len(row):
        # Zeros would make a step in a trace that has a DC offset.
        row[:] = np.median(values) if len(values) else 0.0
    row[whole : whole + len(values)] = values
