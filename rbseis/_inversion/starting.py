"""A grid and a starting model, fitted from the data."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage, optimize

from rbseis._data import Model, Picks, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats, finite_array, instance_of
from rbseis._data.ground import depth_below, ground, stations_in_use
from rbseis._data.survey import pair_ends

logger = logging.getLogger(__name__)

# A gradient is chosen if it leaves less than this share of a uniform model's residuals.
_CLEARLY_BETTER = 0.8
# Residuals under this share of the median time are too small to call for a gradient.
_NEGLIGIBLE = 1e-3
_MOST_NODES = 1_000_000  # of a grid that the user did not choose
_ABSURD_NODES = 200_000_000


def starting_model(
    observed: Picks | Seismograms,
    wavelet: Wavelet | None = None,
    *,
    spacing: ArrayLike | None = None,
    gradient: bool | None = None,
) -> Model:
    """Return a grid around the stations, with the simplest velocity that fits the first arrivals.

    Parameters
    ----------
    observed : Picks or Seismograms
    wavelet : Wavelet, optional
        For seismograms, the source's time function. Without it the source time is fitted too.
    spacing : float or one per axis, optional
        By default about half the length that the data resolve.
    gradient : bool, optional
        Whether velocity changes linearly with depth, or is uniform. By default it does if that
        fits clearly better. Under a line of stations on the ground, depth counts from the ground.
    """
    times, period = _first_arrivals(observed, wavelet)
    usable = (times > 0) & (observed.survey.offsets > 0)
    if not usable.any():
        raise ValueError(
            "no pair has both a positive travel time and stations apart, so no velocity can be "
            "fitted: check the coordinates and the times"
        )
    survey, times = observed.survey.select(usable), times[usable]
    surface = ground(survey)
    ends = list(pair_ends(survey))
    depths = np.array([at[:, -1] - (surface(at[:, :-1]) if surface else 0.0) for at in ends])
    paths = _Paths(survey.offsets, depths, times)
    delayed = isinstance(observed, Seismograms) and wavelet is None
    profile = _best_profile(paths, gradient, delayed, on_ground=surface is not None)

    # The radius of a packet at the middle of the median path, which is what the data resolve.
    cycles = 10.0 if period is None else np.median(profile.times(paths)) / period
    width = float(np.median(paths.offsets) / np.sqrt(4 * np.pi * cycles))
    above, below = profile.overshoot(paths)
    if surface is not None:
        below = max(below, paths.offsets.max() / 5)
    grid = _grid(observed.survey, width, (above, below), spacing)
    if surface is None:
        depth = np.broadcast_to(grid.axes[-1], grid.shape)
    else:
        # Rays need a smooth model, and the ground has a kink at each station.
        lateral = [*(width / grid.spacing[:-1]), 0.0]
        depth = ndimage.gaussian_filter(depth_below(surface, grid), lateral, mode="nearest")
    velocity = profile.continued(depth, depths)
    model = grid.with_velocity(velocity if surface is None else _eased(velocity, paths, profile))
    logger.info("fitted %r, with a velocity gradient of %.4g", model, profile.gradient)
    return model


@dataclass(frozen=True)
class _Paths:
    """Each pair's distance and travel time, and its stations' depths, shape (2, pairs)."""

    offsets: Floats
    depths: Floats
    times: Floats


@dataclass(frozen=True)
class _Profile:
    """A velocity that is linear in depth, and has the value `velocity` at `depth`."""

    depth: float
    velocity: float
    gradient: float = 0.0

    def at(self, depths: Floats) -> Floats:
        return self.velocity + self.gradient * (depths - self.depth)

    def times(self, paths: _Paths) -> Floats:
        """Return the exact travel times, along arcs of circles."""
        ends = np.maximum(self.at(paths.depths), 1e-3 * self.velocity)
        straight = paths.offsets / np.sqrt(ends.prod(axis=0))
        bend = np.maximum(0.5 * abs(self.gradient) * straight, 1e-9)
        return straight * np.arcsinh(bend) / bend

    def overshoot(self, paths: _Paths) -> tuple[float, float]:
        """Return how far the rays pass above the highest station, and below the deepest."""
        across = paths.offsets**2 - np.ptp(paths.depths, axis=0) ** 2
        slow, fast = np.sort(self.at(paths.depths), axis=0)
        turns = self.gradient**2 * across > fast**2 - slow**2
        if not turns.any():
            return 0.0, 0.0
        run, slow, fast = abs(self.gradient) * np.sqrt(across[turns]), slow[turns], fast[turns]
        turning = np.hypot(slow, (run**2 + fast**2 - slow**2) / (2 * run)).max()
        beyond = max(float(turning - self.at(paths.depths).max()) / abs(self.gradient), 0.0)
        return (0.0, beyond) if self.gradient > 0 else (beyond, 0.0)

    def continued(self, depths: Floats, station_depths: Floats) -> Floats:
        """Return the velocity, levelling off smoothly at half that of the slowest station."""
        least = max(self.at(station_depths).min(), 0.05 * self.velocity)
        excess = self.at(depths) - least
        return least + np.where(excess > 0, excess, 0.5 * least * np.tanh(2 * excess / least))


def _eased(velocity: Floats, paths: _Paths, profile: _Profile) -> Floats:
    """Lessen the gradient under a surface line, below where its farthest arrivals turn.

    The slope of the far times is the slowness there. Slow soil makes the fitted gradient steep,
    and carried on down it would offer the rays a fast floor that the data do not show.
    """
    far = paths.offsets > 0.5 * paths.offsets.max()
    if np.ptp(paths.offsets[far]) < 0.2 * paths.offsets.max():
        return velocity
    slowness = np.polyfit(paths.offsets[far], paths.times[far], 1)[0]
    if slowness <= 0:
        return velocity
    knee = max(1.3 / slowness, 2 * profile.velocity)
    excess = np.maximum(velocity - knee, 0) / (0.2 * knee)
    return velocity - 0.8 * (0.2 * knee) * (excess - np.tanh(excess))


def _best_profile(paths: _Paths, gradient: bool | None, delayed: bool, on_ground: bool) -> _Profile:
    uniform, uniform_scatter = _fit(paths, 0, delayed)
    if gradient is not None and not gradient:
        return uniform
    graded, scatter = _fit(paths, 1, delayed)
    # Between two levels of stations the times do not show the gradient's sign. Velocity usually
    # rises with depth, so a fall must prove itself.
    falling, falling_scatter = _fit(paths, -1, delayed)
    if not on_ground and falling_scatter < _CLEARLY_BETTER * scatter - _NEGLIGIBLE:
        graded, scatter = falling, falling_scatter
    called_for = scatter < _CLEARLY_BETTER * uniform_scatter - _NEGLIGIBLE
    return graded if gradient or called_for else uniform


def _fit(paths: _Paths, sign: int, delayed: bool) -> tuple[_Profile, float]:
    """Fit a profile whose gradient has this `sign`, and a source time if the data are `delayed`.

    Also return the mean absolute residual, as a share of the median time.
    """
    time, depth = float(np.median(paths.times)), float(np.median(paths.depths))
    speed = float(np.median(paths.offsets / paths.times))
    # Only a range of distances tells a late source from a slow medium.
    delayed = delayed and bool(np.ptp(paths.offsets) > 0.05 * np.median(paths.offsets))

    def profile(x: Floats) -> _Profile:
        return _Profile(depth, speed * float(np.exp(x[0])), sign * float(x[1]) / time)

    def residuals(x: Floats) -> Floats:
        return (paths.times - profile(x).times(paths)) / time - delayed * x[2]

    bounds = ([-5.0, 0.0, -np.inf], [5.0, np.inf, np.inf])
    best = np.array([0.0, 0.1, 0.0])
    for _ in range(2):
        # A loss that is linear beyond the typical residual ignores wild picks.
        typical = max(float(np.median(np.abs(residuals(best)))), 1e-6)
        best = optimize.least_squares(
            residuals, best, bounds=bounds, loss="soft_l1", f_scale=2 * typical
        ).x
    sizes = np.abs(residuals(best))
    return profile(best), float(np.minimum(sizes, np.quantile(sizes, 0.9)).mean())


def _grid(
    survey: Survey, width: float, beyond: tuple[float, float], spacing: ArrayLike | None
) -> Model:
    """Return a grid that holds the stations, the rays `beyond` them in depth, and a margin."""
    stations = stations_in_use(survey)
    low, high = stations.min(axis=0) - 2 * width, stations.max(axis=0) + 2 * width
    low[-1] -= beyond[0]
    high[-1] += beyond[1]
    if spacing is None:
        spacing = max(width / 2, (np.prod(high - low) / _MOST_NODES) ** (1 / survey.ndim))
    steps = finite_array("spacing", spacing)
    if steps.shape not in ((), low.shape) or (steps <= 0).any():
        raise ValueError(f"spacing must be a positive length, or {survey.ndim}, one per axis")
    counts = np.ceil(np.round((high - low) / steps, 6)) + 1
    if counts.prod() > _ABSURD_NODES:
        raise ValueError(
            f"a spacing of {steps.tolist()} needs {counts.prod():.2g} nodes for a survey that "
            f"spans {np.ptp(stations, axis=0).tolist()}: check its unit, or leave it out"
        )
    return Model(np.ones(counts.astype(int)), steps, low)


def _first_arrivals(
    observed: Picks | Seismograms, wavelet: Wavelet | None
) -> tuple[Floats, float | None]:
    """Return a rough time for each pair (NaN if it has none), and the period if it is known."""
    if wavelet is not None:
        instance_of("wavelet", wavelet, Wavelet)
    if isinstance(observed, Picks):
        times = np.where(np.isfinite(observed.times), observed.times, np.nan)
        return times, None if wavelet is None else 1 / wavelet.frequency
    if not isinstance(observed, Seismograms):
        raise ValueError(
            f"observed must be rbseis.Picks or rbseis.Seismograms, not {type(observed).__name__}"
        )
    count, samples = observed.traces.shape
    size = fft.next_fast_len(2 * samples)
    frequencies = fft.rfftfreq(size, observed.dt)
    matched = 1.0 if wavelet is None else wavelet.spectrum(frequencies)
    times, power = np.full(count, np.nan), np.zeros(len(frequencies))
    for row, trace in enumerate(observed.traces):
        if np.isfinite(trace).all() and np.ptp(trace) > 0:
            spectrum = fft.rfft((trace - np.median(trace)) / np.ptp(trace), size)
            power += np.abs(spectrum) ** 2
            envelope = np.abs(fft.ifft(spectrum * matched, size))[:samples]
            times[row] = observed.t0 + observed.dt * _first_peak(envelope)
    strongest = frequencies[1 + np.argmax(ndimage.uniform_filter1d(power[1:], 1 + size // 100))]
    return times, 1 / (strongest if wavelet is None else wavelet.frequency)


def _first_peak(envelope: Floats) -> float:
    """Return the index of the first peak that reaches half the largest; NaN at the record's end."""
    onset = int(np.argmax(envelope >= 0.5 * envelope.max()))
    falls = np.flatnonzero(np.diff(envelope[onset:]) < 0)
    # In a record that ends before its arrival, nothing stands out.
    stands_out = envelope.max() > 4 * np.median(envelope)
    return onset + falls[0] if len(falls) and stands_out else np.nan
