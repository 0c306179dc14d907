"""Fit the reference elements of `SpectralElement`, and write them to its designs.json.

Polynomials are exact for long waves, and poor for the short waves that decide how large an element
can be. Their crowded end nodes also force a short time step. Each design here starts from the
Gauss-Lobatto-Legendre element, and moves its nodes, weights and derivative so that a band of plane
waves crosses it with the least error, while its highest frequency stays under a limit.

The derivative keeps the summation-by-parts property, ``W D + (W D)ᵀ = diag(-1, 0, ..., 0, 1)``,
which is the discrete form of integration by parts. So energy is conserved, and faces and free
surfaces work as they do with polynomials.
"""

import json

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.optimize import least_squares

from rbseis._solvers.elements.basis import DEGREE, DESIGNS, ReferenceElement, band_weights

# For each design: the dominant wavelengths in one element, the limit on its highest frequency (in
# units of velocity over length), the elements that a wave is taken to cross, and the coupling of
# shear to compression. Each fit starts from the one before it in its family.
ACOUSTIC = [
    (0.55, 38.0, 150, 0.0),
    (0.7, 35.0, 100, 0.0),
    (0.8, 33.0, 100, 0.0),
    (0.9, 31.0, 80, 0.0),
    (1.0, 29.0, 80, 0.0),
    (1.07, 28.0, 60, 0.0),
    (1.15, 27.0, 30, 0.0),
    (1.25, 26.0, 15, 0.0),
]
ELASTIC = [
    (0.6, 38.0, 60, 2.0),
    (0.7, 36.0, 50, 1.0),
    (0.78, 34.0, 50, 0.5),
    (0.86, 33.0, 40, 0.25),
    (0.94, 31.0, 30, 0.1),
]
SIDE = DEGREE + 1

polynomial = legendre.Legendre.basis(DEGREE, domain=[0, 1])
POINTS = np.concatenate([[0.0], np.sort(polynomial.deriv().roots().real), [1.0]])
WEIGHTS = 1 / (DEGREE * SIDE * polynomial(POINTS) ** 2)
coefficients = np.linalg.inv(legendre.legvander(2 * POINTS - 1, DEGREE))
DERIVATIVE = 2 * legendre.legval(2 * POINTS - 1, legendre.legder(coefficients)).T
ROWS, COLUMNS = np.array([(i, j) for i in range(SIDE) for j in range(i + 1, SIDE - i)]).T


def element(changes: NDArray, cycles: float) -> ReferenceElement:
    """Return the polynomial element after `changes` that keep it symmetric about its middle."""
    shifts, growth, entries = np.split(changes, [3, 7])
    points = POINTS + np.concatenate([[0], shifts, [0], -shifts[::-1], [0]])
    weights = WEIGHTS * np.exp(np.concatenate([growth, [0], growth[::-1]]))
    weights /= weights.sum()
    upper = np.zeros((SIDE, SIDE))
    upper[ROWS, COLUMNS] = upper[DEGREE - COLUMNS, DEGREE - ROWS] = entries
    # A skew change keeps summation by parts, and one without a mean leaves constants flat.
    centring = np.eye(SIDE) - 1 / SIDE
    weighted = WEIGHTS[:, None] * DERIVATIVE + centring @ (upper - upper.T) @ centring
    return ReferenceElement(cycles, points, weights, weighted / weights[:, None])


def residuals(
    changes: NDArray, cycles: float, limit: float, elements: int, coupling: float
) -> NDArray:
    basis = element(changes, cycles)
    phases, weights = band_weights(cycles)
    lag, locking, surface, others = basis.plane_wave_errors(phases)
    lags = (
        elements
        * weights
        * np.array([lag, lag + coupling * (locking + 0.3 * surface)])
        / np.sqrt(2)
    )
    errors = (weights[:, None] * others).ravel()
    excess = max(0.0, basis.highest_frequency - limit)
    return np.concatenate([lags.ravel(), errors.real, errors.imag, [0.02 * excess]])


designs = []
for family in (ACOUSTIC, ELASTIC):
    changes = np.zeros(7 + len(ROWS))
    for target in family:
        fit = least_squares(residuals, changes, args=target, x_scale="jac", max_nfev=80)
        changes, basis = fit.x, element(fit.x, target[0])
        error = np.linalg.norm(fit.fun[:-1])
        print(f"{target}: error {error:.2%}, highest frequency {basis.highest_frequency:.1f}")
        names = ("points", "weights", "derivative")
        arrays = {name: getattr(basis, name).tolist() for name in names}
        designs.append(json.dumps({"cycles": target[0]} | arrays))
DESIGNS.write_text("[\n" + ",\n".join(designs) + "\n]\n")
