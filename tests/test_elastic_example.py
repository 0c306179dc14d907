"""The example that inverts earthquakes for Vp and Vs in 3D, run small."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = Path(__file__).parents[1] / "examples" / "elastic_earthquakes.py"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rbseis.RbseisWarning")  # of arrivals near a node
@pytest.mark.ci_only
def test_each_anomaly_is_found_in_its_own_field(tmp_path, monkeypatch, capsys):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    small = ["--events=8", "--stations=3", "--frequency=2", "--iterations=3"]
    monkeypatch.setattr(sys, "argv", [str(SCRIPT), "-o", str(tmp_path / "found.png"), *small])
    names = runpy.run_path(str(SCRIPT))
    pyplot.close("all")

    assert (tmp_path / "found.png").stat().st_size > 10_000
    delays = np.array(re.findall(r"from (\S+) to (\S+) ms", capsys.readouterr().out), float)
    assert delays.shape == (2, 2) and (delays[:, 1] < 0.8 * delays[:, 0]).all()
    vp, vs = (names["found"].fields[n] / names["start"].fields[n] - 1 for n in ("velocity", "vs"))
    intrusion, cracks = (10, 12, 7), (20, 12, 7)
    assert vp[intrusion] > 2 * abs(vp[cracks])
    assert vs[cracks] < -2 * abs(vs[intrusion])
