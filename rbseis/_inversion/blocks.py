"""The unknowns that an inversion can have, with their scales and their limits."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse

from rbseis._data import Model, Picks, Survey
from rbseis._data.checks import Floats, Indices, Mask, RbseisWarning, real_array, some
from rbseis._inversion.unknowns import Basis, Block, Scaling, Values
from rbseis._problem import Problem

Range = tuple[ArrayLike | None, ArrayLike | None]
Bounds = Range | Mapping[str, Range]
PHASES = ("P", "S")

_NAMES = ("velocity", "vs", "hypocentres", "origin_shifts", "delays")
# Under this Vp/Vs, Poisson's ratio would be negative. A start that is under it may not go lower.
_LEAST_VP_VS = 2**0.5
# What is expected before the picks have their say, as shares of the median offset or time: how
# wrong a catalogue's positions and origin times may be, and how large a static is.
_MISLOCATION, _MISTIMING, _STATIC = 0.25, 1.0, 0.05


class Constraints:
    """The user's bounds on each block, and the nodes that may not change.

    Attributes
    ----------
    low, high : ndarray
        The bounds of velocity.
    fixed : ndarray of bool
    """

    def __init__(self, start: Model, bounds: Bounds | None, fixed: ArrayLike | None) -> None:
        named = bounds if isinstance(bounds, Mapping) else {"velocity": bounds}
        if unknown := sorted(set(named) - set(_NAMES)):
            raise ValueError(f"bounds names {unknown}, but the unknowns are {', '.join(_NAMES)}")
        self.ranges = {name: _range(name, named.get(name), start) for name in _NAMES}
        self.low, self.high = self.ranges["velocity"]
        self.fixed = _mask(fixed, start)
        for name in start.fields.keys() & self.ranges.keys():
            values, (low, high) = start.fields[name], self.ranges[name]
            if (outside := ((values < low) | (values > high)) & ~self.fixed & ~start.air).any():
                node = np.argwhere(outside)[0]
                raise ValueError(
                    f"the starting {name} lies outside the bounds at {outside.sum()} nodes (the "
                    f"first is {values[tuple(node)]:g}, at node {node.tolist()}): widen the "
                    "bounds, check their unit, or clip the starting model"
                )


def field_blocks(problem: Problem, start: Model, basis: Basis, given: Constraints) -> list[Block]:
    """Return the block of velocity, and that of vs if the data depend on it."""
    fixed, observed = given.fixed | start.air, problem.observed
    picked = isinstance(observed, Picks) and observed.phases is not None and "S" in observed.phases
    shear = start.vs is not None and (
        picked or (observed.survey.elastic and not problem.first_arrivals)
    )
    # Where vs is not an unknown, velocity must still stay above it.
    ratio = (
        1.0 if start.vs is None else np.minimum(_LEAST_VP_VS, start.velocity / (start.vs + 1e-300))
    )
    floor = given.low if shear or start.vs is None else np.maximum(given.low, ratio * start.vs)
    blocks = [Block("velocity", start.velocity, basis, lambda _: (floor, given.high), fixed)]
    if not shear or start.vs is None:
        return blocks
    low, high = given.ranges["vs"]

    def limits(values: Values) -> tuple[Any, Any]:
        return low, np.minimum(high, values["velocity"] / ratio)

    # P and S picks share their paths, so what S adds is Vp/Vs, which varies less than either.
    return [*blocks, Block("vs", start.vs, basis, limits, fixed, "velocity" if picked else None)]


def station_blocks(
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
        basis = Scaling(values.shape, unit * length * np.sqrt(0.1 * len(values)))
        more = {"limits": lambda _: given.ranges[name]} | more
        return Block(name, known.get(name, values), basis, fixed=fixed, **more)

    blocks = []
    if relocate:
        held = np.repeat((shots | _unlocatable(survey, fitted, shots))[:, None], start.ndim, axis=1)
        limits = _underground(start, given.ranges["hypocentres"])
        more = {"deviation": _MISLOCATION * offset, "limits": limits}
        blocks.append(block("hypocentres", survey.sources, 1.0, held, **more))
    if relocate or delays:
        deviation = (_MISTIMING if relocate else _STATIC) * offset / speed
        more = {"deviation": deviation, "delays": _picking(source, count)}
        blocks.append(block("origin_shifts", np.zeros(count), 1 / speed, shots, **more))
    if delays:
        phases = getattr(problem.observed, "phases", None)
        zeros = np.zeros((len(survey.receivers), len(PHASES)))
        columns = len(PHASES) * receiver + (0 if phases is None else phases == "S")
        more = {"deviation": _STATIC * offset / speed, "delays": _picking(columns, zeros.size)}
        blocks.append(block("delays", zeros, 1 / speed, zeros > 0, **more))
    return blocks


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


def _range(name: str, bounds: Any, start: Model) -> tuple[Floats, Floats]:
    try:
        low, high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be a pair: (least, greatest) {name}") from None
    field = name in ("velocity", "vs")
    ends = (0.0 if field else -np.inf) if low is None else low, np.inf if high is None else high
    low, high = (real_array(f"a bound of {name}", end) for end in ends)
    shape = start.shape if field else (start.ndim,) if name == "hypocentres" else ()
    if any(end.shape not in ((), shape) or np.isnan(end).any() for end in (low, high)):
        whose = "the model's shape" if field else "shape"
        raise ValueError(
            f"each bound of {name} must be None, one number, or an array of {whose} {shape}, "
            "without NaN"
        )
    if (low > high).any():
        raise ValueError("the lower bound exceeds the upper: give bounds as (least, greatest)")
    return low, high


def _mask(values: ArrayLike | None, start: Model) -> Mask:
    if values is None:
        return np.zeros(start.shape, dtype=bool)
    mask = real_array("fixed", values)
    if mask.shape != start.shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"fixed must be a boolean array of the model's shape {start.shape}, True where the "
            "velocity may not change"
        )
    return mask.astype(bool)
