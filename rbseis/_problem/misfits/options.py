"""The arguments of `Problem` that say how to measure, and the misfit that they stand for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbseis._data import Picks, Seismograms, Wavelet, ricker
from rbseis._data.checks import instance_of, one_of, positive_number
from rbseis._problem.misfits.base import Misfit
from rbseis._problem.misfits.comparisons import (
    Envelope,
    EnvelopeCorrelation,
    NormalisedCorrelation,
    UsersMisfit,
)
from rbseis._problem.misfits.estimates import reference_wavelet
from rbseis._problem.misfits.phases import Phases
from rbseis._problem.misfits.pulse import Pulse
from rbseis._problem.misfits.times import BENDS, FirstArrivals
from rbseis._problem.misfits.timing import CrossCorrelation, Picked
from rbseis._problem.misfits.waveform import Waveform
from rbseis._problem.pairs import Observations
from rbseis._solvers.protocol import Abilities

ARRIVALS = ("first", "strongest", "all", "top", "bottom")
_WHOLE_TRACES = {
    "waveform": Waveform,
    "correlation": NormalisedCorrelation,
    "envelope": Envelope,
    "envelope-correlation": EnvelopeCorrelation,
}

_PERIODS_PER_PATH = 10  # of the default wavelet, along the median pick's path
_SAMPLES_PER_PERIOD = 8  # of the traces that picks are predicted from


class Unstated(str):
    """A default, which `multiscale` can tell from the same word given by the user."""


DEFAULT_MISFIT = Unstated("traveltime")


@dataclass(frozen=True)
class MisfitOptions:
    """The arguments of `Problem` that say how to measure, checked against one another."""

    misfit: Any = DEFAULT_MISFIT
    arrival: str = "first"
    max_lag: float | None = None
    loss: str | None = None
    estimate: str | None = None
    per_source: bool = False
    several: bool = False  # residuals have a column for each of several arrivals
    relative_errors: bool = False  # the picks' errors are only weights

    def __post_init__(self) -> None:
        if not callable(self.misfit):
            if not isinstance(self.misfit, str):
                raise ValueError(
                    'misfit must be "traveltime", "waveform", "correlation", "envelope", or an '
                    f"object that can be called as misfit(synthetic, observed, dt), "
                    f"not {self.misfit!r}"
                )
            one_of("misfit", self.misfit, ("traveltime", *_WHOLE_TRACES))
        one_of("loss", "squares" if self.loss is None else self.loss, BENDS)
        if self.max_lag is not None:
            object.__setattr__(self, "max_lag", positive_number("max_lag", self.max_lag))
        if self.estimate is not None:
            one_of("estimate", self.estimate, ("gain", "shift", "wavelet"))
        elif self.per_source:
            raise ValueError('per_source needs an estimate: "gain", "shift" or "wavelet"')
        if self.timed and self.estimate == "gain":
            raise ValueError('travel times ignore gain: leave out estimate="gain"')
        if self.misfit in ("correlation", "envelope-correlation") and self.estimate == "gain":
            raise ValueError('the correlation ignores gain: leave out estimate="gain"')
        if not (self.timed or self.plain):
            raise ValueError('arrival, max_lag and loss apply only to misfit="traveltime"')

    @property
    def plain(self) -> bool:
        """Whether nothing is asked for that only travel times have."""
        return (self.arrival, self.max_lag, self.loss or "squares") == ("first", None, "squares")

    @property
    def timed(self) -> bool:
        """Whether the misfit is one of travel times."""
        return isinstance(self.misfit, str) and self.misfit == "traveltime"


def choose_wavelet(
    wavelet: Wavelet | None,
    observed: Seismograms | Picks,
    options: MisfitOptions,
    data: Observations,
) -> Wavelet:
    """Return the user's wavelet, or one that suits the data in its place."""
    sound = data.fault == 0
    if wavelet is not None:
        instance_of("wavelet", wavelet, Wavelet)
    elif isinstance(observed, Picks):
        wavelet = ricker(_PERIODS_PER_PATH / float(np.median(np.abs(data.pick[sound]))))
    else:
        wavelet = reference_wavelet(data.traces[sound], observed.dt)
    if isinstance(observed, Seismograms) and wavelet.frequency * np.ptp(observed.times) < 1:
        raise ValueError(
            f"the wavelet's period, {1 / wavelet.frequency:g}, is longer than the record: check "
            "the units of its frequency and of dt"
        )
    return wavelet


def check_wavelet_is_spare(observed: Seismograms | Picks, options: MisfitOptions) -> None:
    """Raise ValueError if synthetic traces cannot be compared with the data without a wavelet."""
    if isinstance(observed, Seismograms) and options.estimate != "wavelet":
        raise ValueError(
            "seismograms need the source's wavelet, such as rbseis.ricker(30.0). If it is "
            'unknown, use estimate="wavelet"'
        )


def build_misfit(
    observed: Seismograms | Picks,
    wavelet: Wavelet,
    options: MisfitOptions,
    data: Observations,
    able: Abilities,
) -> Misfit:
    """Return the misfit that `options` describe, for a solver with these abilities."""
    ndim = observed.survey.ndim
    timed = options.estimate, options.loss or "squares", options.relative_errors
    if isinstance(observed, Picks) or not able.traces:
        dt = min(1 / (_SAMPLES_PER_PERIOD * wavelet.frequency), 0.4 / wavelet.band()[1])
        pulse = Pulse(wavelet, ndim, dt)
        t0 = min(wavelet.t0, pulse.centre - 1.5 * pulse.half_length)
        if not able.traces:
            return FirstArrivals(pulse, t0, *timed)
        return Picked(pulse, t0, *timed, options.arrival, 0.0, False, able.scattering)
    pulse = Pulse(wavelet, ndim, observed.dt)
    _check_components(observed)
    if callable(options.misfit):
        return UsersMisfit(pulse, observed.t0, options.estimate, options.misfit)
    if not options.timed:
        return _WHOLE_TRACES[options.misfit](pulse, observed.t0, options.estimate)
    longest = float(np.nanmax(np.ptp(data.windows, axis=-1))) if data.windows.size else 0.0
    if data.recorded.size and options.arrival not in ("first", "all", "given"):
        raise ValueError(
            f'arrival="{options.arrival}" is for acoustic waves. Elastic ones have their P and S '
            "waves timed: for other arrivals, give their rough times, or windows"
        )
    kind = Phases if data.recorded.size else CrossCorrelation
    return kind(
        pulse,
        observed.t0,
        *timed,
        options.arrival,
        longest,
        options.several,
        able.scattering,
        options.max_lag,
    )


def _check_components(observed: Seismograms) -> None:
    """Raise ValueError unless the traces are of the kind that a solver gives for their survey."""
    if observed.traces.ndim == 3 and not observed.survey.elastic:
        raise ValueError(
            "these traces have components, so they are of elastic waves, and modelling them needs "
            "each source's mechanism: use survey.replace(moments=...) or (forces=...), or time "
            "their first breaks with solver=Eikonal()"
        )
    if observed.traces.ndim == 2 and observed.survey.elastic:
        raise ValueError(
            "the survey's forces or moments make elastic waves, whose traces have shape (pairs, "
            f"{observed.survey.ndim}, samples): give NaN for the components that were not recorded"
        )
