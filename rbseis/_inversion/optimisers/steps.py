"""What the optimisers share: the size of a first step, and why no step can be found."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from rbseis._inversion.objective import Objective
from rbseis._inversion.point import Point, Stop

# Takes the point that ends an iteration, and returns it as it stands after any refresh. It raises
# Stop when the stage is over, which is the only way out of an optimiser.
Accept = Callable[[Point], Point]
Optimiser = Callable[[Objective, Point, Accept], NoReturn]

# The largest change of log velocity at any node, in a first step and in any step.
FIRST_CHANGE = 0.05
LARGEST_CHANGE = 0.7
# A change this small is lost in the solvers' rounding.
_NO_CHANGE = 1e-8
# Bounds are what stops a run only if they hold back this share of the gradient.
_HELD = 0.1


def first_step(objective: Objective, point: Point) -> float:
    """Return α for a step of -α times the gradient, with no knowledge of the curvature.

    If the misfit is a sum of squares, the best α is at most twice ``J / |gradient|²``.
    """
    change = objective.unknowns.largest_change(point.slope)
    if change == 0:
        raise stalled(objective, "converged", "the gradient is zero")
    scale = max(abs(point.value), point.misfit)
    step = FIRST_CHANGE / change
    if scale > 0:
        step = min(step, scale / float(point.slope @ point.slope))
    if step * change < _NO_CHANGE:
        raise Stop("converged", "the model fits the data to rounding")
    return step


def stalled(
    objective: Objective,
    code: str = "stalled",
    reason: str = "no step along the gradient lowers the misfit",
    trial: Point | None = None,
) -> Stop:
    """Return the reason that no progress can be made from `point`, after a last `trial`."""
    if trial is not None and not np.isfinite(trial.value):
        return Stop("stalled", f"{reason} (the last model tried failed: {trial.failure})")
    if objective.held > _HELD:
        return Stop("bounds", f"{reason}, within the bounds")
    return Stop(code, reason)
