"""What the pictures show, judged from their pixels and their labels."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbseis as rb
from rbseis import plot

pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("agg")

MODEL = rb.Model(1000 + 100 * np.arange(21.0) + np.arange(31.0)[:, None], (2, 1), (100, -5))
GROUND = np.column_stack([np.linspace(100, 160, 13), np.linspace(-3, 3, 13)])
SURVEY = rb.Survey(GROUND[::4], GROUND)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def colour_at(figure, *point):
    figure.canvas.draw()
    column, row = figure.axes[0].transData.transform(point).astype(int)
    return np.asarray(figure.canvas.buffer_rgba())[::-1][row, column, :3] / 255


def bar_label(ax):
    return ax.images[0].colorbar.ax.get_ylabel()


def labelled(ax, label):
    (artist,) = (each for each in ax.collections if each.get_label() == label)
    return np.asarray(artist.get_offsets())


def test_a_model_is_drawn_to_scale_with_depth_downward_and_units():
    figure = plot.model(MODEL, survey=SURVEY)
    ax = figure.axes[0]
    assert_allclose(colour_at(figure, 120, 10), ax.images[0].to_rgba(2510.0)[:3], atol=0.02)
    assert (ax.get_xlim(), ax.get_ylim()) == ((100, 160), (15, -5))
    assert ax.bbox.width / ax.bbox.height == pytest.approx(3, rel=0.01)
    assert (ax.get_xlabel(), ax.get_ylabel(), bar_label(ax)) == (
        "x (m)",
        "depth (m)",
        "velocity (m/s)",
    )
    assert_allclose(labelled(ax, "sources"), SURVEY.sources)


def test_units_and_map_view_change_the_labels():
    ax = plot.model(MODEL, units=("km", "s"), map_view=True).axes[0]
    assert (ax.get_ylabel(), ax.get_ylim(), bar_label(ax)) == (
        "y (km)",
        (-5, 15),
        "velocity (km/s)",
    )
    ax = plot.model(MODEL.with_velocity(MODEL.velocity * 1e5)).axes[0]
    assert bar_label(ax) == "velocity (m/ns)"
    assert_allclose(ax.images[0].get_clim(), [0.1, 0.303])


def test_air_is_blank_and_poor_coverage_is_faded():
    coverage = np.where(MODEL.axes[1] > 8, 0.0, np.ones(MODEL.shape))
    figure = plot.model(MODEL, survey=SURVEY, blank_air=True, coverage=coverage)
    assert colour_at(figure, 150, -2).min() == 1
    assert colour_at(figure, 110, 0).min() < 0.4
    assert 0.8 < colour_at(figure, 110, 12).min() < 1
    assert figure.axes[0].images[0].get_clim()[1] == MODEL.velocity[-1, 13]


def test_a_difference_is_in_percent_about_zero():
    ax = plot.model(MODEL.with_velocity(0.97 * MODEL.velocity), reference=MODEL).axes[0]
    assert_allclose(ax.images[0].get_array(), -3)
    assert_allclose(ax.images[0].get_clim(), [-3, 3])


def test_a_3d_model_is_shown_as_slices_with_its_interfaces():
    cube = rb.Model(np.random.default_rng(0).uniform(1, 2, (5, 7, 9)), 10, interfaces=[35])
    panels = plot.model(cube).axes
    assert [ax.get_title() for ax in panels] == ["y = 30 m", "x = 20 m", "depth = 40 m"]
    assert_allclose(panels[1].images[0].get_array(), cube.velocity[2].T)
    assert [[line.get_ydata()[0] for line in ax.lines] for ax in panels] == [[35], [35], []]
    ax = plot.field(cube.velocity - 1.5, cube, slices={"z": 72}, label="kernel").axes[0]
    assert_allclose(ax.images[0].get_array(), cube.velocity[:, :, 7].T - 1.5)
    assert sum(ax.images[0].get_clim()) == 0 and bar_label(ax) == "kernel"


def test_misfit_curves_are_relative_and_labelled():
    ax = plot.misfits({"5%": [8, 4, 1], "all": [2, 1]}).axes[0]
    assert_allclose(ax.lines[0].get_ydata(), [1, 0.5, 0.125])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["5%", "all"]


def test_residuals_state_their_rms_and_count_what_is_missing():
    values = np.where(np.arange(52) < 2, np.nan, 2e-9)
    against_offset, _, by_station = plot.residuals(SURVEY, values).axes
    assert against_offset.get_title() == "50 of 52 pairs modelled"
    assert_allclose(labelled(against_offset, "fitted: RMS 2 ns")[:, 0], SURVEY.offsets[2:])
    assert by_station.images[0].get_array().shape == (4, 13)


def test_picks_land_on_the_traces_of_their_stations():
    traces = np.random.default_rng(0).normal(size=(52, 50))
    traces[13], traces[14] = 0, np.nan
    data = rb.Seismograms(SURVEY, traces, 0.001)
    picks = rb.Picks(rb.Survey(GROUND[4:5], GROUND[[9, 2]]), [0.03, 0.01])
    ax = plot.gather(data, 1, picks=picks, synthetic=data).axes[0]
    assert_allclose(labelled(ax, "picks"), [[2, 10], [9, 30]])
    assert (ax.get_ylabel(), ax.get_ylim()) == ("time (ms)", (49, 0))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plot.model(MODEL.velocity), "must be an rbseis.Model"),
        (lambda: plot.model(MODEL, blank_air=True), "needs the survey"),
        (lambda: plot.model(MODEL, reference=rb.Model(MODEL.velocity, 1)), "model's grid"),
        (lambda: plot.field(MODEL.velocity.T, MODEL), "shape"),
        (lambda: plot.model(rb.Model(np.ones((3, 3, 3)), 1), slices={"y": 9}), "outside"),
        (lambda: plot.residuals(SURVEY, [1.0]), "one row for each pair"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "rbseis\[plot\]"'):
        plot.model(MODEL)


def test_the_air_of_a_model_is_blank_and_left_out_of_the_colour_range():
    hill = MODEL.replace(surface=np.linspace(-2, 6, 31))
    for figure in (plot.model(hill), plot.field(hill.velocity, hill)):
        assert colour_at(figure, 150, 3).min() == 1 and colour_at(figure, 110, 3).min() < 0.9
    assert plot.model(hill).axes[0].images[0].get_clim()[0] == hill.velocity[~hill.air].min()
    assert colour_at(plot.model(MODEL, survey=SURVEY), 150, -2).min() < 0.5
    cube = rb.Model(np.ones((4, 5, 6)), 1, surface=np.arange(4.0)[:, None].repeat(5, axis=1))
    along_x, along_y, level = plot.model(cube, slices={"y": 2, "x": 1, "z": 2}).axes
    assert_allclose(along_x.lines[0].get_ydata(), [0, 1, 2, 3])
    assert_allclose(along_y.lines[0].get_ydata(), [1] * 5)
    assert level.images[0].get_array().mask[0].tolist() == [False, False, False, True]


def test_every_field_is_drawn():
    vs = np.where(MODEL.axes[1] < 0, 0.0, MODEL.velocity / 2)
    elastic = MODEL.replace(vs=vs, density=2200.0)
    panels = plot.model(elastic).axes
    assert [bar_label(ax) for ax in panels] == ["Vp (m/s)", "Vs (m/s)", "Vp/Vs", "density"]
    assert_allclose(panels[2].images[0].get_array().compressed(), 2)
    (ax,) = plot.model(elastic.replace(vs=0.9 * vs), field="vs", reference=elastic).axes
    assert_allclose(ax.images[0].get_array().compressed(), -10)
    with pytest.raises(ValueError, match="has no vs"):
        plot.model(MODEL, field="vs")


def test_rays_are_drawn_over_the_model():
    ray = [(100, 0), (130, 10), (160, 0)]
    (lines,) = plot.model(MODEL, rays=[ray]).axes[0].collections
    assert_allclose(lines.get_segments(), [ray])


def test_vector_traces_get_a_panel_for_each_component_with_both_phases():
    survey = rb.Survey(
        [(0, 9)], [(50, 0), (10, 0)], receiver_names=["FAR", "NEAR"], origin_times=["2014-08-24"]
    )
    traces = np.random.default_rng(0).normal(size=(2, 2, 50)) * [[1], [0.1]]
    traces[0, 0] = np.nan
    picks = rb.Picks(survey.select([0, 0, 1]), [2, 4, 1], 0.1, phases=["P", "S", "P"])
    x, z = plot.gather(rb.Seismograms(survey, traces, 0.1), picks=picks).axes
    assert [label.get_text() for label in z.get_xticklabels()] == ["NEAR", "FAR"]
    assert_allclose(labelled(x, "P picks"), [[0, 1], [1, 2]])
    assert_allclose(labelled(z, "S picks"), [[1, 4]])
    assert np.ptp(z.lines[0].get_xdata()) < 0.2 * np.ptp(x.lines[0].get_xdata())
    residuals = plot.residuals(rb.Seismograms(survey, traces, 0.1), 0.5 * traces).axes[0]
    assert_allclose(residuals.collections[0].get_offsets()[:, 1], 50, rtol=0.03)


def test_travel_time_curves_follow_a_line_of_receivers_or_else_the_offset():
    picks = rb.Picks(SURVEY, SURVEY.offsets / 1000)
    ax = plot.traveltimes(picks, 1.1 * picks.times, sources=[1]).axes[0]
    assert (ax.get_xlabel(), ax.get_title()) == ("receiver x (m)", "1 of 4 sources")
    assert_allclose(ax.lines[0].get_xydata(), np.c_[GROUND[:, 0], SURVEY.offsets[13:26]])
    assert_allclose(ax.lines[1].get_ydata(), 1.1 * SURVEY.offsets[13:26])
    patch = rb.Survey([(0, 0, 0)], [(9, 0, 0), (0, 9, 0), (9, 9, 0)])
    assert plot.traveltimes(rb.Picks(patch, [1, 1, 2])).axes[0].get_xlabel() == "offset (m)"


def test_the_residuals_of_a_large_catalogue_are_split_by_phase():
    survey = rb.Survey(np.full((3000, 2), 9e3), [(5e4, 0)])
    picks = rb.Picks(survey, np.ones(3000), phases=["P", "S"] * 1500)
    against_offset, _, by_station = plot.residuals(picks, [1.0, 2.0] * 1500).axes
    assert_allclose(labelled(against_offset, "S fitted: RMS 2 s")[0], [survey.offsets[0] / 1e3, 2])
    assert by_station.get_ylim() == (2999.5, -0.5) and len(by_station.images[0].get_array()) == 1000


def test_ground_above_the_datum_is_labelled_as_elevation():
    upland = rb.Model(np.full((5, 5), 900.0), 10.0, origin=(0, -420), surface=np.full(5, -410.0))
    ax = plot.model(upland).axes[0]
    assert ax.get_ylabel() == "elevation (m)" and ax.yaxis.get_major_formatter()(-400, 0) == "400"


def test_the_traces_of_a_line_are_labelled_by_position():
    survey = rb.Survey([(0, 0)], [(x, 0) for x in range(100, 59, -4)])
    ax = plot.gather(rb.Seismograms(survey, np.eye(11), 0.001)).axes[0]
    labels = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert len(labels) > 2 and ax.get_xlabel() == "receiver x (m)"
    assert_allclose(labels, 100 - 4 * ax.get_xticks())
