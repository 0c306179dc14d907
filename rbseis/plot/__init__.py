"""Pictures of models, fields, data and results. They need the ``plot`` extra.

Each function returns a Matplotlib figure, to save with ``figure.savefig(path)`` or to show with
``pyplot.show()``. With ``ax``, it draws in that panel of a figure of your own. ``units`` names the
length and time units that the data are in; it changes only the labels.
"""

from rbseis.plot._curves import traveltimes
from rbseis.plot._earthquakes import cross_sections, depth_slices, profiles, relocations
from rbseis.plot._fit import misfits, residuals
from rbseis.plot._gather import gather
from rbseis.plot._grids import field, model
from rbseis.plot._summary import summary

__all__ = [
    "cross_sections",
    "depth_slices",
    "field",
    "gather",
    "misfits",
    "model",
    "profiles",
    "relocations",
    "residuals",
    "summary",
    "traveltimes",
]
