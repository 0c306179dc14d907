"""The spectral element solver, and the discretisation that it chooses."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import RbseisWarning, positive_number
from rbseis._solvers import machine
from rbseis._solvers.elements.accuracy import SlowestWave
from rbseis._solvers.elements.adjoint import choose_schedule
from rbseis._solvers.elements.basis import DEGREE
from rbseis._solvers.elements.edges import OpenEdges
from rbseis._solvers.elements.equations import check_solid, equation_for
from rbseis._solvers.elements.mesh import Mesh, SpeedProfile, build_mesh, stable_step
from rbseis._solvers.elements.plan import ElementPlan
from rbseis._solvers.elements.shots import SMALL_FIELD
from rbseis._solvers.elements.solution import CURE
from rbseis._solvers.protocol import Abilities, TimeAxis

_JOB = "A spectral element solution"

# Per node and field: the arrays that carry a model to the mesh, and a gradient back.
_SETUP_BYTES, _RETURN_BYTES = 60, 30
_RECORD_BYTES = 100  # per step and signal: the records and their spectra
_MOST_CYCLES = 3.8  # wavelengths in one element, above which nothing propagates truly
_GROUP, _GROUP_BYTES = 16, 5e8  # the most sources of a small mesh to keep at once, and their bytes


@dataclass(frozen=True)
class SpectralElement:
    """Spectral elements for acoustic and elastic waves, in 2D and 3D.

    It solves the full wave equation, so it holds for sharp models, head waves, surface waves and
    shadow zones, at a far higher cost than the ray-based solvers. The mesh honours the model's
    interfaces. With a density ρ, and with ρₛ its value at the source, acoustic waves obey::

        u_tt / (ρ c²) - ∇·(∇u / ρ) = f(t) δ(x - x_s) / ρₛ

    A survey with forces or moments gives elastic waves, ``ρ u_tt = ∇·σ + f``.

    Parameters
    ----------
    tolerance : float
        The relative error allowed in a trace, which sets the size of the elements.
    memory : float, optional
        The bytes that the wavefields may take. With less, a gradient repeats more of the forward
        run. By default a quarter of the machine's memory, or more if the job needs it.
    instruction_set : {"baseline", "avx2", "avx512"}, optional
        By default the fastest that the processor has.

    References
    ----------
    Komatitsch and Tromp (1999), Geophysical Journal International 139, 806-822.

    Examples
    --------
    A pulse centred at 0.075 s travels 400 m at 2000 m/s, and peaks 0.2 s later:

    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((7, 7), 2000.0), 100.0)
    >>> survey = rb.Survey([(100, 300)], [(500, 300)])
    >>> solver = rb.SpectralElement()
    >>> found = rb.simulate(model, survey, rb.ricker(20.0), dt=0.004, samples=100, solver=solver)
    >>> round(0.004 * int(found.traces[0].argmax()), 2)
    0.28
    """

    abilities: ClassVar[Abilities] = Abilities(scattering=True, density=True, elastic=True)

    tolerance: float = 0.02
    memory: float | None = None
    instruction_set: str | None = None

    def __post_init__(self) -> None:
        if not 1e-3 <= positive_number("tolerance", self.tolerance) <= 0.2:
            raise ValueError(f"tolerance must be from 0.001 to 0.2, not {self.tolerance:g}")
        if self.memory is not None:
            positive_number("memory", self.memory)
        machine.instruction_set_code(self.instruction_set)

    def plan(self, model: Model, survey: Survey, wavelet: Wavelet, times: TimeAxis) -> ElementPlan:
        """Build a mesh for `model`, and refuse it if it would not fit in memory."""
        equation = equation_for(model, survey)
        if equation.elastic:
            check_solid(model)
        # Velocities are rounded in units of the grid and the wavelet, so units change nothing.
        extent = model.end - model.origin
        unit = float(np.linalg.norm(extent)) * wavelet.frequency
        profiles = [SpeedProfile.along(axis, model, equation, unit) for axis in range(model.ndim)]
        slow, fast = profiles[-1].slow, profiles[-1].fast

        record = max(times.end - wavelet.support()[0], 1 / wavelet.frequency)
        # Dispersion is worst along an axis.
        travel = min(record, extent.max() / slow.min())
        wave = SlowestWave.of(model, survey, wavelet, travel)
        basis, crossing = wave.choose_basis(1 / wavelet.frequency, self.tolerance, model.ndim)
        longest = crossing * np.array([profile.slow.max() for profile in profiles])
        machine.require_memory(_SETUP_BYTES * math.prod(DEGREE * extent / longest), _JOB, CURE)

        edges = OpenEdges(model, survey, wavelet, equation, self.tolerance / wave.contrast)
        mesh = build_mesh(model, equation, profiles, edges, basis, crossing)
        quickest = model.fields[equation.slowest].max() if equation.elastic else fast.max()
        wavelength = math.sqrt(slow.min() * quickest) / wavelet.frequency
        plan = ElementPlan(
            tolerance=self.tolerance,
            memory=self.memory,
            instruction_set=self.instruction_set,
            equation=equation,
            mesh=mesh,
            receivers=survey.receivers - model.origin,
            wavelet=wavelet,
            times=times,
            longest_step=stable_step(mesh, profiles[-1].extremes(mesh[-1])[1]),
            highest=min(wavelet.band(0.1 * min(self.tolerance, 0.05))[1], _MOST_CYCLES / crossing),
            wave=wave,
            margin=edges.margin,
            shape=model.shape,
            spacing=model.spacing,
            resolution=_resolution(wavelength, float(np.median(survey.offsets))),
        )
        plan = _fitted_to_memory(plan, int(np.bincount(survey.pairs[:, 0]).max()))
        _warn_of_slivers(mesh, model)
        return plan


def _resolution(wavelength: float, offset: float) -> float:
    """Return half the width of the packets that would suit this offset."""
    return 0.5 * math.sqrt(max(offset, wavelength) * wavelength / (4 * np.pi))


def _fitted_to_memory(plan: ElementPlan, receivers: int) -> ElementPlan:
    """Refuse a plan whose seismograms cannot fit, or else return it with what a gradient needs."""
    nodes = math.prod(DEGREE * axis.elements + 1 for axis in plan.mesh)
    clock, ndim = plan.clock(), len(plan.mesh)
    signals = receivers * plan.equation.components(ndim)
    values = nodes * len(plan.equation.fields)
    others = _SETUP_BYTES * values + _RECORD_BYTES * (clock.steps + (DEGREE + 1) ** ndim) * signals
    machine.require_memory(others, _JOB, CURE)
    layout = plan.layout()
    machine.require_memory(others + 4.0 * layout.state_size, _JOB, CURE)
    schedule = choose_schedule(layout, clock.strides, clock.strides * layout.blocks, plan.budget)
    if plan.memory is not None and schedule.size > plan.memory:
        raise machine.TooLargeError(
            f"memory is {plan.memory:.3g} bytes, but the wavefields of one source need at least "
            f"{1.005 * schedule.size:.3g}: raise it, or use a lower frequency or a smaller model"
        )
    plan = replace(plan, gradient_bytes=others + _RETURN_BYTES * values + schedule.size)
    if layout.field_size >= SMALL_FIELD or schedule.buffer < clock.strides:
        return plan
    # A power of two shares out evenly among the usual numbers of cores.
    fitting = np.clip(min(plan.budget, _GROUP_BYTES) / schedule.size, 1, _GROUP)
    return replace(plan, group_size=int(2 ** np.floor(np.log2(fitting))))


def _warn_of_slivers(mesh: Mesh, model: Model) -> None:
    depth = mesh[-1]
    thinnest = depth.lengths.argmin()
    slowdown = mesh[0].lengths.min() / depth.lengths[thinnest] / math.sqrt(model.ndim)
    if slowdown > 10:
        warnings.warn(
            f"the layer at depth {model.origin[-1] + depth.edges[thinnest]:g} is only "
            f"{depth.lengths[thinnest]:.3g} thick, which makes spectral elements about "
            f"{slowdown:.0f} times slower: drop one of its interfaces if it does not matter",
            RbseisWarning,
            stacklevel=2,
        )
