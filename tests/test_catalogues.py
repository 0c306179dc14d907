"""Catalogues of earthquakes, in each format and as they really come."""

import warnings
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest
from field_data import field_path
from made_up_catalogue import made_up, places, write_hypodd
from obspy.core import event as quakes
from obspy.core import inventory
from pyproj import Geod

import rbseis as rb
from rbseis._files.catalogues import is_catalogue, read_catalogue, read_layer_model

STATIONS = """station,latitude,longitude,elevation_m
T1214,42.7595,13.2087,1490
ED03,42.6030,13.1903,1053
NRCA,42.8335,13.1143,927
MC2,42.9127,13.1905,2
"""
HYPODD = """# 2016 10 14 00 00 09.27 42.8020 13.2112 6.0 2.1 0.0 0.0 0.0 71
T1214 1.32 1 P
ED03 7.79 0.5 S
NRCA 1.53 1 P
MC2 2.40 0.25 P
#2016 10 14 23 59 60.00 42.7388 13.1928 -0.5 1.4 0.0 0.0 0.0 72
NRCA 2.56 -1 P
T1214 -0.08 1 P
MC2 6.20 1 S
ED03 2.75 1 P
"""
TIMES = [1.32, 7.79, 1.53, 2.40, 2.56, -0.08, 6.20, 2.75]
NAMES = ["T1214", "ED03", "NRCA", "MC2", "NRCA", "T1214", "MC2", "ED03"]
PHASES = list("PSPPPPSP")
ORIGINS = np.array(["2016-10-14T00:00:09.27", "2016-10-15"], dtype="datetime64[ms]")
PLACES = np.array([(42.8020, 13.2112, 6000), (42.7388, 13.1928, -500)])
SITES = {
    name: tuple(map(float, place))
    for name, *place in (line.split(",") for line in STATIONS.split()[1:])
}


@pytest.fixture
def read(tmp_path):
    """Return a function that reads texts as files, and gives the picks and all their warnings."""

    def write(name, content):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    def read(picks=HYPODD, stations=STATIONS, **options):
        path = write("picks", picks) if isinstance(picks, str) else picks
        options["stations"] = write("sites", stations) if isinstance(stations, str) else stations
        for name in ("events", "shots"):
            if isinstance(options.get(name), str):
                options[name] = write(name, options[name])
        assert is_catalogue(path, options["stations"], options.get("columns"))
        with warnings.catch_warnings(record=True, action="always") as said:
            found = read_catalogue(path, **options)
        return found, "\n".join(str(w.message) for w in said if w.category is rb.RbseisWarning)

    return read


def stations_of(picks):
    return [picks.survey.receiver_names[row] for row in picks.survey.pairs[:, 1]]


def check(picks, dated=True, names=NAMES):
    survey = picks.survey
    np.testing.assert_allclose(picks.times, TIMES, atol=1e-6)
    assert (stations_of(picks), picks.phases.tolist()) == (names, PHASES)
    assert survey.pairs[:, 0].tolist() == [0] * 4 + [1] * 4
    np.testing.assert_allclose(places(survey, survey.sources), PLACES, atol=1e-6)
    sites = places(survey, survey.receivers)[survey.pairs[:, 1]] * (1, 1, -1)
    np.testing.assert_allclose(sites, [SITES[name] for name in NAMES], atol=1e-5)
    assert (survey.origin_times == ORIGINS).all() if dated else survey.origin_times is None


def table(header, row):
    """Return the two events as a table, with each row made by a format string."""
    lines = [header]
    for index, (time, name, phase) in enumerate(zip(TIMES, NAMES, PHASES, strict=True)):
        origin = ORIGINS[index // 4]
        arrival = origin + np.timedelta64(round(1e3 * time), "ms")
        latitude, longitude, depth = PLACES[index // 4]
        values = {"id": 71 + index // 4, "t": time, "ms": 1e3 * time, "sta": name, "pha": phase}
        values |= {"o": origin.item(), "a": arrival.item(), "site": SITES[name]}
        values |= {"epoch": arrival.item().replace(tzinfo=UTC).timestamp(), "low": phase.lower()}
        lines.append(row.format(lat=latitude, lon=longitude, km=depth / 1e3, m=depth, **values))
    return "\n".join(lines) + "\n"


def test_hypodd_keeps_order_weights_lines_and_negative_times(read):
    picks, said = read()
    check(picks)
    assert not said
    np.testing.assert_allclose(picks.errors / picks.errors[0], [1, 2, 1, 4, 1, 1, 1, 1])
    assert picks.lines.tolist() == [2, 3, 4, 5, 7, 8, 9, 10]
    assert picks.survey.source_names == ["71", "72"]
    assert picks.survey.magnitudes.tolist() == [2.1, 1.4]


CNV = """161014  0 0  9.27 42.8020N  13.2112E   6.00   2.10     26      0.21
1214P0  1.32ED03S1  7.79NRCAP0  1.53MC2 P2  2.40NRCAS4103.00

161014 2359 60.00 42.7388N  13.1928E  -0.50   1.40
NRCAP0  2.561214P0 -0.08MC2 S0  6.20
ED03P0  2.75

9999
"""
STA = """(a4,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,f5.2,2x,f5.2)
121442.7595N  13.2087E 1490 1   1  0.00   0.00
ED0342.6030N  13.1903E 1053 1   2  0.10  -0.20
NRCA42.8335N  13.1143E  927 1   3  0.00   0.00
MC2 42.9127N  13.1905E    2 1   4  0.00   0.00

"""


def test_velest_columns_run_together_and_names_are_cut(read):
    picks, said = read(CNV)
    check(picks)
    assert "1214 as T1214" in said and "1 of 9 picks are marked as unused" in said
    np.testing.assert_allclose(picks.errors[:4] / picks.errors[0], [1, 2, 1, 4])
    for text in (CNV, HYPODD):
        check(read(text, STA)[0], names=[name[-4:] for name in NAMES])


def test_velest_with_one_pick_on_each_line_and_in_the_south_and_west(read):
    lines = CNV.splitlines()
    rows = [f"  {n:6}  {p}   0   {t:6.2f}" for n, p, t in zip(NAMES, PHASES, TIMES, strict=True)]
    check(read("\n".join([lines[0], *rows[:4], "", lines[3], *rows[4:], ""]))[0])
    mirrored = [text.replace("N  13", "S  13").replace("E ", "W ") for text in (CNV, STA)]
    survey = read(*mirrored)[0].survey
    np.testing.assert_allclose(places(survey, survey.sources), PLACES * (-1, -1, 1))


@pytest.mark.parametrize(
    ("row", "inferred"),
    [
        ("{name} {lat} {lon} {m}", "station,latitude,longitude,elevation_m"),
        ("{lon} {lat} IV {name} HHZ {km}", "longitude,latitude,network,station,skip,elevation_km"),
        ("{lat},{lon},{km},{name}", "latitude,longitude,elevation_km,station"),
        ("IV.{name}\t{lon}E\t{lat}N\t{m}", "station,longitude,latitude,elevation_m"),
        ("GTSRCE {name} LATLON {lat} {lon} 0.0 {km}", ""),
        ("{name} {lat} N {lon} E {km}", "station,latitude,longitude,elevation_km"),
        ("{name} 42 {north:.3f}N 13 {east:.3f}E {m}", "station,latitude,longitude,elevation_m"),
        ("7 {name} {lat} {lon} {m} 0.00 0.00", "skip,station,latitude,longitude,elevation_m"),
    ],
)
def test_station_tables_without_a_header_are_made_out_and_explained(read, row, inferred):
    rows = [
        row.format(name=n, lat=a, lon=b, m=z, km=z / 1e3, north=a % 1 * 60, east=b % 1 * 60)
        for n, (a, b, z) in SITES.items()
    ]
    for title in ("", "Stations of 2016\n"):
        picks, said = read(stations=title + "\n".join(rows))
        check(picks)
        assert inferred in said


@pytest.mark.parametrize("header", ["# station latitude longitude elev", "Sta Lat Lon Height (m)"])
def test_spaces_may_part_the_names_of_columns(read, header):
    check(read(stations=header + "\n" + STATIONS.partition("\n")[2].replace(",", " "))[0])


def test_travel_times_tell_latitude_from_longitude_where_both_are_alike(tmp_path, read):
    true = made_up(12, 10, centre=(38.5, 38.5)).picks
    phase, station = write_hypodd(tmp_path, true)
    rows = [line.split() for line in station.read_text().splitlines()]
    for order in ((0, 1, 2, 3), (0, 2, 1, 3)):
        picks, _ = read(phase, "\n".join(" ".join(row[i] for i in order) for row in rows))
        np.testing.assert_allclose(picks.survey.offsets, true.survey.offsets, atol=1.0)


def test_an_order_that_nothing_shows_is_asked_for(read):
    picks = table("event,station,phase,arrival_time", "{id},{sta},{pha},{a}")
    bare = STATIONS.partition("\n")[2]
    with pytest.raises(ValueError, match=r"either column may be the latitude.*station_columns"):
        read(picks, bare)
    assert read(picks, bare, station_columns="station,lat,lon,elevation_m")[0].survey.ndim == 3


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "event,origin_time,latitude,longitude,depth_km,station,phase,arrival_time",
            "{id},{o:%Y-%m-%dT%H:%M:%S.%f}Z,{lat},{lon},{km},{sta},{pha},{a}",
        ),
        (
            "Event ID;Origin Time;Lat;Lon;Depth (m);Station;Phase;Travel Time (ms)",
            "{id};{o:%d.%m.%Y %H:%M:%S,%f};{lat}N;{lon}E;{m};{sta};{pha}g;{ms}",
        ),
        (
            "evid otime evla evlo evdp sta phase time",
            "{id} {o} {lat} {lon} {km} IV.{sta}..HHZ {low} {epoch}",
        ),
        (
            "event,year,month,day,hour,minute,second,lat,lon,depth,station,phase,tt",
            "{id},{o:%Y,%m,%d,%H,%M,%S.%f},{lat},{lon},{m},{sta},{pha},{t}",
        ),
        (
            "origin_time,latitude,longitude,depth,station,phase,time",
            "{o:%Y/%m/%d %H:%M:%S.%f}+00:00,{lat},{lon},{km},{sta},{pha},{t}",
        ),
    ],
)
def test_tables_with_absolute_or_relative_times(read, header, row):
    check(read(table(header, row))[0])


def test_a_table_may_hold_the_stations_or_leave_the_events_to_another(read):
    header = "event,station,phase,t_s,event_lat,event_lon,depth_km,latitude,longitude,elevation_m"
    row = "{id},{sta},{pha},{t},{lat},{lon},{km},{site[0]},{site[1]},{site[2]}"
    check(read(table(header, row), None)[0], dated=False)
    picks = table("station_id,phase_time,phase_type,event_index", "IV.{sta}.,{a},{low},{id}")
    events = "time,magnitude,longitude,latitude,depth_km,event_index,type\n" + "".join(
        f"{time},1.0,{b},{a},{z / 1e3},{71 + n},{['earthquake', 'shot'][n]}\n"
        for n, (time, (a, b, z)) in enumerate(zip(ORIGINS, PLACES, strict=True))
    )
    found, said = read(picks + "IV.MC2.,2016-10-14T12:00:00,p,-1\n", events=events)
    check(found)
    assert found.survey.shots.tolist() == [False, True] and "1 picks belong to no event" in said


def test_events_without_origins_get_trial_ones_and_keep_their_arrival_times(read):
    header, row = "event,station,phase,lat,lon,time", "{id},{sta},{pha},{site[0]},{site[1]},{a}"
    picks, said = read(table(header, row), None)
    survey = picks.survey
    assert "2 events have no location" in said and "2 events have no origin time" in said
    late = (survey.origin_times - ORIGINS) / np.timedelta64(1, "s")
    np.testing.assert_allclose(picks.times + late[survey.pairs[:, 0]], TIMES, atol=1e-6)
    assert np.abs(late).max() < 2
    np.testing.assert_allclose(places(survey, survey.sources)[0, :2], SITES["T1214"][:2])


def test_weight_classes_in_a_table_are_told_from_weights(read):
    lines = table(
        "event,lat,lon,depth_km,station,phase,tt", "{id},{lat},{lon},{km},{sta},{pha},{t}"
    )

    def with_weights(*values):
        rows = zip(lines.split(), ("weight", *values), strict=True)
        return read("".join(f"{line},{value}\n" for line, value in rows))

    picks, said = with_weights(0, 1, 0, 2, 0, 0, 0, 4)
    assert "weight classes" in said and len(picks.times) == 7
    by_weight = with_weights(1, 0.5, 1, 0.25, 1, 1, 1, 0)[0]
    np.testing.assert_array_equal(picks.errors, by_weight.errors)


def obspy_catalogue():
    catalogue = quakes.Catalog()
    for index, (latitude, longitude, depth) in enumerate(PLACES):
        time = obspy.UTCDateTime(str(ORIGINS[index]))
        origin = quakes.Origin(time=time, latitude=latitude, longitude=longitude, depth=depth)
        older = quakes.Origin(time=time - 1, latitude=40.0, longitude=10.0)
        event = quakes.Event(origins=[older, origin], preferred_origin_id=origin.resource_id)
        event.event_type = ["earthquake", "controlled explosion"][index]
        for row in range(4 * index, 4 * index + 4):
            pick = quakes.Pick(time=time + TIMES[row], phase_hint=PHASES[row])
            pick.waveform_id = quakes.WaveformStreamID("IV", NAMES[row], "", "HHZ")
            pick.time_errors.uncertainty = 0.01 * (row + 1)
            event.picks.append(pick)
            origin.arrivals.append(quakes.Arrival(pick_id=pick.resource_id, phase=PHASES[row]))
        event.picks.append(quakes.Pick(time=time, phase_hint="P", waveform_id=pick.waveform_id))
        catalogue.append(event)
    return catalogue


def test_quakeml_and_stationxml_with_a_station_that_moved(tmp_path, read):
    obspy_catalogue().write(tmp_path / "events.xml", format="QUAKEML")
    moved = obspy.UTCDateTime(datetime(2012, 1, 1))
    sites = [inventory.Station("NRCA", 42.0, 13.0, 5.0, end_date=moved)]
    sites += [inventory.Station(name, *place, start_date=moved) for name, place in SITES.items()]
    networks = [inventory.Network("XX", [inventory.Station("MC2", 43, 13, 0)])]
    listed = obspy.Inventory([*networks, inventory.Network("IV", sites)])
    for kind, options in (("STATIONXML", {}), ("STATIONTXT", {"level": "station"})):
        listed.write(str(tmp_path / "inventory"), format=kind, **options)
        picks, said = read(tmp_path / "events.xml", tmp_path / "inventory")
        check(picks)
        assert "2 of 10 picks are marked as unused" in said
        assert picks.survey.shots.tolist() == [False, True]
        np.testing.assert_allclose(picks.errors, 0.01 * np.arange(1, 9))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["NORDIC", "SCML"])
def test_other_catalogues_are_read_through_obspy(tmp_path, read, kind):
    catalogue = obspy_catalogue()[:1]
    del catalogue[0].origins[0], catalogue[0].picks[-1]
    if kind not in pytest.importorskip("obspy.core.util.base").ENTRY_POINTS["event_write"]:
        kind = "SC3ML"  # as ObsPy 1.4 calls SeisComP's format
    catalogue.write(str(tmp_path / "events"), format=kind)
    picks, _ = read(tmp_path / "events")
    assert stations_of(picks) == NAMES[:4] and picks.phases.tolist() == PHASES[:4]
    late = (picks.survey.origin_times[0] - ORIGINS[0]) / np.timedelta64(1, "s")
    np.testing.assert_allclose(picks.times + late, TIMES[:4], atol=1e-3)


def test_what_cannot_be_used_is_counted_and_named(read):
    more = """GONE 3.0 1 P
GONE 5.0 1 S
ED03 9.0 1 PmP
ED03 2.95 1 Pg
MC2 ****** 1 P
# 2016 10 15 01 00 00.0 42.8 13.2 5.0 1.0 0 0 0 73
NRCA 1.5 1 P
# 2016 10 15 02 00 00.0 42.8 13.2 5.0 1.0 0 0 0 74
GONE 1.5 1 P
"""
    picks, said = read(HYPODD + more)
    assert picks.times.tolist() == [*TIMES, 1.5]
    for part in ("GONE (3)", "PmP (1)", "Pg (1)", "MC2 (1)", "left out: 74", "3 stations: 73"):
        assert part in said


def test_a_name_that_fits_two_stations_is_not_guessed(read):
    picks, said = read(CNV, STATIONS + "X1214,42.70,13.30,500\nNRCA,42.9,13.0,100\n")
    assert set(stations_of(picks)) == {"ED03", "MC2"}
    assert "'NRCA' fits several stations" in said and "1214 (2)" in said


def test_one_mistyped_place_does_not_stretch_the_survey(tmp_path, read):
    phase, station = write_hypodd(tmp_path, made_up(8, 8).picks)
    picks, said = read(
        phase.read_text().replace(" -38.", " 38.", 1),
        station.read_text().replace(" 176.", " 167.", 1),
    )
    assert "stations S000 are too far" in said and "events 1001 are too far" in said
    assert picks.survey.offsets.max() < 70e3


def test_shots_come_by_name_or_from_their_own_file(read):
    assert read(shots=["72"])[0].survey.shots.tolist() == [False, True]
    picks, _ = read(CNV, shots=CNV)
    assert picks.survey.source_names == ["1", "2", "shot1", "shot2"]
    assert picks.survey.shots.tolist() == [False, False, True, True]
    assert picks.times.tolist() == 2 * TIMES


@pytest.mark.parametrize(
    ("picks", "stations", "message"),
    [
        (HYPODD[:-6], STATIONS, "line 10 is not a pick"),
        (HYPODD.replace("2016 10", "2016 13", 1), STATIONS, "line 1 is not an event"),
        (CNV.replace("  2.75", " 2"), STATIONS, "line 6 is neither"),
        (HYPODD, None, 'stations="station.dat"'),
        (HYPODD, STATIONS.replace(",13.", ",-13."), "same sign for west"),
        (HYPODD, "name,lat,lon,elev\nA,42.1,13.1,100\n", "no pick can be used.*T1214"),
        (HYPODD, STATIONS.replace("42.6030", "142.6"), "line 3 has '142.6'"),
        (table("event,lat,lon,sta,phase,tt", "{id},{lat},{lon},{sta},{pha},{ms}"), STATIONS, "ms"),
        ("event,station,phase,time\n1,MC2,P,01/02/2016 10:00:01.5\n", STATIONS, "day or the month"),
        ("<q:quakeml xmlns:q='x'><event>", STATIONS, "truncated"),
    ],
)
def test_faulty_files_are_refused_with_the_cause(read, picks, stations, message):
    with pytest.raises(ValueError, match=message):
        read(picks, stations)


@pytest.mark.parametrize("centre", [(-17.0, 179.99), (78.0, -180.0), (0.0, 0.0)])
def test_distances_are_true_anywhere_on_earth(tmp_path, read, centre):
    true = made_up(6, 8, centre=centre).picks.survey
    survey = read(*write_hypodd(tmp_path, made_up(6, 8, centre=centre).picks))[0].survey
    source, receiver = true.pairs.T
    a, b = places(true, true.sources)[source], places(true, true.receivers)[receiver]
    geodesics = Geod(ellps="WGS84").inv(a[:, 1], a[:, 0], b[:, 1], b[:, 0])[2]
    in_plan = np.hypot(*(survey.sources[source] - survey.receivers[receiver]).T[:2])
    np.testing.assert_allclose(in_plan, geodesics, atol=0.5)


def test_another_projection_may_be_chosen(read):
    picks, said = read(frame="EPSG:32633")
    check(picks)
    assert not said and picks.survey.sources[0, 1] == pytest.approx(4.74e6, rel=1e-3)
    with pytest.raises(ValueError, match="is in degrees"):
        read(frame="EPSG:4326")


def test_a_table_may_have_a_column_for_each_phase(read):
    picks, _ = read("event,station,p_time,s_time\n1,MC2,2.4,4.3\n1,NRCA,,2.8\n1,ED03,3.9,-1\n")
    assert picks.times.tolist() == [2.4, 4.3, 2.8, 3.9] and "".join(picks.phases) == "PSSP"


def test_a_network_too_wide_for_a_flat_earth_is_reported(tmp_path, read):
    for width, expected in ((80e3, False), (600e3, True)):
        picks = made_up(10, 10, width=width, slope=0.01).picks
        assert ("curvature" in read(*write_hypodd(tmp_path, picks))[1]) == expected


def test_tables_in_metres_are_not_catalogues(tmp_path):
    (tmp_path / "a").write_text("sx,sz,rx,rz,t_s,phase\n0,0,10,0,0.01,P\n")
    (tmp_path / "b").write_text("event,station,phase,t_s\n1,2,P,0.01\n")
    (tmp_path / "sites").write_text("id,x,y,z\n1,0,0,0\n2,10,0,0\n")
    (tmp_path / "c").write_text("source_id,receiver_id,phase,t_s\nMC2,NRCA,P,2.0\n")
    (tmp_path / "degrees").write_text(STATIONS)
    assert not is_catalogue(tmp_path / "c", tmp_path / "degrees")
    assert not is_catalogue(tmp_path / "a") and not is_catalogue(tmp_path / "b", tmp_path / "sites")


def test_layers_keep_their_vertical_travel_time_on_a_coarse_grid(tmp_path):
    velest = "title\n 2  vel,depth\n 4.00 -1.0 1.0 P-MODEL\n 6.00 2.3 1.0\n"
    velest += " 2\n 2.00 -1.0 1.0\n 3.00 2.3 1.0\n"
    grid = rb.Model(np.ones((3, 2, 6)), 1000.0)
    for content in (velest, "top_m,vp,vs\n-1000,4000,2000\n2300,6000,3000\n"):
        (tmp_path / "layers").write_text(content)
        model = read_layer_model(tmp_path / "layers", grid)
        assert np.sum(1000 / model.velocity[1, 1]) == pytest.approx(2800 / 4000 + 3200 / 6000, 2e-3)
        np.testing.assert_allclose(model.vs, model.velocity / 2)
        column = read_layer_model(tmp_path / "layers")
        assert (column.velocity[0, 0] == np.where(column.axes[2] < 2299, 4000, 6000)).all()


def test_italy_is_the_same_in_both_formats(read):
    folder = field_path("italy")
    picks, said = read(folder / "phase_allday.txt", folder / "station.dat")
    assert "longitude,latitude,network,station,skip,elevation_km" in said
    assert np.unique(picks.phases, return_counts=True)[1].tolist() == [9055, 11481]
    assert (len(picks.survey.sources), picks.survey.receivers[:, 2].min()) == (659, -1541)

    def arrivals(picks):
        origins = (picks.survey.origin_times - ORIGINS[0]) / np.timedelta64(1, "s")
        events = picks.survey.pairs[:, 0]
        keys = zip(events, stations_of(picks), picks.phases, strict=True)
        return dict(zip(keys, origins[events] + picks.times, strict=True))

    first, second = arrivals(picks), arrivals(read(folder / "final.CNV", folder / "station.dat")[0])
    assert len(second) == 19877
    assert max(abs(first[key] - time) for key, time in second.items()) < 0.02


def test_quakemigrate_gives_a_file_for_each_event(read):
    picks, _ = read(field_path("iceland"), field_path("iceland/iceland_stations.txt"))
    assert picks.survey.sources[:, 2].tolist() == [5950, 5900, 6100] and len(picks.times) == 62
    assert (picks.times[0], picks.errors[0]) == pytest.approx((3.440681, 0.0729))


@pytest.mark.parametrize("start", ["#2O16 10 14 23", "2016 10 14 23", "##2016 10 14 23"])
def test_the_picks_of_an_unreadable_event_never_join_the_one_before(read, start):
    with pytest.raises(ValueError, match="line 7 follows line 6, which is not an event"):
        read(HYPODD.replace("#2016 10 14 23", start))


def test_conflicts_between_files_and_between_rows_are_reported(read):
    header, origin = "event,origin_time,evla,evlo,depth_km", "7,2016-10-14T00:00:09,42.8,13.2,6"
    rows = [f"{origin},{name},{','.join(map(str, SITES[name]))},P,2.5\n" for name in SITES]
    table = f"{header},station,stla,stlo,elevation_m,phase,tt\n{''.join(rows)}"
    moved = origin.replace("42.8", "42.81")
    assert read(table, events=f"{header}\n{origin}\n")[1] == ""
    assert "stations NRCA disagree" in read(table.replace("42.8335", "42.84"))[1]
    assert "events 7 disagree" in read(table, events=f"{header}\n{moved}\n")[1]
    assert "several origins for 7" in read(table, events=f"{header}\n{moved}\n{origin}\n")[1]
    assert "more than one origin (lines 5)" in read(table.replace(f"{origin},MC", f"{moved},MC"))[1]


def test_whole_degrees_are_read_and_a_fill_value_is_no_elevation(read):
    bare = STATIONS.partition("\n")[2]
    assert len(read(stations=bare.replace("42.9127,13.1905", "43,13"))[0].times) == len(TIMES)
    with pytest.raises(ValueError, match="NRCA have elevations such as -12345 m"):
        read(stations=STATIONS.replace("927", "-12345"))
