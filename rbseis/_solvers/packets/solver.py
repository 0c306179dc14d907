"""The packet solvers."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, one_of, positive_number
from rbseis._solvers import machine
from rbseis._solvers.packets import costs, layout, limits
from rbseis._solvers.packets.geometry import cheaper_side
from rbseis._solvers.packets.medium import Medium
from rbseis._solvers.packets.plan import PacketPlan, measure_speeds
from rbseis._solvers.packets.probes import probes
from rbseis._solvers.packets.roughness import measure_roughness
from rbseis._solvers.packets.snapshot import packet_snapshot
from rbseis._solvers.protocol import Abilities, Draw, Probe, TimeAxis
from rbseis._solvers.splines import edge_margin

_LAUNCHES = {"point": layout.POINT, "phase-space": layout.PHASE_SPACE}


@dataclass(frozen=True)
class PacketSolver:
    """What the solvers that sum packets along rays share."""

    width: float | None = None
    instruction_set: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.width is not None:
            object.__setattr__(self, "width", positive_number("width", self.width))
        machine.instruction_set_code(self.instruction_set)

    @property
    def abilities(self) -> Abilities:
        """What it can do. Only the point launch has elastic waves."""
        return Abilities(elastic=self._kind == layout.POINT, asymptotic=True)

    @property
    def _kind(self) -> layout.Kind:
        raise NotImplementedError

    def _kind_for(self, model: Model, survey: Survey) -> layout.Kind:
        """Return the kind of packet, with what radiates it in this survey."""
        if not survey.elastic:
            return self._kind
        if model.vs is None or model.vs.min() == 0:
            raise ValueError(
                "elastic wave packets need a solid, but vs is 0 in places: give the fluid's nodes "
                "a vs, start the model beneath it, or model acoustic waves"
            )
        radiator = layout.MOMENT if survey.forces is None else layout.FORCE
        return replace(self._kind, radiator=radiator)

    def plan(self, model: Model, survey: Survey, wavelet: Wavelet, times: TimeAxis) -> PacketPlan:
        """Choose the widths, the steps and the numbers of rays, and warn of doubtful pairs."""
        plan = self._discretise(model, survey, wavelet, times)
        limits.warn_of_omissions(model, survey, plan.families[0].layout)
        return plan

    def probes(self, plan: PacketPlan, model: Model, survey: Survey) -> Iterable[Probe]:
        """Return the other ways to solve that show the error of `plan`."""
        return probes(plan, model, survey)

    def omitted(self, plan: PacketPlan, model: Model, survey: Survey) -> Floats:
        """Return each trace's rough relative error from the waves that packets leave out."""
        return limits.omitted(model, survey, plan.families[0].layout, plan.families[-1].layout)

    def snapshot(
        self,
        model: Model,
        survey: Survey,
        wavelet: Wavelet,
        times: TimeAxis,
        grid: Model,
        draw: Draw,
    ) -> Floats:
        """Return the field at one time. The pairs are not the user's, so none is warned of."""
        plan = self._discretise(model, survey, wavelet, times)
        return packet_snapshot(plan, model, survey, grid, times.t0, draw)

    def _discretise(
        self, model: Model, survey: Survey, wavelet: Wavelet, times: TimeAxis
    ) -> PacketPlan:
        kind = self._kind_for(model, survey)
        typical = layout.typical_velocity(model, survey, wavelet)
        omega = 2 * np.pi * wavelet.frequency
        travel = typical * (times.end - wavelet.support()[0])
        width = self.width or layout.widest(model, survey, omega / typical, travel)
        limits.check_width(width, omega / typical)
        uniform = layout.Speeds(typical, typical, typical, 0.0)
        widest = layout.lay_out(kind, model.ndim, [width], uniform, wavelet, times)[0]
        costs.require_memory(widest, model, survey, times.samples)

        medium = Medium(model, survey, width, edge_margin(model, wavelet), width)
        roughness = measure_roughness(model, medium)
        limits.warn_if_rough(roughness, omega / typical)
        # In 2D, rays are cheap enough for every use to get the finer medium.
        coarse = times.picked and model.ndim == 3 and limits.is_rough(roughness, omega / typical)
        if not (self.width or coarse):
            width = roughness.suitable_width(omega / typical, model.ndim)
        if coarse or width != medium.width:
            medium = Medium(model, survey, width, medium.margin, medium.resolution, coarse)
        speeds = measure_speeds(model, medium, typical)
        plan = PacketPlan(
            medium, speeds, wavelet, times, cheaper_side(survey), self.instruction_set
        )
        at_stations = layout.station_velocity(model, survey, typical)
        widths = layout.narrower(kind, width, survey, omega / at_stations)
        return plan.with_families(kind, widths, model, survey)


@dataclass(frozen=True)
class FGA(PacketSolver):
    """The frozen Gaussian approximation: waves as sums of fixed-width packets that ride on rays.

    It is the default solver. It suits models that are smooth over a packet's width, between flat
    interfaces, with paths of several wavelengths or more. Head waves are left out.

    A survey with forces or moments gets elastic waves: P and S packets, which convert at
    interfaces and at a free surface. Surface waves are left out.

    Parameters
    ----------
    width : float, optional
        The standard deviation σ of the packets, in the model's length unit. By default it is
        ``sqrt(ℓ c / ω)``, with ℓ half of a long path, or down to a third of that if the model
        is rough. Pairs within 4σ get narrower packets.
    launch : {"point", "phase-space"}
        "point" starts every ray at its station. "phase-space" is the paper's launch, from a cloud
        of points around it: it is better near caustics, and takes 25 times the rays in 2D and 93
        times in 3D. It has no elastic waves.
    instruction_set : {"baseline", "avx2", "avx512"}, optional
        By default the fastest that the processor has.

    Notes
    -----
    With (Q, p) the point of a ray that left in direction n a time τ ago, and Z its tangents, the
    Green's function is proportional to::

        ∫ dn ∫ dτ c(Q) sqrt(det Z) exp(iω [τ + p·(x - Q)] - |x - Q|² / 2σ²)

    References
    ----------
    Hu, Chai, Huang and Yang, *Seismic Tomography with Random Batch Gradient Reconstruction*.

    Examples
    --------
    A wave that has gone 2000 m in 3D has the amplitude ``1 / (4π 2000)``.

    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((2, 2, 2), 2000.0), 2400.0)
    >>> survey = rb.Survey([(200, 1200, 1200)], [(2200, 1200, 1200)])
    >>> data = rb.simulate(model, survey, rb.ricker(15), dt=0.004, samples=350, solver=rb.FGA())
    >>> round(float(data.traces.max() * 4 * np.pi * 2000), 1)
    1.0
    """

    launch: str = field(default="point", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("launch", self.launch, _LAUNCHES)

    @property
    def _kind(self) -> layout.Kind:
        return _LAUNCHES[self.launch]


@dataclass(frozen=True)
class GaussianBeam(PacketSolver):
    """Gaussian beams: packets whose complex width evolves along the rays.

    They use the rays and the random batches of `FGA`, and have its limits. Their gradients cost
    more, because a beam's packet is not a product of one factor per axis.

    Parameters
    ----------
    width : float, optional
        The beams' waist at the dominant frequency, and the length of their packets.
    instruction_set : {"baseline", "avx2", "avx512"}, optional
        By default the fastest that the processor has.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((2, 2), 2000.0), 2400.0)
    >>> survey = rb.Survey([(200, 1200)], [(2200, 1200)])
    >>> times = rb.traveltimes(model, survey, rb.ricker(30), solver=rb.GaussianBeam()).times
    >>> times.round(2).tolist()
    [1.0]
    """

    @property
    def _kind(self) -> layout.Kind:
        return layout.BEAM
