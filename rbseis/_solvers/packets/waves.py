"""The packets of one width: what a plan fixes for them, and their rays in one model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.packets import fans
from rbseis._solvers.packets._packets import Engine
from rbseis._solvers.packets.filters import Atoms, Band, Source, Tones
from rbseis._solvers.packets.geometry import Geometry
from rbseis._solvers.packets.layout import POINT, Layout
from rbseis._solvers.packets.medium import Layer

PAIRS_AT_ONCE = 2048  # whose packets are listed, or whose traces are made, in one compiled call


@dataclass(frozen=True)
class Family:
    """The packets of one width.

    Attributes
    ----------
    number : int
        0 for the widest.
    rays : (ndarray, ndarray)
        How many directions the fan of each station needs, and that of each partner.
    partners_at_once : int
        How many of the partners' fans fit in memory together.
    """

    number: int
    layout: Layout
    source: Source
    atoms: Atoms
    tones: Tones
    band: Band
    rays: tuple[Indices, Indices]
    partners_at_once: int


@dataclass(frozen=True)
class Terrain:
    """One model as the compiled code takes it, in the model's unit of length.

    Attributes
    ----------
    size : ndarray, shape (d,)
        The model's extent.
    velocity : float
        The unit of the layers' velocities.
    """

    layers: list[Layer]
    size: Floats
    velocity: float
    instruction_set: str | None

    def engine(self, layout: Layout) -> Engine:
        """Return the compiled solver for one layout of packets."""
        reach = np.full(len(self.size), layout.kind.reach)
        return Engine(
            layout,
            [layer.in_units_of(layout.width) for layer in self.layers],
            -reach,
            self.size / layout.width + reach,
            *fans.offsets(layout.kind, len(self.size)),
            machine.instruction_set_code(self.instruction_set),
        )


def served_rows(layout: Layout, offsets: Floats) -> Indices:
    """Return which of the pairs with these `offsets` the packets of a layout may serve."""
    return np.flatnonzero(offsets < layout.fade_out[1] * layout.width)


class Waves:
    """The rays of one family of packets, for the `rows` of a solution's pairs that it serves."""

    def __init__(self, family: Family, terrain: Terrain, geometry: Geometry, rows: Indices) -> None:
        self.family, self.terrain, self.rows = family, terrain, rows
        self.geometry, self.ndim = geometry.select(rows), len(terrain.size)
        self.engine = terrain.engine(family.layout)
        # A station that has moved far since the plan was made may need more rays.
        spread = fans.uniform_spread(family.layout, self.geometry.offsets / family.layout.width)
        self.rays = [
            np.maximum(planned, fans.rays_by_station(self.ndim, spread, stations, len(planned)))
            for planned, stations in zip(family.rays, self.geometry.pairs.T, strict=True)
        ]
        self._wide = family.layout.kind.code != POINT.code
        self.fans = self._trace(self.geometry, self.rays[0], self._wide)
        self._partner_fans: dict[int, fans.Fans] = {}

    def _trace(self, geometry: Geometry, rays: Indices, wide: bool) -> fans.Fans:
        return fans.trace(self.engine, self.family.layout, geometry, rays, wide=wide)

    @cached_property
    def wide_fans(self) -> fans.Fans:
        """The stations' fans, as sums in time need them."""
        if not self._wide:
            del self.fans  # to free their memory first
            self.fans = self._trace(self.geometry, self.rays[0], True)
        return self.fans

    def partner_fans(self, block: int, chosen: Indices) -> fans.Fans:
        """Return the fans of one block of partners. The latest are kept, for further draws."""
        if block not in self._partner_fans:
            self._partner_fans = {}
            geometry = self.geometry.select(chosen).reversed()
            self._partner_fans[block] = self._trace(geometry, self.rays[1], True)
        return self._partner_fans[block]

    def add_seismograms(self, traces: Floats) -> None:
        """Add these packets' share to `traces`, shape (pairs, components, samples)."""
        for chunk in fans.chunks(np.ones(len(self.rows)), PAIRS_AT_ONCE):
            self.engine.add_seismograms(
                self.family.atoms,
                self.fans.fans,
                self.fans.ends[chunk],
                self.rows[chunk],
                traces,
                machine.threads(),
            )
