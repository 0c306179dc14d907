"""Sources and receivers, as weights on the nodes of the element that holds each."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers.elements._stepping import Points
from rbseis._solvers.elements.basis import DEGREE
from rbseis._solvers.elements.layout import FieldLayout
from rbseis._solvers.elements.mesh import MeshAxis


@dataclass(frozen=True)
class Taps:
    """Weighted nodes. Each entry joins one signal to one component of the field at one node.

    Attributes
    ----------
    signal, component : ndarray of int, shape (entries,)
    nodes : ndarray of int, shape (d, entries)
        The node along each axis.
    index : ndarray of int, shape (entries,)
        The same node in a field.
    weight : ndarray, shape (entries,)
    """

    signal: Indices
    component: Indices
    nodes: Indices
    index: Indices
    weight: Floats

    def reader(self, layout: FieldLayout) -> Points:
        """Return the points that record each signal."""
        start = np.searchsorted(self.signal, np.arange(self.signal[-1] + 2))
        index = self.index + self.component * layout.field_size
        return Points(start, index, self.signal, self.weight.astype(np.float32))


def receiver_taps(layout: FieldLayout, positions: Floats) -> Taps:
    """Return one signal for each component at each of `positions`, shape (n, d)."""
    nodes, weights = _interpolation(layout, positions)
    count = layout.components
    nodes, weights = np.repeat(nodes, count, axis=1), np.repeat(weights, count, axis=0)
    signal = np.repeat(np.arange(len(weights)), weights.shape[1])
    return _taps(layout, signal, signal % count, nodes, weights)


def source_taps(layout: FieldLayout, position: Floats, mechanism: Floats) -> Taps:
    """Return one signal for a force, shape (components,), or a moment tensor, shape (d, d)."""
    if mechanism.ndim == 2:
        # The force -M·∇δ does the work M : ∇u.
        nodes, gradient = _gradient(layout, position)
        weights = mechanism @ gradient
    else:
        nodes, shapes = _interpolation(layout, position[None])
        weights = mechanism[:, None] * shapes
    component = np.repeat(np.arange(len(weights)), weights.shape[1])
    nodes = np.repeat(nodes, len(weights), axis=1)
    return _taps(layout, np.zeros_like(component), component, nodes, weights)


def _gradient(layout: FieldLayout, position: Floats) -> tuple[Indices, Floats]:
    """Return nodes, shape (d, 1, n), and their weights in each of d slopes, shape (d, n)."""
    along, values, slopes = zip(*map(MeshAxis.dipole, layout.mesh, position), strict=True)
    weights = [
        reduce(np.multiply.outer, (*values[:axis], slope, *values[axis + 1 :])).ravel()
        for axis, slope in enumerate(slopes)
    ]
    return np.reshape(np.meshgrid(*along, indexing="ij"), (len(along), 1, -1)), np.array(weights)


def _interpolation(layout: FieldLayout, positions: Floats) -> tuple[Indices, Floats]:
    """Return nodes, shape (d, n, element nodes), and their weights in the value at `positions`."""
    ndim = len(layout.mesh)
    within = np.indices((DEGREE + 1,) * ndim).reshape(ndim, -1)
    nodes, weights = [], np.ones((len(positions), within.shape[1]))
    for number, axis in enumerate(layout.mesh):
        along, shapes = axis.interpolation(positions[:, number])
        nodes.append(along[:, within[number]])
        weights *= shapes[:, within[number]]
    return np.array(nodes), weights


def _taps(
    layout: FieldLayout, signal: Indices, component: Indices, nodes: Indices, weights: Floats
) -> Taps:
    nodes = nodes.reshape(len(nodes), -1)
    offsets = np.array([layout.offsets(axis)[along] for axis, along in enumerate(nodes)])
    # A node that is held at zero has no place in a field. It gets no weight, on the first node.
    moves = (offsets >= 0).all(axis=0)
    index = np.where(moves, offsets.sum(axis=0), layout.block_size)
    return Taps(signal, component, nodes, index, weights.ravel() * moves)
