"""Tables of mechanisms, wavelets, layers, topography and shots, as people type them."""

from argparse import Namespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rbseis as rb
from rbseis._cli import mechanisms
from rbseis._files import read_topography
from rbseis._files.wavelets import read_wavelet

pytestmark = pytest.mark.filterwarnings("error::rbseis.RbseisWarning")

STRIKE_SLIP, THRUST = [[0, 1, 0], [1, 0, 0], [0, 0, 0]], np.diag([-1, 0, 1])
FAULTS = "id,strike,dip,rake\nB,0,45,90\nA,0,90,0\n"


@pytest.fixture
def save(tmp_path):
    def write(content):
        (tmp_path / "table.csv").write_text(content, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def with_mechanisms(path, ndim=3, names=("A", "B")):
    survey = rb.Survey(np.eye(2, ndim), np.ones((1, ndim)), source_names=names)
    return mechanisms.applied(survey, Namespace(mechanisms=path))


def layers(path, depths):
    """Return the fields of a 1D model at some depths."""
    model = rb.read_model(path)
    return {n: np.interp(depths, model.axes[2], v[0, 0]) for n, v in model.fields.items()}


@pytest.mark.parametrize(
    "content",
    [
        "id,strike (rad),dip (rad),rake (rad)\nB,0,0.785398,1.570796\nA,0,1.570796,0\n",
        "id,strike,dip,rake\n,rad,rad,rad\nB,0,0.785398,1.570796\nA,0,1.570796,0\n",
        "evid,strike_deg,dip_deg,rake_deg\nB,0,45,90\nA,0,90,0\n",
        "shot,strike (°),dip (°),rake (°)\nB,0°,45°,90°\nA,0°,90°,0°\n",
        FAULTS + "A,0,90,0\nC,0,-999,0\nC,0,1,0\n",
    ],
)
def test_faults_are_read_in_their_unit_and_matched_by_name(save, content):
    assert_allclose(with_mechanisms(save(content)).moments, [STRIKE_SLIP, THRUST], atol=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FAULTS + "A,90,90,180\n", "lines 3 and 4 give the source 'A' different"),
        (FAULTS.replace("45", "145"), "line 2 has 145 under 'dip'"),
        (FAULTS.replace("dip", "dip (gon)"), "'gon' of dip is not known"),
        ("strike,dip,rake,m0\n0,90,0,1\n0,90,0,-999\n", "line 3 has -999 under 'm0'"),
    ],
)
def test_doubtful_faults_are_refused(save, content, message):
    with pytest.raises(ValueError, match=message):
        with_mechanisms(save(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("fx,fy,fz\n1,9,2\n3,9,4\n", "'fy' were not used"),
        ("quake,fx,fz\nB,1,2\nA,3,4\n", "unknown names were not used: 'quake'"),
        ("id,fx,fz\n2,1,2\n1,3,4\n", "no names, so the rows are taken in order"),
        ("fx (kN),fz (N)\n1,2\n3,4\n", "values in kn are used as they are"),
    ],
)
def test_what_is_ignored_of_mechanisms_is_reported(save, content, message):
    with pytest.warns(rb.RbseisWarning, match=message):
        assert with_mechanisms(save(content), 2, None).forces.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "content", ["t,amplitude\nms,V\n1,0\n2,5\n3,-1\n", "t_ms,amp\n1 ms,0\n2 ms,5\n3 ms,-1\n"]
)
def test_a_wavelet_may_have_units_under_its_header_or_in_its_cells(save, content):
    assert_allclose(read_wavelet(save(content))([1e-3, 2e-3, 3e-3]), [0, 5, -1], atol=1e-9)


def test_gaps_in_a_wavelet_are_named(save):
    content = "t_ms,amplitude\n0,0\n1,5\n2,-1\n3,\n"
    with pytest.warns(rb.RbseisWarning, match="left out: 5"):
        assert read_wavelet(save(content)).samples.tolist() == [0, 5, -1]
        with pytest.raises(ValueError, match="line 6 has 4 after 2"):
            read_wavelet(save(content + "4,0\n"))


@pytest.mark.parametrize("last", ["", "-", "inf", "∞", "Half-space", ">40", "0"])
def test_the_last_layer_needs_no_thickness(save, last):
    found = layers(save(f"thickness_m,vp\n5,800\n10,1500\n{last},3000\n"), [4, 14, 16])
    assert_allclose(found["velocity"], [800, 1500, 3000])


@pytest.mark.parametrize(
    "header", ["top,vp,vs,rho\nft,ft/s,km/s,g/cm3", "top_ft,vp_ft_s,vs_km/s,density_g_cm3"]
)
def test_layers_are_read_in_their_units(save, header):
    found = layers(save(f"{header}\n0,5000,0.8,2\n100,10000,1.5,2.5\n"), [30, 31])
    assert_allclose([*found.values()], [[1524, 3048], [800, 1500], [2000, 2500]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("top_m,vp\n0,800\n10,~1500\n20,3000\n", "line 3 has '~1500' under 'vp'"),
        ("thickness_m,vp\n,800\n10,1500\n", "line 2 has '' under 'thickness_m'"),
        ("thickness_m vp\n5 800\n  1500\n", "line 3 has 1 values"),
        ("top_m,vp\n0,800\n-10,1500\n", "line 3 has -10 under 'top_m'"),
        ("top_m,vp,density (lb/ft3)\n0,800,120\n", "give density in kg/m3 or g/cm3"),
        ("0 5.0\n10 6.0\n", "a table headed such as top_m,vp"),
    ],
)
def test_a_faulty_layer_is_refused_and_not_skipped(save, content, message):
    with pytest.raises(ValueError, match=message):
        rb.read_model(save(content))


def test_a_misspelt_column_of_layers_is_reported(save):
    with pytest.warns(rb.RbseisWarning, match="not used: 'Vshear'"):
        assert rb.read_model(save("top_m,vp,Vshear\n0,800,400\n")).vs is None


def test_s_layers_may_have_their_own_title(save):
    content = "P\n 2\n 5.3 0.0 1\n 6.0 5.0 1\n\nS model\n 2\n 3.0 0.0 1\n 3.5 5.0 1\nend\n"
    assert_allclose(layers(save(content), [4000, 6000])["vs"], [3000, 3500])


def test_tables_are_found_on_any_sheet(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes"])
    for content in (FAULTS, "t_ms,amplitude\n0,0\n1,5\n2,-1", "top_m,vp\n0,800\n10,1500"):
        sheet = book.create_sheet()
        for line in content.split():
            sheet.append(line.split(","))
    book.save(path := tmp_path / "survey.xlsx")
    assert_allclose(with_mechanisms(path).moments, [STRIKE_SLIP, THRUST], atol=1e-12)
    assert read_wavelet(path).samples.tolist() == [0, 5, -1]
    assert_allclose(layers(path, [9, 11])["velocity"], [800, 1500])


@pytest.mark.parametrize(
    ("content", "point"),
    [
        ("x_ft,elevation_ft\n0,-9999\n10,100\n", [3.048, -30.48]),
        ('"0","-9999"\n"10","100"\n', [10, -100]),
        (
            "ncols 2\nnrows 1\nxllcenter 0\nyllcenter 0\ncellsize 10\n"
            "NODATA_value -3.4028234663852886e+38\n-3.4028235e+38 100\n",
            [10, 0, -100],
        ),
    ],
)
def test_voids_in_topography_are_left_out(save, content, point):
    with pytest.warns(rb.RbseisWarning) as said:
        assert_allclose(read_topography(save(content)), [point])
    assert "1 points have no elevation" in str(said[-1].message)


def test_a_faulty_first_point_does_not_pass_for_a_title(save):
    with pytest.warns(rb.RbseisWarning), pytest.raises(ValueError, match="line 2 has 'n/a'"):
        read_topography(save("Line,3\nn/a,100\n10,101\n"))


def test_a_shot_table_may_have_whole_numbers_with_a_point(save, tmp_path):
    survey = rb.Survey([(0, 0)], [(10, 0), (20, 0)])
    rb.write_seismograms(path := tmp_path / "a.sgy", rb.Seismograms(survey, np.eye(2), 1e-3))
    (stations := tmp_path / "stations.csv").write_text("id,x,depth\n1,20,0\n2,10,0\n3,0,0\n")
    shots = save("record,source_id,first,last\n1.0,3.0,2.0,1.0\n")
    found = rb.read_seismograms(path, stations=stations, shots=shots).survey
    assert found.receivers[found.pairs[:, 1], 0].tolist() == [10, 20]


def test_a_shot_that_nothing_ties_to_traces_is_refused(save, tmp_path):
    (stations := tmp_path / "stations.csv").write_text("id,x,depth\n1,0,0\n2,10,0\n")
    shots = save("time,x,depth\n,0,0\n2024-01-01T00:00:00,5,0\n")
    with pytest.raises(ValueError, match="line 2 has no file, record or time"):
        rb.read_seismograms(tmp_path / "day.mseed", stations=stations, shots=shots, duration=1)
