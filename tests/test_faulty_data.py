"""Data as users bring them: nothing is dropped, guessed or left unfitted in silence."""

import numpy as np
import pytest
from scipy import fft
from straight_rays import NEAR, StraightRays, box, record, wells

import rbseis as rb

pytestmark = pytest.mark.filterwarnings("error::rbseis.RbseisWarning")

RAYS, WAVELET, SURVEY = StraightRays(group_size=3), rb.ricker(40.0), wells()
TRUE, START = box(-0.03), box()
TRACES = record(TRUE, SURVEY, WAVELET).traces
PICKS = rb.traveltimes(TRUE, SURVEY, WAVELET, solver=RAYS)
both_misfits = pytest.mark.parametrize("misfit", ["traveltime", "waveform"])


def problem(traces, misfit="traveltime", wavelet=WAVELET, **options):
    observed = rb.Seismograms(SURVEY, traces, 0.002)
    return rb.Problem(observed, wavelet, misfit=misfit, solver=RAYS, **options)


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def delayed(traces, samples):
    turn = np.exp(-2j * np.pi * np.reshape(samples, (-1, 1)) * fft.rfftfreq(2048))
    return fft.irfft(fft.rfft(traces, 2048) * turn)[:, : traces.shape[1]]


def ringing_wavelet():
    times = 0.001 * np.arange(-200, 201)
    return rb.Wavelet(np.cos(2 * np.pi * 40 * times) * np.exp(-((times / 0.06) ** 2)), 0.001)


@pytest.mark.parametrize("gain", [1e-12, 1e12, "integers"])
def test_travel_times_ignore_gain(gain):
    traces = (
        np.rint(TRACES / TRACES.max() * 3e4).astype("i2") if gain == "integers" else gain * TRACES
    )
    assert gap(problem(traces).gradient(START)[1], problem(TRACES).gradient(START)[1]) < 1e-4


@pytest.mark.parametrize("gain", [1e-12, 3.0, 1e12])
def test_a_far_gain_of_waveforms_is_fitted_and_named(gain):
    with pytest.warns(rb.RbseisWarning, match=f"{gain:.3g} times as strong".replace("+", r"\+")):
        value, gradient = problem(gain * TRACES, "waveform").gradient(START)
    expected = problem(TRACES, "waveform").gradient(START)
    assert value / gain**2 == pytest.approx(expected[0], rel=1e-4)
    assert gap(gradient / gain**2, expected[1]) < 1e-4
    fitted = problem(gain * TRACES, "waveform", estimate="gain").freeze(START)
    assert fitted.estimates["gain"] == pytest.approx(gain, rel=1e-4, abs=0)


@pytest.mark.parametrize(("length", "time"), [(1e-3, 1.0), (1e3, 1e6), (1.0, 1e-9)])
def test_other_consistent_units_give_the_same_residuals(length, time):
    survey = rb.Survey(SURVEY.sources * length, SURVEY.receivers * length)
    start = rb.Model(START.velocity * length / time, 50 * length)
    expected = PICKS.times - SURVEY.offsets / 2000
    solver = rb.SpectralElement()
    rows = np.arange(6)
    for observed in (
        rb.Seismograms(survey, TRACES, 0.002 * time),
        rb.Picks(survey, PICKS.times * time),
    ):
        scaled = rb.Problem(observed.select(rows), rb.ricker(40 / time), solver=solver)
        np.testing.assert_allclose(scaled.residuals(start) / time, expected[rows], atol=1e-4)


@pytest.mark.parametrize(
    ("velocity", "time", "message"), [(1e-3, 1, "km/s"), (1, 1e3, "in ms"), (1, 1e9, "in ns")]
)
def test_wrong_units_are_named(velocity, time, message):
    picks = rb.Problem(rb.Picks(SURVEY, PICKS.times * time), solver=RAYS)
    with pytest.raises(ValueError, match=message):
        picks.misfit(START.with_velocity(START.velocity * velocity))


@both_misfits
def test_velocity_in_km_per_s_is_named_for_seismograms(misfit):
    with pytest.raises(ValueError, match="km/s"):
        problem(TRACES, misfit).misfit(START.with_velocity(START.velocity / 1000))


@both_misfits
@pytest.mark.parametrize("offsets", [50.0, np.arange(24)[:, None] % 3 - 1.0], ids=["all", "some"])
def test_a_dc_offset_is_removed(misfit, offsets):
    value, gradient = problem(TRACES + offsets * TRACES.max(), misfit).gradient(START)
    expected = problem(TRACES, misfit).gradient(START)
    assert value == pytest.approx(expected[0], rel=1e-6)
    assert gap(gradient, expected[1]) < 1e-6


@both_misfits
def test_bad_traces_are_reported_and_as_if_left_out(misfit):
    traces = TRACES.copy()
    traces[1], traces[2], traces[7, 100], traces[8, 5] = 0, 3.0, np.nan, np.inf
    traces[[12, 23]] *= -1
    bad = {"dead": [1, 2], "NaN": [7, 8], "reversed": [12, 23]}
    with pytest.warns(rb.RbseisWarning) as caught:
        value, gradient = problem(traces, misfit).gradient(START)
    for warning in caught:
        assert warning.filename == __file__
    for reason, (first, second) in bad.items():
        assert any(
            f"({first}, {second})" in str(w.message) and reason in str(w.message) for w in caught
        )

    sound = ~np.isin(np.arange(24), list(bad.values()))
    expected = problem(TRACES, misfit).select(sound).gradient(START)
    assert value == pytest.approx(expected[0], rel=1e-10)
    assert gap(gradient, expected[1]) < 1e-10
    residuals = problem(traces, misfit).evaluate(START).residuals.reshape(24, -1)
    np.testing.assert_array_equal(np.isfinite(residuals).all(axis=1), sound)


@both_misfits
def test_a_reversed_trace_is_told_from_one_half_a_period_late(misfit):
    signs = np.where(np.arange(24) % 2, -1.0, 1.0)[:, None]
    traces = signs * delayed(record(START, SURVEY, WAVELET).traces, np.linspace(-12, 12, 24))
    ((reason, pairs),) = problem(traces, misfit).evaluate(START).rejected.items()
    assert "reversed" in reason
    np.testing.assert_array_equal(pairs, signs[:, 0] < 0)


@both_misfits
@pytest.mark.parametrize("traces", [0 * TRACES, np.nan * TRACES, -TRACES], ids=["0", "NaN", "-1"])
def test_no_usable_trace_is_an_error(misfit, traces):
    with pytest.raises(ValueError, match="none of the 24 pairs is usable"):
        problem(traces, misfit).misfit(START)


@both_misfits
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_record_may_end_before_some_arrivals(misfit, noise):
    traces = TRACES + noise * TRACES.max() * np.random.default_rng(0).normal(size=TRACES.shape)
    short = problem(traces[:, :270], misfit).evaluate(START)
    left_out = np.any(list(short.rejected.values()), axis=0)
    assert left_out[SURVEY.offsets > 1080].all()
    assert not left_out[SURVEY.offsets < 930].any()
    assert all("record" in reason for reason in short.rejected)
    assert np.isfinite(short.gradient).all()
    if misfit == "traveltime":
        whole = problem(traces).residuals(START)
        np.testing.assert_allclose(short.residuals[~left_out], whole[~left_out], atol=4e-5)


def test_traces_of_noise_alone_are_left_out():
    traces = TRACES.copy()
    traces[:20] = TRACES.max() * np.random.default_rng(0).normal(size=(20, 600))
    assert np.isnan(problem(traces).evaluate(START).residuals).tolist() == [True] * 20 + [False] * 4


def test_missing_and_impossible_picks_are_reported():
    survey = rb.Survey(SURVEY.sources, [*SURVEY.receivers[:5], SURVEY.sources[0]])
    times = survey.offsets / 2000 + 0.001
    times[:3] = np.nan, -1.0, np.inf
    found = rb.Problem(rb.Picks(survey, times), solver=RAYS).evaluate(START)
    assert [np.flatnonzero(pairs).tolist() for pairs in found.rejected.values()] == [[0, 1, 2], [5]]
    assert found.misfit == pytest.approx(0.5e-6, rel=0.02)


@pytest.mark.parametrize("frequency", [15.0, 40.0, 80.0])
def test_sub_sample_shifts_are_measured(frequency):
    wavelet, shifts = rb.ricker(frequency), np.tile([0.1, 0.3, 0.5, -0.1, -0.3, -0.5], 4)
    traces = delayed(record(START, SURVEY, wavelet).traces, shifts)
    np.testing.assert_allclose(
        problem(traces, wavelet=wavelet).residuals(START) / 0.002, shifts, atol=0.002
    )


@pytest.mark.parametrize("noise", [0.0, 0.05, 0.3])
def test_lags_of_a_ringing_pulse_are_right_or_flagged(noise):
    wavelet, shifts = ringing_wavelet(), np.tile([0.6, -0.6], 12) / 40
    traces = delayed(record(START, SURVEY, wavelet).traces, shifts / 0.002)
    traces += noise * traces.max() * np.random.default_rng(1).normal(size=traces.shape)
    found = problem(traces, wavelet=wavelet).evaluate(START)
    right = np.abs(found.residuals - shifts) < 0.05 / 40
    flagged = np.any([0 * right, *found.rejected.values(), *found.doubts.values()], axis=0)
    assert (right | flagged).all()
    assert noise > 0.1 or (right & ~flagged).all()


@pytest.mark.parametrize("max_lag", [None, 0.03])
def test_lags_are_right_up_to_the_limit_and_flagged_beyond_it(max_lag):
    shifts = np.linspace(0, 0.23, 24)
    traces = delayed(record(START, SURVEY, WAVELET).traces, shifts / 0.002)
    with pytest.warns(rb.RbseisWarning, match="lag limit"):
        residuals = problem(traces, max_lag=max_lag).residuals(START)
    limit = max_lag or SURVEY.offsets / 2000 / 4
    assert np.isnan(residuals[shifts > limit + 0.001]).all()
    inside = shifts < limit - 0.001
    np.testing.assert_allclose(residuals[inside], shifts[inside], atol=1e-6)


def test_waveforms_that_skip_a_cycle_are_kept_and_flagged():
    traces = delayed(record(START, SURVEY, WAVELET).traces, 15 * (np.arange(24) == 4))
    with pytest.warns(rb.RbseisWarning, match=r"1 of 24 pairs \(4\) .* skips cycles"):
        assert np.isfinite(problem(traces, "waveform").residuals(START)).all()


def test_the_solvers_doubts_are_reported():
    solver = StraightRays(group_size=1, near=925.0)
    doubted = rb.Problem(PICKS, solver=solver).select(np.arange(24)[::-1])
    found = doubted.evaluate(START)
    np.testing.assert_array_equal(found.doubts[NEAR], SURVEY.offsets[::-1] < 925)
    with pytest.warns(rb.RbseisWarning, match=NEAR):
        doubted.misfit(START)


@both_misfits
@pytest.mark.parametrize("samples", [600, 275])
def test_data_equal_to_the_synthetics_have_no_gradient(misfit, samples):
    exact = problem(record(TRUE, SURVEY, WAVELET, samples=samples).traces, misfit)
    for each in (exact, exact.evaluate(TRUE).frozen):
        found = each.evaluate(TRUE, batch="auto")
        assert found.misfit == 0
        assert not found.gradient.any()


def test_inputs_are_not_modified():
    observed = rb.Seismograms(SURVEY, TRACES + 1.0, 0.002)
    observed.traces.flags.writeable = START.velocity.flags.writeable = False
    rb.Problem(observed, WAVELET, solver=RAYS).gradient(START)
    np.testing.assert_array_equal(observed.traces, TRACES + 1.0)


def test_arrivals_barely_above_the_noise_are_right_or_left_out():
    survey = wells(12, 24)
    clean = record(TRUE, survey, rb.ricker(40.0, delay=0.2), samples=900).traces
    traces = clean + 0.35 * clean.max() * np.random.default_rng(0).normal(size=clean.shape)
    noisy = rb.Problem(rb.Seismograms(survey, traces, 0.002), solver=RAYS, estimate="wavelet")
    assert noisy.wavelet.frequency == pytest.approx(40, rel=0.15)
    residuals = noisy.evaluate(TRUE, gradient=False).residuals
    assert np.isfinite(residuals).mean() > 0.7
    assert np.mean(np.abs(residuals) > 0.25 / 40) < 0.02


@both_misfits
def test_packets_find_no_gradient_in_their_own_data(misfit):
    own = rb.Problem(
        rb.simulate(TRUE, SURVEY, WAVELET, dt=0.002, samples=400), WAVELET, misfit=misfit
    )
    value, gradient = own.gradient(TRUE, batch="auto")
    assert value == 0
    assert not gradient.any()


def test_national_grid_coordinates_change_nothing():
    def gradient(origin):
        survey = rb.Survey(SURVEY.sources[:1] / 20 + origin, SURVEY.receivers[:3] / 20 + origin)
        picks = rb.Picks(survey, PICKS.times[:3] / 20)
        return rb.Problem(picks).gradient(rb.Model(START.velocity, 2.5, origin))[1]

    assert gap(gradient(np.array([6e5, 1.1e6])), gradient(np.zeros(2))) < 1e-3


def test_pairs_near_their_source_are_accurate_or_reported():
    offsets = np.array([2.0, 10.0, 30.0, 80.0, 200.0, 800.0])
    survey = rb.Survey([(100.0, 500.0)], [(100.0 + offset, 500.0) for offset in offsets])
    found = rb.Problem(rb.Picks(survey, offsets / 2000), WAVELET).evaluate(START, gradient=False)
    accurate = np.abs(found.residuals) < 0.02 / 40
    assert np.any([accurate, *found.rejected.values(), *found.doubts.values()], axis=0).all()
    assert accurate[-2:].all()


def test_a_receiver_in_a_shadow_zone_is_reported():
    # Velocity falls with depth, so rays bend down and away from distant receivers under a mirror.
    model = rb.Model(np.tile(np.linspace(3000.0, 1500.0, 21), (61, 1)), 50.0, top="rigid")
    survey = rb.Survey([(50.0, 100.0)], [(500.0, 400.0), (2900.0, 100.0)])
    problem = rb.Problem(rb.Picks(survey, survey.offsets / 2700), WAVELET, solver=rb.FGA())
    with pytest.warns(rb.RbseisWarning, match="graze"):
        found = problem.evaluate(model, gradient=False)
    shadowed = [pairs for why, pairs in (found.rejected | found.doubts).items() if "shadow" in why]
    assert np.any(shadowed, axis=0).tolist() == [False, True]
