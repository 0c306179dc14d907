"""One evaluation of a problem: solve, measure, back-project, and average over the pairs."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices, Mask, RbseisWarning
from rbseis._data.model import folded_into_rock
from rbseis._problem import sampling
from rbseis._problem.batch import Selection
from rbseis._problem.group import Group, Report
from rbseis._problem.misfits.base import Measurement, weights_in_use
from rbseis._problem.pairs import Fault, by_reason, require_usable
from rbseis._problem.rays import Rays, trace_rays
from rbseis._problem.setup import Setup
from rbseis._problem.workers import Workers
from rbseis._solvers.checks import warn_if_slow, warn_of_doubts
from rbseis._solvers.protocol import Draw

Fields = dict[str, Floats]


@dataclass(eq=False, repr=False)
class Evaluation:
    """The misfit of one model, with all that was learnt on the way. See `Problem.evaluate`.

    Attributes
    ----------
    misfit : float
        J, or its estimate from a batch of stations.
    gradients : dict of str to ndarray
        ``∂J/∂field`` at the model's nodes, for each of "velocity", "vs" and "density" that the
        data depend on. `gradient` is that of velocity, or None if none was asked for.
    residuals : ndarray, shape (pairs,), (pairs, windows) or that of the traces
        Observed minus predicted; NaN where a pair was not measured or not drawn.
    rms : float
        The root-mean-square residual of the pairs in the fit, unweighted.
    chi : float or None
        The same in units of the picks' errors, if they have any: 1 is the noise level. Under a
        robust loss, outliers count as little as they do in J.
    pairs : int
        How many pairs were measured and have a weight.
    rejected, doubts : dict of str to ndarray of bool, shape (pairs,)
        By reason, the pairs that were left out, and those that were kept but may be inaccurate.
    notes : tuple of str
        Anything else to know, such as a gain that had to be fitted.
    rate, noise : float or None
        The share of the packets used, and the estimated relative error that it leaves in the
        smoothed gradient. Both are None without packets; a fixed rate has no estimate.
    packets, forward_packets, adjoint_packets : int
        The packets summed over all time steps, and the paper's N of each field over all sources.
    solves : int
        Forward and adjoint solves of single stations.
    time_slopes, time_curvatures : ndarray, shape (pairs,)
        For travel times, the first and second derivative of J by each pair's predicted time.
    source_misfits : ndarray, shape (n,), or None
    source_fields : list of dict
        The misfit and the gradients of each of the `sources` asked for, whose means are `misfit`
        and `gradients`. `source_gradients`, shape (n, *model.shape), has those of velocity.
    frozen : Problem or None
        The problem as it was frozen for this evaluation. None if the problem was not frozen and
        only some of its stations were solved.
    """

    misfit: float = 0.0
    gradients: Fields = field(default_factory=dict)
    residuals: Floats = field(default_factory=lambda: np.empty(0))
    rms: float = np.nan
    chi: float | None = None
    pairs: int = 0
    rejected: dict[str, Mask] = field(default_factory=dict)
    doubts: dict[str, Mask] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    rate: float | None = None
    noise: float | None = None
    packets: int = 0
    forward_packets: int = 0
    adjoint_packets: int = 0
    solves: int = 0
    time_slopes: Floats = field(default_factory=lambda: np.empty(0))
    time_curvatures: Floats = field(default_factory=lambda: np.empty(0))
    source_misfits: Floats | None = None
    source_fields: list[Fields] = field(default_factory=list)
    frozen: Any = None

    @property
    def gradient(self) -> Floats | None:
        """``∂J/∂velocity`` at the model's nodes."""
        return self.gradients.get("velocity")

    @property
    def source_gradients(self) -> Floats | None:
        """The same for each of the `sources` asked for."""
        each = [fields["velocity"] for fields in self.source_fields]
        return np.array(each) if each else None

    def warn(self, stacklevel: int = 2) -> None:
        """Issue an `RbseisWarning` for each reason in `rejected` and `doubts`, and each note."""
        for note in self.notes:
            warnings.warn(note, RbseisWarning, stacklevel + 1)
        left_out = {f"are left out: {reason}": pairs for reason, pairs in self.rejected.items()}
        warn_of_doubts(left_out | self.doubts, stacklevel + 2)

    def __repr__(self) -> str:
        return f"<Evaluation: misfit {self.misfit:.4g}, RMS {self.rms:.4g} over {self.pairs} pairs>"


class Evaluator:
    """Evaluates the pairs of a `selection` in one model.

    Attributes
    ----------
    chosen : Choices
        The setup's, with those that were made here.
    whole : bool
        Whether every pair was drawn.
    """

    def __init__(self, setup: Setup, model: Model, workers: Workers, selection: Selection) -> None:
        self._setup, self._model, self._workers, self._selection = setup, model, workers, selection
        self._solved = selection.drawn & (setup.chosen.fault == 0)
        self._found = Evaluation()
        self._measured: list[tuple[Indices, Measurement]] = []
        self._sums: dict[int, Fields] = {}  # the gradients of weighted sums of misfits, by part
        self._means: dict[str, tuple[Group, sampling.Mean]] = {}  # by phase
        self.chosen, self.whole = setup.chosen, bool(selection.drawn.all())

    def evaluate(self, gradient: bool, refit: bool, rays: Rays | None = None) -> Evaluation:
        """Return the evaluation. `rays` saves a solver of times from solving again."""
        refit = refit and self.whole and self._setup.misfit.refits(self._setup.data)
        if self._solved.any() and self._setup.solver.abilities.traces:
            self._compare_traces(gradient, refit)
        elif self._solved.any():
            self._compare_times(gradient, refit, rays)
        return self._averaged(gradient)

    def synthetic(self, groups: list[Group], gradient: bool = False) -> Floats:
        """Return the traces of `groups`, with zeros for the other pairs."""
        traces = np.empty(0)
        for group, report in self._each(partial(Group.simulate, gradient=gradient), groups):
            assert report.synthetic is not None
            if not traces.size:
                traces = np.zeros((len(self._solved), *report.synthetic.shape[1:]))
            traces[group.rows] = report.synthetic
        return traces

    def groups(self) -> list[Group]:
        """Return the groups that the pairs are solved in."""
        apart = self._selection.sources is not None
        return self._setup.groups(self._model, self._solved, self._workers.count, apart)

    def kernel(self) -> Floats:
        """Return the kernel of velocity per unit volume, after `evaluate`."""
        if "velocity" in self._means:
            like, mean = self._means["velocity"]
            kernel = like.plan.kernel(like.model, mean.values.sum(axis=0))
            return folded_into_rock(self._model, kernel) * self._scale()
        model = self._model
        return -0.5 * model.velocity * self._found.gradients["velocity"] / model.spacing.prod()

    def _compare_times(self, gradient: bool, refit: bool, rays: Rays | None) -> None:
        setup, rows = self._setup, np.flatnonzero(self._solved)
        if rays is None:
            rays = trace_rays(setup, self._model, self._workers, self._solved, gradient)
            self._found.solves = rays.solves
        if refit or not setup.frozen:
            self._choose_together(rays.times)
        known = rays.times[rows], setup.data.take(rows), self.chosen.take(rows)
        measurement, _ = setup.misfit.measure(*known, moved=True, adjoint=False)
        self._measured = [(rows, measurement)]
        if gradient:
            slopes, parts = np.zeros(len(rays.times)), self._parts(setup.survey.pairs[:, 0])
            slopes[rows] = measurement.slopes
            for part in np.unique(parts[rows]).tolist():
                self._sums[part] = rays.back_project(slopes * (parts == part))

    def _compare_traces(self, gradient: bool, refit: bool) -> None:
        setup, groups, (batch, seed) = self._setup, self.groups(), self._selection.packets
        together = refit if setup.frozen else setup.misfit.needs_all_pairs(setup.data, setup.chosen)
        draws = {name: sampling.first_draw(batch, plan, seed) for name, plan in setup.plans.items()}
        self._warn_if_slow(groups, draws if gradient else {})
        if together:
            self._choose_together(self.synthetic(groups, gradient))
            for group in groups:
                group.chosen, group.settled = self.chosen.take(group.rows), True
        for phase, plan in setup.plans.items():
            own, draw = [group for group in groups if group.phase == phase], draws[phase]
            stack = self._stacked(partial(Group.evaluate, gradient=gradient, draw=draw), own)
            if gradient and own:
                mean = sampling.top_up(stack, batch, draw, plan, partial(self._back_projected, own))
                self._add_gradients(own[0], sorted(stack.parts), mean)
        if not (setup.frozen or together):
            self.chosen = self.chosen.with_rows((group.rows, group.chosen) for group in groups)

    def _choose_together(self, synthetic: Floats) -> None:
        """Make the choices, or a frozen problem's estimate, from all the synthetics at once."""
        setup, rows = self._setup, np.flatnonzero(self._solved)
        choose = (
            setup.misfit.refit if setup.frozen else partial(setup.misfit.choose, all_pairs=True)
        )
        solved = synthetic if len(rows) == len(synthetic) else synthetic[rows]
        made = choose(solved, setup.data.take(rows), self.chosen.take(rows))
        self.chosen = self.chosen.with_rows([(rows, made)])

    def _back_projected(self, groups: list[Group], draw: Draw | None) -> sampling.Stack:
        self._warn_if_slow(groups, {groups[0].phase: draw})
        return self._stacked(partial(Group.back_project, draw=draw), groups)

    def _warn_if_slow(self, groups: list[Group], draws: dict[str, Draw | None]) -> None:
        """Say so if it will take long to solve `groups`, and to make their phases' `draws`."""
        if not self._setup.solver.abilities.asymptotic:
            return
        solving = sum(g.plan.seconds_to_solve(g.survey) for g in groups if not g.solved)
        drawing = sum(
            g.plan.seconds_to_back_project(g.model, g.survey, draws[g.phase])
            for g in groups
            if g.phase in draws
        )
        cure = (
            "draw fewer stations with RandomBatch(sources=...), or share the work with an executor"
        )
        if drawing > solving and self._selection.packets[0].rate != "auto":
            cure = 'batch="auto" takes far fewer packets, and leaves about 7% noise'
        seconds = (solving + drawing) / self._workers.threads
        warn_if_slow("this gradient" if draws else "this evaluation", seconds, cure)

    def _stacked(self, task: Callable[[Group], Report], groups: list[Group]) -> sampling.Stack:
        stack = sampling.Stack()
        for group, report in self._each(task, groups):
            if report.chosen is not None:
                group.chosen, group.settled = report.chosen, True
            if report.measurement is not None:
                self._measured.append((group.rows, report.measurement))
            if report.sensitivity is not None:
                stack.add(int(self._parts(group.sources)[0]), report.sensitivity)
        return stack

    def _each(
        self, task: Callable[[Group], Report], groups: list[Group]
    ) -> Iterator[tuple[Group, Report]]:
        for group, report in self._workers.run(task, groups):
            self._found.solves += report.solves
            for reason, affected in report.doubts.items():
                pairs = self._found.doubts.setdefault(reason, np.zeros_like(self._solved))
                pairs[group.rows] = affected
            yield group, report

    def _parts(self, sources: Indices) -> Indices:
        """Return the part that the gradient of each source adds to: its own, or one for all."""
        return sources * (self._selection.sources is not None)

    def _add_gradients(self, like: Group, parts: list[int], mean: sampling.Mean) -> None:
        """Carry the sensitivities of one phase, that of the group `like`, to the model's nodes."""
        found = self._found
        self._means[like.phase] = like, mean
        for name in ("packets", "forward_packets", "adjoint_packets"):
            setattr(found, name, getattr(found, name) + getattr(mean, name))
        if found.noise is None or (mean.noise or 0) > found.noise:  # of the noisier phase
            found.rate, found.noise = mean.rate, mean.noise
        for part, values in zip(parts, mean.values, strict=True):
            for name, gradient in like.plan.gradients(like.model, values).items():
                name = like.phase if name == "velocity" else name
                self._sums.setdefault(part, {})[name] = folded_into_rock(self._model, gradient)

    def _scale(self) -> float:
        """Return what turns a sum over the drawn pairs into an estimate of the mean over all."""
        setup, drawn, probability = self._setup, self._selection.drawn, self._selection.probability
        hoped, kept = (weights_in_use(setup.data, c) > 0 for c in (setup.chosen, self.chosen))
        # Unless the problem is frozen, faults among the pairs not drawn can only be estimated.
        count = max(hoped.sum() - (hoped & ~kept).sum() / probability, (kept & drawn).sum(), 1)
        return float(1 / (probability * count))

    def _averaged(self, gradient: bool) -> Evaluation:
        setup, found, chosen, selection = self._setup, self._found, self.chosen, self._selection
        if self.whole or setup.frozen:
            require_usable(chosen.fault, setup.data.weight)
        measured = setup.misfit.unmeasured(setup.data).with_rows(self._measured)
        faults = np.where(measured.lost, Fault.LOST, chosen.fault)
        weights, scale = weights_in_use(setup.data, chosen) * selection.drawn, self._scale()
        shares = np.where(weights > 0, measured.values, 0.0) * weights * scale
        fitted, kept = (weights > 0) & ~measured.lost, selection.drawn & (faults == 0)

        found.misfit, found.pairs = float(shares.sum()), int(fitted.sum())
        found.residuals = np.require(measured.residuals, requirements="W")
        found.rms = _root_mean(measured.squares[fitted])
        found.chi = _root_mean(2 * measured.values[fitted]) if setup.data.error.size else None
        found.time_slopes = measured.slopes * scale
        found.time_curvatures = measured.curvatures * scale
        found.rejected = by_reason(faults)
        doubts = (found.doubts | chosen.doubts()).items()
        found.doubts = {reason: pairs & kept for reason, pairs in doubts if (pairs & kept).any()}
        if gradient:
            found.gradients = self._total(list(self._sums.values()), scale)
        if (sources := selection.sources) is not None:
            found.source_misfits = len(sources) * np.bincount(setup.survey.pairs[:, 0], shares)[
                sources
            ].astype(float)
            each = ([self._sums.get(source, {})] for source in sources.tolist() if gradient)
            found.source_fields = [self._total(sums, scale * len(sources)) for sums in each]
        return found

    def _total(self, sums: list[Fields], scale: float) -> Fields:
        names = {"velocity", *self._setup.plans}.union(*self._sums.values())
        zeros = np.zeros(self._model.shape)
        return {n: scale * sum((each.get(n, zeros) for each in sums), zeros) for n in sorted(names)}


def _root_mean(squares: Floats) -> float:
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan
