"""Kernels of the packet solvers: against Born's, and on awkward models and machines."""

import pickle

import numpy as np
import pytest
from exact import born_kernel, from_green, uniform_green
from scipy import ndimage

import rbseis as rb
from rbseis._solvers import machine
from rbseis._solvers.packets import costs
from rbseis._solvers.protocol import Draw, TimeAxis

SPEED, WAVELET, TIMES = 2000.0, rb.ricker(25.0), TimeAxis(0.004, 230)
SOLVERS = {"point": rb.FGA(), "phase": rb.FGA(launch="phase-space"), "beam": rb.GaussianBeam()}


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def solve(model, survey, solver=SOLVERS["point"]):
    plan = solver.plan(model, survey, WAVELET, TIMES)
    return plan, plan.solve(model, survey)


def delay_source(solution):
    """Return an adjoint source that measures the traces' delay."""
    return np.gradient(solution.traces, axis=1)


def smooth_model(nodes):
    x, z = np.meshgrid(*2 * [np.linspace(0, 1500, nodes)], indexing="ij")
    bump = np.exp(-((x - 700) ** 2 + (z - 800) ** 2) / (2 * 250**2))
    return rb.Model(SPEED * (1 - 0.04 * bump), 1500 / (nodes - 1))


CROSSING = rb.Survey([(100.0, 500.0), (130.0, 1100.0)], [(1400.0, 400.0), (1380.0, 950.0)])


@pytest.mark.parametrize("ndim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_smoothed_kernel_is_borns_at_the_stations_too(ndim):
    spacing = 5.0 if ndim == 2 else 10.0
    model = rb.Model(
        np.full((np.array([1600, 800, 800][:ndim]) / spacing).astype(int), SPEED), spacing
    )
    source, receiver = np.array([(203.0, 333.0, 404.0), (1376.0, 467.0, 366.0)])[:, :ndim]
    plan, solution = solve(model, rb.Survey([source], [receiver]))
    adjoint = delay_source(solution)
    found = plan.kernel(model, solution.back_project(adjoint).values[0])
    exact = born_kernel(model, source, receiver, SPEED, WAVELET, TIMES.dt, adjoint[0])
    smoothed = [ndimage.gaussian_filter(k, plan.resolution / spacing) for k in (found, exact)]
    assert relative(*smoothed) < 0.05


@pytest.mark.parametrize(
    ("name", "ndim", "limit"),
    [
        ("point", 2, 0.05),
        ("beam", 2, 0.1),
        pytest.param("phase", 2, 0.05, marks=pytest.mark.slow),
        pytest.param("beam", 3, 0.1, marks=pytest.mark.slow),
    ],
)
def test_the_gradient_sums_to_the_exact_effect_of_a_uniform_change(name, ndim, limit):
    model = rb.Model(np.full((16,) * ndim, SPEED), 100.0)
    survey = rb.Survey([(150.0, 420.0, 700.0)[:ndim]], [(1350.0, 910.0, 820.0)[:ndim]])
    plan, solution = solve(model, survey, SOLVERS[name])
    faster, slower = (
        from_green(uniform_green(ndim, survey.offsets, c), WAVELET, TIMES.dt, TIMES.samples)
        for c in (SPEED + 0.5, SPEED - 0.5)
    )
    image = solution.back_project(
        faster - slower, Draw(0.1, 0, replicates=4) if ndim == 3 else None
    )
    slope = plan.gradients(model, image.values.mean(axis=0))["velocity"].sum()
    assert slope == pytest.approx(np.sum((faster - slower) ** 2), rel=limit)


def test_short_paths_get_the_right_gradient_from_narrower_packets():
    model = rb.Model(np.full((16, 16), SPEED), 100.0)
    distances = np.array([90.0, 170.0, 300.0, 420.0, 1300.0, 1350.0])
    survey = rb.Survey([(100.0, 200.0)], (100.0, 200.0) + distances[:, None] * (0.8, 0.6))
    plan, solution = solve(model, survey)
    assert len(plan.families) > 1
    for row in range(4):
        adjoint = delay_source(solution) * (np.arange(6) == row)[:, None]
        slope = plan.gradients(model, solution.back_project(adjoint).values[0])["velocity"].sum()
        changes = [plan.solve(model.with_velocity(model.velocity + d), survey) for d in (1, -1)]
        difference = np.sum(adjoint * (changes[0].traces - changes[1].traces)) / 2
        assert slope == pytest.approx(difference, rel=0.08)


@pytest.mark.ci_only
def test_the_gradient_of_beams_matches_differences_along_bumps():
    start = smooth_model(31)
    observed = rb.simulate(
        start.with_velocity(start.velocity + 8), CROSSING, WAVELET, dt=0.004, samples=230
    )
    problem = rb.Problem(observed, WAVELET, solver=SOLVERS["beam"])
    x, z = np.meshgrid(*start.axes, indexing="ij")
    bumps = [
        np.exp(-((x - a) ** 2 + (z - b) ** 2) / (2 * 200**2)) for a, b in ((700, 700), (400, 1000))
    ]
    check = rb.check_gradient(problem, start, bumps)
    np.testing.assert_allclose(check.slopes, check.differences, rtol=0.1)


def test_neither_work_nor_kernel_depends_on_how_finely_the_model_is_gridded():
    kernels, packets = [], []
    for nodes in (31, 301):
        model = smooth_model(nodes)
        plan, solution = solve(model, CROSSING)
        image = solution.back_project(delay_source(solution))
        kernel = plan.kernel(model, image.values[0])
        smooth = ndimage.gaussian_filter(kernel, 100 / model.spacing, mode="constant")
        kernels.append(smooth[:: (nodes - 1) // 30, :: (nodes - 1) // 30][3:-3, 3:-3])
        packets.append(image.packets)
    assert relative(*kernels) < 0.03
    assert packets[1] == pytest.approx(packets[0], rel=0.05)


def test_an_image_is_linear_in_the_adjoint_sources_at_any_scale():
    _, solution = solve(smooth_model(31), CROSSING.select([1]))
    parts = delay_source(solution), solution.traces
    images = [solution.back_project(part).values for part in parts]
    for scale in (1e-30, 1e30):
        whole = solution.back_project(scale * (parts[0] + parts[1])).values / scale
        assert relative(whole, images[0] + images[1]) < 0.01
    assert not solution.back_project(0 * solution.traces).values.any()


def test_receivers_in_blocks_give_the_image_of_all_at_once(monkeypatch):
    model, images = smooth_model(31), []
    for budget in (costs._FAN_BYTES, (1.0, 1.0)):
        monkeypatch.setattr(costs, "_FAN_BYTES", budget)
        plan, solution = solve(model, CROSSING)
        images.append(solution.back_project(delay_source(solution)).values[0])
    assert plan.families[0].partners_at_once == 1
    assert plan.smoothed_norm(images[1] - images[0]) < 0.02 * plan.smoothed_norm(images[0])


def test_a_plan_pickles_and_is_refined_only_where_rays_spread():
    uniform, lens = smooth_model(31).with_velocity(np.full((31, 31), SPEED)), smooth_model(31)
    plan = pickle.loads(pickle.dumps(solve(uniform, CROSSING)[0]))
    assert plan.refined(uniform, CROSSING) is plan
    diverging = plan.refined(lens.with_velocity(SPEED + 5 * (SPEED - lens.velocity)), CROSSING)
    assert diverging.families[0].rays[0].sum() > plan.families[0].rays[0].sum()


def random_case(seed):
    """Return a small experiment whose rays bend sharply, meet faces and leave the grid."""
    random = np.random.default_rng(seed)
    ndim = 3 if seed % 4 == 3 else 2
    shape, extent = (
        random.integers(2, 14, ndim),
        random.uniform(60, 900 if ndim == 2 else 350, ndim),
    )
    # Trapped rays and trains of echoes are slow to follow, so each case has one kind at most.
    top, bottom, roughness = "open", "open", 0.002
    if ndim == 2 and seed % 5 == 0:
        roughness = 0.25
    else:
        top, bottom = random.permutation(["open", random.choice(["free", "rigid"])]).tolist()
    interfaces = [[], [extent[-1]] * (bottom == "open"), [0.6 * extent[-1]]][seed % 3]
    velocity = SPEED * np.exp(roughness * random.normal(size=shape))
    model = rb.Model(velocity, extent / (shape - 1), interfaces=interfaces, top=top, bottom=bottom)
    stations = extent * np.clip(random.uniform(-0.3, 1.3, (4, ndim)), 0, 1)
    return model, rb.Survey([extent / 3, stations[0]], [0.9 * extent, *stations])


@pytest.mark.sanitise
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_geometries_give_finite_images_that_ignore_the_threads(seed):
    model, survey = random_case(seed)
    solver = SOLVERS[
        "point" if model.ndim == 3 else ("point", "beam", "point", "point", "phase")[seed % 5]
    ]
    plan = solver.plan(model, survey, WAVELET, TimeAxis(0.004, 60, -0.01))
    draw = Draw(
        2e-4, seed, ("step", "iteration")[seed % 7 == 0], ("importance", "uniform")[seed % 2]
    )

    def run(threads):
        with machine.limit_threads(threads):
            solution = plan.solve(model, survey)
            return solution.traces, plan.gradients(
                model, solution.back_project(solution.traces, draw).values[0]
            )["velocity"]

    first, again, alone = run(2), run(2), run(1)
    for values, repeated, serial in zip(first, again, alone, strict=True):
        assert np.isfinite(values).all()
        np.testing.assert_array_equal(repeated, values)
        np.testing.assert_allclose(serial, values, atol=1e-4 * np.abs(values).max())
    assert np.isfinite(
        rb.snapshot(model, survey.sources[1], WAVELET, 0.1, batch=rb.RandomBatch(0.01))
    ).all()


@pytest.mark.sanitise
def test_endless_echoes_in_a_sliver_of_a_layer_are_refused():
    velocity = np.tile([2000.0, 2000.0, 6000.0], (2, 1))
    model = rb.Model(velocity, (900.0, 50.0), interfaces=[100.0], top="rigid", bottom="rigid")
    with pytest.raises(ValueError, match="merge thin layers"):
        solve(model, rb.Survey([(20.0, 50.0)], [(880.0, 60.0)]))


@pytest.mark.sanitise
@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("kind", [rb.FGA, rb.GaussianBeam])
def test_every_instruction_set_gives_the_same_waves(kind, ndim):
    model = rb.Model(np.full((5,) * ndim, SPEED), 150.0, top="free" if ndim == 2 else "open")
    model = model.with_velocity(model.velocity + 0.3 * model.axes[-1])
    survey = rb.Survey([(30.0, 250.0, 300.0)[:ndim]], [(580.0, 320.0, 410.0)[:ndim]])
    results = []
    for name in machine.instruction_sets():
        _, solution = solve(model, survey, kind(instruction_set=name))
        # Rounding can change which packets are drawn, but a uniform draw only by their number.
        draw = Draw(0.003, 0, sampling="uniform")
        results.append((solution.traces, solution.back_project(solution.traces, draw).values))
    for found in results:
        assert relative(found[0], results[0][0]) < 1e-3
        assert relative(found[1], results[0][1]) < 1e-2
