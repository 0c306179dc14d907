"""What ``rbseis invert`` does with a catalogue of earthquakes."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import rbseis as rb
from rbseis._cli import inputs, mechanisms, output, pictures, stages
from rbseis._cli.inputs import given
from rbseis._cli.output import say
from rbseis._data.checks import Floats
from rbseis._data.frame import Frame
from rbseis._files.catalogues import is_catalogue, is_layer_model

_FOR_TRACES = (
    *inputs.PROCESSING,
    *mechanisms.OPTIONS,
    "line_source",
    "dt",
    "component",
    "duration",
)
_FILES = ("result.npz", "model.nc", "catalogue.csv", "catalogue.xml", "delays.csv", "residuals.csv")
_PICTURES = ("maps.png", "sections.png", "profiles.png", "relocations.png", "residuals.png")
_FIELDS = {"P": "velocity", "S": "vs"}
_MOST_IN_QUAKEML = 200_000  # picks, which take 100 MB; a larger catalogue gets only its origins


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options that only catalogues have."""
    add = parser.add_argument_group("reading a catalogue of earthquakes").add_argument
    add("--events", metavar="FILE", help="the origins, if the picks only name their events")


def applies(paths: list[str], options: Namespace) -> bool:
    """Return whether `paths` hold a catalogue, and refuse its options if they do not."""
    # QuakeMigrate keeps its picks beside its traces, and a table of shots asks for the traces.
    of_traces = options.format or (options.shots and Path(paths[0]).is_dir())
    if not of_traces and is_catalogue(paths, options.stations, options.columns):
        return True
    inputs.refuse(options, ["events"], f"is for a catalogue, and {paths[0]} does not look like one")
    return False


def read(paths: list[str], options: Namespace, frame: Frame | None = None) -> rb.Picks:
    """Read a catalogue, with what the options say of it."""
    inputs.refuse(options, _FOR_TRACES, "is for seismograms, but this is a catalogue")
    return rb.read_picks(paths, frame=frame, **given(options, "events", *inputs.OF_PICKS))


def describe(picks: rb.Picks) -> None:
    """Say what was read, with enough to show a wrong order of columns or a wrong unit."""
    survey = picks.survey
    assert survey.frame is not None and survey.shots is not None
    counts = {phase: int(np.sum(picks.phases == phase)) for phase in "PS"}
    say("picks", f"{counts['P']} P and {counts['S']} S, up to {output.seconds(picks.times.max())}")
    offsets = survey.offsets / 1e3
    speeds = [
        f"{np.median(offsets[rows]) / np.median(picks.times[rows]):.2f} km/s for {phase}"
        for phase in counts
        if (rows := np.asarray(picks.phases == phase)).any()
    ]
    say("", f"median distance over time {' and '.join(speeds)}")
    shots = f", of which {survey.shots.sum()} are shots" * bool(survey.shots.any())
    say(
        "events",
        f"{len(survey.sources)}{shots}, at depths of {_span(survey.sources[:, 2] / 1e3)} km",
    )
    if survey.origin_times is not None:
        dates = np.sort(survey.origin_times[~np.isnat(survey.origin_times)])[[0, -1]]
        say("", "from {} to {}".format(*np.datetime_as_string(dates, "s")))
    say(
        "stations",
        f"{len(survey.receivers)}, at elevations of {_span(-survey.receivers[:, 2], 4)} m",
    )
    latitudes, longitudes = survey.frame.to_geographic(*survey.receivers[:, :2].T)
    west, east = longitudes[[survey.receivers[:, 0].argmin(), survey.receivers[:, 0].argmax()]]
    say("", f"latitude {_span(latitudes, 5)}, longitude {west:.5g} to {east:.5g}")


def _span(values: Floats, digits: int = 3) -> str:
    return f"{values.min() + 0.0:.{digits}g} to {values.max() + 0.0:.{digits}g}"


def run(options: Namespace) -> int:
    """Read, invert for the velocities, the hypocentres and the delays, and write."""
    output.claim([options.output / name for name in (*_FILES, *_PICTURES)], options.overwrite)
    if options.plane:
        raise ValueError("--plane is for surveys in a plane, but earthquakes are inverted in 3D")
    earlier = _earlier(options)
    model = earlier.model if isinstance(earlier, rb.Result) else earlier
    # x and y must mean the same in the start and in the picks, whose stations may be others.
    picks = read(options.data, options, None if model is None else model.frame)
    describe(picks)
    if isinstance(earlier, rb.Result):
        problems, _ = stages.prepare(picks, inputs.wavelet(options), _without_start(options))
        start: rb.Model | rb.Result = earlier
        model = earlier.model
    else:
        problems, model = stages.prepare(picks, inputs.wavelet(options), options)
        start = model
    output.describe_model("start", model)
    settings: dict[str, Any] = {"relocate": True, "delays": True}
    settings |= inputs.run_settings(options, model)
    result = rb.invert(problems, start, rng=options.seed, progress=True, **settings)
    output.describe_result(result)
    _describe_events(result, picks)
    command = given(options, *vars(options)) | {"output": str(options.output)}
    _write(
        options.output,
        replace(result, settings=result.settings | {"command": command}),
        problems[-1],
    )
    return output.INTERRUPTED if result.stop == "interrupted" else 0


def _earlier(options: Namespace) -> rb.Model | rb.Result | None:
    """Return the 3D model, or the whole result with its hypocentres, that ``--start`` names."""
    if options.start is None or is_layer_model(options.start):
        return None
    path = Path(options.start)
    if path.is_dir() or path.suffix.lower() == ".npz":
        return rb.read_result(path / "result.npz" if path.is_dir() else path)
    return inputs.read_model(options.start, options)


def _without_start(options: Namespace) -> Namespace:
    return Namespace(**vars(options) | {"start": None})


def _describe_events(result: rb.Result, picks: rb.Picks) -> None:
    for phase in "PS":
        residuals = result.residuals[(picks.phases == phase) & np.isfinite(result.residuals)]
        if len(residuals):
            rms, median = np.sqrt(np.mean(residuals**2)), np.median(np.abs(residuals))
            say("", f"{phase}: RMS {output.seconds(rms)}, median size {output.seconds(median)}")
    if result.location_errors is not None:
        earthquakes = ~np.asarray(picks.survey.shots)
        located = np.isfinite(result.location_errors).all(axis=1) & earthquakes
        say("located", f"{located.sum()} of {earthquakes.sum()} events")
        for label, lengths in (
            ("move", np.abs(result.survey.sources - picks.survey.sources)[located]),
            ("standard error", result.location_errors[located, :3]),
        ):
            if located.any():
                plan, depth = np.median(np.hypot(*lengths.T[:2])), np.median(lengths[:, 2])
                say("", f"median {label} {plan:.0f} m in plan and {depth:.0f} m in depth")
    if result.delays:
        spans = [f"{phase} {_span(delays, 2)} s" for phase, delays in result.delays.items()]
        say("delays", ", ".join(spans))


def _write(folder: Path, result: rb.Result, problem: rb.Problem) -> None:
    """Write the results, the most precious first: nothing after them can lose the model."""
    picks = problem.observed
    assert isinstance(picks, rb.Picks)
    folder.mkdir(parents=True, exist_ok=True)
    archive, grid, table, quakeml, delays, residuals = (folder / name for name in _FILES)
    result.save(archive)
    for name in (*_FILES[1:], *_PICTURES):  # those of an overwritten run must not pass for these
        (folder / name).unlink(missing_ok=True)
    rb.write_model(grid, result.model)
    rb.write_catalogue(table, result, picks)
    if picks.survey.origin_times is not None:
        rb.write_catalogue(quakeml, result, picks if len(picks.times) <= _MOST_IN_QUAKEML else None)
    if result.delays:
        rb.write_delays(delays, result, picks)
    # The table's times count from the new origins, as its offsets do from the new hypocentres.
    shifts = 0.0 if result.origin_shifts is None else result.origin_shifts[picks.survey.pairs[:, 0]]
    relocated = picks.replace(survey=result.survey, times=picks.times - shifts)
    rb.write_residuals(residuals, relocated, result.residuals, left_out=result.left_out)
    coverage = None
    if result.stop != "interrupted":
        waves = [field for phase, field in _FIELDS.items() if np.any(picks.phases == phase)]
        coverage = {field: rb.coverage(problem, result, field=field) for field in waves}
        fields = dict(zip(("coverage", "coverage_s"), coverage.values(), strict=False))
        rb.write_model(grid, result.model, fields=fields)
    with pictures.optional():
        _draw(folder, result, picks, relocated, coverage)
    names = [name for name in (*_FILES, *_PICTURES) if (folder / name).exists()]
    say("wrote", f"{folder.resolve()}: {', '.join(names)}")


def _draw(
    folder: Path,
    result: rb.Result,
    picks: rb.Picks,
    relocated: rb.Picks,
    coverage: dict[str, Floats] | None,
) -> None:
    output.prepare_pictures()
    maps, sections, profiles, relocations, residuals = (folder / name for name in _PICTURES)
    for draw, path in ((rb.plot.depth_slices, maps), (rb.plot.cross_sections, sections)):
        output.save_picture(draw(result.model, survey=result.survey, coverage=coverage), path)
    output.save_picture(rb.plot.profiles(result, coverage=coverage), profiles)
    if result.location_errors is not None:
        output.save_picture(rb.plot.relocations(result, picks), relocations)
    figure = rb.plot.residuals(relocated, result.residuals, left_out=result.left_out)
    output.save_picture(figure, residuals)
