"""Smoothed models of the standard kinds, with surveys, on which packets are partly wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import rbseis as rb

SPACING = 20.0


@dataclass(frozen=True)
class Case:
    """A model, and an experiment in it."""

    name: str
    model: rb.Model
    survey: rb.Survey
    frequency: float
    record: float

    def simulate(self, solver: Any = None, **options: Any) -> rb.Seismograms:
        dt = 0.1 / self.frequency
        experiment = self.model, self.survey, rb.ricker(self.frequency)
        samples = round(self.record / dt)
        return rb.simulate(*experiment, dt=dt, samples=samples, solver=solver, **options)


def smoothed(velocity: np.ndarray, length: float) -> rb.Model:
    """Return a model whose slowness has been smoothed by a Gaussian of this standard deviation."""
    slowness = ndimage.gaussian_filter(1 / velocity, length / SPACING, mode="nearest")
    return rb.Model(1 / slowness, SPACING)


def salt_dome() -> np.ndarray:
    """Sediments that stiffen with depth, and are dragged up around a dome of salt."""
    x, z = np.meshgrid(np.arange(0, 7001, SPACING), np.arange(0, 3001, SPACING), indexing="ij")
    age = z + 400 * np.exp(-(((x - 3800) / 1200) ** 2)) * z / 3000
    velocity = 1700 + 0.55 * age + 120 * np.sign(np.sin(age / 110))
    cap = ((x - 3700) / 1000) ** 2 + ((z - 1400) / 450) ** 2 < 1
    return np.where(cap | ((np.abs(x - 3900) < 350) & (z > 1400)), 4480.0, velocity)


def overthrust() -> np.ndarray:
    """Folded beds, with a thrust that has carried old and fast rock over young."""
    x, z = np.meshgrid(np.arange(0, 8001, SPACING), np.arange(0, 3001, SPACING), indexing="ij")
    lifted = z < 2600 - 0.5 * (x - 1500)
    age = z + 180 * np.sin(x / 520) + 700 * lifted * np.clip((x - 1500) / 2500, 0, 1)
    beds = np.array([2500, 3100, 2800, 3700, 4300, 3900, 4900, 5300, 5000, 5900.0])
    return beds[np.clip(age // 330, 0, 9).astype(int)]


def gas_cloud() -> np.ndarray:
    """Marine sediments, with slow sheets of gas above a reservoir."""
    x, z = np.meshgrid(np.arange(0, 6001, SPACING), np.arange(0, 3001, SPACING), indexing="ij")
    gas = (((x - 3000) / 1000) ** 2 + ((z - 1400) / 500) ** 2 < 1) & (np.sin(z / 45) > -0.3)
    return np.where(gas, 1550.0, np.where(z > 2500, 3300.0, 1600 + 0.45 * z))


def random_rock() -> np.ndarray:
    """Rock whose velocity varies by 8% at all scales under 400 m."""
    shape = 151, 151
    k = np.hypot(*np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, SPACING) for n in shape)))
    noise = np.fft.fft2(np.random.default_rng(1).standard_normal(shape))
    field = np.fft.ifft2(noise / (1 + (400 * k) ** 2) ** 0.75).real
    return 3000 * np.exp(0.08 * field / field.std())


def line(start: tuple[float, float], end: tuple[float, float], count: int) -> np.ndarray:
    return np.linspace(start, end, count)


def own_cases() -> Iterator[Case]:
    """Yield the cases that need no file."""
    survey = rb.Survey([(600, 60), (3000, 2800), (6000, 2600)], line((200, 200), (6800, 200), 45))
    for length in (150, 300):
        yield Case(f"salt dome, {length} m, 10 Hz", smoothed(salt_dome(), length), survey, 10, 4.2)
    survey = rb.Survey([(700, 100), (4000, 2800), (7200, 100)], line((200, 250), (7800, 250), 45))
    for length in (120, 300):
        model = smoothed(overthrust(), length)
        yield Case(f"overthrust, {length} m, 15 Hz", model, survey, 15, 3.0)
    survey = rb.Survey([(500, 100), (1800, 2400), (3200, 2700)], line((200, 200), (5800, 200), 45))
    for length in (100, 250):
        yield Case(f"gas cloud, {length} m, 10 Hz", smoothed(gas_cloud(), length), survey, 10, 3.8)
    survey = rb.Survey(line((200, 600), (200, 2400), 3), line((2800, 200), (2800, 2800), 45))
    for length in (80, 200):
        model = smoothed(random_rock(), length)
        yield Case(f"random rock, {length} m, 30 Hz", model, survey, 30, 1.5)


def elastic_cases() -> Iterator[Case]:
    """Yield the smoother of those cases as solids, with moment tensors as sources."""
    for case in list(own_cases())[3::2]:
        vs, survey = case.model.velocity / 1.75, case.survey
        solid = case.model.replace(vs=vs, density=1500 + 0.4 * vs)
        survey = survey.replace(moments=[[[0.9, -0.5], [-0.5, -0.3]]] * len(survey.sources))
        frequency, name = 0.7 * case.frequency, case.name.rpartition(",")[0]
        yield Case(f"elastic {name}, {frequency:g} Hz", solid, survey, frequency, 1.7 * case.record)


def marmousi_cases(path: Path) -> Iterator[Case]:
    """Yield cases from a file of Marmousi2's `velocity` every 20 m, `sources` and `receivers`."""
    with np.load(path) as file:
        velocity, shots, receivers = (
            file["velocity"].astype(float),
            file["sources"],
            file["receivers"],
        )
    surface = rb.Survey(shots[1 :: len(shots) // 4], receivers[:: max(len(receivers) // 60, 1)])
    buried = rb.Survey(line((2000, 3000), (8000, 3000), 3), line((140, 100), (9840, 100), 50))
    for length, frequency in ((150, 8), (300, 4), (300, 8), (300, 16), (600, 8)):
        name, model = f"Marmousi, {length} m, {frequency} Hz", smoothed(velocity, length)
        yield Case(name, model, surface, frequency, 6.0)
        if frequency == 8:
            yield Case(f"{name}, deep sources", model, buried, frequency, 4.5)
