"""What the other traces say of a trace's first break.

Three kinds of witness are heard: the nearest traces of the same shot, the nearest of the same
receiver, and the traces with the same two stations, which are reciprocal or repeated.
"""

import numpy as np
from scipy.spatial import KDTree

from rbseis._data import Survey
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._data.survey import pair_ends

_NEAREST = 6  # traces of a gather: their median survives two wrong picks
_SAME_PLACE = 0.1  # of the distance between receivers: stations this close count as one
_UNFORESEEN = 0.02  # of a travel time: what the ground may add that no neighbour has seen
_SLOWER = 1.2  # than along its path so far: how slowly a wave may reach the next receiver
_SHELLS = 40  # groups of offsets, in which picks are followed outward from the sources


class Neighbours:
    """The witnesses of each pair of a survey.

    Attributes
    ----------
    offsets : ndarray, shape (m,)
    spacing : float
        The usual distance between receivers.
    witnesses : list of three ndarray of int, shape (m, k)
        Rows of the pairs in the shot gather, in the receiver gather, and with the same stations.
        The row m stands for none.
    """

    def __init__(self, survey: Survey) -> None:
        self.offsets = survey.offsets
        sources, receivers = pair_ends(survey)
        self._reach = 2 * float(np.linalg.norm(np.ptp(np.vstack([sources, receivers]), axis=0))) + 1
        # One more coordinate sets the gathers so far apart that no search leaves its own.
        self._in_shot = np.column_stack([receivers, 2 * self._reach * survey.pairs[:, 0]])
        in_receiver = np.column_stack([sources, 2 * self._reach * survey.pairs[:, 1]])
        self.witnesses = [self._nearest(self._in_shot), self._nearest(in_receiver)]
        places = np.unique(receivers, axis=0)
        spacing = self.spacing = (
            np.median(KDTree(places).query(places, [2])[0]) if len(places) > 1 else 1e-6
        )
        forward, backward = np.hstack([sources, receivers]), np.hstack([receivers, sources])
        tree = KDTree(np.vstack([forward, backward]))
        found = tree.query(forward, 4, distance_upper_bound=_SAME_PLACE * spacing)[1]
        count = len(forward)
        self.witnesses.append(_others(np.where(found < 2 * count, found % count, count)))

    def _nearest(self, points: Floats) -> Indices:
        return _others(
            KDTree(points).query(points, _NEAREST + 1, distance_upper_bound=self._reach)[1]
        )

    def trend(self, times: Floats) -> Floats:
        """Return the median of `times`, which may hold NaN, at about each pair's offset."""
        known = np.flatnonzero(np.isfinite(times))
        if not len(known):
            return np.zeros(len(times))
        order = known[np.argsort(self.offsets[known], kind="stable")]
        # The groups are smallest near the source, where a travel-time curve bends most.
        groups = max(2, min(int(np.sqrt(len(order))), _SHELLS))
        edges = np.unique((len(order) * np.linspace(0, 1, groups + 1) ** 1.5).astype(int))
        parts = np.split(order, edges[1:-1])
        x, t = (np.array([np.median(v[part]) for part in parts]) for v in (self.offsets, times))
        back = max(len(x) - 4, 0)
        slope = np.clip((t[-1] - t[back]) / (x[-1] - x[back] or np.inf), 0, None)
        return np.interp(self.offsets, x, t) + slope * np.maximum(self.offsets - x[-1], 0)

    def predict(self, times: Floats) -> tuple[Floats, Floats]:
        """Return each kind of witness's time for each pair, and its scatter, each shape (3, m).

        A witness's time is moved to the pair's offset along the `trend`. NaN means no witness.
        """
        trend = self.trend(times)
        residuals = np.append(times - trend, np.nan)
        centres = np.array([median(residuals[rows]) for rows in self.witnesses])
        spreads = [
            1.5 * median(np.abs(residuals[rows] - centre[:, None]))
            for rows, centre in zip(self.witnesses, centres, strict=True)
        ]
        return trend + centres, np.hypot(spreads, _UNFORESEEN * trend)

    def latest(self, times: Floats, slack: float) -> Floats:
        """Return the latest time for each first arrival, given the picks nearer the source.

        A wave that has reached one receiver goes on to the next, at about the mean velocity of its
        path so far or faster. Where a head wave fades into the noise, this keeps the picks from
        jumping to the direct wave or the ground roll behind it.
        """
        limit = np.full(len(times), np.inf)
        trusted: Mask = np.zeros(len(times), bool)
        slowness = np.maximum(times, slack) / np.maximum(self.offsets, 1e-9 * self._reach)
        for shell in np.array_split(np.argsort(self.offsets), min(_SHELLS, len(times))):
            if len(rows := np.flatnonzero(trusted)):
                tree = KDTree(self._in_shot[rows], balanced_tree=False)
                apart, found = tree.query(self._in_shot[shell], 3, distance_upper_bound=self._reach)
                near = rows[np.minimum(found, len(rows) - 1)]
                bounds = np.where(
                    found < len(rows), times[near] + _SLOWER * slowness[near] * apart, np.nan
                )
                enough = np.isfinite(bounds).all(axis=1)
                limit[shell] = np.where(enough, median(bounds) + slack, np.inf)
            trusted[shell] = times[shell] <= limit[shell]
        return limit


def _others(rows: Indices) -> Indices:
    """Return `rows` with each pair struck from its own witnesses."""
    return np.where(rows == np.arange(len(rows))[:, None], len(rows), rows)


def median(values: Floats) -> Floats:
    """Return the median of each row's finite values, or NaN if it has none."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]) / 2
