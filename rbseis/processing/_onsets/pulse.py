"""What a known wavelet adds: sharper onsets, and the delay of its own onset."""

import numpy as np
from scipy import fft

from rbseis._data import Survey, Wavelet
from rbseis._data.checks import Floats
from rbseis.processing._onsets.lobes import condition, find_lobes

_WATER_LEVEL = 1e-3  # of the spectrum's peak: keeps its logarithm finite outside the band
_MARGIN = 8  # periods of silence on either side of the wavelet


class MinimumPhase:
    """The all-pass filter that moves a wavelet's energy as far forward as its spectrum allows.

    A Ricker or a band-passed wavelet begins with weak lobes, which noise hides on some traces and
    not on others. Its minimum-phase equivalent begins at nearly full strength.

    Parameters
    ----------
    wavelet : Wavelet
    dt : float
        The sample interval of the traces.
    samples : int
        Their length.
    """

    def __init__(self, wavelet: Wavelet, dt: float, samples: int) -> None:
        self._dt, self._period = dt, 1 / wavelet.frequency
        self._start = wavelet.t0 - _MARGIN * self._period
        self._length = int((wavelet.times[-1] + _MARGIN * self._period - self._start) / dt)
        self._size = fft.next_fast_len(samples + 2 * self._length, real=True)
        self._frequencies = fft.rfftfreq(self._size, dt)
        spectrum = np.conj(wavelet.spectrum(self._frequencies))
        amplitude = np.abs(spectrum) / (np.abs(spectrum).max() + 1e-300)
        # Kolmogorov's factorisation: the phase is that of the causal part of the cepstrum.
        cepstrum = fft.irfft(np.log(np.maximum(amplitude, _WATER_LEVEL)), self._size)
        phase = 2 * fft.rfft(cepstrum[: self._size // 2], self._size).imag
        # The new pulse starts where the old one grew strong, so that it stays inside the record.
        phase -= 2 * np.pi * self._frequencies * wavelet.support(0.25)[0]
        self._response = np.exp(1j * (phase - np.angle(spectrum)))
        self._pulse = amplitude * np.exp(1j * (phase + 2 * np.pi * self._frequencies * self._start))

    def __call__(self, traces: Floats) -> Floats:
        """Return `traces`, filtered along their last axis."""
        spectra = fft.rfft(traces - np.median(traces, axis=-1, keepdims=True), self._size)
        return fft.irfft(spectra * self._response, self._size)[..., : traces.shape[-1]]

    def onset(self, survey: Survey, low_cut: float) -> float:
        """Return the time that would be picked on a filtered direct wave of no travel time."""
        spectrum = self._pulse.copy()
        # The far field of a line source is the wavelet's half integral, and that of a moment
        # tensor its derivative.
        order = (survey.moments is not None) - (survey.ndim == 2) / 2
        spectrum[1:] *= (1j * self._frequencies[1:] * self._period) ** order
        pulse = fft.irfft(spectrum, self._size)[None, : self._length]
        lobes = find_lobes(condition(pulse, self._dt, self._period, low_cut), self._period, 0.0)
        peaks = (lobes.heights * lobes.noises)[0]
        return self._start + float(lobes.onsets[0, np.argmax(peaks >= 0.1 * peaks.max())])
