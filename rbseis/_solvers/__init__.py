"""Solvers of waves and of first arrivals, behind the protocols in `protocol`."""

from rbseis._solvers.checks import checked_solver
from rbseis._solvers.eikonal import Eikonal
from rbseis._solvers.elements import SpectralElement
from rbseis._solvers.packets import FGA, GaussianBeam
from rbseis._solvers.simulate import simulate

ShortestPath = Eikonal  # its name in rbseis 0.1

__all__ = [
    "FGA",
    "Eikonal",
    "GaussianBeam",
    "ShortestPath",
    "SpectralElement",
    "checked_solver",
    "simulate",
]
