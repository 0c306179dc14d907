"""Measure the earthquake tomography, with its defaults, on made-up and real catalogues.

gradient   hypocentres and Vp/Vs, from exact times in a velocity gradient
scaling    the time for ten times the events
precise    left-out picks of a small 3D region, timed by eikonalfm (pip install eikonalfm)
italy      left-out picks of central Italy
command    the time and memory of the whole command on Italy
fga        the same at the 12 busiest stations, after going on with FGA for 3 iterations
packets    the same at all stations, with FGA from the start; it takes most of an hour
million    the time and memory of the command for 20,000 events and a million picks

Italy's data are from Zhang, Ellsworth and Beroza (2019), Seismological Research Letters 90, 2276:
phase_allday.txt and station.dat in https://github.com/Dal-mzhang/REAL. Name their folder with
--italy. Picks are left out where numpy.random.default_rng(0).random(n) < 0.2; they have weight 0.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

import rbseis as rb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from made_up_catalogue import made_up, write_hypodd

CHECKS = ("gradient", "scaling", "precise", "italy", "command", "fga", "packets", "million")


def invert(
    picks: rb.Picks, weights: np.ndarray | None = None, solver: rb.FGA | None = None
) -> tuple[rb.Result, float]:
    """Return the default inversion, and its seconds."""
    began = time.perf_counter()
    known = picks if weights is None else picks.select(weights > 0)
    problem, start = rb.Problem(picks, weights=weights, solver=solver), rb.starting_model(known)
    result = rb.invert(problem, start, relocate=True, delays=True, rng=0, progress=False)
    return result, time.perf_counter() - began


def left_out(picks: rb.Picks) -> np.ndarray:
    return np.random.default_rng(0).random(len(picks.times)) < 0.2


def report(label: str, picks: rb.Picks, residuals: np.ndarray, among: ArrayLike = True) -> None:
    """Print the RMS and the median size of the left-out residuals, `among` some picks."""
    parts = []
    for phase in "PS":
        sizes = 1e3 * np.abs(residuals[left_out(picks) & (picks.phases == phase) & among])
        parts.append(
            f"{phase} {np.sqrt(np.nanmean(sizes**2)):.1f} and {np.nanmedian(sizes):.1f} ms"
        )
        parts[-1] += f" ({np.isnan(sizes).sum()} not modelled)" * bool(np.isnan(sizes).any())
    print(f"{label:<28}{'; '.join(parts)}")


def at(model: rb.Model, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    cells = (points - model.origin) / model.spacing
    return ndimage.map_coordinates(values, cells.T, order=1, mode="nearest")


def midpoints(survey: rb.Survey) -> np.ndarray:
    """Return points that rays pass, at which a model is judged."""
    return (survey.sources[survey.pairs[:, 0]] + survey.receivers[survey.pairs[:, 1]]) / 2


def gradient() -> None:
    for seed in range(3):
        truth = made_up(seed=seed)
        result, seconds = invert(truth.picks)
        model, points = result.model, midpoints(result.survey)
        ratios = np.abs(at(model, model.velocity / model.vs, points) - truth.ratio)
        errors = np.abs(result.survey.sources - truth.hypocentres) / result.location_errors[:, :3]
        print(
            f"gradient, seed {seed}: median hypocentre error "
            f"{np.median(truth.location_errors(result.survey)):.0f} m; Vp/Vs off by "
            f"{np.median(ratios):.4f} (median) and {ratios.max():.4f} (most); "
            f"{np.mean(errors < 2):.0%} of coordinates within two standard errors; {seconds:.1f} s"
        )


def scaling() -> None:
    few, many = (invert(made_up(events).picks)[1] for events in (200, 2000))
    print(f"200 events {few:.1f} s, 2000 events {many:.1f} s: {many / few:.1f} times")


def precise() -> None:
    """A geothermal field 16 km across, with anomalies of 4% and a fifth of Italy's noise."""
    import eikonalfm

    truth = made_up(
        500, 30, picked=0.6, width=16e3, mislocation=600, speed=3800, slope=0.25, seed=5
    )
    survey, rng = truth.picks.survey, np.random.default_rng(1)
    grid = rb.Model(np.ones((91, 91, 41)), 200.0, (-9000, -9000, -400))
    bumps = [
        ndimage.gaussian_filter(rng.normal(size=grid.shape), (6, 6, 4), mode="wrap") for _ in "PS"
    ]
    vp = truth.velocity(grid.axes[2]) * np.exp(0.04 * bumps[0] / bumps[0].std())
    speeds = {"P": vp, "S": vp / truth.ratio * np.exp(0.025 * bumps[1] / bumps[1].std())}
    nodes = np.round((survey.receivers - grid.origin) / grid.spacing).astype(int)
    survey = survey.replace(receivers=grid.origin + nodes * grid.spacing)
    source, receiver = survey.pairs.T
    times = truth.origin_shifts[source]
    for index, node in enumerate(nodes):
        for phase, speed in speeds.items():
            rows = (receiver == index) & (truth.picks.phases == phase)
            factor = eikonalfm.factored_fast_marching(speed, tuple(node), tuple(grid.spacing), 2)
            events = truth.hypocentres[source[rows]]
            lengths = np.linalg.norm(events - survey.receivers[index], axis=1)
            times[rows] += lengths * at(grid, factor, events) + truth.delays[phase][index]
    noise = np.where(truth.picks.phases == "S", 0.018, 0.011) * rng.standard_t(3, len(times))
    picks = truth.picks.replace(survey=survey, times=times + noise)
    result, seconds = invert(picks, 1.0 * ~left_out(picks))
    report("precise: the noise itself", picks, noise)
    report(f"precise: in 3D, {seconds:.0f} s", picks, result.residuals)
    points = midpoints(survey)
    found, true = (
        np.log(at(model, values, points) / truth.velocity(points[:, 2]))
        for model, values in ((result.model, result.model.velocity), (grid, vp))
    )
    print(
        f"precise: Vp anomalies correlate with the truth by {np.corrcoef(found, true)[0, 1]:.2f}; "
        f"median hypocentre error {np.median(truth.location_errors(result.survey)):.0f} m"
    )


def italy(folder: Path, check: str) -> None:
    with warnings.catch_warnings(action="ignore"):
        picks = rb.read_picks(folder / "phase_allday.txt", stations=folder / "station.dat")
    weights = 1.0 * ~left_out(picks)
    result, seconds = invert(picks, weights, rb.FGA() if check == "packets" else None)
    solver = result.settings["stages"][0]["problem"]["solver"].partition("(")[0]
    report(f"Italy: {solver}, {seconds:.0f} s", picks, result.residuals)
    if check == "fga":
        stations = picks.survey.pairs[:, 1]
        busy = np.isin(stations, np.argsort(-np.bincount(stations))[:12])
        report("the busiest: Eikonal", picks, result.residuals, busy)
        problem = rb.Problem(picks.select(busy), weights=weights[busy], solver=rb.FGA())
        began, residuals = time.perf_counter(), np.full(len(busy), np.nan)
        after = rb.invert(problem, result, iterations=3, relocate=True, delays=True, rng=0)
        residuals[busy] = after.residuals
        report(f"the busiest: FGA, {time.perf_counter() - began:.0f} s", picks, residuals, busy)


def command(label: str, phases: Path, stations: Path) -> None:
    """Print the time and the memory of ``rbseis invert``, from reading to the last picture."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        arguments = ["-m", "rbseis", "invert", phases, "--stations", stations, "-o", folder]
        run = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise SystemExit(f"{label}: the command failed")
    seconds, cpu = time.perf_counter() - began, usage.ru_utime + usage.ru_stime
    print(f"{label}: {seconds:.0f} s, {cpu:.0f} CPU seconds, {usage.ru_maxrss / 1e3:.0f} MB")


def million() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = write_hypodd(Path(folder), made_up(20_000, 100, picked=0.25, width=100e3).picks)
        command("a million picks", *files)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("checks", nargs="*", help="by default gradient and scaling")
    parser.add_argument("--italy", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    for check in options.checks or CHECKS[:2]:
        if check not in CHECKS:
            parser.error(f"the checks are {', '.join(CHECKS)}")
        if check not in ("italy", "command", "fga", "packets"):
            globals()[check]()
        elif options.italy is None:
            parser.error(f"{check} needs --italy")
        elif check == "command":
            command("Italy", options.italy / "phase_allday.txt", options.italy / "station.dat")
        else:
            italy(options.italy, check)


if __name__ == "__main__":
    main()
