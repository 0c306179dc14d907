"""What was recorded: seismograms, or the travel times picked from them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data.checks import (
    Floats,
    Indices,
    Mask,
    finite_array,
    finite_number,
    instance_of,
    positive_number,
    real_array,
)
from rbseis._data.survey import Survey


class Seismograms:
    """One trace for each pair of a survey.

    Parameters
    ----------
    survey : Survey
    traces : array_like, shape (pairs, samples) or (pairs, d, samples)
        Pressure, or for elastic waves the displacement along each axis, with NaN for a missing
        component. Dead and NaN traces are allowed; a `Problem` leaves them out and reports them.
    dt : float
        The sample interval.
    t0 : float
        The time of the first sample, on the wavelet's clock.
    error_estimates : array_like, shape (pairs,), optional
        Each trace's estimated relative L2 error. `simulate` gives these for packets.

    Attributes
    ----------
    survey, traces, dt, t0, error_estimates

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 0)], [(100, 0)])
    >>> rb.Seismograms(survey, [[0, 1, -1, 0]], dt=0.5).times.tolist()
    [0.0, 0.5, 1.0, 1.5]
    """

    def __init__(
        self,
        survey: Survey,
        traces: ArrayLike,
        dt: float,
        t0: float = 0.0,
        *,
        error_estimates: ArrayLike | None = None,
    ) -> None:
        instance_of("survey", survey, Survey)
        self.survey = survey
        self.traces = real_array("traces", traces)
        count = len(survey.pairs)
        if self.traces.shape[:-1] not in ((count,), (count, survey.ndim)) or not self.traces.size:
            raise ValueError(
                f"traces has shape {self.traces.shape}: it needs one row of samples for each of "
                f"the survey's {count} pairs, or {survey.ndim} rows for elastic waves"
            )
        self.dt = positive_number("dt", dt)
        self.t0 = finite_number("t0", t0)
        self.error_estimates: Floats | None = None
        if error_estimates is not None:
            self.error_estimates = _per_pair("error_estimates", error_estimates, survey)

    @property
    def times(self) -> Floats:
        """The time of each sample, shape (samples,)."""
        return self.t0 + self.dt * np.arange(self.traces.shape[-1])

    def select(self, rows: ArrayLike) -> "Seismograms":
        """Return only some pairs' traces, given as indices or as a mask."""
        rows = np.asarray(rows)
        survey, errors = self.survey.select(rows), _rows(self.error_estimates, rows)
        return Seismograms(survey, self.traces[rows], self.dt, self.t0, error_estimates=errors)

    def __repr__(self) -> str:
        count, samples = len(self.traces), self.traces.shape[-1]
        return f"<Seismograms: {count} traces of {samples} samples, dt = {self.dt:g}>"


class Picks:
    """One first-arrival travel time for each pair of a survey.

    Parameters
    ----------
    survey : Survey
    times : array_like, shape (pairs,)
        Travel times. NaN marks a pair without one; a `Problem` leaves it out and reports it.
    errors : float or array_like, shape (pairs,), optional
        The times' standard errors.
    phases : {"P", "S"} or one per pair, optional
        S times are modelled in the model's `vs`. Without phases, all are modelled in `velocity`.
    lines : array_like of int, shape (pairs,), optional
        Each pick's line in the file that it came from, for warnings to name.

    Attributes
    ----------
    survey, times, errors, phases, lines

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 5000)], [(12000, 0)], pairs=[(0, 0), (0, 0)])
    >>> picks = rb.Picks(survey, [2.2, 3.9], errors=0.05, phases=["P", "S"])
    >>> picks.select(picks.phases == "S").times.tolist()
    [3.9]
    """

    def __init__(
        self,
        survey: Survey,
        times: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        phases: ArrayLike | None = None,
        lines: ArrayLike | None = None,
    ) -> None:
        instance_of("survey", survey, Survey)
        self.survey = survey
        self.times = _per_pair("times", times, survey)
        self.errors: Floats | None = None
        if errors is not None:
            given = finite_array("errors", errors)
            if given.shape not in ((), self.times.shape) or (given <= 0).any():
                raise ValueError("errors must be positive: one number, or one for each pair")
            self.errors = np.full(self.times.shape, given)
        self.phases = None if phases is None else _phases(phases, len(self.times))
        self.lines: Indices | None = None
        if lines is not None:
            self.lines = _per_pair("lines", lines, survey).astype(int)

    def select(self, rows: ArrayLike) -> "Picks":
        """Return only some pairs' picks, given as indices or as a mask."""
        rows = np.asarray(rows)
        return Picks(
            self.survey.select(rows),
            self.times[rows],
            _rows(self.errors, rows),
            phases=_rows(self.phases, rows),
            lines=_rows(self.lines, rows),
        )

    def replace(self, **changes: Any) -> "Picks":
        """Return picks with some of the constructor's arguments changed, such as ``times=``."""
        names = ("survey", "times", "errors", "phases", "lines")
        return Picks(**{name: getattr(self, name) for name in names} | changes)

    def __repr__(self) -> str:
        return f"<Picks: {len(self.times)} times, with{'out' * (self.errors is None)} errors>"


def is_catalogue(picks: Picks) -> bool:
    """Return whether picks may be of earthquakes, whose origin times are only estimates."""
    return picks.phases is not None or picks.survey.origin_times is not None


def usable_picks(picks: Picks) -> Mask:
    """Return which pairs have a time. Counted from a wrong origin time, it may be negative."""
    return np.isfinite(picks.times) & (is_catalogue(picks) | (picks.times > 0))


def _per_pair(name: str, values: ArrayLike, survey: Survey) -> Floats:
    array = real_array(name, values)
    if array.shape != (len(survey.pairs),):
        raise ValueError(
            f"{name} has shape {array.shape}: it needs one value for each of the survey's "
            f"{len(survey.pairs)} pairs"
        )
    return array


def _phases(values: ArrayLike, count: int) -> np.ndarray:
    phases = np.asarray(values, dtype=str)
    if phases.shape not in ((), (count,)):
        raise ValueError(f"phases has shape {phases.shape}: give one, or one for each of {count}")
    if len(others := np.unique(phases[(phases != "P") & (phases != "S")])):
        raise ValueError(f'phases must be "P" or "S", not {others[:6].tolist()}: leave those out')
    return np.full(count, phases, dtype="U1")


def _rows(column: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if column is None else column[rows]
