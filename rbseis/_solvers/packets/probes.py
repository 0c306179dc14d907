"""Other ways to solve with packets, which would give the same traces if packets were exact."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats
from rbseis._solvers.packets import layout
from rbseis._solvers.packets.medium import Layer
from rbseis._solvers.packets.plan import PacketPlan
from rbseis._solvers.packets.waves import Terrain
from rbseis._solvers.protocol import Probe

# Each probe finds about half of the error: see benchmarks/accuracy.py.
_GAIN = 2.0
# The scale of the detail that is taken out of the model, in Fresnel zones of the longer paths.
_DETAIL = 0.4


def probes(plan: PacketPlan, model: Model, survey: Survey) -> Iterator[Probe]:
    """Yield a probe for the error of the packets' shape, and one for the error of their rays."""
    typical, times = plan.speeds.typical, plan.times
    omega = 2 * np.pi * plan.wavelet.frequency
    travel = typical * (times.end - plan.wavelet.support()[0])
    fresnel = layout.widest(model, survey, omega / typical, travel)

    # The exact field does not depend on the width. Errors grow fast beyond the Fresnel zone, and
    # would then be the probe's own. Those of beams, which spread, grow fast below it.
    kind, width = plan.families[0].layout.kind, plan.medium.width
    width *= np.sqrt(2 if width < 0.75 * fresnel or kind == layout.BEAM else 0.5)
    at_stations = layout.station_velocity(model, survey, typical)
    widths = layout.narrower(kind, width, survey, omega / at_stations)
    resized = replace(plan, families=()).with_families(kind, widths, model, survey)
    yield Probe(resized, np.full(len(survey.pairs), _GAIN))

    # A ray feels detail of wavenumber κ in full. A wave of wavenumber k feels it less: averaged
    # along a path of length L, by the share (κ² L / k)² / 240. The blur takes out (κ s)⁴ / 4.
    blur = _DETAIL * fresnel
    paths = layout.path_lengths(model, survey, travel)
    gains = _GAIN * (paths * typical / (omega * blur**2)) ** 2 / 60
    yield Probe(BlurredPlan(**vars(plan), blur=blur), gains)


@dataclass(frozen=True)
class BlurredPlan(PacketPlan):
    """A plan whose rays do not see the detail of the model that is finer than `blur`."""

    blur: float = 0.0

    def terrain(self, model: Model) -> Terrain:
        """Return a model as the compiled code takes it, less that detail."""
        terrain = super().terrain(model)
        return replace(terrain, layers=[self._blurred(layer) for layer in terrain.layers])

    def _blurred(self, layer: Layer) -> Layer:
        def detail(values: Floats) -> Floats:
            widths = self.blur / layer.knots.step
            return values - ndimage.gaussian_filter(values, widths, mode="nearest")

        # One pass would also take out some of the curvature, which waves feel as rays do.
        values = layer.coefficients
        return replace(layer, coefficients=np.maximum(values - detail(detail(values)), values / 2))
