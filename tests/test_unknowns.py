"""Phases, air, statics and hypocentres, with every optimiser, and the choice of a solver."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_up_catalogue import gradient_times
from small_inversions import crosswell, pick_problem, refraction_line
from straight_rays import StraightRays

import rbseis as rb
from rbseis._inversion.unknowns import stations

EIKONAL = rb.Eikonal()
GRID = rb.Model(np.ones((41, 21)), 500.0)
TRUE = GRID.with_velocity(4000 + 0.1 * GRID.axes[1] * GRID.velocity)
TRUE = TRUE.replace(vs=TRUE.velocity / 1.8)
RANDOM = np.random.default_rng(0)
EVENTS = RANDOM.uniform((4000, 2000), (16000, 7000), (24, 2))
STATIONS = np.array([*((x, 0.0) for x in np.linspace(500, 19500, 10)), (1e3, 8e3), (19e3, 9e3)])
SHIFTS, DELAYS = RANDOM.normal(0, 0.2, 24), RANDOM.normal(0, 0.03, (12, 2))


def catalogue(mislocation=0.0, shifts=0.0, delays=0.0, **more):
    """Return exact P and S times in `TRUE`, with hypocentres that are listed wrongly."""
    pairs = np.repeat(rb.Survey(EVENTS, STATIONS).pairs, 2, axis=0)
    source, receiver = pairs.T
    shear = np.arange(len(pairs)) % 2
    times = gradient_times(EVENTS[source], STATIONS[receiver], 4000, 0.1) * 1.8**shear
    times += shifts * SHIFTS[source] + delays * DELAYS[receiver, shear]
    listed = EVENTS + np.random.default_rng(1).uniform(-1, 1, EVENTS.shape) * mislocation
    survey = rb.Survey(listed, STATIONS, pairs, **more)
    return rb.Picks(survey, times, phases=np.array(["P", "S"])[shear])


def mislocation(result):
    return np.median(np.linalg.norm(result.survey.sources - EVENTS, axis=1))


@pytest.mark.parametrize(("solver", "slack"), [(EIKONAL, 1e-3), (rb.FGA(), 0.02)])
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_s_picks_travel_in_vs(solver, slack):
    picks = catalogue().select(np.arange(48))
    predicted = rb.Problem(picks, solver=solver).predict(TRUE)
    assert np.nanmedian(np.abs(predicted.times - picks.times)) < slack
    np.testing.assert_array_equal(predicted.phases, picks.phases)


@pytest.mark.parametrize("field", ["velocity", "vs"])
def test_each_fields_gradient_matches_differences_and_is_zero_in_the_air(field):
    model = TRUE.replace(origin=(0, -1200), surface=-100 * np.sin(GRID.axes[0] / 4000) ** 2)
    picks = catalogue()
    problem = rb.Problem(picks.select(STATIONS[picks.survey.pairs[:, 1], 1] == 0)).freeze(model)
    gradient = problem.evaluate(model).gradients[field]
    change = 2.0 + np.cos(GRID.axes[0] / 3000)[:, None] + 0 * model.velocity
    ends = (model.replace(**{field: model.fields[field] + s * change}) for s in (1, -1))
    ahead, behind = map(problem.misfit, ends)
    assert np.vdot(gradient, change) == pytest.approx((ahead - behind) / 2, rel=0.02)
    assert model.air.any() and not gradient[model.air].any()


def test_s_picks_without_vs_are_refused():
    with pytest.raises(ValueError, match="needs a positive vs"):
        rb.Problem(catalogue()).misfit(TRUE.replace(vs=None))


@pytest.mark.parametrize(
    "options",
    [
        {"iterations": 6},
        {"method": "lbfgs", "iterations": 40},
        {"method": "descent", "iterations": 60},
        {"method": "minibatch", "iterations": 80},
        {"batch": rb.RandomBatch(receivers=9), "iterations": 50},
    ],
    ids=lambda options: options.get("method", "default"),
)
@pytest.mark.slow
@pytest.mark.parametrize("fixed", [None, np.ones(TRUE.shape)], ids=["jointly", "alone"])
def test_every_optimiser_relocates(options, fixed):
    problem = rb.Problem(catalogue(mislocation=800.0, shifts=0.3))
    result = rb.invert(problem, TRUE, relocate=True, rng=0, leave_out=0, fixed=fixed, **options)
    listed = np.median(np.linalg.norm(problem.survey.sources - EVENTS, axis=1))
    assert mislocation(result) < (0.5 if len(options) > 1 else 0.05) * listed


def test_hypocentres_origin_times_delays_and_vp_vs_come_back_together():
    start = TRUE.replace(velocity=1.03 * TRUE.velocity, vs=TRUE.velocity / 1.7)
    picks = catalogue(mislocation=800.0, shifts=1.0, delays=1.0)
    result = rb.invert(rb.Problem(picks), start, relocate=True, delays=True, iterations=8, rng=0)
    assert mislocation(result) < 60
    assert np.std(result.origin_shifts - SHIFTS) < 0.01
    assert np.std(result.delays["S"] - DELAYS[:, 1]) < 0.5 * np.std(DELAYS)
    assert np.median(result.model.velocity / result.model.vs) == pytest.approx(1.8, abs=0.02)
    assert np.ptp(result.layered.velocity, axis=0).max() < 1e-6
    shear, (source, receiver) = picks.phases == "S", picks.survey.pairs.T
    delays = np.where(shear, result.delays["S"][receiver], result.delays["P"][receiver])
    moved = rb.Problem(picks.replace(survey=result.survey)).residuals(result.model)
    expected = moved - result.origin_shifts[source] - delays
    np.testing.assert_allclose(result.residuals, expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_packets_fit_the_1d_model_and_relocate_without_help_from_rays():
    start = TRUE.replace(velocity=1.03 * TRUE.velocity, vs=TRUE.velocity / 1.7)
    problem = rb.Problem(catalogue(mislocation=800.0, shifts=1.0), solver=rb.FGA())
    result = rb.invert(problem, start, relocate=True, iterations=4, rng=0, estimate_errors=False)
    assert mislocation(result) < 60
    assert np.median(result.model.velocity / result.model.vs) == pytest.approx(1.8, abs=0.02)


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_left_out_picks_do_not_end_a_relocation_before_it_has_tried_3d():
    picks, lateral = catalogue(mislocation=800.0, shifts=1.0), []
    out = np.arange(len(picks.times)) % 7 == 0
    # These picks agree with the start, so no iteration predicts them better.
    times = np.where(out, rb.Problem(picks).predict(TRUE).times, picks.times)
    noisy = picks.replace(times=times + np.random.default_rng(3).normal(0, 0.003, len(times)))

    def note(model, _):
        lateral.append(np.ptp(model.velocity, axis=0).max() > 1e-6)

    result = rb.invert(rb.Problem(noisy), TRUE, relocate=True, leave_out=out, callback=note)
    assert result.stop == "validation" and lateral[2:3] + lateral[-3:] == [False, True, True, True]


def test_location_errors_are_of_the_size_of_the_true_ones():
    picks = catalogue(mislocation=500.0, shifts=1.0)
    picks.times += np.random.default_rng(2).normal(0, 0.02, len(picks.times))
    fixed = np.ones(TRUE.shape, dtype=bool)
    result = rb.invert(rb.Problem(picks), TRUE, relocate=True, fixed=fixed, leave_out=0)
    wrong = np.column_stack([result.survey.sources - EVENTS, result.origin_shifts - SHIFTS])
    assert np.std(wrong / result.location_errors) == pytest.approx(1, abs=0.3)
    np.testing.assert_array_equal(result.model.vs, TRUE.vs)


def test_shots_and_events_with_too_few_picks_stay_and_bounds_hold():
    picks = catalogue(mislocation=500.0, shifts=1.0, shots=np.arange(24) == 0)
    picks = picks.select((picks.survey.pairs[:, 0] != 1) | (picks.survey.pairs[:, 1] == 0))
    listed = picks.survey.sources
    bounds = {"hypocentres": (None, (np.inf, 6000.0)), "origin_shifts": (-0.1, 0.1)}
    with pytest.warns(rb.RbseisWarning, match="1 events have under 3 picks"):
        result = rb.invert(rb.Problem(picks), TRUE, relocate=True, iterations=3, bounds=bounds)
    np.testing.assert_array_equal(result.survey.sources[:2], listed[:2])
    assert result.origin_shifts[0] == 0 and np.abs(result.origin_shifts).max() == 0.1
    assert result.survey.sources[2:, 1].max() == 6000
    assert np.isnan(result.location_errors[:2]).all() and (result.location_errors[2:] > 0).all()


@pytest.mark.filterwarnings("ignore:the run ended before it went on to 3D")
def test_a_relocation_resumes_runs_on_an_executor_and_is_stored_whole(tmp_path):
    names = [f"event {number}" for number in range(24)]
    picks = catalogue(800.0, 1.0, 1.0, source_names=names, origin_times=np.datetime64("2020-01-01"))
    options = {"relocate": True, "delays": True, "rng": 0}
    unbroken = rb.invert(rb.Problem(picks), TRUE, iterations=4, **options)
    rb.invert(rb.Problem(picks), TRUE, iterations=2, checkpoint=tmp_path / "run", **options)
    with ThreadPoolExecutor(2) as pool:
        problem = rb.Problem(picks, executor=pool)
        resumed = rb.invert(problem, TRUE, iterations=4, checkpoint=tmp_path / "run", **options)
    np.testing.assert_allclose(resumed.survey.sources, unbroken.survey.sources, atol=1)
    resumed.save(tmp_path / "result.npz")
    loaded = rb.read_result(tmp_path / "result.npz")
    for name in ("model", "start", "layered", "survey"):
        np.testing.assert_equal(vars(getattr(loaded, name)), vars(getattr(resumed, name)))
    for name in ("origin_shifts", "delays", "location_errors"):
        np.testing.assert_equal(getattr(loaded, name), getattr(resumed, name))
    onward = rb.invert(rb.Problem(picks), loaded, iterations=0, **options)
    np.testing.assert_allclose(onward.residuals, resumed.residuals, atol=1e-6)


def test_delays_that_are_known_but_not_solved_for_still_count():
    picks = catalogue(mislocation=300.0, shifts=1.0, delays=1.0)
    options = {"relocate": True, "fixed": np.ones(TRUE.shape), "iterations": 2, "leave_out": 0}
    first = rb.invert(rb.Problem(picks), TRUE, delays=True, **options)
    onward = rb.invert(rb.Problem(picks), first, **options)
    np.testing.assert_equal(onward.delays, first.delays)
    assert onward.history[0].rms == pytest.approx(first.history[-1].rms)
    statics = DELAYS[picks.survey.pairs[:, 1], 1 * (picks.phases == "S")]
    corrected = rb.invert(rb.Problem(picks).with_corrections(delays=statics), TRUE, **options)
    assert corrected.history[-1].rms < 0.1 * np.std(DELAYS)


@pytest.mark.parametrize("solver", [EIKONAL, StraightRays()], ids=["times", "traces"])
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_left_out_picks_may_prefer_the_start_unless_they_were_fitted_for_it(solver):
    true, _, survey = crosswell(16)
    problem, out = pick_problem(true, survey, solver=solver), np.arange(len(survey.pairs)) % 5 == 0
    times = problem.predict(true).times
    # The picks that are left out are early, so fitting the late ones can only harm them.
    problem = problem.with_observed(rb.Picks(survey, times * np.where(out, 0.999, 1.02)))
    options = {"method": "gauss-newton", "rng": 0}
    with pytest.warns(rb.RbseisWarning, match="starting model was not improved: the left-out"):
        assert rb.invert(problem, true, leave_out=out, **options).iterations == 0
    fitted = replace(rb.invert(problem, true, iterations=1, leave_out=0, **options), model=true)
    assert rb.invert(problem, fitted, leave_out=out, **options).iterations > 0
    unseen = replace(fitted, left_out=out)
    assert rb.invert(problem, unseen, leave_out=out, **options).iterations == 0


def test_gauss_newton_finds_the_minimum_of_a_damped_misfit_that_lbfgs_finds():
    true, start, survey = crosswell(16)
    problem = pick_problem(true, survey, solver=EIKONAL)
    options = {"smoothing": 150.0, "leave_out": 0, "target": 0}
    free, *damped = (
        rb.invert(problem, start, **options, **more).model.velocity - start.velocity
        for more in (
            {"iterations": 8},
            {"iterations": 8, "damping": 100},
            {"iterations": 30, "damping": 100, "method": "lbfgs"},
        )
    )
    assert np.linalg.norm(damped[1]) < 0.7 * np.linalg.norm(free)
    assert np.linalg.norm(damped[0] - damped[1]) < 0.05 * np.linalg.norm(damped[1])


@pytest.mark.parametrize("method", ["gauss-newton", "lbfgs"])
def test_the_manuals_lines_add_an_unknown_that_the_optimisers_solve_for(method, monkeypatch):
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
    lines, clocks = re.search(r"```py\n(every_pair.*?)```", page, re.DOTALL)[1], []

    def blocks(problem, *_, **__):
        names = {"source": problem.survey.pairs[:, 0], "found": [], "replace": replace}
        exec(lines, vars(stations) | names)
        return names["found"]

    def as_attributes(values, problem):
        clocks.append(values["clock"])
        return {"survey": problem.survey}

    monkeypatch.setattr(stations, "blocks", blocks)
    monkeypatch.setattr(stations, "as_attributes", as_attributes)
    picks = catalogue()
    late = rb.Problem(picks.replace(times=picks.times + 0.05))
    pinned = {name: (field, field) for name, field in TRUE.fields.items()}
    rb.invert(late, TRUE, iterations=3, method=method, bounds=pinned, leave_out=0)
    assert clocks[-1] == pytest.approx(0.05, abs=1e-3)


def test_statics_of_a_late_trigger_and_a_slow_geophone_are_found():
    picks = refraction_line()
    source, receiver = picks.survey.pairs.T
    late = picks.replace(times=picks.times + 0.003 * (source == 2) + 0.002 * (receiver == 9))
    result = rb.invert(rb.Problem(late), rb.starting_model(picks), delays=True, rng=0)
    assert np.argmax(result.origin_shifts) == 2 and np.argmax(result.delays["P"]) == 9
    assert np.sqrt(np.mean(result.residuals**2)) < 5e-4


def test_no_inversion_changes_the_air_and_a_given_smoothing_is_obeyed():
    picks = refraction_line(slope=0.3)
    start = rb.starting_model(picks)
    late = picks.replace(times=1.1 * picks.times)
    result = rb.invert(rb.Problem(late), start, iterations=3, smoothing=(1e7, 2.0))
    np.testing.assert_array_equal(result.model.velocity[start.air], start.velocity[start.air])
    change = np.ma.masked_array(np.log(result.model.velocity / start.velocity), start.air)
    assert change.std(axis=0).max() < 1e-6 < change.std(axis=1).min()
    assert result.settings["stages"][0]["smoothing"] == [1e7, 2.0]


def test_the_default_solver_suits_the_data_and_says_why():
    line, (true, start, survey) = refraction_line(), crosswell()
    holes = rb.Picks(survey, survey.offsets / 2000)
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    ring = rb.Survey(*[500 + 450 * np.column_stack([np.cos(angles), np.sin(angles)])] * 2)
    sea = rb.Survey([(150, 10), (850, 10)], [(x, 80) for x in range(100, 1000, 100)])
    sea_bed = rb.Seismograms(sea, np.tile(np.hanning(200), (18, 1)), dt=0.004)
    crust = rb.Model(np.tile(np.linspace(1500, 4000, 11), (21, 1)), 50.0)
    walkaway = rb.Survey(sea.receivers, [(450, depth) for depth in range(100, 500, 100)])
    wells = rb.Survey(walkaway.receivers - (400, 0), walkaway.receivers)
    mild = crust.with_velocity(crust.velocity + 1000)
    waveforms = rb.Problem(sea_bed, rb.ricker(20.0), misfit="waveform")
    for problem, model, kind, word in [
        (rb.Problem(rb.Picks(walkaway, walkaway.offsets / 3000)), mild, rb.Eikonal, "contrasts"),
        (rb.Problem(rb.Picks(wells, wells.offsets / 3000)), mild, rb.FGA, "transmitted"),
        (rb.Problem(sea_bed, rb.ricker(20.0)), crust, rb.Eikonal, "long offsets"),
        (rb.Problem(sea_bed, rb.ricker(20.0)), start, rb.FGA, "transmitted"),
        (waveforms, crust, rb.SpectralElement, "long offsets"),
        (rb.Problem(line), rb.starting_model(line), rb.Eikonal, "ground"),
        (rb.Problem(holes), start, rb.FGA, "transmitted"),
        (rb.Problem(rb.Picks(ring, ring.offsets / 2000)), start, rb.Eikonal, "dense"),
        (rb.Problem(catalogue()), TRUE, rb.Eikonal, "phases"),
        (rb.Problem(line, solver=rb.FGA()), true, rb.FGA, "asked"),
    ]:
        solver, reason = problem.solver_for(model)
        assert isinstance(solver, kind) and word in reason


@pytest.mark.parametrize(
    ("model", "survey", "message"),
    [
        ({"density": TRUE.velocity}, {}, "density"),
        ({"top": "free", "surface": GRID.axes[0] / 1000}, {}, "level"),
        ({"vs": None}, {"forces": (0, 1)}, "vs|elastic"),
    ],
)
def test_a_solver_refuses_physics_that_it_lacks(model, survey, message):
    survey = rb.Survey(EVENTS[:1], STATIONS[-1:], **survey)
    with pytest.raises(ValueError, match=message):
        rb.simulate(
            TRUE.replace(**model), survey, rb.ricker(5.0), dt=0.02, samples=300, solver=rb.FGA()
        )


def test_left_out_picks_join_the_fit_at_the_end_only_if_errors_are_stated():
    picks = refraction_line()
    start = rb.starting_model(picks)
    late = picks.replace(times=picks.times * (1 + 0.002 * picks.survey.offsets))
    bare = rb.invert(rb.Problem(late), start, iterations=3, rng=0)
    stated = rb.Problem(late.replace(errors=np.full(len(late.times), 1e-6)))
    joined = rb.invert(stated, start, iterations=3, rng=0)
    assert bare.history[-1].pairs == len(late.times) - bare.left_out.sum() < len(late.times)
    assert joined.history[-1].pairs == len(late.times) and not joined.left_out.any()
    assert joined.history[-1].left_out_rms is not None
    np.testing.assert_allclose(joined.residuals, stated.residuals(joined.model), atol=1e-7)
    asked = rb.invert(stated, start, iterations=3, leave_out=bare.left_out)
    np.testing.assert_array_equal(asked.left_out, bare.left_out)
