"""Automatic first breaks, against exact arrival times and the picks of real surveys."""

import numpy as np
import pytest
from field_data import field_path
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

import rbseis as rb
from rbseis.processing import _onsets as onsets
from rbseis.processing import bandpass, first_breaks
from rbseis.processing._pairs import matching_pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*were not picked")

FREQUENCY, DT = 60.0, 5e-4
PERIOD = 1 / FREQUENCY
TIMES = DT * np.arange(700)
GEOPHONES = np.column_stack([2.5 * np.arange(36), np.zeros(36)])
LINE = rb.Survey(GEOPHONES[::7], GEOPHONES)
APART = LINE.offsets > 0
SPREAD = np.column_stack([np.random.default_rng(1).uniform(0, 70, (50, 2)), np.zeros(50)])
PATCH = rb.Survey(SPREAD[:4] + np.array([1, 1, 0]), SPREAD)


def blow(times, frequency=FREQUENCY):
    """A causal pulse of about unit peak, which starts at time 0."""
    cycles = frequency * np.maximum(times, 0)
    return 4.4 * np.sin(2 * np.pi * cycles) * cycles**0.7 * np.exp(-2 * cycles)


def ricker(times, frequency=FREQUENCY):
    phase = (np.pi * (frequency * times - 1.5)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def records(survey, noise=0.002, pulse=blow):
    """Return a weak head wave with statics, a direct wave and ground roll, and the first times."""
    offsets = survey.offsets[:, None]
    x = survey.sources[survey.pairs[:, 0], :1], survey.receivers[survey.pairs[:, 1], :1]
    head = offsets / 2200 + sum(0.009 + 0.003 * np.sin(a / 15) + 0.001 * np.sin(7 * a) for a in x)
    direct, spreading = offsets / 500, 30 / (offsets + 5)
    traces = spreading * pulse(TIMES - direct) + 0.1 * spreading * pulse(TIMES - head)
    traces += 6 * np.sqrt(spreading) * pulse(TIMES - offsets / 200 - 0.005, 22.0)
    hiss = gaussian_filter1d(np.random.default_rng(0).normal(size=traces.shape), 1.5)
    data = rb.Seismograms(survey, traces + noise * hiss / hiss.std(), DT)
    return data, np.minimum(head, direct)[:, 0]


def misses(data, truth, wavelet=None):
    """Return each pick's error in periods, with NaN for none."""
    return np.abs(onsets.first_breaks(data, wavelet)[0] - truth) / PERIOD


@pytest.mark.parametrize("survey", [LINE, PATCH])
def test_a_head_wave_is_picked_ahead_of_ground_roll_fifty_times_as_strong(survey):
    data, truth = records(survey)
    times, errors = onsets.first_breaks(data)
    wrong, errors = np.abs(times - truth)[survey.offsets > 0], errors[survey.offsets > 0]
    assert np.nanmedian(wrong) < 0.05 * PERIOD and np.mean(wrong < 0.15 * PERIOD) > 0.9
    assert 0.5 < np.nanmedian(wrong / errors) < 1.5


@pytest.mark.parametrize("band", [None, (25.0, 120.0)])
def test_a_wavelets_own_onset_is_taken_off_even_if_a_filter_makes_it_ring(band):
    (data, truth), wavelet = records(PATCH, pulse=ricker), rb.ricker(FREQUENCY)
    if band:
        data, wavelet = bandpass(data, *band), bandpass(wavelet, *band)
    wrong = misses(data, truth, wavelet)
    assert np.nanmedian(wrong) < 0.03 and np.mean(wrong < 0.2) > 0.8


@pytest.mark.parametrize("wavelet", [None, rb.ricker(FREQUENCY)])
def test_the_ringing_of_a_low_cut_is_not_picked_though_no_wavelet_shows_it(wavelet):
    times = 0.06 + PATCH.offsets / 1000
    traces = (blow if wavelet is None else ricker)(TIMES - times[:, None])
    traces += 0.002 * np.random.default_rng(0).normal(size=traces.shape)
    data = bandpass(rb.Seismograms(PATCH, traces, DT), 30.0)
    with pytest.warns(rb.RbseisWarning, match="zero-phase filter.*Pick the unfiltered"):
        wrong = (onsets.first_breaks(data, wavelet)[0] - times) / PERIOD
    assert np.mean(np.abs(wrong) < 0.3) > 0.95 and np.nanstd(wrong) < 0.05


def test_ringing_records_of_which_few_can_be_picked_are_refused(monkeypatch):
    data = bandpass(records(LINE)[0], 25.0)
    monkeypatch.setattr(onsets.picker, "_misfired", lambda picks, contrasts, shots: shots > 1)
    with pytest.raises(ValueError, match=r"zero-phase filter, and only \d+ of 210 traces"):
        first_breaks(data)


def test_a_causal_low_cut_is_not_taken_for_ringing(recwarn):
    data, truth = records(LINE)
    data.traces[:] = sosfilt(butter(4, 15, "high", fs=1 / DT, output="sos"), data.traces)
    assert np.mean(misses(data, truth)[APART] < 0.15) > 0.85 and not recwarn


def test_the_tail_of_a_line_source_is_allowed_for():
    survey = rb.Survey([(100, 200)], [(400, z) for z in range(100, 301, 40)])
    model, wavelet = rb.Model(np.full((51, 41), 2000.0), 10.0), rb.ricker(FREQUENCY)
    picks = first_breaks(rb.simulate(model, survey, wavelet, dt=1e-3, samples=300), wavelet)
    assert_allclose(picks.times, survey.offsets / 2000, atol=0.02 * PERIOD)


def test_faulty_traces_are_left_out_and_counted():
    data, truth = records(LINE)
    data.traces[40], data.traces[41, 9] = 3.0, np.nan
    data.traces[42] = np.random.default_rng(0).normal(size=len(TIMES))
    data.traces[LINE.pairs[:, 1] == 9] *= -1
    named = LINE.replace(receiver_names=[f"G{n}" for n in range(36)])
    with pytest.warns(rb.RbseisWarning, match=r"3 of 216 pairs \(40, 41, 42\) were not picked"):
        picks = first_breaks(rb.Seismograms(named, data.traces, DT))
    assert picks.survey.receiver_names == named.receiver_names
    reversed_geophone = picks.survey.pairs[:, 1] == 9
    wrong = np.abs(picks.times - np.delete(truth, [40, 41, 42, *np.flatnonzero(~APART)]))
    assert np.median(wrong[reversed_geophone]) < 0.06 * PERIOD


def test_slow_noise_is_filtered_out():
    data, truth = records(LINE)
    slow = butter(2, [4, 20], "band", fs=1 / DT, output="sos")
    noise = sosfilt(slow, np.random.default_rng(0).normal(size=(216, 1700)))[:, 1000:]
    data.traces += 0.02 * noise / noise.std()
    assert np.mean(misses(data, truth)[APART] < 0.15) > 0.9


def test_a_shot_that_did_not_fire_gets_no_picks():
    data, _ = records(LINE)
    noise = np.random.default_rng(0).normal(size=(36, len(TIMES)))
    data.traces[72:108] = gaussian_filter1d(noise, 4.0)
    times = onsets.first_breaks(data)[0]
    assert np.isnan(times[72:108]).all() and np.isfinite(times[108:]).mean() > 0.9


def test_picks_stop_where_the_head_wave_fades_and_do_not_jump_to_the_direct_wave():
    data, truth = records(LINE)
    far = LINE.offsets > 50
    data.traces[far] += 0.1 * np.random.default_rng(0).normal(size=data.traces[far].shape)
    wrong = misses(data, truth)
    assert np.isfinite(wrong[~far & APART]).mean() > 0.95 and not (wrong > 1).any()


def test_hum_offsets_spikes_and_a_burst_on_one_trace_are_not_picked():
    data, truth = records(LINE)
    rng = np.random.default_rng(0)
    data.traces += 0.03 * np.sin(2 * np.pi * 50 * TIMES + rng.uniform(0, 7, (216, 1)))
    data.traces += rng.normal(size=(216, 1))
    data.traces[:, 1] += 5
    data.traces[33] += 0.2 * blow(TIMES - 0.02)
    wrong = misses(data, truth)
    assert np.mean(wrong[APART] < 0.15) > 0.88 and not wrong[33] > 0.15


def test_a_late_trigger_shows_in_the_errors_of_reciprocal_picks():
    data, _ = records(LINE)
    data.traces[:36] = np.hstack([data.traces[:36, :8] * 0, data.traces[:36, :-8]])
    errors = onsets.first_breaks(data)[1]
    assert errors[[14, 21, 28]].min() > 4 * DT > 2 * np.nanmedian(errors)


def test_picks_do_not_depend_on_units_position_gain_or_order():
    data, _ = records(LINE)
    expected = onsets.first_breaks(data)[0]
    rng = np.random.default_rng(0)
    order, gains = rng.permutation(216), 10 ** rng.uniform(-12, 6, (216, 1))
    moved = rb.Survey(LINE.sources / 1e3 + 500, LINE.receivers / 1e3 + 500, LINE.pairs[order])
    times = onsets.first_breaks(rb.Seismograms(moved, gains * data.traces[order], 1e3 * DT))[0]
    assert (
        np.mean(np.isclose(times / 1e3, expected[order], 0, 0.01 * PERIOD, equal_nan=True)) > 0.97
    )


def test_the_p_wave_of_vector_traces_is_picked_whatever_its_direction():
    survey = rb.Survey([(35, 35, 40)], SPREAD)
    rays = (SPREAD - survey.sources) / survey.offsets[:, None]
    across = np.cross(rays, [1.0, 0.0, 0.0])
    p, s = (blow(TIMES - survey.offsets[:, None] / speed) for speed in (1000, 550))
    traces = rays[..., None] * p[:, None] + 8 * across[..., None] * s[:, None]
    traces += 0.01 * np.random.default_rng(0).normal(size=traces.shape)
    traces[::3, 0] = np.nan
    assert misses(rb.Seismograms(survey, traces, DT), survey.offsets / 1000).max() < 0.1


def test_one_trace_is_enough():
    survey = rb.Survey([(0, 0)], [(100, 0)])
    picks = first_breaks(rb.Seismograms(survey, [blow(TIMES - 0.1)], DT, t0=-0.05))
    assert picks.times == pytest.approx([0.05], abs=0.06 * PERIOD)


@pytest.mark.parametrize("samples", [1, 9, 700])
def test_records_without_arrivals_are_refused(samples):
    survey = LINE.select(np.arange(5))
    for traces in (np.zeros((5, samples)), np.random.default_rng(0).normal(size=(5, samples))):
        with pytest.raises(ValueError, match="no first break"):
            first_breaks(rb.Seismograms(survey, traces, DT))


@pytest.mark.parametrize("frequency", [0.06, 6e4])
def test_a_wavelet_in_another_unit_is_refused(frequency):
    with pytest.raises(ValueError, match="same unit of time"):
        first_breaks(records(LINE)[0], rb.ricker(frequency))


def test_marmousi_is_picked_out_to_the_longest_offsets():
    with np.load(field_path("marmousi/marmousi.npz")) as file:
        survey = rb.Survey(file["sources"], file["receivers"])
        data = rb.Seismograms(survey, file["traces"], float(file["dt"]))
    times = onsets.first_breaks(data, rb.ricker(6.0))[0]
    in_water = survey.offsets < 700
    assert np.isfinite(times).mean() > 0.98
    assert_allclose(times[in_water], survey.offsets[in_water] / 1500, atol=0.01)
    assert np.nanmax(times[survey.offsets > 8000]) < 4.0  # the direct wave takes over 5.3 s


def test_records_that_start_at_the_shot_are_picked_as_those_with_a_pre_trigger_are():
    folder = field_path("summit")
    with pytest.warns(rb.RbseisWarning):
        whole, surveyed = (
            rb.read_seismograms(folder, duration=0.5),
            rb.read_picks(folder / "picks.dat"),
        )
    cut = rb.Seismograms(whole.survey, whole.traces[:, whole.times > -1e-6], whole.dt)
    for data in (whole, cut):
        picks = first_breaks(data)
        theirs, ours = matching_pairs(surveyed.survey, picks.survey)
        wrong = np.abs(picks.times[ours] - surveyed.times[theirs])
        assert len(wrong) > 225 and np.median(wrong) < 0.8e-3 and np.mean(wrong < 3e-3) > 0.85


def test_the_ripples_of_clean_simulated_traces_are_not_picked():
    survey = rb.Survey([(0, 0, 0)], [(x, 0, 0) for x in (100, 150, 300, 500)])
    traces = ricker(TIMES - survey.offsets[:, None] / 2000)
    traces[np.abs(traces) < 1e-3] = 0
    picks = first_breaks(rb.Seismograms(survey, traces, DT), rb.ricker(FREQUENCY))
    assert_allclose(picks.times, survey.offsets / 2000, atol=0.02 * PERIOD)


def test_the_records_of_earthquakes_get_a_warning():
    survey = rb.Survey([(0, 60)], [(80, 0)], origin_times=["2014-08-24"])
    with pytest.warns(rb.RbseisWarning, match="made for shot records"):
        first_breaks(rb.Seismograms(survey, [blow(TIMES - 0.1)], DT))
