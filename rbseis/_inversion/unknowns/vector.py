"""The one vector y that optimisers see, and the named blocks of unknowns that it stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from rbseis._data import Model
from rbseis._data.checks import Floats, Mask
from rbseis._data.model import FIELDS

Values = dict[str, Floats]  # an array for each block, by its name


@dataclass(frozen=True, eq=False)
class Block:
    """One kind of unknown.

    A field of the model is ``start * exp(-change / 2)``, so that the change is that of the
    logarithm of squared slowness. Anything else is ``start + change``.

    Attributes
    ----------
    name : str
    start : ndarray
    limits : callable
        Takes the values of the blocks so far, this one's unclipped, and returns its bounds.
    fixed : ndarray of bool
        The values that may not change.
    basis : Smoothing, Scales or None
    scale : float or ndarray
        The change is ``scale * basis.spread(y)`` for the block's part of y, or else ``scale * y``.
    follows : str or None
        An earlier block whose change adds to this one's, which makes this one a ratio to it.
    deviation : float or None
        How far its values are expected to move, for Gauss-Newton to damp them by.
    delays : sparse array, shape (pairs, values), or None
        For a block of times, which of them adds to each pair's predicted time.
    """

    name: str
    start: Floats
    limits: Callable[[Values], tuple[Any, Any]]
    fixed: Mask
    basis: Any = None
    scale: Any = 1.0
    follows: str | None = None
    deviation: float | None = None
    delays: sparse.csr_array | None = None

    @property
    def is_field(self) -> bool:
        """Whether it is one of the model's fields."""
        return self.name in FIELDS

    @property
    def size(self) -> int:
        """How many of the unknowns y it has."""
        return int(self.basis.size if self.basis else self.start.size)

    def spread(self, y: Floats) -> Floats:
        """Return the change that its part of y makes."""
        return self.scale * (self.basis.spread(y) if self.basis else y.reshape(self.start.shape))

    def gather(self, slopes: Floats) -> Floats:
        """Return the transpose of `spread`."""
        return self.basis.gather(self.scale * slopes) if self.basis else self.scale * slopes.ravel()

    def unclipped(self, change: Floats) -> Floats:
        """Return the values that a change gives."""
        return self.start * np.exp(-0.5 * change) if self.is_field else self.start + change


class Unknowns:
    """The blocks of one stage, joined in a vector y that is 0 at the stage's start.

    A box in velocity is no box in y, so bounds cannot be left to the optimiser. The values are
    clipped to them instead, and the gradient is that of the clipped values.
    """

    def __init__(self, start: Model, blocks: list[Block]) -> None:
        self.start, self.blocks = start, {block.name: block for block in blocks}
        ends = np.cumsum([0] + [block.size for block in blocks]).tolist()
        self.parts = {b.name: slice(*ends[i : i + 2]) for i, b in enumerate(blocks)}
        self.size: int = ends[-1]

    def spread(self, y: Floats) -> Values:
        """Return each block's change. This is linear in y."""
        changes: Values = {}
        for name, block in self.blocks.items():
            change = block.spread(y[self.parts[name]])
            changes[name] = change + changes[block.follows] if block.follows else change
        return changes

    def gather(self, slopes: Values) -> Floats:
        """Return the transpose of `spread`."""
        slopes, y = dict(slopes), np.empty(self.size)
        for name, block in reversed(self.blocks.items()):
            y[self.parts[name]] = block.gather(slopes[name])
            if block.follows:
                slopes[block.follows] = slopes[block.follows] + slopes[name]
        return y

    def values(self, y: Floats) -> Values:
        """Return the values that y stands for, within their bounds."""
        return self._bounded(y)[0]

    def model(self, values: Values) -> Model:
        """Return the model that has the fields among `values`."""
        return self.start.replace(**{name: values[name] for name in FIELDS if name in values})

    def model_at(self, y: Floats) -> Model:
        """Return the model that y stands for."""
        return self.model(self.values(y))

    def pair_delays(self, changes: Values) -> Floats | None:
        """Return what `changes` of the blocks of times, if there are any, add to each pair's."""
        blocks = self.blocks.values()
        delays = [b.delays @ changes[b.name].ravel() for b in blocks if b.delays is not None]
        return np.sum(delays, axis=0) if delays else None

    def rates(self, y: Floats, gradients: Values) -> tuple[Values, float]:
        """Return the derivative of each value by its change, which is 0 where it is held.

        Also return the share of the fields' `gradients` that their bounds hold back.
        """
        (values, sides), rates, blocked, total = self._bounded(y), {}, 0.0, 0.0
        for name, block in self.blocks.items():
            rate = (-0.5 * values[name] if block.is_field else 1.0) * ~block.fixed
            under, over = sides[name]
            # A value exactly on a bound, as in a start that was clipped, may only move inward.
            held = (under > 0) | (over > 0) | (np.where(gradients[name] > 0, under, over) == 0)
            rates[name] = rate * ~held
            if block.is_field:
                squares = (rate * gradients[name]) ** 2
                blocked, total = blocked + squares[held].sum(), total + squares.sum()
        return rates, float(np.sqrt(blocked / total)) if total else 0.0

    def gradient(self, rates: Values, gradients: Values) -> Floats:
        """Turn derivatives by the blocks' values into one by y."""
        return self.gather({name: rate * gradients[name] for name, rate in rates.items()})

    def inside(self, y: Floats) -> Floats:
        """Return y with the unknowns that are not smoothed moved back within their bounds."""
        y, values = y.copy(), self.values(y)
        for name, block in self.blocks.items():
            if not block.is_field:
                y[self.parts[name]] = (values[name] - block.start).ravel() / block.scale
        return y

    def largest_change(self, step: Floats) -> float:
        """Return the largest change of any field's logarithm that a step makes, before clipping.

        If it changes no field, as when events are located in a fixed model, the other blocks
        measure the step instead, by the share of their `deviation` that they move.
        """
        fields = others = 0.0
        for block, change in zip(self.blocks.values(), self.spread(step).values(), strict=True):
            size = float(np.abs(change)[~block.fixed].max(initial=0))
            if block.is_field:
                fields = max(fields, 0.5 * size)
            elif block.deviation:
                others = max(others, size / block.deviation)
        return fields or others

    def nodes_at_bounds(self, y: Floats) -> int:
        """Return how many free nodes of the fields the bounds hold."""
        sides, fields = self._bounded(y)[1], (b for b in self.blocks.values() if b.is_field)
        return sum(int(np.sum((np.maximum(*sides[b.name]) >= 0) & ~b.fixed)) for b in fields)

    def _bounded(self, y: Floats) -> tuple[Values, dict[str, tuple[Floats, Floats]]]:
        """Return the values, and how far each would be under its lower and over its upper bound."""
        values, sides = {}, {}
        for (name, block), change in zip(self.blocks.items(), self.spread(y).values(), strict=True):
            free = values[name] = block.unclipped(change)
            low, high = block.limits(values)
            values[name] = np.where(block.fixed, block.start, np.clip(free, low, high))
            # Rounding in `inside` must not turn a value that is on a bound into one beyond it.
            slack = 0.0 if block.is_field else 1e-9 * block.scale
            sides[name] = tuple(
                np.where(np.abs(g) <= slack, 0, g) for g in (low - free, free - high)
            )
        return values, sides  # type: ignore[return-value]
