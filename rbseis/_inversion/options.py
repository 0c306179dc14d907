"""The arguments of `invert`, checked before anything is solved."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model
from rbseis._data.checks import finite_number, instance_of, one_of, positive_number, whole_number
from rbseis._inversion.optimisers.descent import descent, fixed_descent
from rbseis._inversion.optimisers.gauss_newton import GaussNewton
from rbseis._inversion.optimisers.lbfgs import lbfgs
from rbseis._inversion.optimisers.minibatch import FIRST_BATCH, minibatch
from rbseis._inversion.optimisers.steps import Optimiser
from rbseis._inversion.optimisers.trust_region import sampled_lbfgs
from rbseis._inversion.regularisation import Regularisation
from rbseis._inversion.result import Result
from rbseis._inversion.unknowns import stations
from rbseis._inversion.unknowns.fields import Constraints
from rbseis._inversion.unknowns.smoothing import checked_length
from rbseis._problem import Problem, RandomBatch
from rbseis._problem.batch import select

METHODS = ("lbfgs", "descent", "minibatch", "gauss-newton")
_RIPPLES = (0.01, -0.01, 0.1, -0.1, 0.7, -0.7)


def checked_stages(problem: Any, iterations: Any) -> tuple[list[Problem], list[int]]:
    """Return each stage's problem, and its limit of iterations."""
    problems = list(problem) if isinstance(problem, Sequence) else [problem]
    if not problems:
        raise ValueError("the list of stages is empty: give at least one rbseis.Problem")
    for each in problems:
        instance_of("problem", each, Problem)
    counts = list(iterations) if np.ndim(iterations) else [iterations] * len(problems)
    if len(counts) != len(problems):
        raise ValueError(
            f"iterations has {len(counts)} entries for {len(problems)} stages: give one number, "
            "or one for each stage"
        )
    return problems, [whole_number("iterations", count, least=0) for count in counts]


@dataclass(kw_only=True)
class RunOptions:
    """What holds for every stage of a run. See `invert`.

    Attributes
    ----------
    earlier : Result or None
        The result that the user starts from, whose model is `start`.
    seed : int
        Of every random choice in the run.
    """

    start: Model
    earlier: Result | None
    constraints: Constraints
    regularisation: Regularisation
    seed: int
    method: str | None
    batch: RandomBatch
    smoothing: Any
    step: float | None
    target: float | None
    leave_out: ArrayLike | None
    relocate: bool
    delays: bool
    estimate_errors: bool

    def __post_init__(self) -> None:
        if self.method is not None:
            one_of("method", self.method, METHODS)
        if self.constraints.fixed.all() and not (self.relocate or self.delays):
            raise ValueError("fixed is True at every node: it marks the nodes that may not change")
        if self.method == "minibatch" and self.batch.sources is None:
            self.batch = replace(self.batch, sources=FIRST_BATCH)
        if self.smoothing is not None:
            self.smoothing = checked_length(self.smoothing, self.start.ndim)
        if self.step is not None:
            self.step = positive_number("step", self.step)
            if self.method != "descent":
                raise ValueError('step is for method="descent": the others find their own steps')
        if self.target is not None:
            self.target = finite_number("target", self.target)
            if self.target < 0:
                raise ValueError(
                    f"target is a misfit, so it must be 0 or more, not {self.target:g}"
                )
        if self.sampled:
            # Left-out pairs can be compared only if every iteration solves them all.
            if self.leave_out is not None and np.any(self.leave_out):
                raise ValueError(
                    "leave_out needs every station in each iteration: draw only packets"
                )
            self.leave_out = 0.0

    @property
    def sampled(self) -> bool:
        """Whether an iteration uses only some of the stations."""
        return bool(self.batch.sources or self.batch.receivers)

    def check(self, problems: list[Problem]) -> None:
        """Raise ValueError if a stage cannot be run with these options."""
        batch = replace(self.batch, sources=None) if self.method == "minibatch" else self.batch
        first = problems[0].observed.survey
        for problem in problems:
            survey = problem.observed.survey
            select(survey.pairs, batch, 0)
            if self.method == "gauss-newton" and (self.sampled or not problem.first_arrivals):
                raise ValueError(
                    'method="gauss-newton" is for first-arrival times at every station: use "lbfgs"'
                )
            if self.relocate and not problem.first_arrivals:
                raise ValueError("relocate needs first-arrival times, in every stage")
            if self.delays and problem.settings["misfit"] != "traveltime":
                raise ValueError('delays needs misfit="traveltime", in every stage')
            ends = (survey.sources, first.sources), (survey.receivers, first.receivers)
            if (self.relocate or self.delays) and not all(np.array_equal(*s) for s in ends):
                raise ValueError("with relocate or delays, all stages must share their stations")

    def method_for(self, problem: Problem) -> str:
        """Return the method that was asked for, or the one that suits a planned `problem`."""
        linear = self.relocate or self.delays or not problem.solver.abilities.traces
        suits = linear and problem.first_arrivals and not self.sampled
        return self.method or ("gauss-newton" if suits else "lbfgs")

    def optimiser(self, method: str) -> Optimiser:
        """Return the function that iterates."""
        optimisers: dict[str, Optimiser] = {
            "lbfgs": sampled_lbfgs if self.sampled else lbfgs,
            "descent": descent if self.step is None else partial(fixed_descent, step=self.step),
            "minibatch": minibatch,
            "gauss-newton": GaussNewton(),
        }
        return optimisers[method]

    @property
    def settings(self) -> dict[str, Any]:
        """The options as plain values. Arrays of bounds are given by their extremes."""
        limits, terms = self.constraints, self.regularisation
        low, high = float(limits.low.min()), float(limits.high.max())
        return {
            "method": self.method,
            "batch": asdict(self.batch),
            "step": self.step,
            "target": self.target,
            "bounds": [low or None, high if np.isfinite(high) else None],
            "fixed": int(limits.fixed.sum()),
            "relocate": self.relocate,
            "delays": self.delays,
            "damping": float(terms.damping),
            "roughness": float(terms.roughness),
            "regularisation": terms.own and getattr(terms.own, "__name__", "the user's own"),
        }

    def identity(self, problems: list[Problem], counts: list[int]) -> dict[str, Any]:
        """Return what a checkpoint must share with this run, by the name of the argument.

        The last stage's limit of iterations is not in it, so that a finished run can go on.
        """
        start, limits = self.start, self.constraints
        known = stations.values_in(self.earlier) if self.earlier else {}
        others = [end for name, ends in limits.ranges.items() for end in ends if name != "velocity"]
        return self.settings | {
            "problem": [problem.fingerprint() for problem in problems],
            "start": grid_digest(start),
            "start's stations": digest(*known.values()),
            "start's other fields": digest(start.vs, start.density, start.surface),
            "iterations": counts[:-1],
            "smoothing": digest(self.smoothing),
            "bounds": digest(limits.low, limits.high),
            "other bounds": digest(*others),
            "fixed": digest(limits.fixed),
            "leave_out": digest(self.leave_out),
            "regularisation": self._probe(),
        }

    def _probe(self) -> list[str] | None:
        """Tell the user's function from others by its values in models from near to far off."""
        if self.regularisation.own is None:
            return None
        start = self.start.replace(vs=None if self.start.vs is None else 0.2 * self.start.vs)
        ripple = np.sin(np.arange(start.velocity.size)).reshape(start.shape)
        models = (start.with_velocity(start.velocity * (1 + size * ripple)) for size in _RIPPLES)
        return [f"{self.regularisation(model, 0, 0)[0]:.6g}" for model in models]


def grid_digest(start: Model) -> list[str]:
    """Return what tells a starting velocity, with its grid and boundaries, from others."""
    grid = digest(start.velocity, start.spacing, start.origin, start.interfaces)
    return [grid, start.top, start.bottom]


def digest(*arrays: ArrayLike | None) -> str:
    """Return a digest of some arrays, any of which may be absent."""
    total = hashlib.sha256()
    for values in arrays:
        array = np.asarray(np.nan if values is None else values, dtype="<f8")
        total.update(str(array.shape).encode() + array.tobytes())
    return total.hexdigest()
