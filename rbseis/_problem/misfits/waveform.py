"""The waveform misfit, and users' own misfits of whole traces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from rbseis._data.checks import Floats, Mask, real_array
from rbseis._problem.misfits import estimates
from rbseis._problem.misfits.base import (
    REVERSED_PHASE,
    Adjoint,
    Measurement,
    Misfit,
    centred,
    weights_in_use,
)
from rbseis._problem.misfits.lags import crest, normalised, row_norms, segments
from rbseis._problem.misfits.pulse import AUDIBLE, taper
from rbseis._problem.pairs import Choices, Fault, Observations, first_fault

# Data this many times stronger or weaker than the synthetics have a gain of their own.
_FAR_GAIN = 1.5
# Traces that correlate better than this without a shift are neither reversed nor a cycle off.
_PLAINLY_ALIKE = 0.75


@dataclass(frozen=True)
class Waveform(Misfit):
    """``½ ∫ (observed - synthetic)² dt``, or whatever `compare` makes of the two."""

    compare: Callable[[Floats, Floats, float], Any] | None = None

    def needs_all_pairs(self, data: Observations, chosen: Choices) -> bool:
        """Also if the data's size suggests a gain, which only the synthetics can settle."""
        used = weights_in_use(data, chosen) > 0
        if self.estimate is not None or not used.any():
            return self.estimate is not None
        ratios = data.norm[used] / chosen.direct[used] / np.sqrt(self.pulse.energy)
        return bool(abs(np.log(np.median(ratios))) > 0.5 * np.log(_FAR_GAIN))

    def choose(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, all_pairs: bool
    ) -> Choices:
        """Leave out silent and reversed traces, and estimate the source from the rest."""
        norms = row_norms(synthetic)
        silent = norms <= AUDIBLE * chosen.direct * np.sqrt(self.pulse.energy)
        weights, fitted = data.weight * ~silent, chosen
        for _ in range(2):
            if all_pairs:
                fitted = self._estimate_source(synthetic, norms, data, chosen, weights)
            predicted = self._predict(synthetic, data, fitted)
            sizes = norms if fitted is chosen else row_norms(predicted)
            flipped, skipped = self._screen(predicted, sizes, data)
            if not (all_pairs and weights[flipped].any()):
                break
            weights = weights * ~flipped
        faults = first_fault((silent, Fault.SILENT), (flipped, Fault.REVERSED))
        return replace(fitted, fault=faults, skipped=skipped & (self.compare is None))

    def refits(self, data: Observations) -> bool:
        """Only for plain least squares, which is what the filters minimise."""
        return super().refits(data) and self.compare is None and not data.windows.size

    def refit(self, synthetic: Floats, data: Observations, chosen: Choices) -> Choices:
        """Fit the filter anew. A gain stays, as it does not trade off with velocity."""
        return self._fit_filter(synthetic, data, chosen, weights_in_use(data, chosen))

    def _fit_filter(
        self, synthetic: Floats, data: Observations, chosen: Choices, weights: Floats
    ) -> Choices:
        fit = (centred(synthetic, data), data.traces, weights, data.label)
        if self.estimate == "wavelet":
            return replace(chosen, filter=estimates.shaping_filter(*fit))
        delays = estimates.best_delays(*fit)
        response = estimates.delaying_filter(delays, synthetic.shape[1])
        return replace(chosen, shift=delays * self.pulse.dt, filter=response)

    def _estimate_source(
        self, synthetic: Floats, norms: Floats, data: Observations, chosen: Choices, weights: Floats
    ) -> Choices:
        if self.estimate in ("shift", "wavelet"):
            chosen = self._fit_filter(synthetic, data, chosen, weights)
        if self.estimate == "wavelet":
            return chosen
        # A ratio of amplitudes stays right when the traces are out of phase. A least-squares gain
        # would shrink to hide the travel-time errors.
        ratios = np.divide(data.norm, norms, out=np.ones(len(norms)), where=weights > 0)
        if self.estimate == "gain":
            return replace(chosen, gain=estimates.medians(ratios, weights, data.label, 1.0))
        gain = estimates.medians(ratios, weights, np.zeros_like(data.label), 1.0)
        return replace(chosen, gain=gain) if abs(np.log(gain[0])) > np.log(_FAR_GAIN) else chosen

    def _screen(self, predicted: Floats, norms: Floats, data: Observations) -> tuple[Mask, Mask]:
        """Return the reversed and the cycle-skipped pairs, judged by their strongest arrival."""
        observed, pulse = data.traces, self.pulse
        products = np.einsum("ij,ij->i", predicted, observed)
        rows = np.flatnonzero(products < _PLAINLY_ALIKE * norms * data.norm)
        flipped, skipped = np.zeros((2, len(observed)), dtype=bool)
        if not len(rows):
            return flipped, skipped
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
        flipped[rows] = alike & (np.abs(match.phase) > REVERSED_PHASE)
        skipped[rows] = np.abs(lags) * pulse.dt > 0.5 * pulse.period
        return flipped, skipped

    def _predict(
        self, synthetic: Floats, data: Observations, chosen: Choices, transpose: bool = False
    ) -> Floats:
        """Apply the estimated source to the solver's traces, or the transpose of that."""
        if transpose:
            synthetic = centred(synthetic, data)
        if chosen.filter.size:
            response = chosen.filter
            synthetic = estimates.filtered(synthetic, response.conj() if transpose else response)
        if chosen.gain.size:
            synthetic = synthetic * chosen.gain[:, None]
        return synthetic if transpose else centred(synthetic, data)

    def measure(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, moved: bool, adjoint: bool
    ) -> tuple[Measurement, Adjoint | None]:
        """Compare the traces, inside the user's windows if there are any."""
        predicted, observed, dt = self._predict(synthetic, data, chosen), data.traces, self.pulse.dt
        factors = weights_in_use(data, chosen)[:, None]
        if data.windows.size:
            times = dt * np.arange(observed.shape[1])
            window = np.fmax.reduce(taper(times, data.windows, self.pulse.period), axis=1)
            predicted, observed, factors = window * predicted, window * observed, window * factors
        residuals = observed - predicted
        squares: Floats = np.einsum("ij,ij->i", residuals, residuals)
        values: Floats
        if self.compare is None:
            values, slopes, scale = 0.5 * dt * squares, residuals, -dt
        else:
            (values, slopes), scale = self._call_user(predicted, observed, chosen.fault == 0), 1.0
        sources = None
        if adjoint:
            # Without weights or faults the residuals themselves serve, which saves a copy.
            weighted = slopes if (factors == 1).all() else slopes * factors
            sources = Adjoint(self._predict(weighted, data, chosen, transpose=True), scale)
        residuals[chosen.fault != 0] = np.nan
        zeros, squares = np.zeros(len(values)), squares / observed.shape[1]
        return Measurement(values, residuals, squares, zeros > 0, zeros, zeros), sources

    def _call_user(self, predicted: Floats, observed: Floats, used: Mask) -> tuple[Floats, Floats]:
        """Call the user's misfit on copies of the sound traces, and check what it returns."""
        assert self.compare is not None
        values, slopes = np.zeros(len(predicted)), np.zeros(predicted.shape)
        if not used.any():
            return values, slopes
        answer = self.compare(predicted[used], observed[used], self.pulse.dt)
        shapes = [(int(used.sum()),), (int(used.sum()), predicted.shape[1])]
        parts = answer if isinstance(answer, tuple | list) else [answer]
        arrays = [real_array("what the misfit returns", part) for part in parts]
        if [array.shape for array in arrays] != shapes:
            raise ValueError(
                "misfit(synthetic, observed, dt) must return one value per trace and their "
                f"derivatives by the synthetic samples, here with shapes {shapes}, not "
                f"{[array.shape for array in arrays]}"
            )
        if not all(np.isfinite(array).all() for array in arrays):
            raise ValueError("the misfit returned NaN or infinity: does it divide by zero?")
        values[used], slopes[used] = arrays
        return values, slopes
