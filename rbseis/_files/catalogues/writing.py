"""Writing relocated catalogues, as CSV or QuakeML, and tables of station delays."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from rbseis._data import Picks, Survey
from rbseis._data.checks import Floats, Indices, instance_of
from rbseis._data.storage import atomic_write
from rbseis._files.catalogues.earth import RADIUS
from rbseis._files.catalogues.names import split_code
from rbseis._files.common import PathLike
from rbseis._files.pick_tables import write_columns
from rbseis._inversion.result import Result

_QUAKEML = (".xml", ".qml", ".quakeml")
_DEGREE = np.radians(RADIUS)  # m
_OPENING = """<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">
<eventParameters publicID="smi:local/rbseis/catalogue">
"""


def write_catalogue(path: PathLike, result: Result, observed: Picks | None = None) -> None:
    """Write the events of a result, with their new places and origin times and the errors of these.

    Parameters
    ----------
    path : path
        Ending in ``.csv`` for a table, or in ``.xml`` for QuakeML.
    result : Result
        In metres and seconds. Events that could not be located keep their places, without errors.
    observed : Picks, optional
        The picks that were inverted. A table then says how far each event moved, and QuakeML has
        the picks with their residuals.

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 900)], [(x, 0) for x in range(-2000, 2001, 500)])
    >>> picks = rb.Picks(survey, survey.offsets / 3000)
    >>> result = rb.invert(rb.Problem(picks), rb.starting_model(picks), relocate=True, iterations=1)
    >>> rb.write_catalogue("relocated.csv", result, picks)
    """
    _check(result, observed)
    suffix, events = Path(path).suffix.lower(), event_columns(result, observed)
    if suffix == ".csv":
        write_columns(path, events)
    elif suffix not in _QUAKEML:
        raise ValueError(f"{path}: end the name in .csv for a table, or in .xml for QuakeML")
    elif "latitude" not in events or "origin_time" not in events:
        raise ValueError(
            f"{path}: QuakeML needs the survey's frame and origin times, and it lacks one of them: "
            "write a .csv table instead"
        )
    else:
        with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8") as out:
            out.writelines(_quakeml(result, observed, events))


def write_delays(path: PathLike, result: Result, observed: Picks) -> None:
    """Write a CSV table of each station's place, and its delay, picks and RMS for each phase.

    A positive delay means that waves arrive later than the model alone predicts.

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 900), (500, 700)], [(x, 0) for x in range(-2000, 2001, 500)])
    >>> picks = rb.Picks(survey, survey.offsets / 3000)
    >>> result = rb.invert(rb.Problem(picks), rb.starting_model(picks), delays=True, iterations=1)
    >>> rb.write_delays("delays.csv", result, picks)
    """
    _check(result, observed)
    if not result.delays:
        raise ValueError("the result has no delays: invert with delays=True")
    survey, count = result.survey, len(result.survey.receivers)
    columns: dict[str, Any] = {"station": _names(survey.receiver_names, count)}
    columns |= _places(survey, survey.receivers, "elevation_m", -1.0)
    phases = "P" if observed.phases is None else observed.phases
    for phase, delays in result.delays.items():
        residuals = np.where(phases == phase, result.residuals, np.nan)
        picks, rms = _fit(residuals, survey.pairs[:, 1], count)
        wave = phase.lower()
        columns[f"{wave}_delay_s"] = np.where(picks > 0, delays, np.nan).round(6)
        columns |= {f"{wave}_picks": picks, f"{wave}_rms_s": rms.round(6)}
    write_columns(path, columns)


def _check(result: Result, observed: Picks | None) -> None:
    instance_of("result", result, Result)
    if result.residuals.ndim != 1:
        raise ValueError("the result must be that of an inversion of travel times")
    if observed is not None:
        instance_of("observed", observed, Picks)
        if not np.array_equal(observed.survey.pairs, result.survey.pairs):
            raise ValueError("observed must be the picks that were inverted, in the same order")


def event_columns(result: Result, observed: Picks | None) -> dict[str, Any]:
    """Return what is known of each event, under names that have the units."""
    survey, count = result.survey, len(result.survey.sources)
    shifts = np.zeros(count) if result.origin_shifts is None else result.origin_shifts
    columns: dict[str, Any] = {"event": _names(survey.source_names, count)}
    if survey.origin_times is not None:
        columns["origin_time"] = _dates(survey.origin_times, np.nan_to_num(shifts))
    columns |= _places(survey, survey.sources, "depth_km", 1e-3)
    if survey.magnitudes is not None:
        columns["magnitude"] = survey.magnitudes
    if result.location_errors is not None:
        names = [f"error_{axis}_m" for axis in ("x", "y", "z")[:: 1 if survey.ndim == 3 else 2]]
        errors = result.location_errors.T
        columns |= dict(zip(names, errors[:-1].round(3), strict=True))
        columns["error_origin_s"] = errors[-1].round(6)
    columns["origin_shift_s"] = shifts.round(6)
    if observed is not None:
        columns["moved_m"] = np.linalg.norm(survey.sources - observed.survey.sources, axis=1).round(
            3
        )
    picks, rms = _fit(result.residuals, survey.pairs[:, 0], count)
    columns |= {"picks": picks, "rms_s": rms.round(6)}
    if survey.ndim == 3:
        columns["gap_deg"] = _gaps(survey, np.isfinite(result.residuals)).round(1)
    shots = np.zeros(count, dtype=bool) if survey.shots is None else survey.shots
    errors = (
        np.full((count, 1), np.nan) if result.location_errors is None else result.location_errors
    )
    located = np.isfinite(errors).all(axis=1) & ~shots
    return columns | {"shot": shots.astype(int), "relocated": located.astype(int)}


def _names(names: list[str] | None, count: int) -> list[str]:
    return names or [str(number + 1) for number in range(count)]


def _dates(origins: np.ndarray, seconds: Floats) -> list[str]:
    times = origins.astype("datetime64[us]") + np.round(1e6 * seconds).astype("timedelta64[us]")
    return ["" if date == "NaT" else f"{date}Z" for date in np.datetime_as_string(times).tolist()]


def _places(survey: Survey, points: Floats, vertical: str, factor: float) -> dict[str, Floats]:
    columns = {}
    if survey.frame is not None and survey.ndim == 3:
        latitude, longitude = survey.frame.to_geographic(points[:, 0], points[:, 1])
        columns = {"latitude": latitude.round(7), "longitude": longitude.round(7)}
    columns[vertical] = (factor * points[:, -1]).round(6) + 0.0
    return columns | dict(zip(("x_m", "y_m"), points[:, :-1].T.round(3), strict=False))


def _fit(residuals: Floats, groups: Indices, count: int) -> tuple[Indices, Floats]:
    """Return the number of measured picks in each group, and their RMS residual."""
    measured = np.isfinite(residuals)
    picks = np.bincount(groups[measured], minlength=count)
    squares = np.bincount(groups[measured], residuals[measured] ** 2, minlength=count)
    return picks, np.sqrt(squares / np.where(picks > 0, picks, np.nan))


def _bearings(survey: Survey) -> tuple[Floats, Floats]:
    """Return each pair's azimuth from the source in degrees, and its distance in plan."""
    east, north = (
        survey.receivers[survey.pairs[:, 1], :2] - survey.sources[survey.pairs[:, 0], :2]
    ).T
    return np.degrees(np.arctan2(east, north)) % 360, np.hypot(east, north)


def _gaps(survey: Survey, used: np.ndarray) -> Floats:
    """Return each event's azimuthal gap: the widest angle about it that holds no station."""
    source, azimuth = survey.pairs[used, 0], _bearings(survey)[0][used]
    order = np.lexsort((azimuth, source))
    source, azimuth = source[order], azimuth[order]
    following = np.roll(azimuth, -1)
    last = np.diff(source, append=-1) != 0
    following[last] = azimuth[np.diff(source, prepend=-1) != 0] + 360
    gaps = np.zeros(len(survey.sources))
    np.maximum.at(gaps, source, following - azimuth)
    return np.where(gaps > 0, gaps, 360.0)


def _element(tag: str, value: float) -> str:
    return f"<{tag}>{value:.10g}</{tag}>" if np.isfinite(value) else ""


def _quantity(tag: str, value: str | float, uncertainty: float = np.nan) -> str:
    return f"<{tag}><value>{value}</value>{_element('uncertainty', uncertainty)}</{tag}>"


def _quakeml(result: Result, observed: Picks | None, events: dict[str, Any]) -> Iterator[str]:
    """Yield the file in pieces, so that a million picks need little memory."""
    survey = result.survey
    order = np.argsort(survey.pairs[:, 0], kind="stable")
    starts = np.searchsorted(survey.pairs[order, 0], np.arange(len(survey.sources) + 1))
    bearings = _bearings(survey)
    labels = [re.sub(r"[^\w.\-]", "_", name, flags=re.ASCII) for name in events["event"]]
    if len(set(labels)) < len(labels):
        labels = [f"{label}_{number}" for number, label in enumerate(labels, 1)]
    yield _OPENING
    for index, label in enumerate(labels):
        event = {name: column[index] for name, column in events.items()}
        picks, arrivals = "", ""
        if observed is not None and event["origin_time"]:
            rows = order[starts[index] : starts[index + 1]]
            picks, arrivals = _readings(result, observed, rows, bearings, label)
        yield f'<event publicID="smi:local/event/{label}">\n'
        yield f"<type>{'controlled explosion' if event['shot'] else 'earthquake'}</type>\n"
        if event["origin_time"]:
            origin = f"smi:local/origin/{label}"
            yield f"<preferredOriginID>{origin}</preferredOriginID>\n"
            yield f'<origin publicID="{origin}">{_origin(event)}\n{arrivals}</origin>\n'
        if np.isfinite(event.get("magnitude", np.nan)):
            magnitude = f"smi:local/magnitude/{label}"
            yield f"<preferredMagnitudeID>{magnitude}</preferredMagnitudeID>\n"
            size = _quantity("mag", event["magnitude"])
            yield f'<magnitude publicID="{magnitude}">{size}</magnitude>\n'
        yield f"{picks}</event>\n"
    yield "</eventParameters>\n</q:quakeml>\n"


def _origin(event: dict[str, Any]) -> str:
    east, north, down, late = (
        event.get(f"error_{name}", np.nan) for name in ("x_m", "y_m", "z_m", "origin_s")
    )
    parallel = _DEGREE * np.cos(np.radians(event["latitude"]))
    parts = [
        _quantity("time", event["origin_time"], late),
        _quantity("latitude", event["latitude"], north / _DEGREE),
        _quantity("longitude", event["longitude"], east / parallel),
        _quantity("depth", round(1e3 * event["depth_km"], 3), down),
        f"<quality><usedPhaseCount>{event['picks']}</usedPhaseCount>",
        _element("standardError", event["rms_s"]),
        f"{_element('azimuthalGap', event['gap_deg'])}</quality>",
    ]
    if event["relocated"]:
        parts += [
            "<methodID>smi:local/rbseis</methodID><evaluationMode>automatic</evaluationMode>",
            f"<originUncertainty>{_element('horizontalUncertainty', np.hypot(east, north))}",
            "<preferredDescription>horizontal uncertainty</preferredDescription>",
            "</originUncertainty>",
        ]
    return "".join(parts)


def _readings(
    result: Result, observed: Picks, rows: Indices, bearings: tuple[Floats, Floats], label: str
) -> tuple[str, str]:
    """Return the picks of one event, and the arrivals that tie them to its new origin."""
    survey, picks, arrivals = observed.survey, [], []
    rows = rows[np.isfinite(observed.times[rows])]
    assert survey.origin_times is not None
    dates = _dates(survey.origin_times[survey.pairs[rows, 0]], observed.times[rows])
    stations = _names(survey.receiver_names, len(survey.receivers))
    for row, date in zip(rows.tolist(), dates, strict=True):
        receiver, phase = (
            survey.pairs[row, 1],
            "P" if observed.phases is None else observed.phases[row],
        )
        network, station = map(quoteattr, split_code(stations[receiver]))
        pick = f"smi:local/pick/{label}/{row}"
        error = np.nan if observed.errors is None else observed.errors[row]
        delay = result.delays[phase][receiver] if phase in (result.delays or ()) else np.nan
        picks.append(
            f'<pick publicID="{pick}">{_quantity("time", date, error)}<waveformID '
            f"networkCode={network} stationCode={station}/><phaseHint>{phase}</phaseHint></pick>\n"
        )
        arrivals.append(
            f'<arrival publicID="smi:local/arrival/{label}/{row}"><pickID>{pick}</pickID>'
            f"<phase>{phase}</phase>{_element('timeCorrection', round(delay, 6))}"
            f"{_element('azimuth', round(bearings[0][row], 2))}"
            f"{_element('distance', round(bearings[1][row] / _DEGREE, 7))}"
            f"{_element('timeResidual', round(result.residuals[row], 6))}</arrival>\n"
        )
    return "".join(picks), "".join(arrivals)
