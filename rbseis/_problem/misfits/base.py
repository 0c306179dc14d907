"""What the kinds of misfit have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Mask
from rbseis._problem.misfits.pulse import Pulse, elastic_amplitudes
from rbseis._problem.pairs import Choices, Columns, Observations
from rbseis._solvers.protocol import TimeAxis


@dataclass(frozen=True)
class Measurement(Columns):
    """The misfits of m pairs."""

    values: Floats  # each pair's misfit, without its weight
    residuals: Floats  # shape (m, ...), with NaN where nothing was measured
    squares: Floats  # the mean square of each pair's residuals
    lost: Mask  # the pair was chosen in another model, and cannot be measured in this one
    # For travel times, the first and (as Gauss-Newton takes it) the second derivative of each
    # weighted misfit by the pair's predicted time.
    slopes: Floats
    curvatures: Floats


@dataclass(frozen=True)
class Adjoint:
    """The derivative of a weighted sum of misfits by the synthetic traces: ``scale * sources``."""

    sources: Floats
    scale: float = 1.0

    def normalised(self) -> "Adjoint":
        """Return the same derivative, with sources of a size that single precision can square."""
        peak = float(max(self.sources.max(), -self.sources.min()))
        if peak == 0 or 1e-8 < peak < 1e8:
            return self
        return Adjoint(self.sources / peak, self.scale * peak)


@dataclass(frozen=True)
class Misfit(ABC):
    """A way to compare synthetics, which are traces or times, with data.

    It holds nothing per pair. A problem calls `expect` before it solves, `choose` with the first
    synthetics, and `measure` with those and with the synthetics of every later model.
    """

    pulse: Pulse
    t0: float
    estimate: str | None

    def expect(self, model: Model, survey: Survey, data: Observations) -> Choices:
        """Return what can be said of each pair's arrival without solving anything."""
        offsets = np.where(data.fault == 0, survey.offsets, 1.0)
        if data.recorded.size:
            direct = elastic_amplitudes(self.pulse, model, survey, offsets)[:, 0]
        else:
            direct = self.pulse.spreading(offsets, float(model.velocity.mean()))
        return Choices(data.fault, direct, expected=data.rough)

    def time_axis(self, data: Observations, chosen: Choices) -> TimeAxis:
        """Return the times at which synthetic traces are needed."""
        return TimeAxis(self.pulse.dt, data.traces.shape[-1], self.t0)

    def unmeasured(self, data: Observations) -> Measurement:
        """Return the measurement of pairs that were not solved."""
        count = len(data.weight)
        # Without a copy for each pair, since a measurement of all of them usually replaces this.
        residuals = np.broadcast_to(np.nan, (count, *self.residual_shape(data)))
        zeros = np.zeros(count)
        return Measurement(zeros, residuals, zeros, zeros > 0, zeros, zeros)

    def residual_shape(self, data: Observations) -> tuple[int, ...]:
        """Return the shape of one pair's residuals."""
        return data.traces.shape[1:]

    def needs_all_pairs(self, data: Observations, chosen: Choices) -> bool:
        """Return whether `choose` has something to estimate, and so cannot work group by group."""
        return self.estimate is not None

    @abstractmethod
    def choose(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, all_pairs: bool
    ) -> Choices:
        """Add every choice that could jump as the model changes, such as the pairs left out."""

    def refits(self, data: Observations) -> bool:
        """Whether the estimate minimises the misfit, so that it can follow the model.

        The misfit then stays smooth, and its gradient is the same as with the estimate fixed.
        """
        return self.estimate in ("shift", "wavelet")

    @abstractmethod
    def refit(self, synthetic: Floats, data: Observations, chosen: Choices) -> Choices:
        """Return the choices of all pairs with the estimate made anew, in another model."""

    @abstractmethod
    def measure(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, moved: bool, adjoint: bool
    ) -> tuple[Measurement, Adjoint | None]:
        """Return the misfits, and if asked their adjoint sources.

        `moved` says that the choices were made in another model.
        """


def weights_in_use(data: Observations, chosen: Choices) -> Floats:
    """Return each pair's weight, or 0 if it has a fault."""
    return data.weight * (chosen.fault == 0)


def as_recorded(traces: Floats, data: Observations) -> Floats:
    """Zero the components that were not recorded, and remove the mean where the data had one.

    Treating both alike keeps the residual of equal traces at zero. This is its own transpose.
    """
    if not data.recorded.all():
        traces = traces * data.recorded[..., None]
    if not data.centred.any():
        return traces
    return traces - (traces.mean(axis=-1) * data.centred)[..., None]
