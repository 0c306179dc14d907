"""The surface of the ground: from a survey's stations, or from points of its topography."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, spatial

from rbseis._data.checks import Floats, Mask, finite_array
from rbseis._data.model import Model
from rbseis._data.survey import Survey, pair_ends

# Takes horizontal positions, shape (n, d - 1), to the depth of the ground there.
Ground = Callable[[Floats], Floats]

# A station that is under another at this slope or more, 80°, is in a borehole: holes are drilled
# within 10° of the vertical, and no geophone is planted on such a cliff.
_BOREHOLE_SLOPE = 5.7
# Boreholes may hold up to this share of the receivers, as two holes do that are each as well
# filled as the line between them. More make it a cross-hole survey.
_MOST_IN_BOREHOLES = 2 / 3
# On one surface, stations that are neighbours on the map are neighbours in space. In a ring or
# in two galleries many are this many times further apart than the nearest stations are, which
# on one surface would take a slope of 70°. Up to this share of them may be lone buried sensors.
_FAR_APART, _MOST_FAR_APART = 3.0, 0.15
# Sources that lie deeper than this share of the median offset make it a transmission survey.
# Shot holes only reach through the soil, and a line is laid out tens of times as long as that.
_DEEPEST_SHOTS = 0.1
# Beyond the receivers, the ground may bend up or down by this angle, a little over that at which
# scree comes to rest. A shot further off the line is taken to be in a hole.
_UNSEEN_BEND = np.radians(45)
# Stations whose scatter across their line is under this share of its length form a line.
# Triangles between them would be slivers, whose slope across the line is only surveying error.
_NARROW = 1e-2
# A station overhead is looked for among as many neighbours as surround a node of a square grid.
_NEIGHBOURS = 8


def sides_in_use(survey: Survey) -> tuple[Floats, Floats]:
    """Return the distinct positions of the sources, and of the receivers, that are in a pair."""
    source, receiver = (np.unique(column) for column in survey.pairs.T)
    return np.unique(survey.sources[source], axis=0), np.unique(survey.receivers[receiver], axis=0)


def ground(survey: Survey) -> Ground | None:
    """Return the ground that a survey was shot and recorded on, or None if it was not.

    It joins the receivers, and the shots that lie beyond or above them, at any slope. Stations in
    boreholes and buried shots are left out. Cross-hole surveys, rings, galleries and earthquakes
    give None.
    """
    if survey.origin_times is not None or _shoots_across(survey):
        return None
    sources, receivers = sides_in_use(survey)
    # By reciprocity, a few geophones and a line of shots are the same survey.
    if len(receivers) < 3:
        sources, receivers = receivers, sources
    points = _on_one_surface(receivers)
    if points is None:
        return None

    burial = sources[:, -1] - through(points)(sources[:, :-1])
    map_of = spatial.KDTree(points[:, :-1])
    step = np.median(map_of.query(points[:, :-1], k=2)[0][:, 1])
    runs, nearest = map_of.query(sources[:, :-1])
    # The receivers say nothing of the ground under these, so any plausible depth is believed.
    unseen = (runs > step) | np.isnan(_inside(points)(sources[:, :-1]))
    off_end = unseen & _continue(points, sources - points[nearest]) & ~_in_boreholes(sources)
    deepest = _DEEPEST_SHOTS * float(np.median(survey.offsets))
    among = burial[~unseen]
    if np.median(np.where(off_end, 0, np.abs(burial))) > deepest or (
        len(among) and np.median(np.abs(among)) > deepest
    ):
        return None
    # Off-end shots are taken to be buried as deep as the others.
    shots = sources.copy()
    shots[off_end, -1] -= np.clip(np.median(among), 0, None) if len(among) else 0
    return through(np.vstack([points, shots[off_end], sources[~off_end & (burial < 0)]]))


def network_ground(survey: Survey) -> Ground | None:
    """Return the ground through the receivers alone, or None if they lie on no one surface."""
    points = _on_one_surface(sides_in_use(survey)[1])
    return None if points is None else through(points)


def has_side_on_ground(survey: Survey) -> bool:
    """Return whether the sources or the receivers lie on one surface, as in a walkaway VSP."""
    return any(_on_one_surface(side) is not None for side in sides_in_use(survey))


def through(points: Floats) -> Ground:
    """Return the piecewise linear surface through `points`, shape (n, d), level beyond them."""
    # Of points on one vertical line, the highest is the ground.
    points = points[np.argsort(points[:, -1], kind="stable")]
    points = points[np.unique(points[:, :-1], axis=0, return_index=True)[1]]
    inside = _inside(points)
    edges = _rim(points)

    def surface(at: Floats) -> Floats:
        depths = inside(at)
        beyond = np.isnan(depths)
        depths[beyond] = _depth_at_nearest_edge(edges, at[beyond])
        return depths

    return surface


def checked_topography(points: ArrayLike, ndim: int) -> Floats:
    """Return the points of a topography, shape (n, ndim), or raise ValueError."""
    array = finite_array("topography", points)
    if array.ndim != 2 or array.shape[1] != ndim or not len(array):
        raise ValueError(
            f"topography has shape {array.shape}: give points on the ground, one "
            f"{'(x, z)' if ndim == 2 else '(x, y, z)'} in each row, where z is depth"
        )
    return array


def on_grid(surface: Ground, model: Model) -> Floats:
    """Return the depth of the ground at each horizontal node, as `Model.surface` takes it."""
    columns = np.stack(np.meshgrid(*model.axes[:-1], indexing="ij"), axis=-1)
    return surface(columns.reshape(-1, model.ndim - 1)).reshape(model.shape[:-1])


def _shoots_across(survey: Survey) -> bool:
    """Return whether the pairs cross a block of rock, and leave out the stations beside each other.

    Galleries round a block may have the shape of a hill. On a real one, near geophones record too.
    """
    sources, receivers = sides_in_use(survey)
    offsets, (starts, ends) = survey.offsets, pair_ends(survey)
    if len(receivers) < 3 or not (offsets > 0).any():
        return False
    shortest = np.full(len(survey.sources), np.inf)
    np.minimum.at(shortest, survey.pairs[offsets > 0, 0], offsets[offsets > 0])
    shot = np.isfinite(shortest)
    beside = spatial.KDTree(receivers).query(survey.sources[shot], k=2)[0][:, 1]
    if np.median(shortest[shot] / beside) <= _FAR_APART:
        return False
    remote = spatial.KDTree(np.vstack([sources, receivers])).query((starts + ends) / 2)[0]
    return bool(np.median(remote) > max(_DEEPEST_SHOTS * np.median(offsets), np.median(beside)))


def _on_one_surface(stations: Floats) -> Floats | None:
    """Return the stations that are not in boreholes, if those are enough and form one surface."""
    if len(stations) < 3:
        return None
    distances = spatial.KDTree(stations).query(stations, k=3)[0][:, 2]
    points = stations[kept := ~_in_boreholes(stations)]
    if len(points) < max(3, (1 - _MOST_IN_BOREHOLES) * len(stations)):
        return None
    itself, nearest = spatial.KDTree(points[:, :-1]).query(points[:, :-1], k=2)[1].T
    apart = np.linalg.norm(points[nearest] - points[itself], axis=1) > _FAR_APART * distances[kept]
    if apart.mean() > _MOST_FAR_APART:
        return None
    # A few are the lone sensors of deep boreholes. The higher of each two is on the ground.
    deeper = points[:, -1] > np.minimum(points[nearest, -1], points[itself, -1])
    points = points[~(apart & deeper)]
    return points if len(points) >= 2 else None


def _in_boreholes(stations: Floats) -> Mask:
    """Return the stations that have a neighbour nearly straight above or below them."""
    count = min(_NEIGHBOURS + 1, len(stations))
    if count < 2:
        return np.zeros(len(stations), bool)
    near = spatial.KDTree(stations).query(stations, k=count)[1]
    gaps = stations[near] - stations[:, None]
    runs, falls = np.linalg.norm(gaps[..., :-1], axis=-1), gaps[..., -1]
    return np.asarray((np.abs(falls) > _BOREHOLE_SLOPE * runs).any(axis=1))


def _continue(points: Floats, steps: Floats) -> Mask:
    """Return which `steps`, shape (n, d), keep near enough to the plane that best fits `points`."""
    centred = points - points.mean(axis=0)
    dip = np.linalg.lstsq(centred[:, :-1], centred[:, -1], rcond=_NARROW)[0]
    across = np.abs(steps[:, -1] - steps[:, :-1] @ dip) / np.sqrt(1 + dip @ dip)
    return np.asarray(across <= np.sin(_UNSEEN_BEND) * np.linalg.norm(steps, axis=1))


def _along_line(points: Floats) -> Floats | None:
    """Return the horizontal direction of `points`, if they form a line on the map."""
    places = points[:, :-1] - points[:, :-1].mean(axis=0)
    _, extents, directions = np.linalg.svd(places, full_matrices=False)
    return directions[0] if len(extents) == 1 or extents[1] <= _NARROW * extents[0] else None


def _inside(points: Floats) -> Ground:
    """Return the surface through `points`, with NaN beyond them. A line's reaches sideways."""
    centre = points[:, :-1].mean(axis=0)
    places, depths = points[:, :-1] - centre, points[:, -1]
    direction = _along_line(points)
    if direction is None:
        triangles = interpolate.LinearNDInterpolator(places, depths)
        return lambda at: triangles(at - centre)
    order = np.argsort(places @ direction)
    along = places[order] @ direction
    return lambda at: np.interp((at - centre) @ direction, along, depths[order], np.nan, np.nan)


def _rim(points: Floats) -> Floats:
    """Return the edges that bound `points` on the map, shape (edges, 2, d). A line's are points."""
    direction = _along_line(points)
    if direction is not None:
        along = points[:, :-1] @ direction
        return points[[[along.argmin()] * 2, [along.argmax()] * 2]]
    # Unlike the convex hull, the triangles keep the points along a straight side.
    return np.asarray(points[spatial.Delaunay(points[:, :-1] - points[0, :-1]).convex_hull])


def _depth_at_nearest_edge(edges: Floats, at: Floats) -> Floats:
    depths, nearest = np.empty(len(at)), np.full(len(at), np.inf)
    for start, end in edges:
        span = end - start
        length = max(float(span[:-1] @ span[:-1]), np.finfo(float).tiny)
        feet = start + np.clip((at - start[:-1]) @ span[:-1] / length, 0, 1)[:, None] * span
        distances = np.linalg.norm(feet[:, :-1] - at, axis=1)
        nearer = distances < nearest
        depths[nearer], nearest[nearer] = feet[nearer, -1], distances[nearer]
    return depths
