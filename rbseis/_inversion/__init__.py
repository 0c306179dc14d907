"""Inversion: optimisers, regularisation, checkpoints, and ways to start and to judge a run."""

from rbseis._inversion.appraisal import checkerboard, coverage
from rbseis._inversion.invert import invert
from rbseis._inversion.result import Iteration, Result, read_result
from rbseis._inversion.starting import starting_model

__all__ = [
    "Iteration",
    "Result",
    "checkerboard",
    "coverage",
    "invert",
    "read_result",
    "starting_model",
]
