"""The discretisation of a packet solver: its widths, steps and numbers of rays."""

from dataclasses import dataclass, replace

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.packets import costs, fans
from rbseis._solvers.packets._packets import Engine
from rbseis._solvers.packets.fans import Stations
from rbseis._solvers.packets.filters import Atoms, Source, Tones, make_atoms, make_tones
from rbseis._solvers.packets.layout import POINT, Kind, Layout, Speeds, lay_out, rung
from rbseis._solvers.packets.medium import Medium
from rbseis._solvers.packets.solution import PacketSolution
from rbseis._solvers.protocol import SOURCES, TimeAxis

# The pilot fan that measures how rays spread, and how many times closer than in a uniform medium
# rays may be launched for it. Both are by dimension.
_PILOT_RAYS = {2: np.int64(64), 3: np.int64(192)}
_MOST_REFINEMENT = {2: 8.0, 3: 2.2}


@dataclass(frozen=True)
class Family:
    """The packets of one width, and how many rays each station needs for them."""

    number: int
    layout: Layout
    atoms: Atoms
    tones: Tones
    source_rays: Indices
    receiver_rays: Indices
    receivers_at_once: int

    def rows(self, offsets: Floats) -> Indices:
        """Return which of the pairs with these `offsets` it serves."""
        return _rows(self.layout, offsets)


@dataclass(frozen=True)
class PacketPlan:
    """A `Plan`. Narrower packets take over from the widest where stations are near each other."""

    medium: Medium
    speeds: Speeds
    wavelet: Wavelet
    times: TimeAxis
    sources: Stations
    receivers: Stations
    instruction_set: str | None
    families: tuple[Family, ...] = ()
    group_size: int = 1
    side: int = SOURCES
    pilot_rate: float = 1.0

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return len(self.medium.size)

    @property
    def resolution(self) -> float:
        """The width of the widest packets."""
        return self.medium.width

    def refined(self, model: Model, survey: Survey) -> "PacketPlan":
        """Return this plan, or one with the shorter steps and further rays that `model` needs."""
        coefficients = self.medium.coefficients(model)
        speeds = measure_speeds(model, self.medium, coefficients, self.speeds.typical)
        plan = replace(self, speeds=self.speeds.covering(speeds))
        widths = [family.layout.width for family in self.families]
        plan = plan.with_families(self.families[0].layout.kind, widths, coefficients, survey.pairs)
        unchanged = plan.speeds == self.speeds and all(
            np.array_equal(new.source_rays, old.source_rays)
            and np.array_equal(new.receiver_rays, old.receiver_rays)
            for new, old in zip(plan.families, self.families, strict=True)
        )
        return self if unchanged else plan

    def solve(self, model: Model, survey: Survey, gradient: bool = False) -> PacketSolution:
        """Trace the rays of the survey's sources, and make their seismograms."""
        return PacketSolution(self, model, survey.pairs)

    def gradients(self, model: Model, image: Floats) -> dict[str, Floats]:
        """Turn an image into ``∂J/∂velocity`` at the model's nodes."""
        return {"velocity": self.medium.gradient(model, image)}

    def kernel(self, model: Model, image: Floats) -> Floats:
        """Turn an image into the kernel K per unit volume at the model's nodes."""
        return self.medium.kernel(model, image)

    def smoothed_norm(self, image: Floats) -> float:
        """Return the L2 norm of an image smoothed by `resolution`."""
        return self.medium.smoothed_norm(image)

    def offsets(self, pairs: Indices) -> Floats:
        """Return the distance between the stations of each pair."""
        paths = self.sources.positions[pairs[:, 0]] - self.receivers.positions[pairs[:, 1]]
        return np.linalg.norm(paths, axis=1)

    def engine(self, layout: Layout, coefficients: list[Floats]) -> Engine:
        """Return the compiled solver for a model with these spline `coefficients`."""
        reach = np.full(self.ndim, layout.kind.reach)
        return Engine(
            layout,
            self.medium.layers(coefficients, layout.width, self.speeds.typical),
            -reach,
            self.medium.size / layout.width + reach,
            *fans.offsets(layout.kind, self.ndim),
            machine.instruction_set_code(self.instruction_set),
        )

    def with_families(
        self, kind: Kind, widths: list[float], coefficients: list[Floats], pairs: Indices
    ) -> "PacketPlan":
        """Return the plan with packets of these `widths`, on no fewer rays than it has."""
        offsets, families, group_size = self.offsets(pairs), [], len(self.sources.positions)
        for number, layout in enumerate(
            lay_out(kind, self.ndim, widths, self.speeds, self.wavelet, self.times)
        ):
            served = pairs[_rows(layout, offsets)]
            rays, ray_bytes = self._count_rays(layout, coefficients, served)
            if self.families:
                old = self.families[number]
                rays = [
                    np.maximum(rays[0], old.source_rays),
                    np.maximum(rays[1], old.receiver_rays),
                ]
            # A receiver's fan meets sources where a source's meets receivers, but is much alike.
            at_once = [costs.fans_at_once(layout, self.ndim, ray_bytes, count) for count in rays]
            group_size = min(group_size, at_once[0])
            source = Source(self.wavelet, layout, self.ndim)
            atoms = make_atoms(source, self.times)
            tones = make_tones(source, self.wavelet, self.times, derivative=True)
            families.append(Family(number, layout, atoms, tones, rays[0], rays[1], at_once[1]))
        widest = families[0]
        rate = costs.pilot_rate(
            widest.layout, widest.tones, self.medium, offsets, widest.receiver_rays[pairs[:, 1]]
        )
        # Each block of receivers draws its own forward batch, and smaller batches are noisier.
        blocks = len(np.unique(pairs[:, 1] // widest.receivers_at_once))
        rate = min(1.0, rate * blocks**0.75)
        return replace(self, families=tuple(families), group_size=group_size, pilot_rate=rate)

    def _count_rays(
        self, layout: Layout, coefficients: list[Floats], pairs: Indices
    ) -> tuple[list[Indices], float]:
        """Return the directions that each source and receiver needs, and the memory for each."""
        lengths = self.offsets(pairs) / layout.width
        spread, ray_bytes = fans.uniform_spread(layout, lengths), 0.0
        if len(pairs):
            pilot = replace(layout, kind=POINT)
            engine = self.engine(pilot, coefficients)
            rays = np.full(len(self.sources.positions), _PILOT_RAYS[self.ndim])
            measured = fans.trace(engine, pilot, self.sources, self.receivers, pairs, rays)
            ray_bytes = float(np.mean([fan.nbytes for fan in measured.fans]) / rays[0])
            longest = np.maximum(lengths, 2 * layout.omega)
            if np.isfinite(self.medium.faces).any():
                longest = np.maximum(longest, 0.5 * layout.ray_steps * layout.ray_step)
            most = _MOST_REFINEMENT[self.ndim] * fans.uniform_spread(layout, longest)
            spread = np.clip(measured.spread, spread, most)
        counts = []
        # By reciprocity, a receiver's rays spread at the source as the source's do at the receiver.
        for stations, index in zip((self.sources, self.receivers), pairs.T, strict=True):
            worst = np.full(len(stations.positions), fans.uniform_spread(layout, 0.0))
            np.maximum.at(worst, index, spread)
            counts.append(fans.ray_count(self.ndim, worst))
        return counts, ray_bytes


def measure_speeds(
    model: Model, medium: Medium, coefficients: list[Floats], typical: float
) -> Speeds:
    """Return the range of a model's velocities, and how sharply it bends rays."""
    bending = 0.25 * typical / medium.width  # any less asks nothing of the steps
    for values, knots in zip(coefficients, medium.knots(), strict=True):
        for axis, step in enumerate(knots.step):
            slopes = np.diff(values, axis=axis)
            curvature = np.abs(np.diff(slopes, axis=axis)).max() * typical
            bending = max(bending, np.abs(slopes).max() / step, 0.5 * np.sqrt(curvature) / step)
    return Speeds(
        typical,
        slowest=float(rung(model.velocity.min(), 4, typical)),
        fastest=float(rung(model.velocity.max(), 4, typical)),
        bending=float(rung(bending, 3, typical / medium.width)),
    )


def _rows(layout: Layout, offsets: Floats) -> Indices:
    return np.flatnonzero(offsets < layout.fade_out[1] * layout.width)
