"""Checks that users can run on their own problem: of its gradient, and of its solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from rbseis._data import Model, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats, finite_array, instance_of, positive_number, whole_number
from rbseis._problem import inputs
from rbseis._problem.batch import RandomBatch, generator
from rbseis._problem.misfits.options import MisfitOptions, build_misfit
from rbseis._problem.problem import Problem
from rbseis._solvers import SpectralElement, simulate
from rbseis._solvers.error_estimates import pair_norms
from rbseis._solvers.protocol import Abilities, Solver


@dataclass(frozen=True)
class GradientCheck:
    """The slopes of a misfit along some directions, found in two ways.

    Attributes
    ----------
    slopes : ndarray, shape (n,)
        From the gradient.
    differences : ndarray, shape (n,)
        From central differences of the misfit.
    """

    slopes: Floats
    differences: Floats

    @property
    def error(self) -> float:
        """Their relative L2 difference. A few percent is usual for packets."""
        size = max(np.abs(self.slopes).max(), np.abs(self.differences).max())
        if size == 0:
            return 0.0
        gap = np.linalg.norm((self.slopes - self.differences) / size)
        return float(gap / np.maximum(np.linalg.norm(self.differences / size), 1e-16))


def check_gradient(
    problem: Problem,
    model: Model,
    directions: Any = 3,
    *,
    field: str = "velocity",
    step: float = 1e-3,
    batch: RandomBatch | str | None = None,
    rng: Any = None,
) -> GradientCheck:
    """Compare a problem's gradient with differences of its misfit, frozen at `model`.

    Parameters
    ----------
    problem : Problem
    model : Model
        It should not fit the data, or both are zero.
    directions : int or array_like, shape (n, *model.shape)
        Changes of the field, or how many smooth bumps to put at random where its gradient is large.
    field : {"velocity", "vs", "density"}
        The field whose gradient is checked.
    step : float
        The largest relative change of the field in a difference.
    batch, rng
        As for `Problem.gradient`.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((41, 41), 2000.0), spacing=25.0)
    >>> survey = rb.Survey([(0, 300), (0, 700)], [(1000, 300), (1000, 700)])
    >>> problem = rb.Problem(rb.Picks(survey, survey.offsets / 1900), solver=rb.Eikonal())
    >>> rb.check_gradient(problem, model, rng=0).error < 0.05
    True
    """
    instance_of("problem", problem, Problem)
    step, random = positive_number("step", step), generator(rng)
    frozen = problem.freeze(model)
    gradients = frozen.evaluate(model, batch=batch, rng=random).gradients
    if field not in gradients:
        raise ValueError(f"this problem has gradients for {sorted(gradients)}, not for {field!r}")
    gradient, values = gradients[field], model.fields[field]
    if np.ndim(directions) == 0:
        count = whole_number("directions", directions)
        directions = _bumps(model, gradient, 2 * frozen.resolution(model), count, random)
    changes = finite_array("directions", directions)
    changes = changes[None] if changes.shape == model.shape else changes
    if changes.shape[1:] != model.shape or not all(change.any() for change in changes):
        raise ValueError(f"each direction must have the model's shape, {model.shape}, and not be 0")
    differences = []
    for change in changes:
        length = step / np.abs(change / values).max()
        ends = [model.replace(**{field: values + sign * length * change}) for sign in (1, -1)]
        ahead, behind = (frozen.evaluate(end, gradient=False).misfit for end in ends)
        differences.append((ahead - behind) / (2 * length))
    return GradientCheck(np.tensordot(changes, gradient, model.ndim), np.array(differences))


def _bumps(
    model: Model, gradient: Floats, width: float, count: int, random: np.random.Generator
) -> list[Floats]:
    """Return Gaussians of standard deviation `width`, along which the misfit has some slope."""
    slopes = np.abs(ndimage.gaussian_filter(gradient, width / model.spacing, mode="constant"))
    candidates = np.argwhere(slopes >= 0.5 * slopes.max())
    nodes = np.stack(np.meshgrid(*model.axes, indexing="ij"), axis=-1)
    return [
        np.exp(-0.5 * np.sum((nodes - nodes[tuple(centre)]) ** 2, axis=-1) / width**2)
        for centre in random.choice(candidates, count)
    ]


@dataclass(frozen=True, repr=False)
class Comparison:
    """One shot from two solvers.

    Attributes
    ----------
    seismograms, reference : Seismograms
        From the solver in question, and from the one that it is judged by.
    errors : ndarray, shape (pairs,)
        The L2 difference of each pair of traces, relative to the reference.
    lags : ndarray, shape (pairs,)
        How much later the reference's first arrival is; NaN where that cannot be measured.
    """

    seismograms: Seismograms
    reference: Seismograms
    errors: Floats
    lags: Floats

    def __repr__(self) -> str:
        errors, lags = self.errors[~np.isnan(self.errors)], np.abs(self.lags[~np.isnan(self.lags)])
        timing = f"first arrivals within {lags.max():.2g}" if len(lags) else "no arrivals alike"
        untimed = len(self.lags) - len(lags)
        return (
            f"<Comparison of {len(self.errors)} traces: median error {np.median(errors):.1%}, "
            f"worst {errors.max():.1%}; {timing}{f' ({untimed} not timed)' * (untimed > 0)}>"
        )


def compare_solvers(
    model: Model,
    survey: Survey,
    wavelet: Wavelet,
    *,
    dt: float,
    samples: int,
    source: int = 0,
    solver: Solver | None = None,
    reference: Solver | None = None,
) -> Comparison:
    """Solve one of a survey's shots twice, to see whether the fast solver suits a model.

    Parameters
    ----------
    model, survey, wavelet, dt, samples
        As for `simulate`.
    source : int
        The index of the shot.
    solver, reference : optional
        By default `FGA()` and `SpectralElement()`.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((11, 5), 2000.0), spacing=100.0)
    >>> survey = rb.Survey([(100, 200)], [(900, 200)])
    >>> found = rb.compare_solvers(model, survey, rb.ricker(20.0), dt=0.004, samples=150)
    >>> bool(found.errors.max() < 0.05)
    True
    """
    instance_of("survey", survey, Survey)
    rows = survey.pairs[:, 0] == whole_number("source", source, least=0)
    if not rows.any():
        raise ValueError(f"the survey has no pair with source {source}")
    shot = survey.select(rows)
    fast = simulate(model, shot, wavelet, dt=dt, samples=samples, solver=solver)
    reference = SpectralElement() if reference is None else reference
    exact = simulate(model, shot, wavelet, dt=dt, samples=samples, solver=reference)
    sizes, gaps = pair_norms(exact.traces), pair_norms(fast.traces - exact.traces)
    errors = np.divide(gaps, sizes, out=np.full(len(gaps), np.nan), where=sizes > 0)
    return Comparison(fast, exact, errors, _first_lags(model, fast, exact, wavelet))


def _first_lags(model: Model, early: Seismograms, late: Seismograms, wavelet: Wavelet) -> Floats:
    """Return the travel-time residuals that `early` would have if `late` were the data."""
    data = inputs.tabulate(late, MisfitOptions())
    misfit = build_misfit(late, wavelet, MisfitOptions(), data, Abilities())
    chosen = misfit.expect(model, late.survey, data)
    chosen = misfit.choose(early.traces, data, chosen, all_pairs=False)
    return misfit.measure(early.traces, data, chosen, moved=False, adjoint=False)[0].residuals
