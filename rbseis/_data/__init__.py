"""Plain data: models, surveys, wavelets, seismograms and picks."""

from rbseis._data.frame import Frame
from rbseis._data.model import Model
from rbseis._data.records import Picks, Seismograms
from rbseis._data.survey import Survey
from rbseis._data.wavelet import Wavelet, ricker

__all__ = ["Frame", "Model", "Picks", "Seismograms", "Survey", "Wavelet", "ricker"]
