"""The commands, as a user runs them."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from field_data import field_path
from numpy.testing import assert_allclose

import rbseis as rb
from rbseis._cli import main
from rbseis._files.wavelets import read_wavelet

pytest.importorskip("matplotlib")
pytest.importorskip("segyio")

DATA = Path(__file__).parent / "data"
SURVEY = rb.Survey([(0, z) for z in range(0, 41, 10)], [(40, z) for z in range(0, 41, 8)])
X, Z = np.meshgrid(*[np.arange(-10, 51, 2.5)] * 2, indexing="ij")
TRUE = rb.Model(2000 - 100 * np.exp(-((X - 20) ** 2 + (Z - 20) ** 2) / 150), 2.5, -10)
STATIONS = "--sources sources.csv --receivers receivers.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Return a function that runs a command in a folder with a model, stations and picks."""
    monkeypatch.chdir(tmp_path)
    rb.write_model("true.nc", TRUE)
    rb.write_picks("picks.csv", rb.Picks(SURVEY, SURVEY.offsets / 2000))
    for name in ("sources", "receivers"):
        np.savetxt(f"{name}.csv", getattr(SURVEY, name), header="x depth", comments="")

    def call(command, *paths, status=0):
        try:
            code = main([*command.split(), *map(str, paths)])
        except SystemExit as stop:
            code = stop.code
        said = capsys.readouterr()
        assert code == status, said.err
        return said

    return call


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def residuals_in(folder):
    with open(Path(folder, "residuals.csv"), newline="") as file:
        return np.array([float(row["residual_s"] or "nan") for row in csv.DictReader(file)])


def rms(values):
    return np.sqrt(np.nanmean(values**2))


@pytest.mark.slow
def test_picks_become_a_model_a_table_and_pictures_with_no_other_option(run):
    run(f"simulate true.nc {STATIONS} --frequency 500 -o times.csv")
    said = run("invert times.csv -o out")
    for fact in ("5 sources and 6 receivers in 2D", "chosen from the picks", "30 of 30 pairs"):
        assert fact in said.out
    assert "inverting" in said.err
    result = rb.read_result("out/result.npz")
    assert result.misfits[-1] < 0.1 * result.misfits[0]
    assert_allclose(rb.read_model("out/model.nc").velocity, result.model.velocity)
    assert_allclose(residuals_in("out"), result.residuals)
    for name in ("summary", "model", "coverage", "residuals"):
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert result.reason in run("info out").out


def test_simulated_segy_is_what_the_library_gives(run):
    np.savetxt("pulse.txt", np.c_[np.arange(61) / 10, rb.ricker(500.0).samples], header="t_ms amp")
    run("simulate true.nc --survey picks.csv --wavelet pulse.txt -o new/shots.sgy")
    data = rb.read_seismograms("new/shots.sgy")
    expected = rb.simulate(TRUE, SURVEY, rb.ricker(500.0), dt=data.dt, samples=data.traces.shape[1])
    assert_allclose(data.traces, expected.traces, atol=5e-3 * expected.traces.max())
    assert np.abs(data.traces[:, -5:]).max() < 0.01 * data.traces.max()


@pytest.mark.slow
def test_noisy_segy_with_an_unknown_wavelet_and_dead_traces_is_inverted(run, no_pictures):
    pulse = rb.ricker(500.0, delay=0.004)
    wavelet = rb.Wavelet(-7 * np.gradient(pulse.samples), pulse.dt, pulse.t0)
    # Only paths that miss the anomaly, long and short, tell a late source from a slow medium.
    survey = rb.Survey(
        [(0, 0), (0, 20), (0, 40), (20, 40), (40, 40)],
        [(40, 0), (40, 10), (40, 20), (30, 0), (20, 0), (14, 0)],
    )
    data = rb.simulate(TRUE, survey, wavelet, dt=1e-4, samples=450)
    data.traces += np.random.default_rng(0).normal(5, 0.1, (30, 450)) * data.traces.std()
    data.traces[7] = 0
    rb.write_seismograms("field.sgy", data)
    rb.write_model("start.npy", TRUE.with_velocity(np.full(TRUE.shape, 2000)))
    options = "--band 100 1500 --resample 2e-4 --start start.npy --iterations 4"
    said = run(f"invert field.sgy {options} -o out")
    assert "estimated from the data" in said.out and "29 of 30 pairs" in said.out
    assert "no pictures were drawn" in said.err
    found = rb.read_model("out/model.nc").velocity
    assert np.corrcoef(found.ravel(), TRUE.velocity.ravel())[0, 1] > 0.6


def test_elastic_records_are_inverted_by_the_times_of_p_and_s(run):
    run(f"simulate true.nc {STATIONS} --vp-vs 1.73 --frequency 300 --force 1 1 -o elastic.sgy")
    rb.write_model("start.nc", TRUE.with_velocity(np.full(TRUE.shape, 2000)))
    options = "--frequency 300 --start start.nc --vp-vs 1.73 --iterations 4 --no-estimate-errors"
    assert "µs, with 30 of 30 pairs" in run(f"invert elastic.sgy {options} -o out").out
    found = rb.read_model("out/model.nc")
    for field in (found.velocity, found.vs):
        assert np.corrcoef(field.ravel(), TRUE.velocity.ravel())[0, 1] > 0.6
    assert Path("out/summary.png").exists()
    assert "residual_1_s,residual_2_s" in Path("out/residuals.csv").read_text()


def test_first_breaks_are_picked_before_a_band_pass_blurs_them(run, no_pictures):
    line = [(x, 0) for x in range(0, 61, 4)]
    survey = rb.Survey([(-6, 0), (66, 0), (78, 0)], line)
    cycles = 60 * np.maximum(5e-4 * np.arange(400) - survey.offsets[:, None] / 800, 0)
    traces = np.sin(2 * np.pi * cycles) * np.exp(-2 * cycles)
    rb.write_seismograms("line.sgy", rb.Seismograms(survey, traces, 5e-4))
    assert "picked before --band" in run("pick line.sgy --band 30 120 -o picked.csv").out
    run("invert line.sgy --band 30 120 --resample 1e-3 --iterations 1 -o out")
    for table in ("picked.csv", "out/first_breaks.csv"):
        picks = rb.read_picks(table)
        assert len(picks.times) == 48
        assert_allclose(picks.times, picks.survey.offsets / 800, atol=1e-3)


@pytest.mark.slow
def test_multiscale_fits_waveforms_band_by_band(run, no_pictures):
    run(f"simulate true.nc {STATIONS} --frequency 250 --solver elements -o shots.sgy")
    rb.write_model("start.nc", TRUE.with_velocity(np.full(TRUE.shape, 2000)))
    options = "--frequency 250 --start start.nc --solver elements --iterations 3"
    said = run(f"invert shots.sgy --multiscale {options} -o out")
    result = rb.read_result("out/result.npz")
    tops = [stage["problem"]["band"][1] for stage in result.settings["stages"]]
    assert "bands" in said.out and len(tops) > 1 and tops == sorted(tops)
    assert np.corrcoef(result.model.velocity.ravel(), TRUE.velocity.ravel())[0, 1] > 0.6


def test_planar_stations_are_inverted_in_2d_and_placed_back_in_space(run, no_pictures):
    ends = [
        xz @ [[0.6, 0.8, 0], [0, 0, 1]] + [6e5, 1e6, 0] for xz in (SURVEY.sources, SURVEY.receivers)
    ]
    rb.write_picks("3d.csv", rb.Picks(rb.Survey(*ends), SURVEY.offsets / 2000, 1e-4))
    assert "a plane that dips 90.0°" in run("invert 3d.csv --plane -o out").out
    assert_allclose(rb.read_model("out/model.nc").velocity, 2000, rtol=0.005)
    east, north = (rb.read_model("out/model.nc", variable=f"survey_{n}").velocity for n in "xy")
    assert_allclose(0.8 * (east - 6e5), 0.6 * (north - 1e6), atol=1e-6)


def test_a_surface_line_gets_the_eikonal_solver_unless_told_otherwise(run, no_pictures):
    ground = [(x, 0) for x in range(0, 41, 8)]
    survey = rb.Survey(ground[:1], ground[1:])
    rb.write_picks("line.csv", rb.Picks(survey, survey.offsets / 2000, 1e-3))
    assert "rbseis.Eikonal), because" in run("invert line.csv -o a").out
    assert rb.read_model("a/model.nc").velocity == pytest.approx(2000, rel=0.01)
    assert "rbseis.FGA" in run("invert line.csv --solver fga -o b").out


def test_the_packets_error_is_reported_unless_it_is_switched_off(run, no_pictures):
    simulate = f"simulate true.nc {STATIONS} --frequency 400 -o shots.sgy --overwrite"
    assert "estimated error" not in run(f"{simulate} --no-estimate-errors").out
    assert "estimated error" in run(simulate).out
    invert = "invert shots.sgy --frequency 400 --start true.nc --iterations 1 -o out --overwrite"
    assert "estimated error" in run(invert).out
    assert "estimated error" not in run(f"{invert} --no-estimate-errors").out
    assert rb.read_result("out/result.npz").error_estimates == {}


def test_nothing_is_overwritten_unasked(run, no_pictures):
    Path("out").mkdir()
    Path("out/model.nc").write_text("precious")
    assert "--overwrite" in run("invert picks.csv -o out", status=1).err
    assert (
        "exists" in run(f"simulate true.nc {STATIONS} --frequency 500 -o picks.csv", status=1).err
    )
    assert Path("out/model.nc").read_text() == "precious"
    run("invert picks.csv -o out --overwrite --iterations 1")
    assert rb.read_model("out/model.nc").ndim == 2


def test_ctrl_c_writes_the_best_model_so_far(run, monkeypatch, no_pictures):
    def press_ctrl_c(model, iteration):
        raise KeyboardInterrupt

    invert = rb.invert
    monkeypatch.setattr(rb, "invert", lambda *a, **k: invert(*a, **k, callback=press_ctrl_c))
    run("invert picks.csv --start true.nc --leave-out 0 -o out", status=130)
    result = rb.read_result("out/result.npz")
    assert (result.stop, result.iterations) == ("interrupted", 1)
    assert result.misfits[1] < result.misfits[0]


@pytest.mark.parametrize(
    ("command", "status", "advice"),
    [
        ("invert picks.csv", 2, "-o/--output"),
        ("invert picks.csv -o out --iterations many", 2, "invalid int"),
        ("invert absent.csv -o out", 1, "absent.csv: there is no such file"),
        ("invert sources.csv -o out", 1, "--columns sx,sz,rx,rz,t and --time-unit ms"),
        ("invert true.nc -o out", 1, "true.nc: "),
        ("invert picks.csv -o picks.csv", 1, "cannot write"),
        ("invert picks.csv -o out --band 5 50", 1, "--band is for seismograms"),
        ("invert picks.csv -o out --plane", 1, "2D already"),
        ("invert picks.csv -o out --misfit waveform", 1, "waveform"),
        ("invert picks.csv -o out --start true.nc --origin 500", 1, "outside the model"),
        ("invert picks.csv -o out --start true.nc --velocity-unit km/s", 1, "unit"),
        ("invert picks.csv -o out --time-unit ms", 1, "imply 2e+06 m/s"),
        ("invert picks.csv -o out --length-unit mm", 1, "times in ms or µs"),
        (f"simulate true.nc {STATIONS} --frequency 5e5 -o out.sgy", 1, "check the frequency"),
        ("invert picks.csv -o out --frequency -3", 1, "must be positive"),
        ("invert picks.csv -o out --seed -3", 1, "at least 0"),
        ("simulate true.nc --frequency 500 -o out.sgy", 1, "--sources and --receivers"),
        (f"simulate true.nc {STATIONS} -o out.sgy", 1, "--frequency 25"),
        (f"simulate true.nc {STATIONS} --frequency 500 -o out.txt", 1, ".sgy"),
        (f"simulate true.nc {STATIONS} --frequency 500 --dt 0.004 -o out.sgy", 1, "aliases"),
        (f"simulate true.nc {STATIONS} --frequency 500 --solver paths -o out.sgy", 1, ".csv"),
        ("info absent.npz", 1, "absent.npz"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(run, command, status, advice):
    before = set(Path().iterdir())
    lines = run(command, status=status).err.strip().splitlines()
    assert lines[-1].startswith("rbseis: error: ") and advice in lines[-1]
    assert all(line.startswith(("warning: ", "inverting")) or not line for line in lines[:-1])
    assert set(Path().iterdir()) == before


def test_info_describes_each_kind_of_file(run):
    said = run("info picks.csv true.nc", DATA / "model_v1.sgy", DATA / "seismograms_v1.sgy").out
    for fact in ("30 from 20 to 28.28 ms", "1900 to 2000 m/s", "top free", "2 of 4 samples"):
        assert fact in said
    rb.write_seismograms("bare.sgy", rb.Seismograms(rb.Survey([[0, 0]], [[0, 0]]), [[0, 1]], 0.004))
    assert "not in the headers" in run("info bare.sgy").out


def test_a_wavelet_is_read_from_a_trace_file_but_not_from_uneven_times(run):
    rb.write_seismograms("pulse.sgy", rb.Seismograms(SURVEY.select([0]), [[0, 1, -1]], 1e-3, -2e-3))
    assert_allclose(read_wavelet("pulse.sgy")([-1e-3, 0]), [1, -1])
    Path("pulse.csv").write_text("t_ms,amplitude\n0,0\n1,1\n3,0\n")
    with pytest.raises(ValueError, match="even steps"):
        read_wavelet("pulse.csv")


def test_the_package_runs_as_a_module(tmp_path):
    command = [sys.executable, "-m", "rbseis", "info"]
    assert "instructions" in subprocess.check_output(command, cwd=tmp_path, text=True)


@pytest.mark.slow
def test_the_demo_draws_a_picture_beside_an_earlier_one(run):
    Path("rbseis-demo.png").write_text("earlier")
    said = run("demo --iterations 1")
    assert str(Path("rbseis-demo-2.png").resolve()) in said.out
    assert Path("rbseis-demo-2.png").read_bytes().startswith(b"\x89PNG")
    assert Path("rbseis-demo.png").read_text() == "earlier"


@pytest.mark.slow
def test_arrenaes_is_fitted_to_its_errors(run, no_pictures):
    path = field_path("arrenaes/AM13_data.eas")
    run("invert --columns sx,sz,rx,rz,t,error --time-unit ns -o out", path)
    assert np.isfinite(residuals_in("out")).all()
    assert rms(residuals_in("out")) <= 0.8e-9


@pytest.mark.slow
def test_the_refraction_line_is_fitted_with_no_option(run, no_pictures):
    run("invert -o out", field_path("refraction/example_topo.sgt"))
    assert np.isfinite(residuals_in("out")).mean() >= 0.9
    assert rms(residuals_in("out")) <= 3e-3
