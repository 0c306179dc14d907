"""Turning the sums of a run into means over the pairs in use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem.imaging import Mean
from rbseis._problem.misfit import Measurement
from rbseis._problem.run import Setup
from rbseis._problem.table import Fault, Table, by_reason

_DOUBT = "doubt: "


@dataclass(frozen=True)
class Outcome:
    """What was measured of some pairs, and how it stands for all of them.

    Attributes
    ----------
    table : Table
        The data and the misfit's choices.
    drawn : ndarray of bool
        The pairs in the batch.
    probability : float
        That of a pair being drawn.
    count : float
        The number of pairs in use, drawn or not.
    doubts : dict
        The solver's.
    """

    model: Model
    setup: Setup
    table: Table
    drawn: Mask
    probability: float
    count: float
    measurement: Measurement
    image: Mean | None
    doubts: dict[str, Mask]
    solves: int

    @property
    def scale(self) -> float:
        """What turns a sum over the drawn pairs into an estimate of the mean over all."""
        return 1 / (self.probability * self.count)

    def kernel(self) -> Floats:
        """Return the kernel per unit volume at the model's nodes."""
        assert self.image is not None
        return self.setup.plan.kernel(self.model, self.image.values.sum(axis=0)) * self.scale

    def fields(self, pairs: Indices, sources: Indices | None) -> dict[str, Any]:
        """Return the fields of an `Evaluation`, but for `frozen`."""
        table, found = self.table, self.measurement
        faults = np.where(found.lost, Fault.LOST, table["fault"])
        weights = table["weight"] * (self.drawn & (table["fault"] == 0))
        shares = np.where(weights > 0, found.values, 0.0) * weights * self.scale
        fitted = (weights > 0) & ~found.lost
        own = {name.removeprefix(_DOUBT): table[name] for name in table if name.startswith(_DOUBT)}
        kept = self.drawn & (faults == 0)
        doubts = {reason: mask & kept for reason, mask in (self.doubts | own).items()}
        image = self.image or Mean(np.empty(0))
        return {
            "misfit": float(shares.sum()),
            "residuals": found.residuals,
            "rms": _root_mean(found.squares[fitted]),
            "chi": _root_mean(2 * found.values[fitted]) if "error" in table else None,
            "pairs": int(fitted.sum()),
            "rejected": by_reason(faults),
            "doubts": {reason: mask for reason, mask in doubts.items() if mask.any()},
            "solves": self.solves,
            **{name: value for name, value in vars(image).items() if name != "values"},
            **self._gradients(shares, pairs, sources),
        }

    def _gradients(self, shares: Floats, pairs: Indices, sources: Indices | None) -> dict[str, Any]:
        gradient = misfits = each = None
        if sources is not None:
            misfits = np.bincount(pairs[:, 0], shares)[sources] * len(sources)
        if self.image is not None:
            plan = self.setup.plan
            parts = [
                plan.gradients(self.model, part)["velocity"] * self.scale if part.any() else 0.0
                for part in self.image.values
            ]
            gradient = sum(parts, np.zeros(self.model.shape))
            if sources is not None:
                solved = np.unique(pairs[self.drawn & self.table["solved"], 0])
                by_source = dict(zip(solved.tolist(), parts, strict=False))
                each = np.zeros((len(sources), *self.model.shape))
                for row, source in zip(each, sources.tolist(), strict=True):
                    row += by_source.get(source, 0.0) * len(sources)
        return {"gradient": gradient, "source_misfits": misfits, "source_gradients": each}


def _root_mean(squares: Floats) -> float:
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan
