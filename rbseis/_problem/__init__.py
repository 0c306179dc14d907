"""Misfits, random batches, and the spreading of sources over workers."""

from rbseis._problem.batch import RandomBatch
from rbseis._problem.evaluation import Evaluation
from rbseis._problem.multiscale import multiscale
from rbseis._problem.problem import Problem
from rbseis._problem.snapshot import snapshot
from rbseis._problem.traveltimes import jacobian, traveltimes
from rbseis._problem.verify import check_gradient, compare_solvers

__all__ = [
    "Evaluation",
    "Problem",
    "RandomBatch",
    "check_gradient",
    "compare_solvers",
    "jacobian",
    "multiscale",
    "snapshot",
    "traveltimes",
]
