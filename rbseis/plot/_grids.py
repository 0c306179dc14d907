"""Pictures of what lives on a model's grid: velocity, wavefields, kernels and coverage."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, instance_of, one_of, real_array
from rbseis._data.ground import ground, on_grid
from rbseis.plot._canvas import (
    SI,
    SIGNED_COLOURS,
    Axes,
    Figure,
    Units,
    colour_bar,
    figure_of,
    plain_text,
    velocity_scale,
)
from rbseis.plot._sections import Section, choose_sections

# Fading begins at this share of the typical coverage, and ends in a veil of this opacity.
_WELL_COVERED = 0.5
_VEIL = 0.85

_NAMES = {"velocity": "Vp", "vs": "Vs", "vp_vs": "Vp/Vs", "density": "density"}


def model(
    model: Model,
    *,
    field: str | None = None,
    survey: Survey | None = None,
    rays: Sequence[ArrayLike] | None = None,
    reference: Model | None = None,
    coverage: ArrayLike | None = None,
    blank_air: bool = False,
    limits: tuple[float, float] | None = None,
    slices: Mapping[str, float] | None = None,
    map_view: bool = False,
    title: str | None = None,
    units: Units = SI,
    ax: Axes | None = None,
) -> Figure:
    """Draw a model with its interfaces and its ground, to scale and with depth downward.

    Parameters
    ----------
    model : Model
        The air above its `surface` is left blank.
    field : {"velocity", "vs", "vp_vs", "density"}, optional
        By default all that the model has, or the velocity if there is an `ax`.
    survey : Survey, optional
        Sources are drawn as stars and receivers as triangles; in 3D, projected onto each slice.
    rays : sequence of array_like, each of shape (points, d), optional
        Paths to draw, such as a solver's rays; in 3D, projected onto each slice.
    reference : Model, optional
        Show the difference from this model on the same grid, in percent.
    coverage : array_like with the model's shape, optional
        As from `rbseis.coverage`. The picture fades where it is under half its typical value.
    blank_air : bool
        For a model without a `surface`: blank what lies above the stations of `survey`, if they
        stand on the ground.
    limits : (low, high), optional
        The ends of the colour bar, in the field's unit or in percent. By default, the range of
        what is neither faded nor air. Of several fields, limits that are not in percent apply
        to the first alone.
    slices : mapping, optional
        Where to cut a 3D model, as in ``{"y": 1500, "z": 800}``. By default through its middle:
        along all three axes, or along y if there is an `ax`.
    map_view : bool
        For a 2D model of a horizontal plane: the second axis is y, and points up.
    title : str, optional
    units : (length, time)
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> hill = rb.Model(np.full((21, 11), 2000.0), 5.0, vs=1100.0, surface=np.linspace(0, 9, 21))
    >>> len(rb.plot.model(hill).axes)  # Vp, Vs and Vp/Vs
    3
    """
    instance_of("model", model, Model)
    grid = _with_ground(model, survey, blank_air)
    opacity = None if coverage is None else coverage_opacity(_on_grid("coverage", coverage, model))
    if field is not None:
        names = [one_of("field", field, _NAMES)]
    else:
        names = ["velocity"] if ax is not None else field_names(model, reference)
    drawn = [_quantity(name, model, reference, units) for name in names]
    rows = choose_sections(grid, slices, ax, map_view, len(names))
    trusted = ~grid.air if opacity is None else ~grid.air & (opacity > 0.5)
    for number, ((values, factor, label), panels) in enumerate(zip(drawn, rows, strict=True)):
        if limits is not None and (number == 0 or reference is not None):
            low, high = factor * np.asarray(limits)
        else:
            low, high = _range(values[trusted] if trusted.any() else values, reference is not None)
        colours = "viridis" if reference is None else SIGNED_COLOURS
        if names[number] == "vp_vs":  # a high ratio means slow S waves, and slow is red
            colours = "cividis" if reference is None else f"{SIGNED_COLOURS}_r"
        for section, panel in panels:
            picture = _show(panel, section, values, cmap=colours, vmin=low, vmax=high)
            if opacity is not None:
                _fade(panel, section, opacity)
            if rays is not None:
                section.draw_rays(panel, rays)
        figure = _finish(panels, picture, label, survey, units)
    _entitle(figure, title, panel if len(rows) * len(panels) == 1 else None)
    return figure


def field_names(*models: Model | None) -> list[str]:
    """Return the fields that all of `models` can show."""
    given = [model for model in models if model is not None]
    return [name for name in _NAMES if all(name.removeprefix("vp_") in m.fields for m in given)]


def field_values(model: Model, name: str) -> Floats:
    """Return one of a model's `field_names`. Vp/Vs is NaN in a fluid."""
    if name not in field_names(model):
        raise ValueError(f"the model has no {name}: it has {', '.join(field_names(model))}")
    if name != "vp_vs":
        return model.fields[name]
    return model.velocity / np.where(model.fields["vs"] > 0, model.fields["vs"], np.nan)


def _quantity(
    name: str, model: Model, reference: Model | None, units: Units
) -> tuple[Floats, float, str]:
    """Return the values to draw, the factor that they carry, and their label."""
    values = field_values(model, name)
    word = "velocity" if name == "velocity" and model.vs is None else _NAMES[name]
    if reference is not None:
        _check_same_grid(reference, model)
        base = field_values(reference, name)
        return 100 * (values / np.where(base > 0, base, np.nan) - 1), 1.0, f"{word} difference (%)"
    if name in ("vp_vs", "density"):
        return values, 1.0, word
    factor, unit = velocity_scale(values, units)
    return factor * values, factor, f"{word} ({unit})"


def _range(values: Floats, signed: bool) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if signed or not values.any():
        return _about_zero(min(np.abs(values).max(initial=0.0), 100.0))  # nothing falls by more
    low, high = values.min(), values.max()
    return (low, high) if high - low > 1e-9 * high else (0.99 * low, 1.01 * high)


def field(
    values: ArrayLike,
    model: Model,
    *,
    label: str = "amplitude",
    survey: Survey | None = None,
    blank_air: bool = False,
    limits: tuple[float, float] | None = None,
    slices: Mapping[str, float] | None = None,
    map_view: bool = False,
    title: str | None = None,
    units: Units = SI,
    ax: Axes | None = None,
) -> Figure:
    """Draw values at a model's nodes: a wavefield snapshot, a kernel, a gradient or the coverage.

    Parameters
    ----------
    values : array_like with the model's shape
        Values of both signs get a colour scale that is white at zero.
    model : Model
    label : str
        Of the colour bar, with the unit.
    limits : (low, high), optional
        The ends of the colour bar. By default the largest 1% of the values that are not near zero
        saturate, as the peaks at stations would leave the rest blank.
    survey, blank_air, slices, map_view, title, units, ax
        As for `model`.

    Examples
    --------
    >>> import rbseis as rb
    >>> case = rb.cases.example(1)
    >>> figure = rb.plot.field(1 / case.true.velocity, case.true, label="slowness (s/m)")
    """
    instance_of("model", model, Model)
    array = _on_grid("values", values, model)
    (panels,) = choose_sections(_with_ground(model, survey, blank_air), slices, ax, map_view)
    shown = np.concatenate([section.cut(array).ravel() for section, _ in panels])
    sizes = np.abs(shown[np.isfinite(shown)])
    strong = sizes[sizes > 1e-3 * sizes.max(initial=0.0)]
    low, high = _about_zero(np.percentile(strong, 99) if len(strong) else 0.0)
    signed = not len(strong) or bool((array < 0).any())
    low, high = (low * signed, high) if limits is None else limits
    colours = SIGNED_COLOURS if signed else "magma_r"
    for section, panel in panels:
        picture = _show(panel, section, array, cmap=colours, vmin=low, vmax=high)
    figure = _finish(panels, picture, label, survey, units)
    _entitle(figure, title, panel if len(panels) == 1 else None)
    return figure


def _on_grid(name: str, values: ArrayLike, grid: Model) -> Floats:
    array = real_array(name, values)
    if array.shape != grid.shape:
        raise ValueError(f"{name} has shape {array.shape}, but the model's is {grid.shape}")
    return array


def _with_ground(grid: Model, survey: Survey | None, blank_air: bool) -> Model:
    """Return `grid`, with the ground of the stations if that is asked for and it has none."""
    if survey is not None:
        instance_of("survey", survey, Survey)
        if survey.ndim != grid.ndim:
            raise ValueError(f"the model is {grid.ndim}D, but the stations are {survey.ndim}D")
    if grid.surface is not None or not blank_air:
        return grid
    if survey is None:
        raise ValueError("blank_air needs the survey, whose stations trace the ground")
    if (surface := ground(survey)) is None:
        return grid
    return grid.replace(surface=np.minimum(on_grid(surface, grid), grid.end[-1]))


def _check_same_grid(reference: Model, model: Model) -> None:
    instance_of("reference", reference, Model)
    corners = [reference.origin, reference.end]
    if reference.shape != model.shape or not np.allclose(
        corners, [model.origin, model.end], rtol=0, atol=1e-3 * model.spacing.min()
    ):
        raise ValueError("the reference must be on the model's grid: interpolate it first")


def _about_zero(size: float) -> tuple[float, float]:
    return (-size, size) if size > 0 else (-1.0, 1.0)


def coverage_opacity(coverage: Floats) -> Floats:
    """Return 1 where the data constrain the model, falling to 0 where they do not."""
    coverage = np.nan_to_num(np.abs(coverage))
    if not coverage.any():
        return coverage
    # The median of the nodes that waves reach, whatever the share of the grid that they miss.
    reached = coverage[coverage > 0.01 * np.percentile(coverage[coverage > 0], 95)]
    share = np.minimum(coverage / (_WELL_COVERED * np.median(reached)), 1.0)
    return share * (2 - share)  # without a kink, which would show the nodes as steps


def _show(ax: Axes, section: Section, values: Floats, **colours: Any) -> Any:
    # Blending would smear the jump at an interface over a whole cell.
    blending = "nearest" if section.grid.interfaces else "bilinear"
    if not section.vertical:
        values = np.where(section.grid.air, np.nan, values)
    return ax.imshow(
        section.cut(values),
        origin="lower",
        extent=section.extent,
        interpolation=blending,
        interpolation_stage="data",
        **colours,
    )


def _fade(ax: Axes, section: Section, opacity: Floats) -> None:
    cut = section.cut(opacity)
    veil = np.dstack([np.ones((*cut.shape, 3)), _VEIL * (1 - cut)])
    ax.imshow(veil, origin="lower", extent=section.extent, interpolation="bilinear")


def _finish(
    panels: list[tuple[Section, Axes]],
    picture: Any,
    label: str,
    survey: Survey | None,
    units: Units,
) -> Figure:
    for section, ax in panels:
        section.cover_air(ax)
        if survey is not None:
            section.draw_stations(ax, survey)
        section.frame(ax, units[0])
    colour_bar(ax, picture, label, section.aspect)
    return figure_of(ax)


def _entitle(figure: Figure, title: str | None, only_panel: Axes | None) -> None:
    if title and only_panel is None:
        figure.suptitle(plain_text(title))
    elif title and only_panel is not None:
        words = ", ".join(filter(None, [plain_text(title), only_panel.get_title()]))
        only_panel.set_title(words, pad=9)  # clear of the stations on the top edge
