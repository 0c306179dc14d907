"""Checking a problem's data, and turning them into a table of observations."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Survey
from rbseis._data.checks import Floats, finite_array, real_array
from rbseis._data.records import usable_picks
from rbseis._problem.misfits.lags import row_norms
from rbseis._problem.misfits.options import MisfitOptions
from rbseis._problem.pairs import Fault, Observations, first_fault, require_usable
from rbseis._solvers import machine

_OFFSET = 1e-3  # a mean above this share of a trace's RMS is a DC offset
_TRACE_COPIES = 4  # that an evaluation holds at once: the data, synthetics, residuals and adjoints
_PAIR_BYTES = 400  # that an evaluation holds for each pair, beside any traces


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
    observed: Seismograms | Picks,
    options: MisfitOptions,
    weights: Any = None,
    arrival: Any = None,
    windows: Any = None,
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
