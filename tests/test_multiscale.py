"""The bands of a multiscale inversion, and the defaults of full-waveform inversion."""

import numpy as np
import pytest
from scipy import fft
from straight_rays import StraightRays, box, record, wells

import rbseis as rb
from rbseis._problem.illumination import balanced

RAYS, WAVELET, SURVEY = StraightRays(), rb.ricker(40.0), wells()
OBSERVED = record(box(-0.03), SURVEY, WAVELET)


def stages_of(traces=OBSERVED.traces, wavelet=WAVELET, **options):
    observed = rb.Seismograms(SURVEY, traces, OBSERVED.dt)
    return rb.multiscale(rb.Problem(observed, wavelet, **options))


def corners(stages):
    return [stage.settings["band"][1] for stage in stages]


def noisy(share):
    noise = np.random.default_rng(0).standard_normal(OBSERVED.traces.shape)
    return OBSERVED.traces + share * OBSERVED.traces.std() * noise


@pytest.mark.filterwarnings("error::rbseis.RbseisWarning")
def test_the_bands_rise_from_a_few_periods_on_the_way_to_the_top_of_the_spectrum():
    stages = stages_of()
    tops = corners(stages)
    assert len(tops) <= 5 and tops == sorted(tops)
    assert tops[0] * SURVEY.offsets.max() / 2000 < 4
    assert 1.5 * 40 < tops[-1] < 3 * 40
    assert {stage.settings["misfit"] for stage in stages} == {"waveform"}
    assert all(isinstance(stage.solver, rb.SpectralElement) for stage in stages)


def test_the_true_model_fits_every_band():
    for stage in stages_of(solver=RAYS):
        assert stage.solver is RAYS
        assert stage.misfit(box(-0.03)) < 1e-3 * stage.misfit(box())


@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_noise_narrows_the_band_at_both_ends():
    clean, narrow = corners(stages_of()), corners(stages_of(noisy(1.0)))
    assert narrow[0] > 1.5 * clean[0]
    assert narrow[-1] < clean[-1]


@pytest.mark.parametrize("estimate", ["wavelet", "gain"])
def test_data_without_low_frequencies_are_reported_and_start_with_envelopes(estimate):
    kept = np.clip(fft.rfftfreq(600, OBSERVED.dt) / 5 - 4, 0, 1)
    traces = fft.irfft(fft.rfft(OBSERVED.traces) * kept)
    with pytest.warns(rb.RbseisWarning, match="travel times must come first"):
        stages = stages_of(traces, misfit="waveform", estimate=estimate)
    first, *others = (stage.settings["misfit"] for stage in stages)
    assert (first, set(others)) == ("envelope-correlation", {"waveform"})
    assert len(stages) <= 5 and corners(stages)[0] > 20


def test_picks_have_no_bands():
    with pytest.raises(ValueError, match="picks and first breaks have none"):
        rb.multiscale(rb.Problem(rb.Picks(SURVEY, SURVEY.offsets / 2000)))


def test_offsets_are_balanced_unless_the_user_has_weighed_them():
    survey = rb.Survey([(0, 500)], [(x, 500) for x in np.linspace(100, 1000, 48)])
    observed = record(box(), survey, WAVELET)
    problem = rb.Problem(observed, WAVELET, misfit="waveform", solver=RAYS)
    energy = np.sum(observed.traces**2, axis=1)
    even = balanced(problem.planned(box())).weights * energy
    assert np.ptp(energy) > energy.mean() and np.ptp(even) < 0.2 * even.mean()
    assert even.sum() == pytest.approx(energy.sum())
    weighed = problem.with_weights(survey.offsets).planned(box())
    assert np.array_equal(balanced(weighed).weights, survey.offsets)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_multiscale_finds_beds_from_the_surface_where_one_band_skips_cycles():
    grid = rb.Model(np.ones((61, 26)), 20.0)
    x, z = np.meshgrid(*grid.axes, indexing="ij")
    start = grid.with_velocity(1800 + 2.0 * z)
    true = grid.with_velocity(1600 + 2.0 * z + 300 * np.exp(-(((z - 130 - 0.1 * x) / 35) ** 2)))
    survey = rb.Survey(
        [(x, 10) for x in (50, 420, 780, 1150)], [(x, 10) for x in range(0, 1201, 40)]
    )
    wavelet, solver = rb.ricker(15.0), rb.SpectralElement()
    observed = rb.simulate(true, survey, wavelet, dt=0.008, samples=130, solver=solver)
    stages = rb.multiscale(rb.Problem(observed, wavelet))

    def error(problem):
        found = rb.invert(problem, start, iterations=6).model
        left, first = ((each.velocity - true.velocity)[10:-10, :14] for each in (found, start))
        return np.linalg.norm(left) / np.linalg.norm(first)

    assert error(stages) < 0.4
    assert error(stages[-1]) > 0.8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")
def test_first_breaks_packets_and_elements_chain_with_one_checkpoint(tmp_path):
    true, wavelet = box(-0.05), rb.ricker(20.0)
    observed = rb.simulate(true, SURVEY, wavelet, dt=0.005, samples=140)
    timed = [rb.Problem(observed, wavelet, solver=each) for each in (rb.Eikonal(), rb.FGA())]
    stages = [*timed, rb.multiscale(rb.Problem(observed, wavelet))[1]]
    whole = rb.invert(stages, box(), iterations=2, rng=0)
    options = {"iterations": 2, "rng": 0, "checkpoint": tmp_path}
    rb.invert(stages, box(), callback=lambda _, step: step.stage == 2, **options)
    resumed = rb.invert(stages, box(), **options)
    solvers = [stage["problem"]["solver"] for stage in resumed.settings["stages"]]
    assert [name.split("(")[0].split(".")[-1] for name in solvers] == [
        "Eikonal",
        "FGA",
        "SpectralElement",
    ]
    np.testing.assert_allclose(resumed.model.velocity, whole.model.velocity, rtol=1e-9)
