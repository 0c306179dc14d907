"""First arrivals along shortest paths, against exact times."""

import numpy as np
import pytest

import rbseis as rb

SOLVER, WAVELET = rb.ShortestPath(), rb.ricker(200.0)
DEPTHS = np.arange(0.0, 40.1, 0.5)
LINE = rb.Survey([(0.0, 0.0), (70.3, 0.0)], [(x, 0.0) for x in np.linspace(7.1, 100, 12)])


def layered(profile):
    return rb.Model(np.tile(profile, (51, 1)), (2.0, 0.5))


def times(model, survey=LINE):
    return rb.traveltimes(model, survey, WAVELET, solver=SOLVER).times


def test_times_in_a_uniform_medium_are_never_early_and_under_one_percent_late():
    stations = np.random.default_rng(0).uniform(0, 1, (20, 2)) * [100, 40]
    survey = rb.Survey([*stations[:5], (100, 40)], [*stations[5:], (0, 0)])
    lateness = times(layered(1500 + 0 * DEPTHS), survey) / (survey.offsets / 1500) - 1
    assert lateness.min() > -1e-4 and lateness.max() < 0.01


def test_diving_waves_take_the_time_of_circular_rays():
    exact = 2 / 40 * np.arcsinh(40 * LINE.offsets / (2 * 800))
    np.testing.assert_allclose(times(layered(800 + 40 * DEPTHS)), exact, rtol=0.01)


def test_head_waves_overtake_the_direct_wave():
    head = LINE.offsets / 2000 + 2 * 9.75 * np.sqrt(800.0**-2 - 2000.0**-2)
    exact = np.minimum(head, LINE.offsets / 800)
    np.testing.assert_allclose(times(layered(np.where(DEPTHS < 10, 800, 2000))), exact, rtol=0.03)


def test_the_gradient_matches_differences_of_the_misfit():
    model = layered(800 + 40 * DEPTHS)
    problem = rb.Problem(rb.Picks(LINE, 1.05 * times(model)), WAVELET, solver=SOLVER).freeze(model)
    x, z = np.meshgrid(*model.axes, indexing="ij")
    bump = 0.1 * np.exp(-((x - 45) ** 2 + (z - 12) ** 2) / 15**2)
    ahead, behind = (
        problem.misfit(model.with_velocity(model.velocity + s * bump)) for s in (1, -1)
    )
    assert np.vdot(problem.gradient(model)[1], bump) == pytest.approx(
        (ahead - behind) / 2, rel=0.01
    )


def test_waveforms_and_later_arrivals_are_refused():
    model, picks = layered(800 + 40 * DEPTHS), rb.Picks(LINE, LINE.offsets / 1000)
    with pytest.raises(ValueError, match="only the times of first arrivals"):
        rb.simulate(model, LINE, WAVELET, dt=1e-4, samples=99, solver=SOLVER)
    with pytest.raises(ValueError, match="only the times of first arrivals"):
        rb.Problem(picks, solver=SOLVER, arrival="bottom")
