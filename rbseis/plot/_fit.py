"""Pictures of how well a model fits: misfit curves and residuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Survey
from rbseis._data.checks import Floats, Mask, real_array
from rbseis._extras import require
from rbseis._inversion.result import Result
from rbseis.plot._canvas import (
    SI,
    SIGNED_COLOURS,
    Axes,
    Figure,
    Units,
    colour_bar,
    figure_of,
    new_panels,
    plain_text,
    time_scale,
)

Curve = Result | ArrayLike

_LONG = 1e4  # m: from this offset on, the axis is in km
_MOST_DOTS = 50_000  # more would only take longer to draw
_MOST_CELLS = 1000  # along each side of the table of stations, which is about its size in pixels


def misfits(
    results: Curve | Mapping[str, Curve], *, title: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw the misfit against the iteration, relative to its first value, on a logarithmic scale.

    Parameters
    ----------
    results : Result, array_like, or a mapping of labels to either
        Each stage of a result has a misfit of its own, and so starts again from 1.
    title : str, optional
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import rbseis as rb
    >>> figure = rb.plot.misfits({"L-BFGS": [8, 2, 1], "descent": [8, 5, 4]})
    """
    labelled = results if isinstance(results, Mapping) else {"": results}
    curves = {label: _stages(curve) for label, curve in labelled.items()}
    ax = ax or new_panels((5.5, 3.8))[0]
    for index, (label, stages) in enumerate(curves.items()):
        for stage, (numbers, values) in enumerate(stages):
            name = None if stage else plain_text(str(label))
            ratios = values / values[0] if values[0] > 0 else np.ones_like(values)
            ax.semilogy(numbers, ratios, "o-", color=f"C{index}", markersize=3.5, label=name)
            if stage:
                ax.axvline(numbers[0], color="grey", linewidth=0.8, linestyle=":")
    ax.set(xlabel="iteration", ylabel="misfit / first misfit", title=plain_text(title or ""))
    ax.locator_params(axis="x", integer=True)
    low, high = ax.get_ylim()
    if high < 30 * low:  # powers of ten would hide how little the misfit moved
        ticker = require("matplotlib.ticker", "plot")
        steps = ticker.MaxNLocator(5) if high < 4 * low else ticker.LogLocator(subs=(1, 2, 5))
        ax.yaxis.set(major_locator=steps, minor_locator=ticker.NullLocator())
        ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(which="both", alpha=0.25)
    if isinstance(results, Mapping):
        ax.legend()
    return figure_of(ax)


def _stages(curve: Curve) -> list[tuple[Floats, Floats]]:
    """Return the iteration numbers and the misfits of each stage."""
    if not isinstance(curve, Result):
        values = real_array("misfits", curve)
        if values.ndim != 1 or not values.size:
            raise ValueError("give a result, or one misfit for each iteration")
        return [(np.arange(len(values), dtype=float), values)]
    stage = np.array([iteration.stage for iteration in curve.history])
    numbers = np.arange(len(stage), dtype=float)
    return [(numbers[stage == each], curve.misfits[stage == each]) for each in np.unique(stage)]


@dataclass(frozen=True)
class _PerPair:
    """One number for each pair, in the unit in which it is shown."""

    values: Floats
    name: str
    unit: str

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def rms(self, rows: Mask) -> str:
        return f"RMS {np.sqrt(np.mean(self.values[rows] ** 2)):.3g} {self.unit}"


def residuals(
    observed: Picks | Seismograms | Survey,
    residuals: ArrayLike,
    *,
    left_out: ArrayLike | None = None,
    units: Units = SI,
    ax: Axes | None = None,
) -> Figure:
    """Draw residuals against offset, as a histogram, and by source and receiver.

    A trend with offset points to the background model, and a stripe to a misplaced station or a
    late trigger.

    Parameters
    ----------
    observed : Picks, Seismograms or Survey
    residuals : array_like, shape (pairs,), or that of the traces
        Observed minus predicted, as in `Result.residuals`. Traces are shown by their RMS, in
        percent of the observed trace's if `observed` has one. So are the delays of several
        arrivals, shape (pairs, arrivals), in units of time. Pairs with NaN are counted.
    left_out : array_like of bool, shape (pairs,), optional
        The pairs that were kept out of the fit, to mark apart.
    units : (length, time)
    ax : matplotlib.axes.Axes, optional
        With it, only the panel against offset is drawn.

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 0)], [(10, 0), (20, 0)])
    >>> rb.plot.residuals(survey, [0.001, -0.002]).axes[0].get_title()
    '2 of 2 pairs modelled'
    """
    survey = observed if isinstance(observed, Survey) else observed.survey
    shown = _per_pair(observed, real_array("residuals", residuals), len(survey.pairs), units)
    measured = np.isfinite(shown.values)
    if not measured.any():
        raise ValueError("every residual is NaN, so there is nothing to draw")
    held = np.zeros_like(measured) if left_out is None else np.asarray(left_out, dtype=bool)
    if held.shape != measured.shape:
        raise ValueError(f"left_out has shape {held.shape}: it needs one flag for each pair")
    panels = [ax] if ax else new_panels((13.0, 3.9), columns=3)
    phases = observed.phases if isinstance(observed, Picks) else None
    kinds = {"": measured} if phases is None else {f"{p} ": measured & (phases == p) for p in "PS"}
    long = units[0] == "m" and survey.offsets.max() >= _LONG
    offsets = survey.offsets / (1e3 if long else 1.0)
    for (phase, kind), (name, part) in product(
        kinds.items(), [("fitted", ~held), ("left out", held)]
    ):
        if (rows := kind & part).any():
            dots = np.flatnonzero(rows)[:: 1 + measured.sum() // _MOST_DOTS]
            size = float(np.clip(300 / np.sqrt(measured.sum()), 1.0, 7.0))
            label = f"{phase}{name}: {shown.rms(rows)}"
            panels[0].scatter(offsets[dots], shown.values[dots], size, alpha=0.6, label=label)
    panels[0].axhline(0, color="black", linewidth=0.6)
    panels[0].set(xlabel=f"offset ({'km' if long else units[0]})", ylabel=shown.label)
    panels[0].set_title(f"{measured.sum()} of {len(measured)} pairs modelled")
    panels[0].legend(fontsize="small", loc="upper right")
    if ax is None:
        bins = np.histogram_bin_edges(shown.values[measured], 40).tolist()
        for phase, rows in kinds.items():
            panels[1].hist(shown.values[rows], bins, alpha=0.7, label=phase)
        if phases is not None:
            panels[1].legend(fontsize="small")
        panels[1].set(xlabel=shown.label, ylabel="pairs")
        _by_station(panels[2], survey, shown, measured)
    return figure_of(panels[0])


def _per_pair(
    observed: Picks | Seismograms | Survey, values: Floats, pairs: int, units: Units
) -> _PerPair:
    if values.ndim not in (1, 2, 3) or len(values) != pairs:
        raise ValueError(f"residuals has shape {values.shape}: it needs one row for each pair")
    if values.ndim == 1:
        factor, unit = time_scale(values, units[1])
        return _PerPair(values * factor, "observed − predicted", unit)
    rms = trace_rms(values)
    if not isinstance(observed, Seismograms):
        return _PerPair(rms, "RMS of the residual trace", "")
    if values.ndim == 2 and values.shape[1] != len(observed.times):
        factor, unit = time_scale(rms, units[1])
        return _PerPair(rms * factor, "RMS delay of the arrivals", unit)
    size = trace_rms(observed.traces - observed.traces.mean(axis=-1, keepdims=True))
    return _PerPair(100 * rms / np.where(size > 0, size, np.nan), "residual / observed", "%")


def trace_rms(values: Floats) -> Floats:
    """Return each pair's RMS over the samples and components that are not NaN."""
    rows = values.reshape(len(values), -1)
    count = np.sum(~np.isnan(rows), axis=1)
    return np.sqrt(np.nansum(rows**2, axis=1) / np.where(count > 0, count, np.nan))


def _by_station(ax: Axes, survey: Survey, shown: _PerPair, measured: Mask) -> None:
    """Draw the table of sources and receivers, with the mean where pairs share a cell."""
    counts = np.array([len(survey.sources), len(survey.receivers)])
    shape = np.minimum(counts, _MOST_CELLS)
    total, count = np.zeros((2, *shape))
    cells = tuple((survey.pairs[measured] * shape // counts).T)
    np.add.at(total, cells, shown.values[measured])
    np.add.at(count, cells, 1)
    high = np.percentile(np.abs(shown.values[measured]), 99) or 1.0
    signed = (shown.values[measured] < 0).any()
    table = ax.imshow(
        total / np.where(count > 0, count, np.nan),
        cmap=f"{SIGNED_COLOURS}_r" if signed else "magma_r",  # late arrivals are slow, so red
        vmin=-high if signed else 0,
        vmax=high,
        extent=(-0.5, counts[1] - 0.5, counts[0] - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    ax.set(xlabel="receiver index", ylabel="source index", facecolor="0.75")
    ax.locator_params(integer=True)
    colour_bar(ax, table, shown.label)
