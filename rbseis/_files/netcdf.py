"""Models as NetCDF files that follow the CF conventions."""

import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats
from rbseis._files.columns import STATIONS
from rbseis._files.common import (
    METRES,
    check_size,
    check_version,
    decoding,
    density_scale,
    in_si,
    log,
    warn,
)

VERSION = 2
SIGNATURES = (b"CDF", b"\x89HDF")
_VELOCITY_NAMES = ("velocity", "vp", "vel", "v", "c")
_DESCRIPTIONS = {
    "velocity": {"units": "m s-1", "long_name": "P velocity"},
    "vs": {"units": "m s-1", "long_name": "S velocity"},
    "density": {"units": "kg m-3", "long_name": "density"},
    "vp_vs": {"units": "1", "long_name": "Vp/Vs"},
    "surface": {"units": "m", "long_name": "depth of the ground"},
    "latitude": {"units": "degrees_north", "standard_name": "latitude"},
    "longitude": {"units": "degrees_east", "standard_name": "longitude"},
}
_STANDARD_AXES = {
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "depth": "z",
    "altitude": "elevation",
    "height": "elevation",
}
_LIBRARY = threading.Lock()  # the netCDF C library is not safe in two threads at once


@contextmanager
def _dataset(path: Path, mode: Literal["r", "w"]) -> Iterator[Any]:
    import netCDF4  # only here, as it is slow to import

    with _LIBRARY, netCDF4.Dataset(path, mode, format="NETCDF3_64BIT_OFFSET") as file:
        yield file


def write_netcdf(path: Path, model: Model, fields: Mapping[str, Floats]) -> None:
    """Write NetCDF-3, with x varying fastest because ParaView takes the last dimension for x."""
    names = "xz" if model.ndim == 2 else "xyz"
    with _dataset(path, "w") as file:
        file.set_fill_off()
        file.setncatts({"Conventions": "CF-1.8", "rbseis_format": np.int32(VERSION)})
        file.setncatts({"top": model.top, "bottom": model.bottom})
        if model.interfaces:
            file.interfaces = np.array(model.interfaces)
        if model.frame is not None:
            file.crs = model.frame.crs
        arrays = _arrays(model) | dict(fields)
        for name, nodes in zip(names, model.axes, strict=True):
            file.createDimension(name, len(nodes))
            file.createVariable(name, "f8", (name,)).units = "m"
        # ParaView would take axis="X" and "Y" for longitude and latitude, and draw a globe.
        file["z"].setncatts({"axis": "Z", "positive": "down", "long_name": "depth"})
        for name, values in arrays.items():
            variable = file.createVariable(name, "f8", tuple(names[: values.ndim][::-1]))
            variable.setncatts({} if name in fields else _DESCRIPTIONS[name])
        for name, values in (dict(zip(names, model.axes, strict=True)) | arrays).items():
            file[name][:] = values.T


def _arrays(model: Model) -> dict[str, Floats]:
    """Return the model's own arrays, and those that follow from them."""
    arrays = model.fields
    if model.vs is not None:
        arrays["vp_vs"] = model.velocity / np.where(model.vs > 0, model.vs, np.nan)
    if model.surface is not None:
        arrays["surface"] = model.surface
    if model.frame is not None and model.ndim == 3:
        x, y = np.meshgrid(*model.axes[:2], indexing="ij")
        arrays["latitude"], arrays["longitude"] = model.frame.to_geographic(x, y)
    return arrays


def read_netcdf(path: Path, variable: str | None) -> tuple[Floats, dict[str, Any]]:
    """Return the velocity, and the rest of `Model`'s arguments with the velocities' units.

    Nodes that hold a fill value, or lie outside the valid range, are NaN.
    """
    with decoding("NetCDF"), _dataset(path, "r") as file:
        if path.stat().st_size < _classic_size(file):
            raise EOFError("it ends before its variables do")
    with _dataset(path, "r") as file:
        stored = file.__dict__
        check_version(stored.get("rbseis_format", 0), VERSION)
        gridded = {name: v for name, v in _variables(file) if len(_dimensions(v)) in (2, 3)}
        chosen = _velocity_name(path, list(gridded), variable)
        axes = _Axes(path, gridded[chosen])
        grid = {name: stored[name] for name in ("interfaces", "top", "bottom") if name in stored}
        grid |= {"spacing": axes.spacing, "origin": axes.origin}
        grid["velocity_unit"] = getattr(gridded[chosen], "units", None) or None
        if "rbseis_format" in stored:
            grid["frame"] = stored.get("crs")
            if "surface" in file.variables and file["surface"].ndim < len(axes.spacing):
                grid["surface"] = axes.read(file["surface"])
        if chosen.lower() in _VELOCITY_NAMES:
            grid |= _elastic_fields(axes, gridded)
        return axes.read(gridded[chosen]), grid


def _variables(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield the numeric variables of a file, and of the groups in it under their paths."""
    for name, variable in group.variables.items():
        if getattr(variable.dtype, "kind", "U") in "fiu":
            yield f"{group.path}/{name}".lstrip("/"), variable
    for child in group.groups.values():
        yield from _variables(child)


def _dimensions(variable: Any) -> list[str]:
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    return [name for name, size in sizes if size > 1]


def _values(variable: Any) -> Floats:
    """Return a variable's values, scaled as its attributes say, with NaN where it has none."""
    check_size(np.prod(variable.shape, dtype=float), f"the variable {variable.name}")
    with decoding("NetCDF"), warnings.catch_warnings(action="ignore"):
        return np.ma.filled(variable[:].astype(float), np.nan).squeeze()


def _classic_size(file: Any) -> int:
    """Return the least size of a NetCDF-3 file, past whose end the library would read zeros."""
    if file.disk_format != "NETCDF3":
        return 0

    def counted(value: Any) -> int:
        size = len(value.encode("ascii", "ignore")) if isinstance(value, str) else value.nbytes
        return 4 + size + -size % 4

    def attributes(owner: Any) -> int:
        texts_and_numbers = (str, np.ndarray, np.generic)
        found = [(n, v) for n, v in owner.__dict__.items() if isinstance(v, texts_and_numbers)]
        return 8 + sum(counted(name) + 4 + counted(value) for name, value in found)

    size = 24 + attributes(file) + sum(counted(name) + 4 for name in file.dimensions)
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8
    for name, variable in file.variables.items():
        size += counted(name) + 12 + 4 * variable.ndim + attributes(variable) + offset
        size += int(variable.size) * variable.dtype.itemsize
    return size


def _velocity_name(path: Path, gridded: list[str], wanted: str | None) -> str:
    names = [n for n in gridded if (n == wanted if wanted else n.lower() in _VELOCITY_NAMES)]
    if len(names) == 1 or "velocity" in names:
        return "velocity" if "velocity" in names else names[0]
    if len(gridded) == 1 and wanted is None:
        if not re.search("vel|vp|speed|^z$|^band1$", gridded[0], re.IGNORECASE):
            warn(path, f"its only grid, {gridded[0]!r}, is taken as the velocity")
        return gridded[0]
    if not gridded:
        raise ValueError("it has no 2D or 3D variable")
    raise ValueError(f'name the velocity among {", ".join(gridded)}, as in variable="{gridded[0]}"')


class _Axes:
    """How a variable's dimensions map to x, y and depth."""

    def __init__(self, path: Path, variable: Any) -> None:
        self.path = path
        found = {name: _axis(path, name, variable.group()) for name in _dimensions(variable)}
        letters = {letter for letter, _ in found.values()}
        if len(letters) < len(_dimensions(variable)):
            raise ValueError(f"the dimensions {', '.join(_dimensions(variable))} repeat an axis")
        if "z" not in letters:
            warn(path, "there is no depth dimension, so y is taken as the second axis")
        self.nodes = {name: found[name][1] for name in sorted(found, key=lambda n: found[n][0])}
        self.spacing = [np.ptp(nodes) / (len(nodes) - 1) for nodes in self.nodes.values()]
        self.origin = [nodes.min() for nodes in self.nodes.values()]

    def read(self, variable: Any) -> Floats:
        """Return a variable indexed by x, y and depth, each of them rising."""
        stored = _dimensions(variable)
        wanted = [name for name in self.nodes if name in stored]
        falling = [i for i, name in enumerate(wanted) if self.nodes[name][0] > self.nodes[name][-1]]
        values = _values(variable).transpose([stored.index(name) for name in wanted])
        return np.flip(values, tuple(falling))


def _axis(path: Path, name: str, group: Any) -> tuple[str, Floats]:
    """Return which of x, y and z a dimension is, and its coordinates in metres, with z down."""
    while name not in group.variables and group.parent is not None:
        group = group.parent
    along = [v for v in group.variables.values() if v.dimensions == (name,)]
    along = [v for v in along if v.name == name] or [v for v in along if _role(v)]
    if not along:
        raise ValueError(f"it has no coordinates for {name}: add them to the file")
    nodes, attributes, role = _values(along[0]), along[0].__dict__, _role(along[0])
    unit = str(attributes.get("units") or "m")
    if unit.startswith("deg") or name.lower() in ("lat", "lon", "latitude", "longitude"):
        raise ValueError(f"{name} is in degrees: interpolate the model to a grid in metres")
    if role is None:
        raise ValueError(f"the dimension {name!r} is not x, y, z, depth or elevation: rename it")
    step = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
    if not np.allclose(nodes, nodes[0] + step * np.arange(len(nodes)), rtol=0, atol=abs(step) / 20):
        raise ValueError(f"{name} is not evenly spaced: interpolate it to a regular grid")
    if not attributes.get("units"):
        log.info("%s: %s has no unit, and is taken to be in metres", path, name)
    direction = str(attributes.get("positive", "up" if role == "elevation" else "")).lower()
    if role == "z" and not direction and nodes.max() <= 0 and "depth" not in name.lower():
        warn(
            path,
            f"{name} is taken as depth, but has no positive value and may be elevation; if it is, "
            'give it the attribute positive="up"',
        )
    metres = nodes * in_si(unit, METRES)
    return ("z" if role == "elevation" else role), (0.0 - metres if direction == "up" else metres)


def _role(coordinate: Any) -> str | None:
    roles = (
        _STANDARD_AXES.get(str(getattr(coordinate, "standard_name", ""))),
        STATIONS.get(coordinate.name.lower()),
        str(getattr(coordinate, "axis", "")).lower(),
        "z" if hasattr(coordinate, "positive") else None,
    )
    return next((role for role in roles if role in ("x", "y", "z", "elevation")), None)


def _elastic_fields(axes: _Axes, gridded: Mapping[str, Any]) -> dict[str, Any]:
    """Return the S velocity with its unit, and the density in kg/m³, if the file has them."""
    found: dict[str, Any] = {}
    for name, variable in gridded.items():
        if set(_dimensions(variable)) != set(axes.nodes):
            continue
        unit = str(getattr(variable, "units", ""))
        size = density_scale(unit)
        if name.lower() == "vs":
            found |= {"vs": axes.read(variable), "vs_unit": unit or None}
        elif name.lower() in ("density", "rho") and size:
            found["density"] = axes.read(variable) * size
        elif name.lower() in ("density", "rho"):
            warn(axes.path, f"{name} was not read: give it the unit kg/m3 or g/cm3")
    return found
