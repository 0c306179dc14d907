"""Elastic spectral elements, against exact solutions and independent solvers."""

import numpy as np
import pytest
from elastic_exact import Solid, displacement
from exact import errors, reference

import rbseis as rb
from rbseis._solvers.protocol import TimeAxis

FREQUENCY, DT, ROCK = 20.0, 0.005, Solid(vp=3500.0, vs=2000.0, density=2400.0)
WAVELET, WAVELENGTH = rb.ricker(FREQUENCY), ROCK.vs / FREQUENCY
FORCE = np.array([0.48, 0.64, -0.6])
MOMENT = np.array([[0.9, -0.5, 0.2], [-0.5, -0.3, 0.7], [0.2, 0.7, 0.1]])


def traces(model, survey, samples, wavelet=WAVELET, dt=DT, **options):
    plan = rb.SpectralElement(**options).plan(model, survey, wavelet, TimeAxis(dt, samples))
    return plan.solve(model, survey).traces


def uniform(extent, solid=ROCK, **options):
    velocity = np.full((2,) * len(extent), solid.vp)
    return rb.Model(velocity, extent, vs=solid.vs, density=solid.density, **options)


def layered(**options):
    grid = rb.Model(np.ones((7, 7)), 70.0, interfaces=[190.0], **options)
    depth = grid.axes[1]
    vs = 1500 + 0.4 * grid.axes[0][:, None] + 600 * grid.layer_at(depth)
    return grid.replace(velocity=1.8 * vs + depth, vs=vs, density=1500 + 0.4 * vs)


@pytest.mark.parametrize("kind", ["forces", "moments"])
@pytest.mark.parametrize(
    ("ndim", "wavelengths"),
    [(2, 20), (3, 2), pytest.param(3, 20, marks=[pytest.mark.slow, pytest.mark.ci_only])],
)
def test_a_uniform_solid_gives_the_exact_displacement(ndim, wavelengths, kind):
    mechanism = FORCE[:ndim] if kind == "forces" else MOMENT[:ndim, :ndim]
    spread = 1.0 if ndim * wavelengths < 60 else 0.1  # a narrow cone keeps a long 3D box small
    sideways = np.random.default_rng(0).uniform(0, spread, (12, ndim - 1))
    directions = np.insert(np.vstack([np.zeros(ndim - 1), sideways]), 0, 1, axis=1)
    offsets = wavelengths * WAVELENGTH * directions / np.linalg.norm(directions, axis=1)[:, None]
    source = np.array([31.0, 57.0, 12.0])[:ndim]
    survey = rb.Survey([source], source + offsets, **{kind: [mechanism]})
    samples = round((wavelengths + 4) / (FREQUENCY * DT))
    found = traces(uniform(survey.receivers.max(axis=0) + 10), survey, samples)
    exact = displacement(ROCK, mechanism, offsets, FREQUENCY, DT * np.arange(samples))
    assert errors(found, exact).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "elastic_halfspace_2d",
        "elastic_layers_2d",
        pytest.param("elastic_lens_2d", marks=pytest.mark.ci_only),
    ],
)
def test_the_reference_seismograms_are_matched(name):
    model, wavelet, data = reference(name)
    source = 2 if "layers" in name else 0  # that one has receivers on a node of its S waves
    rows = np.flatnonzero(data.survey.pairs[:, 0] == source)
    found = traces(model, data.survey.select(rows), data.traces.shape[-1], wavelet, data.dt)
    assert errors(found, data.traces[rows]).max() < 0.03


@pytest.mark.slow
@pytest.mark.ci_only
def test_the_3d_reference_is_matched_in_the_part_of_its_model_round_the_stations():
    model, wavelet, data = reference("elastic_gradient_3d")
    fields = {name: values[4:25, 6:14, 6:14] for name, values in model.fields.items()}
    part = model.replace(**fields, origin=model.spacing * (4, 6, 6))
    found = traces(part, data.survey, data.traces.shape[-1], wavelet, data.dt)
    assert errors(found, data.traces).max() < 0.03


@pytest.mark.parametrize("within", [(0.0, 0.0), (0.01, 0.11), (0.97, 0.5)])
def test_a_moment_tensor_is_true_on_and_beside_the_faces_of_its_element(within):
    moment, angles = np.array([[1.0, 0.3], [0.3, 0.4]]), np.linspace(0, np.pi, 37)
    offsets = 300 * np.column_stack([np.cos(angles), np.sin(angles)])
    model, times = uniform((900.0, 700.0)), TimeAxis(DT, 70)

    def survey_from(source):
        return rb.Survey([source], source + offsets, moments=[moment])

    plan = rb.SpectralElement().plan(model, survey_from(np.array([450.0, 200.0])), WAVELET, times)
    source = [
        axis.edges[axis.holders(near)] + share * axis.lengths[0]
        for axis, near, share in zip(plan.mesh, (450.0, 200.0), within, strict=True)
    ]
    found = plan.solve(model, survey_from(np.array(source))).traces
    exact = displacement(ROCK, moment, offsets, FREQUENCY, DT * np.arange(70))
    assert errors(found, exact).max() < 0.01


@pytest.mark.parametrize("ratio", [1.5, 3.0])
def test_a_rayleigh_wave_runs_along_a_free_surface_at_its_own_speed(ratio):
    # The roots of Rayleigh's cubic are values of (speed / vs)².
    roots = np.roots([1, -8, 24 - 16 / ratio**2, 16 / ratio**2 - 16])
    speed = ROCK.vs * np.sqrt(roots[np.abs(roots).argmin()].real)
    model = uniform((1500.0, 100.0), ROCK._replace(vp=ratio * ROCK.vs), top="free")
    places = [(1000.0, 0.0), (1000.0 + 40 * DT * speed, 0.0)]
    near, far = traces(model, rb.Survey([(0.0, 0.0)], places, forces=[(0, 1)]), 200)[:, 1]
    around = slice(np.abs(near).argmax() - 5, np.abs(near).argmax() + 12)
    # From a line source it does not spread, so it only arrives 40 samples later.
    assert errors([far[40:][around]], [near[around]]) < 0.03


def test_swapping_a_force_and_a_receiver_changes_nothing():
    stations = np.repeat([(0.0, 420.0), (377.0, 0.0)], 2, axis=0)
    pairs = [(0, 2), (1, 2), (2, 0), (3, 0)]
    survey = rb.Survey(stations, stations, pairs, forces=np.tile(np.eye(2), (2, 1)))
    there, back = traces(layered(top="free"), survey, 120).reshape(2, 2, 2, -1)
    assert np.linalg.norm(there - back.swapaxes(0, 1)) < 1e-3 * np.linalg.norm(there)


def test_kilometres_and_another_origin_change_only_the_units():
    model, origin = layered(top="free"), np.array([600.0, -2.0])
    ends, moments = np.array([[(40.0, 90.0)], [(400.0, 300.0)]]), [MOMENT[:2, :2]]
    other = model.replace(
        **{name: values / 1e3 for name, values in model.fields.items()},
        spacing=model.spacing / 1e3,
        origin=origin,
        interfaces=[origin[1] + 0.19],
    )
    found = traces(other, rb.Survey(*(ends / 1e3 + origin), moments=moments), 100)
    expected = traces(model, rb.Survey(*ends, moments=moments), 100)
    # A 2D displacement is a moment over a density, a speed squared and a length.
    assert errors(found / 1e12, expected) < 1e-4


@pytest.mark.parametrize("top", ["open", "free"])
@pytest.mark.parametrize("contrast", [1.3, 3.0])
def test_nothing_grows_in_the_absorbing_edges_over_a_long_record(top, contrast):
    vs = np.tile(1000.0 * np.array([contrast, 1, 1, contrast, contrast]), (2, 1))
    model = rb.Model(2 * vs, (200.0, 40.0), interfaces=[30, 100], vs=vs, density=2000.0, top=top)
    survey = rb.Survey([(50.0, 60.0)], [(200.0, 70.0), (0.0, 0.0)], forces=[(0.6, 0.8)])
    found = np.abs(traces(model, survey, 2000, tolerance=0.1))
    assert found[..., -400:].max() < 1e-3 * found.max()


@pytest.mark.parametrize(
    ("vs", "message"), [(0.0, r"node \[0, 0\].*cannot model a fluid"), (3400.0, "bulk modulus")]
)
def test_a_fluid_or_an_impossible_solid_is_refused(vs, message):
    model = uniform((300.0, 300.0)).replace(vs=[[vs, ROCK.vs]] * 2)
    survey = rb.Survey([(10.0, 200.0)], [(290.0, 200.0)], forces=[(0, 1)])
    with pytest.raises(ValueError, match=message):
        traces(model, survey, 100)
