"""One stage of a run: its history, and the rules that end it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from rbseis._data.checks import Floats
from rbseis._inversion import validation
from rbseis._inversion.gauss_newton import GaussNewton
from rbseis._inversion.objective import Objective
from rbseis._inversion.point import Point, Stop
from rbseis._inversion.result import Iteration
from rbseis._inversion.steps import Accept, stalled
from rbseis._problem import Evaluation

Optimiser = Callable[[Objective, Point, Accept], NoReturn]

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


@dataclass(frozen=True)
class Limits:
    """The most iterations, and the misfit to reach; None means the noise level, if it is known.

    Of the stage's `total`, only `iterations` are left if it was resumed part of the way through.
    A `fixed_step` may gain little for a long time, which then does not mean convergence. With
    `cooling`, each iteration is less regularised than the last, and starts by taking its own
    gradient. With `all_weights`, it ends by fitting the left-out pairs too, by those weights.
    """

    iterations: int
    total: int
    target: float | None
    fixed_step: bool
    cooling: bool
    noise_is_known: bool
    all_weights: Floats | None


class Stage:
    """Runs an optimiser on one objective.

    Parameters
    ----------
    objective, limits
    before : Iteration
        The number and the solves that the run had reached, and this stage's index.
    report : callable
        Called with the stage at its start, and after each iteration.

    Attributes
    ----------
    history : list of Iteration
        The stage's start, then each iteration up to `y`.
    evaluation : Evaluation or None
        At `y`, unless it was replayed.
    """

    def __init__(
        self,
        objective: Objective,
        limits: Limits,
        before: Iteration,
        report: Callable[["Stage"], None],
    ) -> None:
        self.objective, self._limits = objective, limits
        self._before, self._report = before, report
        self._steps: list[tuple[Point, Iteration]] = []
        self._latest: tuple[Point, Evaluation] | None = None
        # The iterations that predict the left-out pairs best, and that last did clearly better.
        self._best = self._improved = 0
        self._power = 2 if objective.problem.settings["loss"] == "squares" else 1

    @property
    def history(self) -> list[Iteration]:
        return [iteration for _, iteration in self._steps]

    @property
    def most_iterations(self) -> int:
        return self._limits.total

    @property
    def y(self) -> Floats:
        return self._point.y

    @property
    def evaluation(self) -> Evaluation | None:
        return self._latest[1] if self._latest and self._latest[0] is self._point else None

    @property
    def _point(self) -> Point:
        return self._steps[-1][0]

    def run(self, optimiser: Optimiser, is_last: bool) -> Stop:
        """Iterate to the end of the stage, and return the reason for it."""
        objective = self.objective
        try:
            origin = np.zeros(objective.unknowns.size)
            start = objective.refresh(
                origin, gradient=not (objective.sampled or self._limits.cooling)
            )
            optimiser(objective, self._enter(start), self._accept)
        except Stop as stop:
            ending = self._back_to_best(stop)
        finished = is_last and len(self._steps) > 1 and ending.code not in ("callback", "target")
        weights = self._limits.all_weights
        if finished and weights is not None and isinstance(optimiser, GaussNewton):
            self._refit(optimiser, weights)
            ending = Stop(ending.code, f"{ending.reason}; the left-out pairs then joined the fit")
        # What ends a run is not recorded, so that the run can be resumed with more iterations.
        final = is_last or ending.code == "callback"
        if not objective.is_frozen_at(self._point) or (final and self.evaluation is None):
            self._replace_last(objective.refresh(self._point.y, record=not final))
        held = objective.unknowns.nodes_at_bounds(self._point.y)
        return Stop(ending.code, ending.reason + f"; {held} nodes are at a bound" * bool(held))

    def _refit(self, optimiser: GaussNewton, weights: Floats) -> None:
        self.objective.admit(weights)
        start = self.objective.refresh(self._point.y)
        self._replace_last(optimiser.refitted(self.objective, start))

    def _accept(self, point: Point) -> Point:
        """End an iteration.

        A batch of stations, or choices frozen in an earlier model, may flatter the misfit. So
        when it seems to have reached its goal, it is measured again on all stations.
        """
        is_last = len(self._steps) == self._limits.iterations
        if self._goal(point) or (self.objective.is_stale(point) and not is_last):
            return self._enter(point, refresh=True)
        return self._enter(point)

    def _enter(self, point: Point, refresh: bool = False) -> Point:
        self._steps.append((point, self._iteration(point, len(self._steps))))
        self._latest = self.objective.latest
        if refresh:
            self._replace_last(self.objective.refresh(point.y))
        if len(self._steps) == 2 and self._start_is_unfair():
            self._best = self._improved = 1
        if not self._left_out_ratio(self._best) >= 1:
            self._best = len(self._steps) - 1
        if not self._left_out_ratio(self._improved) * self._clearly() >= 1:
            self._improved = len(self._steps) - 1
        self._report(self)
        stop = self._goal(self._point) or self._exhausted()
        if stop:
            raise stop
        return self._point

    def _start_is_unfair(self) -> bool:
        """Return whether the start may have been fitted to the pairs that are now left out.

        A wave solver's Gauss-Newton run usually goes on from a result of rays, which all the picks
        have joined. Those pairs would always favour it, though the solvers' times differ.
        """
        return self._limits.cooling and self.objective.problem.solver.abilities.traces

    def _replace_last(self, point: Point) -> None:
        old = self._steps[-1][1]
        new = self._iteration(point, len(self._steps) - 1)
        unseen = old.left_out_rms if point.left_out is None else new.left_out_rms
        self._steps[-1] = point, replace(new, rate=old.rate, noise=old.noise, left_out_rms=unseen)
        self._latest = self.objective.latest

    def _iteration(self, point: Point, count: int) -> Iteration:
        before, solves = self._before, self._before.solves + self.objective.solves
        return point.iteration(before.number + count, before.stage, solves, *self.objective.packets)

    def _goal(self, point: Point) -> Stop | None:
        target = self._limits.target
        if target and point.misfit <= target:
            return Stop("target", f"the misfit reached the target of {target:.4g}")
        if (
            target is None
            and self._limits.noise_is_known
            and point.chi is not None
            and point.chi <= 1
        ):
            return Stop("noise", f"the picks are fitted to their errors (χ = {point.chi:.2f})")
        return None

    def _exhausted(self) -> Stop | None:
        count, limits = len(self._steps) - 1, self._limits
        # Slow progress is no reason to stop if the steps are meant to be small.
        patient = limits.fixed_step or limits.target == 0
        waited = count - (self._best if patient else self._improved)
        if waited >= (_COOLING_PATIENCE if limits.cooling else _PATIENCE):
            if limits.cooling and not patient and self._improved < self._best:
                return self._smoothest_of_the_best()
            if self._best < count:
                return self._validated()
        if count >= limits.iterations:
            return Stop("iterations", f"the limit of {limits.total} iterations was reached")
        values = [point.value for point, _ in self._steps[-4:]]
        still = len(values) == 4 and np.ptp(values) < _LEAST_GAIN * self._point.misfit
        if still and not (self.objective.sampled or patient):
            return stalled(self.objective, "converged", "the misfit stopped falling")
        return None

    def _clearly(self) -> float:
        sizes = self._point.left_out
        if sizes is None or not self._limits.cooling:
            return _CLEARLY
        return 1 + max(_GAIN_OF_ONE_PAIR / float(np.sqrt(len(sizes))), _USEFUL_GAIN)

    def _left_out_ratio(self, step: int) -> float:
        """Return the left-out pairs' residuals over those at an earlier `step`, or NaN."""
        now, then = self._point.left_out, self._steps[step][0].left_out
        return np.nan if now is None or then is None else validation.ratio(now, then, self._power)

    def _validated(self) -> Stop:
        best, last = self._steps[self._best][1].number, self._steps[-1][1].number
        reason = (
            f"the left-out pairs stopped improving; iteration {best} of {last} predicts them best"
        )
        return Stop("validation", reason)

    def _smoothest_of_the_best(self) -> Stop:
        """Keep the last model that was clearly better: a gain within the scatter is chance."""
        self._best = self._improved
        gain, kept = self._clearly() - 1, self._steps[self._best][1].number
        reason = f"the left-out pairs improved by under {gain:.1%} after iteration {kept}"
        return Stop("validation", reason + ", whose model is kept")

    def _back_to_best(self, stop: Stop) -> Stop:
        """Drop the iterations that only fitted noise, unless the user's own rule ended the run."""
        if (
            stop.code not in ("callback", "target", "noise", "validation")
            and self._left_out_ratio(self._best) > _CLEARLY
        ):
            stop = self._validated()
        if stop.code == "validation":
            del self._steps[self._best + 1 :]
        return stop
