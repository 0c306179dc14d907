"""The starting model that rbseis 0.1 fitted. Its checkpoints hold only a digest of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, interpolate, ndimage, optimize, spatial

from rbseis._data import Model, Picks, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats
from rbseis._data.survey import pair_ends

_Ground = Callable[[Floats], Floats]


def fitted_start(
    observed: Picks | Seismograms,
    wavelet: Wavelet | None,
    spacing: ArrayLike | None,
    gradient: bool | None = None,
) -> Model:
    """Return the model, bit for bit: any change to this arithmetic would change the digest."""
    times, period = _first_arrivals(observed, wavelet)
    usable = (times > 0) & (observed.survey.offsets > 0)
    survey, times = observed.survey.select(usable), times[usable]
    surface = _ground(survey)
    ends = list(pair_ends(survey))
    depths = np.array([at[:, -1] - (surface(at[:, :-1]) if surface else 0.0) for at in ends])
    paths = _Arcs(survey.offsets, depths, times)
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
        depth = ndimage.gaussian_filter(_depth_below(surface, grid), lateral, mode="nearest")
    velocity = profile.continued(depth, depths)
    return grid.with_velocity(velocity if surface is None else _eased(velocity, paths, profile))


@dataclass(frozen=True)
class _Arcs:
    """Each pair's distance and travel time, and its stations' depths, shape (2, pairs)."""

    offsets: Floats
    depths: Floats
    times: Floats


@dataclass(frozen=True)
class _Gradient:
    """A velocity that is linear in depth, and has the value `velocity` at `depth`."""

    depth: float
    velocity: float
    gradient: float = 0.0

    def at(self, depths: Floats) -> Floats:
        return self.velocity + self.gradient * (depths - self.depth)

    def times(self, paths: _Arcs) -> Floats:
        """Return the exact travel times, along arcs of circles."""
        ends = np.maximum(self.at(paths.depths), 1e-3 * self.velocity)
        straight = paths.offsets / np.sqrt(ends.prod(axis=0))
        bend = np.maximum(0.5 * abs(self.gradient) * straight, 1e-9)
        return straight * np.arcsinh(bend) / bend

    def overshoot(self, paths: _Arcs) -> tuple[float, float]:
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


def _eased(velocity: Floats, paths: _Arcs, profile: _Gradient) -> Floats:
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


def _best_profile(paths: _Arcs, gradient: bool | None, delayed: bool, on_ground: bool) -> _Gradient:
    uniform, uniform_scatter = _fit(paths, 0, delayed)
    graded, scatter = _fit(paths, 1, delayed)
    # Between two levels of stations the times do not show the gradient's sign. Velocity usually
    # rises with depth, so a fall must prove itself.
    falling, falling_scatter = _fit(paths, -1, delayed)
    if not on_ground and falling_scatter < 0.8 * scatter - 1e-3:
        graded, scatter = falling, falling_scatter
    called_for = scatter < 0.8 * uniform_scatter - 1e-3
    return graded if (called_for if gradient is None else gradient) else uniform


def _fit(paths: _Arcs, sign: int, delayed: bool) -> tuple[_Gradient, float]:
    """Fit a profile whose gradient has this `sign`, and a source time if the data are `delayed`.

    Also return the mean absolute residual, as a share of the median time.
    """
    time, depth = float(np.median(paths.times)), float(np.median(paths.depths))
    speed = float(np.median(paths.offsets / paths.times))
    # Only a range of distances tells a late source from a slow medium.
    delayed = delayed and bool(np.ptp(paths.offsets) > 0.05 * np.median(paths.offsets))

    def profile(x: Floats) -> _Gradient:
        return _Gradient(depth, speed * float(np.exp(x[0])), sign * float(x[1]) / time)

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
    stations = _stations(survey)
    low, high = stations.min(axis=0) - 2 * width, stations.max(axis=0) + 2 * width
    low[-1] -= beyond[0]
    high[-1] += beyond[1]
    if spacing is None:
        spacing = max(width / 2, (np.prod(high - low) / 1_000_000) ** (1 / survey.ndim))
    steps = np.asarray(spacing, dtype=float)
    counts = np.ceil(np.round((high - low) / steps, 6)) + 1
    return Model(np.ones(counts.astype(int)), steps, low)


def _first_arrivals(
    observed: Picks | Seismograms, wavelet: Wavelet | None
) -> tuple[Floats, float | None]:
    """Return a rough time for each pair (NaN if it has none), and the period if it is known."""
    if isinstance(observed, Picks):
        times = np.where(np.isfinite(observed.times), observed.times, np.nan)
        return times, None if wavelet is None else 1 / wavelet.frequency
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


def _stations(survey: Survey) -> Floats:
    """Return the distinct positions of the stations that are in a pair, shape (n, d)."""
    source, receiver = (np.unique(column) for column in survey.pairs.T)
    return np.unique(np.vstack([survey.sources[source], survey.receivers[receiver]]), axis=0)


def _ground(survey: Survey) -> _Ground | None:
    """Return the depth of the ground as a function of horizontal positions, shape (n, d - 1).

    The result is None unless the stations form one surface. It joins the receivers, as sources are
    often buried, and is level beyond them.
    """
    stations = _stations(survey)
    spread = np.linalg.norm(np.ptp(stations[:, :-1], axis=0))
    if len(stations) < 3 or np.ptp(stations[:, -1]) >= 0.25 * spread:
        return None
    receivers = np.unique(survey.receivers[np.unique(survey.pairs[:, 1])], axis=0)
    sources = survey.sources[np.unique(survey.pairs[:, 0])]
    if len(receivers) < 2:
        receivers = stations
    runs, neighbours = spatial.KDTree(receivers[:, :-1]).query(receivers[:, :-1], k=2)
    rises = np.ptp(receivers[neighbours, -1], axis=1)
    if np.mean(rises > runs[:, 1]) > 0.1:
        return None
    surface = _through(receivers)
    # Sources far above or below the receivers make it a transmission survey.
    burial = np.median(np.abs(sources[:, -1] - surface(sources[:, :-1])))
    return surface if burial <= 0.1 * np.median(survey.offsets) else None


def _depth_below(surface: _Ground, model: Model) -> Floats:
    """Return each node's depth below `surface`, with the model's shape."""
    columns = np.stack(np.meshgrid(*model.axes[:-1], indexing="ij"), axis=-1)
    tops = surface(columns.reshape(-1, model.ndim - 1)).reshape(*model.shape[:-1], 1)
    return model.axes[-1] - tops


def _through(points: Floats) -> _Ground:
    """Return the piecewise linear surface through `points`, shape (n, d)."""
    centre = points[:, :-1].mean(axis=0)
    places, depths = points[:, :-1] - centre, points[:, -1]
    _, extents, directions = np.linalg.svd(places, full_matrices=False)
    if len(extents) == 1 or extents[1] <= 1e-3 * extents[0]:
        along = places @ directions[0]
        order = np.argsort(along)
        return lambda at: np.interp((at - centre) @ directions[0], along[order], depths[order])
    inside = interpolate.LinearNDInterpolator(places, depths)
    outside = interpolate.NearestNDInterpolator(places, depths)

    def surface(at: Floats) -> Floats:
        depth = inside(at - centre)
        return np.where(np.isnan(depth), outside(at - centre), depth)

    return surface
