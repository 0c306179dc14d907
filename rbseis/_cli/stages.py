"""The stages of an inversion: what each compares, with which solver, and from which start."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import rbseis as rb
from rbseis._cli import inputs, mechanisms, output
from rbseis._cli.inputs import given
from rbseis._cli.output import say
from rbseis._data.ground import ground
from rbseis._problem.misfits.options import ARRIVALS

Data = rb.Picks | rb.Seismograms
Fit = Callable[[Data, rb.Wavelet | None, Any], rb.Model]  # of the data, their wavelet and a spacing

_MISFITS = ("traveltime", "waveform", "correlation", "envelope", "envelope-correlation")
_GAINLESS = {"traveltime", "correlation", "envelope-correlation"}
_WAVE_SPEEDS = ((20.0, 2e4), (2e7, 4e8))  # m/s: of sound from loose soil to diamond, and of radar
_FOR_MODEL_FILES = ("origin", "shape", "velocity_unit", "variable")


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options of `rbseis.Problem`."""
    add = parser.add_argument_group("the misfit").add_argument
    add("--misfit", nargs="+", choices=_MISFITS, help="default traveltime; several run as stages")
    add("--multiscale", action="store_true", help="fit waveforms from low frequencies to high")
    add("--arrival", choices=ARRIVALS, help="which to time (default first)")
    add("--loss", choices=("squares", "huber", "cauchy"), help="on the travel times")
    add("--estimate", choices=("gain", "shift", "wavelet"), help="what to fit of the source")
    add("--per-source", action="store_true", help="estimate it for each source")


def prepare(
    observed: Data,
    wavelet: rb.Wavelet | None,
    options: Namespace,
    for_rays: Callable[[], Data] | None = None,
    fit: Fit | None = None,
) -> tuple[list[rb.Problem], rb.Model]:
    """Return each stage's problem and the starting model, and say what was chosen.

    `for_rays` gives the data in which to pick first breaks, and is called only if any are needed.
    `fit` takes the place of `rbseis.starting_model`.
    """
    for_rays = for_rays or (lambda: observed)
    start = None if options.start is None else inputs.read_model(options.start, options, observed)
    problems = _problems(observed, wavelet, start, options)
    unfiltered = problems[-1]
    if options.multiscale:
        problems[-1:] = bands = rb.multiscale(problems[-1])
        corners = ", ".join(output.hertz(each.settings["band"][1]) for each in bands)
        say("bands", f"up to {corners}")
    if start is None:
        # A source time that is to be estimated must not bias the fitted velocity.
        known = None if options.estimate in ("shift", "wavelet") else wavelet
        on_ground = options.topography is not None or ground(observed.survey) is not None
        start = _fitted_start(for_rays() if on_ground else observed, known, options, fit)
        buried = isinstance(observed, rb.Seismograms) and start.surface is None
        if buried and fit is None and not uses_waves(problems, start):
            # The times of rays need a finer grid than waves do.
            start = _fitted_start(
                problems[0].with_observed(for_rays()).as_picks(start).observed, None, options
            )
    for index, problem in enumerate(problems):
        if not uses_waves([problem], start) and for_rays() is not observed:
            problems[index] = problem.with_observed(for_rays())
    if isinstance(observed, rb.Seismograms) and uses_waves(problems, start):
        mechanisms.check_medium(observed.survey, start)
    choices = (problem.solver_for(start) for problem in problems)
    for line in dict.fromkeys(f"{output.solver_name(s)}, because {why}" for s, why in choices):
        say("solver", line)
    if uses_waves(problems, start):
        _describe_wavelet(unfiltered, wavelet, options)
    return problems, start


def iterations(options: Namespace, stages: int) -> dict[str, Any]:
    """Return the iterations of each stage, if one number for each misfit was given."""
    counts = options.iterations or []
    if options.multiscale and 1 < len(counts) == len(_named_stages(options)):
        return {"iterations": counts + counts[-1:] * (stages - len(counts))}
    return {}


def uses_waves(problems: list[rb.Problem], model: rb.Model | None) -> bool:
    """Return whether any stage computes seismograms, and not only the times of rays."""
    return any(problem.solver_for(model)[0].abilities.traces for problem in problems)


def _named_stages(options: Namespace) -> list[tuple[str, Any]]:
    """Return each stage's misfit and solver, before the last is split into bands."""
    misfits, solvers = options.misfit or ["traveltime"], inputs.solvers(options)
    if options.multiscale and not options.misfit:
        # A fitted start is too rough for waveforms, so travel times refine it first.
        before = len(solvers) - 1 or int(options.start is None)
        misfits = ["traveltime"] * before + ["waveform"]
        solvers = [None] * (len(misfits) - len(solvers)) + solvers
    count = max(len(misfits), len(solvers))
    if not {len(misfits), len(solvers)} <= {1, count}:
        raise ValueError(
            f"there are {len(misfits)} misfits and {len(solvers)} solvers: give one solver for "
            "all the stages, or one for each"
        )
    return list(
        zip(misfits * (count // len(misfits)), solvers * (count // len(solvers)), strict=True)
    )


def _problems(
    observed: Data, wavelet: rb.Wavelet | None, start: rb.Model | None, options: Namespace
) -> list[rb.Problem]:
    if options.multiscale and isinstance(observed, rb.Picks):
        raise ValueError("--multiscale splits seismograms into bands, but these are picks")
    stages = _named_stages(options)
    misfits = {misfit for misfit, _ in stages}
    if "traveltime" not in misfits:
        inputs.refuse(options, ["loss"], "is for the travel-time misfit")

    def problem(misfit: str, solver: Any, **more: Any) -> rb.Problem:
        """Return a stage, without the options that are meant for the other stages."""
        settings = {"per_source": options.per_source} | given(options, "estimate") | more
        if misfit == "traveltime" or "traveltime" not in misfits:
            settings |= given(options, "arrival", "loss")
        if options.estimate == "gain" and misfit in _GAINLESS and misfits - _GAINLESS:
            settings |= {"estimate": None, "per_source": False}
        return rb.Problem(observed, wavelet, misfit=misfit, solver=solver, **settings)

    def build(**more: Any) -> list[rb.Problem]:
        return [problem(misfit, solver, **more) for misfit, solver in stages]

    if wavelet is not None or isinstance(observed, rb.Picks) or options.estimate:
        return build()
    # Waves need the wavelet to be estimated. First breaks do not: a shot starts at time 0.
    problems = build(estimate="wavelet")
    return problems if uses_waves(problems, start) or uses_waves(problems, None) else build()


def _describe_wavelet(problem: rb.Problem, wavelet: rb.Wavelet | None, options: Namespace) -> None:
    frequency = output.hertz(problem.wavelet.frequency)
    if problem.settings["estimate"] == "wavelet":
        say("wavelet", f"estimated from the data, around {frequency}")
    elif wavelet is None:
        say("wavelet", f"a Ricker of {frequency}, chosen from the picks (--frequency sets it)")
    else:
        say("wavelet", f"{options.wavelet or 'a Ricker'}, with a dominant frequency of {frequency}")


def _fitted_start(
    observed: Data, wavelet: rb.Wavelet | None, options: Namespace, fit: Fit | None = None
) -> rb.Model:
    inputs.refuse(options, _FOR_MODEL_FILES, "describes a model file, so it needs --start")
    inputs.refuse(options, ["top", "bottom"], "needs --start, whose grid ends at that boundary")
    if fit is None:
        fitted = inputs.fitted_model(observed, wavelet, options)
    else:
        fitted = fit(observed, wavelet, inputs.per_axis(options.spacing))
    _check_plausible(float(np.median(fitted.velocity)))
    if options.bounds:
        velocity = np.clip(fitted.velocity, *sorted(options.bounds))
        vs = None if fitted.vs is None else fitted.vs * velocity / fitted.velocity
        fitted = fitted.replace(velocity=velocity, vs=vs)
    return inputs.amended(fitted, options)


def _check_plausible(velocity: float) -> None:
    """Refuse what a fitted start would absorb in silence: times or lengths in the wrong unit."""
    if not any(low <= velocity <= high for low, high in _WAVE_SPEEDS):
        likely = "in ms or µs, not s" if velocity < 1e3 else "in another unit, such as s for ms"
        raise ValueError(
            f"the data imply {velocity:.3g} m/s, which is no seismic or radar velocity: are the "
            f"times {likely}, or the lengths not in m? Set --time-unit or --length-unit, or if "
            "the velocity is right, give a model with --start"
        )
