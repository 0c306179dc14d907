"""When each block of elements is awake.

A block need not be stepped before the source's waves can have reached it, nor once its own waves
can no longer reach a receiver before the record ends. The adjoint field matters in the same span of
time. In a survey that looks through its model, this saves over half of the steps and the storage.
"""

from dataclasses import dataclass

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers.elements.clock import Clock
from rbseis._solvers.elements.layout import FieldLayout


def distances_to(layout: FieldLayout, stations: Floats) -> Floats:
    """Return the distance from each block to the nearest element that holds one of `stations`."""
    holders = [axis.holders(stations[:, k]) for k, axis in enumerate(layout.mesh)]
    elements = np.unique(np.stack(holders, axis=1), axis=0)
    gaps = []
    for number, axis in enumerate(layout.mesh):
        faces, held = layout.block_faces(number), elements[:, number, None]
        gap = np.maximum(faces[:-1] - axis.edges[held + 1], axis.edges[held] - faces[1:])
        gaps.append(np.maximum(gap, 0) ** 2)
    nearest = np.full(layout.blocks, np.inf)
    for squares in zip(*gaps, strict=True):
        np.minimum(nearest, layout.over_blocks(squares), out=nearest)
    return np.sqrt(nearest)


@dataclass(frozen=True)
class Hours:
    """The strides in which each block is stepped: see rb_element_hours in elements.h."""

    stride: int
    strides: int
    windows: np.ndarray
    awake: Indices

    @classmethod
    def between(cls, layout: FieldLayout, clock: Clock, lead: Floats, lag: Floats) -> "Hours":
        """Return hours from the time `lead` after a clock's start until `lag` before its end.

        Each has one value for each block.
        """
        first, spare = (np.floor(time / (clock.stride * clock.dt)) for time in (lead, lag))
        first = np.minimum(first, clock.strides)
        windows = np.stack([first, np.maximum(clock.strides - spare, first)], 1).astype(np.int32)
        tile = np.arange(layout.blocks) // (layout.blocks // layout.tiles)
        changes = np.zeros((clock.strides + 1, layout.tiles), np.int64)
        np.add.at(changes, (windows, tile[:, None]), [1, -1])
        awake = np.append(0, np.cumsum(np.cumsum(changes[:-1], axis=0)))
        return cls(clock.stride, clock.strides, windows, awake)

    def snapshots_before(self, stride: int) -> int:
        """Return how many blocks are awake in all of the strides before one."""
        return int(self.awake[stride * ((len(self.awake) - 1) // self.strides)])
