"""One stage of a run: set up its objective, iterate, and add what it found to the result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rbseis._data import Model, Seismograms
from rbseis._data.checks import Mask
from rbseis._inversion.accuracy import check_accuracy
from rbseis._inversion.checkpoint import RUNNING, Checkpoint
from rbseis._inversion.objective import Objective
from rbseis._inversion.optimisers.gauss_newton import GaussNewton, location_errors
from rbseis._inversion.optimisers.steps import stalled
from rbseis._inversion.options import RunOptions
from rbseis._inversion.point import Point, Stop
from rbseis._inversion.progress import Progress
from rbseis._inversion.reporter import Reporter
from rbseis._inversion.result import Iteration, Result
from rbseis._inversion.unknowns import stations
from rbseis._inversion.unknowns.fields import field_blocks
from rbseis._inversion.unknowns.preconditioner import preconditioned
from rbseis._inversion.unknowns.scales import Scales
from rbseis._inversion.unknowns.smoothing import Smoothing
from rbseis._inversion.unknowns.vector import Unknowns, Values
from rbseis._inversion.validation import pairs_to_leave_out
from rbseis._problem import Evaluation, Problem
from rbseis._problem.illumination import balanced, sees_scattering

# The default smoothing, in resolved lengths. An update passes through it twice, which widens it to
# a little over one resolved length.
_SMOOTHING = 0.8


class Stage:
    """The inversion of one problem.

    Parameters
    ----------
    problem : Problem
    index, limit : int
        The stage's place in the run, and its most iterations.
    so_far : Result or None
        Of the stages before it, and of its own earlier iterations if it is resumed.
    options, checkpoint, reporter
        Those of the run.
    """

    def __init__(
        self,
        problem: Problem,
        index: int,
        limit: int,
        so_far: Result | None,
        options: RunOptions,
        checkpoint: Checkpoint | None,
        reporter: Reporter,
    ) -> None:
        self._index, self._so_far, self._options = index, so_far, options
        self._checkpoint, self._reporter = checkpoint, reporter
        self._before = so_far.history[-1] if so_far else Iteration(0, 0, 0.0, 0.0, 0, 0)
        summaries = so_far.settings["stages"] if so_far else []
        self._earlier = summaries[:index]
        self._begun: dict[str, Any] = summaries[index] if index < len(summaries) else {}
        self._estimates = so_far.error_estimates.copy() if so_far else {}
        self._estimates.pop("result", None)
        self._latest: tuple[Point, Evaluation] | None = None

        previous, start = so_far or options.earlier, so_far.model if so_far else options.start
        self._known = stations.values_in(previous) if previous else {}
        problem = _planned(problem, start, self._known, options)
        reporter.warn(Evaluation(notes=problem.screening.notes))
        self._method = options.method_for(problem)
        self._optimiser, cooling = options.optimiser(self._method), self._method == "gauss-newton"

        left_out = pairs_to_leave_out(problem, options.leave_out, options.seed, always=cooling)
        # A resumed stage keeps its choice, even of no pair. Those that rejoined are drawn again.
        if so_far and self._begun and (so_far.left_out.any() or self._before.left_out_rms is None):
            left_out = so_far.left_out
        # Where picks state no errors, those left out are the only measure of the model's, and stay
        # out. But an event is located best by all its picks.
        stated = getattr(problem.observed, "errors", None) is not None
        lent = options.leave_out is None and left_out.any() and (stated or options.relocate)
        self._left_out, self._all_weights = left_out, problem.weights if lent else None
        problem = problem.with_weights(problem.weights * ~left_out)

        layered = options.relocate and not (so_far or self._known)
        self._objective = Objective(
            problem,
            _unknowns(problem, start, self._known, options, cooling, layered),
            options.regularisation,
            batch=options.batch,
            left_out=left_out,
            seed=(options.seed, index),
            checkpoint=checkpoint,
            needs_rays=cooling or options.relocate,
            first_misfit=self._begun.get("first_misfit"),
        )
        self._progress = Progress(
            options,
            limit,
            done=self._begun.get("iterations", 0),
            cooling=cooling,
            power=2 if problem.settings["loss"] == "squares" else 1,
            first_rival=int(previous is not None and _has_fitted(previous, left_out)),
        )

    def run(self, is_last: bool) -> Result:
        """Iterate to the end of the stage, or until Ctrl-C, and return the result of the run."""
        try:
            stop = self._iterate(is_last)
            if is_last or stop.code == "callback":
                self._check_accuracy("result")
            result = self._result(stop)
            if self._options.relocate and is_last:
                errors = location_errors(self._objective, self._progress.point.y)
                result = replace(result, location_errors=errors)
        except KeyboardInterrupt:
            if not self._progress.steps:
                raise
            result = self._result(Stop("interrupted", "the run was interrupted"))
        self._reporter.warn(self._evaluation)
        if self._checkpoint and result.stop not in ("callback", "interrupted"):
            self._checkpoint.save_progress(lambda: result)
        return result

    @property
    def _evaluation(self) -> Evaluation | None:
        """That of the last point, unless it was replayed."""
        return self._latest[1] if self._latest and self._latest[0] is self._progress.point else None

    def _iterate(self, is_last: bool) -> Stop:
        objective, progress, optimiser = self._objective, self._progress, self._optimiser
        try:
            # With batches of stations or with cooling, each iteration takes its own gradient.
            gradient = not (objective.sampled or progress.cooling)
            start = objective.refresh(np.zeros(objective.unknowns.size), gradient=gradient)
            optimiser(objective, self._enter(start), self._accept)
        except Stop as stop:
            ending = progress.back_to_best(stop)
        finished = is_last and len(progress.steps) > 1 and ending.code not in ("callback", "target")
        if finished and self._all_weights is not None and isinstance(optimiser, GaussNewton):
            objective.admit(self._all_weights)
            self._replace_last(optimiser.refitted(objective, objective.refresh(progress.point.y)))
            self._left_out = objective.left_out  # only now, as Ctrl-C may have come between
            ending = Stop(ending.code, f"{ending.reason}; the left-out pairs then joined the fit")
        # What ends a run is not recorded, so that the run can be resumed with more iterations.
        final = is_last or ending.code == "callback"
        if not objective.is_frozen_at(progress.point) or (final and self._evaluation is None):
            self._replace_last(objective.refresh(progress.point.y, record=not final))
        held = objective.unknowns.nodes_at_bounds(progress.point.y)
        return Stop(ending.code, ending.reason + f"; {held} nodes are at a bound" * bool(held))

    def _accept(self, point: Point) -> Point:
        """End an iteration.

        A batch of stations, or choices frozen in an earlier model, may flatter the misfit. So
        when it seems to have reached its goal, it is measured again on all stations.
        """
        is_last = self._progress.is_spent(len(self._progress.steps))
        stale = self._objective.is_stale(point) and not is_last
        return self._enter(point, refresh=stale or self._progress.goal(point) is not None)

    def _enter(self, point: Point, refresh: bool = False) -> Point:
        progress = self._progress
        progress.steps.append((point, self._iteration(point, len(progress.steps))))
        self._latest = self._objective.latest
        if point.y is self._objective.layered:
            progress.last_in_1d = len(progress.steps) - 1
        if refresh:
            self._replace_last(self._objective.refresh(point.y))
        progress.compare_last()
        self._report()
        stop = progress.goal(progress.point) or progress.exhausted()
        if stop is None:
            return progress.point
        raise stalled(self._objective, stop.code, stop.reason) if stop.code == "converged" else stop

    def _replace_last(self, point: Point) -> None:
        steps = self._progress.steps
        old, new = steps[-1][1], self._iteration(point, len(steps) - 1)
        unseen = old.left_out_rms if point.left_out is None else new.left_out_rms
        new = replace(new, rate=old.rate, noise=old.noise, left_out_rms=unseen)
        steps[-1], self._latest = (point, new), self._objective.latest

    def _iteration(self, point: Point, count: int) -> Iteration:
        number, solves = self._before.number + count, self._before.solves + self._objective.solves
        return point.iteration(number, self._index, solves, *self._objective.packets)

    def _report(self) -> None:
        last, is_start = self._progress.steps[-1][1], len(self._progress.steps) == 1
        if is_start:
            self._reporter.warn(self._evaluation)
        if is_start and last.number == last.stage == 0:
            self._check_accuracy("start")
        if self._checkpoint:
            self._checkpoint.save_progress(partial(self._result, Stop(RUNNING, "it has not ended")))
        replayed = self._checkpoint is not None and self._checkpoint.replaying
        model = self._objective.unknowns.model_at(self._progress.point.y)
        self._reporter.report(model, last, is_start, replayed)

    def _check_accuracy(self, which: str) -> None:
        if self._options.estimate_errors:
            progress = self._progress
            found, advice = check_accuracy(self._objective, progress.point.y, which, progress.limit)
            self._estimates |= found
            self._reporter.warn(Evaluation(notes=tuple(advice)))

    def _result(self, stop: Stop) -> Result:
        objective, so_far = self._objective, self._so_far
        history = [iteration for _, iteration in self._progress.steps]
        unknowns, problem, found = objective.unknowns, objective.problem, self._evaluation
        summary = {
            "problem": problem.settings,
            "method": self._method,
            "smoothing": unknowns.blocks["velocity"].basis.length.tolist(),
            "iterations": self._progress.done + len(history) - 1,
            "first_misfit": self._begun.get("first_misfit", history[0].misfit),
            "last_misfit": history[-1].misfit,
            "stop": stop.code,
            "reason": stop.reason,
        }
        stages = [*self._earlier, summary]
        more = {"method": self._method, "seed": self._options.seed, "stages": stages}
        values = self._known | unknowns.values(self._progress.point.y)
        layered = so_far.layered if so_far else None
        if objective.layered is not None:
            layered = unknowns.model_at(objective.layered)
        return Result(
            model=unknowns.model(values),
            start=self._options.start,
            residuals=found.residuals if found else np.full(len(self._left_out), np.nan),
            left_out=self._left_out,
            history=so_far.history + history[1:] if so_far else history,
            stop=stop.code,
            reason=stop.reason,
            settings=self._options.settings | more,
            layered=layered,
            error_estimates=self._estimates.copy(),
            **stations.as_attributes(values, problem),
        )


def _planned(problem: Problem, start: Model, known: Values, options: RunOptions) -> Problem:
    """Return a stage's problem with its solver chosen, and the loss and weights that it needs."""
    observed, direct = problem.observed, not problem.solver_for(start)[0].abilities.traces
    automatic = direct and isinstance(observed, Seismograms)
    catalogue = problem.first_arrivals and observed.survey.origin_times is not None
    if options.relocate or automatic or catalogue:
        problem = problem.robust()
    problem = stations.corrected(problem, known).planned(start)
    # A target is a value of the user's own misfit, and a fixed step is for its plain gradient.
    if sees_scattering(problem) and options.step is None and not options.target:
        problem = balanced(problem)
    unsound = problem.screening.wild | problem.screening.stray
    return problem.with_weights(problem.weights * ~unsound)


def _unknowns(
    problem: Problem, start: Model, known: Values, options: RunOptions, cooling: bool, layered: bool
) -> Unknowns:
    """Return a stage's unknowns. If `layered`, they start with a 1D model."""
    given = options.smoothing
    length = _SMOOTHING * problem.resolution(start) if given is None else given
    basis = Scales(start, given, layered) if cooling else Smoothing(start, length)
    blocks = field_blocks(problem, start, basis, options.constraints)
    if options.step is None:
        blocks = preconditioned(blocks, problem, start, given)
    asked = {"relocate": options.relocate, "delays": options.delays}
    return Unknowns(
        start, blocks + stations.blocks(problem, start, known, options.constraints, **asked)
    )


def _has_fitted(result: Result, pairs: Mask) -> bool:
    """Return whether any of these `pairs` may have been in the fit that gave `result`."""
    unseen = result.left_out if result.left_out.shape == pairs.shape else False
    return result.iterations > 0 and bool(np.any(pairs & np.logical_not(unseen)))
