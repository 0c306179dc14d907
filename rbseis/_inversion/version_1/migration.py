"""Turning the records of version 1 into the result of their last finished iteration."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from rbseis._data import Model, Picks, Seismograms
from rbseis._data.checks import Floats, Mask
from rbseis._inversion import validation
from rbseis._inversion.archive import PathLike
from rbseis._inversion.checkpoint import RUNNING, Checkpoint, records
from rbseis._inversion.options import RunOptions, grid_digest
from rbseis._inversion.point import Point
from rbseis._inversion.result import Iteration, Result
from rbseis._inversion.starting import starting_model
from rbseis._inversion.unknowns.fields import Constraints
from rbseis._inversion.unknowns.smoothing import Smoothing
from rbseis._inversion.version_1 import defaults
from rbseis._inversion.version_1.start import fitted_start
from rbseis._problem import Problem, identity

_UNCALIBRATED = (
    ". That run is of rbseis 0.1, which did not apply the gains in trace headers: to resume it, "
    "read the records with calibrate=False"
)


@dataclass(frozen=True)
class _Step:
    """The record that ended an iteration, the solves until then, and the latest gradient's."""

    point: Point
    solves: int
    gradient: Point


def began(folder: PathLike) -> bool:
    """Return whether rbseis 0.1 began the run in a folder, whoever has gone on with it."""
    return bool(next(records(folder), ({}, None))[0].get("version") == 1)


def recorded_start(folder: PathLike, problem: Problem, start: Model, bounds: Any) -> Model:
    """Return `start`, or if it was fitted to the data, the one that rbseis 0.1 fitted."""
    header, _ = next(records(folder), ({}, None))
    if header.get("version") != 1 or header["identity"]["start"] == grid_digest(start):
        return start
    limits = bounds if isinstance(bounds, tuple | list) and np.ndim(bounds[0]) == 0 else None

    def as_given(model: Model) -> Model:  # the command line clips it, and adds any interfaces
        velocity = model.velocity if limits is None else np.clip(model.velocity, *limits)
        return model.replace(velocity=velocity, interfaces=start.interfaces)

    calls = product((None, True, False), (None, problem.wavelet), (None, start.spacing))
    for gradient, wavelet, spacing in calls:
        old = as_given(fitted_start(problem.observed, wavelet, spacing, gradient))
        if header["identity"]["start"] == grid_digest(old):
            new = starting_model(problem.observed, wavelet, spacing=spacing, gradient=gradient)
            if grid_digest(as_given(new)) == grid_digest(start):
                return old
    return start


def adopt(checkpoint: Checkpoint, options: RunOptions, problems: list[Problem]) -> None:
    """Let a checkpoint that has only records of version 1 begin from where they ended."""
    header, _ = next(records(checkpoint.folder, newest_first=True), ({}, None))
    if header.get("version") != 1:
        return
    theirs, ours = header["identity"], checkpoint.identity
    solvers = [_solver_of(*each) for each in zip(problems, theirs["problem"], strict=False)]
    ours = {name: ours[name] for name in theirs} | {
        "method": options.method or "lbfgs",
        "batch": {name: ours["batch"][name] for name in theirs["batch"]},
        "problem": theirs["problem"] if all(solvers) and len(solvers) == len(problems) else None,
        "regularisation": ours["regularisation"] and ours["regularisation"][0],
        "relocate": options.relocate or None,
        "delays": options.delays or None,
    }
    traces = isinstance(problems[0].observed, Seismograms)
    checkpoint.check_owner(header, ours, _UNCALIBRATED * (traces and not all(solvers)))
    if checkpoint.beginning is None:
        points = [Point(**head["point"], **arrays) for head, arrays in records(checkpoint.folder)]
        stages = _stages(points, options, len(problems))
        power = 2 if problems[len(stages) - 1].settings["loss"] == "squares" else 1
        stages[-1] = _to_best(stages[-1], power)
        checkpoint.begin_anew(_result(stages, solvers, options, problems))


def _solver_of(problem: Problem, fingerprint: str) -> str:
    """Return the name of the solver with which `problem` had this fingerprint, or "" if none."""
    data, wavelet = problem._data, problem.wavelet
    names, roundings = defaults.solver_names(data.solver), defaults.roundings(wavelet.samples)
    for name, samples, stations in product(names, roundings, defaults.station_ids(data.survey)):
        arrays = data.arrays([*stations, samples, wavelet.dt, wavelet.t0, wavelet.frequency])
        if identity.digest(data.settings | {"solver": name}, arrays) == fingerprint:
            return name
    return ""


def _stages(points: list[Point], options: RunOptions, count: int) -> list[list[_Step]]:
    """Return the start and the iterations of each stage, from all the evaluations in order."""
    stages: list[list[_Step]] = []
    sampled = options.sampled
    solves, base, graded = 0, points[0], points[0]
    for number, point in enumerate(points):
        solves, graded = solves + point.solves, graded if point.gradient is None else point
        step, steps = _Step(point, solves, graded), stages[-1] if stages else []
        earlier = [i for i, each in enumerate(steps) if np.array_equal(each.point.y, point.y)]
        # A stage opens at y = 0, with a gradient unless its gradients are from batches.
        opens = not point.y.any() and (point.gradient is None) == sampled and len(stages) < count
        if opens and not (steps and points[number - 1] is steps[0].point and not sampled):
            stages.append([step])
        elif earlier:
            # The same model again: for a new gradient, or to measure it with its choices renewed.
            del steps[earlier[-1] + 1 :]
            if point.gradient is None:
                steps[-1] = replace(step, gradient=steps[-1].gradient)
        elif _accepted(base, point, points[number + 1 :], options, sampled):
            steps.append(step)
        else:
            continue
        base = point if point.gradient is not None else replace(point, gradient=base.gradient)
    return stages


def _accepted(
    base: Point, trial: Point, later: list[Point], options: RunOptions, sampled: bool
) -> bool:
    """Return whether the optimiser took the step from `base` to `trial`."""
    if any(np.array_equal(point.y, trial.y) for point in later):
        return True
    if not np.isfinite(trial.value) or options.step is not None:
        return bool(np.isfinite(trial.value))
    step = trial.y - base.y
    if options.method == "minibatch":  # the value that the trial had to beat is not recorded
        returns = any(np.array_equal(point.y, base.y) for point in later)
        return not returns and bool((base.slope + trial.slope) @ step < 0)
    if sampled or options.method == "descent":
        return trial.value < base.value
    # The strong Wolfe conditions, with the constants of SciPy's L-BFGS-B.
    before, after = base.slope @ step, trial.slope @ step
    return bool(trial.value <= base.value + 1e-3 * before and abs(after) <= 0.9 * abs(before))


def _result(
    stages: list[list[_Step]], solvers: list[str], options: RunOptions, problems: list[Problem]
) -> Result:
    model, history, summaries = options.start, list[Iteration](), []
    for index, (steps, solver, problem) in enumerate(zip(stages, solvers, problems, strict=False)):
        length = options.smoothing
        smoothing = Smoothing(
            model, defaults.smoothing(solver, problem, model) if length is None else length
        )
        model = _model(model, smoothing.spread(steps[-1].point.y), options.constraints)
        first = history[-1].number if history else 0
        iterations = [_iteration(step, first + n, index) for n, step in enumerate(steps)]
        history += iterations[bool(history) :]
        summaries.append(
            {
                "problem": problem.settings | {"solver": solver},
                "smoothing": smoothing.length.tolist(),
                "iterations": len(steps) - 1,
                "first_misfit": steps[0].point.misfit,
                "last_misfit": steps[-1].point.misfit,
                "stop": "iterations",
                "reason": "it was run by rbseis 0.1",
            }
        )
    left_out = _left_out(problem, options.leave_out, options.seed)
    residuals, settings = np.full(len(left_out), np.nan), {"stages": summaries}
    survey = problem.observed.survey
    return Result(model, options.start, survey, residuals, left_out, history, RUNNING, "", settings)


def _to_best(steps: list[_Step], power: int) -> list[_Step]:
    """Drop the iterations after the best one, if the left-out pairs had ended the run."""
    sizes = [step.point.left_out for step in steps if step.point.left_out is not None]
    best = improved = 0
    for number, now in enumerate(sizes):
        best = best if validation.ratio(now, sizes[best], power) >= 1 else number
        improved = improved if validation.ratio(now, sizes[improved], power) * 1.02 >= 1 else number
    return steps[: best + 1] if len(sizes) - 1 - improved >= 4 else steps


def _model(start: Model, change: Floats, limits: Constraints) -> Model:
    velocity = np.clip(start.velocity * np.exp(-0.5 * change), limits.low, limits.high)
    return start.with_velocity(np.where(limits.fixed, start.velocity, velocity))


def _iteration(step: _Step, number: int, stage: int) -> Iteration:
    return step.point.iteration(number, stage, step.solves, step.gradient.rate, step.gradient.noise)


def _left_out(problem: Problem, leave_out: Any, seed: int) -> Mask:
    observed, usable = problem.observed, problem.weights > 0
    if isinstance(observed, Picks):
        usable &= np.isfinite(observed.times)
    if leave_out is None:
        unknown_noise = isinstance(observed, Picks) and observed.errors is None
        leave_out = 0.1 if unknown_noise and usable.sum() >= 50 else 0.0
    if np.ndim(leave_out) == 0:
        leave_out = validation.random_pairs(observed.survey, leave_out, np.random.default_rng(seed))
    return np.asarray(leave_out, dtype=bool) & usable
