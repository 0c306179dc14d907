"""Say what a file holds, or without one, what is installed."""

from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path

import rbseis as rb
from rbseis._cli import earthquakes, inputs, output
from rbseis._cli.output import say
from rbseis._files.common import reading
from rbseis._files.geometry import NoGeometryError
from rbseis._files.models import holds_model
from rbseis._files.seismograms import read_unplaced
from rbseis._solvers import machine

_EXTRAS = {
    "plot": ["matplotlib"],
    "io": ["segyio", "obspy", "netCDF4"],
    "dask": ["distributed"],
    "mpi": ["mpi4py"],
    "torch": ["torch"],
}


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's options."""
    parser.add_argument("files", nargs="*", help="picks, a model, a result, or a survey's traces")
    inputs.add_data_arguments(parser)
    earthquakes.add_arguments(parser)
    inputs.add_model_arguments(parser)


def run(options: Namespace) -> int:
    """Describe the files, or the installation."""
    if not options.files:
        _describe_installation()
    elif earthquakes.applies(options.files, options):
        earthquakes.describe(earthquakes.read(options.files, options))
    elif all(_kind(path, options) == "traces" for path in options.files):
        _describe_data(options.files, options)
    else:
        for path in options.files:
            say("file", path)
            _describe_file(path, options)
    return 0


def _kind(path: str, options: Namespace) -> str:
    if inputs.stored_result(path):
        return "result"
    if Path(path).is_file():
        with reading(path) as file:
            if inputs.given(options, "spacing", "shape") or holds_model(file):
                return "model"
    return "traces" if inputs.holds_traces([path], options) else "picks"


def _describe_file(path: str, options: Namespace) -> None:
    kind = _kind(path, options)
    if kind == "result":
        result = rb.read_result(inputs.stored_result(path) or path)
        output.describe_survey(result.survey)
        output.describe_model("model", result.model)
        output.describe_result(result)
    elif kind == "model":
        output.describe_model("model", inputs.read_model(path, options))
    else:
        _describe_data([path], options)


def _describe_data(paths: list[str], options: Namespace) -> None:
    try:
        output.describe_data(inputs.read_data(paths, options))
    except NoGeometryError:
        output.describe_traces(read_unplaced(paths, **inputs.trace_options(options)))
        say("stations", "not in the headers: give tables with --stations and --shots")


def _describe_installation() -> None:
    say("rbseis", output.version())
    say("processor", f"{machine.instruction_sets()[-1]} instructions, {machine.threads()} threads")
    for extra, modules in _EXTRAS.items():
        present = all(find_spec(module) for module in modules)
        say(extra, "installed" if present else f'absent: pip install "rbseis[{extra}]"')
