"""First arrivals from the eikonal solver, against exact times and an independent network."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse import csgraph

import rbseis as rb
from rbseis._solvers import machine
from rbseis._solvers.protocol import RECEIVERS

LINE = rb.Survey([(0.0, 0.0), (70.3, 0.0)], [(x, 0.0) for x in np.linspace(7.1, 100, 12)])
X = np.arange(101.0)
VALLEYS = {
    "V": np.maximum(30.3 - np.abs(X - 50), 0.3),
    "gorge": np.maximum(40 - 8 * np.abs(X - 50), 0),
    "slot": 40.0 * (X == 50),
    "rough": 20 + ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 12, 101), 1.5),
}


def solve(model, survey, **options):
    return rb.Eikonal(**options).plan(model, survey).solve(model, survey)


def graded(shape, spacing, top=800.0, gradient=40.0):
    depths = np.ravel(spacing)[-1] * np.arange(shape[-1])
    return rb.Model(np.broadcast_to(top + gradient * depths, shape), spacing)


def smooth_noise(shape, cells, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), cells)
    return noise / noise.std()


def patchy(shape, spacing=2.0, strength=0.08, cells=5):
    model = graded(shape, spacing, gradient=15.0)
    return model.with_velocity(model.velocity * np.exp(strength * smooth_noise(shape, cells)))


def scattered(model, sources, receivers, low=0.1, high=0.9):
    shares = np.random.default_rng(1).uniform(low, high, (sources + receivers, model.ndim))
    stations = model.origin + shares * (model.end - model.origin)
    return rb.Survey(stations[:sources], stations[sources:])


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((101, 51), 1.0), ((51, 201), (2, 0.25)), ((2, 2), (100, 50)), ((21, 26, 21), (5, 4, 2.5))],
)
def test_diving_waves_take_the_time_of_circular_rays_on_any_grid(shape, spacing):
    model = graded(shape, spacing)
    survey = scattered(model, 5, 30, low=0.0, high=0.6)
    speeds = np.outer(*(800 + 40 * side[:, -1] for side in (survey.sources, survey.receivers)))
    exact = np.arccosh(1 + (40 * survey.offsets) ** 2 / (2 * speeds.ravel())) / 40
    np.testing.assert_allclose(solve(model, survey).times, exact, rtol=5e-4)


@pytest.mark.parametrize("soil", [1.0, 2.3, 5.0])
@pytest.mark.parametrize("spacing", [(1, 0.1), (5, 0.9), (2, 2, 0.5)])
def test_head_waves_under_thin_soil_overtake_the_direct_wave(soil, spacing):
    depths, across = np.arange(0, 9, spacing[-1]), (1.3,) * (len(spacing) - 2)
    shape = (int(120 / spacing[0]) + 1, *(4,) * len(across), len(depths))
    velocity = np.broadcast_to(np.where(depths < soil - 1e-6, 400.0, 2500.0), shape)
    offsets = np.geomspace(0.4, 110, 40)
    survey = rb.Survey([(7.3, *across, 0)], [(7.3 + x, *across, 0) for x in offsets])
    times = solve(rb.Model(velocity, spacing, interfaces=[soil]), survey).times
    head = offsets / 2500 + 2 * soil * np.sqrt(400.0**-2 - 2500.0**-2)
    np.testing.assert_allclose(times, np.minimum(head, offsets / 400), rtol=1e-4)


def test_head_waves_run_along_the_quickest_of_several_interfaces_from_either_side():
    speeds, thickness = np.array([400.0, 1200, 900, 3500]), np.array([2.2, 3.4, 4.2])
    faces, offsets = np.cumsum(thickness), np.linspace(1, 118, 60)
    exact = [offsets / 400]
    for k in (1, 3):
        delay = 2 * thickness[:k] @ np.sqrt(speeds[:k] ** -2 - speeds[k] ** -2)
        exact.append(offsets / speeds[k] + delay)
    velocity = np.tile(speeds[np.searchsorted(faces, np.arange(16.0), side="right")], (121, 1))
    survey = rb.Survey([(1, 0)], np.c_[1 + offsets, 0 * offsets])
    times = solve(rb.Model(velocity, 1.0, interfaces=faces), survey).times
    np.testing.assert_allclose(times, np.min(exact, axis=0), rtol=2e-3)
    upside_down = rb.Model(velocity[:, ::-1], 1.0, (0, -15), interfaces=-faces)
    np.testing.assert_allclose(solve(upside_down, survey).times, times, rtol=2e-3)


def taut_string(ground, a, b):
    """Return the length of the lower convex hull of the ground between two stations."""
    a, b = sorted([tuple(a), tuple(b)])
    hull = []
    for x, z in [a, *((x, z) for x, z in zip(X, ground, strict=True) if a[0] < x < b[0]), b]:
        while len(hull) > 1:
            (x0, z0), (x1, z1) = hull[-2:]
            if (x1 - x0) * (z - z0) < (z1 - z0) * (x - x0):
                break
            hull.pop()
        hull.append((x, z))
    return np.linalg.norm(np.diff(hull, axis=0), axis=1).sum()


@pytest.mark.parametrize("ground", VALLEYS.values(), ids=VALLEYS)
@pytest.mark.parametrize("ndim", [2, 3])
def test_waves_go_round_valleys_and_rays_stay_in_the_ground(ground, ndim):
    x, y = np.random.default_rng(2).uniform(0, [[100], [20]], (2, 24))
    line = np.c_[x, np.interp(x, X, ground)]
    lengths = np.array([taut_string(ground, a, b) for a in line[:6] for b in line[6:]])
    model, stations = rb.Model(np.full((101, 26), 1e3), (1, 2), surface=ground), line
    if ndim == 3:  # unrolled, the way round the valley is a straight line
        lengths = np.hypot(lengths, np.subtract.outer(y[:6], y[6:]).ravel())
        surface, stations = np.tile(ground[:, None], 11), np.c_[x, y, line[:, 1]]
        model = rb.Model(np.full((101, 11, 26), 1e3), (1, 2, 2), surface=surface)
    solution = solve(model, rb.Survey(stations[:6], stations[6:]))
    np.testing.assert_allclose(solution.times, lengths / 1e3, rtol=1e-3)
    for ray in solution.rays():
        points = np.vstack([np.linspace(a, b, 5) for a, b in pairwise(ray)])
        assert (points[:, -1] > np.interp(points[:, 0], X, ground) - 2e-3).all()


def test_stations_may_stand_on_peaks_between_the_nodes_but_not_high_in_the_air():
    def hill(x):
        return 2 + 0.8 * np.abs(x - 52.5)

    model = rb.Model(np.full((21, 12), 1e3), 5.0, surface=hill(5.0 * np.arange(21)))
    survey = rb.Survey([(52.5, 2)], [(20, hill(20)), (61, 40), (54, hill(54))])
    np.testing.assert_allclose(solve(model, survey).times, survey.offsets / 1e3, rtol=5e-3)
    with pytest.raises(ValueError, match="receivers 0 are in the air"):
        solve(model, rb.Survey([(52.5, 2)], [(5, 0)]))


def network_times(model, source, receivers, reach=6):
    """Dijkstra's times between nodes, along links of up to `reach` cells: never early."""
    index = np.indices(model.shape).reshape(2, -1).T
    shares, links = (np.arange(24) + 0.5) / 24, []
    for step in np.indices((reach + 1, 2 * reach + 1)).reshape(2, -1).T - [0, reach]:
        if np.gcd(*step) == 1 and tuple(step) > (0, 0):
            starts = index[((index + step >= 0) & (index + step < model.shape)).all(axis=1)]
            points = starts.T[..., None] + step[:, None, None] * shares
            slowness = np.mean(1 / ndimage.map_coordinates(model.velocity, points, order=1), axis=1)
            ends = (np.ravel_multi_index(at.T, model.shape) for at in (starts, starts + step))
            links.append((slowness * np.linalg.norm(step * model.spacing), *ends))
    durations, *ends = map(np.concatenate, zip(*links, strict=True))
    # Older versions of SciPy's Dijkstra take only 32-bit indices.
    graph = sparse.csr_array((durations, tuple(np.int32(ends))), shape=(len(index),) * 2)
    times = csgraph.dijkstra(graph, False, np.ravel_multi_index(source, model.shape))
    return times.reshape(model.shape)[tuple(receivers.T)]


def test_the_first_of_many_arrivals_is_found_in_a_rough_model():
    model = patchy((50, 30), strength=0.35, cells=2)
    nodes = np.random.default_rng(3).integers(0, model.shape, (80, 2))
    times = solve(model, rb.Survey([(6, 0)], 2.0 * nodes)).times
    lateness = times / network_times(model, (3, 0), nodes) - 1
    assert lateness.min() > -0.01 and lateness.max() < 0.01
    assert np.median(lateness) < 0


@pytest.mark.sanitise
def test_rays_find_their_way_through_a_maze():
    velocity = np.full((61, 41), 1000.0)
    for wall, x in enumerate(range(4, 58, 5)):
        velocity[x : x + 2, slice(0, 38) if wall % 2 else slice(3, 41)] = 1e-2
    solution = solve(rb.Model(velocity, 1.0), rb.Survey([(0, 2)], [(60, 38)]))
    # It turns round the ends of 11 walls, at the nodes beside them.
    length = np.hypot(3, 1) + 11 * 3 + 10 * np.hypot(2, 36) + np.hypot(4, 36)
    assert solution.times[0] == pytest.approx(length / 1000, rel=0.03)


@pytest.mark.parametrize("shape", [(61, 41), (25, 23, 21)])
@pytest.mark.parametrize("counts", [(4, 11), (11, 4)])
def test_the_derivatives_by_the_model_and_the_source_match_differences(shape, counts):
    model = patchy(shape).replace(interfaces=[21.0], surface=2 + smooth_noise(shape[:-1], 3))
    model = model.with_velocity(model.velocity * np.where(model.axes[-1] > 21, 1.4, 1))
    survey = scattered(model, *counts, low=0.15)
    solution = solve(model, survey)
    jacobian = solution.jacobian()
    assert jacobian.dtype == np.float32
    np.testing.assert_allclose(jacobian @ model.velocity.ravel(), -solution.times, rtol=1e-4)

    bump = 2 * smooth_noise(shape, 4, seed=5)
    ahead, behind = (solve(model.with_velocity(model.velocity + s * bump), survey) for s in (1, -1))
    change = (ahead.times - behind.times) / 2
    assert np.linalg.norm(jacobian @ bump.ravel() - change) < 0.02 * np.linalg.norm(change)
    move = np.random.default_rng(6).normal(0, 0.05, len(shape))
    ahead, behind = (
        solve(model, survey.replace(sources=survey.sources + s * move)) for s in (1, -1)
    )
    change = (ahead.times - behind.times) / 2
    assert np.linalg.norm(solution.source_slopes @ move - change) < 0.02 * np.linalg.norm(change)


def test_the_gradient_matches_differences_of_the_misfit():
    model = graded((51, 81), (2.0, 0.5))
    picks = rb.Picks(LINE, 1.05 * solve(model, LINE).times)
    problem = rb.Problem(picks, solver=rb.ShortestPath()).freeze(model)
    x, z = np.meshgrid(*model.axes, indexing="ij")
    bump = np.exp(-((x - 45) ** 2 + (z - 12) ** 2) / 15**2)  # a tenth of it is lost in rounding
    ahead, behind = (
        problem.misfit(model.with_velocity(model.velocity + s * bump)) for s in (1, -1)
    )
    assert np.vdot(problem.gradient(model)[1], bump) == pytest.approx(
        (ahead - behind) / 2, rel=0.01
    )


def test_times_are_reciprocal_and_rays_run_from_source_to_receiver():
    model = patchy((25, 23, 21))
    survey = scattered(model, 12, 12)
    back = rb.Survey(survey.receivers, survey.sources, survey.pairs[:, ::-1])
    np.testing.assert_allclose(solve(model, back).times, solve(model, survey).times, rtol=5e-4)
    for part in survey, survey.select(survey.pairs[:, 1] < 3):
        ends = np.array([ray[[0, -1]] for ray in solve(model, part).rays()])
        np.testing.assert_allclose(ends[:, 0], part.sources[part.pairs[:, 0]], atol=1e-4)
        np.testing.assert_allclose(ends[:, 1], part.receivers[part.pairs[:, 1]], atol=1e-4)
    assert rb.Eikonal().plan(model, part).side == RECEIVERS


def test_other_units_and_far_origins_give_the_same_times():
    model = patchy((61, 41))
    survey, shift = scattered(model, 3, 9), np.array([6e8, -2e6])
    moved = rb.Model(1e9 * model.velocity, 1e3 * model.spacing, shift)
    far = rb.Survey(1e3 * survey.sources + shift, 1e3 * survey.receivers + shift)
    np.testing.assert_allclose(1e6 * solve(moved, far).times, solve(model, survey).times, rtol=2e-5)


def test_a_time_depends_neither_on_the_other_stations_nor_on_the_machine():
    model = patchy((61, 41))
    survey = scattered(model, 19, 21)
    plan = pickle.loads(pickle.dumps(rb.Eikonal().plan(model, survey)))
    times, some = plan.solve(model, survey).times, np.arange(5, 399, 61)
    with machine.limit_threads(1):
        np.testing.assert_array_equal(plan.solve(model, survey.select(some)).times, times[some])
    for name in machine.instruction_sets():
        np.testing.assert_allclose(solve(model, survey, instruction_set=name).times, times, 1e-4)


@pytest.mark.sanitise
@pytest.mark.parametrize("seed", range(24))
def test_awkward_grids_and_stations_give_real_paths(seed):
    """Tiny grids, wild contrasts, cliffs, and stations on corners, interfaces and each other."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 9, 2 + seed % 2)
    spacing = 10 ** rng.uniform(-1, 1, len(shape))
    bottom = spacing[-1] * (shape[-1] - 1)
    faces = [[], [bottom], [rng.uniform(0.01, 1) * bottom]][seed % 3]
    surface = bottom * rng.uniform(-0.5, 1.2, shape[:-1]).clip(max=1) if seed % 4 > 1 else None
    velocity = 10 ** rng.uniform(2, 4, shape)
    model = rb.Model(velocity, spacing, interfaces=faces, surface=surface)
    cells = rng.uniform(-0.2, 1.2, (20, len(shape))).clip(0, 1) * (shape - 1)
    cells[::2] = cells[::2].round()
    stations = cells * spacing
    stations[::3, -1] = faces[0] if faces else 0
    if surface is not None:
        ground = ndimage.map_coordinates(surface, cells[:, :-1].T, order=1, mode="nearest")
        stations[:, -1] = np.maximum(stations[:, -1], ground - 0.1 * spacing[-1])
    survey = rb.Survey(stations, stations)
    for name in machine.instruction_sets():
        solution = solve(model, survey, instruction_set=name)
        lengths = [np.linalg.norm(np.diff(ray, axis=0), axis=1).sum() for ray in solution.rays()]
        slack = 1e-3 * spacing.max()
        assert (lengths >= survey.offsets - slack).all()
        assert (solution.times >= (np.array(lengths) - slack) / velocity.max()).all()
        assert (solution.times <= (np.array(lengths) + slack) / velocity.min()).all()
        assert np.isfinite(solution.source_slopes).all()
        along_rays = solution.jacobian() @ -velocity.ravel()
        np.testing.assert_allclose(along_rays, solution.times, rtol=2e-3, atol=1e-7 * slack)


def test_a_grid_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1e4)
    with pytest.raises(MemoryError, match="wider spacing"):
        solve(graded((51, 81), (2.0, 0.5)), LINE)


def test_waveforms_and_later_arrivals_are_refused():
    model, picks = graded((51, 81), (2.0, 0.5)), rb.Picks(LINE, LINE.offsets / 1000)
    with pytest.raises(ValueError, match="only the times of first arrivals"):
        rb.simulate(model, LINE, rb.ricker(200.0), dt=1e-4, samples=99, solver=rb.Eikonal())
    with pytest.raises(ValueError, match="only the times of first arrivals"):
        rb.Problem(picks, solver=rb.Eikonal(), arrival="bottom")
