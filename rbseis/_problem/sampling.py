"""Drawing packets until the noise of their sensitivity is small."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rbseis._data.checks import Floats
from rbseis._problem.batch import RandomBatch
from rbseis._solvers.protocol import Draw, Plan, Sensitivity

# A batch is topped up if its noise is over the first figure, and then aims at the second.
_TOLERATED, _AIM = 0.08, 0.07
_NEARLY_ALL = 0.7  # from this rate on, every packet costs little more


class Stack:
    """The sum of the sensitivities of some groups, in numbered parts."""

    def __init__(self) -> None:
        self.parts: dict[int, Floats] = {}
        self.counts = np.zeros(3, dtype=int)  # of the packets, in the order of `Sensitivity`

    def add(self, part: int, more: Sensitivity) -> None:
        """Add a group's sensitivity to a part."""
        self.parts[part] = self.parts.get(part, 0.0) + more.values
        self.counts += [int(more.packets), int(more.forward_packets), int(more.adjoint_packets)]

    def values(self) -> Floats:
        """Return the parts in order of their numbers, shape (replicates, parts, n)."""
        parts = (self.parts[part] for part in sorted(self.parts))
        return np.stack(np.broadcast_arrays(*parts), axis=1)


@dataclass(frozen=True)
class Mean:
    """The mean of all draws: `values`, shape (parts, n), and the rest as in `Evaluation`."""

    values: Floats
    packets: int = 0
    forward_packets: int = 0
    adjoint_packets: int = 0
    rate: float | None = None
    noise: float | None = None


def first_draw(batch: RandomBatch, plan: Plan, seed: int) -> Draw | None:
    """Return the draw that `batch` starts with, or None for every packet."""
    if plan.pilot_rate is None or (batch.rate == 1 and batch.domain is None):
        return None
    domain = "frequency" if batch.in_frequency else "time"
    if not isinstance(batch.rate, str):
        return Draw(batch.rate, seed, batch.redraw, batch.sampling, domain=domain)
    rate = batch.pilots[0] * plan.pilot_rate
    if rate >= _NEARLY_ALL:
        return None
    return Draw(rate, seed, batch.redraw, batch.sampling, 2, domain)


def top_up(
    first: Stack,
    batch: RandomBatch,
    draw: Draw | None,
    plan: Plan,
    more: Callable[[Draw | None], Stack],
) -> Mean:
    """Return the mean of `first` and of as many `more` draws as its replicates call for."""
    replicates = first.values()
    result = Mean(replicates.mean(axis=0), *first.counts.tolist())
    mean, packets = result.values, result.packets
    if plan.pilot_rate is None:
        return result
    if draw is None:
        return replace(result, rate=1.0, noise=0.0)
    if draw.replicates == 1:
        return replace(result, rate=draw.rate)
    most, seeds = batch.pilots[1] * plan.pilot_rate, np.random.default_rng(draw.seed)
    rate, variance = draw.rate, _variance(replicates, plan)
    while (noise := _noise(mean, variance, plan)) > _TOLERATED and rate < 0.9 * most:
        # Coarse steps keep rounding, and so the grouping of sources, from changing the draws.
        growth = 2 ** (np.ceil(4 * np.log2(min(noise / _AIM, 4.0) ** 2)) / 4)
        # One unlucky replicate can make the pilot's noise seem several times what it is.
        growth = min(growth, 4.0) if rate == plan.pilot_rate else growth
        extra = float(min(rate * growth, most) - rate)
        draw = replace(draw, rate=extra, seed=int(seeds.integers(2**63)))
        exact = rate + extra >= _NEARLY_ALL
        other = more(None if exact else draw)
        replicates, packets = other.values(), packets + int(other.counts[0])
        if exact:
            return replace(result, values=replicates[0], packets=packets, rate=1.0, noise=0.0)
        # Variance falls as one over the rate, so draws count in proportion to theirs.
        share = extra / (rate + extra)
        mean += share * (replicates.mean(axis=0) - mean)
        variance = (1 - share) ** 2 * variance + share**2 * _variance(replicates, plan)
        rate += extra
    return replace(result, values=mean, packets=packets, rate=rate, noise=noise)


def _variance(replicates: Floats, plan: Plan) -> float:
    """Return the squared error of the mean of two replicates: that of half their difference."""
    totals = replicates.sum(axis=1)
    return _norm(0.5 * (totals[0] - totals[-1]), plan) ** 2


def _noise(mean: Floats, variance: float, plan: Plan) -> float:
    """Return the error relative to the signal, whose power is the estimate's less the noise's."""
    if variance == 0:
        return 0.0
    signal = _norm(mean.sum(axis=0), plan) ** 2 - variance
    return float(np.sqrt(variance / max(signal, 0.01 * variance)))


def _norm(sensitivity: Floats, plan: Plan) -> float:
    peak = float(np.abs(sensitivity).max())
    return peak * plan.smoothed_norm(sensitivity / peak) if peak else 0.0
