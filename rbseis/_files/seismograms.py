"""Reading and writing seismograms."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import ndimage

from rbseis._data import Seismograms, Survey
from rbseis._data.checks import Floats, instance_of, positive_number, some
from rbseis._files import segy
from rbseis._files.common import FileError, MissingFileError, PathLike, log, reading, warn
from rbseis._files.geometry import ASK_FOR_TABLES, survey_from_headers
from rbseis._files.shots import Shot, place_traces, read_shots
from rbseis._files.stations import read_stations
from rbseis._files.traces import Trace, detect_format, read_traces


def read_seismograms(
    path: PathLike | Iterable[PathLike],
    *,
    stations: PathLike | None = None,
    shots: PathLike | None = None,
    survey: Survey | None = None,
    format: str | None = None,
    dt: float | None = None,
    component: str | None = None,
    duration: float | None = None,
    length_unit: str | None = None,
) -> Seismograms:
    """Read SEG-Y, SU, SEG-2, SAC or miniSEED files. Needs the ``io`` extra.

    The geometry comes from `survey`, or from the two tables, or else from the headers, in which
    case it is 2D if every station has the same y.

    Parameters
    ----------
    path : path or several
        Files, patterns such as ``"shots/*.sg2"``, or folders.
    stations : path, optional
        A table of id, x, optionally y, and depth or elevation.
    shots : path, optional
        A table of file, record or time; source_id or the source's coordinates; and optionally
        first_receiver_id and last_receiver_id. Without those two, a trace's station code or
        channel number is its receiver's id.
    survey : Survey, optional
        One pair for each trace, in order.
    format : {"segy", "su", "seg2", "sac", "mseed"}, optional
        By default it is detected.
    dt : float, optional
        The sample interval in seconds, if the headers lack it or are wrong.
    component : str, optional
        Keep only the SAC or miniSEED channels that end in this, such as ``"Z"``.
    duration : float, optional
        Keep only this many seconds after each shot.
    length_unit : str, optional
        The tables' unit of length, if their headers have none and it is not metres.

    Returns
    -------
    Seismograms
        In metres and seconds, with z as depth and time 0 at the shot. Samples are as stored.
    """
    if duration is not None:
        duration = positive_number("duration", duration)
    if (stations is None) != (shots is None) or (stations is not None and survey is not None):
        raise ValueError(f"for the geometry, either give a survey, or {ASK_FOR_TABLES}")
    if stations is not None and shots is not None:
        known = read_stations(stations, length_unit)
        rows = read_shots(shots, known, length_unit)
        traces = _read_all(_find_files(path, rows), format, dt, component)
        with reading(shots) as table:
            traces, survey = place_traces(traces, table, rows, known, duration)
    else:
        traces = _read_all(_find_files(path, []), format, dt, component)
        survey = survey_from_headers(traces) if survey is None else survey
    if len(survey.pairs) != len(traces):
        raise FileError(
            f"{traces[0].path}: {len(traces)} traces were read, not {len(survey.pairs)}"
        )
    samples, step, start = _on_one_time_axis(traces, duration)
    log.info("%d traces from %d files", len(traces), len({trace.path for trace in traces}))
    return Seismograms(survey, samples, step, start)


def read_unplaced(
    paths: Iterable[PathLike],
    *,
    format: str | None = None,
    dt: float | None = None,
    component: str | None = None,
    duration: float | None = None,
) -> Seismograms:
    """Read traces to describe them, with every station at the origin."""
    traces = _read_all(_find_files(paths, []), format, dt, component)
    nowhere = Survey([[0, 0]], np.zeros((len(traces), 2)))
    return Seismograms(nowhere, *_on_one_time_axis(traces, duration))


def _find_files(paths: PathLike | Iterable[PathLike], shots: list[Shot]) -> list[Path]:
    files: list[Path] = []
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    for given in listed:
        path = Path(given).expanduser()
        if not path.is_dir():
            matches = [] if path.exists() else sorted(glob.glob(str(path)))
            files += map(Path, matches) if matches else [path]
        elif named := [shot for shot in shots if shot.file]:
            inside = sorted(file for file in path.rglob("*") if file.is_file())
            for shot in named:
                if not (found := [file for file in inside if shot.names(file)]):
                    raise MissingFileError(f"{path}: the shot table's {shot.file} is not there")
                files += found
        else:
            files += [
                file for file in sorted(path.iterdir()) if file.is_file() and detect_format(file)
            ]
    if not files:
        raise ValueError(
            f"there are no trace files in {some([str(p) for p in listed]) or 'the list'}"
        )
    return list(dict.fromkeys(files))


def _read_all(
    files: list[Path], kind: str | None, dt: float | None, component: str | None
) -> list[Trace]:
    dt = None if dt is None else positive_number("dt", dt)
    traces = []
    for path in files:
        with reading(path) as file:
            traces += read_traces(file, kind)
    traces = [t for t in traces if t.component.upper().endswith((component or "").upper())]
    if not traces:
        wanted = f"of the component {component}" if component else "with data"
        raise FileError(f"{files[0]}: there is no trace {wanted}")
    for trace in traces:
        trace.dt = dt or trace.dt
    return traces


def _on_one_time_axis(traces: list[Trace], duration: float | None) -> tuple[Floats, float, float]:
    """Return the samples, dt and t0 of an array that holds every trace at its own delay."""
    first = traces[0]
    for trace in traces:
        if trace.dt <= 0:
            raise FileError(f"{trace.path}: it gives no sample interval: name it, as in dt=0.004")
        if abs(trace.dt - first.dt) * len(trace.samples) > 0.01 * first.dt:
            raise FileError(
                f"{trace.path}: a trace is sampled every {trace.dt:g} s, and the first of "
                f"{first.path} every {first.dt:g} s: read and resample them separately"
            )
    delays, lengths = _delays(traces), np.array([len(trace.samples) for trace in traces])
    shifts = (delays - delays.min()) / first.dt
    if shifts.max() > 10 * lengths.max():
        raise FileError(
            f"{traces[shifts.argmax()].path}: a trace starts {np.ptp(delays):g} s after another, "
            "which is far longer than they last: give each shot's time in the shot table"
        )
    count = int(np.max(np.round(shifts) + lengths))
    if duration is not None:
        count = min(count, round((duration - delays.min()) / first.dt))
        if count < 1:
            raise ValueError(f"duration ends before the traces start, at {delays.min():g} s")
    if padded := np.sum((np.round(shifts) > 0) | (lengths < count)):
        warn(first.path, f"{padded} traces start late or end early, and were padded")
    samples = np.empty((len(traces), count))
    for row, trace, shift in zip(samples, traces, shifts, strict=True):
        _insert(row, trace.samples[:count].astype(float) * (trace.gain / first.gain), shift)
    return samples, first.dt, float(delays.min())


def _delays(traces: list[Trace]) -> Floats:
    """Return each trace's start after its shot, which is its file's start if nothing says."""
    starts: dict[Path, int] = {}
    for trace in traces:
        if trace.delay is None and trace.clock is not None:
            starts[trace.path] = min(starts.get(trace.path, trace.clock), trace.clock)
    if starts:
        warn(
            next(iter(starts)),
            "the shot is taken to be at the first sample of each file; if it is not, add a time "
            "column to the shot table",
        )
    return np.array(
        [((t.clock or 0) - starts[t.path]) / 1e9 if t.delay is None else t.delay for t in traces]
    )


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


def write_seismograms(path: PathLike, seismograms: Seismograms) -> None:
    """Write seismograms, which must be in metres and seconds, as SEG-Y. Needs the ``io`` extra.

    Samples are 32-bit floats, and positions are kept to 0.1 mm where the header's integers allow.
    SEG-Y counts the sample interval in whole microseconds; the exact value goes in the textual
    header, where `read_seismograms` finds it.
    """
    instance_of("seismograms", seismograms, Seismograms)
    if Path(path).suffix.lower() in (".su", ".sac", ".mseed", ".seg2", ".sg2", ".csv", ".npy"):
        raise ValueError(f"{path}: seismograms are written as SEG-Y, so end the name in .sgy")
    survey, dt, t0 = seismograms.survey, seismograms.dt, seismograms.t0
    interval = int(np.clip(round(dt * 1e6), 1, segy.LARGEST_SHORT))
    delay, scalar = segy.scaled_integers(t0 * 1e3, segy.LARGEST_SHORT)
    if abs(t0 * 1e3) <= segy.LARGEST_SHORT and np.isclose(t0 * 1e3, round(t0 * 1e3), atol=1e-12):
        delay, scalar = np.array(round(t0 * 1e3)), 1  # many programs ignore the scalar
    if not np.isclose(interval / 1e6, dt, rtol=1e-6, atol=0):
        warn(path, f"SEG-Y cannot state dt = {dt:g} s: other programs will read {interval} µs")
    rounded_t0 = float(delay * max(scalar, 1) / max(-scalar, 1) / 1e3)
    segy.write_segy(
        path,
        seismograms.traces,
        {"DelayRecordingTime": delay, "ScalarTraceHeader": scalar, **_position_headers(survey)},
        interval=interval,
        title="Seismograms from rbseis. Lengths are in metres, and elevation is minus depth.",
        notes={
            "version": 1,
            "ndim": survey.ndim,
            "dt": [dt, interval / 1e6],
            "t0": [t0, rounded_t0],
        },
    )


def _position_headers(survey: Survey) -> dict[str, np.ndarray | int]:
    source, receiver = survey.pairs.T
    points = np.stack([survey.sources[source], survey.receivers[receiver]])
    y = points[..., 1] if survey.ndim == 3 else np.zeros(points.shape[:2])
    ((sx, gx), (sy, gy)), horizontal = segy.scaled_integers([points[..., 0], y])
    (sz, gz), vertical = segy.scaled_integers(points[..., -1])
    return {
        "FieldRecord": source + 1,
        "TraceNumber": receiver + 1,
        "TraceIdentificationCode": 1,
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
