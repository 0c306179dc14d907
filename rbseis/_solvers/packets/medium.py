"""A model as the rays see it, and the way back from sensitivities to the model's nodes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats
from rbseis._solvers.splines import AxisSpline, along_axes, layer_splines

_CELL = 0.55  # the step of a sensitivity's grid, in widths
_MIRRORS = {"open": 0.0, "rigid": 1.0, "free": -1.0}

# It reaches this many widths beyond the stations, and this many cells beyond a layer's faces.
_AROUND_STATIONS = 3.0
_BEYOND_FACES = 4


@dataclass(frozen=True)
class Grid:
    """Points at ``start + index * step``."""

    shape: tuple[int, ...]
    start: Floats
    step: Floats

    def in_units_of(self, length: float) -> "Grid":
        """Return the same points, measured in `length`."""
        return Grid(self.shape, self.start / length, self.step / length)


@dataclass(frozen=True)
class Layer:
    """`rb_layer` of the C code."""

    knots: Grid
    coefficients: Floats
    density: Floats
    faces: tuple[float, ...]
    mirrors: tuple[float, ...]
    nodes: Grid

    def in_units_of(self, length: float) -> "Layer":
        """Return the same layer, measured in `length`."""
        return replace(
            self,
            knots=self.knots.in_units_of(length),
            faces=tuple(depth / length for depth in self.faces),
            nodes=self.nodes.in_units_of(length),
        )


@dataclass(frozen=True)
class _Axis:
    """One axis of a layer: its sensitivity's nodes, and the matrices that act along it."""

    start: float
    count: int
    from_knots: Floats  # spline coefficients to values at those nodes
    to_gradient: Floats  # a sensitivity to its integral against each model node's spline
    to_kernel: Floats  # a sensitivity to its mean density about each model node
    smoothing: Floats  # a sensitivity to its values in the layer, smoothed by the resolution


class Medium:
    """The splines of a model's layers and the grids of their sensitivities, for one `width`.

    Positions are measured from the model's origin. It holds no velocities. Lists have an item for
    each layer, or for elastic waves two: the P wave's and then the S wave's.

    A `coarse` medium is for the times of picks in a rough model. Detail within a Fresnel zone
    scatters rays but hardly delays a wave. So rays see the model smoothed by a width sideways and
    half of one in depth, and can be fewer.
    """

    def __init__(
        self,
        model: Model,
        survey: Survey,
        width: float,
        margin: float,
        resolution: float,
        coarse: bool = False,
    ) -> None:
        self.width, self.size = width, model.end - model.origin
        self.margin, self.resolution, self.coarse = margin, resolution, coarse
        self.fields = ("velocity", "vs") if survey.elastic else ("velocity",)
        # Packets cannot see detail much finer than their width.
        self._layers = layer_splines(model, finest=width / 2, margin=margin)
        if coarse:
            blurs = width * np.array([1.0, 1.0, 0.5]) / model.spacing
            self._layers = [
                (depths, [_blurred(*each) for each in zip(splines, blurs, strict=True)])
                for depths, splines in self._layers
            ]
        self._parts = [(n, field) for n in range(len(self._layers)) for field in self.fields]
        self._mirrors = [
            _MIRRORS[model.top],
            *(0.0 for _ in model.interfaces),
            _MIRRORS[model.bottom],
        ]
        self.faces = [
            0.0 if self._mirrors[0] else -np.inf,
            *(depth - model.origin[-1] for depth in model.interfaces),
            self.size[-1] if self._mirrors[-1] else np.inf,
        ]
        low, high = sensitivity_box(model, survey, width)
        self._axes = []
        for number, (_, splines) in enumerate(self._layers):
            limits = [(-np.inf, np.inf)] * (model.ndim - 1) + [
                tuple(self.faces[number : number + 2])
            ]
            sides = zip(splines, low, high, limits, self.size, strict=True)
            self._axes.append([_axis(*side, _CELL * width, resolution) for side in sides])
        self._shapes = [tuple(axis.count for axis in self._axes[n]) for n, _ in self._parts]
        self.node_count = sum(int(np.prod(shape)) for shape in self._shapes)

    @property
    def has_faces(self) -> bool:
        """Whether there is an interface or a reflecting boundary."""
        return bool(np.isfinite(self.faces).any())

    def coefficients(self, model: Model) -> list[Floats]:
        """Return the B-spline coefficients of each velocity."""
        return [self._fit(getattr(model, field), n) for n, field in self._parts]

    def _fit(self, values: Floats, layer: int) -> Floats:
        depths, splines = self._layers[layer]
        nodes = values[..., depths]
        # Steep slopes must not carry the values to zero, or overshoot without bound.
        fitted = along_axes([spline.fit for spline in splines], nodes)
        return np.clip(fitted, 0.5 * nodes.min(), 2 * nodes.max(), out=fitted)

    def knots(self) -> list[Grid]:
        """Return where the coefficients are."""
        return [
            Grid(
                tuple(len(spline.fit) for spline in splines),
                np.array([spline.start for spline in splines]),
                np.array([spline.step for spline in splines]),
            )
            for splines in (self._layers[n][1] for n, _ in self._parts)
        ]

    def layers(self, model: Model, velocity: float) -> list[Layer]:
        """Return the layers for the C code, in units of `velocity` and of `mean_density`."""
        step, layers = np.full(len(self.size), _CELL * self.width), []
        densities: list[Floats] = [np.zeros(0)] * len(self._layers)
        if "vs" in self.fields:
            density = density_of(model) / mean_density(model)
            densities = [self._fit(density, n) for n in range(len(self._layers))]
        parts = zip(self._parts, self.knots(), self.coefficients(model), self._shapes, strict=True)
        for (n, _), knots, coefficients, shape in parts:
            nodes = Grid(shape, np.array([axis.start for axis in self._axes[n]]), step)
            speed, rho = (a.astype(np.float32) for a in (coefficients / velocity, densities[n]))
            faces, mirrors = self.faces[n : n + 2], self._mirrors[n : n + 2]
            layers.append(Layer(knots, speed, rho, tuple(faces), tuple(mirrors), nodes))
        return layers

    def gradients(self, model: Model, sensitivity: Floats) -> dict[str, Floats]:
        """Turn a sensitivity, ``∂J/∂(1/c²)`` per cell, into ``∂J/∂c`` at the model's nodes."""
        parts: dict[str, list[Floats]] = {field: [] for field in self.fields}
        for (field, axes, values), coefficients in zip(
            self._split(sensitivity), self.coefficients(model), strict=True
        ):
            c = along_axes([axis.from_knots for axis in axes], coefficients)
            slopes = -2 * values / (c * c * c)
            parts[field].append(along_axes([axis.to_gradient for axis in axes], slopes))
        return {field: np.concatenate(layers, axis=-1) for field, layers in parts.items()}

    def kernel(self, model: Model, sensitivity: Floats) -> Floats:
        """Turn a sensitivity into ``∂J/∂log(1/velocity²)`` per unit volume at the model's nodes."""
        parts = [
            along_axes([axis.to_kernel for axis in axes], values)
            for field, axes, values in self._split(sensitivity)
            if field == "velocity"
        ]
        return np.concatenate(parts, axis=-1) / model.velocity**2

    def smoothed_norm(self, sensitivity: Floats) -> float:
        """Return the L2 norm of a sensitivity that has been smoothed by `resolution`."""
        parts = [
            along_axes([axis.smoothing for axis in axes], values)
            for _, axes, values in self._split(sensitivity)
        ]
        peak = max(float(np.abs(part).max(initial=0)) for part in parts) or 1.0
        return peak * float(np.sqrt(sum(np.sum((part / peak) ** 2) for part in parts)))

    def _split(self, sensitivity: Floats) -> list[tuple[str, list[_Axis], Floats]]:
        """Return the field, the axes and the values of each part of a sensitivity."""
        values = np.split(sensitivity, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return [
            (field, self._axes[n], part.reshape(shape))
            for (n, field), part, shape in zip(self._parts, values, self._shapes, strict=True)
        ]


def density_of(model: Model) -> Floats:
    """Return the density of an elastic model, which is 1 if it gives none."""
    return np.ones(model.shape) if model.density is None else model.density


def mean_density(model: Model) -> float:
    """Return the C code's unit of density."""
    return 1.0 if model.density is None else float(model.density.mean())


def sensitivity_box(model: Model, survey: Survey, width: float) -> tuple[Floats, Floats]:
    """Return the corners of the box that sensitivities cover, measured from the model's origin."""
    stations = np.vstack([survey.sources, survey.receivers]) - model.origin
    size, around = model.end - model.origin, _AROUND_STATIONS * width
    low, high = np.clip([stations.min(axis=0), stations.max(axis=0)], 0, size)
    return np.minimum(0, low - around), np.maximum(size, high + around)


def _blurred(spline: AxisSpline, nodes: float) -> AxisSpline:
    """Return the spline of values that are first smoothed over this many `nodes`."""
    count = spline.fit.shape[1]
    # Mirroring with a change of sign keeps a linear trend right up to the edges.
    padded = np.pad(np.eye(count), ((count - 1,) * 2, (0, 0)), "reflect", reflect_type="odd")
    blur = ndimage.gaussian_filter1d(padded, nodes, axis=0)[count - 1 : 2 * count - 1]
    return replace(spline, fit=spline.fit @ blur)


@lru_cache(maxsize=16)
def _axis(
    spline: AxisSpline,
    low: float,
    high: float,
    faces: tuple[float, float],
    size: float,
    cell: float,
    resolution: float,
) -> _Axis:
    """Return a sensitivity's axis from `low` to `high`, for a layer between two `faces`."""
    # The C code fills all but the outer nodes, which only take what interpolation spreads.
    start = faces[0] - _BEYOND_FACES * cell if np.isfinite(faces[0]) else low - 2 * cell
    end = faces[1] + _BEYOND_FACES * cell if np.isfinite(faces[1]) else high + 2 * cell
    count = int((end - start) / cell + 0.51) + 1
    nodes = start + cell * np.arange(count)

    def integrals(begin: float, end: float) -> Floats:
        points = max(1, int(4 * (end - begin) / min(cell, spline.step) + 0.51))
        step = (end - begin) / points
        positions = begin + step * (np.arange(points) + 0.5)
        overlaps = spline.basis(positions).T @ _cubic((positions - start) / cell, count)
        return np.ascontiguousarray((overlaps.T @ spline.fit).T) * (step / cell)

    # A bottom layer may be a single row of nodes, with no thickness inside the model.
    inside = max(0, faces[0]), max(min(size, faces[1]), faces[0] + cell / 4)
    to_kernel = integrals(*inside)
    own = nodes[(nodes > inside[0] - cell / 2) & (nodes < inside[1] + cell / 2)]
    return _Axis(
        start,
        count,
        from_knots=spline.basis(nodes).toarray(),
        to_gradient=integrals(max(nodes[0] - cell, faces[0]), min(nodes[-1] + cell, faces[1])),
        to_kernel=to_kernel / (cell * to_kernel.sum(axis=1, keepdims=True)),
        smoothing=np.exp(-0.5 * ((own[:, None] - nodes) / resolution) ** 2) * np.isin(nodes, own),
    )


def _cubic(index: Floats, count: int) -> sparse.csr_array:
    """Return the matrix of cubic interpolation at `index`, between `count` nodes and zeros."""
    columns = np.floor(index).astype(int)[:, None] + np.arange(-1, 3)
    t = np.abs(index[:, None] - columns)
    weights = np.where(t < 1, (1 + t) / 2, (3 - t) / 6) * (1 - t) * (2 - t)
    weights[(columns < 0) | (columns >= count)] = 0
    entries = (
        weights.ravel(),
        np.clip(columns, 0, count - 1).ravel(),
        4 * np.arange(len(index) + 1),
    )
    return sparse.csr_array(entries, shape=(len(index), count))
