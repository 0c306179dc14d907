"""Reading the shape of the ground."""

import re
from pathlib import Path

import numpy as np

from rbseis._data import Frame
from rbseis._data.checks import Floats
from rbseis._files import text
from rbseis._files.columns import TOPOGRAPHY
from rbseis._files.common import METRES, PathLike, in_si, reading, warn
from rbseis._files.sgt import is_sgt, sgt_topography
from rbseis._files.stations import report_unknown
from rbseis._files.table import named_roles, parse_table, table_text

_ADVICE = "topography needs the columns x, optionally y, and elevation"


def read_topography(
    path: PathLike, length_unit: str | None = None, *, frame: Frame | None = None
) -> Floats:
    """Read points on the ground from a table of x, optionally y, and elevation.

    Parameters
    ----------
    path : path
        Without a header, the columns are taken in that order. The last may be named depth.
        A pyGIMLi file gives its stations and its points of topography, and an ESRI ASCII grid
        the centres of its cells.
    length_unit : str, optional
        By default the unit in the column's name, or else metres.
    frame : Frame, optional
        The survey's map projection, for a table of longitude, latitude and elevation.

    Returns
    -------
    ndarray, shape (n, 2) or (n, 3)
        In metres, with depth last.
    """
    with reading(path) as file:
        content = table_text(file, TOPOGRAPHY, ["x", "longitude"])
        if is_sgt(file, content):
            return sgt_topography(file, content, length_unit)
        if re.match(r"\s*ncols\s", content, re.IGNORECASE):
            return _known(file, _raster(file, content, length_unit, frame))
        names = [] if named_roles(content, TOPOGRAPHY) else _unnamed_columns(content)
        table = parse_table(file, content, TOPOGRAPHY, _ADVICE, names)
        report_unknown(table)

        def metres(role: str) -> Floats:
            values = (
                table.numbers(role) if role in "xy" else _voided(table.numbers(role, gaps=True))
            )
            return values * (table.scale(role, METRES, length_unit) or 1.0)

        vertical = next((role for role in ("elevation", "z") if role in table), None)
        if vertical is None:
            raise ValueError(_ADVICE)
        name = table.column(vertical).name
        if names or (vertical == "z" and "depth" not in name.lower()):
            taken = f"it has no header, and is read as {', '.join(names)}"
            warn(file, taken if names else f"{name!r} is taken as elevation; if not, name it depth")
        depth = metres(vertical) if "depth" in name.lower() else 0.0 - metres(vertical)
        if "x" in table:
            horizontal = [metres(axis) for axis in "xy" if axis in table]
        elif "longitude" in table and "latitude" in table and frame is not None:
            horizontal = [*frame.to_local(table.numbers("latitude"), table.numbers("longitude"))]
        else:
            raise ValueError(f"{_ADVICE}; degrees serve only if the stations are in degrees too")
        return _known(file, np.column_stack([*horizontal, depth]))


def _voided(heights: Floats) -> Floats:
    """Return heights, in the file's own unit, with NaN for the numbers that mark voids."""
    size = np.abs(heights)
    # The largest float32 is one such mark, and programs round it in several ways.
    return np.where(np.isin(size, (9999, 32767, 32768, 99999)) | (size > 1e30), np.nan, heights)


def _known(path: Path, points: Floats) -> Floats:
    known = np.isfinite(points[:, -1])
    if not known.any():
        raise ValueError("no point has an elevation")
    if not known.all():
        warn(path, f"{np.sum(~known)} points have no elevation, and were left out")
    return points[known]


def _raster(path: Path, content: str, length_unit: str | None, frame: Frame | None) -> Floats:
    """Return the cells of an ESRI ASCII grid, whose rows run from north to south."""
    entries = list(re.finditer(r"(?im)^\s*([a-z_]+)(?<!nan)[ \t]+(\S+)[ \t]*$", content[:1000]))
    try:
        header = {entry[1].lower(): float(entry[2].replace(",", ".")) for entry in entries}
        shape = int(header["nrows"]), int(header["ncols"])
        values = content[entries[-1].end() :].replace(",", ".").split()
        heights = _voided(np.array(values, dtype=float)).reshape(shape)[::-1].ravel()
        axes = []
        for axis, count in zip("xy", shape[::-1], strict=True):
            step = header.get(f"d{axis}") or header["cellsize"]
            centre = header.get(f"{axis}llcenter")
            first = header[f"{axis}llcorner"] + step / 2 if centre is None else centre
            axes.append(first + step * np.arange(count))
    except (KeyError, ValueError, OverflowError):
        raise ValueError(
            "it is truncated or not an ESRI ASCII grid, which gives ncols, nrows, xllcorner, "
            "yllcorner and cellsize, and then that many elevations"
        ) from None
    heights[heights == header.get("nodata_value", -9999)] = np.nan
    x, y = (values.ravel() for values in np.meshgrid(*axes))
    metre = in_si(length_unit or "m", METRES)
    if frame is not None and np.abs(x).max() <= 360 and np.abs(y).max() <= 90:
        warn(path, "the grid is taken to be in degrees, as the stations are")
        return np.column_stack([*frame.to_local(y, x), 0.0 - metre * heights])
    return metre * np.column_stack([x, y, 0.0 - heights])


def _unnamed_columns(content: str) -> list[str]:
    for _, line in text.numbered_lines(content):
        for delimiter in (r"\s*[;\t|]\s*", r",?\s+", ","):
            cells = re.split(delimiter, line.replace('"', "").strip(" \t,;|"))
            if len(cells) in (2, 3) and all(text.is_number(c) and " " not in c for c in cells):
                return ["x", "elevation"] if len(cells) == 2 else ["x", "y", "elevation"]
    raise ValueError(_ADVICE)
