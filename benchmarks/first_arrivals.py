"""Measure the tomography of first arrivals, with its defaults, on picks that it has not seen.

line       a refraction line with relief: refraction/example_topo.sgt
plotrefa   a level line with shots off its ends: refraction/seisimager.vs
summit     a level line of 31 shots, with stated errors: summit/picks.dat
pygimli    those of these lines that are named, by pyGIMLi too (pip install pygimli)
hill       a 3D survey of 100 geophones and 25 shots on a hill, with 0.3 ms of noise
ring       17,020 picks round a ring of transducers, through a body with sharp edges
arrenaes   cross-hole radar, with the stated errors and without: arrenaes/AM13_data.eas
bukov      between mine galleries: bukov/picks.csv and bukov/stations.csv

The times of the hill and the ring come from eikonalfm (pip install eikonalfm). Name the folder
that holds the field data with --field; docs/field-data.md says where they are from. Picks are left
out where numpy.random.default_rng(0).random(n) < 0.2. They have weight 0, and play no part in the
starting model or in stopping. Seconds include the starting model.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import rbseis as rb

LINES = {
    "line": "refraction/example_topo.sgt",
    "plotrefa": "refraction/seisimager.vs",
    "summit": "summit/picks.dat",
}
MADE_UP, FIELD = ("hill", "ring"), (*LINES, "pygimli", "arrenaes", "bukov")
UNITS = {"ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
HILL_NOISE = 0.3e-3
WATER, TRANSDUCERS = 1500.0, 185


def left_out(picks: rb.Picks) -> np.ndarray:
    return np.random.default_rng(0).random(len(picks.times)) < 0.2


def rms(residuals: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(residuals**2)))


def measure(label: str, picks: rb.Picks, unit: str, pictures: Path | None) -> float:
    """Invert the picks that are not left out, print how the rest fit, and return the CPU time."""
    hidden, began, cpu = left_out(picks), time.perf_counter(), time.process_time()
    start = rb.starting_model(picks.select(~hidden))
    result = rb.invert(rb.Problem(picks, weights=1.0 * ~hidden), start, rng=0, progress=False)
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    unseen, fitted = (result.residuals[part] / UNITS[unit] for part in (hidden, ~hidden))
    print(
        f"{label}: left out {rms(unseen):.3f} {unit} ({np.isnan(unseen).sum()} not modelled), "
        f"fitted {rms(fitted):.3f}; {seconds:.1f} s ({cpu:.1f} s of CPU); {result.iterations} "
        f"iterations on {' × '.join(map(str, start.shape))} nodes; stop: {result.stop}"
    )
    if pictures is not None:
        pictures.mkdir(parents=True, exist_ok=True)
        rb.plot.summary(result).savefig(pictures / f"{label.replace(' ', '_')}.png")
    return cpu


def with_pygimli(picks: rb.Picks, ours: float, weight: float) -> None:
    """Print pyGIMLi's figures for the same left-out picks, beside our CPU seconds."""
    from pygimli.physics import traveltime

    logging.getLogger("pyGIMLi").setLevel(logging.WARNING)
    hidden, parts = left_out(picks), []
    with tempfile.TemporaryDirectory() as folder:
        rb.write_picks(path := Path(folder) / "line.sgt", picks)
        for unwanted in hidden, ~hidden:
            parts.append(traveltime.load(str(path)))
            assert np.allclose(parts[-1]["t"], picks.times), "pyGIMLi read other picks"
            parts[-1]["valid"] = 1.0 * ~unwanted
            parts[-1].removeInvalid()
    known, unseen = parts
    cpu = time.process_time()
    manager = traveltime.TravelTimeManager(known)
    velocity = manager.invert(
        secNodes=2, paraMaxCellSize=15.0, lam=weight, zWeight=0.2, verbose=False
    )
    cpu = time.process_time() - cpu
    slowness = 1 / np.array(velocity)
    times = manager.simulate(manager.paraDomain, unseen, slowness, secNodes=2, returnArray=True)
    error = 1e3 * rms(picks.times[hidden] - np.array(times))
    print(
        f"  pyGIMLi, lam={weight:g}: left out {error:.3f} ms; {cpu:.1f} s of CPU, "
        f"{cpu / ours:.1f} times rbseis's"
    )


def marched(model: rb.Model, survey: rb.Survey) -> np.ndarray:
    """Return eikonalfm's times, factored and of second order. The stations must be on nodes."""
    import eikonalfm

    sources, receivers = (
        np.round((side - model.origin) / model.spacing).astype(int)
        for side in (survey.sources, survey.receivers)
    )
    factors = [
        eikonalfm.factored_fast_marching(model.velocity, tuple(source), tuple(model.spacing), 2)[
            tuple(receivers.T)
        ]
        for source in sources
    ]
    return survey.offsets * np.array(factors)[tuple(survey.pairs.T)]


def hill() -> tuple[rb.Model, rb.Survey]:
    """Return a hill 20 m high, where soil of uneven thickness grades into rock, and its survey."""
    spacing, origin = np.array([1.0, 1.0, 0.5]), np.array([-4.0, -4.0, -22.0])
    x, y, z = np.ix_(*(origin[k] + spacing[k] * np.arange(n) for k, n in enumerate((99, 99, 100))))
    ground = -20 * np.exp(-((x - 48) ** 2 + (y - 42) ** 2) / 32**2)
    soil = 9 * (1 + 0.3 * np.sin(x / 13) * np.cos(y / 17))
    # eikonalfm knows no air. The velocity falls on above the ground, so that no path gains there.
    depth = z - ground
    velocity = np.maximum(2600 - 1900 * np.exp(-depth / soil), 300)
    for east, north, down, change in (30, 60, 8, -0.2), (65, 30, 6, 0.15):
        gaps = (x - east) ** 2 + (y - north) ** 2 + (2 * (depth - down)) ** 2
        velocity *= 1 + change * np.exp(-gaps / 14**2)

    def on_ground(line: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        places = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
        places = places + rng.integers(-1, 2, places.shape)
        depths = ground[(*(places - origin[:2]).astype(int).T, 0)]
        return np.column_stack([places, spacing[2] * np.round(depths / spacing[2])])

    rng = np.random.default_rng(1)
    survey = rb.Survey(on_ground(np.arange(5, 90, 20), rng), on_ground(np.arange(0, 91, 10), rng))
    return rb.Model(velocity, spacing, origin), survey


def ring() -> tuple[rb.Model, rb.Survey]:
    """Return a body in water, with sharp contrasts of 5%, and each path across a ring once."""
    spacing, radius = 0.25e-3, 0.05
    axis = spacing * np.arange(-204, 205)
    x, z = np.ix_(axis / radius, axis / radius)
    velocity = np.full((len(axis),) * 2, WATER)
    velocity[(x / 0.75) ** 2 + (z / 0.6) ** 2 < 1] *= 1.05
    velocity[np.hypot(x + 0.3, z - 0.1) < 0.18] /= 1.05
    velocity[(np.abs(x - 0.3) < 0.15) & (np.abs(z + 0.15) < 0.2)] *= 1.05
    velocity[np.hypot(x - 0.1, z - 0.35) < 0.07] /= 1.05
    angles = 2 * np.pi * np.arange(TRANSDUCERS) / TRANSDUCERS
    stations = spacing * np.round(radius / spacing * np.c_[np.cos(angles), np.sin(angles)])
    survey = rb.Survey(stations, stations, np.transpose(np.triu_indices(TRANSDUCERS, 1)))
    return rb.Model(velocity, spacing, (axis[0], axis[0])), survey


def exact_picks(case: Callable[[], tuple[rb.Model, rb.Survey]], cache: Path | None) -> rb.Picks:
    """Return the picks of a made-up case, without noise."""
    model, survey = case()
    if cache is None:
        return rb.Picks(survey, marched(model, survey))
    if not (path := cache / f"{case.__name__}.npy").exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, marched(model, survey))
    return rb.Picks(survey, np.load(path))


def noisy(picks: rb.Picks, noise: float) -> rb.Picks:
    errors = np.random.default_rng(2).normal(0, noise, len(picks.times))
    return rb.Picks(picks.survey, picks.times + errors)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checks", nargs="*", help="by default, all that have their data")
    parser.add_argument("--field", type=Path, help="the folder of the field data")
    parser.add_argument("--cache", type=Path, help="a folder to keep eikonalfm's times in")
    parser.add_argument("--pictures", type=Path, help="a folder to draw the tomograms in")
    parser.add_argument("--lam", type=float, nargs="+", default=[20], help="pyGIMLi's weights")
    arguments = parser.parse_args()
    field, pictures = arguments.field, arguments.pictures
    checks = set(arguments.checks or MADE_UP + FIELD * bool(field))
    if unknown := checks - {*MADE_UP, *FIELD}:
        parser.error(f"there is no check named {', '.join(sorted(unknown))}")
    if field is None and checks & {*FIELD}:
        parser.error("name the folder of the field data with --field")

    for name in [name for name in LINES if name in checks] or ["line"] * ("pygimli" in checks):
        picks = rb.read_picks(field / LINES[name])
        picks = picks.select(picks.survey.offsets > 0)
        cpu = measure(name, picks, "ms", pictures)
        if picks.errors is not None:
            measure(f"{name} without errors", rb.Picks(picks.survey, picks.times), "ms", pictures)
        for weight in arguments.lam if "pygimli" in checks else ():
            with_pygimli(picks, cpu, weight)
    if "hill" in checks:
        measure("hill", noisy(exact_picks(hill, arguments.cache), HILL_NOISE), "ms", pictures)
    if "ring" in checks:
        picks = exact_picks(ring, arguments.cache)
        noise = 0.1 * rms(picks.times - picks.survey.offsets / WATER)
        print(f"ring: the noise is {1e6 * noise:.3f} µs, a tenth of the delays")
        measure("ring", noisy(picks, noise), "µs", pictures)
    if "arrenaes" in checks:
        path = field / "arrenaes" / "AM13_data.eas"
        picks = rb.read_picks(path, columns="sx,sz,rx,rz,t,error", time_unit="ns")
        measure("Arrenæs", picks, "ns", pictures)
        measure("Arrenæs without errors", rb.Picks(picks.survey, picks.times), "ns", pictures)
    if "bukov" in checks:
        folder = field / "bukov"
        picks = rb.read_picks(folder / "picks.csv", stations=folder / "stations.csv")
        measure("Bukov", rb.processing.project_to_plane(picks)[0], "ms", pictures)


if __name__ == "__main__":
    main()
