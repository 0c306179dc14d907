"""Seismograms from any solver."""

import math
from typing import cast

import numpy as np

from rbseis._data import Model, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats, Mask, positive_number, whole_number
from rbseis._data.model import rock_continued
from rbseis._solvers import machine
from rbseis._solvers.checks import (
    check_abilities,
    check_experiment,
    checked_solver,
    warn_if_slow,
    warn_of_doubts,
)
from rbseis._solvers.elements import SpectralElement
from rbseis._solvers.error_estimates import TOLERATED, trace_errors, variants
from rbseis._solvers.groups import group_rows
from rbseis._solvers.packets import FGA
from rbseis._solvers.protocol import AsymptoticPlan, Plan, Solver, TimeAxis

_INACCURATE = (
    f"have an estimated error of over {TOLERATED:.0%} (see error_estimates): smooth the model, "
    "raise the frequency, or use SpectralElement()"
)


def simulate(
    model: Model,
    survey: Survey,
    wavelet: Wavelet,
    *,
    dt: float,
    samples: int,
    solver: Solver | None = None,
    estimate_errors: bool = True,
) -> Seismograms:
    """Solve ``u_tt / c² - Δu = f(t) δ(x - x_s)`` for every pair of a survey.

    A survey with forces or moments gives the displacement of elastic waves instead.

    Parameters
    ----------
    model : Model
    survey : Survey
    wavelet : Wavelet
        The source time function f.
    dt : float
    samples : int
        The traces' sample interval and length. They start at time 0.
    solver : FGA, GaussianBeam or SpectralElement, optional
        By default ``FGA()``, or ``SpectralElement()`` for physics that packets lack, such as
        acoustic waves in a varying density.
    estimate_errors : bool
        With packets, solve twice more to estimate each trace's error. The traces are the same.

    Returns
    -------
    Seismograms
        u at the receivers, with true amplitudes. `error_estimates` has each trace's estimated
        relative L2 error, or is None if none was estimated.

    Warns
    -----
    RbseisWarning
        Of the pairs whose traces the solver does not vouch for, such as those whose
        estimated error is over 10%.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((11, 11), 2000.0), spacing=100.0)
    >>> survey = rb.Survey([(100, 500)], [(900, 500)])
    >>> found = rb.simulate(model, survey, rb.ricker(20.0), dt=0.004, samples=150)
    >>> found.traces.shape, bool(found.error_estimates[0] < 0.02)
    ((1, 150), True)
    """
    times = TimeAxis(positive_number("dt", dt), whole_number("samples", samples, least=2))
    check_experiment(model, survey, wavelet, times)
    solver = checked_solver(solver or default_solver(model, survey))
    check_abilities(solver, model, survey)
    model, count = rock_continued(model), len(survey.pairs)
    shape = (count, survey.ndim, times.samples) if survey.elastic else (count, times.samples)
    machine.require_memory(
        16.0 * math.prod(shape), f"{count} traces of {samples} samples", "Use fewer of either."
    )
    plan = solver.plan(model, survey, wavelet, times)

    def solve(plan: Plan) -> tuple[Floats, dict[str, Mask]]:
        traces = np.empty(shape)
        doubts: dict[str, Mask] = {}
        for rows in group_rows(survey.pairs, plan.group_size, plan.side):
            solution = plan.solve(model, survey.select(rows))
            traces[rows] = solution.traces
            for reason, affected in solution.doubts.items():
                doubts.setdefault(reason, np.zeros(count, bool))[rows] = affected
        return traces, doubts

    if solver.abilities.asymptotic:
        seconds = cast(AsymptoticPlan, plan).seconds_to_solve(survey) / machine.threads()
        cure = "pass estimate_errors=False, or use" if estimate_errors else "use"
        cure += " fewer stations or a lower frequency"
        warn_if_slow("this simulation", seconds * (4 if estimate_errors else 1), cure)
    traces, doubts = solve(plan)
    errors = None
    if estimate_errors and solver.abilities.asymptotic:
        others = variants(solver, plan, model, survey, traces, lambda other: solve(other)[0])
        errors = trace_errors(Seismograms(survey, traces, times.dt), others, model, wavelet)
        # The solver's rules of thumb then serve only to name the causes.
        wrong = errors > TOLERATED
        doubts = {_INACCURATE: wrong} | {why: pairs & wrong for why, pairs in doubts.items()}
    warn_of_doubts(doubts)
    return Seismograms(survey, traces, times.dt, error_estimates=errors)


def default_solver(model: Model, survey: Survey) -> Solver:
    """Return packets, unless they lack the physics."""
    try:
        check_abilities(FGA(), model, survey)
    except ValueError:
        return SpectralElement()
    return FGA()
