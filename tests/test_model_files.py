"""Models in our own files, and in other programs'."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rbseis as rb
from rbseis._data import Frame

DATA = Path(__file__).parent / "data"
SUFFIXES = [".nc", ".npy", ".sgy", ".bin"]


def sample(ndim=2):
    shape = (3, 4, 5)[-ndim:]
    velocity = 1500 + 12.5 * np.arange(np.prod(shape)).reshape(shape)
    spacing, origin = (10, 12.5, 5)[-ndim:], (1.1e6, 6e5, -4)[-ndim:]
    return rb.Model(velocity, spacing, origin, interfaces=[7.5], top="free", bottom="rigid")


def elastic_sample(ndim=3):
    model = sample(ndim)
    surface = np.arange(np.prod(model.shape[:-1])).reshape(model.shape[:-1]) / 3 - 4
    fields = {"vs": model.velocity / 2, "density": model.velocity + 500, "surface": surface}
    return model.replace(**fields, origin=(-10, 25, -4)[-ndim:], frame=Frame.around(42.8, 13.2))


def assert_same(found, model):
    assert_array_equal(found.velocity, model.velocity)
    assert_allclose([found.spacing, found.origin], [model.spacing, model.origin], rtol=1e-12)
    for name in ("interfaces", "top", "bottom", "frame"):
        assert getattr(found, name) == getattr(model, name)
    for name in ("vs", "density", "surface"):
        assert_array_equal(getattr(found, name), getattr(model, name))


@pytest.fixture(params=SUFFIXES)
def suffix(request):
    if request.param == ".sgy":
        pytest.importorskip("segyio")
    return request.param


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_written_model_reads_back_whole(tmp_path, suffix, ndim):
    rb.write_model(tmp_path / f"model{suffix}", sample(ndim))
    assert_same(rb.read_model(tmp_path / f"model{suffix}"), sample(ndim))


def test_version_1_of_each_format_still_reads(suffix):
    assert_same(rb.read_model(DATA / f"model_v1{suffix}"), sample())


def test_version_2_of_each_format_still_reads(suffix):
    assert_same(rb.read_model(DATA / f"model_v2{suffix}"), elastic_sample())


@pytest.mark.parametrize("ndim", [2, 3])
def test_every_field_the_surface_and_the_frame_read_back(tmp_path, suffix, ndim, recwarn):
    path = tmp_path / f"model{suffix}"
    rb.write_model(path, elastic_sample(ndim))
    assert_same(rb.read_model(path), elastic_sample(ndim))
    rb.write_model(path, sample(ndim))  # the files of the other fields stay, and must be ignored
    assert_same(rb.read_model(path), sample(ndim))
    assert not [w for w in recwarn if w.category is rb.RbseisWarning]


def test_a_surface_too_long_for_the_segy_header_goes_beside_it(tmp_path):
    pytest.importorskip("segyio")
    surface = np.random.default_rng(0).uniform(size=300)
    model = rb.Model(np.full((300, 3), 2000.0), 1.0, surface=surface, vs=1000.0)
    rb.write_model(tmp_path / "model.sgy", model)
    assert_same(rb.read_model(tmp_path / "model.sgy"), model)
    for name in ("model.vs.sgy", "model.sgy.json"):
        (tmp_path / name).unlink()
        with pytest.raises(ValueError, match=f"{name}: put that beside it"):
            rb.read_model(tmp_path / "model.sgy")


def test_netcdf_has_the_ratio_and_geographic_coordinates(tmp_path):
    xarray = pytest.importorskip("xarray")
    rb.write_model(tmp_path / "model.nc", elastic_sample())
    with xarray.open_dataset(tmp_path / "model.nc") as found:
        assert_allclose(found.vp_vs, 2)
        node = found.sel(x=0, y=50)
        assert_allclose([node.latitude, node.longitude], [42.8 + 50 / 111090, 13.2], atol=1e-6)


def foreign_netcdf(path, kind, values, dtype="f4", z=None, **attributes):
    import netCDF4

    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name in "zx":
            file.createDimension(name, 3)
            file.createVariable(name, "f8", (name,))[:] = [0, 10, 20]
        file["z"].setncatts(z or {})
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("vp", dtype, ("z", "x"), fill_value=fill)
        variable.setncatts(attributes)
        variable.set_auto_maskandscale(False)
        variable[:] = values
    return path


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize(
    ("fill", "attributes"),
    [
        (9.969209968386869e36, {}),
        (9999, {"_FillValue": 9999}),
        (9999, {"missing_value": np.float32(9999)}),
        (9999, {"valid_range": np.float32([100, 8000])}),
    ],
)
def test_netcdf_fill_values_are_air_or_refused(tmp_path, kind, fill, attributes):
    values = np.array([[fill, 1000, 1100], [2000] * 3, [3000] * 3])
    with pytest.warns(rb.RbseisWarning, match="1 nodes at the top .* taken as air"):
        model = rb.read_model(foreign_netcdf(tmp_path / "a.nc", kind, values, **attributes))
    assert_array_equal([model.surface, model.velocity[:, 0]], [[10, 0, 0], [2000, 1000, 1100]])
    with pytest.raises(ValueError, match=r"a\.nc: 1 nodes hold .*fill value.*\[0, 2\]"):
        rb.read_model(foreign_netcdf(tmp_path / "a.nc", kind, values[::-1], **attributes))


@pytest.mark.parametrize("up", [{"positive": "up"}, {"standard_name": "altitude"}])
def test_packed_netcdf_is_unpacked_and_turned_down(tmp_path, up):
    packing = {"scale_factor": 0.5, "add_offset": 1.0, "units": "kilometers per second"}
    values = [[4] * 3, [2] * 3, [0] * 3]
    model = rb.read_model(foreign_netcdf(tmp_path / "a.nc", "NETCDF4", values, "i2", up, **packing))
    assert_array_equal([model.axes[1], model.velocity[0]], [[-20, -10, 0], [1000, 2000, 3000]])


def test_netcdf_that_lacks_its_last_value_is_truncated(tmp_path):
    path = tmp_path / "model.nc"
    rb.write_model(path, elastic_sample())
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match="truncated"):
        rb.read_model(path)


def test_a_model_too_large_for_memory_is_refused_unread(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name in "xyz":
            file.createDimension(name, 20000)
            file.createVariable(name, "f8", (name,))[:] = np.arange(20000)
        file.createVariable("vp", "f4", tuple("xyz"), chunksizes=(10, 10, 10))
    with pytest.raises(ValueError, match="GB of memory"):
        rb.read_model(tmp_path / "a.nc")


def test_a_later_version_is_refused(tmp_path):
    shutil.copy(DATA / "model_v1.npy", tmp_path / "model.npy")
    (tmp_path / "model.npy.json").write_text(json.dumps({"version": 3, "spacing": 1}))
    with pytest.raises(ValueError, match="format version 3"):
        rb.read_model(tmp_path / "model.npy")


def test_xarray_opens_our_netcdf(tmp_path):
    xarray, model = pytest.importorskip("xarray"), sample(3)
    rb.write_model(tmp_path / "model.nc", model, fields={"coverage": model.velocity / 2})
    with xarray.open_dataset(tmp_path / "model.nc") as found:
        assert found.velocity.sel(x=1.1e6 + 20, y=6e5 + 12.5, z=11) == model.velocity[2, 1, 3]
        assert "axis" not in found.x.attrs  # ParaView would wrap the model around a globe
        assert_array_equal(found.coverage, found.velocity / 2)
        assert (found.velocity.units, found.z.units, found.z.positive) == ("m s-1", "m", "down")
    assert_same(rb.read_model(tmp_path / "model.nc"), model)


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
def test_foreign_netcdf_in_kilometres_and_elevation(tmp_path, engine):
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    values = np.array([[3.0, 3.5], [2.0, 2.5], [1.0, 1.5]])
    xarray.Dataset(
        {
            "vp": (("elevation", "x"), values, {"units": "km/s"}),
            "rho": (("elevation", "x"), values, {"units": "g/cm^3"}),
            "Vs": (("x", "elevation"), values.T / 2),
        },
        {"elevation": ("elevation", [-1, 0, 1.0], {"units": "km"}), "x": [40.0, 50.0]},
    ).to_netcdf(tmp_path / "other.nc", engine=engine)
    expected = rb.Model([[1000, 2000, 3000], [1500, 2500, 3500]], (10, 1000), (40, -1000))
    expected = expected.replace(vs=expected.velocity / 2, density=expected.velocity)
    assert_same(rb.read_model(tmp_path / "other.nc"), expected)


@pytest.mark.parametrize("order", ["<f4", ">f4"])
def test_bare_floats_ask_for_their_grid(tmp_path, order):
    path, velocity = tmp_path / "vp.bin", sample().velocity
    (velocity / 1000).astype(order).tofile(path)
    with pytest.raises(ValueError, match="name the grid of its 20 values"):
        rb.read_model(path, spacing=5)
    with pytest.raises(ValueError, match="does not give the grid's spacing"):
        rb.read_model(path, shape=(4, 5))
    with pytest.raises(ValueError, match="truncated, or the shape is wrong"):
        rb.read_model(path, shape=(4, 6), spacing=5)
    model = rb.read_model(path, shape=(4, 5), spacing=5, velocity_unit="km/s")
    assert_allclose(model.velocity, velocity, rtol=1e-6)


@pytest.mark.parametrize("kept", [0.1, 0.9])
def test_a_truncated_model_is_named(tmp_path, suffix, kept):
    path = tmp_path / f"model{suffix}"
    rb.write_model(path, sample())
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"model\{suffix}: .*truncated"):
        rb.read_model(path)


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.save(tmp_path / "model.npy", np.ones((3, 3), dtype=object))
    with pytest.raises(ValueError, match="not a NumPy array of numbers"):
        rb.read_model(tmp_path / "model.npy", spacing=1)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    rb.write_model(tmp_path / "model.nc", sample())

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        rb.write_model(tmp_path / "model.nc", sample(3))
    assert [path.name for path in tmp_path.iterdir()] == ["model.nc"]
    assert_same(rb.read_model(tmp_path / "model.nc"), sample())


@pytest.mark.parametrize(
    ("unit", "size"),
    [("ms-1", 1), ("km s⁻¹", 1e3), ("km.s^-1", 1e3), ("metres_per_second", 1), ("m/ms", 1e3)],
)
def test_units_of_velocity_in_any_spelling(tmp_path, unit, size):
    np.save(tmp_path / "v.npy", np.full((2, 2), 2.0))
    assert (
        rb.read_model(tmp_path / "v.npy", spacing=1, velocity_unit=unit).velocity[0, 0] == 2 * size
    )


def test_each_column_of_a_1d_model_has_its_own_unit(tmp_path):
    path, grid = tmp_path / "layers.csv", rb.Model(np.ones((2, 2)), 304.8, (0, 152.4))
    path.write_text("top (ft),vp (ft/s),vs (km/s),rho\n0,5000,0,1.0\n1000,10000,1.5,2.5\n")
    fields = [values[0] for values in rb.read_model(path, like=grid).fields.values()]
    assert_allclose(fields, [[1524, 3048], [0, 1500], [1000, 2500]])
    path.write_text("top (ft),vp\n0,5000\n1000,10000\n")
    with pytest.raises(ValueError, match="name the velocities' unit"):
        rb.read_model(path)
    assert_allclose(rb.read_model(path, like=grid, velocity_unit="ft/s").velocity[0], [1524, 3048])
