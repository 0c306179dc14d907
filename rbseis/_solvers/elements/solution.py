"""The seismograms of a group of sources, and the gradient of a misfit of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbseis._data import Survey
from rbseis._data.checks import Floats, Mask
from rbseis._solvers import machine
from rbseis._solvers.elements.adjoint import ForwardRun
from rbseis._solvers.elements.shots import Shots, side_by_side
from rbseis._solvers.elements.stations import Taps, receiver_taps
from rbseis._solvers.elements.waves import Correlations, Recorder
from rbseis._solvers.protocol import Draw, Sensitivity

# An element cannot follow the singular field beside a source.
_TOO_NEAR = (
    "have the receiver within one spectral element of the source, where the field is singular. "
    "Leave them out, or make the elements smaller with a lower tolerance"
)

CURE = "Check the wavelet's frequency and the units, or use a lower frequency or a smaller model"


@dataclass(frozen=True)
class Room:
    """The memory of a solution.

    Attributes
    ----------
    together : int
        How many sources may run at once, and have their wavefields kept.
    budget : float
        The bytes for the wavefields of one source.
    needed : float
        All the bytes that the gradient of one source takes.
    """

    together: int
    budget: float
    needed: float

    def require(self) -> None:
        """Refuse a gradient that cannot fit in the machine, though its seismograms may."""
        machine.require_memory(self.needed, "A spectral element gradient", CURE)


class ElementSolution:
    """The waves of some pairs in one model: see `protocol.Solution`.

    Parameters
    ----------
    shots : Shots
    survey : Survey
    room : Room
    gradient : bool
        Whether to keep the wavefields. A source whose field was not kept is run again if needed.
    """

    def __init__(self, shots: Shots, survey: Survey, room: Room, gradient: bool) -> None:
        self._shots, self._survey, self._room, together = shots, survey, room, room.together
        self._runs: dict[int, ForwardRun] = {}
        sources = np.unique(survey.pairs[:, 0]).tolist()
        kept = sources[:together] if gradient else []
        vector = (survey.ndim,) if survey.elastic else ()
        self.traces = np.empty((len(survey.pairs), *vector, shots.resampler.samples))
        found = side_by_side(lambda source: self._shoot(source, source in kept), sources, together)
        for source, traces in zip(sources, found, strict=True):
            self.traces[survey.pairs[:, 0] == source] = traces.reshape(-1, *self.traces.shape[1:])

    @property
    def doubts(self) -> Mapping[str, Mask]:
        """The pairs whose stations are too near each other."""
        survey, (source, receiver) = self._survey, self._survey.pairs.T
        ends = np.stack([survey.sources[source], survey.receivers[receiver]])
        ends -= self._shots.model.origin
        mesh = self._shots.propagator.layout.mesh
        apart = [np.ptp(axis.in_elements(ends[..., k]), axis=0) for k, axis in enumerate(mesh)]
        return {_TOO_NEAR: np.linalg.norm(apart, axis=0) < 1}

    def back_project(self, adjoint_sources: Floats, draw: Draw | None = None) -> Sensitivity:
        """Return ``∂J/∂field`` at the model's nodes, field after field. It ignores `draw`."""
        self._room.require()
        shots, pairs = self._shots, self._survey.pairs
        live = adjoint_sources.reshape(len(pairs), -1).any(axis=1)
        sources = np.unique(pairs[live, 0]).tolist()
        self._runs = {source: run for source, run in self._runs.items() if source in sources}

        def correlate(source: int) -> tuple[Correlations, float]:
            rows = live & (pairs[:, 0] == source)
            signals = adjoint_sources[rows].reshape(-1, self.traces.shape[-1])
            residuals = shots.propagator.forcing(
                self._receivers(rows), shots.resampler.transpose(signals)[::-1]
            )
            return (self._runs.pop(source, None) or self._run(source)).correlate(residuals)

        nothing = shots.propagator.empty_sums()
        mass, moduli = np.zeros(nothing.mass.shape), np.zeros(nothing.moduli.shape)
        for sums, scale in side_by_side(correlate, sources, self._room.together):
            mass += np.float64(scale) * sums.mass
            moduli += np.float64(scale) * sums.moduli
        gradients = shots.propagator.gradients(mass, moduli)
        for source in sources:
            rows = pairs[:, 0] == source
            work = float(np.sum(adjoint_sources[rows] * self.traces[rows]))
            shots.add_source_term(gradients, self._survey.sources[source], work)
        return Sensitivity(np.stack(list(gradients.values())).reshape(1, -1))

    def _receivers(self, rows: Mask) -> Taps:
        positions = self._survey.receivers[self._survey.pairs[rows, 1]] - self._shots.model.origin
        return receiver_taps(self._shots.propagator.layout, positions)

    def _run(self, source: int) -> ForwardRun:
        shots = self._shots
        forcing, hours = (
            shots.forcing(self._survey, source),
            shots.hours(self._survey.sources[source]),
        )
        return ForwardRun(shots.propagator, forcing, hours, self._room.budget)

    def _shoot(self, source: int, keep: bool) -> Floats:
        """Return one source's traces, shape (signals, samples)."""
        shots, propagator = self._shots, self._shots.propagator
        forcing, hours = (
            shots.forcing(self._survey, source),
            shots.hours(self._survey.sources[source]),
        )
        taps = self._receivers(self._survey.pairs[:, 0] == source)
        records = np.empty((propagator.clock.steps, taps.signal[-1] + 1), np.float32)
        recorder = Recorder(taps.reader(propagator.layout), records)
        if keep:
            self._runs[source] = ForwardRun(propagator, forcing, hours, self._room.budget, recorder)
        else:
            propagator.advance(
                propagator.at_rest(), forcing, hours, hours.strides, recorder=recorder
            )
        return forcing.scale * shots.resampler.traces(records)
