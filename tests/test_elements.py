"""Spectral element seismograms, against exact solutions and independent solvers."""

import pickle
import warnings

import numpy as np
import pytest
from exact import errors, from_green, gradient_green, reference, uniform_green

import rbseis as rb
from rbseis._solvers import machine
from rbseis._solvers.elements import waves
from rbseis._solvers.protocol import TimeAxis

WAVELET, SPEED, DT = rb.ricker(20.0), 2000.0, 0.004


def make_plan(model, survey, samples, wavelet=WAVELET, dt=DT, t0=0.0, **options):
    return rb.SpectralElement(**options).plan(model, survey, wavelet, TimeAxis(dt, samples, t0))


def traces(model, survey, *args, **options):
    return make_plan(model, survey, *args, **options).solve(model, survey).traces


def uniform_2d(distances, samples, wavelet=WAVELET, dt=DT):
    return from_green(uniform_green(2, distances, SPEED), wavelet, dt, samples)


def uniform(side, ndim=2, **options):
    return rb.Model(np.full((11,) * ndim, SPEED), side / 10, **options)


def small_case():
    model = uniform(600.0, interfaces=[270.0], top="free")
    velocity = model.velocity + 0.4 * model.axes[0][:, None] + 500 * model.layer_at(model.axes[1])
    survey = rb.Survey([[40.0, 90.0]], [[590.0, 30.0], [500.0, 580.0], [0.0, 600.0]])
    return model.with_velocity(velocity), survey


@pytest.mark.parametrize("source", [(130.0, 210.0), (0.0, 0.0)], ids=["inside", "corner"])
def test_a_uniform_2d_medium_gives_the_hankel_function_even_along_the_edges(source):
    inside = np.random.default_rng(0).uniform(400, 2000, (20, 2))
    survey = rb.Survey([source], [*inside, (2000, 0), (0, 2000), (2000, 2000)])
    assert (
        errors(traces(uniform(2000.0), survey, 420), uniform_2d(survey.offsets, 420)).max() < 0.02
    )


def test_a_uniform_3d_medium_gives_the_spherical_wave():
    receivers = [*np.random.default_rng(1).uniform(170, 450, (20, 3)), (450, 0, 0), (0, 450, 450)]
    survey = rb.Survey([(31.0, 57.0, 12.0)], receivers)
    exact = from_green(uniform_green(3, survey.offsets, SPEED), WAVELET, DT, 130)
    assert errors(traces(uniform(450.0, 3), survey, 130), exact).max() < 0.03


def test_a_3d_constant_gradient_gives_its_closed_form():
    slope = 1.0
    model = rb.Model(np.tile([SPEED, SPEED + 500 * slope], (2, 2, 1)), (500.0, 300.0, 500.0))
    receivers = np.random.default_rng(2).uniform((250, 50, 100), (480, 250, 400), (20, 3))
    survey = rb.Survey([(40.0, 120.0, 150.0)], receivers)
    exact = from_green(gradient_green(survey, SPEED, slope), WAVELET, DT, 110)
    assert errors(traces(model, survey, 110), exact).max() < 0.03


@pytest.mark.parametrize("side", ["top", "bottom"])
@pytest.mark.parametrize(("kind", "sign"), [("free", -1), ("rigid", 1)])
def test_a_closed_edge_is_a_mirror(side, kind, sign):
    depth = 0.0 if side == "top" else 800.0
    receivers = np.random.default_rng(3).uniform((350, 20), (800, 780), (12, 2))
    survey = rb.Survey([(110.0, 330.0)], receivers)
    mirrored = np.linalg.norm(receivers - (110.0, 2 * depth - 330.0), axis=1)
    exact = uniform_2d(survey.offsets, 240) + sign * uniform_2d(mirrored, 240)
    assert errors(traces(uniform(800.0, **{side: kind}), survey, 240), exact).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lens_2d", "layers_2d"])
def test_the_reference_seismograms_are_matched(name):
    model, wavelet, data = reference(name)
    found = traces(model, data.survey, data.traces.shape[1], wavelet, data.dt)
    assert errors(found, data.traces).max() < 0.02


def test_a_lower_tolerance_is_kept():
    survey = rb.Survey([(130.0, 210.0)], np.random.default_rng(4).uniform(400, 1000, (20, 2)))
    found = traces(uniform(1000.0), survey, 220, tolerance=0.002)
    assert errors(found, uniform_2d(survey.offsets, 220)).max() < 0.002


def test_a_loose_tolerance_is_kept_over_eighty_wavelengths():
    survey = rb.Survey(
        [(200.0, 200.0)], np.random.default_rng(7).uniform((7e3, 0), (8e3, 900), (20, 2))
    )
    found = traces(rb.Model(np.full((2, 2), SPEED), (8000.0, 900.0)), survey, 1100, tolerance=0.06)
    assert errors(found, uniform_2d(survey.offsets, 1100)).max() < 0.05


def test_a_long_sweep_that_starts_before_time_zero_works():
    time = np.arange(300) * 0.002
    sweep = np.sin(2 * np.pi * (10 * time + 25 * time**2)) * np.hanning(300)
    wavelet = rb.Wavelet(sweep, 0.002, t0=-0.1)
    survey = rb.Survey([(100.0, 100.0)], [(700.0, 300.0), (400.0, 750.0)])
    exact = uniform_2d(survey.offsets, 200, wavelet=wavelet)
    assert errors(traces(uniform(800.0), survey, 200, wavelet), exact).max() < 0.02


@pytest.mark.parametrize("first", [-500, 60])
def test_a_record_may_start_at_any_time_and_end_in_an_arrival(first):
    model, survey = small_case()
    whole = np.pad(traces(model, survey, 200), ((0, 0), (500, 0)))
    part = traces(model, survey, 90 - first, t0=first * DT)
    assert np.abs(part - whole[:, 500 + first : 590]).max() < 0.01 * np.abs(whole).max()


def test_swapping_source_and_receiver_changes_nothing():
    model, _ = small_case()
    stations = [(0.0, 600.0), (577.0, 40.0)]
    there, back = traces(model, rb.Survey(stations, stations, [(0, 1), (1, 0)]), 150)
    assert np.linalg.norm(there - back) < 1e-3 * np.linalg.norm(there)


def test_a_station_on_an_interface_or_an_edge_records_what_its_neighbours_do():
    model, _ = small_case()
    nudges = np.array([-1e-9, 0.0, 1e-9])[:, None]
    survey = rb.Survey([(40.0, 90.0)], np.vstack([nudges + at for at in ((480, 270), (600, 600))]))
    found = traces(model, survey, 150).reshape(2, 3, -1)
    assert np.abs(found - found[:, :1]).max() < 1e-5 * np.abs(found).max()


def test_units_and_origin_change_nothing():
    model, survey = small_case()
    origin, length, time = np.array([6e5, 1.1e6]), 1e3, 1e6
    other = rb.Model(
        model.velocity * length / time,
        model.spacing * length,
        origin,
        interfaces=np.array(model.interfaces) * length + origin[1],
        top="free",
    )
    moved = rb.Survey(survey.sources * length + origin, survey.receivers * length + origin)
    found = traces(other, moved, 150, rb.ricker(20.0 / time), DT * time)
    assert errors(found, traces(model, survey, 150)).max() < 1e-4


def test_structure_finer_than_the_mesh_acts_as_its_mean_squared_slowness():
    stripes = np.tile([1700.0, 1700.0, 2600.0, 2600.0], 150)
    fine = rb.Model(np.tile(stripes, (2, 1)), (600.0, 1.0))
    mean = rb.Model(np.full((2, 2), np.mean(stripes**-2) ** -0.5), (600.0, 599.0))
    survey = rb.Survey([(300.0, 200.0)], [(550.0, 300.0), (300.0, 400.0)])
    assert errors(traces(fine, survey, 65), traces(mean, survey, 65)).max() < 0.05


def test_waves_leave_through_open_edges_and_nothing_grows():
    velocity = np.random.default_rng(5).choice([1500.0, 4500.0], (7, 7))
    found = traces(rb.Model(velocity, 30.0), rb.Survey([(5.0, 5.0)], [(170.0, 180.0)]), 5000)
    assert np.abs(found[:, -1000:]).max() < 1e-4 * np.abs(found).max()


def test_open_sides_absorb_slow_and_fast_waves_alike():
    survey = rb.Survey([(20.0, 30.0)], [(200.0, 20.0), (290.0, 30.0), (0.0, 140.0), (280.0, 190.0)])

    def within(margin, **options):
        velocity = np.tile([1000.0, 1000.0, 8000.0], (2, 1))
        spacing, origin = (300 + 2 * margin, 100.0), (-margin, 0.0)
        model = rb.Model(velocity, spacing, origin, interfaces=[150.0], top="free")
        return traces(model, survey, 130, **options)

    assert errors(within(0.0), within(800.0)).max() < 0.02
    # Slow waves die away within metres in the fast layer, and its elements must follow that.
    assert errors(within(0.0), within(0.0, tolerance=0.002)).max() < 0.02


def test_a_model_faster_than_the_plans_is_stepped_stably_on_the_same_mesh():
    survey = rb.Survey([(100.0, 100.0)], [(700.0, 300.0), (400.0, 750.0)])
    model = uniform(800.0)
    plan = make_plan(model.with_velocity(0.6 * model.velocity), survey, 150)
    assert plan.refined(model, survey) is plan
    found = plan.solve(model, survey).traces
    assert errors(found, uniform_2d(survey.offsets, 150)).max() < 0.02


def test_a_model_too_slow_for_the_mesh_is_reported():
    model, survey = small_case()
    with pytest.warns(rb.RbseisWarning, match="too slow for the mesh"):
        make_plan(model, survey, 150).refined(model.with_velocity(model.velocity / 2), survey)


def test_a_receiver_near_its_source_is_accurate_or_reported():
    model = uniform(600.0)
    receivers = np.random.default_rng(6).uniform(150, 450, (300, 2))
    survey = rb.Survey([(290.0, 310.0)], receivers)
    solution = make_plan(model, survey, 80).solve(model, survey)
    (near,) = solution.doubts.values()
    assert errors(solution.traces, uniform_2d(survey.offsets, 80))[~near].max() < 0.02
    assert survey.offsets[near].max() < 1.5 * SPEED / WAVELET.frequency


def test_a_sliver_of_a_layer_is_reported():
    model = uniform(600.0, interfaces=[299.0, 301.0])
    with pytest.warns(rb.RbseisWarning, match="only 2 thick"):
        make_plan(model, small_case()[1], 150)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_frequency_typed_1000_times_too_high_is_refused(ndim):
    survey = rb.Survey([(10.0,) * ndim], [(500.0,) * ndim])
    with pytest.raises(ValueError, match=r"would need about .* GB"):
        make_plan(uniform(3000.0, ndim), survey, 500_000, rb.ricker(2e4), 4e-6)


@pytest.mark.parametrize(
    "options", [{"tolerance": 0}, {"tolerance": 2}, {"memory": -1}, {"instruction_set": "sse"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rb.SpectralElement(**options)


def test_a_plan_pickles_and_pairs_may_repeat_in_any_order():
    model, one_source = small_case()
    survey = rb.Survey([(40.0, 90.0), (300.0, 300.0)], one_source.receivers)
    plan, rows = make_plan(model, survey, 150), [4, 0, 4, 2]
    found = pickle.loads(pickle.dumps(plan)).solve(model, survey.select(rows)).traces
    np.testing.assert_allclose(found, plan.solve(model, survey).traces[rows], atol=1e-12)


def test_short_calls_which_let_an_interrupt_through_give_the_same_bits(monkeypatch):
    model, survey = small_case()
    plan = make_plan(model, survey, 100)
    whole = plan.solve(model, survey)
    image = whole.back_project(whole.traces).values
    monkeypatch.setattr(waves, "_NODES_PER_CALL", 1)
    chunked = plan.solve(model, survey)
    np.testing.assert_array_equal(chunked.traces, whole.traces)
    np.testing.assert_array_equal(chunked.back_project(whole.traces).values, image)


def random_case(seed):
    """Return a tiny experiment with awkward edges, interfaces and stations."""
    random = np.random.default_rng(seed)
    ndim = 3 if seed % 4 == 3 else 2
    shape = random.integers(2, 30, ndim)
    extent = random.uniform(20, 1400 if ndim == 2 else 160, ndim)
    spacing = extent / (shape - 1)
    top, bottom = random.choice(["open", "free", "rigid"], 2).tolist()
    interfaces = [[], [extent[-1]], [0.6 * extent[-1]]][seed % 3]
    velocity = random.uniform(1800, 2600, shape)
    model = rb.Model(velocity, spacing, interfaces=interfaces, top=top, bottom=bottom)
    stations = extent * np.clip(random.uniform(-0.3, 1.3, (6, ndim)), 0, 1)
    return model, rb.Survey([extent / 3, stations[0]], [extent / 2, *stations[1:]])


@pytest.mark.sanitise
@pytest.mark.parametrize("seed", range(8))
def test_threads_and_instruction_sets_agree_on_random_geometries(seed, monkeypatch):
    model, survey = random_case(seed)
    monkeypatch.setattr(waves, "_NODES_PER_THREAD", 1)

    def solve(instruction_set, threads):
        with warnings.catch_warnings(), machine.limit_threads(threads):
            warnings.simplefilter("ignore", rb.RbseisWarning)  # of slivers
            plan = make_plan(model, survey, 50, instruction_set=instruction_set, tolerance=0.1)
            solution = plan.solve(model, survey)
            return solution.traces, solution.back_project(solution.traces).values

    expected = solve(None, 1)
    assert all(np.isfinite(part).all() and part.any() for part in expected)
    for name in machine.instruction_sets():
        for found, wanted in zip(solve(name, 2), expected, strict=True):
            assert np.linalg.norm(found - wanted) <= 1e-3 * np.linalg.norm(wanted)
            if name == machine.instruction_sets()[-1]:
                np.testing.assert_array_equal(found, wanted)


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")  # of the limits of packets
@pytest.mark.parametrize("solver", [rb.SpectralElement(), rb.FGA(), rb.Eikonal()], ids=repr)
def test_every_solver_gives_the_same_whichever_layer_fills_the_row_on_an_interface(solver):
    survey = rb.Survey([(40.0, 90.0), (40.0, 520.0)], [(590.0, 560.0), (500.0, 20.0)])

    def solve(first_below):
        model = uniform(600.0, interfaces=[300.0])
        model = model.with_velocity(model.velocity + 400 * (np.arange(11) >= first_below))
        if not solver.abilities.traces:
            return rb.traveltimes(model, survey, solver=solver).times[:, None]
        return rb.simulate(model, survey, WAVELET, dt=DT, samples=130, solver=solver).traces

    assert errors(solve(6), solve(5)).max() < 0.005
