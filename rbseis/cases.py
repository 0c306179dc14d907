"""The five examples of Hu, Chai, Huang and Yang's paper, in metres and seconds.

The velocity formulas are those of its section 4. The paper names no wavelet, record length or
station positions, so those are this package's: a Ricker wavelet at the frequency that the paper's
ε implies, and evenly spaced stations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Survey, Wavelet, ricker
from rbseis._data.checks import Floats

__all__ = ["Case", "example"]

_L = 1584.0  # the paper's unit of length
_SIDE = 2 * _L
_NEAR, _FAR = 198.0, 2970.0  # where lines of stations stand
_SLAB = (1188.0, 1980.0)  # the range of y that the 3D surveys span


@dataclass(frozen=True)
class Case:
    """A synthetic experiment with a known answer.

    Attributes
    ----------
    title : str
    true, start : Model
        The model that makes the data, and its background, where the inversion begins.
    survey : Survey
    wavelet : Wavelet
    dt : float
    samples : int
        The sample interval and the number of samples of the records.
    misfit : {"waveform", "traveltime"}
        The misfit that the paper uses.

    Examples
    --------
    A model that holds half of the true anomaly has the right pattern, and half of the error left.

    >>> import rbseis as rb
    >>> case = rb.cases.example(2)
    >>> halfway = case.start.with_velocity((case.start.velocity + case.true.velocity) / 2)
    >>> round(case.correlation(halfway), 3), round(case.model_error(halfway), 3)
    (1.0, 0.5)
    """

    title: str
    true: Model
    start: Model
    survey: Survey
    wavelet: Wavelet
    dt: float
    samples: int
    misfit: str = "traveltime"

    def model_error(self, model: Model) -> float:
        """Return ``‖model - true‖ / ‖start - true‖``; in 3D, over the stations' range of y."""
        error = self._anomaly(model) - self._anomaly(self.true)
        return float(np.linalg.norm(error) / np.linalg.norm(self._anomaly(self.true)))

    def correlation(self, model: Model) -> float:
        """Return the correlation of ``model - start`` with ``true - start``, on the same nodes."""
        return float(np.corrcoef(self._anomaly(model), self._anomaly(self.true))[0, 1])

    def _anomaly(self, model: Model) -> Floats:
        anomaly = model.velocity - self.start.velocity
        if anomaly.ndim == 3:
            y, stations = self.true.axes[1], self.survey.receivers[:, 1]
            anomaly = anomaly[:, (y >= stations.min()) & (y <= stations.max())]
        return anomaly.ravel()


def example(number: int) -> Case:
    """Return one of the paper's examples.

    Parameters
    ----------
    number : {1, 2, 3, 4, 5}
        1: two anomalies, from waveforms. 2: a graded background. 3: three layers between two
        wells. 4: a cube. 5: reflections off a rigid bottom, in 3D.

    Returns
    -------
    Case

    References
    ----------
    Hu, Y., Chai, L., Huang, Z. and Yang, X., "Seismic Tomography with Random Batch Gradient
    Reconstruction", section 4.

    Examples
    --------
    >>> import rbseis as rb
    >>> case = rb.cases.example(3)
    >>> case.title, case.true.shape, len(case.survey.pairs)
    ('Three layers', (65, 129), 1152)

    Its "observed" data are simulated in the true model. These are the traces of the first shot:

    >>> shot = case.survey.select(case.survey.pairs[:, 0] == 0)
    >>> data = rb.simulate(case.true, shot, case.wavelet, dt=case.dt, samples=case.samples)
    >>> data.traces.shape
    (48, 700)
    """
    builders = {1: _two_anomalies, 2: _graded, 3: _layers, 4: _cube, 5: _reflecting_bottom}
    if number not in builders:
        raise ValueError(f"the examples are numbered 1 to 5, not {number!r}")
    return builders[number]()


def _two_anomalies() -> Case:
    start = Model(np.full((65, 65), 2500.0), 49.5)
    anomaly = 0.03 * (_gaussian(start, 1824.0, _L) - _gaussian(start, 1344.0, _L))
    survey = Survey(
        np.vstack([_lattice(_NEAR, _along(12)), _lattice(_along(12), _FAR)]),
        np.vstack([_lattice(_along(24), _NEAR), _lattice(_FAR, _along(24))]),
    )
    true = _perturbed(start, anomaly)
    return Case("Two anomalies", true, start, survey, ricker(64.0), 0.002, 900, "waveform")


def _graded() -> Case:
    start = Model(np.tile(np.linspace(2500.0, 3000.0, 65), (129, 1)), 49.5)
    true = _perturbed(start, -0.1 * _gaussian(start, _SIDE, _L))
    survey = Survey(_lattice(_along_long_side(24), _FAR), _lattice(_along_long_side(48), _NEAR))
    return Case("Graded background", true, start, survey, ricker(64.0), 0.002, 1300)


def _layers() -> Case:
    grid = Model(np.ones((65, 129)), 49.5, interfaces=(2112.0, 4224.0))
    layer = grid.layer_at(grid.axes[1])
    start = grid.with_velocity(grid.velocity * np.array([1800.0, 2000.0, 2200.0])[layer])
    true = _perturbed(start, -0.1 * (layer == 1) * _gaussian(start, _L, _SIDE, length=_SIDE))
    survey = Survey(_lattice(_NEAR, _along_long_side(24)), _lattice(_FAR, _along_long_side(48)))
    return Case("Three layers", true, start, survey, ricker(26.0), 0.005, 700)


def _cube() -> Case:
    start = Model(np.full((33, 33, 33), 2500.0), 99.0)
    true = _perturbed(start, -0.1 * _gaussian(start, _L, _L))
    three, four = np.linspace(*_SLAB, 3), np.linspace(*_SLAB, 4)
    survey = Survey(
        np.vstack([_lattice(_NEAR, three, _along(4)), _lattice(_along(4), three, _FAR)]),
        np.vstack([_lattice(_along(6), four, _NEAR), _lattice(_FAR, four, _along(6))]),
    )
    return Case("Cube", true, start, survey, ricker(16.0), 0.004, 500)


def _reflecting_bottom() -> Case:
    start = Model(np.full((33, 33, 19), 2500.0), 99.0, bottom="rigid")
    true = _perturbed(start, -0.1 * _gaussian(start, _L, 891.0, beta=6.05))
    survey = Survey(
        _lattice(_along(8), np.linspace(*_SLAB, 3), 198.0),
        _lattice(_along(12), np.linspace(*_SLAB, 4), 99.0),
    )
    return Case("Reflecting bottom", true, start, survey, ricker(16.0), 0.004, 550)


def _gaussian(grid: Model, x: float, z: float, *, beta: float = 24.2, length: float = _L) -> Floats:
    """Return the paper's anomaly of peak 1, centred at (x, z) and uniform along y."""
    nodes = np.meshgrid(*grid.axes, indexing="ij")
    return np.exp(-beta * ((nodes[0] - x) ** 2 + (nodes[-1] - z) ** 2) / length**2)


def _perturbed(background: Model, anomaly: Floats) -> Model:
    return background.with_velocity(background.velocity * (1 + anomaly))


def _along(count: int) -> Floats:
    return np.linspace(396.0, 2772.0, count)


def _along_long_side(count: int) -> Floats:
    return np.linspace(198.0, 6138.0, count)


def _lattice(*axes: ArrayLike) -> Floats:
    """Return a station at every combination of the coordinates given for each axis."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
