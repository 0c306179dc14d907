"""Predicting the error of a trace, and choosing the cheapest elements that keep it small."""

from dataclasses import dataclass

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats
from rbseis._solvers.elements.basis import PHASES, ReferenceElement, designs

# How much of an element's `locking` an S wave and a Rayleigh wave feel, for each unit of
# (vp/vs)² - 1. These were measured against exact solutions, at the worst angle.
_SHEAR_COUPLING, _RAYLEIGH_COUPLING = 0.08, 0.3
_SURFACE_COUPLING = 0.3  # the same for a Rayleigh wave and the element's `surface` error
_RAYLEIGH_SPEED = 0.92  # relative to vs

# What one element scatters, the others scatter again. So a long path's error grows by this many
# times the error of one element, as measured against exact solutions over 80 wavelengths.
_COMPOUNDING = 20.0


@dataclass(frozen=True)
class SlowestWave:
    """The wave that is hardest to model: the acoustic wave, the S wave or the Rayleigh wave.

    Attributes
    ----------
    frequencies, power : ndarray
        Its spectrum, as shares of its energy. A Rayleigh wave's frequencies are raised to those
        of the S wave of the same length.
    travel : float
        The time for which it travels.
    coupling : float
        How strongly a false compression resists it: see `ReferenceElement.plane_wave_errors`.
    contrast : float
        How much stronger than the trace's own arrival it may be.
    on_surface : bool
        Whether it is a Rayleigh wave.
    """

    frequencies: Floats
    power: Floats
    travel: float
    coupling: float
    contrast: float
    on_surface: bool

    @classmethod
    def of(cls, model: Model, survey: Survey, wavelet: Wavelet, travel: float) -> "SlowestWave":
        """Return the wave that a survey's sources send through a model."""
        frequencies = np.linspace(0, wavelet.band(1e-3)[1], 101)[1:]
        amplitudes, coupling, contrast = np.abs(wavelet.spectrum(frequencies)), 0.0, 1.0
        surface = survey.elastic and "free" in (model.top, model.bottom)
        if survey.elastic and model.vs is not None:
            moment = survey.moments is not None
            # Moment tensors and surface waves favour high frequencies, and line sources low ones.
            amplitudes *= frequencies ** max(moment + 0.5 * surface - 0.5 * (model.ndim == 2), 0)
            frequencies = frequencies / (_RAYLEIGH_SPEED if surface else 1)
            # Locking falls steeply as waves lengthen, so only the slowest rock counts.
            ratios = (model.velocity / model.vs) ** 2
            excess = np.max((ratios - 1) * (model.vs.min() / model.vs) ** 8)
            excess = float(2 ** (np.ceil(4 * np.log2(excess) - 0.37) / 4))
            coupling = excess * (_RAYLEIGH_COUPLING if surface else _SHEAR_COUPLING)
            # Where a source radiates no S wave, a trace holds only the P wave, which is weaker by
            # this factor. A moment tensor also needs slopes, which are less exact than values.
            contrast = (1 + excess) ** ((model.ndim + 1) / 4 + moment / 2) * (1 + moment)
        if model.interfaces:
            # A wave that grazes an interface is weak behind it, but the noise of the mesh is not.
            contrast = max(contrast, 2.0)
        power = (amplitudes / amplitudes.max()) ** 2
        return cls(frequencies, power / power.sum(), travel, coupling, contrast, surface)

    def errors(self, basis: ReferenceElement, crossings: Floats) -> tuple[Floats, Floats]:
        """Return the relative error for each element crossed, and the errors that do not add up.

        `crossings`, shape (n,), are times that the wave takes to cross one element.
        """
        phases = 2 * np.pi * np.outer(crossings, self.frequencies)
        lag, locking, surface, others = basis.error_tables
        total = (
            np.abs(lag) + self.coupling * locking + _SURFACE_COUPLING * self.on_surface * surface
        )
        # A wave that is out of phase is wholly wrong, and more lag does not make it worse.
        lags = np.interp(phases, PHASES, np.minimum(total, 0.1))
        rest = self.contrast * np.interp(phases, PHASES, others)
        return np.sqrt(lags**2 @ self.power), np.sqrt(rest**2 @ self.power)

    def choose_basis(
        self, period: float, tolerance: float, ndim: int
    ) -> tuple[ReferenceElement, float]:
        """Return the cheapest element for a tolerance, and the time allowed for crossing it.

        That time is on a ladder of multiples of the dominant `period`.
        """
        crossings = period * 2 ** (np.arange(-128, 33) / 32)
        choices = []
        for basis in designs():
            # The same element must be as good in faster rock, which is crossed sooner.
            lag, others = map(np.maximum.accumulate, self.errors(basis, crossings))
            # A wave that runs obliquely meets these errors along every axis.
            errors = np.sqrt(ndim) * np.hypot(lag * self.travel / crossings, others)
            errors *= 1 + _COMPOUNDING * np.minimum(others, 0.1)
            # A tolerance that is out of reach is missed by as little as possible.
            excess = np.maximum(errors / tolerance, 1)
            costs = np.log(basis.highest_frequency / crossings ** (ndim + 1)) + 50 * np.log(excess)
            choices.append((costs.min(), basis, float(crossings[costs.argmin()])))
        return min(choices, key=lambda choice: choice[0])[1:]
