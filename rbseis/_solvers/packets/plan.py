"""The discretisation of a packet solver: its widths, steps and numbers of rays."""

from dataclasses import dataclass, replace

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Indices
from rbseis._solvers.packets import costs, fans
from rbseis._solvers.packets.filters import Source, make_atoms, make_band, make_tones
from rbseis._solvers.packets.geometry import Geometry, geometry_of
from rbseis._solvers.packets.in_frequency import Effort, exhaustive_effort, random_effort, work_of
from rbseis._solvers.packets.layout import POINT, Kind, Layout, Speeds, lay_out, rung
from rbseis._solvers.packets.medium import Medium
from rbseis._solvers.packets.runs import WORK
from rbseis._solvers.packets.solution import PacketSolution
from rbseis._solvers.packets.waves import Family, Terrain, served_rows
from rbseis._solvers.protocol import Draw, TimeAxis

# The pilot fan that measures how rays spread, and how many times closer than in a uniform medium
# rays may be launched for it. Both are by dimension.
_PILOT_RAYS = {2: np.int64(64), 3: np.int64(192)}
_MOST_REFINEMENT = {2: 8.0, 3: 2.2}
_COARSE_REFINEMENT = 1.3

# An exact kernel in time has this much work for each adjoint packet, on all of its grids. If that
# comes to more than so many seconds, the same integral is summed over frequency.
_EXACT_WORK = {2: 6.0, 3: 8.0}
_SHORT = 20.0

# The work of a kernel of acoustic and of elastic waves, relative to the first, by dimension.
_WAVES = {2: (1.0, 2.0), 3: (1.0, 4.0)}


@dataclass(frozen=True)
class PacketPlan:
    """A `Plan`. Narrower packets take over from the widest where stations are near each other.

    Attributes
    ----------
    pilot_rays : float
        The rays from each partner, in a batch in frequency whose nominal rate is `pilot_rate`.
    exact_in_time : bool
        Whether the survey is small enough for its exact kernel to be the paper's sum over time.
    """

    medium: Medium
    speeds: Speeds
    wavelet: Wavelet
    times: TimeAxis
    side: int
    instruction_set: str | None
    families: tuple[Family, ...] = ()
    group_size: int = 1
    pilot_rate: float = 1.0
    pilot_rays: float = 1.0
    exact_in_time: bool = True

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return len(self.medium.size)

    @property
    def resolution(self) -> float:
        """The width that was asked for, or else the Fresnel zone of the longer paths."""
        return self.medium.resolution

    def refined(self, model: Model, survey: Survey) -> "PacketPlan":
        """Return this plan, or one with the shorter steps and further rays that `model` needs."""
        speeds = measure_speeds(model, self.medium, self.speeds.typical)
        plan = replace(self, speeds=self.speeds.covering(speeds))
        widths = [family.layout.width for family in self.families]
        plan = plan.with_families(self.families[0].layout.kind, widths, model, survey)
        unchanged = plan.speeds == self.speeds and all(
            np.array_equal(new.rays[end], old.rays[end])
            for new, old in zip(plan.families, self.families, strict=True)
            for end in (0, 1)
        )
        return self if unchanged else plan

    def solve(self, model: Model, survey: Survey, gradient: bool = False) -> PacketSolution:
        """Trace the fans of the survey's stations on one side, and make the seismograms."""
        return PacketSolution(self, model, survey)

    def effort(self, family: Family, draw: Draw | None) -> Effort | None:
        """Return how a back-projection is summed over frequency, or None if it is over time."""
        if family.layout.kind.code != POINT.code:
            return None
        if draw.domain == "time" if draw else self.exact_in_time:
            return None
        if draw is None or draw.rate >= 1:
            return exhaustive_effort(family, self.medium.has_faces)
        pilots = draw.rate / (self.pilot_rate * draw.replicates)
        return random_effort(self.ndim, self.pilot_rays, pilots)

    def seconds_to_solve(self, survey: Survey) -> float:
        """Return about how long one thread takes to make the seismograms of `survey`."""
        family = self.families[0]
        partners = np.bincount(survey.pairs[:, self.side], minlength=len(family.rays[0]))
        return costs.solve_seconds(family.layout, self.medium, family.rays[0], partners)

    def seconds_to_back_project(self, model: Model, survey: Survey, draw: Draw | None) -> float:
        """Return about how long one thread takes to back-project the pairs of `survey`."""
        geometry, family = geometry_of(model, survey, self.side), self.families[0]
        effort = self.effort(family, draw)
        if effort is not None:
            rays = family.rays[1][geometry.pairs[:, 1]]
            rounds = effort.rounds * (draw.replicates if draw else 1)
            work = rounds * work_of(family, effort, geometry.offsets, rays).sum()
        else:
            rate = draw.rate if draw else 1.0
            work = (
                _packets_in_time(family, geometry) * rate * max(1.4, rate * _EXACT_WORK[self.ndim])
            )
        return _seconds(
            self.ndim, work * family.layout.kind.cost * _WAVES[self.ndim][survey.elastic]
        )

    def gradients(self, model: Model, sensitivity: Floats) -> dict[str, Floats]:
        """Turn a sensitivity into ``∂J/∂velocity``, and for elastic waves ``∂J/∂vs``."""
        return self.medium.gradients(model, sensitivity)

    def kernel(self, model: Model, sensitivity: Floats) -> Floats:
        """Turn a sensitivity into the kernel K per unit volume at the model's nodes."""
        return self.medium.kernel(model, sensitivity)

    def smoothed_norm(self, sensitivity: Floats) -> float:
        """Return the L2 norm of a sensitivity smoothed by `resolution`."""
        return self.medium.smoothed_norm(sensitivity)

    def terrain(self, model: Model) -> Terrain:
        """Return a model as the compiled code takes it."""
        layers = self.medium.layers(model, self.speeds.typical)
        return Terrain(layers, self.medium.size, self.speeds.typical, self.instruction_set)

    def with_families(
        self, kind: Kind, widths: list[float], model: Model, survey: Survey
    ) -> "PacketPlan":
        """Return the plan with packets of these `widths`, on no fewer rays than it has."""
        geometry, terrain = geometry_of(model, survey, self.side), self.terrain(model)
        layouts = lay_out(kind, self.ndim, widths, self.speeds, self.wavelet, self.times)
        families, station_bytes = [], 0.0
        for number, layout in enumerate(layouts):
            served = geometry.select(served_rows(layout, geometry.offsets))
            rays, ray_bytes = self._count_rays(layout, terrain, served)
            if self.families:
                old = self.families[number].rays
                rays = np.maximum(rays[0], old[0]), np.maximum(rays[1], old[1])
            # A partner's fan meets stations where a station's meets partners, but is much alike.
            sizes = [
                costs.fan_bytes(layout, self.ndim, ray_bytes, counts[np.unique(stations)])
                for counts, stations in zip(rays, geometry.pairs.T, strict=True)
            ]
            station_bytes += sizes[0]
            source = Source(self.wavelet, layout, self.ndim)
            filters = (
                make_atoms(source, self.times),
                make_tones(source, self.times, derivative=True),
                make_band(source, self.times, source.frequency_count()),
            )
            families.append(
                Family(number, layout, source, *filters, rays, costs.partners_at_once(sizes[1]))
            )
        widest, partners = families[0], geometry.pairs[:, 1]
        packets = _packets_in_time(widest, geometry)
        rate = costs.pilot_packets(widest.layout, self.medium, geometry.offsets) / packets
        # Each block of partners draws its own forward batch, and smaller batches are noisier.
        blocks = len(np.unique(partners // widest.partners_at_once))
        group_size = costs.stations_at_once(station_bytes)
        exact_work = packets * _EXACT_WORK[self.ndim] * _WAVES[self.ndim][survey.elastic]
        held = len(np.unique(geometry.pairs[:, 0])) <= 2 * group_size
        return replace(
            self,
            families=tuple(families),
            group_size=group_size,
            pilot_rate=min(1.0, rate * blocks**0.75),
            pilot_rays=costs.pilot_rays(widest.layout, self.medium, geometry.offsets, held),
            exact_in_time=_seconds(self.ndim, exact_work) < _SHORT,
        )

    def _count_rays(
        self, layout: Layout, terrain: Terrain, geometry: Geometry
    ) -> tuple[tuple[Indices, Indices], float]:
        """Return the directions that each station and partner needs, and the memory for each."""
        lengths = geometry.offsets / layout.width
        spread, ray_bytes = fans.uniform_spread(layout, lengths), 0.0
        if len(lengths):
            pilot = replace(layout, kind=replace(POINT, radiator=layout.kind.radiator))
            rays = np.full(len(geometry.own.layers), _PILOT_RAYS[self.ndim])
            measured = fans.trace(terrain.engine(pilot), pilot, geometry, rays, wide=False)
            ray_bytes = float(np.mean([fan.nbytes for fan in measured.fans]) / rays[0])
            longest = np.maximum(lengths, 2 * layout.omega)
            if self.medium.has_faces:
                longest = np.maximum(longest, 0.5 * layout.ray_steps * layout.ray_step)
            closer = _COARSE_REFINEMENT if self.medium.coarse else _MOST_REFINEMENT[self.ndim]
            most = closer * fans.uniform_spread(layout, longest)
            spread = np.clip(layout.kind.crowding * measured.spread, spread, most)
        # By reciprocity, a partner's rays spread at the station as the station's do at the partner.
        own, partners = (
            fans.rays_by_station(self.ndim, spread, stations, len(sites.layers))
            for sites, stations in zip(
                (geometry.own, geometry.partners), geometry.pairs.T, strict=True
            )
        )
        return (own, partners), ray_bytes


def _packets_in_time(family: Family, geometry: Geometry) -> float:
    rays = family.rays[1][geometry.pairs[:, 1]]
    return costs.packets_in_time(
        family.layout, family.source.ndim, family.tones, geometry.offsets, rays
    )


def _seconds(ndim: int, work: float) -> float:
    return float(0.4 * work / WORK[ndim])


def measure_speeds(model: Model, medium: Medium, typical: float) -> Speeds:
    """Return the range of a model's velocities, and how sharply it bends rays."""
    bending = 0.25 * typical / medium.width  # any less asks nothing of the steps
    for values, knots in zip(medium.coefficients(model), medium.knots(), strict=True):
        for axis, step in enumerate(knots.step):
            slopes = np.diff(values, axis=axis)
            curvature = np.abs(np.diff(slopes, axis=axis)).max() * typical
            bending = max(bending, np.abs(slopes).max() / step, 0.5 * np.sqrt(curvature) / step)
    return Speeds(
        typical,
        slowest=float(rung(getattr(model, medium.fields[-1]).min(), 4, typical)),
        fastest=float(rung(model.velocity.max(), 4, typical)),
        bending=float(rung(bending, 3, typical / medium.width)),
    )
