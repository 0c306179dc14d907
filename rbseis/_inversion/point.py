"""What the optimisers know of one model, and how they stop."""

from dataclasses import dataclass

import numpy as np

from rbseis._data.checks import Floats
from rbseis._inversion.result import Iteration


@dataclass(frozen=True, eq=False)
class Point:
    """One evaluation of the objective, reduced to what a run needs. Checkpoints store these.

    Attributes
    ----------
    y : ndarray, shape (n,)
        The unknowns.
    value : float
        J + V; infinite if the model could not be solved, and then `failure` says why.
    gradient : ndarray, shape (n,), or None
        Of `value`, with respect to y.
    misfit, rms, chi, pairs, rate, noise, solves
        As in the problem's evaluation.
    rejected : int
        How many pairs could not be measured.
    left_out : ndarray or None
        The size of each left-out pair's residual; NaN where it was not measured.
    source_values, source_gradients : ndarray, shapes (sources,) and (sources, n), or None
        For a chosen set of sources; `value` and `gradient` are their means.
    held : float
        The share of the gradient that bounds hold back.
    step, weight
        From Gauss-Newton: its step from here, and the Tikhonov weight that gave it.
    """

    y: Floats
    value: float
    gradient: Floats | None = None
    misfit: float = float("inf")
    rms: float = float("inf")
    chi: float | None = None
    pairs: int = 0
    rate: float | None = None
    noise: float | None = None
    solves: int = 0
    rejected: int = 0
    left_out: Floats | None = None
    source_values: Floats | None = None
    source_gradients: Floats | None = None
    failure: str = ""
    held: float = 0.0
    step: Floats | None = None
    weight: float = 0.0

    @property
    def slope(self) -> Floats:
        """The gradient, of a point that has one."""
        assert self.gradient is not None
        return self.gradient

    def iteration(
        self, number: int, stage: int, solves: int, rate: float | None, noise: float | None
    ) -> Iteration:
        """Return the entry of a run's history, for an iteration that ended here."""
        sizes = np.empty(0) if self.left_out is None else self.left_out[np.isfinite(self.left_out)]
        left_out = float(np.sqrt(np.mean(sizes**2))) if len(sizes) else None
        measured = self.misfit, self.rms, self.pairs
        return Iteration(number, stage, *measured, solves, left_out, rate, noise)


class Stop(Exception):
    """A stage is over. `code` is `Result.stop`, and `reason` says it in words."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code, self.reason = code, reason
