"""Warnings of what rays cannot model."""

import inspect
import warnings
from collections.abc import Iterator

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Mask, RbseisWarning, some_pairs
from rbseis._data.survey import pair_ends
from rbseis._solvers.packets import elastic_limits
from rbseis._solvers.packets.layout import NARROWEST, Layout
from rbseis._solvers.packets.roughness import Roughness

# Radians by which structure finer than a packet may shift the phase across it.
_ROUGHEST = 0.7

# The usual relative error of a trace that lacks a head wave, or a wave that creeps along a face.
_WITHOUT_A_WAVE = 0.25
# That of a trace at the source, whose near field no packet carries. It fades out to the far field.
_WITHOUT_NEAR_FIELD = 0.65

_GRAZING = (
    "the waves of {} graze an interface or a reflecting boundary, or meet an interface past its "
    "critical angle, where wave packets can be wrong by tens of percent. Drop those pairs, or use "
    "SpectralElement()"
)
_HEAD_WAVES = (
    "the first arrivals of {} would be head waves, which wave packets leave out. Drop those pairs "
    "or fit their later arrivals, replace the interface by a velocity gradient, or use "
    "SpectralElement()"
)
_CRITICAL_S = (
    "the S waves of {} meet a reflecting boundary or an interface near or past their critical "
    "angle, where wave packets can be wrong by tens of percent. Drop those pairs, fit only their "
    "P waves, or use SpectralElement()"
)
_SHALLOW_SOURCES = (
    "the sources of {} are too shallow for elastic wave packets: within 1.5 S wavelengths of a "
    "reflecting boundary they make waves that follow no ray. Use SpectralElement()"
)
_RAYLEIGH_WAVES = (
    "the traces of {} would hold Rayleigh waves, which wave packets leave out. Drop those pairs, "
    "fit only their P waves, or use SpectralElement()"
)


def check_width(width: float, wavenumber: float) -> None:
    """Refuse packets that are too narrow to carry a wave."""
    if width * wavenumber < 0.5 * NARROWEST:
        raise ValueError(
            f"width = {width:g} is far less than the wavelength, {2 * np.pi / wavenumber:.3g}. "
            f"Use at least {NARROWEST / wavenumber:.3g}, in the model's unit, or leave it out"
        )


def is_rough(roughness: Roughness, wavenumber: float) -> bool:
    """Return whether a model has structure that is too fine for packets."""
    return roughness.worst * wavenumber * roughness.width > _ROUGHEST


def warn_if_rough(roughness: Roughness, wavenumber: float) -> None:
    """Warn of structure that scatters waves back, which neither rays nor error estimates see."""
    if is_rough(roughness, wavenumber):
        _warn(
            f"the model is too rough for wave packets at this frequency: within one Fresnel zone "
            f"({roughness.width:.3g}) the velocity departs by {roughness.worst:.0%} from its "
            "trend, so traces lack the waves that it scatters. Smooth the model over that length, "
            "declare sharp flat jumps as interfaces, or use SpectralElement()"
        )


def warn_of_omissions(model: Model, survey: Survey, layout: Layout) -> None:
    """Warn of the pairs that record waves which packets leave out."""
    for message, errors in _omissions(model, survey, layout).items():
        if errors.any():
            _warn(message.format(some_pairs(errors > 0)))


def omitted(model: Model, survey: Survey, widest: Layout, narrowest: Layout) -> Floats:
    """Return the rough relative error that those waves and the near field leave in each trace."""
    lacking = np.max(list(_omissions(model, survey, widest).values()), axis=0)
    nearness = np.maximum(1 - survey.offsets / (narrowest.kind.far_field * narrowest.width), 0)
    return np.hypot(lacking, _WITHOUT_NEAR_FIELD * nearness**2)


def _omissions(model: Model, survey: Survey, layout: Layout) -> dict[str, Floats]:
    """Return the errors from each kind of wave, under a message with a gap for the pairs' names."""
    found = {
        _GRAZING: _WITHOUT_A_WAVE * _grazing(model, survey, layout.omega / layout.width),
        _HEAD_WAVES: _WITHOUT_A_WAVE * _early_head_waves(model, survey, layout),
    }
    if survey.elastic:
        frequency = layout.omega / (2 * np.pi * layout.tick)
        record = (
            layout.ray_steps * layout.ray_step - layout.kind.reach / layout.slowest
        ) * layout.tick
        found[_CRITICAL_S] = elastic_limits.critical_s_waves(model, survey, frequency, record)
        found[_SHALLOW_SOURCES] = elastic_limits.shallow_sources(model, survey, frequency)
        found[_RAYLEIGH_WAVES] = elastic_limits.rayleigh_waves(model, survey, frequency, record)
    return found


def _grazing(model: Model, survey: Survey, wavenumber: float) -> Mask:
    """Return the pairs whose Fresnel zone runs along an interface, or a mirror over a gradient."""
    depths = [end[:, -1] for end in pair_ends(survey)]
    fresnel = np.sqrt(survey.offsets / wavenumber)
    # For each face, the radians by which rays may miss the phase of a wave that creeps along it.
    errors = [(depth, np.inf) for depth in model.interfaces]
    for boundary, edge, inner in ((model.top, 0, 1), (model.bottom, -1, -2)):
        if boundary != "open":
            change = np.abs(model.velocity[..., inner] / model.velocity[..., edge] - 1).mean()
            phase = wavenumber * survey.offsets * fresnel * change / model.spacing[-1]
            errors.append((model.axes[-1][edge], phase))
    grazing = np.zeros(len(fresnel), bool)
    for depth, error in errors:
        grazing |= (sum(np.abs(end - depth) for end in depths) < 2 * fresnel) & (error > 0.1)
    # Past the critical angle, a part of the wave runs along the interface wherever it set out.
    for run, inside, _ in _critical_paths(model, survey):
        grazing |= (run > 0) & (inside < 2 * np.sqrt(run / wavenumber))
    return grazing


def _early_head_waves(model: Model, survey: Survey, layout: Layout) -> Mask:
    """Return the pairs at which a wave along an interface comes clearly before the direct wave."""
    if not model.interfaces:
        return np.zeros(len(survey.pairs), bool)
    speeds = _layer_speeds(model)
    fastest = np.max([speeds[model.layer_at(end[:, -1])] for end in pair_ends(survey)], axis=0)
    before = survey.offsets / fastest - layout.tick / layout.omega
    early = np.zeros(len(before), bool)
    for run, inside, time in _critical_paths(model, survey):
        early |= (run > 0) & (inside < 0) & (time < before)
    return early


def _layer_speeds(model: Model) -> Floats:
    layers = model.layer_at(model.axes[-1])
    return np.array([model.velocity[..., layers == n].mean() for n in np.unique(layers)])


def _critical_paths(model: Model, survey: Survey) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield the paths that are refracted along one side of one interface, in uniform layers.

    Each pair gets the length of its run along the interface, or 0 if it has no such path; how far
    its stations lie inside that side in all, or -1 if neither does; and the path's time.
    """
    if not model.interfaces:
        return
    source, receiver = pair_ends(survey)
    across = np.linalg.norm((source - receiver)[:, :-1], axis=1)
    depths, speeds = np.array([source[:, -1], receiver[:, -1]]), _layer_speeds(model)
    tops = np.array([model.origin[-1], *model.interfaces])
    thickness = np.diff(tops, append=model.end[-1])
    for number, depth in enumerate(model.interfaces):
        # How much of each layer lies between each station and the interface.
        between = np.abs(
            np.clip(depth - tops, 0, thickness) - np.clip(depths[..., None] - tops, 0, thickness)
        )
        below = model.layer_at(depths) > number
        for speed, within in ((speeds[number + 1], below), (speeds[number], ~below)):
            legs = np.sum(between * ~within[..., None], axis=0)
            vertical = np.sqrt(np.maximum(speeds**-2.0 - speed**-2.0, 0))
            run = across - legs @ (1 / (speed * np.where(vertical, vertical, np.inf)))
            run[(run < 0) | ((legs > 0) & (vertical == 0)).any(axis=1)] = 0
            inside = np.where(within.any(axis=0), np.sum(abs(depths - depth) * within, axis=0), -1)
            yield run, inside, across / speed + legs @ vertical


def _warn(message: str) -> None:
    """Warn at the line that called the package, however deep the plan is made."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("rbseis."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RbseisWarning, stacklevel=level)
