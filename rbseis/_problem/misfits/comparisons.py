"""The misfits of whole traces other than least squares: correlation, envelope and the user's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import fft

from rbseis._data.checks import Floats, Mask, real_array
from rbseis._problem.misfits.lags import by_row, normalised, row_norms, row_products
from rbseis._problem.misfits.waveform import Difference, Waveform
from rbseis._problem.pairs import Choices

# An envelope has no derivative where it vanishes, so it is given a floor: this share of the
# observed trace's RMS.
_ENVELOPE_FLOOR = 0.05


@dataclass(frozen=True)
class NormalisedCorrelation(Waveform):
    """``1 - u·d / (|u| |d|)``, which ignores the gain of each trace.

    Its residuals are those of the synthetic trace scaled to the size of the observed one.
    """

    least_squares: ClassVar[bool] = False
    sees_gain: ClassVar[bool] = False

    def _fit_filter(
        self, synthetic: Floats, observed: Floats, labels: Any, chosen: Choices, weights: Floats
    ) -> Choices:
        fit = normalised(synthetic), normalised(observed), labels, chosen, weights
        return super()._fit_filter(*fit)

    def _compare(self, predicted: Floats, observed: Floats, used: Mask) -> Difference:
        sizes, norms = row_norms(predicted), row_norms(observed)
        ours, both = normalised(predicted), (sizes > 0) & (norms > 0)
        gap, slopes = self._gap(ours, normalised(observed))
        # Half the squared gap equals 1 - cos, and keeps its precision as the traces come to agree.
        values = 0.5 * row_products(gap, gap) * both
        across = slopes - by_row(row_products(slopes, ours), ours) * ours
        inverse = np.divide(1, sizes, out=np.zeros(len(sizes)), where=both)
        return Difference(values, gap * by_row(norms, gap), across * by_row(inverse, gap), -1.0)

    def _gap(self, ours: Floats, theirs: Floats) -> tuple[Floats, Floats]:
        """Return the gap between traces of size 1, and minus the derivative of half its square."""
        gap = theirs - ours
        return gap, gap


@dataclass(frozen=True)
class Envelope(Waveform):
    """``½ ∫ (E[d] - E[u])² dt``, where ``E[u]² = u² + H[u]²`` and H is the Hilbert transform."""

    least_squares: ClassVar[bool] = False
    sees_phase: ClassVar[bool] = False

    def _compare(self, predicted: Floats, observed: Floats, used: Mask) -> Difference:
        residuals, slopes = _envelope_gap(predicted, observed)
        values = 0.5 * self.pulse.dt * row_products(residuals, residuals)
        return Difference(values, residuals, slopes, -self.pulse.dt)


@dataclass(frozen=True)
class EnvelopeCorrelation(NormalisedCorrelation):
    """``½ Σ (E[d / |d|] - E[u / |u|])²``, which ignores both the phase and the gain."""

    sees_phase: ClassVar[bool] = False

    def _gap(self, ours: Floats, theirs: Floats) -> tuple[Floats, Floats]:
        return _envelope_gap(ours, theirs)


def _envelope_gap(predicted: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """Return the difference of the envelopes, and minus the derivative of half its square."""
    mean_square = row_products(observed, observed) / observed[0].size
    floor = by_row(_ENVELOPE_FLOOR**2 * mean_square + np.finfo(float).tiny, observed)
    quadrature = _hilbert(predicted)
    ours = np.sqrt(predicted**2 + quadrature**2 + floor)
    gap = np.sqrt(observed**2 + _hilbert(observed) ** 2 + floor) - ours
    shares = gap / ours
    return gap, shares * predicted - _hilbert(shares * quadrature)  # the transpose of H is -H


def _hilbert(traces: Floats) -> Floats:
    samples = traces.shape[-1]
    size = fft.next_fast_len(2 * samples, real=True)
    return fft.irfft(-1j * fft.rfft(traces, size), size)[..., :samples]


@dataclass(frozen=True)
class UsersMisfit(Waveform):
    """Whatever ``function(synthetic, observed, dt)`` makes of the traces."""

    function: Callable[[Floats, Floats, float], Any]

    least_squares: ClassVar[bool] = False
    skips_cycles: ClassVar[bool] = False

    def _compare(self, predicted: Floats, observed: Floats, used: Mask) -> Difference:
        """Call the function on copies of the sound traces, and check what it returns."""
        values, slopes = np.zeros(len(predicted)), np.zeros(predicted.shape)
        if used.any():
            answer = self.function(predicted[used], observed[used], self.pulse.dt)
            values[used], slopes[used] = _checked(answer, (int(used.sum()), *predicted.shape[1:]))
        return Difference(values, observed - predicted, slopes, 1.0)


def _checked(answer: Any, shape: tuple[int, ...]) -> list[Floats]:
    parts = answer if isinstance(answer, tuple | list) else [answer]
    arrays = [real_array("what the misfit returns", part) for part in parts]
    if [array.shape for array in arrays] != [shape[:1], shape]:
        raise ValueError(
            "misfit(synthetic, observed, dt) must return one value per trace and their "
            f"derivatives by the synthetic samples, here with shapes {[shape[:1], shape]}, not "
            f"{[array.shape for array in arrays]}"
        )
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("the misfit returned NaN or infinity: does it divide by zero?")
    return arrays
