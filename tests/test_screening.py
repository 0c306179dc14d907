"""One wild value must not ruin a run, and must be named."""

import numpy as np
import pytest
from small_inversions import refraction_line

import rbseis as rb
from rbseis._data.screening import screen
from rbseis._data.survey import pair_ends

PICKS = refraction_line()
LINES = np.arange(len(PICKS.times)) + 2


def changed(rows, times):
    values = PICKS.times.copy()
    values[rows] = times
    return PICKS.replace(times=values, lines=LINES)


@pytest.mark.parametrize("row", [0, 17, 60, 114])
@pytest.mark.parametrize("factor", [1e-3, 0.1, 3, 10, 1e3])
def test_a_slip_in_one_pick_is_named_with_its_line(row, factor):
    found = screen(changed(row, factor * PICKS.times[row]))
    assert np.flatnonzero(found.wild).tolist() == [row]
    assert f"on lines {row + 2} of the file" in found.notes[0]


def test_a_run_of_markers_for_no_pick_does_not_vouch_for_itself():
    assert np.flatnonzero(screen(changed(slice(18, 23), 0.999)).wild).tolist() == [*range(18, 23)]


def test_geology_and_noise_are_not_wild():
    source, receiver = (ends[:, 0] for ends in pair_ends(PICKS.survey))
    thick_soil = 0.015 * ((source > 50) * 1.0 + (receiver > 50)) * (PICKS.survey.offsets > 10)
    noise = np.random.default_rng(0).normal(0, 1e-3, len(source))
    assert not screen(PICKS.replace(times=PICKS.times + thick_soil + noise)).wild.any()


def test_the_other_picks_are_fitted_as_if_the_wild_one_were_not_there():
    good = np.arange(len(PICKS.times)) != 17
    start, options = rb.starting_model(PICKS), {"iterations": 3, "rng": 0}
    without = rb.invert(rb.Problem(PICKS.select(good)), start, **options)
    with pytest.warns(rb.RbseisWarning, match="wild.*pairs 17, on lines 19"):
        result = rb.invert(rb.Problem(changed(17, 9.999)), start, **options)
    np.testing.assert_allclose(result.residuals[good], without.residuals, atol=5e-5)
    assert result.residuals[17] == pytest.approx(9.999 - PICKS.times[17], abs=0.005)


@pytest.mark.parametrize("x", [540.0, 1e6])
def test_a_stray_station_is_named_and_left_out(x):
    survey = PICKS.survey
    pairs = survey.pairs.copy()
    pairs[17, 1] = len(survey.receivers)
    moved = rb.Survey(survey.sources, [*survey.receivers, (x, 0.0)], pairs)
    picks = PICKS.replace(survey=moved, lines=LINES)
    start = rb.starting_model(picks)
    with pytest.warns(rb.RbseisWarning) as caught:
        result = rb.invert(rb.Problem(picks), start, iterations=1)
    assert any(f"[{x}, 0.0]" in str(w.message) and "lines 19" in str(w.message) for w in caught)
    assert start.end[0] < 100
    assert np.flatnonzero(np.isnan(result.residuals)).tolist() == [17]


def test_a_true_distant_shot_is_no_stray():
    survey = PICKS.survey
    far = rb.Survey([*survey.sources, (-400.0, 0.0)], survey.receivers)
    far = far.select(far.offsets > 0)
    found = screen(rb.Picks(far, np.minimum(far.offsets / 500, far.offsets / 2000 + 0.019365)))
    assert not (found.stray.any() or found.wild.any() or found.notes)


def test_reciprocal_picks_that_disagree_are_reported():
    (note,) = screen(changed(5, 1.25 * PICKS.times[5])).notes
    assert "reciprocal" in note and "pairs 5, 23, on lines 7, 25" in note


def test_errors_so_large_that_the_start_fits_are_reported():
    with pytest.warns(rb.RbseisWarning, match="left as it is.*check the errors"):
        result = rb.invert(rb.Problem(PICKS.replace(errors=0.5)), rb.starting_model(PICKS))
    assert (result.stop, result.iterations) == ("noise", 0)
