"""Checks that a model, a survey, a wavelet and a time axis belong together."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Mask, RbseisWarning, instance_of, some, some_pairs
from rbseis._data.model import checked_velocity
from rbseis._solvers.protocol import Solver, TimeAxis, TimeSolver

# The wavelet's energy that may lie above the Nyquist frequency: 3% in amplitude.
_ALIASED_POWER = 1e-3


def checked_solver(solver: Any, first_arrivals: bool = False) -> Any:
    """Return `solver`, if it is one. `first_arrivals` says that only their times are wanted."""
    if isinstance(solver, type) or not hasattr(solver, "abilities"):
        raise ValueError(
            f"solver must be FGA(), GaussianBeam(), SpectralElement() or Eikonal(), not {solver!r}"
        )
    if not (solver.abilities.traces or first_arrivals):
        raise ValueError(
            f"{type(solver).__name__} gives only the times of first arrivals: for waveforms or "
            "later arrivals, use FGA() or SpectralElement()"
        )
    return solver


def check_stations(model: Model, survey: Survey) -> None:
    """Raise ValueError unless every station in use lies in the model."""
    instance_of("model", model, Model)
    instance_of("survey", survey, Survey)
    if model.ndim != survey.ndim:
        raise ValueError(f"the model is {model.ndim}D, but the stations are {survey.ndim}D")
    stations = {"sources": survey.sources, "receivers": survey.receivers}
    faults = []
    for (name, positions), used in zip(stations.items(), survey.pairs.T, strict=True):
        outside = np.unique(used[~model.contains(positions)[used]])
        if len(outside):
            faults.append(f"{name} {some(outside)} (the first at {positions[outside[0]].tolist()})")
    if faults:
        names = "xz" if model.ndim == 2 else "xyz"
        box = ", ".join(
            f"{name} from {low:.10g} to {high:.10g}"
            for name, low, high in zip(names, model.origin, model.end, strict=True)
        )
        raise ValueError(
            f"{' and '.join(faults)} lie outside the model, which spans {box}. Check that the "
            f"velocity is indexed [{', '.join(names)}], and that z is depth, not elevation"
        )


def check_abilities(solver: Solver | TimeSolver, model: Model, survey: Survey) -> None:
    """Raise ValueError if the model or the survey asks for physics that `solver` lacks."""
    able, name = solver.abilities, type(solver).__name__
    if not able.traces:  # first arrivals do not depend on density, mechanisms or boundaries
        return
    if survey.elastic and not able.elastic:
        raise ValueError(
            f"{name} has no elastic waves, which the survey's forces or moments ask for: use "
            "SpectralElement(), or a survey without them"
        )
    if survey.elastic and model.vs is None:
        raise ValueError("forces and moments make elastic waves, so the model needs vs")
    uneven = model.density is not None and np.ptp(model.density) > 0
    if uneven and not (survey.elastic or able.density):
        raise ValueError(
            f"{name} takes the density of an acoustic model to be constant: use "
            "SpectralElement(), or model.replace(density=None)"
        )
    relief = 0.0 if model.surface is None else np.abs(model.surface - model.origin[-1]).max()
    if model.top != "open" and relief > 1e-6 * model.spacing[-1]:
        raise ValueError(
            f"{name} has a {model.top} top only where the surface is level with the top of the "
            'grid. Use top="open", which continues the rock upward, or Eikonal()'
        )


def check_experiment(model: Model, survey: Survey, wavelet: Wavelet, times: TimeAxis) -> None:
    """Raise ValueError unless these can be solved together."""
    check_stations(model, survey)
    checked_velocity(model.velocity)  # the array is the user's to change
    instance_of("wavelet", wavelet, Wavelet)
    if wavelet.power_above(0.5 / times.dt) > _ALIASED_POWER:
        highest = wavelet.band()[1]
        raise ValueError(
            f"dt = {times.dt:g} aliases the wavelet, which reaches a frequency of {highest:.3g}: "
            f"use a dt of at most {0.5 / highest:.3g}, or check the frequency and its unit"
        )
    fastest, nearest = model.velocity.max(), survey.offsets.min()
    record = times.end - wavelet.support()[0]
    if survey.offsets.max() > fastest * record and not _any_arrives(survey, fastest * record):
        raise ValueError(
            f"no wave arrives before the record ends at time {times.end:g}: the nearest pair is "
            f"{nearest:g} apart and the velocity is at most {fastest:g}. Check the units "
            "(velocity in km/s on a grid in m?), or lengthen the record"
        )


def _any_arrives(survey: Survey, reach: float) -> bool:
    offsets = survey.offsets
    return bool(((offsets > 0) & (offsets < reach)).any())


def warn_of_doubts(doubts: Mapping[str, Mask], stacklevel: int = 3) -> None:
    """Warn of the pairs, by index, whose traces a solver does not vouch for."""
    for reason, affected in doubts.items():
        if affected.any():
            warnings.warn(f"{some_pairs(affected)} {reason}", RbseisWarning, stacklevel=stacklevel)


def warn_if_slow(task: str, seconds: float, cure: str) -> None:
    """Say that a `task` is about to take these `seconds`, if they come to more than a minute."""
    if seconds > 60:
        minutes = float(f"{seconds / 60:.1g}")  # an estimate is good to a factor of two
        message = f"{task} will take roughly {minutes:.0f} minute{'s' * (minutes > 1)}: {cure}"
        warnings.warn(message, RbseisWarning, stacklevel=3)
