"""Finding and undoing the ringing that a zero-phase low cut puts ahead of every arrival.

A Butterworth filter that was run forward and backward becomes one that was run forward twice
when an all-pass filter with the same poles follows it. That all-pass is causal, so it puts nothing
ahead of an onset, and it leaves the spectrum of the noise as it is. If it makes the first lobes
stand out much more clearly, then what came before them was ringing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from rbseis._data.checks import Complexes, Floats
from rbseis.processing._filters import butterworth
from rbseis.processing._onsets.lobes import SAMPLES, Lobes, find_lobes

# The RMS ringing that a fitted filter may leave, as a share of a trace's peak, and the gain in
# contrast that then shows ringing. Allowing for some may hide a head wave in front of strong ground
# roll, and so asks for more proof.
_TRIALS = ((0.004, 2.5), (0.0, 1.3))
_CORNERS = np.geomspace(1 / 6, 1.3, 16)  # as shares of the dominant frequency
_ORDERS = (2, 4, 8)
_FINER = np.geomspace(0.92, 1.08, 7)  # factors that fill the gaps between the corners
# The least growth of a spectrum within half an octave that shows a low cut. A source alone gives
# no more than the cube of the frequency, which is 2.8.
_STEEP = 3.2
_AUDIBLE = 0.05  # of the spectrum's peak: a flank that ends lower is that of noise
_ROOM = 2.0  # periods that a trace must hold before its onset, to show whether it rings
_ENOUGH = 0.25  # the least share of such traces
_TAIL = 2.0  # periods of the corner, per pole, within which the all-pass's response dies


@dataclass(frozen=True)
class AllPass:
    """The filter that makes a zero-phase Butterworth high-pass of this corner and order causal."""

    corner: float
    order: int

    def response(self, frequencies: Floats) -> Complexes:
        """Return the complex gain at `frequencies`."""
        poles = butterworth(1j * frequencies / self.corner, self.order)
        return poles.conj() / poles

    def __call__(self, traces: Floats, dt: float) -> Floats:
        """Return `traces`, filtered along their last axis."""
        length = traces.shape[-1]
        size = fft.next_fast_len(length + int(_TAIL * self.order / self.corner / dt), real=True)
        spectra = fft.rfft(traces - np.median(traces, axis=-1, keepdims=True), size)
        return fft.irfft(spectra * self.response(fft.rfftfreq(size, dt)), size)[..., :length]


def has_low_cut(traces: Floats) -> bool:
    """Return whether the spectrum of `traces` rises as steeply as after a filter or a geophone."""
    length = traces.shape[-1]
    rows = traces.reshape(-1, length)
    edge = np.minimum(np.linspace(0, 5, length), 1)
    rows = (rows - rows.mean(axis=1, keepdims=True)) * np.sin(0.5 * np.pi * edge * edge[::-1]) ** 2
    if not rows.any():
        return False
    amplitudes = np.abs(fft.rfft(rows[rows.any(axis=1)], fft.next_fast_len(4 * length, real=True)))
    spectrum = np.median(amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True), axis=0)
    # The running maximum closes the notches of ghosts and of interfering arrivals.
    flank = np.maximum.accumulate(spectrum)
    bins = np.arange(len(flank))
    below = np.maximum(np.interp(bins / np.sqrt(2), bins, flank), 1e-30)
    return bool(np.any((flank > _STEEP * below) & (flank > _AUDIBLE * flank[-1])))


def find_ringing(traces: Floats, period: float, shot: float) -> tuple[AllPass | None, float]:
    """Return the all-pass that takes any ringing off conditioned `traces`, and what it leaves.

    What it leaves is an RMS amplitude, as a share of each trace's peak.
    """

    def first(each: Floats, residue: float) -> Lobes:
        lobes = find_lobes(each, period, shot - period / 4, residue * np.abs(each).max(axis=1))
        return lobes.at(lobes.scores(shot + period / 2).argmax(axis=1))

    def contrast(each: Floats, residue: float) -> float:
        return float(np.exp(np.mean(np.log(np.maximum(first(each, residue).contrasts, 1.0)))))

    def sharpest(filters: list[AllPass], residue: float) -> tuple[AllPass, float]:
        contrasts = [contrast(each(traces, period / SAMPLES), residue) for each in filters]
        return filters[np.argmax(contrasts)], max(contrasts)

    # At the very start of a record, any delay would make an onset clearer, ringing or not.
    roomy = first(traces, _TRIALS[0][0]).onsets > _ROOM * period
    if roomy.mean() < _ENOUGH:
        return None, 0.0
    traces = traces[roomy]
    for residue, gain in _TRIALS:
        fits = []
        for order in _ORDERS:
            rough = sharpest([AllPass(corner / period, order) for corner in _CORNERS], residue)[0]
            fits.append(sharpest([AllPass(rough.corner * step, order) for step in _FINER], residue))
        best, sharpened = max(fits, key=lambda fit: fit[1])
        if sharpened > gain * max(contrast(traces, 0.0), contrast(traces, residue)):
            return best, residue
    return None, 0.0
