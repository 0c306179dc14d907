"""One pass of a problem's pairs through the solver and the misfit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._problem import imaging
from rbseis._problem.group import Group, Report
from rbseis._problem.misfit import Measurement, Misfit
from rbseis._problem.table import Table, spread, take
from rbseis._problem.workers import Job, Workers
from rbseis._solvers.groups import group_rows
from rbseis._solvers.protocol import Draw, Plan, TimeAxis


@dataclass(frozen=True)
class Setup:
    """A discretisation, and the misfit's choices for each pair: all that freezing fixes.

    Attributes
    ----------
    grid : tuple
        What `grid_of` says of the models that the plan is for.
    choices : Table
        Columns that add to the data's, or replace them.
    """

    plan: Plan
    times: TimeAxis
    grid: tuple
    choices: Table


def grid_of(model: Model) -> tuple:
    """Return all that defines a model but its velocity, in a form that can be compared."""
    geometry = (*model.spacing.tolist(), *model.origin.tolist())
    return model.shape, geometry, model.interfaces, model.top, model.bottom


class Run:
    """The evaluation of the pairs `rows` in one model. Results have a row for every pair.

    Parameters
    ----------
    frozen : bool
        Whether `table` already holds the misfit's choices.
    apart : bool
        Keep each source's image apart.

    Attributes
    ----------
    choices : Table
        The choices that the misfit made in this run.
    doubts : dict
        The solver's.
    solves : int
    """

    def __init__(
        self,
        plan: Plan,
        model: Model,
        misfit: Misfit,
        survey: Survey,
        table: Table,
        rows: Indices,
        workers: Workers,
        frozen: bool,
        apart: bool,
    ) -> None:
        pairs = survey.pairs
        self._plan, self._misfit, self._workers, self._apart = plan, misfit, workers, apart
        self._table, self._rows, self._size, self._frozen = table, rows, len(pairs), frozen
        sources = len(np.unique(pairs[rows, 0]))
        size = 1 if apart else min(plan.group_size, -(-sources // (workers.count or sources)))
        self._parts = [rows[part] for part in group_rows(pairs[rows], size)]
        self._groups = [
            Group(plan, model, misfit, survey.select(part), take(table, part), frozen, frozen)
            for part in self._parts
        ]
        self.choices: Table = {}
        self.doubts: dict[str, Mask] = {}
        self.solves = 0

    def synthetic(self) -> Floats:
        """Return the solver's traces; zeros for the pairs that are not in the run."""
        reports = list(self._each(Group.simulate))
        return self._spread([(index, report.synthetic) for index, report in reports])

    def measure(
        self, image: bool, draw: Draw | None, refit: bool
    ) -> tuple[Measurement, imaging.Mean | None]:
        """Return the misfits, and if asked the image of their weighted sum."""
        if not self._frozen and self._misfit.needs_all_pairs(self._table):
            self._choose_together(partial(self._misfit.fix, all_pairs=True))
        elif self._frozen and refit and self._misfit.refits(self._table):
            self._choose_together(self._misfit.refit)
        reports: list[tuple[int, Report]] = []
        stack = imaging.Stack(self._apart)
        for index, report in self._each(partial(Group.measure, image=image, draw=draw)):
            if report.image is not None:
                stack.add(index, report.image)
            if report.choices:
                self._groups[index].adopt(report.choices)
            reports.append((index, replace(report, image=None)))
        for name in reports[0][1].choices:
            self.choices[name] = self._spread([(i, report.choices[name]) for i, report in reports])
        columns = {
            name: self._spread([(i, getattr(r.measurement, name)) for i, r in reports], fill)
            for name, fill in (("values", 0), ("residuals", np.nan), ("squares", 0), ("lost", 0))
        }
        estimate = imaging.top_up(stack, draw, self._plan, self._image) if image else None
        return Measurement(**columns), estimate

    def _choose_together(self, choose: Callable[[Floats, Table], Table]) -> None:
        """Make the choices from all the synthetic traces at once."""
        known = take(self._table | {"synthetic": self.synthetic()}, self._rows)
        choices = choose(known.pop("synthetic"), known)
        self.choices = {
            name: spread([(self._rows, column)], self._size) for name, column in choices.items()
        }
        for group, part in zip(self._groups, self._parts, strict=True):
            group.adopt(take(self.choices, part))

    def _image(self, draw: Draw | None) -> imaging.Stack:
        stack = imaging.Stack(self._apart)
        for index, report in self._each(partial(Group.image, draw=draw)):
            assert report.image is not None
            stack.add(index, report.image)
        return stack

    def _each(self, job: Job) -> Iterator[tuple[int, Report]]:
        for index, report in self._workers.run(job, self._groups):
            self.solves += report.solves
            for reason, affected in report.doubts.items():
                column = self.doubts.setdefault(reason, np.zeros(self._size, dtype=bool))
                column[self._parts[index]] = affected
            yield index, report

    def _spread(self, parts: list, fill: float = 0) -> np.ndarray:
        return spread([(self._parts[index], values) for index, values in parts], self._size, fill)
