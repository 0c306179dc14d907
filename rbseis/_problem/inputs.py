"""Checking a problem's arguments, and turning them into a misfit and a table of pairs."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Wavelet, ricker
from rbseis._data.checks import (
    Floats,
    Indices,
    finite_array,
    instance_of,
    one_of,
    positive_number,
    real_array,
)
from rbseis._problem.estimates import reference_wavelet
from rbseis._problem.lags import row_norms
from rbseis._problem.losses import BENDS
from rbseis._problem.misfit import Misfit
from rbseis._problem.pulse import Pulse
from rbseis._problem.table import Fault, Table, by_reason, first_fault
from rbseis._problem.timing import CrossCorrelation, Picked
from rbseis._problem.waveform import Waveform

ARRIVALS = ("first", "strongest", "all", "top", "bottom")
GIVEN = ("traces", "pick", "error", "weight", "expected", "windows")  # the user's own columns

_PERIODS_PER_PATH = 10  # of the default wavelet, along the median pick's path
_SAMPLES_PER_PERIOD = 8  # of the traces that picks are predicted from
_OFFSET = 1e-3  # a mean above this share of a trace's RMS is a DC offset


@dataclass(frozen=True)
class Options:
    """The arguments of `Problem` that say how to measure, checked against one another."""

    misfit: Any
    arrival: str
    max_lag: float | None
    loss: str
    estimate: str | None
    per_source: bool

    def __post_init__(self) -> None:
        if not callable(self.misfit):
            if not isinstance(self.misfit, str):
                raise ValueError(
                    'misfit must be "traveltime", "waveform", or an object that can be called as '
                    f"misfit(synthetic, observed, dt), not {self.misfit!r}"
                )
            one_of("misfit", self.misfit, ("traveltime", "waveform"))
        one_of("loss", self.loss, BENDS)
        if self.max_lag is not None:
            object.__setattr__(self, "max_lag", positive_number("max_lag", self.max_lag))
        if self.estimate is not None:
            one_of("estimate", self.estimate, ("gain", "shift", "wavelet"))
        elif self.per_source:
            raise ValueError('per_source needs an estimate: "gain", "shift" or "wavelet"')
        if self.timed and self.estimate == "gain":
            raise ValueError('travel times ignore gain: leave out estimate="gain"')
        plain = (self.arrival, self.max_lag, self.loss) == ("first", None, "squares")
        if not (self.timed or plain):
            raise ValueError('arrival, max_lag and loss apply only to misfit="traveltime"')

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


def tabulate(
    observed: Seismograms | Picks, options: Options, weights: Any, arrival: Any, windows: Any
) -> Table:
    """Return the data as columns, with the faults that show without a model."""
    if not isinstance(observed, Seismograms | Picks):
        raise ValueError(
            f"observed must be rbseis.Seismograms or rbseis.Picks, not {type(observed).__name__}"
        )
    survey, count = observed.survey, len(observed.survey.pairs)
    if isinstance(observed, Picks):
        table = _pick_columns(observed, options, windows)
    else:
        table = _trace_columns(observed.traces)
    table["weight"] = checked_weights(weights, count)
    table["label"] = survey.pairs[:, 0] * options.per_source
    unwanted: Any = np.zeros(count, dtype=bool)
    if options.arrival == "given":
        table["expected"] = _per_arrival("arrival", arrival, count, ())
        unwanted = np.isnan(table["expected"]).all(axis=1)
        if isinstance(observed, Picks) and table["expected"].shape[1] != 1:
            raise ValueError("picks hold one arrival per pair: give one time for each in arrival")
    if windows is not None:
        table["windows"] = _window_column(windows, observed, options)
        unwanted = np.isnan(table["windows"]).all(axis=(1, 2))
    others = first_fault((survey.offsets == 0, Fault.NO_OFFSET), (unwanted, Fault.NO_WINDOW))
    table["fault"] = np.where(table["fault"], table["fault"], others)
    require_usable(table["fault"], table["weight"])
    return table


def retabulate(observed: Any, former: Seismograms | Picks, options: Options, table: Table) -> Table:
    """Return the columns of other data for the same pairs, with the weights and windows kept."""
    alike = type(observed) is type(former) and all(
        np.array_equal(getattr(observed.survey, name), getattr(former.survey, name))
        for name in ("sources", "receivers", "pairs")
    )
    if alike and isinstance(former, Seismograms):
        alike = np.array_equal(observed.times, former.times)
    if not alike:
        raise ValueError("the new data must be of the same kind, survey and sample times")
    windows = table["windows"] + observed.t0 if "windows" in table else None
    return tabulate(observed, options, table["weight"], table.get("expected"), windows)


def check_executor(executor: Any) -> None:
    """Raise ValueError unless this is an executor or None."""
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            "executor must be a concurrent.futures.Executor (for Dask, client.get_executor()), "
            f"not {type(executor).__name__}"
        )


def generator(rng: Any) -> np.random.Generator:
    """Return the random generator that `rng` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a seed of at least 0 or a Generator, not {rng!r}") from None


def require_usable(faults: Indices, weights: Floats) -> None:
    """Raise ValueError, with the reasons, if no pair with a weight is free of faults."""
    if (weights[faults == 0] > 0).any():
        return
    reasons = by_reason(faults) | ({"the weight is 0": faults == 0} if not faults.all() else {})
    listed = "; ".join(f"for {pairs.sum()}, {reason}" for reason, pairs in reasons.items())
    raise ValueError(f"none of the {len(faults)} pairs is usable: {listed}")


def _pick_columns(picks: Picks, options: Options, windows: Any) -> Table:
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
    sound = np.isfinite(picks.times) & (picks.times > 0)
    return {
        "pick": np.where(sound, picks.times, 0.0),
        "fault": first_fault((~sound, Fault.NO_PICK)),
        "centred": np.zeros(len(sound), dtype=bool),
    } | ({} if picks.errors is None else {"error": picks.errors.copy()})


def _trace_columns(recorded: Floats) -> Table:
    traces = recorded.copy()
    broken = np.count_nonzero(~np.isfinite(traces), axis=1) > 0
    traces[broken] = 0
    dead = traces.max(axis=1) == traces.min(axis=1)
    means = traces.mean(axis=1)
    offset = np.abs(means) > _OFFSET * row_norms(traces) / np.sqrt(traces.shape[1])
    traces -= (means * offset)[:, None]
    norms = row_norms(traces)
    faults = first_fault((broken, Fault.NOT_FINITE), (dead | (norms == 0), Fault.DEAD))
    return {"traces": traces, "norm": norms, "centred": offset, "fault": faults}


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


def _window_column(windows: Any, observed: Any, options: Options) -> Floats:
    """Return the user's windows as times from the start of the record."""
    if options.arrival != "first":
        raise ValueError("give arrival or windows, not both: each chooses what is measured")
    spans = _per_arrival("windows", windows, len(observed.traces), (2,)) - observed.t0
    spans[np.isnan(spans).any(axis=-1)] = np.nan
    if (spans[..., 1] <= spans[..., 0]).any():
        raise ValueError("each of the windows must be (start, end), with the start the earlier")
    end = observed.dt * observed.traces.shape[1]
    if not ((spans[..., 0] < end) & (spans[..., 1] > 0)).any():
        raise ValueError(
            f"no window lies in the record, which runs from {observed.t0:g} to "
            f"{observed.t0 + end:g}: give times on its clock, not sample numbers"
        )
    return np.clip(spans, -end, 2 * end)


def choose_wavelet(
    wavelet: Wavelet | None, observed: Seismograms | Picks, options: Options, table: Table
) -> Wavelet:
    """Return the user's wavelet, or one that suits the data."""
    sound = table["fault"] == 0
    if wavelet is not None:
        instance_of("wavelet", wavelet, Wavelet)
        return wavelet
    if isinstance(observed, Picks):
        return ricker(_PERIODS_PER_PATH / float(np.median(table["pick"][sound])))
    if options.estimate != "wavelet":
        raise ValueError(
            "seismograms need the source's wavelet, such as rbseis.ricker(30.0). If it is "
            'unknown, use estimate="wavelet"'
        )
    return reference_wavelet(table["traces"][sound], observed.dt)


def build_misfit(
    observed: Seismograms | Picks, wavelet: Wavelet, options: Options, table: Table, several: bool
) -> Misfit:
    """Return the misfit that `options` describe. `several` is for several arrivals per pair."""
    ndim, timing = observed.survey.ndim, (options.estimate, options.arrival, options.loss)
    if isinstance(observed, Picks):
        dt = min(1 / (_SAMPLES_PER_PERIOD * wavelet.frequency), 0.4 / wavelet.band()[1])
        pulse = Pulse(wavelet, ndim, dt)
        t0 = min(wavelet.t0, pulse.centre - 1.5 * pulse.half_length)
        return Picked(pulse, t0, *timing, 0.0, False)
    if 1 / wavelet.frequency > observed.dt * observed.traces.shape[1]:
        raise ValueError(
            f"the wavelet's period, {1 / wavelet.frequency:g}, is longer than the record: check "
            "the units of its frequency and of dt"
        )
    pulse = Pulse(wavelet, ndim, observed.dt)
    if not options.timed:
        compare = options.misfit if callable(options.misfit) else None
        return Waveform(pulse, observed.t0, options.estimate, compare)
    longest = float(np.nanmax(np.ptp(table["windows"], axis=-1))) if "windows" in table else 0.0
    return CrossCorrelation(pulse, observed.t0, *timing, longest, several, options.max_lag)
