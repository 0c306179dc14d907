"""Gradients from packets, against differences of the misfit and against one another."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from straight_rays import box, bump, wells

import rbseis as rb

KINDS = ["waveform", "traveltime", "picks"]
WAVELET = rb.ricker(25.0)


def experiment(ndim, **structure):
    """Return a graded model, 16 wavelengths across, and stations that face one another."""
    grid = rb.Model(np.ones((27,) * ndim), 50.0, **structure)
    depth = grid.axes[-1]
    start = grid.with_velocity(grid.velocity * (1950 + 0.1 * depth + 300 * grid.layer_at(depth)))
    across = [650.0] * (ndim - 2)
    sources = [(100.0, *across, z) for z in (480.0, 790.0)[: 4 - ndim]]
    receivers = [(1200.0, *across, z) for z in (420.0, 660.0, 850.0)[: 5 - ndim]]
    return start, rb.Survey(sources, receivers)


def problem_of(kind, start, survey, centre, solver=None, **options):
    true = start.with_velocity(start.velocity * (1 - 0.02 * bump(start, centre, 200.0)))
    if kind == "picks":
        picks = rb.traveltimes(true, survey, WAVELET, solver=solver, **options)
        return rb.Problem(picks, WAVELET, solver=solver, **options)
    observed = rb.simulate(true, survey, WAVELET, dt=0.004, samples=300, solver=solver)
    return rb.Problem(observed, WAVELET, misfit=kind, solver=solver, **options)


def assert_slopes_match(problem, start, centres, tolerance):
    bumps = [bump(start, centre, 170.0) for centre in centres]
    check = rb.check_gradient(problem, start, bumps)
    np.testing.assert_allclose(check.slopes, check.differences, rtol=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_gradient_matches_differences_in_2d(kind):
    start, survey = experiment(2)
    problem = problem_of(kind, start, survey, (650.0, 620.0))
    assert_slopes_match(problem, start, [(650, 620), (400, 500), (900, 800), (150, 500)], 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_gradient_matches_differences_in_3d(kind):
    start, survey = experiment(3)
    problem = problem_of(kind, start, survey, (650.0, 650.0, 520.0))
    centres = [(650, 650, 520), (450, 730, 450)]
    assert_slopes_match(problem, start, centres, 0.05)


def in_the_middle(ndim, *points):
    """Return points given as (x, z), half-way along y in 3D."""
    return [(x, *[650.0] * (ndim - 2), z) for x, z in points]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("kind", "ndim", "launch"),
    [
        *[(kind, 2, "point") for kind in KINDS],
        slow("waveform", 3, "point"),
        slow("waveform", 2, "phase-space"),
    ],
)
def test_gradient_matches_differences_through_an_interface(kind, ndim, launch):
    start, _ = experiment(ndim, interfaces=[650.0])
    sources = in_the_middle(ndim, (500, 100), (800, 1200))
    receivers = in_the_middle(ndim, (750, 1200), (450, 100))
    survey = rb.Survey(sources, receivers, [(0, 0), (1, 1)][: 4 - ndim])
    centres = in_the_middle(ndim, (620, 650), (600, 400), (700, 900))
    problem = problem_of(kind, start, survey, centres[0], solver=rb.FGA(launch=launch))
    assert_slopes_match(problem, start, centres, 0.1)


@pytest.mark.parametrize(("kind", "ndim"), [*[(kind, 2) for kind in KINDS], slow("traveltime", 3)])
def test_gradient_matches_differences_off_an_interface(kind, ndim):
    start, _ = experiment(ndim, interfaces=[950.0])
    survey = rb.Survey(in_the_middle(ndim, (300, 200)), in_the_middle(ndim, (1000, 250)))
    centres = in_the_middle(ndim, (650, 850), (450, 550), (850, 600))
    arrival = {} if kind == "waveform" else {"arrival": [0.8]}
    problem = problem_of(kind, start, survey, centres[0], **arrival)
    assert_slopes_match(problem, start, centres, 0.05)


@pytest.mark.parametrize(
    ("kind", "ndim", "side", "boundary"),
    [
        ("traveltime", 2, "bottom", "rigid"),
        ("picks", 2, "bottom", "free"),
        ("waveform", 2, "top", "free"),
        ("traveltime", 2, "top", "rigid"),
        slow("traveltime", 3, "bottom", "rigid"),
    ],
)
def test_gradient_matches_differences_off_a_mirror(kind, ndim, side, boundary):
    start, _ = experiment(ndim, **{side: boundary})
    heights = [(250, 750), (1050, 800), (650, 200), (450, 350), (650, 50)]
    source, receiver, anomaly, *centres = in_the_middle(
        ndim, *[(x, height if side == "top" else 1300 - height) for x, height in heights]
    )
    arrival = {} if kind == "waveform" else {"arrival": side}
    problem = problem_of(kind, start, rb.Survey([source], [receiver]), anomaly, **arrival)
    assert_slopes_match(problem, start, centres, 0.1)


@pytest.fixture(scope="module")
def frozen():
    start, survey = experiment(2)
    return problem_of("waveform", start, survey, (650.0, 620.0)).freeze(start), start


@pytest.mark.parametrize("sampling", ["importance", "uniform"])
def test_mean_of_batches_tends_to_the_full_gradient_as_one_over_root_draws(frozen, sampling):
    problem, start = frozen
    full, batch = problem.gradient(start)[1], rb.RandomBatch(0.01, sampling=sampling)
    errors = np.array(
        [problem.gradient(start, batch=batch, rng=seed)[1] - full for seed in range(64)]
    )

    def error(draws):
        return np.sqrt(np.mean(errors.reshape(-1, draws, full.size).mean(axis=1) ** 2))

    assert error(8) / error(1) == pytest.approx(8**-0.5, rel=0.2)
    assert error(64) / error(1) == pytest.approx(64**-0.5, rel=0.35)


@pytest.fixture(scope="module")
def many_picks():
    """Enough pairs for an automatic batch to do without most packets."""
    start, survey = box(), wells(10, 20, depths=(100.0, 900.0))
    return rb.traveltimes(box(-0.02), survey, WAVELET), start


@pytest.mark.slow
def test_auto_leaves_under_a_tenth_of_noise_and_knows_how_much(many_picks):
    picks, start = many_picks
    problem = rb.Problem(picks, WAVELET).freeze(start)
    smooth = partial(gaussian_filter, sigma=problem.resolution(start) / 50, mode="constant")
    full = smooth(problem.gradient(start)[1])
    found = [problem.evaluate(start, batch="auto", rng=seed) for seed in range(6)]
    gaps = [np.linalg.norm(smooth(each.gradient) - full) for each in found]
    error = np.sqrt(np.mean(np.square(gaps))) / np.linalg.norm(full)
    assert error < 0.1
    assert np.mean([each.noise for each in found]) == pytest.approx(error, rel=0.4)
    assert all(each.rate < 0.5 for each in found)


def test_the_same_rng_gives_the_same_gradient_with_any_workers(many_picks):
    picks, start = many_picks

    def gradient(rng, executor=None):
        problem = rb.Problem(picks, WAVELET, executor=executor)
        return problem.gradient(start, batch="auto", rng=rng)[1]

    expected = gradient(1)
    np.testing.assert_array_equal(gradient(np.random.default_rng(1)), expected)
    assert np.abs(gradient(2) - expected).max() > 1e-3 * np.abs(expected).max()
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_allclose(gradient(1, pool), expected, atol=1e-4 * np.abs(expected).max())
