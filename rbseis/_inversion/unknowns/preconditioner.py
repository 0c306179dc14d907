"""The preconditioner of full-waveform inversion: smoothing by wavelength, and illumination.

Waves are strongest near the stations, so a plain gradient changes little else. Here the change of
a field is ``A S y``. S is a Gaussian smoothing, and the gain A is the inverse square root of the
Hessian's diagonal, so that every depth, and Vp and Vs, converge at about the same rate.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rbseis._data import Model
from rbseis._data.checks import Floats, Mask
from rbseis._inversion.unknowns.smoothing import Smoothing
from rbseis._inversion.unknowns.vector import Block
from rbseis._problem import Problem
from rbseis._problem.illumination import illumination, sees_phase, sees_scattering

# The vertical smoothing, in wavelengths. Reflections at the dominant frequency show detail with a
# period of half a wavelength, and the two passes through S keep 87% of that.
_SMOOTHING = 0.03
# The same for envelopes. They tell when energy arrives, but cannot place a reflector to within a
# cycle, so this removes the reflectors and leaves the background.
_ENVELOPE_SMOOTHING = 0.25
# Beds are longer than they are thick, and shots are farther apart than a trace's samples.
_ASPECT = 2.0
# The illumination is averaged over this many wavelengths, which removes the noise of its estimate.
_AVERAGING = 0.5
# This share of the mean illumination is added everywhere. With much less, the barely lit parts take
# up residuals that belong to the well lit ones.
_WATER_LEVEL = 0.2
# In 3D a moment's S waves are vp³/vs³ = 5 times as strong as its P waves, and take 1.7 times as
# many periods. A field that is fainter than that is hardly in the data, and is lifted no further.
_MOST_GAIN = 9.0


def preconditioned(
    blocks: list[Block], problem: Problem, start: Model, smoothing: Floats | None
) -> list[Block]:
    """Return the blocks of fields for a planned problem, at the cost of one gradient at most.

    Those of travel times stay as they are. With packets, only Vp and Vs are evened out.
    """
    scattered = sees_scattering(problem)
    if problem.settings["misfit"] == "traveltime" or not (scattered or len(blocks) > 1):
        return blocks
    lit = illumination(problem, start)
    if scattered:
        blocks = [
            _by_wavelength(each, lit[each.name], problem, start, smoothing) for each in blocks
        ]
    if len(blocks) == 1:
        return blocks
    # S waves are stronger than P waves and take more periods, so they would drown all news of Vp.
    sizes = np.array([np.std(each.gather(lit[each.name] * ~each.fixed)) for each in blocks])
    if not sizes.any():
        return blocks
    gains = sizes.max() / np.maximum(sizes, sizes.max() / _MOST_GAIN)
    return [
        replace(block, scale=gain * block.scale) for block, gain in zip(blocks, gains, strict=True)
    ]


def _by_wavelength(
    block: Block, lit: Floats, problem: Problem, start: Model, smoothing: Floats | None
) -> Block:
    """Return a block that is smoothed by its own wavelength, and divided by its illumination."""
    free, stretch = ~block.fixed, np.append(np.full(start.ndim - 1, _ASPECT), 1.0)
    wavelength = stretch * np.exp(np.log(block.start[free]).mean()) / problem.wavelet.frequency
    diagonal = _local_mean(lit**2, free, _AVERAGING * wavelength / start.spacing)
    level = diagonal[free].mean()
    gain = (diagonal / level + _WATER_LEVEL) ** -0.5 if level > 0 else np.ones(start.shape)
    share = _SMOOTHING if sees_phase(problem) else _ENVELOPE_SMOOTHING
    length = share * wavelength if smoothing is None else smoothing
    return replace(block, basis=Smoothing(start, length), scale=gain)


def _local_mean(values: Floats, nodes: Mask, widths: Floats) -> Floats:
    """Return the mean of `values` over the `nodes` nearby, with Gaussian `widths` in cells."""
    widths = np.minimum(widths, values.shape)
    total, count = (ndimage.gaussian_filter(nodes * each, widths) for each in (values, 1.0))
    return np.divide(total, count, out=np.zeros(values.shape), where=count > 0)
