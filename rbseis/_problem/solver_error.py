"""The error of a problem's solver, measured as the problem measures its residuals."""

from dataclasses import replace

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices
from rbseis._problem.comparison import all_synthetics
from rbseis._problem.misfits.base import weights_in_use
from rbseis._problem.problem import Problem
from rbseis._problem.setup import phase_models
from rbseis._solvers.error_estimates import Variant, difference, pair_norms, variants
from rbseis._solvers.protocol import Plan


def solver_error(frozen: Problem, model: Model, share: float) -> dict[str, float]:
    """Estimate the error of an asymptotic solver, from a `share` of the stations.

    The problem must have been frozen at `model`. Each of those stations is solved three times.
    The answer is an entry of `Result.error_estimates`.
    """
    setup = frozen._planned_setup
    fitted, parts = weights_in_use(setup.data, setup.chosen) > 0, []
    for phase, plan in setup.plans.items():
        rows = np.flatnonzero(fitted & (setup.data.shear == (phase == "vs")))
        if len(rows):
            rows = rows[_spread_over(setup.survey.pairs[rows, plan.side], share)]
            parts.append(_by_pair(frozen.select(rows), model, phase))
    errors, residuals, counts, relative = np.concatenate(parts, axis=1)
    error, residual = (np.sqrt(np.sum(x**2) / max(counts.sum(), 1)) for x in (errors, residuals))
    sizes = {"error": error, "residual": residual, "relative": np.sqrt(np.mean(relative**2))}
    return {name: float(size) for name, size in sizes.items()} | {"pairs": len(relative)}


def _spread_over(stations: Indices, share: float) -> Indices:
    """Return the rows of a share of the stations, evenly through their list: one at least."""
    names = np.unique(stations)
    count = int(np.clip(share * len(names), 1, len(names)))
    chosen = names[(2 * np.arange(count) + 1) * len(names) // (2 * count)]
    return np.flatnonzero(np.isin(stations, chosen))


def _by_pair(problem: Problem, model: Model, phase: str) -> Floats:
    """Return each pair's norms of error and residuals, their count, and its relative error."""
    setup = problem._planned_setup

    def solve(plan: Plan) -> Floats:
        return all_synthetics(replace(setup, plans={phase: plan}), model, problem._workers)

    def measure(traces: Floats) -> Floats:
        known = setup.data, setup.chosen
        return setup.misfit.measure(traces, *known, moved=True, adjoint=False)[0].residuals

    plan, medium = setup.plans[phase], phase_models(model, setup.data)[phase]
    traces = solve(plan)
    others = list(variants(setup.solver, plan, medium, setup.survey, traces, solve))
    relative = difference(traces, others) / np.maximum(pair_norms(traces), np.finfo(float).tiny)
    residuals = measure(traces)
    errors = difference(residuals, (Variant(measure(other), gains) for other, gains in others))
    # The gains hold for small changes. No trace is taken to be more than wholly wrong.
    excess = np.maximum(relative, 1)
    counts = np.isfinite(residuals).reshape(len(residuals), -1).sum(axis=1)
    return np.array([errors / excess, pair_norms(residuals), counts, relative / excess])
