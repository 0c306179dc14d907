"""Trust-region L-BFGS, for objectives that change with every batch of stations.

A step is judged, and its curvature measured, on the same stations at both models.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np
from scipy import optimize

from rbseis._data.checks import Floats
from rbseis._inversion.objective import Objective
from rbseis._inversion.optimisers.steps import (
    FIRST_CHANGE,
    LARGEST_CHANGE,
    Accept,
    first_step,
    stalled,
)
from rbseis._inversion.point import Point

_MEMORY = 20
_TRIALS = 3  # on one batch
_FAILED_BATCHES = 3  # in a row, before the run counts as stalled


class TrustRegion:
    """The curvature learnt so far, and how far it is trusted, as a change of log velocity."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self._radius, self._failures = FIRST_CHANGE, 0

    def step(self, batch: Point, judge: Point, evaluate: Callable[[Floats], Point]) -> Point | None:
        """Step along the gradient of `batch`, so that the value of `judge` falls.

        `evaluate` gives the objective of the stations of `judge` at another y. The result is its
        answer at the new model, or None if this batch finds no step.
        """
        trial = None
        for _ in range(_TRIALS):
            direction = self._direction(batch)
            if judge.slope @ direction >= 0:
                direction = self._direction(judge)
            reach = self._objective.unknowns.largest_change(direction)
            if reach == 0:
                break
            share = min(1.0, self._radius / reach)
            trial = evaluate(judge.y + share * direction)
            # Along a quasi-Newton direction, the quadratic model has its minimum at a share of 1.
            promised = -share * (1 - share / 2) * float(judge.slope @ direction)
            self._resize((judge.value - trial.value) / promised, share * reach)
            if np.isfinite(trial.value):
                self._learn(trial.y - judge.y, trial.slope - judge.slope)
            if trial.value < judge.value:
                self._failures = 0
                return trial
        self._failures += 1
        if self._failures == _FAILED_BATCHES:
            reason = f"no step lowers the misfit of {_FAILED_BATCHES} batches in a row"
            raise stalled(self._objective, reason=reason, trial=trial)
        return None

    def _direction(self, point: Point) -> Floats:
        if not self._pairs:
            return -first_step(self._objective, point) * point.slope
        steps, changes = (np.array(side) for side in zip(*self._pairs, strict=True))
        # SciPy builds on the identity; scaling the steps builds on a multiple of it instead.
        scale = float(steps[-1] @ changes[-1] / (changes[-1] @ changes[-1]))
        return -scale * optimize.LbfgsInvHessProduct(steps / scale, changes).matvec(point.slope)

    def _resize(self, achieved: float, length: float) -> None:
        if achieved < 0.25:
            self._radius = length / 2
        elif achieved > 0.75:
            self._radius = min(max(self._radius, 2 * length), LARGEST_CHANGE)

    def _learn(self, step: Floats, change: Floats) -> None:
        if step @ change > 1e-3 * np.linalg.norm(step) * np.linalg.norm(change):
            self._pairs.append((step, change))


def sampled_lbfgs(objective: Objective, point: Point, accept: Accept) -> NoReturn:
    """Iterate with a new random batch of stations for each step."""
    region = TrustRegion(objective)
    while True:
        batch = objective.at_new_batch(point.y)
        trial = region.step(batch, batch, partial(objective, same_batch=True))
        if trial is not None:
            point = accept(trial)
