"""Carrying a model to the nodes of a mesh, and a gradient back to the model's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Mask
from rbseis._solvers.elements.basis import DEGREE
from rbseis._solvers.elements.equations import Equation, Powers
from rbseis._solvers.elements.mesh import Mesh, MeshAxis
from rbseis._solvers.splines import AxisSpline, layer_splines

# A spline overshoots beside a jump. This is how far, as a factor, it may pass the layer's extremes:
# unchecked, it could turn negative or force a tiny time step. A trend that is followed beyond an
# edge may go farther.
_OVERSHOOT, _CONTINUED = 1.25, 2.0

# The shear modulus stays under this share of the P-wave modulus, where the bulk modulus is zero.
_MOST_SHEAR = 0.75


@dataclass(frozen=True)
class _AxisMap:
    """How one layer reaches the mesh along one axis. Exactly one of the matrices is set.

    Where the model is the coarser, its fields are interpolated at the mesh's nodes. Where it is
    the finer, sampling would miss some of it, so the mass and the compliances are averaged under
    each node's shape function.
    """

    nodes: slice
    share: Floats  # of each node's weight that lies in this layer
    interpolate: Floats | None = None
    average: Floats | None = None


class Sampler:
    """The matrices that carry the fields of any model on one grid to one mesh.

    Attributes
    ----------
    layers : list of (slice, list)
        For each layer, its rows in the model, and its map along each axis.
    overshoot : float
    """

    def __init__(self, model: Model, mesh: Mesh, margin: float) -> None:
        extents = model.end - model.origin
        continued = any(axis.span != (0, end) for axis, end in zip(mesh, extents, strict=True))
        self.overshoot = _CONTINUED if continued else _OVERSHOOT
        splines = layer_splines(model, margin=margin * continued)
        across = list(map(_axis_map, mesh[:-1], [0, 0], splines[0][1]))
        self.layers = [
            (rows, [*across, _axis_map(mesh[-1], layer, along[-1])])
            for layer, (rows, along) in enumerate(splines)
            if layer in mesh[-1].layers
        ]


class MeshMedium:
    """The coefficients of a wave equation at the nodes of a mesh.

    Attributes
    ----------
    mass : ndarray, shape (nx, [ny,] nz)
        On an interface, the mean of the two layers by their quadrature weights.
    moduli : list of ndarray
        These jump at an interface, so its nodes appear twice along z: once for each layer.
    speeds : ndarray
        For each element, a speed that none of its waves can exceed.
    """

    def __init__(self, model: Model, equation: Equation, sampler: Sampler) -> None:
        self._shape, self._equation = model.shape, equation
        self._layers = [
            _MeshLayer(model, equation, rows, maps, sampler.overshoot)
            for rows, maps in sampler.layers
        ]
        self.mass = np.zeros([axis.nodes.stop for axis in self._layers[-1].maps])
        for layer in self._layers:
            self.mass[..., layer.maps[-1].nodes] += layer.maps[-1].share * layer.mass
        by_layer = [layer.moduli() for layer in self._layers]
        self.moduli = [np.concatenate(parts, axis=-1) for parts in zip(*by_layer, strict=True)]
        self.speeds = np.concatenate([layer.speeds() for layer in self._layers], axis=-1)

    def gradients(self, by_mass: Floats, by_moduli: Sequence[Floats]) -> dict[str, Floats]:
        """Turn the derivatives of J by `mass` and `moduli` into those by the model's fields."""
        result: dict[str, Floats] = {name: np.zeros(self._shape) for name in self._equation.fields}
        start = 0
        for layer in self._layers:
            depth, stop = layer.maps[-1], start + layer.mass.shape[-1]
            parts = [by_modulus[..., start:stop] for by_modulus in by_moduli]
            for name, part in layer.gradients(
                by_mass[..., depth.nodes] * depth.share, parts
            ).items():
                result[name][..., layer.rows] = part
            start = stop
        return result


class _MeshLayer:
    """One layer's mass and compliances, with what their derivatives need."""

    def __init__(
        self, model: Model, equation: Equation, rows: slice, maps: list[_AxisMap], overshoot: float
    ) -> None:
        self.rows, self.maps = rows, maps
        self._powers = [equation.mass, *equation.compliances]
        self._fields: dict[str, Floats] = {}
        self._unclipped: dict[str, Mask] = {}
        limits = {}
        for name in equation.fields:
            values = model.fields[name][..., rows]
            limits[name] = values.min() / overshoot, values.max() * overshoot
            sampled = _multiply([axis.interpolate for axis in maps], values)
            self._fields[name] = np.clip(sampled, *limits[name])
            self._unclipped[name] = self._fields[name] == sampled

        self._means: list[Floats] = []
        self._free: list[Mask] = []
        for powers in self._powers:
            least = np.prod([limits[name][power < 0] ** power for name, power in powers.items()])
            mean = _multiply([axis.average for axis in maps], self._product(powers))
            self._free.append(mean >= least)
            self._means.append(np.maximum(mean, least))
        self.mass = self._means[0]
        if equation.elastic:
            softest = self._means[1] / _MOST_SHEAR
            self._free[2] &= self._means[2] >= softest
            self._means[2] = np.maximum(self._means[2], softest)

    def moduli(self) -> list[Floats]:
        return [1 / compliance for compliance in self._means[1:]]

    def speeds(self) -> Floats:
        squared_slowness = _least_in_elements(self.mass)
        if len(self._means) > 1:
            # Where λ is negative, the stiffest motion is resisted by 2μ rather than by λ + 2μ.
            softest = reduce(np.minimum, [mean / 2 for mean in self._means[2:]], self._means[1])
            squared_slowness *= _least_in_elements(softest)
        return squared_slowness**-0.5

    def gradients(self, by_mass: Floats, by_moduli: list[Floats]) -> dict[str, Floats]:
        by_compliances = [
            -part / mean**2 for part, mean in zip(by_moduli, self._means[1:], strict=True)
        ]
        by_logarithms = dict.fromkeys(self._fields, np.zeros(()))
        for powers, free, part in zip(
            self._powers, self._free, [by_mass, *by_compliances], strict=True
        ):
            part = _multiply([_transposed(axis.average) for axis in self.maps], part * free)
            part *= self._product(powers)
            for name, power in powers.items():
                by_logarithms[name] = by_logarithms[name] + power * part
        back = [_transposed(axis.interpolate) for axis in self.maps]
        return {
            name: _multiply(back, by_logarithms[name] * self._unclipped[name] / values)
            for name, values in self._fields.items()
        }

    def _product(self, powers: Powers) -> Floats:
        product = np.ones(self._fields["velocity"].shape)
        for name, power in powers.items():
            for _ in range(abs(power)):  # several times faster than a general power
                (np.multiply if power > 0 else np.divide)(product, self._fields[name], out=product)
        return product


def _least_in_elements(values: Floats) -> Floats:
    """Return the least of the values at each element's nodes."""
    for _ in range(values.ndim):
        owned = values[:-1].reshape(-1, DEGREE, *values.shape[1:]).min(axis=1)
        values = np.moveaxis(np.minimum(owned, values[DEGREE::DEGREE]), 0, -1)
    return values


def _multiply(matrices: list[Floats | None], values: Floats) -> Floats:
    """Multiply `values` along each axis that has a matrix."""
    if matrices[-1] is not None:
        values = values @ matrices[-1].T
    for axis, matrix in reversed(list(enumerate(matrices[:-1]))):
        if matrix is not None:
            values = np.moveaxis(matrix @ np.moveaxis(values, axis, -2), -2, axis)
    return values


def _transposed(matrix: Floats | None) -> Floats | None:
    return None if matrix is None else matrix.T


def _axis_map(axis: MeshAxis, layer: int, spline: AxisSpline) -> _AxisMap:
    elements = np.flatnonzero(axis.layers == layer)
    nodes = slice(DEGREE * elements[0], DEGREE * (elements[-1] + 1) + 1)
    share = axis.node_sum(1.0 * (axis.layers == layer))[nodes] / axis.node_lengths[nodes]
    lengths = axis.lengths[elements]
    if spline.step > lengths.max() * np.diff(axis.basis.points).max():
        return _AxisMap(nodes, share, spline.matrix(np.clip(axis.nodes[nodes], *axis.span)))

    order = DEGREE + int(3 * lengths.max() / spline.step)
    points, quadrature = np.polynomial.legendre.leggauss(order)
    points = (points + 1) / 2
    shapes = axis.basis.shapes(points).T * quadrature
    positions = axis.edges[elements, None] + lengths[:, None] * points
    values = spline.basis(np.clip(positions.ravel(), *axis.span))
    integrals = np.zeros((len(share), len(spline.fit)))
    for count, length in enumerate(lengths):
        part = length * shapes @ values[order * count : order * (count + 1)]
        integrals[DEGREE * count : DEGREE * (count + 1) + 1] += part
    return _AxisMap(nodes, share, average=integrals / integrals.sum(1, keepdims=True) @ spline.fit)
