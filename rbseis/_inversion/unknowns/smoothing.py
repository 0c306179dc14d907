"""The Gaussian smoothing S that turns an optimiser's unknowns y into a change of a field."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from rbseis._data import Model
from rbseis._data.checks import Floats, finite_array

# Beyond this many standard deviations a Gaussian is under 4e-6, and is cut off.
_REACH = 5.0
_DENSE = 128  # columns: up to here a dense product is quicker than a sparse one


class Smoothing:
    """A sum of Gaussians on a lattice, sampled at a model's nodes.

    The lattice is one standard deviation apart, where the sum's ripple is under 1e-4. So the
    unknowns y do not depend on how finely the model is gridded, and S costs a few operations per
    node. Each layer has a lattice of its own, so nothing is smoothed across an interface.

    Parameters
    ----------
    model : Model
    length : float or one per axis
        The Gaussians' standard deviation. With 0 the unknowns are the nodes' own values, and with
        infinity nothing varies along that axis.
    amplitude : float or one per node along z
        A factor on the sum.

    Attributes
    ----------
    length : ndarray, shape (d,)
    size : int
        The number of unknowns.
    """

    def __init__(self, model: Model, length: ArrayLike, amplitude: ArrayLike = 1.0) -> None:
        self.length, self._spacing = np.full(model.ndim, length, dtype=float), model.spacing
        layers = model.layer_at(model.axes[-1])
        pieces = [[count] for count in model.shape[:-1]] + [np.bincount(layers).tolist()]
        factors = [
            sparse.csr_array(sparse.block_diag([_gaussians(count, width) for count in counts]))
            for counts, width in zip(pieces, self.length / model.spacing, strict=True)
        ]
        factors[-1] = sparse.csr_array(factors[-1].multiply(np.reshape(amplitude, (-1, 1))))
        self._factors = [f.toarray() if f.shape[1] <= _DENSE else f for f in factors]
        self._transposes = [factor.T for factor in self._factors]
        self._lattice = tuple(factor.shape[1] for factor in factors)
        self.size = int(np.prod(self._lattice))

    @property
    def volume(self) -> float:
        """``S Sᵀ / volume`` turns a gradient per node into a local average of its density."""
        widths = self.length / self._spacing
        return float(np.prod(self._spacing * [_correlated_nodes(width) for width in widths]))

    def profiles(self) -> Floats:
        """Return the Gaussians along z alone, shape (nz, centres)."""
        return sparse.csr_array(self._factors[-1]).toarray()

    def spread(self, unknowns: Floats) -> Floats:
        """Return ``S y`` at the model's nodes, for y of shape (size,)."""
        return _along_axes(self._factors, unknowns.reshape(self._lattice))

    def gather(self, values: Floats) -> Floats:
        """Return ``Sᵀ g``, shape (size,), for g at the model's nodes."""
        return _along_axes(self._transposes, values).ravel()


def checked_length(length: ArrayLike, ndim: int) -> Floats:
    """Return a smoothing length for each of `ndim` axes."""
    lengths = finite_array("smoothing", length)
    if lengths.shape not in ((), (ndim,)) or (lengths < 0).any():
        raise ValueError(
            f"smoothing must be a length of 0 or more, or {ndim} of them, one per axis, "
            f"not {lengths.tolist()}"
        )
    return np.full(ndim, lengths)


def _gaussians(count: int, width: float) -> sparse.csr_array:
    """Return Gaussians of `width` cells at `count` nodes, shape (count, centres)."""
    if width * _REACH <= 1:
        return sparse.csr_array(sparse.identity(count))
    # The rounding keeps the count of centres from depending on the length unit.
    steps = int(np.ceil(round((count - 1) / max(width, 1.0), 6)))
    nodes, centres = np.arange(count)[:, None], np.linspace(0, count - 1, steps + 1)
    # Centres are over half a width apart, so these are all that can be within reach.
    near = nodes * steps // max(count - 1, 1) + np.arange(-2 * int(_REACH), 2 * int(_REACH) + 2)
    columns = np.clip(near, 0, steps)
    distances = (nodes - centres[columns]) / width
    weights = np.exp(-0.5 * distances**2) * ((np.abs(distances) < _REACH) & (near == columns))
    # Rows of unit length leave every node equally free to move, at the edges too.
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    rows, slots = np.nonzero(weights)
    return sparse.csr_array((weights[rows, slots], (rows, near[rows, slots])), (count, steps + 1))


def _correlated_nodes(width: float) -> float:
    """Return the sum of a row of ``S Sᵀ`` along one axis, far from the edges."""
    if width > _REACH:  # the sum over so many nodes is the integral
        return float(2 * np.sqrt(np.pi) * width)
    reach = int(2 * _REACH * width) + 1
    weights = _gaussians(2 * reach + 1, width).toarray()
    return float(np.sum(weights @ weights[reach]))


def _along_axes(matrices: list, values: Floats) -> Floats:
    for matrix in matrices:
        # Each product moves its axis to the end, so the last one restores the order.
        product = values.reshape(len(values), -1).T @ matrix.T
        values = product.reshape(*values.shape[1:], -1)
    return values
