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


def test_waves_that_leave_near_the_vertical_are_as_exact():
    offsets = np.array([(x, 0.4 * x, z) for x in range(0, 500, 60) for z in (-2000.0, 2000.0)])
    source, force = np.full(3, 2100.0), np.array([1.0, 0.0, 0.0])
    survey = rb.Survey([source], source + offsets, forces=[force])
    exact = displacement(ROCK, force, offsets, FREQUENCY, DT * np.arange(250))
    assert errors(traces(uniform(2 * source), survey, 250), exact).max() < 0.01


@pytest.mark.parametrize("name", ["elastic_lens_2d", "elastic_gradient_3d"])
def test_the_seismograms_of_smooth_models_are_matched(name):
    found = reference_errors(name)
    assert np.median(found) < 0.03
    assert found.max() < 0.06


def simulated(name):
    """Return a reference's data, the packets' seismograms, and their warnings."""
    model, wavelet, data = reference(name)
    with pytest.warns(rb.RbseisWarning) as caught:
        found = rb.simulate(model, data.survey, wavelet, dt=data.dt, samples=data.traces.shape[-1])
    return data, found, " ".join(str(warning.message) for warning in caught)


def test_layers_convert_waves_and_the_bad_traces_are_flagged():
    data, found, said = simulated("elastic_layers_2d")
    wrong, flagged = errors(found.traces, data.traces), found.error_estimates > 0.1
    assert np.median(wrong) < 0.03
    assert flagged[wrong > 0.2].all()
    assert flagged[wrong < 0.05].mean() < 0.1
    assert "critical angle" in said


def test_a_free_surface_records_deep_p_waves_and_the_rest_is_flagged():
    data, found, said = simulated("elastic_halfspace_2d")
    deep = data.survey.sources[data.survey.pairs[:, 0], 1] > 1000
    offsets = data.survey.offsets[:, None, None]
    # The S wave's conversion along the surface comes soon after P, so the window is short.
    p_wave = data.times < offsets / ROCK.vp + 3 / FREQUENCY
    sizes = np.linalg.norm(data.traces * p_wave, axis=(1, 2))
    deep &= sizes > 0.05 * sizes[deep].max()  # one receiver lies on a node of P
    assert deep.sum() == 41
    assert errors((found.traces * p_wave)[deep], (data.traces * p_wave)[deep]).max() < 0.05
    wrong, flagged = errors(found.traces, data.traces), found.error_estimates > 0.1
    assert flagged[wrong > 0.1].all()
    assert flagged[wrong < 0.02].mean() < 0.1
    for cause in ("critical angle", "too shallow", "Rayleigh waves"):
        assert cause in said


@pytest.mark.filterwarnings("error::rbseis.RbseisWarning")
def test_a_deep_explosion_has_no_s_wave_to_warn_of():
    survey = rb.Survey([(100.0, 1900.0)], [(2500.0, 0.0)], moments=[np.eye(2)])
    found = traces(uniform((3000.0, 2000.0), top="free"), survey, 400)
    assert np.abs(found[..., 260:]).max() < 1e-3 * np.abs(found).max()


def test_swapping_a_force_and_a_receiver_in_3d_layers_changes_little():
    model = transmission(3, "forces", interfaces=[1000.0])[0]
    ends = np.array([(800.0, 900.0, 1900.0), (1200.0, 1150.0, 100.0)])
    there, back = (
        traces(model, rb.Survey([a] * 3, [b], forces=np.eye(3)), 240) for a, b in (ends, ends[::-1])
    )
    assert np.linalg.norm(there - back.swapaxes(0, 1)) < 0.04 * np.linalg.norm(there)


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


IN_FREQUENCY = Draw(0.2, 0, domain="frequency")


@pytest.mark.parametrize(
    ("ndim", "kind", "options", "draw"),
    [
        (2, "forces", {}, None),
        (2, "moments", {}, IN_FREQUENCY),
        (2, "moments", {"top": "free"}, IN_FREQUENCY),
        (2, "forces", {"interfaces": [1000.0]}, IN_FREQUENCY),
        (3, "forces", {}, Draw(0.02, 0, domain="frequency")),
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
