"""The wavelet and the solvers of rbseis 0.1, and the lengths that those resolved."""

import math
from typing import Any

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats
from rbseis._data.survey import pair_ends
from rbseis._problem import Problem

PATHS = "ShortestPath()"
_SETTINGS = {
    "FGA": ("width", "instruction_set", "launch"),
    "GaussianBeam": ("width", "instruction_set"),
    "SpectralElement": ("tolerance", "memory", "instruction_set"),
}


def solver_names(solver: Any) -> list[str]:
    """Return what a solver was called. If none was asked for, the command line had two."""
    if solver is None:
        return ["FGA(launch='point')", PATHS]
    kind = type(solver).__name__
    if kind not in _SETTINGS:
        return [PATHS]
    given = ((name, getattr(solver, name)) for name in _SETTINGS[kind])
    return [f"{kind}({', '.join(f'{n}={value!r}' for n, value in given if value is not None)})"]


def station_ids(survey: Survey) -> list[list[Floats]]:
    """Return the ways in which the stations' names may have entered a problem's digest.

    They did, as numbers, if the file had any. With other names no checkpoint could be written.
    """
    try:
        return [[], [np.array(ids, float) for ids in (survey.source_names, survey.receiver_names)]]
    except ValueError:
        return [[]]


def roundings(samples: Floats) -> list[Floats]:
    """Return a wavelet's samples, and for a Ricker, those that most other processors compute.

    With AVX-512, NumPy rounds an exponential otherwise than the C library does.
    """
    phases = (np.pi * np.linspace(-1.5, 1.5, 61)) ** 2
    ricker = (1 - 2 * phases) * [math.exp(-phase) for phase in phases]
    alike = samples.shape == ricker.shape and np.allclose(samples, ricker, rtol=1e-14, atol=0)
    return [samples, ricker] if alike else [samples]


def smoothing(name: str, problem: Problem, model: Model) -> float:
    """Return the default smoothing of a stage that started from `model`, with this solver."""
    offsets, size = problem.observed.survey.offsets, model.end - model.origin
    if name == PATHS:
        return 2.4 * max(float(np.median(offsets[offsets > 0])) / 30, math.sqrt(size.prod() / 2e4))
    unit = float(np.linalg.norm(size)) * problem.wavelet.frequency
    if not name.startswith("SpectralElement"):
        return 0.8 * (getattr(problem.solver, "width", None) or _width(problem, model, unit))
    slow, fast = model.velocity.min() / unit, unit / model.velocity.max()
    slow, fast = (2 ** ((np.floor(16 * np.log2(v) + 0.37) - 0.37) / 16) for v in (slow, fast))
    wavelength = unit * math.sqrt(slow / fast) / problem.wavelet.frequency
    return 0.4 * math.sqrt(max(float(np.median(offsets)), wavelength) * wavelength / (4 * np.pi))


def _width(problem: Problem, model: Model, unit: float) -> float:
    survey, wavelet = problem.observed.survey, problem.wavelet
    source, receiver = pair_ends(survey)
    some = slice(None, None, -(-len(source) // 256))
    points = source[some] + np.linspace(0, 1, 9)[:, None, None] * (receiver - source)[some]
    nodes = np.rint((points - model.origin) / model.spacing).astype(int)
    along_paths = 1 / np.mean(1 / model.velocity[tuple(nodes.T)])
    thinned = tuple(slice(None, None, -(-count // 64)) for count in model.shape)
    typical = np.sqrt(along_paths * np.exp(np.mean(np.log(model.velocity[thinned]))))
    typical = unit * 2 ** (np.round(4 * np.log2(typical / unit) + 0.01) / 4)

    paths: Floats = survey.offsets
    across = np.linalg.norm((source - receiver)[:, :-1], axis=1)
    for boundary, depth in ((model.top, model.origin[-1]), (model.bottom, model.end[-1])):
        if boundary != "open":
            times = problem.planned(model)._planned_setup.times
            travel = typical * (times.end - wavelet.support()[0]) if times else np.inf
            mirrored = np.hypot(across, source[:, -1] + receiver[:, -1] - 2 * depth)
            paths = np.where(mirrored < travel, np.maximum(paths, mirrored), paths)
    wavenumber = 2 * np.pi * wavelet.frequency / typical
    return max(float(np.sqrt(0.5 * np.quantile(paths, 0.9) / wavenumber)), 1.5 / wavenumber)
