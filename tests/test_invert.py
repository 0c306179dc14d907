"""The optimisers, their constraints and their reasons for stopping."""

import itertools
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from small_inversions import crosswell, model_error, pick_problem
from straight_rays import Plan, StraightRays, record

import rbseis as rb
from rbseis._inversion.regularisation import Regularisation
from rbseis._inversion.unknowns.smoothing import Smoothing
from rbseis._inversion.validation import random_pairs

TRUE, START, SURVEY = crosswell()


def invert(problem=None, start=START, **options):
    problem = problem or pick_problem(TRUE, SURVEY)
    return rb.invert(problem, start, **{"iterations": 6, "leave_out": 0, "rng": 0} | options)


@pytest.mark.parametrize(("method", "fall"), [("lbfgs", 0.01), ("descent", 0.1)])
def test_the_misfit_falls_at_every_iteration_and_the_anomaly_appears(method, fall):
    problem = pick_problem(TRUE, SURVEY)
    result = invert(problem, method=method, iterations=10)
    assert (result.stop, len(result.misfits)) == ("iterations", 11)
    assert (np.diff(result.misfits) < 0).all()
    assert result.misfits[-1] < fall * result.misfits[0]
    assert model_error(result.model, TRUE, START) < 0.5
    assert result.misfits[0] == pytest.approx(problem.misfit(START))
    assert result.misfits[-1] == pytest.approx(problem.misfit(result.model), rel=1e-3)
    np.testing.assert_allclose(result.residuals, problem.residuals(result.model), atol=1e-6)


def test_descent_takes_no_gradient_at_a_step_that_it_rejects(monkeypatch):
    evaluate, gradients = rb.Problem.evaluate, []

    def counted(problem, model, **options):
        gradients.append(options["gradient"])
        return evaluate(problem, model, **options)

    monkeypatch.setattr(rb.Problem, "evaluate", counted)
    result = invert(method="descent", iterations=10)
    assert sum(gradients) == result.iterations == 10


@pytest.mark.parametrize("method", ["lbfgs", "descent", "minibatch"])
def test_other_units_give_the_same_model(method):
    options = {"method": method, "damping": 0.1, "iterations": 4}
    true, start, survey = crosswell(length=1e-3, time=1e-6)
    scaled = invert(pick_problem(true, survey), start, smoothing=8e4, **options)
    np.testing.assert_allclose(
        1e3 * scaled.model.velocity, invert(**options).model.velocity, rtol=1e-5
    )


def test_national_grid_coordinates_give_the_same_model():
    corner = np.array([6e5, 1.1e6])
    survey = rb.Survey(SURVEY.sources + corner, SURVEY.receivers + corner, SURVEY.pairs)
    true, start = (rb.Model(each.velocity, each.spacing, corner) for each in (TRUE, START))
    moved = invert(pick_problem(true, survey), start)
    np.testing.assert_allclose(moved.model.velocity, invert().model.velocity, rtol=1e-6)


def seismograms(true=TRUE, frequency=15.0):
    wavelet = rb.ricker(frequency)
    return record(true, SURVEY, wavelet, dt=0.006, samples=150), wavelet


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
@pytest.mark.parametrize("misfit", ["traveltime", "waveform"])
def test_the_gain_of_the_data_does_not_change_the_model(misfit):
    data, wavelet = seismograms()
    scaled = (rb.Seismograms(SURVEY, gain * data.traces, data.dt) for gain in (1e-12, 1e12))
    small, large = (
        invert(rb.Problem(each, wavelet, misfit=misfit, solver=StraightRays())).model
        for each in scaled
    )
    np.testing.assert_allclose(small.velocity, large.velocity, rtol=1e-5)
    assert model_error(small, TRUE, START) < 0.5


@pytest.mark.parametrize("misfit", ["traveltime", "waveform"])
@pytest.mark.parametrize("method", ["lbfgs", "descent", "minibatch"])
def test_data_that_equal_the_synthetics_stop_cleanly(misfit, method):
    problem = rb.Problem(*seismograms(START), misfit=misfit, solver=StraightRays())
    result = invert(problem, method=method)
    assert (result.stop, result.iterations) == ("converged", 0)
    np.testing.assert_array_equal(result.model.velocity, START.velocity)


def test_bad_traces_are_reported_once_and_change_nothing_else():
    data, wavelet = seismograms()
    good = np.arange(len(data.traces)) != 3
    without = invert(rb.Problem(data.select(good), wavelet, solver=StraightRays()), smoothing=80)
    data.traces[3] = np.nan
    problem = rb.Problem(data, wavelet, solver=StraightRays())
    with pytest.warns(rb.RbseisWarning, match=r"\(3\)") as caught:
        result = invert([problem], smoothing=80)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isnan(result.residuals[3]) and np.isfinite(result.residuals[good]).all()
    np.testing.assert_allclose(result.model.velocity, without.model.velocity, rtol=1e-4)


def test_bounds_and_fixed_nodes_hold_in_every_model():
    fixed, seen = np.zeros(START.shape, dtype=bool), []
    fixed[:, :8] = True
    result = invert(bounds=(1995, 2030), fixed=fixed, callback=lambda model, _: seen.append(model))
    for model in seen:
        assert model.velocity.min() >= 1995 and model.velocity.max() <= 2030
        assert (model.velocity[fixed] == 2000).all()
    assert result.model.velocity.max() == 2030
    assert "bound" in result.reason
    assert result.misfits[-1] < 0.5 * result.misfits[0]


def test_bounds_that_forbid_every_step_are_named_as_the_reason():
    result = invert(bounds=(None, 2000))
    assert (result.stop, result.iterations) == ("bounds", 0)


@pytest.mark.parametrize("method", ["lbfgs", "descent"])
def test_a_failed_line_search_keeps_the_best_model(method):
    def wall(model):
        """A cliff that the gradient does not announce."""
        return float(model.velocity.max() > 2030), np.zeros(model.shape)

    result = invert(method=method, regularisation=wall, iterations=100)
    assert result.stop in ("stalled", "converged")
    assert 2000 < result.model.velocity.max() <= 2030
    assert result.misfits[-1] == pytest.approx(result.misfits.min(), rel=1e-3)


def test_a_model_that_the_solver_refuses_is_only_a_step_too_far(monkeypatch):
    problem, solve = pick_problem(TRUE, SURVEY), Plan.solve

    def refuse(plan, model, *others):
        if model.velocity.max() > 2000:
            raise ValueError("too fast for this solver")
        return solve(plan, model, *others)

    monkeypatch.setattr(Plan, "solve", refuse)
    with pytest.warns(rb.RbseisWarning, match="not improved.*too fast for this solver"):
        assert invert(problem).stop == "stalled"


def test_a_node_on_a_bound_does_not_hide_a_failure(monkeypatch):
    problem, solve, velocity = pick_problem(TRUE, SURVEY), Plan.solve, START.velocity.copy()
    velocity[0, 0] = 1999

    def refuse(plan, model, *others):
        if not np.array_equal(model.velocity, velocity):
            raise ValueError("a broken solver")
        return solve(plan, model, *others)

    monkeypatch.setattr(Plan, "solve", refuse)
    with pytest.warns(rb.RbseisWarning, match="not improved.*a broken solver"):
        result = invert(problem, START.with_velocity(velocity), bounds=(1999, None))
    assert result.stop == "stalled"


@pytest.mark.parametrize("target", [0, None])
def test_left_out_pairs_that_improve_slowly_do_not_end_the_run(target):
    problem = pick_problem(TRUE, SURVEY)
    step = 2e-4 / np.abs(problem.kernel(START)).max()
    result = invert(problem, method="descent", step=step, target=target, leave_out=0.2)
    assert (np.diff([each.left_out_rms for each in result.history]) < 0).all()
    assert (result.stop, result.iterations) == ("iterations", 6)


def test_memory_does_not_grow_with_the_smoothing():
    tracemalloc.start()
    result = invert(smoothing=(1e9, 60), iterations=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6 and np.ptp(result.model.velocity, axis=0).max() < 1e-6


def test_a_survey_of_too_many_pairs_is_refused_before_it_is_made():
    with pytest.raises(ValueError, match="the limit"):
        rb.Survey(np.zeros((10**5, 2)), np.ones((10**5, 2)))


def test_the_run_stops_at_the_first_model_under_the_target():
    target = 0.05 * pick_problem(TRUE, SURVEY).misfit(START)
    result = invert(target=target)
    assert result.stop == "target"
    assert result.misfits[-1] <= target < result.misfits[-2]


def test_picks_with_errors_stop_at_their_noise_level():
    problem = pick_problem(TRUE, SURVEY, noise=5e-4, errors=5e-4)
    result = rb.invert(problem, START)
    assert result.stop == "noise" and not result.left_out.any()
    assert result.history[-1].rms <= 5e-4 < result.history[-2].rms
    assert invert(problem, target=0, iterations=8).iterations == 8


def test_picks_without_errors_stop_where_left_out_pairs_stop_improving():
    survey = crosswell(stations=16)[2]
    problem = pick_problem(TRUE, survey, noise=3e-3)
    result = rb.invert(problem, START, iterations=25, rng=0)
    overfitted = invert(problem, iterations=25)
    assert result.stop == "validation"
    assert result.left_out.mean() == pytest.approx(0.1, abs=0.01)
    scores = [iteration.left_out_rms for iteration in result.history]
    assert np.argmin(scores) == result.iterations
    assert np.sqrt(np.mean(result.residuals[result.left_out] ** 2)) == pytest.approx(
        scores[-1], rel=1e-3
    )
    assert model_error(result.model, TRUE, START) < 0.6 * model_error(overfitted.model, TRUE, START)


def test_reciprocal_and_repeated_pairs_are_left_out_together():
    stations = np.random.default_rng(0).random((12, 2))
    pairs = [pair for pair in itertools.product(range(12), repeat=2) for _ in range(2)]
    survey = rb.Survey(stations, stations[::-1], pairs)
    mask = random_pairs(survey, 0.3, np.random.default_rng(1)).reshape(12, 12, 2)[:, ::-1]
    np.testing.assert_array_equal(mask[..., 0], mask[..., 1].T)
    assert 0.2 < mask.mean() < 0.4


def test_the_callback_sees_each_iteration_and_can_stop_the_run():
    seen = []

    def callback(model, iteration):
        seen.append((model, iteration.number))
        return iteration.number == 3

    result = invert(callback=callback)
    assert (result.stop, [number for _, number in seen]) == ("callback", [1, 2, 3])
    np.testing.assert_array_equal(result.model.velocity, seen[-1][0].velocity)


def test_the_progress_bar_shows_only_when_asked_or_on_a_terminal(capsys):
    invert(iterations=2)
    assert capsys.readouterr() == ("", "")
    threads = threading.active_count()
    invert(iterations=2, progress=True)
    assert "2/2" in capsys.readouterr().err
    assert threading.active_count() == threads


def test_two_threads_can_invert_one_problem_at_once():
    problem = pick_problem(TRUE, SURVEY)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(invert, [problem, problem])
    np.testing.assert_array_equal(first.model.velocity, second.model.velocity)


def test_a_fixed_step_is_the_papers_update():
    problem = pick_problem(TRUE, SURVEY)
    kernel = problem.kernel(START)
    step = 0.005 / np.abs(kernel).max()
    result = invert(problem, method="descent", step=step, smoothing=0, iterations=1)
    change = -2 * np.log(result.model.velocity / START.velocity)
    np.testing.assert_allclose(change, -step * kernel, atol=1e-9)


def test_a_fixed_step_that_is_far_too_long_is_refused():
    with pytest.warns(rb.RbseisWarning, match="use a smaller step"):
        assert invert(method="descent", step=1e20).iterations == 0


def test_smoothing_never_crosses_an_interface_and_has_an_exact_transpose():
    model = rb.Model(np.ones((9, 7, 20)), (1.0, 2.0, 0.5), interfaces=[4.0])
    smoothing, rng = Smoothing(model, 2.0), np.random.default_rng(0)
    above = rng.random(model.shape) * (model.axes[2] < 4)
    smoothed = smoothing.spread(smoothing.gather(above))
    assert (smoothed[..., :8] > 0).all() and not smoothed[..., 8:].any()
    y = rng.random(smoothing.size)
    assert np.vdot(smoothing.spread(y), above) == pytest.approx(y @ smoothing.gather(above))


def test_the_regularisation_has_the_gradient_of_its_value_and_ignores_jumps():
    start = rb.Model(np.full((6, 9), 2.0), (1.0, 0.7), interfaces=[3.0])
    terms, rng = Regularisation(start, damping=0.3, roughness=2.0), np.random.default_rng(0)
    velocity, bump = rng.uniform(1.8, 2.2, start.shape), 1e-6 * rng.normal(size=start.shape)
    ahead, behind = (terms(start.with_velocity(velocity + s * bump), 5.0, 1.5)[0] for s in (1, -1))
    gradient = terms(start.with_velocity(velocity), 5.0, 1.5)[1]["velocity"]
    assert (ahead - behind) / 2 == pytest.approx(np.vdot(gradient, bump), rel=1e-6)
    jump = start.with_velocity(start.velocity + (start.axes[1] >= 3))
    assert Regularisation(start, roughness=1.0)(jump, 5.0, 1.5)[0] == 0


def test_damping_shrinks_the_change_and_roughness_flattens_it():
    free, damped, flat = (
        invert(**weight).model.velocity - START.velocity
        for weight in ({}, {"damping": 100}, {"roughness": 1000})
    )
    assert np.linalg.norm(damped) < 0.7 * np.linalg.norm(free)
    assert np.abs(np.diff(flat)).max() < 0.5 * np.abs(np.diff(free)).max()


def test_the_users_own_regularisation_pulls_the_model():
    def well_log(model):
        excess = np.zeros(model.shape)
        excess[3, 10] = model.velocity[3, 10] - 1950
        return 1e-8 * np.sum(excess**2), 2e-8 * excess

    assert invert(regularisation=well_log).model.velocity[3, 10] == pytest.approx(1950, abs=3)


def test_travel_times_then_waveforms_escape_a_skipped_cycle():
    true = crosswell(anomaly=-0.25)[0]
    data, wavelet = seismograms(true, frequency=22.0)
    times, waves = (
        rb.Problem(data, wavelet, misfit=misfit, solver=StraightRays())
        for misfit in ("traveltime", "waveform")
    )
    staged = invert([times, waves], iterations=[6, 4])
    assert [iteration.stage for iteration in staged.history] == [0] * 7 + [1] * 4
    assert [iteration.number for iteration in staged.history] == list(range(11))
    assert model_error(staged.model, true, START) < 0.5
    with pytest.warns(rb.RbseisWarning, match="skips cycles"):
        assert model_error(invert(waves, iterations=10).model, true, START) > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method must be one of"),
        ({"iterations": -1}, "at least 0"),
        ({"iterations": [2, 3]}, "2 entries for 1 stages"),
        ({"batch": 0.1}, "RandomBatch"),
        ({"batch": rb.RandomBatch(sources=99)}, "draw fewer"),
        ({"rng": "seven"}, "rng must be"),
        ({"bounds": (2100, None)}, "outside the bounds"),
        ({"bounds": (3000, 1000)}, "least, greatest"),
        ({"fixed": np.ones((3, 3))}, "model's shape"),
        ({"smoothing": -1}, "smoothing must be"),
        ({"damping": -1}, "damping must be"),
        ({"regularisation": 0.1}, "give damping or roughness"),
        ({"regularisation": lambda model: 0.0}, "must return a pair"),
        ({"step": 0.1}, "descent"),
        ({"target": -1}, "0 or more"),
        ({"leave_out": 1}, "leave_out must be"),
        ({"leave_out": 0.1, "method": "minibatch"}, "every station"),
        ({"callback": 3}, "callback must be"),
        ({"start": START.velocity}, "rbseis.Model"),
        ({"start": rb.Model(START.velocity, 5.0)}, "outside the model"),
    ],
)
def test_bad_arguments_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        invert(**options)
