"""Travel-time curves, observed and predicted."""

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Survey
from rbseis._data.checks import Floats, instance_of, real_array
from rbseis._data.survey import pair_ends
from rbseis.plot._canvas import (
    SI,
    Axes,
    Figure,
    Units,
    axis_names,
    figure_of,
    new_panels,
    plain_text,
    time_scale,
)

_MOST_CURVES = 10  # more sources than this would hide each other's curves
_LINE = 0.2  # receivers form a line if their extent across it is under this share of that along it
_GAP = 5.0  # times the usual step between receivers: a curve is not drawn across a longer one


def traveltimes(
    observed: Picks,
    predicted: Picks | ArrayLike | None = None,
    *,
    sources: ArrayLike | None = None,
    map_view: bool = False,
    title: str | None = None,
    units: Units = SI,
    ax: Axes | None = None,
) -> Figure:
    """Draw each source's observed times as dots, and its predicted times as a curve.

    Where the receivers form a line or a borehole, times are drawn against position along it.
    Otherwise they are drawn against offset, and the predicted times are crosses.

    Parameters
    ----------
    observed : Picks
    predicted : Picks or array_like, shape (pairs,), optional
        For the same pairs, such as ``observed.times - result.residuals``.
    sources : array_like of int, optional
        Which to draw. By default all, or 10 spread through the survey.
    map_view : bool
        The second axis of 2D stations is y, and not depth.
    title : str, optional
    units : (length, time)
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 0), (50, 0)], [(x, 0) for x in range(5, 50, 5)])
    >>> picks = rb.Picks(survey, survey.offsets / 900)
    >>> rb.plot.traveltimes(picks, survey.offsets / 950).axes[0].get_ylabel()
    'time (ms)'
    """
    instance_of("observed", observed, Picks)
    survey, curves = observed.survey, None
    if predicted is not None:
        curves = real_array(
            "predicted", predicted.times if isinstance(predicted, Picks) else predicted
        )
        if curves.shape != observed.times.shape:
            raise ValueError(f"predicted has shape {curves.shape}: it needs one time for each pair")
    used = np.unique(survey.pairs[:, 0])
    spread = used[np.unique(np.linspace(0, len(used) - 1, _MOST_CURVES).round().astype(int))]
    chosen = spread if sources is None else np.unique(sources)
    if not len(chosen) or not np.isin(chosen, used).all():
        raise ValueError(f"sources must be indices of sources with picks, from 0 to {used[-1]}")
    axis = axis_of_line(survey)
    places = survey.offsets if axis is None else pair_ends(survey)[1][:, axis]
    factor, unit = time_scale(observed.times, units[1])
    phases = np.zeros(len(places)) if observed.phases is None else observed.phases
    ax = ax or new_panels((9.0, 5.0))[0]
    for number, source in enumerate(chosen):
        own, colour = survey.pairs[:, 0] == source, f"C{number % 10}"
        ax.plot(places[own], factor * observed.times[own], "o", color=colour, markersize=2.5)
        if curves is not None and axis is None:
            ax.plot(places[own], factor * curves[own], "x", color="black", markersize=3, mew=0.5)
        elif curves is not None:
            for rows in (own & (phases == phase) for phase in np.unique(phases[own])):
                x, t, start = places[rows], factor * curves[rows], survey.sources[source, axis]
                # The curves of a shot on the line itself start from it.
                if np.all(survey.offsets[rows] <= 1.5 * np.abs(x - start)) and start not in x:
                    x, t = np.append(x, start), np.append(t, 0.0)
                ax.plot(*_curve(x, t), color=colour, linewidth=0.9)
    ax.plot([], [], "o", color="black", markersize=2.5, label="observed")
    if curves is not None:
        ax.plot([], [], "x" if axis is None else "-", color="black", lw=0.9, label="predicted")
    name = "offset" if axis is None else f"receiver {axis_names(survey.ndim, map_view)[axis]}"
    share = f"{len(chosen)} of {len(used)} sources" if len(chosen) < len(used) else ""
    ax.set(xlabel=f"{name} ({units[0]})", ylabel=f"time ({unit})")
    ax.set_title(", ".join(filter(None, [plain_text(title or ""), share])))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return figure_of(ax)


def axis_of_line(survey: Survey) -> int | None:
    """Return the axis that best follows the receivers, or None if they form no line."""
    receivers = survey.receivers[np.unique(survey.pairs[:, 1])]
    if len(receivers) < 2:
        return None
    extents = np.linalg.svd(receivers - receivers.mean(axis=0), compute_uv=False)
    return int(np.ptp(receivers, axis=0).argmax()) if extents[1] < _LINE * extents[0] else None


def _curve(places: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Return the points in order of place, with NaN to break the curve at each gap."""
    order = np.argsort(places)
    steps = np.diff(places[order])
    gaps = 1 + np.flatnonzero(steps > _GAP * np.median(steps[steps > 0] if steps.any() else 0))
    return np.insert(places[order], gaps, np.nan), np.insert(times[order], gaps, np.nan)
