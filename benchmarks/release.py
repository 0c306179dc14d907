"""Time one default gradient of today's code beside that of rbseis 0.1 (commit 258d183).

    python benchmarks/release.py                    the paper's examples 1 and 4
    python benchmarks/release.py --italy FOLDER     and a real catalogue, whole and in part

It builds the old commit from this repository's history, once, into build/release. Both versions
then get the same data, ``FGA()`` and ``batch="auto"``, each in a process of its own. A time is the
median over a few gradients, each at a new model, with the plan, the rays and the seismograms.

Noise is the relative error of a gradient that has been smoothed by one packet width, from the
scatter of those gradients. A ratio counts if today's noise is under 10%, and if the gap between
the two versions' gradients is no more than their noises explain.

Italy's data are from Zhang, Ellsworth and Beroza (2019), Seismological Research Letters 90, 2276:
phase_allday.txt and station.dat in https://github.com/Dal-mzhang/REAL.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import rbseis as rb

ROOT, COMMIT = Path(__file__).resolve().parents[1], "258d183"
Arrays = dict[str, Any]


def build_release(folder: Path) -> None:
    """Install the old commit in `folder`, unless it is there."""
    if (folder / "rbseis").exists():
        return
    with tempfile.TemporaryDirectory() as source:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        install = ["install", "--quiet", "--no-deps", "--target", folder, source]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)


def as_arrays(model: rb.Model, survey: rb.Survey, frequency: float, **data: Any) -> Arrays:
    """Return a case as plain arrays, which both versions can read."""
    grid = {"velocity": model.velocity, "spacing": model.spacing, "origin": model.origin}
    stations = {"sources": survey.sources, "receivers": survey.receivers, "pairs": survey.pairs}
    # The default width of the packets, in the model's unit.
    path, wavenumber = (
        np.quantile(survey.offsets, 0.9),
        2 * np.pi * frequency / model.velocity.mean(),
    )
    return (
        grid | stations | data | {"frequency": frequency, "width": np.sqrt(path / 2 / wavenumber)}
    )


def example(number: int, misfit: str) -> Arrays:
    case = rb.cases.example(number)
    data = rb.simulate(case.true, case.survey, case.wavelet, dt=case.dt, samples=case.samples)
    records = {"traces": data.traces, "dt": data.dt, "misfit": misfit}
    return as_arrays(case.start, case.survey, case.wavelet.frequency, **records)


def italy(folder: Path, events: int | None = None) -> Arrays:
    """Return the P picks of the first `events`, in the uniform model that fits all the picks."""
    picks = rb.read_picks(folder / "phase_allday.txt", stations=folder / "station.dat")
    picks = picks.select((picks.phases == "P") & (picks.times > 0))
    stations = np.vstack([picks.survey.sources, picks.survey.receivers])
    low, high = stations.min(axis=0) - 2000, stations.max(axis=0) + 2000
    speed = np.sum(picks.survey.offsets**2) / (picks.survey.offsets @ picks.times)
    model = rb.Model(np.full(np.ceil((high - low) / 1000).astype(int) + 1, speed), 1000.0, low)
    if events is not None:
        picks = picks.select(picks.survey.pairs[:, 0] < events)
    return as_arrays(model, picks.survey, 3.4, times=picks.times)


def work(case: Arrays, repeats: int) -> Arrays:
    """Time gradients with whichever version was imported."""
    survey = rb.Survey(case["sources"], case["receivers"], case["pairs"])
    wavelet = rb.ricker(float(case["frequency"]))
    if "times" in case:
        problem = rb.Problem(rb.Picks(survey, case["times"]), wavelet, solver=rb.FGA())
    else:
        observed = rb.Seismograms(survey, case["traces"], float(case["dt"]))
        problem = rb.Problem(observed, wavelet, misfit=str(case["misfit"]), solver=rb.FGA())
    seconds, smoothed = [], []
    for seed in range(repeats):
        model = rb.Model(case["velocity"] * (1 + 1e-7 * seed), case["spacing"], case["origin"])
        start = time.process_time()
        found = problem.evaluate(model, batch="auto", rng=seed)
        seconds.append(time.process_time() - start)
        smoothed.append(ndimage.gaussian_filter(found.gradient, case["width"] / model.spacing))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return {"seconds": np.median(seconds), "gradients": smoothed, "megabytes": megabytes}


def run(case: Arrays, repeats: int, package: Path | None) -> Arrays:
    """Do `work` in a new process, with the version in the folder `package`, or else today's."""
    environment = os.environ | ({"PYTHONPATH": str(package)} if package else {})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.npz"
        np.savez(path, **case)
        command = [sys.executable, __file__, "--work", path, "--repeats", str(repeats)]
        subprocess.run(command, env=environment, check=True)
        return dict(np.load(path))


def noise(gradients: np.ndarray) -> float:
    return float(
        np.sqrt(gradients.var(axis=0, ddof=1).sum()) / np.linalg.norm(gradients.mean(axis=0))
    )


def row(name: str, old: Arrays, new: Arrays) -> str:
    before, after = old["gradients"], new["gradients"]
    gap = np.linalg.norm(after.mean(axis=0) - before.mean(axis=0)) / np.linalg.norm(
        before.mean(axis=0)
    )
    counts = noise(after) < 0.1 and gap < np.hypot(noise(before), noise(after))
    sides = [
        f"{side['seconds']:.3g} s | {side['megabytes']:.0f} MB | {noise(side['gradients']):.1%}"
        for side in (old, new)
    ]
    ratio = f"{old['seconds'] / new['seconds']:.1f}×" + " (does not count)" * (not counts)
    return f"| {name} | {sides[0]} | {sides[1]} | {gap:.1%} | {ratio} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--italy", type=Path, metavar="FOLDER")
    parser.add_argument("--release", type=Path, default=ROOT / "build/release", metavar="FOLDER")
    parser.add_argument("--repeats", type=int, default=5, help="of each quick gradient")
    parser.add_argument("--work", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", rb.RbseisWarning)
    if options.work:
        np.savez(options.work, **work(dict(np.load(options.work)), options.repeats))
        return
    build_release(options.release)
    cases = {"example 1": example(1, "waveform"), "example 4": example(4, "traveltime")}
    if options.italy:
        cases |= {"Italy": italy(options.italy), "Italy, 50 events": italy(options.italy, 50)}
    print(
        "| case | 0.1: CPU time | memory | noise | today: CPU time | memory | noise | gap | ratio |"
    )
    print("|---" * 9 + "|")
    for name, case in cases.items():
        old = run(case, 2 if "times" in case else options.repeats, options.release)
        print(row(name, old, run(case, options.repeats, None)), flush=True)


if __name__ == "__main__":
    main()
