"""Dealing out the jobs of a back-projection among threads, so that their sum repeats exactly."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from rbseis._data.checks import Floats
from rbseis._solvers import machine
from rbseis._solvers.packets.fans import chunks

# Frozen packets that one thread adds in about 0.4 seconds.
WORK = {2: 4e6, 3: 1e6}

# Grid n of `count` is shifted by n * generator / count cells. Together they make the lattice of
# that many nodes per cell which aliases least, with a different depth for each.
LATTICES = {2: (5, (1, 2, 0)), 3: (7, (1, 2, 3))}


class Costed(Protocol):
    """A job of either kind."""

    @property
    def work(self) -> float:
        """Its cost, in frozen packets."""


AnyJob = TypeVar("AnyJob", bound=Costed)


class Sums:
    """The sensitivity of each replicate, with a copy for each thread to add to."""

    def __init__(self, replicates: int, nodes: int, ndim: int) -> None:
        self.replicates, self.threads = replicates, machine.threads()
        self._values, self._ndim = np.zeros((self.threads, replicates, nodes)), ndim

    def add(
        self,
        jobs: list[AnyJob],
        run: Callable[[Sequence[Sequence[AnyJob]], Floats, int], list[int]],
    ) -> list[tuple[AnyJob, int]]:
        """Do the `jobs` with the compiled function `run`. Return each with its count of packets."""
        done: list[tuple[AnyJob, int]] = []
        # Short calls let Ctrl-C be noticed.
        for chunk in chunks(
            np.array([job.work for job in jobs]), 2 * WORK[self._ndim] * self.threads
        ):
            runs: list[list[AnyJob]] = [[] for _ in range(self.threads)]
            loads = [0.0] * self.threads
            for job in sorted(jobs[chunk], key=lambda job: -job.work):
                lightest = loads.index(min(loads))
                runs[lightest].append(job)
                loads[lightest] += job.work
            counts = run(runs, self._values, self.threads)
            done += zip((job for each in runs for job in each), counts, strict=True)
        return done

    def total(self) -> Floats:
        """Return the sensitivities, shape (replicates, nodes)."""
        return self._values[0] if self.threads == 1 else self._values.sum(axis=0)
