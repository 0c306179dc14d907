"""A problem's data, with all that was said of them and all that can be learnt without a model."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rbseis._data import Picks, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats
from rbseis._data.screening import Screening, screen
from rbseis._problem import identity, inputs
from rbseis._problem.misfits.options import MisfitOptions
from rbseis._problem.pairs import Fault, Observations, first_fault
from rbseis.processing._filters import Passband
from rbseis.processing._onsets import first_breaks

ASKED_FOR = "it was asked for"


@dataclass(frozen=True, eq=False)
class Dataset:
    """The data of a `Problem`, and how they are to be measured.

    Attributes
    ----------
    observed : Seismograms or Picks
    survey : Survey
        The stations as they are modelled.
    wavelet : Wavelet
    options : MisfitOptions
    table : Observations
    has_wavelet, has_weights : bool
        Whether the user gave these.
    solver : Solver, TimeSolver or None
        The one that was asked for, if any, and the `reason` to report for it.
    band : Passband or None
        The filter that `multiscale` has applied to the data and the wavelet.
    """

    observed: Seismograms | Picks
    survey: Survey
    wavelet: Wavelet
    options: MisfitOptions
    table: Observations
    has_wavelet: bool
    has_weights: bool
    solver: Any
    reason: str = ASKED_FOR
    band: Passband | None = None
    # Results that are slow to find, and that copies with the same `observed` share.
    learnt: dict[str, Any] = field(default_factory=dict)

    @property
    def times_first(self) -> bool:
        """Whether the misfit asks for the times of first arrivals."""
        options = self.options
        return options.timed and options.arrival == "first" and not self.table.windows.size

    @property
    def first_arrivals(self) -> bool:
        """Whether it asks for nothing else. A solver of elastic traces times their S waves too."""
        shear = self.survey.elastic and (self.solver is None or self.solver.abilities.traces)
        return self.times_first and not shear

    @property
    def known_wavelet(self) -> Wavelet | None:
        """The wavelet, if it is the true one and does more than set the band."""
        return self.wavelet if self.has_wavelet and self.options.estimate != "wavelet" else None

    @property
    def screening(self) -> Screening:
        """The wild picks and the stray stations."""
        if not (isinstance(self.observed, Picks) and self.times_first):
            return Screening(*np.zeros((2, len(self.table.weight)), dtype=bool))
        if "screening" not in self.learnt:
            self.learnt["screening"] = screen(self.observed, self.table.weight)
        found: Screening = self.learnt["screening"]
        return found

    @property
    def first_breaks(self) -> Floats:
        """The travel time of each seismogram's onset, or NaN where none is clear."""
        assert isinstance(self.observed, Seismograms)
        if "first_breaks" not in self.learnt:
            self.learnt["first_breaks"] = first_breaks(self.observed, self.known_wavelet)[0]
        times: Floats = self.learnt["first_breaks"]
        return times

    def observations(self, traces: bool) -> Observations:
        """Return the data as a solver of `traces`, or one of times, is compared with them."""
        table = self.table
        faults = np.where(self.screening.stray, Fault.STRAY, table.fault)
        if isinstance(self.observed, Seismograms) and not traces:
            times = self.first_breaks
            faults = np.where(faults, faults, first_fault((np.isnan(times), Fault.NO_ONSET)))
            table = replace(table, pick=np.nan_to_num(times), traces=np.empty(0))
        return replace(table, fault=faults)

    def table_of(self, observed: Seismograms | Picks) -> Observations:
        """Return other data for these pairs, with the same weights, windows and corrections."""
        old = self.table
        windows = old.windows + getattr(self.observed, "t0", 0.0) if old.windows.size else None
        table = inputs.tabulate(observed, self.options, old.weight, old.rough, windows)
        return replace(table, correction=old.correction)

    @property
    def settings(self) -> dict[str, Any]:
        """What was asked for, as plain values."""
        options, observed = self.options, self.observed
        picks, misfit = isinstance(observed, Picks), options.misfit
        return {name: getattr(observed, name) for name in (() if picks else ("dt", "t0"))} | {
            "misfit": str(misfit) if isinstance(misfit, str) else identity.name_of(misfit),
            "arrival": options.arrival,
            "max_lag": options.max_lag,
            "loss": options.loss or "squares",
            "estimate": options.estimate,
            "per_source": options.per_source,
            "data": "picks" if picks else "seismograms",
            "pairs": len(self.survey.pairs),
            "frequency": self.wavelet.frequency,
            "windows": bool(self.table.windows.size),
        }

    def arrays(self, more: list[Any]) -> list[Any]:
        """Return the numbers that checkpoints know these data by, with `more` after the survey."""
        survey, table = self.survey, self.table
        return [
            *(survey.sources, survey.receivers, survey.pairs, *more),
            *(table.traces, table.pick, table.error, table.weight, table.rough, table.windows),
        ]

    def fingerprint(self) -> str:
        """Return a digest of the data, the settings and the solver that was asked for, if any."""
        table, survey, solver = self.table, self.survey, self.solver
        settings: dict[str, Any] = self.settings | {"solver": solver and identity.name_of(solver)}
        if callable(self.options.misfit):
            sample = table.traces[np.flatnonzero(table.fault == 0)[:8]]
            settings["misfit"] = identity.behaviour(self.options.misfit, sample, settings["dt"])
        extras = survey.forces, survey.moments, survey.shots, table.shear, table.correction
        # Processors differ in the last bit of a computed wavelet, and a run may resume on another.
        del settings["frequency"]
        pulse = [self.wavelet.samples, self.wavelet.dt, self.wavelet.t0] * self.has_wavelet
        arrays = self.arrays([np.asarray(each, dtype=np.float32) for each in pulse])
        return identity.digest(settings, [*arrays, *(a for a in extras if a is not None)])
