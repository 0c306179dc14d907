"""The first arrivals of some pairs: fields of times, then rays, then their Jacobian."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.eikonal import _eikonal
from rbseis._solvers.eikonal.grid import SweepGrid
from rbseis._solvers.protocol import SOURCES

# The work of one call into C, which Ctrl-C must wait for: each is a few tenths of a second.
_NODES_PER_CALL = 10_000_000
_VERTICES_PER_CALL = 2_000_000
# Small fields are swept many at a time, which shares the work evenly between threads.
_SMALL_FIELDS_BYTES = 30e6


def field_bytes(grid: SweepGrid, lanes: int) -> int:
    """Return the memory that the fields of one vector of stations take."""
    return _field_nodes(grid) * (4 * lanes + 1)


def _field_nodes(grid: SweepGrid) -> int:
    return math.prod(count + 2 * _eikonal.RIM for count in grid.shape)


class EikonalSolution:
    """A `protocol.TimeSolution`. It keeps the rays, and not the fields that led to them.

    Parameters
    ----------
    grid, model, survey
    side : int
        The column of ``survey.pairs`` whose stations get fields. Rays start at the other's.
    instruction_set : int
    """

    def __init__(
        self, grid: SweepGrid, model: Model, survey: Survey, side: int, instruction_set: int
    ) -> None:
        self._grid, self._side, self._nodes = grid, side, model.velocity.size
        self._speed = float(model.velocity.max())
        velocity = model.velocity[..., grid.original] if model.interfaces else model.velocity
        scaled = np.ones(velocity.size + 2, np.float32)  # the C code reads two values past the end
        scaled[:-2] = velocity.ravel() / self._speed
        self._medium = _eikonal.SweepMedium(grid, scaled, instruction_set)
        self._lanes = _eikonal.lanes(instruction_set)

        positions = survey.sources, survey.receivers
        used, station = np.unique(survey.pairs[:, side], return_inverse=True)
        stations = grid.place(positions[side][used])
        order = _neighbours_together(stations, self._lanes)
        stations, station = stations[order], np.argsort(order)[station]
        starts = grid.place(positions[1 - side][survey.pairs[:, 1 - side]])

        count = len(survey.pairs)
        self.times, self.source_slopes = np.empty(count), np.empty((count, model.ndim))
        self._first, self._sizes = np.empty(count, np.int64), np.empty(count, np.int64)
        # Enough for a ray that runs the length of every axis. Longer ones raise it.
        self._capacity = 2 * sum(grid.shape) + 128
        by_station = np.argsort(station, kind="stable")
        row_of_station = np.searchsorted(station[by_station], np.arange(len(stations) + 1))
        traced, vertices = 0, []
        for first, last, seeds, factors in self._fields(grid.grounded(stations)):
            rows = by_station[row_of_station[first] : row_of_station[last]]
            for part in _parts(len(rows), _VERTICES_PER_CALL // self._capacity):
                pairs = rows[part]
                ends = np.stack([starts[pairs], stations[station[pairs]]], axis=1)
                vertices.append(self._trace(seeds, factors, ends, station[pairs] - first, pairs))
                self._first[pairs] = traced + np.cumsum(self._sizes[pairs]) - self._sizes[pairs]
                traced += len(vertices[-1])
        self._vertices = np.concatenate(vertices)

    def jacobian(self) -> sparse.csr_array:
        """Return the derivative of the times by ``model.velocity.ravel()``, in float32."""
        threads, count = machine.threads(), len(self.times)
        entries = np.empty(count, np.int64)
        parts = list(_parts(count, _VERTICES_PER_CALL // int(self._sizes.max())))
        for part in parts:
            rays = self._vertices, self._first[part], self._sizes[part]
            self._medium.jacobian(threads, *rays, entries[part])
        # Those are bounds. Rows are packed as they come, so the spare room is never touched.
        room = int(entries.sum())
        machine.require_memory(4 * room, "the rays' Jacobian", "Use a wider spacing or fewer picks")
        nodes, values, filled = np.empty(room, np.int32), np.empty(room, np.float32), 0
        for part in parts:
            rays = self._vertices, self._first[part], self._sizes[part]
            self._medium.jacobian(threads, *rays, entries[part], nodes[filled:], values[filled:])
            filled += int(entries[part].sum())
        nodes.resize(filled, refcheck=False)
        values.resize(filled, refcheck=False)
        values *= np.float32(self._grid.unit / self._speed**2)
        starts = np.append(0, np.cumsum(entries)).astype(np.int32 if filled < 2**31 else np.int64)
        return sparse.csr_array((values, nodes, starts), shape=(count, self._nodes))

    def rays(self) -> list[Floats]:
        """Return each pair's path from source to receiver, shape (points, d)."""
        points = self._grid.origin + self._grid.unit * self._vertices.astype(float)
        direction = -1 if self._side == SOURCES else 1
        spans = zip(self._first, self._first + self._sizes, strict=True)
        return [points[first:end][::direction] for first, end in spans]

    def _fields(self, stations: Floats) -> Iterator[tuple[int, int, Floats, Floats]]:
        """Yield the fields of a few stations at a time, each overwriting the last.

        An item is the range of the stations, their places with shape (batches, lanes, d), and
        the factors ``T / distance`` for each batch.
        """
        threads, lanes, nodes = machine.threads(), self._lanes, _field_nodes(self._grid)
        size = field_bytes(self._grid, lanes)
        at_once = threads * max(1, int(_SMALL_FIELDS_BYTES / size / threads))
        affordable = int(0.25 * machine.memory() / size) if size > _SMALL_FIELDS_BYTES else at_once
        at_once = max(1, min(at_once, affordable, -(-len(stations) // lanes)))
        factors = _aligned(at_once, nodes * lanes)
        stale = np.empty((at_once, nodes), np.uint8)
        sweeps = max(1, _NODES_PER_CALL * threads // (nodes * at_once))
        for part in _parts(len(stations), at_once * lanes):
            # Spare lanes repeat the last station, which adds no work.
            spare = (part.start - part.stop) % lanes
            seeds = np.vstack([stations[part], np.tile(stations[part.stop - 1], (spare, 1))])
            seeds = seeds.reshape(-1, lanes, stations.shape[1])
            progress = np.zeros(len(seeds), np.int32)
            while (progress >= 0).any():
                self._medium.sweep(threads, seeds, factors, stale, progress, sweeps)
            yield part.start, part.stop, seeds, factors

    def _trace(
        self, seeds: Floats, factors: Floats, ends: Floats, station: Indices, pairs: Indices
    ) -> Floats:
        """Trace the rays between `ends`, record them as `pairs`, and return their vertices."""
        count, _, ndim = ends.shape
        times, slopes, sizes = np.empty(count), np.empty(ends.shape), np.zeros(count, np.int64)
        while True:
            vertices = np.empty((count, self._capacity, ndim), np.float32)
            rays = ends, station.astype(np.int64), times, slopes, sizes, vertices
            self._medium.trace(machine.threads(), seeds, factors, *rays)
            if sizes.all():
                break
            self._capacity *= 2
            machine.require_memory(2 * vertices.nbytes, "the rays", "Use a smoother model")
        self.times[pairs] = times * (self._grid.unit / self._speed)
        self.source_slopes[pairs] = slopes[:, int(self._side == SOURCES)] / self._speed
        self._sizes[pairs] = sizes
        return vertices.reshape(-1, ndim)[: sizes.sum()].copy()


def _parts(count: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def _aligned(rows: int, columns: int) -> Floats:
    """Return an empty float32 array in which no vector straddles two lines of the cache."""
    room = np.empty(rows * columns + 16, np.float32)
    skipped = -room.ctypes.data % 64 // 4
    return room[skipped : skipped + rows * columns].reshape(rows, columns)


def _neighbours_together(places: Floats, lanes: int) -> Indices:
    """Return an order of `places` in which each run of `lanes` is compact.

    A node is updated if it is stale in any lane, and the waves of neighbours pass together.
    """
    if len(places) <= lanes:
        return np.arange(len(places))
    order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
    halves = np.split(order, [-(-len(places) // (2 * lanes)) * lanes])
    return np.concatenate([half[_neighbours_together(places[half], lanes)] for half in halves])
