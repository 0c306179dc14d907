"""Maps of a 3D grid, in degrees where it has a frame and otherwise in km."""

from dataclasses import dataclass
from functools import partial
from string import ascii_uppercase
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, finite_array
from rbseis._data.frame import Frame
from rbseis._extras import require
from rbseis.plot._canvas import Axes

KM = 1e3


@dataclass(frozen=True)
class Map:
    """The part of the horizontal plane between the corners `low` and `high`, in metres."""

    low: Floats
    high: Floats
    frame: Frame | None

    @classmethod
    def of(cls, model: Model, survey: Survey | None) -> "Map":
        """Return the map of a model, cut to the survey with a margin."""
        low, high = model.origin[:2], model.end[:2]
        if survey is not None:
            points = np.vstack([survey.sources, survey.receivers])[:, :2]
            margin = 0.04 * np.ptp(points, axis=0).max()
            low = np.maximum(low, points.min(axis=0) - margin)
            high = np.minimum(high, points.max(axis=0) + margin)
        return cls(low, high, model.frame or (None if survey is None else survey.frame))

    @property
    def aspect(self) -> float:
        """The map's height over its width."""
        width, height = self.high - self.low
        return float(np.clip(height / width, 0.25, 4.0))

    def place(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return where points are drawn. Longitudes run on through the date line."""
        if self.frame is None:
            return x / KM, y / KM
        latitude, longitude = self.frame.to_geographic(x, y)
        middle = self.frame.to_geographic(*(self.low + self.high) / 2)[1]
        return middle + (longitude - middle + 180) % 360 - 180, latitude

    def mesh(self, count: int) -> tuple[Floats, Floats]:
        """Return x and y of points all over the map, each of shape (count, count)."""
        x, y = np.meshgrid(*np.linspace(self.low, self.high, count).T, indexing="ij")
        return x, y

    def outline(self, ax: Axes) -> None:
        """Set a panel's limits, shape and ticks."""
        across, up = self.place(*self.mesh(3))
        ax.set(xlim=(across[0].max(), across[-1].min()), ylim=(up[:, 0].max(), up[:, -1].min()))
        ax.set_aspect(1.0 if self.frame is None else 1 / np.cos(np.radians(up[1, 1])))
        ticker = require("matplotlib.ticker", "plot")
        for axis, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
            bins = 3 if letters == "EW" else 4
            axis.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 3, 4, 5, 10]))
            if self.frame is not None:
                axis.set_major_formatter(ticker.FuncFormatter(partial(_degrees, letters)))
        if self.frame is None:
            ax.set(xlabel="x (km)", ylabel="y (km)")

    def scale_bar(self, ax: Axes) -> None:
        """Draw a bar of a round length in the lower left corner."""
        size = self.high - self.low
        power = 10 ** np.floor(np.log10(size[0] / 4))
        length = power * max(step for step in (1, 2, 5) if step * power <= size[0] / 4)
        x, y = self.low + 0.06 * size
        across, up = self.place(x + np.array([0, length]), np.array([y, y]))
        ax.plot(across, up, color="black", linewidth=2, solid_capstyle="butt", zorder=6)
        ax.annotate(
            f"{length / KM:g} km",
            (across.mean(), up.mean()),
            (0, 3),
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )


def _degrees(letters: str, value: float, _position: int) -> str:
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):.9g}°{letters[int(value < 0)] * (abs(value) not in (0, 180))}"


def sample(model: Model, values: np.ndarray, *coordinates: Any) -> Floats:
    """Return values at the nodes, interpolated linearly at points given by x, y and z."""
    points = np.broadcast_arrays(*coordinates)
    cells = [(p - o) / h for p, o, h in zip(points, model.origin, model.spacing, strict=True)]
    return ndimage.map_coordinates(np.asarray(values, float), cells, order=1, mode="nearest")


def draw_stations(ax: Axes, across: Floats, up: Floats, **style: Any) -> None:
    """Mark stations as triangles."""
    marks: dict[str, Any] = {
        "s": 20,
        "color": "white",
        "edgecolors": "black",
        "linewidths": 0.6,
        "zorder": 5,
    }
    ax.scatter(across, up, marker="^", **marks | style)


def draw_events(ax: Axes, across: Floats, up: Floats, total: int, **style: Any) -> Any:
    """Mark events as dots, the smaller the more that the catalogue has in `total`."""
    size = float(np.clip(110 / np.sqrt(total), 0.5, 12))
    marks: dict[str, Any] = {"s": size, "linewidths": 0, "zorder": 4, "rasterized": total > 5000}
    return ax.scatter(across, up, **marks | (style or {"color": "black"}))


def section_ends(area: Map, survey: Survey | None, lines: ArrayLike | None) -> Floats:
    """Return the ends of the sections: those given, or the events' principal axes to the edges."""
    if lines is not None:
        ends = finite_array("lines", lines)
        ends = ends[None] if ends.shape == (2, 2) else ends
        if ends.shape[1:] != (2, 2) or not 0 < len(ends) <= 26 or not np.ptp(ends, 1).any(1).all():
            raise ValueError("lines must list sections, each as two different points (x, y)")
        return ends
    centre, axes = (area.low + area.high) / 2, np.eye(2)
    if survey is not None and len(survey.sources) > 2:
        centre = np.clip(np.median(survey.sources[:, :2], axis=0), area.low, area.high)
        axes = np.linalg.eigh(np.cov(survey.sources[:, :2].T))[1].T[::-1]
    found = []
    for axis in axes:
        direction = np.where(np.abs(axis) < 1e-9, 1e-9, axis if axis[0] >= 0 else -axis)
        walls = np.sort((np.array([area.low, area.high]) - centre) / direction, axis=0)
        found.append(centre + 0.92 * np.outer([walls[0].max(), walls[1].min()], direction))
    return np.array(found)


def along_and_aside(line: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return how far points are along a line, and how far from it."""
    east, north = (line[1] - line[0]) / np.linalg.norm(line[1] - line[0])
    x, y = (points[:, :2] - line[0]).T
    return x * east + y * north, np.abs(y * east - x * north)


def draw_locator(ax: Axes, area: Map, survey: Survey | None, ends: Floats) -> None:
    """Draw a small map of where the sections run among the events and stations."""
    if survey is not None:
        draw_events(ax, *area.place(*survey.sources.T[:2]), 4 * len(survey.sources), color="0.3")
        draw_stations(ax, *area.place(*survey.receivers.T[:2]), s=12)
    draw_sections(ax, area, ends)
    area.outline(ax)
    area.scale_bar(ax)


def draw_sections(ax: Axes, area: Map, ends: Floats) -> None:
    """Draw the lines of sections on a map, from A to A′, from B to B′, and so on."""
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    for letter, line in zip(ascii_uppercase, ends, strict=False):
        across, up = area.place(*line.T)
        ax.plot(across, up, color="tab:red", linewidth=0.9, zorder=6)
        for x, y, name in zip(across, up, (letter, f"{letter}′"), strict=True):
            ax.text(x, y, name, color="tab:red", ha="center", va="center", bbox=box, zorder=7)
