"""What the headers of SEG-Y, SU, SEG-2, SAC and miniSEED state, field by field."""

import struct
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from trace_makers import seg2, segy

import rbseis as rb

obspy = pytest.importorskip("obspy")

# A warning that a test does not ask for is a failure: plain files must be read without one.
pytestmark = pytest.mark.filterwarnings("error::rbseis.RbseisWarning")

TRACES = np.arange(-6.0, 6.0).reshape(3, 4)
START = obspy.UTCDateTime("2024-05-03T14:30:00")


def told(pattern, path, **options):
    with pytest.warns(rb.RbseisWarning) as caught:
        data = rb.read_seismograms(path, **options)
    assert any(pattern in str(warning.message) for warning in caught), caught.list
    return data


def tables(folder, shots=None):
    (folder / "stations.csv").write_text("id,x,depth\nS,0,0\n1,100,0\n2,200,0\n3,300,0\n4,400,0\n")
    (folder / "shots.csv").write_text(shots or "")
    return {"stations": folder / "stations.csv", "shots": shots and folder / "shots.csv"}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("code", "size"), [(2, 4), (3, 2), (7, 3), (8, 1), (9, 8), (10, 4), (11, 2), (15, 3), (16, 1)]
)
def test_every_integer_sample_format(tmp_path, order, code, size):
    signed = code < 10
    values = [-(2 ** (8 * size - 1)), -1, 5] if signed else [2 ** (8 * size) - 1, 0, 5]
    ends = "big" if order == ">" else "little"
    stored = b"".join(value.to_bytes(size, ends, signed=signed) for value in values)
    path = segy(tmp_path / "a.sgy", [stored], order=order, code=code, counts=[3])
    assert_array_equal(rb.read_seismograms(path).traces, [values])


@pytest.mark.parametrize(
    ("code", "stored", "values"),
    [
        (1, "c276a000 42010000", [-118.625, 1]),  # the second is not normalised
        (4, "00028003 00000007", [-0.75, 7]),
        (6, "3ff8000000000000 c000000000000000", [1.5, -2]),
    ],
)
def test_the_other_sample_formats(tmp_path, code, stored, values):
    path = segy(tmp_path / "a.sgy", [bytes.fromhex(stored)], code=code, counts=[2])
    assert_array_equal(rb.read_seismograms(path).traces, [values])


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize("order", "<>")
def test_traces_of_unequal_and_of_great_length(tmp_path, name, order):
    traces = [np.arange(100.0), np.arange(40000.0)]
    data = told("padded", segy(tmp_path / name, traces, order=order))
    assert_array_equal(data.traces[0, :100], traces[0])
    assert_array_equal(data.traces[1], traces[1])


@pytest.mark.parametrize(
    "layout",
    [
        {"binary": {3505: ("h", 2)}, "before": b" " * 6400},
        {"binary": {3505: ("h", -1)}, "before": b" " * 3200 + b"((SEG: EndText))".ljust(3200)},
        {"binary": {3521: ("Q", 3700)}, "before": bytes(100)},
        {"binary": {3529: ("i", 1)}, "after": b" " * 3200},
        {"binary": {3529: ("i", -1)}, "after": b" " * 6400},
        {"binary": {3221: ("H", 0), 3269: ("I", 4)}, "fields": {115: ("H", 0)}},
        {"binary": {3507: ("I", 1)}, "extension": {}},
        {"binary": {3503: ("h", 1)}, "fields": {115: ("H", 999)}},
    ],
)
def test_the_layouts_of_revision_2(tmp_path, layout):
    data = rb.read_seismograms(segy(tmp_path / "a.sgy", TRACES, revision=2, **layout))
    assert_array_equal(data.traces, TRACES)
    assert_array_equal(data.survey.offsets, [90, 100, 110])


def test_revision_2_gives_a_finer_interval_and_finer_positions(tmp_path):
    binary = {3217: ("H", 21), 3273: ("d", 1e6 / 48000), 3507: ("I", 1)}
    extension = {97: ("d", 10.125), 33: ("d", 7.5), 41: ("d", 2.0)}
    given = {"binary": binary, "fields": {117: ("H", 21)}, "extension": extension}
    data = rb.read_seismograms(segy(tmp_path / "a.sgy", TRACES, revision=2, **given))
    assert_allclose(data.dt, 1 / 48000, rtol=1e-12)
    assert_array_equal(
        [data.survey.sources[0], data.survey.receivers[0]], [[10.125, 0], [100, -5.5]]
    )


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
def test_unassigned_bytes_are_not_read(tmp_path, name):
    binary = {3273: ("d", 21.0), 3269: ("I", 77), 3505: ("h", 3), 3507: ("I", 9), 3529: ("i", 1)}
    fields = {205: ("i", [3, 5, 7]), 203: ("h", [1, 2, 3]), 215: ("h", 1234)}
    data = rb.read_seismograms(
        segy(tmp_path / name, TRACES, revision=0, binary=binary, fields=fields)
    )
    assert (data.dt, data.t0, data.traces.tolist()) == (0.001, 0, TRACES.tolist())


def test_a_doubtful_delay_is_reported_and_can_be_overridden(tmp_path):
    path = segy(tmp_path / "a.sgy", TRACES, revision=0, fields={109: ("h", -20), 215: ("h", 1234)})
    assert told("bytes 215-216 hold 1234", path).t0 == -0.02
    assert rb.read_seismograms(path, t0=0.5).t0 == 0.5


def test_segy_gains_are_relative_to_the_first_trace(tmp_path):
    fields = {169: ("h", [3, 4, 3]), 205: ("i", [2, 2, -4]), 209: ("h", [-1, -1, 0])}
    path = segy(tmp_path / "a.sgy", TRACES, fields=fields)
    assert_allclose(rb.read_seismograms(path).traces, TRACES * [[1], [0.5], [-20]])
    assert_array_equal(rb.read_seismograms(path, calibrate=False).traces, TRACES)


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({117: ("H", 2000)}, "binary header gives a sample interval of 1000 µs, and a trace 2000"),
        ({37: ("i", [90, -100, 11])}, "offsets of traces 2 disagree"),
        ({71: ("h", 82)}, "scalars 82 are not powers of 10"),
        ({103: ("h", 4)}, "statics have shifted"),
        ({121: ("h", [24, 24, 36])}, "different gains"),
        ({203: ("h", [2, 2, 3])}, "different units"),
        ({29: ("h", [1, 1, 18])}, "auxiliary traces were left out: 2"),
        ({29: ("h", 99)}, "unknown codes 99"),
    ],
)
def test_doubtful_segy_headers_are_reported(tmp_path, fields, said):
    told(said, segy(tmp_path / "a.sgy", TRACES, fields=fields))


def test_a_depth_section_is_not_taken_for_seismograms(tmp_path):
    with pytest.raises(ValueError, match="codes 25 in bytes 29-30"):
        rb.read_seismograms(segy(tmp_path / "a.sgy", TRACES, revision=2, fields={29: ("h", 25)}))


def test_headers_without_a_unit_take_the_users(tmp_path):
    data = rb.read_seismograms(segy(tmp_path / "a.su", TRACES), length_unit="ft")
    assert_allclose(data.survey.offsets, np.array([90, 100, 110]) * 0.3048)


def test_written_segy_counts_the_traces_of_a_shot(tmp_path):
    pytest.importorskip("segyio")
    survey = rb.Survey([(0, 0), (0, 0)], [(9, 1), (9, 2), (9, 3)])
    rb.write_seismograms(tmp_path / "a.sgy", rb.Seismograms(survey, np.ones((6, 4)), 0.001))
    assert struct.unpack_from(">h", (tmp_path / "a.sgy").read_bytes(), 3212) == (3,)
    assert_array_equal(rb.read_seismograms(tmp_path / "a.sgy").survey.pairs, survey.pairs)


def test_repeated_shots_stay_separate_sources(tmp_path):
    fields = {9: ("i", [1, 1, 2, 2]), 81: ("i", [100, 200, 100, 200]), 73: ("i", 0)}
    fields[13] = ("i", [1, 2, 1, 2])
    one_file = segy(tmp_path / "a.sgy", np.ones((4, 4)), fields=fields)
    two_files = [seg2(tmp_path / name, TRACES[:2], SOURCE_LOCATION=None) for name in "bc"]
    rows = "file,source_id,first_receiver_id\n"
    for data in (
        rb.read_seismograms(one_file),
        rb.read_seismograms(one_file, **tables(tmp_path, rows + "a.sgy,S,1\n")),
        rb.read_seismograms(two_files, **tables(tmp_path, rows + "b,S,1\nc,S,1\n")),
        rb.read_seismograms([seg2(tmp_path / name, TRACES[:2]) for name in "de"]),
    ):
        assert data.survey.pairs.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    counter = segy(tmp_path / "f.sgy", TRACES, fields={9: ("i", [1, 2, 3])})
    assert len(rb.read_seismograms(counter).survey.sources) == 1


@pytest.mark.parametrize("fields", [{29: ("h", [1, 4, 1])}, {13: ("i", [1, 3, 4])}])
def test_a_dropped_channel_moves_no_other(tmp_path, fields):
    path = segy(tmp_path / "a.sgy", TRACES, fields=fields | {73: ("i", 0), 81: ("i", 0)})
    given = tables(tmp_path, "file,source_id,first_receiver_id\na.sgy,S,1\n")
    assert told("absent channel", path, **given).survey.offsets[:2].tolist() == [100, 300]


def test_tables_that_disagree_with_the_headers_are_reported(tmp_path):
    given = tables(tmp_path, "file,source_id\na.sgy,S\n")
    fields = {73: ("i", 0), 81: ("i", [100, 200, 300])}
    rb.read_seismograms(segy(tmp_path / "a.sgy", TRACES, fields=fields), **given)
    path = segy(tmp_path / "a.sgy", TRACES, fields=fields | {81: ("i", [100, 200, 340])})
    assert told("of 1 traces disagree with the tables", path, **given).survey.offsets[2] == 300
    told("disagree with the survey", path, survey=rb.Survey([(0, 0)], np.ones((3, 2))))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["i2", "i4", "f4", "f8"])
def test_seg2_of_each_byte_order_and_sample_format(tmp_path, order, kind):
    keywords = {"DELAY": -0.01, "SOURCE_LOCATION": "10 20 30", "of_file": {"UNITS": "FEET"}}
    data = rb.read_seismograms(seg2(tmp_path / "a.dat", TRACES, order=order, kind=kind, **keywords))
    assert (data.dt, data.t0, data.traces.tolist()) == (0.00025, -0.01, TRACES.tolist())
    assert_allclose(data.survey.sources / 0.3048, [[10, 20, -30]])
    assert_allclose(data.survey.receivers / 0.3048, [[12, 0, 0], [24, 0, 0], [36, 0, 0]])


@pytest.mark.parametrize("date", ["2021-03-03", "03/25/2021", "03/Okt/2021", "", "00/00/00"])
def test_seg2_dates_and_decimal_commas_do_no_harm(tmp_path, date):
    of_file = {"ACQUISITION_DATE": date, "ACQUISITION_TIME": "10:00", "UNITS": "INCHES"}
    path = seg2(tmp_path / "a.sg2", TRACES, of_file=of_file, SAMPLE_INTERVAL="0,0005", DELAY="")
    data = rb.read_seismograms(path)
    assert_allclose([data.dt, data.survey.offsets[0]], [0.0005, 12 * 0.0254])


def test_seg2_gains_polarities_and_trace_types(tmp_path):
    keywords = {"DESCALING_FACTOR": [2, 4, 2], "STACK": [1, 1, 4], "POLARITY": [-1, 1, 1]}
    data = rb.read_seismograms(seg2(tmp_path / "a.sg2", TRACES, **keywords))
    assert_allclose(data.traces, TRACES * [[-1], [2], [0.25]])
    data = told("scale of 0", seg2(tmp_path / "a.sg2", TRACES, DESCALING_FACTOR=[0, 1, 3]))
    assert_allclose(data.traces, TRACES * [[1], [1], [3]])
    data = told("dead", seg2(tmp_path / "a.sg2", TRACES, TRACE_TYPE=["UPHOLE", "DEAD", None]))
    assert (data.survey.offsets.tolist(), data.traces[:, 0].tolist()) == ([24, 36], [0, 2])


def test_seg2_delays(tmp_path):
    summit = seg2(tmp_path / "a.sg2", TRACES, DELAY=0.2, of_file={"INSTRUMENT": "Summit X One"})
    assert told("positive DELAY", summit).t0 == -0.2
    assert rb.read_seismograms(summit, t0=0.2).t0 == 0.2
    assert rb.read_seismograms(seg2(tmp_path / "b.sg2", TRACES, DELAY=0.2)).t0 == 0.2
    skewed = told("padded", seg2(tmp_path / "c.sg2", TRACES, SKEW=[0, 0, 0.00025]))
    assert_array_equal(skewed.traces[2, 1:], TRACES[2])
    with pytest.raises(ValueError, match="no sample interval"):
        rb.read_seismograms(seg2(tmp_path / "d.sg2", TRACES, SAMPLE_INTERVAL=None))
    assert rb.read_seismograms(tmp_path / "d.sg2", dt=0.5).dt == 0.5


def test_a_station_table_alone_places_shots_along_the_spread(tmp_path):
    (tmp_path / "stations.csv").write_text("id,x,y,elevation\n1,0,0,5\n2,6,8,5\n3,12,16,5\n")
    spread = {"RECEIVER_LOCATION": [0, 10, 20]}
    paths = [seg2(tmp_path / f"{x}.sg2", TRACES, SOURCE_LOCATION=x, **spread) for x in (-5, 15)]
    data = told("along the spread", paths, stations=tmp_path / "stations.csv")
    assert_allclose(data.survey.sources, [[-3, -4, -5], [9, 12, -5]])


def test_pyrefra_tables_go_by_station_numbers(tmp_path):
    (tmp_path / "receivers.geo").write_text("11 1 0 0\n12 2 0 0\n13 3 0 1\n")
    (tmp_path / "shots.geo").write_text("1 -1 0 0\n2 -2 0 0\n")
    numbers = {"RECEIVER_STATION_NUMBER": [13, 12, 11], "SOURCE_STATION_NUMBER": 2}
    seg2(tmp_path / "Rec_1.seg2", TRACES, SHOT_SEQUENCE_NUMBER=1, **numbers)
    survey = told("receivers.geo and shots.geo beside it", tmp_path).survey
    assert (survey.sources.tolist(), survey.receivers[0].tolist()) == ([[-2, 0]], [3, -1])


def sac(path, data=TRACES[0], ascii=False, **header):
    from obspy.io.sac import SACTrace

    usual = {"delta": 0.01, "b": 0, "o": 0, "evla": 0, "evlo": 0, "evdp": 0, "stla": 0}
    header = {n: v for n, v in (usual | {"stlo": 0.001} | header).items() if v is not None}
    SACTrace(data=np.array(data, "f4"), **header).write(str(path), ascii=ascii)
    return path


def test_the_unit_of_sac_depths_is_reported_and_can_be_given(tmp_path):
    path = sac(tmp_path / "a.sac", evdp=20.0)
    assert told("in kilometres", path).survey.sources[0, 2] == 20e3
    survey = rb.read_seismograms(path, depth_unit="m").survey
    assert survey.sources[0, 2] == 20
    assert_allclose(survey.frame.to_geographic(*survey.receivers[0, :2]), [0, 0.001], atol=1e-9)


def test_sac_without_an_origin_keeps_its_traces_on_one_clock(tmp_path):
    for late in (0, 500):  # the same spike, 1 s after the first file's reference time
        spike = np.arange(300) == 100 - late // 10
        sac(tmp_path / f"{late}.sac", spike, o=None, nzmsec=late, stla=late / 1e5)
    data = told("nothing gives the shot's time", tmp_path)
    assert_allclose(data.times[data.traces.argmax(axis=1)], [1, 1])
    data = told("padded", tmp_path, t0=-0.25)
    assert_allclose(data.times[data.traces.argmax(axis=1)], [0.75, 0.75])


def test_sac_as_text_in_version_7_and_with_a_scale(tmp_path):
    data = rb.read_seismograms(sac(tmp_path / "a.sac", np.arange(10), ascii=True, b=2.0))
    assert (data.t0, data.traces.tolist()) == (2, [list(range(10))])
    path = sac(tmp_path / "b.sac", nvhdr=7)
    footer = [1 / 3, 1e5 + 0.001, 0, 1e5, *[-12345] * 12, 0, 0, 0.001, 0, 0, 0]
    path.write_bytes(path.read_bytes() + np.array(footer, "<f8").tobytes())
    assert_allclose([(data := rb.read_seismograms(path)).dt, data.t0], [1 / 3, 0.001], rtol=1e-7)
    paths = [sac(tmp_path / f"{n}.sac", scale=n, stla=n / 1e3) for n in (2, 6)]
    assert_allclose(told("SAC's scale", paths).traces, [TRACES[0], 3 * TRACES[0]])
    with pytest.raises(ValueError, match="spectrum or uneven"):
        rb.read_seismograms(sac(tmp_path / "c.sac", iftype="iamph"))


def mseed(path, *pieces):
    header = {"channel": "HHZ", "delta": 0.01}
    obspy.Stream(
        obspy.Trace(np.full(n, name, "i4"), header | {"station": str(name), "starttime": START + t})
        for name, t, n in pieces
    ).write(path, format="MSEED")
    return path


def test_a_station_with_a_gap_moves_no_other(tmp_path):
    path = mseed(tmp_path / "a.mseed", (1, 0, 100), (2, 0, 40), (2, 0.6, 40), (3, 0, 100))
    given = tables(tmp_path, "file,id,time,first_receiver_id\na.mseed,S,2024-05-03T14:30:00,1\n")
    data = told("gaps or overlaps were left out: 2", path, **given)
    assert_array_equal([data.survey.offsets, data.traces[:, 0]], [[100, 300], [1, 3]])


def test_a_record_is_cut_across_two_files(tmp_path):
    paths = [mseed(tmp_path / f"{t}.mseed", (1, t, 100)) for t in (0, 1)]
    given = tables(tmp_path, "source_id,time\nS,2024-05-03T14:30:00.8\n")
    data = rb.read_seismograms(paths, duration=0.5, **given)
    assert_array_equal(data.traces, np.ones((1, 50)))
    assert data.survey.origin_times == np.datetime64("2024-05-03T14:30:00.8")


def test_mangled_trace_files_are_read_or_refused_but_never_crash(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    originals = [
        segy(tmp_path / "a.sgy", TRACES, revision=2),
        segy(tmp_path / "a.su", TRACES),
        seg2(tmp_path / "a.sg2", TRACES, DESCALING_FACTOR=2, DELAY=0.1),
        sac(tmp_path / "a.sac"),
    ]
    for path in originals:
        raw = np.fromfile(path, np.uint8)
        for _ in range(80):
            mangled = raw.copy()
            places = rng.integers(3200 * (path.suffix == ".sgy"), len(raw), size=4)
            mangled[places] = rng.choice([0, 1, 2, 45, 57, 127, 128, 255], size=4)
            mangled.tofile(path)
            try:
                with warnings.catch_warnings(action="ignore"):
                    assert rb.read_seismograms(path).dt > 0
            except ValueError as error:
                assert path.name in str(error)
                refused += 1
    assert 0 < refused < 300


@pytest.mark.parametrize("name", ["shot.dat", "shot.sgy"])
def test_su_is_known_under_another_suffix(tmp_path, name):
    path = segy(tmp_path / "a.su", TRACES).rename(tmp_path / name)
    assert_array_equal(told("is read as SU", path).traces, TRACES)


def test_stated_polarities_are_made_alike(tmp_path):
    files = [segy(tmp_path / f"{n}.sgy", TRACES, binary={3257: ("h", n)}) for n in (1, 2)]
    assert_array_equal(told("3, 4, 5 are stated", files).traces, [*TRACES, *-TRACES])
    assert_array_equal(rb.read_seismograms(files, calibrate=False).traces, [*TRACES, *TRACES])
    assert_array_equal(rb.read_seismograms(files[1]).traces, TRACES)
    files = [
        sac(tmp_path / f"{n}.sac", kstnm=str(n), kcmpnm="HHZ", stlo=n / 1e3, cmpinc=angle)
        for n, angle in enumerate([180, 0, 0], 1)
    ]
    assert_array_equal(told("opposite polarity", files).traces, TRACES[0] * [[-1], [1], [1]])


def test_uncorrelated_sweeps_and_unknown_trace_types_are_reported(tmp_path):
    sweep = {3237: ("h", 8000), 3249: ("h", 1)}
    told("not yet correlated", segy(tmp_path / "a.sgy", TRACES, binary=sweep))
    told("types PILOT", seg2(tmp_path / "a.dat", TRACES, TRACE_TYPE=["PILOT", None, None]))
