"""The stages of a full-waveform inversion, from low frequencies to high."""

import logging
import warnings
from dataclasses import replace

import numpy as np

from rbseis._data import Seismograms
from rbseis._data.checks import RbseisWarning, instance_of
from rbseis._problem import bands, inputs
from rbseis._problem.misfits.options import Unstated, check_wavelet_is_spare
from rbseis._problem.misfits.pulse import Pulse
from rbseis._problem.problem import Problem
from rbseis._solvers import SpectralElement
from rbseis.processing._filters import Passband

logger = logging.getLogger(__name__)

MOST_STAGES = 5
# Travel times, in periods of a stage's corner. A start whose times are 15% wrong is within half a
# period of arrivals that take three.
_SAFE_PERIODS = 3.0
# If the median arrival takes four periods of the lowest band that there is, the start must be good
# to 12%, which cannot be counted on.
_UNSAFE_PERIODS = 4.0
# Packets are asymptotic, and need paths of about this many periods.
_PACKET_PERIODS = 10.0
# Of the elements. A closer fit to the wave equation costs more, and leaves the model the same.
_TOLERANCE = 0.05
_NARROWEST = 1.3  # the least ratio of the first corner to the lowest usable frequency
_STEP = 1.5  # the ratio of one corner to the last, where five stages are enough for that


def multiscale(problem: Problem) -> list[Problem]:
    """Return the stages of a full-waveform inversion, from low frequencies to high.

    Each stage has the data and the wavelet low-passed alike, and all the other settings of
    `problem`. The first corner is low enough for the far arrivals to take about three periods, if
    the data have signal there, so that a start whose times are 15% wrong skips no cycle. The last
    is the top of the band in which signal outweighs noise. There are at most five stages.

    If the data have no band so low, the first stage fits the envelopes of the lowest one, which
    skip no cycles, for a smooth background. Its misfit is "envelope-correlation".

    Unless `problem` asks for a solver, the stages use `SpectralElement`. Only in 3D are those of
    high frequency left to choose their own.

    Parameters
    ----------
    problem : Problem
        Of seismograms. If it names no misfit, the stages use "waveform".

    Returns
    -------
    list of Problem
        For `invert`. A stage's ``settings["band"]`` has its corners.

    Warns
    -----
    RbseisWarning
        If even the lowest band is likely to skip cycles, so that travel times must come first.

    References
    ----------
    Bunks, Saleck, Zaleski and Chavent (1995), Multiscale seismic waveform inversion, Geophysics 60.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((21, 11), 2000.0), spacing=100.0)
    >>> survey, wavelet = rb.Survey([(0, 500)], [(1500, 500), (2000, 500)]), rb.ricker(10.0)
    >>> observed = rb.simulate(model, survey, wavelet, dt=0.008, samples=200)
    >>> stages = rb.multiscale(rb.Problem(observed, wavelet, misfit="waveform"))
    >>> [round(stage.settings["band"][1]) for stage in stages]
    [3, 5, 8, 13, 21]
    """
    instance_of("problem", problem, Problem)
    problem = _as_waveforms(problem)
    data = problem._data
    observed, table = data.observed, data.table
    assert isinstance(observed, Seismograms)
    sound = (table.fault == 0) & (table.weight > 0)
    found = bands.content(table.traces[sound], observed.dt, data.known_wavelet)
    known = data.known_wavelet is not None
    centre = Pulse(data.wavelet, observed.survey.ndim, observed.dt).centre if known else 0.0
    times = np.maximum(found.onsets + observed.t0 - centre, observed.dt)
    median = float(np.median(times))
    first = min(
        max(_SAFE_PERIODS / np.quantile(times, 0.9), _NARROWEST * found.lowest), found.highest
    )
    unsafe = first * median > _UNSAFE_PERIODS and not data.options.timed
    if unsafe:
        _warn_of_cycles(found.lowest, first * median)
    opening = unsafe and data.options.misfit in ("waveform", "correlation")
    steps = int(np.ceil(np.log(found.highest / first) / np.log(_STEP) - 0.25))
    corners = np.geomspace(found.highest, first, min(steps + 1, MOST_STAGES - opening))[::-1]
    logger.info("multiscale: low-passing at %s", ", ".join(f"{each:.3g}" for each in corners))

    stages: list[Problem] = []
    low = found.lowest if found.noisy_below else None
    for corner in corners.tolist():
        # Past its peak the spectrum falls, and what is new in a band would be drowned by what the
        # earlier stages have fitted. A gentle high-pass at the same corner makes up for that.
        lifted = stages and corner > found.peak
        stages.append(_in_band(problem, Passband(corner if lifted else low, corner), median))
    return [_as_envelopes(stages[0]), *stages] if opening else stages


def _in_band(problem: Problem, band: Passband, time: float) -> Problem:
    """Return `problem` with its data and wavelet filtered. Its median arrival takes this `time`."""
    data = problem._data
    assert isinstance(data.observed, Seismograms)
    observed = band.of_seismograms(data.observed, inputs.cleaned_traces(data.table))
    wavelet, table = band.of_wavelet(data.wavelet), data.table_of(observed)
    stage = problem._unfrozen(observed=observed, table=table, wavelet=wavelet, band=band)
    packets_suit = data.survey.ndim == 3 and band.high * time >= _PACKET_PERIODS
    if data.solver is not None or packets_suit:
        return stage
    reason = "they model the reflections and low frequencies of full-waveform inversion"
    return stage._unfrozen(solver=SpectralElement(_TOLERANCE), reason=reason)


def _as_envelopes(problem: Problem) -> Problem:
    """Return `problem` with its data fitted by their envelopes, whatever the gain of each trace."""
    options = problem._data.options
    if options.estimate == "gain":
        options = replace(options, estimate=None, per_source=False)
    return problem._unfrozen(options=replace(options, misfit="envelope-correlation"))


def _warn_of_cycles(lowest: float, periods: float) -> None:
    warnings.warn(
        f"the data have no signal under a frequency of {lowest:.3g}, so the median arrival takes "
        f"{periods:.0f} periods even in the first band, and waveforms skip cycles unless the "
        f"travel times are right to {50 / periods:.1g}%. If the start is far from that, travel "
        "times must come first: use invert([Problem(observed, wavelet), *stages], start), or "
        "--misfit traveltime waveform",
        RbseisWarning,
        stacklevel=3,
    )


def _as_waveforms(problem: Problem) -> Problem:
    """Return `problem` with its seismograms fitted as waveforms unless a misfit was named."""
    data, asked = problem._data, problem._data.solver
    if not isinstance(data.observed, Seismograms) or (asked and not asked.abilities.traces):
        raise ValueError(
            "multiscale splits waveforms into bands, and picks and first breaks have none: give it "
            "a problem of Seismograms, with a solver of waves or none"
        )
    if not data.has_wavelet:
        check_wavelet_is_spare(data.observed, data.options)
    unstated = isinstance(data.options.misfit, Unstated) and data.options.plain
    return (
        problem._unfrozen(options=replace(data.options, misfit="waveform")) if unstated else problem
    )
