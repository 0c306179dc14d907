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


@dataclass
class Report:
    """What a group found. Fields that were not asked for stay empty."""

    solves: int = 0
    doubts: Mapping[str, Mask] = field(default_factory=dict)
    synthetic: Floats | None = None
    chosen: Choices | None = None
    measurement: Measurement | None = None
    sensitivity: Sensitivity | None = None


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

    def release(self) -> None:
        """Free the waves. They are solved again if they are needed."""
        self._solution = self._adjoint = None

    def trace_rays(self, derivatives: bool) -> tuple[Floats, Floats, sparse.csr_array | None]:
        """Return first-arrival times, and their derivatives by the source and, if asked, model."""
        solution = self.plan.solve(self.model, self.survey)
        return solution.times, solution.source_slopes, solution.jacobian() if derivatives else None

    def simulate(self, gradient: bool = False) -> Report:
        """Report the synthetic traces and the solver's doubts."""
        solves = 0 if self.solved else len(self.sources)
        solution = self._solution = self._solution or self.plan.solve(
            self.model, self.survey, gradient
        )
        synthetic = np.asarray(solution.traces, dtype=float)
        if solves and not np.isfinite(np.einsum("i->", synthetic.ravel())):
            raise FloatingPointError("the solver returned NaN or infinite seismograms")
        return Report(solves, solution.doubts, synthetic)

    def evaluate(self, gradient: bool, draw: Draw | None) -> Report:
        """Solve, measure the misfits, and if asked back-project their weighted sum."""
        report = self.simulate(gradient)
        synthetic, report.synthetic = report.synthetic, None
        assert synthetic is not None and self._solution is not None
        chosen = self.chosen
        if not self.settled:
            chosen = report.chosen = self.misfit.choose(
                synthetic, self.data, chosen, all_pairs=False
            )
        report.measurement, adjoint = self.misfit.measure(
            synthetic, self.data, chosen, moved=self.moved, adjoint=gradient
        )
        if adjoint is not None:
            self._adjoint = adjoint.normalised()
            report.sensitivity = self.back_project(draw).sensitivity
            report.solves += len(self.sources)
        return report

    def back_project(self, draw: Draw | None) -> Report:
        """Report the sensitivity from one batch of packets."""
        if self._solution is None or self._adjoint is None:
            report = self.evaluate(True, draw)
            return Report(report.solves - len(self.sources), sensitivity=report.sensitivity)
        found = self._solution.back_project(self._adjoint.sources, draw)
        values = np.asarray(found.values, dtype=float) * self._adjoint.scale
        return Report(sensitivity=replace(found, values=values))
