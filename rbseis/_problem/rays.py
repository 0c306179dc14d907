"""First-arrival times with their derivatives, from a solver that gives them directly."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._data.model import folded_into_rock, rock_index
from rbseis._problem.group import Group
from rbseis._problem.setup import Setup
from rbseis._problem.workers import Workers

Piece = tuple[Indices, str, sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Rays:
    """The first arrivals in one model. Pairs that were not solved have rows of zeros.

    Attributes
    ----------
    times : ndarray, shape (pairs,)
    source_slopes : ndarray, shape (pairs, d)
        The derivative of each time by its source's position.
    jacobians : list of (rows, field, sparse array)
        The derivatives of some pairs' times by one field of the model. They stay in pieces,
        since joining them would double the memory.
    """

    model: Model
    times: Floats
    source_slopes: Floats
    jacobians: list[Piece]
    solves: int

    def delays(self, changes: dict[str, Floats], precision: type = np.float32) -> Floats:
        """Return the change of each time that small `changes` of the model's fields make.

        In any `precision` but the Jacobians' own, SciPy converts them, which is slower.
        """
        rock, delays = rock_index(self.model), np.zeros(len(self.times))
        flat: dict[str, Floats] = {
            name: np.take_along_axis(changes[name], rock, -1).astype(precision).ravel()
            for name in {name for _, name, _ in self.jacobians}
        }
        for rows, name, jacobian in self.jacobians:
            delays[rows] = jacobian @ flat[name]
        return delays

    def back_project(self, weights: Floats, precision: type = np.float32) -> dict[str, Floats]:
        """Return the transpose of `delays`: the derivatives of ``Σ weights * times``."""
        scale = float(np.abs(weights).max()) or 1.0
        scaled: Floats = (weights / scale).astype(precision)
        totals: dict[str, Floats] = {}
        for rows, name, jacobian in self.jacobians:
            totals.setdefault(name, np.zeros(jacobian.shape[1]))
            totals[name] += scaled[rows] @ jacobian
        return {
            name: folded_into_rock(self.model, scale * total.reshape(self.model.shape))
            for name, total in totals.items()
        }


def trace_rays(setup: Setup, model: Model, workers: Workers, pairs: Mask, jacobian: bool) -> Rays:
    """Solve for the first arrivals of some `pairs`."""
    times, slopes = np.zeros(len(pairs)), np.zeros((len(pairs), model.ndim))
    jacobians, solves = [], 0
    groups = setup.groups(model, pairs, workers.count, apart=False)
    for group, answer in workers.run(partial(Group.trace_rays, derivatives=jacobian), groups):
        times[group.rows], slopes[group.rows], derivatives = answer
        solves += len(np.unique(group.survey.pairs[:, group.plan.side]))
        if derivatives is not None:
            jacobians.append((group.rows, group.phase, derivatives))
    if jacobians and workers.count != 1:
        alone = setup.groups(model, pairs, 1, apart=False)
        jacobians = [_joined(jacobians, group) for group in alone]
    return Rays(model, times, slopes, jacobians, solves)


def _joined(pieces: list[Piece], group: Group) -> Piece:
    """Return the Jacobian of `group`, and take its rows out of the workers' `pieces`.

    Sums in single precision depend on how they are split, and conjugate gradients amplify that.
    In the pieces that one worker makes, an inversion is the same with any number of them.
    """
    rows, parts = [], []
    for index, (held, field, jacobian) in enumerate(pieces):
        if (own := np.isin(held, group.rows)).any():
            rows.append(held[own])
            parts.append(jacobian[np.flatnonzero(own)])
            pieces[index] = held[~own], field, jacobian[np.flatnonzero(~own)]
    joined = sparse.csr_array(sparse.vstack(parts, format="csr"))
    return group.rows, group.phase, joined[np.argsort(np.concatenate(rows))]
