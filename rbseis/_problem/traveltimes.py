"""Travel times, and their derivatives by the model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from rbseis._data import Model, Picks, Survey, Wavelet
from rbseis._data.checks import Floats, instance_of
from rbseis._data.model import folded_into_rock
from rbseis._problem.batch import RandomBatch, as_batch, generator
from rbseis._problem.misfits import paths
from rbseis._problem.misfits.timing import Timing
from rbseis._problem.problem import Problem
from rbseis._problem.sampling import first_draw
from rbseis._problem.setup import Setup
from rbseis._solvers import FGA, Eikonal, checked_solver
from rbseis._solvers.checks import check_stations
from rbseis._solvers.protocol import Solver, TimeSolver

_NEGLIGIBLE = 1e-5  # of the largest entry in a row of the Jacobian


def traveltimes(
    model: Model,
    survey: Survey,
    wavelet: Wavelet | None = None,
    *,
    solver: Solver | TimeSolver | None = None,
    arrival: str | ArrayLike = "first",
) -> Picks:
    """Return the travel times that a model predicts.

    `Eikonal` gives the times of rays. With a wave solver each is the lag of a synthetic arrival
    behind the source's pulse, so it belongs to the wavelet's band. A pair without that arrival
    gets NaN, with a warning.

    Parameters
    ----------
    model : Model
    survey : Survey
    wavelet : Wavelet, optional
        Only wave solvers need one.
    solver : FGA, GaussianBeam, SpectralElement or Eikonal, optional
        By default ``FGA()``, or ``Eikonal()`` if there is no wavelet or the model has a surface.
    arrival : {"first", "top", "bottom"} or array_like, shape (pairs,)
        "top" and "bottom" are the reflections off the model's boundaries. An array gives rough
        times of the arrivals wanted.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((11, 11), 2000.0), spacing=100.0)
    >>> rb.traveltimes(model, rb.Survey([(0, 0)], [(600, 800)])).times.round(4).tolist()
    [0.5]
    """
    problem = _timing_problem(model, survey, wavelet, solver, arrival)
    assert isinstance(problem.observed, Picks)
    found = problem.evaluate(model, gradient=False)
    found.warn()
    return Picks(survey, problem.observed.times - found.residuals)


def jacobian(
    model: Model,
    survey: Survey,
    wavelet: Wavelet | None = None,
    *,
    solver: Solver | TimeSolver | None = None,
    arrival: str | ArrayLike = "first",
    batch: RandomBatch | None = None,
    rng: Any = None,
) -> LinearOperator:
    """Return the derivative of `traveltimes` by ``model.velocity.ravel()``.

    Every pair's sensitivity is computed once and kept as a sparse row, so products are quick and
    the transpose is exact. Pairs without a travel time have rows of zeros.

    Parameters
    ----------
    model, survey, wavelet, solver, arrival
        As for `traveltimes`.
    batch : RandomBatch, optional
        A fixed rate of packets. By default every packet is used.
    rng : seed or numpy.random.Generator, optional

    Returns
    -------
    scipy.sparse.linalg.LinearOperator, shape (pairs, nodes)

    Examples
    --------
    Adding 20 m/s to 2000 m/s takes 1% off a time of 0.5 s:

    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((11, 11), 2000.0), spacing=100.0)
    >>> jacobian = rb.jacobian(model, rb.Survey([(0, 0)], [(600, 800)]))
    >>> (jacobian @ np.full(121, 20.0)).round(4).tolist()
    [-0.005]
    """
    packets, random = as_batch(batch), generator(rng)
    if packets.rate == "auto" or packets.sources or packets.receivers:
        raise ValueError("a Jacobian has a row for every pair: give its batch only a fixed rate")
    problem = _timing_problem(model, survey, wavelet, solver, arrival)
    if not problem.solver.abilities.traces:
        rays = problem.rays(model)
        return LinearOperator(
            (len(survey.pairs), model.velocity.size),
            matvec=lambda change: rays.delays({"velocity": change.reshape(model.shape)}, float),
            rmatvec=lambda weights: rays.back_project(weights.ravel(), float)["velocity"].ravel(),
            dtype=float,
        )
    found = problem.evaluate(model, gradient=False)
    found.warn()
    return aslinearoperator(_kernels(found.frozen._planned_setup, model, packets, random))


def _kernels(
    setup: Setup, model: Model, packets: RandomBatch, random: np.random.Generator
) -> sparse.csr_array:
    """Return each pair's finite-frequency (Fréchet) kernel, as a row."""
    assert isinstance(setup.misfit, Timing)
    rows = [_sparse(np.zeros(model.velocity.size))] * len(setup.survey.pairs)
    for group in setup.groups(model, setup.chosen.fault == 0, workers=1, apart=True):
        plan, solution = group.plan, group.plan.solve(group.model, group.survey, True)
        traces = np.asarray(solution.traces, float)
        sources = setup.misfit.time_derivatives(traces, group.data, group.chosen)
        for row, pair in enumerate(group.rows):
            peak, alone = np.abs(sources[row]).max(), np.zeros(sources.shape)
            alone[row] = sources[row] / peak
            draw = first_draw(packets, plan, int(random.integers(2**63)))
            sensitivity = solution.back_project(alone, draw).values.mean(axis=0)
            gradient = plan.gradients(group.model, sensitivity)["velocity"]
            rows[pair] = _sparse(peak * folded_into_rock(model, gradient).ravel())
    return sparse.csr_array(sparse.vstack(rows, format="csr"))


def _timing_problem(
    model: Model, survey: Survey, wavelet: Wavelet | None, solver: Any, arrival: Any
) -> Problem:
    """Return a problem whose picks are rough times, from which its residuals are counted."""
    check_stations(model, survey)
    first = isinstance(arrival, str) and arrival == "first"
    if solver is None:
        solver = Eikonal() if first and (wavelet is None or model.surface is not None) else FGA()
    if checked_solver(solver, first).abilities.traces:
        instance_of("wavelet", wavelet, Wavelet)
    if not isinstance(arrival, str):
        rough = Picks(survey, arrival).times
    elif arrival in ("top", "bottom"):
        rough = paths.reflection_times(model, survey, arrival)
    else:
        rough = paths.direct_times(model, survey)
    picks = Picks(survey, np.where(rough == 0, np.nanmax(rough) or 1.0, rough))
    return Problem(picks, wavelet, solver=solver, arrival=arrival)


def _sparse(row: Floats) -> sparse.csr_array:
    return sparse.csr_array((row * (np.abs(row) > _NEGLIGIBLE * np.abs(row).max()))[None])
