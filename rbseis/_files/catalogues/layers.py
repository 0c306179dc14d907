"""1D velocity models: VELEST's layers, and tables of depth, Vp and Vs."""

import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats
from rbseis._files import text, workbook
from rbseis._files.catalogues.cells import head_of
from rbseis._files.catalogues.vocabulary import LAYERS, header_roles, read_table
from rbseis._files.common import METRES, PathLike, density_scale, metres_per_second, reading, warn
from rbseis._files.stations import report_unknown
from rbseis._files.table import table_text
from rbseis._files.table_cells import Table

Profile = tuple[Floats, Floats]  # depths, and values that are linear between them

_COUNT = re.compile(r"\s*(\d+)(\s+[^\d\s.+-].*)?\s*")
_LAYER = re.compile(r"\s*(\d*\.\d*)\s+(-?\d*\.?\d+\.?)(\s.*)?")
_ENDLESS = re.compile(r"half[ -]?space|infinit[ey]|∞", re.IGNORECASE)
_ADVICE = "a 1D model needs the columns depth or top, vp, and optionally vs"
_HALF_WIDTH = 1e6  # m, of a model that is read without a grid
_DEPTH_STEPS = 400


def is_layer_model(path: PathLike) -> bool:
    """Return whether a file is a 1D model: VELEST's, or a table of depth and velocity."""
    with suppress(OSError, ValueError, ImportError):
        if workbook.is_workbook(file := Path(path).expanduser()):
            return any(_has_layers(text.plain(content)) for _, content in workbook.sheets(file))
    return _has_layers(head_of(path))


def _has_layers(head: str) -> bool:
    roles = header_roles(head, {**LAYERS, **dict.fromkeys(("x", "y", "lat", "latitude"), "x")})
    is_table = "vp" in roles and "x" not in roles and bool(roles & {"depth", "top", "thickness"})
    return _first_block(head.split("\n")) is not None or is_table


def read_layer_model(
    path: PathLike, like: Model | None = None, velocity_unit: str | None = None
) -> Model:
    """Read a 1D model, in metres and seconds.

    Parameters
    ----------
    path : path
        VELEST's model file, or a table with vp, optionally vs or vp/vs, optionally density, and
        one of: top or thickness, for uniform layers; depth, for values that vary linearly.
    like : Model, optional
        The grid, ground and frame to put it on, such as those of `starting_model`. By default it
        has 2 x 2 nodes in plan, 2000 km apart.
    velocity_unit : str, optional
        That of a table's velocities. By default the one in their names, or else their size decides.
    """
    with reading(path) as file:
        content = table_text(file, LAYERS, ["vp"])
        lines = content.split("\n")
        start = _first_block(lines)
        profiles = _table(file, content, velocity_unit) if start is None else _blocks(lines, start)
        for name, (depths, values) in profiles.items():
            possible = (values >= 0) if name == "vs" else (values > 0)  # water has no S waves
            if not (np.isfinite(depths).all() and (np.diff(depths) >= 0).all() and possible.all()):
                raise ValueError("the depths must increase, and the velocities be positive")
        if like is None:
            top = min(0.0, *(depths[0] for depths, _ in profiles.values()))
            bottom = max(1.25 * max(depths[-1] for depths, _ in profiles.values()), top + 1.0)
            step = 10 ** np.floor(np.log10((bottom - top) / _DEPTH_STEPS) + 0.5)
            top, wide = step * np.floor(top / step), 2 * _HALF_WIDTH
            shape = (2, 2, int(np.ceil((bottom - top) / step)) + 1)
            like = Model(np.ones(shape), (wide, wide, step), (-_HALF_WIDTH, -_HALF_WIDTH, top))
            # A node on an interface belongs to the layer below.
            nodes = like.axes[-1] + 1e-3 * step
            columns = {name: np.interp(nodes, *profile) for name, profile in profiles.items()}
        else:
            columns = {name: _cell_means(name, profile, like) for name, profile in profiles.items()}
        fields = {name: np.broadcast_to(column, like.shape) for name, column in columns.items()}
        if "vs" not in fields and like.vs is not None:
            warn(file, "there are no S velocities, so the grid's own Vp/Vs is kept")
            fields["vs"] = fields["velocity"] * like.vs / like.velocity
        return like.replace(**fields)


def _cell_means(field: str, profile: Profile, grid: Model) -> Floats:
    """Return the value at each depth that keeps its cell's mass, or its vertical travel time."""
    offsets = grid.spacing[-1] * (np.arange(32) - 15.5) / 32
    values = np.interp(grid.axes[-1][:, None] + offsets, *profile)
    with np.errstate(divide="ignore"):
        return values.mean(axis=1) if field == "density" else 1 / np.mean(1 / values, axis=1)


def _steps(tops: Floats, velocities: Floats) -> Profile:
    return np.repeat(tops, 2)[1:], np.repeat(velocities, 2)[:-1]


def _first_block(lines: list[str]) -> int | None:
    """Return the line with the number of P layers, which follows a title of one line or none."""
    filled = [index for index, line in enumerate(lines[:20]) if line.strip()]
    for index, following in pairwise(filled[:4]):
        if _COUNT.fullmatch(lines[index]) and (layer := _LAYER.fullmatch(lines[following])):
            return index if 0 < float(layer[1]) < 20 else None
    return None


def _blocks(lines: list[str], start: int) -> dict[str, Profile]:
    """Return the P layers and any S layers. Each has a velocity in km/s and its top in km."""
    rest = [
        (number, line) for number, line in enumerate(lines, 1) if number > start and line.strip()
    ]
    profiles: list[Profile] = []
    while rest and len(profiles) < 2 and (count := _COUNT.fullmatch(rest[0][1])):
        size = int(count[1])
        layers = [layer for _, line in rest[1 : size + 1] if (layer := _LAYER.fullmatch(line))]
        if len(layers) < size or not size:
            raise ValueError(f"line {rest[0][0]} announces {size} layers, but {len(layers)} follow")
        velocities, tops = 1e3 * np.array([(layer[1], layer[2]) for layer in layers], dtype=float).T
        profiles.append(_steps(tops, velocities))
        rest = rest[size + 1 :]
        # The S layers may have a title of their own.
        if following := [row for row, (_, line) in enumerate(rest) if _LAYER.fullmatch(line)]:
            counts = [row for row in range(following[0]) if _COUNT.fullmatch(rest[row][1])]
            rest = rest[counts[-1] if counts else 0 :]
        if rest and _LAYER.fullmatch(rest[0][1]):
            raise ValueError(f"line {rest[0][0]} is one layer more than the {size} announced")
    return dict(zip(("velocity", "vs"), profiles, strict=False))


def _table(path: Path, content: str, velocity_unit: str | None) -> dict[str, Profile]:
    table = read_table(path, _ENDLESS.sub("inf", content), LAYERS, _ADVICE)
    role = next((role for role in ("top", "depth", "thickness") if role in table), None)
    if role is None or "vp" not in table:
        raise ValueError(_ADVICE)
    report_unknown(table)
    depths, scale = _depths(table, role), table.scale(role, METRES, None)
    unit = velocity_unit or table.column("vp").unit
    if unit is None and scale == METRES["ft"]:
        raise ValueError('the depths are in feet: name the velocities\' unit, as in "vp (ft/s)"')
    unit = unit or ("km/s" if table.numbers("vp").max() < 20 else "m/s")
    if scale is None:
        sizes = {METRES["ft"]: "ft", METRES["km"]: "km" if np.abs(depths).max() < 1000 else "m"}
        depth_unit = sizes.get(metres_per_second(unit), "m")
        warn(
            path,
            f"the depths are read in {depth_unit} and the velocities in {unit}; if that is wrong, "
            "put the units in the columns' names",
        )
        scale = METRES[depth_unit]
    depths = scale * depths
    fields = _fields(table, unit, velocity_unit)
    return {n: (depths, v) if role == "depth" else _steps(depths, v) for n, v in fields.items()}


def _depths(table: Table, role: str) -> Floats:
    """Return the depth of each row, in the table's own unit."""
    if role == "thickness":
        # The last layer has no bottom, so its cell may hold anything.
        above = table.select(table.lines < table.lines[-1])
        depths = np.cumsum([0.0, *above.numbers(role)])
    else:
        depths = table.numbers(role)
    if (rising := np.flatnonzero(np.diff(depths) < 0)).size:
        row = rising[0] + (role != "thickness")
        raise ValueError(
            f"the depths must increase, but line {table.lines[row]} has {table.cells(role)[row]} "
            f"under {table.column(role).name!r}: list the layers from the top, with depth positive"
        )
    return depths


def _fields(table: Table, vp_unit: str, named_unit: str | None) -> dict[str, Floats]:
    """Return a table's velocities and density in SI units."""
    fields = {"velocity": table.numbers("vp") * metres_per_second(vp_unit)}
    if "vs" in table:
        unit = named_unit or table.column("vs").unit or vp_unit
        fields["vs"] = table.numbers("vs") * metres_per_second(unit)
    elif "ratio" in table:
        fields["vs"] = fields["velocity"] / table.numbers("ratio")
    if "density" in table:
        density, stated = table.numbers("density"), table.column("density").unit
        if (scale := density_scale(stated or ("g/cm3" if density.max() < 20 else "kg/m3"))) is None:
            raise ValueError(f"the unit {stated!r} is not known: give density in kg/m3 or g/cm3")
        fields["density"] = density * scale
    return fields
