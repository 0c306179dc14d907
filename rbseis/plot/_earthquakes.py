"""Pictures of an earthquake tomography: maps, cross-sections, 1D models and relocations.

Models are in metres and seconds, and are drawn in km and km/s.
"""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Picks, Survey
from rbseis._data.checks import Floats, Mask, finite_array, instance_of, one_of, positive_number
from rbseis._extras import require
from rbseis._inversion.result import Result
from rbseis.plot._canvas import SIGNED_COLOURS, Axes, Figure, figure_of, new_panels
from rbseis.plot._grids import coverage_opacity, field_names, field_values
from rbseis.plot._maps import (
    KM,
    Map,
    along_and_aside,
    draw_events,
    draw_locator,
    draw_sections,
    draw_stations,
    sample,
    section_ends,
)

Coverage = ArrayLike | Mapping[str, ArrayLike] | None

_LABELS = {"velocity": "Vp", "vs": "Vs", "vp_vs": "Vp/Vs"}
_UNRESOLVED = "0.82"  # a grey, as white means "no anomaly"


def depth_slices(
    model: Model,
    *,
    survey: Survey | None = None,
    reference: Model | None = None,
    coverage: Coverage = None,
    depths: ArrayLike | None = None,
    fields: Sequence[str] | None = None,
) -> Figure:
    """Draw maps of Vp and Vs anomalies and of Vp/Vs at several depths.

    Parameters
    ----------
    model : Model
        In 3D. With a `frame`, the maps are in latitude and longitude.
    survey : Survey, optional
        Its stations are drawn on every map, and each event on the map nearest to its depth.
    reference : Model, optional
        The model from which anomalies are measured. By default, the mean at each depth.
    coverage : array_like with the model's shape, or a dict of them, optional
        As from `rbseis.coverage`. Where it is under about 0.15, the maps are grey. A dict has
        that of "velocity" and that of "vs", and Vp/Vs is shown where both suffice.
    depths : sequence of float, optional
        In metres. By default four that span the events.
    fields : sequence of {"velocity", "vs", "vp_vs"}, optional
        By default all that the model has.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((9, 9, 5), 6000.0), 2000.0, vs=3400.0)
    >>> figure = rb.plot.depth_slices(model, depths=[2000, 6000])
    """
    names = _fields(model, survey, fields)
    levels = _depths(model, survey, depths)
    area = Map.of(model, survey)
    corners = area.mesh(201)
    x, y = ((each[1:, 1:] + each[:-1, :-1]) / 2 for each in corners)
    width = 2.7 / np.sqrt(area.aspect)
    size = (width * len(levels) + 1.6, width * area.aspect * len(names) + 0.6)
    panels = np.reshape(np.array(new_panels(size, len(names), len(levels))), (len(names), -1))
    for name, row in zip(names, panels, strict=True):
        maps, notes, trust = [], [], _trust(model, coverage, name)
        for depth in levels:
            mask = _shown(model, trust, x, y, depth)
            values = sample(model, field_values(model, name), x, y, depth)
            mean = float(np.mean(values[mask] if mask.any() else values))
            if name != "vp_vs":
                base: Any = mean
                if reference is not None:
                    base = sample(reference, field_values(reference, name), x, y, depth)
                values = 100 * (values / base - 1)
            maps.append(np.ma.masked_array(values, ~mask))
            notes.append(f"mean {mean:.2f}" if name == "vp_vs" else f"mean {mean / KM:.2f} km/s")
        colours = _signed_colours(maps, name)
        for index, ax in enumerate(row):
            picture = _paint(ax, *area.place(*corners), maps[index], colours)
            if survey is not None:
                events = survey.sources[_nearest_to(levels, index, survey.sources[:, 2])]
                draw_events(ax, *area.place(*events.T[:2]), len(survey.sources))
                draw_stations(ax, *area.place(*survey.receivers.T[:2]), s=12)
            area.outline(ax)
            ax.label_outer()
            _note(ax, notes[index])
        label = _LABELS[name] + " anomaly (%)" * (name != "vp_vs")
        figure_of(ax).colorbar(
            picture, ax=list(row), label=label, extend="both", shrink=0.85, pad=0.015
        )
    for ax, depth in zip(panels[0], levels, strict=True):
        ax.set_title(f"depth {depth / KM:g} km")
    area.scale_bar(panels[-1, 0])
    return figure_of(ax)


def cross_sections(
    model: Model,
    *,
    survey: Survey | None = None,
    coverage: Coverage = None,
    lines: ArrayLike | None = None,
    width: float | None = None,
    fields: Sequence[str] | None = None,
) -> Figure:
    """Draw vertical sections of Vp, Vs and Vp/Vs, beside a map of where they run.

    Parameters
    ----------
    model, survey, coverage, fields
        As for `depth_slices`.
    lines : array_like, shape (sections, 2, 2), optional
        x and y of the ends of each section, in metres; ``model.frame.to_local`` converts degrees.
        By default one along the events' longest axis and one across it.
    width : float, optional
        Events and stations within this distance of a section are drawn on it. By default a
        fifteenth of the map's size.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((9, 9, 5), 6000.0), 2000.0, vs=3400.0)
    >>> figure = rb.plot.cross_sections(model, lines=[[(0, 0), (16000, 16000)]])
    """
    names = _fields(model, survey, fields)
    area = Map.of(model, survey)
    ends = section_ends(area, survey, lines)
    reach = np.max(area.high - area.low) / 15 if width is None else positive_number("width", width)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    z = np.linspace(*_depth_range(model, survey), 120)
    # Sections are stretched downward, by a whole number, only if they would be too thin to read.
    stretch = max(1, int(np.ceil(lengths.max() / np.ptp(z) / 5)))
    inch = min(9.5 / lengths.sum(), 2.6 / (stretch * np.ptp(z)))
    size = (
        inch * lengths.sum() + 4.8,
        max(len(names) * (inch * stretch * np.ptp(z) + 0.3), 2.6) + 0.8,
    )
    figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(names), len(ends) + 1, width_ratios=[2.6, *inch * lengths])
    draw_locator(figure.add_subplot(grid[:, 0]), area, survey, ends)
    along = np.linspace(0, 1, 240)[:, None]
    tracks = [[a + along * (b - a) for a, b in line.T] for line in ends]
    for row, name in enumerate(names):
        values = field_values(model, name) / (1 if name == "vp_vs" else KM)
        trust = _trust(model, coverage, name)
        cuts = [
            np.ma.masked_array(sample(model, values, x, y, z), ~_shown(model, trust, x, y, z))
            for x, y in tracks
        ]
        colours = _signed_colours(cuts, name) if name == "vp_vs" else _speed_colours(cuts)
        for column, (line, cut) in enumerate(zip(ends, cuts, strict=True)):
            ax = figure.add_subplot(grid[row, column + 1])
            mesh = np.broadcast_arrays(along * lengths[column] / KM, z / KM)
            picture = _paint(ax, mesh[0], mesh[1], cut, colours)
            if name != "vp_vs" and cut.count() and np.ptp(cut.compressed()) > 0:
                levels = _round_values(colours["vmin"], colours["vmax"], 6)
                contours = ax.contour(*mesh, cut, levels, colors="black", linewidths=0.35)
                ax.clabel(contours, fontsize="x-small", fmt="%g")
            _section_marks(ax, model, survey, line, reach)
            ax.set(xlim=(0, lengths[column] / KM), ylim=(z[-1] / KM, z[0] / KM), aspect=stretch)
            ax.tick_params(labelleft=column == 0, labelbottom=row == len(names) - 1)
            ax.set_ylabel("depth (km)" * (column == 0))
            if row == 0:
                ax.set_title(ascii_uppercase[column], loc="left")
                ax.set_title(f"{ascii_uppercase[column]}′", loc="right")
            if row == len(names) - 1:
                ax.set_xlabel(
                    "distance (km)" + f"; depth stretched {stretch} times" * (stretch > 1)
                )
        label = _LABELS[name] + " (km/s)" * (name != "vp_vs")
        bar = ax.inset_axes((1 + 0.1 / (inch * lengths[-1]), 0, 0.13 / (inch * lengths[-1]), 1))
        figure.colorbar(picture, cax=bar, label=label, extend="both")
    return figure


def profiles(result: Result, *, coverage: Coverage = None) -> Figure:
    """Draw the starting and the best 1D model, the spread of the 3D model, and the events' depths.

    The band holds 80% of the nodes at each depth that `coverage` does not mask.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> stations = [(x, y, 0) for x in (0, 4000, 8000) for y in (0, 4000, 8000)]
    >>> survey = rb.Survey([(3000, 5000, 3000), (5000, 3000, 4000)], stations)
    >>> picks = rb.Picks(survey, survey.offsets / 5000)
    >>> start = rb.Model(np.full((9, 9, 7), 5000.0), 1000.0)
    >>> result = rb.invert(rb.Problem(picks), start, relocate=True, iterations=1)
    >>> figure = rb.plot.profiles(result)
    """
    instance_of("result", result, Result)
    model, survey = result.model, result.survey
    names = _fields(model, survey, None)
    top, bottom = np.array(_depth_range(model, survey)) / KM
    *panels, counts = new_panels((2.5 * len(names) + 2.3, 4.6), columns=len(names) + 1)
    curves = (("start", result.start, "0.45", "--"), ("best 1D", result.layered, "black", "-"))
    for name, ax in zip(names, panels, strict=True):
        unit = 1 if name == "vp_vs" else KM
        trusted = (_trust(model, coverage, name) > 0.5) & ~model.air
        trusted &= model.axes[-1] <= KM * bottom + model.spacing[-1]
        low, middle, high = _percentiles(field_values(model, name) / unit, trusted, (10, 50, 90))
        depths = model.axes[-1] / KM
        ax.fill_betweenx(depths, low, high, color="tab:blue", alpha=0.25, linewidth=0)
        ax.plot(middle, depths, color="tab:blue", label="3D: median and 80%")
        for label, other, colour, dashes in curves:
            if other is not None and name in field_names(other):
                seen = ~other.air & (other.axes[-1] <= KM * bottom + other.spacing[-1])
                (curve,) = _percentiles(field_values(other, name) / unit, seen, (50,))
                ax.plot(curve, other.axes[-1] / KM, dashes, color=colour, label=label)
        ax.set_xlabel(_LABELS[name] + " (km/s)" * (name != "vp_vs"))
    bins = np.linspace(top, bottom, 36).tolist()
    counts.hist(survey.sources[:, -1] / KM, bins, orientation="horizontal", color="0.55")
    counts.set_xlabel("events")
    for ax in (*panels, counts):
        ax.set(ylim=(bottom, top), ylabel="depth (km)")
        ax.grid(linewidth=0.3)
        ax.label_outer()
    entries = panels[0].get_legend_handles_labels()
    figure_of(counts).legend(*entries, loc="outside upper center", ncols=3, frameon=False)
    return figure_of(counts)


def relocations(result: Result, observed: Picks) -> Figure:
    """Draw how the events moved from their places in `observed`: in plan, in depth and in number.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> stations = [(x, y, 0) for x in (0, 4000, 8000) for y in (0, 4000, 8000)]
    >>> survey = rb.Survey([(3000, 5000, 3000), (5000, 3000, 4000)], stations)
    >>> picks = rb.Picks(survey, survey.offsets / 5000)
    >>> start = rb.Model(np.full((9, 9, 7), 5000.0), 1000.0)
    >>> result = rb.invert(rb.Problem(picks), start, relocate=True, iterations=1)
    >>> figure = rb.plot.relocations(result, picks)
    """
    instance_of("result", result, Result)
    instance_of("observed", observed, Picks)
    survey, before, after = result.survey, observed.survey.sources, result.survey.sources
    _fields(result.model, survey, None)
    if before.shape != after.shape:
        raise ValueError("observed must be the picks that were inverted")
    area, count = Map.of(result.model, survey), len(after)
    figure = require("matplotlib.pyplot", "plot").figure(figsize=(11.5, 7), layout="constrained")
    panels = figure.subplot_mosaic("MA;MB;MH", width_ratios=[1.15, 1])
    segments = require("matplotlib.collections", "plot").LineCollection

    def draw(ax: Axes, old: Any, new: Any) -> Any:
        paths = np.stack([np.column_stack(old), np.column_stack(new)], axis=1)
        style = {"colors": "0.6", "linewidths": 0.4, "rasterized": count > 5000}
        ax.add_collection(segments(paths, alpha=min(1.0, 25 / np.sqrt(count)), **style))
        return draw_events(ax, new[0], new[1], count // 4 + 1, c=after[:, 2] / KM, cmap="plasma_r")

    plan = panels["M"]
    dots = draw(plan, area.place(*before.T[:2]), area.place(*after.T[:2]))
    draw_stations(plan, *area.place(*survey.receivers.T[:2]))
    area.outline(plan)
    area.scale_bar(plan)
    plan.set_title("Lines run from the first location to the new one", fontsize="medium")
    figure.colorbar(dots, ax=plan, label="depth (km)", location="bottom", shrink=0.6, aspect=30)
    ends = section_ends(area, survey, None)
    draw_sections(plan, area, ends)
    for letter, line in zip("AB", ends, strict=True):
        ax = panels[letter]
        draw(ax, *((along_and_aside(line, p)[0] / KM, p[:, 2] / KM) for p in (before, after)))
        ax.set(xlabel=f"distance from {letter} to {letter}′ (km)", ylabel="depth (km)")
        ax.invert_yaxis()
    moves = np.hypot(*(after - before).T[:2]) / KM, np.abs(after - before)[:, 2] / KM
    bins = np.linspace(0, np.percentile(moves, 99) or 1.0, 30)
    for move, name in zip(moves, ("in plan", "in depth"), strict=True):
        label = f"{name}: median {np.median(move):.2g} km"
        panels["H"].hist(move, bins, histtype="step", linewidth=1.4, label=label)
    panels["H"].set(xlabel="move (km)", ylabel="events")
    panels["H"].legend(fontsize="small")
    return figure


def _fields(model: Model, survey: Survey | None, wanted: Sequence[str] | None) -> list[str]:
    instance_of("model", model, Model)
    if survey is not None:
        instance_of("survey", survey, Survey)
    if model.ndim != 3 or (survey is not None and survey.ndim != 3):
        raise ValueError("this picture is of a 3D model and survey: in 2D, use rbseis.plot.model")
    names = [name for name in field_names(model) if name in _LABELS]
    wanted = [wanted] if isinstance(wanted, str) else wanted
    return [one_of("each of fields", name, names) for name in wanted or names]


def _trust(model: Model, coverage: Coverage, name: str) -> Floats:
    """Return 1 where the data constrain a field, falling to 0 where they do not."""
    if isinstance(coverage, Mapping):
        own = [coverage[name]] if name in coverage else coverage.values()
        return np.min([_trust(model, each, name) for each in own], axis=0)
    if coverage is None:
        return np.ones(model.shape)
    if np.shape(coverage) != model.shape:
        raise ValueError(f"coverage has shape {np.shape(coverage)}; the model's is {model.shape}")
    return coverage_opacity(np.asarray(coverage, dtype=float))


def _ground(model: Model, x: Floats, y: Floats) -> Floats:
    if model.surface is None:
        return np.full(np.shape(x), model.origin[2])
    return sample(model, model.surface[..., None], x, y, model.origin[2])


def _shown(model: Model, trust: Floats, x: Floats, y: Floats, z: Any) -> Mask:
    inside = model.contains(np.stack(np.broadcast_arrays(x, y, z), axis=-1))
    return inside & (z >= _ground(model, x, y)) & (sample(model, trust, x, y, z) > 0.5)


def _depth_range(model: Model, survey: Survey | None) -> tuple[float, float]:
    """Return the depths from just above the stations to somewhat below the events."""
    if survey is None:
        return model.origin[2], model.end[2]
    top, deep = survey.receivers[:, 2].min(), np.percentile(survey.sources[:, 2], 99)
    span = max(1.25 * (deep - top), np.percentile(survey.offsets, 90) / 5)
    return top - 0.05 * span, min(top + span, model.end[2])


def _round_values(low: float, high: float, count: int) -> Floats:
    locator = require("matplotlib.ticker", "plot").MaxNLocator(count, steps=[1, 2, 5, 10])
    return np.asarray(locator.tick_values(low, high))


def _depths(model: Model, survey: Survey | None, depths: ArrayLike | None) -> Floats:
    top, bottom = model.origin[2], model.end[2]
    if depths is not None:
        given = np.unique(finite_array("depths", depths))
        if not len(given) or given[0] < top or given[-1] > bottom:
            raise ValueError(f"depths must be within the model, from {top:g} to {bottom:g} m")
        return given
    if survey is not None:
        ground, deep = np.median(survey.receivers[:, 2]), np.percentile(survey.sources[:, 2], 95)
        top = max(top, ground)
        bottom = min(bottom, max(deep, top + np.median(survey.offsets) / 5))
    digit = 10 ** np.floor(np.log10((bottom - top) / 4))
    step, first = (
        digit * np.round(x / digit) for x in ((bottom - top) / 4, top + (bottom - top) / 6)
    )
    return np.unique(np.clip(first + step * np.arange(4), model.origin[2], model.end[2])) + 0.0


def _nearest_to(levels: Floats, index: int, depths: Floats) -> Mask:
    """Return the events that belong on one map: those within half a step of its depth."""
    steps = np.diff(levels) if len(levels) > 1 else np.array([np.ptp(depths) / 4])
    above, below = steps[max(index - 1, 0)], steps[min(index, len(steps) - 1)]
    return (depths >= levels[index] - above / 2) & (depths <= levels[index] + below / 2)


def _visible(cuts: list[Any]) -> Floats:
    values = np.concatenate([np.ma.masked_invalid(cut).compressed() for cut in cuts])
    return values if len(values) else np.concatenate([cut.data.ravel() for cut in cuts])


def _signed_colours(cuts: list[Any], name: str) -> dict[str, Any]:
    """Return a scale that is white at no anomaly, or at the usual Vp/Vs, and red where slow."""
    values, ratio = _visible(cuts), name == "vp_vs"
    middle = round(float(np.median(values)), 2) if ratio else 0.0
    # The least size keeps the noise of a model without anomalies from filling the scale.
    size = max(np.percentile(np.abs(values - middle), 99), 0.04 if ratio else 2.0)
    return {"cmap": SIGNED_COLOURS + "_r" * ratio, "vmin": middle - size, "vmax": middle + size}


def _speed_colours(cuts: list[Any]) -> dict[str, Any]:
    low, high = np.percentile(_visible(cuts), (2, 99))
    return {"cmap": "RdYlBu", "vmin": 0.999 * low, "vmax": 1.001 * high}


def _paint(ax: Axes, across: Floats, up: Floats, values: Any, colours: dict[str, Any]) -> Any:
    ax.set_facecolor(_UNRESOLVED)
    return ax.pcolormesh(across, up, values, shading="auto", rasterized=True, **colours)


def _note(ax: Axes, text: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    place: dict[str, Any] = {"transform": ax.transAxes, "ha": "right", "va": "top", "zorder": 7}
    ax.text(0.98, 0.98, text, fontsize="x-small", bbox=box, **place)


def _percentiles(values: Floats, mask: Mask, shares: tuple[float, ...]) -> Floats:
    """Return percentiles of the masked nodes at each depth, shape (shares, depths)."""
    layers = [values[..., k][mask[..., k]] for k in range(values.shape[-1])]
    return np.transpose([np.percentile(x if len(x) else [np.nan], shares) for x in layers])


def _section_marks(
    ax: Axes, model: Model, survey: Survey | None, line: Floats, reach: float
) -> None:
    track = np.linspace(line[0], line[1], 240)
    distance, ground = along_and_aside(line, track)[0] / KM, _ground(model, *track.T) / KM
    ax.fill_between(distance, ground - 1e4, ground, color="white", linewidth=0, zorder=2.5)
    ax.plot(distance, ground, color="black", linewidth=0.7, zorder=3)
    if survey is not None:
        along, aside = along_and_aside(line, survey.sources)
        near = aside <= reach
        draw_events(ax, along[near] / KM, survey.sources[near, 2] / KM, len(near))
        along, aside = along_and_aside(line, survey.receivers)
        draw_stations(ax, along[aside <= reach] / KM, survey.receivers[aside <= reach, 2] / KM)
