"""The extent and the spacing of a starting model: as fine as the data resolve, and no finer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, finite_array
from rbseis._data.ground import Ground, on_grid, sides_in_use
from rbseis._inversion.starting.profiles import Profile

# A grid that the user did not choose has at most 100³ nodes, which invert in minutes.
_MOST_NODES = 1_000_000
# One field of this many nodes takes 1.6 GB, and an inversion keeps dozens.
_ABSURD_NODES = 200_000_000
# An inversion of picks solves for each station's times at every node some dozens of times. This
# many of them take about half a second.
_MOST_TIMES = 10_000_000
# In 2D the rays cost more than the nodes, and 200 cells along a ray are more than picks resolve.
_MOST_NODES_IN_2D = 40_000
# However many stations there are, a grid may have this many nodes: `_FEWEST_CELLS` each way in 3D.
_AFFORDABLE_NODES = 30_000
# However few there are, a grid spans them with this many cells, so that its pictures are smooth.
_FEWEST_CELLS = 30
# A refraction line is laid out three to five times as long as the depth that it is to reach.
_DEPTH_IN_OFFSETS = 1 / 3
# Earthquakes may move by this share of their median distance from the stations that picked them.
# A first location is seldom worse, even in depth, which it knows least well.
_ROOM_IN_OFFSETS = 0.25


@dataclass(frozen=True)
class GridBox:
    """A box from `low` to `high`, the `steps` wanted in it, and the most nodes that it may have."""

    low: Floats
    high: Floats
    steps: Floats
    most_nodes: float

    def grid(self, spacing: ArrayLike | None, surface: Ground | None) -> Model:
        """Return a model of ones that fills the box, with the user's `spacing` if there is one."""
        size = self.high - self.low
        if spacing is None:
            excess = float(np.prod(size / self.steps + 1)) / self.most_nodes
            spacing = self.steps * max(excess, 1) ** (1 / len(size))
        steps = finite_array("spacing", spacing)
        if steps.shape not in ((), size.shape) or (steps <= 0).any():
            raise ValueError(f"spacing must be a positive length, or {len(size)}, one per axis")
        counts = np.maximum(np.ceil(np.round(size / steps, 6)) + 1, 2)
        if counts.prod() > _ABSURD_NODES:
            raise ValueError(
                f"a spacing of {steps.tolist()} needs {counts.prod():.2g} nodes for a survey that "
                f"spans {size.round(3).tolist()}: check its unit, or leave it out"
            )
        grid = Model(np.ones(counts.astype(int)), steps, self.low)
        if surface is None:
            return grid
        # Ground that falls away below the box, far from every station, is of no account.
        return grid.replace(surface=np.minimum(on_grid(surface, grid), grid.end[-1]))


def for_waves(survey: Survey, width: float, beyond: tuple[float, float], picks: int) -> GridBox:
    """Lay out a grid for waves that resolve `width`, or for so many `picks` if they resolve more.

    It holds the stations, the rays that pass `beyond` them in depth, and the packets round those.
    """
    stations = np.vstack(sides_in_use(survey))
    step = width / 2
    if picks:
        # Each pick can fix one node, but none resolves much less than the gaps between stations.
        volume = float(np.prod(np.maximum(np.ptp(stations, axis=0), width)))
        step = min(step, max((volume / picks) ** (1 / survey.ndim), _station_spacing(survey) / 4))
    low, high = stations.min(axis=0) - 2 * width, stations.max(axis=0) + 2 * width
    low[-1] -= beyond[0]
    high[-1] += beyond[1]
    coarsest = float(np.prod((high - low) / (width / 2) + 1))
    most = min(max(coarsest, _affordable(survey, 1)), _MOST_NODES)
    return GridBox(low, high, np.full(survey.ndim, step), most)


def for_refraction(survey: Survey, profile: Profile, deepest_ray: float, phases: int) -> GridBox:
    """Lay out a grid under stations on the ground, with rows close enough to follow the soil."""
    stations = np.vstack(sides_in_use(survey))
    low, high = stations.min(axis=0), stations.max(axis=0)
    # Two cells between geophones let the soil under each differ from that under the next.
    across = min(_station_spacing(survey) / 2, float(np.linalg.norm(high - low)) / _FEWEST_CELLS)
    # Velocity changes faster with depth than sideways. It gets four rows to double in, if that
    # leaves the cells between two and four times as wide as they are high.
    depths = across * np.linspace(1, 2, 9)
    doubled = profile.at(depths) >= 2 * profile.at(np.zeros(1))
    down = (depths[doubled][0] if doubled.any() else depths[-1]) / 4
    steps = np.append(np.full(survey.ndim - 1, across), down)
    depth = max(deepest_ray + 2 * down, _DEPTH_IN_OFFSETS * float(survey.offsets.max()))
    low[:-1] -= 2 * across
    high[:-1] += 2 * across
    high[-1] += depth
    return GridBox(low, high, steps, _affordable(survey, phases))


def for_earthquakes(survey: Survey, deepest_ray: float, phases: int) -> GridBox:
    """Lay out a grid that holds a network, and its events wherever they are likely to move."""
    events, stations = sides_in_use(survey)
    room = _ROOM_IN_OFFSETS * float(np.median(survey.offsets))
    low = np.minimum(events.min(axis=0) - room, stations.min(axis=0))
    high = np.maximum(events.max(axis=0) + room, stations.max(axis=0))
    low[-1] = min(stations[:, -1].min(), events[:, -1].min())
    high[-1] = max(high[-1], events[:, -1].max() + deepest_ray)
    # Rays cross well only at depths of a station spacing, and resolve about half of one there.
    # A feature of that size needs two cells.
    across = min(_spacing_of(stations) / 4, float(np.linalg.norm(high - low)) / _FEWEST_CELLS)
    low[:-1] -= across
    high[:-1] += across
    steps = np.append(np.full(survey.ndim - 1, across), across / 2)
    return GridBox(low, high, steps, _affordable(survey, phases))


def _affordable(survey: Survey, phases: int) -> float:
    """Return the most nodes with which the picks of so many `phases` still invert quickly."""
    fields = phases * min(len(side) for side in sides_in_use(survey))
    most = _MOST_NODES_IN_2D if survey.ndim == 2 else _MOST_NODES
    return float(np.clip(_MOST_TIMES / fields, _AFFORDABLE_NODES, most))


def _station_spacing(survey: Survey) -> float:
    """Return the usual gap between the sources, or the receivers if those are more."""
    return _spacing_of(max(reversed(sides_in_use(survey)), key=len))


def _spacing_of(stations: Floats) -> float:
    """Return the median distance to the nearest station, which is infinite if there is but one."""
    return float(np.median(spatial.KDTree(stations).query(stations, k=2)[0][:, 1]))
