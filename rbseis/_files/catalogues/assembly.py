"""From a bulletin and its stations to `Picks`, with an account of all that is left out."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rbseis._data import Picks, Survey
from rbseis._data.checks import Floats, Indices, Mask, some
from rbseis._data.frame import Frame
from rbseis._files.catalogues.bulletin import Bulletin, Station
from rbseis._files.catalogues.earth import cartesian, flat_earth_errors
from rbseis._files.catalogues.names import station_of_each_pick
from rbseis._files.common import warn

# The phases that can arrive first at local and regional distances, perhaps with their onset.
_FIRST_ARRIVAL = re.compile(r"[IEie]?([PS])[gnbGNB*1]?|([ps])[gnb]?")
_FEWEST_PICKS = 4  # for three coordinates and an origin time, at three stations or more
_BEST_ERROR = 0.05  # s, given to the greatest weight; weights fix only the errors' ratios
_USUAL_ERROR = 0.1  # s, of a regional pick whose error is not known
_TRIAL_DEPTH = 5e3  # m below the nearest station, at most, for an event without a depth
_TRIAL_VELOCITY = {"P": 5800.0, "S": 3350.0}  # m/s, for an event without an origin time
_NO_ELEVATION = (9999, 12345, 32767, 32768)  # m, with either sign: these stand for "not known"
_APPARENT_VELOCITY = (100.0, 40e3)  # m/s, beyond which a unit or a coordinate must be wrong


def assemble(bulletin: Bulletin, stations: Sequence[Station], frame: Frame | None) -> Picks:
    """Return the usable picks in file order, with the events and stations that have any."""
    station = station_of_each_pick(bulletin, stations)
    phases = phase_of_each_pick(bulletin)
    kept = np.flatnonzero(_usable(bulletin, station, phases))
    event, times = np.asarray(bulletin.event), np.array(bulletin.time)
    sites = np.array([(s.latitude, s.longitude, -s.elevation) for s in stations])
    places = np.array([(e.latitude, e.longitude, e.depth) for e in bulletin.events])
    _check_degrees(bulletin, places)
    _check_elevations([stations[row] for row in np.unique(station[kept])])
    _trial_places(bulletin, places, sites, event[kept], station[kept], times[kept])
    lengths = np.linalg.norm(cartesian(places)[event] - cartesian(sites)[station], axis=1)
    origin_times = _origin_times(bulletin, times, lengths, phases, kept)
    kept = kept[_within_reach(bulletin, stations, station[kept], event[kept], lengths, times, kept)]

    sources, source = np.unique(event[kept], return_inverse=True)
    receivers, receiver = np.unique(station[kept], return_inverse=True)
    places, sites, events = places[sources], sites[receivers], [bulletin.events[i] for i in sources]
    frame = frame or Frame.around(sites[:, 0], sites[:, 1])
    survey = Survey(
        np.column_stack([*frame.to_local(places[:, 0], places[:, 1]), places[:, 2]]),
        np.column_stack([*frame.to_local(sites[:, 0], sites[:, 1]), sites[:, 2] + 0.0]),
        np.column_stack([source, receiver]),
        source_names=_distinct([each.name for each in events]),
        receiver_names=_station_names([stations[row] for row in receivers]),
        frame=frame,
        origin_times=None if np.isnat(origin_times[sources]).all() else origin_times[sources],
        magnitudes=[each.magnitude for each in events],
        shots=[each.shot for each in events],
    )
    lines = np.asarray(bulletin.line)[kept]
    errors = _errors(bulletin, kept)
    picks = Picks(
        survey, times[kept], errors, phases=phases[kept], lines=lines if lines.all() else None
    )
    _report_events(bulletin, sources, survey)
    _report_curvature(bulletin, picks)
    return picks


def phase_of_each_pick(bulletin: Bulletin) -> np.ndarray:
    """Return "P" or "S" for each pick, or "" if it is another phase."""
    matches = [_FIRST_ARRIVAL.fullmatch(name) for name in bulletin.phase_names]
    waves = [(match[1] or match[2]).upper() if match else "" for match in matches]
    return np.array(waves, dtype="U1")[np.asarray(bulletin.phase)]


def _usable(bulletin: Bulletin, station: Indices, phases: np.ndarray) -> Mask:
    times, weights = np.asarray(bulletin.time), np.asarray(bulletin.weight)
    stations = np.array(list(bulletin.station_names)), np.asarray(bulletin.station)
    labels = np.array(list(bulletin.phase_names)), np.asarray(bulletin.phase)
    usable, reports = np.ones(len(times), dtype=bool), []

    def leave_out(faulty: Mask, why: str, names: np.ndarray, which: np.ndarray) -> None:
        if (faulty := faulty & usable).any():
            counts = np.bincount(which[faulty])
            order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            listed = some([f"{names[i]} ({counts[i]})" for i in order], most=12)
            reports.append(f"{faulty.sum()} of {len(times)} picks {why}: {listed}")
            usable[faulty] = False

    leave_out(phases == "", "are of phases other than the first P and S", *labels)
    leave_out(~np.isfinite(times), "have no time, at the stations", *stations)
    leave_out(~(weights > 0), "are marked as unused by their weight, at the stations", *stations)
    leave_out(station < 0, "are of stations that the station file does not identify", *stations)
    later = _later_branches(bulletin, station, phases, usable)
    leave_out(later, "follow an earlier phase of the same wave, so are not first arrivals", *labels)
    if not usable.any():
        raise ValueError(f"no pick can be used. {'. '.join(reports)}")
    for report in reports:
        warn(bulletin.path, f"{report}. They were left out")
    return usable


def _later_branches(bulletin: Bulletin, station: Indices, phases: np.ndarray, usable: Mask) -> Mask:
    """Return the picks, such as Pg after Pn, that follow one with another name."""
    later = np.zeros(len(usable), dtype=bool)
    rows, label = np.flatnonzero(usable), np.asarray(bulletin.phase)
    if len(np.unique(label[rows])) > len(np.unique(phases[rows])):
        path = 2 * (np.asarray(bulletin.event) * (station.max() + 1) + station) + (phases == "S")
        rows = rows[np.argsort(np.asarray(bulletin.time)[rows], kind="stable")]
        _, first, which = np.unique(path[rows], return_index=True, return_inverse=True)
        later[rows] = label[rows] != label[rows[first]][which]
    return later


def _check_degrees(bulletin: Bulletin, places: Floats) -> None:
    wrong = (np.abs(places[:, :2]) > (90, 360)).any(axis=1) | (np.abs(places[:, 2]) > 8e5)
    if wrong.any():
        name, (latitude, longitude, depth) = bulletin.events[wrong.argmax()].name, places[wrong][0]
        raise ValueError(
            f"the event {name} is at latitude {latitude:g}, longitude {longitude:g} and depth "
            f"{depth / 1e3:g} km, where no earthquake is: check the columns' order and units"
        )


def _check_elevations(stations: Sequence[Station]) -> None:
    if wrong := [
        s for s in stations if abs(s.elevation) in _NO_ELEVATION or abs(s.elevation) > 9e4
    ]:
        raise ValueError(
            f"the stations {some([s.name for s in wrong])} have elevations such as "
            f"{wrong[0].elevation:g} m, where no ground is: correct them, or give elevation_unit"
        )


def _trial_places(
    bulletin: Bulletin,
    places: Floats,
    sites: Floats,
    event: Indices,
    station: Indices,
    times: Floats,
) -> None:
    """Put the events that lack a location under the station that recorded them first."""
    # Catalogues write zeros for an event that was not located.
    unplaced = np.isnan(places[:, :2]).any(axis=1) | ~places[:, :2].any(axis=1)
    if np.abs(sites[:, :2]).max(axis=1).min() < 3:
        unplaced = np.isnan(places[:, :2]).any(axis=1)
    shallow = np.isnan(places[:, 2]) | unplaced
    if not shallow.any():
        return
    order = np.argsort(times, kind="stable")
    picked, first = np.unique(event[order], return_index=True)
    nearest = np.full_like(places, np.nan)
    nearest[picked] = sites[station[order[first]]]
    aperture = np.linalg.norm(np.ptp(cartesian(sites[np.unique(station)]), axis=0))
    below = min(_TRIAL_DEPTH, aperture / 5)
    shots = np.array([each.shot for each in bulletin.events])
    if (lacking := shots & shallow & np.isfinite(nearest[:, 0])).any():
        raise ValueError(
            f"the shots {_named(bulletin, lacking)} need a latitude, longitude and depth below sea "
            "level: add them, or do not mark these events as shots"
        )
    places[unplaced, :2], places[shallow, 2] = nearest[unplaced, :2], nearest[shallow, 2] + below
    for lacking, what in ((unplaced, "location"), (shallow & ~unplaced, "depth")):
        if (lacking := lacking & np.isfinite(nearest[:, 0])).any():
            warn(
                bulletin.path,
                f"{lacking.sum()} events have no {what} ({_named(bulletin, lacking)}), so they "
                f"start {below / 1e3:.2g} km below the station that recorded them first, and must "
                "be relocated",
            )


def _origin_times(
    bulletin: Bulletin, times: Floats, lengths: Floats, phases: np.ndarray, kept: Indices
) -> np.ndarray:
    """Return the origin times. Where one has to be estimated, count `times` from it."""
    origins = np.array([event.time for event in bulletin.events], dtype="datetime64[us]")
    event = np.asarray(bulletin.event)
    rows = kept[np.isin(event[kept], list(bulletin.untimed))]
    if len(rows):
        speeds = np.where(phases[rows] == "S", _TRIAL_VELOCITY["S"], _TRIAL_VELOCITY["P"])
        shifts = np.round(
            _medians(times[rows] - lengths[rows] / speeds, event[rows], len(origins)), 3
        )
        times -= shifts[event]
        origins += np.round(1e6 * shifts).astype("timedelta64[us]")
        untimed = np.isin(np.arange(len(origins)), event[rows])
        if (shots := untimed & [each.shot for each in bulletin.events]).any():
            raise ValueError(f"the shots {_named(bulletin, shots)} need their origin times")
        warn(
            bulletin.path,
            f"{untimed.sum()} events have no origin time ({_named(bulletin, untimed)}), so it was "
            "estimated from their picks, and they must be relocated",
        )
    return origins


def _medians(values: Floats, groups: Indices, count: int) -> Floats:
    """Return the lower median of each of `count` groups, or 0 for an empty one."""
    sizes = np.bincount(groups, minlength=count)
    middle = np.cumsum(sizes) - sizes + (sizes - 1) // 2
    return np.where(sizes > 0, values[np.lexsort((values, groups))][middle], 0.0)


def _within_reach(
    bulletin: Bulletin,
    stations: Sequence[Station],
    station: Indices,
    event: Indices,
    lengths: Floats,
    times: Floats,
    kept: Indices,
) -> Mask:
    """Return the picks whose stations and events are near enough for waves to have arrived.

    One mistyped coordinate would otherwise stretch the model over half the Earth.
    """
    lengths, times = lengths[kept], np.abs(times[kept])
    length, time = np.median(lengths), np.median(times)
    slowest, fastest = _APPARENT_VELOCITY
    if not slowest * time <= length <= fastest * time:
        cure = (
            "do the events and the stations have the same order of latitude and longitude, and "
            "the same sign for west"
            if length > fastest * time
            else 'are the times in ms (time_unit="ms"), or not counted from the origin time'
        )
        raise ValueError(
            f"a typical pick is {length / 1e3:.4g} km from its event and takes {time:.4g} s, "
            f"which fits no seismic wave: {cure}?"
        )
    excess = lengths - fastest / 2 * times - 3 * length
    near = np.ones(len(kept), dtype=bool)
    for kind, which, named in (("stations", station, stations), ("events", event, bulletin.events)):
        if (excess[near] > 0).any():
            far = _medians(excess[near], which[near], len(named)) > 0
            if (lost := near & far[which]).any():
                names = [named[index].name for index in np.flatnonzero(far).tolist()]
                warn(
                    bulletin.path,
                    f"the {kind} {some(names)} are too far "
                    f"away for their travel times, so their {lost.sum()} picks were left out: "
                    "check their coordinates",
                )
                near &= ~lost
    return near


def _errors(bulletin: Bulletin, kept: Indices) -> Floats | None:
    """Return the stated errors, or else errors in inverse proportion to the weights."""
    errors, weights = np.asarray(bulletin.error)[kept], np.asarray(bulletin.weight)[kept]
    stated = np.isfinite(errors) & (errors > 0)
    if stated.all():
        return errors
    if stated.any():
        warn(
            bulletin.path,
            f"{np.sum(~stated)} picks state no error, and get the median of the others' over "
            "their weight",
        )
        return np.where(stated, errors, np.median(errors[stated]) * weights.max() / weights)
    return _BEST_ERROR * weights.max() / weights if np.ptp(weights) else None


def _report_events(bulletin: Bulletin, sources: Indices, survey: Survey) -> None:
    empty = ~np.isin(np.arange(len(bulletin.events)), sources)
    if empty.any():
        warn(
            bulletin.path,
            f"{empty.sum()} of {len(empty)} events have no usable pick, and were left out: "
            f"{_named(bulletin, empty)}",
        )
    source, receiver = survey.pairs.T
    paths = np.unique(source * len(survey.receivers) + receiver) // len(survey.receivers)
    few = (np.bincount(source) < _FEWEST_PICKS) | (np.bincount(paths) < 3)
    if (few := few & ~np.asarray(survey.shots)).any():
        warn(
            bulletin.path,
            f"{few.sum()} of {len(empty)} events have too few picks to be located, which takes "
            f"{_FEWEST_PICKS} at 3 stations: {some(np.array(survey.source_names)[few])}",
        )


def _report_curvature(bulletin: Bulletin, picks: Picks) -> None:
    error = _USUAL_ERROR if picks.errors is None else float(np.median(picks.errors))
    bias = flat_earth_errors(picks)
    if np.mean(bias > error) > 0.01:
        offsets = picks.survey.offsets[bias > error]
        warn(
            bulletin.path,
            f"the model is flat, and the Earth's curvature changes {len(offsets)} travel times by "
            f"more than a pick's error of {error:.2g} s, and by up to {bias.max():.2g} s. "
            "Velocities will come out too high by about 0.16% for each 10 km of depth. To avoid "
            f"that, keep the picks within {offsets.min() / 1e3:.0f} km of their events",
        )


def _named(bulletin: Bulletin, events: Mask) -> str:
    return some([bulletin.events[index].name for index in np.flatnonzero(events)])


def _station_names(stations: Sequence[Station]) -> list[str]:
    """Return the stations' names, with their networks only where two would be the same."""
    counts = Counter(station.name for station in stations)
    return _distinct([s.code if counts[s.name] > 1 else s.name for s in stations])


def _distinct(names: list[str]) -> list[str]:
    """Return `names`, with _2 added to the second of a kind, and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return distinct
