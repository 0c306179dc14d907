"""Lags between arrivals, to a small fraction of a sample, and their exact derivatives.

Let d be an observed arrival and g its window. Its lag behind a synthetic trace u is the peak of
the cross-correlation of ``g d`` with u, under the same window moved by that lag. This is the
position p at which ``h(p) = Σ_j q[j] u(p + j)`` rises through zero, for the template
``q = g (g d)'``. As h is linear in u, ``δp = -Σ_j q[j] δu(p + j) / h'(p)`` exactly.

Positions and lags are in samples. Only a short segment of each trace is transformed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from rbseis._data.checks import Complexes, Floats, Indices, Mask
from rbseis._problem.misfits.arrivals import vertex

_MOST_STEPS = 30
_CONVERGED = 1e-9  # samples


def segments(traces: Floats, rows: Indices, starts: Indices, length: int) -> Floats:
    """Return `length` samples of ``traces[rows]`` from each start, with zeros off the record."""
    samples = traces.shape[1]
    inside = (starts >= 0) & (starts <= samples - length)
    pieces = np.zeros((len(rows), length))
    if inside.any():
        pieces[inside] = sliding_window_view(traces, length, axis=1)[rows[inside], starts[inside]]
    columns = starts[~inside, None] + np.arange(length)
    recorded = (columns >= 0) & (columns < samples)
    pieces[~inside] = traces[rows[~inside, None], np.clip(columns, 0, samples - 1)] * recorded
    return pieces


def by_row(values: Floats, traces: Floats) -> Floats:
    """Return one value for each pair in a shape that multiplies `traces`, scalar or vector."""
    return values.reshape(-1, *[1] * (traces.ndim - 1))


def row_products(first: Floats, second: Floats) -> Floats:
    """Return each pair's dot product, without a temporary array or a threaded BLAS call."""
    return np.einsum("ij,ij->i" if first.ndim == 2 else "ijk,ijk->i", first, second)


def row_norms(traces: Floats) -> Floats:
    """Return the L2 norm of each pair's trace, over all of its components."""
    return np.sqrt(row_products(traces, traces))


def normalised(pieces: Floats) -> Floats:
    """Return rows of unit length; rows of zeros stay so."""
    return pieces / by_row(np.maximum(row_norms(pieces), 1e-300), pieces)


@dataclass(frozen=True)
class Crest:
    """The envelope's peak in some cross-correlations.

    Attributes
    ----------
    lag : ndarray
        Where it is.
    phase : ndarray
        The correlation's phase there: 0 for like signals, and ±π for reversed ones.
    height : ndarray
        Its height: the coherence, if both signals have unit length.
    cycle : ndarray
        The lag of the correlation's own peak that is nearest to it.
    """

    lag: Floats
    phase: Floats
    height: Floats
    cycle: Floats


def crest(cross: Complexes, length: int, reach: float = np.inf) -> Crest:
    """Return the crest, within `reach`, of cross-spectra ``rfft(late) * conj(rfft(early))``."""
    analytic = 2 * fft.ifft(cross, length)
    lags = np.rint(fft.fftfreq(length) * length).astype(int)
    lags = lags[np.abs(lags) <= reach]
    peak = lags[np.abs(analytic[:, lags]).argmax(axis=1)]
    rows = np.arange(len(cross))
    before, at, after = (analytic[rows, (peak + i) % length] for i in (-1, 0, 1))
    shift, height = vertex(np.abs(before), np.abs(at), np.abs(after))
    turn = np.maximum(np.angle(after * at.conj() + at * before.conj()), 1e-3)
    phase = np.angle(at * np.exp(1j * turn * shift))
    return Crest(peak + shift, phase, height, peak + shift - phase / turn)


def templates(windowed: Floats, window: Floats) -> Complexes:
    """Return the spectra of the templates of `windowed` arrivals, each row ``g d``."""
    length = windowed.shape[1]
    slope = fft.irfft(fft.rfft(windowed) * (2j * np.pi * fft.rfftfreq(length)), length)
    return fft.rfft(window * slope)


@dataclass(frozen=True)
class Alignment:
    """Where templates match the traces ``rows``. `found` is false where they do not."""

    positions: Floats
    found: Mask
    rows: Indices
    starts: Indices
    shifted: Complexes
    slopes: Floats

    def adjoint(self, forces: Floats, shape: tuple[int, ...]) -> Floats:
        """Return the derivative of ``Σ forces * positions`` with respect to traces of `shape`."""
        length = 2 * (self.shifted.shape[1] - 1)
        factors = np.divide(-forces, self.slopes, out=np.zeros(len(forces)), where=self.found)
        pieces = fft.irfft(self.shifted, length) * factors[:, None]
        columns = self.starts[:, None] + np.arange(length)
        recorded = (columns >= 0) & (columns < shape[1])
        index = (self.rows[:, None] * shape[1] + columns)[recorded]
        total = np.bincount(index, pieces[recorded], shape[0] * shape[1])
        return total.reshape(shape).astype(float, copy=False)


def align(
    spectra: Complexes, traces: Floats, rows: Indices, guesses: Floats, period: float
) -> Alignment:
    """Find the match of each template that is in the same cycle as its guess.

    Newton's method on the phase of the analytic h converges from half a period away, where on h
    itself it would need to start within an eighth.
    """
    length = 2 * (spectra.shape[1] - 1)
    starts = np.rint(guesses).astype(int)
    terms = spectra.conj() * fft.rfft(segments(traces, rows, starts, length)) * (2 / length)
    terms[:, [0, -1]] *= 0.5
    angles = 2 * np.pi * fft.rfftfreq(length)
    shifts, moving = guesses - starts, np.flatnonzero(terms.any(axis=1))
    found, slopes = np.zeros(len(rows), dtype=bool), np.zeros(len(rows))
    for _ in range(_MOST_STEPS):
        turned = terms[moving] * _phases(shifts[moving], angles)
        value, rate = turned.sum(axis=1), np.einsum("ij,j->i", turned, angles)
        turn = np.maximum((rate / value).real, 0.5 / period)
        step = np.clip(-np.angle(1j * value) / turn, -0.25 * period, 0.25 * period)
        done = np.abs(step) < _CONVERGED
        slopes[moving] = -rate.imag
        found[moving[done]] = True
        moving = moving[~done]
        shifts[moving] += step[~done]
        if not len(moving):
            break
    found &= (slopes > 0) & (np.abs(shifts) < 1.5 * period)
    shifted = spectra * _phases(-shifts, angles)
    return Alignment(starts + shifts, found, rows, starts, shifted, slopes)


def _phases(shifts: Floats, angles: Floats) -> Complexes:
    """Return ``exp(i shifts angles)`` for evenly spaced angles, with one exponential per row."""
    factors = np.repeat(np.exp(1j * angles[1] * shifts)[:, None], len(angles), axis=1)
    factors[:, 0] = 1
    return np.cumprod(factors, axis=1, out=factors)
