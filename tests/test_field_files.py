"""Files from real recorders and other projects, which are read in place."""

import json
import warnings

import numpy as np
import pytest
from field_data import field_path
from numpy.testing import assert_allclose

import rbseis as rb

pytestmark = pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")


def uniform_fit(picks):
    offsets = picks.survey.offsets
    velocity = (offsets @ offsets) / (offsets @ picks.times)
    return velocity, np.sqrt(np.mean((picks.times - offsets / velocity) ** 2))


def bukov(reader, name, **tables):
    folder = field_path("bukov")
    return reader(folder / name, stations=folder / "stations.csv", **tables)


def format_samples():
    pytest.importorskip("obspy")
    pytest.importorskip("segyio")
    folder = field_path("formats")
    for name, readings in json.loads((folder / "expected.json").read_text()).items():
        # Where the two differ, segyio has misread unnormalised IBM floats.
        facts = readings["obspy"] if isinstance(readings["obspy"], dict) else readings["segyio"]
        yield folder / name, facts, readings.get("segyio_t0_ms")


def test_format_samples_have_the_expected_traces_and_times():
    for path, facts, t0_ms in format_samples():
        dt = facts.get("dt") or facts["dt_us"] / 1e6
        survey = rb.Survey([[0, 0]], np.ones((facts["ntr"], 2)))
        if not dt:
            with pytest.raises(ValueError, match="no sample interval"):
                rb.read_seismograms(path, survey=survey)
        data = rb.read_seismograms(path, survey=survey, dt=None if dt else 0.004)
        t0 = float(facts.get("DELAY", facts.get("b", 0))) if t0_ms is None else t0_ms / 1e3
        assert data.traces.shape == (facts["ntr"], facts["ns"]), path
        found = [data.dt, data.t0, np.abs(data.traces[0]).max()]
        assert_allclose(found, [dt or 0.004, t0, facts["absmax0"]], rtol=1e-6, err_msg=str(path))
        if "sum0" in facts:
            assert_allclose(data.traces[0].sum(), facts["sum0"], rtol=1e-6, err_msg=str(path))
        else:
            with warnings.catch_warnings(action="ignore"):
                first = pytest.importorskip("obspy").read(path, format=facts["format"])[0]
            assert_allclose(data.traces[0], first.data, rtol=1e-6, err_msg=str(path))


def test_format_samples_have_the_expected_positions():
    placed = [
        (p, f) for p, f, _ in format_samples() if any(f.get("src_xy", []) + f.get("rec_xy", []))
    ]
    assert len(placed) == 5
    for path, facts in placed:
        survey = rb.read_seismograms(path).survey
        source = [*facts["src_xy"][: survey.ndim - 1], facts["src_depth"] - facts["src_elev"]]
        receiver = [*facts["rec_xy"][: survey.ndim - 1], -facts["rec_elev"]]
        assert_allclose([survey.sources[0], survey.receivers[0]], [source, receiver])


def test_seg2_headers_place_a_spread_and_truncation_is_noticed(tmp_path):
    pytest.importorskip("obspy")
    path = field_path("formats/obspy/20180307_031245000.0.seg2")
    with pytest.warns(rb.RbseisWarning, match="distances along a spread"):
        survey = rb.read_seismograms(path).survey
    assert_allclose([survey.sources[0], survey.receivers[0]], [[1000, 0], [1004, 0]])
    (tmp_path / "cut.dat").write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"cut\.dat: .*truncated"):
        rb.read_seismograms(tmp_path / "cut.dat")


def test_arrenaes_is_read_as_it_is_with_its_columns_named():
    path = field_path("arrenaes/AM13_data.eas")
    with pytest.raises(ValueError, match="name the columns"):
        rb.read_picks(path)
    picks = rb.read_picks(path, columns="sx,sz,rx,rz,t,error", time_unit="ns")
    assert len(picks.times) == 702
    assert_allclose(picks.errors, 0.8e-9)
    assert_allclose(uniform_fit(picks), [0.1423e9, 2.52e-9], rtol=2e-3)


def test_the_refraction_line_is_read_in_depth():
    picks = rb.read_picks(field_path("refraction/example_topo.sgt"))
    stations = np.unique(np.vstack([picks.survey.sources, picks.survey.receivers]), axis=0)
    assert (len(picks.times), len(stations)) == (641, 56)
    assert_allclose(stations[[0, -1]], [[0, -62.3], [108.46, -62]])


def test_bukov_picks_fit_a_uniform_model_in_their_plane():
    picks = bukov(rb.read_picks, "picks.csv")
    flat, plane = rb.processing.project_to_plane(picks)
    assert len(picks.times) == 912
    assert plane.is_map and plane.largest < 0.5
    assert_allclose([uniform_fit(picks), uniform_fit(flat)], [[6133, 0.40e-3]] * 2, rtol=0.015)


def test_bukov_records_are_read_with_their_tables_and_drawn_with_their_picks():
    obspy, pyplot = pytest.importorskip("obspy"), pytest.importorskip("matplotlib.pyplot")
    data = bukov(rb.read_seismograms, "", shots=field_path("bukov/shots.csv"))
    assert data.traces.shape == (54 * 24, 2400)
    with pytest.warns(UserWarning):
        first = obspy.read(field_path("bukov/100.dat"), format="SEG2")
    assert_allclose(
        data.traces[:24], [t.data * t.stats.calib / first[0].stats.calib for t in first]
    )
    assert data.survey.receiver_names[:24] == [str(number) for number in range(20, 44)]
    picks = bukov(rb.read_picks, "picks.csv")
    figure = rb.plot.gather(data, 0, picks=picks, window=(0, 0.02))
    (marks,) = (c for c in figure.axes[0].collections if c.get_label() == "picks")
    pyplot.close(figure)
    of_source = picks.times[picks.survey.pairs[:, 0] == 0]
    assert_allclose(np.unique(marks.get_offsets()[:, 1].data), np.unique(of_source) * 1e3)


def test_seisimager_picks_rise_with_offset():
    picks = rb.read_picks(field_path("refraction/seisimager.vs"))
    assert (len(picks.survey.sources), len(picks.survey.receivers), len(picks.times)) == (
        5,
        24,
        120,
    )
    assert_allclose([picks.survey.offsets[0], picks.times[0]], [20, 0.054641462])


def onset_ratios(data, picks, window):
    """Return, for each pick with a trace, the RMS in a window after it over that before it."""
    rows = {pair: row for row, pair in enumerate(named_pairs(data.survey))}
    ratios = []
    for index, pair in enumerate(named_pairs(picks.survey)):
        if pair in rows:
            assert_allclose(data.survey.offsets[rows[pair]], picks.survey.offsets[index], atol=0.01)
            lag, trace = data.times - picks.times[index], data.traces[rows[pair]]
            after, before = (trace[..., abs(lag - s * window / 2) < window / 2] for s in (1, -1))
            ratios.append(np.sqrt(after.var(axis=-1).sum() / before.var(axis=-1).sum()))
    return np.array(ratios)


def named_pairs(survey):
    return [(survey.source_names[s], survey.receiver_names[r]) for s, r in survey.pairs]


def test_summit_records_line_up_with_their_picks_without_any_option():
    pytest.importorskip("obspy")
    data, picks = (
        rb.read_seismograms(field_path("summit")),
        rb.read_picks(field_path("summit/picks.dat")),
    )
    assert (data.survey.source_names, data.survey.ndim, data.t0) == (
        ["1", "4", "15", "27"],
        2,
        -0.2,
    )
    ratios = onset_ratios(data, picks, 0.008)
    assert len(ratios) > 230 and np.mean(ratios > 2) > 0.9


def test_iceland_is_read_as_vectors_that_line_up_with_its_picks(tmp_path):
    pytest.importorskip("obspy")
    folder = field_path("iceland")
    stations = folder / "iceland_stations.txt"
    data, picks = (read(folder, stations=stations) for read in (rb.read_seismograms, rb.read_picks))
    assert data.traces.shape[:2] == (36, 3) and np.isfinite(data.traces).all()
    # Differences take out the microseism. Of all shifts of the picks, the onsets must be clearest
    # for one within 0.2 s, which is about twice the picks' stated error.
    sharp = rb.Seismograms(data.survey, np.diff(data.traces), data.dt, data.t0)
    shifts = np.arange(-10, 11) / 10
    ratios = [onset_ratios(sharp, picks.replace(times=picks.times + s), 0.5) for s in shifts]
    assert np.shape(ratios)[1] == 62 and abs(shifts[np.median(ratios, axis=1).argmax()]) <= 0.2
    by_events = rb.read_seismograms(folder / "*.m", stations=stations, shots=folder / "*.event")
    assert_allclose(by_events.traces, data.traces)
    rb.write_seismograms(tmp_path / "iceland.sgy", data)
    again = rb.read_seismograms(tmp_path / "iceland.sgy")
    assert_allclose(again.traces, data.traces, rtol=1e-6)
    assert_allclose(again.survey.offsets, data.survey.offsets, atol=1e-3)
    assert named_pairs(again.survey) == named_pairs(data.survey)
    assert again.survey.frame == data.survey.frame
