"""What each trace says by itself: its lobes, and how likely each is to be the first break.

A lobe is the part of a trace between two zero crossings. Times count from the first sample.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import fft, ndimage

from rbseis._data.checks import Floats, Indices

SAMPLES = 24  # per period, in a conditioned trace
# Corners of the high-pass, as shares of the dominant frequency, each with the share of a first
# lobe's height that it keeps. The first takes off only the drift of the baseline.
LOW_CUTS = {1 / 6: 0.75, 1 / 2: 0.5, 1.0: 0.33}
DRIFT = min(LOW_CUTS)

_SMOOTHING = 1 / 20  # periods: this Gaussian keeps 95% of the dominant frequency, and cannot ring
_NOISE_WINDOW = 4  # periods before a lobe, over which the noise is measured
_FAINTEST = 3e-4  # of a trace's peak: the noise assumed in a clean trace, such as a simulated one
_CLEAR = 4.0  # times the RMS noise: a height that Gaussian noise reaches in one lobe of 3000
_FALSE_ALARM = 0.01  # the chance that a lobe far above the noise is a burst, and no arrival
_RISE = 0.25  # of a lobe's peak: about where the eye sees a trace leave its baseline
_AHEAD = 1.5  # periods: the length of a pulse
_EARLY = 1.25  # periods: a shorter record of the noise does not show how strong it is
_RIPPLE = 0.0025  # of the pulse that follows a lobe: the least noise assumed before it
_UNJUDGED = 0.04  # the same at a record's start, where a first lobe must be a sixth of its pulse
_MAINS = (50.0, 60.0)  # Hz
_KEPT = 32  # lobes per trace, the likeliest


@dataclass(frozen=True)
class Lobes:
    """The candidates for the first breaks of m traces. Arrays have shape (m, k), in order of time.

    Attributes
    ----------
    onsets
        When each lobe rises through a quarter of its peak.
    heights
        The peak, over the noise.
    noises
        The RMS amplitude before the lobe.
    contrasts
        The RMS amplitude of the period after the onset, over the noise.
    chances
        The chance that the lobe is an arrival and not noise. Padding has 0.
    """

    onsets: Floats
    heights: Floats
    noises: Floats
    contrasts: Floats
    chances: Floats

    def scores(self, earliest: Floats | float) -> Floats:
        """Return the logarithm of each lobe's chance to be the first arrival after `earliest`."""
        chances = self.chances * (self.onsets >= np.reshape(earliest, (-1, 1)))
        before = np.pad(np.maximum.accumulate(chances, axis=1)[:, :-1], ((0, 0), (1, 0)))
        with np.errstate(divide="ignore"):
            return np.log(chances * (1 - (1 - _FALSE_ALARM) * before))

    def at(self, columns: Indices) -> "Lobes":
        """Return one lobe of each trace, in arrays of shape (m,)."""
        rows = np.arange(len(columns))
        return Lobes(*(getattr(self, field.name)[rows, columns] for field in fields(self)))

    @staticmethod
    def join(parts: list["Lobes"]) -> "Lobes":
        """Return the lobes of several blocks of traces as one."""
        return Lobes(*(np.vstack([getattr(p, f.name) for p in parts]) for f in fields(Lobes)))


def without_hum(traces: Floats, dt: float) -> Floats:
    """Return `traces` less the mains hum of those whose quiet parts it fills."""
    shape, length = traces.shape, traces.shape[-1]
    traces = traces.reshape(-1, length)
    for frequency in _MAINS:
        cycle = 1 / (frequency * dt)
        if not 3 < cycle < length / 6:
            continue
        phase = 2 * np.pi * np.arange(length) / cycle
        basis = np.array([np.cos(phase), np.sin(phase), np.ones(length)])
        products = (basis[:, None] * basis).reshape(9, length)
        rest, powers = traces - np.median(traces, axis=1, keepdims=True), []
        for _ in range(4):  # the weights keep the arrivals out of the fit
            power = ndimage.uniform_filter1d(rest**2, int(2 * cycle), axis=1)
            powers.append(np.quantile(power, 0.05, axis=1, keepdims=True))
            weights = 1 / (power + powers[-1] + 1e-12) ** 2
            normal = (weights @ products.T).reshape(-1, 3, 3)
            fitted = (np.linalg.pinv(normal) @ ((weights * traces) @ basis.T)[..., None])[..., 0]
            rest = traces - fitted @ basis
        traces = np.where(powers[-1] < powers[0] / 2 - 1e-12, rest, traces)
    return traces.reshape(shape)


def condition(traces: Floats, dt: float, period: float, low_cut: float = DRIFT) -> Floats:
    """Return traces without spikes, hiss and drift, resampled to `SAMPLES` per `period`."""
    length = traces.shape[-1]
    traces = traces - np.median(traces, axis=-1, keepdims=True)
    if (width := 2 * min(int(period / dt / 16), 4) + 1) > 1:
        traces = ndimage.median_filter(traces, (1,) * (traces.ndim - 1) + (width,), mode="mirror")
    # The record is continued at the level of its ends, so that the filters meet no step there.
    pad, edge = int(min(2 * period / low_cut / dt, 4 * length)), int(period / dt / 4) + 1
    size = fft.next_fast_len(length + 2 * pad, real=True)
    first = np.median(traces[..., :edge], axis=-1, keepdims=True)
    padded = np.zeros((*traces.shape[:-1], size))
    padded[..., pad : pad + length] = traces - first
    padded[..., pad + length :] = (traces[..., -1:] - first) * np.linspace(
        1, 0, size - pad - length
    )
    cycles = fft.rfftfreq(size, dt / period)
    s = 1j * cycles / low_cut
    # The high-pass is a causal Butterworth filter, which puts nothing ahead of an onset.
    response = s**2 / (s**2 + np.sqrt(2) * s + 1) * np.exp(-2 * (np.pi * _SMOOTHING * cycles) ** 2)
    finer = max(1, int(np.ceil(2 * SAMPLES * dt / period)))
    smooth = finer * fft.irfft(fft.rfft(padded) * response, finer * size)
    count = int((length - 1) * dt / period * SAMPLES) + 1
    position = finer * (pad + np.arange(count) * period / SAMPLES / dt)
    left = np.minimum(position.astype(int), finer * size - 2)
    return smooth[..., left] + (position - left) * (smooth[..., left + 1] - smooth[..., left])


def along_first_motion(traces: Floats) -> Floats:
    """Project conditioned traces, shape (m, d, n), on the direction of their first motion."""
    energy = np.sum(traces**2, axis=1)
    index = np.broadcast_to(np.arange(energy.shape[1]), energy.shape)
    rows = np.arange(len(energy))[:, None]
    levels = _Levels(energy)
    ratio = levels.signal(rows, index) / levels.noise(rows, index)
    start = np.argmax(ratio >= np.minimum(_CLEAR, ratio.max(axis=1, keepdims=True)), axis=1)
    inside = (index >= start[:, None]) & (index < start[:, None] + 3 * SAMPLES // 2)
    direction = np.linalg.eigh(np.einsum("min,mjn,mn->mij", traces, traces, inside))[1][..., -1]
    return np.einsum("mi,min->mn", direction, traces)


def find_lobes(
    traces: Floats,
    period: float,
    earliest: float,
    least_noise: Floats | float = 0.0,
    far: Floats | float = 1.0,
) -> Lobes:
    """Return the likeliest lobes of conditioned `traces`, of those that start after `earliest`.

    `least_noise` is an RMS amplitude that the noise of each trace is known to have. `far`
    falls from 1 to 0 for traces near their source, whose arrivals dwarf any noise.
    """
    count, length = traces.shape
    size = np.abs(traces).ravel()
    starts = np.ones(traces.shape, bool)
    starts[:, 1:] = np.diff(traces > 0, axis=1)
    first = np.flatnonzero(starts)
    lobe = np.cumsum(starts.ravel()) - 1
    peak = np.maximum.reduceat(size, first)
    index = np.arange(size.size)
    rows = first // length
    levels = _Levels(traces**2, least_noise, far)
    # A weak arrival may run into a strong one of the same sign, so the first clear crest counts.
    crest = (size >= np.roll(size, -1)) & (
        size > 2 * _CLEAR * levels.noise(rows, first % length)[lobe]
    )
    top = np.minimum.reduceat(np.where(crest | (size == peak[lobe]), index, size.size), first)
    peak = size[top]
    # A share of the lobe's own peak makes the onset independent of its strength.
    under = (size < _RISE * peak[lobe]) & (index < top[lobe])
    before = np.maximum(np.maximum.reduceat(np.where(under, index, -1), first), first - 1)
    before = np.maximum(before, rows * length)
    flat = traces.ravel()
    low, high = (np.sign(flat[top]) * flat[np.minimum(before + i, top)] for i in (0, 1))
    part = (_RISE * peak - low) / np.where(high > low, high - low, np.inf)
    onsets = (before % length + np.clip(part, 0, 1)) * period / SAMPLES
    noise = levels.noise(rows, np.maximum(before % length - SAMPLES // 8, 0))
    after = levels.signal(rows, before % length)
    # A spike is high but brief, so a lobe counts for no more than the period that follows it.
    strength = np.minimum(peak, 2 * after) / noise
    chances = (onsets >= earliest) / (1 + (_CLEAR / np.maximum(strength, 1e-3)) ** 6)

    columns = np.arange(len(first)) - np.searchsorted(rows, rows)
    table = np.zeros((5, count, max(columns.max() + 1, _KEPT)))
    table[:, rows, columns] = onsets, peak / noise, noise, after / noise, chances
    likeliest = np.argsort(-Lobes(*table).scores(earliest), axis=1, kind="stable")[:, :_KEPT]
    return Lobes(*np.take_along_axis(table, np.sort(likeliest, axis=1)[None], axis=2))


class _Levels:
    """RMS amplitudes in windows of conditioned traces, from their squares."""

    def __init__(
        self, energy: Floats, least_noise: Floats | float = 0.0, far: Floats | float = 1.0
    ) -> None:
        self._unjudged = np.full(len(energy), _UNJUDGED * far)
        self._total = np.pad(np.cumsum(energy, axis=1), ((0, 0), (1, 0)))
        span = min(2 * SAMPLES, energy.shape[1])
        self._quiet = (
            np.quantile(self._total[:, span:] - self._total[:, :-span], 0.1, axis=1) / span
        )
        reach = 2 * int(_AHEAD * SAMPLES / 2) + 1
        self._ahead = ndimage.maximum_filter1d(energy, reach, axis=1, origin=-(reach // 2))
        self._floor = np.maximum(_FAINTEST**2 * energy.max(axis=1), least_noise**2) + 1e-30

    def noise(self, rows: Indices, samples: Indices) -> Floats:
        """Return the amplitude before some samples."""
        start = np.maximum(samples - _NOISE_WINDOW * SAMPLES, 0)
        # Near the start of a record, its quietest part stands in for noise that was not recorded.
        lacking = np.maximum(SAMPLES - samples, 0) / 2
        before = self._total[rows, samples] - self._total[rows, start] + lacking * self._quiet[rows]
        noise = np.maximum(before / (samples - start + lacking), self._floor[rows])
        # Filters and solvers put ripples ahead of a strong arrival. And where little noise was
        # recorded, a lobe can only be judged by what follows it.
        share = _RIPPLE + self._unjudged[rows] * np.maximum(1 - samples / (_EARLY * SAMPLES), 0)
        return np.sqrt(np.maximum(noise, share**2 * self._ahead[rows, samples]))

    def signal(self, rows: Indices, samples: Indices) -> Floats:
        """Return the amplitude in the period after some samples."""
        end = np.minimum(samples + SAMPLES, self._total.shape[1] - 1)
        return np.sqrt((self._total[rows, end] - self._total[rows, samples]) / SAMPLES)


def dominant_period(traces: Floats, dt: float) -> float:
    """Return the period at the power-weighted mean of log frequency, with white noise taken off."""
    centred = traces - traces.mean(axis=1, keepdims=True)
    size = fft.next_fast_len(max(2 * traces.shape[1], 64), real=True)
    power = np.abs(fft.rfft(centred, size)[:, 1:]) ** 2
    power = np.sum(power / (power.sum(axis=1, keepdims=True) + np.finfo(float).tiny), axis=0)
    weights = np.maximum(power - 1.5 * np.median(power), 0) + 1e-9 * power + np.finfo(float).tiny
    return float(np.exp(-np.average(np.log(fft.rfftfreq(size, dt)[1:]), weights=weights)))


def windows(traces: Floats, starts: Floats, length: int, rows: Indices | None = None) -> Floats:
    """Return `length` samples of `rows` (by default all), from `starts` counted in samples."""
    rows = np.arange(len(traces)) if rows is None else rows
    whole = np.floor(starts).astype(int)[:, None]
    columns = whole + np.arange(length + 1)
    inside = (columns >= 0) & (columns < traces.shape[1])
    values = traces[rows[:, None], np.where(inside, columns, 0)] * inside
    return values[:, :-1] + (starts[:, None] - whole) * np.diff(values, axis=1)
