"""Grids and starting models that are fitted from the data."""

import numpy as np
import pytest
from exact import reference

import rbseis as rb
from rbseis._data.ground import ground

DEPTHS = np.linspace(0.0, 100.0, 11)
WELLS = rb.Survey(np.c_[0 * DEPTHS, DEPTHS], np.c_[0 * DEPTHS + 60, DEPTHS])
LINE = np.c_[np.linspace(0.0, 200.0, 21), np.zeros(21)]


def exact_picks(survey, top, gradient):
    ends = [survey.sources[survey.pairs[:, 0], -1], survey.receivers[survey.pairs[:, 1], -1]]
    product = np.prod(top + gradient * np.array(ends), axis=0)
    times = np.arccosh(1 + (gradient * survey.offsets) ** 2 / (2 * product)) / abs(gradient)
    return rb.Picks(survey, times)


def test_noisy_wild_and_missing_picks_give_the_uniform_velocity():
    times = WELLS.offsets / 1500 + np.random.default_rng(0).normal(0, 3e-4, 121)
    times[[3, 40, 77, 90]] = np.nan, 1.0, 0.5, -1.0
    model = rb.starting_model(rb.Picks(WELLS, times))
    assert np.ptp(model.velocity) == 0
    assert model.velocity[0, 0] == pytest.approx(1500, rel=2e-3)
    assert model.contains(np.vstack([WELLS.sources, WELLS.receivers])).all()


@pytest.mark.parametrize("gradient", [8.0, -4.0])
def test_a_gradient_between_wells_is_found_unless_it_is_forbidden(gradient):
    picks = exact_picks(WELLS, 1500, gradient)
    model = rb.starting_model(picks)
    inside = (model.axes[1] >= 0) & (model.axes[1] <= 100)
    expected = 1500 + gradient * model.axes[1][inside]
    np.testing.assert_allclose(model.velocity[0, inside], expected, rtol=1e-3)
    assert np.ptp(rb.starting_model(picks, gradient=False).velocity) == 0


def test_the_grid_under_a_surface_line_holds_the_deepest_ray():
    model = rb.starting_model(exact_picks(rb.Survey(LINE, LINE), 500, 30), spacing=2.0)
    deepest = np.hypot(100, 500 / 30) - 500 / 30
    assert model.end[1] > deepest
    below = (model.axes[1] >= 0) & (model.axes[1] <= deepest)
    np.testing.assert_allclose(model.velocity[5, below], 500 + 30 * model.axes[1][below], rtol=1e-3)


def test_depth_counts_from_the_ground_on_a_hill():
    hill = np.c_[LINE[:, 0], -100 - 10 * np.sin(np.pi * LINE[:, 0] / 200)]
    survey = rb.Survey(hill, hill)
    model = rb.starting_model(rb.Picks(survey, np.arcsinh(0.02 * survey.offsets) / 10), spacing=0.5)
    nodes = tuple(np.round((hill - model.origin) / model.spacing).astype(int).T)
    np.testing.assert_allclose(model.velocity[nodes], 500, rtol=0.05)
    depths = np.interp(hill[:, 0], model.axes[0], model.surface)
    np.testing.assert_allclose(depths, hill[:, 1], atol=0.02)


def predicted(model, survey):
    return rb.traveltimes(model, survey, solver=rb.Eikonal()).times


def under_soil(survey):
    return rb.Picks(survey, np.minimum(survey.offsets / 500, survey.offsets / 2000 + 0.02))


@pytest.mark.parametrize("slope", [0.0, 0.35, -1.0, 3.0])
def test_the_ground_joins_the_geophones_and_off_end_shots_at_any_slope(slope):
    geophones = np.c_[LINE[:, 0], slope * LINE[:, 0]]
    beyond = np.array([(-30, -30 * slope - 8), (240, 240 * slope + 12)])
    model = rb.starting_model(under_soil(rb.Survey([*beyond, *geophones[::5]], geophones)))
    stations = np.vstack([beyond, geophones])
    depths = np.interp(stations[:, 0], model.axes[0], model.surface)
    np.testing.assert_allclose(
        depths, stations[:, 1], atol=0.3 * (1 + abs(slope)) * model.spacing[0]
    )


def test_buried_shots_and_a_borehole_under_a_line_are_not_ground():
    well = np.c_[np.full(12, 105.0), 8 + 3 * np.arange(12)]
    shots = np.c_[[-20, 45, 95, 155, 220], np.full(5, 3.0)]
    surface = ground(rb.Survey(shots, np.vstack([LINE, well])))
    np.testing.assert_allclose(surface(np.linspace(-30, 230, 99)[:, None]), 0, atol=1e-9)


def test_surveys_that_shoot_through_the_rock_have_no_ground():
    angles = np.random.default_rng(0).uniform(0, 0.2, 24) + np.arange(24) * np.pi / 12
    ring = 50 * np.c_[np.cos(angles), np.sin(angles)]
    galleries = np.vstack([LINE, LINE + np.array([4, 70])])
    wells = np.array([(x, y, z) for x in (0, 60) for y in (0, 60) for z in DEPTHS])
    tilted = np.c_[0.25 * DEPTHS, DEPTHS]
    for sources, receivers in [
        (WELLS.sources, WELLS.receivers),
        (tilted, tilted + np.array([60, 0])),
        (WELLS.sources + np.array([100, 5]), LINE),
        (ring, ring),
        (galleries, galleries),
        (galleries[21:], LINE),
        (wells, wells),
    ]:
        assert ground(rb.Survey(sources, receivers)) is None


def test_galleries_in_the_shape_of_a_valley_are_told_from_one_by_the_times():
    stations = np.c_[LINE[:, 0], 100 - np.abs(LINE[:, 0] - 100)]
    survey = rb.Survey(stations, stations)
    round_it = np.sqrt(2) * np.abs(LINE[:, :1] - LINE[:, 0]).ravel()
    assert rb.starting_model(rb.Picks(survey, survey.offsets / 5000)).surface is None
    assert rb.starting_model(rb.Picks(survey, round_it / 5000)).surface is not None


def test_the_start_under_soil_fits_the_bend_of_the_travel_time_curve():
    survey = rb.Survey(LINE[::4] / 3, LINE / 3)
    survey = survey.select(survey.offsets > 0)
    picks = under_soil(survey)
    wild = rb.Picks(survey, np.where(np.arange(120) % 25 == 7, 9.999, picks.times))
    model = rb.starting_model(wild)
    assert np.sqrt(np.mean((predicted(model, survey) - picks.times) ** 2)) < 1.5e-3
    assert 1500 < model.velocity.max() < 3500
    assert model.spacing[1] <= model.spacing[0] / 2


def test_the_ground_of_a_3d_survey_passes_through_its_geophones():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 80))
    stations = np.c_[x + 5e5, y + 4e6, 0.8 * x - 0.3 * y]
    model = rb.starting_model(under_soil(rb.Survey(stations[:9], stations)))
    columns = np.meshgrid(model.axes[0] - 5e5, model.axes[1] - 4e6, indexing="ij")
    inner = (np.abs(columns[0] - 50) < 30) & (np.abs(columns[1] - 50) < 30)
    np.testing.assert_allclose(
        model.surface[inner], (0.8 * columns[0] - 0.3 * columns[1])[inner], atol=1e-6
    )
    assert model.surface.min() >= model.origin[2] and np.abs(np.diff(model.surface)).max() < 9


def test_a_topography_shows_the_ground_between_the_stations():
    picks = under_soil(rb.Survey(LINE[::5], LINE))
    points = [(-50, 0), (101, 0), (105, 7), (109, 0), (141, 0), (145, -6), (149, 0), (250, 0)]
    model = rb.starting_model(picks, topography=points, spacing=1.0)
    assert (model.surface.min(), model.surface.max()) == pytest.approx((-6, 7))
    assert model.origin[1] <= -6
    with pytest.raises(ValueError, match="not elevation"):
        rb.starting_model(picks, topography=[(0, 300), (200, 300)])
    with pytest.raises(ValueError, match="in each row"):
        rb.starting_model(picks, topography=[(0, 0, 0)])


@pytest.mark.parametrize("origin_error", [0.0, 3.0])
def test_earthquakes_get_room_a_surface_and_vs_whatever_their_origin_times(origin_error):
    rng = np.random.default_rng(0)
    stations = rng.uniform([0, 0, -900], [6e4, 6e4, 0], (25, 3))
    events = rng.uniform([1e4, 1e4, 2e3], [5e4, 5e4, 15e3], (40, 3))
    survey = rb.Survey(events, stations, np.tile(rb.Survey(events, stations).pairs, (2, 1)))
    phases = np.repeat(["P", "S"], 1000)
    times = exact_picks(survey, 5000, 0.08).times * np.where(phases == "S", 1.85, 1)
    times += rng.normal(0, 0.02, 2000) + rng.normal(0, origin_error, 40)[survey.pairs[:, 0]]
    times[::97] = 60.0
    model = rb.starting_model(rb.Picks(survey, times, phases=phases))
    levels = (model.axes[2] > 0) & (model.axes[2] < 15e3)
    expected = 5000 + 0.08 * model.axes[2][levels]
    np.testing.assert_allclose(model.velocity[3, 3, levels], expected, rtol=0.02)
    np.testing.assert_allclose(model.velocity / model.vs, 1.85, rtol=0.01)
    assert model.contains(events + 5e3).all() and model.contains(stations).all()
    assert -900 < model.surface.min() < model.surface.max() < 0
    assert model.velocity.size < 300_000


def test_many_picks_get_a_fine_grid_but_an_absurd_frequency_does_not():
    angles = np.arange(130) * 2 * np.pi / 130
    ring = 50 * np.c_[np.cos(angles), np.sin(angles)]
    survey = rb.Survey(ring, ring)
    assert 0.6 < rb.starting_model(rb.Picks(survey, survey.offsets / 1500)).spacing[0] < 1
    for picks in exact_picks(WELLS, 1500, 1.0), under_soil(rb.Survey(LINE, LINE)):
        assert rb.starting_model(picks, rb.ricker(1e9)).velocity.size < 20_000


def test_a_3d_survey_in_other_units_gives_the_same_model():
    rng = np.random.default_rng(0)
    picks = exact_picks(rb.Survey(*rng.uniform(0, 100, (2, 9, 3))), 1500, 8.0)
    feet = rb.Survey(picks.survey.sources / 0.3048, picks.survey.receivers / 0.3048)
    scaled = rb.starting_model(rb.Picks(feet, 1e3 * picks.times))
    np.testing.assert_allclose(304.8 * scaled.velocity, rb.starting_model(picks).velocity, 1e-5)


@pytest.mark.parametrize("wavelet", [rb.ricker(64.0), None])
def test_seismograms_with_offsets_and_dead_traces_give_the_background(wavelet):
    *_, data = reference("fwi_2d")
    survey, traces = data.survey, data.traces + 1.0
    traces[::7], traces[5] = 0, np.nan
    model = rb.starting_model(rb.Seismograms(survey, traces, 0.002), wavelet)
    np.testing.assert_allclose(model.velocity, 2500, rtol=3e-3)


def test_data_and_spacings_that_give_no_model_are_refused():
    with pytest.raises(ValueError, match="no pair has"):
        rb.starting_model(rb.Picks(WELLS, np.full(121, np.nan)))
    with pytest.raises(ValueError, match="check its unit"):
        rb.starting_model(exact_picks(WELLS, 1500, 1.0), spacing=1e-3)
    with pytest.raises(ValueError, match="Picks or"):
        rb.starting_model(WELLS)
