"""From shot records to a tomogram on the command line, and the options for real ground."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_command_line import STATIONS, TRUE, no_pictures, rms, run  # noqa: F401
from test_first_breaks import DT, TIMES, blow

import rbseis as rb

# ruff: noqa: F811 (the imported fixtures are the tests' arguments)

GROUND = np.column_stack([3.0 * np.arange(20), np.zeros(20)])
LINE = rb.Survey(GROUND[[0, 6, 13, 19]] + np.array([1.5, 0]), GROUND)
DIRECT, HEAD = LINE.offsets / 500, LINE.offsets / 2000 + 0.0155  # under 4 m of soil
FIRST = np.minimum(DIRECT, HEAD)


@pytest.fixture
def shots(run):
    """Write a folder with a SEG-Y file for each shot of `LINE`."""
    traces = blow(TIMES - DIRECT[:, None]) + 0.2 * blow(TIMES - HEAD[:, None])
    traces += 5 * blow(TIMES - LINE.offsets[:, None] / 180, 25.0)
    traces += 0.01 * np.random.default_rng(0).normal(size=traces.shape)
    traces[7] = 0
    Path("shots").mkdir()
    for source in range(4):
        record = rb.Seismograms(LINE, traces, DT).select(LINE.pairs[:, 0] == source)
        rb.write_seismograms(f"shots/{source}.sgy", record)


def test_the_option_that_an_error_recommends_names_the_columns_of_the_stations(run):
    Path("st.txt").write_text("S1 0 0\n1 50 10\n2 50 20\n3 50 30\n")
    Path("p.csv").write_text("source_id,receiver_id,t_ms\nS1,1,25\nS1,2,27\nS1,3,29\n")
    assert "--station-columns" in run("info p.csv --stations st.txt", status=1).err
    assert "0 to 30" in run("info p.csv --stations st.txt --station-columns id,x,depth").out


def is_png(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def test_pick_writes_a_table_labelled_as_automatic_and_pictures(run, shots):
    assert "79 automatic first breaks on 80 traces" in run("pick shots -o out --pictures 2").out
    assert "automatic" in Path("out/picks.csv").read_text().splitlines()[0]
    picks = rb.read_picks("out/picks.csv")
    assert np.median(np.abs(picks.times - np.delete(FIRST, 7))) < 1e-3 and picks.errors is not None
    assert is_png("out/gather_001.png") and is_png("out/gather_004.png")
    assert "--overwrite" in run("pick shots -o out", status=1).err
    run("pick shots -o out --overwrite --pictures 0")
    assert [path.name for path in Path("out").iterdir()] == ["picks.csv"]
    assert "name out/picks.csv" in run("invert out -o other", status=1).err
    run("pick shots -o line.sgt --pictures 0")
    assert_allclose(rb.read_picks("line.sgt").times, picks.times, atol=1e-6)
    assert "not a trace file" in run("pick picks.csv -o other", status=1).err


@pytest.mark.slow
def test_a_folder_of_records_becomes_a_tomogram_with_no_option(run, shots):
    said = run("invert shots -o out").out
    assert "rbseis.Eikonal), because" in said and "automatic first breaks" in said
    assert "wavelet " not in said.replace("--wavelet ", "")
    assert all(is_png(f"out/{name}.png") for name in ("summary", "traveltimes", "rays", "gathers"))
    model = rb.read_model("out/model.nc")
    assert rms(rb.traveltimes(model, LINE).times - FIRST) < 1.5e-3
    below = model.velocity[np.abs(model.axes[0] - 30).argmin()]
    soil, rock = np.interp([1, 9], model.axes[1], below)
    assert 380 < soil < 650 and 1500 < rock < 2600


def test_a_topography_keeps_the_waves_out_of_a_valley(run):
    rb.write_model("rock.nc", rb.Model(np.full((41, 31), 1000.0), 1.0))
    Path("valley.csv").write_text("x,elevation\n0,0\n20,-15\n40,0\n")
    Path("pair.csv").write_text("sx,sz,rx,rz\n0,0,40,0\n")
    run("simulate rock.nc --survey pair.csv --topography valley.csv -o t.csv")
    assert rb.read_picks("t.csv").times == pytest.approx([0.05], rel=0.01)


def test_a_topography_becomes_the_surface_of_the_fitted_start(run, no_pictures):
    rb.write_picks("line.csv", rb.Picks(LINE, FIRST))
    Path("mound.csv").write_text("x,elevation\n-9,0\n27,0\n28.5,2\n30,0\n70,0\n")
    run("invert line.csv --topography mound.csv --iterations 1 -o out")
    assert rb.read_model("out/model.nc").surface.min() < -1


def test_delays_find_a_late_trigger(run, no_pictures):
    rb.write_picks("line.csv", rb.Picks(LINE, FIRST + 0.004 * (LINE.pairs[:, 0] == 1), 2e-4))
    run("invert line.csv --delays -o out")
    with open("out/corrections.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    statics = [float(row["delay_s"]) for row in rows if row["kind"] == "source"]
    assert len(rows) == 24 and statics[1] - np.median(statics) > 0.002


def test_each_stage_may_have_its_own_solver(run, no_pictures):
    run("invert --solver eikonal fga picks.csv --start true.nc --iterations 1 --fix-above 5 -o out")
    result = rb.read_result("out/result.npz")
    solvers = [stage["problem"]["solver"] for stage in result.settings["stages"]]
    assert "Eikonal" in solvers[0] and "FGA" in solvers[-1]
    changed = result.model.velocity != TRUE.velocity
    assert changed.any() and not changed[:, TRUE.axes[1] < 5].any()
    run("invert picks.csv --start out --solver eikonal --iterations 0 -o more")
    assert_allclose(rb.read_result("more/result.npz").start.velocity, result.model.velocity)


def mechanisms_of(run, monkeypatch, arguments):
    """Return the survey that `rbseis simulate` hands to the library."""
    surveys = []

    def simulate(model, survey, wavelet, *, dt, samples, **_):
        surveys.append(survey)
        return rb.Seismograms(survey, np.ones((len(survey.pairs), samples)), dt)

    monkeypatch.setattr(rb, "simulate", simulate)
    run(f"simulate {arguments} --vp-vs 1.8 --frequency 200 --overwrite -o out.sgy")
    return surveys[0]


def test_sources_get_their_mechanisms_by_name_and_in_the_axes_of_the_model(run, monkeypatch):
    survey = mechanisms_of(run, monkeypatch, f"true.nc {STATIONS} --moment 1 -2 3")
    assert survey.moments[4].tolist() == [[1, 3], [3, -2]]
    rb.write_model("cube.nc", rb.Model(np.full((3, 3, 3), 2000.0), 10))
    Path("events.csv").write_text("id,x,y,depth\nA,5,5,5\nB,9,5,5\nC,9,9,5\n")
    Path("faults.csv").write_text("id,strike,dip,rake\nB,0,45,90\nA,0,90,0\nC,90,90,90\n")
    tables = "--sources events.csv --receivers events.csv --mechanisms faults.csv"
    # Aki and Richards, box 4.4: strike slip, a thrust, and dip slip whose south side rises.
    strike_slip, thrust, dip_slip = mechanisms_of(run, monkeypatch, f"cube.nc {tables}").moments
    assert_allclose(strike_slip, [[0, 1, 0], [1, 0, 0], [0, 0, 0]], atol=1e-12)
    assert_allclose(thrust, np.diag([-1, 0, 1]), atol=1e-12)
    assert_allclose(dip_slip, [[0, 0, 0], [0, 0, 1], [0, 1, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("command", "status", "advice"),
    [
        ("invert picks.csv -o out --solver rays", 2, "choose from eikonal"),
        (
            "invert picks.csv -o out --solver fga fga --misfit" + " traveltime" * 3,
            1,
            "one for each",
        ),
        ("invert true.nc -o out", 1, "it holds a model"),
        (f"simulate true.nc {STATIONS} --frequency 500 --force 0 1 -o a.sgy", 1, "--vp-vs 1.73"),
        ("invert picks.csv -o out --orientation 1=30", 2, "as in 1=30,0"),
        ("invert picks.csv -o out --t0 -0.2", 1, "--t0 is for seismograms"),
        ("invert picks.csv -o out --force 0 1", 1, "--force is for seismograms"),
        ("invert picks.csv -o out --vp-vs 0.6", 1, "no solid"),
        (f"simulate true.nc {STATIONS} --frequency 500 --force 0 0 1 -o a.sgy", 1, "fx fz"),
        (f"simulate true.nc {STATIONS} --frequency 500 --force 0 0 -o a.sgy", 1, "no wave"),
        (f"simulate true.nc {STATIONS} --solver fga -o a.csv", 1, "--frequency 25"),
    ],
)
def test_a_mistake_is_named(run, command, status, advice):
    assert advice in run(command, status=status).err


def test_an_unforeseen_error_is_one_line_unless_debugging(run, monkeypatch):
    monkeypatch.setattr(rb, "read_picks", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in run("info picks.csv", status=1).err
    with pytest.raises(ZeroDivisionError):
        run("info picks.csv --debug")
