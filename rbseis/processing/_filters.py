"""Filtering traces by their spectra, and the causal band-pass of a multiscale inversion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rbseis._data import Seismograms, Wavelet
from rbseis._data.checks import Complexes, Floats

SILENT = 1e-4  # the share of its peak under which a filtered wavelet is cut off

_BLOCK = 1 << 21  # samples to transform at once
_LOW_PASS_POLES, _HIGH_PASS_POLES = 6, 2
_RINGING = 8.0  # periods of the lowest corner, within which a `Passband`'s response dies away


def in_blocks(traces: Floats, size: int) -> list[Floats]:
    """Split traces into blocks whose transforms of this `size` take little memory."""
    return np.array_split(traces, min(1 + len(traces) * size // _BLOCK, len(traces)))


def filtered(
    traces: Floats, dt: float, response: Callable[[Floats], np.ndarray], pad: int
) -> Floats:
    """Multiply the spectra by `response`, with `pad` zeros to keep the ends from wrapping."""
    length = traces.shape[-1]
    size = fft.next_fast_len(length + pad, real=True)
    factors, blocks = response(fft.rfftfreq(size, dt)), in_blocks(traces.reshape(-1, length), size)
    rows = [fft.irfft(fft.rfft(block, size) * factors, size)[:, :length] for block in blocks]
    return np.vstack(rows).reshape(traces.shape)


@dataclass(frozen=True)
class Passband:
    """A Butterworth filter that is run forward only.

    A filter of zero phase would need the samples after the end of the record. This one does not,
    so the filtered data are exactly what the filtered wavelet would have given. It delays both.
    """

    low: float | None
    high: float

    def response(self, frequencies: Floats) -> Complexes:
        """Return the complex gain at `frequencies`."""
        gain = 1 / butterworth(1j * frequencies / self.high, _LOW_PASS_POLES)
        if self.low is None:
            return gain
        scaled = 1j * frequencies / self.low
        return gain * scaled**_HIGH_PASS_POLES / butterworth(scaled, _HIGH_PASS_POLES)

    @property
    def delay(self) -> float:
        """The group delay in the pass band."""
        return float(1 / (2 * np.pi * self.high * np.sin(0.5 * np.pi / _LOW_PASS_POLES)))

    def of_seismograms(self, observed: Seismograms, traces: Floats) -> Seismograms:
        """Return `traces` filtered, on a clock that puts the arrivals back at their times."""
        passed = filtered(traces, observed.dt, self.response, self._tail(observed.dt))
        return Seismograms(observed.survey, passed, observed.dt, observed.t0 - self.delay)

    def of_wavelet(self, wavelet: Wavelet) -> Wavelet:
        """Return `wavelet` filtered, on the same clock, and sampled no finer than it needs."""
        tail = self._tail(wavelet.dt)
        samples = filtered(np.pad(wavelet.samples, (0, tail)), wavelet.dt, self.response, tail)
        step = max(1, int(1 / (16 * self.high * wavelet.dt)))
        last = np.flatnonzero(np.abs(samples) > SILENT * np.abs(samples).max())[-1]
        return Wavelet(samples[: last + 1 : step], step * wavelet.dt, wavelet.t0 - self.delay)

    def _tail(self, dt: float) -> int:
        return int(max(_RINGING / self.high, 0.4 * _RINGING / (self.low or np.inf)) / dt)


def butterworth(s: Complexes, order: int) -> Complexes:
    """Return the Butterworth polynomial, whose roots lie on the left half of the unit circle."""
    roots = 1j * np.exp(1j * np.pi * (np.arange(order) + 0.5) / order)
    return np.prod(s[:, None] - roots, axis=1)
