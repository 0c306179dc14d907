"""Pick tables as people save them, and pyGIMLi's format."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rbseis as rb
from rbseis._files import read_survey, read_topography

ROWS = [
    ["0", "2.5", "50", "1.25", "20.5"],
    ["0", "2.5", "50", "7", "21.25"],
    ["-1.5", "4", "50", "7", "22"],
]
HEADER = ["sx", "sz", "rx", "rz", "t_ms"]
SGT = "3 # sensors\n#x y\n0 62.3\n2.5 62.25\n4 61\n2 # data\n"


def table(header=HEADER, rows=ROWS, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in [header, *rows] if row)


def pair_rows(data):
    source, receiver = data.survey.pairs.T
    return np.hstack([data.survey.sources[source], data.survey.receivers[receiver]])


def assert_standard(picks):
    values = np.array(ROWS, dtype=float)
    assert_allclose(pair_rows(picks), values[:, :4], rtol=1e-12)
    assert_allclose(picks.times, values[:, 4] / 1e3, rtol=1e-12)


@pytest.fixture
def save(tmp_path):
    def write(content, name="picks.csv", encoding="utf-8"):
        raw = content if isinstance(content, bytes) else content.encode(encoding)
        (tmp_path / name).write_bytes(raw)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "header",
    [
        "sx,sz,rx,rz,t_ms",
        "SX,SZ,RX,RZ,T_MS",
        "Source X [m],Source Z [m],Receiver X [m],Receiver Z [m],Time (ms)",
        "src_x,src_depth,rec_x,rec_depth,traveltime/ms",
        "x_s,z_s,x_r,z_r,time in ms",
        "ShotX,ShotZ,GeophoneX,GeophoneZ,First break [msec]",
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "|"])
def test_usual_headers_in_any_order_give_the_same_picks(save, header, delimiter):
    order = np.random.default_rng(len(header)).permutation(5)
    names, *rows = np.array([header.split(","), *ROWS])[:, order].tolist()
    assert_standard(rb.read_picks(save(table(names, rows, delimiter))))


def test_units_y_elevation_and_errors_are_converted(save):
    header = "Source X [km],sy_km,source elevation (ft),rx_cm,ry_m,rz_mm,Time (µs),err_ns\n"
    picks = rb.read_picks(save(header + "1,2,10,300,4,500,250,40\n"))
    assert_allclose(pair_rows(picks), [[1000, 2000, -3.048, 3, 4, 0.5]])
    assert_allclose([picks.times, picks.errors], [[250e-6], [40e-9]])


def test_errors_without_a_unit_have_that_of_the_times(save):
    picks = rb.read_picks(save("sx sz rx rz t_ms error\n0 0 1 1 20 0.5\n"))
    assert_allclose(picks.errors, [0.5e-3])
    with pytest.warns(rb.RbseisWarning, match="read in ms, as asked"):
        picks = rb.read_picks(save("sx sz rx rz t_s err_s\n0 0 1 1 20 0.5\n"), time_unit="ms")
    assert_allclose(picks.errors, [0.5e-3])


@pytest.mark.parametrize(
    "content",
    [
        table(delimiter=";").replace(".", ","),
        table(delimiter="\t").replace(".", ","),
        table(delimiter="    "),
        table(delimiter=", "),
        table(end="\r\n"),
        table(end="\r"),
        table(end=",,\n"),
        table().rstrip(),
        table().replace("-", "\u2212"),
        table(rows=[[f'"{cell.replace(".", ",")}"' for cell in row] for row in ROWS]),
        "sep=;\n" + table(delimiter=";"),
        "# " + table(delimiter=" "),
        "Survey 12, line 3\n# sx is east of the well\n\n" + table(end="\n\n,,,,\n") + "% end\n",
        table([*HEADER[:4], "time"], [["m", "m", "m", "m", "ms"], *ROWS]),
        table(rows=ROWS[:1]) + table(rows=ROWS[1:]),
    ],
)
def test_layouts_give_the_same_picks(save, content, recwarn):
    assert_standard(rb.read_picks(save(content)))
    assert not recwarn


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_give_the_same_picks(save, encoding):
    rows = [[*row[:4], f"{float(row[4]) * 1000:.0f}"] for row in ROWS]
    content = "Bohrung Süd\n" + table([*HEADER[:4], "Time (µs)"], rows)
    assert_standard(rb.read_picks(save(content, encoding=encoding)))


@pytest.mark.parametrize("header", [[], ["a", "b", "c", "d", "e"]])
def test_unknown_columns_are_asked_for_and_then_read(save, header):
    path = save(table(header))
    with pytest.raises(ValueError, match=r"picks\.csv.*name the columns"):
        rb.read_picks(path)
    assert_standard(rb.read_picks(path, columns="sx,sz,rx,rz,t", time_unit="ms"))
    assert_standard(rb.read_picks(path, columns=HEADER))


def test_a_missing_time_unit_is_asked_for(save):
    path = save(table([*HEADER[:4], "time"]))
    with pytest.raises(ValueError, match="no time unit"):
        rb.read_picks(path)
    assert_standard(rb.read_picks(path, time_unit="ms"))


def test_named_columns_can_be_skipped_but_not_forgotten(save):
    path = save(table([], [["7", *row] for row in ROWS]))
    assert_standard(rb.read_picks(path, columns=["skip", *HEADER]))
    with pytest.raises(ValueError, match="6 values, but there are 5 columns"):
        rb.read_picks(path, columns=HEADER)


@pytest.mark.parametrize("delimiter", [",", " "])
def test_bad_picks_are_left_out_and_counted(save, delimiter):
    bad = [["0", "1", "2", "3", time] for time in ("", "-1", "NaN", "#DIV/0!")]
    with pytest.warns(rb.RbseisWarning, match=r"4 of 7 picks.*lines 3, 4, 5, 6"):
        picks = rb.read_picks(save(table(HEADER, [ROWS[0], *bad, *ROWS[1:]], delimiter)))
    assert_standard(picks)


def test_a_row_of_totals_is_not_a_pick(save):
    rows = [[f"S{n}", *row] for n, row in enumerate(ROWS)] + [
        ["Total", "1", "9", "150", "15", "64"]
    ]
    with pytest.warns(rb.RbseisWarning, match="hold no data and were skipped: 5"):
        assert_standard(rb.read_picks(save(table(["source", *HEADER], rows))))


def test_a_stray_byte_does_not_spoil_utf8(save):
    content = b"S\xfcd\n" + "sx,sz,rx,rz,Time (µs)\n0,0,1,1,250\n".encode()
    assert_allclose(rb.read_picks(save(content)).times, [250e-6])


def test_an_unused_column_is_reported(save):
    with pytest.warns(rb.RbseisWarning, match="'eror'"):
        assert_standard(rb.read_picks(save(table([*HEADER, "eror"], [[*r, "1"] for r in ROWS]))))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (table(rows=[]), "no row"),
        (table()[:-9], "truncated"),
        (table().replace("21.25", "2l.25"), "line 3 has '2l.25'"),
        (table(rows=[["0", "0", "1", "1", "-1"]]), "all 1 picks"),
        (table([*HEADER[:4], "t (fortnights)"]), "unit"),
        (table(["sx", "sy", "rx", "rz", "t_ms"]), "one station only"),
        (table(HEADER, [["0", "2.5", "1,500", "7", "2"]], ";"), "decimals or thousands"),
        (table() + table([*HEADER[:4], "t_us"]), "another table"),
        (b"PK\x03\x04" + bytes(50), "workbook"),
        (bytes(range(256)) * 4, "binary"),
    ],
)
def test_faulty_tables_name_the_file_and_the_cause(save, content, cause):
    with pytest.raises(ValueError, match=rf"picks\.csv: .*{cause}"):
        rb.read_picks(save(content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: there is no such file"):
        rb.read_picks(tmp_path / "absent.csv")


def test_picks_by_name_take_their_positions_from_a_station_table(save):
    path = save("shot,receiver,t_ms\n7,B,3\n7,a,4\n")
    stations = save("id,x,y,elevation\n007,1,2,120\nA,3,4,-30\nB,5,6,0\n", "stations.csv")
    with pytest.raises(ValueError, match="give a station table"):
        rb.read_picks(path)
    picks = rb.read_picks(path, stations=stations)
    assert_array_equal(pair_rows(picks), [[1, 2, -120, 5, 6, 0], [1, 2, -120, 3, 4, 30]])
    with pytest.raises(ValueError, match="'C' are not in"):
        rb.read_picks(save("shot,receiver,t_ms\n7,C,3\n"), stations=stations)


@pytest.mark.parametrize(
    "data",
    [
        "#s g t\n1 2 0.015\n1 3 0.025\n",
        "#g\ts\tt\n2 1 0.015\n3 1 0.025\n0\n",
        "# g s err t valid\n2 1 1e-3 0.015 1\n3 1 1e-3 0.025 1\n",
    ],
)
def test_sgt_gives_the_geometry_in_depth(save, data):
    picks = rb.read_picks(save(SGT + data, "line.sgt"))
    assert_allclose(pair_rows(picks), [[0, -62.3, 2.5, -62.25], [0, -62.3, 4, -61]])
    assert_allclose(picks.times, [0.015, 0.025])


def test_sgt_in_3d_turns_only_the_last_axis_down(save):
    picks = rb.read_picks(save("2\n# x y z\n0 1 2\n3 4 -5\n1\n# s g t\n2 1 0.5\n", "cube.dat"))
    assert_array_equal(pair_rows(picks), [[3, 4, 5, 0, 1, -2]])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("#s g t\n1 2 0.015\n", "truncated"),
        ("#s g t\n1 2 0.015\n0 3 0.02\n", "'0' are not in"),
        ("#s g t\n1 2 0.015\n1 3 0.02\n2 3 0.01\n", "beyond the 2 picks"),
    ],
)
def test_faulty_sgt_names_the_cause(save, data, cause):
    with pytest.raises(ValueError, match=rf"line\.sgt: .*{cause}"):
        rb.read_picks(save(SGT + data, "line.sgt"))


@pytest.mark.parametrize("ndim", [2, 3])
def test_written_picks_and_residuals_read_back_exactly(tmp_path, ndim, recwarn):
    rng = np.random.default_rng(ndim)
    survey = rb.Survey(6e5 + rng.normal(size=(3, ndim)), rng.normal(size=(4, ndim)))
    picks = rb.Picks(survey, rng.uniform(1e-9, 1, 12), rng.uniform(1e-9, 1, 12))
    rb.write_picks(tmp_path / "picks.csv", picks)
    rb.write_residuals(tmp_path / "residuals.csv", picks, [np.nan, *rng.normal(size=11)])
    for name in ("picks.csv", "residuals.csv"):
        again = rb.read_picks(tmp_path / name)
        assert_array_equal(pair_rows(again), pair_rows(picks))
        assert_array_equal([again.times, again.errors], [picks.times, picks.errors])
    assert not recwarn


def test_names_from_a_users_file_stay_text_in_our_tables(save, tmp_path):
    names = ["=SUM(A1:A9)", "+1", "@here", "-2", "007", "Süd, 2"]
    rows = [["S", f'"{name}"', "0", "0", str(x), "1", "2"] for x, name in enumerate(names)]
    picks = rb.read_picks(save(table(["source_id", "receiver_id", *HEADER], rows)))
    rb.write_residuals(tmp_path / "out.csv", picks, np.arange(6) / 1e3)
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        written = list(csv.DictReader(file))
    assert [row["receiver_id"] for row in written] == ["'" + n for n in names[:4]] + names[4:]
    assert_allclose([float(row["predicted_s"]) for row in written], (2 - np.arange(6)) / 1e3)
    assert rb.read_picks(tmp_path / "out.csv").survey.receiver_names == names


def test_mangled_tables_are_read_or_refused_but_never_crash(save, recwarn):
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        name, text = [("a.csv", table()), ("a.sgt", SGT + "#s g t\n1 2 .1\n1 3 .2\n")][
            rng.integers(2)
        ]
        raw = bytearray(text.encode())
        for place in rng.integers(len(raw), size=3):
            raw[place] = rng.choice(list(b',;. \n"#-e0x\xb5'))
        try:
            assert (rb.read_picks(save(bytes(raw[: rng.integers(40, 90)]), name)).times > 0).all()
        except ValueError as error:
            assert name in str(error)
            refused += 1
    assert 0 < refused < 300


def test_picks_know_their_lines_across_comments_and_quoted_line_breaks(save):
    content = 'title\nsx,sz,rx,rz,t_ms,\n0,0,1,0,1,"two\nlines"\n\n# note\n0,0,2,0,2\n0,0,3,0,3,\n'
    picks = rb.read_picks(save(content.replace("t_ms,", "t_ms,residual")))
    assert_array_equal([picks.lines, picks.times * 1e3], [[3, 7, 8], [1, 2, 3]])


@pytest.mark.parametrize(
    ("delimiter", "decimal"), [(",", "."), (";", ","), (" ", "."), ("\t", ",")]
)
def test_a_long_table_with_a_few_irregular_rows_is_read_exactly(save, delimiter, decimal):
    values = np.random.default_rng(0).uniform(1, 99, size=(7000, 5)).round(2)
    rows = [[f"{value:.2f}".replace(".", decimal) for value in row] for row in values]
    rows[1500][-1] += " # checked"
    rows[6500][-1] = "n/a"
    with pytest.warns(rb.RbseisWarning, match=r"1 of 7000 picks.*lines 6502\)"):
        picks = rb.read_picks(save(table(HEADER, rows, delimiter)))
    kept = np.arange(7000) != 6500
    assert_allclose(np.column_stack([pair_rows(picks), picks.times * 1e3]), values[kept])
    assert_array_equal(picks.lines, np.flatnonzero(kept) + 2)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "|"])
def test_rows_read_in_bulk_agree_with_rows_read_one_by_one(save, delimiter):
    rng = np.random.default_rng(1)
    names, times = ["A", "7", '"B, 2"', '"007"'], ["1.5", '"2.25"', "1e1", "nan", "n/a", "+.5"]
    rows = [
        [rng.choice(names), *map(str, rng.integers(9, size=4)), rng.choice(times)]
        for _ in range(60)
    ]
    with pytest.warns(rb.RbseisWarning):
        # A comment at its end makes a row irregular.
        bulk, single = (
            rb.read_picks(
                save(table(["shot", *HEADER], rows, delimiter, end).replace(" # a", "", 1))
            )
            for end in ("\n", " # a\n")
        )
    assert bulk.survey.source_names == single.survey.source_names
    assert_array_equal(pair_rows(bulk), pair_rows(single))
    assert_array_equal([bulk.times, bulk.lines], [single.times, single.lines])


def test_a_table_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "w") as file:
        file.write(table())
        file.truncate(1_100_000_000)
    with pytest.raises(ValueError, match=r"huge\.csv: .*the limit for a table is 1 GB"):
        rb.read_picks(tmp_path / "huge.csv")


def test_phases_stay_apart_and_other_phases_are_counted(save, tmp_path):
    labels = ["Pg", "s", "PmP", "Pn", "pP"]
    rows = [["A", "7", "0", "0", "50", "0", f"{20 + n}", p] for n, p in enumerate(labels)]
    with pytest.warns(rb.RbseisWarning) as said:
        picks = rb.read_picks(save(table(["shot", "receiver", *HEADER, "Phase"], rows)))
    assert "2 picks of the phases 'PmP', 'pP'" in str(said[0].message)
    assert "earlier branch of the same phase, and were left out (lines 5)" in str(said[1].message)
    rb.write_picks(tmp_path / "a.csv", picks, comment="automatic picks of sx, rx and t")
    rb.write_residuals(tmp_path / "b.csv", picks, [0.0, 0.001])
    for again in (picks, rb.read_picks(tmp_path / "a.csv"), rb.read_picks(tmp_path / "b.csv")):
        assert (again.phases.tolist(), again.times.tolist()) == (["P", "S"], [0.02, 0.021])
        assert (again.survey.source_names, again.survey.receiver_names) == (["A"], ["7"])
    with pytest.raises(ValueError, match="phases '1', '2' are not known"):
        rb.read_picks(save("sx,sz,rx,rz,t_ms,phase\n0,0,5,0,1,1\n0,0,5,0,2,2\n"))


def test_shots_with_their_own_positions_are_not_moved_onto_geophones(save):
    stations = save("id,x,elevation\n1,0,0\n2,5,0\n3,10,0\n", "geophones.csv")
    path = save("shot,shot_x,shot_elevation,receiver,t_ms\n1,-10,0,2,15\n2,20,0,3,10\n")
    with pytest.warns(rb.RbseisWarning, match="sources 1, 2 disagree with geophones.csv"):
        picks = rb.read_picks(path, stations=stations)
    assert_array_equal(pair_rows(picks), [[-10, 0, 5, 0], [20, 0, 10, 0]])
    shots = save("Shot,Shot X,Shot Elevation\n1,-10,0\n2,20,0\n", "shots.csv")
    by_name = save("shot,receiver,t_ms\n1,2,15\n2,3,10\n")
    again = rb.read_picks(by_name, stations=stations, shots=shots)
    assert_array_equal(pair_rows(again), pair_rows(picks))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "shot,receiver,sx,sz,rx,rz,t_ms\n1,2,0,0,5,0,9\n1,3,0,0,14,0,9\n"),
        ("a.sgt", "3\n#x y\n0 0\n5 0\n14 0\n2\n#s g t\n1 2 .1\n1 3 .2\n"),
    ],
)
def test_a_station_table_replaces_complete_coordinates_and_says_so(save, name, content):
    stations = save("id,x,elevation\n1,0,0\n2,5,0\n3,10,0\n", "stations.csv")
    with pytest.warns(rb.RbseisWarning, match="receivers 3 disagree .* by up to 4 m"):
        assert_array_equal(
            rb.read_picks(save(content, name), stations=stations).survey.offsets, [5, 10]
        )


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("sx,sz,rx,rz,offset,t_ms\n0,0,30,40,-30,9\n0,0,30,40,50,9\n0,0,9,0,29,9\n", "lines 4"),
        ("shot,sx,sz,rx,rz,t_ms\nA,0,0,30,0,9\nA,1,0,40,0,9\n", "sources A have more than one"),
        ("sx,sz,rx,rz,t_ms\n0,412,10,413,9\n0,412,20,415,19\n", "looks like elevation"),
        ("sx,sz,rx,rz,t_ms\n0,-5,10,-5,9\n0,-5,10,-25,19\n", "looks like elevation"),
    ],
)
def test_doubtful_geometry_is_reported(save, content, said):
    with pytest.warns(rb.RbseisWarning, match=said) as caught:
        rb.read_picks(save(content))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "content",
    [
        "sx,source_depth,rx,receiver_depth,t_ms\n0,412,10,413,9\n0,412,20,415,19\n",
        "sx,sz,rx,rz,t_ms\n0,-412,10,-413,9\n0,-412,20,-415,19\n",
        "sx,sz,rx,rz,t_ms\n0,405,10,405,9\n0,405,10,425,19\n",
        "sx,sz,rx,rz,t_ms\n0,0,10,1,9\n0,0,20,3,19\n",
    ],
)
def test_plausible_depths_raise_no_doubt(save, content, recwarn):
    assert len(rb.read_picks(save(content)).times) == 2
    assert not recwarn


def test_repeated_shots_stay_separate_through_a_table(tmp_path):
    survey = rb.Survey([(0, 0), (0, 0)], [(5, 0), (9, 0)])
    rb.write_picks(tmp_path / "a.csv", rb.Picks(survey, [1, 2, 3, 4]))
    assert_array_equal(rb.read_picks(tmp_path / "a.csv").survey.pairs, survey.pairs)


@pytest.mark.parametrize("times", [(",t_s", ",0"), ("", "")])
def test_pairs_are_read_without_their_times(save, times):
    survey = read_survey(save("sx,sz,rx,rz{0}\n2,5,32,5{1}\n2,5,2,10{1}\n".format(*times)))
    assert_array_equal(survey.offsets, [30, 5])


def test_stations_in_degrees_are_projected_and_keep_their_frame(save):
    stations = save("name,lat,lon,elevation_m\nA,0,179.99,5\nB,0,-179.99,5\n", "stations.csv")
    survey = rb.read_picks(save("shot,receiver,t_s\nA,B,0.5\n"), stations=stations).survey
    assert_allclose(survey.offsets, 0.02 * 111319.5, rtol=1e-6)
    assert_allclose(survey.frame.to_geographic(*survey.receivers[0, :2]), [0, -179.99], atol=1e-8)


def test_a_station_table_without_a_header_is_read_with_its_columns_named(save):
    path, stations = save("shot,receiver,t_s\nA,B,0.5\n"), save("0 5 A\n30 7 B\n", "s.txt")
    with pytest.raises(ValueError, match="station_columns"):
        rb.read_picks(path, stations=stations)
    picks = rb.read_picks(path, stations=stations, station_columns="x,elevation,id")
    assert_array_equal(pair_rows(picks), [[0, -5, 30, -7]])


def test_sgt_honours_units_and_the_default_station_columns(save, recwarn):
    picks = rb.read_picks(save("2\n0 0 3\n9 0 4\n1\n# s g t/ms err/%\n1 2 20 5\n", "a.sgt"))
    assert_allclose([*pair_rows(picks)[0], *picks.times, *picks.errors], [0, -3, 9, -4, 0.02, 1e-3])
    picks = rb.read_picks(save("2\n# z/mm x/mm\n3 0\n4 9\n1\n# s g t\n1 2 1\n0\n", "a.sgt"))
    assert_allclose(pair_rows(picks), [[0, -0.003, 0.009, -0.004]])
    assert not recwarn


@pytest.mark.parametrize("row", ["0 2 0.1", "2.5 4 0.1"])
def test_sgt_indices_are_explained(save, row):
    with pytest.raises(ValueError, match=r"lines 9\): s and g are indices.* from 1 to 3"):
        rb.read_picks(save(SGT + f"#s g t\n1 2 0.015\n{row}\n", "line.sgt"))


@pytest.mark.parametrize("ndim", [2, 3])
def test_written_sgt_lists_each_place_once_and_reads_back(tmp_path, ndim):
    places = np.random.default_rng(ndim).normal(size=(4, ndim)) * 50
    survey = rb.Survey(places[:2] + 1e-4, places[::-1])
    picks = rb.Picks(survey, np.arange(1, 9) / 7, errors=1e-3)
    rb.write_picks(tmp_path / "a.sgt", picks, comment="automatic")
    assert (tmp_path / "a.sgt").read_text().startswith("# automatic\n4\n# x y")
    again = rb.read_picks(tmp_path / "a.sgt")
    assert_allclose(pair_rows(again), pair_rows(picks), atol=2e-4)
    assert_array_equal([again.times, again.errors], [picks.times, picks.errors])
    with pytest.raises(ValueError, match="write P and S apart"):
        rb.write_picks(tmp_path / "a.sgt", picks.replace(phases=["P", "S"] * 4))


SEISIMAGER = (
    "1996 0 3.0\n0 2 4.0\n-2.0 2 0.0\n0.0 4.0 1\n4.0 12.5 1\n-2.0 1 0.0\n8.0 20.0 2\n0 0\n0\n"
)


def test_seisimager_picks_are_in_milliseconds_with_a_source_for_each_shot(save):
    with pytest.warns(rb.RbseisWarning, match="stations are at depth 0"):
        picks = rb.read_picks(save(SEISIMAGER, "line.vs"))
    assert_array_equal(pair_rows(picks), [[-2, 0, 0, 0], [-2, 0, 4, 0], [-2, 0, 8, 0]])
    assert_allclose(picks.times, [0.004, 0.0125, 0.02])
    assert_array_equal([picks.survey.pairs[:, 0], picks.lines], [[0, 0, 1], [4, 5, 7]])
    with pytest.raises(ValueError, match="ends before pick 1 of 1 of shot 2"):
        rb.read_picks(save(SEISIMAGER[:-17], "line.vs"))


def test_pyrefra_picks_find_their_tables(save):
    save("1 0 0 0\n2 0 4 1\n", "receivers.geo")
    save("1 0 -3 -0.5\n", "shots.geo")
    with pytest.warns(rb.RbseisWarning, match="PyRefra|beside it"):
        picks = rb.read_picks(save("1 1 0.010 0.009 0.011\n1 2 0.02 0.018 0.022\n", "picks.dat"))
    assert_array_equal(pair_rows(picks), [[-3, 0.5, 0, 0], [-3, 0.5, 4, -1]])
    assert_allclose([picks.times, picks.errors], [[0.01, 0.02], [0.001, 0.002]])


def test_one_workbook_holds_the_picks_and_the_stations(tmp_path, recwarn):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "line.xlsx"
    sheets = {
        "notes": [["Line 3"]],
        "stations": [["id", "x (ft)", "elevation (m)"], [1, 0, 1.234], ["G 2", 100, 2.5]],
        "picks": [["Picked\non site"], [], ["Shot", "Receiver", "Time [ms]"], [1, "G 2", 12.125]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    picks = rb.read_picks(path, stations=path)
    assert_allclose(pair_rows(picks), [[0, -1.234, 30.48, -2.5]])
    assert (picks.times.tolist(), picks.lines.tolist()) == ([0.012125], [4])
    assert not [w for w in recwarn if w.category is rb.RbseisWarning]
    with pytest.raises(ValueError, match="no sheet 'line 4' with content, only notes, stations"):
        rb.read_picks(path, sheet="line 4")


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
@pytest.mark.parametrize(
    "content",
    [
        "Distance (km),Elevation (m)\n0,100\n0.01,-9999\n0.02,102.5\n",
        "x;depth\n0;-100\n20;-102,5\n",
        "x z\n0 100\n20 102.5\n",
        "line 3\n0 100\n20 102.5\n",
        "0,100\n20,102.5\n",
    ],
)
def test_topography_is_read_in_depth(save, content):
    assert_allclose(read_topography(save(content)), [[0, -100], [20, -102.5]])


def test_the_topography_in_an_sgt_file_is_pointed_out_and_can_be_read(save):
    path = save(SGT + "#s g t\n1 2 0.015\n1 3 0.025\n1\n# x y z\n9 58 0\n", "line.sgt")
    with pytest.warns(rb.RbseisWarning, match="give it as the topography"):
        assert len(rb.read_picks(path).times) == 2
    with pytest.warns(rb.RbseisWarning, match="y is taken as elevation"):
        assert_array_equal(read_topography(path)[2:], [[4, -61], [9, -58]])


@pytest.mark.parametrize(
    "header",
    [
        "Tx_X,Tx_Z,Rx_X,Rx_Z,Travel time [ms]",
        "Shot Location (m),Shot Depth (m),Geophone Location (m),Geophone Z,First Break Time (ms)",
        "event_x,event_depth,station_x,station_depth,t_ms",
    ],
)
def test_the_names_of_other_trades(save, header):
    assert_standard(rb.read_picks(save(table(header.split(",")))))


def test_vague_names_give_way_to_plain_ones(save):
    header = ["event", "shot", "Source Position", *HEADER]
    with pytest.warns(rb.RbseisWarning, match="not used: 'event', 'Source Position'"):
        assert_standard(rb.read_picks(save(table(header, [["7", r[0], "9", *r] for r in ROWS]))))


def test_spaces_within_unknown_names_do_not_part_the_columns(save):
    with pytest.raises(ValueError, match=r"Shot Peg \(m\), Geophone X \(m\), Arrival Time"):
        rb.read_picks(save("Shot Peg (m),Geophone X (m),Arrival Time (ms)\n0,5,3\n"))


def test_cells_may_repeat_their_unit_and_spell_their_validity(save):
    rows = [[*row[:4], f"{row[4]} ms", "TRUE"] for row in ROWS] + [[*ROWS[0], "False"]]
    with pytest.warns(rb.RbseisWarning, match="1 of 4 picks"):
        assert_standard(rb.read_picks(save(table([*HEADER, "valid"], rows))))
    with pytest.raises(ValueError, match="'22 s' under 't_ms'"):
        rb.read_picks(save(table().replace("22", "22 s")))


def test_the_names_of_an_sgt_files_coordinates_are_honoured(save):
    def read(names, **options):
        content = f"# a note\n2\n# {names}\n0 3\n9 4\n1\n# s g t\n1 2 0.02\n"
        return pair_rows(rb.read_picks(save(content, "a.sgt"), **options)).tolist()

    assert read("x depth") == [[0, 3, 9, 4]]
    assert read("x y", ndim=3) == [[0, 3, 0, 9, 4, 0]]
    with pytest.warns(rb.RbseisWarning, match="not used: 'h'"):
        assert read("x h") == [[0, 0, 9, 0]]


def test_a_station_table_is_never_passed_over_in_silence(save):
    path = save(SGT + "#s g t\n1 2 0.015\n1 3 0.025\n", "line.sgt")
    with pytest.warns(rb.RbseisWarning, match="lacks some of the receivers"):
        rb.read_picks(path, stations=save("id,x,elevation\n1,0,62.3\n2,2.5,62.25\n"))
    with pytest.raises(ValueError, match=r"in metres, and .* is in degrees"):
        rb.read_picks(path, stations=save("name,lat,lon,elevation_m\nA,42.5,13.5,100\n"))


def test_the_sign_of_pyrefras_z_is_reported_and_can_be_given(save):
    save("1\t0\t0\t0\n2\t4\t0\t1.5\tZ\n", "receivers.geo")
    save("1 -3 0 0.5\n", "shots.geo")
    path = save("1 2 0.02 0.019 0.021\n", "picks.dat")
    with pytest.warns(rb.RbseisWarning) as said:
        assert_array_equal(pair_rows(rb.read_picks(path)), [[-3, -0.5, 4, -1.5]])
        early = rb.read_picks(path, station_columns="id,x,y,depth")
    assert_array_equal(pair_rows(early), [[-3, 0.5, 4, 1.5]])
    assert sum("taken as elevation" in str(warning.message) for warning in said) == 2


def test_an_elevation_grid_gives_the_centres_of_its_cells(save):
    grid = "ncols 2\nNROWS 2\nxllcorner 100\nyllcenter 0\ncellsize 10\nNODATA_value -1\n1 2\n3 -1\n"
    with pytest.warns(rb.RbseisWarning, match="1 points have no elevation"):
        assert_array_equal(
            read_topography(save(grid)), [[105, 0, -3], [105, 10, -1], [115, 10, -2]]
        )
    with pytest.raises(ValueError, match="truncated"):
        read_topography(save(grid[:-4]))


@pytest.mark.ci_only
@pytest.mark.parametrize("ndim", [2, 3])
def test_pygimli_opens_our_sgt_and_we_open_its_copy(tmp_path, ndim):
    traveltime = pytest.importorskip("pygimli.physics.traveltime", reason="needs pyGIMLi")
    points = np.random.default_rng(0).uniform(-50, 50, (5, ndim))
    survey = rb.Survey(points[:2], points[1:], [(0, 0), (0, 3), (1, 1), (1, 2)])
    picks = rb.Picks(survey, survey.offsets / 500, np.full(4, 1e-3))
    rb.write_picks(tmp_path / "ours.sgt", picks, comment="a note")
    data = traveltime.load(str(tmp_path / "ours.sgt"))
    sensors = np.array(data.sensors())[:, :ndim] * [*[1] * (ndim - 1), -1]
    ends = [sensors[np.array(data[column], dtype=int)] for column in "sg"]
    assert_allclose(np.hstack(ends), pair_rows(picks))
    assert_allclose([data["t"], data["err"]], [picks.times, picks.errors])
    data.save(str(tmp_path / "theirs.sgt"))
    again = rb.read_picks(tmp_path / "theirs.sgt", ndim=ndim)
    assert_allclose(pair_rows(again), pair_rows(picks))
    assert_allclose([again.times, again.errors], [picks.times, picks.errors])


@pytest.mark.parametrize("delimiter", ", \t;")
def test_every_row_may_end_in_a_remark(save, delimiter):
    rows = [[*row[:4], f"{row[4]}  # noisy, 2; 3"] for row in ROWS]
    assert_standard(rb.read_picks(save(table(HEADER, rows, delimiter))))


@pytest.mark.parametrize("order", [1, -1])
def test_a_number_sign_in_a_name_starts_no_remark(save, order):
    header = ["shot", "sx", "sz", "rx", "rz", "t_ms"]
    rows = [[f"Shot #{shot}", shot, "0", "50", "5", f"2{shot}"][::order] for shot in "123"]
    picks = rb.read_picks(save(table(header[::order], rows, ",")))
    assert list(picks.survey.source_names) == ["Shot #1", "Shot #2", "Shot #3"]
    assert_allclose(picks.times, [0.021, 0.022, 0.023])
