"""The result of one evaluation, and the averaging over pairs that gives it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbseis._data.checks import Floats, Indices, Mask, RbseisWarning
from rbseis._problem.batch import Selection
from rbseis._problem.misfits.base import Measurement, weights_in_use
from rbseis._problem.pairs import Choices, Fault, by_reason, require_usable
from rbseis._problem.setup import Setup
from rbseis._solvers.checks import warn_of_doubts

Fields = dict[str, Floats]


@dataclass(eq=False, repr=False)
class Evaluation:
    """The misfit of one model, with all that was learnt on the way. See `Problem.evaluate`.

    Attributes
    ----------
    misfit : float
        J, or its estimate from a batch of stations.
    gradients : dict of str to ndarray
        ``∂J/∂field`` at the model's nodes, for each of "velocity", "vs" and "density" that the
        data depend on. `gradient` is that of velocity, or None if none was asked for.
    residuals : ndarray, shape (pairs,), (pairs, windows) or that of the traces
        Observed minus predicted; NaN where a pair was not measured or not drawn.
    rms : float
        The root-mean-square residual of the pairs in the fit, unweighted.
    chi : float or None
        The same in units of the picks' errors, if they have any: 1 is the noise level. Under a
        robust loss, outliers count as little as they do in J.
    pairs : int
        How many pairs were measured and have a weight.
    rejected, doubts : dict of str to ndarray of bool, shape (pairs,)
        By reason, the pairs that were left out, and those that were kept but may be inaccurate.
    notes : tuple of str
        Anything else to know, such as a gain that had to be fitted.
    rate, noise : float or None
        The share of the packets used, and the estimated relative error that it leaves in the
        smoothed gradient. Both are None without packets; a fixed rate has no estimate.
    packets, forward_packets, adjoint_packets : int
        The packets summed over all time steps, and the paper's N of each field over all sources.
    solves : int
        Forward and adjoint solves of single stations.
    time_slopes, time_curvatures : ndarray, shape (pairs,)
        For travel times, the first and second derivative of J by each pair's predicted time.
    source_misfits : ndarray, shape (n,), or None
    source_fields : list of dict
        The misfit and the gradients of each of the `sources` asked for, whose means are `misfit`
        and `gradients`. `source_gradients`, shape (n, *model.shape), has those of velocity.
    frozen : Problem or None
        The problem as it was frozen for this evaluation. None if the problem was not frozen and
        only some of its stations were solved.
    """

    misfit: float = 0.0
    gradients: Fields = field(default_factory=dict)
    residuals: Floats = field(default_factory=lambda: np.empty(0))
    rms: float = np.nan
    chi: float | None = None
    pairs: int = 0
    rejected: dict[str, Mask] = field(default_factory=dict)
    doubts: dict[str, Mask] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    rate: float | None = None
    noise: float | None = None
    packets: int = 0
    forward_packets: int = 0
    adjoint_packets: int = 0
    solves: int = 0
    time_slopes: Floats = field(default_factory=lambda: np.empty(0))
    time_curvatures: Floats = field(default_factory=lambda: np.empty(0))
    source_misfits: Floats | None = None
    source_fields: list[Fields] = field(default_factory=list)
    frozen: Any = None

    @property
    def gradient(self) -> Floats | None:
        """``∂J/∂velocity`` at the model's nodes."""
        return self.gradients.get("velocity")

    @property
    def source_gradients(self) -> Floats | None:
        """The same for each of the `sources` asked for."""
        each = [fields["velocity"] for fields in self.source_fields]
        return np.array(each) if each else None

    def warn(self, stacklevel: int = 2) -> None:
        """Issue an `RbseisWarning` for each reason in `rejected` and `doubts`, and each note."""
        for note in self.notes:
            warnings.warn(note, RbseisWarning, stacklevel + 1)
        left_out = {f"are left out: {reason}": pairs for reason, pairs in self.rejected.items()}
        warn_of_doubts(left_out | self.doubts, stacklevel + 2)

    def __repr__(self) -> str:
        return f"<Evaluation: misfit {self.misfit:.4g}, RMS {self.rms:.4g} over {self.pairs} pairs>"


def average(
    found: Evaluation,
    setup: Setup,
    selection: Selection,
    chosen: Choices,
    pieces: Iterable[tuple[Indices, Measurement]],
    sums: dict[int, Fields] | None,
) -> None:
    """Complete `found`, from the measurements of the pairs that were solved.

    `sums` has the gradients of their weighted misfits, by `Selection.parts`, if any are wanted.
    """
    if selection.whole or setup.frozen:
        require_usable(chosen.fault, setup.data.weight)
    measured = setup.misfit.unmeasured(setup.data).with_rows(pieces)
    faults = np.where(measured.lost, Fault.LOST, chosen.fault)
    weights = weights_in_use(setup.data, chosen) * selection.drawn
    scale = _scale(setup, selection, chosen)
    shares = np.where(weights > 0, measured.values, 0.0) * weights * scale
    fitted, kept = (weights > 0) & ~measured.lost, selection.drawn & (faults == 0)

    found.misfit, found.pairs = float(shares.sum()), int(fitted.sum())
    found.residuals = np.require(measured.residuals, requirements="W")
    found.rms = _root_mean(measured.squares[fitted])
    found.chi = _root_mean(2 * measured.values[fitted]) if setup.data.error.size else None
    found.time_slopes = measured.slopes * scale
    found.time_curvatures = measured.curvatures * scale
    found.rejected = by_reason(faults)
    doubts = (found.doubts | chosen.doubts()).items()
    found.doubts = {reason: pairs & kept for reason, pairs in doubts if (pairs & kept).any()}
    if chosen.gain.size and setup.misfit.estimate != "gain":
        found.notes = (
            f"the data are {chosen.gain.max():.3g} times as strong as the synthetics, so that gain "
            'is fitted. Use estimate="gain" if it is expected',
        )
    if (sources := selection.sources) is not None:
        by_source = np.bincount(setup.survey.pairs[:, 0], shares).astype(float)
        found.source_misfits = len(sources) * by_source[sources]
    if sums is None:
        return
    names, zeros = sorted({"velocity", *setup.plans}.union(*sums.values())), np.zeros(setup.grid[0])

    def total(parts: list[Fields], factor: float) -> Fields:
        return {n: factor * sum((part.get(n, zeros) for part in parts), zeros) for n in names}

    found.gradients = total(list(sums.values()), scale)
    if sources is not None:
        found.source_fields = [total([sums.get(s, {})], scale * len(sources)) for s in sources]


def _scale(setup: Setup, selection: Selection, chosen: Choices) -> float:
    """Return what turns a sum over the drawn pairs into an estimate of the mean over all."""
    drawn, probability = selection.drawn, selection.probability
    hoped, kept = (weights_in_use(setup.data, each) > 0 for each in (setup.chosen, chosen))
    # Unless the problem is frozen, faults among the pairs not drawn can only be estimated.
    count = max(hoped.sum() - (hoped & ~kept).sum() / probability, (kept & drawn).sum(), 1)
    return float(1 / (probability * count))


def _root_mean(squares: Floats) -> float:
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan
