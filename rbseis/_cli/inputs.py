"""Options that several commands share, and reading the files that they name."""

import glob
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import rbseis as rb
from rbseis._cli.output import say
from rbseis._data.ground import ground
from rbseis._data.model import BOUNDARIES
from rbseis._files.common import reading
from rbseis._files.traces import FORMATS, detect_format
from rbseis._files.wavelets import read_wavelet
from rbseis._solvers.protocol import Solver

_PICK_OPTIONS = ("columns", "time_unit", "ndim")
_TRACE_OPTIONS = ("shots", "format", "dt", "component", "duration")
_SOLVERS = {
    "fga": "FGA",
    "beam": "GaussianBeam",
    "elements": "SpectralElement",
    "paths": "ShortestPath",
}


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
    add("--ndim", type=int, choices=(2, 3), help="of a .sgt file with a coordinate of zeros")
    add("--stations", metavar="FILE", help="a table of id, x, [y,] and depth or elevation")
    add("--shots", metavar="FILE", help="a table that ties trace files to the stations")
    add("--format", choices=FORMATS, help="of the trace files, if it is not detected")
    add("--component", metavar="CODE", help="of SAC or miniSEED channels, such as Z")
    if timing:
        add("--dt", type=float, metavar="S", help="the sample interval, if the headers lack it")
        add("--duration", type=float, metavar="S", help="how much to keep after each shot")


def holds_traces(paths: Sequence[str], options: Namespace) -> bool:
    """Return whether `paths` name trace files, and not one table of picks."""
    first = Path(paths[0]).expanduser()
    if options.format or first.is_dir() or (not first.exists() and glob.glob(str(first))):
        return True
    with reading(first) as file:
        return detect_format(file) is not None


def read_data(paths: Sequence[str], options: Namespace) -> rb.Picks | rb.Seismograms:
    """Read picks or seismograms, whichever `paths` hold."""
    shared = given(options, "stations", "length_unit")
    if holds_traces(paths, options):
        refuse(options, _PICK_OPTIONS, f"is for picks, but {paths[0]} holds seismograms")
        return rb.read_seismograms(paths, **shared, **given(options, *_TRACE_OPTIONS))
    if len(paths) > 1:
        raise ValueError(f"{paths[0]} is not a trace file, and picks must all be in one file")
    refuse(options, _TRACE_OPTIONS, f"is for seismograms, but {paths[0]} is not a trace file")
    return rb.read_picks(paths[0], **shared, **given(options, *_PICK_OPTIONS))


def add_model_arguments(parser: ArgumentParser) -> None:
    """Add the options of `read_model`, and the boundaries that other programs' files lack."""
    add = parser.add_argument_group("the model").add_argument
    add("--spacing", type=float, nargs="+", metavar="M", help="of the grid: one, or one per axis")
    add("--origin", type=float, nargs="+", metavar="M", help="the position of the first node")
    add("--shape", type=int, nargs="+", metavar="N", help="of raw floats: nx [ny] nz")
    add("--velocity-unit", metavar="UNIT", help="of the model file, such as km/s")
    add("--variable", metavar="NAME", help="the velocity in a NetCDF file")
    add("--interfaces", type=float, nargs="+", metavar="M", help="depths where velocity may jump")
    add("--top", choices=BOUNDARIES, help="the boundary at the first depth")
    add("--bottom", choices=BOUNDARIES, help="the boundary at the last depth")


def per_axis(values: list[float] | None) -> Any:
    """Return one number for all axes as a scalar."""
    return values[0] if values is not None and len(values) == 1 else values


def read_model(path: str, options: Namespace) -> rb.Model:
    """Read a model, with what the options say of it."""
    grid = {name: per_axis(values) for name, values in given(options, "spacing", "origin").items()}
    model = rb.read_model(path, **grid, **given(options, "shape", "velocity_unit", "variable"))
    return with_boundaries(model, options)


def with_boundaries(model: rb.Model, options: Namespace) -> rb.Model:
    """Return `model` with the interfaces and boundaries that the options give."""
    names = ("interfaces", "top", "bottom")
    chosen = {name: getattr(model, name) for name in names} | given(options, *names)
    return rb.Model(model.velocity, model.spacing, model.origin, **chosen)


def add_wave_arguments(parser: ArgumentParser) -> None:
    """Add the options that choose the wavelet and the solver."""
    group = parser.add_argument_group("the waves")
    add = group.add_mutually_exclusive_group().add_argument
    add("--frequency", type=float, metavar="HZ", help="of a Ricker wavelet")
    add("--wavelet", metavar="FILE", help="a table of time and amplitude, or a file of one trace")
    add = group.add_argument
    add("--delay", type=float, metavar="S", help="of the Ricker's peak (default 1.5/frequency)")
    add("--solver", choices=_SOLVERS, help="default fga, or paths for a refraction line's picks")


def wavelet(options: Namespace) -> rb.Wavelet | None:
    """Return the wavelet that the options name, if they do."""
    if options.frequency is not None:
        return rb.ricker(options.frequency, options.delay)
    refuse(options, ["delay"], "is that of a Ricker wavelet, so it needs --frequency")
    return None if options.wavelet is None else read_wavelet(options.wavelet)


def solver(options: Namespace, line: rb.Survey | None = None) -> Solver:
    """Return the solver that the options name, or else one that suits the job, and say which.

    `line` is the survey, if only its first-arrival times are wanted and its second axis is depth.
    """
    # Along the ground, first arrivals are often head waves or diffractions, which packets lack.
    refraction = line is not None and line.ndim == 2 and ground(line) is not None
    name = options.solver or ("paths" if refraction else "fga")
    why = ", as the stations form a refraction line" if refraction and not options.solver else ""
    say("solver", f"{name} (rbseis.{_SOLVERS[name]}){why}")
    return getattr(rb, _SOLVERS[name])()
