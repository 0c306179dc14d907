"""First arrivals along the quickest paths through a network of nodes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse, spatial
from scipy.sparse import csgraph

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Indices
from rbseis._solvers.protocol import Abilities, Draw, Sensitivity, TimeAxis

# Nodes are linked up to this many steps away. Directions are then at most 14° apart, and a path
# that zigzags between two of them is at most 0.75% too long.
_REACH = 4
_STEPS_PER_PATH = 30  # along the median pair
_MOST_NODES = 20_000
_TABLE = 1e7  # sources times nodes, to hold at once


@dataclass(frozen=True)
class ShortestPath:
    """First-arrival times in 2D, along the quickest paths through a network (Dijkstra's method).

    It finds head waves, and arrivals that creep into shadow zones, however rough the model. That
    suits refraction lines, which are beyond wave packets. It is only for first-arrival travel
    times: each trace is one delayed pulse, without true amplitudes or later arrivals. Times are
    those of rays, up to 0.75% late, and an interface is spread over one cell of the model.
    """

    abilities = Abilities()

    def plan(self, model: Model, survey: Survey, wavelet: Wavelet, times: TimeAxis) -> "PathPlan":
        """Lay a network over the model, and link the stations to it."""
        if model.ndim != 2:
            raise ValueError("ShortestPath is for 2D models: in 3D use FGA() or SpectralElement()")
        size, path = model.end - model.origin, float(np.median(survey.offsets[survey.offsets > 0]))
        step = max(path / _STEPS_PER_PATH, math.sqrt(size.prod() / _MOST_NODES))
        shape = np.ceil(np.round(size / step, 6)).astype(int) + 1
        cell = size / (shape - 1)
        stations = np.clip(np.vstack([survey.sources, survey.receivers]) - model.origin, 0, size)
        points = np.vstack([np.indices(shape).reshape(2, -1).T, stations / cell])
        links = _links(shape, points)
        numbers = np.tile(np.arange(1, len(links) + 1), 2)
        return PathPlan(
            links=sparse.csr_array((numbers, (links.T.ravel(), links.T[::-1].ravel()))),
            lengths=_lengths(points[links], shape, cell),
            sampling=_bilinear(points[: shape.prod()] * cell / model.spacing, model.shape),
            first_stations=shape.prod() + np.array([0, len(survey.sources)]),
            wavelet=wavelet,
            times=times,
            resolution=3 * step,
            group_size=max(1, int(_TABLE / len(points))),
        )


@dataclass(frozen=True, eq=False)
class PathPlan:
    """A network: see `protocol.Plan`. Its images are derivatives by its nodes' slowness.

    Attributes
    ----------
    links : sparse array, shape (points, points)
        The number of the link between two points, from 1. Nodes come first, then stations.
    lengths : sparse array, shape (links, nodes)
        Takes the nodes' slowness to the links' times.
    sampling : sparse array, shape (nodes, model nodes)
    first_stations : ndarray, shape (2,)
        The points of the first source and the first receiver.
    """

    links: sparse.csr_array
    lengths: sparse.csr_array
    sampling: sparse.csr_array
    first_stations: Indices
    wavelet: Wavelet
    times: TimeAxis
    resolution: float
    group_size: int
    pilot_rate: None = None
    side: int = 0

    def refined(self, model: Model, survey: Survey) -> "PathPlan":
        """Return this plan, which suits any model."""
        return self

    def solve(self, model: Model, survey: Survey, gradient: bool = False) -> "PathSolution":
        """Find the quickest path of each pair."""
        durations = self.lengths @ self._slowness(model)
        graph = self.links.astype(float)
        graph.data = durations[self.links.data - 1]
        starts, ends = (survey.pairs + self.first_stations).T
        sources, row = np.unique(starts, return_inverse=True)
        times, previous = csgraph.dijkstra(graph, indices=sources, return_predecessors=True)
        return PathSolution(self, times[row, ends], self._routes(previous, row, ends))

    def gradient(self, model: Model, image: Floats) -> Floats:
        """Turn an image into ``∂J/∂velocity`` at the model's nodes."""
        return -(self.sampling.T @ (image * self._slowness(model) ** 2)).reshape(model.shape)

    def gradients(self, model: Model, image: Floats) -> dict[str, Floats]:
        return {"velocity": self.gradient(model, image)}

    def kernel(self, model: Model, image: Floats) -> Floats:
        """Turn an image into the kernel K per unit volume at the model's nodes."""
        return -0.5 * model.velocity * self.gradient(model, image) / model.spacing.prod()

    def smoothed_norm(self, image: Floats) -> float:
        """Return the L2 norm of an image, which has no noise to smooth away."""
        return float(np.linalg.norm(image))

    def _slowness(self, model: Model) -> Floats:
        return 1 / (self.sampling @ model.velocity.ravel())

    def _routes(self, previous: Indices, row: Indices, ends: Indices) -> sparse.csr_array:
        """Return which links each pair takes, shape (pairs, links), by walking back from `ends`."""
        pair, at, taken = np.arange(len(ends)), ends, []
        while len(pair):
            before = previous[row[pair], at]
            taken.append((pair, self.links[at, before] - 1))
            onward = previous[row[pair], before] >= 0
            pair, at = pair[onward], before[onward]
        index = tuple(np.concatenate(column) for column in zip(*taken, strict=True))
        shape = len(ends), self.lengths.shape[0]
        return sparse.csr_array((np.ones(len(index[0])), index), shape)


class PathSolution:
    """A `Solution`: the far-field pulse of a uniform medium, at each pair's time."""

    def __init__(self, plan: PathPlan, delays: Floats, routes: sparse.csr_array) -> None:
        self._plan, self._routes, times = plan, routes, plan.times
        self._size = fft.next_fast_len(2 * times.samples, real=True)
        frequencies = fft.rfftfreq(self._size, times.dt)
        self._omega = 2 * np.pi * np.maximum(frequencies, frequencies[1])
        pulse = plan.wavelet.spectrum(frequencies) * np.sqrt(1j / (8 * np.pi * self._omega))
        self._delays = np.maximum(delays, times.dt)[:, None]
        # An arrival long after the record would wrap round into it.
        heard = self._delays + plan.wavelet.t0 < times.end
        turn = np.exp(1j * self._omega * (delays[:, None] - times.t0))
        self._spectra = heard * pulse * turn / np.sqrt(self._delays) / times.dt
        self.traces = self._in_time(self._spectra)
        self.doubts: dict[str, np.ndarray] = {}

    def back_project(self, adjoint_sources: Floats, draw: Draw | None = None) -> Sensitivity:
        """Return the image of a misfit whose derivative by the traces is `adjoint_sources`."""
        slopes = self._in_time(self._spectra * (1j * self._omega - 0.5 / self._delays))
        pulls = np.sum(adjoint_sources * slopes, axis=1)
        return Sensitivity((self._plan.lengths.T @ (self._routes.T @ pulls))[None])

    def _in_time(self, spectra: np.ndarray) -> Floats:
        return fft.irfft(spectra.conj(), self._size)[:, : self._plan.times.samples].copy()


def _links(shape: Indices, points: Floats) -> Indices:
    """Return the two ends of each link, once. `points` are the nodes and the stations, in steps."""
    nodes = points[: shape.prod()].astype(int)
    links = []
    for shift in np.indices((_REACH + 1, 2 * _REACH + 1)).reshape(2, -1).T - [0, _REACH]:
        if math.gcd(*shift) == 1 and tuple(shift) > (0, 0):
            first = np.flatnonzero(((nodes + shift >= 0) & (nodes + shift < shape)).all(axis=1))
            links.append(np.column_stack([first, first + shift @ [shape[1], 1]]))
    near = spatial.KDTree(points).query_ball_point(points[len(nodes) :], _REACH + 0.3)
    for station, others in enumerate(near, start=len(nodes)):
        links.append(np.array([(other, station) for other in others if other < station]))
    return np.vstack(links)


def _lengths(ends: Floats, shape: Indices, cell: Floats) -> sparse.csr_array:
    """Return the length of each link near each node, for `ends` of shape (links, 2, 2) in steps."""
    span = ends[:, 1] - ends[:, 0]
    # A link of no length, to a station on a node, would count as no link.
    lengths = np.maximum(np.linalg.norm(span * cell, axis=1), 1e-9 * cell.min())
    shares = (np.arange(_REACH) + 0.5) / _REACH
    weights = sum(_bilinear(ends[:, 0] + share * span, tuple(shape)) for share in shares)
    return sparse.csr_array(sparse.diags_array(lengths / _REACH) @ weights)


def _bilinear(places: Floats, shape: tuple[int, ...]) -> sparse.csr_array:
    """Return the matrix that interpolates a grid at `places`, shape (n, 2), in its own steps."""
    corner = np.minimum(places.astype(int), np.array(shape) - 2)
    x, z = (places - corner).T
    weights = np.column_stack([(1 - x) * (1 - z), (1 - x) * z, x * (1 - z), x * z])
    nodes = (corner @ [shape[1], 1])[:, None] + [0, 1, shape[1], shape[1] + 1]
    rows = 4 * np.arange(len(places) + 1)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), rows), (len(places), math.prod(shape)))
