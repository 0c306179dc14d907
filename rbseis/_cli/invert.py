"""Recover a velocity model from picks or seismograms."""

import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import rbseis as rb
from rbseis._cli import inputs, output
from rbseis._cli.inputs import given
from rbseis._cli.output import say
from rbseis._data.checks import Floats
from rbseis._problem.inputs import ARRIVALS
from rbseis._solvers.protocol import Solver
from rbseis.processing import Plane

Data = rb.Picks | rb.Seismograms

_FILES = ("result.npz", "model.nc", "residuals.csv")
_PICTURES = ("summary.png", "model.png", "coverage.png", "residuals.png")
_WAVE_SPEEDS = ((20.0, 2e4), (2e7, 4e8))  # m/s: of sound from loose soil to diamond, and of radar
_FOR_TRACES = ("band", "mute_before", "mute_after", "resample", "line_source")
_FOR_MODEL_FILES = ("origin", "shape", "velocity_unit", "variable")
_OF_INVERT = ("method", "bounds", "damping", "roughness", "target", "leave_out", "checkpoint")


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's options."""
    add = parser.add_argument
    add("data", nargs="+", help="a table of picks, or trace files or their folder")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for the results")
    add("--start", metavar="FILE", help="the starting model (by default one is fitted)")
    output.add_overwrite(parser)
    inputs.add_data_arguments(parser)
    add = parser.add_argument_group("preparing the data").add_argument
    add("--plane", action="store_true", help="invert nearly planar 3D stations in 2D")
    add("--mute-before", type=float, metavar="S", help="zero the traces before this time")
    add("--mute-after", type=float, metavar="S", help="zero the traces after this time")
    add("--band", type=float, nargs=2, metavar="HZ", help="band-pass corners; 0 for none")
    add("--resample", type=float, metavar="S", help="a new sample interval")
    add("--line-source", type=float, metavar="M/S", help="correct to 2D, with this velocity")
    inputs.add_model_arguments(parser)
    inputs.add_wave_arguments(parser)
    add = parser.add_argument_group("the misfit").add_argument
    misfits = ("traveltime", "waveform")
    add("--misfit", nargs="+", choices=misfits, default=misfits[:1], help="several run as stages")
    add("--arrival", choices=ARRIVALS, help="which to time (default first)")
    add("--loss", choices=("squares", "huber", "cauchy"), help="on the travel times")
    add("--estimate", choices=("gain", "shift", "wavelet"), help="what to fit of the source")
    add("--per-source", action="store_true", help="estimate it for each source")
    add = parser.add_argument_group("the run").add_argument
    add("--iterations", type=int, nargs="+", metavar="N", help="the most, of each stage")
    add("--method", choices=("lbfgs", "descent", "minibatch"), help="default lbfgs")
    add("--rate", type=float, metavar="SHARE", help="of the packets (by default it picks itself)")
    add("--smoothing", type=float, nargs="+", metavar="M", help="one length, or one per axis")
    add("--bounds", type=float, nargs=2, metavar="M/S", help="the least and greatest velocity")
    add("--damping", type=float, metavar="WEIGHT", help="of the change from the start")
    add("--roughness", type=float, metavar="WEIGHT", help="of the change's slope")
    add("--target", type=float, metavar="MISFIT", help="stop here; 0 ignores the picks' errors")
    add("--leave-out", type=float, metavar="SHARE", help="of the pairs, to decide when to stop")
    add("--checkpoint", metavar="FOLDER", help="record the run; the same command resumes it")
    add("--seed", type=int, default=0, help="of the random batches (default 0)")


def run(options: Namespace) -> int:
    """Read, invert and write."""
    output.claim([options.output / name for name in (*_FILES, *_PICTURES)], options.overwrite)
    observed, wavelet = inputs.read_data(options.data, options), inputs.wavelet(options)
    output.describe_data(observed)
    plane = None
    if options.plane:
        observed, plane = rb.processing.project_to_plane(observed)
        say("plane", f"{plane} (lengths in m)")
    if isinstance(observed, rb.Seismograms):
        observed, wavelet = _processed(observed, wavelet, options)
    else:
        inputs.refuse(options, _FOR_TRACES, "is for seismograms, but these are picks")
    map_view = plane is not None and plane.is_map
    first_times = isinstance(observed, rb.Picks) and options.arrival in (None, "first")
    solver = inputs.solver(options, observed.survey if first_times and not map_view else None)
    problems = _problems(observed, wavelet, solver, options)
    start = _start(observed, wavelet, options)
    output.describe_model("start", start, map_view)
    result = rb.invert(problems, start, rng=options.seed, progress=True, **_settings(options))
    output.describe_result(result)
    _write(options.output, _with_origins(result, options, plane), problems[-1], plane)
    return output.INTERRUPTED if result.stop == "interrupted" else 0


def _processed(
    data: rb.Seismograms, wavelet: rb.Wavelet | None, options: Namespace
) -> tuple[rb.Seismograms, rb.Wavelet | None]:
    # Muting comes first, or a filter would smear a trigger spike into the record.
    if given(options, "mute_before", "mute_after"):
        data = rb.processing.mute(data, before=options.mute_before, after=options.mute_after)
    if options.band:
        low, high = (corner or None for corner in options.band)
        data = rb.processing.bandpass(data, low, high)
        wavelet = None if wavelet is None else rb.processing.bandpass(wavelet, low, high)
    if options.resample is not None:
        data = rb.processing.resample(data, options.resample)
    if options.line_source is not None:
        if data.survey.ndim != 2:
            raise ValueError("--line-source is for 2D, but the stations are 3D: add --plane")
        data = rb.processing.to_line_source(data, options.line_source)
    return data, wavelet


def _problems(
    observed: Data, wavelet: rb.Wavelet | None, solver: Solver, options: Namespace
) -> list[rb.Problem]:
    shared = {"solver": solver, "per_source": options.per_source}
    shared |= given(options, "estimate")
    if wavelet is None and isinstance(observed, rb.Seismograms):
        shared.setdefault("estimate", "wavelet")
    if "traveltime" not in options.misfit:
        inputs.refuse(options, ["loss"], "is for the travel-time misfit")
    problems = []
    for misfit in options.misfit:
        own = given(options, "arrival", *(["loss"] if misfit == "traveltime" else []))
        problems.append(rb.Problem(observed, wavelet, misfit=misfit, **shared, **own))
    frequency = output.hertz(problems[0].wavelet.frequency)
    if shared.get("estimate") == "wavelet":
        say("wavelet", f"estimated from the data, around {frequency}")
    elif wavelet is None:
        say("wavelet", f"a Ricker of {frequency}, chosen from the picks (--frequency sets it)")
    else:
        say("wavelet", f"{options.wavelet or 'a Ricker'}, with a dominant frequency of {frequency}")
    return problems


def _start(observed: Data, wavelet: rb.Wavelet | None, options: Namespace) -> rb.Model:
    if options.start is not None:
        return inputs.read_model(options.start, options)
    inputs.refuse(options, _FOR_MODEL_FILES, "describes a model file, so it needs --start")
    inputs.refuse(options, ["top", "bottom"], "needs --start, whose grid ends at that boundary")
    # A source time that is to be estimated must not bias the fitted velocity.
    known = None if options.estimate in ("shift", "wavelet") else wavelet
    fitted = rb.starting_model(observed, known, spacing=inputs.per_axis(options.spacing))
    _check_plausible(float(np.median(fitted.velocity)))
    if options.bounds:
        fitted = fitted.with_velocity(np.clip(fitted.velocity, *sorted(options.bounds)))
    return inputs.with_boundaries(fitted, options)


def _check_plausible(velocity: float) -> None:
    """Refuse what a fitted start would absorb in silence: times or lengths in the wrong unit."""
    if not any(low <= velocity <= high for low, high in _WAVE_SPEEDS):
        likely = "in ms or µs, not s" if velocity < 1e3 else "in another unit, such as s for ms"
        raise ValueError(
            f"the data imply {velocity:.3g} m/s, which is no seismic or radar velocity: are the "
            f"times {likely}, or the lengths not in m? Set --time-unit or --length-unit, or if "
            "the velocity is right, give a model with --start"
        )


def _settings(options: Namespace) -> dict[str, Any]:
    lists = given(options, "iterations", "smoothing")
    batch = {} if options.rate is None else {"batch": rb.RandomBatch(options.rate)}
    return given(options, *_OF_INVERT) | batch | {n: inputs.per_axis(v) for n, v in lists.items()}


def _with_origins(result: rb.Result, options: Namespace, plane: Plane | None) -> rb.Result:
    """Record the options, and the plane without which the model could not be placed in space."""
    more: dict[str, Any] = {
        "command": given(options, *vars(options)) | {"output": str(options.output)}
    }
    if plane is not None:
        more["plane"] = {name: np.asarray(value).tolist() for name, value in vars(plane).items()}
    return replace(result, settings=result.settings | more)


def _write(folder: Path, result: rb.Result, problem: rb.Problem, plane: Plane | None) -> None:
    """Write the results, the most precious first: nothing after them can lose the model."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in _PICTURES:  # those of an overwritten run must not pass for this one's
        (folder / name).unlink(missing_ok=True)
    archive, grid, table = (folder / name for name in _FILES)
    result.save(archive)
    rb.write_model(grid, result.model)
    rb.write_residuals(table, problem.observed, result.residuals, left_out=result.left_out)
    coverage = None if result.stop == "interrupted" else rb.coverage(problem, result.model)
    map_view = plane is not None and plane.is_map
    fields: dict[str, Any] = {"start": result.start.velocity}
    fields |= {} if coverage is None else {"coverage": coverage}
    fields |= {} if plane is None else _positions_in_space(result.model, plane)
    if not map_view and (air := result.model.air).any():
        fields["air"] = air
    rb.write_model(grid, result.model, fields=fields)
    try:
        _draw(folder, result, problem.observed, coverage, map_view)
    except ImportError as error:
        warnings.warn(f"no pictures were drawn: {error}", rb.RbseisWarning, stacklevel=1)
    names = [name for name in (*_FILES, *_PICTURES) if (folder / name).exists()]
    say("wrote", f"{folder.resolve()}: {', '.join(names)}")


def _positions_in_space(model: rb.Model, plane: Plane) -> dict[str, Floats]:
    nodes = plane.to_space(np.stack(np.meshgrid(*model.axes, indexing="ij"), axis=-1))
    return dict(
        zip(("survey_x", "survey_y", "survey_depth"), np.moveaxis(nodes, -1, 0), strict=True)
    )


def _draw(
    folder: Path, result: rb.Result, observed: Data, coverage: Floats | None, map_view: bool
) -> None:
    output.prepare_pictures()
    view: dict[str, Any] = {
        "survey": result.survey,
        "map_view": map_view,
        "blank_air": not map_view,
    }
    summary, model, covered, residuals = (folder / name for name in _PICTURES)
    figure = rb.plot.summary(result, observed=observed, coverage=coverage, map_view=map_view)
    output.save_picture(figure, summary)
    output.save_picture(rb.plot.model(result.model, coverage=coverage, **view), model)
    figure = rb.plot.residuals(observed, result.residuals, left_out=result.left_out)
    output.save_picture(figure, residuals)
    if coverage is not None:
        figure = rb.plot.field(coverage, result.model, label="coverage (1 is typical)", **view)
        output.save_picture(figure, covered)
