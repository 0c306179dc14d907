"""What is known of each pair: its data, the choices made for it, and why it may be left out.

Every column has one row per pair, so that a worker can be sent just the rows of its own stations.
A column that does not apply to a problem is empty.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np

from rbseis._data.checks import Complexes, Floats, Indices, Mask


class Fault(IntEnum):
    """Why a pair is left out."""

    NONE = 0
    NOT_FINITE = 1
    DEAD = 2
    NO_PICK = 3
    NO_OFFSET = 4
    NO_WINDOW = 5
    SILENT = 6
    CUT = 7
    NOT_FOUND = 8
    UNLIKE = 9
    REVERSED = 10
    LOST = 11
    NO_ONSET = 12
    STRAY = 13
    NODAL = 14
    OVERLAP = 15


_REASONS = {
    Fault.NOT_FINITE: "the trace has NaN or infinite samples",
    Fault.DEAD: "the trace is dead, or the record ends before its arrival",
    Fault.NO_PICK: "the pick is NaN, zero or negative",
    Fault.NO_OFFSET: "source and receiver are in the same place",
    Fault.NO_WINDOW: "no window or arrival time was given",
    Fault.SILENT: "the model predicts no such arrival (a shadow zone, or too short a record)",
    Fault.CUT: "the arrival is cut by the start or the end of the record",
    Fault.NOT_FOUND: (
        "no observed arrival lies within the lag limit of the predicted one (start from a better "
        "model, or raise max_lag)"
    ),
    Fault.UNLIKE: "the arrival is unlike the predicted one (noise, or the wrong wavelet)",
    Fault.REVERSED: (
        'the polarity is reversed (multiply the trace by -1, or use estimate="wavelet" if all are)'
    ),
    Fault.LOST: "the arrival has vanished since the problem was frozen (freeze it again)",
    Fault.NO_ONSET: "the trace has no clear first break",
    Fault.STRAY: "a station lies far from where its picks put it (check its coordinates)",
    Fault.NODAL: "the receiver is near a node of the source's radiation pattern",
    Fault.OVERLAP: 'the P and S waves overlap at so short a distance (use misfit="waveform")',
}


def _empty() -> Any:
    return field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Columns:
    """A record of arrays with one row per pair."""

    def take(self, rows: Indices) -> Self:
        """Return some rows: views, if the rows are consecutive."""
        index = slice(rows[0], rows[-1] + 1) if _consecutive(rows) else rows
        return replace(self, **{name: a[index] for name, a in vars(self).items() if a.size})

    def with_rows(self, parts: Iterable[tuple[Indices, Self]]) -> Self:
        """Return a copy in which each of `parts` fills its rows. New columns start as zeros."""
        parts, size = list(parts), len(next(iter(vars(self).values())))
        if len(parts) == 1 and len(parts[0][0]) == size:
            return parts[0][1]
        columns: dict[str, np.ndarray] = {}
        for rows, part in parts:
            for name, values in vars(part).items():
                if values.size and name not in columns:
                    old = getattr(self, name)
                    shape = size, *values.shape[1:]
                    columns[name] = old.copy() if old.size else np.zeros(shape, values.dtype)
                if values.size:
                    columns[name][rows] = values
        return replace(self, **columns)


@dataclass(frozen=True)
class Observations(Columns):
    """What is known of each pair without a model."""

    weight: Floats
    fault: Indices
    source: Indices
    label: Indices  # pairs with the same label share an estimate of the source
    shear: Mask  # the pick is of an S wave
    correction: Floats  # the statics and the shift of origin time that add to a predicted time
    centred: Mask  # the trace, or each of its components, had a DC offset, which was removed
    traces: Floats = _empty()
    norm: Floats = _empty()  # of each trace
    recorded: Mask = _empty()  # the components that a vector trace has, shape (m, d)
    pick: Floats = _empty()
    error: Floats = _empty()
    rough: Floats = _empty()  # the user's rough times of the arrivals wanted, shape (m, k)
    windows: Floats = _empty()  # the user's, from the start of the record, shape (m, k, 2)


@dataclass(frozen=True)
class Choices(Columns):
    """What a misfit decides about each pair in one model. Freezing keeps these for other models."""

    fault: Indices
    # Known before anything is solved.
    direct: Floats = _empty()  # the amplitude of a direct wave, as a multiple of the pulse
    expected: Floats = _empty()  # rough times of the arrivals wanted, shape (m, k)
    latest: Floats = _empty()  # the latest time at which the arrival can come
    turns: Mask = _empty()  # the arrival's phase may differ from the pulse's by quarter turns
    # Estimates of the source, and of the spread of the residuals for a robust loss.
    gain: Floats = _empty()
    shift: Floats = _empty()
    filter: Complexes = _empty()
    scatter: Floats = _empty()
    # The k arrivals that are timed by correlation: see `misfits.timing`.
    used: Mask = _empty()
    template: Complexes = _empty()
    origin: Floats = _empty()  # where a template would match if the residual were zero
    guess: Floats = _empty()  # where it matches, to within half a cycle
    marks: Floats = _empty()  # what tells the arrival from others: see `arrivals.describe`
    # How each arrival of a vector trace is made a scalar one: see `misfits.phases`.
    polarisation: Floats = _empty()
    gate: Floats = _empty()
    # Pairs that are kept, but reported.
    skipped: Mask = _empty()
    ambiguous: Mask = _empty()
    incomplete: Mask = _empty()

    def doubts(self) -> dict[str, Mask]:
        """Return the pairs that are kept but should be reported, under a phrase that says why."""
        phrases = {
            "are over half a period from their synthetics, where a waveform misfit skips cycles: "
            "fit travel times or lower frequencies first": self.skipped,
            "match their synthetics about as well a cycle earlier or later: check the wavelet, or "
            "give them weight 0": self.ambiguous,
            "have arrivals that could not be measured, beside others that could": self.incomplete,
        }
        return {phrase: pairs for phrase, pairs in phrases.items() if pairs.size}


def first_fault(*tests: tuple[Mask, Fault]) -> Indices:
    """Return, element by element, the fault of the first test that is true."""
    return np.select([test for test, _ in tests], [int(fault) for _, fault in tests], 0)


def by_reason(faults: Indices) -> dict[str, Mask]:
    """Return the pairs that each fault affects, under its description."""
    return {_REASONS[Fault(code)]: faults == code for code in np.unique(faults[faults > 0])}


def require_usable(faults: Indices, weights: Floats) -> None:
    """Raise ValueError, with the reasons, if no pair with a weight is free of faults."""
    if (weights[faults == 0] > 0).any():
        return
    reasons = by_reason(faults) | ({"the weight is 0": faults == 0} if not faults.all() else {})
    listed = "; ".join(f"for {pairs.sum()}, {reason}" for reason, pairs in reasons.items())
    raise ValueError(f"none of the {len(faults)} pairs is usable: {listed}")


def _consecutive(rows: Indices) -> bool:
    return len(rows) > 0 and bool((np.diff(rows) == 1).all())
