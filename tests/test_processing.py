"""Filters against exact signals, and planes against known geometry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special
from scipy.spatial.transform import Rotation

import rbseis as rb
from rbseis import processing

SURVEY = rb.Survey([[0, 0]], [[600, 0], [1000, 0], [1400, 0]])
WAVELET, VELOCITY = rb.ricker(25.0), 2000.0


def point_source(dt=0.002, t0=0.0, wavelet=WAVELET):
    times, offsets = t0 + dt * np.arange(int(1.2 / dt)), SURVEY.offsets[:, None]
    return rb.Seismograms(
        SURVEY, wavelet(times - offsets / VELOCITY) / (4 * np.pi * offsets), dt, t0
    )


def worst_error(found, expected):
    return (np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()


@pytest.mark.parametrize(("low", "high", "kind"), [(20, None, "highpass"), (None, 20, "lowpass")])
def test_bandpass_is_a_butterworth_filter_run_both_ways(low, high, kind):
    data = point_source(dt=0.0005)
    expected = signal.sosfiltfilt(signal.butter(4, 20, kind, fs=2000, output="sos"), data.traces)
    assert worst_error(processing.bandpass(data, low, high).traces, expected) < 2e-3


def test_a_filtered_wavelet_matches_the_filtered_data():
    expected = point_source(wavelet=processing.bandpass(WAVELET, 8, 16)).traces
    assert worst_error(processing.bandpass(point_source(), 8, 16).traces, expected) < 0.01


@pytest.mark.parametrize("dt", [0.0007, 0.002, 0.00317, 0.004])
def test_resampling_gives_the_signal_at_the_new_times(dt):
    data = processing.resample(point_source(t0=-0.05), dt)
    exact = point_source(dt, -0.05).traces[:, : data.traces.shape[1]]
    assert (data.dt, data.t0) == (dt, -0.05)
    assert worst_error(data.traces[:, : exact.shape[1]], exact) < 1e-4


def test_resampling_removes_what_would_alias_and_says_so():
    with pytest.warns(rb.RbseisWarning, match="of the energy"):
        data = processing.resample(point_source(wavelet=rb.ricker(100.0), dt=0.001), 0.05)
    assert np.abs(data.traces).max() < 2e-3 * np.abs(point_source().traces).max()


def test_point_sources_become_the_exact_line_sources():
    data, frequencies = point_source(), np.fft.rfftfreq(8192, 0.002)[1:]
    green = 0.25j * special.hankel1(0, 2 * np.pi * frequencies * SURVEY.offsets[:, None] / VELOCITY)
    spectra = np.pad(np.conj(green * WAVELET.spectrum(frequencies)), ((0, 0), (1, 0)))
    exact = np.fft.irfft(spectra)[:, : data.traces.shape[1]] / data.dt
    assert worst_error(processing.to_line_source(data, VELOCITY).traces, exact) < 0.005


def test_mute_keeps_the_window_whole_and_zeroes_beyond_the_taper():
    wave = np.tile([1.0, -1.0], (3, 50))
    data = rb.Seismograms(SURVEY, wave, 0.01)
    first = rb.Picks(SURVEY, [0.2, 0.4, np.nan])
    gains = processing.mute(data, before=first, after=0.7, taper=0.1).traces / wave
    assert_allclose(gains[0, [10, 15, 20, 70, 75, 80, 99]], [0, 0.5, 1, 1, 0.5, 0, 0], atol=1e-12)
    assert_allclose(gains[1:, [0, 30, 40]], [[0, 0, 1], [1, 1, 1]], atol=1e-12)


@pytest.mark.parametrize(
    "process",
    [
        lambda data: processing.bandpass(data, high=40),
        lambda data: processing.mute(data, before=0.25),
        lambda data: processing.resample(data, 0.003),
        lambda data: processing.to_line_source(data, VELOCITY),
    ],
)
def test_offsets_are_removed_and_bad_traces_harm_no_other(process):
    clean, dirty = point_source(), point_source()
    dirty.traces[0] += 7.0
    dirty.traces[1], dirty.traces[2, 5] = 3.0, np.inf
    before = dirty.traces.copy()
    found = process(dirty).traces
    assert_allclose(found[0], process(clean).traces[0], atol=1e-11)
    assert not found[1].any() and np.isnan(found[2]).all()
    assert_array_equal(dirty.traces, before)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda data: processing.bandpass(data), "give a low corner"),
        (lambda data: processing.bandpass(data, 40, 10), "low one first"),
        (lambda data: processing.bandpass(data, 10, 400), "Nyquist"),
        (lambda data: processing.mute(data, before=250), "mutes every sample"),
        (lambda data: processing.mute(data, before=[1, 2]), "each of the 3 pairs"),
        (lambda data: processing.resample(data, 4), "check its unit"),
        (lambda data: processing.to_line_source(data, 0), "positive"),
        (lambda data: processing.project_to_plane(data), "2D already"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(point_source())


@pytest.mark.parametrize("seed", range(8))
def test_any_plane_is_found_with_its_misfit(seed):
    rng = np.random.default_rng(seed)
    turn = Rotation.random(random_state=seed)
    points = turn.apply(rng.normal(size=(400, 3)) * [50, 30, 0.2]) + np.array([6e5, 1.1e6, -20])
    survey = rb.Survey(points[:10], points[10:])
    picks, plane = processing.project_to_plane(rb.Picks(survey, survey.offsets / 3000, 1e-3))
    moved = np.linalg.norm(plane.to_space(picks.survey.receivers) - survey.receivers, axis=1)
    assert_allclose(plane.rms, 0.2, rtol=0.1)
    assert_allclose(np.sqrt(np.mean(moved**2)), plane.rms, rtol=0.03)
    assert_allclose(plane.dip, np.degrees(np.arccos(abs(turn.as_matrix()[2, 2]))), atol=0.1)
    assert_allclose(picks.survey.offsets, survey.offsets, atol=0.3)
    assert_array_equal(picks.times, survey.offsets / 3000)


def test_a_crooked_surface_line_keeps_its_depths():
    along = np.linspace(0, 100, 21)
    points = np.column_stack([0.6 * along + np.sin(along), 0.8 * along, -62 + 0.2 * np.cos(along)])
    flat, plane = processing.project_to_plane(rb.Survey(points[::10], points))
    assert plane.dip == pytest.approx(90)
    assert_allclose(flat.receivers[:, 1], points[:, 2])
    assert_allclose(flat.receivers[:, 0], along - 50, atol=0.7)


def test_stations_far_from_a_plane_get_a_warning():
    points = np.random.default_rng(0).normal(size=(20, 3))
    with pytest.warns(rb.RbseisWarning, match="far from planar"):
        processing.project_to_plane(rb.Survey(points[:5], points[5:]))


def test_each_component_of_vector_traces_is_processed_as_a_trace_is():
    survey = rb.Survey([(0, 0)], [(30, 0), (60, 0)], receiver_names=["A", "B"], forces=(0, 1))
    traces = np.random.default_rng(0).normal(size=(2, 2, 200))
    traces[1, 0] = np.nan
    for step in (
        lambda data: rb.processing.bandpass(data, 20, 100),
        lambda data: rb.processing.mute(data, before=[0.02, 0.1]),
        lambda data: rb.processing.resample(data, 5e-4),
        lambda data: rb.processing.to_line_source(data, [900, 1000]),
    ):
        vectors = step(rb.Seismograms(survey, traces, 1e-3))
        assert vectors.survey.receiver_names == ["A", "B"] and vectors.survey.elastic
        for axis in (0, 1):
            alone = step(rb.Seismograms(survey, traces[:, axis], 1e-3))
            np.testing.assert_allclose(vectors.traces[:, axis], alone.traces, atol=1e-9)


def test_picks_of_only_some_pairs_mute_their_own_traces():
    survey = rb.Survey([(0, 0)], [(30, 0), (60, 0)])
    data = rb.Seismograms(survey, np.tile([1.0, -1.0], (2, 50)), 1e-3)
    muted = rb.processing.mute(data, before=rb.Picks(survey.select([1]), [0.05]))
    assert (muted.traces[0] == data.traces[0]).all() and not muted.traces[1, :40].any()


def test_a_projection_turns_vectors_and_mechanisms_with_the_stations():
    along = np.array([0.6, 0.8, 0.0])
    moment = np.outer(along, along) - np.diag([0, 0, 2.0])
    survey = rb.Survey([(0, 0, 0)], [50 * along, 100 * along], source_names=["S"], moments=moment)
    motion = (along + np.array([0, 0, 3.0]))[:, None] * np.ones((2, 3, 4))
    motion[1, 0] = np.nan
    flat, _ = rb.processing.project_to_plane(rb.Seismograms(survey, motion, 1e-3))
    np.testing.assert_allclose(flat.traces[..., 0], [[1, 3], [np.nan, 3]])
    np.testing.assert_allclose(flat.survey.moments[0], np.diag([1, -2]), atol=1e-12)
    picks, _ = rb.processing.project_to_plane(rb.Picks(survey, [1, 2], phases=["P", "S"]))
    assert picks.phases.tolist() == ["P", "S"] and picks.survey.source_names == ["S"]
