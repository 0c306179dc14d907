"""What the data say about the source: its gain, its delay and its wavelet.

Each estimate is shared by the pairs with the same label, and is returned once per pair.
"""

from typing import Any

import numpy as np
from scipy import fft, ndimage, sparse

from rbseis._data import Wavelet, ricker
from rbseis._data.checks import Complexes, Floats, Indices
from rbseis._problem.misfits.lags import crest, normalised
from rbseis._problem.pairs import Choices, Observations

_WATER_LEVEL = 1e-5  # of the synthetics' peak power


def reference_wavelet(traces: Floats, dt: float) -> Wavelet:
    """Return a Ricker wavelet with the traces' band, for a filter to shape into their wavelet."""
    traces = normalised(traces).reshape(-1, traces.shape[-1])
    power = np.mean(np.abs(fft.rfft(traces)[:, 1:]) ** 2, axis=0)
    power = ndimage.gaussian_filter1d(power, 0.01 * len(power) + 0.1, mode="nearest")
    # Only the top of the spectrum counts, so that broad-band noise does not.
    weights = np.maximum(power - power.min() - 0.4 * np.ptp(power), 0) + 1e-12 * power
    frequency = np.average(fft.rfftfreq(traces.shape[1], dt)[1:], weights=weights)
    return ricker(min(float(frequency), 0.2 / dt))


def medians(values: Floats, weights: Floats, labels: Indices, default: float) -> Floats:
    """Return the median of the `values` that have a weight, or `default` if none has."""
    result = np.full(len(values), default)
    for label in np.unique(labels[weights > 0]):
        members = labels == label
        result[members] = np.median(values[members & (weights > 0)])
    return result


def sums(values: np.ndarray, weights: Floats, labels: Indices) -> np.ndarray:
    """Return the weighted sums of the rows of `values`, one for each label from 0 up.

    Spectra of vector traces are summed over their components too.
    """
    values = values.sum(axis=1) if values.ndim == 3 else values
    return sparse.csr_array((weights, (labels, np.arange(len(labels))))) @ values


def filtered(traces: Floats, response: Complexes) -> Floats:
    """Return each trace filtered by its row of `response`. The conjugate gives the transpose."""
    size = 2 * (response.shape[1] - 1)
    response = response if traces.ndim == 2 else response[:, None]
    return fft.irfft(fft.rfft(traces, size) * response, size)[..., : traces.shape[-1]]


def delaying_filter(delays: Floats, samples: int) -> Complexes:
    """Return the filters that delay traces of so many `samples` by `delays`, in samples."""
    return np.exp(-2j * np.pi * delays[:, None] * fft.rfftfreq(_size(samples)))


def best_delays(synthetic: Floats, observed: Floats, weights: Floats, labels: Indices) -> Floats:
    """Return the delay of the synthetics, in samples, that fits the observed traces best."""
    size = _size(synthetic.shape[-1])
    cross = sums(fft.rfft(observed, size) * fft.rfft(synthetic, size).conj(), weights, labels)
    delays, angles = crest(cross, size).cycle, 2 * np.pi * fft.rfftfreq(size)
    for _ in range(3):  # Newton's method: only at the exact peak is the misfit stationary
        terms = cross * angles * np.exp(1j * angles * delays[:, None])
        slope, bend = terms.imag.sum(axis=1), (terms.real * angles).sum(axis=1)
        delays -= np.clip(np.divide(slope, bend, out=np.zeros(len(bend)), where=bend > 0), -1, 1)
    return delays[labels]


def shaping_filter(
    synthetic: Floats, observed: Floats, weights: Floats, labels: Indices
) -> Complexes:
    """Return the least-squares filter from the synthetic traces to the observed ones."""
    size = _size(synthetic.shape[-1])
    spectra = fft.rfft(synthetic, size)
    power = sums(np.abs(spectra) ** 2, weights, labels)
    cross = sums(fft.rfft(observed, size) * spectra.conj(), weights, labels)
    damped = power + _WATER_LEVEL * power.max(axis=1, keepdims=True)
    return np.divide(cross, damped, out=np.ones_like(cross), where=damped > 0)[labels]


def aligned_shaping_filter(
    synthetic: Floats, observed: Floats, weights: Floats, labels: Indices, reach: float
) -> Complexes:
    """Return the same for a model whose travel times are wrong, whatever each trace's gain.

    The traces are lined up first, or their residuals would blur the wavelet. Each moves at most
    `reach` samples from where most of them match, so that noise is not lined up too.
    """
    samples, size = synthetic.shape[1], _size(synthetic.shape[1])
    synthetic, observed = normalised(synthetic), normalised(observed)
    cross = fft.rfft(observed, size) * fft.rfft(synthetic, size).conj()
    common = sums(np.abs(fft.ifft(cross, size)) ** 2, weights, labels).argmax(axis=1)[labels]
    lags = crest(cross * delaying_filter(-common, samples), size, reach).lag
    for _ in range(2):
        stack = sums(cross * delaying_filter(-lags, samples), weights, labels)[labels]
        lags = crest(cross * np.exp(-1j * np.angle(stack)), size, reach).cycle
    lags -= medians(lags, weights, labels, 0.0)
    return shaping_filter(
        filtered(synthetic, delaying_filter(lags, samples)), observed, weights, labels
    )


def fitted_sources(
    data: Observations, chosen: Choices, wavelet: Wavelet | None, dt: float
) -> dict[str, dict[int, Any]]:
    """Return the "gain" and "shift" that were fitted, or `wavelet` as it was shaped, by label."""
    rows = np.flatnonzero(chosen.fault == 0)
    labels, first = np.unique(data.label[rows], return_index=True)
    rows, columns = rows[first], {"gain": chosen.gain, "shift": chosen.shift}
    found = {name: column[rows].tolist() for name, column in columns.items() if column.size}
    if wavelet is not None and chosen.filter.size:
        found["wavelet"] = [
            _shaped_wavelet(wavelet, chosen.filter[row], dt, delay)
            for row, delay in zip(rows, found.pop("shift", [0.0] * len(rows)), strict=True)
        ]
    return {name: dict(zip(labels.tolist(), each, strict=True)) for name, each in found.items()}


def _shaped_wavelet(wavelet: Wavelet, response: Complexes, dt: float, delay: float) -> Wavelet:
    """Return `wavelet` filtered and delayed, and cut six periods to either side of its peak."""
    size = 2 * (len(response) - 1)
    spectrum = wavelet.spectrum(fft.rfftfreq(size, dt)).conj() / dt
    samples = fft.fftshift(fft.irfft(spectrum * response, size))
    peak, reach = int(np.abs(samples).argmax()), int(6 / (wavelet.frequency * dt))
    first = max(0, peak - reach)
    return Wavelet(samples[first : peak + reach + 1], dt, (first - size // 2) * dt + delay)


def _size(samples: int) -> int:
    """Return an even transform length with room for a delay of half the record."""
    return 2 * int(fft.next_fast_len(3 * samples // 4 + 1, real=True))
