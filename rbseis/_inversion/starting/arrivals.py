"""Rough first-arrival times, from picks or from seismograms."""

import numpy as np
from scipy import fft, ndimage

from rbseis._data import Picks, Seismograms, Wavelet
from rbseis._data.checks import Floats
from rbseis.processing._onsets import first_breaks

# The first arrival is the first peak of the envelope that reaches this share of the largest, which
# a wavelet's side lobes do not. In elastic records it is a P wave, which is often five times weaker
# than the S wave behind it.
_FIRST_PEAK, _FIRST_ELASTIC_PEAK = 0.5, 0.1
# The envelope of noise alone peaks at three to four times its median.
_ABOVE_NOISE = 4.0
# The spectrum is averaged over this share of its length, so that no single spike is its peak.
_SPECTRUM_SMOOTHING = 0.02


def first_arrivals(
    observed: Picks | Seismograms, wavelet: Wavelet | None, on_ground: bool
) -> tuple[Floats, float | None]:
    """Return a rough time for each pair (NaN if it has none), and the period if it is known."""
    if isinstance(observed, Picks):
        times = np.where(np.isfinite(observed.times), observed.times, np.nan)
        return times, None if wavelet is None else 1 / wavelet.frequency
    if on_ground:
        # Head waves are far weaker than what follows them, so only their onsets show them.
        return first_breaks(observed, wavelet)[0], None
    count, samples = len(observed.traces), observed.traces.shape[-1]
    size = fft.next_fast_len(2 * samples)
    frequencies = fft.rfftfreq(size, observed.dt)
    matched = 1.0 if wavelet is None else wavelet.spectrum(frequencies)
    share = _FIRST_ELASTIC_PEAK if observed.traces.ndim == 3 else _FIRST_PEAK
    times, power = np.full(count, np.nan), np.zeros(len(frequencies))
    for row, components in enumerate(observed.traces.reshape(count, -1, samples)):
        live = components[np.isfinite(components).all(axis=1)]
        if len(live) and (scale := np.ptp(live, axis=1).max()) > 0:
            spectra = fft.rfft((live - np.median(live, axis=1, keepdims=True)) / scale, size)
            power += np.sum(np.abs(spectra) ** 2, axis=0)
            envelope = np.linalg.norm(fft.ifft(spectra * matched, size), axis=0)[:samples]
            times[row] = observed.t0 + observed.dt * _first_peak(envelope, share)
    if wavelet is not None:
        return times, 1 / wavelet.frequency
    smoothed = ndimage.uniform_filter1d(power[1:], 1 + int(_SPECTRUM_SMOOTHING * len(power)))
    return times, 1 / frequencies[1 + np.argmax(smoothed)]


def _first_peak(envelope: Floats, share: float) -> float:
    """Return the index of the first peak that reaches `share` of the largest, or NaN."""
    noise = _ABOVE_NOISE * np.median(envelope)
    onset = int(np.argmax(envelope >= max(share * envelope.max(), noise)))
    falls = np.flatnonzero(np.diff(envelope[onset:]) < 0)
    # In a record that ends before its arrival, nothing stands out.
    return onset + falls[0] if len(falls) and envelope.max() > noise else np.nan
