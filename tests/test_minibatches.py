"""Inversion with batches of sources and receivers."""

import numpy as np
import pytest
from small_inversions import crosswell, model_error, pick_problem

import rbseis as rb
from rbseis._inversion.optimisers.minibatch import SourcePool, control_group

TRUE, START, SURVEY = crosswell(stations=24)


@pytest.mark.parametrize(
    ("method", "receivers"), [("lbfgs", 12), ("descent", None), ("minibatch", 12)]
)
def test_batches_of_stations_recover_the_anomaly(method, receivers):
    problem, batch = pick_problem(TRUE, SURVEY), rb.RandomBatch(sources=6, receivers=receivers)
    result = rb.invert(problem, START, method=method, batch=batch, iterations=12, rng=0)
    assert model_error(result.model, TRUE, START) < 0.45
    assert result.misfits[0] == pytest.approx(problem.misfit(START))
    assert result.misfits[-1] == pytest.approx(problem.misfit(result.model), rel=1e-3)
    assert np.isfinite(result.residuals).all()


@pytest.mark.parametrize("method", ["lbfgs", "descent", "minibatch"])
def test_misfits_of_different_batches_are_never_compared(monkeypatch, method):
    """A constant that differs from batch to batch can then change nothing."""
    problem, batch = pick_problem(TRUE, SURVEY), rb.RandomBatch(sources=5)
    options = {"method": method, "batch": batch, "iterations": 5, "rng": 0}
    plain, evaluate = rb.invert(problem, START, **options), rb.Problem.evaluate
    offsets = np.random.default_rng(0).uniform(0, 1e-3, len(SURVEY.sources))

    def shifted(self, model, **keywords):
        found = evaluate(self, model, **keywords)
        drawn = np.unique(SURVEY.pairs[np.isfinite(found.residuals), 0])
        # The first batch's misfit sets the length of the first step.
        first.update(drawn if not first and len(drawn) == 5 else ())
        offsets[list(first)] = 0
        if len(drawn) < len(SURVEY.sources):
            vars(found)["misfit"] += offsets[drawn].mean()
            if found.source_misfits is not None:
                found.source_misfits[:] += offsets[keywords["sources"]]
        return found

    first = set()
    monkeypatch.setattr(rb.Problem, "evaluate", shifted)
    result = rb.invert(problem, START, **options)
    assert result.misfits[1:-1].max() > 10 * plain.misfits[0]
    np.testing.assert_allclose(result.model.velocity, plain.model.velocity, rtol=1e-6)


def test_dynamic_mini_batches_need_under_half_the_solves_of_full_lbfgs():
    survey = crosswell(stations=48)[2]
    problem = pick_problem(TRUE, survey.select(survey.pairs[:, 1] % 4 == 1))
    full = rb.invert(problem, START, iterations=10, leave_out=0)
    goal = model_error(full.model, TRUE, START)

    def reached(model, _):
        return model_error(model, TRUE, START) <= goal

    mini = rb.invert(problem, START, method="minibatch", iterations=60, callback=reached, rng=0)
    assert mini.stop == "callback"
    assert mini.history[-1].solves < 0.5 * full.history[-1].solves


def test_a_noise_level_reached_by_one_batch_is_checked_on_all_pairs():
    problem = pick_problem(TRUE, SURVEY, noise=5e-4, errors=6e-4)
    result = rb.invert(problem, START, batch=rb.RandomBatch(sources=6), iterations=40, rng=0)
    assert result.stop == "noise"
    assert np.sqrt(np.mean(problem.residuals(result.model) ** 2)) <= 6e-4


def test_the_control_group_keeps_the_direction_of_the_batch():
    rng = np.random.default_rng(0)
    for _ in range(20):
        gradients = 0.7 + rng.normal(size=(12, 30))
        kept = control_group(gradients, np.zeros(12, dtype=bool), least=1)
        part, whole = gradients[kept].sum(axis=0), gradients.sum(axis=0)
        assert kept.sum() < 9
        assert part @ whole > np.cos(np.radians(30)) * np.linalg.norm(part) * np.linalg.norm(whole)
    assert not control_group(gradients, kept, least=1)[kept].any()


def test_new_sources_are_unused_and_far_apart():
    pool = SourcePool(np.c_[np.arange(40.0), np.zeros(40)], np.arange(40))
    rng, none = np.random.default_rng(0), np.empty(0, dtype=int)
    batches = [pool.draw(4, none, rng) for _ in range(10)]
    assert np.diff(np.sort(batches[0])).min() >= 6
    assert sorted(np.concatenate(batches)) == list(range(40))
