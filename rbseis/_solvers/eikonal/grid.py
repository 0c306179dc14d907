"""The model's grid as the C code sees it: scaled, and with two rows at each interface."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices

# An interface this near to a row of nodes, in cells, is moved onto it. A thinner cell would be
# lost in single precision.
_SNAP = 1e-3


@dataclass(frozen=True, eq=False)
class SweepGrid:
    """See ``rb_eikonal_grid`` in csrc/eikonal/eikonal.h. Lengths are in `unit`, from `origin`.

    Attributes
    ----------
    origin : ndarray, shape (d,)
        The model's, in its own units.
    unit : float
        The model's smallest spacing.
    spacing : ndarray, shape (d,)
    depths : ndarray, shape (rows,)
    original : ndarray, shape (rows,)
        The row of the model whose velocity each row has.
    interfaces : ndarray
    surface : ndarray or None
        The depth of the ground in each column.
    tops : ndarray
        The first row of each column that waves may use.
    """

    origin: Floats
    unit: float
    spacing: Floats
    depths: Floats
    original: Indices
    interfaces: Floats
    surface: Floats | None
    tops: Indices

    @classmethod
    def of(cls, model: Model) -> "SweepGrid":
        """Return the grid of `model`."""
        unit = float(model.spacing.min())
        depths, original = _rows(model)
        depths *= model.spacing[-1] / unit
        surface, tops = None, np.zeros(model.shape[:-1], np.int32)
        if model.surface is not None:
            surface = np.minimum((model.surface - model.origin[-1]) / unit, depths[-1])
            # Every corner of a cell that holds any ground needs a time, to interpolate between.
            highest = ndimage.minimum_filter(surface, 3, mode="nearest")
            above = np.searchsorted(depths, highest - _SNAP, side="right") - 1
            tops = np.searchsorted(depths, depths[np.clip(above, 0, None)]).astype(np.int32)
        interfaces = depths[1:][np.diff(depths) == 0]
        return cls(
            model.origin, unit, model.spacing / unit, depths, original, interfaces, surface, tops
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return (*self.tops.shape, len(self.depths))

    def place(self, positions: Floats) -> Floats:
        """Return the model's `positions`, shape (n, d), in this grid's units and inside it."""
        end = np.append(self.spacing[:-1] * (np.array(self.tops.shape) - 1), self.depths[-1])
        places = np.clip((positions - self.origin) / self.unit, 0, end)
        for depth in self.interfaces:
            places[np.abs(places[:, -1] - depth) < 1e-2 * _SNAP, -1] = depth
        return places

    def grounded(self, places: Floats) -> Floats:
        """Return `places`, shape (n, d), with those in the air moved down to the ground."""
        if self.surface is None:
            return places
        columns = (places[:, :-1] / self.spacing[:-1]).T
        ground = ndimage.map_coordinates(self.surface, columns, order=1, mode="nearest")
        return np.column_stack([places[:, :-1], np.maximum(places[:, -1], ground)])


def _rows(model: Model) -> tuple[Floats, Indices]:
    """Return each row's depth in cells, and the model's row that it takes its velocity from.

    Each layer keeps the velocity of its outermost node as far as its interface.
    """
    layers = model.layer_at(model.axes[-1])
    faces = (np.array(model.interfaces) - model.origin[-1]) / model.spacing[-1]
    faces = np.where(np.abs(faces - np.round(faces)) < _SNAP, np.round(faces), faces)
    # The first and the last layer must have some thickness.
    last = len(layers) - 1
    edges = [0.0, *np.clip(faces, _SNAP, last - _SNAP), last]
    depths, original = [], []
    for layer in range(len(edges) - 1):
        own, (top, bottom) = np.flatnonzero(layers == layer), edges[layer : layer + 2]
        inner = own[(own > top) & (own < bottom)]
        depths += [top, *inner, bottom]
        original += [own[0], *inner, own[-1]]
    return np.array(depths, float), np.array(original, np.int32)
