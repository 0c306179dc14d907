"""Picks fitted with packets: earthquakes, the two exact sums, and the notice of a long call."""

import numpy as np
import pytest
from made_up_catalogue import made_up
from scipy import ndimage

import rbseis as rb


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
@pytest.mark.ci_only
def test_packets_relocate_events_and_go_on_from_an_eikonal_result():
    truth = made_up(25, 10)
    options = {"relocate": True, "delays": True, "rng": 0, "progress": False, "leave_out": 0}
    first = rb.invert(
        rb.Problem(truth.picks), rb.starting_model(truth.picks), iterations=1, **options
    )
    problem = rb.Problem(truth.picks, solver=rb.FGA())
    second = rb.invert(problem, first, iterations=3, estimate_errors=False, **options)
    before, after = (np.median(truth.location_errors(run.survey)) for run in (first, second))
    assert second.history[0].rms < 1.5 * first.history[-1].rms
    assert second.history[-1].rms < 0.015
    assert after < min(200, 0.7 * before)


def test_every_packet_in_time_and_in_frequency_give_one_gradient():
    survey = rb.Survey([(100.0, 700.0)], [(1400.0, 600.0), (1400.0, 950.0)])
    problem = rb.Problem(rb.Picks(survey, survey.offsets / 2490), rb.ricker(30.0), solver=rb.FGA())
    model = rb.Model(np.full((31, 31), 2500.0), 50.0)
    in_time, in_frequency = (
        problem.evaluate(model, batch=rb.RandomBatch(domain=name)) for name in ("time", "frequency")
    )
    assert in_time.packets != in_frequency.packets
    # Kernels are defined to a packet's width, which is two nodes here.
    one, other = (ndimage.gaussian_filter(each.gradient, 2) for each in (in_time, in_frequency))
    assert np.linalg.norm(one - other) < 0.05 * np.linalg.norm(one)


@pytest.mark.filterwarnings("error:.*minutes:rbseis.RbseisWarning")
def test_a_long_gradient_says_so_before_it_starts():
    stations = np.random.default_rng(0).uniform(200, 2900, (2, 60, 3))
    stations[..., 0] = [[200], [2900]]
    survey, model = rb.Survey(*stations), rb.Model(np.full((2, 2, 2), 2500.0), 3100.0)
    problem = rb.Problem(rb.Picks(survey, survey.offsets / 2490), rb.ricker(40.0), solver=rb.FGA())
    with pytest.raises(rb.RbseisWarning, match=r'roughly \d+ minutes: batch="auto"'):
        problem.gradient(model, batch=None)
