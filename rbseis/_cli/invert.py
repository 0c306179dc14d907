"""Recover a velocity model from picks or seismograms."""

import csv
import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import rbseis as rb
from rbseis._cli import earthquakes, inputs, mechanisms, output, pictures, stages
from rbseis._cli.inputs import given
from rbseis._cli.output import say
from rbseis._cli.pick import to_pick, write_first_breaks
from rbseis._data.checks import Floats
from rbseis._data.storage import atomic_write
from rbseis._files.pick_tables import _inert as inert
from rbseis._inversion import version_1
from rbseis._inversion.options import METHODS
from rbseis.processing import Plane

_FILES = ("result.npz", "model.nc", "residuals.csv")
_CORRECTIONS, _FIRST_BREAKS = "corrections.csv", "first_breaks.csv"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's options."""
    add = parser.add_argument
    add("data", nargs="+", help="picks, a catalogue of earthquakes, or trace files or their folder")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for the results")
    add("--start", metavar="FILE", help="a model or an earlier result (by default one is fitted)")
    output.add_overwrite(parser)
    inputs.add_data_arguments(parser)
    earthquakes.add_arguments(parser)
    add = inputs.add_processing_arguments(parser).add_argument
    add("--plane", action="store_true", help="invert nearly planar 3D stations in 2D")
    add("--line-source", type=float, metavar="M/S", help="correct to 2D, with this velocity")
    inputs.add_model_arguments(parser)
    inputs.add_wave_arguments(parser)
    mechanisms.add_arguments(parser)
    stages.add_arguments(parser)
    add = parser.add_argument_group("the run").add_argument
    switch = BooleanOptionalAction
    add("--delays", action=switch, help="solve for statics too (the default for earthquakes)")
    add("--relocate", action=switch, help="solve for the sources' places and times too (likewise)")
    add("--iterations", type=int, nargs="+", metavar="N", help="the most, of each stage")
    add("--method", choices=METHODS, help="default gauss-newton for rays, and lbfgs for waves")
    add("--rate", type=float, metavar="SHARE", help="of the packets (by default it picks itself)")
    add("--smoothing", type=float, nargs="+", metavar="M", help="one length, or one per axis")
    add("--bounds", type=float, nargs=2, metavar="M/S", help="the least and greatest velocity")
    add("--fix-above", type=float, metavar="M", help="keep the start above this depth, as in water")
    add("--damping", type=float, metavar="WEIGHT", help="of the change from the start")
    add("--roughness", type=float, metavar="WEIGHT", help="of the change's slope")
    add("--target", type=float, metavar="MISFIT", help="stop here; 0 ignores the picks' errors")
    add("--leave-out", type=float, metavar="SHARE", help="of the pairs, to decide when to stop")
    add("--checkpoint", metavar="FOLDER", help="record the run; the same command resumes it")
    add("--seed", type=int, default=0, help="of the random batches (default 0)")


def run(options: Namespace) -> int:
    """Read, invert and write."""
    if earthquakes.applies(options.data, options):
        return earthquakes.run(options)
    names = [*_FILES, *pictures.OF_A_RESULT]
    names += [_CORRECTIONS] * bool(options.delays or options.relocate)
    names += [_FIRST_BREAKS] * inputs.holds_traces(options.data, options)
    output.claim([options.output / name for name in names], options.overwrite)
    if resumes_0_1 := options.checkpoint is not None and version_1.began(options.checkpoint):
        options = _with_defaults_of_0_1(options)
    raw, plane = _read(options)
    observed, wavelet = _processed(raw, options)

    @cache
    def for_rays() -> stages.Data:
        if isinstance(raw, rb.Seismograms) and isinstance(observed, rb.Seismograms):
            return to_pick(raw, observed, options)
        return observed

    if resumes_0_1:
        problems, start = stages.prepare(observed, wavelet, options, fit=version_1.fitted_start)
    else:
        problems, start = stages.prepare(observed, wavelet, options, for_rays)
    output.describe_model("start", start, plane is not None and plane.is_map)
    settings = inputs.run_settings(options, start) | stages.iterations(options, len(problems))
    picks = None
    records = problems[0].observed
    if isinstance(records, rb.Seismograms) and not stages.uses_waves(problems[:1], start):
        with warnings.catch_warnings():  # the inversion names the same traces
            warnings.filterwarnings("ignore", ".* were not picked")
            picks = write_first_breaks(options.output / _FIRST_BREAKS, records, wavelet)
    result = rb.invert(problems, start, rng=options.seed, progress=True, **settings)
    output.describe_result(result)
    problem = problems[-1].as_picks(start)
    _write(options.output, _with_origins(result, options, plane), problem, plane)
    if picks is not None and isinstance(records, rb.Seismograms) and result.residuals.ndim == 1:
        with pictures.optional():
            pictures.draw_picked_shots(options.output, records, picks, wavelet)
    written = [name for name in names if (options.output / name).exists()]
    say("wrote", f"{options.output.resolve()}: {', '.join(written)}")
    return output.INTERRUPTED if result.stop == "interrupted" else 0


def _with_defaults_of_0_1(options: Namespace) -> Namespace:
    """Return the options under which that version read and measured the data of its checkpoints."""
    defaults: dict[str, Any] = {}
    if inputs.holds_traces(options.data, options):
        defaults["calibrate"] = False
        if not given(options, "wavelet", "frequency"):
            defaults["estimate"] = "wavelet"
    return Namespace(**vars(options) | defaults | given(options, *defaults))


def _read(options: Namespace) -> tuple[stages.Data, Plane | None]:
    """Return the data, and any plane that they lie in."""
    observed = inputs.read_data(options.data, options)
    output.describe_data(observed)
    if isinstance(observed, rb.Seismograms):
        observed = _with_mechanisms(observed, options)
    else:
        for_traces = (*inputs.PROCESSING, *mechanisms.OPTIONS, "line_source")
        inputs.refuse(options, for_traces, "is for seismograms, but these are picks")
    plane = None
    if options.plane:
        inputs.refuse(options, ["topography"], "cannot be used with --plane, which moves the axes")
        observed, plane = rb.processing.project_to_plane(observed)
        say("plane", f"{plane} (lengths in m)")
    return observed, plane


def _processed(observed: stages.Data, options: Namespace) -> tuple[stages.Data, rb.Wavelet | None]:
    """Return the data as they are to be inverted, and the wavelet."""
    wavelet = inputs.wavelet(options)
    if isinstance(observed, rb.Seismograms):
        observed, wavelet = inputs.processed(observed, wavelet, options)
        if options.line_source is not None:
            if observed.survey.ndim != 2:
                raise ValueError("--line-source is for 2D, but the stations are 3D: add --plane")
            observed = rb.processing.to_line_source(observed, options.line_source)
    return observed, wavelet


def _with_mechanisms(data: rb.Seismograms, options: Namespace) -> rb.Seismograms:
    if data.traces.ndim == 2:
        inputs.refuse(options, mechanisms.OPTIONS, "is for records with several components")
    return rb.Seismograms(mechanisms.applied(data.survey, options), data.traces, data.dt, data.t0)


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
    for name in pictures.OF_A_RESULT:  # those of an overwritten run must not pass for this one's
        (folder / name).unlink(missing_ok=True)
    archive, grid, table = (folder / name for name in _FILES)
    result.save(archive)
    rb.write_model(grid, result.model)
    rb.write_residuals(table, problem.observed, result.residuals, left_out=result.left_out)
    if result.delays or result.origin_shifts is not None:
        _write_corrections(folder / _CORRECTIONS, result)
        problem = problem.with_corrections(result.survey.sources)
    coverage = None if result.stop == "interrupted" else rb.coverage(problem, result.model)
    fields: dict[str, Any] = {"start": result.start.velocity}
    fields |= {} if coverage is None else {"coverage": coverage}
    fields |= {} if plane is None else _positions_in_space(result.model, plane)
    fields |= {"air": result.model.air} if result.model.air.any() else {}
    rb.write_model(grid, result.model, fields=fields)
    with pictures.optional():
        pictures.draw_result(folder, result, problem, coverage, plane is not None and plane.is_map)


def _write_corrections(path: Path, result: rb.Result) -> None:
    """Write each station's final position and the time that was added to its arrivals."""
    survey = result.survey
    groups = [("source", "", survey.source_names, survey.sources, result.origin_shifts)]
    for phase, delays in result.delays.items():
        groups.append(("receiver", phase, survey.receiver_names, survey.receivers, delays))
    axes = [f"{name}_m" for name in output.axis_names(survey.ndim, False)]
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["kind", "id", *axes, "phase", "delay_s"])
        for kind, phase, names, positions, times in groups:
            for index, time in enumerate([] if times is None else times.tolist()):
                name = inert(names[index]) if names else index + 1
                writer.writerow([kind, name, *positions[index].tolist(), phase, time])


def _positions_in_space(model: rb.Model, plane: Plane) -> dict[str, Floats]:
    nodes = plane.to_space(np.stack(np.meshgrid(*model.axes, indexing="ij"), axis=-1))
    return dict(
        zip(("survey_x", "survey_y", "survey_depth"), np.moveaxis(nodes, -1, 0), strict=True)
    )
