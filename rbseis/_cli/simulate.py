"""Compute the seismograms or the travel times of a survey in a model."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

import rbseis as rb
from rbseis._cli import inputs, mechanisms, output
from rbseis._cli.output import say
from rbseis._data.checks import positive_number
from rbseis._extras import require
from rbseis._files.segy import LARGEST_SHORT
from rbseis._files.stations import read_stations
from rbseis._problem.solver_choice import for_first_arrivals
from rbseis._solvers.simulate import default_solver

_TABLES = (".csv", ".sgt")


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
    mechanisms.add_arguments(parser)
    inputs.add_model_arguments(parser)
    inputs.add_data_arguments(parser, timing=False)


def run(options: Namespace) -> int:
    """Read, simulate and write."""
    suffix = options.output.suffix.lower()
    if suffix not in (".sgy", ".segy", *_TABLES):
        raise ValueError(
            f"{options.output}: end the name in .sgy for seismograms, or .csv or .sgt for times"
        )
    solver, *others = inputs.solvers(options)
    if others:
        raise ValueError("give one solver: several are for the stages of an inversion")
    wavelet, waves = inputs.wavelet(options), solver is not None and solver.abilities.traces
    if suffix in _TABLES:
        for_traces = ["dt", "duration", "estimate_errors", *mechanisms.OPTIONS]
        inputs.refuse(options, for_traces, "is for seismograms: end the output in .sgy")
    elif solver is not None and not waves:
        name = options.solver[0]
        raise ValueError(f"--solver {name} gives only first-arrival times: end the output in .csv")
    else:
        require("segyio", "io")
    output.claim([options.output], options.overwrite)
    if wavelet is None and (waves or suffix not in _TABLES):
        raise ValueError("name the wavelet, as in --frequency 25 or --wavelet wavelet.csv")
    model = inputs.read_model(options.model, options)
    survey = mechanisms.applied(_survey(options), options)
    output.describe_model("model", model)
    if suffix not in _TABLES:
        mechanisms.check_medium(survey, model)
    if suffix in _TABLES:
        picks = _times(model, survey, wavelet, solver)
        output.describe_data(picks)
        options.output.parent.mkdir(parents=True, exist_ok=True)
        rb.write_picks(options.output, picks)
    else:
        assert wavelet is not None
        dt, samples = _time_axis(options, model, survey, wavelet)
        settings = inputs.given(options, "estimate_errors")
        settings["solver"] = _wave_solver(solver, model, survey)
        traces = rb.simulate(model, survey, wavelet, dt=dt, samples=samples, **settings)
        output.describe_data(traces)
        if (errors := traces.error_estimates) is not None:
            say("accuracy", f"estimated error {np.median(errors):.1%}, at worst {errors.max():.1%}")
        options.output.parent.mkdir(parents=True, exist_ok=True)
        rb.write_seismograms(options.output, traces)
    say("wrote", str(options.output.resolve()))
    return 0


def _wave_solver(asked: Any, model: rb.Model, survey: rb.Survey) -> Any:
    """Return the solver that `rbseis.simulate` would use, and say why."""
    solver, reason = asked, "it was asked for"
    if asked is None:
        solver, reason = default_solver(model, survey), "packets lack the physics of this model"
        if solver.abilities.asymptotic:
            reason = "packets are the fastest (--solver elements adds head waves and scattering)"
    say("solver", f"{output.solver_name(solver)}, because {reason}")
    return solver


def _times(model: rb.Model, survey: rb.Survey, wavelet: rb.Wavelet | None, solver: Any) -> rb.Picks:
    """Return first-arrival times, by the solver that an inversion of them would choose."""
    reason = "it was asked for"
    if solver is None and wavelet is None:
        solver, reason = rb.Eikonal(), "no wavelet was named"
    elif solver is None:
        rough = rb.Picks(survey, survey.offsets / model.velocity.mean())
        solver, reason = for_first_arrivals(rough, model, has_wavelet=True)
    say("solver", f"{output.solver_name(solver)}, because {reason}")
    return rb.traveltimes(model, survey, wavelet, solver=solver)


def _survey(options: Namespace) -> rb.Survey:
    tables = inputs.given(options, "sources", "receivers")
    if options.survey and not tables:
        # Here these two describe the output, not the files that are read.
        reading = Namespace(**vars(options) | {"dt": None, "duration": None})
        return inputs.read_pairs(options.survey, reading)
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
        speeds = model.vs if survey.elastic and model.vs is not None else model.velocity
        slowest = survey.offsets.max() / speeds[speeds > 0].min(initial=model.velocity.min())
        duration = max(wavelet.support()[1], 0.0) + 1.2 * slowest + 2 / wavelet.frequency
    samples = positive_number("--duration", duration) / positive_number("--dt", dt)
    if samples >= LARGEST_SHORT:
        raise ValueError(
            f"the records would have {samples:.0f} samples, and SEG-Y holds {LARGEST_SHORT}: check "
            "the frequency and the velocity's unit, or give a longer --dt or a shorter --duration"
        )
    return dt, int(samples + 1e-6) + 1
