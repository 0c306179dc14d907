"""A trace with what its headers say, whichever format it came in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rbseis._data.checks import Floats
from rbseis._files.common import warn


class Direction(NamedTuple):
    """The unit vector along which a sensor's positive motion points.

    Its `axes` are "map" for (east, north, down), "grid" for (x, y, down), or "ray" for (away from
    the source, 90° clockwise from that, down).
    """

    axes: str
    vector: tuple[float, float, float]

    @classmethod
    def on_map(cls, azimuth: float, dip: float) -> "Direction":
        """Return the direction `azimuth` degrees clockwise from north and `dip` degrees down."""
        a, d = np.radians([azimuth, dip])
        east, north, down = np.round([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)], 15)
        return cls("map", (east, north, down))


# Exploration formats count z down, as SEG's polarity standard does.
SEG_DIRECTIONS = {
    "X": Direction("grid", (1, 0, 0)),
    "Y": Direction("grid", (0, 1, 0)),
    "Z": Direction("grid", (0, 0, 1)),
    "R": Direction("ray", (1, 0, 0)),
    "T": Direction("ray", (0, 1, 0)),
}
# Seismological ones count it up. The key is the last letter of the channel's code.
SEED_DIRECTIONS = SEG_DIRECTIONS | {
    "E": Direction("map", (1, 0, 0)),
    "N": Direction("map", (0, 1, 0)),
    "Z": Direction("map", (0, 0, -1)),
}


@dataclass(frozen=True)
class Overrides:
    """What the user says of the files, in place of their headers. Units are sizes in metres."""

    dt: float | None = None
    t0: float | None = None
    length_unit: float | None = None
    depth_unit: float | None = None
    calibrate: bool = True


@dataclass
class Trace:
    """One trace, in metres and seconds.

    Attributes
    ----------
    path, samples, dt
        `dt` is 0 if the file does not give it.
    delay : float or None
        The time of the first sample after the shot, if the file says.
    clock, reference : int or None
        For formats that keep UTC, in nanoseconds: the time of the first sample, and the time
        that stands for the shot if nothing gives that.
    source, receiver : ndarray, shape (3,), or None
        (x, y, depth), as `layout` says.
    layout : {"grid", "3d", "line", "degrees", "mixed"}
        "3d" stays 3D even where y is constant. "line" has only a distance along a spread.
        "degrees" has longitude and latitude, and "mixed" has them in only some of a file's traces.
    record : str
        The number or name of the field record.
    source_ids, receiver_ids : tuple of str
        The names by which tables may know the two stations, the likeliest first.
    slot : int or None
        In formats with numbered channels, the receiver's place along its record's spread.
    component : str
        Its code, such as "Z" or "00.HHZ". Empty if the file does not tell components apart.
    direction : Direction or None
    upward : bool or None
        Whether the file says that upward motion, or more pressure, is positive.
    gain : float
        The size of one count, which is 0 if it is unknown.
    quantity : int
        The format's code for what the samples measure, or for their unit; 0 if it has none.
    notes : mapping
        Those of its file, if rbseis wrote that.
    """

    path: Path
    samples: Floats
    dt: float
    delay: float | None = None
    clock: int | None = None
    reference: int | None = None
    source: Floats | None = None
    receiver: Floats | None = None
    layout: str = "grid"
    record: str = ""
    source_ids: tuple[str, ...] = ()
    receiver_ids: tuple[str, ...] = ()
    slot: int | None = None
    component: str = ""
    direction: Direction | None = None
    upward: bool | None = None
    gain: float = 1.0
    quantity: int = 0
    notes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def site(self) -> tuple[object, ...]:
        """What the channels of one station have in common, in formats with station codes."""
        return (*self.receiver_ids, *(() if self.receiver is None else self.receiver[:2]))


def number_receivers(traces: Sequence[Trace], channels: Sequence[int]) -> None:
    """Give a slot to each of a file's traces, and add its channel to its `receiver_ids`.

    Slots follow the numbers of the `channels`, so that one that is absent leaves a gap.
    """
    records: dict[str, list[int]] = {}
    for index, trace in enumerate(traces):
        records.setdefault(trace.record, []).append(index)
    if len(records) == len(traces):  # the field only counts the traces
        records = {"": list(range(len(traces)))}
    for members in records.values():
        gather, numbers = [traces[i] for i in members], np.array([channels[i] for i in members])
        components = {trace.component for trace in gather} - {""}
        if len(components) > 1 and not (gather[0].notes or 1 < len(set(numbers)) < len(numbers)):
            numbers = _sensor_numbers(gather, len(components)) + 1
        distinct, slots = np.unique(numbers, return_inverse=True)
        steps = np.diff(distinct)
        if len(components) < 2 and (np.diff(numbers) <= 0).any():
            slots = np.arange(len(numbers))
        elif len(steps) < 2 or np.ptp(steps) > 0:  # an even step is a way of numbering, not gaps
            slots = numbers - distinct[0]
        for trace, number, slot in zip(gather, numbers.tolist(), slots.tolist(), strict=True):
            trace.receiver_ids, trace.slot = (*trace.receiver_ids, str(number)), slot
            if len(components) == 1:  # the code of a dead trace does not say which it is
                (trace.component,) = components


def _sensor_numbers(gather: list[Trace], count: int) -> np.ndarray:
    """Return which sensor each channel belongs to, where they have `count` components each."""
    seen: dict[object, int] = {}
    places = [None if t.receiver is None else tuple(t.receiver) for t in gather]
    sensors = np.array([seen.setdefault(place, len(seen)) for place in places])
    if 1 < len(seen) < len(gather):
        return sensors
    index, codes = np.arange(len(gather)), [trace.component for trace in gather]
    each = max(len(gather) // count, 1)
    # The channels run either sensor by sensor, or component by component.
    for sensors, component in (divmod(index, count), divmod(index, each)[::-1]):
        if len({(c, code) for c, code in zip(component, codes, strict=True) if code}) == count:
            return sensors
    warn(
        gather[0].path,
        "the components come in no regular order, so a new receiver is taken to start wherever "
        "one repeats",
    )
    taken: list[set[str]] = [set()]
    for place, code in enumerate(codes):
        if code and code in taken[-1]:
            taken.append(set())
        taken[-1].add(code)
        index[place] = len(taken) - 1
    return index
