"""Time the packets' gradient for vp and vs beside the finite differences of devito_elastic.py.

It is the survey of gradient.py, with forces for sources, and with S waves as long as its acoustic
waves. Both sides run here, on the same threads. Needs devito, and 6 GB of memory in 3D.
"""

import argparse
import json
import subprocess
import sys

import devito_elastic as baseline
import numpy as np
from scipy import ndimage
from workload import VELOCITY, Workload, processor, timed

import rbseis as rb

ROCK = baseline.ROCK


class ElasticWorkload(Workload):
    """The same anomalies in both speeds of a solid."""

    @property
    def survey(self) -> rb.Survey:
        stations = super().survey
        forces = np.tile(baseline.FORCES[self.ndim], (len(stations.sources), 1))
        return rb.Survey(stations.sources, stations.receivers, forces=forces)

    def model(self, anomaly: float = 0.03) -> rb.Model:
        grid = super().model(anomaly)
        factor = grid.velocity / VELOCITY
        return grid.replace(velocity=ROCK.vp * factor, vs=ROCK.vs * factor, density=ROCK.density)


def trace_error(work: Workload, data: rb.Seismograms) -> float:
    """Return the worst error in the uniform rock, of the traces as far as the baseline's."""
    survey, due = data.survey, ROCK.vs * (data.times[-1] - 3 / work.frequency)
    rows = np.flatnonzero((survey.offsets > 2700) & (survey.offsets < due))
    offsets = survey.receivers[survey.pairs[rows, 1]] - survey.sources[survey.pairs[rows, 0]]
    exact = baseline.exact_traces(offsets, work.frequency, data.times)
    errors, sizes = (np.linalg.norm(x, axis=(1, 2)) for x in (data.traces[rows] - exact, exact))
    return float((errors / sizes).max())


def batch_noise(work: Workload, problem: rb.Problem, rate: float) -> list[float]:
    """Return the relative error of the smoothed gradients of vp and vs from ``batch="auto"``."""
    model = work.model()

    def smoothed(batch: rb.RandomBatch | str, seed: int) -> np.ndarray:
        found = problem.evaluate(model, batch=batch, rng=seed).gradients
        widths = work.smoothing / model.spacing
        fields = [ndimage.gaussian_filter(found[name], widths) for name in ("velocity", "vs")]
        return np.reshape(fields, (2, -1))

    # The estimate is unbiased, so a much larger batch can stand in for all the packets.
    truth = smoothed(rb.RandomBatch(min(1.0, 16 * rate)), 99)
    squares = np.mean([np.sum((smoothed("auto", seed) - truth) ** 2, 1) for seed in range(3)], 0)
    return (np.sqrt(squares) / np.linalg.norm(truth, axis=1)).tolist()


def row(work: Workload) -> str:
    """Return one line of the table. Devito's time is that of one shot, times the sources."""
    command = [sys.executable, baseline.__file__, f"{work.ndim}d", str(work.frequency)]
    repeat = ["--repeat", "2" if work.ndim == 2 else "1"]
    report = json.loads(subprocess.check_output(command + repeat))
    peer, problem = work.sources * report["gradient_s"], work.problem()
    seconds, result = timed(work, problem, repeats=3)
    noise = ", ".join(f"{part:.1%}" for part in batch_noise(work, problem, result.rate))
    return (
        f"| {work.name} | {peer:.0f} s | {report['error_worst_trace']:.1%} | {seconds:.2f} s "
        f"| {trace_error(work, problem.observed):.1%} | {noise} | {peer / seconds:.0f}× |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", type=int, choices=(2, 3), help="one dimension of the table")
    only = parser.parse_args().only
    print(processor())
    print(
        "| case | Devito | its trace error | rbseis | its trace error | noise in vp, vs | ratio |"
    )
    print("|---" * 7 + "|")
    for work in (ElasticWorkload(2, 64.0), ElasticWorkload(3, 16.0)):
        if only in (None, work.ndim):
            print(row(work), flush=True)
