"""A problem's data, with all that was said of them and all that can be learnt without a model."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats, Indices, finite_array
from rbseis._data.screening import Screening, screen
from rbseis._problem import identity, inputs, onsets
from rbseis._problem.bands import Passband
from rbseis._problem.pairs import Fault, Observations, first_fault, require_usable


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
    band : Passband or None
        The filter that `multiscale` has applied to the data and the wavelet.
    """

    observed: Seismograms | Picks
    survey: Survey
    wavelet: Wavelet
    options: inputs.MisfitOptions
    table: Observations
    has_wavelet: bool
    has_weights: bool
    band: Passband | None = None
    # Results that are slow to find, and that copies with the same `observed` share.
    _learnt: dict[str, Any] = field(default_factory=dict)

    @property
    def times_first(self) -> bool:
        """Whether the misfit asks for the times of first arrivals."""
        options = self.options
        return options.timed and options.arrival == "first" and not self.table.windows.size

    @property
    def known_wavelet(self) -> Wavelet | None:
        """The wavelet, if it is the true one and does more than set the band."""
        return self.wavelet if self.has_wavelet and self.options.estimate != "wavelet" else None

    @property
    def screening(self) -> Screening:
        """The wild picks and the stray stations."""
        if not (isinstance(self.observed, Picks) and self.times_first):
            return Screening(*np.zeros((2, len(self.table.weight)), dtype=bool))
        if "screening" not in self._learnt:
            self._learnt["screening"] = screen(self.observed, self.table.weight)
        found: Screening = self._learnt["screening"]
        return found

    @property
    def first_breaks(self) -> Floats:
        """The travel time of each seismogram's onset, or NaN where none is clear."""
        assert isinstance(self.observed, Seismograms)
        if "first_breaks" not in self._learnt:
            self._learnt["first_breaks"] = onsets.first_breaks(self.observed, self.known_wavelet)[0]
        times: Floats = self._learnt["first_breaks"]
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

    def select(self, rows: Indices) -> "Dataset":
        """Return the data of some pairs."""
        table = self.table.take(rows)
        require_usable(table.fault, table.weight)
        observed, survey = self.observed.select(rows), self.survey.select(rows)
        return replace(self, observed=observed, survey=survey, table=table, _learnt={})

    def with_weights(self, weights: ArrayLike) -> "Dataset":
        """Return these data with other weights."""
        table = replace(self.table, weight=inputs.checked_weights(weights, len(self.table.weight)))
        require_usable(table.fault, table.weight)
        _ = self.screening  # which picks are wild must not depend on when it is first asked
        return replace(self, table=table, has_weights=inputs.are_weights(weights))

    def with_corrections(self, sources: ArrayLike | None, delays: ArrayLike | None) -> "Dataset":
        """Return these data with the sources moved, or with times to add to the predicted ones."""
        survey, table = self.survey, self.table
        if sources is not None:
            survey = copy.copy(survey)
            survey.sources = finite_array("sources", sources).reshape(survey.sources.shape)
        if delays is not None:
            if not self.options.timed:
                raise ValueError('delays and origin times need misfit="traveltime"')
            correction = finite_array("delays", delays).reshape(table.correction.shape)
            table = replace(table, correction=correction)
        return replace(self, survey=survey, table=table)

    def with_observed(self, observed: Seismograms | Picks) -> "Dataset":
        """Return other data for the same pairs, with the same weights, windows and corrections."""
        old = self.table
        windows = old.windows + getattr(self.observed, "t0", 0.0) if old.windows.size else None
        table = inputs.tabulate(observed, self.options, old.weight, old.rough, windows)
        table = replace(table, correction=old.correction)
        return replace(self, observed=observed, table=table, _learnt={})

    def with_options(self, **changes: Any) -> "Dataset":
        """Return these data with some of the options changed."""
        return replace(self, options=replace(self.options, **changes))

    def in_band(self, band: Passband) -> "Dataset":
        """Return the seismograms and the wavelet filtered alike."""
        assert isinstance(self.observed, Seismograms)
        observed = band.of_seismograms(self.observed, inputs.cleaned_traces(self.table))
        wavelet = band.of_wavelet(self.wavelet)
        return replace(self.with_observed(observed), wavelet=wavelet, band=band)

    def as_picks(self) -> "Dataset":
        """Return the seismograms' first breaks as picks."""
        picks = Picks(self.observed.survey, self.first_breaks)
        options = replace(self.options, max_lag=None, estimate=self.options.estimate and "shift")
        table = inputs.tabulate(picks, options, self.table.weight, None, None)
        return replace(self, observed=picks, options=options, table=table, _learnt={})

    def unspoilt(self, speed: float) -> "Dataset":
        """Return data for which every pair is solved, whatever is wrong with its observation.

        A missing pick is replaced by the time at this `speed`, which only has to be plausible.
        """
        offsets, table = self.survey.offsets, self.table
        if isinstance(self.observed, Picks):
            table = replace(table, pick=np.where(table.fault, offsets / speed, table.pick))
        faults = first_fault((offsets == 0, Fault.NO_OFFSET), (self.screening.stray, Fault.STRAY))
        table = replace(table, fault=faults, weight=np.ones(len(faults)))
        return replace(self, table=table).with_options(estimate=None, per_source=False)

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

    def arrays(self, wavelet: list[Any]) -> list[Any]:
        """Return the numbers that checkpoints know these data by, given those of the `wavelet`."""
        survey, table = self.survey, self.table
        return [
            *(survey.sources, survey.receivers, survey.pairs, *wavelet),
            *(table.traces, table.pick, table.error, table.weight, table.rough, table.windows),
        ]

    def fingerprint(self, solver: Any) -> str:
        """Return a digest of the data, the settings and the `solver` that was asked for, if any."""
        table, survey = self.table, self.survey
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
