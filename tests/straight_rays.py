"""A solver for testing misfits and batches: pulses along straight rays, with an exact adjoint."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

import rbseis as rb
from rbseis._solvers.protocol import Abilities, Sensitivity, TimeAxis

NEAR = "are too near their source: leave them out"


@dataclass(frozen=True)
class StraightRays:
    """A draw at the `pilot_rate`, if there is one, leaves `pilot_noise` in each source's image."""

    abilities = Abilities()
    group_size: int = 100
    pilot_rate: float | None = None
    pilot_noise: float = 0.1
    near: float = 0.0
    failing_source: int | None = None

    def plan(self, model, survey, wavelet, times):
        return Plan(self, survey.sources, survey.receivers, wavelet, times)


@dataclass(frozen=True)
class Plan:
    solver: StraightRays
    sources: np.ndarray
    receivers: np.ndarray
    wavelet: rb.Wavelet
    times: TimeAxis
    resolution = 100.0
    side = 0

    @property
    def group_size(self):
        return self.solver.group_size

    @property
    def pilot_rate(self):
        return self.solver.pilot_rate

    def refined(self, model, survey):
        return self

    def solve(self, model, survey, gradient=False):
        pairs = survey.pairs
        if self.solver.failing_source in pairs[:, 0].tolist():
            raise ZeroDivisionError("a fault in the solver")
        return Solution(self, model, pairs)

    def gradients(self, model, image):
        return {"velocity": -image.reshape(model.shape) / model.velocity**2}

    def kernel(self, model, image):
        return (
            -0.5 * model.velocity * self.gradients(model, image)["velocity"] / model.spacing.prod()
        )

    def smoothed_norm(self, image):
        return float(np.linalg.norm(image))


class Solution:
    def __init__(self, plan, model, pairs):
        self.plan, self.pairs, times = plan, pairs, plan.times
        starts, ends = plan.sources[pairs[:, 0]], plan.receivers[pairs[:, 1]]
        self.doubts = {NEAR: np.linalg.norm(ends - starts, axis=1) < plan.solver.near}
        legs = [(ends, 1.0)]
        if model.bottom != "open":
            images = np.column_stack([ends[:, :-1], 2 * model.end[-1] - ends[:, -1]])
            legs.append((images, 1.0 if model.bottom == "rigid" else -1.0))
        self.size = 2 * times.samples
        self.omega = 2 * np.pi * fft.rfftfreq(self.size, times.dt)
        pulse = plan.wavelet.spectrum(self.omega / (2 * np.pi)) / times.dt
        self.arrivals = []
        for targets, sign in legs:
            lengths = np.linalg.norm(targets - starts, axis=1)[:, None]
            path = _path_matrix(model, starts, targets)
            delays = (path @ (1 / model.velocity.ravel()))[:, None]
            size = 1 / (4 * np.pi * lengths)
            if model.ndim == 2:
                omega = np.maximum(self.omega, self.omega[1])
                size = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * omega * lengths / 2000)
            size = size * (delays - times.t0 < 1.5 * times.dt * times.samples)
            spectra = sign * size * pulse * np.exp(1j * self.omega * (delays - times.t0))
            self.arrivals.append((path, spectra))
        self.traces = self._in_time(sum(spectra for _, spectra in self.arrivals))

    def _in_time(self, spectra):
        return fft.irfft(spectra.conj(), self.size)[:, : self.size // 2].copy()

    def back_project(self, adjoint_sources, draw=None):
        assert np.isfinite(adjoint_sources).all()
        pulls = [
            (path, np.sum(adjoint_sources * self._in_time(1j * self.omega * spectra), axis=1))
            for path, spectra in self.arrivals
        ]
        if draw is None:
            return Sensitivity(sum(path.T @ pull for path, pull in pulls)[None])
        solver, total = self.plan.solver, 0.0
        level = solver.pilot_noise * np.sqrt(solver.pilot_rate * draw.replicates / draw.rate)
        for source in np.unique(self.pairs[:, 0]):
            exact = sum(path.T @ (pull * (self.pairs[:, 0] == source)) for path, pull in pulls)
            noise = np.random.default_rng([draw.seed, source]).normal(
                size=(draw.replicates, len(exact))
            )
            total = total + exact + level * noise * np.sqrt(np.mean(exact**2))
        return Sensitivity(total, packets=round(1e6 * draw.rate))


def _path_matrix(model, starts, ends, points=64):
    """Return the length of each ray near each node, with rays folded back at the bottom."""
    places = (
        starts[:, None] + (ends - starts)[:, None] * ((np.arange(points) + 0.5) / points)[:, None]
    )
    places[..., -1] = model.end[-1] - np.abs(model.end[-1] - places[..., -1])
    index = np.rint((places - model.origin) / model.spacing).astype(int)
    nodes = np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), model.shape, mode="clip")
    steps = np.repeat(np.linalg.norm(ends - starts, axis=1) / points, points)
    rows = np.repeat(np.arange(len(starts)), points)
    return sparse.csr_array((steps, (rows, nodes.ravel())), (len(starts), model.velocity.size))


def record(model, survey, wavelet, dt=0.002, samples=600, t0=0.0):
    """Return the seismograms of straight rays."""
    plan = StraightRays().plan(model, survey, wavelet, TimeAxis(dt, samples, t0))
    return rb.Seismograms(survey, plan.solve(model, survey).traces, dt, t0)


def box(anomaly=0.0, **boundaries):
    """Return a 1 km square at 2000 m/s, with a round anomaly of that relative size."""
    grid = rb.Model(np.full((21, 21), 2000.0), 50.0, **boundaries)
    return grid.with_velocity(2000 * (1 + anomaly * bump(grid)))


def bump(model, centre=(500.0, 480.0), width=150.0):
    nodes = np.meshgrid(*model.axes, indexing="ij")
    return np.exp(-sum((x - c) ** 2 for x, c in zip(nodes, centre, strict=True)) / (2 * width**2))


def wells(sources=4, receivers=6, depths=(110.0, 720.0)):
    """Return a cross-hole survey of `box`."""
    return rb.Survey(
        [(40.0, z) for z in np.linspace(*depths, sources)],
        [(960.0, z) for z in np.linspace(*depths, receivers)],
    )
