"""Stations in 3D that lie nearly in one plane, as a 2D survey."""

import warnings
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Survey
from rbseis._data.checks import Floats, RbseisWarning, finite_array
from rbseis.processing._pairs import stations_in_use

Data = TypeVar("Data", bound=Picks | Seismograms | Survey)

_DOWN = np.array([0.0, 0.0, 1.0])
_LINE = 0.1  # stations whose second extent is under this share of the first form a line
_MAP_DIP = 30.0  # degrees: a flatter plane is seen as a map, and a steeper one as a section
_NEGLIGIBLE = 0.01  # the share of a missing component that a rotated trace may do without
_TOLERATED = 0.01  # the root-mean-square shortening of the offsets that passes without a warning


@dataclass(frozen=True, eq=False)
class Plane:
    """The plane of a 2D survey in space, and how well the stations fit it.

    Attributes
    ----------
    origin : ndarray, shape (3,)
        The (x, y, depth) of the plane's point (0, 0).
    directions : ndarray, shape (2, 3)
        Unit vectors along its two axes.
    rms, largest : float
        The stations' root-mean-square and largest distance from it.
    shortening : float
        The root-mean-square share by which projection shortens the offsets. Velocities come out
        too low by about as much.

    Examples
    --------
    >>> import rbseis as rb
    >>> _, plane = rb.processing.project_to_plane(rb.Survey([(0, 0, 0)], [(60, 80, 0)]))
    >>> plane.to_space([0, 10]).round(6).tolist()
    [30.0, 40.0, 10.0]
    """

    origin: Floats
    directions: Floats
    rms: float
    largest: float
    shortening: float

    @property
    def dip(self) -> float:
        """The angle from the horizontal, in degrees."""
        return _dip(np.cross(*self.directions))

    @property
    def is_map(self) -> bool:
        """Whether the axes follow x and y, and not the strike and the dip."""
        return self.dip < _MAP_DIP

    def to_space(self, points: ArrayLike) -> Floats:
        """Return the (x, y, depth) of `points` in the plane, shape (..., 2)."""
        return self.origin + finite_array("points", points) @ self.directions

    def __str__(self) -> str:
        return (
            f"a plane that dips {self.dip:.1f}°; the stations lie {self.rms:.3g} RMS and at most "
            f"{self.largest:.3g} from it, and the offsets shorten by {self.shortening:.2%} RMS"
        )


def project_to_plane(data: Data, *, vertical: bool | None = None) -> tuple[Data, Plane]:
    """Move 3D stations into the plane that fits them best, for a 2D inversion.

    In a plane that dips 30° or more, the first axis runs along the strike from the stations'
    centre, and the second down the dip: in a vertical plane it is the depth. In a flatter plane
    the axes follow x and y from the centre. Times are not changed. Forces, moment tensors and
    vector traces keep their parts in the plane.

    Parameters
    ----------
    data : Picks, Seismograms or Survey
    vertical : bool, optional
        Whether the plane must be vertical. By default it is if the stations nearly form a line,
        as along a surface profile, since they leave the dip open.

    Returns
    -------
    data
        The same data with 2D stations.
    plane : Plane
        It says how far the stations moved. A warning is given if offsets shorten by over 1% RMS.

    Examples
    --------
    >>> import rbseis as rb
    >>> line = rb.Survey([(0, 0, 0)], [(30, 40, 1), (60, 80, 2)])
    >>> flat, plane = rb.processing.project_to_plane(line)
    >>> (flat.receivers.round(6) + 0).tolist(), round(plane.dip)
    ([[0.0, 1.0], [50.0, 2.0]], 90)
    """
    if not isinstance(data, Picks | Seismograms | Survey):
        raise ValueError(f"data must be Picks, Seismograms or a Survey, not {type(data).__name__}")
    survey = data if isinstance(data, Survey) else data.survey
    if survey.ndim != 3:
        raise ValueError("the stations are 2D already, so there is nothing to project")
    stations = stations_in_use(survey)
    centre = stations.mean(axis=0)
    normal = _normal(stations - centre, vertical)
    directions = _directions(normal)
    origin = centre if _dip(normal) < _MAP_DIP else centre - centre[2] * directions[1]
    flat = _in_plane(survey, origin, directions)
    distances, apart = (stations - centre) @ normal, survey.offsets > 0
    shortening = _rms(1 - flat.offsets[apart] / survey.offsets[apart]) if apart.any() else 0.0
    plane = Plane(origin, directions, _rms(distances), np.abs(distances).max(), shortening)
    if shortening > _TOLERATED:
        message = f"the stations are far from planar, so consider inverting in 3D: {plane}"
        warnings.warn(message, RbseisWarning, stacklevel=2)
    if isinstance(data, Survey):
        return cast(Data, flat), plane
    if isinstance(data, Picks):
        return cast(Data, data.replace(survey=flat)), plane
    traces = data.traces if data.traces.ndim == 2 else _components(data.traces, directions)
    projected = Seismograms(flat, traces, data.dt, data.t0, error_estimates=data.error_estimates)
    return cast(Data, projected), plane


def _in_plane(survey: Survey, origin: Floats, directions: Floats) -> Survey:
    return survey.replace(
        sources=(survey.sources - origin) @ directions.T,
        receivers=(survey.receivers - origin) @ directions.T,
        forces=None if survey.forces is None else survey.forces @ directions.T,
        moments=None if survey.moments is None else directions @ survey.moments @ directions.T,
        frame=None,  # it places x and y, which the plane's axes are not
    )


def _components(traces: Floats, directions: Floats) -> Floats:
    """Return vector traces along `directions`, with NaN only where a missing component counts."""
    missing = (np.abs(directions) > _NEGLIGIBLE) @ ~np.isfinite(traces)
    return np.where(missing, np.nan, directions @ np.nan_to_num(traces))


def _normal(points: Floats, vertical: bool | None) -> Floats:
    """Return the normal of the least-squares plane through centred `points`."""
    variances, axes = np.linalg.eigh(points.T @ points)
    if vertical is None:
        vertical = variances[1] <= _LINE**2 * variances[2]
    if not vertical:
        return axes[:, 0]
    _, axes = np.linalg.eigh(points[:, :2].T @ points[:, :2])
    return np.append(axes[:, 0], 0.0)


def _directions(normal: Floats) -> Floats:
    if _dip(normal) < _MAP_DIP:
        first = np.array([1.0, 0.0, 0.0]) - normal[0] * normal
        second = np.cross(normal * np.sign(normal[2]), first)
    else:
        second = _DOWN - normal[2] * normal
        first = np.cross(second, normal)
        first *= np.sign(first[np.abs(first).argmax()])  # eastward or northward
    return np.array([first / np.linalg.norm(first), second / np.linalg.norm(second)])


def _dip(normal: Floats) -> float:
    return float(np.degrees(np.arccos(min(abs(normal[2]), 1.0))))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
