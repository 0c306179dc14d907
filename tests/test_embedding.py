"""Inside other programs: derivatives for their optimisers, and the manners of a good guest."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cluster_jobs import ThreadCounter, least_squares
from straight_rays import box, bump, wells

import rbseis as rb

WAVELET, SURVEY = rb.ricker(25.0), wells(2, 3, depths=(300.0, 700.0))
TRUE, START = box(-0.02), box()
RECORD = {"dt": 0.004, "samples": 180}


@pytest.fixture(scope="module")
def observed():
    return rb.simulate(TRUE, SURVEY, WAVELET, **RECORD)


@pytest.fixture(scope="module")
def problem(observed):
    return rb.Problem(observed, WAVELET)


def gradient_of(problem):
    return problem.gradient(START, batch=rb.RandomBatch(0.1), rng=0)[1]


def test_jacobian_passes_a_dot_test_and_predicts_changes_of_travel_time():
    jacobian, rng = rb.jacobian(START, SURVEY, WAVELET), np.random.default_rng(0)
    change, times = rng.normal(size=21 * 21), rng.normal(size=6)
    assert times @ jacobian.matvec(change) == pytest.approx(change @ jacobian.rmatvec(times), 1e-12)
    slower, faster = (rb.traveltimes(box(a), SURVEY, WAVELET).times for a in (-0.002, 0.002))
    predicted = jacobian @ (box(-0.002).velocity - box(0.002).velocity).ravel()
    np.testing.assert_allclose(predicted, slower - faster, rtol=0.05)


def test_gradient_check_tells_a_right_derivative_from_a_wrong_one(observed):
    def doubled(*traces):
        values, derivatives = least_squares(*traces)
        return values, 2 * derivatives

    right, wrong = (rb.Problem(observed, WAVELET, misfit=each) for each in (least_squares, doubled))
    assert rb.check_gradient(right, START, rng=0).error < 0.05
    assert rb.check_gradient(wrong, START, bump(START)).error == pytest.approx(1, abs=0.1)


def test_solvers_agree_on_a_smooth_model_and_differ_on_a_sharp_one():
    smooth = rb.compare_solvers(TRUE, SURVEY, WAVELET, source=1, **RECORD)
    assert smooth.reference.survey.pairs[:, 0].tolist() == [1, 1, 1]
    assert smooth.errors.max() < 0.05
    assert np.abs(smooth.lags).max() < 0.01 / 25
    rough = np.random.default_rng(0).uniform(0.8, 1.2, START.shape)
    with warnings.catch_warnings(action="ignore", category=rb.RbseisWarning):
        sharp = rb.compare_solvers(START.with_velocity(2000 * rough), SURVEY, WAVELET, **RECORD)
    assert np.median(sharp.errors) > 0.2
    assert "median error" in repr(sharp)


@pytest.mark.slow
def test_torch_differentiates_through_the_misfit(problem):
    torch = pytest.importorskip("torch", reason="the torch extra is not installed")
    from rbseis.torch import misfit

    value, gradient = problem.gradient(START, batch="auto", rng=0)
    slowness = torch.tensor(1 / START.velocity, requires_grad=True)
    loss = 3 * misfit(problem, 1 / slowness, START, rng=0)
    loss.backward()
    assert loss.item() == pytest.approx(3 * value)
    np.testing.assert_allclose(slowness.grad.numpy(), -3 * gradient * 2000**2, rtol=1e-6)
    single = misfit(problem, torch.full(START.shape, 2000.0), START)
    assert (single.dtype, single.requires_grad) == (torch.float32, False)
    assert single.item() == pytest.approx(value, rel=1e-6)
    with pytest.raises(RuntimeError, match="no second derivative"):
        torch.autograd.functional.hessian(
            lambda x: misfit(problem, 2000 * x.expand(START.shape), START), slowness[0, 0] * 2000
        )


def test_calls_leave_no_trace_in_the_process(problem, capfd):
    def state():
        stream = np.random.get_state()  # noqa: NPY002
        return stream[1].tobytes(), stream[2], np.geterr(), dict(os.environ), pickle.dumps(problem)

    before, first = state(), gradient_of(problem)
    problem.gradient(box(0.03), batch=rb.RandomBatch(0.05, sources=1))
    np.testing.assert_array_equal(gradient_of(problem), first)
    assert state() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", [None, rb.SpectralElement()], ids=["packets", "elements"])
def test_subnormal_numbers_are_not_flushed_afterwards(observed, solver):
    gradient_of(rb.Problem(observed, WAVELET, solver=solver))
    tiny = np.array([sys.float_info.min])
    assert (tiny / 4).tobytes() != bytes(8)
    assert (tiny / 4 * 4).tobytes() == tiny.tobytes()


def test_threadpoolctl_limits_the_threads(observed):
    threadpoolctl = pytest.importorskip("threadpoolctl")
    counter = ThreadCounter()
    with threadpoolctl.threadpool_limits(1), ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            rb.Problem(observed, WAVELET, misfit=counter, executor=executor).misfit(START)
    assert set(counter.seen) == {1}


def test_problems_and_their_results_pickle(observed):
    with ThreadPoolExecutor(1) as pool:
        problem = rb.Problem(observed, WAVELET, executor=pool)
        found = problem.evaluate(START, batch="auto", rng=0)
    problem, copy, batch = pickle.loads(pickle.dumps((problem, found, rb.RandomBatch("auto"))))
    for each in (problem, copy.frozen):
        gradient = each.gradient(START, batch=batch, rng=0)[1]
        np.testing.assert_allclose(gradient, found.gradient, atol=1e-4 * np.abs(gradient).max())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_works_after_its_parent_has_used_threads(problem):
    expected = gradient_of(problem)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(gradient_of, (problem,)).get(timeout=60)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_several_threads_may_share_a_problem(problem):
    expected = gradient_of(problem)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(gradient_of, [problem] * 8):
            np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_ctrl_c_stops_a_long_gradient_and_leaves_the_problem_usable():
    # From every packet, this gradient would take many minutes.
    case = rb.cases.example(4)
    problem = rb.Problem(rb.Picks(case.survey, case.survey.offsets / 2450), case.wavelet)
    problem = problem.select(case.survey.offsets > 2000)
    one = problem.select([0])
    before = one.misfit(case.start)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(1.0, signal.raise_signal, [signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            problem.gradient(case.start)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert one.misfit(case.start) == before
