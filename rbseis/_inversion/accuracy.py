"""Whether the solver is accurate enough for the residuals that a run is fitting."""

import logging

import numpy as np

from rbseis._data import Picks
from rbseis._data.checks import Floats
from rbseis._inversion.objective import Objective
from rbseis._problem.solver_error import solver_error
from rbseis._solvers import SpectralElement

logger = logging.getLogger(__name__)

# The share of a run's solves that may go to checking its result.
_BUDGET = 0.04
# The start is checked before those are known, as if the run were to have at most this many
# iterations.
_SHORT_RUN = 4
# An error rivals the residuals from this share of them on: a quarter of the misfit.
_RIVAL = 0.5


def check_accuracy(
    objective: Objective, y: Floats, which: str, limit: int
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Estimate the solver's error at y: the "start" or the "result" of up to `limit` iterations.

    Return the entry of `Result.error_estimates`, if there is one, and any advice.
    """
    problem = objective.problem
    if not problem.solver.abilities.asymptotic:
        return {}, []
    sources = len(np.unique(problem.survey.pairs[:, 0]))
    # A gradient solves each source twice. The start's gradient pays for a check's fixed costs.
    planned = 2 * min(limit, _SHORT_RUN)
    solves = planned if which == "start" else objective.solves / sources - 2
    model = objective.unknowns.model_at(y)
    try:
        found = solver_error(objective.frozen(), model, _BUDGET * solves / 3)
    except (ValueError, MemoryError) as error:  # the run must not be lost for this
        return {}, [f"the solver's error in the {which} could not be estimated: {error}"]
    unit = " s" if problem.settings["misfit"] == "traveltime" else ""
    figures = (
        f"the solver's estimated error in the {which} is {found['error']:.2g}{unit} RMS, beside "
        f"residuals of {found['residual']:.2g}{unit} (on {found['pairs']} pairs)"
    )
    logger.info(figures)
    entry = {which: found}
    # Within the error that spectral elements allow themselves, there is nothing to gain.
    if (
        found["error"] < _RIVAL * found["residual"]
        or found["relative"] < SpectralElement().tolerance
    ):
        return entry, []
    onsets = isinstance(problem.observed, Picks) and problem.first_arrivals
    better = f"problem.with_solver({'Eikonal' if onsets else 'SpectralElement'}())"
    if which == "start":
        advice = f"the run may fit that error as structure. Use {better}"
    else:
        advice = f"packets can gain no more. Go on with invert({better}, result)"
    return entry, [f"{figures}: the error rivals the residuals, so {advice}"]
