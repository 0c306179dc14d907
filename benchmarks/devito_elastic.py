"""Time one shot's elastic gradient for vp and vs with Devito, and print JSON.

It is tuned as devito_gradient.py is: stencils fitted to the wavelet's band, the longest stable time
step with its dispersion transformed away, the thinnest sponge that serves, and snapshots at the
Nyquist rate. The scheme is Virieux's staggered grid, updated in place. The S waves have the speed
of the acoustic case, and the density is constant.
"""

import argparse
import itertools
import json
import math
import resource
import sys
from pathlib import Path

import devito as dv
import numpy as np
from devito_gradient import (
    C0,
    CASES,
    SIDE,
    Array,
    Interior,
    fastest,
    geometry,
    unwarp_matrix,
    velocity,
    wavelet,
)

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from elastic_exact import Solid, displacement

ROCK = Solid(vp=math.sqrt(3) * C0, vs=C0, density=2400.0)
FORCES = {2: np.array([0.6, 0.8]), 3: np.array([0.48, 0.64, 0.6])}
# order, spacing (m), sponge cells, sponge strength; the spacing is rescaled for any other frequency
TUNED = {"2d": (16, 7.25, 23, 1.8), "3d": (16, 29.4, 16, 1.5)}


def staggered_stencil(order: int, spacing: float, frequency: float) -> Array:
    """Return the weights of u[i + j - 1/2] - u[i - j + 1/2], fitted to the band of the S waves."""
    kh = np.linspace(0.01, np.pi, 400)
    relative = kh * ROCK.vs / (2 * np.pi * frequency * spacing)
    basis = 2 * np.sin(np.outer(kh, np.arange(order // 2) + 0.5))
    phase = 100.0 * (kh > 2.5)
    for _ in range(30):  # reweighted least squares: a phase error's cost saturates
        weight = relative**2 * np.exp(-(relative**2)) / (1 + phase**2)
        weights = np.linalg.lstsq(weight[:, None] * basis, weight * kh, rcond=None)[0]
        phase = 3000 / spacing * (basis @ weights - kh)
    return weights


def exact_traces(offsets: Array, frequency: float, times: Array) -> Array:
    """Return the displacement in the uniform rock, shape (receivers, d, samples)."""
    return displacement(ROCK, FORCES[offsets.shape[1]], offsets, frequency, times)


class StaggeredGrid:
    """One shot, in units of the spacing, the time step and the density.

    The forces are summed over time. The fields that would be the velocity and the stress are then
    the displacement and the running sum of the stress.
    """

    def __init__(
        self, case: str, frequency: float, order: int, spacing: float, pad: int, strength: float
    ) -> None:
        ndim, _, record = CASES[case]
        count = math.ceil(SIDE / spacing - 1e-6) + 1 + 2 * pad
        # Rows are whole vectors. If they were a multiple of 64 floats with their halo, a stencil's
        # rows would compete for the same cache sets, which triples the time.
        row = 8 * math.ceil(count / 8)
        shape = (count,) * (ndim - 1) + (row + 8 * ((row + 16) % 64 == 0),)
        axis = spacing * (np.arange(shape[-1]) - pad)
        self.anomalies = velocity(ndim, axis)[tuple(map(slice, shape))] / C0
        self.weights = staggered_stencil(order, spacing, frequency)
        quickest = ROCK.vp * self.anomalies.max() * math.sqrt(ndim) * np.abs(self.weights).sum()
        self.spacing, self.dt = spacing, 0.995 * spacing / quickest
        self.steps = math.ceil(record / self.dt) + 1
        self.every = max(1, int(1 / (4.5 * frequency * self.dt)))  # Nyquist rate for 2.25 f0
        self.unwarp = unwarp_matrix(frequency, self.steps, self.dt)
        self.inner = (slice(pad, -pad),) * ndim

        extent = tuple(float(count - 1) for count in shape)
        self.grid = grid = dv.Grid(shape, extent=extent, origin=(-float(pad),) * ndim)
        self.pairs = list(itertools.combinations_with_replacement(range(ndim), 2))
        halo = {"grid": grid, "space_order": 8}  # equal halos keep all rows aligned alike
        field = halo | {"time_order": 1, "save": dv.Buffer(1)}
        self.u = [dv.TimeFunction(name=f"u{i}", **field) for i in range(ndim)]
        self.stress = {(i, j): dv.TimeFunction(name=f"s{i}{j}", **field) for i, j in self.pairs}
        self.lame, self.shear = (dv.Function(name=name, **halo) for name in ("lame", "shear"))
        self.decay = self._sponge(pad, strength)

        source, receivers = geometry(ndim)
        self.offsets = receivers - source
        self.sources, self.receivers = self._points("src", source), self._points("rec", receivers)
        signal = np.cumsum(wavelet(frequency, self.steps, self.dt, warp=True))
        for points, force in zip(self.sources, FORCES[ndim], strict=True):
            points.data[:, 0] = force * signal
        self.scale = self.dt**2 / (ROCK.density * spacing**ndim)
        times = self.dt * np.arange(1, self.steps + 1)  # a step records what it has just found
        self.observed = exact_traces(self.offsets, frequency, times).T.swapaxes(0, 1) / self.scale
        self.operators = self._operators(Interior(grid, pad))

    def _sponge(self, pad: int, strength: float) -> dv.Function:
        decay, rate = 1, 3 * strength * ROCK.vp * self.dt / (pad * self.spacing)
        for along, count in zip(self.grid.dimensions, self.grid.shape, strict=True):
            middle = (count - 1) / 2
            depth = np.maximum(0, np.abs(np.arange(count) - middle) - middle + pad) / pad
            profile = dv.Function(
                name=f"g{along.name}", dimensions=(along,), shape=(count,), space_order=0
            )
            profile.data[:] = np.exp(-rate * depth**2)
            decay *= profile
        return decay

    def _points(self, name: str, positions: Array) -> list[dv.SparseTimeFunction]:
        """Return the stations for each component, which lies half a cell on along its own axis."""
        result = []
        for number, shift in enumerate(np.eye(self.grid.dim) / 2):
            cells = positions / self.spacing - shift
            # Devito floors positions twice in float32, so a point on a node can land one cell off.
            cells = np.where(np.abs(cells - np.round(cells)) < 5e-4, np.round(cells) + 5e-4, cells)
            points = {"npoint": len(cells), "nt": self.steps, "coordinates": cells, "r": 4}
            result.append(
                dv.SparseTimeFunction(
                    name=f"{name}{number}", grid=self.grid, interpolation="sinc", **points
                )
            )
        return result

    def _slope(self, field: dv.TimeFunction, axis: int, ahead: bool) -> dv.Function:
        """Return the derivative half a cell ahead of the field's nodes, or behind them."""
        along = self.grid.dimensions[axis]

        def at(cells: int) -> dv.Function:
            return field.shift(along, (cells + ahead) * along.spacing)

        return sum(float(weight) * (at(j) - at(-1 - j)) for j, weight in enumerate(self.weights))

    def _step(self, way: str, forces: list[dv.SparseTimeFunction]) -> list:
        """Return the equations of one step, "forward" or "backward"."""
        axes, new = range(self.grid.dim), [getattr(part, way) for part in self.u]
        equations = []
        for i in axes:
            pull = sum(self._slope(self.stress[min(i, j), max(i, j)], j, i == j) for j in axes)
            equations.append(dv.Eq(new[i], self.decay * (self.u[i] + pull)))
        for part, points in zip(new, forces, strict=True):
            equations += points.inject(part, expr=points)
        normal = [self._slope(new[i], i, False) for i in axes]
        for (i, j), stress in self.stress.items():
            if i == j:
                others = sum(normal[:i] + normal[i + 1 :])
                change = (self.lame + 2 * self.shear) * normal[i] + self.lame * others
            else:
                change = self.shear * (self._slope(new[i], j, True) + self._slope(new[j], i, True))
            equations.append(dv.Eq(getattr(stress, way), self.decay * (stress + change)))
        return equations

    def _operators(self, inner: Interior) -> dict[str, dv.Operator]:
        thinned = dv.ConditionalDimension("tsub", parent=self.grid.time_dim, factor=self.every)
        inside = {"grid": inner, "space_order": 0}
        history = inside | {"time_dim": thinned, "save": (self.steps - 1) // self.every + 1}
        saved = {(i, j): dv.TimeFunction(name=f"h{i}{j}", **history) for i, j in self.pairs}
        self.images = [dv.Function(name=name, **inside) for name in ("traces", "products")]

        forward = self._step("forward", self.sources)
        forward += [
            dv.Eq(saved[at], part.forward, subdomain=inner) for at, part in self.stress.items()
        ]
        for part, points in zip(self.u, self.receivers, strict=True):
            forward += points.interpolate(part.forward)
        adjoint = {at: part.backward for at, part in self.stress.items()}
        terms = (
            math.prod(sum(parts[i, i] for i in range(self.grid.dim)) for parts in (saved, adjoint)),
            sum((1 + (i != j)) * saved[i, j] * adjoint[i, j] for i, j in self.pairs),
        )
        backward = self._step("backward", self.receivers) + [
            dv.Eq(image, image + term, subdomain=inner)
            for image, term in zip(self.images, terms, strict=True)
        ]
        return {
            name: dv.Operator(equations, name=name, language="openmp")
            for name, equations in (("forward", forward), ("adjoint", backward))
        }

    def run(self, name: str, steps: int | None = None) -> None:
        """Run one operator from rest."""
        for field in (*self.u, *self.stress.values()):
            field.data_with_halo[:] = 0
        operator = self.operators[name]
        blocks = {part.name: 8 for part in operator.parameters if part.name.endswith("blk0_size")}
        operator.apply(time_m=0, time_M=(steps or self.steps) - 1, **blocks)

    def residuals(self, vp: Array, vs: Array) -> Array:
        """Run forward, and return the traces' errors, shape (d, steps, receivers)."""
        self.shear.data[:] = (vs * self.dt / self.spacing) ** 2
        self.lame.data[:] = (vp**2 - 2 * vs**2) * (self.dt / self.spacing) ** 2
        self.run("forward")
        records = np.stack([np.asarray(points.data) for points in self.receivers])
        return self.unwarp @ records - self.observed

    def gradient(self, vp: Array, vs: Array) -> tuple[Array, Array, Array]:
        """Return the residuals, and the derivatives of half their squared sum by vp and vs."""
        residuals = self.residuals(vp, vs)
        for points, part in zip(self.receivers, residuals, strict=True):
            # Both fields are running sums, which a second difference of this source undoes. The
            # shift lines their half steps up.
            signal = np.diff(self.unwarp.T @ part.astype(np.float32), axis=0, prepend=0, append=0)
            points.data[:] = -np.pad(signal[2:], ((0, 1), (0, 0)))
        for image in self.images:
            image.data[:] = 0
        self.run("adjoint")

        ndim, shear = self.grid.dim, np.asarray(self.shear.data)[self.inner]
        bulk = np.asarray(self.lame.data)[self.inner] + 2 * shear / ndim
        traces, products = (self.every * np.asarray(image.data) for image in self.images)
        by_bulk = -traces / (ndim * bulk) ** 2
        by_shear = -(products - traces / ndim) / (2 * shear**2) - (2 - 2 / ndim) * by_bulk
        factor = 2 * (self.dt / self.spacing) ** 2
        return residuals, factor * vp[self.inner] * by_bulk, factor * vs[self.inner] * by_shear

    def worst_error(self, residuals: Array) -> float:
        """Return the largest relative residual of the far traces, over all of their components."""
        far = np.linalg.norm(self.offsets, axis=1) > 2700
        errors, sizes = (np.linalg.norm(part, axis=(0, 1)) for part in (residuals, self.observed))
        return float((errors / sizes)[far].max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("frequency", type=float)
    for name, kind in (("order", int), ("spacing", float), ("pad", int), ("strength", float)):
        parser.add_argument(f"--{name}", type=kind)
    parser.add_argument("--repeat", type=int, default=1, help="report the fastest of this many")
    options = parser.parse_args()
    dv.configuration["log-level"] = "ERROR"
    order, spacing, pad, strength = TUNED[options.case]
    tuning = {
        "order": options.order or order,
        "spacing": options.spacing or spacing * CASES[options.case][1] / options.frequency,
        "pad": options.pad or pad,
        "strength": options.strength or strength,
    }
    shot = StaggeredGrid(options.case, options.frequency, **tuning)
    for name in shot.operators:
        shot.run(name, steps=2)  # compile and allocate outside the timing
    # A grid takes as long in any model. In the uniform one, the residuals are its errors.
    vp, vs = (np.full(shot.grid.shape, speed, np.float32) for speed in ROCK[:2])
    seconds, (residuals, *_) = fastest(lambda: shot.gradient(vp, vs), options.repeat)
    report = {
        "shape": shot.grid.shape,
        "steps": shot.steps,
        "threads": int(shot.operators["forward"].nthreads.default_value),
        "error_worst_trace": shot.worst_error(residuals),
        "gradient_s": seconds,
        "peak_memory_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }
    print(json.dumps(tuning | report))


if __name__ == "__main__":
    main()
