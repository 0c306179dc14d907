"""The waves of a group of sources: their seismograms, and the images of misfits."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, Indices, Mask
from rbseis._solvers import machine
from rbseis._solvers.packets._packets import Engine, Population
from rbseis._solvers.packets.fans import RAY_SPACING, Fans, chunks, ray_angle, trace
from rbseis._solvers.packets.jobs import WORK, Job, make_jobs
from rbseis._solvers.protocol import Draw, Sensitivity

if TYPE_CHECKING:
    from rbseis._solvers.packets.plan import Family, PacketPlan

_PAIRS_AT_ONCE = 2048  # whose packets are listed, or whose traces are made, in one compiled call
_IMAGE_FLOATS = 8e6  # of jobs' images to hold at once

_NEAR = (
    "are too near each other for wave packets, so their traces are rough: leave them out, raise "
    "the frequency, or use SpectralElement()"
)
_SHADOWED = (
    "lie in a shadow zone that no ray reaches within the record, so their traces are too weak: "
    "smooth or deepen the model, or use SpectralElement()"
)
_SPARSE = (
    "lie where rays have spread too far apart, so their traces are rough: smooth the model, or "
    "use SpectralElement()"
)


class PacketSolution:
    """A `Solution`: the sum of the waves that the packets of each width carry."""

    def __init__(self, plan: "PacketPlan", model: Model, pairs: Indices) -> None:
        self._plan, self._pairs = plan, pairs
        self._offsets = plan.offsets(pairs)
        coefficients = plan.medium.coefficients(model)
        self._waves = []
        self.traces = np.zeros((len(pairs), plan.times.samples))
        for family in plan.families:
            rows = family.rows(self._offsets)
            if len(rows):
                waves = _Waves(plan, family, plan.engine(family.layout, coefficients), pairs, rows)
                waves.add_seismograms(self.traces)
                self._waves.append(waves)

    @property
    def doubts(self) -> Mapping[str, Mask]:
        """The pairs that rays serve badly, by reason."""
        plan, narrowest = self._plan, self._plan.families[-1].layout
        near = self._offsets < narrowest.kind.far_field * narrowest.width
        lit, sparse = np.zeros((2, len(near)), bool)
        for waves in self._waves:
            fans = waves.source_fans
            angle = ray_angle(plan.ndim, waves.family.source_rays[self._pairs[waves.rows, 0]])
            lit[waves.rows] |= fans.miss < 0.8 * RAY_SPACING
            sparse[waves.rows] |= fans.spread * angle > 2.5 * RAY_SPACING
        # A pair that the record is too short for has no ray either, and its silence is right.
        due = self._offsets / plan.speeds.typical < plan.times.end - plan.wavelet.support()[0]
        shadowed = ~lit & ~near & due
        return {_NEAR: near, _SHADOWED: shadowed, _SPARSE: sparse & ~near & ~shadowed}

    def back_project(self, adjoint_sources: Floats, draw: Draw | None = None) -> Sensitivity:
        """Return the image of a misfit whose derivative by the traces is `adjoint_sources`."""
        adjoint_sources = np.ascontiguousarray(adjoint_sources, float)
        if adjoint_sources.shape != self.traces.shape:
            raise ValueError(f"adjoint sources must have the traces' shape, {self.traces.shape}")
        draw = draw if draw and draw.rate < 1 else None
        values = np.zeros((draw.replicates if draw else 1, self._plan.medium.image_size))
        counts = sum(waves.add_image(adjoint_sources, draw, values) for waves in self._waves)
        return Sensitivity(values, *np.broadcast_to(counts, 3).tolist())


class _Waves:
    """The packets of one width, for the `rows` of some pairs."""

    def __init__(
        self, plan: "PacketPlan", family: "Family", engine: Engine, pairs: Indices, rows: Indices
    ) -> None:
        self.plan, self.family, self.engine = plan, family, engine
        self.pairs, self.rows = pairs[rows], rows
        self.source_fans = trace(
            engine, family.layout, plan.sources, plan.receivers, self.pairs, family.source_rays
        )
        self._receiver_fans: dict[int, Fans] = {}

    def add_seismograms(self, traces: Floats) -> None:
        fans = self.source_fans
        for chunk in chunks(np.ones(len(self.rows)), _PAIRS_AT_ONCE):
            self.engine.add_seismograms(
                self.family.atoms,
                fans.fans,
                fans.ends[chunk],
                self.rows[chunk],
                traces,
                machine.threads(),
            )

    def add_image(self, adjoint_sources: Floats, draw: Draw | None, values: Floats) -> Indices:
        """Add to `values`. Return the packets summed, and the forward and adjoint packets."""
        counts = np.zeros(3, np.int64)
        for streams, populations in self._populations(adjoint_sources):
            # A few jobs per thread keep every thread busy to the end.
            threads = machine.threads()
            least = -(-4 * threads // (len(populations) * len(values))) if threads > 1 else 1
            jobs = []
            for stream, population in zip(streams, populations, strict=True):
                jobs += make_jobs(
                    population, self.family.layout, self.plan.ndim, draw, stream, least
                )
                counts[1:] += population.census["packets"]
            counts[0] += self._run(jobs, values)
        return counts

    def _populations(self, adjoint_sources: Floats) -> Iterator[tuple[list[int], list[Population]]]:
        """Yield the packets of a few sources at a time, with their random streams.

        Receivers are taken in blocks whose rays fit in memory. Blocks and streams depend on the
        stations' numbers alone, so the grouping of sources does not change what is drawn.
        """
        blocks = self.pairs[:, 1] // self.family.receivers_at_once
        for block in np.unique(blocks).tolist():
            chosen = np.flatnonzero(blocks == block)
            chosen = chosen[np.argsort(self.pairs[chosen, 0], kind="stable")]
            receivers = self._receivers(block, chosen)
            table = np.column_stack(
                [self.source_fans.ends[chosen], receivers.ends, self.rows[chosen]]
            )
            sources, firsts, sizes = np.unique(
                self.pairs[chosen, 0], return_index=True, return_counts=True
            )
            shots = [(rows[0, 0], rows) for rows in np.split(table, firsts[1:])]
            streams = sources + (block << 26) + (self.family.number << 52)
            for chunk in chunks(sizes, _PAIRS_AT_ONCE):
                yield (
                    streams[chunk].tolist(),
                    self.engine.populate(
                        self.family.tones,
                        self.source_fans.fans,
                        receivers.fans,
                        shots[chunk],
                        adjoint_sources,
                        machine.threads(),
                    ),
                )

    def _receivers(self, block: int, chosen: Indices) -> Fans:
        """Return a block's fans. The latest are kept, for further draws."""
        fans = self._receiver_fans.get(block)
        if fans is None:
            plan, family, self._receiver_fans = self.plan, self.family, {}
            pairs = self.pairs[chosen, ::-1]
            fans = trace(
                self.engine,
                family.layout,
                plan.receivers,
                plan.sources,
                pairs,
                family.receiver_rays,
            )
            self._receiver_fans = {block: fans}
        return fans

    def _run(self, jobs: list[Job], values: Floats) -> int:
        """Add the jobs' images to their rows of `values`. Return the number of packets."""
        threads, size, packets = machine.threads(), values.shape[1], 0
        unit = self.family.tones.scale * self.plan.speeds.typical**2
        load = [max(job.work / WORK[self.plan.ndim] / 2, size / _IMAGE_FLOATS) for job in jobs]
        for chunk in chunks(np.minimum(load, 1), threads):
            images = np.zeros((len(jobs[chunk]), size), np.float32)
            counts = self.engine.add_images(jobs[chunk], images, threads)
            # Adding in order makes the sum the same whichever thread did which job.
            for job, image, count in zip(jobs[chunk], images, counts, strict=True):
                values[job.replicate] += np.float64(unit * job.weight) * image
                packets += 0 if job.repeat else count
        return packets
