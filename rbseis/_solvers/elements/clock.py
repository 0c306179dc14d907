"""Moving signals between true time and leapfrog steps, with no time dispersion.

Leapfrog with step dt solves at frequency θ/dt exactly the equation that holds at the true
frequency ω = (2/dt) sin(θ/2). So the source's spectrum is moved from ω to θ before stepping, and
the records' spectra are moved back after it. Stability alone then limits the step.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from rbseis._data import Wavelet
from rbseis._data.checks import Floats
from rbseis._solvers.protocol import TimeAxis

_STOP_BAND = 1.25  # where the passband has tapered to nothing, relative to its top
_MARGIN = 4.0  # the time that the band's edge rings for, in periods of its top
_SPREAD = 7  # bins on each side of a Gaussian gridding kernel: enough for single precision


@dataclass(frozen=True)
class Clock:
    """The time steps of a run.

    Attributes
    ----------
    start, dt : float
        The time of the first step, and the interval between steps.
    highest : float
        The top of the passband, in cycles per unit time.
    stride, strides : int
        The run has `strides` times `stride` steps. One sample of the fields in each stride is
        enough to integrate their product.
    """

    start: float
    dt: float
    highest: float
    stride: int
    strides: int

    @classmethod
    def covering(cls, wavelet: Wavelet, times: TimeAxis, dt: float, highest: float) -> "Clock":
        """Return the steps from before the wavelet starts until after the record ends."""
        start = wavelet.support(1e-4)[0] - _MARGIN / highest
        stride = max(1, int(0.5 / (highest * dt)))
        duration = max(times.end - start, 0) + _MARGIN / highest
        return cls(start, dt, highest, stride, int(np.ceil(duration / (stride * dt))))

    @property
    def steps(self) -> int:
        """The number of steps."""
        return self.stride * self.strides

    @property
    def haste(self) -> float:
        """The factor by which the passband's top outruns the true waves while it is stepped."""
        return float(1 / np.sqrt(1 - min(np.pi * self.highest * self.dt, 0.9) ** 2))

    def passband(self, frequencies: Floats) -> Floats:
        """Return the gain at each of `frequencies`."""
        return _fade((frequencies / self.highest - 1) / (_STOP_BAND - 1))

    def signal(self, wavelet: Wavelet) -> Floats:
        """Return the force at each step that stands for `wavelet`, shape (steps,)."""
        length = max(self.steps, int((wavelet.times[-1] - self.start) / self.dt))
        size = fft.next_fast_len(2 * length, real=True)
        frequencies = np.sin(np.pi * fft.rfftfreq(size)) / (np.pi * self.dt)
        frequencies = frequencies[frequencies < _STOP_BAND * self.highest]
        delay = np.exp(2j * np.pi * frequencies * self.start)
        spectrum = wavelet.spectrum(frequencies).conj() * delay * self.passband(frequencies)
        return fft.irfft(spectrum, size)[: self.steps] / self.dt


class Resampler:
    """The linear map from records at a clock's steps to traces at true times, and its transpose.

    It evaluates the records' spectra between the bins of an FFT, by Gaussian gridding.
    """

    def __init__(self, clock: Clock, times: TimeAxis) -> None:
        self.samples = times.samples
        self._first = int(np.clip(np.ceil((clock.start - times.t0) / times.dt), 0, times.samples))
        self._size = fft.next_fast_len(2 * clock.steps)
        self._period = fft.next_fast_len(int(1.5 * clock.steps * clock.dt / times.dt) + 2)

        interval = 1 / (self._period * times.dt)
        frequencies = np.arange(
            0, min(_STOP_BAND * clock.highest, 1 / (np.pi * clock.dt)), interval
        )
        bins = np.arcsin(np.pi * frequencies * clock.dt) / np.pi * self._size
        columns = np.floor(bins).astype(int)[:, None] + np.arange(1 - _SPREAD, _SPREAD + 1)
        offsets = bins[:, None] - columns
        variance, middle = 2 * _SPREAD / (3 * np.pi), clock.steps / 2
        kernel = np.exp(-(offsets**2) / (2 * variance) - 2j * np.pi * offsets * middle / self._size)

        lag = times.t0 + self._first * times.dt - clock.start
        weights = clock.passband(frequencies) * np.exp(2j * np.pi * frequencies * lag)
        weights *= np.where(frequencies > 0, 2, 1) * interval * clock.dt
        # Frequencies above the traces' sampling rate fold, as they would in a recorder.
        rows = np.broadcast_to(np.arange(len(bins))[:, None] % self._period, columns.shape)
        self._matrix = sparse.csr_array(
            ((weights[:, None] * kernel).ravel(), (rows.ravel(), columns.ravel() % self._size)),
            shape=(self._period, self._size),
        )

        step = np.arange(clock.steps)
        from_middle = 2 * np.pi * (step - middle) / self._size
        ending = _fade(1 - (clock.steps - step) * clock.dt * clock.highest / (0.75 * _MARGIN))
        self._window = (
            ending * np.exp(variance * from_middle**2 / 2) / np.sqrt(2 * np.pi * variance)
        )

    def traces(self, records: Floats) -> Floats:
        """Turn records, shape (steps, n), into traces, shape (n, samples)."""
        spectra = self._matrix @ fft.fft(records * self._window[:, None], self._size, axis=0)
        traces = np.zeros((records.shape[1], self.samples))
        late = fft.ifft(spectra, axis=0, norm="forward")[: self.samples - self._first]
        traces[:, self._first :] = late.real.T
        return traces

    def transpose(self, traces: Floats) -> Floats:
        """Turn ``∂J/∂traces``, shape (n, samples), into ``∂J/∂records``, shape (steps, n)."""
        spectra = fft.ifft(traces[:, self._first :].T, self._period, axis=0, norm="forward")
        records = fft.fft(self._matrix.T @ spectra, axis=0)[: len(self._window)]
        return records.real * self._window[:, None]


def _fade(progress: Floats) -> Floats:
    """Fall smoothly from 1 to 0 as `progress` goes from 0 to 1."""
    return np.cos(0.5 * np.pi * np.clip(progress, 0, 1)) ** 2
