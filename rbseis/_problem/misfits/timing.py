"""Travel times from a solver that gives traces: by cross-correlation with seismograms or a pulse.

Both turn the data into templates (see `lags`), one per arrival. In later models the templates
stay as they are and follow the synthetic arrivals, so nothing slides out of a window.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem.misfits import arrivals, estimates, lags, paths, polarity
from rbseis._problem.misfits.arrivals import Peaks
from rbseis._problem.misfits.base import Adjoint, Measurement, as_recorded
from rbseis._problem.misfits.pulse import AUDIBLE, taper
from rbseis._problem.misfits.times import TimeMisfit
from rbseis._problem.pairs import Choices, Fault, Observations, first_fault
from rbseis._solvers.protocol import TimeAxis

# Below this coherence, under a quarter of the window's energy is the predicted arrival.
_LEAST_COHERENCE = 0.5
# Arrivals within this many widths of each other have overlapping windows, so the search for an
# observed arrival always reaches that far. Beyond it, it reaches the delay that a starting model
# 25% too fast would leave.
_NEARBY, _LAG_SHARE = 3, 0.25
# A rough time along straight legs misses a bent ray's by up to about this share.
ROUGHNESS = 0.15
# At 180° two cycles match equally well. Past this phase, just beyond a caustic's 90°, the choice
# between them is reported.
_AMBIGUOUS_PHASE = np.radians(100)
# A phase beyond this is nearer to a quarter turn than to none, with a margin for noise.
_TURNED_PHASE = np.radians(60)
# Side lobes and numerical ripples stay under this share of their arrival's strength.
_RIPPLE = 0.05
# Noise passes the floor of `arrivals.find_peaks` once in a thousand tries, and this multiple of
# it about once in a million.
_ABOVE_NOISE = 1.4
# The record leaves room for times this much later: those of a start that is 25% too fast.
_SLOWING = 1.35
# An automatic window is flat for this many periods to either side: a Ricker wavelet lasts one, and
# the other holds the tail of a 2D pulse, or the delay of a wave scattered in the Fresnel zone.
_FLAT_PERIODS = 2
# The envelopes' peaks are lined up before the phases, so a crest over this many widths away is
# another arrival's.
_CREST_REACH = 0.75
# A pick over this many times as late as any arrival is wrong, and must not lengthen every trace.
_WILD = 2
# A record's length rises in this many steps an octave. It then seldom changes with the model, which
# would cost a new plan, and under a fifth of it is spare.
_STEPS_PER_OCTAVE = 4
_ROUNDING = 1e-8  # of a lag, in samples: it must not leave equal traces a gradient
_TINY = 1e-300  # keeps a trace without peaks from dividing by zero
_ANYWHERE = np.array(np.inf)


@dataclass(frozen=True)
class Timing(TimeMisfit):
    """A travel-time misfit whose predicted times are measured on synthetic traces.

    Attributes
    ----------
    arrival : str
        A name from `options.ARRIVALS`, or "given" if the data have rough times.
    longest : float
        The length of the user's longest window, or 0.
    several : bool
        Whether residuals have a column for each arrival.
    head_waves : bool
        Whether the solver models them. If not, a faint first arrival of its own is in a shadow
        zone, where it cannot be trusted.
    """

    arrival: str
    longest: float
    several: bool
    head_waves: bool

    @property
    def _flat(self) -> float:
        """How far an automatic window reaches to either side before it tapers."""
        return max(
            _FLAT_PERIODS * self.pulse.period, self.pulse.half_length + 0.5 * self.pulse.period
        )

    @property
    def _length(self) -> int:
        """The samples in a segment: a window, its tapers and room to shift it."""
        half = (0.5 * self.longest or self._flat) + 0.5 * self.pulse.period + self.pulse.width
        return 2 * int(fft.next_fast_len(int(half / self.pulse.dt) + 2, real=True))

    @property
    def _delay(self) -> float:
        """What to add to a travel time to get the time of its arrival in the record."""
        return self.pulse.centre - self.t0

    def expect(self, model: Model, survey: Survey, data: Observations) -> Choices:
        """Add the rough travel time of a reflection, if one is asked for."""
        chosen = super().expect(model, survey, data)
        if self.arrival not in ("top", "bottom"):
            return chosen
        times = paths.reflection_times(model, survey, self.arrival)
        return replace(chosen, expected=times[:, None])

    def residual_shape(self, data: Observations) -> tuple[int, ...]:
        """One time, or one for each arrival."""
        given = data.windows if data.windows.size else data.rough
        count = given.shape[1] if given.size else arrivals.MOST_ARRIVALS
        return (count,) if self.several else ()

    def choose(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, all_pairs: bool
    ) -> Choices:
        """Choose the arrivals, make their templates and estimate any shift."""
        synthetic = as_recorded(synthetic, data)
        peaks = self._peaks(synthetic, chosen)
        index, faults, chosen = self._match(synthetic, peaks, data, chosen)
        used = faults == 0
        found = self._align(synthetic, chosen, used, chosen.guess)
        faults[used] = np.where(found.found, 0, Fault.UNLIKE)
        chosen.guess[used] = found.positions
        used, missed = faults == 0, (faults > 0) & (faults != Fault.NO_WINDOW)
        chosen = replace(
            chosen,
            used=used,
            marks=arrivals.describe(peaks, index, _ANYWHERE),
            fault=np.where(used.any(axis=1), 0, faults[:, 0]),
            incomplete=used.any(axis=1) & missed.any(axis=1),
        )
        if not all_pairs:
            return chosen
        return self._calibrated(self._lags(chosen.guess, chosen), used, data, chosen)

    def refit(self, synthetic: Floats, data: Observations, chosen: Choices) -> Choices:
        """Fit the shift anew. Of a wavelet, only its delay trades off with velocity."""
        delays, _ = self._delays(self._follow(as_recorded(synthetic, data), chosen, True), chosen)
        return self._calibrated(delays, chosen.used, data, chosen)

    def measure(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, moved: bool, adjoint: bool
    ) -> tuple[Measurement, Adjoint | None]:
        """Measure the residuals of the arrivals in use."""
        found = self._follow(as_recorded(synthetic, data), chosen, moved)
        delays, measured = self._delays(found, chosen)
        measurement, slopes = self._cost(delays, chosen.used, measured, data, chosen)
        if not adjoint:
            return measurement, None
        sources = self._sources(found, slopes[chosen.used], chosen, synthetic.shape)
        return measurement, Adjoint(as_recorded(sources, data))

    def time_derivatives(self, synthetic: Floats, data: Observations, chosen: Choices) -> Floats:
        """Return the derivative of each pair's travel time by its trace, where it was chosen."""
        found = self._follow(as_recorded(synthetic, data), chosen, moved=False)
        sources = self._sources(found, np.ones(len(found.rows)), chosen, synthetic.shape)
        return as_recorded(sources, data)

    @abstractmethod
    def _match(
        self, synthetic: Floats, peaks: Peaks, data: Observations, chosen: Choices
    ) -> tuple[Indices, Indices, Choices]:
        """Return the chosen synthetic peaks and their faults, shape (m, k), and their templates."""

    def _lags(self, positions: Floats, chosen: Choices) -> Floats:
        samples = chosen.origin - positions
        return np.where(chosen.used & (np.abs(samples) >= _ROUNDING), samples * self.pulse.dt, 0.0)

    def _peaks(self, synthetic: Floats, chosen: Choices) -> Peaks:
        return arrivals.find_peaks(synthetic, self.pulse, AUDIBLE * chosen.direct)

    def _wanted(
        self, peaks: Peaks, chosen: Choices, samples: int, noise: Floats | float = 0.0
    ) -> tuple[Indices, Indices]:
        """Return the synthetic peaks that `arrival` names, and why any is missing.

        `noise` is the share of its strongest arrival under which each observed trace hides others.
        """
        if chosen.expected.size:
            reach = ROUGHNESS * chosen.expected + 0.5 * _NEARBY * self.pulse.width
            index = arrivals.nearest(peaks, chosen.expected + self._delay, reach)
            unwanted = np.isnan(chosen.expected)
        elif self.arrival == "first" and self.head_waves:
            least = noise * peaks.heights.max(axis=1, keepdims=True)
            index = arrivals.first_however_weak(peaks, self.pulse, least)
            unwanted = np.zeros(index.shape, dtype=bool)
        else:
            index = arrivals.choose(peaks, self.arrival, self.pulse)
            unwanted = (index < 0) & (index[:, :1] >= 0)
        return index, first_fault(
            (unwanted, Fault.NO_WINDOW),
            (index < 0, Fault.SILENT),
            (self._cut(peaks.at(index)[0], samples), Fault.CUT),
        )

    def _cut(self, times: Floats, samples: int) -> Mask:
        """Return the arrivals that reach past the end of the record, or well before its start.

        The start is judged by half as much, since a wavelet often begins just as the record does.
        """
        margin = min(self.pulse.half_length, self.pulse.width)
        return (times < 0.5 * margin) | (times + margin > (samples - 1) * self.pulse.dt)

    def _crest(
        self, synthetic: Floats, starts: Indices, windowed: Floats, window: Floats
    ) -> lags.Crest:
        """Correlate `windowed` arrivals with the synthetics from `starts`, shape (m, k)."""
        rows = np.repeat(np.arange(len(starts)), starts.shape[1])
        pieces = window * lags.segments(synthetic, rows, starts.ravel(), self._length)
        cross = fft.rfft(lags.normalised(pieces)) * fft.rfft(windowed).conj()
        match = lags.crest(cross, self._length, _CREST_REACH * self.pulse.width / self.pulse.dt)
        return lags.Crest(*(part.reshape(starts.shape) for part in vars(match).values()))

    def _align(
        self, synthetic: Floats, chosen: Choices, used: Mask, guesses: Floats
    ) -> lags.Alignment:
        period = self.pulse.period / self.pulse.dt
        rows = np.nonzero(used)[0]
        return lags.align(chosen.template[used], synthetic, rows, guesses[used], period)

    def _follow(self, synthetic: Floats, chosen: Choices, moved: bool) -> lags.Alignment:
        """Align the templates in use with their arrivals, wherever those are in this model."""
        if not moved:
            return self._align(synthetic, chosen, chosen.used, chosen.guess)
        peaks = self._peaks(synthetic, chosen)
        times, heights = peaks.at(arrivals.recognise(peaks, chosen.marks, _ANYWHERE, self.pulse))
        guesses = chosen.guess + (times - chosen.marks[..., 0]) / self.pulse.dt
        found = self._align(synthetic, chosen, chosen.used, guesses)
        return replace(found, found=found.found & (heights > 0)[chosen.used])

    def _delays(self, found: lags.Alignment, chosen: Choices) -> tuple[Floats, Mask]:
        """Return the lag of each arrival, shape (m, k), and which ones were measured.

        A lost arrival stays where it was chosen, so that a step gains nothing by losing it.
        """
        positions, measured = chosen.guess.copy(), chosen.used.copy()
        measured[chosen.used] = found.found
        positions[measured] = found.positions[found.found]
        return self._lags(positions, chosen), measured

    def _sources(
        self, found: lags.Alignment, slopes: Floats, chosen: Choices, shape: tuple[int, ...]
    ) -> Floats:
        """Return the derivative of ``Σ slopes * times`` by synthetic traces of this `shape`."""
        return found.adjoint(self.pulse.dt * slopes, shape)


@dataclass(frozen=True)
class CrossCorrelation(Timing):
    """The lags of observed arrivals behind synthetic ones."""

    max_lag: float | None

    def _match(
        self, synthetic: Floats, peaks: Peaks, data: Observations, chosen: Choices
    ) -> tuple[Indices, Indices, Choices]:
        pulse, (count, samples), observed = self.pulse, synthetic.shape, data.traces
        if self.estimate == "wavelet":  # turn the observed traces to the phase of our wavelet
            fit = synthetic, observed, data.weight, data.label, _NEARBY * pulse.width / pulse.dt
            chosen = replace(chosen, filter=estimates.aligned_shaping_filter(*fit))
            observed = estimates.filtered(observed, np.exp(-1j * np.angle(chosen.filter)))
        seen = arrivals.find_peaks(observed, pulse)
        index, twin, faults = self._pair_up(peaks, seen, data, chosen)
        (early, _), (late, _) = peaks.at(index), seen.at(twin)
        # Windows depend on the observed traces alone, so that they do not move with the model.
        windows = arrivals.windows_around(seen, twin, self._flat, pulse)
        windows = np.nan_to_num(data.windows if data.windows.size else windows)

        origins = np.rint(windows.mean(axis=-1) / pulse.dt).astype(int) - self._length // 2
        times = (origins[..., None] + np.arange(self._length)) * pulse.dt
        window = taper(times, windows, pulse.period).reshape(-1, self._length)
        rows = np.repeat(np.arange(count), index.shape[1])
        pieces = lags.segments(observed, rows, origins.ravel(), self._length)
        windowed = lags.normalised(window * pieces)
        starts = origins + np.rint((early - late) / pulse.dt).astype(int)
        match = self._crest(synthetic, starts, windowed, window)

        opposed = (np.abs(match.phase) > polarity.REVERSED_PHASE) & (faults == 0)
        coherent = match.height >= _LEAST_COHERENCE
        flipped = polarity.confirmed((opposed & coherent).any(axis=1), observed, data.source)
        mismatch = first_fault(
            (self._cut(early, samples) | self._cut(late, samples), Fault.CUT),
            (opposed & coherent & flipped[:, None], Fault.REVERSED),
            (opposed | ~coherent, Fault.UNLIKE),
        )
        faults = np.where(faults, faults, mismatch)
        ambiguous = (np.abs(match.phase) > _AMBIGUOUS_PHASE) | (match.height < pulse.ringing)
        chosen = replace(
            chosen,
            template=lags.templates(windowed, window).reshape(*index.shape, -1),
            origin=origins.astype(float),
            guess=starts + match.cycle,
            ambiguous=(ambiguous & (faults == 0)).any(axis=1),
        )
        return index, faults, chosen

    def _pair_up(
        self, peaks: Peaks, seen: Peaks, data: Observations, chosen: Choices
    ) -> tuple[Indices, Indices, Indices]:
        """Return the synthetic peaks, the observed peaks that go with them, and any faults."""
        if data.windows.size:
            twin = arrivals.strongest(seen, data.windows)
            index = self._counterparts(seen, twin, peaks)
            unwanted = np.isnan(data.windows[..., 0])
            faults = first_fault((unwanted, Fault.NO_WINDOW), (index < 0, Fault.NOT_FOUND))
            return index, twin, faults
        audible = _ABOVE_NOISE * seen.floor
        noise = audible / np.maximum(seen.heights.max(axis=1, keepdims=True), audible + _TINY)
        index, faults = self._wanted(peaks, chosen, data.traces.shape[1], noise)
        twin = self._counterparts(peaks, index, seen)
        if self.arrival == "first":
            # A far stronger arrival that the model lacks must not take the first one's place.
            first, times = (
                arrivals.first_however_weak(seen, self.pulse, audible),
                peaks.at(index)[0],
            )
            lag, other = (np.abs(seen.at(each)[0] - times) for each in (first, twin))
            twin = np.where((first >= 0) & (first < twin) & (lag < other), first, twin)
        return index, twin, np.where((faults == 0) & (twin < 0), Fault.NOT_FOUND, faults)

    def _counterparts(self, peaks: Peaks, index: Indices, others: Peaks) -> Indices:
        """Return the peaks of `others` that match the peaks `index` within the lag limit."""
        times, heights = peaks.at(index)
        nearby = _NEARBY * self.pulse.width
        reach = np.maximum(nearby, _LAG_SHARE * (times - self._delay))
        if self.max_lag is not None:
            reach = np.full(times.shape, self.max_lag)
        twin = arrivals.recognise(others, arrivals.describe(peaks, index, reach), reach, self.pulse)
        twin_times, twin_heights = others.at(twin)
        # When the true counterpart is out of reach, a ripple beside it must not stand in.
        share = heights / np.maximum(peaks.heights.max(axis=1, keepdims=True), _TINY)
        faint = twin_heights < _RIPPLE * share * others.heights.max(axis=1, keepdims=True)
        distance = np.where(index < 0, np.inf, np.abs(twin_times - times))
        # In a long search, noise has many chances to pass the floor.
        faint |= (distance > nearby) & (twin_heights < _ABOVE_NOISE * others.floor)
        taken = (twin[..., None] == twin[:, None]) & (distance[..., None] > distance[:, None])
        return np.where((index < 0) | faint | taken.any(axis=-1), -1, twin)


@dataclass(frozen=True)
class Picked(Timing):
    """Picks, less the lags of synthetic arrivals behind the pulse."""

    def expect(self, model: Model, survey: Survey, data: Observations) -> Choices:
        """Add the latest time at which each arrival can come, and check the picks' units."""
        chosen, sound = super().expect(model, survey, data), data.fault == 0
        given = chosen.expected.size
        latest = chosen.expected[:, 0] if given else paths.direct_times(model, survey)
        if sound.any():
            paths.check_units(data.pick[sound], latest[sound])
        # A direct wave keeps the pulse's phase. A free surface, or a caustic on the way of a later
        # arrival, turns it by quarters.
        turns = self.arrival != "first" or "free" in (model.top, model.bottom)
        return replace(chosen, latest=latest, turns=np.full(len(latest), turns))

    def time_axis(self, data: Observations, chosen: Choices) -> TimeAxis:
        """Return a record with room for the model to move to the picks, in coarse steps."""
        sound = data.fault == 0
        latest = chosen.latest[sound].max()
        latest = max(latest, min(data.pick[sound].max(), _WILD * latest))
        samples = (_SLOWING * latest + self._delay + self._flat + self.pulse.width) / self.pulse.dt
        octaves = np.ceil(_STEPS_PER_OCTAVE * np.log2(samples)) / _STEPS_PER_OCTAVE
        return TimeAxis(self.pulse.dt, int(2**octaves), self.t0, picked=True)

    def _match(
        self, synthetic: Floats, peaks: Peaks, data: Observations, chosen: Choices
    ) -> tuple[Indices, Indices, Choices]:
        pulse, length = self.pulse, self._length
        index, faults = self._wanted(peaks, chosen, synthetic.shape[1])
        times, _ = peaks.at(index)
        quarters = 1j ** np.arange(4)[:, None]
        shapes = fft.fftshift(fft.irfft(pulse.spectrum(length) * quarters, length), axes=1)
        span = np.array([-self._flat, self._flat])
        window = taper((np.arange(length) - length // 2) * pulse.dt, span, pulse.period)
        shapes = lags.normalised(window * shapes)

        starts = np.rint(times / pulse.dt).astype(int) - length // 2
        match = self._crest(synthetic, starts, shapes[:1], window)
        turned = chosen.turns[:, None] & (np.abs(match.phase) > _TURNED_PHASE)
        quarter = np.rint(2 * match.phase / np.pi).astype(int) * turned
        chosen = replace(
            chosen,
            template=lags.templates(shapes, window)[quarter],
            origin=(data.pick[:, None] + self._delay) / pulse.dt - length // 2,
            guess=starts + np.where(turned, match.lag, match.cycle),
        )
        return index, faults, chosen
