"""Finding arrivals in the envelopes of traces, and telling them apart.

Times are counted from the first sample of the record, and are those of an arrival's centre.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem.misfits.pulse import Pulse

MOST_ARRIVALS = 4  # per trace, with arrival="all"

# Shares of a trace's strongest arrival: what counts as a peak at all, as one of all its arrivals,
# and as its first arrival.
_FAINTEST, _WEAK, _CLEAR = 0.002, 0.05, 0.15
# A head wave may be far weaker than what follows it. At this share it still stands above the errors
# of spectral elements, unless it is within so many widths of an arrival whose ripple it could be.
_HEAD_WAVE, _RIPPLE_REACH = 0.01, 1.5
# An arrival is still recognised when its share has fallen by this factor.
_FADING = 0.4


@dataclass(frozen=True)
class Peaks:
    """The maxima of the envelopes of m traces, in order of time. Rows are padded with height 0.

    Attributes
    ----------
    times, heights : ndarray, shape (m, n)
        Heights are in multiples of the pulse.
    distinct : ndarray of bool, shape (m, n)
        False for a mere shoulder on a stronger arrival.
    floor : ndarray, shape (m, 1)
        The height that a peak had to pass.
    """

    times: Floats
    heights: Floats
    distinct: Mask
    floor: Floats

    def at(self, index: Indices) -> tuple[Floats, Floats]:
        """Return the times and heights of the peaks `index`, shape (m, k); -1 has height 0."""
        times, heights = (np.take_along_axis(a, index, 1) for a in (self.times, self.heights))
        return times, heights * (index >= 0)


def find_peaks(traces: Floats, pulse: Pulse, floor: Floats | None = None) -> Peaks:
    """Return the peaks that exceed `floor`, one per trace: by default, the trace's own noise."""
    envelope, step, scale = _envelopes(traces, pulse)
    least = _noise(envelope, pulse.width / step) if floor is None else floor / scale
    least = np.maximum(least, _FAINTEST * envelope.max(axis=1))[:, None]
    middle = envelope[:, 1:-1]
    found = (middle > least) & (middle > envelope[:, :-2]) & (middle >= envelope[:, 2:])
    rows, columns = np.divmod(np.flatnonzero(found), middle.shape[1])
    before, peak, after = (envelope[rows, columns + i].astype(float) for i in range(3))
    shift, height = vertex(before, peak, after)

    reach = max(1, round(0.6 * pulse.width / step))
    around = np.clip(columns[:, None] + 1 + np.arange(-reach, reach + 1), 0, envelope.shape[1] - 1)
    counts = np.bincount(rows, minlength=len(traces))
    slots = rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    shape = len(traces), max(1, counts.max())
    peaks = Peaks(np.zeros(shape), np.zeros(shape), np.zeros(shape, bool), least * scale[:, None])
    peaks.times[slots] = (columns + 1 + shift) * step
    peaks.heights[slots] = height * scale[rows]
    peaks.distinct[slots] = peak >= envelope[rows[:, None], around].max(axis=1)
    return peaks


def _noise(envelope: Floats, width: float) -> Floats:
    """Return the level that Gaussian noise seldom reaches: under one time in a thousand."""
    if envelope.shape[1] < 8 * width:  # so short a record has no quiet part to judge by
        return np.zeros(len(envelope))
    quartile = envelope.shape[1] // 4
    return 5 * np.partition(envelope, quartile, axis=1)[:, quartile]


def vertex(before: Floats, peak: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Return the position, within half a sample, and the height of a parabola's maximum."""
    curvature = np.minimum(before - 2 * peak + after, -np.finfo(float).tiny)
    shift = 0.5 * np.clip(before - after, curvature, -curvature) / curvature
    return shift, peak + 0.25 * (after - before) * shift


def _envelopes(traces: Floats, pulse: Pulse) -> tuple[Floats, float, Floats]:
    """Return scaled envelopes in single precision, their sample interval, and each one's scale."""
    count, samples = traces.shape
    size = pulse.padded(samples)
    response = pulse.matched_filter(size)
    gain = np.abs(response).max()
    strength = np.abs(response * pulse.spectrum(size))
    band = np.flatnonzero(strength > 1e-4 * strength.max())[-1] + 1
    coarse = fft.next_fast_len(max(band, int(4 * size * pulse.dt / pulse.period)))

    scale = np.maximum(traces.max(axis=1), -traces.min(axis=1))
    scale[scale < 1e-300] = 1.0
    padded = np.zeros((count, size), dtype=np.float32)
    np.multiply(traces, 1 / scale[:, None], out=padded[:, :samples], casting="same_kind")
    spectra = np.zeros((count, coarse), dtype=np.complex64)
    weights = (response[:band] / gain).astype(np.complex64)
    np.multiply(fft.rfft(padded)[:, :band], weights, out=spectra[:, :band])
    analytic = fft.ifft(spectra, norm="forward", overwrite_x=True)
    step = pulse.dt * size / coarse
    return np.abs(analytic[:, : int(samples * pulse.dt / step) + 3]), step, scale * gain


def choose(peaks: Peaks, arrival: str, pulse: Pulse) -> Indices:
    """Return the "first", the "strongest" or "all" peaks, shape (m, k); -1 for none."""
    if arrival == "strongest":
        return _best(peaks.heights[:, None], peaks.heights[:, None] > 0)
    share = min(0.9, max(_CLEAR if arrival == "first" else _WEAK, 1.5 * pulse.sidelobe))
    clear = peaks.distinct & (peaks.heights >= share * peaks.heights.max(axis=1, keepdims=True))
    if arrival == "first":
        return _best(-peaks.times[:, None], clear[:, None])
    clear &= np.argsort(np.argsort(-peaks.heights * clear, axis=1), axis=1) < MOST_ARRIVALS
    wanted = np.cumsum(clear, axis=1)[:, None] == np.arange(1, MOST_ARRIVALS + 1)[:, None]
    return _best(wanted * clear[:, None] * 1.0, wanted & clear[:, None])


def first_however_weak(peaks: Peaks, pulse: Pulse, least: Floats) -> Indices:
    """Return the first peak that is no ripple and is over the height `least`, shape (m, 1).

    One that is clear beside the strongest is taken whatever `least` is.
    """
    clear, heights = choose(peaks, "first", pulse), peaks.heights
    least = np.maximum(least, max(_HEAD_WAVE, 1.5 * pulse.sidelobe) * heights.max(1, keepdims=True))
    candidates = peaks.distinct & (heights > least) & (np.arange(heights.shape[1]) < clear)
    rows, slots = np.nonzero(candidates)
    near = np.abs(peaks.times[rows] - peaks.times[rows, slots, None]) < _RIPPLE_REACH * pulse.width
    candidates[rows, slots] = heights[rows, slots] >= _CLEAR * (heights[rows] * near).max(axis=1)
    return np.where(candidates.any(axis=1), candidates.argmax(axis=1), clear[:, 0])[:, None]


def nearest(peaks: Peaks, times: Floats, reach: Floats) -> Indices:
    """Return the clear peak that is nearest to each of `times`, shape (m, k), and within reach."""
    distance, shares = _neighbourhood(peaks, times, reach)
    return _best(-distance, peaks.distinct[:, None] & (shares >= _CLEAR))


def strongest(peaks: Peaks, windows: Floats) -> Indices:
    """Return the strongest peak inside each of `windows`, shape (m, k, 2)."""
    _, shares = _neighbourhood(peaks, windows.mean(axis=-1), 0.5 * np.ptp(windows, axis=-1))
    return _best(shares, shares > 0)


def describe(peaks: Peaks, index: Indices, reach: Floats) -> Floats:
    """Return the marks by which `recognise` knows the peaks `index`, shape (m, k, 4).

    They are a peak's time, its share of the strongest peak within `reach`, and how many peaks of
    like strength there are before it and in all.
    """
    times, _ = peaks.at(index)
    _, shares = _neighbourhood(peaks, times, reach)
    own = np.take_along_axis(shares, index[..., None], -1)
    own[(index < 0) | (own[..., 0] == 0)] = 1.0
    rivals = shares >= _FADING * own
    rank = (rivals & (peaks.times[:, None] < times[..., None])).sum(axis=-1)
    return np.stack([times, own[..., 0], rank, rivals.sum(axis=-1)], axis=-1)


def recognise(peaks: Peaks, marks: Floats, reach: Floats, pulse: Pulse) -> Indices:
    """Return the peaks of other traces that match `marks`; -1 where there is none within reach.

    If a trace has as many arrivals as before, their order tells them apart however far they have
    moved. Otherwise the one most alike in time and strength is taken.
    """
    times, own, rank, count = np.moveaxis(marks[..., None], -2, 0)
    distance, shares = _neighbourhood(peaks, times[..., 0], reach)
    rivals = shares >= _FADING * own
    order = np.cumsum(rivals, axis=-1)
    unlikeness = distance / (2 * pulse.width) + 2 * np.abs(np.log(np.maximum(shares / own, 0.1)))
    return _best(-np.where(order[..., -1:] == count, order != rank + 1, unlikeness), rivals)


def windows_around(peaks: Peaks, index: Indices, half_length: float, pulse: Pulse) -> Floats:
    """Return windows about the peaks `index` that stop half-way to any strong neighbour."""
    times, heights = peaks.at(index)
    gaps = peaks.times[:, None] - times[..., None]
    strong = peaks.distinct[:, None] & (peaks.heights[:, None] > 0.5 * heights[..., None])
    sides = []
    for sign in (-1, 1):
        gap = np.where(strong & (sign * gaps > 0), sign * gaps, np.inf).min(axis=-1)
        flat = np.clip(0.5 * gap - 0.25 * pulse.period, 0.5 * pulse.width, half_length)
        sides.append(times + sign * flat)
    return np.stack(sides, axis=-1)


def _neighbourhood(peaks: Peaks, times: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Return each peak's distance from `times`, and its share of the strongest within reach."""
    distance = np.abs(peaks.times[:, None] - times[..., None])
    heights = peaks.heights[:, None] * (distance <= reach[..., None])
    return distance, heights / np.maximum(heights.max(axis=-1, keepdims=True), 1e-300)


def _best(scores: Floats, allowed: Mask) -> Indices:
    return np.where(allowed.any(axis=-1), np.where(allowed, scores, -np.inf).argmax(axis=-1), -1)
