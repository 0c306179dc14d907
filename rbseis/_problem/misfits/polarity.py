"""Telling a trace that was recorded with reversed polarity from one that the model fails to fit.

A trace that is half a cycle from its synthetic looks reversed, and in a complex model many are.
But geology turns the phase gradually from one receiver to the next, where crossed wires turn it at
once. So each shot is cut into runs of receivers at the places where the observed polarity flips,
and a run is reversed as a whole or not at all.
"""

import numpy as np
from scipy import fft

from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem.misfits.lags import crest, normalised

# A correlation this far out of phase at the peak of its envelope shows opposite polarities. A
# caustic turns the phase by 90°, and a reversal by 180°: this lies between them.
REVERSED_PHASE = np.radians(140)

_COHERENT = 0.7  # two traces less alike than this say nothing of each other's polarity
_MOST = 0.75  # the share of a run that must look reversed
_BLOCK = 1 << 21  # samples to transform at once


def confirmed(suspects: Mask, observed: Floats, sources: Indices) -> Mask:
    """Return those of the `suspects`, which look reversed beside their synthetics, that are.

    `observed` has shape (m, samples), and `sources` has each trace's shot.
    """
    reversed_ = np.zeros(len(suspects), dtype=bool)
    for source in np.unique(sources[suspects]):
        rows = np.flatnonzero(sources == source)
        runs = np.append(0, np.cumsum(_flips(observed[rows])))
        shares = np.bincount(runs, suspects[rows]) / np.bincount(runs)
        reversed_[rows] = suspects[rows] & (shares[runs] >= _MOST)
    return reversed_


def _flips(traces: Floats) -> Mask:
    """Return whether each trace but the first is like the one before it, with the other sign."""
    size, flips = fft.next_fast_len(2 * traces.shape[1], real=True), [np.zeros(0, dtype=bool)]
    step = max(1, _BLOCK // size)
    for first in range(0, len(traces) - 1, step):
        spectra = fft.rfft(normalised(traces[first : first + step + 1]), size)
        match = crest(spectra[1:] * spectra[:-1].conj(), size)
        flips.append((match.height > _COHERENT) & (np.abs(match.phase) > np.pi / 2))
    return np.concatenate(flips)
