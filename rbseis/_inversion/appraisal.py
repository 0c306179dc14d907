"""Ways to judge what the data constrain."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Picks, Seismograms
from rbseis._data.checks import Floats, finite_array, finite_number, instance_of
from rbseis._inversion.invert import invert
from rbseis._inversion.result import Result
from rbseis._inversion.unknowns import stations
from rbseis._inversion.unknowns.smoothing import Smoothing
from rbseis._problem import Problem
from rbseis._problem.batch import generator

# The delay of the longest path, in periods, by which coverage is probed: small enough to be linear.
_PROBE = 0.05
# The default cell of a checkerboard, in resolved lengths.
_CELL = 5.0


def coverage(problem: Problem, model: Model | Result, *, field: str = "velocity") -> Floats:
    """Return how densely the waves that were measured cross each node, with the model's shape.

    It is the sum of the pairs' sensitivities to slowness, weighted as the misfit weights them and
    smoothed to the resolved length. 1 is the median over the nodes that waves cross. Under about
    0.1 the data say little, and above the model's surface it is 0.

    Parameters
    ----------
    problem : Problem
    model : Model or Result
        A result also gives the relocated hypocentres.
    field : {"velocity", "vs"}
        Whose sensitivity to sum: that of P or of S waves.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((21, 21), 2000.0), spacing=50.0)
    >>> picks = rb.Picks(rb.Survey([(0, 200)], [(1000, 200)]), [0.5])
    >>> covered = rb.coverage(rb.Problem(picks, solver=rb.Eikonal()), model) > 0.1
    >>> bool(covered[10, 4]), bool(covered[10, 18])
    (True, False)
    """
    fitted, model = _without_bad_pairs(problem, model)
    if fitted.solver.abilities.traces:
        perfect = fitted.with_observed(fitted.predict(model)).evaluate(model, gradient=False).frozen
        # In a slightly faster model every arrival is early, so no pair's kernel cancels another's.
        farthest = fitted.observed.survey.offsets.max()
        factor = 1 + _PROBE * np.median(model.velocity) / (fitted.wavelet.frequency * farthest)
        speeds = {name: factor * each for name, each in model.fields.items() if name != "density"}
        gradients = perfect.evaluate(model.replace(**speeds), batch="auto", rng=0).gradients
    else:
        rays = fitted.rays(model)
        weights = fitted.evaluate(model, gradient=False, rays=rays).time_curvatures
        gradients = rays.back_project(-weights * rays.times)
    if field not in gradients:
        raise ValueError(f"these data depend on {' and '.join(gradients)}, not on {field!r}")
    smoothing = Smoothing(model, fitted.resolution(model) / np.sqrt(2))
    density = smoothing.spread(smoothing.gather(gradients[field] * model.fields[field] ** 2))
    density = np.where(model.air, 0.0, np.maximum(density, 0.0))
    if not density.any():
        return density
    # The peaks at the stations must not set the level at which a node counts as crossed.
    typical = (np.sum(density) / np.sum(np.sqrt(density))) ** 2
    return density / np.median(density[density > 0.1 * typical])


def checkerboard(
    problem: Problem,
    model: Model | Result,
    *,
    size: ArrayLike | None = None,
    amplitude: float = 0.03,
    noise: float | None = None,
    rng: Any = None,
    **options: Any,
) -> tuple[Model, Result]:
    """Invert synthetic data of a chequered `model`, with the survey and settings of `problem`.

    Where the pattern comes back, the survey resolves features of its size.

    Parameters
    ----------
    problem : Problem
        Its pairs that cannot be measured in `model` are left out of the test too.
    model : Model or Result
        The background. A result also gives the relocated hypocentres.
    size : float or one per axis, optional
        The width of one cell. By default five resolved lengths.
    amplitude : float
        The peak change of velocity, and of any vs, as a share of the background's.
    noise : float, optional
        The standard deviation of Gaussian noise to add, in the unit of the picks or the traces.
        By default the picks' errors, or none.
    rng : optional
        For the noise and the inversion.
    **options
        For `invert`.

    Returns
    -------
    true : Model
        `model` with the pattern.
    result : Result
        The inversion, which starts from `model`.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((21, 21), 2000.0), spacing=50.0)
    >>> survey = rb.Survey([(0, 300), (0, 700)], [(1000, 300), (1000, 700)])
    >>> problem = rb.Problem(rb.Picks(survey, survey.offsets / 2000), solver=rb.Eikonal())
    >>> true, result = rb.checkerboard(problem, model, size=500, iterations=2, rng=0)
    >>> float(true.velocity.max())
    2060.0
    """
    if not 0 < abs(finite_number("amplitude", amplitude)) < 1:
        raise ValueError(f"amplitude is a share of the velocity, such as 0.03, not {amplitude}")
    if noise is not None and finite_number("noise", noise) < 0:
        raise ValueError(f"noise must be 0 or more, not {noise}")
    (fitted, model), random = _without_bad_pairs(problem, model), generator(rng)
    pattern = _pattern(model, _CELL * fitted.resolution(model) if size is None else size)
    factors = 1 + amplitude * pattern * ~model.air
    speeds = {name: factors * each for name, each in model.fields.items() if name != "density"}
    true = model.replace(**speeds)
    synthetic = fitted.with_observed(_with_noise(fitted.predict(true), noise, random))
    return true, invert(synthetic, model, rng=random, **options)


def _without_bad_pairs(problem: Problem, model: Model | Result) -> tuple[Problem, Model]:
    """Return the problem with its solver chosen and its usable pairs weighted, and the model."""
    instance_of("problem", problem, Problem)
    if isinstance(model, Result):
        problem = problem.with_corrections(stations.values_in(model).get("hypocentres"))
        model = model.model
    instance_of("model", model, Model)
    problem = problem.as_picks(model)
    problem = problem.with_solver(problem.solver_for(model)[0])
    residuals = problem.evaluate(model, gradient=False).residuals
    measured = np.isfinite(residuals.reshape(len(residuals), -1)).any(axis=1)
    return problem.with_weights(problem.weights * (measured & ~problem.screening.wild)), model


def _pattern(model: Model, size: ArrayLike) -> Floats:
    """Return a product of sines with half periods of `size`: rays need a smooth model."""
    sizes = finite_array("size", size)
    if sizes.shape not in ((), (model.ndim,)) or (sizes < 2 * model.spacing).any():
        raise ValueError(
            f"size must be one length, or one per axis, of at least two of the model's cells "
            f"({(2 * model.spacing).tolist()}), not {sizes.tolist()}"
        )
    widths = np.full(model.ndim, sizes)
    phases = ((axis - axis.mean()) / width for axis, width in zip(model.axes, widths, strict=True))
    return reduce(np.multiply.outer, (np.cos(np.pi * phase) for phase in phases))


def _with_noise(
    data: Picks | Seismograms, noise: float | None, random: np.random.Generator
) -> Picks | Seismograms:
    if isinstance(data, Seismograms):
        traces = data.traces + random.normal(0, noise or 0, data.traces.shape)
        return Seismograms(data.survey, traces, data.dt, data.t0)
    errors = data.errors if noise is None else noise or None
    times = data.times + random.normal(0, 0 if errors is None else errors, len(data.times))
    return data.replace(times=times, errors=errors)
