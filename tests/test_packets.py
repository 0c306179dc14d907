"""Seismograms of frozen Gaussians and beams, against exact solutions and independent solvers."""

import warnings

import numpy as np
import pytest
from exact import errors, from_green, gradient_green, reference, reflection_green, uniform_green

import rbseis as rb
from rbseis._solvers.packets import snapshot

SPEED, SIDE = 2500.0, 3168.0
WAVELETS, DT, SAMPLES = {2: rb.ricker(64.0), 3: rb.ricker(16.0)}, 0.002, 1100
POINT, PHASE_SPACE, BEAM = rb.FGA(), rb.FGA(launch="phase-space"), rb.GaussianBeam()


def uniform(ndim, **options):
    return rb.Model(np.full((12,) * ndim, SPEED), SIDE / 11, **options)


def lens():
    x, z = np.meshgrid(49.5 * np.arange(65), 49.5 * np.arange(65), indexing="ij")
    bump = np.exp(-((x - 1500) ** 2 + (z - 1700) ** 2) / (2 * 350**2))
    return rb.Model(SPEED * (1 - 0.05 * bump) + 0.1 * z, 49.5)


def far_survey(ndim, seed=0):
    receivers = np.random.default_rng(seed).uniform(100, SIDE - 100, (12, ndim))
    receivers[:, 0] = 0.4 * receivers[:, 0] + 0.6 * SIDE
    return rb.Survey([(211.0, 1033.0, 1290.0)[:ndim]], receivers)


def traces(model, survey, solver=None, wavelet=None, dt=DT, samples=SAMPLES):
    wavelet = wavelet or WAVELETS[model.ndim]
    options = {"solver": solver, "estimate_errors": False}
    return rb.simulate(model, survey, wavelet, dt=dt, samples=samples, **options).traces


def free_space(ndim, distances, wavelet=None):
    green = uniform_green(ndim, distances, SPEED)
    return from_green(green, wavelet or WAVELETS[ndim], DT, SAMPLES)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("solver", [POINT, PHASE_SPACE, BEAM], ids=["point", "phase", "beam"])
def test_a_uniform_medium_gives_the_free_space_solution(solver, ndim):
    survey = far_survey(ndim)
    found = traces(uniform(ndim), survey, solver)
    limit = 0.02 if solver == POINT or ndim == 2 else 0.04
    assert errors(found, free_space(ndim, survey.offsets)).max() < limit


def test_a_3d_constant_gradient_gives_its_closed_form():
    model = uniform(3).with_velocity(uniform(3).velocity + 0.4 * uniform(3).axes[2])
    survey = far_survey(3)
    exact = from_green(gradient_green(survey, SPEED, 0.4), WAVELETS[3], DT, SAMPLES)
    assert errors(traces(model, survey), exact).max() < 0.02


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")  # of layers_2d's head waves
@pytest.mark.parametrize(
    ("name", "solver", "limits"),
    [
        ("lens_2d", POINT, {50: 0.03, 100: 0.15}),
        ("fwi_2d", POINT, {50: 0.03, 100: 0.15}),
        ("lens_3d", POINT, {50: 0.08}),
        ("layers_2d", POINT, {50: 0.03, 90: 0.25}),
        ("lens_2d", PHASE_SPACE, {50: 0.03, 100: 0.12}),
        ("layers_2d", PHASE_SPACE, {50: 0.03, 90: 0.25}),
        ("lens_2d", BEAM, {50: 0.08}),
        ("layers_2d", BEAM, {50: 0.08}),
    ],
)
def test_the_reference_seismograms_are_matched(name, solver, limits):
    model, wavelet, data = reference(name)
    found = traces(model, data.survey, solver, wavelet, data.dt, data.traces.shape[1])
    for percentile, limit in limits.items():
        assert np.percentile(errors(found, data.traces), percentile) < limit


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(("side", "kind", "sign"), [("top", "free", -1), ("bottom", "rigid", 1)])
@pytest.mark.parametrize("height", [900.0, 40.0], ids=["buried", "shallow"])
def test_a_closed_edge_is_a_mirror(ndim, side, kind, sign, height):
    survey, mirror = far_survey(ndim, 1), 0.0 if side == "top" else SIDE
    survey.sources[0, -1] = abs(mirror - height)
    image = survey.sources.copy()
    image[0, -1] = 2 * mirror - image[0, -1]
    mirrored = np.linalg.norm(survey.receivers - image, axis=1)
    exact = free_space(ndim, survey.offsets) + sign * free_space(ndim, mirrored)
    assert errors(traces(uniform(ndim, **{side: kind}), survey), exact).max() < 0.03


def test_two_mirrors_make_a_train_of_echoes():
    model = rb.Model(np.full((12, 5), SPEED), (SIDE / 11, 200.0), top="free", bottom="rigid")
    survey = rb.Survey([(200.0, 310.0)], [(1900.0, 150.0), (2900.0, 800.0)])
    exact = 0
    for n in range(-4, 5):
        for sign, depth in ((1, 310.0), (-1, -310.0)):
            distances = np.linalg.norm(survey.receivers - (200.0, depth + 1600.0 * n), axis=1)
            exact = exact + sign * (-1) ** n * free_space(2, distances)
    assert errors(traces(model, survey), exact).max() < 0.03


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    ("depth", "below", "limit"),
    [
        (700.0, 2600.0, 0.08),  # over 12 wavelengths, a plane wave's coefficient is only rough
        (1300.0, 1750.0, 0.03),
        (1700.0, 2100.0, 0.03),
        (2100.0, 2040.0, 0.03),
    ],
)
def test_a_weak_reflection_long_after_the_direct_wave_is_accurate(ndim, depth, below, limit):
    grid = rb.Model(np.ones((3,) * (ndim - 1) + (13,)), 200.0, interfaces=[depth])
    model = grid.with_velocity(grid.velocity * np.where(grid.axes[-1] < depth, 2000, below))
    survey = rb.Survey([(10.0, 200.0, 130.0)[-ndim:]], [(390.0, 350.0, 370.0)[-ndim:]])
    across = np.linalg.norm((survey.sources - survey.receivers)[0, :-1])
    wavelet, path = rb.ricker(25.0), 2 * depth - 500
    first = int(np.hypot(across, path) / 2000 / 0.004)
    green = reflection_green(ndim, across, path, (2000, below), highest=90.0)
    direct = uniform_green(ndim, survey.offsets, 2000)
    exact = from_green(lambda omega: green(omega) + direct(omega), wavelet, 0.004, first + 60)
    found = traces(model, survey, wavelet=wavelet, dt=0.004, samples=first + 60)
    assert errors(found[:, first:], exact[:, first:]).max() < limit


def test_3d_layers_with_gradients_match_spectral_elements():
    model = rb.Model(np.ones((3, 3, 41)), (500.0, 250.0, 25.0), interfaces=[500.0])
    depth = model.axes[2]
    model = model.with_velocity(model.velocity * (2000 + 0.3 * depth + 250 * (depth >= 500)))
    survey = rb.Survey([(200.0, 240.0, 100.0)], [(700.0, 260.0, 900.0), (620.0, 200.0, 80.0)])
    found, expected = (
        traces(model, survey, solver, rb.ricker(16.0), 0.004, 170)
        for solver in (POINT, rb.SpectralElement())
    )
    assert errors(found, expected).max() < 0.05


@pytest.mark.parametrize("ndim", [2, 3])
def test_pairs_much_nearer_than_a_width_are_accurate_or_reported(ndim):
    distances = np.array([3.0, 150.0, 240.0, 400.0, 700.0, 2500.0, 2600.0])
    direction = np.array([0.8, 0.6] if ndim == 2 else [0.6, 0.48, 0.64])
    survey = rb.Survey([(300.0,) * ndim], 300 + distances[:, None] * direction)
    with pytest.warns(rb.RbseisWarning, match=r"of 7 pairs \(0.*too near"):
        found = traces(uniform(ndim), survey)
    assert errors(found, free_space(ndim, distances))[1:].max() < 0.02


@pytest.mark.parametrize("name", ["sweep", "ringing", "early"])
def test_any_wavelet_works(name):
    t = 0.0007 * np.arange(600)
    wavelet = {
        "sweep": rb.Wavelet(np.sin(2 * np.pi * (20 + 90 * t) * t) * np.hanning(600), 0.0007),
        "ringing": rb.Wavelet(t**2 * np.exp(-60 * t) * np.sin(2 * np.pi * 50 * t), 0.0007, 0.01),
        "early": rb.ricker(40.0, delay=-0.2),
    }[name]
    survey = far_survey(2)
    found = traces(uniform(2), survey, wavelet=wavelet)
    assert errors(found, free_space(2, survey.offsets, wavelet)).max() < 0.02


def test_swapping_source_and_receiver_changes_little():
    survey = far_survey(2, 2)
    swapped = rb.Survey(survey.receivers, survey.sources)
    assert errors(traces(lens(), swapped), traces(lens(), survey)).max() < 0.02


@pytest.mark.parametrize(("length", "time"), [(1e3, 1e6), (1e-3, 1.0)])
def test_units_and_origin_change_nothing(length, time):
    model, survey, origin = lens(), far_survey(2), np.array([6e5, 1.1e6])
    moved = rb.Model(model.velocity * length / time, model.spacing * length, origin * length)
    stations = rb.Survey((survey.sources + origin) * length, (survey.receivers + origin) * length)
    found = traces(moved, stations, wavelet=rb.ricker(64 / time), dt=DT * time)
    assert errors(found, traces(model, survey)).max() < 2e-3


def test_any_layout_of_the_array_on_an_uneven_grid_gives_the_same_traces():
    x, z = np.meshgrid(np.linspace(0, SIDE, 31), np.linspace(0, SIDE, 47), indexing="ij")
    velocity, spacing, survey = SPEED + 0.1 * x + 0.2 * z, (SIDE / 30, SIDE / 46), far_survey(2)
    corners = rb.Model(velocity[::30, ::46], SIDE)
    strided = np.repeat(velocity, 2, axis=1)[:, ::2]
    strided.flags.writeable = False
    for array in (np.asfortranarray(velocity), strided, velocity.astype(np.float32)):
        found = traces(rb.Model(array, spacing), survey)
        assert errors(found, traces(corners, survey)).max() < 0.01


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
@pytest.mark.parametrize("place", [(2880.0, 1440.0), (SIDE, SIDE), (2880.0, 0.0), (2016.0, 864.0)])
def test_a_station_on_a_node_edge_or_interface_records_what_its_neighbours_do(place):
    model = uniform(2, interfaces=[1440.0], top="rigid")
    model = model.with_velocity(model.velocity + 300 * model.layer_at(model.axes[1]))
    around = np.array(place) + 1e-9 * np.array([(0, 0), (1, 1), (-1, -1)])
    for survey in (rb.Survey([(1000.0, 400.0)], around), rb.Survey(around, [(1000.0, 400.0)])):
        found = traces(model, survey)
        assert errors(found, found[[0, 0, 0]]).max() < 1e-3


def test_a_rough_model_head_waves_and_grazing_paths_are_warned_of():
    survey = rb.Survey([(100.0, 1300.0)], [(3000.0, 1350.0)])
    blocks = SPEED * (1 + 0.1 * (-1.0) ** (np.indices((65, 65)) // 3).sum(axis=0))
    layered = uniform(2, interfaces=[1440.0])
    layered = layered.with_velocity(
        SPEED * (1 + layered.layer_at(layered.axes[1])) * np.ones((12, 1))
    )
    floor = rb.Model(np.tile([SPEED, 1.1 * SPEED], (2, 1)), (SIDE, 1400.0), bottom="rigid")
    cases = {"too rough": rb.Model(blocks, 49.5), "head waves": layered, "graze": floor}
    for phrase, model in cases.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            traces(model, survey)
        assert any(phrase in str(w.message) and "SpectralElement" in str(w.message) for w in caught)


def test_the_worst_traces_beside_interfaces_are_the_ones_that_are_warned_of():
    model, wavelet, data = reference("layers_2d")
    record = (wavelet, data.dt, data.traces.shape[1])
    with pytest.warns(rb.RbseisWarning) as caught:
        found = rb.simulate(model, data.survey, wavelet, dt=data.dt, samples=record[2])
    error = errors(found.traces, data.traces)
    assert found.error_estimates[error < 0.08].max() < 0.1
    assert found.error_estimates[error > 0.12].min() > 0.1
    assert {warning.filename for warning in caught} == {__file__}
    with pytest.warns(rb.RbseisWarning, match=r"(\d) of \1 pairs .* critical angle"):
        traces(model, data.survey.select(error > 0.18), POINT, *record)
    with warnings.catch_warnings(action="error"):
        traces(model, data.survey.select(error < 0.02), POINT, *record)
        rb.snapshot(model, data.survey.sources[0], wavelet, 0.3)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_frequency_typed_1000_times_too_high_is_refused_with_an_estimate(ndim):
    wavelet = rb.ricker(1000 * WAVELETS[ndim].frequency)
    with pytest.raises(ValueError, match=r"GB of memory.*Check the frequency"):
        traces(uniform(ndim), far_survey(ndim), wavelet=wavelet, dt=DT / 1000, samples=900_000)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.FGA(-1.0), "width must be positive"),
        (lambda: rb.FGA(launch="plane"), "launch must be one of"),
        (lambda: rb.GaussianBeam(instruction_set="sve"), "this processor offers"),
        (lambda: rb.FGA(0.099), "far less than the wavelength"),
        (lambda: rb.FGA, "solver must be"),
    ],
)
def test_bad_solvers_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        traces(uniform(2), far_survey(2), make())


@pytest.mark.parametrize("solver", [POINT, BEAM, rb.SpectralElement()], ids=["fga", "beam", "sem"])
def test_a_snapshot_is_the_exact_field(solver):
    model, wavelet = rb.Model(np.full((4, 4), SPEED), 400.0), rb.ricker(25.0)
    grid = rb.Model(np.ones((60, 2)), (10.0, 7.0), (600.0, 500.0))
    found = rb.snapshot(model, (200.0, 300.0), wavelet, 0.36, grid=grid, solver=solver)
    x, z = np.meshgrid(*grid.axes, indexing="ij")
    green = uniform_green(2, np.hypot(x - 200, z - 300).ravel(), SPEED)
    exact = from_green(green, wavelet, 0.004, 91)[:, 90]
    assert errors(found.reshape(1, -1), exact[None]) < 0.03


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")  # of nodes beside the interface
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_snapshot_across_faces_shows_the_seismograms_whatever_its_slabs(ndim, monkeypatch):
    grid = rb.Model(np.ones((2,) * (ndim - 1) + (5,)), (900.0,) * (ndim - 1) + (200.0,))
    model = rb.Model(grid.velocity * [2000, 2000, 2000, 2300, 2300], grid.spacing, interfaces=[500])
    nodes = rb.Model(np.ones((5, 2, 24)[-ndim:]), 30.0, (380.0, 400.0, 50.0)[-ndim:])
    source, wavelet = (450.0, 450.0, 100.0)[-ndim:], rb.ricker(16.0)
    whole = rb.snapshot(model, source, wavelet, 0.36, grid=nodes)
    points = np.stack(np.meshgrid(*nodes.axes, indexing="ij"), axis=-1)[..., 11:, :]
    survey = rb.Survey([source], points.reshape(-1, ndim))
    expected = traces(model, survey, wavelet=wavelet, dt=0.004, samples=91)[:, 90]
    assert errors(whole[..., 11:].reshape(1, -1), expected[None]) < 0.03
    monkeypatch.setattr(snapshot, "_CHUNK", 1.0)
    sliced = rb.snapshot(model, source, wavelet, 0.36, grid=nodes)
    np.testing.assert_allclose(sliced, whole, atol=1e-3 * np.abs(whole).max())
