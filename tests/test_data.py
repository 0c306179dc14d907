"""Models, surveys and wavelets, and the errors that bad ones get."""

import numpy as np
import pytest

import rbseis as rb

FLAT = np.full((4, 5), 2000.0)
MODEL, WAVELET = rb.Model(FLAT, 300.0), rb.ricker(20.0)


def with_value(value):
    velocity = FLAT.copy()
    velocity[2, 3] = value
    return velocity


def simulate(receiver=(800.0, 700.0), model=MODEL, dt=0.004):
    survey = rb.Survey([np.zeros(len(receiver))], [receiver])
    return rb.simulate(model, survey, WAVELET, dt=dt, samples=200)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rb.Model(with_value(np.nan), 1.0), r"NaN or infinity, first at index \[2, 3\]"),
        (lambda: rb.Model(with_value(0.0), 1.0), r"positive, but is 0 at node \[2, 3\]"),
        (lambda: rb.Model(with_value(-5.0), 1.0), "positive, but is -5"),
        (lambda: rb.Model(FLAT.ravel(), 1.0), "must be a 2D array"),
        (lambda: rb.Model(FLAT, (1.0, 2.0, 3.0)), "one per axis"),
        (lambda: rb.Model(FLAT, 0.0), "spacing must be positive"),
        (lambda: rb.Model(FLAT, 1.0, interfaces=[7.0]), "without a node"),
        (lambda: rb.Model(FLAT, 1.0, top="absorbing"), "top must be one of"),
        (lambda: rb.Survey([], [(1.0, 2.0)]), "sources is empty"),
        (lambda: rb.Survey([(0.0, 0.0)], [(1.0, 2.0, 3.0)]), "2 coordinates"),
        (lambda: rb.Survey([(0.0, 0.0)], [(1.0, 2.0)], [(0, 1)]), "do not exist"),
        (lambda: rb.Wavelet(np.zeros(9), 0.1), "not all zero"),
        (lambda: simulate(dt=0.0), "dt must be positive"),
        (lambda: simulate(dt=0.02), "aliases the wavelet"),
        (lambda: simulate((800.0, -30.0)), r"receivers 0 .*z from 0 to 1200.*not elevation"),
        (lambda: simulate((1.0, 1.0, 1.0)), "model is 2D, but the stations are 3D"),
        (lambda: simulate(model=rb.Model(FLAT / 1000, 300.0)), "km/s"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_model_keeps_a_copy_and_puts_a_node_on_an_interface_below_it():
    velocity = FLAT.copy()
    model = rb.Model(velocity, (2.0, 0.1), (5.0, 0.0), interfaces=[0.3])
    velocity[:] = 1
    assert (model.velocity == 2000).all()
    assert model.layer_at(model.axes[1]).tolist() == [0, 0, 0, 1, 1]


def test_a_survey_pairs_everything_source_by_source():
    survey = rb.Survey([(0, 0), (1, 0)], [(0, 3), (4, 3), (1, 1)])
    assert survey.pairs.tolist() == [[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]]
    assert survey.offsets[1] == 5


def test_the_ricker_wavelet_and_its_spectrum_follow_their_formulas():
    wavelet, t, f = rb.ricker(20.0, delay=0.3), np.linspace(0.2, 0.4, 77), np.linspace(0, 70, 30)
    phase = (np.pi * 20 * (t - 0.3)) ** 2
    np.testing.assert_allclose(wavelet(t), (1 - 2 * phase) * np.exp(-phase), atol=1e-6)
    exact = 2 / np.sqrt(np.pi) * f**2 / 20**3 * np.exp(-((f / 20) ** 2) + 0.6j * np.pi * f)
    np.testing.assert_allclose(wavelet.spectrum(f), exact, atol=1e-8)
    assert rb.ricker(20.0)(1.5 / 20) == pytest.approx(1)


@pytest.mark.parametrize("slope", [0.0, 20.0])
@pytest.mark.parametrize("first_below", [3, 4])
def test_a_row_on_an_interface_belongs_to_the_layer_whose_values_it_holds(first_below, slope):
    below = np.arange(8) >= first_below
    velocity = np.tile(3000 + 400 * below + slope * np.arange(8), (2, 1))
    model = rb.Model(velocity, 100.0, interfaces=[300.0])
    assert model.interfaces == (300.0,)
    np.testing.assert_array_equal(model.velocity, velocity)
    # A later model with no jump keeps the layers, as an inversion needs.
    for same in (model, model.with_velocity(np.full(model.shape, 3000.0))):
        np.testing.assert_array_equal(same.layer_at(model.axes[1]), below)


def test_a_kink_on_an_interface_is_not_taken_for_a_jump():
    velocity = np.tile(3000 + 300 * np.sqrt(np.maximum(np.arange(8) - 3, 0)), (2, 1))
    assert rb.Model(velocity, 100.0, interfaces=[300.0]).layer_at(300.0) == 1
