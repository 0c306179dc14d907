"""Dynamic mini-batches of sources, after van Herwaarden et al. (2020).

Each batch keeps a control group of the last one: the few sources that nearly give its gradient.
They judge the step, and as many new sources join them for the next.
"""

from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np
from scipy import spatial

from rbseis._data.checks import Floats, Indices, Mask
from rbseis._inversion.objective import Objective
from rbseis._inversion.optimisers.steps import Accept
from rbseis._inversion.optimisers.trust_region import TrustRegion
from rbseis._inversion.point import Point

FIRST_BATCH = 8
_TURN = np.radians(30.0)  # of the control group's gradient from the batch's
_DROP_OUT = 0.15  # the chance that a member of the last control group must leave


def minibatch(objective: Objective, point: Point, accept: Accept) -> NoReturn:
    """Iterate from `point`, with a first batch of ``objective.batch.sources`` sources."""
    survey, rng = objective.problem.observed.survey, objective.random()
    pool = SourcePool(survey.sources, np.unique(survey.pairs[objective.problem.weights > 0, 0]))
    region, first = TrustRegion(objective), objective.batch.sources or FIRST_BATCH
    control, known = np.empty(0, dtype=int), None
    while True:
        new = pool.draw(len(control) or first, control, rng)
        sources = np.concatenate([control, new])
        if known is None:
            batch = objective.at_new_batch(point.y, sources)
        else:
            batch = _joined(known, objective.at_new_batch(point.y, new)) if len(new) else known
        leaving = np.isin(sources, control) & (rng.random(len(sources)) < _DROP_OUT)
        kept = control_group(_parts(batch)[1], leaving, least=(first + 1) // 2)
        control, epoch = sources[kept], objective.epoch
        judge = _of_sources(batch, *(part[kept] for part in _parts(batch)))
        trial = region.step(batch, judge, partial(objective, same_batch=True, sources=control))
        known = judge if trial is None else trial
        if trial is not None:
            point = accept(trial)
        # What is known of the control group holds only while packets, receivers and the frozen
        # problem stay as they were.
        if known.rate not in (None, 1) or objective.batch.receivers or objective.epoch != epoch:
            known = None


def control_group(gradients: Floats, leaving: Mask, least: int) -> Mask:
    """Return which sources to keep, given their gradients, shape (sources, n).

    Those `leaving` go first. Then the source that turns the summed gradient least goes, again and
    again, until the turn would be too wide or only `least` are left.
    """
    total = gradients.sum(axis=0)
    kept = np.ones(len(gradients), dtype=bool)
    kept[np.flatnonzero(leaving)[: max(len(kept) - least, 0)]] = False
    while kept.sum() > least:
        members = np.flatnonzero(kept)
        without = gradients[members].sum(axis=0) - gradients[members]
        sizes = np.linalg.norm(without, axis=1) * np.linalg.norm(total)
        cosines = np.divide(without @ total, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        if cosines.max() < np.cos(_TURN):
            break
        kept[members[cosines.argmax()]] = False
    return kept


class SourcePool:
    """The sources that have data, and how often each has joined a batch."""

    def __init__(self, positions: Floats, in_use: Indices) -> None:
        self._positions, self._in_use = positions, in_use
        self._uses = np.zeros(len(positions), dtype=int)

    def draw(self, count: int, present: Indices, rng: np.random.Generator) -> Indices:
        """Return up to `count` more sources: the least used, and of those the farthest away."""
        batch = list(present)
        for _ in range(min(count, len(self._in_use) - len(present))):
            free = np.setdiff1d(self._in_use, batch)
            free = free[self._uses[free] == self._uses[free].min()]
            if batch:
                gaps = spatial.distance.cdist(self._positions[free], self._positions[batch])
                # Ties are settled by chance, not by rounding, which depends on the length unit.
                free = free[gaps.min(axis=1) >= (1 - 1e-6) * gaps.min(axis=1).max()]
            batch.append(rng.choice(free))
            self._uses[batch[-1]] += 1
        return np.array(batch[len(present) :], dtype=int)


def _parts(point: Point) -> tuple[Floats, Floats]:
    assert point.source_values is not None and point.source_gradients is not None
    return point.source_values, point.source_gradients


def _joined(first: Point, second: Point) -> Point:
    parts = zip(_parts(first), _parts(second), strict=True)
    return _of_sources(second, *(np.concatenate(part) for part in parts))


def _of_sources(point: Point, values: Floats, gradients: Floats) -> Point:
    return replace(
        point,
        value=float(values.mean()),
        gradient=gradients.mean(axis=0),
        source_values=values,
        source_gradients=gradients,
    )
