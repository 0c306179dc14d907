"""The velocity between and beyond a model's nodes: cubic B-splines, one axis at a time.

Everything here is linear and separable, so a gradient returns to the nodes through the
transposes of the same small matrices.

Waves near an open edge feel the ground beyond it, so every wave solver continues the model in the
same way. It leaves the edge with its trend, so that a constant gradient has no kink there, and
levels off over the distance `edge_margin`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from rbseis._data import Model, Wavelet
from rbseis._data.checks import Floats


@dataclass(frozen=True, eq=False)
class AxisSpline:
    """A uniform cubic B-spline through values at evenly spaced nodes.

    Attributes
    ----------
    start, step : float
        Coefficient i is centred at ``start + i * step``.
    fit : ndarray, shape (coefficients, nodes)
        Turns values at the nodes into coefficients.
    """

    start: float
    step: float
    fit: Floats

    def basis(self, positions: Floats) -> sparse.csr_array:
        """Return the B-splines at `positions`, shape (positions, coefficients)."""
        return _basis((positions - self.start) / self.step, len(self.fit))

    def matrix(self, positions: Floats) -> Floats:
        """Return the weights of the nodes at `positions`, shape (positions, nodes)."""
        return self.basis(positions) @ self.fit


def edge_margin(model: Model, wavelet: Wavelet) -> float:
    """Return the distance beyond its edges over which a model levels off.

    It is four times the radius ``sqrt(L c / 2ω)`` of the Fresnel zone of a path as long as the
    model. It is rounded to half an octave, so that nearby models are continued alike.
    """
    length = float((model.end - model.origin).max())
    sample = tuple(slice(None, None, -(-count // 64)) for count in model.shape)
    velocity = np.exp(np.mean(np.log(model.velocity[sample])))
    radius = np.sqrt(length * velocity / (4 * np.pi * wavelet.frequency))
    return float(4 * length * 2 ** (np.round(2 * np.log2(radius / length) + 0.01) / 2))


@lru_cache(maxsize=16)
def axis_spline(
    first: float, spacing: float, count: int, *, finest: float = 0.0, margin: float = 0.0
) -> AxisSpline:
    """Return the natural spline of `count` nodes at ``first + spacing * arange(count)``.

    Parameters
    ----------
    finest : float
        Nodes closer than this are fitted by least squares, with knots about this far apart.
        That makes a solver's cost and result independent of how finely a model is gridded.
    margin : float
        The distance beyond the nodes over which the spline levels off: see `edge_margin`.
        Farther out it is constant.
    """
    length = spacing * (count - 1)
    knots = min(count, int(np.ceil(length / finest - 1e-6)) + 1) if finest else count
    step = length / (knots - 1) if knots > 1 else spacing
    continuation = _continuation(knots, margin / step)
    extra = (continuation.shape[0] - knots) // 2
    design = _basis(np.linspace(0, knots - 1, count) + extra, knots + 2 * extra) @ continuation
    # Trapezoid weights make the fit independent of the node spacing to second order.
    weights = np.ones(count)
    weights[[0, -1]] = 0.5
    weighted = design.T @ sparse.diags_array(weights)
    normal = (weighted @ design).todia()
    bands = np.array([np.pad(normal.diagonal(k), (min(k, knots), 0)) for k in (3, 2, 1, 0)])
    inner = linalg.solveh_banded(bands[-min(4, knots) :], weighted.toarray())
    return AxisSpline(first - extra * step, step, continuation @ inner)


def layer_splines(
    model: Model, *, finest: float = 0.0, margin: float = 0.0
) -> list[tuple[slice, list[AxisSpline]]]:
    """Return, for each layer, its nodes along z and its `axis_spline` along each axis.

    Positions are measured from the model's origin.
    """
    across = [
        axis_spline(0.0, spacing, count, finest=finest, margin=margin)
        for spacing, count in zip(model.spacing[:-1], model.shape[:-1], strict=True)
    ]
    layers, dz = [], model.spacing[-1]
    edges = np.searchsorted(model.layer_at(model.axes[-1]), np.arange(len(model.interfaces) + 2))
    for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        down = axis_spline(first * dz, dz, stop - first, finest=finest, margin=margin)
        layers.append((slice(first, stop), [*across, down]))
    return layers


def along_axes(matrices: Sequence[Floats], values: Floats) -> Floats:
    """Multiply `values` by one matrix, shape (new, old), along each axis."""
    # A stack of small products stays on one thread. One large product would wake the BLAS
    # threads, which go on spinning while the OpenMP threads want the cores.
    values = values @ matrices[-1].T
    for axis, matrix in enumerate(matrices[:-1]):
        values = np.moveaxis(matrix @ np.ascontiguousarray(np.moveaxis(values, axis, -2)), -2, axis)
    return values


def _basis(index: Floats, count: int) -> sparse.csr_array:
    """Return uniform cubic B-splines centred on 0, 1, ..., count - 1, constant past the ends."""
    knots = np.arange(-2.0, count + 2)
    return sparse.csr_array(BSpline.design_matrix(np.clip(index, 1, count - 2), knots, 3))


def _continuation(count: int, margin: float) -> sparse.csr_array:
    """Return the matrix that adds coefficients at each end of `count`, over `margin` knots."""
    extra = int(np.ceil(margin - 1e-6)) + 3
    # The first two steps keep the whole slope, so a constant gradient is exact for one more cell.
    fading = np.clip((np.arange(extra) - 1) / max(margin, 1), 0, 1)
    reach = np.cumsum(np.cos(0.5 * np.pi * fading) ** 2) * (count > 1)
    # The slope between the last two nodes of a fine grid is mostly noise. It makes the first step,
    # so that the spline is a natural one, and the trend over an eighth of the margin the rest.
    last, span = min(1, count - 1), min(max(1, round(margin / 8)), count - 1)
    matrix = np.zeros((count + 2 * extra, count))
    matrix[extra:-extra] = np.eye(count)
    for outside, edge, inward in ((matrix[extra - 1 :: -1], 0, 1), (matrix[-extra:], -1, -1)):
        trend = (reach - reach[0]) / max(span, 1)
        outside[:, edge] += 1 + reach[0] + trend
        outside[:, edge + inward * last] -= reach[0]
        outside[:, edge + inward * span] -= trend
    return sparse.csr_array(matrix)
