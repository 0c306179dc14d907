"""What every solver makes of the ground beyond a model's edges, and of the air above it."""

import numpy as np
import pytest
from exact import errors
from scipy import ndimage

import rbseis as rb

pytestmark = pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")  # of the limits of packets

WAVELET, RECORD = rb.ricker(25.0), {"dt": 0.004, "samples": 400}
X, Z = np.meshgrid(*2 * [np.linspace(0, 2000, 41)], indexing="ij")
ALONG_EDGES = rb.Survey([(0, 0)], [(1000, 0), (2000, 0), (2000, 1000), (0, 2000), (0, 1000)])
WAVE_SOLVERS = pytest.mark.parametrize(
    "solver", [rb.FGA(), rb.SpectralElement()], ids=["packets", "elements"]
)


def anomalies(seed):
    noise = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=X.shape), 5, mode="wrap"
    )
    return 1 + 0.015 * noise / noise.std()


@pytest.mark.parametrize(
    "velocity",
    [1500 + 1.2 * Z, 3000 - 0.4 * Z, 2000 + 0.3 * (X + Z), *(2500 * anomalies(n) for n in (0, 1))],
    ids=["steep", "faster outside", "tilted", "anomalies", "other anomalies"],
)
def test_packets_and_elements_agree_for_stations_on_the_edges(velocity):
    packets, elements = (
        rb.simulate(rb.Model(velocity, 50.0), ALONG_EDGES, WAVELET, solver=solver, **RECORD).traces
        for solver in (rb.FGA(), rb.SpectralElement())
    )
    assert errors(packets, elements).max() < 0.05


@pytest.mark.parametrize("solver", [rb.FGA(), rb.SpectralElement(), rb.Eikonal()], ids=repr)
def test_times_along_the_edges_are_those_of_a_gradient_that_goes_on(solver):
    speed, slope = 2000.0, 0.5
    found = rb.traveltimes(rb.Model(speed + slope * Z, 50.0), ALONG_EDGES, WAVELET, solver=solver)
    speeds = speed * (speed + slope * ALONG_EDGES.receivers[:, 1])
    exact = np.arccosh(1 + (slope * ALONG_EDGES.offsets) ** 2 / (2 * speeds)) / slope
    np.testing.assert_allclose(found.times, exact, atol=0.01 / WAVELET.frequency)


def hill(**options):
    """Return a model whose air is slow, and a survey across the valley beside its hill."""
    surface = 120 + 100 * np.sin(X[:21, 0] / 200)
    model = rb.Model(np.full((21, 13), 2000.0), 50.0, surface=surface, **options)
    survey = rb.Survey([(0, 120)], [(950, 30), (1000, 400)])
    return model.with_velocity(np.where(model.air, 340.0, 2000.0)), survey


@WAVE_SOLVERS
def test_under_an_open_top_the_rock_goes_on_up_through_the_surface(solver):
    model, survey = hill()
    found, in_rock = (
        rb.simulate(ground, survey, WAVELET, dt=0.004, samples=180, solver=solver)
        for ground in (model, rb.Model(np.full(model.shape, 2000.0), 50.0))
    )
    assert errors(found.traces, in_rock.traces).max() < 1e-6

    late = rb.Seismograms(survey, np.roll(found.traces, 1, axis=1), found.dt)
    problem = rb.Problem(late, WAVELET, misfit="waveform", solver=solver)
    gradient = problem.gradient(model)[1]
    assert not gradient[model.air].any()
    # The rock stands for the air above it too, so a change of the rock alone has its whole effect.
    frozen, change = problem.freeze(model), 0.5 * ~model.air
    above, below = (
        frozen.misfit(model.with_velocity(model.velocity + s * change)) for s in (1, -1)
    )
    assert np.sum(gradient * change) == pytest.approx((above - below) / 2, rel=0.05, abs=0)


@WAVE_SOLVERS
@pytest.mark.parametrize("top", ["free", "rigid"])
def test_an_uneven_surface_that_reflects_is_refused_but_a_level_one_is_not(solver, top):
    model, survey = hill(top=top)
    options = {"dt": 0.004, "samples": 180, "solver": solver}
    with pytest.raises(ValueError, match=r'level with the top.*top="open"'):
        rb.simulate(model, survey, WAVELET, **options)
    level = model.replace(velocity=np.full(model.shape, 2000.0), surface=np.zeros(21))
    found = rb.simulate(level, survey, WAVELET, **options)
    expected = rb.simulate(level.replace(surface=None), survey, WAVELET, **options)
    np.testing.assert_array_equal(found.traces, expected.traces)
    with pytest.raises(ValueError, match="level with the top"):
        rb.Problem(found, WAVELET, misfit="waveform", solver=solver).gradient(model)
