"""Kernels as sums over time steps: the paper's Algorithm 1, with its random batches.

The product of the fields oscillates faster than a grid can follow wherever waves cross at wide
angles: at the stations, and beside reflectors. Its mean over a few shifted grids does not alias.
An exact kernel takes that mean. A batch takes only some of the grids, at random.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.packets._packets import Population
from rbseis._solvers.packets.fans import chunks
from rbseis._solvers.packets.runs import LATTICES, WORK, Sums
from rbseis._solvers.packets.waves import PAIRS_AT_ONCE, Waves
from rbseis._solvers.protocol import Draw

_OFF_SOURCE = 0.67  # cells: no node lies on the peak at the source

# The forward field has far fewer packets than the adjoint field, yet its noise counts as much.
_FORWARD_SHARE = 0.4

# Forward rates. Below the first, the product of the two fields' noises dominates, and it pays to
# spend the packets on fewer time steps. Above the second, it pays to spread them over more grids.
_SPARSE, _DENSE = 0.006, 0.04


@dataclass(frozen=True)
class TimeJob:
    """`rb_time_job` of the C code: some time steps of one station's kernel, on one grid.

    Attributes
    ----------
    replicate : int
    gain : float
        The estimate that its result is added to, and its factor.
    repeat : bool
        Whether another job sums the same packets, on another grid.
    work : float
        Its cost, in frozen packets.
    """

    population: Population
    draw: dict[str, Any]
    part: int
    parts: int
    shift: list[float]
    replicate: int
    gain: float
    repeat: bool
    work: float


def as_struct(
    draw: Draw | None, stream: int, rates: tuple[float, float], stride: int = 1
) -> dict[str, Any]:
    """Return an `rb_draw` of the C code."""
    return {
        "seed": draw.seed if draw else 0,
        "stream": stream,
        "rate": rates,
        "uniform": bool(draw and draw.sampling == "uniform"),
        "redraw": bool(draw and draw.redraw == "step"),
        "stride": stride,
    }


def back_project(waves: Waves, adjoint_sources: Floats, draw: Draw | None, sums: Sums) -> Indices:
    """Add to `sums`. Return the packets summed, and the forward and adjoint packets in all."""
    counts = np.zeros(3, np.int64)
    for streams, populations in _populations(waves, adjoint_sources):
        # A few jobs per thread keep every thread busy to the end.
        wanted = 4 * sums.threads if sums.threads > 1 else 1
        least = -(-wanted // (len(populations) * sums.replicates))
        jobs = []
        for stream, population in zip(streams, populations, strict=True):
            jobs += _make_jobs(waves, population, draw, stream, least)
            counts[1:] += population.census["packets"]
        done = sums.add(jobs, waves.engine.back_project_in_time)
        counts[0] += sum(packets for job, packets in done if not job.repeat)
    return counts


def _populations(
    waves: Waves, adjoint_sources: Floats
) -> Iterator[tuple[list[int], list[Population]]]:
    """Yield the packets of a few stations at a time, with their random streams.

    Partners are taken in blocks whose rays fit in memory. Blocks and streams depend on the
    stations' numbers alone, so the grouping of stations does not change what is drawn.
    """
    family, pairs, own = waves.family, waves.geometry.pairs, waves.wide_fans
    blocks = pairs[:, 1] // family.partners_at_once
    for block in np.unique(blocks).tolist():
        chosen = np.flatnonzero(blocks == block)
        chosen = chosen[np.argsort(pairs[chosen, 0], kind="stable")]
        partners = waves.partner_fans(block, chosen)
        table = np.column_stack([own.ends[chosen, 1], waves.rows[chosen], partners.ends])
        stations, firsts, sizes = np.unique(pairs[chosen, 0], return_index=True, return_counts=True)
        shots = list(zip(own.ends[chosen[firsts], 0], np.split(table, firsts[1:]), strict=True))
        streams = stations + (block << 26) + (family.number << 52)
        for chunk in chunks(sizes, PAIRS_AT_ONCE):
            populations = waves.engine.populate(
                family.tones,
                own.fans,
                partners.fans,
                shots[chunk],
                adjoint_sources,
                machine.threads(),
            )
            yield streams[chunk].tolist(), populations


def _make_jobs(
    waves: Waves, population: Population, draw: Draw | None, stream: int, least: int
) -> list[TimeJob]:
    """Return the jobs, at least `least` per replicate, that make one station's kernel."""
    layout, ndim = waves.family.layout, waves.ndim
    steps, (forward, adjoint) = population.census["steps"], population.census["deposits"]
    if not (steps and forward and adjoint):
        return []
    # Packets this narrow for their wavelength are resolved by one grid.
    count, generator = LATTICES[ndim] if layout.omega > 2.5 else (1, (0, 0, 0))
    replicates = draw.replicates if draw else 1
    rate = draw.rate / replicates if draw else 1.0
    packets, rates, stride = rate * (forward + adjoint), (rate, rate), 1
    # The paper's draws sum one batch on enough grids that their choice adds little to its noise.
    grids = min(count, int(1.25 * rate * count) + 1)
    by_importance = draw is not None and draw.sampling == "importance"
    fresh = draw is not None and by_importance and draw.redraw == "step"
    if fresh:
        density = _FORWARD_SHARE * packets / forward
        # Waves must not move more than about a width between the steps that are drawn.
        stride = max(1, round(min(_SPARSE / density, 1 / (layout.fastest * layout.time_step))))
        grids = max(1, min(count, int(density / _DENSE)))
        packets /= grids
    if by_importance:
        share = min(forward, stride * packets * max(_FORWARD_SHARE, forward / (forward + adjoint)))
        rates = (share / forward, min(1, (stride * packets - share) / adjoint))
    work = packets * layout.kind.cost
    parts = min(max(-(-least // grids), int(work / WORK[ndim]) + 1), -(-steps // stride))

    jobs, unit = [], waves.family.tones.scale * waves.terrain.velocity**2
    gain = unit * population.census["scale"] / grids
    for replicate in range(replicates):
        own = stream + (replicate << 59)
        first = _random_below(count, draw.seed, own) if draw else 0
        for n in range(grids):
            batch = as_struct(draw, own + (n * fresh << 56), rates, stride)
            shift = [(first + n) * g / count % 1 + _OFF_SOURCE for g in generator]
            outcome = (replicate, gain, n > 0 and not fresh, work / parts)
            jobs += [
                TimeJob(population, batch, part, parts, shift, *outcome) for part in range(parts)
            ]
    return jobs


def _random_below(count: int, seed: int, stream: int) -> int:
    digest = hashlib.blake2b(f"{seed} {stream}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) % count
