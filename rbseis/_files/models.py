"""Reading and writing velocity models."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Frame, Model
from rbseis._data.checks import Floats, Mask, instance_of, one_of, real_array
from rbseis._data.storage import atomic_write
from rbseis._files import netcdf, notes, segy, segy_layout
from rbseis._files.catalogues import is_layer_model, read_layer_model
from rbseis._files.common import (
    PathLike,
    check_size,
    decoding,
    log,
    metres_per_second,
    reading,
    warn,
)

_GRID_KEYS = ("shape", "spacing", "origin", "interfaces", "top", "bottom", "surface", "frame")
_ELASTIC = ("vs", "density")
_TITLES = {"velocity": "Velocity in m/s", "vs": "S velocity in m/s", "density": "Density in kg/m3"}
SUFFIXES = {
    **dict.fromkeys([".nc", ".nc4", ".cdf"], "netcdf"),
    **dict.fromkeys([".sgy", ".segy"], "segy"),
    **dict.fromkeys([".bin", ".raw", ".f32"], "raw"),
    ".npy": "npy",
}
_FORMATS = ("netcdf", "npy", "segy", "raw")


def read_model(
    path: PathLike,
    *,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    velocity_unit: str | None = None,
    variable: str | None = None,
    format: str | None = None,
    like: Model | None = None,
) -> Model:
    """Read a velocity model from NetCDF, ``.npy``, SEG-Y, raw float32 or a table of layers.

    What `write_model` wrote needs no other argument. The others describe files from other
    programs, and override what a file says.

    Parameters
    ----------
    path : path
    spacing, origin : float or one per axis, optional
        In metres. Only NetCDF can do without `spacing`.
    shape : (nx, nz) or (nx, ny, nz), optional
        Of raw floats, in which z varies fastest, or of SEG-Y without line numbers.
    velocity_unit : str, optional
        Such as ``"km/s"``. By default the file's, or else m/s.
    variable : str, optional
        Which of a NetCDF file's variables to read, if that is not plain.
    format : {"netcdf", "npy", "segy", "raw"}, optional
        By default it is detected.
    like : Model, optional
        For a 1D model, in VELEST's format or as a table of depth, Vp and Vs: the grid to put it on.

    Returns
    -------
    Model
        In metres and seconds, with the S velocity, density, surface and frame that the file has.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> np.full((21, 11), 2.5, dtype="float32").tofile("vp.bin")
    >>> rb.read_model("vp.bin", shape=(21, 11), spacing=10.0, velocity_unit="km/s")
    <Model: 21 x 11 nodes, 2500 to 2500>
    """
    given = {"spacing": spacing, "origin": origin, "shape": shape, "velocity_unit": velocity_unit}
    with reading(path) as file:
        if format is None and shape is None and is_layer_model(file):
            if spacing is not None or origin is not None:
                warn(file, "a 1D model does not use spacing or origin: give its grid as like")
            return read_layer_model(file, like, velocity_unit)
        if like is not None:
            warn(file, "like is only for a 1D model, so this one keeps its own grid")
        kind = one_of("format", format, _FORMATS) if format else _detect(file, shape is not None)
        if kind == "netcdf":
            values, grid = netcdf.read_netcdf(file, variable)
        else:
            values, grid = _read_with_companions(file, kind)
        grid |= {name: value for name, value in given.items() if value is not None}
        values = _shaped(values, grid.pop("shape", None))
        if "spacing" not in grid:
            raise ValueError("it does not give the grid's spacing: name it, as in spacing=10.0")
        return _model(file, real_array("velocity", values), grid, velocity_unit)


def _model(path: Path, values: Floats, grid: dict[str, Any], named_unit: str | None) -> Model:
    """Return the model of what a file holds, in SI units."""
    if not (unit := grid.pop("velocity_unit", None)):
        log.info("%s: it states no unit of velocity, and is taken to be in m/s", path)
        unit = "m/s"
    vs_unit = grid.pop("vs_unit", None)
    elastic = {name: grid.pop(name) for name in _ELASTIC if name in grid}
    grid["frame"] = Frame(str(grid["frame"])) if grid.get("frame") else None
    air = _air(values)
    model = Model(_filled(values, air) * metres_per_second(unit), **grid)
    if air.any():
        warn(path, f"the {air.sum()} nodes at the top that have no velocity are taken as air")
        model = model.replace(surface=model.axes[-1][air.sum(axis=-1)])
    for name, stored in elastic.items():
        try:
            scale = metres_per_second(named_unit or vs_unit or unit) if name == "vs" else 1
            field = _filled(real_array(name, stored).reshape(model.shape), air) * scale
            model = model.replace(**{name: field})
        except ValueError as error:
            warn(path, f"{name} was not read: {error}")
    return model


def _air(values: Floats) -> Mask:
    """Return the nodes without a value, if they all lie above the others in their column."""
    missing = np.isnan(values)
    if not missing.any():
        return missing
    air = np.logical_and.accumulate(missing, axis=-1) & ~missing.all(axis=-1, keepdims=True)
    if (holes := missing & ~air).any():
        raise ValueError(
            f"{holes.sum()} nodes hold NaN, a fill value or one outside the valid range, first at "
            f"index {np.argwhere(holes)[0].tolist()}: only air may, so give them a velocity"
        )
    return air


def _filled(values: Floats, air: Mask) -> Floats:
    """Return `values` with those of the topmost rock in the air above it."""
    if not air.any():
        return values
    return np.where(air, np.take_along_axis(values, air.sum(axis=-1, keepdims=True), -1), values)


def holds_model(path: Path) -> bool:
    """Return whether a file is plainly a model. SEG-Y is one only if `write_model` wrote it."""
    kind = SUFFIXES.get(path.suffix.lower())
    return "shape" in notes.segy_notes(path, whole=False) if kind == "segy" else kind is not None


def _detect(path: Path, has_shape: bool) -> str:
    with path.open("rb") as file:
        head = file.read(6)
    if head.startswith(netcdf.SIGNATURES):
        return "netcdf"
    if head == b"\x93NUMPY":
        return "npy"
    if kind := SUFFIXES.get(path.suffix.lower()):
        return kind
    if has_shape or notes.notes_file(path).exists():
        return "raw"
    if segy_layout.byte_order(path):
        return "segy"
    raise ValueError(
        "this is not NetCDF, .npy or SEG-Y, nor a 1D model (VELEST's, or a table headed such as "
        "top_m,vp); for raw float32, name the grid, as in shape=(201,101) and spacing=10.0"
    )


def _shaped(values: Floats, shape: Sequence[int] | None) -> Floats:
    if shape is None and values.ndim == 1:
        raise ValueError(f"name the grid of its {values.size} values, as in shape=(201,101)")
    if shape is None:
        return values
    # Only flat data, or SEG-Y's columns, may be folded: anything else would scramble the model.
    foldable = values.ndim == 1 or (values.ndim < len(shape) and values.shape[-1] == shape[-1])
    if values.shape != tuple(shape) and not (foldable and values.size == np.prod(shape)):
        doubled = values.shape == (2 * np.prod(shape),)
        cause = "it is float64 and must be saved as float32" if doubled else "the file is truncated"
        raise ValueError(
            f"it has {' x '.join(map(str, values.shape))} values, not {tuple(shape)}: "
            f"{cause}, or the shape is wrong"
        )
    return values.reshape(shape)


def _companion(path: Path, field: str) -> Path:
    """Return the file for one field of a model, in a format that holds a single array."""
    return path if field == "velocity" else path.with_name(f"{path.stem}.{field}{path.suffix}")


def _read_with_companions(path: Path, kind: str) -> tuple[Floats, dict[str, Any]]:
    read = {"npy": _read_npy, "raw": _read_raw, "segy": _read_segy}[kind]
    stored = notes.segy_notes(path) if kind == "segy" else notes.read_notes(path)
    if "dt" in stored:
        raise ValueError("it holds seismograms, not a model")
    grid = {key: stored[key] for key in _GRID_KEYS if key in stored}
    for name in _ELASTIC:
        if name in stored.get("fields", ()):
            if not _companion(path, name).exists():
                raise ValueError(
                    f"its {name} is in {_companion(path, name).name}: put that beside it"
                )
            with reading(_companion(path, name)) as file:
                grid[name] = _shaped(read(file), stored.get("shape"))
    return read(path), grid


def _read_npy(path: Path) -> Floats:
    with decoding("a NumPy array of numbers"):
        values = np.lib.format.open_memmap(path, "r")  # which refuses pickles, and reads nothing
    check_size(values.size, path.name)
    return np.array(values)


def _read_raw(path: Path) -> Floats:
    if path.stat().st_size % 4:
        raise ValueError("its length is not a multiple of 4 bytes: it is truncated or not float32")
    check_size(path.stat().st_size / 4, path.name)
    little = np.fromfile(path, "<f4")
    return min(little, little.byteswap(), key=segy_layout.wildness)


def _read_segy(path: Path) -> Floats:
    file = segy_layout.read_segy(path)
    if len({len(column) for column in file.samples}) > 1:
        raise ValueError("its traces differ in length, so they are not the columns of a grid")
    if file.feet:
        warn(
            path, 'its lengths are in feet: give spacing in metres, and check velocity_unit="ft/s"'
        )
    columns, lines = np.array(file.samples), [file.headers["inline"], file.headers["crossline"]]
    nx, ny = (len(np.unique(numbers)) for numbers in lines)
    if min(nx, ny) > 1 and nx * ny == len(columns):
        return columns[np.lexsort(lines[::-1])].reshape(nx, ny, -1)
    return columns


def write_model(
    path: PathLike,
    model: Model,
    *,
    fields: Mapping[str, ArrayLike] | None = None,
    format: str | None = None,
) -> None:
    """Write all of a model, which must be in metres, seconds and kilograms.

    Parameters
    ----------
    path : path
        Its suffix picks the format: ``.nc`` for NetCDF, which xarray and ParaView open; ``.npy``;
        ``.sgy`` or ``.segy``; ``.bin``, ``.raw`` or ``.f32`` for little-endian float32 with z
        varying fastest. Bare arrays get their grid in a second file, with ``.json`` added.
        In all but NetCDF, the S velocity and the density go in files of their own, such as
        ``model.vs.npy`` beside ``model.npy``.
    model : Model
    fields : mapping of str to array_like, optional
        More arrays on the model's grid, such as the coverage. NetCDF only.
    format : {"netcdf", "npy", "segy", "raw"}, optional
        For other suffixes.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> rb.write_model("model.nc", rb.Model(np.full((21, 11), 2500.0), 10.0, vs=1400.0))
    >>> list(rb.read_model("model.nc").fields)
    ['velocity', 'vs']
    """
    instance_of("model", model, Model)
    target = Path(path)
    kind = one_of("format", format, _FORMATS) if format else SUFFIXES.get(target.suffix.lower())
    if kind is None:
        raise ValueError(f"{target}: end the name in one of {', '.join(SUFFIXES)}")
    arrays = {name: real_array(name, values) for name, values in (fields or {}).items()}
    taken = (*model.fields, *"xyz", *(() if model.surface is None else ["surface"]))
    for name, values in arrays.items():
        if kind != "netcdf" or values.shape != model.shape or name in taken:
            raise ValueError(f"the field {name!r} needs NetCDF, its own name and the model's shape")
    if kind == "netcdf":
        with atomic_write(target) as temporary:
            netcdf.write_netcdf(temporary, model, arrays)
        return
    grid = _described(model)
    # The velocity comes last, so that its file never names others that have not been written.
    for name, values in reversed(model.fields.items()):
        own = grid | {"fields": list(model.fields)} if name == "velocity" else grid
        if kind == "segy":
            _write_segy(_companion(target, name), model, name, own)
            continue
        with atomic_write(_companion(target, name)) as temporary, temporary.open("wb") as file:
            if kind == "npy":
                np.save(file, values, allow_pickle=False)
            else:
                values.astype("<f4").tofile(file)
            if name == "velocity":
                notes.write_notes(target, own)


def _described(model: Model) -> dict[str, Any]:
    """Return all but the fields of a model, as its notes."""
    known = {key: getattr(model, key) for key in _GRID_KEYS}
    known |= {"version": notes.VERSION, "frame": model.frame and model.frame.crs}
    return {key: np.asarray(value).tolist() for key, value in known.items() if value is not None}


def _write_segy(path: Path, model: Model, field: str, grid: dict[str, Any]) -> None:
    x, y = model.axes[0], model.axes[1] if model.ndim == 3 else np.zeros(1)
    inline, crossline = np.indices((len(x), len(y))).reshape(2, -1)
    (east, north), scalar = segy.scaled_integers([x[inline], y[crossline]])
    headers: dict[str, ArrayLike] = {
        "INLINE_3D": inline + 1,
        "CROSSLINE_3D": crossline + 1,
        "CDP": np.arange(len(inline)) + 1,
        "CDP_X": east,
        "CDP_Y": north,
        "SourceGroupScalar": scalar,
    }
    millimetres = model.spacing[-1] * 1e3
    unit, step = (
        ("mm", millimetres) if millimetres < segy.LARGEST_SHORT else ("m", millimetres / 1e3)
    )
    segy.write_segy(
        path,
        model.fields[field].reshape(len(inline), -1),
        headers,
        interval=int(np.clip(round(step), 1, segy.LARGEST_SHORT)),
        title=f"{_TITLES[field]} from rbseis. Traces run down; the interval is in {unit}.",
        ensemble=1,
        noted=grid,
    )
