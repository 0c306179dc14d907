"""The traces of one source, with picks."""

import numpy as np

from rbseis._data import Picks, Seismograms, Survey
from rbseis._data.checks import Floats, Indices, instance_of, one_of, whole_number
from rbseis._extras import require
from rbseis.plot._canvas import (
    SI,
    Axes,
    Figure,
    Units,
    axis_names,
    colour_bar,
    figure_of,
    new_panels,
    plain_text,
    time_scale,
)
from rbseis.plot._curves import axis_of_line
from rbseis.processing._pairs import matching_pairs

_MOST_WIGGLES = 100  # more traces than this are drawn in shades of grey
_MOST_NAMES = 30  # more receivers than this are numbered
_AFTER_PICK = 0.1  # of the window: how much of a trace after its pick sets its scale
_PICK_COLOURS = {"picks": "deepskyblue", "P picks": "deepskyblue", "S picks": "darkorange"}


def gather(
    seismograms: Seismograms,
    source: int = 0,
    *,
    picks: Picks | None = None,
    synthetic: Seismograms | None = None,
    component: str | None = None,
    scale: str = "trace",
    delay: float = 0.0,
    window: tuple[float, float] | None = None,
    title: str | None = None,
    units: Units = SI,
    ax: Axes | None = None,
) -> Figure:
    """Draw the traces of one source, each without its DC offset and scaled to its own size.

    Parameters
    ----------
    seismograms : Seismograms
        Vector traces get a panel for each component, and one scale for each receiver. Those of an
        earthquake are in order of distance.
    source : int
        An index into ``seismograms.survey.sources``.
    picks : Picks, optional
        Marked on the traces whose stations have the same positions, so they may come from another
        file, in another order. Errors are drawn as bars, and P and S in two colours.
    synthetic : Seismograms, optional
        Drawn in red over the traces with the same stations, each at its own scale.
    component : {"x", "y", "z"}, optional
        Of vector traces. By default all, or z if there is an `ax`.
    scale : {"trace", "picks"}
        Scale each trace to its largest swings, or to those just after its pick, which shows a weak
        first break and clips what follows.
    delay : float
        Added to the picks, such as the time of the wavelet's peak.
    window : (first, last), optional
        The times to show.
    title : str, optional
    units : (length, time)
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> survey = rb.Survey([(0, 0)], [(x, 0) for x in range(10, 101, 10)])
    >>> traces = rb.ricker(50.0)(0.001 * np.arange(200) - survey.offsets[:, None] / 900)
    >>> figure = rb.plot.gather(rb.Seismograms(survey, traces, 0.001), window=(0.0, 0.15))
    """
    instance_of("seismograms", seismograms, Seismograms)
    survey = seismograms.survey
    rows = np.flatnonzero(survey.pairs[:, 0] == whole_number("source", source, 0))
    if not len(rows):
        raise ValueError(f"source {source} has no trace: there are {len(survey.sources)}, from 0")
    if survey.origin_times is not None:  # a network's stations come in no useful order
        rows = rows[np.argsort(survey.offsets[rows], kind="stable")]
    shown, components = survey.select(rows), _components(seismograms, component, ax)
    first, last = seismograms.times[[0, -1]] if window is None else window
    factor, unit = time_scale([first, last], units[1])
    ends = np.full(len(rows), np.inf)
    if picks is not None:
        instance_of("picks", picks, Picks)
        matches, picked = _matching("picks", picks.survey, shown)
        picks = picks.select(matches)
    if one_of("scale", scale, ("trace", "picks")) == "picks":
        if picks is None:
            raise ValueError('scale="picks" needs picks')
        np.fmin.at(ends, picked, picks.times + delay + _AFTER_PICK * (last - first))
    places: Indices = np.arange(len(rows))
    layers = [(*_scaled(seismograms, rows, first, last, ends), places, "black", "observed")]
    if synthetic is not None:
        instance_of("synthetic", synthetic, Seismograms)
        if synthetic.traces.ndim != seismograms.traces.ndim:
            raise ValueError(
                "the synthetic and the observed traces must both be vectors, or neither"
            )
        matches, places = _matching("synthetic traces", synthetic.survey, shown)
        layers.append(
            (*_scaled(synthetic, matches, first, last, ends[places]), places, "red", "synthetic")
        )
    count = len(components)
    panels = [ax] if ax else new_panels((3.0 + 5.0 * count**0.75, 5.5), columns=count)
    title = plain_text(title or f"source {(survey.source_names or range(source + 1))[source]}")
    for panel, (axis, name) in zip(panels, components.items(), strict=True):
        for times, traces, places, ink, label in layers:
            if len(rows) > _MOST_WIGGLES and synthetic is None:
                _shades(panel, factor * times, traces[:, axis])
            else:
                _wiggles(panel, factor * times, traces[:, axis], places, ink, label)
        if picks is not None:
            _mark(panel, picks, picked, delay, factor)
        panel.set(xlim=(-1, len(rows)), ylim=(factor * last, factor * first))
        panel.set(ylabel=f"time ({unit})", title=_heading(title, name, count))
        _name_traces(panel, shown, units[0])
    if count > 1:
        figure_of(panel).suptitle(title)
    if picks is not None or synthetic is not None:
        panel.legend(loc="lower right")
    return figure_of(panel)


def _heading(title: str, component: str, panels: int) -> str:
    if not component:
        return title
    return f"along {component}" if panels > 1 else f"{title}, along {component}"


def _components(data: Seismograms, component: str | None, ax: Axes | None) -> dict[int, str]:
    """Return the index and the name of each component to draw."""
    if data.traces.ndim == 2:
        if component is not None:
            raise ValueError("component is for vector traces, and these have one row for each pair")
        return {0: ""}
    names = ["x", "z"] if data.survey.ndim == 2 else ["x", "y", "z"]
    if component is None and ax is None:
        return dict(enumerate(names))
    name = one_of("component", component or "z", names)
    return {names.index(name): name}


def _mark(ax: Axes, picks: Picks, places: Indices, delay: float, factor: float) -> None:
    labels = np.full(len(places), "picks")
    if picks.phases is not None:
        labels = np.char.add(picks.phases, " picks")
    times = factor * (picks.times + delay)
    for label in np.unique(labels):
        own, colour = labels == label, _PICK_COLOURS[label]
        ax.scatter(places[own], times[own], 120, colour, marker="_", label=label, zorder=4)
        if picks.errors is not None:
            reach = factor * picks.errors[own]
            ax.vlines(places[own], times[own] - reach, times[own] + reach, colour, lw=1, zorder=4)


def _name_traces(ax: Axes, shown: Survey, length_unit: str) -> None:
    """Label the traces by position along a line of receivers, or else by name or by number."""
    axis, count = axis_of_line(shown), len(shown.pairs)
    places = shown.receivers[shown.pairs[:, 1], axis or 0]
    in_order = abs(np.sign(np.diff(places)).sum()) == count - 1
    if axis is not None and in_order and shown.origin_times is None:
        ticker, order = require("matplotlib.ticker", "plot"), np.argsort(places)
        ticks = ticker.MaxNLocator(6).tick_values(places.min(), places.max()) + 0.0
        ticks = ticks[(ticks >= places.min()) & (ticks <= places.max())]
        ax.set_xticks(np.interp(ticks, places[order], order), [f"{tick:.10g}" for tick in ticks])
        ax.set_xlabel(f"receiver {axis_names(shown.ndim, False)[axis]} ({length_unit})")
    elif shown.receiver_names is not None and count <= _MOST_NAMES:
        names = [plain_text(shown.receiver_names[receiver]) for receiver in shown.pairs[:, 1]]
        ax.set_xticks(range(len(names)), names, rotation=90, fontsize="small")
        ax.set_xlabel("receiver")
    else:
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("trace")


def _scaled(
    data: Seismograms, rows: Indices, first: float, last: float, ends: Floats
) -> tuple[Floats, Floats]:
    """Return the times from `first` to `last`, and those samples, shape (m, components, n).

    Each trace is scaled to about 1 by its part before `ends`.
    """
    inside = (data.times >= first) & (data.times <= last)
    if inside.sum() < 2:
        raise ValueError(f"the window must lie in the record, {data.t0:g} to {data.times[-1]:g}")
    traces = np.nan_to_num(data.traces[rows][..., inside], posinf=0.0, neginf=0.0)
    traces = traces.reshape(len(rows), -1, inside.sum())
    for trace, count in zip(traces, np.searchsorted(data.times[inside], ends), strict=True):
        part = trace[:, : max(count, 2)]
        trace -= np.median(part, axis=1, keepdims=True)
        # A trigger spike must not set the scale, and a short pulse in a long record must.
        trace /= max(np.percentile(np.abs(part), 99.5), 0.05 * np.abs(part).max()) or 1.0
    return data.times[inside], np.clip(traces, -1.5, 1.5)


def _wiggles(ax: Axes, times: Floats, traces: Floats, places: Indices, ink: str, name: str) -> None:
    lines = ax.plot((places[:, None] + 0.6 * traces).T, times, color=ink, linewidth=0.6)
    lines[0].set_label(name)
    if ink == "black":
        # Each outline begins and ends on its baseline, so that it encloses the positive lobes.
        across = places[:, None] + 0.6 * np.pad(np.maximum(traces, 0), ((0, 0), (1, 1)))
        outlines = np.dstack(np.broadcast_arrays(across, np.pad(times, 1, mode="edge")))
        polygons = require("matplotlib.collections", "plot").PolyCollection
        ax.add_collection(polygons(outlines, facecolors=ink, alpha=0.45, linewidths=0))


def _shades(ax: Axes, times: Floats, traces: Floats) -> None:
    extent = (-0.5, len(traces) - 0.5, times[-1], times[0])
    shades = ax.imshow(traces.T, cmap="Greys", vmin=-1, vmax=1, extent=extent, aspect="auto")
    colour_bar(ax, shades, "amplitude, scaled by trace")


def _matching(name: str, other: Survey, shown: Survey) -> tuple[Indices, Indices]:
    """Return each pair of `other` that has a trace in `shown`, and that trace."""
    if other.ndim != shown.ndim:
        raise ValueError(f"the {name} are {other.ndim}D, but the seismograms are {shown.ndim}D")
    rows, traces = matching_pairs(other, shown)
    if not len(rows):
        raise ValueError(f"none of the {name} has the stations of a trace of this source")
    return rows, traces
