"""Grids and starting models that are fitted from the data."""

import numpy as np
import pytest
from exact import reference

import rbseis as rb
from rbseis._data.ground import air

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
    assert air(model, survey)[:, 0].all() and not air(model, survey)[nodes].any()
    assert not air(model, WELLS).any()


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
