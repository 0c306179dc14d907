"""The work on one group of stations: all that a worker is sent, and all that it sends back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem.misfits.base import Adjoint, Measurement, Misfit
from rbseis._problem.pairs import Choices, Observations
from rbseis._solvers.protocol import Draw, Sensitivity, Solution


@dataclass(eq=False)
class Group:
    """The pairs of some stations, of one phase, in one model.

    Attributes
    ----------
    rows : ndarray
        Where these pairs are in the whole survey.
    phase : str
        The field in which their waves travel, which `model` holds as its velocity.
    plan : Plan or TimePlan
    settled : bool
        Whether `chosen` is complete.
    moved : bool
        Whether it was chosen in another model.
    measurement, doubts, solves
        What `measure` found, the solver's doubts, and the count of forward solves.
    """

    rows: Indices
    phase: str
    plan: Any
    model: Model
    survey: Survey
    misfit: Misfit
    data: Observations
    chosen: Choices
    settled: bool
    moved: bool
    measurement: Measurement | None = None
    doubts: Mapping[str, Mask] = field(default_factory=dict)
    solves: int = 0
    _solution: Solution | None = None
    _adjoint: Adjoint | None = None

    @property
    def sources(self) -> Indices:
        """The indices of the group's sources."""
        return np.unique(self.survey.pairs[:, 0])

    @property
    def solved(self) -> bool:
        """Whether the waves are at hand."""
        return self._solution is not None

    @property
    def findings(self) -> dict[str, Any]:
        """The attributes that a task may change, which a worker must send back."""
        names = "chosen", "settled", "measurement", "doubts", "solves"
        return {name: getattr(self, name) for name in names}

    def release(self) -> None:
        """Free the waves. They are solved again if they are needed."""
        self._solution = self._adjoint = None

    def trace_rays(self, derivatives: bool) -> tuple[Floats, Floats, sparse.csr_array | None]:
        """Return first-arrival times, and their derivatives by the source and, if asked, model."""
        solution = self.plan.solve(self.model, self.survey)
        return solution.times, solution.source_slopes, solution.jacobian() if derivatives else None

    def simulate(self, gradient: bool = False) -> Floats:
        """Return the synthetic traces. `gradient` says that a back-projection will follow."""
        if self._solution is not None:
            return np.asarray(self._solution.traces, dtype=float)
        self._solution = solution = self.plan.solve(self.model, self.survey, gradient)
        self.doubts, self.solves = solution.doubts, self.solves + len(self.sources)
        synthetic = np.asarray(solution.traces, dtype=float)
        if not np.isfinite(np.einsum("i->", synthetic.ravel())):
            raise FloatingPointError("the solver returned NaN or infinite seismograms")
        return synthetic

    def measure(self, gradient: bool = False) -> None:
        """Solve, make any choices that are still open, and measure the misfits."""
        synthetic = self.simulate(gradient)
        if not self.settled:
            self.chosen = self.misfit.choose(synthetic, self.data, self.chosen, all_pairs=False)
            self.settled = True
        self.measurement, adjoint = self.misfit.measure(
            synthetic, self.data, self.chosen, moved=self.moved, adjoint=gradient
        )
        self._adjoint = adjoint and adjoint.normalised()

    def back_project(self, draw: Draw | None) -> Sensitivity:
        """Return the sensitivity of the weighted misfits, from one batch of packets."""
        if self._adjoint is None:
            self.measure(gradient=True)
        assert self._solution is not None and self._adjoint is not None
        found = self._solution.back_project(self._adjoint.sources, draw)
        return replace(found, values=np.asarray(found.values, dtype=float) * self._adjoint.scale)

    def at_nodes(self, sensitivity: Floats, kernel: bool) -> dict[str, Floats]:
        """Turn a sensitivity of this phase into each field's gradient, or its own `kernel`."""
        if kernel:
            return {self.phase: self.plan.kernel(self.model, sensitivity)}
        gradients = self.plan.gradients(self.model, sensitivity)
        return {self.phase if name == "velocity" else name: g for name, g in gradients.items()}
