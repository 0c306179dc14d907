"""The user's bounds on the unknowns, and the blocks of the model's fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Picks
from rbseis._data.checks import Floats, Mask, real_array
from rbseis._inversion.unknowns.scales import Scales
from rbseis._inversion.unknowns.smoothing import Smoothing
from rbseis._inversion.unknowns.vector import Block, Values
from rbseis._problem import Problem

Range = tuple[ArrayLike | None, ArrayLike | None]
Bounds = Range | Mapping[str, Range]

_NAMES = ("velocity", "vs", "hypocentres", "origin_shifts", "delays")
# Under this Vp/Vs, Poisson's ratio would be negative. A start that is under it may not go lower.
_LEAST_VP_VS = 2**0.5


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


def field_blocks(
    problem: Problem, start: Model, basis: Smoothing | Scales, given: Constraints
) -> list[Block]:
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
    blocks = [Block("velocity", start.velocity, lambda _: (floor, given.high), fixed, basis)]
    if not shear or start.vs is None:
        return blocks
    low, high = given.ranges["vs"]

    def limits(values: Values) -> tuple[Any, Any]:
        return low, np.minimum(high, values["velocity"] / ratio)

    # P and S picks share their paths, so what S adds is Vp/Vs, which varies less than either.
    return [
        *blocks,
        Block("vs", start.vs, limits, fixed, basis, follows="velocity" if picked else None),
    ]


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
