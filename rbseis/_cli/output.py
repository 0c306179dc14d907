"""What the commands say and write."""

import tempfile
from argparse import ArgumentParser
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import rbseis as rb
from rbseis._cli.inputs import SOLVERS
from rbseis._data.storage import atomic_write
from rbseis._extras import require
from rbseis.plot._canvas import SI, Figure, axis_names, time_scale, velocity_scale
from rbseis.plot._fit import trace_rms
from rbseis.processing._pairs import stations_in_use

INTERRUPTED = 130  # the exit status by which shells know Ctrl-C


def version() -> str:
    """Return the installed version."""
    try:
        return metadata.version("rbseis")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def say(topic: str, text: str) -> None:
    """Print one line of a report."""
    print(f"{topic:<10}{text}", flush=True)


def add_overwrite(parser: ArgumentParser) -> None:
    """Add the option that `claim` speaks of."""
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def claim(paths: Iterable[Path], overwrite: bool) -> None:
    """Make sure, before any long work, that `paths` can be written and would replace nothing."""
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder: give the name of a file with -o")
        if path.exists() and not overwrite:
            raise ValueError(f"{path} exists: choose another name with -o, or add --overwrite")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise ValueError(f"cannot write in {folder}: {error.strerror}") from None


def prepare_pictures() -> None:
    """Let pictures be drawn without a display. Raise ImportError if Matplotlib is absent."""
    require("matplotlib", "plot").use("agg")


def save_picture(figure: Figure, path: Path) -> None:
    """Write a figure and release it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=130, bbox_inches="tight")
    require("matplotlib.pyplot", "plot").close(figure)


def seconds(*values: float) -> str:
    """Return a time, or a range of two, in a unit that suits it."""
    factor, unit = time_scale(values, "s")
    return f"{' to '.join(f'{factor * value:.4g}' for value in values)} {unit}"


def hertz(value: float) -> str:
    """Return a frequency in a unit that suits it."""
    power = int(np.clip(np.log10(value) // 3, 0, 3))
    return f"{value / 1e3**power:.3g} {['Hz', 'kHz', 'MHz', 'GHz'][power]}"


def velocities(values: ArrayLike) -> str:
    """Return the range of some velocities."""
    factor, unit = velocity_scale(values, SI)
    ends = dict.fromkeys(f"{factor * end(values):.5g}" for end in (np.min, np.max))
    return f"{' to '.join(ends)} {unit}"


def count(number: int, noun: str) -> str:
    """Return a number with its noun, in the singular or the plural."""
    return f"{number} {noun}{'s' * (number != 1)}"


def _box(low: np.ndarray, high: np.ndarray, map_view: bool = False) -> str:
    names = axis_names(len(low), map_view)
    digits = max(3 - int(np.log10(np.max(high - low) or 1.0)), 0)
    ends = np.round([low, high], digits).T + 0.0
    return ", ".join(f"{n} {a:.10g} to {b:.10g} m" for n, (a, b) in zip(names, ends, strict=True))


def describe_survey(survey: rb.Survey) -> None:
    """Say where the stations are."""
    sources, receivers = (len(np.unique(column)) for column in survey.pairs.T)
    stations, offsets = stations_in_use(survey), survey.offsets
    say(
        "stations",
        f"{count(sources, 'source')} and {count(receivers, 'receiver')} in {survey.ndim}D",
    )
    say("", _box(stations.min(axis=0), stations.max(axis=0)))
    say("", f"offsets {offsets.min():.4g} to {offsets.max():.4g} m")


def describe_data(data: rb.Picks | rb.Seismograms) -> None:
    """Say what was read, with enough to show a wrong unit."""
    if isinstance(data, rb.Seismograms):
        describe_traces(data)
    else:
        times, errors = data.times[np.isfinite(data.times)], data.errors
        spread = (
            "no errors" if errors is None else f"median error {seconds(float(np.median(errors)))}"
        )
        say("picks", f"{len(times)} from {seconds(times.min(), times.max())}, {spread}")
        if (timed := data.times > 0).any():
            speeds = data.survey.offsets[timed] / data.times[timed]
            say("", f"median offset over time {velocities(np.median(speeds))}")
        if data.phases is not None:
            say("", " and ".join(f"{np.sum(data.phases == phase)} {phase}" for phase in "PS"))
    describe_survey(data.survey)


def describe_traces(data: rb.Seismograms) -> None:
    """Say how the traces are sampled, and how many hold nothing."""
    traces, span = data.traces.reshape(-1, len(data.times)), seconds(data.t0, data.times[-1])
    size = " x ".join(map(str, data.traces.shape[:-1])) + " components" * (data.traces.ndim == 3)
    say("traces", f"{size} of {len(data.times)} samples, every {seconds(data.dt)} from {span}")
    if bad := np.sum(~np.isfinite(traces).all(axis=1) | (traces == traces[:, :1]).all(axis=1)):
        say("", f"{bad} are dead or have NaN")


def describe_model(topic: str, model: rb.Model, map_view: bool = False) -> None:
    """Say what a model's grid and velocity are."""
    steps = " x ".join(dict.fromkeys(f"{step:.3g}" for step in model.spacing))
    nodes = " x ".join(map(str, model.shape))
    say(topic, f"{velocities(model.velocity[~model.air])} on {nodes} nodes, {steps} m apart")
    say("", _box(model.origin, model.end, map_view))
    if model.vs is not None:
        say("", f"Vs {velocities(model.vs[~model.air])}")
    if model.density is not None:
        say("", f"density {model.density.min():.5g} to {model.density.max():.5g}")
    if model.surface is not None:
        depths = np.round([model.surface.min(), model.surface.max()], 3) + 0.0
        say(
            "", f"the ground is at depth {' to '.join(dict.fromkeys(f'{d:.5g}' for d in depths))} m"
        )
    if model.interfaces or (model.top, model.bottom) != ("open", "open"):
        depths = ", ".join(f"{depth:g} m" for depth in model.interfaces) or "none"
        say("", f"top {model.top}, bottom {model.bottom}, interfaces: {depths}")


def solver_name(solver: object) -> str:
    """Return a solver's name on the command line and in the library."""
    kind = type(solver).__name__
    return f"{next(flag for flag, name in SOLVERS.items() if name == kind)} (rbseis.{kind})"


def describe_result(result: rb.Result) -> None:
    """Say what a run chose, why it stopped and how well it fits."""
    for stage in result.settings["stages"]:
        lengths = " x ".join(dict.fromkeys(f"{x:.3g}" for x in np.ravel(stage["smoothing"])))
        fall = f"{stage['first_misfit']:.3g} to {stage['last_misfit']:.3g}"
        steps = count(stage["iterations"], "iteration")
        band = stage["problem"].get("band")
        name = stage["problem"]["misfit"] + (f" up to {hertz(band[1])}" if band else "")
        say("misfit", f"{name}: {fall} in {steps}, smoothed over {lengths} m")
    say("stopped", result.reason)
    squares = trace_rms(result.residuals) ** 2
    measured = np.isfinite(squares)

    last = result.settings["stages"][-1:]
    timed = result.residuals.ndim == 1 or any(s["problem"]["misfit"] == "traveltime" for s in last)

    def with_unit(value: float) -> str:
        return seconds(value) if timed else f"{value:.3g}"

    def rms(rows: np.ndarray) -> str:
        return with_unit(float(np.sqrt(np.mean(squares[rows]))) if rows.any() else np.nan)

    say("fit", f"RMS {rms(measured)}, with {measured.sum()} of {len(measured)} pairs modelled")
    if (held := measured & result.left_out).any():
        say("", f"RMS {rms(held)} on the {held.sum()} of them that were left out of the fit")
    if estimate := result.error_estimates.get("result"):
        say("", f"RMS {with_unit(estimate['error'])} is the packets' own estimated error")
