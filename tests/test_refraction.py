"""Refraction tomography with its defaults, and the rest of the library with the eikonal solver."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_inversions import refraction_line

import rbseis as rb

PICKS = refraction_line(slope=0.35)
START = rb.starting_model(PICKS, spacing=(3.0, 1.0))
PROBLEM = rb.Problem(PICKS)


def rms(residuals):
    return np.sqrt(np.mean(residuals**2))


@pytest.mark.parametrize("slope", [0.35, -1.5])
def test_a_hillside_is_fitted_at_any_slope(slope):
    picks = refraction_line(slope)
    start = rb.starting_model(picks)
    result = rb.invert(rb.Problem(picks), start, iterations=4, rng=0)
    assert rms(result.residuals) < 5e-4
    np.testing.assert_array_equal(result.model.velocity[start.air], start.velocity[start.air])


def test_gains_within_the_scatter_of_the_left_out_picks_add_no_detail():
    passed_over = []
    for seed in range(3, 7):
        noise, seen = np.random.default_rng(seed).normal(0, 5e-4, len(PICKS.times)), []
        problem = rb.Problem(PICKS.replace(times=PICKS.times + noise))
        result = rb.invert(problem, START, rng=0, callback=lambda _, step, to=seen: to.append(step))
        kept, best = result.history[-1].left_out_rms, min(step.left_out_rms for step in seen)
        assert result.stop == "validation" and result.iterations == len(seen) - 3
        assert kept < 1.05 * best
        passed_over.append(best < kept and "improved by under" in result.reason)
    # Whether a later model is a little better is itself a matter of chance.
    assert any(passed_over)


def test_an_absurd_frequency_changes_neither_the_grid_nor_the_solver():
    wavelet = rb.ricker(3e5)
    start = rb.starting_model(PICKS, wavelet)
    assert start.shape == rb.starting_model(PICKS).shape
    assert isinstance(rb.Problem(PICKS, wavelet).solver_for(start)[0], rb.Eikonal)


def test_an_executor_gives_the_same_gradient_and_the_same_run():
    with ThreadPoolExecutor(2) as pool:
        spread = rb.Problem(PICKS, executor=pool)
        gradient = spread.gradient(START)[1]
        result = rb.invert(spread, START, iterations=2, rng=0)
    assert_allclose(gradient, PROBLEM.gradient(START)[1], atol=1e-5 * np.abs(gradient).max())
    alone = rb.invert(PROBLEM, START, iterations=2, rng=0)
    assert_allclose(result.model.velocity, alone.model.velocity, rtol=1e-9)


@pytest.mark.parametrize("batch", [{"sources": 2}, {"receivers": 12}])
def test_batches_of_stations_average_to_the_gradient(batch):
    whole, rng = PROBLEM.gradient(START)[1], np.random.default_rng(0)
    draws = [PROBLEM.gradient(START, batch=rb.RandomBatch(**batch), rng=rng)[1] for _ in range(40)]
    one, mean = (np.linalg.norm(each - whole) for each in (draws[0], np.mean(draws, axis=0)))
    assert mean < 0.4 * one


@pytest.mark.parametrize(
    "options", [{"batch": rb.RandomBatch(sources=3)}, {"method": "minibatch"}, {"method": "lbfgs"}]
)
def test_the_other_optimisers_fit_the_picks_too(options):
    slow = START.with_velocity(0.9 * START.velocity)
    result = rb.invert(PROBLEM, slow, iterations=8, rng=0, **options)
    assert rms(result.residuals) < 0.4 * rms(PROBLEM.residuals(slow))


@pytest.mark.parametrize("delays", [False, True])
def test_a_checkpoint_resumes_to_the_model_of_the_unbroken_run(tmp_path, delays):
    options = {"rng": 0, "delays": delays, "leave_out": 0}
    rb.invert(PROBLEM, START, iterations=2, checkpoint=tmp_path, **options)
    resumed = rb.invert(PROBLEM, START, iterations=3, checkpoint=tmp_path, **options)
    unbroken = rb.invert(PROBLEM, START, iterations=3, **options)
    assert resumed.iterations == 3
    assert_allclose(resumed.model.velocity, unbroken.model.velocity, rtol=1e-6)


def test_the_jacobian_predicts_a_change_of_the_times_and_has_an_exact_transpose():
    survey, jacobian = PICKS.survey, rb.jacobian(START, PICKS.survey)
    change = 0.01 * START.velocity * np.sin(START.axes[0] / 15)[:, None]
    ahead, behind = (
        rb.traveltimes(START.with_velocity(START.velocity + sign * change), survey).times
        for sign in (1, -1)
    )
    predicted = jacobian @ change.ravel()
    assert rms(predicted - (ahead - behind) / 2) < 0.02 * rms(predicted)
    assert predicted @ PICKS.times == pytest.approx(change.ravel() @ (jacobian.T @ PICKS.times))


def test_coverage_is_high_under_the_line_and_nil_in_the_air_and_the_depths():
    coverage, depths = rb.coverage(PROBLEM, START), START.axes[1] - START.surface[:, None]
    assert not coverage[START.air].any()
    assert np.median(coverage[(depths > 1) & (depths < 6)]) > 0.5
    assert coverage[depths > 30].max() < 0.1


def test_a_checkerboard_comes_back_where_the_rays_are():
    true, result = rb.checkerboard(PROBLEM, START, size=20.0, amplitude=0.1, iterations=5, rng=0)
    seen = rb.coverage(PROBLEM, START) > 0.5
    patterns = [(model.velocity / START.velocity)[seen] for model in (true, result.model)]
    assert np.corrcoef(patterns)[0, 1] > 0.7


def test_pytorch_gets_the_gradient():
    torch = pytest.importorskip("torch")
    from rbseis.torch import misfit

    velocity = torch.tensor(START.velocity, requires_grad=True)
    misfit(PROBLEM, velocity, START).backward()
    assert_allclose(velocity.grad.numpy(), PROBLEM.gradient(START)[1])
