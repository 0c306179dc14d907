"""How rough a model is within a Fresnel zone, and how much narrower that makes the packets."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rbseis._data import Model
from rbseis._solvers.packets.layout import NARROWEST, rung
from rbseis._solvers.packets.medium import Medium

# Up to this typical roughness, in radians, narrower packets gain too little to pay for their rays.
_SMOOTH = 0.03
# Nor do they gain below this share of the Fresnel zone, where the error is that of rays themselves.
_LEAST_SHARE = 0.5


@dataclass(frozen=True)
class Roughness:
    """How far the velocity departs from its trend within a packet of this `width`.

    Attributes
    ----------
    typical, worst : float
        The root mean square and the greatest departure, as shares of the velocity.
    """

    width: float
    typical: float
    worst: float

    def suitable_width(self, wavenumber: float) -> float:
        """Return the width at which packets are about as accurate as they can be.

        A packet knows only the trend that its central ray sees. What it misses shifts the phase
        across it, in proportion to the cube of its width.
        """
        phase = max(self.typical * wavenumber * self.width, _SMOOTH)
        least = max(_LEAST_SHARE, 2 * NARROWEST / (wavenumber * self.width))
        return self.width * min(float(rung(max(np.cbrt(_SMOOTH / phase), least), 4)), 1.0)


def measure_roughness(model: Model, medium: Medium) -> Roughness:
    """Return the roughness of a model's layers, for the width of `medium`."""
    departures = []
    for values, knots in zip(medium.coefficients(model), medium.knots(), strict=True):
        # Only the model counts, not its continuation.
        inside = tuple(slice(n, -n) for n in (medium.margin / knots.step).astype(int) + 3)
        trend = ndimage.gaussian_filter(
            values, medium.width / knots.step, mode="nearest", truncate=2.5
        )
        departures.append(np.abs(trend[inside] / values[inside] - 1).ravel())
    every = np.concatenate(departures)
    return Roughness(medium.width, float(np.sqrt(np.mean(every**2))), float(every.max()))
