"""The sources of a survey in one model: all that their runs share."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy import ndimage

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.elements.clock import Resampler
from rbseis._solvers.elements.equations import Equation
from rbseis._solvers.elements.hours import Hours, distances_to
from rbseis._solvers.elements.layout import aligned_zeros
from rbseis._solvers.elements.mesh import round_down
from rbseis._solvers.elements.stations import source_taps
from rbseis._solvers.elements.waves import Forcing, Propagator
from rbseis._solvers.protocol import TimeAxis

Result = TypeVar("Result")


class Shots:
    """Sets up the run of any source in one model.

    Attributes
    ----------
    model : Model
        A copy of the model.
    propagator : Propagator
    resampler : Resampler
    """

    def __init__(
        self,
        model: Model,
        equation: Equation,
        propagator: Propagator,
        wavelet: Wavelet,
        times: TimeAxis,
        to_receivers: Floats,
    ) -> None:
        self.model, self.propagator = model.replace(), propagator
        self.resampler = Resampler(propagator.clock, times)
        self._signal = propagator.clock.signal(wavelet)[:, None]
        self._by_density = "density" in equation.fields and not equation.elastic
        # Rounding gives nearby models the same hours.
        unit = float(propagator.layout.mesh[0].lengths[0] * propagator.clock.highest)
        fastest = unit / float(round_down(unit / propagator.medium.speeds.max(), 16))
        self._fastest = fastest * propagator.clock.haste
        self._lag = to_receivers / self._fastest

    def forcing(self, survey: Survey, source: int) -> Forcing:
        """Return the forces of one of a survey's sources."""
        mechanisms = survey.moments if survey.forces is None else survey.forces
        mechanism = np.ones(1) if mechanisms is None else mechanisms[source]
        position = survey.sources[source] - self.model.origin
        if self._by_density:
            mechanism = mechanism / self._density_at(position)[0]
        taps = source_taps(self.propagator.layout, position, mechanism)
        return self.propagator.forcing(taps, self._signal)

    def hours(self, position: Floats, to_the_end: bool = False) -> Hours:
        """Return when the blocks are awake for a source at `position`."""
        layout, clock = self.propagator.layout, self.propagator.clock
        lead = distances_to(layout, position[None] - self.model.origin) / self._fastest
        return Hours.between(layout, clock, lead, self._lag * (not to_the_end))

    def add_source_term(self, gradients: dict[str, Floats], position: Floats, work: float) -> None:
        """Add the part of an acoustic density's gradient that comes from the source's strength.

        `work` is the sum of the source's traces times their adjoint sources.
        """
        if self._by_density:
            density, nodes, weights = self._density_at(position - self.model.origin)
            gradients["density"][nodes] -= work / density * weights

    def illumination(self, survey: Survey) -> Floats:
        """Return ``Σ ∫ |u_tt|² dt`` over the survey's sources, at the model's nodes."""
        layout, clock = self.propagator.layout, self.propagator.clock

        def shine(source: int) -> Floats:
            forcing, energy = self.forcing(survey, source), aligned_zeros(layout.field_size)
            hours = self.hours(survey.sources[source], to_the_end=True)
            field = self.propagator.at_rest()
            self.propagator.advance(field, forcing, hours, clock.strides, energy=energy)
            return energy * np.float64(forcing.scale**2 * clock.stride / clock.dt**3)

        sources = np.unique(survey.pairs[:, 0]).tolist()
        together = len(sources) if layout.field_size < SMALL_FIELD else 1
        energy = layout.unpack(np.asarray(sum(side_by_side(shine, sources, together))))
        # The field is zero on some boundaries, but an inversion must not divide by that.
        energy = ndimage.uniform_filter(energy, 3, mode="nearest")
        for number, (axis, nodes) in enumerate(zip(layout.mesh, self.model.axes, strict=True)):
            along = np.interp(nodes - nodes[0], axis.nodes, np.arange(len(axis.nodes)))
            below = np.minimum(along.astype(int), len(axis.nodes) - 2)
            planes = np.moveaxis(energy, number, -1)
            blend = planes[..., below] * (below + 1 - along) + planes[..., below + 1] * (
                along - below
            )
            energy = np.moveaxis(blend, -1, number)
        return np.maximum(energy, 0)

    def _density_at(self, position: Floats) -> tuple[float, tuple[Indices, ...], Floats]:
        """Return the density, interpolated linearly within its layer, and its nodes and weights."""
        model = self.model
        assert model.density is not None
        layers = model.layer_at(model.axes[-1])
        rows = np.flatnonzero(layers == model.layer_at(position[-1] + model.origin[-1]))
        first, last = np.zeros(model.ndim), np.array(model.shape) - 1
        first[-1], last[-1] = rows[0], rows[-1]
        along, weights, nodes = np.clip(position / model.spacing, first, last), np.ones(()), []
        for place in along:
            nodes.append(np.unique([np.floor(place), np.ceil(place)]).astype(int))
            weights = np.multiply.outer(weights, 1 - np.abs(nodes[-1] - place))
        return float(np.sum(model.density[np.ix_(*nodes)] * weights)), np.ix_(*nodes), weights


# Threads that share a field of fewer floats than this spend much of each step waiting for each
# other, so each takes a source of its own instead.
SMALL_FIELD = 300_000


def side_by_side(
    job: Callable[[int], Result], sources: Sequence[int], most: int
) -> Iterator[Result]:
    """Yield the result of `job` for each of `sources`, in order, with up to `most` at once."""
    threads = machine.threads()
    workers = min(threads, most, len(sources))
    if workers < 2:
        yield from map(job, sources)
        return

    def limited(source: int) -> Result:
        with machine.limit_threads(threads // workers):
            return job(source)

    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(limited, sources)
    finally:
        pool.shutdown(cancel_futures=True)
