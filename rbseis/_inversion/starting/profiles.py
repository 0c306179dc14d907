"""Velocities that depend on depth alone, fitted to first arrivals with no regard for wild ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from rbseis._data.checks import Floats, Indices

# A richer profile is chosen if it leaves less than this share of a simpler one's residuals. One
# more unknown gains that much by chance only if there are under about ten picks.
_CLEARLY_BETTER = 0.8
# Residuals under this share of the median time are too small to call for anything richer: no
# trace is picked more finely.
_NEGLIGIBLE = 1e-3
# Each pass weighs the picks by the last one's residuals. The weights hardly change after three.
_PASSES = 4
# Distances that span less than this share of their median cannot tell a late source from a slow
# medium.
_LEAST_SPAN = 0.05
# A fitted velocity stays within a factor of e⁵ = 150 of the median apparent velocity, which
# is more than lies between loose soil and the mantle.
_LOG_RANGE = 5.0
# A linear velocity would reach zero. It counts as at least this share of its central value,
# as loose soil is of granite.
_SLOWEST = 0.05
# Under a curved profile, velocity rises by at least this share of its fastest value over a depth
# of the longest offset. Rays then dive, and reach depths that an inversion can correct, and yet
# the farthest times fall by only 1%.
_LEAST_GRADIENT = 0.5
# The travel-time curve is a sum of this many bends, and is turned into depths at this many offsets.
# The bends are then about 20% apart in offset, which is less than the width of one.
_BENDS, _CURVE_POINTS = 24, 200


@dataclass(frozen=True)
class Paths:
    """First arrivals.

    Attributes
    ----------
    offsets, times : ndarray, shape (pairs,)
    depths : ndarray, shape (2, pairs)
        Of each pair's source and receiver.
    clocks : ndarray of int, shape (pairs,), or None
        Pairs with the same number share an unknown source time.
    """

    offsets: Floats
    depths: Floats
    times: Floats
    clocks: Indices | None = None

    def centred(self, values: Floats, weights: Floats) -> Floats:
        """Return one value for each pair, less what unknown source times could explain."""
        if self.clocks is None:
            return values
        sums, totals = (np.bincount(self.clocks, part) for part in (weights * values, weights))
        return values - sums[self.clocks] / totals[self.clocks]


@dataclass(frozen=True)
class Linear:
    """A velocity that is linear in depth, and has the value `velocity` at `depth`.

    Above `slowest`, the depth of its slowest station, it levels off.
    """

    depth: float
    velocity: float
    gradient: float = 0.0
    slowest: float = 0.0

    def at(self, depths: Floats) -> Floats:
        """Return the velocity, which levels off smoothly at half that of the slowest station."""
        least = max(float(self._line(np.array(self.slowest))), _SLOWEST * self.velocity)
        excess = self._line(depths) - least
        return least + np.where(excess > 0, excess, 0.5 * least * np.tanh(2 * excess / least))

    def times(self, paths: Paths) -> Floats:
        """Return the exact travel times, along arcs of circles."""
        ends = np.maximum(self._line(paths.depths), _SLOWEST**2 * self.velocity)
        straight = paths.offsets / np.sqrt(ends.prod(axis=0))
        bend = np.maximum(0.5 * abs(self.gradient) * straight, 1e-9)
        return straight * np.arcsinh(bend) / bend

    def overshoot(self, paths: Paths) -> tuple[float, float]:
        """Return how far the rays pass above the highest station, and below the deepest."""
        across = paths.offsets**2 - np.ptp(paths.depths, axis=0) ** 2
        slow, fast = np.sort(self._line(paths.depths), axis=0)
        turns = self.gradient**2 * across > fast**2 - slow**2
        if not turns.any():
            return 0.0, 0.0
        run, slow, quick = abs(self.gradient) * np.sqrt(across[turns]), slow[turns], fast[turns]
        turning = np.hypot(slow, (run**2 + quick**2 - slow**2) / (2 * run)).max()
        beyond = max(float(turning - fast.max()) / abs(self.gradient), 0.0)
        return (0.0, beyond) if self.gradient > 0 else (beyond, 0.0)

    def _line(self, depths: Floats) -> Floats:
        return self.velocity + self.gradient * (depths - self.depth)


@dataclass(frozen=True)
class Curved:
    """A velocity that rises with depth under the ground, down to where the farthest ray turns."""

    depths: Floats
    velocities: Floats
    least_gradient: float

    def at(self, depths: Floats) -> Floats:
        """Return the velocity."""
        below = np.maximum(depths - self.depths[-1], 0)
        return np.interp(depths, self.depths, self.velocities) + self.least_gradient * below

    def overshoot(self, paths: Paths) -> tuple[float, float]:
        """Return how far the rays pass above the highest station, and below the deepest."""
        return 0.0, max(float(self.depths[-1] - paths.depths.max()), 0.0)


Profile = Linear | Curved


def between_stations(paths: Paths, gradient: bool | None) -> Linear:
    """Return a uniform velocity, or one that rises or falls with depth if `gradient` allows."""
    return _simplest(paths, gradient, may_fall=True)[0]


def under_ground(paths: Paths, gradient: bool | None) -> Profile:
    """Return the profile under stations on the ground, whose depths count from it."""
    linear, scatter = _simplest(paths, gradient, may_fall=False)
    if gradient is not None or not _spans_distances(paths):
        return linear
    curved, curved_scatter = _curved(paths)
    # A straight line that is fitted to slow soil would go on to a floor far faster than any rock.
    margin = 1.0 if linear.gradient else _CLEARLY_BETTER
    return curved if curved_scatter < margin * scatter - _NEGLIGIBLE else linear


def under_network(paths: Paths, gradient: bool | None) -> tuple[Linear, Paths]:
    """Return the profile for earthquakes, and `paths` without clocks unless it needed them.

    A catalogue's origin times fix the mean velocity well, so they are used if they are not far off.
    """
    # Errors in the hypocentres can hide a gradient, but the crust always has one.
    gradient = gradient is None or gradient
    trusting = replace(paths, clocks=None)
    linear, scatter = _simplest(trusting, gradient, may_fall=False)
    free, free_scatter = _simplest(paths, gradient, may_fall=False)
    # Freeing the origin times always helps somewhat, since it also absorbs errors in depth.
    return (free, paths) if free_scatter < _CLEARLY_BETTER**4 * scatter else (linear, trusting)


def time_ratio(paths: Paths, predicted: Floats) -> float:
    """Return the factor by which the times of `paths` exceed those that were `predicted`."""
    ratio = float(np.median(paths.times / predicted))
    weights: Floats = np.ones(len(predicted))
    for _ in range(_PASSES if paths.clocks is not None else 0):
        weights = _weights(paths.centred(paths.times - ratio * predicted, weights))
        wanted, given = (paths.centred(times, weights) for times in (paths.times, predicted))
        if (spread := float(weights @ given**2)) > 0:
            ratio = float(weights @ (wanted * given)) / spread
    return ratio


def _simplest(paths: Paths, gradient: bool | None, may_fall: bool) -> tuple[Linear, float]:
    uniform = _linear(paths, 0)
    if gradient is not None and not gradient:
        return uniform
    graded = _linear(paths, 1)
    # Between two levels of stations the times do not show the gradient's sign. Velocity usually
    # rises with depth, so a fall must prove itself.
    if may_fall and _clearly_better((falling := _linear(paths, -1))[1], graded[1]):
        graded = falling
    return graded if gradient or _clearly_better(graded[1], uniform[1]) else uniform


def _linear(paths: Paths, sign: int) -> tuple[Linear, float]:
    """Fit a profile whose gradient has this `sign`, and return its scatter too."""
    if not _spans_distances(paths):
        paths = replace(paths, clocks=None)
    forward = paths.times > 0
    time, depth = float(np.median(paths.times[forward])), float(np.median(paths.depths))
    speed = float(np.median(paths.offsets[forward] / paths.times[forward]))
    slowest = float(paths.depths.max() if sign < 0 else paths.depths.min())

    def profile(x: Floats) -> Linear:
        """Take the log of the velocity and the gradient, in units that make both near 1."""
        return Linear(depth, speed * float(np.exp(x[0])), sign * float(x[1]) / time, slowest)

    def residuals(x: Floats, weights: Floats) -> Floats:
        return paths.centred(paths.times - profile(x).times(paths), weights) / time

    # The times have no slope by the gradient where that is zero, so it starts a little above.
    best, bounds = np.array([0.0, 0.1]), ([-_LOG_RANGE, 0.0], [_LOG_RANGE, np.inf])
    weights = _weights(paths.times - profile(best).times(paths))
    for _ in range(_PASSES):
        weights = _weights(residuals(best, weights))
        best = optimize.least_squares(
            lambda x, w: np.sqrt(w) * residuals(x, w), best, bounds=bounds, args=(weights,)
        ).x
    return profile(best), _scatter(residuals(best, weights))


def _curved(paths: Paths) -> tuple[Curved, float]:
    """Fit a concave curve of time against offset, and turn it into a profile.

    The ray that emerges at offset X, where the curve has the slope p(X), turns where the velocity
    is 1 / p(X). By Herglotz and Wiechert's formula, that is at the depth
    ``∫ arccosh(p(x) / p(X)) dx / π``, from 0 to X.
    """
    # The ends leave out a mistyped station or two, whose offsets would dwarf the rest.
    shortest, longest = np.quantile(paths.offsets, [0.02, 0.98])
    # Each term rises with slope 1 and levels off at its bend. The last bend makes a straight line.
    bends = np.append(np.geomspace(shortest, 2 * longest, _BENDS), 1e3 * longest)
    terms = bends * np.tanh(paths.offsets[:, None] / bends)
    time = float(np.median(paths.times))
    weights = _weights(paths.times - time)
    for _ in range(_PASSES):
        roots = np.sqrt(weights)
        # The terms are nearly dependent, which the nnls of SciPy 1.12 fails on.
        system = roots[:, None] * terms / longest, roots * paths.times / time
        slopes = optimize.lsq_linear(*system, bounds=(0, np.inf), method="bvls").x
        slopes *= time / longest
        weights = _weights(residuals := paths.times - terms @ slopes)

    offsets = longest * np.linspace(0, 1, _CURVE_POINTS) ** 2
    slowness = (1 - np.tanh(offsets[:, None] / bends) ** 2) @ slopes
    # Far times that level off would mean an endless velocity. It is held to a few times the
    # fastest mean velocity along a path, which even thick soil does not lower further.
    slowness = np.maximum(slowness, bends * np.tanh(longest / bends) @ slopes / longest / 4)
    angles = np.arccosh(np.maximum(slowness / slowness[:, None], 1))
    depths = (angles[:, 1:] + angles[:, :-1]) @ np.diff(offsets) / (2 * np.pi)
    least = _LEAST_GRADIENT / (slowness[-1] * longest)
    rises = np.maximum(np.diff(1 / slowness), least * np.diff(depths))
    velocities = 1 / slowness[0] + np.append(0, np.cumsum(rises))
    return Curved(depths, velocities, float(least)), _scatter(residuals / time)


def _spans_distances(paths: Paths) -> bool:
    return bool(np.ptp(paths.offsets) > _LEAST_SPAN * np.median(paths.offsets))


def _weights(residuals: Floats) -> Floats:
    """Return Cauchy's weights, which keep 95% of the precision of a fit to Gaussian noise."""
    scale = max(3.5 * float(np.median(np.abs(residuals))), 1e-9 * float(np.abs(residuals).max()))
    return 1 / (1 + (residuals / scale) ** 2) if scale else np.ones(len(residuals))


def _scatter(residuals: Floats) -> float:
    """Return the mean size of the residuals, with the largest tenth cut down as perhaps wild."""
    sizes = np.abs(residuals)
    return float(np.minimum(sizes, np.quantile(sizes, 0.9)).mean())


def _clearly_better(scatter: float, simpler: float) -> bool:
    return scatter < _CLEARLY_BETTER * simpler - _NEGLIGIBLE
