"""Three-component records, and their rotation to x, y and z."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from trace_makers import seg2, segy

import rbseis as rb
from rbseis._data import Frame

obspy = pytest.importorskip("obspy")
pytest.importorskip("segyio")

pytestmark = pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")

# The motion at two stations, along east, north and down.
MOTION = np.random.default_rng(0).normal(size=(2, 3, 20)).astype(np.float32)
START = obspy.UTCDateTime("2024-05-03T14:30:00")
SEED = {"HHE": (90, 0), "HHN": (0, 0), "HHZ": (0, -90)}
TURNED = {"HH1": (30, 0), "HH2": (120, 0), "HHZ": (0, 90)}


def recorded(motion, azimuth, dip):
    a, d = np.radians([azimuth, dip])
    along = np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)])
    return (along @ motion).astype(np.float32)


def miniseed(folder, channels, without=()):
    header = {"network": "XX", "delta": 0.01, "starttime": START}
    obspy.Stream(
        obspy.Trace(recorded(motion, *angles), header | {"station": station, "channel": code})
        for code, angles in channels.items()
        for station, motion in zip("AB", MOTION, strict=True)
        if (station, code) not in without
    ).write(folder / "a.mseed", format="MSEED")
    (folder / "stations.csv").write_text("id,x,y,depth\nS,0,0,9\nA,30,40,0\nB,-50,0,0\n")
    (folder / "shots.csv").write_text("source_id,time\nS,2024-05-03T14:30:00\n")
    tables = {name: folder / f"{name}.csv" for name in ("stations", "shots")}
    return {"path": folder / "a.mseed", **tables}


def test_miniseed_is_rotated_with_z_down(tmp_path):
    given = miniseed(tmp_path, SEED, without=[("B", "HHN")])
    with pytest.warns(rb.RbseisWarning, match="pairs 1 lack a component"):
        data = rb.read_seismograms(**given)
    expected = MOTION.copy()
    expected[1, 1] = np.nan
    assert_allclose(data.traces, expected, atol=1e-6)
    assert data.survey.receiver_names == ["A", "B"]
    assert_allclose(rb.read_seismograms(**given, component="Z").traces, -MOTION[:, 2], atol=1e-6)


def test_turned_sensors_need_their_orientations(tmp_path):
    given = miniseed(tmp_path, TURNED, without=[("B", "HH2")])
    with pytest.warns(rb.RbseisWarning, match="HH1, HH2 have no known direction"):
        assert np.isnan(rb.read_seismograms(**given).traces[:, :2]).all()
    data = rb.read_seismograms(
        **given, orientations={"1": (30, 0), "A.HH2": (120, 0), "Z": (0, 90)}
    )
    assert_allclose(data.traces[0], MOTION[0], atol=1e-6)
    assert np.isnan(data.traces[1, :2]).all()  # one level sensor gives neither x nor y
    with pytest.raises(ValueError, match="orientations names Q"):
        rb.read_seismograms(**given, orientations={"Q": (0, 0)})


def test_radial_and_transverse_turn_with_each_pair(tmp_path):
    from obspy.signal.rotate import rotate_ne_rt

    given = miniseed(tmp_path, SEED)
    stream = obspy.read(given["path"])
    for station, back_azimuth in (("A", 180 + np.degrees(np.arctan2(30, 40))), ("B", 90)):
        north, east = (stream.select(station=station, component=c)[0] for c in "NE")
        north.data, east.data = np.float32(rotate_ne_rt(north.data, east.data, back_azimuth))
        north.stats.channel, east.stats.channel = "HHR", "HHT"
    stream.write(given["path"], format="MSEED")
    assert_allclose(rb.read_seismograms(**given).traces, MOTION, atol=1e-6)


def test_one_of_two_sensors_must_be_chosen(tmp_path):
    given = miniseed(tmp_path, SEED | {"HNE": (0, 0), "HNN": (0, 0), "HNZ": (0, 0)})
    with pytest.raises(ValueError, match=r'sensors HH, HN: choose one, as in component="HH\?"'):
        rb.read_seismograms(**given)
    assert_allclose(rb.read_seismograms(**given, component="HH?").traces, MOTION, atol=1e-6)


def test_stationxml_and_a_table_of_earthquakes_place_and_turn_the_traces(tmp_path):
    from obspy.core.inventory import Channel, Inventory, Network, Station

    given = miniseed(tmp_path, TURNED)
    sites = []
    for name, latitude in (("A", 64.0), ("B", 64.1)):
        place = (latitude, -17.0, 800.0)
        channels = [Channel(c, "", *place, 0, azimuth=a, dip=d) for c, (a, d) in TURNED.items()]
        sites.append(Station(name, *place, channels=channels))
    Inventory([Network("XX", sites)]).write(tmp_path / "stations.xml", format="STATIONXML")
    given["shots"].write_text("event,time,lat,lon,depth_km\nE1,2024-05-03T14:30:00Z,64.0,-17.0,5\n")
    data = rb.read_seismograms(**given | {"stations": tmp_path / "stations.xml"})
    assert_allclose(data.traces, MOTION, atol=1e-5)
    assert_allclose(data.survey.offsets[0], 5800)
    assert (data.survey.source_names, data.t0) == (["E1"], 0)


def test_sac_angles_are_honoured_and_north_follows_the_meridian(tmp_path):
    from obspy.io.sac import SACTrace

    event = {"evla": 60, "evlo": 0, "evdp": 0, "o": 0, "b": 0, "delta": 0.01}
    for longitude, motion in zip((-1, 1), MOTION, strict=True):
        for code, (azimuth, dip) in TURNED.items():
            station = {"stla": 60, "stlo": longitude, "kstnm": str(longitude), "kcmpnm": code}
            angles = {"cmpaz": azimuth, "cmpinc": dip + 90}
            trace = SACTrace(data=recorded(motion, azimuth, dip), **event, **station, **angles)
            trace.write(str(tmp_path / f"{longitude}{code}.sac"))
    data = rb.read_seismograms(tmp_path)
    # Meridians close in on the pole, by the difference in longitude times the latitude's sine.
    for found, motion, longitude in zip(data.traces, MOTION, (-1, 1), strict=True):
        lean = longitude * np.sin(np.radians(60))
        expected = [recorded(motion, 90 + lean, 0), recorded(motion, lean, 0), motion[2]]
        assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("by_sensor", [True, False])
@pytest.mark.parametrize("placed", [True, False])
def test_segy_codes_give_the_components_in_either_order(tmp_path, by_sensor, placed):
    channels = [(s, c) for s in range(2) for c in range(3)]
    channels.sort(key=None if by_sensor else lambda channel: channel[::-1])
    codes = [2 if channel == (0, 1) else 14 - channel[1] for channel in channels]
    fields = {29: ("h", codes), 73: ("i", 0), 85: ("i", 7 * placed)}
    fields[81] = ("i", [(100 + 10 * s) * placed for s, _ in channels])
    path = segy(tmp_path / "a.sgy", [MOTION[channel] for channel in channels], fields=fields)
    survey = None if placed else rb.Survey([(0, 0, 0)], [(100, 7, 0), (110, 7, 0)])
    data = rb.read_seismograms(path, survey=survey)
    expected = MOTION.copy()
    expected[0, 1] = np.nan  # the dead trace
    assert_array_equal(data.traces, expected)
    assert_array_equal(data.survey.receivers[:, 0], [100, 110])
    assert_array_equal(rb.read_seismograms(path, survey=survey, component="Z").traces, MOTION[:, 2])


def test_segy_components_in_separate_files_and_with_upward_polarity(tmp_path):
    for code, axis in ((14, 0), (12, 2)):
        given = {"fields": {29: ("h", code)}, "binary": {3257: ("h", 2)}}
        segy(tmp_path / f"{code}.sgy", MOTION[:, axis], **given)
    data = rb.read_seismograms(tmp_path)
    assert_array_equal(data.traces, MOTION[:, ::2] * [[1], [-1]])
    assert len(data.survey.sources) == 1


def test_a_hydrophone_is_never_mixed_with_a_geophone(tmp_path):
    path = segy(tmp_path / "a.sgy", MOTION[0, :2], fields={29: ("h", [11, 12]), 81: ("i", 50)})
    with pytest.raises(ValueError, match="components H, Z: choose one"):
        rb.read_seismograms(path)
    assert_array_equal(rb.read_seismograms(path, component="H").traces, MOTION[0, :1])


def test_seg2_directions(tmp_path):
    places = ["5 1 0"] * 3 + ["9 1 0"] * 3
    keywords = {"REGISTRATION_DIRECTION": list("XYZXYZ"), "RECEIVER_LOCATION": places}
    path = seg2(tmp_path / "a.sg2", MOTION.reshape(6, -1), **keywords)
    assert_array_equal(rb.read_seismograms(path).traces, MOTION)


def elastic_sample(ndim=3, sources=2, kind="moments"):
    rng = np.random.default_rng(0)
    tensors = rng.integers(-9, 9, size=(sources, ndim, ndim)) / 7
    strengths = tensors + tensors.transpose(0, 2, 1) if kind == "moments" else tensors[:, 0]
    survey = rb.Survey(
        np.arange(sources * ndim).reshape(-1, ndim),
        [[50, 0, 0][:ndim], [60, 5, -2][:ndim]],
        [(source, receiver) for source in reversed(range(sources)) for receiver in (1, 0, 0)],
        source_names=[f"event {n}!" for n in range(sources)],
        receiver_names=["Süd", "B"],
        frame=Frame.around(64, -17),
        origin_times=np.datetime64("2014-08-24T00:01:27.98"),
        **{kind: strengths},
    )
    traces = np.arange(3.0 * sources * ndim * 4).reshape(-1, ndim, 4)
    traces[1, 0] = traces[2] = np.nan
    return rb.Seismograms(survey, traces, 0.004, -0.1)


def assert_same(found, data):
    assert_array_equal(found.traces, data.traces)
    assert (found.dt, found.t0, found.survey.frame) == (data.dt, data.t0, data.survey.frame)
    of_sources = ["sources", "forces", "moments", "source_names", "origin_times"]
    for side, names in enumerate((of_sources, ["receivers", "receiver_names"])):
        for name in names:
            both = [(getattr(d.survey, name), d.survey.pairs[:, side]) for d in (found, data)]
            assert_array_equal(*(v if v is None else np.array(v)[rows] for v, rows in both))


@pytest.mark.filterwarnings("error::rbseis.RbseisWarning")
@pytest.mark.parametrize("shape", [(2, 2, "forces"), (3, 2, "moments"), (3, 40, "moments")])
def test_elastic_seismograms_read_back_whole(tmp_path, shape):
    data = elastic_sample(*shape)
    rb.write_seismograms(tmp_path / "a.sgy", data)
    assert_same(rb.read_seismograms(tmp_path / "a.sgy"), data)
    assert len(obspy.read(tmp_path / "a.sgy", format="SEGY")) == data.traces[..., 0].size


def test_version_2_of_our_segy_still_reads():
    found = rb.read_seismograms(Path(__file__).parent / "data" / "seismograms_v2.sgy")
    assert_same(found, elastic_sample())
