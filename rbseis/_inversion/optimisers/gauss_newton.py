"""Gauss-Newton iterations for travel times, whose Tikhonov weight falls as they go.

Each iteration minimises ``J + V + ½ Σ damping y²``. The damping of the fields is one weight, which
starts high and falls at each iteration, so that the model gains detail from coarse to fine (see
`scales`) until the stage's rules end the run. Hypocentres and statics are damped by how far they
are expected to move, beside the scatter of the residuals.
"""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from rbseis._data.checks import Floats, Mask
from rbseis._inversion.objective import Objective
from rbseis._inversion.optimisers.steps import LARGEST_CHANGE, Accept, stalled
from rbseis._inversion.point import Point
from rbseis._inversion.unknowns.linearisation import Linearisation
from rbseis._inversion.unknowns.vector import Unknowns

# The first weight, as a share of the Hessian's largest eigenvalue, admits the few broadest
# features. It then falls by this factor after each full step.
_FIRST_WEIGHT, _COOLING = 1e-3, 4.0
# The Hessian is that of rays. A wave solver's gradient differs from theirs, by its kernels and its
# noise, most in the directions that rays hardly see. There only the damping holds the step back,
# so its weight starts higher, and is cooled for a 1D model too.
_FIRST_WEIGHT_OF_WAVES = 0.1
# A 1D model has few unknowns, so rays need only enough damping to hold the layers that none
# reaches. It is the best one when an iteration gains less than this share of the misfit.
_LAYERED_WEIGHT, _LAYERED_GAIN = 1e-4, 0.02
_HALVINGS = 4
# Times are far from linear in a hypocentre that moves by more than this share of its `deviation`.
_LONGEST_MOVE = 0.5
# However little the events have moved, they stay free to move by this share of their `deviation`.
_LEAST_DEVIATION = 0.05
# The first step takes in the picks that were left out, and the second their robust weights.
_REFITS = 2


class GaussNewton:
    """The optimiser of one stage, which remembers the damping that led to each of its models."""

    def __init__(self) -> None:
        self._visited: list[tuple[Floats, Floats, Mask]] = []
        self._trusted = 1.0  # the share of a step to try first

    def __call__(self, objective: Objective, point: Point, accept: Accept) -> NoReturn:
        """Iterate from `point`: first on any part of the fields that varies only with depth."""
        unknowns, weight, layers_weight = objective.unknowns, 0.0, 0.0
        fields, layers = _field_unknowns(unknowns)
        layered, failed = bool(layers.any()), False
        waves = objective.problem.solver.abilities.traces
        while True:
            free = ~fields | layers if layered else np.ones(unknowns.size, dtype=bool)
            first = _LAYERED_WEIGHT if layered else _FIRST_WEIGHT
            first = _FIRST_WEIGHT_OF_WAVES if waves else first
            # The 1D model stays as weakly damped as it was fitted.
            settled, cooled = layers_weight * layers, fields & free & (layered | ~layers)
            here, damping = _linearised(objective, point, settled, cooled, free, weight, first)
            (trial, share), weight = self._line_search(objective, here, damping), here.weight
            if trial is None and failed:
                raise stalled(objective, "converged", "no step lowers the misfit any further")
            if trial is not None:
                self._visited.append((trial.y, settled + weight * cooled, free))
                objective.layered = trial.y if layered else objective.layered
            failed = trial is None
            if layered and (trial is None or trial.misfit > (1 - _LAYERED_GAIN) * point.misfit):
                layered, weight, layers_weight = False, 0.0, weight
            elif waves and failed:
                weight *= _COOLING**2
            elif waves and not layered and share == self._trusted == 1:
                weight /= _COOLING**2  # the step gained as predicted, so the caution was needless
            elif (waves or not layered) and (failed or share > 0.4):
                weight /= _COOLING
            point = point if trial is None else accept(trial)

    def refitted(self, objective: Objective, point: Point) -> Point:
        """Return the model at the damping that led to `point`, now that there are more picks."""
        _, damping, free = next(visit for visit in self._visited if visit[0] is point.y)
        for _ in range(_REFITS):
            linear = _linearised(objective, point, damping, np.zeros_like(free), free, 1.0, 0.0)
            trial, _ = self._line_search(objective, *linear)
            if trial is None:
                break
            point = trial
        objective.layered = objective.layered if free.all() else point.y
        return point

    def _line_search(
        self, objective: Objective, point: Point, damping: Floats
    ) -> tuple[Point | None, float]:
        """Return the first point along the step that is better, if any, and its share of it.

        Rays move as the model gains detail, so whole steps come to gain less than was predicted.
        The next search then starts shorter, which saves a solve.
        """
        assert point.step is not None
        unknowns = objective.unknowns
        step = _shortened(unknowns, point.step)
        longest = LARGEST_CHANGE / max(unknowns.largest_change(step), LARGEST_CHANGE)
        share, merit = min(self._trusted, longest), point.value + 0.5 * damping @ point.y**2
        slope = (point.slope + damping * point.y) @ step
        for _ in range(_HALVINGS if step.any() else 0):
            trial = objective(unknowns.inside(point.y + share * step), gradient=False)
            gain = merit - trial.value - 0.5 * damping @ trial.y**2
            if gain > 0:
                predicted = -slope * share * (1 - share / 2)
                good, poor = gain > 0.75 * predicted, gain < 0.4 * predicted
                self._trusted = 1.0 if good else max(share / 2 if poor else share, 0.5)
                return trial, share
            share /= 2
        return None, 0.0


def location_errors(objective: Objective, y: Floats) -> Floats:
    """Return the standard errors of each source's position and origin time, (sources, d + 1)."""
    unknowns = objective.unknowns
    point, times = objective.linearisation(y, gradient=False)
    events, shifts = unknowns.blocks["hypocentres"], unknowns.blocks["origin_shifts"]
    located = ~events.fixed[:, 0]
    # Each event's unknowns take up that many of the picks, and hide their share of the noise.
    spare = max(point.pairs - (1 + unknowns.start.ndim) * located.sum(), 1)
    variances = times.source_variances(_station_damping(unknowns, point)) * 2 * point.misfit / spare
    scales = [events.scale] * unknowns.start.ndim + [shifts.scale]
    return np.where(located[:, None], np.sqrt(variances) * scales, np.nan)


def _station_damping(unknowns: Unknowns, point: Point) -> Floats:
    """Return the damping of the unknowns that have an expected `deviation`, and 0 for the rest."""
    damping = np.zeros(unknowns.size)
    # J is a mean, so this is one pair's variance in the units of J's curvature.
    variance = max(2 * point.misfit / max(point.pairs, 1), 1e-100)
    for name, block in unknowns.blocks.items():
        if block.deviation is not None:
            damping[unknowns.parts[name]] = variance * (block.scale / block.deviation) ** 2
    return damping


def _learnt_damping(unknowns: Unknowns, point: Point) -> Floats:
    """Return `_station_damping`, with the hypocentres' deviation taken from their moves so far.

    The typical move shows how good the catalogue is. Held to that, an event with few picks is not
    thrown far by one bad pick. One that the picks have pulled much further is held less.
    """
    damping, events = _station_damping(unknowns, point), unknowns.blocks.get("hypocentres")
    if events is not None and events.deviation:
        part = unknowns.parts[events.name]
        moves = np.linalg.norm(events.spread(point.y[part]), axis=1) / events.deviation
        if moves.any():
            typical = max(float(np.median(moves[moves > 0])), _LEAST_DEVIATION)
            damping[part] /= np.repeat(typical**2 + (moves / 2) ** 2, unknowns.start.ndim)
    return damping


def _linearised(
    objective: Objective,
    point: Point,
    settled: Floats,
    cooled: Mask,
    free: Mask,
    weight: float,
    first: float,
) -> tuple[Point, Floats]:
    """Return `point` with its step and the weight of the `cooled` unknowns, and all the damping.

    If there is no `weight` yet, it is the share `first` of the largest curvature.
    """
    damping = _learnt_damping(objective.unknowns, point) + settled

    def with_step(here: Point, times: Linearisation) -> Point:
        chosen = weight or first * times.largest_curvature(damping, cooled) or 1.0
        total = np.where(free, damping + chosen * cooled, 1.0)
        return replace(
            here, step=times.step(here.slope + total * here.y, total, free), weight=chosen
        )

    here = objective.linearised(point.y, with_step)
    return here, damping + here.weight * cooled


def _field_unknowns(unknowns: Unknowns) -> tuple[Mask, Mask]:
    """Return the unknowns of the fields, and those of them that vary only with depth."""
    fields, layers = np.zeros((2, unknowns.size), dtype=bool)
    for name, block in unknowns.blocks.items():
        if block.is_field:
            fields[unknowns.parts[name]], layers[unknowns.parts[name]] = True, block.basis.layers
    return fields, layers


def _shortened(unknowns: Unknowns, step: Floats) -> Floats:
    """Return `step` with no event moving too far."""
    step = step.copy()
    if (events := unknowns.blocks.get("hypocentres")) is not None and events.deviation:
        moves = step[unknowns.parts[events.name]].reshape(events.start.shape)
        longest = _LONGEST_MOVE * events.deviation / events.scale
        cuts = longest / np.maximum(np.linalg.norm(moves, axis=1), longest)
        moves *= cuts[:, None]
        step[unknowns.parts["origin_shifts"]] *= cuts
    return step
