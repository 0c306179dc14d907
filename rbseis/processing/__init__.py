"""Preparing field data for an inversion. Each function returns new data and leaves its input."""

from rbseis.processing._picking import first_breaks
from rbseis.processing._plane import Plane, project_to_plane
from rbseis.processing._traces import bandpass, mute, resample, to_line_source

__all__ = [
    "Plane",
    "bandpass",
    "first_breaks",
    "mute",
    "project_to_plane",
    "resample",
    "to_line_source",
]
