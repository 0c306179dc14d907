"""Misfits of vector traces, and inversion for Vp and Vs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from elastic_exact import Solid, displacement

import rbseis as rb

FREQUENCY, DT, SAMPLES = 20.0, 0.005, 150
ROCK, WAVELET = Solid(vp=3500.0, vs=2000.0, density=2400.0), rb.ricker(FREQUENCY)
START = rb.Model(np.full((21, 13), ROCK.vp), 50.0, vs=ROCK.vs, density=ROCK.density)
RECEIVERS = [(950.0, depth) for depth in (50.0, 170.0, 300.0, 430.0, 550.0)]
SURVEY = rb.Survey([(50.0, 200.0), (50.0, 400.0)], RECEIVERS, forces=[(1, 1), (1, -1)])
ELEMENTS = rb.SpectralElement(0.05)
SOLVERS = [pytest.param(ELEMENTS, id="elements"), pytest.param(rb.FGA(), id="packets")]
MISFITS = ["traveltime", "waveform", "correlation", "envelope", "envelope-correlation"]

pytestmark = pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")


def exact(survey=SURVEY, vp=0.99, vs=1.01):
    """Return the seismograms of a uniform solid whose speeds are these multiples of the start's."""
    rock, times = ROCK._replace(vp=vp * ROCK.vp, vs=vs * ROCK.vs), DT * np.arange(SAMPLES)
    traces = [
        displacement(rock, force, survey.receivers - source, FREQUENCY, times)
        for source, force in zip(survey.sources, survey.forces, strict=True)
    ]
    return rb.Seismograms(survey, np.concatenate(traces), DT)


def problem_of(observed, solver=ELEMENTS, **options):
    return rb.Problem(observed, WAVELET, solver=solver, **options)


@pytest.mark.parametrize("solver", SOLVERS)
def test_p_and_s_are_timed_each_in_its_own_window(solver):
    found = problem_of(exact(vp=0.95, vs=1.04), solver).residuals(START)
    delays = np.outer(SURVEY.offsets, [(1 / 0.95 - 1) / ROCK.vp, (1 / 1.04 - 1) / ROCK.vs])
    np.testing.assert_allclose(found, delays, atol=5e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_time_is_taken_near_a_node(solver):
    # A force sends no S along itself, and no P across itself.
    survey = rb.Survey([(50, 300)] * 2, [(950, 310), (900, 590)], forces=[(1, 0), (0, 1)])
    timed = np.isfinite(problem_of(exact(survey), solver).residuals(START))
    assert timed.tolist() == [[True, False], [True, True], [False, True], [True, True]]


def test_p_and_s_that_overlap_are_not_timed():
    survey = rb.Survey([(50, 300)], [(350, 300), (950, 300)], forces=[(1, 1)])
    ((reason, pairs),) = problem_of(exact(survey)).evaluate(START, gradient=False).rejected.items()
    assert "overlap" in reason
    assert pairs.tolist() == [True, False]


def test_a_waveform_misfit_is_summed_over_the_components_that_exist():
    observed = exact()
    whole = problem_of(observed, misfit="waveform").residuals(START)
    traces = observed.traces.copy()
    traces[::2, 0] = traces[1, 1] = np.nan
    found = problem_of(rb.Seismograms(SURVEY, traces, DT), misfit="waveform").evaluate(START)
    assert np.array_equal(np.isnan(found.residuals), np.isnan(traces))
    expected = 0.5 * DT * np.sum(whole[~np.isnan(traces)] ** 2) / len(traces)
    assert found.misfit == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "misfit",
    [*MISFITS[:2], *(pytest.param(each, marks=pytest.mark.ci_only) for each in MISFITS[2:])],
)
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_gradient_of_each_field_matches_differences(solver, misfit):
    traces = exact().traces.copy()
    traces[::3, 0] = np.nan
    problem = problem_of(rb.Seismograms(SURVEY, traces, DT), solver, misfit=misfit)
    x, z = np.meshgrid(*START.axes, indexing="ij")
    bump = np.exp(-((x - 520) ** 2 + (z - 280) ** 2) / 200**2)
    for field in ["velocity", "vs"] + ["density"] * (solver is ELEMENTS):
        error = rb.check_gradient(problem, START, bump, field=field).error
        assert error < (0.02 if solver is ELEMENTS else 0.1), field


def test_vp_and_vs_are_found_together_in_stages_on_an_executor_and_resumed(tmp_path):
    observed = exact(vp=0.97, vs=1.03)
    with ThreadPoolExecutor(2) as pool:
        stages = [problem_of(observed, misfit=each, executor=pool) for each in MISFITS[:2]]
        options = {"smoothing": 500.0, "rng": 0, "checkpoint": tmp_path}
        rb.invert(stages, START, iterations=[4, 1], **options)
        result = rb.invert(stages, START, iterations=[4, 3], **options)
    assert result.iterations == 7
    middle = result.model.fields
    assert middle["velocity"][5:-5, 4:-4].mean() == pytest.approx(0.97 * ROCK.vp, rel=0.005)
    assert middle["vs"][5:-5, 4:-4].mean() == pytest.approx(1.03 * ROCK.vs, rel=0.005)
    assert np.array_equal(middle["density"], START.density)


def test_poissons_ratio_stays_physical_whatever_the_data_ask():
    start = START.replace(vs=ROCK.vp / 1.45)
    observed = exact(vp=0.93, vs=1.08 * start.vs[0, 0] / ROCK.vs)
    model = rb.invert(
        problem_of(observed, misfit="envelope"), start, iterations=4, smoothing=500.0
    ).model
    assert (model.velocity / model.vs).min() == pytest.approx(2**0.5)


def test_multiscale_fits_elastic_waveforms_that_would_skip_cycles():
    stages = rb.multiscale(problem_of(exact(vp=1.08, vs=0.92)))
    model = rb.invert(stages[:3], START, iterations=4, smoothing=500.0).model
    assert model.velocity[5:-5, 4:-4].mean() == pytest.approx(1.08 * ROCK.vp, rel=0.02)
    assert model.vs[5:-5, 4:-4].mean() == pytest.approx(0.92 * ROCK.vs, rel=0.02)


def test_pytorch_differentiates_by_every_field():
    torch = pytest.importorskip("torch")
    from rbseis.torch import misfit

    problem = problem_of(exact(), misfit="correlation")
    fields = {name: torch.tensor(each, requires_grad=True) for name, each in START.fields.items()}
    (3 * misfit(problem, grid=START, **fields)).backward()
    for name, gradient in problem.evaluate(START).gradients.items():
        np.testing.assert_allclose(fields[name].grad, 3 * gradient, rtol=1e-12)
