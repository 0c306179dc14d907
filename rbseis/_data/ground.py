"""The ground surface that a line or patch of stations traces."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, spatial

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Mask

Ground = Callable[[Floats], Floats]

# Stations lie on the ground if its relief is under this share of their spread, and if nine in
# ten of the slopes between neighbours are under the second figure.
_RELIEF = 0.25
_SLOPE = 1.0


def stations_in_use(survey: Survey) -> Floats:
    """Return the distinct positions of the stations that are in a pair, shape (n, d)."""
    source, receiver = (np.unique(column) for column in survey.pairs.T)
    return np.unique(np.vstack([survey.sources[source], survey.receivers[receiver]]), axis=0)


def ground(survey: Survey) -> Ground | None:
    """Return the depth of the ground as a function of horizontal positions, shape (n, d - 1).

    The result is None unless the stations form one surface. It joins the receivers, as sources are
    often buried, and is level beyond them.
    """
    stations = stations_in_use(survey)
    spread = np.linalg.norm(np.ptp(stations[:, :-1], axis=0))
    if len(stations) < 3 or np.ptp(stations[:, -1]) >= _RELIEF * spread:
        return None
    receivers = np.unique(survey.receivers[np.unique(survey.pairs[:, 1])], axis=0)
    sources = survey.sources[np.unique(survey.pairs[:, 0])]
    if len(receivers) < 2:
        receivers = stations
    runs, neighbours = spatial.KDTree(receivers[:, :-1]).query(receivers[:, :-1], k=2)
    rises = np.ptp(receivers[neighbours, -1], axis=1)
    if np.mean(rises > _SLOPE * runs[:, 1]) > 0.1:
        return None
    surface = _through(receivers)
    # Sources far above or below the receivers make it a transmission survey.
    burial = np.median(np.abs(sources[:, -1] - surface(sources[:, :-1])))
    return surface if burial <= 0.1 * np.median(survey.offsets) else None


def depth_below(surface: Ground, model: Model) -> Floats:
    """Return each node's depth below `surface`, with the model's shape."""
    columns = np.stack(np.meshgrid(*model.axes[:-1], indexing="ij"), axis=-1)
    tops = surface(columns.reshape(-1, model.ndim - 1)).reshape(*model.shape[:-1], 1)
    return model.axes[-1] - tops


def air(model: Model, survey: Survey) -> Mask:
    """Return the nodes above the ground: none, unless the stations form a surface."""
    surface = ground(survey)
    if surface is None:
        return np.zeros(model.shape, dtype=bool)
    return depth_below(surface, model) < -0.5 * model.spacing[-1]


def _through(points: Floats) -> Ground:
    """Return the piecewise linear surface through `points`, shape (n, d)."""
    centre = points[:, :-1].mean(axis=0)
    places, depths = points[:, :-1] - centre, points[:, -1]
    _, extents, directions = np.linalg.svd(places, full_matrices=False)
    if len(extents) == 1 or extents[1] <= 1e-3 * extents[0]:
        along = places @ directions[0]
        order = np.argsort(along)
        return lambda at: np.interp((at - centre) @ directions[0], along[order], depths[order])
    inside = interpolate.LinearNDInterpolator(places, depths)
    outside = interpolate.NearestNDInterpolator(places, depths)

    def surface(at: Floats) -> Floats:
        depth = inside(at - centre)
        return np.where(np.isnan(depth), outside(at - centre), depth)

    return surface
