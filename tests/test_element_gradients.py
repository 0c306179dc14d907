"""Spectral element gradients, against differences of the misfit."""

import tracemalloc

import numpy as np
import pytest

import rbseis as rb
from rbseis._solvers import machine
from rbseis._solvers.protocol import TimeAxis

WAVELET, TIMES = rb.ricker(20.0), TimeAxis(0.004, 150)


def layered(shape, side, **options):
    model = rb.Model(np.ones(shape), side / (np.array(shape) - 1), **options)
    depth = model.axes[-1]
    return model.with_velocity(model.velocity * (2000 + 0.3 * depth + 500 * model.layer_at(depth)))


def bump(model, fraction):
    """Return a Gaussian of peak 1, this far along the model's diagonal."""
    nodes = np.stack(np.meshgrid(*model.axes, indexing="ij"), axis=-1) / model.end
    return np.exp(-25 * ((nodes - fraction) ** 2).sum(axis=-1))


def survey_in(model):
    """Return stations that include corners and edges, where part of the kernel lies outside."""
    inside = np.random.default_rng(0).uniform(0.5, 1, (3, model.ndim))
    receivers = np.vstack([inside, np.eye(model.ndim), np.ones(model.ndim)])
    return rb.Survey(np.outer([0.01, 0.2], model.end), receivers * model.end)


def solution_of(model, survey, **options):
    return rb.SpectralElement(**options).plan(model, survey, WAVELET, TIMES).solve(model, survey)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(layered((21, 17), 600.0), id="open"),
        pytest.param(layered((21, 21), 600.0, interfaces=[250], top="rigid"), id="interface"),
        pytest.param(layered((121, 21), 600.0, top="free", bottom="rigid"), id="waveguide"),
        pytest.param(layered((121, 151), 600.0, interfaces=[250]), id="finer than the mesh"),
        pytest.param(layered((9, 7, 8), 250.0), id="3D", marks=pytest.mark.slow),
    ],
)
def test_the_gradient_matches_differences(model):
    survey = survey_in(model)
    plan = rb.SpectralElement().plan(model, survey, WAVELET, TIMES)
    solution = plan.solve(model, survey)
    weights = np.roll(solution.traces, 2, axis=1)
    gradient = plan.gradients(model, solution.back_project(weights).values[0])["velocity"]
    for fraction in (0.0, 0.5, 1.0):
        change = 3 * bump(model, fraction)
        above, below = (
            plan.solve(model.with_velocity(model.velocity + sign * change), survey).traces
            for sign in (1, -1)
        )
        difference = np.sum(weights * (above - below)) / 2
        assert np.sum(gradient * change) == pytest.approx(difference, rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("waves", "shape", "side", "options"),
    [
        ("acoustic", (15, 13), 400.0, {"interfaces": [170]}),
        ("acoustic", (61, 71), 400.0, {"top": "free"}),
        ("forces", (15, 13), 400.0, {"interfaces": [170], "top": "free"}),
        ("moments", (61, 71), 300.0, {}),
        pytest.param("acoustic", (7, 6, 8), 200.0, {}, marks=pytest.mark.ci_only),
        pytest.param("moments", (7, 6, 8), 150.0, {"top": "free"}, marks=pytest.mark.ci_only),
    ],
)
def test_the_gradient_of_each_field_matches_differences(waves, shape, side, options):
    model = layered(shape, side, **options)
    model = model.replace(density=900 + model.velocity / 2)
    survey = survey_in(model)
    if waves != "acoustic":
        model = model.replace(velocity=1.7 * model.velocity, vs=model.velocity)
        tensors = np.random.default_rng(1).normal(size=(2, model.ndim, model.ndim))
        mechanisms = tensors[:, 0] if waves == "forces" else tensors + tensors.swapaxes(1, 2)
        survey = rb.Survey(survey.sources, survey.receivers, **{waves: mechanisms})
    times = TimeAxis(0.004, round(40 + side / 6))
    plan = rb.SpectralElement(0.05 if model.ndim == 2 else 0.2).plan(model, survey, WAVELET, times)
    solution = plan.solve(model, survey)
    for name, values in model.fields.items():
        for fraction in (0.0, 0.5) if model.ndim == 2 else (0.3,):
            change = 0.003 * values * bump(model, fraction)
            above, below = (
                plan.solve(model.replace(**{name: values + sign * change}), survey).traces
                for sign in (1, -1)
            )
            scattered = (above - below) / 2  # the residual of data that this change explains
            gradient = plan.gradients(model, solution.back_project(scattered).values[0])[name]
            assert np.sum(gradient * change) == pytest.approx(np.sum(scattered**2), rel=0.02, abs=0)


@pytest.mark.parametrize("misfit", ["waveform", "traveltime", "picks"])
def test_each_misfit_has_the_right_gradient(misfit):
    start, solver = layered((21, 21), 600.0), rb.SpectralElement()
    true = start.with_velocity(start.velocity * (1 - 0.04 * bump(start, 0.5)))
    survey = survey_in(start)
    if misfit == "picks":
        observed = rb.traveltimes(true, survey, WAVELET, solver=solver)
        problem = rb.Problem(observed, WAVELET, solver=solver)
    else:
        observed = rb.Seismograms(survey, solution_of(true, survey).traces, TIMES.dt)
        problem = rb.Problem(observed, WAVELET, misfit=misfit, solver=solver)
    assert rb.check_gradient(problem, start, rng=0).error < 0.02


def test_the_kernel_does_not_depend_on_the_models_grid():
    kernels = []
    for count in (61, 241):
        model = layered((count, count), 600.0)
        survey = rb.Survey([(80.0, 290.0)], [(520.0, 330.0)])
        plan = rb.SpectralElement().plan(model, survey, WAVELET, TIMES)
        solution = plan.solve(model, survey)
        image = solution.back_project(np.gradient(solution.traces, axis=1)).values[0]
        kernels.append(plan.kernel(model, image)[:: count // 60, :: count // 60][18:43, 5:-5])
    assert np.linalg.norm(kernels[0] - kernels[1]) < 0.05 * np.linalg.norm(kernels[1])


def test_images_add_up_over_sources_and_scale_with_any_gain():
    model = layered((21, 21), 600.0)
    survey = survey_in(model)
    solution = solution_of(model, survey)
    whole, first = solution.back_project(solution.traces).values, survey.pairs[:, :1] == 0
    parts = (
        solution.back_project(1e-30 * first * solution.traces).values / 1e-30
        + solution.back_project(1e30 * ~first * solution.traces).values / 1e30
    )
    assert np.linalg.norm(parts - whole) < 1e-5 * np.linalg.norm(whole)
    assert not solution.back_project(0 * solution.traces).values.any()


def traced_image(solve):
    """Return the back-projection of a solution's own traces, and the peak memory of both steps."""
    tracemalloc.start()
    try:
        solution = solve()
        return solution.back_project(solution.traces).values, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def least_memory(run):
    """Return the budget that `run` asks for when it refuses one that is too small."""
    with pytest.raises(ValueError, match="need at least") as refusal:
        run(1e3)
    return float(str(refusal.value).split("at least ")[1].split(":")[0])


@pytest.mark.sanitise
def test_a_memory_budget_is_kept_and_changes_nothing():
    model = layered((21, 21), 1500.0)
    survey = rb.Survey([(500.0, 500.0)], [(900.0, 1000.0)])

    def image_and_peak(memory):
        return traced_image(lambda: solution_of(model, survey, memory=memory))

    least = least_memory(image_and_peak)
    (image, peak), (frugal_image, frugal_peak) = image_and_peak(None), image_and_peak(least)
    np.testing.assert_array_equal(frugal_image, image)
    assert frugal_peak < peak
    nodes = (8 * 1500 / 75) ** 2
    assert frugal_peak < least + 80 * nodes  # the rest carries the model to the mesh and back


def solid_case():
    model = layered((11, 11), 400.0, top="free")
    model = model.replace(velocity=1.7 * model.velocity, vs=model.velocity, density=2000.0)
    return model, rb.Survey([(90.0, 250.0)], [(380.0, 0.0)], moments=[[(0, 1), (1, 0)]])


@pytest.mark.sanitise
def test_elastic_gradients_are_the_same_in_the_least_memory():
    model, survey = solid_case()

    def gradients_and_peak(memory):
        plan = rb.SpectralElement(0.1, memory).plan(model, survey, WAVELET, TIMES)
        plan.solve(model, survey)  # this carries the model to the mesh, which the budget leaves out
        return traced_image(lambda: plan.solve(model, survey, gradient=True))

    least = least_memory(gradients_and_peak)
    (found, peak), (frugal, frugal_peak) = gradients_and_peak(None), gradients_and_peak(least)
    np.testing.assert_array_equal(frugal, found)
    assert frugal_peak < 1.2 * least < peak / 2


def test_seismograms_are_given_where_only_their_gradient_would_not_fit(monkeypatch):
    model, survey = solid_case()
    solver = rb.SpectralElement(0.1)
    needed = solver.plan(model, survey, WAVELET, TIMES).gradient_bytes
    monkeypatch.setattr(machine, "memory", lambda: needed)
    plan = rb.SpectralElement(0.1, memory=needed).plan(model, survey, WAVELET, TIMES)
    assert plan.solve(model, survey).traces.any()
    with pytest.raises(ValueError, match="gradient would need about"):
        plan.solve(model, survey, gradient=True)
