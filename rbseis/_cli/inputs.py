"""Options that several commands share, and reading the files that they name."""

import glob
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import rbseis as rb
from rbseis._data import ground
from rbseis._data.checks import Floats
from rbseis._data.model import BOUNDARIES
from rbseis._files import read_survey, read_topography
from rbseis._files.catalogues import is_layer_model
from rbseis._files.common import reading
from rbseis._files.models import holds_model
from rbseis._files.traces import FORMATS, detect_format
from rbseis._files.wavelets import read_wavelet
from rbseis._solvers.protocol import Solver, TimeSolver

PROCESSING = ("band", "mute_before", "mute_after", "resample")
SOLVERS = {
    "eikonal": "Eikonal",
    "fga": "FGA",
    "beam": "GaussianBeam",
    "elements": "SpectralElement",
    "paths": "ShortestPath",
}

_GEOMETRY = ("stations", "shots", "length_unit", "station_columns", "elevation_unit")
_PICK_OPTIONS = ("columns", "time_unit", "ndim", "sheet")
OF_PICKS = (*_GEOMETRY, *_PICK_OPTIONS)
_TRACE_OPTIONS = (
    "format",
    "dt",
    "t0",
    "duration",
    "component",
    "orientation",
    "depth_unit",
    "calibrate",
)
_OF_INVERT = ("method", "bounds", "damping", "roughness", "target", "leave_out", "checkpoint")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the options that the user gave, so that the library's defaults apply."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def refuse(options: Namespace, names: Sequence[str], why: str) -> None:
    """Raise ValueError for an option that would be ignored."""
    for name in given(options, *names):
        raise ValueError(f"--{name.replace('_', '-')} {why}")


def add_data_arguments(parser: ArgumentParser, *, timing: bool = True) -> None:
    """Add the options of `read_picks` and `read_seismograms`."""
    add = parser.add_argument_group("reading picks and traces").add_argument
    add("--columns", metavar="NAMES", help="a pick table's columns, such as sx,sz,rx,rz,t,error")
    add("--time-unit", metavar="UNIT", help="of the picks: s, ms, us or ns")
    add("--length-unit", metavar="UNIT", help="of the tables: m, km, cm, mm or ft")
    add("--sheet", metavar="NAME", help="of a workbook of picks")
    add("--ndim", type=int, choices=(2, 3), help="of a .sgt file with a coordinate of zeros")
    add("--stations", metavar="FILE", help="a table of id, x, [y,] and depth or elevation")
    add("--station-columns", metavar="NAMES", help="that table's columns, such as id,x,elevation")
    add("--elevation-unit", metavar="UNIT", help="of stations in latitude and longitude: m or km")
    add("--shots", metavar="FILE", help="a table of the shots, and of their trace files")
    add("--format", choices=FORMATS, help="of the trace files, if it is not detected")
    add("--component", metavar="CODE", help="the channels to keep: such as Z or HH?, or all")
    angles = "of a component that is not E, N or Z, in degrees; may be repeated"
    add(
        "--orientation", type=_orientation, action="append", metavar="CODE=AZIMUTH,DIP", help=angles
    )
    add("--depth-unit", metavar="UNIT", help="of the events' depths: m or km")
    add("--calibrate", action=BooleanOptionalAction, help="apply the headers' gains (the default)")
    add("--t0", type=float, metavar="S", help="the time of the first sample after the shot")
    if timing:
        add("--dt", type=float, metavar="S", help="the sample interval, if the headers lack it")
        add("--duration", type=float, metavar="S", help="how much to keep after each shot")


def _orientation(word: str) -> tuple[str, tuple[float, float]]:
    try:
        code, angles = word.split("=")
        azimuth, dip = map(float, angles.split(","))
    except ValueError:
        raise ArgumentTypeError(f"give a code and two angles, as in 1=30,0, not {word!r}") from None
    return code, (azimuth, dip)


def trace_options(options: Namespace) -> dict[str, Any]:
    """Return the keywords of `rbseis.read_seismograms` that the options give."""
    keywords = given(options, *_GEOMETRY, *_TRACE_OPTIONS)
    if "orientation" in keywords:
        keywords["orientations"] = dict(keywords.pop("orientation"))
    return keywords


def holds_traces(paths: Sequence[str], options: Namespace) -> bool:
    """Return whether `paths` name trace files, and not one table of picks."""
    first = Path(paths[0]).expanduser()
    if first.is_dir() and _holds_only_picks(first):
        raise ValueError(f"{first} holds no records: to use its picks, name {first / 'picks.csv'}")
    if options.format or first.is_dir() or (not first.exists() and glob.glob(str(first))):
        return True
    with reading(first) as file:
        return detect_format(file) is not None


def _holds_only_picks(folder: Path) -> bool:
    """Return whether `folder` is as ``rbseis pick`` leaves it."""
    return {path.name for path in folder.iterdir() if path.suffix != ".png"} == {"picks.csv"}


def read_data(paths: Sequence[str], options: Namespace) -> rb.Picks | rb.Seismograms:
    """Read picks or seismograms, whichever `paths` hold."""
    if holds_traces(paths, options):
        refuse(options, _PICK_OPTIONS, f"is for picks, but {paths[0]} holds seismograms")
        return rb.read_seismograms(paths, **trace_options(options))
    return rb.read_picks(paths[0], **_pick_options(paths, options))


def read_pairs(paths: Sequence[str], options: Namespace) -> rb.Survey:
    """Read the survey of traces, or of a table of picks whose times may be absent."""
    if holds_traces(paths, options):
        return read_data(paths, options).survey
    return read_survey(paths[0], **_pick_options(paths, options))


def _pick_options(paths: Sequence[str], options: Namespace) -> dict[str, Any]:
    with reading(paths[0]) as file:
        if holds_model(file):
            raise ValueError("it holds a model, where picks or seismograms are needed")
    if len(paths) > 1:
        raise ValueError(f"{paths[0]} is not a trace file, and picks must all be in one file")
    refuse(options, _TRACE_OPTIONS, f"is for seismograms, but {paths[0]} is not a trace file")
    return given(options, *OF_PICKS)


def add_processing_arguments(parser: ArgumentParser) -> Any:
    """Add the options of `processed`, and return their group."""
    group = parser.add_argument_group("preparing the data")
    add = group.add_argument
    add("--mute-before", type=float, metavar="S", help="zero the traces before this time")
    add("--mute-after", type=float, metavar="S", help="zero the traces after this time")
    add("--band", type=float, nargs=2, metavar="HZ", help="band-pass corners; 0 for none")
    add("--resample", type=float, metavar="S", help="a new sample interval")
    return group


def muted(data: rb.Seismograms, options: Namespace) -> rb.Seismograms:
    """Return the traces muted as asked."""
    if given(options, "mute_before", "mute_after"):
        return rb.processing.mute(data, before=options.mute_before, after=options.mute_after)
    return data


def processed(
    data: rb.Seismograms, wavelet: rb.Wavelet | None, options: Namespace
) -> tuple[rb.Seismograms, rb.Wavelet | None]:
    """Return the traces muted, filtered and resampled as asked, and the wavelet to match."""
    # Muting comes first, or a filter would smear a trigger spike into the record.
    data = muted(data, options)
    if options.band:
        low, high = (corner or None for corner in options.band)
        data = rb.processing.bandpass(data, low, high)
        wavelet = None if wavelet is None else rb.processing.bandpass(wavelet, low, high)
    if options.resample is not None:
        data = rb.processing.resample(data, options.resample)
    return data, wavelet


def add_model_arguments(parser: ArgumentParser) -> None:
    """Add the options of `read_model`, and the boundaries that other programs' files lack."""
    add = parser.add_argument_group("the model").add_argument
    add("--spacing", type=float, nargs="+", metavar="M", help="of the grid: one, or one per axis")
    add("--origin", type=float, nargs="+", metavar="M", help="the position of the first node")
    add("--shape", type=int, nargs="+", metavar="N", help="of raw floats: nx [ny] nz")
    add("--velocity-unit", metavar="UNIT", help="of the model file, such as km/s")
    add("--variable", metavar="NAME", help="the velocity in a NetCDF file")
    add("--interfaces", type=float, nargs="+", metavar="M", help="depths where velocity may jump")
    add("--topography", metavar="FILE", help="the ground: a table of x, [y,] and elevation")
    add("--vp-vs", type=float, metavar="RATIO", help="give the model this Vp/Vs")
    add("--top", choices=BOUNDARIES, help="the boundary at the first depth")
    add("--bottom", choices=BOUNDARIES, help="the boundary at the last depth")


def per_axis(values: list[float] | None) -> Any:
    """Return one number for all axes as a scalar."""
    return values[0] if values is not None and len(values) == 1 else values


def stored_result(path: str) -> Path | None:
    """Return the archive of an earlier run, if `path` names it or its folder."""
    named = Path(path).expanduser()
    if (named / "result.npz").is_file():
        return named / "result.npz"
    return named if named.suffix.lower() == ".npz" else None


def read_model(
    path: str, options: Namespace, observed: rb.Picks | rb.Seismograms | None = None
) -> rb.Model:
    """Read a model, with what the options say of it. A 1D one gets a grid that suits `observed`."""
    if (stored := stored_result(path)) is not None:
        return amended(rb.read_result(stored).model, options)
    with reading(path) as file:
        layers = options.shape is None and is_layer_model(file)
    if layers and observed is not None:
        return amended(rb.read_model(path, like=fitted_model(observed, None, options)), options)
    grid = {name: per_axis(values) for name, values in given(options, "spacing", "origin").items()}
    model = rb.read_model(path, **grid, **given(options, "shape", "velocity_unit", "variable"))
    if (points := _topography(options, model.frame)) is not None:
        surface = ground.through(ground.checked_topography(points, model.ndim))
        model = model.replace(surface=ground.on_grid(surface, model))
    return amended(model, options)


def fitted_model(
    observed: rb.Picks | rb.Seismograms, wavelet: rb.Wavelet | None, options: Namespace
) -> rb.Model:
    """Return `rbseis.starting_model`, with the spacing and the ground that the options give."""
    points = _topography(options, observed.survey.frame)
    return rb.starting_model(
        observed, wavelet, spacing=per_axis(options.spacing), topography=points
    )


def _topography(options: Namespace, frame: Any) -> Floats | None:
    if options.topography is None:
        return None
    return read_topography(options.topography, options.length_unit, frame=frame)


def amended(model: rb.Model, options: Namespace) -> rb.Model:
    """Return `model` with the interfaces, boundaries and Vp/Vs that the options give."""
    changes = given(options, "interfaces", "top", "bottom")
    if options.vp_vs is not None:
        if not options.vp_vs > 2 / np.sqrt(3):  # or the bulk modulus would be negative
            raise ValueError(f"--vp-vs is {options.vp_vs:g}, but no solid has under 1.155")
        changes["vs"] = model.velocity / options.vp_vs
    return model.replace(**changes)


def add_wave_arguments(parser: ArgumentParser, *, solver: bool = True) -> None:
    """Add the options that choose the wavelet and the solver."""
    group = parser.add_argument_group("the waves")
    add = group.add_mutually_exclusive_group().add_argument
    add("--frequency", type=float, metavar="HZ", help="of a Ricker wavelet")
    add("--wavelet", metavar="FILE", help="a table of time and amplitude, or a file of one trace")
    add = group.add_argument
    add("--delay", type=float, metavar="S", help="of the Ricker's peak (default 1.5/frequency)")
    if solver:
        advice = f"{', '.join(SOLVERS)}; one, or one for each stage (by default it picks itself)"
        add("--solver", type=_solver_names, metavar="NAME ...", help=advice)
        advice = "estimate how wrong wave packets are (the default)"
        add("--estimate-errors", action=BooleanOptionalAction, help=advice)


def _solver_names(word: str) -> list[str]:
    names = word.split(",")
    if unknown := [name for name in names if name not in SOLVERS]:
        raise ArgumentTypeError(
            f"invalid choice: {unknown[0]!r} (choose from {', '.join(SOLVERS)})"
        )
    return names


def with_solvers_joined(arguments: Sequence[str]) -> list[str]:
    """Return a command's words, with ``--solver eikonal fga`` as ``--solver eikonal,fga``.

    Left to argparse, an option of several values would also swallow a file's name after it.
    """
    words: list[str] = []
    for word in arguments:
        if word in SOLVERS and words[-2:-1] == ["--solver"] and not Path(word).exists():
            words[-1] += f",{word}"
        else:
            words.append(word)
    return words


def wavelet(options: Namespace) -> rb.Wavelet | None:
    """Return the wavelet that the options name, if they do."""
    if options.frequency is not None:
        return rb.ricker(options.frequency, options.delay)
    refuse(options, ["delay"], "is that of a Ricker wavelet, so it needs --frequency")
    return None if options.wavelet is None else read_wavelet(options.wavelet)


def solvers(options: Namespace) -> list[Solver | TimeSolver | None]:
    """Return the solver that the options name for each stage, or [None] for `Problem` to choose."""
    return [getattr(rb, SOLVERS[name])() for name in options.solver or ()] or [None]


def run_settings(options: Namespace, start: rb.Model) -> dict[str, Any]:
    """Return the keywords of `rbseis.invert` that the options give."""
    settings = given(options, *_OF_INVERT, "relocate", "delays", "estimate_errors")
    settings |= {name: per_axis(v) for name, v in given(options, "iterations", "smoothing").items()}
    if options.rate is not None:
        settings["batch"] = rb.RandomBatch(options.rate)
    if options.fix_above is not None:
        settings["fixed"] = np.broadcast_to(start.axes[-1] < options.fix_above, start.shape)
    return settings
