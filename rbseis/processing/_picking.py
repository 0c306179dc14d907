"""From shot records to travel times."""

import warnings

import numpy as np

from rbseis._data import Picks, Seismograms, Wavelet
from rbseis._data.checks import RbseisWarning, instance_of, some_pairs
from rbseis.processing._onsets import picker


def first_breaks(seismograms: Seismograms, wavelet: Wavelet | None = None) -> Picks:
    """Pick the onset of each trace's first arrival automatically, with a standard error.

    The first break is the first lobe of a trace that stands clear of the noise before it, however
    much stronger later arrivals are. Its time is where the lobe reaches a quarter of its peak.
    Neighbouring and reciprocal traces settle doubtful cases, and are stacked to lift weak onsets.

    Parameters
    ----------
    seismograms : Seismograms
        Raw records are best: offsets, spikes and mains hum are dealt with here, and a zero-phase
        filter spreads energy ahead of the onsets. The ringing of a low cut is found and taken off,
        with a warning. Of vector traces, the P wave is picked.
    wavelet : Wavelet, optional
        The source's wavelet, filtered as the records are. The delay of its own onset is taken off
        the times. Without it, the source is taken to start at time 0, as a hammer blow does.

    Returns
    -------
    Picks
        For the pairs that could be picked, in their order and with the same stations. A warning
        counts the others, but for those whose source and receiver are in one place.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> survey = rb.Survey([(0, 0, 0)], [(x, 0, 0) for x in range(20, 101, 20)])
    >>> wavelet, times = rb.ricker(50.0), 0.001 * np.arange(400)
    >>> offsets = survey.offsets[:, None]
    >>> traces = wavelet(times - offsets / 2000) + 20 * wavelet(times - offsets / 400)
    >>> picks = rb.processing.first_breaks(rb.Seismograms(survey, traces, 0.001), wavelet)
    >>> picks.times.round(3).tolist()
    [0.01, 0.02, 0.03, 0.04, 0.05]
    """
    instance_of("seismograms", seismograms, Seismograms)
    if wavelet is not None:
        instance_of("wavelet", wavelet, Wavelet)
    survey = seismograms.survey
    burial = np.median(survey.sources[:, -1]) - np.median(survey.receivers[:, -1])
    if survey.origin_times is not None and burial > 0.1 * np.median(survey.offsets):
        warnings.warn(
            "this picker is made for shot records. On the sparse and noisy records of earthquakes "
            "it may take noise or the S wave for the P wave, so check every gather",
            RbseisWarning,
            stacklevel=2,
        )
    times, errors = picker.first_breaks(seismograms, wavelet)
    picked = np.isfinite(times)
    if not picked.any():
        raise ValueError(
            f"no first break stands out from the noise in any of the {len(times)} traces, which "
            f"run from {seismograms.t0:g} to {seismograms.times[-1]:g} after the shot: check that "
            "time of the first sample, and look at a gather"
        )
    if (lost := ~picked & (survey.offsets > 0)).any():
        warnings.warn(
            f"{some_pairs(lost)} were not picked: they are dead or noisy, or their onset "
            "disagrees with the traces around them",
            RbseisWarning,
            stacklevel=2,
        )
    return Picks(survey.select(picked), times[picked], errors[picked])
