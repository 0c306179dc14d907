"""A mesh and its time steps, for any model on one grid."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, RbseisWarning
from rbseis._solvers import machine
from rbseis._solvers.elements.accuracy import SlowestWave
from rbseis._solvers.elements.clock import Clock
from rbseis._solvers.elements.equations import Equation, check_solid
from rbseis._solvers.elements.hours import distances_to
from rbseis._solvers.elements.layout import FieldLayout
from rbseis._solvers.elements.medium import MeshMedium, Sampler
from rbseis._solvers.elements.mesh import Mesh, round_down, stable_step
from rbseis._solvers.elements.shots import Shots
from rbseis._solvers.elements.solution import ElementSolution, Room
from rbseis._solvers.elements.waves import Propagator
from rbseis._solvers.protocol import SOURCES, TimeAxis


@dataclass(frozen=True, eq=False)
class ElementPlan:
    """A mesh and its time steps: see `protocol.Plan`.

    Its sensitivities are the gradients at the model's nodes, field after field.

    Attributes
    ----------
    tolerance, memory, instruction_set
        Those of the solver.
    receivers : ndarray, shape (n, d)
        Measured from the model's origin, like the mesh.
    longest_step : float
    highest : float
        The highest frequency that is modelled.
    wave : SlowestWave
        The wave for which the mesh keeps its tolerance.
    margin : float
        The distance beyond its edges over which a model levels off.
    shape, spacing
        Those of the model's grid.
    gradient_bytes : float
        All the memory that the gradient of one source takes.
    """

    tolerance: float
    memory: float | None
    instruction_set: str | None
    equation: Equation
    mesh: Mesh
    receivers: Floats
    wavelet: Wavelet
    times: TimeAxis
    longest_step: float
    highest: float
    wave: SlowestWave
    margin: float
    shape: tuple[int, ...]
    spacing: Floats
    resolution: float
    gradient_bytes: float = 0.0
    group_size: int = 1
    side: int = SOURCES
    pilot_rate: float | None = None
    # What all groups of sources share. It belongs to one process, so it is not pickled.
    _shared: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shared": {}}

    @property
    def budget(self) -> float:
        """The bytes for one source's wavefields."""
        return self.memory or machine.memory() / 4

    def layout(self) -> FieldLayout:
        """Return the storage of fields on this processor, which a worker's may differ from."""
        code = machine.instruction_set_code(self.instruction_set)
        return FieldLayout(self.mesh, self.equation, code)

    def clock(self, stable: float = math.inf) -> Clock:
        """Return the time steps, shortened if a model is stable only up to the step `stable`.

        Time dispersion is removed, so a shorter step gives the same traces.
        """
        dt = self.longest_step
        if stable < dt * (1 - 1e-9):
            dt *= float(round_down(stable / dt, 16))
        return Clock.covering(self.wavelet, self.times, dt, self.highest)

    def refined(self, model: Model, survey: Survey) -> "ElementPlan":
        """Return this plan, since the mesh stays fixed. Warn if `model` is too slow for it."""
        if self._predicted_error(model) > 10 * self.tolerance:
            warnings.warn(
                "the model has become too slow for the mesh that was built from the starting "
                "model, so its traces may be inaccurate: invert again, starting from this model, "
                "or lower the tolerance of SpectralElement",
                RbseisWarning,
                stacklevel=2,
            )
        return self

    def solve(self, model: Model, survey: Survey, gradient: bool = False) -> ElementSolution:
        """Solve for the survey's pairs."""
        room = Room(self.group_size, self.budget, self.gradient_bytes)
        if gradient:
            room.require()
        return ElementSolution(self._shots(model), survey, room, gradient)

    def illumination(self, model: Model, survey: Survey) -> Floats:
        """Return ``Σ ∫ |u_tt|² dt`` over the survey's sources, at the model's nodes.

        A change of the squared slowness scatters waves in proportion to ``u_tt``. So this is the
        diagonal of the pseudo-Hessian (Shin, Jang and Min 2001) for the squared slowness, and for
        the logarithm of a velocity c it is divided by c⁴. It costs one run for each source.
        """
        return self._shots(model).illumination(survey)

    def gradients(self, model: Model, sensitivity: Floats) -> dict[str, Floats]:
        """Return ``∂J/∂field`` at the model's nodes, for each field that the waves depend on."""
        parts = sensitivity.reshape(-1, *self.shape).copy()
        return dict(zip(self.equation.fields, parts, strict=True))

    def kernel(self, model: Model, sensitivity: Floats) -> Floats:
        """Return the kernel K of velocity per unit volume, averaged over each node's cell."""
        return -0.5 * model.velocity * sensitivity.reshape(-1, *self.shape)[0] / self.spacing.prod()

    def smoothed_norm(self, sensitivity: Floats) -> float:
        """Return the L2 norm of a sensitivity smoothed by `resolution`."""
        widths = (0, *(self.resolution / self.spacing))
        smooth = ndimage.gaussian_filter(sensitivity.reshape(-1, *self.shape), widths)
        return float(np.linalg.norm(smooth))

    def _shots(self, model: Model) -> Shots:
        """Return the set-up for `model`. That of the last model is kept for its other groups."""
        shared = self._shared
        last: Shots | None = shared.get("shots")
        if last is not None and all(
            np.array_equal(last.model.fields[name], model.fields[name])
            for name in self.equation.fields
        ):
            return last
        shared["shots"] = last = None  # its memory is free for the next
        if self.equation.elastic:
            check_solid(model)
        if "grid" not in shared:
            layout = self.layout()
            sampler = Sampler(model, self.mesh, self.margin)
            shared["grid"] = layout, sampler, distances_to(layout, self.receivers)
        layout, sampler, to_receivers = shared["grid"]
        medium = MeshMedium(model, self.equation, sampler)
        propagator = Propagator(layout, self.clock(stable_step(self.mesh, medium.speeds)), medium)
        shots = Shots(model, self.equation, propagator, self.wavelet, self.times, to_receivers)
        shared["shots"] = shots
        return shots

    def _predicted_error(self, model: Model) -> float:
        """Predict the error of a pulse that runs along the slowest line of the model's nodes."""
        slowness, errors = 1 / model.fields[self.equation.slowest], []
        for number, (axis, nodes) in enumerate(zip(self.mesh, model.axes, strict=True)):
            spacing, lines = self.spacing[number], np.moveaxis(slowness, number, -1)
            element = axis.in_elements(nodes - nodes[0] + 1e-6 * spacing).astype(int)
            lengths = axis.lengths[np.minimum(element, axis.elements - 1)]
            crossings = lines * lengths
            ladder = np.geomspace(crossings.min(), crossings.max(), 32)
            lags, others = (
                np.interp(crossings, ladder, part) for part in self.wave.errors(axis.basis, ladder)
            )
            # Each cell adds its share of an element's lag, but no wave outlasts the record.
            crossed = np.minimum(spacing, self.wave.travel / lines.sum(axis=-1))
            errors.append(np.hypot(crossed * (lags / lengths).sum(-1), others.mean(-1)).max())
        return float(max(errors))
