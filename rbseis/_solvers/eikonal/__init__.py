"""First arrivals, from the eikonal equation."""

from rbseis._solvers.eikonal.solver import Eikonal

__all__ = ["Eikonal"]
