"""Measure elastic packets: their traces' errors, and a gradient's cost beside an acoustic one.

The acoustic waves are as long as the S waves. The survey is gradient.py's, with moment tensors.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from workload import Workload, processor

import rbseis as rb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from elastic_exact import Solid, displacement
from exact import errors, reference

ROCK, FREQUENCY, DT = Solid(vp=3500.0, vs=2000.0, density=2400.0), 20.0, 0.005
FORCE = np.array([0.48, 0.64, -0.6])
MOMENT = np.array([[0.9, -0.5, 0.2], [-0.5, -0.3, 0.7], [0.2, 0.7, 0.1]])


class Earthquakes(Workload):
    """The workload's velocity is vs, and its sources are moment tensors."""

    @property
    def survey(self) -> rb.Survey:
        stations = super().survey
        return stations.replace(moments=[MOMENT[: self.ndim, : self.ndim]] * len(stations.sources))

    def model(self, anomaly: float = 0.03) -> rb.Model:
        grid = super().model(anomaly)
        return grid.replace(velocity=1.75 * grid.velocity, vs=grid.velocity, density=ROCK.density)


def report(name: str, found: rb.Seismograms, expected: np.ndarray) -> None:
    wrong, flagged = errors(found.traces, expected), found.error_estimates > 0.1
    print(
        f"| {name} | {np.median(wrong):.1%} | {wrong.max():.1%} "
        f"| {flagged.sum()} of {len(wrong)} | {wrong[~flagged].max():.1%} |"
    )


def accuracy() -> None:
    print("| case | median | worst | flagged | worst of the rest |\n" + "|---" * 5 + "|")
    for ndim in (2, 3):
        directions = np.vstack([np.eye(ndim), np.random.default_rng(0).normal(size=(40, ndim))])
        offsets = 2000 * directions / np.linalg.norm(directions, axis=1)[:, None]
        model = rb.Model(np.full((2,) * ndim, ROCK.vp), 4200.0, vs=ROCK.vs, density=ROCK.density)
        for kind, source in (("forces", FORCE[:ndim]), ("moments", MOMENT[:ndim, :ndim])):
            survey = rb.Survey([model.end / 2], model.end / 2 + offsets, **{kind: [source]})
            found = rb.simulate(model, survey, rb.ricker(FREQUENCY), dt=DT, samples=250)
            exact = displacement(ROCK, source, offsets, FREQUENCY, found.times)
            report(f"uniform, {ndim}D, {kind}", found, exact)
    for name in ("lens_2d", "gradient_3d", "layers_2d", "halfspace_2d"):
        model, wavelet, data = reference(f"elastic_{name}")
        found = rb.simulate(model, data.survey, wavelet, dt=data.dt, samples=len(data.times))
        report(name, found, data.traces)


def gradient_seconds(work: Workload) -> float:
    """Return the median CPU time of a default gradient, with its plan, rays and seismograms."""
    problem, seconds = work.problem(rb.FGA()), []
    for seed in range(3):
        model, start = work.model(0.03 + 1e-5 * seed), time.process_time()
        problem.evaluate(model, batch="auto", rng=seed)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds))


def cost() -> None:
    print("| case | acoustic | elastic | ratio |\n" + "|---" * 4 + "|")
    for case in ((2, 64.0), (3, 16.0)):
        acoustic, elastic = gradient_seconds(Workload(*case)), gradient_seconds(Earthquakes(*case))
        ratio = elastic / acoustic
        print(f"| {Workload(*case).name} | {acoustic:.2f} s | {elastic:.2f} s | {ratio:.1f}× |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rb.RbseisWarning)
    print(processor())
    accuracy()
    cost()
