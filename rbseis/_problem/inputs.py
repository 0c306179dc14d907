"""Checking a problem's arguments, and turning them into observations and a misfit."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Survey, Wavelet, ricker
from rbseis._data.checks import (
    Floats,
    finite_array,
    instance_of,
    one_of,
    positive_number,
    real_array,
)
from rbseis._data.records import usable_picks
from rbseis._problem.misfits.base import Misfit
from rbseis._problem.misfits.comparisons import (
    Envelope,
    EnvelopeCorrelation,
    NormalisedCorrelation,
    UsersMisfit,
)
from rbseis._problem.misfits.estimates import reference_wavelet
from rbseis._problem.misfits.lags import row_norms
from rbseis._problem.misfits.phases import Phases
from rbseis._problem.misfits.pulse import Pulse
from rbseis._problem.misfits.times import BENDS, FirstArrivals
from rbseis._problem.misfits.timing import CrossCorrelation, Picked
from rbseis._problem.misfits.waveform import Waveform
from rbseis._problem.pairs import Fault, Observations, first_fault, require_usable
from rbseis._solvers import machine

ARRIVALS = ("first", "strongest", "all", "top", "bottom")
_WHOLE_TRACES = {
    "waveform": Waveform,
    "correlation": NormalisedCorrelation,
    "envelope": Envelope,
    "envelope-correlation": EnvelopeCorrelation,
}

_PERIODS_PER_PATH = 10  # of the default wavelet, along the median pick's path
_SAMPLES_PER_PERIOD = 8  # of the traces that picks are predicted from
_OFFSET = 1e-3  # a mean above this share of a trace's RMS is a DC offset
_TRACE_COPIES = 4  # that an evaluation holds at once: the data, synthetics, residuals and adjoints
_PAIR_BYTES = 400  # that an evaluation holds for each pair, beside any traces


class Unstated(str):
    """A default, which `multiscale` can tell from the same word given by the user."""


DEFAULT_MISFIT = Unstated("traveltime")


@dataclass(frozen=True)
class MisfitOptions:
    """The arguments of `Problem` that say how to measure, checked against one another."""

    misfit: Any
    arrival: str
    max_lag: float | None
    loss: str | None
    estimate: str | None
    per_source: bool
    several: bool  # residuals have a column for each of several arrivals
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


def checked_weights(weights: ArrayLike | None, count: int) -> Floats:
    """Return one weight for each of `count` pairs."""
    values = finite_array("weights", 1.0 if weights is None else weights)
    if values.shape not in ((), (count,)) or (values < 0).any():
        raise ValueError(f"weights must be one number or {count}, one per pair, and not negative")
    return np.full(count, values)


def are_weights(weights: ArrayLike | None) -> bool:
    """Return whether the user has weighed the pairs, and has not merely masked some out."""
    return weights is not None and np.unique(np.asarray(weights, dtype=float)).tolist() != [0, 1]


def modelled_survey(observed: Seismograms | Picks) -> Survey:
    """Return the data's survey. That of picks loses its mechanisms, which times do not need."""
    survey = observed.survey
    if isinstance(observed, Picks) and survey.elastic:
        return survey.replace(forces=None, moments=None)
    return survey


def cleaned_traces(data: Observations) -> Floats:
    """Return the traces without DC offsets, and with NaN for what was not recorded."""
    traces = data.traces.copy()
    traces[data.fault == Fault.NOT_FINITE] = np.nan
    if data.recorded.size:
        traces[~data.recorded & (data.fault != Fault.DEAD)[:, None]] = np.nan
    return traces


def tabulate(
    observed: Seismograms | Picks, options: MisfitOptions, weights: Any, arrival: Any, windows: Any
) -> Observations:
    """Return the data as columns, with the faults that show without a model."""
    if not isinstance(observed, Seismograms | Picks):
        raise ValueError(
            f"observed must be rbseis.Seismograms or rbseis.Picks, not {type(observed).__name__}"
        )
    survey, count = observed.survey, len(observed.survey.pairs)
    traces = 0 if isinstance(observed, Picks) else _TRACE_COPIES * observed.traces.nbytes
    machine.require_memory(
        _PAIR_BYTES * count + traces, f"a problem of {count} pairs", "Select fewer, or resample."
    )
    nothing = np.zeros(count, dtype=bool)
    data = Observations(
        weight=checked_weights(weights, count),
        fault=np.zeros(count, dtype=int),
        source=survey.pairs[:, 0],
        label=survey.pairs[:, 0] * options.per_source,
        shear=nothing,
        correction=np.zeros(count),
        centred=nothing,
    )
    if isinstance(observed, Picks):
        data = _with_picks(data, observed, options, windows)
    else:
        data = _with_traces(data, observed.traces)
    unwanted: Any = nothing
    if options.arrival == "given":
        data = replace(data, rough=_per_arrival("arrival", arrival, count, ()))
        unwanted = np.isnan(data.rough).all(axis=1)
        if isinstance(observed, Picks) and data.rough.shape[1] != 1:
            raise ValueError("picks hold one arrival per pair: give one time for each in arrival")
    if windows is not None:
        data = replace(data, windows=_window_column(windows, observed, options))
        unwanted = np.isnan(data.windows).all(axis=(1, 2))
    others = first_fault((survey.offsets == 0, Fault.NO_OFFSET), (unwanted, Fault.NO_WINDOW))
    data = replace(data, fault=np.where(data.fault, data.fault, others))
    require_usable(data.fault, data.weight)
    return data


def check_alike(observed: Any, former: Seismograms | Picks) -> None:
    """Raise ValueError unless `observed` has the kind, the survey and the times of `former`."""
    alike = type(observed) is type(former) and all(
        np.array_equal(getattr(observed.survey, name), getattr(former.survey, name))
        for name in ("sources", "receivers", "pairs")
    )
    if alike and isinstance(former, Seismograms):
        alike = np.array_equal(observed.times, former.times)
    if not alike:
        raise ValueError("the new data must be of the same kind, survey and sample times")


def check_executor(executor: Any) -> None:
    """Raise ValueError unless this is an executor or None."""
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            "executor must be a concurrent.futures.Executor (for Dask, client.get_executor()), "
            f"not {type(executor).__name__}"
        )


def _with_picks(
    data: Observations, picks: Picks, options: MisfitOptions, windows: Any
) -> Observations:
    if not options.timed:
        raise ValueError('picks have no waveforms: use misfit="traveltime", or give Seismograms')
    if (
        windows is not None
        or options.max_lag is not None
        or options.arrival in ("all", "strongest")
    ):
        raise ValueError('windows, max_lag, and arrival="all" or "strongest" need Seismograms')
    if options.estimate == "wavelet":
        raise ValueError('picks say nothing of the wavelet: use estimate="shift" for its delay')
    sound = usable_picks(picks)
    return replace(
        data,
        pick=np.where(sound, picks.times, 0.0),
        fault=first_fault((~sound, Fault.NO_PICK)),
        error=data.error if picks.errors is None else picks.errors.copy(),
        shear=data.shear if picks.phases is None else picks.phases == "S",
    )


def _with_traces(data: Observations, recorded: Floats) -> Observations:
    """Add the traces. A vector trace is at fault only if none of its components is sound."""
    traces: Floats = recorded.reshape(-1, recorded.shape[-1]).copy()
    broken = np.count_nonzero(~np.isfinite(traces), axis=1) > 0
    traces[broken] = 0
    dead = traces.max(axis=1) == traces.min(axis=1)
    means = traces.mean(axis=1)
    offset = np.abs(means) > _OFFSET * row_norms(traces) / np.sqrt(traces.shape[1])
    traces -= (means * offset)[:, None]
    if recorded.ndim == 3:
        broken, dead, offset = (each.reshape(len(recorded), -1) for each in (broken, dead, offset))
        traces, data = traces.reshape(recorded.shape), replace(data, recorded=~dead)
        traces[dead] = 0
        broken, dead = broken.all(axis=1), dead.all(axis=1)
    norms = row_norms(traces)
    faults = first_fault((broken, Fault.NOT_FINITE), (dead | (norms == 0), Fault.DEAD))
    return replace(data, traces=traces, norm=norms, centred=offset, fault=faults)


def _per_arrival(name: str, values: Any, count: int, tail: tuple[int, ...]) -> Floats:
    """Return `values` with shape (count, arrivals, *tail)."""
    given = real_array(name, values)
    array = given[:, None] if given.ndim == 1 + len(tail) else given
    if array.ndim < 2 or (len(array), *array.shape[2:]) != (count, *tail) or not array.size:
        raise ValueError(
            f"{name} has shape {given.shape}: it must be {(count, *tail)}, or have a second axis "
            "for several arrivals per pair"
        )
    if np.isinf(array).any():
        raise ValueError(f"{name} must be finite, or NaN where there is none")
    return array


def _window_column(windows: Any, observed: Any, options: MisfitOptions) -> Floats:
    """Return the user's windows as times from the start of the record."""
    if options.arrival != "first":
        raise ValueError("give arrival or windows, not both: each chooses what is measured")
    spans = _per_arrival("windows", windows, len(observed.traces), (2,)) - observed.t0
    spans[np.isnan(spans).any(axis=-1)] = np.nan
    if (spans[..., 1] <= spans[..., 0]).any():
        raise ValueError("each of the windows must be (start, end), with the start the earlier")
    end = observed.dt * observed.traces.shape[-1]
    if not ((spans[..., 0] < end) & (spans[..., 1] > 0)).any():
        raise ValueError(
            f"no window lies in the record, which runs from {observed.t0:g} to "
            f"{observed.t0 + end:g}: give times on its clock, not sample numbers"
        )
    return np.clip(spans, -end, 2 * end)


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
    traces: bool,
) -> Misfit:
    """Return the misfit that `options` describe, for a solver that gives `traces` or times."""
    ndim = observed.survey.ndim
    timed = options.estimate, options.loss or "squares", options.relative_errors
    if isinstance(observed, Picks) or not traces:
        dt = min(1 / (_SAMPLES_PER_PERIOD * wavelet.frequency), 0.4 / wavelet.band()[1])
        pulse = Pulse(wavelet, ndim, dt)
        t0 = min(wavelet.t0, pulse.centre - 1.5 * pulse.half_length)
        if not traces:
            return FirstArrivals(pulse, t0, *timed)
        return Picked(pulse, t0, *timed, options.arrival, 0.0, False)
    pulse = Pulse(wavelet, ndim, observed.dt)
    _check_components(observed)
    if callable(options.misfit):
        return UsersMisfit(pulse, observed.t0, options.estimate, options.misfit)
    if not options.timed:
        return _WHOLE_TRACES[options.misfit](pulse, observed.t0, options.estimate)
    longest = float(np.nanmax(np.ptp(data.windows, axis=-1))) if data.windows.size else 0.0
    arrivals = options.arrival, longest, options.several
    if not data.recorded.size:
        return CrossCorrelation(pulse, observed.t0, *timed, *arrivals, options.max_lag)
    if options.arrival not in ("first", "all", "given"):
        raise ValueError(
            f'arrival="{options.arrival}" is for acoustic waves. Elastic ones have their P and S '
            "waves timed: for other arrivals, give their rough times, or windows"
        )
    return Phases(pulse, observed.t0, *timed, *arrivals, options.max_lag)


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
