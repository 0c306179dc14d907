"""Travel times along simple paths: enough to size a record, check units or name a reflection."""

import numpy as np
from scipy import ndimage

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats
from rbseis._data.survey import pair_ends

_POINTS = (np.arange(24) + 0.5) / 24
_SAGS = (0.0, 0.1, 0.25, 0.45)  # the depth of a path below its chord, as a share of the offset
_BLOCK = 8192  # pairs to hold paths for at once

# What makes picks smaller or larger than a model's travel times by each power of 1000.
_UNIT_MISTAKES = {
    -1: "the velocity is in km/s on a grid in m (or in m/ms, with picks in s)",
    -2: "the velocity is in m/µs, with picks in s",
    -3: "the velocity is in m/ns, with picks in s",
    1: "the picks are in ms, not s (or the grid is in km, with the velocity in m/s)",
    2: "the picks are in µs, not s",
    3: "the picks are in ns, not s",
}


def direct_times(model: Model, survey: Survey) -> Floats:
    """Return the least time over a few sagging paths: by Fermat, no first arrival is later."""
    sources, receivers = pair_ends(survey)
    offsets = survey.offsets
    return np.min([_times(model, sources, receivers, sag * offsets) for sag in _SAGS], axis=0)


def reflection_times(model: Model, survey: Survey, boundary: str) -> Floats:
    """Return the time along the two straight legs of a reflection off the "top" or "bottom"."""
    if getattr(model, boundary) == "open":
        raise ValueError(
            f'arrival="{boundary}" is the reflection off the model\'s {boundary}, which is open: '
            f'give the model {boundary}="rigid" or {boundary}="free"'
        )
    depth = model.origin[-1] if boundary == "top" else model.end[-1]
    sources, receivers = pair_ends(survey)
    down, up = np.abs(sources[:, -1:] - depth), np.abs(receivers[:, -1:] - depth)
    share = np.divide(down, down + up, out=np.full(down.shape, 0.5), where=down + up > 0)
    bounce = sources + share * (receivers - sources)
    bounce[:, -1] = depth
    straight = np.zeros(len(bounce))
    return _times(model, sources, bounce, straight) + _times(model, bounce, receivers, straight)


def check_units(picks: Floats, predicted: Floats) -> None:
    """Raise ValueError, with the likely unit, if picks are nowhere near the predicted times."""
    ratio = float(np.median(picks / predicted))
    if 1 / 20 < ratio < 20:
        return
    likely = _UNIT_MISTAKES.get(round(np.log10(ratio) / 3), "their units differ")
    raise ValueError(
        f"the picks (median {np.median(picks):.3g}) are {ratio:.3g} times the travel times in this "
        f"model (median {np.median(predicted):.3g}). Most likely {likely}: give times, lengths and "
        "velocity in consistent units"
    )


def _times(model: Model, starts: Floats, ends: Floats, sags: Floats) -> Floats:
    """Return the times along parabolas that hang `sags` below their chords, if the model allows."""
    times = np.empty(len(starts))
    for first in range(0, len(starts), _BLOCK):
        rows = slice(first, first + _BLOCK)
        start, chord = starts[rows].T[..., None], (ends[rows] - starts[rows]).T[..., None]
        room = model.end[-1] - np.maximum(starts[rows, -1], ends[rows, -1])
        sag = np.minimum(sags[rows], room)[:, None]
        points, tangents = start + chord * _POINTS, chord + 0 * _POINTS
        points[-1] += 4 * sag * _POINTS * (1 - _POINTS)
        tangents[-1] += 4 * sag * (1 - 2 * _POINTS)
        index = (points - model.origin[:, None, None]) / model.spacing[:, None, None]
        velocity = ndimage.map_coordinates(model.velocity, index, order=1, mode="nearest")
        times[rows] = np.mean(np.linalg.norm(tangents, axis=0) / velocity, axis=1)
    return times
