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

from rbseis._data.checks import Complexes, Floats
from rbseis._solvers.elements._stepping import DEGREE

DESIGNS = Path(__file__).with_name("designs.json")

# What the first absorbing element takes from a wave that crosses it at right angles, in nepers.
# With more, the element could not follow the wave's decay, and would reflect it.
FIRST_NEPERS = 5.0

# The wavenumbers, times the length of an element, at which errors are tabulated. Beyond the last,
# the nodes are too few for any wave.
PHASES = np.linspace(0, DEGREE * np.pi, 161)[1:]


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
class ReferenceElement:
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

    def plane_wave_errors(self, phases: Floats) -> tuple[Floats, Floats, Floats, Complexes]:
        """Return the errors of a plane wave that crosses one element.

        Parameters
        ----------
        phases : ndarray, shape (n,)
            The wavenumber times the element's length.

        Returns
        -------
        lag : ndarray, shape (n,)
            The error in phase, which adds up from element to element.
        locking : ndarray, shape (n,)
            The further error in phase of a shear wave, up to a factor that grows with vp/vs.
            The slope jumps between elements, so a shear wave is not quite free of compression,
            and that stiffens it.
        surface : ndarray, shape (n,)
            The further error in phase of a surface wave, up to a factor, from how truly the
            element follows its decay with depth.
        others : ndarray, shape (n, DEGREE + 3)
            Relative errors that do not add up: at each node, from the element's own reflection,
            and from the reflection of an absorbing element.
        """
        waves = np.exp(1j * np.outer(phases, self.points))
        values = self._scattered(phases)
        errors = values / waves - 1
        slips = values @ self.derivative.T - 1j * phases[:, None] * values
        locking = np.abs(slips) ** 2 @ self.weights / phases
        # The reflections of a row of elements add up where they are in phase.
        reflected = 0.7 * errors[:, 0] / np.hypot(np.sin(phases), 0.1)
        absorbing = self._scattered(phases + 1j * FIRST_NEPERS)[:, 0] - 1
        others = np.column_stack([errors * np.sqrt(2 * self.weights), reflected, absorbing])
        # A Rayleigh wave's P part decays with depth at about this rate.
        surface = phases * np.abs(self._scattered(0.85j * phases)[:, 0] - 1)
        return np.angle(1 + errors[:, -1]), locking, surface, others

    @cached_property
    def error_tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The `plane_wave_errors` at `PHASES`, with the last of them joined into one size."""
        lag, locking, surface, others = self.plane_wave_errors(PHASES)
        return lag, locking, surface, np.minimum(np.linalg.norm(others, axis=1), 1)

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
def designs() -> tuple[ReferenceElement, ...]:
    """Return the reference elements, from the most accurate to the cheapest."""
    return tuple(
        ReferenceElement(
            design.pop("cycles"), **{name: np.array(values) for name, values in design.items()}
        )
        for design in json.loads(DESIGNS.read_text())
    )
