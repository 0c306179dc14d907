"""`starting_model`: tell the kind of survey, fit a profile to it, and put that on a grid."""

import logging
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from rbseis._data import Model, Picks, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats, Mask, RbseisWarning, instance_of
from rbseis._data.ground import (
    Ground,
    checked_topography,
    ground,
    network_ground,
    on_grid,
    sides_in_use,
    through,
)
from rbseis._data.screening import screen
from rbseis._data.survey import pair_ends
from rbseis._inversion.starting import grids, profiles
from rbseis._inversion.starting.arrivals import first_arrivals
from rbseis._inversion.starting.profiles import Linear, Paths, Profile

logger = logging.getLogger(__name__)

# Picks without a wavelet are taken to be this many periods late, as is usual between boreholes.
_USUAL_PERIODS = 10.0
# A higher frequency than this many periods implies is a mistake, or is finer than picks resolve.
_MOST_PERIODS_OF_PICKS = 100.0
# A profile has a few unknowns, so more pairs than this only take longer.
_MOST_PAIRS = 5000
# Vp/Vs of a Poisson solid, which most rock is near, and the least that any rock has.
_USUAL_RATIO, _LEAST_RATIO = 3**0.5, 1.3
# Buried sources are earthquakes if their scatter across their longest extent is over this share
# of it. Shots in a borehole or along a gallery are in a line.
_SCATTERED = 0.05
# A way round a valley that is longer by this share shows in the times, through noise and anomalies.
_TELLING_DETOUR = 0.1
# A topography is wrong if stations stand above it by this share of their median offset. That is
# more than the errors of an elevation model, and less than a wrong sign or datum usually gives.
_HIGHEST_STATION = 0.05


def starting_model(
    observed: Picks | Seismograms,
    wavelet: Wavelet | None = None,
    *,
    spacing: ArrayLike | None = None,
    gradient: bool | None = None,
    topography: ArrayLike | None = None,
) -> Model:
    """Return a grid around the stations, with the simplest velocity that fits the first arrivals.

    The velocity depends on depth alone. Under stations on the ground, depth counts from the
    ground, and the model has a `surface`. For earthquakes the surface passes through the stations,
    and the grid leaves room for the events to move. Where there are S picks, the model has `vs`.

    Parameters
    ----------
    observed : Picks or Seismograms
    wavelet : Wavelet, optional
        For seismograms, the source's time function. Without it the source time is fitted too.
    spacing : float or one per axis, optional
        By default about half the length that the data resolve.
    gradient : bool, optional
        Whether velocity changes linearly with depth, or is uniform. By default it does if that
        fits clearly better. Under stations on the ground it may then follow any rising curve.
    topography : array_like, shape (points, d), optional
        Points on the ground, with depth last. By default the stations show where the ground is.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> line = [(x, 0.1 * x) for x in range(0, 101, 5)]
    >>> survey = rb.Survey(line[::5], line)
    >>> start = rb.starting_model(rb.Picks(survey, survey.offsets / 1500))
    >>> round(float(start.velocity.mean())), start.surface[[0, -1]].round(1).tolist()
    (1500, [0.0, 10.0])
    """
    if not isinstance(observed, Picks | Seismograms):
        raise ValueError(
            f"observed must be rbseis.Picks or rbseis.Seismograms, not {type(observed).__name__}"
        )
    if wavelet is not None:
        instance_of("wavelet", wavelet, Wavelet)
    survey, picked = observed.survey, isinstance(observed, Picks)
    phases = observed.phases if isinstance(observed, Picks) else None
    shear = np.zeros(len(survey.pairs), bool) if phases is None else phases == "S"
    sound = np.ones(len(shear), bool)
    if isinstance(observed, Picks):
        # A mistyped station must not stretch the grid. A `Problem` leaves its pairs out too.
        screening = screen(observed)
        survey, sound = survey.select(~screening.stray), ~screening.wild[~screening.stray]
        observed, shear = observed.select(~screening.stray), shear[~screening.stray]

    given = None if topography is None else _given_ground(topography, survey)
    surface = ground(survey) if given is None else given if _lies_on(given, survey) else None
    times, period = first_arrivals(observed, wavelet, on_ground=surface is not None)
    usable = sound & np.isfinite(times) & (survey.offsets > 0)
    if not (usable & (times > 0)).any():
        raise ValueError(
            "no pair has both a positive travel time and stations apart, so no velocity can be "
            "fitted: check the coordinates and the times"
        )
    p_times = np.where(usable & ~shear, times, np.nan)
    if given is None and surface and _cross_the_air(surface, survey, p_times):
        surface = None
    earthquakes = picked and surface is None and _are_earthquakes(survey)
    if not earthquakes:
        usable &= times > 0
    # The profile is that of the P waves, unless there are only S waves.
    has_p = bool((usable & ~shear & (times > 0)).any())
    fitted, others = usable & (shear != has_p), usable & shear & has_p
    paths, s_paths = (_paths(survey, times, rows, surface) for rows in (fitted, others))
    kinds = 1 + int(others.any())

    profile: Profile
    if earthquakes:
        profile, paths = profiles.under_network(paths, gradient)
        s_paths = s_paths if paths.clocks is not None else replace(s_paths, clocks=None)
        layout = grids.for_earthquakes(survey, profile.overshoot(paths)[1], kinds)
    elif surface is not None:
        paths, s_paths = replace(paths, clocks=None), replace(s_paths, clocks=None)
        profile = profiles.under_ground(paths, gradient)
        layout = grids.for_refraction(survey, profile, profile.overshoot(paths)[1], kinds)
    else:
        delayed = not picked and wavelet is None
        paths = replace(paths, clocks=np.zeros(len(paths.times), int) if delayed else None)
        s_paths = replace(s_paths, clocks=None)
        profile = profiles.between_stations(paths, gradient)
        width = _resolved_width(paths, profile, period, picked)
        layout = grids.for_waves(survey, width, profile.overshoot(paths), picked * len(times))

    roof = given or (network_ground(survey) if earthquakes else surface)
    grid = _up_to(layout, roof).grid(spacing, roof)
    velocity = profile.at(_node_depths(grid, surface))
    vs = None
    if others.any():
        vs = velocity / _vp_over_vs(profile, paths, s_paths)
    elif not has_p:
        velocity, vs = _USUAL_RATIO * velocity, velocity
    elif shear.any() or (survey.elastic and not picked):
        vs = velocity / _USUAL_RATIO
    model = grid.replace(velocity=velocity, vs=vs, frame=survey.frame)
    logger.info("fitted %r", model)
    return model


def _given_ground(topography: ArrayLike, survey: Survey) -> Ground:
    """Return the ground through the user's points, if it is not far below the receivers."""
    surface = through(checked_topography(topography, survey.ndim))
    receivers = sides_in_use(survey)[1]
    heights = surface(receivers[:, :-1]) - receivers[:, -1]
    if np.median(heights) > _HIGHEST_STATION * np.median(survey.offsets):
        raise ValueError(
            f"most receivers are in the air, typically {np.median(heights):.4g} above the "
            "topography. Check that both have the same coordinates, and that their z is depth, "
            "not elevation"
        )
    # The ground is raised to any station that the points pass under.
    stations = receivers if survey.origin_times is not None else np.vstack(sides_in_use(survey))
    above = stations[stations[:, -1] < surface(stations[:, :-1])]
    return through(np.vstack([np.asarray(topography), above])) if len(above) else surface


def _lies_on(surface: Ground, survey: Survey) -> bool:
    """Return whether most sources and most receivers are near the ground."""
    near = 2 * _HIGHEST_STATION * np.median(survey.offsets)
    burials = (np.median(at[:, -1] - surface(at[:, :-1])) for at in sides_in_use(survey))
    return survey.origin_times is None and bool(max(burials) < near)


def _cross_the_air(surface: Ground, survey: Survey, times: Floats) -> bool:
    """Return whether the waves go straight across a supposed valley, which then is solid rock."""
    timed = (times > 0) & (survey.offsets > 0)
    if not timed.any():
        return False
    offsets, middles = survey.offsets[timed], np.mean(pair_ends(survey), axis=0)[timed]
    heights = np.maximum(surface(middles[:, :-1]) - middles[:, -1], 0)
    detours = np.hypot(1, 2 * heights / offsets) - 1
    across = detours > _TELLING_DETOUR
    if across.mean() < _TELLING_DETOUR:
        return False
    slowness = times[timed] / offsets
    misses = np.abs(slowness / np.median(slowness[across]) - 1)
    # One velocity along straight lines must fit the pairs that cross, and those that do not.
    parts = [part for part in (misses[across], misses[~across]) if len(part)]
    return bool(max(np.median(part) for part in parts) < _TELLING_DETOUR / 2)


def _are_earthquakes(survey: Survey) -> bool:
    """Return whether the sources are dated, or are scattered under a network on the ground."""
    if survey.origin_times is not None:
        return True
    surface, sources = network_ground(survey), sides_in_use(survey)[0]
    if surface is None or len(sources) <= survey.ndim:
        return False
    extents = np.linalg.svd(sources - sources.mean(axis=0), compute_uv=False)
    buried = np.median(sources[:, -1] - surface(sources[:, :-1])) > 0
    return bool(buried and extents[1] > _SCATTERED * extents[0])


def _paths(survey: Survey, times: Floats, chosen: Mask, surface: Ground | None) -> Paths:
    """Return the `chosen` pairs, or those of evenly spread sources if they are very many.

    Depths count from `surface`, and each source has its own clock.
    """
    rows = np.flatnonzero(chosen)
    if not len(rows):
        return Paths(np.empty(0), np.empty((2, 0)), np.empty(0))
    rank = np.unique(survey.pairs[rows, 0], return_inverse=True)[1]
    # At least some dozens of sources stay, so that they still sample the whole survey.
    rows = rows[rank % max(1, min(len(rows) // _MOST_PAIRS, rank.max() // 50)) == 0]
    part = survey.select(rows)
    depths = [at[:, -1] - (surface(at[:, :-1]) if surface else 0.0) for at in pair_ends(part)]
    clocks = np.unique(part.pairs[:, 0], return_inverse=True)[1]
    return Paths(part.offsets, np.array(depths), times[rows], clocks)


def _resolved_width(paths: Paths, profile: Linear, period: float | None, picked: bool) -> float:
    """Return the radius of a packet at the middle of the median path."""
    periods = _USUAL_PERIODS if period is None else float(np.median(profile.times(paths))) / period
    if picked:
        periods = min(periods, _MOST_PERIODS_OF_PICKS)
    return float(np.median(paths.offsets) / np.sqrt(4 * np.pi * periods))


def _up_to(layout: grids.GridBox, surface: Ground | None) -> grids.GridBox:
    """Return the layout, raised if need be to hold the highest ground within it."""
    if surface is None:
        return layout
    highest = float(on_grid(surface, layout.grid(None, None)).min())
    return replace(layout, low=np.append(layout.low[:-1], min(layout.low[-1], highest)))


def _node_depths(grid: Model, surface: Ground | None) -> Floats:
    """Return each node's depth below `surface`, or its z if there is none."""
    if surface is None:
        return np.broadcast_to(grid.axes[-1], grid.shape)
    tops = on_grid(surface, grid)
    # On a slope, the soil's thickness counts at right angles to the ground. It is measured to
    # points of the ground that lie several to a cell.
    depths = np.maximum(grid.axes[-1] - tops[..., None], 0)
    lines = [np.linspace(axis[0], axis[-1], 3 * len(axis) - 2) for axis in grid.axes[:-1]]
    places = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, grid.ndim - 1)
    if np.ptp(tops) > 0:
        nodes = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)
        points = spatial.KDTree(np.column_stack([places, surface(places)]), compact_nodes=False)
        depths = np.minimum(depths, points.query(nodes)[0])
    return depths


def _vp_over_vs(profile: Profile, paths: Paths, s_paths: Paths) -> float:
    """Return the ratio of the S times to those of P waves on the same paths."""
    if isinstance(profile, Linear):
        predicted = profile.times(s_paths)
    else:
        order = np.argsort(paths.offsets)
        predicted = np.interp(s_paths.offsets, paths.offsets[order], paths.times[order])
    ratio = profiles.time_ratio(s_paths, predicted)
    if ratio > _LEAST_RATIO:
        return ratio
    warnings.warn(
        f"the S times are only {ratio:.2f} times those of P waves, which no rock allows, so the "
        f"start has Vp/Vs = {_USUAL_RATIO:.2f}: check the phases' labels and the origin times",
        RbseisWarning,
        stacklevel=3,
    )
    return _USUAL_RATIO
