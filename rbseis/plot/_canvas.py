"""Figures, colour bars and units, as all pictures use them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

Units = tuple[str, str]  # of length and of time
SI: Units = ("m", "s")

# Red is slow and blue is fast, as is usual in tomography.
SIGNED_COLOURS = "RdBu"


def new_panels(
    size: tuple[float, float], rows: int = 1, columns: int = 1, heights: list[float] | None = None
) -> list[Axes]:
    """Return the panels, row by row, of a new figure whose `size` is in inches."""
    pyplot = require("matplotlib.pyplot", "plot")
    _, panels = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, height_ratios=heights
    )
    return list(panels.flat)


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure that holds a panel."""
    figure: Any = ax.figure
    return figure.figure


def colour_bar(ax: Axes, picture: Any, label: str, aspect: float = 1.0, **options: Any) -> None:
    """Add a bar as tall as the panel, whose height over its width is `aspect`."""
    width = 0.04 * np.sqrt(np.clip(aspect, 0.3, 4.0))
    figure_of(ax).colorbar(
        picture, cax=ax.inset_axes((1 + width, 0, width, 1)), label=label, **options
    )


def axis_names(ndim: int, map_view: bool) -> list[str]:
    """Return the names of a grid's axes. In a map view, a 2D grid's second axis is not depth."""
    return ["x", "y"] if map_view else [*"xy"[: ndim - 1], "depth"]


def time_scale(times: ArrayLike, unit: str) -> tuple[float, str]:
    """Return a factor and the unit in which `times` are easiest to read."""
    sizes = np.abs(np.asarray(times, dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=0.0)
    if unit != "s" or largest >= 1 or largest == 0:
        return 1.0, unit
    return (1e3, "ms") if largest >= 1e-4 else (1e6, "µs") if largest >= 1e-6 else (1e9, "ns")


def velocity_scale(velocity: ArrayLike, units: Units) -> tuple[float, str]:
    """Return a factor and a unit for `velocity`: m/ns for radar waves, or else the data's own."""
    if tuple(units) == SI and np.max(velocity) > 1e7:
        return 1e-9, "m/ns"
    return 1.0, "/".join(units)


def plain_text(text: str) -> str:
    """Return `text` so that Matplotlib does not take dollar signs for mathematics."""
    return text.replace("$", r"\$")
