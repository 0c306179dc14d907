"""Full-waveform inversion with the defaults: Marmousi2, a thrust belt, poor records, Vp and Vs.

Each case reports the model error, ‖c - c_true‖ / ‖c_start - c_true‖, where the waves pass.
docs/waveforms.md describes the cases, and the file that those of Marmousi2 need.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from land_model import thrust_belt
from scipy import fft

import rbseis as rb

ITERATIONS = 12  # for each stage
MARMOUSI_LIT, LAND_LIT = np.s_[50:450, 22:110], np.s_[30:-30, :85]


def model_error(model: rb.Model, true: rb.Model, start: rb.Model, nodes: tuple) -> float:
    left, first = ((each.velocity - true.velocity)[nodes] for each in (model, start))
    return float(np.linalg.norm(left) / np.linalg.norm(first))


def read_marmousi(path: Path) -> tuple[rb.Model, rb.Model, rb.Seismograms]:
    """Return the true model, the 1D start, and the records of a finite-difference solver."""
    with np.load(path) as file:
        true, start = (rb.Model(file[name], 20.0) for name in ("velocity", "start"))
        survey = rb.Survey(file["sources"], file["receivers"])
        return true, start, rb.Seismograms(survey, file["traces"], float(file["dt"]))


def marmousi(path: Path) -> float:
    true, start, records = read_marmousi(path)
    stages = rb.multiscale(rb.Problem(records, rb.ricker(6.0)))
    water = np.broadcast_to(start.axes[1] < 440, start.shape)
    result = rb.invert(stages, start, iterations=ITERATIONS, fixed=water, bounds=(1400, 5000))
    return model_error(result.model, true, start, MARMOUSI_LIT)


def land_records(true: rb.Model) -> rb.Seismograms:
    shots, geophones = np.arange(250.0, 8000, 500), np.arange(50.0, 8000, 100)
    survey = rb.Survey([(x, 25.0) for x in shots], [(x, 25.0) for x in geophones])
    solver = rb.SpectralElement(0.01)
    return rb.simulate(true, survey, rb.ricker(8.0), dt=0.012, samples=300, solver=solver)


def land(_: Path | None) -> float:
    true, start = thrust_belt()
    stages = rb.multiscale(rb.Problem(land_records(true), rb.ricker(8.0)))
    result = rb.invert(stages, start, iterations=ITERATIONS, bounds=(2000, 6500))
    return model_error(result.model, true, start, LAND_LIT)


def spoilt(records: rb.Seismograms) -> rb.Seismograms:
    """Return records with nothing under 3 Hz, another wavelet, and noise of 5% of their RMS."""
    samples = records.traces.shape[1]
    frequencies = fft.rfftfreq(4 * samples, records.dt)
    gain = 30 * np.sin(0.5 * np.pi * np.clip(frequencies - 3, 0, 1)) ** 2
    turn = np.exp(1j * np.radians(60) - 2j * np.pi * 0.05 * frequencies)
    traces = fft.irfft(fft.rfft(records.traces, 4 * samples) * gain * turn)[:, :samples]
    noise = np.random.default_rng(0).standard_normal(traces.shape)
    traces += 0.05 * traces.std(axis=1, keepdims=True) * noise
    return rb.Seismograms(records.survey, traces, records.dt)


def poor(path: Path) -> float:
    true, start, records = read_marmousi(path)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rb.write_seismograms(folder / "shots.sgy", spoilt(records))
        rb.write_model(folder / "start.nc", start)
        command = (
            "rbseis invert shots.sgy --start start.nc --multiscale --fix-above 430 "
            f"--bounds 1400 5000 --iterations {ITERATIONS} -o out"
        )
        subprocess.run([sys.executable, "-m", *command.split()], cwd=folder, check=True)
        return model_error(rb.read_model(folder / "out" / "model.nc"), true, start, MARMOUSI_LIT)


def elastic(_: Path | None) -> float:
    """Invert the records of elements with packets. Return the larger error, of Vp or of Vs."""
    case, wavelet = rb.cases.example(1), rb.ricker(16.0)
    start = case.start.replace(vs=case.start.velocity / 3**0.5, density=2200.0)
    # The two anomalies of Vs lie one above the other, where those of Vp lie side by side.
    true = start.replace(velocity=case.true.velocity, vs=case.true.velocity.T / 3**0.5)
    angles = np.random.default_rng(0).uniform(0, np.pi, len(case.survey.sources))
    survey = case.survey.replace(forces=np.column_stack([np.cos(angles), np.sin(angles)]))
    records = rb.simulate(true, survey, wavelet, dt=0.008, samples=380, solver=rb.SpectralElement())
    errors = []
    for misfit in ("traveltime", "waveform"):
        found = rb.invert(rb.Problem(records, wavelet, misfit=misfit), start, rng=0).model
        for name in ("velocity", "vs"):
            left, first = (each.fields[name] - true.fields[name] for each in (found, start))
            errors.append(float(np.linalg.norm(left) / np.linalg.norm(first)))
            print(f"{misfit}: model error {errors[-1]:.3f} in {name}")
    return max(errors)


def main() -> None:
    cases = {"marmousi": marmousi, "land": land, "poor": poor, "elastic": elastic}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("file", type=Path, nargs="?", help="marmousi.npz")
    options = parser.parse_args()
    if options.file is None and options.case in ("marmousi", "poor"):
        parser.error(f"the case {options.case} needs the path of marmousi.npz")
    began = time.perf_counter()
    error = cases[options.case](options.file)
    print(f"{options.case}: model error {error:.3f}, in {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
