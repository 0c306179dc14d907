"""The wavefield of one source at one time."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, finite_array, finite_number, instance_of
from rbseis._problem.batch import RandomBatch, as_batch, generator
from rbseis._solvers import FGA, checked_solver
from rbseis._solvers.checks import check_stations
from rbseis._solvers.protocol import AsymptoticSolver, Draw, Solver, TimeAxis


def snapshot(
    model: Model,
    source: ArrayLike,
    wavelet: Wavelet,
    time: float,
    *,
    grid: Model | None = None,
    batch: RandomBatch | None = None,
    rng: Any = None,
    solver: Solver | None = None,
) -> Floats:
    """Return the wavefield u of one source at one time.

    Parameters
    ----------
    model : Model
    source : array_like, shape (d,)
        The source's position.
    wavelet : Wavelet
    time : float
    grid : Model, optional
        Only its nodes are used, which must lie in `model`. By default they are the model's own.
        To show the waves they need a spacing of a sixth of a wavelength or less. For a slice of a
        3D field, give it two nodes along one axis.
    batch : RandomBatch, optional
        Sum only this share of the packets, to see what a gradient is built from.
    rng : optional
        A seed or generator for the batch.
    solver : FGA, GaussianBeam or SpectralElement, optional
        By default ``FGA()``. Packets are rough within three widths of the source, and beside an
        interface past the critical angle: they leave out head waves.

    Returns
    -------
    ndarray
        With the shape of the grid.

    Examples
    --------
    The wavelet peaks at 0.06 s, so 0.2 s later its front is 400 m from the source:

    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((101, 101), 2000.0), spacing=10.0)
    >>> field = rb.snapshot(model, (500, 500), rb.ricker(25.0), time=0.26)
    >>> round(10 * int(field[50, 50:].argmax()), -2)
    400
    """
    instance_of("model", model, Model)
    instance_of("wavelet", wavelet, Wavelet)
    grid = model if grid is None else grid
    instance_of("grid", grid, Model)
    position, time = finite_array("source", source), finite_number("time", time)
    if position.shape != (model.ndim,):
        raise ValueError(f"source must be one position of {model.ndim} coordinates, not {source!r}")
    if grid.ndim != model.ndim or not model.contains([grid.origin, grid.end]).all():
        raise ValueError("the nodes of grid must lie in the model: check its origin and spacing")
    chosen = as_batch(batch)
    if isinstance(chosen.rate, str) or chosen.sources or chosen.receivers:
        raise ValueError("the batch of a snapshot takes only a rate, such as RandomBatch(0.1)")

    # Receivers all over the model make the solver prepare for waves that go everywhere.
    lattice = np.indices((5,) * model.ndim).reshape(model.ndim, -1).T / 4
    survey = Survey([position], model.origin + lattice * (model.end - model.origin))
    check_stations(model, survey)
    if time <= wavelet.times[0]:
        return np.zeros(grid.shape)
    times = TimeAxis(0.25 / wavelet.band()[1], 2, time)
    solver = checked_solver(solver or FGA())
    if solver.abilities.asymptotic:
        seed = int(generator(rng).integers(2**63))
        draw = Draw(chosen.rate, seed, chosen.redraw, chosen.sampling)
        return cast(AsymptoticSolver, solver).snapshot(model, survey, wavelet, times, grid, draw)
    nodes = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1).reshape(-1, model.ndim)
    survey = Survey([position], nodes)
    solution = solver.plan(model, survey, wavelet, times).solve(model, survey)
    return solution.traces[:, 0].reshape(grid.shape)
