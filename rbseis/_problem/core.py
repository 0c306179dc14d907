"""The evaluation of a problem, from its plan to its outcome."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Mask
from rbseis._problem.batch import RandomBatch
from rbseis._problem.imaging import Mean, first_draw
from rbseis._problem.inputs import require_usable
from rbseis._problem.misfit import Measurement, Misfit, weights_in_use
from rbseis._problem.outcome import Outcome
from rbseis._problem.run import Run, Setup, grid_of
from rbseis._problem.table import Table
from rbseis._problem.workers import Workers
from rbseis._solvers.checks import check_experiment, check_stations
from rbseis._solvers.protocol import Solver


@dataclass(frozen=True)
class Core:
    """A problem's checked parts.

    Attributes
    ----------
    data : Table
        What is known of each pair without a model.
    frozen : Setup or None
    """

    survey: Survey
    wavelet: Wavelet
    solver: Solver
    misfit: Misfit
    data: Table
    executor: Executor | None
    threads: int | None
    frozen: Setup | None = None

    def setup(self, model: Model, refreeze: bool = False) -> Setup:
        """Return the frozen setup, or a new one whose choices are still to be made."""
        check_stations(model, self.survey)
        frozen = self.frozen
        if frozen is not None and grid_of(model) != frozen.grid:
            raise ValueError(
                "this problem was frozen at a model with another grid, interfaces or boundaries: "
                "use the problem that it was frozen from"
            )
        if frozen is not None and not refreeze:
            check_experiment(model, self.survey, self.wavelet, frozen.times)
            return frozen
        expected = self.misfit.expect(model, self.survey, self.data)
        times = self.misfit.time_axis(self.data | expected)
        check_experiment(model, self.survey, self.wavelet, times)
        if frozen is not None and times.samples <= frozen.times.samples:
            return replace(frozen, plan=frozen.plan.refined(model, self.survey), choices=expected)
        plan = self.solver.plan(model, self.survey, self.wavelet, times)
        return Setup(plan, times, grid_of(model), expected)

    def run(self, model: Model, setup: Setup, pairs: Mask, apart: bool = False) -> Run:
        """Return the run of some `pairs`, of which there must be at least one."""
        workers, rows = Workers(self.executor, self.threads), np.flatnonzero(pairs)
        table, frozen = self.data | setup.choices, setup is self.frozen
        return Run(setup.plan, model, self.misfit, self.survey, table, rows, workers, frozen, apart)

    def evaluate(
        self,
        model: Model,
        setup: Setup,
        drawn: Mask,
        probability: float,
        packets: tuple[RandomBatch, int] | None,
        *,
        apart: bool = False,
        refit: bool = False,
    ) -> Outcome:
        """Measure the `drawn` pairs, and image them if `packets` gives a batch and its seed."""
        before = self.data | setup.choices
        solved = drawn & (before["fault"] == 0)
        if solved.any():
            run = self.run(model, setup, solved, apart)
            draw = first_draw(packets[0], setup.plan, packets[1]) if packets else None
            measurement, image = run.measure(packets is not None, draw, refit and bool(drawn.all()))
            doubts, solves = run.doubts, run.solves
            if run.choices:
                faults = np.where(solved, (before | run.choices)["fault"], before["fault"])
                setup = replace(setup, choices=setup.choices | run.choices | {"fault": faults})
        else:
            measurement, doubts, solves = self._nothing_measured(), {}, 0
            image = Mean(np.zeros((1, 1))) if packets else None

        table = self.data | setup.choices | {"solved": solved}
        if drawn.all() or setup is self.frozen:
            require_usable(table["fault"], table["weight"])
        # Unless the problem is frozen, faults among the pairs not drawn can only be estimated.
        hoped, kept = weights_in_use(before) > 0, weights_in_use(table) > 0
        count = max(hoped.sum() - (hoped & ~kept).sum() / probability, (kept & drawn).sum(), 1)
        return Outcome(
            model, setup, table, drawn, probability, count, measurement, image, doubts, solves
        )

    def _nothing_measured(self) -> Measurement:
        count = len(self.survey.pairs)
        residuals = np.full((count, *self.misfit.residual_shape(self.data)), np.nan)
        return Measurement(np.zeros(count), residuals, np.zeros(count), np.zeros(count, dtype=bool))
