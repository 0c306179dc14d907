"""The reference elements on [0, 1], and how truly a wave crosses them.

Each has nine nodes, quadrature weights and a derivative matrix, like the usual element of
polynomials on Gauss-Lobatto-Legendre points. Here they are fitted to a band of wavenumbers instead,
by benchmarks/design_elements.py. That allows longer elements and a longer time step.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from rbseis._data import Wavelet
from rbseis._data.checks import Complexes, Floats
from rbseis._solvers.elements._stepping import DEGREE

DESIGNS = Path(__file__).with_name("designs.json")

# What the first absorbing element takes from a wave that crosses it at right angles, in nepers.
# With more, the element could not follow the wave's decay, and would reflect it.
FIRST_NEPERS = 5.0

# The wavenumbers, times the length of an element, at which errors are tabulated. Beyond the last,
# the nodes are too few for any wave.
_PHASES = np.linspace(0, DEGREE * np.pi, 161)[1:]


def band_weights(cycles: float) -> tuple[Floats, Floats]:
    """Return wavenumbers, and how much each matters in an element of `cycles` wavelengths.

    The weights follow the spectrum of a Ricker wavelet. They stay high below its peak, because the
    same element also serves faster rock, where the waves are longer.
    """
    relative = np.linspace(0, 2.9, 49)[1:]
    ricker = relative**2 * np.exp(-(relative**2))
    weights = np.where(relative < 1, np.maximum(ricker, 0.8 * ricker.max()), ricker)
    return 2 * np.pi * cycles * relative, weights / np.linalg.norm(ricker)


@dataclass(frozen=True, eq=False)
class Basis:
    """One reference element.

    Attributes
    ----------
    cycles : float
        The number of dominant wavelengths in one element for which it was fitted.
    points, weights : ndarray, shape (DEGREE + 1,)
        The nodes, and their quadrature weights.
    derivative : ndarray, shape (DEGREE + 1, DEGREE + 1)
        Turns values at the nodes into slopes at the nodes.
    """

    cycles: float
    points: Floats
    weights: Floats
    derivative: Floats

    @cached_property
    def stiffness(self) -> Floats:
        """The integrals of the products of the nodes' slopes."""
        return self.derivative.T @ (self.weights[:, None] * self.derivative)

    @cached_property
    def highest_frequency(self) -> float:
        """The angular frequency of the element's fastest mode, at unit velocity."""
        scaled = self.stiffness / np.sqrt(np.outer(self.weights, self.weights))
        return float(np.sqrt(np.linalg.eigvalsh(scaled)[-1]))

    def shapes(self, positions: Floats) -> Floats:
        """Return each node's weight in the value at `positions`, shape (positions, DEGREE + 1).

        They interpolate the band's plane waves with the least squared error.
        """
        shapes = self._plane_waves(positions) @ self._fit
        return shapes / shapes.sum(axis=1, keepdims=True)

    def slopes(self, positions: Floats) -> Floats:
        """Return each node's weight in the slope at `positions`, like `shapes`."""
        step = 1e-4
        return (self.shapes(positions + step) - self.shapes(positions - step)) / (2 * step)

    def plane_wave_errors(self, phases: Floats) -> tuple[Floats, Complexes]:
        """Return the errors of a plane wave that crosses one element.

        `phases`, shape (n,), is the wavenumber times the element's length. The first result is the
        error in phase, which adds up from element to element. The second, shape (n, DEGREE + 3),
        holds relative errors that do not: at each node, from the element's own reflection, and
        from the reflection of an absorbing element.
        """
        errors = self._scattered(phases) * np.exp(-1j * np.outer(phases, self.points)) - 1
        # The reflections of a row of elements add up where they are in phase.
        reflected = 0.7 * errors[:, 0] / np.hypot(np.sin(phases), 0.1)
        absorbing = self._scattered(phases + 1j * FIRST_NEPERS)[:, 0] - 1
        others = np.column_stack([errors * np.sqrt(2 * self.weights), reflected, absorbing])
        return np.angle(1 + errors[:, -1]), others

    def pulse_errors(
        self, spectrum: tuple[Floats, Floats], crossings: Floats
    ) -> tuple[Floats, Floats]:
        """Return a pulse's relative error for each element crossed, and its other errors.

        `spectrum` is its `power_spectrum`, and `crossings` are times that it takes to cross one.
        """
        frequencies, power = spectrum
        phases = 2 * np.pi * np.outer(crossings, frequencies)
        lag, others = (np.interp(phases, _PHASES, table) for table in self._error_tables)
        return np.sqrt(lag**2 @ power), np.sqrt(others**2 @ power)

    @cached_property
    def _error_tables(self) -> tuple[Floats, Floats]:
        lag, others = self.plane_wave_errors(_PHASES)
        # A wave that is out of phase is wholly wrong, and more lag does not make it worse.
        return np.minimum(np.abs(lag), 0.05), np.minimum(np.linalg.norm(others, axis=1), 1)

    def _scattered(self, phases: Floats | Complexes) -> Complexes:
        """Return the nodes' values when a unit wave arrives through an exact medium."""
        ends = np.isin(np.arange(DEGREE + 1), [0, DEGREE])
        diagonal = np.outer(phases**2, self.weights) + 1j * np.outer(phases, ends)
        arriving = np.zeros((len(phases), DEGREE + 1, 1), complex)
        arriving[:, 0, 0] = -2j * phases
        dynamic = self.stiffness - diagonal[:, None] * np.eye(DEGREE + 1)
        return np.linalg.solve(dynamic, arriving)[..., 0].astype(complex)

    def _plane_waves(self, positions: Floats) -> Floats:
        phases, weights = band_weights(self.cycles)
        angles = np.outer(positions - 0.5, phases)
        return np.hstack([weights * np.cos(angles), weights * np.sin(angles)])

    @cached_property
    def _fit(self) -> Floats:
        return np.linalg.pinv(self._plane_waves(self.points))


@cache
def designs() -> tuple[Basis, ...]:
    """Return the reference elements, from the most accurate to the cheapest."""
    return tuple(
        Basis(design.pop("cycles"), **{name: np.array(values) for name, values in design.items()})
        for design in json.loads(DESIGNS.read_text())
    )


def choose_basis(
    wavelet: Wavelet, travel: float, tolerance: float, ndim: int
) -> tuple[Basis, float]:
    """Return the cheapest element for a tolerance, and the time that a wave may take to cross it.

    The tolerance is the relative error of a pulse that has travelled for the time `travel`.
    """
    crossings = 2 ** (np.arange(-128, 33) / 32) / wavelet.frequency
    spectrum, choices = power_spectrum(wavelet), []
    for basis in designs():
        # The same element must be as good in faster rock, which is crossed sooner.
        lag, others = map(np.maximum.accumulate, basis.pulse_errors(spectrum, crossings))
        # A wave that runs obliquely meets these errors along every axis.
        errors = np.sqrt(ndim) * np.hypot(lag * travel / crossings, others)
        excess = np.maximum(errors / tolerance, 1)
        # A tolerance that is out of reach is missed by as little as possible.
        costs = basis.highest_frequency / crossings ** (ndim + 1) * excess**50
        choices.append((costs.min(), basis, float(crossings[costs.argmin()])))
    return min(choices, key=lambda choice: choice[0])[1:]


def power_spectrum(wavelet: Wavelet) -> tuple[Floats, Floats]:
    """Return frequencies, and the share of the wavelet's energy at each."""
    frequencies = np.linspace(0, wavelet.band(1e-3)[1], 101)[1:]
    amplitudes = np.abs(wavelet.spectrum(frequencies))
    power = (amplitudes / amplitudes.max()) ** 2
    return frequencies, power / power.sum()
