"""Gradient descent: the paper's Algorithm 1."""

from typing import NoReturn

import numpy as np

from rbseis._inversion.objective import Objective
from rbseis._inversion.optimisers.steps import LARGEST_CHANGE, Accept, first_step, stalled
from rbseis._inversion.point import Point, Stop

_GROWTH = 1.5
_HALVINGS = 8


def descent(objective: Objective, point: Point, accept: Accept) -> NoReturn:
    """Iterate with a step that grows on success and halves on failure."""
    step = 0.0
    while True:
        point = _with_gradient(objective, point)
        step = step or first_step(objective, point)
        change = objective.unknowns.largest_change(point.slope)
        step = min(step, LARGEST_CHANGE / change) if change else step
        for _ in range(_HALVINGS):
            # A third of the trials fail, so only the one that is accepted is worth a gradient.
            trial = _trial(objective, point, step, gradient=False)
            if trial.value < point.value:
                break
            step /= 2
        else:
            raise stalled(objective, trial=trial)
        step *= _GROWTH
        point = accept(trial)


def fixed_descent(objective: Objective, point: Point, accept: Accept, step: float) -> NoReturn:
    """Iterate ``m ← m - step (K + ∇V)`` for m = log(1/c²), whether or not the misfit falls."""
    scaled = step / objective.unknowns.blocks["velocity"].basis.volume
    while True:
        point = _with_gradient(objective, point)
        change = scaled * objective.unknowns.largest_change(point.slope)
        if change > LARGEST_CHANGE:
            raise Stop(
                "stalled",
                f"the fixed step would change log velocity by {change:.3g}: use a smaller step",
            )
        trial = _trial(objective, point, scaled, gradient=not objective.sampled)
        if not np.isfinite(trial.value):
            raise Stop("stalled", f"the fixed step led to a model that failed: {trial.failure}")
        point = accept(trial)


def _with_gradient(objective: Objective, point: Point) -> Point:
    return objective.at_new_batch(point.y) if point.gradient is None else point


def _trial(objective: Objective, point: Point, step: float, *, gradient: bool) -> Point:
    """Take a step. A batch of stations judges it, but the next gradient needs a new one."""
    return objective(point.y - step * point.slope, gradient=gradient, same_batch=objective.sampled)
