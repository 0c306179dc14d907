"""L-BFGS with a line search, through SciPy."""

import contextlib
from typing import NoReturn

import numpy as np
from scipy import optimize

from rbseis._data.checks import Floats
from rbseis._inversion.objective import Objective
from rbseis._inversion.optimisers.steps import LARGEST_CHANGE, Accept, first_step, stalled
from rbseis._inversion.point import Point

# A refresh that moves the objective by more than this share voids the curvature learnt so far.
_JUMP = 0.3


def lbfgs(objective: Objective, point: Point, accept: Accept) -> NoReturn:
    """Iterate from `point`, and start again with a fresh gradient whenever a line search fails."""
    while True:
        search = _Search(objective, point, accept)
        search.run()
        if search.current is point:
            raise stalled(objective, trial=search.trial)
        point = objective.refresh(search.current.y, gradient=True)


class _Restart(Exception):
    """The optimiser's memory is of no more use."""


class _Search:
    """One call of SciPy's L-BFGS-B.

    Its first step has length 1, and its tolerances are absolute. So it is given y in units of a
    good first step, and the objective in units of what that step should gain.
    """

    def __init__(self, objective: Objective, start: Point, accept: Accept) -> None:
        self._objective, self._start, self._accept = objective, start, accept
        norm = float(np.linalg.norm(start.slope))
        self._length = first_step(objective, start) * norm
        self._gain = self._length * norm
        self.current = self.trial = self._lowest = start
        self._slope, self._offset = start.slope, start.value

    def run(self) -> None:
        """Iterate until a line search fails."""
        # Gradients from batches are noisy, so more trials than this seldom find a step.
        options = {
            "ftol": 0,
            "gtol": 0,
            "maxls": 5,
            "maxcor": 20,
            "maxiter": 10**9,
            "maxfun": 10**9,
        }
        with contextlib.suppress(_Restart):
            optimize.minimize(
                self._evaluate,
                np.zeros_like(self._start.y),
                jac=True,
                method="L-BFGS-B",
                callback=lambda _: self._advance(self.trial),
                options=options,
            )
            # A search that failed on the curvature condition may still have found a better model.
            self._advance(self._lowest)

    def _evaluate(self, x: Floats) -> tuple[float, Floats]:
        y = self._start.y + self._length * x
        step = y - self.current.y
        if not step.any():
            return self._scaled(self.current.value, self._slope)
        if self._objective.unknowns.largest_change(step) > LARGEST_CHANGE:
            self.trial = Point(y, np.inf, failure="it was too far from the last one")
        else:
            self.trial = self._objective(y)
        if not np.isfinite(self.trial.value):
            # SciPy takes infinity for success. This parabola makes it try a quarter of the step.
            higher = self.current.value - float(self._slope @ step)
            return self._scaled(higher, -3 * self._slope)
        if self.trial.value < self._lowest.value:
            self._lowest = self.trial
        return self._scaled(self.trial.value, self.trial.slope)

    def _scaled(self, value: float, gradient: Floats) -> tuple[float, Floats]:
        return (value - self._offset) / self._gain, gradient * (self._length / self._gain)

    def _advance(self, point: Point) -> None:
        if not point.value < self.current.value:
            if self._lowest is not self.current:
                self.current = self._accept(self._lowest)
            raise _Restart
        self.current = self._lowest = self._accept(point)
        self._slope = point.slope
        # Hiding a refresh's small jump from SciPy lets it keep its memory.
        jump = self.current.value - point.value
        self._offset += jump
        if abs(jump) > _JUMP * point.misfit:
            raise _Restart
