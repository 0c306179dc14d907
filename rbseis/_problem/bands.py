"""The band of frequencies in which seismograms hold signal."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from rbseis._data import Wavelet
from rbseis._data.checks import Floats
from rbseis._problem.misfits.lags import normalised

_SAMPLE = 600  # traces: plenty for a mean spectrum
# Under this share of the peak power, which is 3% in amplitude, a frequency is of no use even in
# data without noise: the errors of the solver and of the wavelet are as large.
_FAINT = 1e-3
_ENERGY = 0.998  # the band ends where it holds this share of the signal's energy
_ONSET = 0.3  # an arrival has come when a trace first reaches this share of its peak
_QUIET = 0.7  # the share of the time before that in which only noise is expected


@dataclass(frozen=True)
class Content:
    """What some traces hold.

    Attributes
    ----------
    lowest, highest : float
        The ends of the band in which signal outweighs noise.
    peak : float
        The frequency at which the signal is strongest.
    noisy_below : bool
        Whether it is noise that ends the band at `lowest`.
    onsets : ndarray
        When the first strong arrival comes in each of a sample of the traces, from their start.
    """

    lowest: float
    highest: float
    peak: float
    noisy_below: bool
    onsets: Floats


def content(traces: Floats, dt: float, wavelet: Wavelet | None) -> Content:
    """Measure sound `traces`, whose band can be no wider than that of a known `wavelet`."""
    rows = np.unique(np.linspace(0, len(traces) - 1, _SAMPLE).astype(int))
    samples = traces.shape[-1]
    traces = normalised(traces[rows]).reshape(len(rows), -1, samples)
    size = fft.next_fast_len(2 * samples, real=True)
    frequencies = fft.rfftfreq(size, dt)
    # Without a taper, the cut at the end of the record would leak into every frequency.
    ending = np.sin(0.5 * np.pi * np.minimum(np.linspace(5, 0, samples), 1)) ** 2
    power = _power(traces * ending, size) / np.sum(ending**2)

    strong = power - np.median(power) > 0.1 * (power.max() - np.median(power))
    clear = fft.irfft(fft.rfft(traces, size) * ndimage.gaussian_filter1d(1.0 * strong, 4), size)
    motion = np.linalg.norm(clear[..., :samples], axis=1)
    onsets = np.argmax(motion >= _ONSET * motion.max(axis=1, keepdims=True), axis=1)
    noise = _noise(traces, _QUIET * onsets, size, 2 * size / max(power.argmax(), 1))

    gain = np.maximum(power - (np.quantile(power, 0.1) if noise is None else noise), 0.0)
    audible, usable = gain > _FAINT * gain.max(), gain > 0.5 * power
    if wavelet is not None:
        source = np.abs(wavelet.spectrum(frequencies)) ** 2
        audible &= source > 0.1 * _FAINT * source.max()
    usable[0], peak = False, int(np.argmax(gain * (usable & audible)))
    if not (usable & audible)[peak]:
        raise ValueError(
            "these traces have no frequency at which the signal is stronger than the noise"
            + " and the wavelet has energy" * (wavelet is not None)
            + ": stack or select the better ones, and check dt"
        )
    # A ghost's notch does not end the band, so gaps of a fifth of the peak frequency are bridged.
    good = usable & audible
    good |= ndimage.binary_closing(good, np.ones(1 + peak // 5))
    labels = ndimage.label(good)[0]
    inside = np.flatnonzero(labels == labels[peak])
    energy = np.cumsum(gain[inside])
    top = inside[np.searchsorted(energy, _ENERGY * energy[-1])]
    below = slice(1, inside[0])
    noisy = bool(power[below].sum() > _FAINT * gain.max() * inside[0])
    lowest, highest, strongest = frequencies[[inside[0], top, peak]].tolist()
    return Content(lowest, highest, strongest, noisy, onsets * dt)


def _power(traces: Floats, size: int) -> Floats:
    """Return the mean power spectrum of traces of shape (m, components, samples)."""
    power = np.mean(np.sum(np.abs(fft.rfft(traces, size)) ** 2, axis=1), axis=0)
    return ndimage.gaussian_filter1d(power, 1.0, mode="mirror")


def _noise(traces: Floats, lengths: Floats, size: int, shortest: float) -> Floats | None:
    """Return the power spectrum of the first `lengths` samples, if enough are over `shortest`."""
    rows = np.flatnonzero(lengths > max(shortest, 8))
    if len(rows) < 0.1 * len(traces):
        return None
    windows = np.sin(np.pi * np.minimum(np.arange(traces.shape[-1]) / lengths[rows, None], 1)) ** 2
    return _power(traces[rows] * normalised(windows)[:, None], size)
