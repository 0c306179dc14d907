"""What users stored with rbseis 0.1.0 opens whole, and its checkpoints resume."""

import gzip
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import released
from released import RECORDS

import rbseis as rb
from rbseis._inversion.archive import read_archive, write_archive
from rbseis._inversion.options import grid_digest
from rbseis._inversion.version_1.start import fitted_start
from rbseis._problem.identity import digest

HELD = json.loads(gzip.decompress((RECORDS / "files.json.gz").read_bytes()))
RUNS = sorted(path.stem for path in RECORDS.glob("checkpoints/*.zip"))
pytestmark = pytest.mark.filterwarnings("ignore:no pictures were drawn")


@pytest.mark.parametrize("name", HELD)
def test_a_released_file_opens_whole(name):
    if name.endswith(".sgy"):
        pytest.importorskip("segyio")
    np.testing.assert_equal(released.contents(released.read(RECORDS / "files" / name)), HELD[name])


@pytest.mark.parametrize("name", [name for name in HELD if name.startswith("result")])
def test_a_released_result_loses_nothing_when_it_is_saved_again(name, tmp_path):
    rb.read_result(RECORDS / "files" / name).save(tmp_path / name)
    np.testing.assert_equal(released.contents(rb.read_result(tmp_path / name)), HELD[name])


class StoppedRun:
    """A run that the release left unfinished, unpacked in the current folder."""

    def __init__(self, name):
        shutil.unpack_archive(RECORDS / "checkpoints" / f"{name}.zip")
        self.name, self.called_back = name, []
        self.reached = json.loads(Path("reached.json").read_text(encoding="utf-8"))
        self.finished = len(self.reached["history"]) - 1
        if name == "command_fitted_start":
            start = fitted_start(rb.read_picks("picks.csv"), None, None)
            self.as_if_computed_here("start", grid_digest(start))
        if name == "command_records":
            data = rb.Problem(rb.read_seismograms("line.sgy"), estimate="wavelet")._data
            pulse = [getattr(data.wavelet, each) for each in ("samples", "dt", "t0", "frequency")]
            settings = data.settings | {"solver": "FGA(launch='point')"}
            self.as_if_computed_here("problem", [digest(settings, data.arrays(pulse))])
        self.records = self.files()
        if name not in released.COMMANDS:
            with np.load("inputs.npz") as archive:
                self.inputs = dict(archive)

    def as_if_computed_here(self, key, value):
        """Record a digest as the release would have, with this processor, NumPy and SciPy.

        Their rounding changes a fitted start and an estimated wavelet. The model that the run
        reached is still checked against `reached`.
        """
        for path in Path("checkpoint").iterdir():
            header, arrays = read_archive(path, "checkpoint", 1)
            if header["identity"][key] != value:
                header["identity"][key] = value
                write_archive(path, "checkpoint", 1, header, arrays)

    def files(self):
        return {path: path.read_bytes() for path in Path("checkpoint").rglob("*") if path.is_file()}

    def resume(self, more):
        """Repeat the user's call with `more` iterations than had ended, and check what is kept."""
        if self.name in released.COMMANDS:
            result = released.invert_by_command(self.name, self.finished + more)
        else:
            result = released.invert(
                self.name,
                self.inputs,
                self.finished + more,
                callback=lambda _, iteration: self.called_back.append(iteration.number),
            )
        assert self.records.items() <= self.files().items(), "a record was changed or removed"
        history, recorded = released.contents(result.history), self.reached["history"]
        for found, expected in zip(history[: self.finished], recorded[:-1], strict=True):
            values = [np.array(list(each.values()), dtype=float) for each in (found, expected)]
            np.testing.assert_allclose(*values, rtol=1e-9, err_msg=f"{found} is not {expected}")
        # The last finished model may be measured again, with the current solver.
        for key in ("number", "stage"):
            assert history[self.finished][key] == recorded[-1][key]
        assert result.left_out.tolist() == self.reached["left_out"]
        return result


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Without Matplotlib the command line draws no pictures, which would take most of its time.
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_released_checkpoint_resumes_from_its_last_finished_iteration(name):
    run = StoppedRun(name)
    standing = run.resume(more=0)
    assert (standing.iterations, run.called_back) == (run.finished, [])
    for key in ("velocity", "spacing", "origin"):
        np.testing.assert_allclose(getattr(standing.model, key), run.reached["model"][key], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_released_checkpoint_keeps_its_history_and_goes_on(name):
    run = StoppedRun(name)
    standing = run.resume(more=0)
    further = run.resume(more=2)
    assert [step.number for step in further.history] == list(range(run.finished + 3))
    # Both runs measured their final model with the current solver, so these can be compared.
    assert further.misfits[-1] < standing.misfits[-1]
    if name not in released.COMMANDS:
        assert run.called_back == [run.finished + 1, run.finished + 2]
        # The folder holds records of both versions, and must resume from the newer ones.
        again = run.resume(more=2)
        np.testing.assert_allclose(again.model.velocity, further.model.velocity, rtol=1e-6)
        assert run.called_back == [run.finished + 1, run.finished + 2]


@pytest.mark.parametrize(
    ("name", "changed"), [("descent", "times"), ("descent", "start"), ("waveforms", "traces")]
)
def test_a_released_checkpoint_of_other_inputs_is_refused_and_left_alone(name, changed):
    run = StoppedRun(name)
    run.inputs[changed] = 1.001 * run.inputs[changed]
    with pytest.raises(ValueError, match="another run"):
        run.resume(more=1)
    assert run.files() == run.records
