"""Travel times, and their derivatives by the model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from rbseis._data import Model, Picks, Survey, Wavelet
from rbseis._data.checks import Floats, Indices, instance_of
from rbseis._problem import paths
from rbseis._problem.batch import RandomBatch, as_batch
from rbseis._problem.imaging import first_draw
from rbseis._problem.inputs import generator
from rbseis._problem.problem import Problem
from rbseis._problem.table import take
from rbseis._problem.timing import Timing
from rbseis._solvers.checks import check_stations
from rbseis._solvers.groups import group_rows
from rbseis._solvers.protocol import Solver

_NEGLIGIBLE = 1e-5  # of the largest entry in a row of the Jacobian


def traveltimes(
    model: Model,
    survey: Survey,
    wavelet: Wavelet,
    *,
    solver: Solver | None = None,
    arrival: str | ArrayLike = "first",
) -> Picks:
    """Return the travel times that a model predicts.

    Each is the lag of a synthetic arrival behind the source's pulse, so it belongs to the
    wavelet's band, not to a ray. A pair without that arrival gets NaN, with a warning.

    Parameters
    ----------
    model : Model
    survey : Survey
    wavelet : Wavelet
    solver : FGA, GaussianBeam or SpectralElement, optional
    arrival : {"first", "top", "bottom"} or array_like, shape (pairs,)
        "top" and "bottom" are the reflections off the model's boundaries. An array gives rough
        times of the arrivals wanted.
    """
    problem = _timing_problem(model, survey, wavelet, solver, arrival)
    assert isinstance(problem.observed, Picks)
    found = problem.evaluate(model, gradient=False)
    found.warn()
    return Picks(survey, problem.observed.times - found.residuals)


def jacobian(
    model: Model,
    survey: Survey,
    wavelet: Wavelet,
    *,
    solver: Solver | None = None,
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
    """
    packets, random = as_batch(batch), generator(rng)
    if packets.rate == "auto" or packets.sources or packets.receivers:
        raise ValueError("a Jacobian has a row for every pair: give its batch only a fixed rate")
    found = _timing_problem(model, survey, wavelet, solver, arrival).evaluate(model, gradient=False)
    found.warn()
    assert found.frozen is not None
    core = found.frozen._core
    assert core.frozen is not None and isinstance(core.misfit, Timing)
    plan, table = core.frozen.plan, core.data | core.frozen.choices
    measured = np.flatnonzero(table["fault"] == 0)
    rows = [_sparse(np.zeros(model.velocity.size))] * len(survey.pairs)
    for part in group_rows(survey.pairs[measured], 1):
        pairs: Indices = measured[part]
        solution = plan.solve(model, survey.select(pairs))
        sources = core.misfit.sensitivity(np.asarray(solution.traces, float), take(table, pairs))
        for row, pair in enumerate(pairs):
            peak, alone = np.abs(sources[row]).max(), np.zeros(sources.shape)
            alone[row] = sources[row] / peak
            image = solution.back_project(
                alone, first_draw(packets, plan, int(random.integers(2**63)))
            )
            rows[pair] = _sparse(
                peak * plan.gradients(model, image.values.mean(axis=0))["velocity"].ravel()
            )
    return aslinearoperator(sparse.vstack(rows, format="csr"))


def _timing_problem(
    model: Model, survey: Survey, wavelet: Wavelet, solver: Solver | None, arrival: Any
) -> Problem:
    """Return a problem whose picks are rough times, from which its residuals are counted."""
    check_stations(model, survey)
    instance_of("wavelet", wavelet, Wavelet)
    if not isinstance(arrival, str):
        rough = Picks(survey, arrival).times
    elif arrival in ("top", "bottom"):
        rough = paths.reflection_times(model, survey, arrival)
    else:
        rough = paths.direct_times(model, survey)
    picks = Picks(survey, np.where(rough == 0, wavelet.dt, rough))
    return Problem(picks, wavelet, solver=solver, arrival=arrival)


def _sparse(row: Floats) -> sparse.csr_array:
    return sparse.csr_array((row * (np.abs(row) > _NEGLIGIBLE * np.abs(row).max()))[None])
