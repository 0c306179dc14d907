"""The errors that packets estimate for themselves, against those found by other solvers."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from exact import errors, from_green, reference, uniform_green
from numpy.testing import assert_array_equal
from scipy import ndimage

import rbseis as rb
from rbseis._solvers.protocol import TimeAxis

WAVELET, RECORD = rb.ricker(20.0), {"dt": 0.005, "samples": 250}
SURVEY = rb.Survey([(150, z) for z in (400, 900, 1400)], np.linspace((2250, 200), (2250, 1600), 30))
UNIFORM = rb.Model(np.full((121, 91), 3000.0), 20.0)

quiet = pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
strict = pytest.mark.filterwarnings("error::rbseis.RbseisWarning")


def lumpy(seed, size, length=150.0):
    """Return rock with random lumps of this relative RMS `size`."""
    noise = np.random.default_rng(seed).standard_normal(UNIFORM.shape)
    lumps = ndimage.gaussian_filter(noise, length / 20, mode="wrap")
    return UNIFORM.with_velocity(3000 * np.exp(size * lumps / lumps.std()))


@cache
def both(seed, size, length=150.0):
    """Return a lumpy model, and its seismograms by packets and by spectral elements."""
    model = lumpy(seed, size, length)
    with warnings.catch_warnings(action="ignore"):
        found = rb.simulate(model, SURVEY, WAVELET, **RECORD)
    return model, found, rb.simulate(model, SURVEY, WAVELET, solver=rb.SpectralElement(), **RECORD)


def test_most_bad_traces_are_flagged_and_few_good_ones():
    runs = [both(0, 0.01), both(1, 0.03, 200.0), both(2, 0.04), both(3, 0.05, 100.0)]
    wrong = np.concatenate([errors(found.traces, exact.traces) for _, found, exact in runs])
    flagged = np.concatenate([found.error_estimates > 0.1 for _, found, _ in runs])
    assert min(np.sum(wrong > 0.2), np.sum(wrong < 0.05)) > 40
    assert flagged[wrong > 0.2].mean() >= 0.9
    assert flagged[wrong < 0.05].mean() <= 0.2


def test_the_warning_counts_the_flagged_traces_and_the_switch_changes_no_trace():
    model, found, exact = both(2, 0.04)
    count = np.sum(found.error_estimates > 0.1)
    with pytest.warns(rb.RbseisWarning) as caught:
        rb.simulate(model, SURVEY, WAVELET, **RECORD)
    said = [str(warning.message) for warning in caught if "estimated error" in str(warning.message)]
    assert len(said) == 1 and said[0].startswith(f"{count} of 90 pairs")
    with warnings.catch_warnings(action="ignore"):
        plain = rb.simulate(model, SURVEY, WAVELET, estimate_errors=False, **RECORD)
    assert_array_equal(plain.traces, found.traces)
    assert plain.error_estimates is None and exact.error_estimates is None


@strict
@pytest.mark.parametrize("solver", [rb.FGA(), rb.FGA(launch="phase-space"), rb.GaussianBeam()])
def test_a_uniform_medium_has_small_estimates(solver):
    found = rb.simulate(UNIFORM, SURVEY.select([0, 15, 29]), WAVELET, solver=solver, **RECORD)
    assert found.error_estimates.max() < 0.05


@strict
def test_silence_before_the_wave_is_due_is_no_error():
    survey = rb.Survey([(150, 900)], [(750, 900), (2250, 900)])
    found = rb.simulate(UNIFORM, survey, WAVELET, dt=0.005, samples=90)
    assert found.error_estimates.max() < 0.02


@quiet
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_missing_near_field_is_estimated(ndim):
    distances = np.array([5.0, 15.0, 30.0, 50.0, 200.0, 400.0, 900.0])
    survey = rb.Survey([(100.0,) * ndim], 100 + distances[:, None] * np.eye(ndim)[0])
    model = rb.Model(np.full((2,) * ndim, 3000.0), 1100.0)
    found = rb.simulate(model, survey, WAVELET, **RECORD)
    wrong = errors(
        found.traces, from_green(uniform_green(ndim, distances, 3000), WAVELET, **RECORD)
    )
    assert wrong[0] > 0.2 and wrong[-1] < 0.02
    assert found.error_estimates[wrong > 0.2].min() > 0.1
    assert found.error_estimates[wrong < 0.02].max() < 0.1


@quiet
def test_a_trace_that_is_mostly_a_rayleigh_wave_is_estimated_as_wholly_wrong():
    model, wavelet, data = reference("elastic_halfspace_2d")
    data = data.select((data.survey.pairs[:, 0] == 0) & (data.survey.offsets > 100))
    found = rb.simulate(model, data.survey, wavelet, dt=data.dt, samples=data.traces.shape[-1])
    assert found.error_estimates == pytest.approx(errors(found.traces, data.traces), rel=0.25)


@quiet
def test_a_rough_model_gets_narrower_packets_which_are_more_accurate():
    model, found, exact = both(1, 0.03, 200.0)
    rough, smooth = (
        rb.FGA().plan(each, SURVEY, WAVELET, TimeAxis(**RECORD)) for each in (model, UNIFORM)
    )
    assert smooth.medium.width == smooth.resolution
    assert rough.medium.width < 0.75 * rough.resolution
    wide = rb.simulate(model, SURVEY, WAVELET, solver=rb.FGA(rough.resolution), **RECORD)
    narrow, wide = (np.median(errors(each.traces, exact.traces)) for each in (found, wide))
    assert narrow < 0.75 * wide


@strict
def test_rays_that_spread_in_a_gradient_are_accurate_and_not_warned_of():
    grid = rb.Model(np.ones((2, 2, 31)), (60e3, 20e3, 1e3))
    model = grid.with_velocity(grid.velocity * (6500 - 1200 * np.exp(-grid.axes[2] / 6e3)))
    survey = rb.Survey([(5e3, 10e3, 8e3)], np.linspace((15e3, 5e3, 2e3), (55e3, 15e3, 2e3), 9))
    found = rb.traveltimes(model, survey, rb.ricker(3.4), solver=rb.FGA())
    assert found.times == pytest.approx(rb.traveltimes(model, survey).times, abs=0.005)


@pytest.mark.parametrize("misfit", ["waveform", "traveltime"])
def test_a_run_from_the_true_model_is_told_that_its_residuals_are_the_solvers_error(misfit):
    model, _, exact = both(2, 0.04)
    problem = rb.Problem(exact, WAVELET, misfit=misfit, solver=rb.FGA())
    with pytest.warns(rb.RbseisWarning) as caught:
        result = rb.invert(problem, model, iterations=1, rng=0)
    said = [str(warning.message) for warning in caught if "rivals" in str(warning.message)]
    assert "in the start" in said[0] and "in the result" in said[1]
    assert all("SpectralElement()" in text for text in said)
    assert (" s RMS" in said[0]) == (misfit == "traveltime")
    start = result.error_estimates["start"]
    assert 0.5 < start["error"] / start["residual"] < 3


@quiet
def test_picks_are_sent_on_to_the_eikonal_solver():
    model = lumpy(2, 0.04)
    problem = rb.Problem(rb.traveltimes(model, SURVEY, WAVELET), WAVELET, solver=rb.FGA())
    with pytest.warns(rb.RbseisWarning, match=r"rivals.*with_solver\(Eikonal\(\)\)"):
        rb.invert(problem, model, iterations=1, rng=0)
    assert not rb.invert(problem.with_solver(rb.Eikonal()), model, iterations=1).error_estimates


@strict
def test_a_run_far_from_its_data_is_not_warned_and_the_switch_changes_no_model(tmp_path):
    data = rb.simulate(UNIFORM.with_velocity(1.01 * UNIFORM.velocity), SURVEY, WAVELET, **RECORD)
    options = {"iterations": 1, "rng": 0, "bounds": (2990, 3010)}
    with ThreadPoolExecutor(2) as executor:
        problem = rb.Problem(data, WAVELET, executor=executor)
        checked = rb.invert(problem, UNIFORM, **options)
        plain = rb.invert(problem, UNIFORM, estimate_errors=False, **options)
    assert_array_equal(checked.model.velocity, plain.model.velocity)
    assert plain.error_estimates == {}
    for which in ("start", "result"):
        assert 0 < checked.error_estimates[which]["error"] < 2e-4
    assert checked.error_estimates["start"]["residual"] == pytest.approx(0.0073, rel=0.1)
    checked.save(tmp_path / "result.npz")
    assert rb.read_result(tmp_path / "result.npz").error_estimates == checked.error_estimates


@quiet
@pytest.mark.parametrize("misfit", ["waveform", "traveltime"])
def test_an_elastic_run_estimates_its_error_too(misfit):
    survey = SURVEY.select(np.arange(30, 60, 3)).replace(forces=[(0.6, 0.8)] * 3)
    rock = lumpy(1, 0.02, 200.0)
    model, wavelet = rock.replace(vs=rock.velocity / 1.7), rb.ricker(10.0)
    exact = rb.simulate(model, survey, wavelet, dt=0.01, samples=170, solver=rb.SpectralElement())
    problem = rb.Problem(exact, wavelet, misfit=misfit, solver=rb.FGA())
    start = rb.invert(problem, model, iterations=1, rng=0).error_estimates["start"]
    assert 0.3 < start["error"] / start["residual"] < 3
