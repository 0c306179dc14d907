"""Changes of a field at many scales at once, for inversions that choose their own resolution.

The change is a sum of smoothings whose lengths halve, from the size of the model down to that of
its cells. The long ones have the larger amplitudes, as in rock. So a Tikhonov penalty on the
unknowns admits broad features first, and finer ones as its weight falls.
"""

import numpy as np
from scipy import sparse

from rbseis._data import Model
from rbseis._data.checks import Floats, Mask
from rbseis._inversion.unknowns.smoothing import Smoothing

# Amplitude grows with length to this power. At 0.5 the changes would be as rough as a random walk,
# and at 1 they would have slopes of one size at every scale.
_HURST = 0.7
# Soil and weathering vary as much over short distances as over long ones. So every smoothing gains
# the amplitude of the longest at the ground, and loses it over this many of its own thicknesses.
_WEATHERED = 2.0
# In layered ground, features are this many times wider than they are thick. A model is of such
# ground if it has a surface, or if its mean velocity changes by this factor with depth.
_ASPECT, _STRATIFIED = 3.0, 1.5
_FINEST = 0.7  # cells: a narrower Gaussian is no different from a single node


class Scales:
    """A sum of smoothings, with the `spread` and `gather` of one.

    Parameters
    ----------
    model : Model
    length : ndarray, shape (d,), or None
        The user's smoothing, which is then the only one.
    layered : bool
        Add a part that varies only with depth, for a 1D model to be fitted first.

    Attributes
    ----------
    length : ndarray, shape (d,)
        That of the finest smoothing.
    layers : ndarray of bool, shape (size,)
        The unknowns of the part that varies only with depth.
    """

    def __init__(self, model: Model, length: Floats | None, layered: bool) -> None:
        lengths, amplitudes = _ladder(model) if length is None else ([length], [1.0])
        self.length = lengths[-1]
        # Soil and weathering follow the ground. Interfaces and the layers of the crust do not.
        draped = length is None and not (model.surface is None or layered or model.interfaces)
        self._drape, self._shape = _drape(model) if draped else None, model.shape
        depths, self._levels = model.axes[-1] - model.origin[-1], []
        for each, amplitude in zip(lengths, amplitudes, strict=True):
            weathering = np.exp(-depths / (_WEATHERED * each[-1])) if draped else 0.0
            self._levels.append(Smoothing(model, each, amplitude + weathering))
        # The same smoothings along depth alone, as one small matrix from unknowns to a profile.
        profiles = [level.profiles() for level in self._levels]
        self._profiles = np.hstack(profiles) if layered else np.empty((len(depths), 0))
        self._ends = np.cumsum([self._profiles.shape[1], *(level.size for level in self._levels)])
        self.size = int(self._ends[-1])
        self.layers: Mask = np.arange(self.size) < self._ends[0]

    def spread(self, unknowns: Floats) -> Floats:
        """Return the change at the model's nodes, for unknowns of shape (size,)."""
        layers, *parts = np.split(unknowns, self._ends[:-1])
        total = np.broadcast_to(self._profiles @ layers, self._shape).copy()
        for level, part in zip(self._levels, parts, strict=True):
            if part.any():
                total += level.spread(part)
        return total if self._drape is None else (self._drape @ total.ravel()).reshape(total.shape)

    def gather(self, values: Floats) -> Floats:
        """Return the transpose of `spread`, applied to `values` at the model's nodes."""
        if self._drape is not None:
            values = (values.ravel() @ self._drape).reshape(values.shape)
        layers = values.reshape(-1, self._shape[-1]).sum(axis=0) @ self._profiles
        return np.concatenate([layers, *(level.gather(values) for level in self._levels)])


def _ladder(model: Model) -> tuple[list[Floats], list[float]]:
    """Return each smoothing's lengths and amplitude, the longest first."""
    profile = model.velocity.reshape(-1, model.shape[-1]).mean(axis=0)
    stratified = model.surface is not None or profile.max() > _STRATIFIED * profile.min()
    shape = np.append(np.ones(model.ndim - 1), 1 / _ASPECT if stratified else 1.0)
    finest, longest = _FINEST * model.spacing, float(np.max(model.end - model.origin)) / 4
    count = max(1, int(np.log2(longest / np.min(finest / shape))) + 2)
    scales = 0.5 ** np.arange(count)
    lengths = [np.maximum(longest * scale * shape, finest) for scale in scales]
    return lengths, (scales**_HURST).tolist()


def _drape(model: Model) -> sparse.csr_array:
    """Return the matrix that hangs each column of nodes from the ground, not from the top."""
    assert model.surface is not None
    count = model.shape[-1]
    below = (model.axes[-1] - model.surface[..., None]) / model.spacing[-1]
    below = np.clip(below, 0, count - 1).ravel()
    upper = np.minimum(below.astype(int), count - 2)
    weights = np.column_stack([upper + 1 - below, below - upper])
    columns = (np.arange(below.size) // count * count + upper)[:, None] + [0, 1]
    starts = 2 * np.arange(below.size + 1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (below.size,) * 2)
