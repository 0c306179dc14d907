"""One evaluation, on one page: solve, measure, back-project, and average over the pairs.

There is a function for each kind of solver. Both return the evaluation, and the setup frozen with
the choices that were made for it.
"""

from functools import partial

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats
from rbseis._data.model import folded_into_rock
from rbseis._problem.batch import Selection
from rbseis._problem.evaluation import Evaluation, Fields, average
from rbseis._problem.group import Group
from rbseis._problem.rays import Rays, trace_rays
from rbseis._problem.sampling import Mean
from rbseis._problem.setup import Setup
from rbseis._problem.workers import Workers
from rbseis._solvers.checks import warn_if_slow
from rbseis._solvers.protocol import Draw


def compare_traces(
    setup: Setup,
    model: Model,
    workers: Workers,
    selection: Selection,
    *,
    gradient: bool,
    refit: bool = False,
    kernel: bool = False,
) -> tuple[Evaluation, Setup | None]:
    """Evaluate with a solver of traces. With `kernel`, the gradients are kernels per volume."""
    solved, found = selection.drawn & (setup.chosen.fault == 0), Evaluation()
    groups = setup.groups(model, solved, workers.count, apart=selection.sources is not None)
    phases = {group.phase: group for group in groups} if gradient else {}
    means = {name: Mean(selection.batch, setup.plans[name], selection.seed) for name in phases}
    notice = partial(_warn_if_slow, setup, workers, selection)
    notice(groups, {phase: mean.first for phase, mean in means.items()})

    # An estimate of the source needs all the traces at once. Other choices are made group by group.
    if groups and setup.chooses_together(refit):
        chosen = setup.choose_together(_synthetics(groups, workers, len(solved), gradient), solved)
        for group in groups:
            group.chosen, group.settled = chosen.take(group.rows), True
    if not gradient:
        list(workers.run(Group.measure, groups))

    sums: dict[int, Fields] = {}
    for phase, mean in means.items():
        own = [group for group in groups if group.phase == phase]
        for draw in mean.draws():
            if draw is not mean.first:
                notice(own, {phase: draw})
            for group, sensitivity in workers.run(partial(Group.back_project, draw=draw), own):
                mean.add(int(selection.parts(group.sources)[0]), sensitivity)
        mean.count_in(found)
        for part, total in mean.by_part().items():
            for name, values in phases[phase].at_nodes(total, kernel).items():
                sums.setdefault(part, {})[name] = folded_into_rock(model, values)

    for group in groups:
        found.solves += group.solves + gradient * len(group.sources)
        for reason, affected in group.doubts.items():
            found.doubts.setdefault(reason, np.zeros_like(solved))[group.rows] = affected
    chosen = setup.chosen
    if refit or not setup.frozen:
        chosen = chosen.with_rows((group.rows, group.chosen) for group in groups)
    measured = [(group.rows, group.measurement) for group in groups if group.measurement]
    average(found, setup, selection, chosen, measured, sums if gradient else None)
    return found, setup.frozen_with(chosen, selection.whole)


def compare_times(
    setup: Setup,
    model: Model,
    workers: Workers,
    selection: Selection,
    *,
    gradient: bool,
    refit: bool = False,
    rays: Rays | None = None,
) -> tuple[Evaluation, Setup | None]:
    """Evaluate with a solver of times. `rays` saves it from solving again."""
    solved, found, chosen = selection.drawn & (setup.chosen.fault == 0), Evaluation(), setup.chosen
    if rays is None:
        rays = trace_rays(setup, model, workers, solved, gradient)
        found.solves = rays.solves
    rows, measured = np.flatnonzero(solved), []
    sums: dict[int, Fields] = {}
    if len(rows):
        if refit or not setup.frozen:
            chosen = setup.choose_together(rays.times, solved)
        known = rays.times[rows], setup.data.take(rows), chosen.take(rows)
        measurement, _ = setup.misfit.measure(*known, moved=True, adjoint=False)
        measured.append((rows, measurement))
        slopes, parts = np.zeros(len(solved)), selection.parts(setup.survey.pairs[:, 0])
        slopes[rows] = measurement.slopes
        for part in np.unique(parts[rows]).tolist() if gradient else ():
            sums[part] = rays.back_project(slopes * (parts == part))
    average(found, setup, selection, chosen, measured, sums if gradient else None)
    return found, setup.frozen_with(chosen, selection.whole)


def all_synthetics(setup: Setup, model: Model, workers: Workers) -> Floats:
    """Return the traces of every pair, with zeros for those that have a fault."""
    sound = setup.chosen.fault == 0
    return _synthetics(setup.groups(model, sound, workers.count, apart=False), workers, len(sound))


def _synthetics(
    groups: list[Group], workers: Workers, count: int, gradient: bool = False
) -> Floats:
    """Return the traces of `count` pairs: those of `groups`, and zeros for the others."""
    traces = np.empty(0)
    for group, synthetic in workers.run(partial(Group.simulate, gradient=gradient), groups):
        if not traces.size:
            traces = np.zeros((count, *synthetic.shape[1:]))
        traces[group.rows] = synthetic
    return traces


def _warn_if_slow(
    setup: Setup,
    workers: Workers,
    selection: Selection,
    groups: list[Group],
    draws: dict[str, Draw | None],
) -> None:
    """Say so if it will take long to solve `groups`, and to make their phases' `draws`."""
    if not setup.solver.abilities.asymptotic:
        return
    solving = sum(g.plan.seconds_to_solve(g.survey) for g in groups if not g.solved)
    drawing = sum(
        g.plan.seconds_to_back_project(g.model, g.survey, draws[g.phase]) for g in groups if draws
    )
    cure = "draw fewer stations with RandomBatch(sources=...), or share the work with an executor"
    if drawing > solving and selection.batch.rate != "auto":
        cure = 'batch="auto" takes far fewer packets, and leaves about 7% noise'
    seconds = (solving + drawing) / workers.threads
    warn_if_slow("this gradient" if draws else "this evaluation", seconds, cure)
