"""A survey as fans of rays see it: the stations that they start from, and their partners."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices
from rbseis._solvers.protocol import RECEIVERS, SOURCES


@dataclass(frozen=True)
class Sites:
    """Stations, as the C code takes them.

    Attributes
    ----------
    positions : ndarray, shape (n, d)
        Measured from the model's origin.
    layers : ndarray, shape (n,)
    mechanisms : ndarray, shape (n, 3, 3), or None
        Moment tensors, or forces in the first row. Each is divided by its largest element.
    """

    positions: Floats
    layers: Indices
    mechanisms: Floats | None = None

    def take(self, rows: Indices, width: float) -> "Sites":
        """Return some of the sites, with their positions in units of `width`."""
        mechanisms = None if self.mechanisms is None else self.mechanisms[rows]
        return Sites(self.positions[rows] / width, self.layers[rows], mechanisms)


@dataclass(frozen=True)
class Geometry:
    """Pairs of stations. Fans start from the first of each pair, whether it is a source or not.

    By reciprocity, a trace is the same when its source and its receiver change places.

    Attributes
    ----------
    own, partners : Sites
    pairs : ndarray, shape (m, 2)
        An index into `own`, and one into `partners`.
    """

    own: Sites
    partners: Sites
    pairs: Indices

    @cached_property
    def offsets(self) -> Floats:
        """The distance between the stations of each pair."""
        paths = self.own.positions[self.pairs[:, 0]] - self.partners.positions[self.pairs[:, 1]]
        return np.linalg.norm(paths, axis=1)

    def select(self, rows: Indices) -> "Geometry":
        """Return only some of the pairs."""
        return Geometry(self.own, self.partners, self.pairs[rows])

    def reversed(self) -> "Geometry":
        """Return the same pairs, for fans that start from the partners."""
        return Geometry(self.partners, self.own, self.pairs[:, ::-1])


def cheaper_side(survey: Survey) -> int:
    """Return the side with fewer stations. Elastic fans always start from the mechanisms."""
    sources, receivers = (len(np.unique(column)) for column in survey.pairs.T)
    return RECEIVERS if receivers < sources and not survey.elastic else SOURCES


def geometry_of(model: Model, survey: Survey, side: int) -> Geometry:
    """Return a survey's pairs, for fans that start from one `side`."""
    sources = _sites(model, survey.sources, _mechanisms(survey))
    geometry = Geometry(sources, _sites(model, survey.receivers), survey.pairs)
    return geometry if side == SOURCES else geometry.reversed()


def source_sizes(survey: Survey) -> Floats:
    """Return the largest element of each elastic source's force or moment tensor."""
    values = survey.moments if survey.forces is None else survey.forces
    assert values is not None
    return np.abs(values).reshape(len(values), -1).max(axis=1)


def _mechanisms(survey: Survey) -> Floats | None:
    if not survey.elastic:
        return None
    mechanisms, sizes = np.zeros((len(survey.sources), 3, 3)), source_sizes(survey)
    if survey.forces is not None:
        mechanisms[:, 0, : survey.ndim] = survey.forces
    else:
        mechanisms[:, : survey.ndim, : survey.ndim] = survey.moments
    return mechanisms / np.where(sizes > 0, sizes, 1)[:, None, None]


def _sites(model: Model, positions: Floats, mechanisms: Floats | None = None) -> Sites:
    """Return the sites at `positions`. Those within rounding of a face are put on it."""
    layers = model.layer_at(positions[:, -1])
    inside = np.clip(positions, model.origin, model.end)
    inside[:, -1] = np.maximum(inside[:, -1], np.array([-np.inf, *model.interfaces])[layers])
    return Sites(inside - model.origin, layers, mechanisms)
