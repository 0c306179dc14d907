"""How rough a model is within a Fresnel zone, and how much narrower that makes the packets."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rbseis._data import Model
from rbseis._solvers.packets.layout import NARROWEST, rung
from rbseis._solvers.packets.medium import Medium

# Up to this typical roughness, in radians, narrower packets gain too little to pay for their rays.
_SMOOTH = 0.03
# Nor do they gain once this many fit in the place of one: the error is then that of the rays.
_MOST_PARTS = 8.0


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

    def suitable_width(self, wavenumber: float, ndim: int) -> float:
        """Return the width at which packets are about as accurate as they can be.

        A packet knows only the trend that its central ray sees. What it misses shifts the phase
        across it, and the number of packets, which is their cost, grows in proportion to that.
        """
        parts = np.clip(self.typical * wavenumber * self.width / _SMOOTH, 1, _MOST_PARTS)
        share = max(parts ** (-1 / ndim), 2 * NARROWEST / (wavenumber * self.width))
        return self.width * min(float(rung(share, 4)), 1.0)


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
