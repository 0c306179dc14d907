"""Earthquake tomography from the files that go in to those that come out."""

import csv
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib
import numpy as np
import obspy
import pytest
import xarray
from made_up_catalogue import made_up, places, write_hypodd
from matplotlib import pyplot
from obspy.io.quakeml.core import _validate

import rbseis as rb
from rbseis._cli import main

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore:.*there is no header")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def perfect():
    """Return a catalogue on the date line, and the result that a perfect inversion would give."""
    truth = made_up(6, 8, shots=1, centre=(-17.0, 179.99))
    survey = truth.picks.survey
    vp = truth.velocity(2000.0 * np.arange(-1, 10)) * np.ones((13, 13, 1))
    model = rb.Model(
        vp, (5e3, 5e3, 2e3), (-30e3, -30e3, -2e3), vs=vp / truth.ratio, frame=survey.frame
    )
    errors = np.tile([100.0, 200.0, 300.0, 0.02], (6, 1))
    errors[0] = np.nan
    residuals = np.where(truth.picks.phases == "P", 0.01, -0.03)
    result = rb.Result(
        *(model, model, survey.replace(sources=truth.hypocentres), residuals),
        *(np.zeros(len(residuals), dtype=bool), [], "converged", "", {}),
        origin_shifts=truth.origin_shifts,
        delays=truth.delays,
        location_errors=errors,
        layered=model,
    )
    return truth, result


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def test_the_table_of_events_has_their_new_origins_and_errors(perfect, tmp_path):
    truth, result = perfect
    survey = truth.picks.survey
    rb.write_catalogue(tmp_path / "events.csv", result, truth.picks)
    rows = rows_of(tmp_path / "events.csv")
    found = np.transpose([column(rows, name) for name in ("latitude", "longitude", "depth_km")])
    np.testing.assert_allclose(found, places(survey, truth.hypocentres) / (1, 1, 1e3), atol=1e-6)
    origins = np.array([row["origin_time"].rstrip("Z") for row in rows], dtype="datetime64[us]")
    late = (origins - survey.origin_times) / np.timedelta64(1, "s")
    np.testing.assert_allclose(late, truth.origin_shifts, atol=1e-6)
    np.testing.assert_array_equal(column(rows, "error_z_m"), [np.nan, *[300] * 5])
    assert column(rows, "relocated").tolist() == (1 - column(rows, "shot")).tolist()
    for event, gap in enumerate(column(rows, "gap_deg")):
        stations = survey.receivers[survey.pairs[survey.pairs[:, 0] == event, 1]]
        angles = np.sort(np.degrees(np.arctan2(*(stations - truth.hypocentres[event]).T[:2])))
        assert gap == pytest.approx(np.diff(angles, append=angles[0] + 360).max(), abs=0.06)


def test_quakeml_is_valid_and_keeps_the_arrival_times(perfect, tmp_path):
    truth, result = perfect
    path = tmp_path / "events.xml"
    rb.write_catalogue(path, result, truth.picks)
    assert _validate(str(path))
    origin = obspy.read_events(str(path))[1].preferred_origin()
    assert (origin.depth_errors.uncertainty, origin.time_errors.uncertainty) == (300, 0.02)
    assert origin.latitude_errors.uncertainty == pytest.approx(200 / 111.2e3, rel=1e-3)
    assert {arrival.time_residual for arrival in origin.arrivals} == {0.01, -0.03}
    again = rb.read_picks(path, stations=write_hypodd(tmp_path, truth.picks)[1])
    shifts = truth.origin_shifts[again.survey.pairs[:, 0]]
    np.testing.assert_allclose(again.times + shifts, truth.picks.times, atol=2e-6)
    np.testing.assert_allclose(again.survey.offsets, result.survey.offsets, atol=1.0)
    assert again.survey.source_names == truth.picks.survey.source_names
    assert again.survey.shots.tolist() == truth.picks.survey.shots.tolist()


def test_delays_are_listed_by_station_and_phase(perfect, tmp_path):
    truth, result = perfect
    rb.write_delays(tmp_path / "delays.csv", result, truth.picks)
    rows = rows_of(tmp_path / "delays.csv")
    assert [row["station"] for row in rows] == truth.picks.survey.receiver_names
    np.testing.assert_allclose(column(rows, "s_delay_s"), truth.delays["S"], atol=1e-6)
    np.testing.assert_allclose(column(rows, "s_rms_s"), 0.03)
    with pytest.raises(ValueError, match="delays=True"):
        rb.write_delays(tmp_path / "none.csv", replace(result, delays={}), truth.picks)


def test_maps_put_an_anomaly_at_its_place_across_the_date_line(perfect):
    _, result = perfect
    slow = result.model.velocity.copy()
    slow[8, 4, 3] *= 0.9
    model, coverage = result.model.with_velocity(slow), np.ones(slow.shape)
    coverage[:3] = 0
    figure = rb.plot.depth_slices(
        model, reference=result.model, coverage=coverage, depths=[4e3], fields=["velocity"]
    )
    mesh = figure.axes[0].collections[0]
    values = mesh.get_array()
    longitude, latitude = mesh.get_coordinates()[np.unravel_index(values.argmin(), values.shape)]
    np.testing.assert_allclose(model.frame.to_local(latitude, longitude), (10e3, -10e3), atol=500)
    assert values.min() == pytest.approx(-10, abs=0.6)
    assert values.mask[0].all() and not values.mask[-1].any()
    assert 0.5 < np.ptp(figure.axes[0].get_xlim()) < 0.6


def test_sections_show_the_events_near_them_at_their_depths(perfect):
    truth, result = perfect
    x, y, depth = truth.hypocentres[2]
    figure = rb.plot.cross_sections(
        result.model, survey=result.survey, lines=[[(-25e3, y), (25e3, y)]], width=1.0
    )
    dots = figure.axes[1].collections[-2].get_offsets()
    np.testing.assert_allclose(dots, [((x + 25e3) / 1e3, depth / 1e3)])
    with pytest.raises(ValueError, match="two different points"):
        rb.plot.cross_sections(result.model, lines=[[(0, 0), (0, 0)]])


@pytest.mark.slow
def test_one_command_relocates_a_catalogue_with_shots_and_faults(tmp_path, capsys):
    truth = made_up(60, 14, shots=3)
    survey, times = truth.picks.survey, truth.picks.times.copy()
    times[::97] += 2.0
    picks = truth.picks.replace(times=times)
    event = survey.pairs[:, 0]
    rank = np.arange(len(event)) - np.searchsorted(event, event)
    phases, stations = write_hypodd(tmp_path, picks.select((event != 10) | (rank < 2)))
    text = phases.read_text()
    cut = text.index("#", text.index(" 1003\n"))
    (tmp_path / "shots.dat").write_text(text[:cut])
    phases.write_text(text[cut:])
    out = tmp_path / "out"
    arguments = [phases, "--stations", stations, "--shots", tmp_path / "shots.dat", "-o", out]
    assert main(["invert", *map(str, arguments)]) == 0
    said = capsys.readouterr()
    assert "too few picks" in said.err and "56 of 57 events" in said.out

    rows = sorted(rows_of(out / "catalogue.csv"), key=lambda row: row["event"])
    plan = survey.frame.to_local(column(rows, "latitude"), column(rows, "longitude"))
    errors = np.linalg.norm(
        np.column_stack([*plan, 1e3 * column(rows, "depth_km")]) - truth.hypocentres, axis=1
    )
    assert np.median(errors) < 200 and errors[:3].max() < 1
    assert np.flatnonzero(column(rows, "relocated") == 0).tolist() == [0, 1, 2, 10]
    with xarray.open_dataset(out / "model.nc") as grid:
        assert {"vs", "vp_vs", "coverage", "latitude", "longitude"} <= set(grid.variables)
        ratios = grid["vp_vs"].values[grid["coverage"].values > 1]
    assert np.median(ratios) == pytest.approx(truth.ratio, abs=0.03)
    assert len(obspy.read_events(str(out / "catalogue.xml"))) == 60
    for name in ("maps", "sections", "profiles", "relocations", "residuals"):
        assert (out / f"{name}.png").stat().st_size > 1e4


@pytest.mark.slow
def test_workers_and_a_resumed_checkpoint_give_the_same_hypocentres(tmp_path):
    picks = made_up(25, 10).picks
    start = rb.starting_model(picks)
    options = {"relocate": True, "delays": True, "iterations": 3, "rng": 0}

    def stop(*_):
        raise KeyboardInterrupt

    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(2) as pool:
        whole = rb.invert(rb.Problem(picks, executor=pool), start, **options)
        options["checkpoint"] = tmp_path
        assert rb.invert(rb.Problem(picks), start, callback=stop, **options).stop == "interrupted"
        resumed = rb.invert(rb.Problem(picks), start, **options)
    np.testing.assert_allclose(resumed.survey.sources, whole.survey.sources, atol=1.0)
    np.testing.assert_allclose(resumed.delays["S"], whole.delays["S"], atol=1e-4)
