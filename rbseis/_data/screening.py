"""Finding wild picks, stray stations and reciprocal picks that disagree, without any model."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from rbseis._data.checks import Floats, Indices, Mask, some
from rbseis._data.records import Picks, is_catalogue, usable_picks
from rbseis._data.survey import pair_ends, path_numbers

_FEWEST = 12  # picks of one phase: fewer cannot say what is usual
# A wild pick is off the usual time for its offset by this factor, which is more than most geology
# does, and by this many median deviations, which noise never reaches.
_WILD_FACTOR, _WILD_DEVIATIONS = 1.4, 10.0
# Geology delays neighbouring paths alike. So a pick is kept if two of its nearest eight share half
# of its anomaly, unless it is off by more than the contrast between any soil and rock.
_NEIGHBOURS, _WITNESSES, _BEYOND_GEOLOGY = 8, 2, 30.0
# A stray station is this many times further from the survey's middle than nine in ten of the rest.
_FAR = 3.0
# Reciprocal picks disagree if they differ by this share of their time, and by this many errors.
# Picks without errors are taken to be good to a hundredth of the median time.
_RECIPROCAL_SHARE, _RECIPROCAL_ERRORS, _ASSUMED_ERROR = 0.1, 4.0, 0.01


@dataclass(frozen=True)
class Screening:
    """The pairs whose picks are `wild`, those of `stray` stations, and `notes` that name them."""

    wild: Mask
    stray: Mask
    notes: tuple[str, ...] = ()


def screen(picks: Picks, weights: Floats | float = 1.0) -> Screening:
    """Screen first-arrival picks. Those of weight 0 are judged too, but set no standard."""
    usable = usable_picks(picks) & (picks.survey.offsets > 0)
    trusted, wild = usable & (np.asarray(weights) > 0), np.zeros(len(usable), dtype=bool)
    stray, notes = _stray(picks, usable, trusted)
    phases = np.zeros(len(usable)) if picks.phases is None else picks.phases
    for phase in np.unique(phases):
        rows = np.flatnonzero(usable & ~stray & (phases == phase))
        if trusted[rows].sum() >= _FEWEST:
            wild[rows] = _wild(picks.select(rows), trusted[rows])
    if (named := np.flatnonzero(wild & trusted)).size:
        notes.append(
            f"{len(named)} of {len(wild)} picks are wild, and are not fitted: "
            f"{_named(picks, named)}. Their times, {some(_rounded(picks.times[named]))}, are far "
            "from those of other picks at such offsets: correct or delete them"
        )
    if not is_catalogue(picks):
        notes += _disagreements(picks, np.flatnonzero(trusted & ~wild & ~stray))
    return Screening(wild, stray, tuple(notes))


def _stray(picks: Picks, usable: Mask, trusted: Mask) -> tuple[Mask, list[str]]:
    """Find stations far outside the survey, whose picks come much too early for that."""
    survey, stray, notes = picks.survey, np.zeros(len(usable), dtype=bool), list[str]()
    if trusted.sum() < _FEWEST:
        return stray, notes
    stations = survey.sources, survey.receivers
    in_use = np.vstack([stations[side][np.unique(survey.pairs[usable, side])] for side in (0, 1)])
    middle = np.median(in_use, axis=0)
    reach = _FAR * np.quantile(np.linalg.norm(in_use - middle, axis=1), 0.9, method="lower")
    slowness = np.abs(picks.times) / np.where(usable, survey.offsets, 1.0)
    for side, kind in enumerate(("source", "receiver")):
        for station in np.flatnonzero(np.linalg.norm(stations[side] - middle, axis=1) > reach):
            own = survey.pairs[:, side] == station
            others = trusted & ~own
            if not ((own & usable).any() and others.any()):
                continue
            fastest = np.quantile(slowness[others], 0.1)
            # A true distant station sees deeper and faster rock, but not three times as fast.
            if np.median(slowness[own & usable]) < fastest / _FAR:
                stray |= own
                notes.append(
                    f"the {kind} at {_rounded(stations[side][station], 10)} is far from the other "
                    f"stations, but its picks are not late to match, so they are left out: "
                    f"{_named(picks, np.flatnonzero(own))}. Check its coordinates"
                )
    return stray, notes


def _wild(picks: Picks, trusted: Mask) -> Mask:
    offsets, times, source = picks.survey.offsets, picks.times, picks.survey.pairs[:, 0]
    usual = offsets * _running_median(offsets, times / offsets, trusted)
    if is_catalogue(picks):  # a wrong origin time or depth moves all of an event's picks together
        times = times - ndimage.median(times - usual, source, np.arange(source.max() + 1))[source]
    deviation = _running_median(offsets, np.abs(times - usual), trusted)
    anomaly = np.log(np.maximum(times / np.abs(usual), 1e-9))
    wild = (np.abs(anomaly) > np.log(_WILD_FACTOR)) & (
        np.abs(times - usual) > _WILD_DEVIATIONS * deviation
    )
    suspects = np.flatnonzero(wild & (np.abs(anomaly) < np.log(_BEYOND_GEOLOGY)))
    if len(suspects):
        paths = np.hstack(pair_ends(picks.survey))
        tree = spatial.KDTree(paths[trusted], balanced_tree=False)
        near = np.flatnonzero(trusted)[tree.query(paths[suspects], _NEIGHBOURS + 1)[1]]
        # A marker for "no pick", repeated, is no witness for itself.
        distinct = picks.times[near] != picks.times[suspects, None]
        alike = distinct & (anomaly[near] / anomaly[suspects, None] > 0.5)
        wild[suspects] = alike.sum(axis=1) < _WITNESSES
    return wild


def _running_median(offsets: Floats, values: Floats, trusted: Mask) -> Floats:
    """Return the median of the trusted `values` at about each offset."""
    order = np.flatnonzero(trusted)[np.argsort(offsets[trusted], kind="stable")]
    bins = np.array_split(order, max(1, min(len(order) // _FEWEST, 30)))
    knots = [(np.median(offsets[rows]), np.median(values[rows])) for rows in bins]
    return np.interp(offsets, *np.transpose(knots))


def _disagreements(picks: Picks, rows: Indices) -> list[str]:
    """Name the picks of one path, reciprocal or repeated, that differ by more than noise can."""
    if len(rows) < 2:
        return []
    path = path_numbers(picks.survey.select(rows))
    order = np.argsort(path, kind="stable")
    twins = np.flatnonzero(np.diff(path[order]) == 0)
    both = rows[np.stack([order[twins], order[twins + 1]])]
    times, assumed = picks.times[both], _ASSUMED_ERROR * np.median(picks.times[rows])
    error = np.sqrt(2) * assumed if picks.errors is None else np.hypot(*picks.errors[both])
    gaps = np.ptp(times, axis=0)
    apart = (gaps > _RECIPROCAL_SHARE * times.mean(axis=0)) & (gaps > _RECIPROCAL_ERRORS * error)
    if not apart.any():
        return []
    worst = both[:, apart][:, np.argsort(-gaps[apart])].T.ravel()
    return [
        f"{apart.sum()} of {len(gaps)} couples of reciprocal or repeated picks disagree, by up to "
        f"{gaps[apart].max():.3g}: {_named(picks, worst)}, two by two. Both picks of each are "
        "fitted: check them, and their shots' triggers"
    ]


def _named(picks: Picks, rows: Indices) -> str:
    lines = "" if picks.lines is None else f", on lines {some(picks.lines[rows])} of the file"
    return f"pairs {some(rows)}{lines}"


def _rounded(values: Floats, digits: int = 4) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]
