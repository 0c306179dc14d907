"""Seismograms in files that segyio and ObsPy wrote, and in our own SEG-Y."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rbseis as rb

segyio = pytest.importorskip("segyio")
obspy = pytest.importorskip("obspy")

DATA = Path(__file__).parent / "data"
TRACES = np.random.default_rng(0).normal(size=(2, 40)).astype(np.float32)
STATIONS = "id,x,depth\nS1,0,10\nS2,0,20\n1,100,5\n2,100,15\n"
START = obspy.UTCDateTime("2024-05-03T14:30:00")


def make_segy(path, *, endian="big", code=5, feet=False, **headers):
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples, spec.endian = code, 2, np.arange(40) * 2, endian
    with segyio.create(path, spec) as file:
        file.bin.update(mfeet=2 if feet else 1, rev=1)
        for index in range(2):
            fields = {name: int(np.broadcast_to(v, 2)[index]) for name, v in headers.items()}
            file.header[index] = {getattr(segyio.TraceField, n): v for n, v in fields.items()}
            file.trace[index] = TRACES[index].copy()
    return path


def make_stream(channels=("HHZ",), samples=TRACES):
    return obspy.Stream(
        obspy.Trace(row, {"station": str(i), "channel": name, "delta": 0.01, "starttime": START})
        for i, row in enumerate(samples, 1)
        for name in channels
    )


def tables(folder, shots):
    (folder / "stations.csv").write_text(STATIONS)
    (folder / "shots.csv").write_text(shots)
    return {"stations": folder / "stations.csv", "shots": folder / "shots.csv"}


@pytest.mark.parametrize(("scalar", "size"), [(-100, 0.01), (0, 1), (1, 1), (10, 10)])
@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 5], ids=["ibm", "ieee"])
def test_segy_scalars_and_byte_orders_give_the_same_data(tmp_path, scalar, size, endian, code):
    path = make_segy(
        tmp_path / "shot.sgy",
        endian=endian,
        code=code,
        SourceGroupScalar=scalar,
        SourceX=round(100 / size),
        GroupX=np.round(np.array([250, 300]) / size),
        ElevationScalar=-10,
        SourceSurfaceElevation=400,
        SourceDepth=150,
        ReceiverGroupElevation=[1200, -300],
        DelayRecordingTime=125,
        ScalarTraceHeader=-10,
    )
    data = rb.read_seismograms(path)
    assert_allclose(data.survey.sources, [[100, -25]])
    assert_allclose(data.survey.receivers, [[250, -120], [300, 30]])
    assert_allclose([data.dt, data.t0], [0.002, 0.0125])
    assert_allclose(data.traces, TRACES, rtol=2e-6)


def test_segy_in_feet_and_in_3d(tmp_path):
    path = make_segy(tmp_path / "a.sgy", feet=True, SourceDepth=10, GroupX=100, GroupY=[0, 1000])
    survey = rb.read_seismograms(path).survey
    assert_allclose(survey.sources, [[0, 0, 3.048]])
    assert_allclose(survey.receivers, [[30.48, 0, 0], [30.48, 304.8, 0]])


def test_segy_in_seconds_of_arc_is_projected_to_metres(tmp_path):
    path = make_segy(tmp_path / "a.sgy", CoordinateUnits=2, GroupX=[60, 0], GroupY=[0, 60])
    # The lengths of a minute of longitude and of latitude at the equator.
    assert_allclose(rb.read_seismograms(path).survey.offsets, [1855.3, 1842.9], rtol=1e-4)


def test_traces_with_different_delays_share_one_clock(tmp_path):
    path = make_segy(tmp_path / "a.sgy", GroupX=[5, 9], DelayRecordingTime=[10, 16])
    with pytest.warns(rb.RbseisWarning, match="padded"):
        data = rb.read_seismograms(path)
    assert data.t0 == 0.01
    assert_array_equal([data.traces[0, :40], data.traces[1, 3:]], TRACES)


def test_traces_marked_dead_are_zeroed_and_reported(tmp_path):
    path = make_segy(tmp_path / "a.sgy", GroupX=[5, 9], TraceIdentificationCode=[1, 2])
    with pytest.warns(rb.RbseisWarning, match="dead were set to zero: 1"):
        assert_array_equal(rb.read_seismograms(path).traces, TRACES * [[1], [0]])


@pytest.mark.parametrize("endian", ["big", "little"])
def test_su_of_either_byte_order(tmp_path, endian):
    counts = {"TRACE_SAMPLE_COUNT": 40, "TRACE_SAMPLE_INTERVAL": 500}
    whole = make_segy(tmp_path / "a.sgy", endian=endian, GroupX=[5, 9], **counts)
    (tmp_path / "a.su").write_bytes(whole.read_bytes()[3600:])
    data = rb.read_seismograms(tmp_path / "a.su")
    assert_array_equal(data.traces, TRACES)
    assert_allclose([*data.survey.offsets, data.dt], [5, 9, 0.0005])


def test_files_without_coordinates_ask_for_tables_and_then_use_them(tmp_path):
    paths = [make_segy(tmp_path / name) for name in ("a.sgy", "b.sgy")]
    with pytest.raises(ValueError, match=r"a\.sgy: .*no coordinates: give a station table"):
        rb.read_seismograms(paths)
    shots = "file,source_id,first_receiver_id,last_receiver_id\nb.sgy,S2,2,1\na.sgy,S1,1,2\n"
    for files in (paths, tmp_path, tmp_path / "*.sgy"):
        survey = rb.read_seismograms(files, **tables(tmp_path, shots)).survey
        assert_array_equal(survey.sources[survey.pairs[:, 0], 1], [20, 20, 10, 10])
        assert_array_equal(survey.receivers[survey.pairs[:, 1], 1], [15, 5, 5, 15])


def test_a_shot_whose_file_was_not_given_is_reported(tmp_path):
    given = tables(tmp_path, "file,source_id\na.sgy,S1\nb.sgy,S2\n")
    with pytest.warns(rb.RbseisWarning, match="no trace was found for the shots on lines 3"):
        assert len(rb.read_seismograms(make_segy(tmp_path / "a.sgy"), **given).traces) == 2


def test_a_shot_table_must_count_the_channels(tmp_path):
    given = tables(tmp_path, "file,source_id,first_receiver,last_receiver\na.sgy,S1,1,1\n")
    with pytest.raises(ValueError, match=r"line 2 names 1 receivers.*has 2 traces"):
        rb.read_seismograms(make_segy(tmp_path / "a.sgy"), **given)


def test_continuous_miniseed_is_cut_at_each_shot(tmp_path):
    make_stream(("HHZ", "HHE")).write(tmp_path / "day.mseed", format="MSEED")
    given = tables(
        tmp_path, "source_id,time\nS1,2024-05-03T14:30:00.05\nS2,2024-05-03 14:30:00.2\n"
    )
    with pytest.raises(ValueError, match="choose one"):
        rb.read_seismograms(tmp_path / "day.mseed", duration=0.1, **given)
    data = rb.read_seismograms(tmp_path / "day.mseed", duration=0.1, component="Z", **given)
    assert_array_equal(data.traces, np.vstack([TRACES[:, 5:15], TRACES[:, 20:30]]))
    assert_allclose([data.dt, data.t0], [0.01, 0], atol=1e-12)


def test_sac_headers_give_the_geometry_and_the_origin_time(tmp_path):
    from obspy.io.sac import SACTrace

    places = {"evla": 0, "evlo": 0, "evdp": 2.0, "stla": 0, "stlo": 0.125, "stel": 120}
    SACTrace(data=TRACES[0], delta=0.01, b=3.0, o=1.0, **places).write(str(tmp_path / "a.sac"))
    data = rb.read_seismograms(tmp_path / "a.sac", depth_unit="km")
    assert_allclose([data.t0, data.dt], [2.0, 0.01])
    assert_allclose([data.survey.sources[0, -1], data.survey.receivers[0, -1]], [2000, -120])
    assert_allclose(data.survey.offsets, np.hypot(111319.5 / 8, 2120), rtol=1e-5)


@pytest.mark.parametrize("name", ["a.sgy", "a.su", "a.sac", "a.mseed"])
@pytest.mark.parametrize("kept", [0.03, 0.5, 0.97])
def test_a_truncated_file_is_named(tmp_path, name, kept):
    path = tmp_path / name
    if name.endswith(("sac", "mseed")):
        make_stream(samples=np.tile(TRACES[:1], 9)).write(str(path), format=name[2:].upper())
    else:
        make_segy(path, GroupX=[5, 9], TRACE_SAMPLE_COUNT=40)
    raw = path.read_bytes()[3600 * name.endswith("su") :]
    path.write_bytes(raw[: int(kept * len(raw)) + 1])
    with pytest.raises(ValueError, match=rf"{name}: .*truncated"):
        rb.read_seismograms(path)


@pytest.mark.parametrize("name", ["a.sgy", "a.su", "a.sac", "a.mseed", "a.sg2", "a.dat"])
def test_a_foreign_file_is_named(tmp_path, name):
    (tmp_path / name).write_text("<html>Not found</html>\n" * 400)
    with pytest.raises(ValueError, match=rf"{name}: .*not "):
        rb.read_seismograms(tmp_path / name)


@pytest.mark.parametrize(
    ("ndim", "dt", "t0"), [(2, 0.002, 0), (3, 1e-4, -0.0125), (2, 2e-10, 3e-9)]
)
def test_written_segy_reads_back(tmp_path, ndim, dt, t0, recwarn):
    rng = np.random.default_rng(ndim)
    survey = rb.Survey(rng.normal(size=(2, ndim)) * 50, 6e5 + rng.normal(size=(3, ndim)))
    data = rb.Seismograms(survey, rng.normal(size=(6, 30)), dt, t0)
    rb.write_seismograms(tmp_path / "out.sgy", data)
    assert len(recwarn) == (dt < 1e-6)
    again = rb.read_seismograms(tmp_path / "out.sgy")
    assert (again.dt, again.t0) == (dt, t0)
    assert_allclose(again.traces, data.traces, rtol=1e-7)
    assert_array_equal(again.survey.pairs, survey.pairs)
    assert_allclose(again.survey.sources, survey.sources, rtol=0, atol=5e-4)
    assert_allclose(again.survey.receivers, survey.receivers, rtol=0, atol=5e-4)
    independent = obspy.read(tmp_path / "out.sgy", format="SEGY")
    assert_array_equal([trace.data for trace in independent], again.traces)


def test_version_1_of_our_segy_still_reads():
    data = rb.read_seismograms(DATA / "seismograms_v1.sgy")
    assert (data.dt, data.t0) == (1 / 3000, -0.0125)
    assert_array_equal(data.traces, np.arange(8).reshape(2, 4))
    assert_array_equal(data.survey.sources, [[1.5, 0, 20]])
    assert_array_equal(data.survey.receivers, [[30, 0, -2], [40, 0, 3.25]])
