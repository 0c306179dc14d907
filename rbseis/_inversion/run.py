"""Running the stages of an inversion, each from the result of those before it."""

from dataclasses import replace
from functools import partial

import numpy as np

from rbseis._data import Model, Picks, Seismograms
from rbseis._data.checks import Floats
from rbseis._inversion.accuracy import check_accuracy
from rbseis._inversion.blocks import PHASES, field_blocks, station_blocks
from rbseis._inversion.checkpoint import RUNNING, Checkpoint
from rbseis._inversion.gauss_newton import station_damping
from rbseis._inversion.objective import Objective
from rbseis._inversion.options import RunOptions
from rbseis._inversion.point import Stop
from rbseis._inversion.preconditioner import preconditioned
from rbseis._inversion.reporter import Reporter
from rbseis._inversion.result import Iteration, Result
from rbseis._inversion.scales import Scales
from rbseis._inversion.smoothing import Smoothing
from rbseis._inversion.stage import Limits, Stage
from rbseis._inversion.unknowns import Basis, Unknowns, Values
from rbseis._inversion.validation import pairs_to_leave_out
from rbseis._problem import Evaluation, Problem
from rbseis._problem.illumination import balanced

# The default smoothing, in resolved lengths. An update passes through it twice, which widens it to
# a little over one resolved length.
_SMOOTHING = 0.8


class Run:
    """One call of `invert`. `known` has any hypocentres and delays that it starts from."""

    def __init__(
        self,
        options: RunOptions,
        seed: int,
        checkpoint: Checkpoint | None,
        reporter: Reporter,
        known: Values,
        estimate_errors: bool,
    ) -> None:
        self._options, self._seed, self._known = options, seed, known
        self._checkpoint, self._reporter = checkpoint, reporter
        self._estimate_errors = estimate_errors
        self._error_estimates: dict[str, dict[str, float]] = {}

    def stages(self, problems: list[Problem], counts: list[int]) -> Result:
        """Run the stages that the checkpoint has not finished, and return the result of all."""
        result = self._checkpoint.beginning if self._checkpoint else None
        summaries = result.settings["stages"] if result else []
        first = min(len(summaries) - bool(result and result.stop == RUNNING), len(problems) - 1)
        for index in range(first, len(problems)):
            is_last = index == len(problems) - 1
            result = self._stage(result, index, problems[index], counts[index], is_last)
            if result.stop in ("callback", "interrupted"):
                break
        assert result is not None
        return result

    def _stage(
        self, so_far: Result | None, index: int, problem: Problem, count: int, is_last: bool
    ) -> Result:
        stage = None
        try:
            stage, method, extend = self._prepared(so_far, index, problem, count)
            stop = stage.run(self._options.optimiser(method), is_last)
            if is_last or stop.code == "callback":
                self._check_accuracy(stage, "result")
            result = extend(stage, stop)
            if self._options.relocate and is_last:
                result = replace(result, location_errors=_location_errors(stage))
        except KeyboardInterrupt:
            stop = Stop("interrupted", "the run was interrupted")
            if stage is None or not stage.history:
                if so_far is None:
                    raise
                return replace(so_far, stop=stop.code, reason=stop.reason)
            result = extend(stage, stop)
        self._reporter.warn(stage.evaluation)
        if self._checkpoint and stop.code not in ("callback", "interrupted"):
            self._checkpoint.save_progress(lambda: result)
        return result

    def _prepared(
        self, so_far: Result | None, index: int, problem: Problem, count: int
    ) -> tuple[Stage, str, partial[Result]]:
        """Return a stage, its method, and the function that adds it to the result so far."""
        options, start = self._options, so_far.model if so_far else self._options.start
        known = station_values(so_far) if so_far else self._known
        resumed = so_far.settings["stages"][index:] if so_far else []
        problem = _planned(problem, start, known, options.relocate)
        scattered = options.preconditions(problem)
        problem = balanced(problem) if scattered and not options.target else problem
        screening = problem.screening
        self._reporter.warn(Evaluation(notes=screening.notes))
        problem = problem.with_weights(problem.weights * ~(screening.wild | screening.stray))
        method = options.method_for(problem)
        cooling = method == "gauss-newton"
        left_out = pairs_to_leave_out(problem, options.leave_out, self._seed, always=cooling)
        # A resumed stage keeps its choice, even of no pair. Those that rejoined are drawn again.
        if (
            so_far
            and resumed
            and (so_far.left_out.any() or so_far.history[-1].left_out_rms is None)
        ):
            left_out = so_far.left_out
        # Where picks state no errors, those left out are the only measure of the model's, and stay
        # out. But an event is located best by all its picks.
        stated = getattr(problem.observed, "errors", None) is not None
        lent = options.leave_out is None and left_out.any() and (stated or options.relocate)
        all_weights = problem.weights if lent else None
        problem = problem.with_weights(problem.weights * ~left_out)

        basis: Basis
        if cooling:
            basis = Scales(start, options.smoothing, options.relocate and not (so_far or known))
        elif options.smoothing is None:
            basis = Smoothing(start, _SMOOTHING * problem.resolution(start))
        else:
            basis = Smoothing(start, options.smoothing)
        blocks = field_blocks(problem, start, basis, options.constraints)
        if options.step is None:
            blocks = preconditioned(blocks, problem, start, options.smoothing)
        asked = {"relocate": options.relocate, "delays": options.delays}
        blocks += station_blocks(problem, start, known, options.constraints, **asked)
        objective = Objective(
            problem,
            Unknowns(start, blocks),
            options.regularisation,
            batch=options.batch,
            left_out=left_out,
            seed=(self._seed, index),
            checkpoint=self._checkpoint,
            needs_rays=cooling or options.relocate,
            first_misfit=resumed[0]["first_misfit"] if resumed else None,
        )
        left = max(count - sum(summary["iterations"] for summary in resumed), 0)
        rules = options.target, options.step is not None, cooling, not options.relocate, all_weights
        last = so_far.history[-1] if so_far else Iteration(0, 0, 0.0, 0.0, 0, 0)
        extend = partial(self._extended, so_far, method)
        report = partial(self._report, extend)
        stage = Stage(objective, Limits(left, count, *rules), replace(last, stage=index), report)
        return stage, method, extend

    def _report(self, extend: partial[Result], stage: Stage) -> None:
        history, unknowns, checkpoint = stage.history, stage.objective.unknowns, self._checkpoint
        if len(history) == 1:
            self._reporter.warn(stage.evaluation)
        if len(history) == 1 and history[0].number == history[0].stage == 0:
            self._check_accuracy(stage, "start")
        if checkpoint:
            checkpoint.save_progress(partial(extend, stage, Stop(RUNNING, "it has not ended")))
        model, replayed = (
            unknowns.model(unknowns.values(stage.y)),
            checkpoint and checkpoint.replaying,
        )
        self._reporter.report(model, history[-1], len(history) == 1, bool(replayed))

    def _check_accuracy(self, stage: Stage, which: str) -> None:
        if self._estimate_errors:
            found, advice = check_accuracy(stage, which)
            self._error_estimates |= found
            self._reporter.warn(Evaluation(notes=tuple(advice)))

    def _extended(self, so_far: Result | None, method: str, stage: Stage, stop: Stop) -> Result:
        objective, found, history = stage.objective, stage.evaluation, stage.history
        unknowns, problem, index = objective.unknowns, objective.problem, history[0].stage
        earlier = so_far.settings["stages"] if so_far else []
        begun = earlier[index] if index < len(earlier) else {}
        summary = {
            "problem": problem.settings,
            "method": method,
            "smoothing": unknowns.blocks["velocity"].basis.length.tolist(),
            "iterations": begun.get("iterations", 0) + len(history) - 1,
            "first_misfit": begun.get("first_misfit", history[0].misfit),
            "last_misfit": history[-1].misfit,
            "stop": stop.code,
            "reason": stop.reason,
        }
        more = {"method": method, "seed": self._seed, "stages": [*earlier[:index], summary]}
        values = (station_values(so_far) if so_far else self._known) | unknowns.values(stage.y)
        survey, layered = problem.survey, so_far.layered if so_far else None
        if objective.layered is not None:
            layered = unknowns.model(unknowns.values(objective.layered))
        picks = problem.observed if isinstance(problem.observed, Picks) else None
        phases = (
            PHASES if picks and picks.phases is not None and "S" in picks.phases else PHASES[:1]
        )
        estimates = so_far.error_estimates if so_far else {}
        of_start = {which: each for which, each in estimates.items() if which == "start"}
        return Result(
            model=unknowns.model(values),
            start=self._options.start,
            survey=survey.replace(sources=values.get("hypocentres", survey.sources)),
            residuals=found.residuals if found else np.full(len(survey.pairs), np.nan),
            left_out=objective.left_out,
            history=so_far.history + history[1:] if so_far else history,
            stop=stop.code,
            reason=stop.reason,
            settings=self._options.settings | more,
            origin_shifts=values.get("origin_shifts"),
            delays=dict(zip(phases, values["delays"].T, strict=False))
            if "delays" in values
            else {},
            layered=layered,
            error_estimates=of_start | self._error_estimates,
        )


def station_values(result: Result) -> Values:
    """Return the hypocentres, origin shifts and delays that a result has, as blocks hold them."""
    if result.origin_shifts is None:
        return {}
    values = {"hypocentres": result.survey.sources, "origin_shifts": result.origin_shifts}
    if result.delays:
        zeros = np.zeros(len(result.survey.receivers))
        values["delays"] = np.column_stack([result.delays.get(phase, zeros) for phase in PHASES])
    return values


def _corrected(problem: Problem, known: Values) -> Problem:
    """Return `problem` with the hypocentres, origin shifts and delays that are `known`."""
    if not known:
        return problem
    survey, phases = problem.observed.survey, getattr(problem.observed, "phases", None)
    receivers = len(known.get("delays", survey.receivers))
    if (known["hypocentres"].shape, receivers) != (survey.sources.shape, len(survey.receivers)):
        raise ValueError("the result to start from has other stations: start from its model")
    source, receiver = survey.pairs.T
    times = known["origin_shifts"][source]
    if "delays" in known:
        times = times + known["delays"][receiver, 0 if phases is None else 1 * (phases == "S")]
    return problem.with_corrections(known["hypocentres"], times)


def _planned(problem: Problem, start: Model, known: Values, relocate: bool) -> Problem:
    """Return a stage's problem with its solver chosen, and a robust loss where picks need one."""
    observed, direct = problem.observed, not problem.solver_for(start)[0].abilities.traces
    automatic = direct and isinstance(observed, Seismograms)
    if (
        relocate
        or automatic
        or (problem.first_arrivals and observed.survey.origin_times is not None)
    ):
        problem = problem.robust()
    return _corrected(problem, known).planned(start)


def _location_errors(stage: Stage) -> Floats:
    """Return the standard errors of each source's position and origin time, (sources, d + 1)."""
    unknowns = stage.objective.unknowns
    point, times = stage.objective.linearisation(stage.y, gradient=False)
    events, shifts = unknowns.blocks["hypocentres"], unknowns.blocks["origin_shifts"]
    located = ~events.fixed[:, 0]
    # Each event's unknowns take up that many of the picks, and hide their share of the noise.
    spare = max(point.pairs - (1 + unknowns.start.ndim) * located.sum(), 1)
    variances = times.source_variances(station_damping(unknowns, point)) * 2 * point.misfit / spare
    scales = [events.basis.scale] * unknowns.start.ndim + [shifts.basis.scale]
    return np.where(located[:, None], np.sqrt(variances) * scales, np.nan)
