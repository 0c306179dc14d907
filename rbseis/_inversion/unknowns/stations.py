"""The unknowns of the stations: hypocentres, origin shifts and delays."""

import warnings
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices, Mask, RbseisWarning, some
from rbseis._inversion.result import Result
from rbseis._inversion.unknowns.fields import Constraints
from rbseis._inversion.unknowns.vector import Block, Values
from rbseis._problem import Problem

_PHASES = ("P", "S")  # the columns of the block of delays
# What is expected before the picks have their say, as shares of the median offset or time: how
# wrong a catalogue's positions and origin times may be, and how large a static is.
_MISLOCATION, _MISTIMING, _STATIC = 0.25, 1.0, 0.05


def blocks(
    problem: Problem,
    start: Model,
    known: Values,
    given: Constraints,
    *,
    relocate: bool,
    delays: bool,
) -> list[Block]:
    """Return the blocks of hypocentres, origin shifts and delays that are asked for.

    They start from the values that are `known`, or else from the survey's positions and from 0.
    """
    survey, fitted = problem.survey, problem.weights > 0
    source, receiver = survey.pairs.T
    count, speed = len(survey.sources), float(np.median(start.velocity))
    offset, length = float(np.median(survey.offsets)), problem.resolution(start)
    shots = np.zeros(count, dtype=bool) if survey.shots is None or not relocate else survey.shots

    def block(name: str, values: Floats, unit: float, fixed: Mask, **more: Any) -> Block:
        # For L-BFGS, one unit of y should matter about as much as in a field, where it delays a
        # tenth of the pairs by the time to cross a resolved length.
        scale = unit * length * np.sqrt(0.1 * len(values))
        more = {"limits": lambda _: given.ranges[name]} | more
        return Block(name, known.get(name, values), fixed=fixed, scale=scale, **more)

    found = []
    if relocate:
        held = np.repeat((shots | _unlocatable(survey, fitted, shots))[:, None], start.ndim, axis=1)
        limits = _underground(start, given.ranges["hypocentres"])
        more = {"deviation": _MISLOCATION * offset, "limits": limits}
        found.append(block("hypocentres", survey.sources, 1.0, held, **more))
    if relocate or delays:
        deviation = (_MISTIMING if relocate else _STATIC) * offset / speed
        more = {"deviation": deviation, "delays": _picking(source, count)}
        found.append(block("origin_shifts", np.zeros(count), 1 / speed, shots, **more))
    if delays:
        zeros = np.zeros((len(survey.receivers), len(_PHASES)))
        columns = len(_PHASES) * receiver + _phase_columns(problem)
        more = {"deviation": _STATIC * offset / speed, "delays": _picking(columns, zeros.size)}
        found.append(block("delays", zeros, 1 / speed, zeros > 0, **more))
    return found


def values_in(result: Result) -> Values:
    """Return the hypocentres, origin shifts and delays that a result has, as blocks hold them."""
    if result.origin_shifts is None:
        return {}
    values = {"hypocentres": result.survey.sources, "origin_shifts": result.origin_shifts}
    if result.delays:
        zeros = np.zeros(len(result.survey.receivers))
        values["delays"] = np.column_stack([result.delays.get(phase, zeros) for phase in _PHASES])
    return values


def as_attributes(values: Values, problem: Problem) -> dict[str, Any]:
    """Return the attributes of a `Result` that hold these values."""
    survey, phases = problem.survey, _PHASES[: 1 + _phase_columns(problem).max()]
    return {
        "survey": survey.replace(sources=values.get("hypocentres", survey.sources)),
        "origin_shifts": values.get("origin_shifts"),
        "delays": dict(zip(phases, np.transpose(values.get("delays", [])), strict=False)),
    }


def corrected(problem: Problem, known: Values) -> Problem:
    """Return `problem` with the hypocentres, origin shifts and delays that are `known`."""
    if not known:
        return problem
    survey = problem.observed.survey
    receivers = len(known.get("delays", survey.receivers))
    if (known["hypocentres"].shape, receivers) != (survey.sources.shape, len(survey.receivers)):
        raise ValueError("the result to start from has other stations: start from its model")
    source, receiver = survey.pairs.T
    times = problem.delays + known["origin_shifts"][source]
    if "delays" in known:
        times += known["delays"][receiver, _phase_columns(problem)]
    return problem.with_corrections(known["hypocentres"], times)


def _phase_columns(problem: Problem) -> Indices:
    """Return the index in `_PHASES` of each pair's phase."""
    phases = getattr(problem.observed, "phases", None)
    return np.zeros(len(problem.survey.pairs), int) if phases is None else 1 * (phases == "S")


def _picking(columns: Indices, count: int) -> sparse.csr_array:
    """Return the matrix that gives each pair the value in its one of `columns`."""
    rows = np.arange(len(columns) + 1)
    return sparse.csr_array((np.ones(len(columns)), columns, rows), (len(columns), count))


def _unlocatable(survey: Survey, fitted: Mask, shots: Mask) -> Mask:
    """Return the events with fewer picks than a position and a time need, and name them."""
    picks = np.bincount(survey.pairs[fitted, 0], minlength=len(survey.sources))
    few = (picks <= survey.ndim) & ~shots
    if (named := np.intersect1d(np.flatnonzero(few), survey.pairs[:, 0])).size:
        names = [survey.source_names[i] for i in named] if survey.source_names else named
        warnings.warn(
            f"{len(named)} events have under {survey.ndim + 1} picks in the fit, too few to locate "
            f"them, and keep their positions: {some(names)}",
            RbseisWarning,
            stacklevel=2,
        )
    return few


def _underground(model: Model, bounds: tuple[Floats, Floats]) -> Any:
    """Return the limits that keep hypocentres in the grid, and under the ground."""
    low, high = np.maximum(bounds[0], model.origin), np.minimum(bounds[1], model.end)

    def limits(values: Values) -> tuple[Floats, Floats]:
        places = np.clip(values["hypocentres"], low, high)
        top = np.broadcast_to(low, places.shape).copy()
        if model.surface is not None:
            columns = ((places - model.origin) / model.spacing)[:, :-1].T
            ground = ndimage.map_coordinates(model.surface, columns, order=1, mode="nearest")
            top[:, -1] = np.maximum(top[:, -1], ground)
        return top, high

    return limits
