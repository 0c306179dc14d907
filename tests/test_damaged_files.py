"""Binary files that were cut short, left packed, or are not what their names say."""

import bz2
import gzip
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import rbseis as rb
from rbseis._cli.inputs import stored_result

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("read", [rb.read_seismograms, rb.read_model, rb.read_picks])
def test_packed_files_and_web_pages_are_named(tmp_path, read):
    path = tmp_path / "download"
    for packer in (gzip, bz2, lzma):
        path.write_bytes(packer.compress((DATA / "seismograms_v1.sgy").read_bytes()))
        with pytest.raises(ValueError, match="download: it is compressed: unpack it"):
            read(path)
    path.write_text("<!DOCTYPE html>\n<html><body>Not found</body></html>\n")
    with pytest.raises(ValueError, match="download: it is a web page"):
        read(path)


def test_segy_that_ends_in_zeros_or_too_soon_is_reported(tmp_path):
    path, survey = tmp_path / "shot.sgy", rb.Survey([(0, 1)], [(10, 0), (20, 0)])
    rb.write_seismograms(path, rb.Seismograms(survey, np.ones((2, 10)), 1e-3))
    whole = path.read_bytes()
    path.write_bytes(whole[:-280].ljust(len(whole), b"\0"))
    with pytest.warns(rb.RbseisWarning) as said:
        assert_array_equal(rb.read_seismograms(path).traces[0], 1)
    assert any("last trace and header are all zeros" in str(each.message) for each in said)
    path.write_bytes(whole[:-4])
    with pytest.raises(ValueError, match=r"truncated.*copy it again"):
        rb.read_seismograms(path)


def test_sac_without_a_whole_header_is_refused(tmp_path):
    pytest.importorskip("obspy")
    (tmp_path / "a.sac").write_text("  0.01  -12345.0\n")
    with pytest.raises(ValueError, match=r"shorter than a header.*copy it again"):
        rb.read_seismograms(tmp_path / "a.sac")


def test_raw_doubles_are_not_called_truncated(tmp_path):
    np.full((3, 4), 2000.0).tofile(tmp_path / "vp.bin")
    with pytest.raises(ValueError, match="float64 and must be saved as float32"):
        rb.read_model(tmp_path / "vp.bin", shape=(3, 4), spacing=10.0)


def test_a_result_is_known_by_a_suffix_in_capitals(tmp_path):
    path = shutil.copy(DATA / "result_v2.npz", tmp_path / "RESULT.NPZ")
    assert stored_result(str(path)) == path
