"""The mesh: how long its elements are, where they lie, and which of them absorb."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices
from rbseis._solvers.elements.basis import DEGREE, ReferenceElement, band_weights
from rbseis._solvers.elements.edges import Absorber, OpenEdges
from rbseis._solvers.elements.equations import Equation

# Elements grow where all of the rock is faster than the slowest. They grow by less than they could,
# which leaves an inversion room to slow that rock down.
_SPARE = 0.9

# Short waves in slow rock leak into the fast rock beside it, and die away there within a fraction
# of their length. To follow that, an element is at most this many times as long as those of the
# slow rock, plus twice its distance from it.
_GRADING = 2.0

_NODE_ERROR = 1e-3  # about the relative error of a wave at one node, times the root of its weight


@dataclass(frozen=True)
class MeshAxis:
    """The elements along one axis. Positions are measured from the model's origin.

    Attributes
    ----------
    basis : ReferenceElement
    edges : ndarray, shape (elements + 1,)
    damping : ndarray, shape (elements,)
        Per unit time; zero except in absorbing elements.
    viscosity : ndarray, shape (elements,)
        The time by which the stress leads the strain; zero except in absorbing elements.
    friction : ndarray, shape (elements, DEGREE)
        The rate at which motion decays at the nodes that each element owns.
    layers : ndarray of int, shape (elements,)
        The model's layer that holds each element; 0 along a horizontal axis.
    loose : (bool, bool)
        Whether the nodes on the first and the last edge may move. Otherwise the field is zero.
    span : (float, float)
        The model is followed between these positions, and is constant beyond them.
    """

    basis: ReferenceElement
    edges: Floats
    damping: Floats
    viscosity: Floats
    friction: Floats
    layers: Indices
    loose: tuple[bool, bool]
    span: tuple[float, float]

    @property
    def elements(self) -> int:
        """The number of elements."""
        return len(self.damping)

    @cached_property
    def lengths(self) -> Floats:
        """The length of each element."""
        return np.diff(self.edges)

    @property
    def nodes(self) -> Floats:
        """The position of each node, shape (DEGREE * elements + 1,)."""
        owned = self.edges[:-1, None] + self.lengths[:, None] * self.basis.points[:-1]
        return np.append(owned, self.edges[-1])

    def node_sum(self, values: Floats) -> Floats:
        """Return each node's quadrature weight, with each element's part times its `values`."""
        shares = (values * self.lengths)[:, None] * self.basis.weights
        total = np.append(shares[:, :-1], 0.0)
        total[DEGREE::DEGREE] += shares[:, -1]
        return total

    @cached_property
    def node_lengths(self) -> Floats:
        """The quadrature weight of each node."""
        return self.node_sum(np.ones(self.elements))

    @cached_property
    def node_damping(self) -> Floats:
        """The damping at each node; at a vertex, the mean of its two elements by length."""
        return self.node_sum(self.damping) / self.node_lengths

    def in_elements(self, positions: Floats) -> Floats:
        """Return how many elements, with the fraction of one, lie before each of `positions`."""
        return np.interp(positions, self.edges, np.arange(len(self.edges)))

    def holders(self, positions: Floats) -> Indices:
        """Return the element that holds each of `positions`, which is never an absorbing one."""
        allowed = np.flatnonzero(self.damping == 0)
        return np.clip(self.in_elements(positions).astype(int), allowed[0], allowed[-1])

    def interpolation(self, positions: Floats) -> tuple[Indices, Floats]:
        """Return the nodes and weights for the value at `positions`: (positions, DEGREE + 1)."""
        element = self.holders(positions)
        within = np.clip(self.in_elements(positions) - element, 0, 1)
        return DEGREE * element[:, None] + np.arange(DEGREE + 1), self.basis.shapes(within)

    def dipole(self, position: float) -> tuple[Indices, Floats, Floats]:
        """Return nodes, and their weights in the value and in the slope at one position.

        An element's own slope is poor near its faces, where it magnifies the small errors of the
        nodes' values. So the neighbours in the same layer take part, and the weights are the
        smallest that are true for the band's plane waves.
        """
        own = self.holders(np.array([position]))[0]
        near = np.abs(np.arange(self.elements) - own) <= 1
        near &= (self.damping == 0) & (self.layers == self.layers[own])
        shares = self.node_sum(1.0 * near) / self.lengths[own]
        nodes = np.flatnonzero(shares)
        phases, weights = band_weights(self.basis.cycles)
        offsets = (self.nodes[nodes] - position) / self.lengths[own]
        waves = weights * np.exp(1j * np.outer(offsets, phases))
        normal = (waves @ waves.conj().T).real + np.diag(_NODE_ERROR**2 / shares[nodes])
        wanted = np.stack([weights, -1j * phases * weights / self.lengths[own]], axis=1)
        values, slopes = np.linalg.solve(normal, (waves @ wanted).real).T
        return nodes, values, slopes - slopes.sum() * shares[nodes] / shares.sum()


Mesh = tuple[MeshAxis, ...]


def round_down(value: float | Floats, steps_per_octave: int) -> Floats:
    """Round to a coarse geometric ladder, so that nearby models get the same discretisation."""
    # The offset keeps round numbers away from the rungs, where rounding errors would decide.
    rung = np.floor(steps_per_octave * np.log2(value) + 0.37) - 0.37
    return np.asarray(2 ** (rung / steps_per_octave))


@dataclass(frozen=True)
class SpeedProfile:
    """The lowest and the highest wave speed in each plane of a model's nodes across one axis."""

    positions: Floats
    layers: Indices
    slow: Floats
    fast: Floats

    @classmethod
    def along(cls, axis: int, model: Model, equation: Equation, unit: float) -> "SpeedProfile":
        """Return the profile, rounded outwards to a ladder of multiples of the speed `unit`."""
        others = tuple(other for other in range(model.ndim) if other != axis)
        slow, fast = model.fields[equation.slowest].min(others), model.velocity.max(others)
        vertical = axis == model.ndim - 1
        return cls(
            model.axes[axis] - model.origin[axis],
            model.layer_at(model.axes[-1]) if vertical else np.zeros(len(slow), int),
            unit * round_down(slow / unit, 32),
            unit / round_down(unit / fast, 32),
        )

    def between(self, low: float, high: float, layer: int) -> slice:
        """Return the planes of one layer that decide the speed between two positions."""
        first, stop = np.searchsorted(self.layers, [layer, layer + 1])
        start = np.clip(np.searchsorted(self.positions, low, "right") - 1, first, stop - 1)
        return slice(start, np.clip(np.searchsorted(self.positions, high) + 1, start + 1, stop))

    def extremes(self, axis: MeshAxis) -> tuple[Floats, Floats]:
        """Return the lowest and the highest speed in each element of an axis."""
        planes = list(map(self.between, axis.edges[:-1], axis.edges[1:], axis.layers))
        slow, fast = np.array([(self.slow[at].min(), self.fast[at].max()) for at in planes]).T
        return slow, fast


def stable_step(mesh: Mesh, speeds: Floats) -> float:
    """Return a stable leapfrog step, given the highest speed in each element or each row."""
    # No mode of the mesh is faster than the fastest mode of any one element.
    curvature = sum(np.ix_(*(axis.lengths**-2.0 for axis in mesh)))
    highest = mesh[0].basis.highest_frequency * np.sqrt(curvature) * speeds
    viscosity = reduce(np.maximum, np.ix_(*(axis.viscosity for axis in mesh)))
    return float(0.99 * np.min(np.hypot(2 / highest, viscosity) - viscosity))


def build_mesh(
    model: Model,
    equation: Equation,
    profiles: list[SpeedProfile],
    edges: OpenEdges,
    basis: ReferenceElement,
    crossing: float,
) -> Mesh:
    """Return the elements along each axis. No wave takes longer than `crossing` to cross one."""
    extent = model.end - model.origin
    axes = []
    for axis, profile in enumerate(profiles):
        vertical = axis == model.ndim - 1
        sides = (model.top, model.bottom) if vertical else ("open", "open")
        reach = [edges.reach(axis, end) if sides[end] == "open" else 0.0 for end in (0, -1)]
        span = (-reach[0], float(extent[axis]) + reach[1])
        breaks = [span[0], *(_interface_depths(model) if vertical else ()), span[1]]
        faces, layers = _divide(breaks, profile, crossing, sides)
        absorbers = [
            edges.absorber(
                axis, end, faces[end], np.diff(faces)[end], (profile.slow[end], profile.fast[end])
            )
            if sides[end] == "open"
            else Absorber(np.zeros(0), np.zeros(0))
            for end in (0, -1)
        ]
        loose = (sides[0] == equation.natural_boundary, sides[1] == equation.natural_boundary)
        axes.append(_padded(basis, faces, layers, absorbers, loose, span))
    return tuple(axes)


def _padded(
    basis: ReferenceElement,
    faces: Floats,
    layers: Indices,
    absorbers: list[Absorber],
    loose: tuple[bool, bool],
    span: tuple[float, float],
) -> MeshAxis:
    """Return an axis with absorbing elements added at each end."""
    first, last = absorbers
    counts = (len(first.damping), len(last.damping))
    lengths = np.pad(np.diff(faces), counts, mode="edge")
    inside = np.arange(-counts[0], len(layers) + counts[1])[:, None] + basis.points[:-1]
    before, beyond = np.maximum(-inside, 0), np.maximum(inside - len(layers), 0)
    return MeshAxis(
        basis,
        faces[0] - counts[0] * lengths[0] + np.append(0.0, np.cumsum(lengths)),
        np.concatenate([first.damping[::-1], np.zeros(len(layers)), last.damping]),
        np.concatenate([first.viscosity[::-1], np.zeros(len(layers)), last.viscosity]),
        first.friction * before**2 + last.friction * beyond**2,
        np.pad(layers, counts, mode="edge"),
        loose,
        span,
    )


def _interface_depths(model: Model) -> Floats:
    """Return the depths below the model's top that divide its layers."""
    depths = np.array(model.interfaces) - model.origin[-1]
    bottom = model.end[-1] - model.origin[-1]
    if model.bottom != "open":  # an interface on a closed bottom has nothing below it
        depths = depths[depths < bottom - 1e-6 * model.spacing[-1]]
    return np.asarray(depths)


def _divide(
    breaks: list[float], profile: SpeedProfile, crossing: float, sides: tuple[str, str]
) -> tuple[Floats, Indices]:
    """Return the faces of elements that honour `breaks`, and the interval that holds each."""
    faces, layers = [], []
    for layer, (low, high) in enumerate(pairwise(breaks)):
        interval = _march(low, high, layer, profile, crossing)
        # Elements overhang an open end rather than shrink, which would shorten the time step.
        open_low = layer == 0 and sides[0] == "open"
        open_high = layer == len(breaks) - 2 and sides[1] == "open"
        if open_low:
            overhang = min(interval[-1] - high, interval[1] - low) / (1 + open_high)
            shifted = _march(low - overhang, high, layer, profile, crossing)
            interval = shifted if len(shifted) <= len(interval) else interval
        if not open_high:
            interval = np.interp(interval, interval[[0, -1]], [interval[0], high])
        faces += interval[layer > 0 :].tolist()
        layers += [layer] * (len(interval) - 1)
    return np.array(faces), np.array(layers)


def _march(low: float, high: float, layer: int, profile: SpeedProfile, crossing: float) -> Floats:
    """Return the faces of the longest elements that cover one layer from `low` to `high`."""
    slowest = profile.slow[profile.layers == layer].min()
    sizes = crossing * slowest * np.maximum(round_down(_SPARE * profile.slow / slowest, 4), 1)
    beside, cell = _GRADING * crossing * profile.slow, np.diff(profile.positions[:2])
    faces = [low]
    while len(faces) == 1 or faces[-1] < high - 1e-6 * sizes.min():
        start = faces[-1]
        behind, ahead = start - profile.positions - cell, profile.positions - cell - start - beside
        longest = min(
            sizes[profile.between(start, start, layer)].min(),
            np.min(beside + 2 * np.maximum(np.maximum(behind, ahead / 3), 0)),
        )
        faces.append(
            start + min(longest, sizes[profile.between(start, start + longest, layer)].min())
        )
    return np.array(faces)
