"""Compare the errors that packets estimate for themselves with those against spectral elements.

It prints the tables of docs/accuracy.md. Each part takes under two minutes on one core.
"""

import argparse
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from smoothed_models import Case, elastic_cases, marmousi_cases, own_cases

import rbseis as rb
from rbseis._inversion.accuracy import check_accuracy
from rbseis._problem.solver_error import solver_error
from rbseis._solvers.error_estimates import TOLERATED, pair_norms

BAD, GOOD = 0.2, 0.05


def reference(case: Case, cache: Path | None) -> rb.Seismograms:
    """Return the seismograms of spectral elements, which are kept in `cache` if one is given."""
    if cache is None:
        return case.simulate(rb.SpectralElement())
    path = cache / f"{case.name}.npy"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, case.simulate(rb.SpectralElement()).traces)
    return rb.Seismograms(case.survey, np.load(path), 0.1 / case.frequency)


def row(name: str, at_fresnel: np.ndarray, errors: np.ndarray, estimates: np.ndarray) -> str:
    medians = [f"{np.median(values):.1%}" for values in (at_fresnel, errors, estimates)]
    flagged = [estimates[rows] > TOLERATED for rows in (errors > BAD, errors < GOOD)]
    return " | ".join([f"| {name}", *medians, *(f"{f.sum()} of {len(f)}" for f in flagged)]) + " |"


def traces(cases: Iterable[Case], cache: Path | None) -> None:
    """Print each case's median errors, and how many of its bad and good traces are flagged."""
    print("| case | at the Fresnel width | by default | estimated | bad flagged | good flagged |")
    table = []
    for case in cases:
        exact, found = reference(case, cache), case.simulate()
        problem = rb.Problem(exact, rb.ricker(case.frequency), misfit="waveform", solver=rb.FGA())
        wide = case.simulate(rb.FGA(problem.resolution(case.model)), estimate_errors=False)
        errors = [pair_norms(each.traces - exact.traces) for each in (wide, found)]
        table.append([*(errors / pair_norms(exact.traces)), found.error_estimates])
        print(row(case.name, *table[-1]), flush=True)
    print(row("all", *np.concatenate(table, axis=1)))


def misfits(cases: Iterable[Case], cache: Path | None) -> None:
    """Print the estimated error over the true one, which is the residual in the true model."""
    cases = list(cases)
    data = [reference(case, cache) for case in cases]
    for misfit in ("waveform", "traveltime"):
        ratios = []
        for case, exact in zip(cases, data, strict=True):
            problem = rb.Problem(exact, rb.ricker(case.frequency), misfit=misfit, solver=rb.FGA())
            found = solver_error(problem.freeze(case.model), case.model, share=1.0)
            ratios.append(found["error"] / found["residual"])
        least, median, most = np.quantile(ratios, [0, 0.5, 1])
        print(f"{misfit}: estimated over true error {median:.1f}, from {least:.1f} to {most:.1f}")


def cost() -> None:
    """Print the CPU time that the estimates add to the paper's examples."""
    checks = []

    def timed(*arguments: Any) -> Any:
        began, found = time.process_time(), check_accuracy(*arguments)
        checks.append(time.process_time() - began)
        return found

    for number, iterations in ((1, 10), (2, 10), (3, 10), (4, 5), (2, 2)):
        case, clock = rb.cases.example(number), [time.process_time()]
        experiment = case.true, case.survey, case.wavelet
        for on in (False, True):
            data = rb.simulate(*experiment, dt=case.dt, samples=case.samples, estimate_errors=on)
            clock.append(time.process_time())
        # Two whole runs differ by more than the checks take, so those are timed within one.
        checks.clear()
        with mock.patch("rbseis._inversion.stage.check_accuracy", timed):
            problem = rb.Problem(data, case.wavelet, misfit=case.misfit)
            rb.invert(problem, case.start, iterations=iterations, rng=0, progress=False)
        plain, checked, run = np.diff([*clock, time.process_time()])
        print(
            f"example {number}: simulate takes {checked / plain:.1f} times as long, and "
            f"{iterations} iterations {sum(checks) / (run - sum(checks)):.0%} longer",
            flush=True,
        )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", choices=["acoustic", "elastic", "cost"])
parser.add_argument("--marmousi", type=Path, help="marmousi.npz, to add its cases")
parser.add_argument("--cache", type=Path, help="a folder for the spectral elements' traces")
options = parser.parse_args()
warnings.simplefilter("ignore", rb.RbseisWarning)
if options.part == "acoustic":
    acoustic = [*(marmousi_cases(options.marmousi) if options.marmousi else ()), *own_cases()]
    traces(acoustic, options.cache)
    misfits(acoustic, options.cache)
elif options.part == "elastic":
    traces(elastic_cases(), options.cache)
else:
    cost()
