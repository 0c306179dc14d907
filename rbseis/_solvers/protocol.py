"""What the rest of the package asks of a solver.

There are two kinds. A `Solver` gives seismograms, in three stages:

1. `Solver.plan` fixes the discretisation, so that results vary smoothly with the model.
2. `Plan.solve` gives the seismograms of a group of stations in one model.
3. `Solution.back_project` correlates their fields with the adjoint fields. The sensitivities
   that result live on the plan's own grid and add up over groups. `Plan.gradients` carries the
   sum to the model's nodes.

A `TimeSolver` gives first-arrival times, and their derivatives by the model and by the source.

Acoustic waves obey ``u_tt / c² - Δu = f(t) δ(x - x_s)``, and `model.velocity` is c. For the times
of S waves, a solver is given a model whose `velocity` is vs. In the air above `model.surface`,
every model that a solver sees holds the values of the rock below.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from scipy import sparse

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Mask

SOURCES, RECEIVERS = 0, 1  # the columns of `Survey.pairs`


@dataclass(frozen=True)
class Abilities:
    """What a solver can do. Callers ask this, and never test a solver's type.

    Attributes
    ----------
    traces : bool
        True for a `Solver`, and False for a `TimeSolver`.
    scattering : bool
        It models the waves that any heterogeneity scatters back. Its gradients then hold detail
        down to a share of the wavelength, and its plans have `illumination`.
    density : bool
        It honours a variable density in acoustic waves.
    elastic : bool
        It models the elastic waves of a survey with forces or moments, density included.
    asymptotic : bool
        It is exact only at high frequency, and is an `AsymptoticSolver`.
    """

    traces: bool = True
    scattering: bool = False
    density: bool = False
    elastic: bool = False
    asymptotic: bool = False


@dataclass(frozen=True)
class TimeAxis:
    """The times ``t0 + dt * arange(samples)`` at which traces are wanted.

    `picked` says that only the time of one arrival will be read from each, and not its shape.
    """

    dt: float
    samples: int
    t0: float = 0.0
    picked: bool = False

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return self.t0 + self.dt * (self.samples - 1)


@dataclass(frozen=True)
class Draw:
    """One random batch of packets. Solvers that have no packets ignore it.

    Attributes
    ----------
    rate : float
        The share of the packets to use, in (0, 1].
    seed : int
        Under 2**64. Streams are keyed by it, the source's index in the survey and the time step,
        so the grouping of sources does not change what is drawn.
    redraw : {"step", "iteration"}
    sampling : {"importance", "uniform"}
    replicates : int
        Spend the rate on this many independent estimates, whose scatter shows their noise.
    domain : {"time", "frequency"}
        Where the forward and the adjoint field are multiplied.
    """

    rate: float
    seed: int
    redraw: str = "step"
    sampling: str = "importance"
    replicates: int = 1
    domain: str = "time"


@dataclass(frozen=True)
class Sensitivity:
    """The correlation of forward and adjoint fields, on a plan's own grid.

    Attributes
    ----------
    values : ndarray, shape (replicates, n)
        Each row is an unbiased estimate; use their mean. An exact sensitivity has one row.
    packets : int
        The packets that were summed, over all time steps.
    forward_packets, adjoint_packets : int
        The paper's N for each field, summed over the group's sources.
    """

    values: Floats
    packets: int = 0
    forward_packets: int = 0
    adjoint_packets: int = 0


class Solution(Protocol):
    """The waves of a group of stations in one model. It stays in the process that made it."""

    @property
    def traces(self) -> Floats:
        """Seismograms with true amplitudes, shape (pairs, samples) or (pairs, d, samples)."""

    @property
    def doubts(self) -> Mapping[str, Mask]:
        """For each reason to distrust a trace (a phrase, with its cure), the pairs affected."""

    def back_project(self, adjoint_sources: Floats, draw: Draw | None = None) -> Sensitivity:
        """Return the sensitivity of a misfit J, from every packet if `draw` is None.

        `adjoint_sources` is ``∂J/∂traces``, sample by sample, with the shape of `traces`. It must
        be finite. Rows of zeros cost nothing. This may be called more than once.
        """


class Grouping(Protocol):
    """What the plans of both kinds of solver say of themselves."""

    @property
    def resolution(self) -> float:
        """The length over which gradients should be smoothed: the packet width, or its like."""

    @property
    def side(self) -> int:
        """`SOURCES` or `RECEIVERS`: whose pairs are cheapest to solve together."""

    @property
    def group_size(self) -> int:
        """How many of those to solve together: more would save no time, or need much memory."""


class Plan(Grouping, Protocol):
    """A wave solver's discretisation. It is immutable, pickles, and holds nothing per pair."""

    @property
    def pilot_rate(self) -> float | None:
        """A first guess at the rate that leaves under 10% noise. None if there are no packets."""

    def refined(self, model: Model, survey: Survey) -> "Plan":
        """Return this plan, or a finer one if `model` needs it, with the same sensitivity grid."""

    def solve(self, model: Model, survey: Survey, gradient: bool = False) -> Solution:
        """Solve for the pairs of `survey`, which are any of those that were planned for.

        `model` has the grid, interfaces and boundaries of the model that the plan was made for.
        `gradient` says that a back-projection will follow, so that fields are worth keeping.
        """

    def gradients(self, model: Model, sensitivity: Floats, /) -> dict[str, Floats]:
        """Turn a sensitivity, shape (n,), into ``∂J/∂field`` at the model's nodes, by field."""

    def kernel(self, model: Model, sensitivity: Floats, /) -> Floats:
        """Turn a sensitivity into the kernel K of velocity, per unit volume, at the nodes."""

    def smoothed_norm(self, sensitivity: Floats, /) -> float:
        """Return the L2 norm of a sensitivity smoothed by `resolution`, for ratios of noise."""


class Solver(Protocol):
    """A method of solving the wave equation."""

    @property
    def abilities(self) -> Abilities:
        """What it can do."""

    def plan(self, model: Model, survey: Survey, wavelet: Wavelet, times: TimeAxis) -> Plan:
        """Choose a discretisation, warn of what it cannot model, and refuse what cannot fit.

        Choices are rounded to coarse steps, so that nearby models nearly always get equal plans.
        The inputs have passed `checks.check_experiment` and `checks.check_abilities`.
        """


@dataclass(frozen=True)
class Probe:
    """Another way to solve, whose difference from the usual one shows a part of the error.

    Attributes
    ----------
    plan : Plan
    gains : ndarray, shape (pairs,)
        What turns each pair's difference into an estimate of that part.
    """

    plan: Plan
    gains: Floats


class AsymptoticPlan(Plan, Protocol):
    """The plan of an `AsymptoticSolver`. It can tell how long its work will take."""

    def seconds_to_solve(self, survey: Survey, /) -> float:
        """Return about how long one thread takes to make the seismograms of `survey`."""

    def seconds_to_back_project(self, model: Model, survey: Survey, draw: Draw | None, /) -> float:
        """Return about how long one thread takes to back-project the pairs of `survey`."""


class AsymptoticSolver(Solver, Protocol):
    """A solver that can estimate its own error. Independent parts of it add as squares."""

    def probes(self, plan: Plan, model: Model, survey: Survey, /) -> Iterable[Probe]:
        """Return the probes of one of its plans, for any of the pairs that were planned for."""

    def omitted(self, plan: Plan, model: Model, survey: Survey, /) -> Floats:
        """Return each trace's rough relative error from the waves that no probe models either."""

    def snapshot(
        self,
        model: Model,
        survey: Survey,
        wavelet: Wavelet,
        times: TimeAxis,
        grid: Model,
        draw: Draw,
        /,
    ) -> Floats:
        """Return the field of the survey's one source at time ``times.t0``, on `grid`'s nodes."""


class TimeSolution(Protocol):
    """The first arrivals of some pairs in one model."""

    @property
    def times(self) -> Floats:
        """Travel times, shape (pairs,)."""

    @property
    def source_slopes(self) -> Floats:
        """The derivative of each time by its source's position, shape (pairs, d)."""

    def jacobian(self) -> sparse.csr_array:
        """Return the derivative of the times by ``model.velocity.ravel()``, in float32."""

    def rays(self) -> list[Floats]:
        """Return each pair's path from source to receiver, shape (points, d), for pictures."""


class TimePlan(Grouping, Protocol):
    """A time solver's discretisation. It is immutable, pickles, and holds nothing per pair."""

    def solve(self, model: Model, survey: Survey) -> TimeSolution:
        """Solve for the pairs of `survey`, whose sources may have moved since the plan was made.

        `model` has the grid, interfaces and surface of the model that the plan was made for.
        """


class TimeSolver(Protocol):
    """A method of finding first-arrival times."""

    @property
    def abilities(self) -> Abilities:
        """What it can do."""

    def plan(self, model: Model, survey: Survey) -> TimePlan:
        """Choose a discretisation, and refuse what cannot fit."""
