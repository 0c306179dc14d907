"""The pairs whose elastic waves packets cannot model, judged in the model's mean over each depth.

Packets follow real rays. So they lack the waves that die away from a face: Rayleigh waves, and the
P wave that an S wave makes when it arrives past its critical angle. Each public function returns
the rough relative error of every pair's trace, which is 0 for the pairs that it does not concern.
"""

from collections.abc import Iterator

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Mask
from rbseis._data.survey import pair_ends

# Depths, in dominant S wavelengths, to which those waves are felt. The wavelet's longer waves
# reach farthest.
_SHALLOW, _RAYLEIGH, _BESIDE_INTERFACE = 1.5, 2.5, 1.0
# The usual errors, against spectral elements, of a shallow source's steep waves and of a trace
# whose S wave is reflected past its critical angle.
_STEEP, _PAST_CRITICAL = 0.04, 0.25
# A Rayleigh wave's speed as a share of vs, and its decay for each S wavelength of depth.
_RAYLEIGH_SPEED, _RAYLEIGH_DECAY = 0.92, 2.0


def shallow_sources(model: Model, survey: Survey, frequency: float) -> Floats:
    """Return the errors of pairs whose source has a reflecting boundary within its near field."""
    depths, found = pair_ends(survey)[0][:, -1], np.zeros(len(survey.pairs), bool)
    for depth, _, vs in _boundaries(model, ("free", "rigid")):
        found |= np.abs(depths - depth) < _SHALLOW * vs / frequency
    return _STEEP * found


def rayleigh_waves(model: Model, survey: Survey, frequency: float, record: float) -> Floats:
    """Return the errors of pairs that are near enough to a free surface to share its wave."""
    across, sizes = _across(survey), np.zeros(len(survey.pairs))
    for depth, _, vs in _boundaries(model, ("free",)):
        legs, wavelength = _legs(survey, depth).sum(axis=0), vs / frequency
        arrives = (across > legs) & (across < _RAYLEIGH_SPEED * vs * record)
        # It spreads in one dimension fewer than the body waves beside which it is measured.
        size = np.sqrt(2 * np.pi * across / wavelength) * np.exp(
            -_RAYLEIGH_DECAY * legs / wavelength
        )
        sizes += size * (arrives & (legs < _RAYLEIGH * wavelength))
    return sizes / np.hypot(1, sizes)


def critical_s_waves(model: Model, survey: Survey, frequency: float, record: float) -> Floats:
    """Return the errors of pairs whose S wave meets a face near its critical angle or past it.

    The S wave is the direct one, by way of the face, and must come within the `record`. At an
    interface, which reflects little, one of the stations must be near.
    """
    errors = np.zeros(len(survey.pairs))
    for depth, vp, vs in _boundaries(model, ("free", "rigid")):
        errors[_past_critical(model, survey, depth, vp, vs / frequency, record)] = _PAST_CRITICAL
    speeds, layers = _profiles(model), model.layer_at(model.axes[-1])
    for number, depth in enumerate(model.interfaces):
        below = int(np.argmax(layers > number))
        sides = speeds[:, max(below - 1, 0) : below + 1]
        vp, vs = sides.max(axis=1)
        near = _legs(survey, depth).min(axis=0) < _BESIDE_INTERFACE * vs / frequency
        near &= _past_critical(model, survey, depth, vp, vs / frequency, record)
        # The P wave that clings to the interface is in proportion to the contrast.
        contrast = np.ptp(np.log(sides), axis=1).max()
        errors = np.maximum(errors, min(1.5 * contrast, _PAST_CRITICAL) * near)
    return errors * _radiates_s(survey)[survey.pairs[:, 0]]


def _past_critical(
    model: Model, survey: Survey, depth: float, vp: float, wavelength: float, record: float
) -> Mask:
    """Return the pairs that are at least as far apart as the S ray of slowness 1 / `vp` goes."""
    depths, vs = model.axes[-1], _profiles(model)[1]
    cosine = np.sqrt(np.maximum(1 - (vs / vp) ** 2, 1e-6))

    def along_legs(per_depth: Floats) -> Floats:
        sums = np.append(0, np.cumsum(np.diff(depths) * (per_depth[1:] + per_depth[:-1]) / 2))
        ends = np.array([np.interp(end[:, -1], depths, sums) for end in pair_ends(survey)])
        return np.abs(ends - np.interp(depth, depths, sums)).sum(axis=0)

    across, critical = _across(survey), along_legs(vs / vp / cosine)
    # The wave spreads over a Fresnel zone, so trouble begins that far short of the critical ray.
    path = np.hypot(across, _legs(survey, depth).sum(axis=0))
    fresnel = np.sqrt(path * wavelength / (2 * np.pi))
    # From the critical ray on, the wave runs along the face as P.
    time = along_legs(cosine / vs) + across / vp
    return (across > critical - fresnel) & (time < record)


def _radiates_s(survey: Survey) -> Mask:
    """Return the sources that are not explosions."""
    if survey.moments is None:
        return np.ones(len(survey.sources), bool)
    mean = np.trace(survey.moments, axis1=1, axis2=2) / survey.ndim
    shear = survey.moments - mean[:, None, None] * np.eye(survey.ndim)
    return np.abs(shear).max(axis=(1, 2)) > 0.01 * np.abs(mean)


def _boundaries(model: Model, kinds: tuple[str, ...]) -> Iterator[tuple[float, float, float]]:
    """Yield the depth, vp and vs of the top and of the bottom, if they are of these `kinds`."""
    for kind, edge in ((model.top, 0), (model.bottom, -1)):
        if kind in kinds:
            vp, vs = _profiles(model)[:, edge]
            yield model.axes[-1][edge], vp, vs


def _profiles(model: Model) -> Floats:
    """Return the mean vp and vs at each depth, shape (2, depths)."""
    assert model.vs is not None
    return np.array([v.reshape(-1, v.shape[-1]).mean(axis=0) for v in (model.velocity, model.vs)])


def _legs(survey: Survey, depth: float) -> Floats:
    """Return how far each pair's source and receiver are from `depth`, shape (2, pairs)."""
    return np.abs([end[:, -1] - depth for end in pair_ends(survey)])


def _across(survey: Survey) -> Floats:
    source, receiver = pair_ends(survey)
    return np.linalg.norm((source - receiver)[:, :-1], axis=1)
