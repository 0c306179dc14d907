"""Estimates of the error of an asymptotic solver's traces, from solving in other ways."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from rbseis._data import Model, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats
from rbseis._solvers.protocol import AsymptoticSolver, Plan, Solver

TOLERATED = 0.1  # the relative error above which a trace is warned of

# A trace whose wave may come after the record is judged against this share of a direct wave.
_QUIET = 0.01


class Variant(NamedTuple):
    """Other traces, whose differences from the usual, times the gains, are a part of the error."""

    traces: Floats
    gains: Floats


def variants(
    solver: Solver,
    plan: Plan,
    model: Model,
    survey: Survey,
    traces: Floats,
    solve: Callable[[Plan], Floats],
) -> Iterator[Variant]:
    """Yield a variant for each part of the error of `traces`, which are ``solve(plan)``."""
    asymptotic = cast(AsymptoticSolver, solver)
    for probe in asymptotic.probes(plan, model, survey):
        yield Variant(solve(probe.plan), probe.gains)
    omitted = asymptotic.omitted(plan, model, survey)
    if omitted.any():
        # Only the size of the missing waves is known, so they count as an error of amplitude.
        yield Variant(2 * traces, omitted)


def difference(usual: Floats, others: Iterable[Variant]) -> Floats:
    """Return the L2 norm of each pair's error, whose parts add as squares."""
    squares = np.zeros(len(usual))
    for other, gains in others:
        squares += (gains * pair_norms(other - usual)) ** 2
    return np.sqrt(squares)


def trace_errors(
    found: Seismograms, others: Iterable[Variant], model: Model, wavelet: Wavelet
) -> Floats:
    """Return each trace's estimated relative L2 error, which is at most 1."""
    offsets, sizes = found.survey.offsets, pair_norms(found.traces)
    reach = model.velocity.mean() * (found.times[-1] - wavelet.support(0.05)[1])
    late, spreading = offsets > max(reach, 0), offsets ** ((model.ndim - 1) / 2)
    direct = np.max(sizes * spreading) / np.where(late, spreading, np.inf)
    sizes = np.maximum(sizes, _QUIET * direct)
    # Silence is right if the wave is not yet due, and otherwise wholly wrong.
    errors = np.divide(difference(found.traces, others), sizes, out=1.0 * ~late, where=sizes > 0)
    errors[offsets == 0] = 1  # the true field is infinite there
    return np.minimum(errors, 1)


def pair_norms(values: Floats) -> Floats:
    """Return the L2 norm of each pair's values, of any shape. NaN counts as 0."""
    return np.sqrt(np.nansum(values.reshape(len(values), -1) ** 2, axis=1))
