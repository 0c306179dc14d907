"""Flat sections through a grid: the whole of a 2D grid, or slices of a 3D one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, finite_number, one_of
from rbseis._extras import require
from rbseis.plot._canvas import Axes, axis_names, new_panels

# Sections that are longer than this many times their height, or the reverse, are stretched.
_LONGEST = 8.0
_SWATH = 0.1  # of a model's width: how far from a section its stations may be


@dataclass(frozen=True)
class Section:
    """A plane of nodes, which in 3D is at `index` along the axis `normal`."""

    grid: Model
    normal: int | None = None
    index: int = 0
    map_view: bool = False

    @property
    def axes(self) -> list[int]:
        """The grid's axes that run across and up or down the picture."""
        return [axis for axis in range(self.grid.ndim) if axis != self.normal]

    @property
    def vertical(self) -> bool:
        """Whether the second axis is depth."""
        return self.normal != 2 and not self.map_view

    @property
    def aspect(self) -> float:
        """The picture's height over its width."""
        width, height = (self.grid.end - self.grid.origin)[self.axes]
        return float(np.clip(height / width, 1 / _LONGEST, _LONGEST))

    def cut(self, values: np.ndarray) -> np.ndarray:
        """Return this section of an array on the grid, as the rows of an image."""
        return (values if self.normal is None else values.take(self.index, self.normal)).T

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The outer edges of the pixels, which are centred on the nodes."""
        grid = self.grid
        edges = np.column_stack([grid.origin - grid.spacing / 2, grid.end + grid.spacing / 2])
        left, right, first, last = edges[self.axes].ravel()
        return left, right, first, last

    def frame(self, ax: Axes, length_unit: str) -> None:
        """Set a panel's limits, shape and labels, and draw the interfaces."""
        grid, (across, down) = self.grid, self.axes
        names = axis_names(grid.ndim, self.map_view)
        # Ground above the datum was surveyed as elevations, and its depths would all be negative.
        raised = grid.surface is not None and grid.surface.max() < 0 and grid.frame is None
        if raised and not self.map_view:
            names[-1] = "elevation"
        limits = (grid.origin[down], grid.end[down])
        ax.set(
            xlim=(grid.origin[across], grid.end[across]),
            ylim=limits[::-1] if self.vertical else limits,
            xlabel=f"{names[across]} ({length_unit})",
            ylabel=f"{names[down]} ({length_unit})",
            aspect="auto",
            box_aspect=self.aspect,
        )
        ax.ticklabel_format(useOffset=False, style="plain")
        if names[down] == "elevation":
            ax.yaxis.set_major_formatter(lambda depth, _: f"{0.0 - depth:.10g}".replace("-", "−"))
        if np.abs(grid.end[across]) >= 1e5:  # national-grid coordinates would overlap
            ax.locator_params(axis="x", nbins=3)
        if self.normal is not None:
            decimals = 2 - int(np.floor(np.log10(grid.spacing[self.normal])))
            position = round(grid.axes[self.normal][self.index], decimals) + 0.0
            position = 0.0 - position if names[self.normal] == "elevation" else position
            ax.set_title(f"{names[self.normal]} = {position:.10g} {length_unit}")
        for depth in grid.interfaces if self.vertical else ():
            ax.axhline(depth, color="black", linewidth=0.8, linestyle="--")

    def draw_stations(self, ax: Axes, survey: Survey) -> None:
        """Mark the stations that are in use, projected onto the section.

        Under uneven ground, distant ones would seem buried or aloft, so they are left out.
        """
        grid, normal = self.grid, self.normal
        uneven = self.vertical and grid.surface is not None and np.ptp(grid.surface) > 0
        marks = (
            ("receivers", survey.receivers[np.unique(survey.pairs[:, 1])], "v", "white", 22),
            ("sources", survey.sources[np.unique(survey.pairs[:, 0])], "*", "orangered", 48),
        )
        for label, positions, marker, colour, size in marks:
            inside = positions[grid.contains(positions)]
            if uneven and normal is not None:
                apart = np.abs(inside[:, normal] - grid.axes[normal][self.index])
                inside = inside[apart <= _SWATH * np.ptp(grid.axes[normal])]
            ax.scatter(
                inside[:, self.axes[0]],
                inside[:, self.axes[1]],
                s=size * min(1.0, np.sqrt(60 / len(positions))),
                marker=marker,
                color=colour,
                edgecolors="black",
                linewidths=0.4,
                label=label,
                clip_on=False,
                zorder=4,
            )

    def draw_rays(self, ax: Axes, rays: Sequence[ArrayLike]) -> None:
        """Draw paths projected onto the section, the fainter the more there are."""
        paths = [np.asarray(ray, dtype=float) for ray in rays]
        if any(path.ndim != 2 or path.shape[1] != self.grid.ndim for path in paths):
            raise ValueError(f"each ray must be an array of points, shape (n, {self.grid.ndim})")
        lines = require("matplotlib.collections", "plot").LineCollection(
            [path[:, self.axes] for path in paths],
            colors="black",
            linewidths=0.4,
            alpha=float(np.clip(8 / np.sqrt(len(paths) + 1), 0.1, 0.8)),
            label="rays",
            zorder=3,
        )
        ax.add_collection(lines)

    def cover_air(self, ax: Axes) -> None:
        """Paint over what lies above the model's surface, whose line runs between the nodes."""
        if self.grid.surface is None or not self.vertical:
            return
        places, depths = self.grid.axes[self.axes[0]], self.cut(self.grid.surface)
        top = min(self.extent[2], depths.min())
        ax.fill_between(places, top, depths, color="white", linewidth=0, label="air")
        ax.plot(places, depths, color="black", linewidth=0.6)


def choose_sections(
    grid: Model,
    slices: Mapping[str, float] | None,
    ax: Axes | None,
    map_view: bool = False,
    fields: int = 1,
) -> list[list[tuple[Section, Axes]]]:
    """Return each field's sections, each with its panel: `ax`, or one of a new figure."""
    if grid.ndim == 2:
        if slices:
            raise ValueError("slices are for 3D models, and this one is 2D")
        sections = [Section(grid, map_view=map_view)]
    elif map_view:
        raise ValueError('map_view is for 2D models: in 3D, ask for a slice, as in slices={"z": 0}')
    else:
        middle = dict(zip("xyz", (grid.origin + grid.end) / 2, strict=True))
        wanted = slices or {name: middle[name] for name in ("yxz" if ax is None else "y")}
        sections = [_slice(grid, name, position) for name, position in wanted.items()]
    if ax is not None:
        if len(sections) > 1:
            raise ValueError("one panel shows one slice: name one, or leave out ax")
        return [[(sections[0], ax)]]
    width, height = figure_size(sections)
    if len(sections) == 1 and sections[0].aspect > 0.6:
        panels = new_panels((fields * width, height), columns=fields)
    else:
        panels = new_panels((width, fields * height), fields, len(sections))
    remaining = iter(panels)
    return [[(section, next(remaining)) for section in sections] for _ in range(fields)]


def figure_size(sections: list[Section]) -> tuple[float, float]:
    """Return the inches that sections side by side need, with their labels and a colour bar."""
    aspect = max(section.aspect for section in sections)
    width = min((4.6 if len(sections) == 1 else 3.3) / np.sqrt(aspect), 8.0)
    return len(sections) * (width + 0.9) + 1.7, width * aspect + 1.0


def _slice(grid: Model, name: str, position: float) -> Section:
    normal = "xyz".index(one_of("the axis of a slice", name, ("x", "y", "z")))
    nodes: Floats = grid.axes[normal]
    distances = np.abs(nodes - finite_number(f"the slice's {name}", position))
    if distances.min() > grid.spacing[normal]:
        raise ValueError(
            f"the slice at {name} = {position:g} is outside the model, which spans "
            f"{nodes[0]:.10g} to {nodes[-1]:.10g}"
        )
    return Section(grid, normal, int(distances.argmin()))
