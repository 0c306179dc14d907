"""Where the stations are, and which pairs of them were recorded."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data.checks import Floats, Indices, Mask, finite_array, real_array, some
from rbseis._data.frame import Frame

MOST_PAIRS = 100_000_000  # their indices alone take 1.6 GB

# What a survey may know beyond positions and pairs, in arrays with one row for each source.
PER_SOURCE = ("forces", "moments", "origin_times", "magnitudes", "shots")
_ARGUMENTS = ("sources", "receivers", "pairs", "source_names", "receiver_names", "frame")


class Survey:
    """Source and receiver positions, and the pairs of them that have data.

    Parameters
    ----------
    sources, receivers : array_like, shape (n, d)
        Coordinates ``(x, z)`` or ``(x, y, z)`` in the model's length unit. z is depth.
    pairs : array_like of int, shape (m, 2), optional
        Source and receiver indices; repeats are allowed. By default every pair, source by source.
    source_names, receiver_names : sequence of str, optional
    forces : array_like, shape (sources, d), optional
    moments : array_like, shape (sources, d, d), optional
        A point force or a moment tensor for each source. Either makes the waves elastic.
    frame : optional
        The map projection of x and y, for stations that were given by latitude and longitude.
    origin_times : array_like of numpy.datetime64, shape (sources,), optional
        For earthquakes, the times from which their travel times are counted.
    magnitudes : array_like, shape (sources,), optional
    shots : array_like of bool, shape (sources,), optional
        The sources whose position and time are known, so that relocation leaves them alone.

    Attributes
    ----------
    sources, receivers, pairs : ndarray
    source_names, receiver_names : list of str or None
    forces, moments, origin_times, magnitudes, shots : ndarray or None
    frame

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 10)], [(30, 50), (40, 10)], receiver_names=["A", "B"])
    >>> survey.pairs.tolist(), survey.offsets.tolist()
    ([[0, 0], [0, 1]], [50.0, 40.0])
    """

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        pairs: ArrayLike | None = None,
        *,
        source_names: Sequence[str] | None = None,
        receiver_names: Sequence[str] | None = None,
        forces: ArrayLike | None = None,
        moments: ArrayLike | None = None,
        frame: Frame | None = None,
        origin_times: ArrayLike | None = None,
        magnitudes: ArrayLike | None = None,
        shots: ArrayLike | None = None,
    ) -> None:
        self.sources = _positions("sources", sources)
        self.receivers = _positions("receivers", receivers)
        if self.sources.shape[1] != self.receivers.shape[1]:
            raise ValueError(
                f"sources have {self.sources.shape[1]} coordinates and receivers have "
                f"{self.receivers.shape[1]}: give both as (x, z) or both as (x, y, z)"
            )
        counts = (len(self.sources), len(self.receivers))
        if pairs is None and counts[0] * counts[1] > MOST_PAIRS:
            raise ValueError(
                f"{counts[0]} sources and {counts[1]} receivers make over {MOST_PAIRS:,} pairs, "
                "the limit: list the pairs that have data in pairs="
            )
        self.pairs: Indices = (
            np.indices(counts).reshape(2, -1).T.copy() if pairs is None else _pairs(pairs, counts)
        )
        self.source_names = _names("source_names", source_names, counts[0])
        self.receiver_names = _names("receiver_names", receiver_names, counts[1])
        if forces is not None and moments is not None:
            raise ValueError("give the sources forces or moments, not both")
        vector = counts[0], self.ndim
        self.forces = None if forces is None else _each("forces", forces, vector)
        self.moments = None if moments is None else _moments(moments, (*vector, self.ndim))
        self.frame = frame
        self.origin_times = None if origin_times is None else _dates(origin_times, counts[0])
        self.magnitudes: Floats | None = None
        if magnitudes is not None:
            self.magnitudes = _shaped(
                "magnitudes", real_array("magnitudes", magnitudes), counts[:1]
            )
        self.shots: Mask | None = None if shots is None else _each("shots", shots, counts[:1]) != 0

    @property
    def elastic(self) -> bool:
        """Whether the sources are forces or moment tensors, and the receivers record vectors."""
        return self.forces is not None or self.moments is not None

    @property
    def ndim(self) -> int:
        """2 or 3."""
        return self.sources.shape[1]

    @property
    def offsets(self) -> Floats:
        """The straight distance between the stations of each pair, shape (m,)."""
        source, receiver = pair_ends(self)
        return np.linalg.norm(source - receiver, axis=1)

    def select(self, rows: ArrayLike) -> "Survey":
        """Return the same stations with only some pairs, given as indices or as a mask."""
        # The stations are shared, so that a small part of a large catalogue costs little.
        part = copy.copy(self)
        counts = len(self.sources), len(self.receivers)
        part.pairs = _pairs(self.pairs[np.asarray(rows)], counts)
        return part

    def replace(self, **changes: Any) -> "Survey":
        """Return a survey with some of the constructor's arguments changed."""
        return Survey(**{name: getattr(self, name) for name in _ARGUMENTS + PER_SOURCE} | changes)

    def __repr__(self) -> str:
        return (
            f"<Survey: {len(self.sources)} sources, {len(self.receivers)} receivers, "
            f"{len(self.pairs)} pairs in {self.ndim}D>"
        )


def pair_ends(survey: Survey) -> tuple[Floats, Floats]:
    """Return the position of the source and of the receiver of each pair, each shape (m, d)."""
    return survey.sources[survey.pairs[:, 0]], survey.receivers[survey.pairs[:, 1]]


def path_numbers(survey: Survey) -> Indices:
    """Return a number for each pair, which reciprocal and repeated pairs share."""
    stations = np.vstack([survey.sources, survey.receivers])
    station = np.unique(stations, axis=0, return_inverse=True)[1].ravel()
    ends = np.sort(station[survey.pairs + np.array([0, len(survey.sources)])], axis=1)
    return np.unique(ends[:, 0] * len(stations) + ends[:, 1], return_inverse=True)[1]


def _positions(name: str, values: ArrayLike) -> Floats:
    positions = finite_array(name, values)
    if positions.size == 0:
        raise ValueError(f"{name} is empty: a survey needs at least one source and one receiver")
    if positions.ndim != 2 or positions.shape[1] not in (2, 3):
        raise ValueError(
            f"{name} has shape {positions.shape}: give one row of (x, z) or (x, y, z) per station"
        )
    return positions


def _names(name: str, values: Sequence[str] | None, count: int) -> list[str] | None:
    if values is not None and (isinstance(values, str) or len(values) != count):
        raise ValueError(f"{name} must list one name for each of the {count} stations")
    return None if values is None else [str(value) for value in values]


def _shaped(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return `array` with a row for each source, if it has that or is one row for all."""
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} has shape {array.shape}: give one for each source, shape {shape}")
    return np.broadcast_to(array, shape).copy()


def _each(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return _shaped(name, finite_array(name, values), shape)


def _moments(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    moments = _each("moments", values, shape)
    skew = np.abs(moments - moments.transpose(0, 2, 1)).max(axis=(1, 2))
    if len(wrong := np.flatnonzero(skew > 1e-6 * np.abs(moments).max(axis=(1, 2)))):
        raise ValueError(
            f"moment tensors are symmetric, but those of sources {some(wrong)} are not"
        )
    return moments


def _dates(values: ArrayLike, count: int) -> np.ndarray:
    try:
        dates = np.array(values, dtype="datetime64[ns]")
    except (TypeError, ValueError) as error:
        raise ValueError(f"origin_times must be dates, such as numpy.datetime64: {error}") from None
    return _shaped("origin_times", dates, (count,))


def _pairs(values: ArrayLike, counts: tuple[int, int]) -> Indices:
    pairs = finite_array("pairs", values)
    if pairs.size == 0:
        raise ValueError("pairs is empty: a survey needs at least one source-receiver pair")
    if pairs.ndim != 2 or pairs.shape[1] != 2 or (pairs != np.round(pairs)).any():
        raise ValueError("pairs must be integers, one row of (source, receiver) indices per pair")
    outside = ((pairs < 0) | (pairs >= counts)).any(axis=1)
    if outside.any():
        raise ValueError(
            f"pairs {some(np.flatnonzero(outside))} name stations that do not exist: indices "
            f"start at 0, and there are {counts[0]} sources and {counts[1]} receivers"
        )
    return pairs.astype(np.intp)
