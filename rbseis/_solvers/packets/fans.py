"""Fans of rays: their directions, how many each station needs, and tracing them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.packets._packets import Engine, Fan
from rbseis._solvers.packets.geometry import Geometry
from rbseis._solvers.packets.layout import PHASE_SPACE, Kind, Layout, rung

# Neighbouring rays are at most this many widths apart, in position and in wavenumber.
RAY_SPACING = 1.8

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_POLAR = 40  # the directions around each pole that are evened out

# Ray steps per compiled call: few enough that Ctrl-C is noticed within a second.
_CHUNK = 4e6


@dataclass(frozen=True)
class Fans:
    """The fans of the stations at one end of some pairs.

    Attributes
    ----------
    fans : list
    ends : ndarray, shape (pairs, 2)
        For each pair, its fan and the other station's number among that fan's partners.
    miss, spread : ndarray, shape (pairs,)
        How near a ray passes the other station, and how far rays have spread there per radian.
    """

    fans: list[Fan]
    ends: Indices
    miss: Floats
    spread: Floats


def trace(engine: Engine, layout: Layout, geometry: Geometry, rays: Indices, *, wide: bool) -> Fans:
    """Trace a fan of `rays[i]` directions from each station i that is first in one of the pairs.

    Only the rays that lead toward a partner are kept. A `wide` fan notes each of them for each
    partner, as sums in time need. Others note only those that add to the partner's seismogram.
    """
    own, others, pairs = geometry.own, geometry.partners, geometry.pairs
    count = len(others.positions)
    links, link_of = np.unique(
        pairs[:, 0].astype(np.int64) * count + pairs[:, 1], return_inverse=True
    )
    stations, edges, fan_of = np.unique(links // count, return_index=True, return_inverse=True)
    edges, partners = np.append(edges, len(links)), links % count
    ndim = own.positions.shape[1]
    steps = min(layout.ray_steps, 4 * layout.omega / layout.ray_step)
    work = rays[stations] * len(offsets(layout.kind, ndim)[0]) * steps * (1 + np.diff(edges) / 100)
    results = [
        engine.trace(
            own.take(stations[chunk], layout.width),
            [directions(ndim, n) for n in rays[stations[chunk]].tolist()],
            others.take(partners[edges[chunk.start] : edges[chunk.stop]], layout.width),
            edges[chunk.start : chunk.stop + 1] - edges[chunk.start],
            wide,
            machine.threads(),
        )
        for chunk in chunks(work, _CHUNK * machine.threads())
    ]
    fans, misses, spreads = zip(*results, strict=True)
    ends = np.column_stack([fan_of, np.arange(len(links)) - edges[fan_of]])
    return Fans(
        [fan for some in fans for fan in some],
        ends[link_of],
        np.concatenate(misses)[link_of],
        np.concatenate(spreads)[link_of],
    )


def chunks(work: Floats | Indices, most: float) -> list[slice]:
    """Cut a list of tasks into runs whose `work` adds up to about `most`."""
    before = np.cumsum(work, dtype=float) - np.asarray(work, float)
    starts = np.flatnonzero(np.diff(before // most, prepend=-1)).tolist()
    return [
        slice(*run) for run in zip(starts, [*starts[1:], len(work)][: len(starts)], strict=True)
    ]


def uniform_spread(layout: Layout, length: Floats | float) -> Floats:
    """Return the spread of rays after `length` widths of a uniform medium."""
    return layout.kind.crowding * np.hypot(length, 1.8 * layout.omega)


def ray_count(ndim: int, spread: Floats) -> Indices:
    """Return how many directions keep rays of this `spread` close enough together."""
    count = 2 * np.pi * (ndim - 1) * (spread / RAY_SPACING) ** (ndim - 1)
    return 16 * np.ceil(rung(count, 4) / 16).astype(np.int64)


def rays_by_station(ndim: int, spread: Floats, stations: Indices, count: int) -> Indices:
    """Return the directions that each of `count` stations needs for the worst of its pairs."""
    worst = np.full(count, 1.0)
    np.maximum.at(worst, stations, spread)
    return ray_count(ndim, worst)


def ray_angle(ndim: int, count: Indices) -> Floats:
    """Return the angle between neighbours among `count` directions."""
    return (2 * np.pi * (ndim - 1) / count) ** (1 / (ndim - 1))


@lru_cache(maxsize=32)
def directions(ndim: int, count: int) -> Floats:
    """Return evenly spread unit vectors, shape (count, ndim), with neighbours mostly in turn."""
    index = np.arange(count) + 0.5
    if ndim == 2:
        angle = 2 * np.pi * index / count
        return np.column_stack([np.cos(angle), np.sin(angle)]).astype(np.float32)
    longitude = _GOLDEN_ANGLE * index
    if count > 8 * _POLAR:
        areas, turns = _evened_pole()
        index[:_POLAR], index[: -_POLAR - 1 : -1] = areas, count - areas
        longitude[:_POLAR] += turns
        longitude[: -_POLAR - 1 : -1] -= turns
    height, longitude = 1 - 2 * index / count, longitude % (2 * np.pi)
    radius = np.sqrt(1 - height**2)
    lattice = np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), height])
    # Along the Fibonacci spiral, successive points are far apart. Walk bands of latitude instead.
    band = np.arccos(height) // (4 * ray_angle(3, np.array(count)))
    return lattice[np.lexsort((longitude, band))].astype(np.float32)


@lru_cache(maxsize=1)
def _evened_pole() -> tuple[Floats, Floats]:
    """Return new indices for the points around a pole of the spiral, and turns of their longitudes.

    The spiral is uneven there, which would put a few percent of error into waves that leave near
    the vertical. So those points push each other apart, in a map of equal area where each has 1.
    """
    index = np.arange(3 * _POLAR) + 0.5
    spiral = np.sqrt(index / np.pi) * np.exp(1j * _GOLDEN_ANGLE * index)
    points, moves = spiral.copy(), np.zeros(_POLAR, complex)
    for _ in range(40):
        apart = points[:_POLAR, None] - points
        moves = 0.7 * moves + np.sum(apart * np.exp(-0.85 * np.abs(apart) ** 2), axis=1)
        points[:_POLAR] += moves
    return np.pi * np.abs(points[:_POLAR]) ** 2, np.angle(points / spiral)[:_POLAR]


@lru_cache(maxsize=6)
def offsets(kind: Kind, ndim: int) -> tuple[Floats, float]:
    """Return where rays start, in widths from their station, and the volume each stands for."""
    if kind.code != PHASE_SPACE.code:
        return np.zeros((1, ndim)), 1.0
    step = 1.2
    lattice = step * (np.indices((7,) * ndim).reshape(ndim, -1).T - 3)
    return lattice[np.linalg.norm(lattice, axis=1) < 3.5], step**ndim
