"""Correlating a forward wavefield with its adjoint, within a memory budget.

The adjoint field meets the forward one in reverse order. If one snapshot from each stride fits in
memory, the forward run keeps them all, and a gradient takes two runs. Otherwise it keeps a few
states, and each stretch between two of them is stepped again just before it is needed. Where even
that is too much, stretches are halved, which costs more stepping.
"""

import math
from dataclasses import dataclass

from rbseis._solvers.elements.hours import Hours
from rbseis._solvers.elements.layout import FieldLayout, aligned_zeros
from rbseis._solvers.elements.waves import (
    Correlations,
    Forcing,
    History,
    Propagator,
    Recorder,
    Wavefield,
)


@dataclass(frozen=True)
class Schedule:
    """What is kept of a forward run.

    Attributes
    ----------
    stretch : int
        The strides between two states that the first run keeps.
    buffer : int
        The most strides whose snapshots are held at once.
    size : float
        The bytes that this takes, with the forward and the adjoint field.
    """

    stretch: int
    buffer: int
    size: float


def choose_schedule(layout: FieldLayout, strides: int, snapshots: int, budget: float) -> Schedule:
    """Return the quickest schedule that fits `budget` bytes, or else the smallest there is.

    `snapshots` counts those of all blocks in the whole run.
    """
    scratch = layout.blocks * (layout.components + layout.moduli) * layout.element_size
    working = 2 * layout.state_size + layout.field_size + sum(layout.stretch_sizes) + scratch
    schedules = [Schedule(strides, strides, 4.0 * (working + snapshots * layout.snapshot_size))]
    per_stride = layout.blocks * layout.snapshot_size
    for halvings in range(strides.bit_length() + 1):
        if schedules[-1].size <= budget:
            break
        parts = 2**halvings
        # This balances the memory of the states against that of the buffer, which minimises both.
        buffer = math.ceil(math.sqrt(strides * layout.state_size / (parts * per_stride)))
        states = math.ceil(strides / (parts * buffer)) + halvings
        size = 4.0 * (working + states * layout.state_size + buffer * per_stride)
        schedules.append(Schedule(parts * buffer, buffer, size))
    return min(schedules, key=lambda schedule: schedule.size)


class ForwardRun:
    """One source's run, with what a back-projection needs of it. That uses it up."""

    def __init__(
        self,
        propagator: Propagator,
        source: Forcing,
        hours: Hours,
        budget: float,
        recorder: Recorder | None = None,
    ) -> None:
        self._propagator, self._source, self._hours = propagator, source, hours
        layout, strides = propagator.layout, hours.strides
        snapshots = hours.snapshots_before(strides)
        schedule = choose_schedule(layout, strides, snapshots, budget)
        self._buffer = schedule.buffer
        self._snapshots = aligned_zeros(
            min(snapshots, self._buffer * layout.blocks) * layout.snapshot_size
        )
        self._checkpoints: list[Wavefield] = []
        field = propagator.at_rest()
        if self._buffer >= strides:
            history = History(self._snapshots)
            propagator.advance(field, source, hours, strides, recorder=recorder, history=history)
            return
        for left in range(strides, 0, -schedule.stretch):
            self._checkpoints.append(field.copy())
            propagator.advance(field, source, hours, min(left, schedule.stretch), recorder=recorder)

    def correlate(self, residuals: Forcing) -> tuple[Correlations, float]:
        """Run the adjoint field that `residuals` drive. Return the sums, and their scale."""
        propagator, hours = self._propagator, self._hours
        adjoint, sums = propagator.at_rest(), propagator.empty_sums()

        def go_back(strides: int, history: History) -> None:
            propagator.advance(adjoint, residuals, hours, strides, history=history, sums=sums)

        def reverse(forward: Wavefield, strides: int) -> None:
            """Take the adjoint field back over the `strides` that follow `forward`."""
            while strides > self._buffer:
                early = strides // 2
                later = forward.copy()
                propagator.advance(later, self._source, hours, early)
                reverse(later, strides - early)
                del later
                strides = early
            history = History(self._snapshots, hours.snapshots_before(forward.step // hours.stride))
            propagator.advance(forward, self._source, hours, strides, history=history)
            go_back(strides, history)

        if not self._checkpoints:
            go_back(hours.strides, History(self._snapshots))
        while self._checkpoints:
            left = hours.strides - (adjoint.step + self._checkpoints[-1].step) // hours.stride
            reverse(self._checkpoints.pop(), left)
        self._snapshots = aligned_zeros(0)
        return sums, self._source.scale * residuals.scale
