"""How wide packets are, and the steps at which they are laid out."""

from dataclasses import dataclass

import numpy as np

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Floats
from rbseis._data.survey import pair_ends
from rbseis._solvers.protocol import TimeAxis

# The step, in widths, of the grids on which fields are multiplied. It need not resolve the
# wavelength, for the product of two waves that travel opposite ways is smooth. A finer step
# aliases less noise into the kernel, and is worth its cost in 2D. The C code's SPAN goes with it.
CELL = {2: 0.41, 3: 0.55}

# What radiates the waves: `rb_radiator` of the C code.
PRESSURE, FORCE, MOMENT = range(3)

# Packets narrower than this many radians of the dominant wave have no direction to speak of.
NARROWEST = 1.5


@dataclass(frozen=True)
class Kind:
    """A kind of packet. Lengths are in widths, and times in widths over the typical velocity.

    Attributes
    ----------
    code : int
        Its `rb_launch` in the C code.
    reach : float
        The distance beyond which a packet is negligible.
    window : float
        The standard deviation of the Gaussian that cuts signals into packets.
    far_field : float
        The path length from which the sum of packets is accurate.
    cost : float
        The time that a packet takes to add to a grid, relative to a frozen one.
    radiator : int
        `PRESSURE` for acoustic waves, and `FORCE` or `MOMENT` for elastic ones.
    """

    code: int
    reach: float
    window: float
    far_field: float
    cost: float = 1.0
    radiator: int = PRESSURE

    @property
    def crowding(self) -> float:
        """How many times closer than usual rays must be.

        Near a node of a moment tensor's pattern, strong packets must cancel to give a weak wave.
        """
        return 1.15 if self.radiator == MOMENT else 1.0


POINT = Kind(0, reach=4.5, window=0.5, far_field=3.0)
PHASE_SPACE = Kind(1, reach=4.5, window=0.35, far_field=4.5)
BEAM = Kind(2, reach=7.0, window=0.5, far_field=5.0, cost=20.0)


@dataclass(frozen=True)
class Speeds:
    """What a model's velocities ask of the steps, in the model's units.

    Attributes
    ----------
    typical : float
        The unit of velocity.
    slowest, fastest : float
    bending : float
        The greatest rate, in radians per unit time, at which rays turn or their tangents swing.
    """

    typical: float
    slowest: float
    fastest: float
    bending: float

    def covering(self, other: "Speeds") -> "Speeds":
        """Return speeds whose steps suit both models."""
        return Speeds(
            self.typical,
            min(self.slowest, other.slowest),
            max(self.fastest, other.fastest),
            max(self.bending, other.bending),
        )


@dataclass(frozen=True)
class Layout:
    """The steps for packets of one width.

    `width` and `tick` are the units of length and time, and all else is in those units.

    Attributes
    ----------
    omega : float
        The dominant angular frequency.
    slowest, fastest : float
    fade_in, fade_out : (float, float)
        The path lengths over which this width takes over from narrower packets, and hands over
        to wider ones.
    ray_step : float
    ray_steps : int
        The time between a ray's records, and the most records that matter.
    dt : float
    launch_samples : int
        The traces' sample interval, and the number of samples between launches of packets.
    time_step, cell : float
        The steps in time and space at which fields are multiplied.
    """

    kind: Kind
    width: float
    tick: float
    omega: float
    slowest: float
    fastest: float
    fade_in: tuple[float, float]
    fade_out: tuple[float, float]
    ray_step: float
    ray_steps: int
    dt: float
    launch_samples: int
    time_step: float
    cell: float

    @property
    def launch_step(self) -> float:
        """The time between launches of packets."""
        return self.launch_samples * self.dt


def rung(value: Floats | float, per_octave: int, unit: float = 1.0) -> Floats:
    """Round to a geometric ladder through `unit`, so that nearby models get equal choices."""
    return unit * 2 ** (np.round(per_octave * np.log2(value / unit) + 0.01) / per_octave)


def typical_velocity(model: Model, survey: Survey, wavelet: Wavelet) -> float:
    """Return a velocity that most waves meet."""
    pairs = survey.pairs[:: -(-len(survey.pairs) // 256)]
    start, end = survey.sources[pairs[:, 0]], survey.receivers[pairs[:, 1]]
    points = start + np.linspace(0, 1, 9)[:, None, None] * (end - start)
    along_paths = 1 / np.mean(1 / _nearest_velocity(model, survey, points))
    # Rays leave the straight paths, above all from stations on the surface, so the rest of the
    # model has a say too.
    sparse = tuple(slice(None, None, -(-count // 64)) for count in model.shape)
    everywhere = np.exp(np.mean(np.log(_velocity(model, survey, sparse))))
    unit = float(np.linalg.norm(model.end - model.origin)) * wavelet.frequency
    return float(rung(np.sqrt(along_paths * everywhere), 4, unit))


def station_velocity(model: Model, survey: Survey, typical: float) -> float:
    """Return the median velocity at the sources."""
    sources = survey.sources[np.unique(survey.pairs[:, 0])]
    return float(rung(float(np.median(_nearest_velocity(model, survey, sources))), 2, typical))


def _nearest_velocity(model: Model, survey: Survey, points: Floats) -> Floats:
    nodes = np.rint((points - model.origin) / model.spacing).astype(int)
    return _velocity(model, survey, tuple(nodes.T))


def _velocity(model: Model, survey: Survey, nodes: tuple) -> Floats:
    """Return the velocity at some nodes. P and S packets share a width, which suits their mean."""
    if survey.elastic and model.vs is not None:
        return np.sqrt(model.velocity[nodes] * model.vs[nodes])
    return model.velocity[nodes]


def widest(model: Model, survey: Survey, wavenumber: float, travel: float) -> float:
    """Return the width that spreads least over the longer paths: the size of their Fresnel zone."""
    longer = np.quantile(path_lengths(model, survey, travel), 0.9)
    return max(float(np.sqrt(0.5 * longer / wavenumber)), NARROWEST / wavenumber)


def path_lengths(model: Model, survey: Survey, travel: float) -> Floats:
    """Return each pair's offset, or its path by a boundary if that is shorter than `travel`."""
    paths = survey.offsets
    source, receiver = pair_ends(survey)
    across = np.linalg.norm((source - receiver)[:, :-1], axis=1)
    for boundary, depth in ((model.top, model.origin[-1]), (model.bottom, model.end[-1])):
        if boundary != "open":
            mirrored = np.hypot(across, source[:, -1] + receiver[:, -1] - 2 * depth)
            paths = np.where(mirrored < travel, np.maximum(paths, mirrored), paths)
    return paths


def narrower(kind: Kind, width: float, survey: Survey, wavenumber: float) -> list[float]:
    """Return `width`, and as many halvings of it as the nearest pairs need and packets allow."""
    offsets = survey.offsets
    nearest = offsets[offsets > 0].min(initial=np.inf)
    widths = [width]
    while nearest < 4 / 3 * kind.far_field * widths[-1] and widths[-1] * wavenumber > 2 * NARROWEST:
        widths.append(widths[-1] / 2)
    return widths


def lay_out(
    kind: Kind, ndim: int, widths: list[float], speeds: Speeds, wavelet: Wavelet, times: TimeAxis
) -> list[Layout]:
    """Return the layout of each of `widths`, which halve from one to the next."""
    slowest, fastest = speeds.slowest / speeds.typical, speeds.fastest / speeds.typical
    low, high = wavelet.band(0.1)
    record = times.end - wavelet.support(1e-3)[0]
    # A sum at this step misses the integral of a packet under its window by 0.05%.
    launch_step = 1.6 / np.hypot(1 / kind.window, fastest)
    handover = (kind.far_field, 4 / 3 * kind.far_field)
    layouts = []
    for width in widths:
        tick = width / speeds.typical
        ray_step = launch_step if kind.code == PHASE_SPACE.code else 1.45 / fastest
        ray_step /= max(1, ray_step * speeds.bending * tick / 0.4)
        fade_out = (1e9, 2e9) if width == widths[0] else (2 * handover[0], 2 * handover[1])
        duration = min(max(record, 0) / tick, fade_out[1] / slowest) + kind.reach / slowest
        layout = Layout(
            kind=kind,
            width=width,
            tick=tick,
            omega=2 * np.pi * wavelet.frequency * tick,
            slowest=slowest,
            fastest=fastest,
            fade_in=(-2.0, -1.0) if width == widths[-1] else handover,
            fade_out=fade_out,
            ray_step=ray_step,
            ray_steps=int(duration / ray_step) + 2,
            dt=times.dt / tick,
            launch_samples=max(1, int(launch_step * tick / times.dt)),
            time_step=min(1 / ((high - low) * tick + 1e-9), 0.7 / fastest),
            cell=CELL[ndim],
        )
        layouts.append(layout)
    return layouts
