"""The least-squares misfit of whole traces, and all that the other such misfits share with it.

Traces have shape (m, samples), or (m, d, samples) for elastic waves.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import fft

from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem.misfits import estimates, polarity
from rbseis._problem.misfits.base import Adjoint, Measurement, Misfit, as_recorded, weights_in_use
from rbseis._problem.misfits.lags import (
    by_row,
    crest,
    normalised,
    row_norms,
    row_products,
    segments,
)
from rbseis._problem.misfits.pulse import AUDIBLE, taper
from rbseis._problem.pairs import Choices, Fault, Observations, first_fault

# Data this many times stronger or weaker than the synthetics have a gain of their own.
_FAR_GAIN = 1.5
# Traces that correlate better than this without a shift are neither reversed nor a cycle off.
_PLAINLY_ALIKE = 0.75


@dataclass(frozen=True)
class Difference:
    """Each pair's misfit and residuals. Its derivative by the samples is ``scale * slopes``."""

    values: Floats
    residuals: Floats
    slopes: Floats
    scale: float


@dataclass(frozen=True)
class Waveform(Misfit):
    """``½ ∫ |observed - synthetic|² dt``, over the components that were recorded."""

    least_squares: ClassVar[bool] = True
    sees_gain: ClassVar[bool] = True
    sees_phase: ClassVar[bool] = True
    skips_cycles: ClassVar[bool] = True

    def needs_all_pairs(self, data: Observations, chosen: Choices) -> bool:
        """Also if the data's size suggests a gain, which only the synthetics can settle."""
        used = weights_in_use(data, chosen) > 0
        if self.estimate is not None or not (used.any() and self.sees_gain):
            return self.estimate is not None
        if data.recorded.size:  # radiation patterns leave no simple guess at an elastic amplitude
            return True
        ratios = data.norm[used] / chosen.direct[used] / np.sqrt(self.pulse.energy)
        return bool(abs(np.log(np.median(ratios))) > 0.5 * np.log(_FAR_GAIN))

    def choose(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, all_pairs: bool
    ) -> Choices:
        """Leave out silent and reversed traces, and estimate the source from the rest."""
        norms = row_norms(as_recorded(synthetic, data) if data.recorded.size else synthetic)
        silent = norms <= AUDIBLE * chosen.direct * np.sqrt(self.pulse.energy)
        weights, fitted = data.weight * ~silent, chosen
        for _ in range(2):
            if all_pairs:
                fitted = self._estimate_source(synthetic, norms, data, chosen, weights)
            flipped, skipped = self._screen(self._predict(synthetic, data, fitted), data)
            if not (all_pairs and weights[flipped].any()):
                break
            weights = weights * ~flipped
        faults = first_fault((silent, Fault.SILENT), (flipped, Fault.REVERSED))
        return replace(fitted, fault=faults, skipped=skipped & self.skips_cycles)

    def refits(self, data: Observations) -> bool:
        """Only for plain least squares, which is what the filters minimise."""
        return super().refits(data) and self.least_squares and not data.windows.size

    def refit(self, synthetic: Floats, data: Observations, chosen: Choices) -> Choices:
        """Fit the filter anew. A gain stays, as it does not trade off with velocity."""
        fit = as_recorded(synthetic, data), data.traces, data.label
        return self._fit_filter(*fit, chosen, weights_in_use(data, chosen))

    def _fit_filter(
        self, synthetic: Floats, observed: Floats, labels: Indices, chosen: Choices, weights: Floats
    ) -> Choices:
        fit = synthetic, observed, weights, labels
        if self.estimate == "wavelet":
            return replace(chosen, filter=estimates.shaping_filter(*fit))
        delays = estimates.best_delays(*fit)
        response = estimates.delaying_filter(delays, synthetic.shape[-1])
        return replace(chosen, shift=delays * self.pulse.dt, filter=response)

    def _estimate_source(
        self, synthetic: Floats, norms: Floats, data: Observations, chosen: Choices, weights: Floats
    ) -> Choices:
        if self.estimate in ("shift", "wavelet"):
            fit = as_recorded(synthetic, data), data.traces, data.label
            chosen = self._fit_filter(*fit, chosen, weights)
        if self.estimate == "wavelet" or not self.sees_gain:
            return chosen
        # A ratio of amplitudes stays right when the traces are out of phase. A least-squares gain
        # would shrink to hide the travel-time errors.
        ratios = np.divide(data.norm, norms, out=np.ones(len(norms)), where=weights > 0)
        if self.estimate == "gain":
            return replace(chosen, gain=estimates.medians(ratios, weights, data.label, 1.0))
        gain = estimates.medians(ratios, weights, np.zeros_like(data.label), 1.0)
        return replace(chosen, gain=gain) if abs(np.log(gain[0])) > np.log(_FAR_GAIN) else chosen

    def _screen(self, predicted: Floats, data: Observations) -> tuple[Mask, Mask]:
        """Return the reversed and the cycle-skipped pairs, judged by their strongest arrival."""
        observed, pulse = data.traces, self.pulse
        products = row_products(predicted, observed)
        rows = np.flatnonzero(products < _PLAINLY_ALIKE * row_norms(predicted) * data.norm)
        suspects, skipped = np.zeros((2, len(observed)), dtype=bool)
        if not (len(rows) and self.sees_phase):
            return suspects, skipped
        if data.recorded.size:
            strongest = np.arange(len(observed)), np.ptp(observed, axis=-1).argmax(axis=1)
            predicted, observed = predicted[strongest], observed[strongest]
        half = int((pulse.half_length + 0.5 * pulse.period) / pulse.dt) + 1
        length = fft.next_fast_len(10 * half, real=True)
        first = np.abs(predicted[rows]).argmax(axis=1) - half
        arrival = normalised(segments(predicted, rows, first, 2 * half))
        around = segments(observed, rows, first - 4 * half, length) / data.norm[rows, None]
        match = crest(fft.rfft(around) * fft.rfft(arrival, length).conj(), length)
        lags = match.lag % length - 4 * half
        facing = segments(observed, rows, first + np.rint(lags).astype(int), 2 * half)
        size = row_norms(facing) / data.norm[rows]
        alike = (match.height > 0.7 * size) & (size > 0.1)
        suspects[rows] = alike & (np.abs(match.phase) > polarity.REVERSED_PHASE)
        flipped = polarity.confirmed(suspects, observed, data.source)
        skipped[rows] = np.abs(lags) * pulse.dt > 0.5 * pulse.period
        return flipped, skipped | (suspects & ~flipped)

    def _predict(
        self, synthetic: Floats, data: Observations, chosen: Choices, transpose: bool = False
    ) -> Floats:
        """Apply the estimated source to the solver's traces, or the transpose of that."""
        if transpose:
            synthetic = as_recorded(synthetic, data)
        if chosen.filter.size:
            response = chosen.filter
            synthetic = estimates.filtered(synthetic, response.conj() if transpose else response)
        if chosen.gain.size:
            synthetic = synthetic * by_row(chosen.gain, synthetic)
        return synthetic if transpose else as_recorded(synthetic, data)

    def _compare(self, predicted: Floats, observed: Floats, used: Mask) -> Difference:
        residuals, dt = observed - predicted, self.pulse.dt
        return Difference(0.5 * dt * row_products(residuals, residuals), residuals, residuals, -dt)

    def measure(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, moved: bool, adjoint: bool
    ) -> tuple[Measurement, Adjoint | None]:
        """Compare the traces, inside the user's windows if there are any."""
        predicted, observed = self._predict(synthetic, data, chosen), data.traces
        factors = by_row(weights_in_use(data, chosen), observed)
        if data.windows.size:
            window = self._window(data)
            predicted, observed, factors = window * predicted, window * observed, window * factors
        found = self._compare(predicted, observed, chosen.fault == 0)
        sources, residuals = None, found.residuals
        if adjoint:
            # Without weights or faults the slopes themselves serve, which saves a copy.
            weighted = found.slopes if (factors == 1).all() else found.slopes * factors
            sources = Adjoint(self._predict(weighted, data, chosen, transpose=True), found.scale)
        squares = row_products(residuals, residuals) / observed.shape[-1]
        if data.recorded.size:
            squares /= np.maximum(data.recorded.sum(axis=1), 1)
            residuals[~data.recorded] = np.nan
        residuals[chosen.fault != 0] = np.nan
        zeros = np.zeros(len(squares))
        return Measurement(found.values, residuals, squares, zeros > 0, zeros, zeros), sources

    def _window(self, data: Observations) -> Floats:
        """Return the user's windows as factors on the traces."""
        times = self.pulse.dt * np.arange(data.traces.shape[-1])
        window = np.fmax.reduce(taper(times, data.windows, self.pulse.period), axis=1)
        return np.nan_to_num(window[:, None] if data.recorded.size else window)
