"""Filters and windows for seismograms. Dead and NaN traces stay so, and harm no other."""

import warnings
from typing import overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from rbseis._data import Picks, Seismograms, Wavelet
from rbseis._data.checks import (
    Floats,
    RbseisWarning,
    instance_of,
    positive_number,
    real_array,
    whole_number,
)
from rbseis.processing._filters import SILENT, filtered, in_blocks
from rbseis.processing._pairs import matching_pairs

Corner = float | None

_RINGING = 0.75  # periods of the lowest corner, per pole, within which a filter's response dies
_LONGEST_PAD = 1 << 18  # samples
_FLAT_BAND = 0.8  # the share of the new Nyquist frequency that resampling leaves untouched


@overload
def bandpass(
    data: Seismograms, low: Corner = ..., high: Corner = ..., *, order: int = ...
) -> Seismograms: ...
@overload
def bandpass(
    data: Wavelet, low: Corner = ..., high: Corner = ..., *, order: int = ...
) -> Wavelet: ...
def bandpass(
    data: Seismograms | Wavelet, low: Corner = None, high: Corner = None, *, order: int = 4
) -> Seismograms | Wavelet:
    """Keep the frequencies between `low` and `high`, without shifting any arrival.

    The response is that of a Butterworth filter run forward and backward: one half at each corner.
    It does not depend on the sample interval, so filter a known wavelet with the same arguments,
    and it still matches the data.

    Parameters
    ----------
    data : Seismograms or Wavelet
        Seismograms lose their DC offsets. A wavelet grows at both ends, to hold the ringing.
    low, high : float, optional
        The corners, in cycles per unit time. Leave one out for a low-pass or a high-pass.
    order : int
        Of each pass.

    Examples
    --------
    >>> import rbseis as rb
    >>> rb.processing.bandpass(rb.ricker(30.0), high=10.0).frequency < 10
    True
    """
    if not isinstance(data, Seismograms | Wavelet):
        raise ValueError(f"data must be Seismograms or a Wavelet, not {type(data).__name__}")
    corners = _corners(low, high, 0.5 / data.dt)
    power = 2 * whole_number("order", order)
    pad = min(int(_RINGING * power / (corners[0] * data.dt)) + 1, _LONGEST_PAD)

    def response(frequencies: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            below = 0.0 if low is None else (low / frequencies) ** power
            above = 0.0 if high is None else (frequencies / high) ** power
            return np.asarray(1 / (1 + below) / (1 + above))

    if isinstance(data, Seismograms):
        traces = filtered(_centred(data.traces), data.dt, response, pad)
        return _with_traces(data, traces)
    samples = filtered(np.pad(data.samples, pad)[None], data.dt, response, pad)[0]
    first, last = np.flatnonzero(np.abs(samples) > SILENT * np.abs(samples).max())[[0, -1]]
    return Wavelet(samples[first : last + 1], data.dt, data.t0 + (first - pad) * data.dt)


def _corners(low: Corner, high: Corner, nyquist: float) -> list[float]:
    given = {name: value for name, value in (("low", low), ("high", high)) if value is not None}
    corners = [positive_number(name, value) for name, value in given.items()]
    if not corners or (len(corners) == 2 and corners[0] >= corners[1]):
        raise ValueError("give a low corner, a high corner, or both with the low one first")
    if corners[-1] > nyquist:
        raise ValueError(
            f"the corner {corners[-1]:g} is above the Nyquist frequency, {nyquist:g}: lower it, "
            "or check that it is in cycles per the unit of dt"
        )
    return corners


def mute(
    seismograms: Seismograms,
    *,
    before: ArrayLike | Picks | None = None,
    after: ArrayLike | Picks | None = None,
    taper: float | None = None,
) -> Seismograms:
    """Zero each trace before and after given times, such as a trigger spike or surface waves.

    Parameters
    ----------
    seismograms : Seismograms
        They lose their DC offsets, which muting would turn into steps.
    before, after : float, array_like of shape (pairs,), or Picks
        The first and the last time to keep whole, such as ``survey.offsets / 1500``. NaN, or the
        lack of a pick, leaves that end of a trace as it is.
    taper : float, optional
        The length of the cosine ramps, which lie outside the times kept. By default 10 samples.

    Examples
    --------
    >>> import rbseis as rb
    >>> spiked = rb.Seismograms(rb.Survey([(0, 0)], [(9, 0)]), [[9, 0, 0, 0, 1, 0]], dt=1.0)
    >>> rb.processing.mute(spiked, before=2.0, taper=1.0).traces.tolist()
    [[0.0, 0.0, 0.0, 0.0, 1.0, 0.0]]
    """
    instance_of("seismograms", seismograms, Seismograms)
    if before is None and after is None:
        raise ValueError("give the time before which to mute, the time after which, or both")
    length = 10 * seismograms.dt if taper is None else positive_number("taper", taper)
    first = _per_pair("before", -np.inf if before is None else before, seismograms)
    last = _per_pair("after", np.inf if after is None else after, seismograms)
    if (first > last).any():
        raise ValueError("before must be earlier than after: they are the ends of what is kept")
    times = seismograms.times
    outside = np.fmax(np.fmax(first[:, None] - times, times - last[:, None]), 0.0)
    weights = 0.5 + 0.5 * np.cos(np.pi * np.minimum(outside / length, 1.0))
    if not weights.any():
        raise ValueError(
            f"this mutes every sample: the record runs from {times[0]:g} to {times[-1]:g}, so "
            "check the unit of the times"
        )
    traces = _centred(seismograms.traces) * _each_component(weights, seismograms)
    return _with_traces(seismograms, traces)


def resample(seismograms: Seismograms, dt: float) -> Seismograms:
    """Return the same records at any other sample interval, without their DC offsets.

    The interpolation is band-limited. With a longer interval, frequencies from 80% of the new
    Nyquist frequency up are tapered away; a warning says if they held over 10% of the energy.

    Examples
    --------
    >>> import rbseis as rb
    >>> wavelet = rb.ricker(10.0)
    >>> data = rb.Seismograms(rb.Survey([(0, 0)], [(9, 0)]), [wavelet.samples], wavelet.dt)
    >>> rb.processing.resample(data, 0.01)
    <Seismograms: 1 traces of 31 samples, dt = 0.01>
    """
    from scipy.signal import CZT  # here, as scipy.signal would double the time to import rbseis

    instance_of("seismograms", seismograms, Seismograms)
    dt, old = positive_number("dt", dt), seismograms.dt
    length = len(seismograms.times)
    count = int((length - 1) * old / dt + 1e-9) + 1
    if count < 2 or count > 1000 * length:
        raise ValueError(f"dt = {dt:g} is far from the records' {old:g}: check its unit")
    size = fft.next_fast_len(2 * length + int(40 * dt / old), real=True)
    frequencies = fft.rfftfreq(size, old)
    ramp = np.clip((2 * dt * frequencies - _FLAT_BAND) / (1 - _FLAT_BAND), 0, 1) * (dt > old)
    response = 0.5 + 0.5 * np.cos(np.pi * ramp)
    # The chirp z-transform sums the Fourier series at the new times, whatever the ratio.
    at_new_times = CZT(len(frequencies), count, np.exp(2j * np.pi * dt / (size * old)))
    twice = np.where((frequencies > 0) & (2 * np.arange(len(frequencies)) < size), 2.0, 1.0)
    blocks, energy = [], np.zeros(len(frequencies))
    for block in in_blocks(_centred(seismograms.traces), size + count):
        spectra = fft.rfft(block, size)
        energy += np.nansum(np.abs(spectra) ** 2, axis=0)
        blocks.append(at_new_times(spectra * (twice * response / size)).real)
    if (lost := energy @ (1 - response**2)) > 0.1 * energy.sum():
        warnings.warn(
            f"resampling to dt = {dt:g} removed {lost / energy.sum():.0%} of the energy; unless "
            "that is noise, use a shorter dt",
            RbseisWarning,
            stacklevel=2,
        )
    return _with_traces(seismograms, np.vstack(blocks), dt)


def to_line_source(seismograms: Seismograms, velocity: ArrayLike) -> Seismograms:
    """Turn the records of point sources into those of the line sources that a 2D model has.

    Each trace is convolved with ``1/√t`` and multiplied by ``√(2 r c)``, where r is its offset.
    That is exact for the far field of a direct wave in a uniform medium, and good for transmitted
    waves in smooth ones. Use it before inverting field waveforms in 2D.

    Parameters
    ----------
    seismograms : Seismograms
        They lose their DC offsets. The filter raises low frequencies, so band-pass them first.
    velocity : float or array_like, shape (pairs,)
        c, the mean velocity along each path. It affects only the amplitudes.

    Examples
    --------
    The pulse of a line source has a tail, so its peak comes later:

    >>> import rbseis as rb
    >>> wavelet = rb.ricker(10.0)
    >>> point = rb.Seismograms(rb.Survey([(0, 0)], [(900, 0)]), [wavelet.samples], wavelet.dt)
    >>> line = rb.processing.to_line_source(point, velocity=2000.0)
    >>> int(point.traces.argmax()), int(line.traces.argmax())
    (30, 32)
    """
    instance_of("seismograms", seismograms, Seismograms)
    speeds = _per_pair("velocity", velocity, seismograms)
    if not (np.isfinite(speeds) & (speeds > 0)).all():
        raise ValueError("velocity must be positive and finite, for every pair")

    def half_integral(frequencies: Floats) -> np.ndarray:
        return np.concatenate([[0.0], (2j * frequencies[1:]) ** -0.5])  # the transform of 1/√t

    dt, length = seismograms.dt, len(seismograms.times)
    traces = filtered(_centred(seismograms.traces), dt, half_integral, 3 * length)
    gains = np.sqrt(2 * seismograms.survey.offsets * speeds)
    return _with_traces(seismograms, _each_component(gains[:, None], seismograms) * traces)


def _per_pair(name: str, values: ArrayLike | Picks, seismograms: Seismograms) -> Floats:
    pairs = seismograms.survey.pairs
    array = (
        _picked(name, values, seismograms)
        if isinstance(values, Picks)
        else real_array(name, values)
    )
    if array.shape not in ((), (len(pairs),)):
        raise ValueError(f"{name} must be one number, or one for each of the {len(pairs)} pairs")
    return np.full(len(pairs), array)


def _picked(name: str, picks: Picks, seismograms: Seismograms) -> Floats:
    """Return each trace's earliest pick, or NaN if it has none."""
    if np.array_equal(picks.survey.pairs, seismograms.survey.pairs):
        return picks.times
    rows, traces = matching_pairs(picks.survey, seismograms.survey)
    if not len(rows):
        raise ValueError(f"none of the picks given as {name} has the stations of one of the pairs")
    times = np.full(len(seismograms.traces), np.nan)
    np.fmin.at(times, traces, picks.times[rows])
    return times


def _each_component(per_pair: Floats, seismograms: Seismograms) -> Floats:
    """Return rows for the pairs, repeated to match the rows of `_centred`."""
    return np.repeat(per_pair, seismograms.traces[0].size // len(seismograms.times), axis=0)


def _with_traces(data: Seismograms, rows: Floats, dt: float | None = None) -> Seismograms:
    """Return `data` with new samples, which have a row for each component of each pair."""
    traces = rows.reshape(*data.traces.shape[:-1], -1)
    errors = data.error_estimates
    return Seismograms(data.survey, traces, dt or data.dt, data.t0, error_estimates=errors)


def _centred(traces: Floats) -> Floats:
    """Return a row for each component, without its DC offset, and all NaN if any sample is bad."""
    finite = np.where(np.isfinite(traces), traces, np.nan).reshape(-1, traces.shape[-1])
    # The median is the level of the quiet parts, where the mean would follow a one-sided pulse.
    return finite - np.median(finite, axis=1, keepdims=True)
