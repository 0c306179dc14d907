"""Whole inversions with the default solver and settings."""

import numpy as np
import pytest
from exact import reference
from field_data import field_path
from small_inversions import crosswell, model_error
from straight_rays import bump

import rbseis as rb
from rbseis._inversion.validation import random_pairs


@pytest.mark.slow
def test_example_1_is_recovered_from_another_solvers_seismograms():
    case = rb.cases.example(1)
    *_, observed = reference("fwi_2d")
    problem = rb.Problem(observed, case.wavelet, misfit="waveform")
    result = rb.invert(problem, case.start, iterations=10, rng=0)
    assert case.model_error(result.model) < 0.25
    assert all(step.rate < 0.5 and step.noise < 0.1 for step in result.history)


@pytest.mark.slow
def test_automatic_batches_end_within_two_points_of_every_packet():
    true, start, survey = crosswell(stations=4)
    observed = rb.simulate(true, survey, rb.ricker(30.0), dt=0.004, samples=200)
    problem = rb.Problem(observed, rb.ricker(30.0))
    auto, exact = (rb.invert(problem, start, iterations=4, batch=b, rng=0) for b in ("auto", None))
    assert exact.misfits[-1] < 0.05 * exact.misfits[0]
    assert auto.history[0].rate < exact.history[0].rate == 1
    assert model_error(auto.model, true, start) < model_error(exact.model, true, start) + 0.02


def test_a_rough_start_is_warned_of_once():
    true, start, survey = crosswell(stations=4)
    picks = rb.traveltimes(true, survey, rb.ricker(30.0))
    rough = start.with_velocity(start.velocity * (1 + 0.2 * np.cos(start.axes[1] / 35)))
    with pytest.warns(rb.RbseisWarning) as caught:
        rb.invert(rb.Problem(picks, rb.ricker(30.0)), rough, iterations=1, rng=0)
    assert sum("too rough" in str(warning.message) for warning in caught) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_arrenaes_picks_predict_hidden_pairs_with_and_without_their_errors():
    path = field_path("arrenaes/AM13_data.eas")
    picks = rb.read_picks(path, columns="sx,sz,rx,rz,t,error", time_unit="ns")
    hidden = random_pairs(picks.survey, 0.2, np.random.default_rng(0))
    known = picks.select(~hidden)
    for errors, limit in ((known.errors, 0.9e-9), (None, 0.5e-9)):
        problem = rb.Problem(rb.Picks(known.survey, known.times, errors))
        result = rb.invert(problem, rb.starting_model(known), rng=0)
        residuals = rb.Problem(picks.select(hidden), problem.wavelet).residuals(result.model)
        assert np.sqrt(np.mean(residuals**2)) < limit


@pytest.mark.ci_only
def test_reflections_image_the_layer_above_an_interface_and_keep_its_jump_sharp():
    grid = rb.Model(np.ones((41, 25)), 50.0, interfaces=[900.0])
    above = grid.axes[1] < 900
    start = grid.with_velocity(grid.velocity * np.where(above, 2000.0, 2300.0))
    true = start.with_velocity(start.velocity - 60 * bump(grid, (1000.0, 750.0), 220.0) * above)
    line = np.linspace(300, 1700, 8)
    survey = rb.Survey([(x, 50.0) for x in line], [(x + 100, 100.0) for x in line])
    survey = rb.Survey(
        survey.sources, survey.receivers, survey.pairs[abs(survey.offsets - 700) < 450]
    )
    rough_times = np.hypot(survey.offsets, 1650) / 2000
    observed = rb.simulate(true, survey, rb.ricker(25.0), dt=0.004, samples=320)
    problem = rb.Problem(observed, rb.ricker(25.0), arrival=rough_times)
    result = rb.invert(problem, start, iterations=5, rng=0)
    change = result.model.velocity - start.velocity
    assert result.misfits[-1] < 0.01 * result.misfits[0]
    assert np.corrcoef(change.ravel(), (true.velocity - start.velocity).ravel())[0, 1] > 0.7
    last_above = above.sum() - 1
    assert change[20, last_above] < -20
    assert not change[:, last_above + 1 :].any()
