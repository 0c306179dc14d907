"""P and S packets, against exact solutions, solvers that use no rays, and differences."""

import numpy as np
import pytest
from elastic_exact import Solid, displacement
from exact import errors, reference

import rbseis as rb
from rbseis._solvers.protocol import Draw, TimeAxis

FREQUENCY, DT, ROCK = 20.0, 0.005, Solid(vp=3500.0, vs=2000.0, density=2400.0)
WAVELET, WAVELENGTH = rb.ricker(FREQUENCY), ROCK.vs / FREQUENCY
FORCE = np.array([0.48, 0.64, -0.6])
MOMENT = np.array([[0.9, -0.5, 0.2], [-0.5, -0.3, 0.7], [0.2, 0.7, 0.1]])


def traces(model, survey, samples, wavelet=WAVELET, dt=DT):
    plan = rb.FGA().plan(model, survey, wavelet, TimeAxis(dt, samples))
    return plan.solve(model, survey).traces


def uniform(extent, **options):
    velocity = np.full((2,) * len(extent), ROCK.vp)
    return rb.Model(velocity, extent, vs=ROCK.vs, density=ROCK.density, **options)


def mechanism(kind, ndim):
    return FORCE[:ndim] if kind == "forces" else MOMENT[:ndim, :ndim]


def reference_errors(name):
    model, wavelet, data = reference(name)
    found = traces(model, data.survey, data.traces.shape[-1], wavelet, data.dt)
    return errors(found, data.traces)


@pytest.mark.parametrize("kind", ["forces", "moments"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_uniform_solid_gives_the_exact_displacement(ndim, kind):
    directions = np.vstack([np.eye(ndim), np.random.default_rng(0).normal(size=(20, ndim))])
    offsets = 20 * WAVELENGTH * directions / np.linalg.norm(directions, axis=1)[:, None]
    source = np.full(ndim, 2100.0)
    survey = rb.Survey([source], source + offsets, **{kind: [mechanism(kind, ndim)]})
    exact = displacement(ROCK, mechanism(kind, ndim), offsets, FREQUENCY, DT * np.arange(250))
    assert errors(traces(uniform(2 * source), survey, 250), exact).max() < 0.01


@pytest.mark.parametrize("name", ["elastic_lens_2d", "elastic_gradient_3d"])
def test_the_seismograms_of_smooth_models_are_matched(name):
    found = reference_errors(name)
    assert np.median(found) < 0.03
    assert found.max() < 0.06


def test_a_fluid_is_refused():
    model = uniform((3000.0, 3000.0)).replace(vs=[[0.0, ROCK.vs]] * 2)
    survey = rb.Survey([(10.0, 2000.0)], [(2900.0, 2000.0)], forces=[(0, 1)])
    with pytest.raises(ValueError, match="need a solid"):
        traces(model, survey, 100)


def transmission(ndim, kind, **options):
    """Return a graded solid, a survey from its bottom to its top, and a bump between them."""
    grid = rb.Model(np.ones((21,) * ndim), 100.0, **options)
    nodes, depth = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1), grid.axes[-1]
    vs = 2000 + 0.1 * nodes[..., -1] + 200 * grid.layer_at(depth)
    model = grid.replace(velocity=1.75 * vs, vs=vs, density=1500 + 0.4 * vs)
    stations = np.random.default_rng(0).uniform(700, 1300, (5, ndim))
    stations[:, -1] = 1900, 0, 0, 0, 0
    survey = rb.Survey(stations[:1], stations[1:], **{kind: [mechanism(kind, ndim)]})
    return model, survey, np.exp(-0.5 * np.sum((nodes - 1000) ** 2, axis=-1) / 400**2)


IN_FREQUENCY = Draw(0.02, 0, domain="frequency")


@pytest.mark.parametrize(
    ("ndim", "kind", "options", "draw"),
    [
        (2, "forces", {}, None),
        (2, "forces", {"interfaces": [1000.0]}, IN_FREQUENCY),
        (2, "forces", {}, Draw(0.5, 0, "step", "importance")),
        (2, "forces", {}, Draw(0.5, 0, "iteration", "importance")),
        (2, "forces", {}, Draw(0.8, 0, "step", "uniform")),
        (2, "forces", {}, Draw(0.8, 0, "iteration", "uniform")),
    ],
)
def test_the_kernels_of_vp_and_vs_predict_differences(ndim, kind, options, draw):
    model, survey, bump = transmission(ndim, kind, **options)
    plan = rb.FGA().plan(model, survey, WAVELET, TimeAxis(DT, 260))
    solution = plan.solve(model, survey)
    for field in ("velocity", "vs"):
        values = getattr(model, field)
        above, below = (
            plan.solve(model.replace(**{field: values * (1 + step * bump)}), survey).traces
            for step in (1e-3, -1e-3)
        )
        change = (above - below) / 2e-3
        gradients = plan.gradients(model, solution.back_project(change, draw).values.mean(axis=0))
        predicted = np.sum(gradients[field] * values * bump)
        assert predicted == pytest.approx(np.sum(change**2), rel=0.1, abs=0)
