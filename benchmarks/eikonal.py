"""The eikonal solver's accuracy, and its speed beside eikonalfm's on one thread.

Run ``python benchmarks/eikonal.py``. It needs ``pip install eikonalfm``, and takes half a minute.
Both grids have 101³ nodes 100 m apart, with a velocity of 3000 + 0.3 z m/s.
"""

import time

import eikonalfm
import numpy as np

import rbseis as rb
from rbseis._solvers import machine

NODES, SPACING, TOP, GRADIENT = 101, 100.0, 3000.0, 0.3
SOURCES, RECEIVERS = 16, 1000


def times(model: rb.Model, survey: rb.Survey) -> np.ndarray:
    """Return the first-arrival times, on one thread."""
    with machine.limit_threads(1):
        return rb.traveltimes(model, survey, solver=rb.Eikonal()).times


def gradient_model() -> rb.Model:
    """Return the model whose times are known exactly."""
    return rb.Model(
        np.tile(TOP + GRADIENT * SPACING * np.arange(NODES), (NODES, NODES, 1)), SPACING
    )


def exact_times(rng: np.random.Generator) -> None:
    """Print the error against circular rays, with stations off the nodes."""
    # Rays between deeper stations would dive out of the grid.
    sources, receivers = (rng.uniform(0, [1e4, 1e4, 7e3], (n, 3)) for n in (8, RECEIVERS))
    survey = rb.Survey(sources, receivers)
    speeds = np.outer(TOP + GRADIENT * sources[:, 2], TOP + GRADIENT * receivers[:, 2]).ravel()
    exact = np.arccosh(1 + (GRADIENT * survey.offsets) ** 2 / (2 * speeds)) / GRADIENT
    errors = 1e3 * (times(gradient_model(), survey) - exact)
    rms, worst = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
    print(f"gradient: RMS error {rms:.3f} ms, worst {worst:.3f} ms")


def beside_eikonalfm(rng: np.random.Generator) -> None:
    """Print both solvers' CPU times in a checkerboard of 12%, with stations on nodes."""
    model = gradient_model()
    x, y, z = np.ix_(*(np.sin(np.pi * axis / 2500) for axis in model.axes))
    model = model.with_velocity(model.velocity * (1 + 0.12 * x * y * z))
    sources, receivers = (rng.integers(0, NODES, (n, 3)) for n in (SOURCES, RECEIVERS))

    start = time.process_time()
    ours = times(model, rb.Survey(SPACING * sources, SPACING * receivers))
    middle = time.process_time()
    theirs = []
    for source in sources:
        factor = eikonalfm.factored_fast_marching(model.velocity, tuple(source), (SPACING,) * 3, 2)
        distances = SPACING * np.linalg.norm(receivers - source, axis=1)
        theirs.append(distances * factor[tuple(receivers.T)])
    end = time.process_time()

    gaps = 1e3 * (ours - np.ravel(theirs))
    print(
        f"anomalies, {SOURCES} sources: {middle - start:.2f} s against eikonalfm's "
        f"{end - middle:.2f} s, {(end - middle) / (middle - start):.1f} times faster; they differ "
        f"by {np.sqrt(np.mean(gaps**2)):.2f} ms RMS, from {gaps.min():.2f} to {gaps.max():.2f} ms"
    )


if __name__ == "__main__":
    exact_times(np.random.default_rng(0))
    beside_eikonalfm(np.random.default_rng(1))
