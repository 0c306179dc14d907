"""Nothing is lost: checkpoints, Ctrl-C and stored results."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from small_inversions import crosswell, pick_problem
from straight_rays import StraightRays, record

import rbseis as rb
from rbseis._inversion.archive import read_archive, write_archive
from rbseis._inversion.point import Point

DATA = Path(__file__).parent / "data"
TRUE, START, SURVEY = crosswell(anomaly=0.1)
PROBLEMS = [pick_problem(TRUE, SURVEY, noise=noise) for noise in (0.0, 1e-4)]


class Killed(BaseException):
    pass


@pytest.fixture
def evaluations(monkeypatch):
    """Count the evaluations, and raise `error` in place of the one numbered `fatal`."""

    class Counter:
        count, fatal, error = 0, None, Killed

    evaluate = rb.Problem.evaluate

    def counted(*arguments, **keywords):
        Counter.count += 1
        if Counter.count == Counter.fatal:
            raise Counter.error
        return evaluate(*arguments, **keywords)

    monkeypatch.setattr(rb.Problem, "evaluate", counted)
    return Counter


def invert(folder, stages=1, **options):
    options = {"iterations": 4, "rng": 0} | options
    return rb.invert(PROBLEMS[:stages], START, checkpoint=folder, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "options",
    [
        {"stages": 2, "iterations": [2, 3], "damping": 0.1, "leave_out": 0.2},
        {"method": "descent"},
        {"batch": rb.RandomBatch(sources=4)},
        {"method": "minibatch", "batch": rb.RandomBatch(sources=4)},
    ],
)
def test_a_run_killed_anywhere_resumes_to_the_unbroken_model(tmp_path, evaluations, options):
    unbroken, total = invert(None, **options), evaluations.count
    for fatal in (2, total // 2, total):
        evaluations.count, evaluations.fatal = 0, fatal
        with pytest.raises(Killed):
            invert(tmp_path / str(fatal), **options)
        resumed = invert(tmp_path / str(fatal), **options)
        np.testing.assert_array_equal(resumed.model.velocity, unbroken.model.velocity)
        np.testing.assert_array_equal(resumed.residuals, unbroken.residuals)
        assert resumed.history == unbroken.history
        # Only the killed evaluation is repeated, and one that freezes the problem again.
        assert evaluations.count <= total + 2


def test_a_finished_run_goes_on_with_more_iterations_and_its_own_seed(tmp_path):
    options, seen = {"rng": None, "leave_out": 0.2}, []
    short = invert(tmp_path, iterations=2, **options)
    longer = invert(tmp_path, callback=lambda _, step: seen.append(step.number), **options)
    assert seen == [3, 4]
    np.testing.assert_array_equal(longer.left_out, short.left_out)
    before = contents(tmp_path)
    again = invert(tmp_path, iterations=2, **options)
    np.testing.assert_array_equal(again.model.velocity, short.model.velocity)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("kept", [0, 100, -30])
def test_a_truncated_newest_checkpoint_falls_back_one(tmp_path, evaluations, kept):
    unbroken = invert(tmp_path)
    newest = max(tmp_path.iterdir())
    newest.write_bytes(newest.read_bytes()[:kept])
    evaluations.count = 0
    with pytest.warns(rb.RbseisWarning, match=f"{newest.name} is truncated"):
        resumed = invert(tmp_path)
    np.testing.assert_array_equal(resumed.model.velocity, unbroken.model.velocity)
    assert evaluations.count <= 3


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"stages": 2}, "problem"),
        ({"rng": 1}, "rng"),
        ({"smoothing": 60}, "smoothing"),
        ({"bounds": (1000, 3000)}, "bounds"),
        ({"regularisation": lambda model: (1.0, 0 * model.velocity)}, "regularisation"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(tmp_path, options, name):
    invert(tmp_path, iterations=1)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"another run, which differs in .*{name}"):
        invert(tmp_path, **options)
    assert contents(tmp_path) == before


def test_a_run_goes_on_from_its_last_iteration_when_defaults_have_changed(tmp_path, monkeypatch):
    first, seen = invert(tmp_path, stages=2, iterations=[2, 2]), []
    records = {name: data for name, data in contents(tmp_path).items() if "evaluation" in name}
    monkeypatch.setattr("rbseis._inversion.stage._SMOOTHING", 0.81)
    options = {"stages": 2, "iterations": [2, 4], "callback": lambda _, step: seen.append(step)}
    with pytest.warns(rb.RbseisWarning, match="resuming from iteration 4"):
        resumed = invert(tmp_path, **options)
    assert resumed.history[:5] == first.history and resumed.misfits[-1] < first.misfits[-1]
    assert records.items() <= contents(tmp_path).items()
    again = invert(tmp_path, **options)
    np.testing.assert_array_equal(again.model.velocity, resumed.model.velocity)
    assert [step.number for step in seen] == [5, 6]


def power_misfit(synthetic, observed, dt, power):
    residuals = (synthetic - observed) / np.abs(observed).max()
    slopes = power * residuals ** (power - 1) / np.abs(observed).max()
    return np.sum(residuals**power, axis=1), slopes


def ceiling(limit):
    def term(model):
        excess = np.maximum(model.velocity - limit, 0)
        return 1e-2 * np.sum(excess**2), 2e-2 * excess

    return term


@pytest.mark.parametrize(("power", "limit"), [(4, 3000), (2, 2500)])
def test_another_partial_or_closure_of_the_same_function_is_refused(tmp_path, power, limit):
    wavelet = rb.ricker(15.0)
    observed = record(crosswell()[0], SURVEY, wavelet, dt=0.006, samples=150)

    def run(power, limit):
        misfit = partial(power_misfit, power=power)
        problem = rb.Problem(observed, wavelet, misfit=misfit, solver=StraightRays())
        options = {"checkpoint": tmp_path, "regularisation": ceiling(limit)}
        return rb.invert(problem, START, iterations=1, **options)

    np.testing.assert_array_equal(run(2, 3000).model.velocity, run(2, 3000).model.velocity)
    with pytest.raises(ValueError, match="another run"):
        run(power, limit)


def test_a_file_is_refused_as_the_checkpoint_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(ValueError, match="must be a folder"):
        invert(tmp_path / "file")


@pytest.mark.parametrize("fatal", [4, 5, 6])
def test_ctrl_c_keeps_the_best_model_and_solves_nothing_more(evaluations, fatal):
    evaluations.fatal, evaluations.error = fatal, KeyboardInterrupt
    with pytest.warns(rb.RbseisWarning, match="interrupted"):
        result = invert(None, stages=2, leave_out=0)
    assert (result.stop, evaluations.count) == ("interrupted", fatal)
    unbroken = invert(None, iterations=result.iterations, leave_out=0)
    np.testing.assert_array_equal(result.model.velocity, unbroken.model.velocity)
    assert result.misfits[-1] == result.misfits.min() < result.misfits[0]
    assert np.isfinite(result.residuals).all()


def test_ctrl_c_before_the_left_out_picks_have_joined_the_fit_still_marks_them(evaluations):
    true, start, survey = crosswell(16)
    problem = pick_problem(true, survey, errors=1e-9, solver=rb.Eikonal())
    evaluations.count = 0
    assert not rb.invert(problem, start, iterations=2, rng=0).left_out.any()
    evaluations.fatal, evaluations.error = 2 * evaluations.count - 2, KeyboardInterrupt
    with pytest.warns(rb.RbseisWarning, match="interrupted"):
        result = rb.invert(problem, start, iterations=2, rng=0)
    assert result.iterations == 2
    assert result.history[-1].pairs == np.sum(~result.left_out) < len(survey.pairs)


def test_ctrl_c_before_there_is_any_result_is_passed_on(evaluations):
    evaluations.fatal, evaluations.error = 1, KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt):
        invert(None)


def test_a_result_loads_whole(tmp_path):
    start = rb.Model(START.velocity, START.spacing, interfaces=[500.0], bottom="rigid")
    result = rb.invert(pick_problem(TRUE, SURVEY), start, iterations=2, leave_out=0.2, damping=1)
    result.save(tmp_path / "run")
    loaded = rb.read_result(tmp_path / "run")
    for name in ("history", "settings", "stop", "reason"):
        assert getattr(loaded, name) == getattr(result, name)
    for name in ("model", "start", "survey"):
        np.testing.assert_equal(vars(getattr(loaded, name)), vars(getattr(result, name)))
    np.testing.assert_array_equal(loaded.residuals, result.residuals)
    np.testing.assert_array_equal(loaded.left_out, result.left_out)


def test_a_result_of_version_2_opens_whole():
    result, stored = rb.read_result(DATA / "result_v2.npz"), np.load(DATA / "result_v2.npz")
    found = {
        "velocity": result.model.velocity,
        "vs": result.model.vs,
        "density": result.model.density,
        "surface": result.model.surface,
        "start_vs": result.start.vs,
        "layered": result.layered.velocity,
        "sources": result.survey.sources,
        "origin_times": result.survey.origin_times,
        "origin_shifts": result.origin_shifts,
        "delays_S": result.delays["S"],
        "location_errors": result.location_errors,
        "residuals": result.residuals,
    }
    with stored:
        np.testing.assert_equal(found, {name: stored[name] for name in found})
    assert (result.iterations, result.survey.source_names[3]) == (3, "event 3")


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_a_checkpoint_of_version_2_resumes_with_its_history(tmp_path):
    """The sample is the run that gave ``result_v2.npz``, with the picks that it was given."""
    shutil.unpack_archive(DATA / "checkpoint_v2.zip", tmp_path)
    reached = rb.read_result(DATA / "result_v2.npz")
    with np.load(tmp_path / "inputs.npz") as inputs:
        survey = reached.survey.replace(sources=inputs["sources"])
        picks = rb.Picks(survey, inputs["times"], phases=inputs["phases"])
    options = {"relocate": True, "delays": True, "checkpoint": tmp_path / "run", "leave_out": 0}
    result = rb.invert(rb.Problem(picks), reached.start, iterations=4, **options)
    assert result.misfits[:3] == pytest.approx(reached.misfits[:3], rel=1e-9)
    assert result.iterations == 4 and result.misfits[-1] < 1.01 * reached.misfits[-1]


def test_a_checkpoint_outlives_the_rounding_of_its_wavelet():
    picks, wavelet = pick_problem(TRUE, SURVEY).observed, rb.ricker(30.0)
    rounded, other = (rb.Wavelet(f * wavelet.samples, wavelet.dt) for f in (1 + 4e-16, 1.001))
    prints = [rb.Problem(picks, each).fingerprint() for each in (wavelet, rounded, other)]
    assert prints[0] == prints[1] != prints[2]


@pytest.mark.filterwarnings("error")
def test_a_checkpoint_outlives_the_rounding_of_its_start(tmp_path):
    unbroken, options = invert(None), {"iterations": 4, "rng": 0, "checkpoint": tmp_path}
    invert(tmp_path, iterations=2)
    with pytest.raises(ValueError, match=r"differs in start\."):
        rb.invert(PROBLEMS[0], START.with_velocity(START.velocity + 0.1), **options)
    rounded = rb.Model(START.velocity * (1 + 1e-9), START.spacing * (1 - 1e-9))
    resumed = rb.invert(PROBLEMS[0], rounded, **options)
    np.testing.assert_array_equal(resumed.model.velocity, unbroken.model.velocity)


def test_version_1_of_each_format_is_still_read():
    result = rb.read_result(DATA / "result_v1.npz")
    assert (result.model.shape, result.iterations, result.stop) == ((21, 21), 2, "iterations")
    header, arrays = read_archive(DATA / "checkpoint_v1.npz", "checkpoint", 2)
    point = Point(**header["point"], **arrays)
    assert point.misfit == result.misfits[0]
    assert point.gradient.any()


def test_files_that_are_no_result_are_named(tmp_path):
    (tmp_path / "cut").write_bytes((DATA / "result_v1.npz").read_bytes()[:-100])
    (tmp_path / "text").write_text("sx,sz,rx,rz,t")
    for path in (*tmp_path.iterdir(), DATA / "checkpoint_v1.npz", DATA / "lens_2d.npz"):
        with pytest.raises(ValueError, match=f"{path.name} is .*not an rbseis result"):
            rb.read_result(path)
    write_archive(tmp_path / "new", "result", 99, {}, {})
    with pytest.raises(ValueError, match="upgrade rbseis"):
        rb.read_result(tmp_path / "new")
