"""File formats. Whatever is read is converted to metres and seconds, with z as depth."""

from rbseis._files.models import read_model, write_model
from rbseis._files.pick_tables import write_picks, write_residuals
from rbseis._files.picks import read_picks, read_survey
from rbseis._files.segy import write_seismograms
from rbseis._files.seismograms import read_seismograms
from rbseis._files.topography import read_topography

__all__ = [
    "read_model",
    "read_picks",
    "read_seismograms",
    "read_survey",
    "read_topography",
    "write_model",
    "write_picks",
    "write_residuals",
    "write_seismograms",
]
