"""What a catalogue's file says, before its stations are looked up and its places projected."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from math import nan
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

NO_TIME = np.datetime64("NaT", "us")


@dataclass
class Event:
    """An earthquake or a shot. The depth is in metres below sea level; NaN and NaT are unknown."""

    name: str
    time: np.datetime64 = NO_TIME
    latitude: float = nan
    longitude: float = nan
    depth: float = nan
    magnitude: float = nan
    shot: bool = False


@dataclass(frozen=True)
class Station:
    """A sensor, with its elevation in metres and the dates between which it stood there."""

    name: str
    latitude: float
    longitude: float
    elevation: float
    network: str = ""
    start: np.datetime64 = NO_TIME
    end: np.datetime64 = NO_TIME

    @property
    def code(self) -> str:
        """The name with its network, if that is known, as in ``IV.NRCA``."""
        return f"{self.network}.{self.name}" if self.network else self.name


@dataclass
class Bulletin:
    """The events and picks of a file, in its order.

    Picks are kept in columns of machine numbers, so that a million take 50 MB.

    Attributes
    ----------
    station_names, phase_names : dict
        The names as the file spells them, with the numbers by which `station` and `phase` refer
        to them.
    event, station, phase, time, weight, error, line : array
        One value for each pick. Times count from the event's `time`, in seconds.
    stations : list of Station
        The positions of the stations, if the file has them.
    untimed : set of int
        The events whose `time` is only that of a pick, because the file has no origin time.
    """

    path: Path
    format: str
    events: list[Event] = field(default_factory=list)
    stations: list[Station] = field(default_factory=list)
    untimed: set[int] = field(default_factory=set)
    station_names: dict[str, int] = field(default_factory=dict)
    phase_names: dict[str, int] = field(default_factory=dict)
    event: array = field(default_factory=lambda: array("q"))
    station: array = field(default_factory=lambda: array("i"))
    phase: array = field(default_factory=lambda: array("i"))
    time: array = field(default_factory=lambda: array("d"))
    weight: array = field(default_factory=lambda: array("d"))
    error: array = field(default_factory=lambda: array("d"))
    line: array = field(default_factory=lambda: array("q"))

    def add_pick(
        self,
        event: int,
        station: str,
        phase: str,
        time: float,
        weight: float = 1.0,
        error: float = nan,
        line: int = 0,
    ) -> None:
        """Add a pick. Its weight is inversely proportional to its error, and 0 if it is unused."""
        self.event.append(event)
        self.station.append(self.station_names.setdefault(station, len(self.station_names)))
        self.phase.append(self.phase_names.setdefault(phase, len(self.phase_names)))
        self.time.append(time)
        self.weight.append(weight)
        self.error.append(error)
        self.line.append(line)

    def add_picks(
        self, event: ArrayLike, stations: Iterable[str], phases: Iterable[str], *values: ArrayLike
    ) -> None:
        """Add many picks, whose `values` are their times, weights, errors and lines."""
        for column, names, numbers in (
            (self.station, stations, self.station_names),
            (self.phase, phases, self.phase_names),
        ):
            column.extend(numbers.setdefault(name, len(numbers)) for name in names)
        columns = self.event, self.time, self.weight, self.error, self.line
        for column, given in zip(columns, (event, *values), strict=True):
            column.frombytes(np.asarray(given, dtype=column.typecode).tobytes())

    def extend(self, other: "Bulletin") -> None:
        """Append the events, picks and stations of another file."""
        first = len(self.events)
        stations, phases = list(other.station_names), list(other.phase_names)
        self.add_picks(
            first + np.asarray(other.event),
            (stations[number] for number in other.station),
            (phases[number] for number in other.phase),
            *(other.time, other.weight, other.error, other.line),
        )
        self.events += other.events
        self.stations += other.stations
        self.untimed |= {first + event for event in other.untimed}


def calendar_time(
    year: float, month: float, day: float, hour: float, minute: float, second: float
) -> np.datetime64:
    """Return a date and time. Seconds may be negative or reach 60, as location programs write."""
    if year < 100:
        year += 1900 if year >= 60 else 2000
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    return np.datetime64(datetime(int(year), int(month), int(day)) + clock, "us")


def class_weight(quality: float) -> float:
    """Return the weight of a class of HYPO71 or VELEST: each doubles the error, and 4 is unused."""
    return 0.5**quality if quality < 4 else 0.0
