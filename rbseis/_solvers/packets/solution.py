"""The waves of a group of stations: their seismograms, and the sensitivities of misfits."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Mask
from rbseis._solvers.packets import in_frequency, in_time
from rbseis._solvers.packets.fans import RAY_SPACING
from rbseis._solvers.packets.geometry import geometry_of, source_sizes
from rbseis._solvers.packets.layout import Speeds
from rbseis._solvers.packets.medium import Medium, mean_density
from rbseis._solvers.packets.runs import Sums
from rbseis._solvers.packets.waves import Family, Terrain, Waves, served_rows
from rbseis._solvers.protocol import Draw, Sensitivity, TimeAxis

_NEAR = (
    "are too near each other for wave packets, so their traces are rough: leave them out, raise "
    "the frequency, or use SpectralElement()"
)
_SHADOWED = (
    "lie in a shadow zone that no ray reaches within the record, so their traces are too weak: "
    "smooth or deepen the model, or use SpectralElement()"
)


class Discretisation(Protocol):
    """What a solution needs of the `plan.PacketPlan` that makes it."""

    @property
    def ndim(self) -> int:
        """2 or 3."""

    @property
    def side(self) -> int:
        """Whose fans are traced: the sources' or the receivers'."""

    @property
    def medium(self) -> Medium:
        """The splines, and the grids of the sensitivities."""

    @property
    def speeds(self) -> Speeds:
        """The range of velocities that was planned for."""

    @property
    def wavelet(self) -> Wavelet:
        """The source time function."""

    @property
    def times(self) -> TimeAxis:
        """The times of the traces."""

    @property
    def families(self) -> tuple[Family, ...]:
        """The packets of each width, from the widest."""

    def terrain(self, model: Model) -> Terrain:
        """Return a model as the compiled code takes it."""

    def effort(self, family: Family, draw: Draw | None) -> in_frequency.Effort | None:
        """Return how a back-projection is summed over frequency, or None if it is over time."""


class PacketSolution:
    """A `Solution`: the sum of the waves that the packets of each width carry."""

    def __init__(self, plan: Discretisation, model: Model, survey: Survey) -> None:
        geometry, terrain = geometry_of(model, survey, plan.side), plan.terrain(model)
        self._plan, self._offsets, self._waves = plan, geometry.offsets, []
        components = plan.ndim if survey.elastic else 1
        traces = np.zeros((len(survey.pairs), components, plan.times.samples))
        for family in plan.families:
            rows = served_rows(family.layout, self._offsets)
            if len(rows):
                self._waves.append(Waves(family, terrain, geometry, rows))
                self._waves[-1].add_seismograms(traces)
        # The compiled code takes mechanisms, densities and velocities that are near 1.
        self._gains = None
        if survey.elastic:
            modulus = mean_density(model) * terrain.velocity**2
            self._gains = source_sizes(survey)[survey.pairs[:, 0], None, None] / modulus
            traces *= self._gains
        self.traces = traces if survey.elastic else traces[:, 0]

    @property
    def doubts(self) -> Mapping[str, Mask]:
        """The pairs that rays serve badly, by reason."""
        plan, narrowest = self._plan, self._plan.families[-1].layout
        near = self._offsets < narrowest.kind.far_field * narrowest.width
        lit = np.zeros(len(near), bool)
        for waves in self._waves:
            lit[waves.rows] |= waves.fans.miss < 0.8 * RAY_SPACING
        # A pair that the record is too short for has no ray either, and its silence is right.
        due = self._offsets / plan.speeds.typical < plan.times.end - plan.wavelet.support()[0]
        return {_NEAR: near, _SHADOWED: ~lit & ~near & due}

    def back_project(self, adjoint_sources: Floats, draw: Draw | None = None) -> Sensitivity:
        """Return the sensitivity of a misfit, given its derivative by the traces."""
        adjoint_sources = np.ascontiguousarray(adjoint_sources, float)
        if adjoint_sources.shape != self.traces.shape:
            raise ValueError(f"adjoint sources must have the traces' shape, {self.traces.shape}")
        adjoint_sources = (
            adjoint_sources[:, None] if self._gains is None else adjoint_sources * self._gains
        )
        plan, batch = self._plan, draw if draw and draw.rate < 1 else None
        sums = Sums(batch.replicates if batch else 1, plan.medium.node_count, plan.ndim)
        counts = np.zeros(3, np.int64)
        for waves in self._waves:
            effort = plan.effort(waves.family, draw)
            if effort is None:
                counts += in_time.back_project(waves, adjoint_sources, batch, sums)
            else:
                seed = batch.seed if batch else 0
                counts += in_frequency.back_project(
                    waves, adjoint_sources, effort, seed, plan.times, sums
                )
        return Sensitivity(sums.total(), *counts.tolist())
