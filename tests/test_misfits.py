"""The misfits' values and derivatives, with a solver whose adjoint is exact."""

import json

import numpy as np
import pytest
from scipy import signal
from straight_rays import StraightRays, box, bump, record, wells

import rbseis as rb

pytestmark = pytest.mark.filterwarnings("error::rbseis.RbseisWarning")

RAYS, WAVELET, SURVEY = StraightRays(group_size=3), rb.ricker(40.0), wells()
TRUE, START = box(-0.03), box()
OBSERVED = record(TRUE, SURVEY, WAVELET)
PICKS = rb.traveltimes(TRUE, SURVEY, WAVELET, solver=RAYS)
DELAYS = PICKS.times - SURVEY.offsets / 2000
ARRIVALS = PICKS.times + 1.5 / 40
WINDOWS = ARRIVALS[:, None] + [-0.04, 0.04]
UNEVEN = np.linspace(0.0, 2.0, 24)


def problem(observed=OBSERVED, wavelet=WAVELET, **options):
    return rb.Problem(observed, wavelet, solver=RAYS, **options)


def quartic(synthetic, observed, dt):
    difference = synthetic - observed
    return dt * np.sum(difference**4, axis=1), 4 * dt * difference**3


def mirrored_times(depth=1000.0):
    sources, receivers = SURVEY.sources[SURVEY.pairs[:, 0]], SURVEY.receivers[SURVEY.pairs[:, 1]]
    return np.hypot(920.0, 2 * depth - sources[:, 1] - receivers[:, 1]) / 2000


def test_waveform_misfit_is_half_the_mean_integral_of_the_squared_residual():
    residuals = OBSERVED.traces - record(START, SURVEY, WAVELET).traces
    waveforms = problem(misfit="waveform")
    np.testing.assert_allclose(waveforms.residuals(START), residuals, atol=1e-15)
    assert waveforms.misfit(START) == pytest.approx(0.5 * 0.002 * np.sum(residuals**2) / 24)


@pytest.mark.parametrize("observed", [OBSERVED, PICKS], ids=["seismograms", "picks"])
def test_traveltime_misfit_is_half_the_mean_squared_delay(observed):
    np.testing.assert_allclose(problem(observed).residuals(START), DELAYS, atol=1e-6)
    assert problem(observed).misfit(START) == pytest.approx(0.5 * np.mean(DELAYS**2), rel=1e-4)


def test_picks_count_by_their_errors_and_weights():
    errors = np.linspace(1e-3, 3e-3, 24)
    found = problem(rb.Picks(SURVEY, PICKS.times, errors), weights=UNEVEN).evaluate(START)
    squares = (DELAYS / errors) ** 2
    assert found.misfit == pytest.approx(0.5 * np.sum(UNEVEN * squares) / 23, rel=1e-4)
    assert found.chi == pytest.approx(np.sqrt(squares[1:].mean()), rel=1e-4)
    assert found.pairs == 23
    assert found.residuals[0] == pytest.approx(DELAYS[0], abs=1e-6)


@pytest.mark.parametrize("ndim", [2, 3])
def test_traveltimes_in_a_uniform_medium_are_distance_over_velocity(ndim):
    rng = np.random.default_rng(ndim)
    model = rb.Model(np.full((5,) * ndim, 3000.0), 250.0)
    survey = rb.Survey(rng.uniform(0, 1000, (3, ndim)), rng.uniform(0, 1000, (7, ndim)))
    for wavelet in (WAVELET, rb.ricker(25.0, delay=0.0), rb.ricker(60.0, delay=0.3)):
        times = rb.traveltimes(model, survey, wavelet, solver=RAYS).times
        np.testing.assert_allclose(times, survey.offsets / 3000, atol=1e-3 / wavelet.frequency)


def test_default_wavelet_puts_ten_periods_on_the_median_path_and_is_reported():
    picked = problem(PICKS, None)
    assert picked.wavelet.frequency * np.median(PICKS.times) == pytest.approx(10)
    assert json.loads(json.dumps(picked.settings))["frequency"] == picked.wavelet.frequency
    np.testing.assert_allclose(picked.residuals(START), DELAYS, atol=1e-5)


CASES = {
    "waveform": (OBSERVED, {"misfit": "waveform"}),
    "weighted waveform": (OBSERVED, {"misfit": "waveform", "weights": UNEVEN}),
    "windowed waveform": (OBSERVED, {"misfit": "waveform", "windows": WINDOWS - 0.03}),
    "waveform, shift": (OBSERVED, {"misfit": "waveform", "estimate": "shift"}),
    "waveform, gain": (OBSERVED, {"misfit": "waveform", "estimate": "gain", "per_source": True}),
    "waveform, wavelet": (OBSERVED, {"misfit": "waveform", "estimate": "wavelet"}),
    "correlation": (OBSERVED, {"misfit": "correlation", "weights": UNEVEN}),
    "envelope": (OBSERVED, {"misfit": "envelope", "estimate": "gain"}),
    "envelope correlation": (OBSERVED, {"misfit": "envelope-correlation", "estimate": "wavelet"}),
    "own": (OBSERVED, {"misfit": quartic, "weights": UNEVEN}),
    "traveltime": (OBSERVED, {"weights": UNEVEN}),
    "windowed traveltime": (OBSERVED, {"windows": WINDOWS}),
    "traveltime, wavelet": (OBSERVED, {"estimate": "wavelet", "loss": "cauchy"}),
    "picks": (rb.Picks(SURVEY, PICKS.times, 1e-3), {"loss": "huber"}),
    "picks, shift": (PICKS, {"estimate": "shift", "per_source": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_adjoint_sources_are_exact_even_for_noisy_data(case):
    observed, options = CASES[case]
    if observed is OBSERVED:
        noise = np.random.default_rng(0).normal(0.3, 0.02, OBSERVED.traces.shape)
        observed = rb.Seismograms(SURVEY, OBSERVED.traces + OBSERVED.traces.max() * noise, 0.002)
    # Away from the model that it is frozen at, the windows have had to move.
    frozen, moved = problem(observed, **options).freeze(box(0.002)), box(-0.01)
    _, gradient = frozen.gradient(moved)
    change = 0.01 * bump(moved, (400.0, 300.0))
    ahead, behind = (
        frozen.misfit(moved.with_velocity(moved.velocity + s * change)) for s in (1, -1)
    )
    assert (ahead - behind) / 2 == pytest.approx(np.sum(gradient * change), rel=1e-5, abs=0)


@pytest.mark.parametrize("observed", [OBSERVED, PICKS], ids=["seismograms", "picks"])
def test_frozen_windows_follow_arrivals_over_many_periods(observed):
    frozen = problem(observed).freeze(START)
    for velocity in np.linspace(1500, 3000, 7):
        residuals = frozen.residuals(START.with_velocity(np.full(START.shape, velocity)))
        np.testing.assert_allclose(residuals, PICKS.times - SURVEY.offsets / velocity, atol=1e-6)


def test_a_frozen_problem_keeps_its_pairs_when_arrivals_leave_the_record():
    frozen = problem(record(TRUE, SURVEY, WAVELET, samples=330)).freeze(START)
    slow = 0.6 * START.velocity
    slow[0, -1] = 2000.0
    found = frozen.evaluate(START.with_velocity(slow))
    assert found.pairs == 0
    assert found.misfit == pytest.approx(frozen.misfit(START))
    assert "vanished" in next(iter(found.rejected))


def test_kernel_is_the_gradient_per_unit_volume_in_log_density():
    _, gradient = problem().gradient(START)
    np.testing.assert_allclose(-2 * problem().kernel(START) / 2000 * 50**2, gradient)


@pytest.mark.parametrize("bottom", ["rigid", "free"])
def test_one_argument_selects_the_reflection(bottom):
    start = box(bottom=bottom)
    slow = start.with_velocity(0.95 * start.velocity)
    observed = record(slow, SURVEY, WAVELET, samples=650)
    for arrival in ("bottom", mirrored_times() * 1.02):
        picks = rb.traveltimes(slow, SURVEY, WAVELET, solver=RAYS, arrival=arrival)
        np.testing.assert_allclose(picks.times, mirrored_times() / 0.95, atol=2e-5)
        for data in (observed, picks):
            residuals = problem(data, arrival=arrival).residuals(start)
            np.testing.assert_allclose(residuals, mirrored_times() * (1 / 0.95 - 1), atol=2e-5)


def test_several_arrivals_are_timed_each_in_its_own_window():
    start = box(bottom="rigid")
    observed = record(start.with_velocity(start.velocity / 1.03), SURVEY, WAVELET)
    times = np.column_stack([SURVEY.offsets / 2000, mirrored_times()])
    automatic = problem(observed, arrival="all").residuals(start)
    np.testing.assert_allclose(automatic[:, :2], 0.03 * times, atol=2e-5)
    assert np.isnan(automatic[:, 2:]).all()

    windows = 1.03 * times[..., None] + [0.0, 0.075]
    windows[5, 1], times[5, 1] = np.nan, np.nan
    given = problem(observed, windows=windows)
    np.testing.assert_allclose(given.residuals(start), 0.03 * times, atol=2e-5)
    assert given.misfit(start) == pytest.approx(0.5 * np.nansum((0.03 * times) ** 2) / 24, rel=1e-3)


@pytest.mark.parametrize("strength", [2, 10, 30])
def test_a_stronger_later_arrival_does_not_take_the_first_ones_place(strength):
    later = np.roll(record(START, SURVEY, WAVELET).traces, 45, axis=1)
    observed = rb.Seismograms(SURVEY, OBSERVED.traces + strength * later, 0.002)
    np.testing.assert_allclose(problem(observed).residuals(START), DELAYS, atol=1e-4)


def test_spectral_elements_time_a_head_wave_ahead_of_a_far_stronger_direct_wave():
    model = rb.Model(np.tile([2000.0, 2000, 4000, 4000], (2, 1)), (1200.0, 60.0), interfaces=[100])
    survey, solver = rb.Survey([(0, 20)], [(900, 20), (1100, 20)]), rb.SpectralElement()
    times = rb.traveltimes(model, survey, WAVELET, solver=solver).times
    # A head wave is the integral of the pulse, which delays its peak by a fraction of a period.
    np.testing.assert_allclose(times, survey.offsets / 4000 + 160 * 0.75**0.5 / 2000, atol=0.3 / 40)
    observed = rb.simulate(model, survey, WAVELET, dt=0.002, samples=350, solver=solver)
    faster = model.with_velocity(np.where(model.velocity > 3000, 4100, 2000))
    delays = survey.offsets * (1 / 4000 - 1 / 4100)
    found = rb.Problem(observed, WAVELET, solver=solver).residuals(faster)
    np.testing.assert_allclose(found, delays, atol=1e-3)


@pytest.mark.parametrize("misfit", ["correlation", "envelope-correlation"])
def test_a_correlation_ignores_the_gain_of_each_trace(misfit):
    gains = 10 ** np.random.default_rng(0).uniform(-3, 3, (24, 1))
    uneven = rb.Seismograms(SURVEY, gains * OBSERVED.traces, 0.002)
    found, plain = (
        problem(each, misfit=misfit).evaluate(box(-0.02)) for each in (uneven, OBSERVED)
    )
    assert found.misfit == pytest.approx(plain.misfit)
    np.testing.assert_allclose(found.gradient, plain.gradient, atol=1e-9 * plain.gradient.max())


def test_the_correlation_is_one_less_the_cosine():
    ours, theirs = record(box(-0.02), SURVEY, WAVELET).traces, OBSERVED.traces
    cosines = np.sum(ours * theirs, 1) / np.sqrt(np.sum(ours**2, 1) * np.sum(theirs**2, 1))
    assert problem(misfit="correlation").misfit(box(-0.02)) == pytest.approx(1 - cosines.mean())


def test_the_envelope_ignores_the_phase():
    turned = rb.Seismograms(SURVEY, signal.hilbert(OBSERVED.traces).imag, 0.002)
    envelopes = problem(turned, misfit="envelope")
    assert envelopes.misfit(TRUE) < 1e-3 * envelopes.misfit(START)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
@pytest.mark.parametrize("errors", [None, 2e-3])
def test_a_robust_loss_limits_the_pull_of_a_wrong_pick(loss, errors):
    def pull(loss, blunder):
        times = PICKS.times + blunder * (np.arange(24) == 7)
        return problem(rb.Picks(SURVEY, times, errors), loss=loss).gradient(START)[1]

    def sway(loss):
        return np.linalg.norm(pull(loss, 0.2) - pull(loss, 0.0)) / np.linalg.norm(pull(loss, 0.0))

    assert sway("squares") > 2
    assert sway(loss) < 0.1 * sway("squares")


@pytest.mark.parametrize("kind", ["picks", "traveltime", "waveform"])
def test_each_sources_delay_is_estimated(kind):
    delays = np.array([0.0031, -0.0112, 0.0, 0.0205])
    traces = [record(TRUE, SURVEY, rb.ricker(40.0, 1.5 / 40 + delay)).traces for delay in delays]
    source = SURVEY.pairs[:, 0]
    observed = rb.Seismograms(SURVEY, np.array(traces)[source, np.arange(24)], 0.002)
    if kind == "picks":
        observed, kind = rb.Picks(SURVEY, PICKS.times + delays[source]), "traveltime"
    frozen = problem(observed, misfit=kind, estimate="shift", per_source=True).freeze(TRUE)
    np.testing.assert_allclose(list(frozen.estimates["shift"].values()), delays, atol=2e-5)
    assert frozen.misfit(TRUE) < 1e-4 * frozen.misfit(START)


@pytest.mark.parametrize("misfit", ["traveltime", "waveform"])
@pytest.mark.parametrize("per_source", [False, True])
def test_an_unknown_wavelet_is_estimated(misfit, per_source):
    times = 0.001 * np.arange(160)
    shape = np.sin(2 * np.pi * 35 * times) * np.exp(-(((times - 0.07) / 0.02) ** 2))
    unknown = rb.Wavelet(-300 * (shape - np.roll(shape, 9)), 0.001)
    observed = record(TRUE, SURVEY, unknown)
    frozen = problem(observed, None, misfit=misfit, estimate="wavelet", per_source=per_source)
    frozen = frozen.freeze(TRUE)
    assert frozen.misfit(TRUE) < 1e-3 * frozen.misfit(START)
    found = frozen.estimates["wavelet"][2] if per_source else frozen.estimates["wavelet"]
    scale = 1.0
    if misfit == "traveltime":  # which ignores gain
        scale = np.linalg.norm(unknown.samples) / np.linalg.norm(found(times))
    error = np.linalg.norm(scale * found(times) - unknown.samples)
    assert error < 0.03 * np.linalg.norm(unknown.samples)


def test_travel_times_survive_an_unknown_wavelet_and_noise_in_a_wrong_model():
    survey, true = wells(8, 12), box(-0.1)
    clean = record(true, survey, rb.ricker(45.0, delay=0.11)).traces
    traces = np.gradient(clean, axis=1)
    traces += 0.1 * traces.max() * np.random.default_rng(0).normal(size=traces.shape)
    found = problem(rb.Seismograms(survey, traces, 0.002), None, estimate="wavelet").evaluate(START)
    delays = rb.traveltimes(true, survey, WAVELET, solver=RAYS).times - survey.offsets / 2000
    assert found.pairs == 96
    np.testing.assert_allclose(found.residuals, delays - delays.mean(), atol=1e-3)


@pytest.mark.parametrize("misfit", ["traveltime", "waveform"])
@pytest.mark.parametrize("estimate", ["shift", "wavelet"])
@pytest.mark.parametrize("per_source", [False, True])
def test_a_refitted_estimate_follows_the_model_and_keeps_the_gradient(misfit, estimate, per_source):
    first = problem(misfit=misfit, estimate=estimate, per_source=per_source).evaluate(START)

    def refitted(model):
        return first.frozen.evaluate(model, refit=True)

    assert refitted(START).misfit == pytest.approx(first.misfit, rel=1e-8, abs=0)
    assert refitted(TRUE).misfit < 1e-4 * first.frozen.misfit(TRUE)
    moved, change = box(-0.01), 0.01 * bump(START, (400.0, 300.0))
    ahead, behind = (refitted(moved.with_velocity(moved.velocity + s * change)) for s in (1, -1))
    slope = np.sum(refitted(moved).gradient * change)
    assert (ahead.misfit - behind.misfit) / 2 == pytest.approx(slope, rel=0.01, abs=0)


def test_selected_pairs_measure_as_they_do_among_the_others():
    rows = [20, 3, 3, 11]
    for whole in (problem(), problem().freeze(START)):
        np.testing.assert_allclose(whole.select(rows).residuals(START), DELAYS[rows], atol=1e-6)


@pytest.mark.parametrize("observed", [OBSERVED, PICKS], ids=["seismograms", "picks"])
def test_predicted_data_fit_their_model(observed):
    other, original = box(0.02), problem(observed, weights=UNEVEN)
    twin = original.with_observed(original.predict(other))
    assert twin.misfit(other) < 1e-10 * twin.misfit(START)
    np.testing.assert_array_equal(twin.weights, UNEVEN)


def test_fingerprint_tells_problems_apart():
    other = rb.Seismograms(SURVEY, OBSERVED.traces, 0.002, t0=0.01)
    problems = [
        problem(),
        problem(other),
        problem(PICKS),
        problem(rb.Picks(SURVEY, PICKS.times, 0.001)),
        problem(wavelet=rb.ricker(40.0, 0.04)),
        problem(misfit="waveform"),
        problem(misfit=quartic),
        problem(weights=UNEVEN),
        problem(windows=WINDOWS),
        rb.Problem(OBSERVED, WAVELET, solver=rb.SpectralElement()),
    ]
    assert len({each.fingerprint() for each in problems}) == len(problems)
    assert problem(threads=1).fingerprint() == problems[0].fingerprint()


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (OBSERVED.traces, {}, "Seismograms or rbseis.Picks"),
        (OBSERVED, {"wavelet": None}, 'estimate="wavelet"'),
        (OBSERVED, {"wavelet": 40.0}, "Wavelet"),
        (OBSERVED, {"wavelet": rb.ricker(0.04)}, "longer than the record"),
        (OBSERVED, {"wavelet": rb.ricker(4e4)}, "aliases"),
        (OBSERVED, {"misfit": "l2"}, "'waveform'"),
        (OBSERVED, {"misfit": lambda u, d, dt: 1.0}, "one value per trace"),
        (OBSERVED, {"misfit": lambda u, d, dt: (u[:, 0] * np.nan, u)}, "NaN"),
        (OBSERVED, {"misfit": "waveform", "loss": "huber"}, "apply only"),
        (OBSERVED, {"arrival": "bottom"}, 'bottom="rigid"'),
        (OBSERVED, {"arrival": 1}, "shape"),
        (OBSERVED, {"windows": WINDOWS[:, ::-1]}, "start"),
        (OBSERVED, {"windows": WINDOWS / 0.002}, "sample numbers"),
        (OBSERVED, {"weights": -UNEVEN}, "negative"),
        (OBSERVED, {"weights": 0}, "weight is 0"),
        (OBSERVED, {"per_source": True}, "needs an estimate"),
        (OBSERVED, {"executor": 4}, "Executor"),
        (PICKS, {"misfit": "waveform"}, "no waveforms"),
        (PICKS, {"estimate": "wavelet"}, "shift"),
    ],
)
def test_bad_arguments_are_named(observed, options, message):
    with pytest.raises(ValueError, match=message):
        problem(observed, **options).misfit(START)


def test_a_frozen_problem_refuses_another_grid():
    with pytest.raises(ValueError, match="another grid"):
        problem().freeze(START).misfit(rb.Model(np.full((11, 11), 2000.0), 100.0))
