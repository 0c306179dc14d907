"""The regularisation V that is added to the misfit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model
from rbseis._data.checks import Floats, finite_array, finite_number

Potential = Callable[[Model], tuple[float, ArrayLike]]

# With a weight of 1, this change of log velocity costs as much as the start's misfit.
_UNIT_CHANGE = 0.1


@dataclass(frozen=True)
class Regularisation:
    """Damping towards `reference`, the roughness of the change from it, and the user's own V."""

    reference: Model
    damping: float = 0.0
    roughness: float = 0.0
    own: Potential | None = None

    def __post_init__(self) -> None:
        for name in ("damping", "roughness"):
            if finite_number(name, getattr(self, name)) < 0:
                raise ValueError(f"{name} must be 0 or more, not {getattr(self, name)}")
        if self.own is not None and not callable(self.own):
            raise ValueError(
                "regularisation must be a function of a model that returns V and ∂V/∂velocity; "
                "for the built-in terms, give damping or roughness"
            )

    def __bool__(self) -> bool:
        return bool(self.damping or self.roughness or self.own is not None)

    def __call__(self, model: Model, misfit: float, length: float) -> tuple[float, dict]:
        """Return V, and its derivative by each of the model's velocities.

        The start's `misfit` and the resolution `length` make the weights free of units.
        """
        value, gradients = 0.0, {}
        for name in {"velocity", "vs"} & model.fields.keys():
            field, reference = model.fields[name], self.reference.fields[name]
            solid = reference > 0
            change = (
                np.log(np.where(solid, field, 1) / np.where(solid, reference, 1)) / _UNIT_CHANGE
            )
            pull = self.damping * change
            if self.roughness:
                pull += self.roughness * length**2 * _negative_laplacian(change, model)
            value += misfit * float(np.mean(change * pull))
            gradients[name] = 2 * misfit * pull / (change.size * _UNIT_CHANGE * (field + ~solid))
        if self.own is not None:
            own_value, own_gradient = _checked(self.own(model), model)
            value, gradients["velocity"] = value + own_value, gradients["velocity"] + own_gradient
        return value, gradients


def _negative_laplacian(values: Floats, model: Model) -> Floats:
    """Return ``DᵀD values``, where D takes differences along each axis, in each layer of rock."""
    total = np.zeros(model.shape)
    for axis, spacing in enumerate(model.spacing):
        slopes = np.diff(values, axis=axis) / spacing**2
        if axis == model.ndim - 1:
            slopes *= np.diff(model.layer_at(model.axes[-1])) == 0
        slopes *= np.diff(model.air, axis=axis) == 0
        total -= np.diff(slopes, axis=axis, prepend=0, append=0)
    return total


def _checked(answer: tuple[float, ArrayLike], model: Model) -> tuple[float, Floats]:
    try:
        value, gradient = answer
    except (TypeError, ValueError):
        raise ValueError("regularisation must return a pair: V and ∂V/∂velocity") from None
    array = finite_array("the regularisation's gradient", gradient)
    if array.shape != model.shape:
        raise ValueError(
            f"the regularisation's gradient has shape {array.shape}; the grid is {model.shape}"
        )
    return finite_number("the regularisation's value", value), array
