"""Choosing the first break of each trace among its lobes, with the help of the other traces."""

import warnings
from dataclasses import replace

import numpy as np

from rbseis._data import Seismograms, Wavelet
from rbseis._data.checks import Floats, Indices, Mask, RbseisWarning
from rbseis.processing._onsets import lobes as lobing
from rbseis.processing._onsets.lobes import SAMPLES, Lobes
from rbseis.processing._onsets.neighbours import Neighbours
from rbseis.processing._onsets.pulse import MinimumPhase
from rbseis.processing._onsets.ringing import find_ringing, has_low_cut

_BLOCK = 1 << 20  # samples to condition at once
_NEAR = 4.0  # receiver spacings from the source, within which an arrival may come at once
_ROUNDS = 4  # of choosing again, each with the neighbours' latest choices
_ALIKE = 0.8  # the least correlation of two traces that are stacked
_TRUSTED = 8.0  # the contrast past which a neighbour gains no more weight in a stack
_CLEAN = 30.0  # the contrast from which a trace needs no filter against slow noise
_WORTH = 1.2  # the least gain in contrast for which a higher low cut may change the onsets' shape
_VISIBLE = 2.0  # the least ratio of the RMS amplitudes after and before a pick


def first_breaks(seismograms: Seismograms, wavelet: Wavelet | None = None) -> tuple[Floats, Floats]:
    """Return the first arrival's travel time and standard error for each pair, or NaN for none."""
    times, errors = np.full((2, len(seismograms.traces)), np.nan)
    if wavelet is not None:
        _check_frequency(wavelet.frequency, seismograms)
    traces, live = _usable(seismograms.traces)
    if not len(live):
        return times, errors
    dt, survey = seismograms.dt, seismograms.survey.select(live)
    traces = np.vstack([lobing.without_hum(block, dt) for block in _blocks(traces)])
    shot = -seismograms.t0  # when a wave of no travel time would set in
    if wavelet is None:
        period, delay = _period_of_first_arrivals(_sample(traces), dt, shot), 0.0
    else:
        period, sharpen = 1 / wavelet.frequency, MinimumPhase(wavelet, dt, traces.shape[2])
        traces = np.vstack([sharpen(block) for block in _blocks(traces)])
        delay = sharpen.onset(survey, lobing.DRIFT)
    sample = _sample(traces)
    # A low cut that the wavelet shares has been made causal already.
    filtered = has_low_cut(sample) and (wavelet is None or not has_low_cut(_padded(wavelet)))
    causal, residue = None, 0.0
    if filtered:
        conditioned = _read(sample, dt, period, shot + delay, np.ones(len(sample)))[0]
        causal, residue = find_ringing(conditioned, period, shot + delay)
    if causal is not None:
        traces = np.vstack([causal(block, dt) for block in _blocks(traces)])
        sample = _sample(traces)
        if wavelet is None:
            period = _settled_period(sample, dt, shot, period, residue=residue)[0]
    low_cut = _low_cut(sample, dt, period, shot + delay)
    if wavelet is not None:
        shot += sharpen.onset(survey, low_cut)
    elif low_cut > lobing.DRIFT:
        # The slow noise may have lengthened the period that was measured.
        period = min(period, _settled_period(sample, dt, shot, period, 1 / 2, residue)[0])
        low_cut = _low_cut(sample, dt, period, shot)
    neighbours = Neighbours(survey)
    far = np.minimum(neighbours.offsets / (_NEAR * neighbours.spacing), 1.0)
    conditioned, lobes = _read(traces, dt, period, shot, far, low_cut, residue)
    chosen, picks = _choose(replace(lobes, onsets=lobes.onsets - shot), neighbours, period)
    picks[_misfired(picks, chosen.contrasts, survey.pairs[:, 0])] = np.nan
    lobes = _stacked(conditioned, picks + shot, chosen, neighbours, period)
    chosen, picks = _choose(replace(lobes, onsets=lobes.onsets - shot), neighbours, period)
    picks[(picks <= 0) | (survey.offsets == 0)] = np.nan  # a geophone at the shot times no path
    if filtered:
        _report_filter(causal is not None, picks[survey.offsets > 0], period)
    times[live] = picks
    errors[live] = _errors(picks, chosen.heights, neighbours, period)
    return times, errors


def _check_frequency(frequency: float, seismograms: Seismograms) -> None:
    dt, duration = seismograms.dt, seismograms.times[-1] - seismograms.t0
    if frequency * dt > 1 / 3 or frequency * duration < 1:
        raise ValueError(
            f"records of length {duration:g}, sampled every {dt:g}, cannot hold a wavelet of "
            f"frequency {frequency:g}: check that both use the same unit of time"
        )


def _padded(wavelet: Wavelet) -> Floats:
    """Return the samples of `wavelet`, with enough silence around them to take a taper."""
    return np.pad(wavelet.samples, len(wavelet.samples))


def _report_filter(ringing: bool, picks: Floats, period: float) -> None:
    """Warn of what a low cut may have done to the `picks`, or refuse them if it did too much."""
    found = int(np.isfinite(picks).sum())
    few, share = 0 < found < len(picks) / 2, f"only {found} of {len(picks)} traces could be picked"
    cause = "these records ring ahead of their arrivals, as they do after a zero-phase filter"
    cure = "Pick the unfiltered records, or give the source's wavelet, filtered as the records are"
    if ringing and few:
        raise ValueError(f"{cause}, and {share}. {cure}, or fit waveforms without first breaks")
    if ringing:
        message = (
            f"{cause}. The ringing was taken off, but the first breaks may be off by about "
            f"half a period, which is {period / 2:.2g}. {cure}"
        )
    elif few:
        message = (
            f"{share}, and the records lack low frequencies. If a zero-phase filter took those "
            f"off, the picks may be of its ringing, so look at the gathers. {cure}"
        )
    else:
        return
    warnings.warn(message, RbseisWarning, stacklevel=4)


def _misfired(picks: Floats, contrasts: Floats, shots: Indices) -> Mask:
    """Return the pairs of the shots with only scattered, faint picks, which noise alone gives."""
    picked = np.isfinite(picks)
    traces, found, clear = (
        np.bincount(shots, counted)[shots]
        for counted in (None, picked, picked & (contrasts >= 2 * _VISIBLE))
    )
    return (found < 2 / 3 * traces) & (clear <= found / 2) & (clear < 3)


def _errors(picks: Floats, heights: Floats, neighbours: Neighbours, period: float) -> Floats:
    """Return standard errors, from the noise and from how far the other traces disagree."""
    # Noise moves a pick by its amplitude over the flank's slope. Even a clean onset is uncertain,
    # as the waveform changes along the path.
    variance = (period / 4 / np.maximum(heights, 1)) ** 2 + (period / 30) ** 2
    shot, receiver, twin = np.abs(picks - neighbours.predict(picks)[0])
    # A real delay at one station shows in one of the two gathers, and a wrong pick in both.
    variance += np.nan_to_num(np.fmin(shot, receiver) / 2) ** 2 + np.nan_to_num(twin) ** 2 / 2
    return np.where(np.isfinite(picks), np.sqrt(variance), np.nan)


def _blocks(traces: Floats, growth: float = 1.0) -> list[Floats]:
    return np.array_split(traces, min(1 + int(growth * traces.size / _BLOCK), len(traces)))


def _usable(traces: Floats) -> tuple[Floats, Indices]:
    """Return the live traces as (m, components, samples), each scaled to 1, and their rows."""
    traces = traces.reshape(len(traces), -1, traces.shape[-1])
    traces = np.where(np.isfinite(traces).all(axis=2, keepdims=True), traces, 0.0)
    scale = np.ptp(traces, axis=2).max(axis=1)
    live = np.flatnonzero((scale > 0) & (traces.shape[2] >= 8))
    return traces[live] / scale[live, None, None], live


def _read(
    traces: Floats,
    dt: float,
    period: float,
    shot: float,
    far: Floats,
    low_cut: float = lobing.DRIFT,
    residue: float = 0.0,
) -> tuple[Floats, Lobes]:
    """Return the conditioned traces, with one component each, and their lobes.

    `residue` is the share of each trace's peak that its noise is known to reach.
    """
    blocks, parts = [], []
    pieces = _blocks(traces, max(1.0, 2 * SAMPLES * dt / period))
    for block, own in zip(pieces, np.array_split(far, len(pieces)), strict=True):
        block = lobing.condition(block, dt, period, low_cut)
        block = block[:, 0] if block.shape[1] == 1 else lobing.along_first_motion(block)
        least = residue * np.abs(block).max(axis=1)
        parts.append(lobing.find_lobes(block, period, shot - period / 4, least, own))
        blocks.append(block.astype(np.float32))
    return np.vstack(blocks), Lobes.join(parts)


def _sample(traces: Floats) -> Floats:
    """Return enough of the traces to choose the filters by."""
    return traces[np.unique(np.linspace(0, len(traces) - 1, 101).astype(int))]


def _low_cut(traces: Floats, dt: float, period: float, shot: float) -> float:
    """Return the corner of the high-pass that best lifts a first lobe out of slow noise."""
    readings = [_read(traces, dt, period, shot, np.ones(len(traces)), c) for c in lobing.LOW_CUTS]
    firsts = [lobes.at(lobes.scores(shot + period / 2).argmax(axis=1)) for _, lobes in readings]
    # Noise is what comes before the earliest onset that the stronger filters show.
    ends = np.min([first.onsets for first in firsts[1:]], axis=0) / period * SAMPLES - SAMPLES / 4
    noisy = (ends > SAMPLES) & (firsts[0].contrasts < _CLEAN)
    if noisy.mean() < 0.25:
        return lobing.DRIFT
    noises = [
        np.linalg.norm(lobing.windows(each, ends - 4 * SAMPLES, 4 * SAMPLES), axis=1)[noisy] / kept
        for (each, _), kept in zip(readings, lobing.LOW_CUTS.values(), strict=True)
    ]
    gains = [float(np.median(noises[0] / (noise + 1e-30))) for noise in noises]
    return list(lobing.LOW_CUTS)[np.argmax(gains)] if max(gains) > _WORTH else lobing.DRIFT


def _period_of_first_arrivals(traces: Floats, dt: float, shot: float) -> float:
    """Return the dominant period just after the onsets, as ground roll rules a whole record."""
    strongest = traces[np.arange(len(traces)), np.ptp(traces, axis=2).argmax(axis=1)]
    guess = lobing.dominant_period(strongest, dt)
    period, clarity = _settled_period(traces, dt, shot, guess)
    # Slow noise or ground roll may hide the first arrivals, so shorter periods are tried too.
    while (guess := min(guess, period) / 4) > 8 * dt:
        shorter, share = _settled_period(traces, dt, shot, guess)
        if shorter < period / 2 and share >= max(0.6 * clarity, 0.25):
            period, clarity = shorter, share
    return period


def _settled_period(
    traces: Floats,
    dt: float,
    shot: float,
    period: float,
    low_cut: float = lobing.DRIFT,
    residue: float = 0.0,
) -> tuple[float, float]:
    """Return the period of the onsets that a first guess finds, and the share that are clear."""
    for _ in range(3):
        conditioned, lobes = _read(traces, dt, period, shot, np.ones(len(traces)), low_cut, residue)
        first = lobes.at(lobes.scores(shot + period / 2).argmax(axis=1))
        clear = first.contrasts >= np.median(first.contrasts)
        starts = first.onsets[clear] / period * SAMPLES
        parts = lobing.windows(conditioned[clear], starts - SAMPLES / 2, 2 * SAMPLES)
        period = lobing.dominant_period(parts * np.hanning(2 * SAMPLES), period / SAMPLES)
        period = float(np.clip(period, 3 * dt, traces.shape[2] * dt / 2))
    return period, float(np.mean(first.contrasts > 3 * _VISIBLE))


def _choose(lobes: Lobes, neighbours: Neighbours, period: float) -> tuple[Lobes, Floats]:
    """Return each trace's likeliest lobe, and its time, or NaN if it is not to be trusted."""

    def best(scores: Floats) -> tuple[Lobes, Floats]:
        chosen = lobes.at(scores.argmax(axis=1))
        seen = (chosen.contrasts >= _VISIBLE) & np.isfinite(scores.max(axis=1))
        return chosen, np.where(seen, chosen.onsets, np.nan)

    def agreement(expected: Floats, spread: Floats) -> Floats:
        # Cauchy's law, whose long tails let a clear onset stand against its neighbours.
        misses = (lobes.onsets - expected[:, None]) / np.hypot(spread, period / 8)[:, None]
        return -np.log1p(np.nan_to_num(misses) ** 2)

    # A trigger's crosstalk comes with the shot, and no wave is four times as fast as its fellows.
    far = neighbours.offsets > np.quantile(neighbours.offsets, 0.1)
    chosen, picks = best(lobes.scores(np.where(far, period / 2, -np.inf)))
    scores = lobes.scores((neighbours.trend(picks) - period) / 4)
    chosen, picks = best(scores)
    trend = neighbours.trend(picks)
    spread = 1.5 * neighbours.trend(np.abs(picks - trend))
    chosen, picks = best(scores + agreement(trend, spread))
    for turn in range(2 * _ROUNDS):
        if turn == _ROUNDS:
            latest = neighbours.latest(picks, period / 2)
            scores = np.where(lobes.onsets <= latest[:, None], scores, -np.inf)
            picks = np.where(picks <= latest, picks, np.nan)
        expected, spreads = neighbours.predict(picks)
        shot, receiver, twin = map(agreement, expected, spreads)
        chosen, picks = best(scores + 2 * shot + receiver + twin)
    expected, spreads = neighbours.predict(picks)
    # Witnesses that scatter over the whole travel time, as picks of noise do, vouch for nothing.
    agrees = (np.abs(picks - expected) <= 3 * spreads + period / 3) & (spreads < period + picks / 4)
    alone = np.isnan(expected).all(axis=0) & (chosen.contrasts >= 2 * _VISIBLE)
    return chosen, np.where(agrees.any(axis=0) | alone, picks, np.nan)


def _stacked(
    traces: Floats, onsets: Floats, chosen: Lobes, neighbours: Neighbours, period: float
) -> Lobes:
    """Return the lobes near `onsets`, read from a stack of each trace with its neighbours.

    Neighbours with a like waveform are aligned with the trace by cross-correlation and added to
    it. That lifts a weak first lobe out of the noise, and keeps real differences in time.
    """
    picked, starts = np.isfinite(onsets), np.nan_to_num(onsets) / period * SAMPLES
    reach, length, lead = 3 * SAMPLES // 4, 5 * SAMPLES // 4, 4 * SAMPLES
    nearby = lobing.windows(traces, starts - SAMPLES / 4 - reach, length + 2 * reach)
    shifted = np.lib.stride_tricks.sliding_window_view(nearby, length, axis=1)
    norms = np.sqrt(np.einsum("mlk,mlk->ml", shifted, shifted)) + 1e-15
    templates = shifted[:, reach] / norms[:, reach, None] * picked[:, None]
    rows = np.arange(len(starts))
    # A clear trace outweighs its neighbours, whose waveforms are never quite its own.
    stack = lobing.windows(traces, starts - lead, lead + 2 * SAMPLES)
    weight = chosen.contrasts**2 / norms[:, reach]
    stack, variance = stack * weight[:, None], (weight * chosen.noises) ** 2
    votes = np.minimum(chosen.contrasts, _TRUSTED) ** 2 / norms[:, reach]
    for others in np.hstack(neighbours.witnesses).T:
        exists, others = others < len(rows), np.minimum(others, len(rows) - 1)
        products = np.einsum("mlk,mk->ml", shifted, templates[others])
        likeness = np.abs(products) / np.maximum(norms, norms[:, reach, None])
        top = likeness[:, 1:-1].argmax(axis=1) + 1
        before, peak, after = (likeness[rows, top + i] for i in (-1, 0, 1))
        alike = exists & (peak > _ALIKE) & (peak > before) & (peak > after)
        vertex = (after - before) / np.where(alike, 4 * peak - 2 * before - 2 * after, np.inf)
        lag = top - reach + vertex
        weight = alike * np.sign(products[rows, top]) * votes[others]
        aligned = lobing.windows(traces, starts[others] - lag - lead, stack.shape[1], others)
        stack += aligned * weight[:, None]
        variance += (weight * chosen.noises[others]) ** 2
    lobes = lobing.find_lobes(stack, period, (lead / SAMPLES - 1) * period, np.sqrt(variance))
    near = picked[:, None] & (lobes.onsets < (lead / SAMPLES + 0.75) * period)
    times = lobes.onsets + (starts[:, None] - lead) * period / SAMPLES
    return replace(lobes, onsets=times, chances=lobes.chances * near)
