"""The velocity model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data.checks import Floats, Indices, Mask, finite_array, one_of
from rbseis._data.frame import Frame

BOUNDARIES = ("open", "free", "rigid")
FIELDS = ("velocity", "vs", "density")
_ARGUMENTS = (*FIELDS, "spacing", "origin", "interfaces", "top", "bottom", "surface", "frame")

# Positions this close to an edge or an interface, in cells, count as on it.
_ON_TOLERANCE = 1e-6

_LEAST_JUMP = 0.002  # a smaller relative change between two rows of nodes is not taken for a jump


class Model:
    """Velocity at the nodes of a regular 2D or 3D grid.

    Between nodes the velocity is a cubic spline, separately in each layer.

    Parameters
    ----------
    velocity : array_like, shape (nx, nz) or (nx, ny, nz)
        The P velocity, in length per time. Any consistent units work. z is depth.
    spacing : float or one per axis
        The distance between nodes.
    origin : float or one per axis
        The position of the first node.
    interfaces : sequence of float
        Depths where velocity may jump. A node on one belongs to the layer below, unless the
        values plainly jump just under its row, and not just over it.
    top, bottom : {"open", "free", "rigid"}
        The boundary at the first and the last z. The sides are always open.
    vs, density : array_like with the shape of `velocity`, optional
        The S velocity and the density.
    surface : array_like, shape (nx,) or (nx, ny), optional
        The depth of the ground at each horizontal node. Above it is air, which no wave crosses
        and no inversion changes. The arrays must still hold valid numbers there, but solvers
        ignore them.
    frame : optional
        The map projection of x and y, as a catalogue's ``survey.frame`` gives it.

    Attributes
    ----------
    velocity : ndarray
    spacing, origin : ndarray, shape (d,)
    interfaces : tuple of float
    top, bottom : str
    vs, density, surface : ndarray or None
    frame

    Examples
    --------
    A velocity of 2000 m/s under a slope that falls by 30 m over 100 m:

    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((11, 6), 2000.0), 10.0, surface=np.linspace(0, 30, 11))
    >>> model.end.tolist(), int(model.air.sum())
    ([100.0, 50.0], 21)
    """

    # The interfaces whose own row of nodes holds the values of the layer above.
    _held_above: tuple[float, ...] = ()

    def __init__(
        self,
        velocity: ArrayLike,
        spacing: ArrayLike,
        origin: ArrayLike = 0.0,
        *,
        interfaces: ArrayLike = (),
        top: str = "open",
        bottom: str = "open",
        vs: ArrayLike | None = None,
        density: ArrayLike | None = None,
        surface: ArrayLike | None = None,
        frame: Frame | None = None,
    ) -> None:
        self.velocity = checked_velocity(velocity)
        self.spacing = self._per_axis("spacing", spacing)
        if (self.spacing <= 0).any():
            raise ValueError(f"spacing must be positive, not {self.spacing.tolist()}")
        self.origin = self._per_axis("origin", origin)
        self.interfaces = tuple(sorted(finite_array("interfaces", interfaces).ravel().tolist()))
        self.top = one_of("top", top, BOUNDARIES)
        self.bottom = one_of("bottom", bottom, BOUNDARIES)
        depths = self.axes[-1]
        if len(np.unique(self.layer_at(depths))) != len(self.interfaces) + 1:
            raise ValueError(
                f"interfaces at {list(self.interfaces)} leave a layer without a node: they must "
                f"lie between depths {depths[0]:g} and {depths[-1]:g}, with a node between each two"
            )
        self.vs = None if vs is None else self._checked_vs(vs)
        self.density = None if density is None else self._checked_density(density)
        self.surface = None if surface is None else self._checked_surface(surface)
        self.frame = frame
        self._assign_interface_rows(())

    def _assign_interface_rows(self, usual: tuple[float, ...]) -> None:
        """Give each row of nodes that lies on an interface to the layer whose values it holds.

        Programs differ in which side such a row describes. With the wrong side, the jump would
        fall inside a layer, a cell away from the interface. Where the values do not tell, the
        rows of the interfaces in `usual` go to the layer above.
        """
        self._held_above = ()
        depths, held = self.axes[-1], []
        layers = self.layer_at(depths)
        for number, interface in enumerate(self.interfaces):
            upper, lower = np.flatnonzero(layers == number), np.flatnonzero(layers == number + 1)
            if len(lower) < 2 or depths[lower[0]] - interface > _ON_TOLERANCE * self.spacing[-1]:
                continue
            over, under = self._jump([lower[0], *upper[:-3:-1]]), self._jump(lower[:3].tolist())
            if under > 3 * over or (interface in usual and over <= 3 * under):
                held.append(interface)
        self._held_above = tuple(held)

    def _jump(self, rows: list[int]) -> float:
        """Return how far the first of `rows` lies off the trend of the others, or 0 if not far."""
        jumps = [0.0]
        for values in self.fields.values():
            steps = np.diff(values[..., rows]) / (values[..., rows].mean() or 1)
            trend = steps[..., 1:].sum(axis=-1)
            jump, slope = (np.sqrt(np.mean(part**2)) for part in (steps[..., 0] - trend, trend))
            jumps.append(float(jump) if jump > max(2 * slope, _LEAST_JUMP) else 0.0)
        return max(jumps)

    def _at_nodes(self, name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
        array = finite_array(name, values)
        if array.shape not in ((), shape):
            raise ValueError(f"{name} has shape {array.shape}: give one number, or shape {shape}")
        return array if array.shape else np.full(shape, array)

    def _checked_vs(self, values: ArrayLike) -> Floats:
        vs = self._at_nodes("vs", values, self.shape)
        wrong = (vs < 0) | (vs >= self.velocity)
        if wrong.any():
            node = tuple(np.argwhere(wrong)[0].tolist())
            raise ValueError(
                f"vs must be from 0 to under the P velocity, but is {vs[node]:g} at node "
                f"{list(node)}, where that is {self.velocity[node]:g}: check their units and order"
            )
        return vs

    def _checked_density(self, values: ArrayLike) -> Floats:
        density = self._at_nodes("density", values, self.shape)
        if density.min() <= 0:
            raise ValueError(f"density must be positive, in air too, but is {density.min():g}")
        return density

    def _checked_surface(self, values: ArrayLike) -> Floats:
        surface = self._at_nodes("surface", values, self.shape[:-1])
        if surface.max() > self.end[-1]:
            raise ValueError(
                f"the surface reaches depth {surface.max():g}, below the model's bottom at "
                f"{self.end[-1]:g}: give it as depth, not elevation, or deepen the grid"
            )
        return surface

    def _per_axis(self, name: str, values: ArrayLike) -> Floats:
        array = finite_array(name, values)
        if array.shape not in ((), (self.ndim,)):
            raise ValueError(
                f"{name} must be one number or {self.ndim}, one per axis, not shape {array.shape}"
            )
        return np.full(self.ndim, array)

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return self.velocity.ndim

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return self.velocity.shape

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The nodes' coordinates along each axis."""
        return tuple(
            start + step * np.arange(count)
            for start, step, count in zip(self.origin, self.spacing, self.shape, strict=True)
        )

    @property
    def end(self) -> Floats:
        """The position of the last node, shape (d,)."""
        return self.origin + self.spacing * (np.array(self.shape) - 1)

    @property
    def fields(self) -> dict[str, Floats]:
        """The arrays that the model has, of "velocity", "vs" and "density"."""
        return {name: values for name in FIELDS if (values := getattr(self, name)) is not None}

    @property
    def air(self) -> Mask:
        """True at the nodes above the surface."""
        if self.surface is None:
            return np.zeros(self.shape, dtype=bool)
        return self.axes[-1] < self.surface[..., None] - _ON_TOLERANCE * self.spacing[-1]

    def layer_at(self, depths: ArrayLike) -> Indices:
        """Return the layer that holds each depth, counted from 0 at the top."""
        slack = _ON_TOLERANCE * self.spacing[-1]
        tops = [at + 2 * slack if at in self._held_above else at for at in self.interfaces]
        return np.searchsorted(tops, np.asarray(depths) + slack, side="right")

    def contains(self, positions: ArrayLike) -> np.ndarray:
        """Return whether each of `positions`, shape (n, d), is in the grid or on its edge."""
        points, slack = np.asarray(positions), _ON_TOLERANCE * self.spacing
        inside = (points >= self.origin - slack) & (points <= self.end + slack)
        return np.asarray(inside.all(axis=-1))

    def with_velocity(self, velocity: ArrayLike) -> "Model":
        """Return a model with another velocity, and all else the same."""
        if np.shape(velocity) != self.shape:
            raise ValueError(f"velocity has shape {np.shape(velocity)}; the grid is {self.shape}")
        return self.replace(velocity=velocity)

    def replace(self, **changes: Any) -> "Model":
        """Return a model with some of the constructor's arguments changed, such as ``vs=``."""
        model = Model(**{name: getattr(self, name) for name in _ARGUMENTS} | changes)
        if self._held_above:  # an inversion may blur a jump, but must not move nodes between layers
            model._assign_interface_rows(self._held_above)
        return model

    def __repr__(self) -> str:
        grid = " x ".join(map(str, self.shape))
        return f"<Model: {grid} nodes, {self.velocity.min():.4g} to {self.velocity.max():.4g}>"


def checked_velocity(values: ArrayLike) -> Floats:
    """Return a copy of `values`, if they are positive and on a 2D or 3D grid."""
    velocity = finite_array("velocity", values)
    if velocity.ndim not in (2, 3) or min(velocity.shape) < 2:
        raise ValueError(
            f"velocity has shape {velocity.shape}: it must be a 2D array [x, z] or a 3D array "
            "[x, y, z], with at least 2 nodes along each axis"
        )
    if velocity.min() <= 0:
        node = np.argwhere(velocity <= 0)[0]
        raise ValueError(
            f"velocity must be positive, but is {velocity[tuple(node)]:g} at node {node.tolist()}: "
            "replace zero and negative values, in air too, by a nearby velocity"
        )
    return velocity


def rock_index(model: Model) -> Indices:
    """Return each node's index along z, or for an air node that of the first rock under it."""
    return np.maximum(np.arange(model.shape[-1]), model.air.sum(axis=-1, keepdims=True))


def rock_continued(model: Model) -> Model:
    """Return the model as solvers see it: each air node has the values of the rock under it."""
    if model.surface is None:
        return model
    rock, fields = rock_index(model), model.fields.items()
    return model.replace(**{name: np.take_along_axis(values, rock, -1) for name, values in fields})


def folded_into_rock(model: Model, gradient: Floats) -> Floats:
    """Return a derivative by the nodes of `model`, from that by those of `rock_continued`."""
    air = model.air
    if not air.any():
        return gradient
    top_rock = np.arange(model.shape[-1]) == air.sum(axis=-1, keepdims=True)
    return np.where(air, 0.0, gradient) + top_rock * np.sum(gradient * air, -1, keepdims=True)
