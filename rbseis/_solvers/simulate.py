"""Seismograms from any solver."""

import math

import numpy as np

from rbseis._data import Model, Seismograms, Survey, Wavelet
from rbseis._data.checks import Mask, positive_number, whole_number
from rbseis._data.model import rock_continued
from rbseis._solvers import machine
from rbseis._solvers.checks import check_abilities, check_experiment, checked_solver, warn_of_doubts
from rbseis._solvers.elements import SpectralElement
from rbseis._solvers.groups import group_rows
from rbseis._solvers.packets import FGA
from rbseis._solvers.protocol import Solver, TimeAxis


def simulate(
    model: Model,
    survey: Survey,
    wavelet: Wavelet,
    *,
    dt: float,
    samples: int,
    solver: Solver | None = None,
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

    Returns
    -------
    Seismograms
        u at the receivers, with true amplitudes.

    Warns
    -----
    RbseisWarning
        Of the pairs whose traces the solver does not vouch for.
    """
    times = TimeAxis(positive_number("dt", dt), whole_number("samples", samples, least=2))
    check_experiment(model, survey, wavelet, times)
    solver = checked_solver(solver or _default_solver(model, survey))
    check_abilities(solver, model, survey)
    model, count = rock_continued(model), len(survey.pairs)
    shape = (count, survey.ndim, times.samples) if survey.elastic else (count, times.samples)
    machine.require_memory(
        16.0 * math.prod(shape), f"{count} traces of {samples} samples", "Use fewer of either."
    )
    plan = solver.plan(model, survey, wavelet, times)
    traces = np.empty(shape)
    doubts: dict[str, Mask] = {}
    for rows in group_rows(survey.pairs, plan.group_size, plan.side):
        solution = plan.solve(model, survey.select(rows))
        traces[rows] = solution.traces
        for reason, affected in solution.doubts.items():
            doubts.setdefault(reason, np.zeros(count, bool))[rows] = affected
    warn_of_doubts(doubts)
    return Seismograms(survey, traces, times.dt)


def _default_solver(model: Model, survey: Survey) -> Solver:
    """Return packets, unless they lack the physics."""
    try:
        check_abilities(FGA(), model, survey)
    except ValueError:
        return SpectralElement()
    return FGA()
