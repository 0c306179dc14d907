"""Kernels as integrals over frequency, from a few random frequencies and rays.

At one frequency a field has one packet for each point of each ray. In time it has one for each
point, launch time and tone, and the packets of a batch interfere at random. So a batch in frequency
leaves the same noise with about a tenth of the packets. Its partners need no fans either: a few
rays are traced back from each, toward the arrivals that the station's own fan has found.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers.packets import costs
from rbseis._solvers.packets._packets import Fan
from rbseis._solvers.packets.fans import RAY_SPACING, chunks
from rbseis._solvers.packets.filters import Band, make_band
from rbseis._solvers.packets.runs import LATTICES, WORK, Sums
from rbseis._solvers.packets.waves import Family, Waves
from rbseis._solvers.protocol import TimeAxis

# Frequencies in one round, by dimension. They share its rays, and cost only their packets.
_FREQUENCIES = {2: 4, 3: 2}

# Widths between the packets of one ray, forward and adjoint. The ripple that the first two leave is
# noise, which smoothing nearly removes. The last two leave less than 0.1%.
_SPARSE, _DENSE = (3.0, 4.0), (1.6, 1.6)

_RAYS_AT_ONCE = 20_000  # that one job traces back from its partners and holds


@dataclass(frozen=True)
class Effort:
    """How each station's kernel is summed. `rb_frequency_job` of the C code explains the fields."""

    rounds: int
    frequencies: int
    rays: float
    spacing: tuple[float, float]
    exhaustive: bool = False
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class FrequencyJob:
    """Some rounds of the kernel of one station, with some of its `pairs`.

    Attributes
    ----------
    pairs : ndarray, shape (n, 2)
        The partner's number in the fan, and the row of the pair's adjoint source.
    replicate : int
    gain : float
        The estimate that its result is added to, and its factor.
    work : float
        Its cost, in frozen packets.
    """

    fan: Fan
    pairs: Indices
    seed: int
    stream: int
    effort: Effort
    rounds: range
    replicate: int
    gain: float
    work: float


def random_effort(ndim: int, pilot_rays: float, pilots: float) -> Effort:
    """Return the effort of a batch that is `pilots` times one of `pilot_rays` for each pair."""
    # Many rays in one round would only bare the noise of its one grid and its few frequencies.
    rounds = int(np.ceil(max(2 * pilots, pilots * pilot_rays / 32) - 0.25)) or 1
    return Effort(rounds, _FREQUENCIES[ndim], pilots * pilot_rays / rounds, _SPARSE)


def exhaustive_effort(family: Family, has_faces: bool) -> Effort:
    """Return the effort whose sum has converged: every frequency, close rays and every grid."""
    source, layout = family.source, family.layout
    grids, generator = LATTICES[source.ndim]
    # Frequencies Δω apart confuse times 2π / Δω apart. Each grid must tell apart those around one
    # arrival, and all the grids together those of all the arrivals.
    span = source.duration + 6 * layout.kind.window + layout.kind.reach
    frequencies = int((source.band[1] - source.band[0]) * span / (2 * np.pi)) + 1
    if has_faces:
        frequencies = max(frequencies, source.frequency_count() // grids + 1)
    shift = tuple(step / grids for step in generator)
    return Effort(grids, frequencies, RAY_SPACING, _DENSE, True, shift)


def work_of(family: Family, effort: Effort, offsets: Floats, rays: Indices) -> Floats:
    """Return the packets in one round, for pairs whose partners' whole fans would have `rays`."""
    layout = family.layout
    traced = _rays_traced(family, effort, offsets, rays)
    each = (offsets / layout.width + layout.kind.reach) / effort.spacing[1]
    # A batch has about as many forward packets as adjoint ones, and a ray costs as much as five.
    return traced * (effort.frequencies * each * (0.4 if effort.exhaustive else 1.5) + 5)


def _rays_traced(family: Family, effort: Effort, offsets: Floats, rays: Indices) -> Floats:
    if not effort.exhaustive:
        return np.full(len(offsets), effort.rays)
    return 2 * rays * costs.cone(family.layout, family.source.ndim, offsets)


def back_project(
    waves: Waves, adjoint_sources: Floats, effort: Effort, seed: int, times: TimeAxis, sums: Sums
) -> Indices:
    """Add to `sums`. Return the packets summed, and about the paper's N for each field."""
    family = waves.family
    band = family.band
    if effort.exhaustive:
        band = make_band(family.source, times, effort.rounds * effort.frequencies)
    jobs = list(_jobs(waves, band, effort, seed, sums))
    done = sums.add(jobs, partial(waves.engine.back_project_in_frequency, band, adjoint_sources))
    geometry, tones = waves.geometry, costs.strong_tones(family.tones)
    cones = costs.cone(family.layout, waves.ndim, geometry.offsets)
    carriers = (
        sum(fan.pieces for fan in waves.fans.fans),
        waves.rays[1][geometry.pairs[:, 1]] @ cones,
    )
    return np.array([sum(packets for _, packets in done), *(tones * int(n) for n in carriers)])


def _jobs(
    waves: Waves, band: Band, effort: Effort, seed: int, sums: Sums
) -> Iterator[FrequencyJob]:
    """Yield the jobs of every station. Its random streams depend on its own pairs alone."""
    family, geometry, ends = waves.family, waves.geometry, waves.fans.ends
    # Rays of like length are traced side by side.
    order = np.lexsort((geometry.offsets, ends[:, 0]))
    table = np.column_stack([ends[order, 1], waves.rows[order]])
    sizes = geometry.offsets[order], waves.rays[1][geometry.pairs[order, 1]]
    traced, work = _rays_traced(family, effort, *sizes), work_of(family, effort, *sizes)
    edges = np.searchsorted(ends[order, 0], np.arange(len(waves.fans.fans) + 1)).tolist()
    gain = band.scale * waves.terrain.velocity**2
    # A few jobs per thread keep every thread busy to the end.
    wanted = 4 * sums.threads if sums.threads > 1 else 1
    least = -(-wanted // (len(waves.fans.fans) * sums.replicates))
    for fan, first, stop in zip(waves.fans.fans, edges[:-1], edges[1:], strict=True):
        station, blocks = int(geometry.pairs[order[first], 0]), [slice(None)]
        if traced[first:stop].sum() > _RAYS_AT_ONCE:
            blocks = chunks(traced[first:stop], _RAYS_AT_ONCE)
        for block, rows in enumerate(blocks):
            pairs, each = table[first:stop][rows], float(work[first:stop][rows].sum())
            parts = min(effort.rounds, max(least, int(effort.rounds * each / WORK[waves.ndim]) + 1))
            for replicate in range(sums.replicates):
                stream = station + (block << 26) + (family.number << 52) + (replicate << 59)
                for part in range(parts):
                    rounds = range(
                        part * effort.rounds // parts, (part + 1) * effort.rounds // parts
                    )
                    outcome = replicate, gain, each * len(rounds)
                    yield FrequencyJob(fan, pairs, seed, stream, effort, rounds, *outcome)
