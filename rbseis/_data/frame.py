"""The map projection that ties a survey's metres to latitude and longitude."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data.checks import Floats


@dataclass(frozen=True)
class Frame:
    """A map projection, with x east and y north in metres.

    Attributes
    ----------
    crs : str
        The projection, as any text that pyproj accepts. Files store this text.

    Examples
    --------
    A survey that was read in degrees has one as its `frame`. This one spans the date line:

    >>> from rbseis._data.frame import Frame
    >>> frame = Frame.around([-17.0, -17.0], [179.9, -179.9])
    >>> x, y = frame.to_local([-17.0, -17.0], [179.9, -179.9])
    >>> x.round().tolist()
    [-10649.0, 10649.0]
    >>> frame.to_geographic(x, y)[1].round(6).tolist()
    [179.9, -179.9]
    """

    crs: str

    @classmethod
    def around(cls, latitudes: ArrayLike, longitudes: ArrayLike) -> "Frame":
        """Return an azimuthal equidistant projection centred on some places, in degrees."""
        # The mean of directions, unlike that of angles, is right across the date line.
        longitude = np.degrees(np.angle(np.mean(np.exp(1j * np.radians(longitudes)))))
        latitude = np.mean(np.asarray(latitudes))
        return cls(f"+proj=aeqd +lat_0={latitude:.4f} +lon_0={longitude:.4f} +datum=WGS84 +units=m")

    def to_local(self, latitudes: ArrayLike, longitudes: ArrayLike) -> tuple[Floats, Floats]:
        """Return x and y in metres, from latitudes and longitudes in degrees."""
        if (np.abs(np.asarray(latitudes, float)) > 90).any():
            raise ValueError("latitudes must be within 90 degrees: give them before the longitudes")
        x, y = self._projection()(np.asarray(longitudes, float), np.asarray(latitudes, float))
        return np.asarray(x), np.asarray(y)

    def to_geographic(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Return latitude and longitude in degrees."""
        east, north = self._projection()(np.asarray(x, float), np.asarray(y, float), inverse=True)
        return np.asarray(north), np.asarray(east)

    def _projection(self) -> Any:
        import pyproj  # only here, as it is slow to import and most surveys have no frame

        try:
            projection = pyproj.Proj(self.crs, preserve_units=False)
        except pyproj.exceptions.CRSError as error:
            raise ValueError(f"{self.crs!r} is not a map projection ({error})") from None
        if not projection.crs.is_projected:
            raise ValueError(f"{self.crs!r} is in degrees: give a projection, such as a UTM zone")
        return projection
