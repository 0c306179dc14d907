"""The seismograms of a group of sources, and the gradient of a misfit of them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._solvers.elements.adjoint import Correlation, choose_schedule
from rbseis._solvers.elements.clock import Resampler
from rbseis._solvers.elements.medium import Medium
from rbseis._solvers.elements.mesh import stable_step
from rbseis._solvers.elements.waves import Forcing, Propagator, Wavefield
from rbseis._solvers.protocol import Draw, Sensitivity

if TYPE_CHECKING:
    from rbseis._solvers.elements.solver import ElementPlan

# Polynomials cannot follow the singular field beside a source.
_TOO_NEAR = (
    "have the receiver within one spectral element of the source, where the field is singular. "
    "Leave them out, or make the elements smaller with a lower tolerance"
)


class ElementSolution:
    """The waves of some pairs in one model: see `protocol.Solution`."""

    def __init__(self, plan: "ElementPlan", model: Model, pairs: Indices) -> None:
        self._plan, self._pairs = plan, pairs
        self._medium = Medium(model, plan.mesh)
        clock = plan.clock(stable_step(plan.mesh, self._medium.highest_velocities()))
        self._propagator = Propagator(plan.layout(), clock, self._medium.slowness2)
        self._schedule = choose_schedule(self._propagator.layout, clock.strides, plan.memory)
        self._resampler = Resampler(clock, plan.times)
        self._signal = clock.signal(plan.wavelet)
        self._checkpoints: dict[int, list[Wavefield]] = {}

        self.traces = np.empty((len(pairs), plan.times.samples))
        for source in np.unique(pairs[:, 0]).tolist():
            rows = pairs[:, 0] == source
            self.traces[rows] = self._shoot(source, pairs[rows, 1])

    @property
    def doubts(self) -> Mapping[str, Mask]:
        """The pairs whose stations are too near each other."""
        plan, (source, receiver) = self._plan, self._pairs.T
        near = np.ones(len(source), bool)
        for index, axis in enumerate(plan.mesh):
            start, end = plan.sources[source, index], plan.receivers[receiver, index]
            near &= np.abs(axis.in_elements(end) - axis.in_elements(start)) < 1
        return {_TOO_NEAR: near}

    def back_project(self, adjoint_sources: Floats, draw: Draw | None = None) -> Sensitivity:
        """Return ``∂J/∂velocity`` at the model's nodes. There are no packets to `draw`."""
        gradient = np.zeros(self._medium.slowness2.shape)
        live = adjoint_sources.any(axis=1)
        # The source that was solved last goes first, while its checkpoints are still held.
        for source in np.unique(self._pairs[live, 0])[::-1].tolist():
            rows = live & (self._pairs[:, 0] == source)
            if source not in self._checkpoints:
                self._shoot(source, self._pairs[rows, 1])
            residuals = self._propagator.forcing(
                self._plan.receivers[self._pairs[rows, 1]],
                self._resampler.transpose(adjoint_sources[rows])[::-1],
            )
            gradient += Correlation(
                self._propagator, self._schedule, self._source(source), residuals
            ).gradient(self._checkpoints[source])
        return Sensitivity(self._medium.velocity_gradient(gradient).reshape(1, -1))

    def _source(self, source: int) -> Forcing:
        return self._propagator.forcing(self._plan.sources[[source]], self._signal[:, None])

    def _shoot(self, source: int, receivers: Indices) -> Floats:
        """Return one source's traces, and keep its checkpoints in place of any others."""
        propagator, stretch = self._propagator, self._schedule.stretch
        forcing, field = self._source(source), propagator.at_rest()
        points = propagator.receivers(self._plan.receivers[receivers])
        records = np.empty((propagator.clock.steps, len(receivers)), np.float32)
        self._checkpoints, kept = {}, []
        for left in range(propagator.clock.strides, 0, -stretch):
            kept.append(field.copy())
            propagator.advance(
                field, forcing, min(left, stretch), receivers=points, records=records
            )
        self._checkpoints = {source: kept}
        return forcing.scale * self._resampler.traces(records)
