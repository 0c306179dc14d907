"""Compute the seismograms or the travel times of a survey in a model."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

import rbseis as rb
from rbseis._cli import inputs, output
from rbseis._cli.output import say
from rbseis._data.checks import positive_number
from rbseis._extras import require
from rbseis._files.segy import LARGEST_SHORT
from rbseis._files.stations import read_stations


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's options."""
    add = parser.add_argument
    add("model", help="a model file")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=".sgy, or .csv for times")
    add("--sources", metavar="FILE", help="a table of x, [y,] and depth or elevation")
    add("--receivers", metavar="FILE", help="likewise; each records every source")
    add("--survey", nargs="+", metavar="FILE", help="or picks or traces, whose pairs to use")
    add("--dt", type=float, metavar="S", help="the sample interval (default: fit the wavelet)")
    add("--duration", type=float, metavar="S", help="of the records (default: fit the offsets)")
    output.add_overwrite(parser)
    inputs.add_wave_arguments(parser)
    inputs.add_model_arguments(parser)
    inputs.add_data_arguments(parser, timing=False)


def run(options: Namespace) -> int:
    """Read, simulate and write."""
    suffix = options.output.suffix.lower()
    if suffix not in (".sgy", ".segy", ".csv"):
        raise ValueError(
            f"{options.output}: end the name in .sgy for seismograms, or .csv for times"
        )
    if suffix == ".csv":
        inputs.refuse(options, ["dt", "duration"], "is for seismograms: end the output in .sgy")
    elif options.solver == "paths":
        raise ValueError("--solver paths gives only first-arrival times: end the output in .csv")
    else:
        require("segyio", "io")
    output.claim([options.output], options.overwrite)
    wavelet = inputs.wavelet(options)
    if wavelet is None:
        raise ValueError("name the wavelet, as in --frequency 25 or --wavelet wavelet.csv")
    model, survey = inputs.read_model(options.model, options), _survey(options)
    output.describe_model("model", model)
    solver = inputs.solver(options, survey if suffix == ".csv" else None)
    if suffix == ".csv":
        picks = rb.traveltimes(model, survey, wavelet, solver=solver)
        output.describe_data(picks)
        options.output.parent.mkdir(parents=True, exist_ok=True)
        rb.write_picks(options.output, picks)
    else:
        dt, samples = _time_axis(options, model, survey, wavelet)
        traces = rb.simulate(model, survey, wavelet, dt=dt, samples=samples, solver=solver)
        output.describe_data(traces)
        options.output.parent.mkdir(parents=True, exist_ok=True)
        rb.write_seismograms(options.output, traces)
    say("wrote", str(options.output.resolve()))
    return 0


def _survey(options: Namespace) -> rb.Survey:
    tables = inputs.given(options, "sources", "receivers")
    if options.survey and not tables:
        # Here these two describe the output, not the files that are read.
        reading = Namespace(**vars(options) | {"dt": None, "duration": None})
        return inputs.read_data(options.survey, reading).survey
    if options.survey or len(tables) < 2:
        raise ValueError("give the stations either by --sources and --receivers, or by --survey")
    sources, receivers = (
        read_stations(path, options.length_unit, named=False) for path in tables.values()
    )
    survey = rb.Survey(sources.positions, receivers.positions)
    return survey.replace(source_names=sources.names, receiver_names=receivers.names)


def _time_axis(
    options: Namespace, model: rb.Model, survey: rb.Survey, wavelet: rb.Wavelet
) -> tuple[float, int]:
    dt, duration = options.dt, options.duration
    if dt is None:
        # A round interval, with three samples or more in the shortest period.
        longest = 1 / (3 * wavelet.band()[1])
        decade = int(np.floor(np.log10(longest)))
        dt = max(step for step in (float(f"{n}e{decade}") for n in (1, 2, 5)) if step <= longest)
    if duration is None:
        slowest = survey.offsets.max() / model.velocity.min()
        duration = max(wavelet.support()[1], 0.0) + 1.2 * slowest + 2 / wavelet.frequency
    samples = positive_number("--duration", duration) / positive_number("--dt", dt)
    if samples >= LARGEST_SHORT:
        raise ValueError(
            f"the records would have {samples:.0f} samples, and SEG-Y holds {LARGEST_SHORT}: check "
            "the frequency and the velocity's unit, or give a longer --dt or a shorter --duration"
        )
    return dt, int(samples + 1e-6) + 1
