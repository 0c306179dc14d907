"""The three wave equations, in the terms that the mesh and the stepping need."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rbseis._data import Model, Survey

Powers = Mapping[str, int]  # a product of powers of a model's fields


@dataclass(frozen=True)
class Equation:
    """``mass · u_tt = ∇·(moduli · ∇u) + f``, with its coefficients in terms of a model's fields.

    Attributes
    ----------
    mass : powers
    compliances : tuple of powers
        The reciprocals of the moduli. There are none where the only modulus is 1. Structure too
        fine for a wave to see acts through its mean mass and its mean compliances.
    elastic : bool
        Whether u is a displacement vector. Otherwise it is a pressure.
    """

    mass: Powers
    compliances: tuple[Powers, ...] = ()
    elastic: bool = False

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields that the waves depend on."""
        used = {name for powers in (self.mass, *self.compliances) for name in powers}
        return tuple(name for name in ("velocity", "vs", "density") if name in used)

    @property
    def slowest(self) -> str:
        """The field that holds the speed of the shortest waves."""
        return "vs" if self.elastic else "velocity"

    @property
    def natural_boundary(self) -> str:
        """The kind of boundary that arises when nothing holds the nodes on it."""
        return "free" if self.elastic else "rigid"

    def components(self, ndim: int) -> int:
        """Return the number of components of u."""
        return ndim if self.elastic else 1


def equation_for(model: Model, survey: Survey) -> Equation:
    """Return the equation that the sources ask for. A solid without a density has density 1."""
    density = {} if model.density is None else {"density": 1}
    if survey.elastic:
        lightness = {name: -1 for name in density}
        return Equation(density, (lightness | {"velocity": -2}, lightness | {"vs": -2}), True)
    if density:
        return Equation({"velocity": -2, "density": -1}, (density,))
    return Equation({"velocity": -2})


def check_solid(model: Model) -> None:
    """Raise ValueError unless every node is a solid that resists both shear and compression."""
    assert model.vs is not None
    if model.vs.min() <= 0:
        node = np.argwhere(model.vs <= 0)[0].tolist()
        raise ValueError(
            f"vs is 0 at node {node}, but elastic spectral elements cannot model a fluid: start "
            "the model at the sea floor, or model acoustic waves with a survey that has no forces "
            "or moments"
        )
    ratio = model.velocity / model.vs
    if ratio.min() <= np.sqrt(4 / 3):
        node = np.argwhere(ratio == ratio.min())[0].tolist()
        raise ValueError(
            f"vp/vs is {ratio.min():.3f} at node {node}, but no solid has less than 1.155, where "
            "its bulk modulus is zero: lower vs there"
        )
