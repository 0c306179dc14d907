"""The spectral element solver, and the discretisation that it chooses."""

import math
import warnings
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import ndimage

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, RbseisWarning, positive_number
from rbseis._solvers import machine
from rbseis._solvers.elements import mesh
from rbseis._solvers.elements.adjoint import choose_schedule
from rbseis._solvers.elements.basis import DEGREE
from rbseis._solvers.elements.clock import Clock
from rbseis._solvers.elements.layout import Layout
from rbseis._solvers.elements.solution import ElementSolution
from rbseis._solvers.protocol import SOURCES, Abilities, TimeAxis

_JOB = "A spectral element solution"
_CURE = "Check the wavelet's frequency and the units, or use a lower frequency or a smaller model"

_SETUP_BYTES = 80  # per node: the double-precision arrays that carry a model to the mesh and back
_RECORD_BYTES = 100  # per step and receiver: the records and their spectra
_MOST_CYCLES = 3.2  # wavelengths in one element, above which nothing propagates truly


@dataclass(frozen=True)
class SpectralElement:
    """Acoustic spectral elements of degree 8, in 2D and 3D.

    It solves the full wave equation, so it holds for sharp models, head waves and shadow zones,
    at a far higher cost than the ray-based solvers. The mesh honours the model's interfaces.

    Parameters
    ----------
    tolerance : float
        The relative error allowed in a trace, which sets the size of the elements.
    memory : float, optional
        The bytes that one source's wavefields may take. With less, a gradient repeats more of the
        forward run. By default a quarter of the machine's memory, or more if the job needs it.
    instruction_set : {"baseline", "avx2", "avx512"}, optional
        By default the fastest that the processor has.
    """

    abilities: ClassVar[Abilities] = Abilities(scattering=True)

    tolerance: float = 0.02
    memory: float | None = None
    instruction_set: str | None = None

    def __post_init__(self) -> None:
        if not 1e-3 <= positive_number("tolerance", self.tolerance) <= 0.2:
            raise ValueError(f"tolerance must be from 0.001 to 0.2, not {self.tolerance:g}")
        if self.memory is not None:
            positive_number("memory", self.memory)
        machine.instruction_set_code(self.instruction_set)

    def plan(
        self, model: Model, survey: Survey, wavelet: Wavelet, times: TimeAxis
    ) -> "ElementPlan":
        """Build a mesh for `model`, and refuse it if it would not fit in memory."""
        # Velocities are rounded in units of the grid and the wavelet, so units change nothing.
        extent = model.end - model.origin
        unit = float(np.linalg.norm(extent)) * wavelet.frequency
        lowest, highest = mesh.layer_velocities(model)
        slow = np.array([unit * mesh.round_down(speed / unit, 16) for speed in lowest])
        fast = np.array([unit / mesh.round_down(unit / speed, 16) for speed in highest])

        record = max(times.end - wavelet.support()[0], 1 / wavelet.frequency)
        # Dispersion is worst along an axis.
        travel = min(record, extent.max() / slow.min())
        crossing = mesh.crossing_time(wavelet, travel, self.tolerance)
        fewest_nodes = math.prod(DEGREE * extent / (crossing * slow.max()))
        machine.require_memory(_SETUP_BYTES * fewest_nodes, _JOB, _CURE)

        axes = mesh.build_mesh(model, survey, slow, fast, crossing, self.tolerance)
        wavelength = math.sqrt(slow.min() * fast.max()) / wavelet.frequency
        plan = ElementPlan(
            solver=self,
            mesh=axes,
            sources=survey.sources - model.origin,
            receivers=survey.receivers - model.origin,
            wavelet=wavelet,
            times=times,
            longest_step=mesh.stable_step(axes, fast[axes[-1].layers]),
            highest=min(wavelet.band(1e-3)[1], _MOST_CYCLES / crossing),
            travel=travel,
            shape=model.shape,
            spacing=model.spacing,
            resolution=_resolution(wavelength, float(np.median(survey.offsets))),
        )
        _check_memory(plan, int(np.bincount(survey.pairs[:, 0]).max()))
        _warn_of_slivers(axes, model)
        return plan


@dataclass(frozen=True, eq=False)
class ElementPlan:
    """A mesh and its time steps: see `protocol.Plan`. Its images are gradients at model nodes.

    Attributes
    ----------
    sources, receivers : ndarray, shape (n, d)
        Measured from the model's origin, like the mesh.
    longest_step : float
    highest : float
        The highest frequency that is modelled.
    travel : float
        The travel time over which the mesh keeps its tolerance.
    shape, spacing
        Those of the model's grid.
    """

    solver: SpectralElement
    mesh: tuple[mesh.MeshAxis, ...]
    sources: Floats
    receivers: Floats
    wavelet: Wavelet
    times: TimeAxis
    longest_step: float
    highest: float
    travel: float
    shape: tuple[int, ...]
    spacing: Floats
    resolution: float
    group_size: int = 1
    side: int = SOURCES
    pilot_rate: float | None = None

    @property
    def memory(self) -> float:
        """The budget for one source's wavefields, in bytes."""
        return self.solver.memory or machine.memory() / 4

    def layout(self) -> Layout:
        """Return the storage of fields on this processor, which a worker's may differ from."""
        return Layout(self.mesh, machine.instruction_set_code(self.solver.instruction_set))

    def clock(self, stable_step: float = math.inf) -> Clock:
        """Return the time steps, shortened if a model is stable only up to `stable_step`.

        Time dispersion is removed, so a shorter step gives the same traces.
        """
        dt = self.longest_step
        if stable_step < dt:
            dt *= mesh.round_down(stable_step / dt, 16)
        return Clock.covering(self.wavelet, self.times, dt, self.highest)

    def refined(self, model: Model, survey: Survey) -> "ElementPlan":
        """Return this plan, since the mesh stays fixed. Warn if `model` is too slow for it."""
        slow, depth = mesh.layer_velocities(model)[0], self.mesh[-1]
        lengths = np.maximum(depth.lengths, self.mesh[0].lengths[0])
        error = mesh.trace_error(self.wavelet, (lengths / slow[depth.layers]).max(), self.travel)
        if error > 10 * self.solver.tolerance:
            warnings.warn(
                "the model has become too slow for the mesh that was built from the starting "
                "model, so its traces may be inaccurate: invert again, starting from this model, "
                "or lower the tolerance of SpectralElement",
                RbseisWarning,
                stacklevel=2,
            )
        return self

    def solve(self, model: Model, survey: Survey, gradient: bool = False) -> ElementSolution:
        """Solve for the survey's pairs, one source after another."""
        return ElementSolution(self, model, survey.pairs)

    def gradients(self, model: Model, image: Floats) -> dict[str, Floats]:
        """Return ``∂J/∂velocity`` at the model's nodes."""
        return {"velocity": image.reshape(self.shape).copy()}

    def kernel(self, model: Model, image: Floats) -> Floats:
        """Return the kernel K per unit volume, averaged over the cell around each node."""
        return -0.5 * model.velocity * image.reshape(self.shape) / self.spacing.prod()

    def smoothed_norm(self, image: Floats) -> float:
        """Return the L2 norm of an image smoothed by `resolution`."""
        smooth = ndimage.gaussian_filter(image.reshape(self.shape), self.resolution / self.spacing)
        return float(np.linalg.norm(smooth))


def _resolution(wavelength: float, offset: float) -> float:
    """Return half the width of the packets that would suit this offset."""
    return 0.5 * math.sqrt(max(offset, wavelength) * wavelength / (4 * np.pi))


def _check_memory(plan: ElementPlan, receivers: int) -> None:
    nodes = math.prod(DEGREE * axis.elements + 1 for axis in plan.mesh)
    clock = plan.clock()
    others = _SETUP_BYTES * nodes + _RECORD_BYTES * (clock.steps + DEGREE**3) * receivers
    machine.require_memory(others, _JOB, _CURE)
    fields = choose_schedule(plan.layout(), clock.strides, plan.memory).size
    machine.require_memory(others + fields, _JOB, _CURE)
    if plan.solver.memory is not None and fields > plan.solver.memory:
        raise machine.TooLargeError(
            f"memory is {plan.solver.memory:.3g} bytes, but the wavefields of one source need at "
            f"least {1.005 * fields:.3g}: raise it, or use a lower frequency or a smaller model"
        )


def _warn_of_slivers(axes: tuple[mesh.MeshAxis, ...], model: Model) -> None:
    depth = axes[-1]
    thinnest = depth.lengths.argmin()
    slowdown = axes[0].lengths[0] / depth.lengths[thinnest] / math.sqrt(model.ndim)
    if slowdown > 10:
        warnings.warn(
            f"the layer at depth {model.origin[-1] + depth.edges[thinnest]:g} is only "
            f"{depth.lengths[thinnest]:.3g} thick, which makes spectral elements about "
            f"{slowdown:.0f} times slower: drop one of its interfaces if it does not matter",
            RbseisWarning,
            stacklevel=2,
        )
