"""Programs as a user of rbseis 0.1.0 (commit 258d183) wrote them.

`record_released.py` ran them with that release, and stored the outcome in ``data/released``. The
``test_released_*`` files run them again with the current code. They stand for users' scripts, so
they must not be edited to suit a change in the package.
"""

import contextlib
import io
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import rbseis as rb

RECORDS = Path(__file__).parent / "data" / "released"


def command(line):
    """Run ``rbseis`` with these arguments, and fail with its messages if it does not succeed."""
    errors, status = io.StringIO(), 0
    with mock.patch.object(sys, "argv", ["rbseis", *line.split()]):
        try:
            with contextlib.redirect_stderr(errors):
                runpy.run_module("rbseis", run_name="__main__")
        except SystemExit as ending:
            status = ending.code
    assert not status, errors.getvalue()


def one_of_each_class():
    """Return an instance of every class that a program makes or is handed, by its released name."""
    model = rb.Model(np.full((9, 9), 2000.0), 50.0)
    survey, wavelet = rb.Survey([(50, 200)], [(350, 100), (350, 300)]), rb.ricker(25.0)
    picks = rb.Picks(survey, survey.offsets / 1980)
    problem = rb.Problem(picks, wavelet, solver=rb.FGA())
    result = rb.invert(problem, model, iterations=0, rng=0)
    wells = rb.Survey([(0, 0, 10)], [(60, 80, 10), (60, 80, 40)])
    return {
        "Case": rb.cases.example(1),
        "Comparison": rb.compare_solvers(model, survey, wavelet, dt=0.004, samples=70),
        "Evaluation": problem.evaluate(model),
        "FGA": rb.FGA(),
        "GaussianBeam": rb.GaussianBeam(),
        "GradientCheck": rb.check_gradient(problem, model, 1, rng=0),
        "Iteration": result.history[0],
        "Model": model,
        "Picks": picks,
        "Plane": rb.processing.project_to_plane(rb.Picks(wells, wells.offsets / 2000))[1],
        "Problem": problem.freeze(model),
        "RandomBatch": rb.RandomBatch(),
        "Result": result,
        "Seismograms": rb.Seismograms(survey, np.ones((2, 4)), 0.004),
        "ShortestPath": rb.ShortestPath(),
        "SpectralElement": rb.SpectralElement(),
        "Survey": survey,
        "Wavelet": wavelet,
    }


def well_log(model):
    """Tie the velocity beside the first well to 2000 m/s."""
    excess = np.zeros(model.shape)
    excess[1] = model.velocity[1] - 2000.0
    return 1e-10 * np.sum(excess**2), 2e-10 * excess


def invert(name, inputs, iterations, **more):
    """Run the inversion called `name` on its stored inputs, in the folder ``checkpoint``.

    `iterations` counts those of every stage.
    """
    bottom = "rigid" if name == "reflecting" else "open"
    start = rb.Model(inputs["start"], inputs["spacing"], inputs["origin"], bottom=bottom)
    survey = rb.Survey(inputs["sources"], inputs["receivers"], inputs["pairs"])
    options = {"iterations": iterations, "checkpoint": "checkpoint", "rng": 0}
    if "traces" in inputs:
        wavelet = rb.Wavelet(inputs["wavelet"], float(inputs["wavelet_dt"]))
        observed = rb.Seismograms(survey, inputs["traces"], float(inputs["dt"]))
        solver = {"solver": rb.SpectralElement()} if name == "elements" else {}
        problem = rb.Problem(observed, wavelet, misfit="waveform", **solver)
        if name == "two_stages":
            problem = [rb.Problem(observed, wavelet), problem]
            options["iterations"] = [2, iterations - 2]
    else:
        solver = {"solver": rb.ShortestPath()} if name == "refraction" else {}
        problem = rb.Problem(rb.Picks(survey, inputs["times"], inputs.get("errors")), **solver)
    options |= {
        "picks": {"rng": None},
        "descent": {"method": "descent"},
        "minibatch": {"method": "minibatch", "batch": rb.RandomBatch(sources=4)},
        "bounded": {"bounds": (1900, 2050), "regularisation": well_log, "roughness": 0.01},
    }.get(name, {})
    return rb.invert(problem, start, **options | more)


COMMANDS = {
    "command": "invert picks.csv --start start.npy",
    "command_fitted_start": "invert picks.csv",
    "command_station_ids": "invert ids.csv --stations stations.csv --start start.npy",
    "command_records": "invert line.sgy --start start.npy",
}


def invert_by_command(name, iterations):
    """Run the command called `name` on the files in the current folder, and return its result."""
    command(
        f"{COMMANDS[name]} --iterations {iterations} --checkpoint checkpoint -o out --overwrite"
    )
    return rb.read_result("out/result.npz")


def contents(item):
    """Return what a model, seismograms or a result held in the release, as plain values."""
    if isinstance(item, rb.Model):
        names = "velocity spacing origin interfaces top bottom"
    elif isinstance(item, rb.Survey):
        names = "sources receivers pairs"
    elif isinstance(item, rb.Seismograms):
        names = "survey traces dt t0"
    elif isinstance(item, rb.Picks):
        names = "survey times errors"
    elif isinstance(item, rb.Iteration):
        names = "number stage misfit rms pairs solves left_out_rms rate noise"
    elif isinstance(item, rb.Result):
        names = "model start survey residuals left_out history stop reason settings"
    elif isinstance(item, list | tuple):
        return [contents(each) for each in item]
    else:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else item
    return {name: contents(getattr(item, name)) for name in names.split()}


def read(path):
    """Open a stored file with the reader that the start of its name calls for."""
    return getattr(rb, f"read_{path.name.partition('_')[0]}")(path)
