"""The iterations of one stage, and the rules that end it."""

from dataclasses import dataclass, field

import numpy as np

from rbseis._inversion import validation
from rbseis._inversion.options import RunOptions
from rbseis._inversion.point import Point, Stop
from rbseis._inversion.result import Iteration

# Left-out pairs may pause for this many iterations before they count as not improving.
_PATIENCE = 4
# The factor by which their residuals must differ for one model to be clearly the better.
_CLEARLY = 1.02
# With cooling, every iteration tries a new weight, so the verdict comes sooner. And a gain counts
# once it stands out from the scatter of so many left-out pairs: 2% for 50, and 0.3% for 2000.
# However many show it, a gain below the last figure changes no interpretation.
_COOLING_PATIENCE, _GAIN_OF_ONE_PAIR, _USEFUL_GAIN = 3, 0.14, 0.002
# The run has converged when three iterations together gain less than this share.
_LEAST_GAIN = 1e-4


@dataclass
class Progress:
    """A stage's start, and each iteration since.

    Attributes
    ----------
    limit, done : int
        The most iterations of the stage, and how many it had made before it was resumed.
    cooling : bool
        Whether each iteration is less regularised than the last.
    power : int
        Of the residuals, in comparing the left-out pairs: 1 for a robust loss.
    first_rival : int
        The first of the steps that the left-out pairs can judge. It is 1 if they helped to fit
        the start, since they would favour that over any better model.
    steps : list of (Point, Iteration)
    last_in_1d : int
        The last step of any 1D model. The left-out pairs cannot end the run before 3D is tried.
    """

    options: RunOptions
    limit: int
    done: int
    cooling: bool
    power: int
    first_rival: int
    steps: list[tuple[Point, Iteration]] = field(default_factory=list)
    last_in_1d: int = 0
    # The steps that predict the left-out pairs best, and that last did clearly better.
    _best: int = 0
    _improved: int = 0

    @property
    def point(self) -> Point:
        """Where the stage stands."""
        return self.steps[-1][0]

    def compare_last(self) -> None:
        """Note how well the last step predicts the left-out pairs."""
        last = len(self.steps) - 1
        if last <= self.first_rival or not self._left_out_ratio(self._best) >= 1:
            self._best = last
        if (
            last <= self.first_rival
            or not self._left_out_ratio(self._improved) * self._clearly() >= 1
        ):
            self._improved = last

    def is_spent(self, count: int) -> bool:
        """Return whether `count` iterations would reach the limit."""
        return self.done + count >= self.limit

    def goal(self, point: Point) -> Stop | None:
        """Return the stop at the user's target, or at the noise of the picks, if it is reached."""
        target = self.options.target
        if target and point.misfit <= target:
            return Stop("target", f"the misfit reached the target of {target:.4g}")
        # A catalogue's errors are only weights, and say nothing of the level of the noise.
        if (
            target is None
            and not self.options.relocate
            and point.chi is not None
            and point.chi <= 1
        ):
            return Stop("noise", f"the picks are fitted to their errors (χ = {point.chi:.2f})")
        return None

    def exhausted(self) -> Stop | None:
        """Return the reason that more iterations would be of no use, if there is one."""
        count = len(self.steps) - 1
        # Slow progress is no reason to stop if the steps are meant to be small.
        patient = self.options.step is not None or self.options.target == 0
        waited = count - max(self._best if patient else self._improved, self.last_in_1d)
        if waited >= (_COOLING_PATIENCE if self.cooling else _PATIENCE):
            if self.cooling and not patient and self._improved < self._best:
                return self._smoothest_of_the_best()
            if self._best < count:
                return self._validated()
        if self.is_spent(count):
            return Stop("iterations", f"the limit of {self.limit} iterations was reached")
        values = [point.value for point, _ in self.steps[-4:]]
        still = len(values) == 4 and np.ptp(values) < _LEAST_GAIN * self.point.misfit
        if still and not (self.options.sampled or patient):
            return Stop("converged", "the misfit stopped falling")
        return None

    def back_to_best(self, stop: Stop) -> Stop:
        """Drop the iterations that only fitted noise, unless the user's own rule ended the run."""
        overruled = stop.code not in ("callback", "target", "noise", "validation")
        if overruled and self._left_out_ratio(self._best) > _CLEARLY:
            stop = self._validated()
        if stop.code == "validation":
            del self.steps[self._best + 1 :]
        return stop

    def _clearly(self) -> float:
        sizes = self.point.left_out
        if sizes is None or not self.cooling:
            return _CLEARLY
        return 1 + max(_GAIN_OF_ONE_PAIR / float(np.sqrt(len(sizes))), _USEFUL_GAIN)

    def _left_out_ratio(self, earlier: int) -> float:
        """Return the left-out pairs' residuals over those at an `earlier` step, or NaN."""
        now, then = self.point.left_out, self.steps[earlier][0].left_out
        return np.nan if now is None or then is None else validation.ratio(now, then, self.power)

    def _validated(self) -> Stop:
        best, last = self.steps[self._best][1].number, self.steps[-1][1].number
        reason = (
            f"the left-out pairs stopped improving; iteration {best} of {last} predicts them best"
        )
        return Stop("validation", reason)

    def _smoothest_of_the_best(self) -> Stop:
        """Keep the last model that was clearly better: a gain within the scatter is chance."""
        self._best = self._improved
        gain, kept = self._clearly() - 1, self.steps[self._best][1].number
        reason = f"the left-out pairs improved by under {gain:.1%} after iteration {kept}"
        return Stop("validation", reason + ", whose model is kept")
