"""Seismic tomography with frozen Gaussian packets and random batch gradients."""

from rbseis import cases, plot, processing
from rbseis._data import Model, Picks, Seismograms, Survey, Wavelet, ricker
from rbseis._data.checks import RbseisWarning
from rbseis._files import (
    read_model,
    read_picks,
    read_seismograms,
    write_model,
    write_picks,
    write_residuals,
    write_seismograms,
)
from rbseis._files.catalogues.writing import write_catalogue, write_delays
from rbseis._inversion import (
    Iteration,
    Result,
    checkerboard,
    coverage,
    invert,
    read_result,
    starting_model,
)
from rbseis._problem import (
    Problem,
    RandomBatch,
    check_gradient,
    compare_solvers,
    jacobian,
    multiscale,
    snapshot,
    traveltimes,
)
from rbseis._solvers import FGA, Eikonal, GaussianBeam, ShortestPath, SpectralElement, simulate

__all__ = [
    "FGA",
    "Eikonal",
    "GaussianBeam",
    "Iteration",
    "Model",
    "Picks",
    "Problem",
    "RandomBatch",
    "RbseisWarning",
    "Result",
    "Seismograms",
    "ShortestPath",
    "SpectralElement",
    "Survey",
    "Wavelet",
    "cases",
    "check_gradient",
    "checkerboard",
    "compare_solvers",
    "coverage",
    "invert",
    "jacobian",
    "multiscale",
    "plot",
    "processing",
    "read_model",
    "read_picks",
    "read_result",
    "read_seismograms",
    "ricker",
    "simulate",
    "snapshot",
    "starting_model",
    "traveltimes",
    "write_catalogue",
    "write_delays",
    "write_model",
    "write_picks",
    "write_residuals",
    "write_seismograms",
]
