"""Drawing packets until the noise of their sensitivity is small."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rbseis._data.checks import Floats
from rbseis._problem.batch import RandomBatch
from rbseis._problem.evaluation import Evaluation
from rbseis._solvers.protocol import Draw, Plan, Sensitivity

# A batch is topped up if its noise is over the first figure, and then aims at the second.
_TOLERATED, _AIM = 0.08, 0.07
_NEARLY_ALL = 0.7  # from this rate on, every packet costs little more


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


class Mean:
    """The mean sensitivity of one phase, over as many draws as its noise calls for.

    For each of `draws`, `add` the sensitivities of all the groups.

    Attributes
    ----------
    first : Draw or None
        The first of the draws.
    """

    def __init__(self, batch: RandomBatch, plan: Plan, seed: int) -> None:
        self._batch, self._plan, self.first = batch, plan, first_draw(batch, plan, seed)
        self._sums: dict[int, Floats] = {}  # of the present draw, by part
        self._counts = np.zeros(3, dtype=int)  # of the packets, in the order of `Sensitivity`
        self._values = np.empty(0)  # the mean so far, shape (parts, n)
        self._rate: float | None = None
        self._noise: float | None = None

    def add(self, part: int, more: Sensitivity) -> None:
        """Add a group's sensitivity to a part of the present draw."""
        self._sums[part] = self._sums.get(part, 0.0) + more.values
        self._counts[0] += int(more.packets)
        if not self._values.size:  # the paper's N is the same in every draw
            self._counts[1:] += [int(more.forward_packets), int(more.adjoint_packets)]

    def draws(self) -> Iterator[Draw | None]:
        """Yield the draws to make, where None stands for every packet."""
        draw, plan = self.first, self._plan
        yield draw
        replicates = self._replicates()
        self._values = mean = replicates.mean(axis=0)
        if plan.pilot_rate is None:
            return
        self._rate, self._noise = (1.0, 0.0) if draw is None else (draw.rate, None)
        if draw is None or draw.replicates == 1:
            return
        most, seeds = self._batch.pilots[1] * plan.pilot_rate, np.random.default_rng(draw.seed)
        rate, variance = draw.rate, _variance(replicates, plan)
        while (noise := _noise(mean, variance, plan)) > _TOLERATED and rate < 0.9 * most:
            # Coarse steps keep rounding, and so the grouping of sources, from changing the draws.
            growth = 2 ** (np.ceil(4 * np.log2(min(noise / _AIM, 4.0) ** 2)) / 4)
            # One unlucky replicate can make the pilot's noise seem several times what it is.
            growth = min(growth, 4.0) if rate == plan.pilot_rate else growth
            extra = float(min(rate * growth, most) - rate)
            exact = rate + extra >= _NEARLY_ALL
            self._sums = {}
            yield None if exact else replace(draw, rate=extra, seed=int(seeds.integers(2**63)))
            replicates = self._replicates()
            if exact:
                self._values, rate, noise = replicates[0], 1.0, 0.0
                break
            # Variance falls as one over the rate, so draws count in proportion to theirs.
            share = extra / (rate + extra)
            mean += share * (replicates.mean(axis=0) - mean)
            variance = (1 - share) ** 2 * variance + share**2 * _variance(replicates, plan)
            rate += extra
        self._rate, self._noise = rate, noise

    def by_part(self) -> dict[int, Floats]:
        """Return the mean of each part, after the last draw."""
        return dict(zip(sorted(self._sums), self._values, strict=True))

    def count_in(self, found: Evaluation) -> None:
        """Add the packets to those of `found`, which takes the rate of its noisiest phase."""
        found.packets += int(self._counts[0])
        found.forward_packets += int(self._counts[1])
        found.adjoint_packets += int(self._counts[2])
        if found.noise is None or (self._noise or 0) > found.noise:
            found.rate, found.noise = self._rate, self._noise

    def _replicates(self) -> Floats:
        """Return the present draw, shape (replicates, parts, n)."""
        parts = (self._sums[part] for part in sorted(self._sums))
        return np.stack(np.broadcast_arrays(*parts), axis=1)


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
