"""Travel times as a linear function of the unknowns, for Gauss-Newton steps and location errors."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from rbseis._data.checks import Floats, Indices, Mask
from rbseis._inversion.unknowns.vector import Unknowns, Values
from rbseis._problem.rays import Rays

_EVENT = ("hypocentres", "origin_shifts")
_PROBES = 12  # random vectors, which give the preconditioner's diagonal to within about 40%
# The step need not be exact, as the next iteration mends what this one leaves.
_TOLERANCE, _MOST_STEPS = 0.01, 30


class Linearisation:
    """The Jacobian G of the times by y, and the weights W of the Gauss-Newton Hessian ``Gᵀ W G``.

    G is that of rays for every solver. With a wave solver, the gradient brings the finite-frequency
    kernels, and this only preconditions it.

    Parameters
    ----------
    unknowns : Unknowns
    rates : dict
        The derivative of each value by its change.
    rays : Rays
    weights : ndarray, shape (pairs,)
    sources : ndarray, shape (pairs,)
        The source of each pair.
    penalty : callable or None
        The product of the regularisation's Hessian with a step.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        rates: Values,
        rays: Rays,
        weights: Floats,
        sources: Indices,
        penalty: Callable[[Floats], Floats] | None,
    ) -> None:
        self._unknowns, self._rates, self._rays = unknowns, rates, rays
        self._weights, self._penalty = weights, penalty
        # Each source's own unknowns, in units of y: their indices, shape (sources, k), and each
        # pair's derivatives by those of its source, shape (pairs, k).
        indices, slopes = [], []
        for name in (name for name in _EVENT if name in unknowns.blocks):
            block, part = unknowns.blocks[name], unknowns.parts[name]
            indices.append(np.arange(part.start, part.stop).reshape(len(block.start), -1))
            rate = block.scale * rates[name].reshape(indices[-1].shape)[sources]
            slopes.append(rate * rays.source_slopes if name == "hypocentres" else rate)
        self._own = np.hstack(indices) if indices else np.empty((sources.max() + 1, 0), dtype=int)
        self._slopes = np.hstack(slopes) if slopes else np.empty((len(sources), 0))
        self._sources = sources
        self._by_source = sparse.csr_array(
            (weights, (sources, np.arange(len(sources)))), (len(self._own), len(sources))
        )

    def step(self, gradient: Floats, damping: Floats, free: Mask) -> Floats:
        """Return the step that solves ``(Gᵀ W G + diag(damping)) step = -gradient``.

        Only the `free` unknowns move. Each source's own unknowns are eliminated exactly, since they
        differ in scale from the rest by orders of magnitude. The rest are found by conjugate
        gradients, preconditioned by the Hessian's diagonal so that unknowns with few rays converge
        as fast as those with many.
        """
        inverse, shared = self._inverses(damping), free.copy()
        shared[self._own] = False
        relocated = partial(self._relocated, inverse)

        def product(step: Floats) -> Floats:
            curved = self._transpose(self._weights * relocated(self._delays(step * shared)))
            penalty = 0.0 if self._penalty is None else self._penalty(step * shared)
            return np.asarray((curved + penalty) * shared + damping * step)

        own = -np.einsum("sij,sj->si", inverse, gradient[self._own])
        pull = -(gradient + self._transpose(self._weights * self._own_delays(own))) * shared
        random, roots = np.random.default_rng(0), np.sqrt(self._weights)
        probes = (roots * random.choice([-1.0, 1.0], len(roots)) for _ in range(_PROBES))
        diagonal = damping + sum(self._transpose(probe) ** 2 for probe in probes) / _PROBES
        shape = len(gradient), len(gradient)
        step, _ = linalg.cg(
            linalg.LinearOperator(shape, product, dtype=float),
            pull,
            rtol=_TOLERANCE,
            maxiter=_MOST_STEPS,
            M=linalg.LinearOperator(shape, lambda residual: residual / diagonal, dtype=float),
        )
        step[self._own] = own - self._absorbed(inverse, self._delays(step))
        return np.asarray(step)

    def largest_curvature(self, damping: Floats, free: Mask) -> float:
        """Return about the largest eigenvalue of the Hessian of the `free` unknowns."""
        inverse, vector, size = (
            self._inverses(damping),
            np.random.default_rng(0).random(len(free)),
            0.0,
        )
        for _ in range(4):
            vector = vector * free / (np.linalg.norm(vector * free) or 1.0)
            vector[:] = self._transpose(
                self._weights * self._relocated(inverse, self._delays(vector))
            )
            size = float(np.linalg.norm(vector * free))
        return size

    def source_variances(self, damping: Floats) -> Floats:
        """Return the diagonal of the inverse Hessian of each source's own unknowns."""
        return np.einsum("sii->si", self._inverses(damping))

    def _inverses(self, damping: Floats) -> Floats:
        count = self._slopes.shape[1]
        normal = np.zeros((len(self._own), count, count))
        for row in range(count):
            normal[:, row] = self._by_source @ (self._slopes * self._slopes[:, row, None])
            normal[:, row, row] += damping[self._own[:, row]]
        return np.linalg.inv(normal) if count else normal

    def _absorbed(self, inverse: Floats, delays: Floats) -> Floats:
        """Return the change of each source's own unknowns that best mimics `delays`."""
        return np.einsum("sij,sj->si", inverse, self._by_source @ (self._slopes * delays[:, None]))

    def _own_delays(self, own: Floats) -> Floats:
        return np.einsum("pi,pi->p", self._slopes, own[self._sources])

    def _relocated(self, inverse: Floats, delays: Floats) -> Floats:
        """Return what is left of `delays` once each source has been moved to fit them."""
        if not self._own.size:
            return delays
        return delays - self._own_delays(self._absorbed(inverse, delays))

    def _delays(self, step: Floats) -> Floats:
        """Return ``G step``, for a step that leaves the sources' own unknowns alone."""
        changes = self._unknowns.spread(step)
        changes = {name: rate * changes[name] for name, rate in self._rates.items()}
        statics = self._unknowns.pair_delays(changes)
        return self._rays.delays(changes) + (0.0 if statics is None else statics)

    def _transpose(self, weights: Floats) -> Floats:
        """Return ``Gᵀ weights``."""
        fields = self._rays.back_project(weights)
        slopes = block_slopes(self._unknowns, fields, weights, None, self._sources)
        return self._unknowns.gradient(self._rates, slopes)


def block_slopes(
    unknowns: Unknowns, fields: Values, weights: Floats, slopes: Floats | None, sources: Indices
) -> Values:
    """Return the derivatives of ``Σ weights * times`` by every block, given those by the `fields`.

    Without the times' `slopes` by their sources' positions, those by the hypocentres are 0.
    """
    found = {}
    for name, block in unknowns.blocks.items():
        found[name] = fields[name] if name in fields else np.zeros(block.start.shape)
        if block.delays is not None:
            found[name] = (weights @ block.delays).reshape(block.start.shape)
        elif name == "hypocentres" and slopes is not None:
            np.add.at(found[name], sources, weights[:, None] * slopes)
    return found
