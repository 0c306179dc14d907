"""A problem made ready for models on one grid: the solver's plans, and the misfit's choices."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._data.model import rock_continued
from rbseis._problem.dataset import Dataset
from rbseis._problem.group import Group
from rbseis._problem.identity import name_of
from rbseis._problem.misfits.base import Misfit
from rbseis._problem.misfits.options import build_misfit
from rbseis._problem.pairs import Choices, Fault, Observations
from rbseis._solvers import machine
from rbseis._solvers.checks import check_abilities, check_experiment, check_stations
from rbseis._solvers.groups import group_rows
from rbseis._solvers.protocol import SOURCES, Solver, TimeAxis, TimeSolver

logger = logging.getLogger(__name__)

_TRACE_COPIES = 2  # of all the synthetic traces, when a choice needs them together


@dataclass(frozen=True)
class Setup:
    """All that an evaluation needs, beside the model.

    Attributes
    ----------
    solver : Solver or TimeSolver
    reason : str
        Why it is this solver.
    plans : dict
        The solver's plan for each phase, under the name of the field in which it travels.
    times : TimeAxis or None
        Of the synthetic traces, if the solver gives any.
    grid : tuple
        What `grid_of` says of the models that the plans are for.
    frozen : bool
        Whether `chosen` is complete, and is kept in other models.
    """

    survey: Survey
    wavelet: Wavelet
    data: Observations
    solver: Any
    reason: str
    misfit: Misfit
    chosen: Choices
    plans: dict[str, Any]
    times: TimeAxis | None = None
    grid: tuple = ()
    frozen: bool = False

    @classmethod
    def of(cls, data: Dataset, solver: Solver | TimeSolver, reason: str) -> "Setup":
        """Return the setup that compares `data` with what `solver` gives. It has no plans yet."""
        logger.info("using %s, because %s", name_of(solver), reason)
        table = data.observations(solver.abilities.traces)
        misfit = build_misfit(data.observed, data.wavelet, data.options, table, solver.abilities)
        return cls(
            data.survey, data.wavelet, table, solver, reason, misfit, Choices(table.fault), {}
        )

    @property
    def resolution(self) -> float:
        """The length over which gradients should be smoothed, for the slower phase too."""
        return float(max(plan.resolution for plan in self.plans.values()))

    def planned(self, model: Model) -> "Setup":
        """Return a setup for `model` with its choices still to make. Plans are only refined."""
        self.check(model)
        if self.plans and not self.solver.abilities.traces:  # its plans suit every model
            return replace(self, chosen=Choices(self.data.fault), frozen=False)
        models, expected = phase_models(model, self.data), []
        for phase, rows in self._phases(np.ones(len(self.data.fault), dtype=bool)):
            part = self.survey.select(rows), self.data.take(rows)
            expected.append((rows, self.misfit.expect(models[phase], *part)))
        chosen, times = Choices(self.data.fault).with_rows(expected), None
        plans = self.plans
        surveys = {phase: self.survey.select(rows) for phase, rows in self._phases(self._placed)}
        if self.solver.abilities.traces:
            times = self.misfit.time_axis(self.data, chosen)
            self._check_record(model, times)
            if self.times is not None and times.samples <= self.times.samples:
                plans = {p: plans[p].refined(models[p], each) for p, each in surveys.items()}
                times = self.times
            else:
                waves = self.wavelet, times
                plans = {
                    p: self.solver.plan(models[p], each, *waves) for p, each in surveys.items()
                }
        else:
            plans = {phase: self.solver.plan(models[phase], surveys[phase]) for phase in surveys}
        grid = grid_of(model)
        return replace(self, chosen=chosen, plans=plans, times=times, grid=grid, frozen=False)

    def check(self, model: Model) -> None:
        """Raise ValueError unless `model` can be solved with this setup."""
        check_stations(model, self.survey.select(self._placed))
        check_abilities(self.solver, model, self.survey)
        if model.frame and self.survey.frame and model.frame != self.survey.frame:
            raise ValueError(
                "the model and the stations have different map projections, so their x and y do "
                f"not match: the model's is {model.frame.crs!r}. Read the stations in that one"
            )
        if self.grid and grid_of(model) != self.grid:
            raise ValueError(
                "this problem was frozen at a model with another grid, interfaces or boundaries: "
                "use the problem that it was frozen from"
            )
        if self.times is not None:
            self._check_record(model, self.times)

    def groups(self, model: Model, pairs: Mask, workers: int | None, apart: bool) -> list[Group]:
        """Split some `pairs` among `workers`, or with `apart` into one group for each source."""
        models, groups = phase_models(model, self.data), []
        for phase, rows in self._phases(pairs):
            plan, ends = self.plans[phase], self.survey.pairs[rows]
            stations = len(np.unique(ends[:, plan.side]))
            size = min(plan.group_size, -(-stations // (workers or stations)))
            for part in group_rows(ends, *((1, SOURCES) if apart else (size, plan.side))):
                own = rows[part]
                solve = own, phase, plan, models[phase], self.survey.select(own)
                measure = self.misfit, self.data.take(own), self.chosen.take(own)
                groups.append(Group(*solve, *measure, settled=self.frozen, moved=self.frozen))
        return groups

    def chooses_together(self, refit: bool) -> bool:
        """Return whether an evaluation has choices to make that need all the synthetics at once."""
        return refit if self.frozen else self.misfit.needs_all_pairs(self.data, self.chosen)

    def choose_together(self, synthetic: Floats, solved: Mask) -> Choices:
        """Return the choices, or a frozen problem's new estimate, from all the pairs `solved`."""
        rows = np.flatnonzero(solved)
        choose = self.misfit.refit if self.frozen else partial(self.misfit.choose, all_pairs=True)
        synthetic = synthetic if solved.all() else synthetic[rows]
        made = choose(synthetic, self.data.take(rows), self.chosen.take(rows))
        return self.chosen.with_rows([(rows, made)])

    def frozen_with(self, chosen: Choices, every_pair: bool) -> "Setup | None":
        """Return this setup frozen, or None if some pairs' choices have never been made."""
        return replace(self, chosen=chosen, frozen=True) if self.frozen or every_pair else None

    @property
    def _placed(self) -> Mask:
        """The pairs whose stations must lie in the model."""
        return np.asarray(self.data.fault != Fault.STRAY)

    def _phases(self, pairs: Mask) -> list[tuple[str, Indices]]:
        masks = {"velocity": pairs & ~self.data.shear, "vs": pairs & self.data.shear}
        return [(phase, np.flatnonzero(mask)) for phase, mask in masks.items() if mask.any()]

    def _check_record(self, model: Model, times: TimeAxis) -> None:
        check_experiment(model, self.survey.select(self._placed), self.wavelet, times)
        count = len(self.data.fault)
        machine.require_memory(
            8.0 * _TRACE_COPIES * count * times.samples,
            f"{count} synthetic traces of {times.samples} samples",
            "Check the wavelet's frequency, or use fewer pairs, or for picks Eikonal().",
        )


def phase_models(model: Model, data: Observations) -> dict[str, Model]:
    """Return the model that a solver sees for each phase, under the name of its field."""
    model = rock_continued(model)
    if not data.shear.any():
        return {"velocity": model}
    if model.vs is None or model.vs.min() == 0:
        raise ValueError(
            "there are S picks, so the model needs a positive vs everywhere: give it one, as in "
            "model.replace(vs=model.velocity / 1.73), or select the P picks"
        )
    return {"velocity": model, "vs": model.replace(velocity=model.vs, vs=None)}


def grid_of(model: Model) -> tuple:
    """Return all that defines a model but its fields, in a form that can be compared."""
    geometry = (*model.spacing.tolist(), *model.origin.tolist())
    surface = None if model.surface is None else model.surface.tobytes()
    return model.shape, geometry, model.interfaces, model.top, model.bottom, surface
