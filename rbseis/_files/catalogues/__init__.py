"""Catalogues of earthquakes, their stations and their 1D models.

Each format is parsed into a `Bulletin`, which says only what the file says. `assembly` then looks
up the stations, projects all places to metres, and reports what it has to leave out.
"""

from rbseis._files.catalogues.layers import is_layer_model, read_layer_model
from rbseis._files.catalogues.reading import is_catalogue, read_catalogue, read_events
from rbseis._files.catalogues.stations import is_geographic, read_geographic_stations

__all__ = [
    "is_catalogue",
    "is_geographic",
    "is_layer_model",
    "read_catalogue",
    "read_events",
    "read_geographic_stations",
    "read_layer_model",
]
