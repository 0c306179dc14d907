"""Open edges: how far the model is followed beyond them, and how the waves are then absorbed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Indices
from rbseis._solvers.elements.basis import FIRST_NEPERS
from rbseis._solvers.elements.equations import Equation
from rbseis._solvers.splines import edge_margin

# Each absorbing element after the first damps this much more. The later ones matter only to grazing
# waves, which decay more slowly along the normal.
_GROWTH, _ENOUGH_NEPERS = 3.4, 100.0

# A trend that would change the speed by more than this share over the margin is not continued. The
# waves are then too long for rays, and so much invented ground would send back echoes of its own.
_STEEPEST = 0.6

# Nor is the trend of rough ground, which depends on the distance over which it is measured. That
# doubt may be half of the trend, or else amount to this share of the speed over the margin.
_SLIGHT_DOUBT = 0.03

# A perfectly matched layer amplifies guided elastic waves whose energy runs against their phase
# (Bécache, Fauqueux and Joly 2003). Ground can guide them if its impedance along an edge changes by
# this factor within a wavelength, or dips by as much. There the damping starts gently, and a
# friction of this share of it takes away more than it can add. Such a layer is not perfectly
# matched, so it needs more elements.
_GUIDING_CONTRAST, _FRICTION, _MOST_ELEMENTS = 1.35, 0.15, 12

# It also amplifies elastic modes of the mesh itself, far above the wavelet's band. A slight
# viscosity stops them, and hardly touches the band. This is its time in the first, the second and
# any later absorbing element, as a share of the time that an S wave takes to cross one.
_VISCOSITIES = (0.0, 0.001, 0.006)


@dataclass(frozen=True)
class Absorber:
    """The elements that absorb waves beyond one edge, from the inside outwards.

    Attributes
    ----------
    damping : ndarray, shape (elements,)
        That of a perfectly matched layer, per unit time.
    viscosity : ndarray, shape (elements,)
        The time by which the stress leads the strain.
    friction : float
        The rate at which motion decays, divided by the square of the distance in elements.
    """

    damping: Floats
    viscosity: Floats
    friction: float = 0.0


@dataclass(frozen=True)
class OpenEdges:
    """What the paths of a survey need of a model's open edges."""

    model: Model
    survey: Survey
    wavelet: Wavelet
    equation: Equation
    tolerance: float

    @cached_property
    def margin(self) -> float:
        """The distance beyond the edges over which every solver lets the model level off."""
        return edge_margin(self.model, self.wavelet)

    def reach(self, axis: int, end: int) -> float:
        """Return how far beyond the first (0) or the last (-1) edge of an axis the model matters.

        A path that runs along an edge feels the ground beyond it, through its Fresnel zone or by
        bending outside. If the model has a steady, mild trend at that edge, the trend is followed
        that far. Otherwise the model keeps its value on the edge.
        """
        slope, speed = self._trend(axis, end)
        edge = 0.0 if end == 0 else (self.model.end - self.model.origin)[axis]
        across, along = self._detours(axis, edge)
        wavenumber = 2 * np.pi * self.wavelet.frequency / speed
        radius = np.sqrt(along / (2 * wavenumber))
        bulge = max(slope, 0) * along**2 / 8
        # This is roughly the phase that a path would lose if the trend stopped at the edge.
        felt = (along > across) & (0.1 * abs(slope) * radius * wavenumber * along > self.tolerance)
        depth = np.max(2.5 * radius + bulge - across / 2, where=felt, initial=0)
        return float(self.margin * min(np.ceil(8 * depth / self.margin) / 8, 1))

    def absorber(
        self, axis: int, end: int, face: float, length: float, speeds: tuple[float, float]
    ) -> Absorber:
        """Return as many absorbing elements, of one `length`, as the most grazing echo needs.

        They start at the position `face`. `speeds` are the lowest and the highest there.
        """
        across, along = self._detours(axis, face, refracted=True)

        def cosine(elements: float) -> float:
            normal = across + 2 * elements * length
            return float((normal / np.hypot(normal, along)).min())

        slow, fast = speeds
        # A wave must lose this many nepers on its way in, and as many on its way out.
        enough = -0.5 * np.log(0.3 * self.tolerance)
        if self._guides_waves(axis, end):
            wavenumber = 2 * np.pi * self.wavelet.frequency * length / fast
            for count in range(2, _MOST_ELEMENTS + 1):
                nepers = enough / cosine(count)
                # This is the echo of a friction that grows as the square of the distance.
                curvature = 6 * _FRICTION * nepers / count**3
                if curvature / (8 * wavenumber**3 * cosine(count / 2) ** 4) < 0.1 * self.tolerance:
                    break
            rate = nepers * fast / (length * count**3)
            damping = rate * np.diff(np.arange(count + 1) ** 3)
            return Absorber(damping, np.zeros(count), 3 * _FRICTION * rate)
        dampings = [FIRST_NEPERS * min(fast, 1.5 * slow) / length]  # the slowest wave loses most
        while sum(dampings) * length / fast < min(enough / cosine(len(dampings)), _ENOUGH_NEPERS):
            dampings.append(_GROWTH * dampings[-1])
        shares = np.take(_VISCOSITIES, range(len(dampings)), mode="clip") * self.equation.elastic
        return Absorber(np.array(dampings), shares * length / slow)

    def _guides_waves(self, axis: int, end: int) -> bool:
        """Return whether the ground on an edge can trap elastic waves between two reflectors."""
        model = self.model
        if not self.equation.elastic:
            return False
        if axis < model.ndim - 1 and "open" not in (model.top, model.bottom):
            return True
        fields = {name: values.take(end, axis) for name, values in model.fields.items()}
        wavelength = fields["vs"].min() / self.wavelet.frequency
        density = fields.get("density", 1)
        impedances = np.log([density * fields["velocity"], density * fields["vs"]])
        for number, other in enumerate(np.delete(range(model.ndim), axis)):
            lines = np.moveaxis(impedances, 1 + number, -1)
            vertical = other == model.ndim - 1
            layers = model.layer_at(model.axes[-1]) if vertical else np.zeros(lines.shape[-1], int)
            contrast = _contrast(lines, layers, wavelength / model.spacing[other])
            if contrast > np.log(_GUIDING_CONTRAST):
                return True
        return False

    def _detours(self, axis: int, plane: float, refracted: bool = False) -> tuple[Floats, Floats]:
        """Return how far each pair's echo travels to a plane and back, and how far along it.

        By Snell's law a path is steep in slow rock, and so grazes more in faster rock at the plane.
        With `refracted`, the distance across slow rock counts for that much less.
        """
        model, (source, receiver) = self.model, self.survey.pairs.T
        ends = np.stack([self.survey.sources[source], self.survey.receivers[receiver]])
        places, nodes = ends[..., axis] - model.origin[axis], model.axes[axis] - model.origin[axis]
        across = np.abs(places - plane)
        if refracted:
            speeds = np.moveaxis(model.velocity, axis, 0).reshape(len(nodes), -1).mean(axis=1)
            shares = np.minimum(speeds / np.interp(plane, nodes, speeds), 1)
            lost = np.append(0, np.cumsum(1 - np.minimum(shares[1:], shares[:-1]))) * nodes[1]
            across -= np.abs(np.interp(places, nodes, lost) - np.interp(plane, nodes, lost))
        return across.sum(axis=0), np.linalg.norm(
            np.delete(ends[0] - ends[1], axis, axis=1), axis=1
        )

    def _trend(self, axis: int, end: int) -> tuple[float, float]:
        """Return the steepest steady outward slope of log speed, or 0, and the speed at an edge."""
        model, slopes = self.model, [0.0]
        layers = model.layer_at(model.axes[-1])
        count = np.sum(layers == layers[end]) if axis == model.ndim - 1 else model.shape[axis]
        step = int(
            np.clip(round(self.margin / 8 / model.spacing[axis]), 1, max(1, (count - 1) // 2))
        )
        inward = np.minimum([0, 1, step, 2 * step if count > 2 else step], count - 1)
        for name in ("velocity", self.equation.slowest):
            planes = np.moveaxis(model.fields[name], axis, 0)[-1 - inward if end else inward]
            distances = np.maximum(inward[1:], 1) * model.spacing[axis]
            # These are the mean slopes over the last cell, and over two longer distances.
            near, trend, far = (
                (1 - plane / planes[0]) / distance
                for plane, distance in zip(planes[1:], distances, strict=True)
            )
            doubt = max(_rms(near - trend), 2 * _rms(far - trend))
            steady = doubt < max(0.5 * _rms(trend), _SLIGHT_DOUBT / self.margin)
            if steady and _rms(trend) * self.margin < _STEEPEST:
                slopes.append(np.copysign(_rms(trend), trend.sum()))
        return max(slopes, key=abs), float(planes[0].mean())


def _contrast(lines: Floats, layers: Indices, cells: float) -> float:
    """Return the deepest dip along the last axis, or else the largest change within `cells`."""
    rims = [np.maximum.accumulate(lines[..., ::way], -1)[..., ::way] for way in (1, -1)]
    apart = int(np.clip(round(cells), 1, lines.shape[-1] - 1))
    # Within a layer the change is spread over a cell, but at an interface it is sudden.
    shares = np.where(layers[apart:] == layers[:-apart], min(cells, 1), 1)
    changes = shares * np.abs(lines[..., apart:] - lines[..., :-apart])
    return float(max(changes.max(), (np.minimum(*rims) - lines).max()))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
