"""A made-up thrust belt on land, after the manner of the SEG/EAGE Overthrust model."""

import numpy as np
from scipy import ndimage

import rbseis as rb


def thrust_belt(
    shape: tuple[int, int] = (321, 121), spacing: float = 25.0, seed: int = 0
) -> tuple[rb.Model, rb.Model]:
    """Return folded and thrust beds of 2400 to 6000 m/s, and their smoothed mean by depth."""
    x, z = np.meshgrid(*(spacing * np.arange(count) for count in shape), indexing="ij")
    width, depth = x.max(), z.max()
    random = np.random.default_rng(seed)
    tops = np.cumsum(random.uniform(60, 220, 60)) - 1200
    trend = np.interp(tops, [-200, 0.35 * depth, 0.85 * depth], [2700, 4300, 5500])
    beds = trend * (1 + 0.09 * random.uniform(0.4, 1.4, 60) * (-1) ** np.arange(60))
    # The depth at which the rock of each node was laid down. Nothing moved under the décollement.
    height = np.clip(1 - z / (0.85 * depth), 0, 1)
    laid = z + 220 * np.sin(2 * np.pi * x / (0.55 * width) + seed) * np.sqrt(height)
    for toe, throw in ((0.4, 900.0), (0.72, 650.0)):
        behind = toe * width - 0.3 * width * (1 - height) ** 1.5 - x
        laid += throw * (behind > 0) * np.exp(-((behind / (0.17 * width)) ** 2)) * np.sqrt(height)
    velocity = np.where(height > 0, beds[np.searchsorted(tops, laid)], 5900.0)
    velocity *= 1 - 0.15 * np.exp(-z / 120)  # weathering
    velocity = np.clip(ndimage.gaussian_filter(velocity, 0.6), 2400, 6000)
    profile = 1 / ndimage.gaussian_filter1d(
        (1 / velocity).mean(axis=0), 250 / spacing, mode="nearest"
    )
    return rb.Model(velocity, spacing), rb.Model(np.broadcast_to(profile, shape), spacing)
