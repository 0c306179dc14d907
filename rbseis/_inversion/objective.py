"""The function that the optimisers minimise: J + V, of the unknowns y."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._inversion.checkpoint import Checkpoint
from rbseis._inversion.point import Point, Stop
from rbseis._inversion.regularisation import Regularisation
from rbseis._inversion.unknowns.linearisation import Linearisation, block_slopes
from rbseis._inversion.unknowns.vector import Unknowns, Values
from rbseis._problem import Evaluation, Problem, RandomBatch
from rbseis._problem.batch import SingleBatch
from rbseis._problem.illumination import sees_scattering
from rbseis._problem.rays import Rays
from rbseis._solvers import Eikonal

logger = logging.getLogger(__name__)

# The problem is frozen anew once some node's log velocity has moved this far.
_DRIFT = 0.05
_DRAWS = 100
_PROBE = 1e-4  # the change of log velocity over which the curvature of V is measured


class Objective:
    """One stage's misfit and regularisation.

    Values can be compared only while the problem's choices stay the same, so it is frozen, and is
    frozen anew by each call of `refresh`. It comes planned for the stage's start, and every
    refresh derives from that plan. So a mesh stays that of the starting model, and a resumed run
    need not retrace its refreshes.

    Attributes
    ----------
    problem, unknowns, batch, left_out
    sampled : bool
        Whether a call uses only some stations.
    epoch : int
        The number of refreshes. Values of different epochs differ a little at the same y.
    solves : int
    packets : tuple
        The rate and the noise of the latest gradient.
    held : float
        The share of the latest gradient that bounds held back.
    latest : tuple of Point and Evaluation, or None
        The last evaluation that was not replayed.
    layered : ndarray or None
        The y of the best 1D model, if one was fitted first.
    """

    def __init__(
        self,
        problem: Problem,
        unknowns: Unknowns,
        regularisation: Regularisation,
        *,
        batch: RandomBatch,
        left_out: Mask,
        seed: tuple[int, int],
        checkpoint: Checkpoint | None,
        needs_rays: bool,
        first_misfit: float | None,
    ) -> None:
        self.problem, self.unknowns, self.batch = problem, unknowns, batch
        self.sampled = batch.sources is not None or batch.receivers is not None
        self.epoch = self.solves = 0
        self.packets: tuple[float | None, float | None] = None, None
        self.held = 0.0
        self.latest: tuple[Point, Evaluation] | None = None
        self.layered: Floats | None = None
        self._regularisation, self.left_out = regularisation, left_out
        self._seed, self._draws, self._checkpoint = seed, 0, checkpoint
        self._first_misfit, self._length = first_misfit, problem.resolution(unknowns.start)
        self._frozen: Problem | None = None
        self._anchor = Point(np.zeros(unknowns.size), np.inf)
        self._solves_at_anchor = 0
        self._sources = problem.observed.survey.pairs[:, 0]
        # Rays are kept for the latest y, as a solver of times can then be evaluated there for free.
        waves = problem.solver.abilities.traces
        self._direct = needs_rays and not waves
        self._tracer = problem.with_solver(Eikonal()) if needs_rays and waves else problem
        self._rays: tuple[Floats, Rays] | None = None
        self._previous: Floats | None = None

    def __call__(
        self,
        y: Floats,
        *,
        gradient: bool = True,
        same_batch: bool = False,
        sources: Indices | None = None,
    ) -> Point:
        """Evaluate on a new batch, or on the last one; `sources` replaces the draw of sources."""
        self._draws += not same_batch
        batch = self.batch if sources is None else replace(self.batch, sources=None)

        def attempt() -> Point:
            frozen = self.frozen()
            try:
                found = self._evaluate(frozen, y, batch, gradient, sources=sources, refit=True)
            except ValueError as error:  # a model that the solver refuses is only a step too far
                logger.info("a trial model was refused: %s", error)
                return Point(y, np.inf, failure=str(error))
            if not _is_finite(found):
                return Point(y, np.inf, solves=found.solves, failure="its misfit is not finite")
            return self._reduced(y, found, sources)[0]

        return self._recorded(y, attempt)

    def linearised(self, y: Floats, solve: Callable[[Point, Linearisation], Point]) -> Point:
        """Return what `solve` makes of the gradient and the linearised times at y."""
        self._draws += 1
        return self._recorded(y, lambda: solve(*self.linearisation(y, gradient=True)))

    def linearisation(self, y: Floats, gradient: bool) -> tuple[Point, Linearisation]:
        """Evaluate at y without a record, and return the times as a linear function there."""
        # After one step the residuals are mostly the picks' own errors, whose kernels cancel. More
        # packets would take many times as long, and only pass those errors on more exactly.
        batch = SingleBatch(**vars(replace(self.batch, sources=None, receivers=None)))
        found = self._evaluate(self.frozen(), y, batch, gradient, refit=True)
        point, rates = self._reduced(y, found)
        penalty = partial(self._penalty_product, y, rates) if self._regularisation else None
        rays, weights = self._rays_at(y), found.time_curvatures
        return point, Linearisation(self.unknowns, rates, rays, weights, self._sources, penalty)

    def at_new_batch(self, y: Floats, sources: Indices | None = None) -> Point:
        """Return the gradient at a model that was accepted, on a batch that has data."""
        for _ in range(_DRAWS):
            point = self(y, sources=sources)
            if point.failure:
                raise Stop("stalled", f"the next batch could not be solved: {point.failure}")
            if point.pairs or sources is not None:
                return point
        raise Stop("stalled", f"{_DRAWS} batches in a row held no pair: draw more stations")

    def refresh(self, y: Floats, *, gradient: bool = False, record: bool = True) -> Point:
        """Freeze the problem at y, and evaluate it there on every station."""
        self._draws += gradient
        batch = replace(self.batch, sources=None, receivers=None)

        def evaluate() -> Point:
            found = self._evaluate(self.problem, y, batch, gradient)
            if not _is_finite(found):
                raise ValueError("the misfit or its gradient is not finite: check the misfit")
            self._frozen, self._first_misfit = found.frozen, self._first_misfit or found.misfit
            return self._reduced(y, found)[0]

        self._frozen = None
        self._anchor = self._recorded(y, evaluate, record)
        self._first_misfit = self._first_misfit or self._anchor.misfit
        self.epoch += 1
        self._solves_at_anchor = self.solves
        return self._anchor

    def admit(self, weights: Floats) -> None:
        """Fit the left-out pairs too, by these `weights`. What follows is not recorded."""
        self.problem, self._checkpoint = self.problem.with_weights(weights), None
        self.left_out = np.zeros_like(self.left_out)

    def is_stale(self, point: Point) -> bool:
        """Return whether the choices that were frozen are worth making anew at `point`."""
        anchor = self._anchor
        # A refresh solves every source, which must not eat up what batches of stations save.
        if self.sampled and self.solves - self._solves_at_anchor < 4 * anchor.solves:
            return False
        settings = self.problem.settings
        # With a fixed mesh and no windows to follow, nothing that was chosen depends on the drift.
        drifted = self.unknowns.largest_change(point.y - anchor.y) > _DRIFT
        if drifted and not sees_scattering(self.problem):
            return True
        adapts = (
            point.rejected
            or anchor.rejected
            or settings["estimate"]
            or settings["loss"] != "squares"
        )
        return bool(adapts and point.misfit < 0.5 * anchor.misfit)

    def is_frozen_at(self, point: Point) -> bool:
        """Return whether `point` is what the last refresh returned."""
        return point is self._anchor

    def frozen(self) -> Problem:
        """Return the problem as last frozen. After a replay it is made again here."""
        if self._frozen is None:
            self._frozen = self._evaluate(self.problem, self._anchor.y, None, False).frozen
        assert self._frozen is not None
        return self._frozen

    def random(self) -> np.random.Generator:
        """Return a random stream for the optimiser's own choices."""
        return np.random.default_rng([*self._seed, 0, 1])

    def _corrected(self, problem: Problem, y: Floats) -> tuple[Problem, Model]:
        """Return `problem` with the hypocentres and delays of y, and the model of y."""
        values = self.unknowns.values(y)
        times = (block for block in self.unknowns.blocks.values() if block.delays is not None)
        # The stage's problem holds the blocks' starts, and any delays that are not solved for.
        added = self.unknowns.pair_delays({b.name: values[b.name] - b.start for b in times})
        delays = None if added is None else self.problem.delays + added
        moved = problem.with_corrections(values.get("hypocentres"), delays)
        return moved, self.unknowns.model(values)

    def _evaluate(
        self, problem: Problem, y: Floats, batch: RandomBatch | None, gradient: bool, **more: Any
    ) -> Evaluation:
        problem, model = self._corrected(problem, y)
        stream = int(np.random.SeedSequence([*self._seed, self._draws]).generate_state(1)[0])
        rays = self._rays_at(y) if self._direct else None
        found = problem.evaluate(
            model, batch=batch, rng=stream, gradient=gradient, rays=rays, **more
        )
        if rays is not None and not np.array_equal(y, self._previous):  # type: ignore[arg-type]
            found.solves += rays.solves
        return found

    def _rays_at(self, y: Floats) -> Rays:
        if self._rays is None or not np.array_equal(y, self._rays[0]):
            self._rays = None  # so that two Jacobians are never held at once
            problem, model = self._corrected(self._tracer, y)
            self._rays = y, problem.rays(model)
        return self._rays[1]

    def _recorded(self, y: Floats, evaluate: Callable[[], Point], record: bool = True) -> Point:
        checkpoint = self._checkpoint if record else None
        # The same y is another model if the smoothing has changed, and this shows that.
        change = self.unknowns.largest_change(y) if checkpoint else 0.0
        point = checkpoint.recall(y, change) if checkpoint else None
        if point is None:
            point = evaluate()
            if checkpoint:
                checkpoint.record(point, change)
        self.solves, self._previous = self.solves + point.solves, y
        if point.gradient is not None:
            self.packets, self.held = (point.rate, point.noise), point.held
        return point

    def _penalty(self, y: Floats) -> tuple[float, Values]:
        if not self._regularisation:
            return 0.0, {}
        return self._regularisation(
            self.unknowns.model_at(y), self._first_misfit or 0.0, self._length
        )

    def _penalty_product(self, y: Floats, rates: Values, step: Floats) -> Floats:
        """Return the Hessian of V times a step, from the difference of two gradients."""
        size = _PROBE / (self.unknowns.largest_change(step) or 1.0)
        ahead, behind = (self._penalty(y + sign * size * step)[1] for sign in (1, -1))
        change = {
            name: ahead.get(name, 0) - behind.get(name, 0) + 0 * rates[name] for name in rates
        }
        return self.unknowns.gradient(rates, change) / (2 * size)

    def _reduced(
        self, y: Floats, found: Evaluation, sources: Indices | None = None
    ) -> tuple[Point, Values]:
        """Return what a run needs of an evaluation, and the rates of the unknowns there."""
        unknowns, (penalty, pull) = self.unknowns, self._penalty(y)
        moving = "hypocentres" in unknowns.blocks and bool(found.gradients)
        slopes = self._rays_at(y).source_slopes if moving else None

        def by_block(fields: Values, weights: Floats) -> Values:
            gradients = block_slopes(unknowns, fields, weights, slopes, self._sources)
            return {name: each + pull.get(name, 0.0) for name, each in gradients.items()}

        gradients = by_block(found.gradients, found.time_slopes)
        rates, held = unknowns.rates(y, gradients)
        point = Point(
            y=y,
            value=found.misfit + penalty,
            gradient=unknowns.gradient(rates, gradients) if found.gradients else None,
            misfit=found.misfit,
            rms=found.rms,
            chi=found.chi,
            pairs=found.pairs,
            rate=found.rate,
            noise=found.noise,
            solves=found.solves,
            rejected=sum(int(pairs.sum()) for pairs in found.rejected.values()),
            left_out=_sizes(found.residuals[self.left_out]) if self.left_out.any() else None,
            held=held,
        )
        if sources is not None and found.source_misfits is not None and found.source_fields:
            each = [
                by_block(fields, found.time_slopes * len(sources) * (self._sources == source))
                for fields, source in zip(found.source_fields, sources, strict=True)
            ]
            by_source = np.array([unknowns.gradient(rates, gradients) for gradients in each])
            values = found.source_misfits + penalty
            point = replace(point, source_values=values, source_gradients=by_source)
        self.latest = point, found
        return point, rates


def _is_finite(found: Evaluation) -> bool:
    finite = all(np.isfinite(gradient).all() for gradient in found.gradients.values())
    return finite and bool(np.isfinite(found.misfit))


def _sizes(residuals: Floats) -> Floats:
    """Return the root mean square of what was measured of each pair, or NaN."""
    rows = np.ma.masked_invalid(residuals.reshape(len(residuals), -1))
    return np.ma.filled(np.ma.sqrt(np.ma.mean(rows**2, axis=1)), np.nan)
