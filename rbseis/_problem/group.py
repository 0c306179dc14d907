"""The work on one group of sources: all that a worker is sent, and all that it sends back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem.misfit import Adjoint, Measurement, Misfit
from rbseis._problem.table import Table
from rbseis._solvers.protocol import Draw, Plan, Sensitivity, Solution


@dataclass
class Report:
    """What a group found. Fields that were not asked for stay empty."""

    solves: int = 0
    synthetic: Floats | None = None
    choices: Table = field(default_factory=dict)
    measurement: Measurement | None = None
    doubts: Mapping[str, Mask] = field(default_factory=dict)
    image: Sensitivity | None = None


@dataclass
class Group:
    """Some sources in one model, with the data of their own pairs and no others.

    Attributes
    ----------
    fixed : bool
        Whether `table` holds the misfit's choices yet.
    moved : bool
        Whether they were made in another model.
    """

    plan: Plan
    model: Model
    misfit: Misfit
    survey: Survey
    table: Table
    fixed: bool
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

    def adopt(self, choices: Table) -> None:
        """Take the misfit's choices, or new estimates."""
        self.table, self.fixed = self.table | choices, True

    def release(self) -> None:
        """Free the waves. They are solved again if they are needed."""
        self._solution = self._adjoint = None

    def simulate(self) -> Report:
        """Report the synthetic traces and the solver's doubts."""
        solves = 0
        if self._solution is None:
            self._solution, solves = self.plan.solve(self.model, self.survey), len(self.sources)
        synthetic = np.asarray(self._solution.traces, dtype=float)
        if solves and not np.isfinite(np.einsum("ij->", synthetic)):
            raise FloatingPointError("the solver returned NaN or infinite seismograms")
        return Report(solves, synthetic, doubts=self._solution.doubts)

    def measure(self, image: bool, draw: Draw | None) -> Report:
        """Report the misfits, any new choices, and if asked the image of their weighted sum."""
        report = self.simulate()
        synthetic, report.synthetic = report.synthetic, None
        assert synthetic is not None
        if not self.fixed:
            report.choices = self.misfit.fix(synthetic, self.table, all_pairs=False)
            self.adopt(report.choices)
        report.measurement, adjoint = self.misfit.measure(
            synthetic, self.table, moved=self.moved, adjoint=image
        )
        if adjoint is not None:
            self._adjoint = adjoint.normalised()
            report.image = self._image(draw)
            report.solves += len(self.sources)
        return report

    def image(self, draw: Draw | None) -> Report:
        """Report the image from one more batch of packets."""
        if self._adjoint is None:
            report = self.measure(True, draw)
            return Report(report.solves - len(self.sources), image=report.image)
        return Report(image=self._image(draw))

    def _image(self, draw: Draw | None) -> Sensitivity:
        assert self._solution is not None and self._adjoint is not None
        image = self._solution.back_project(self._adjoint.sources, draw)
        return replace(image, values=np.asarray(image.values, dtype=float) * self._adjoint.scale)
