"""What the name of a table's column says: its role, and its unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rbseis._files.common import METRES, SECONDS

# A vocabulary maps a name, in lower case and without separators or unit, to a role.
Vocabulary = Mapping[str, str]

_SOURCE = "s src source shot sou tx transmitter emitter"
_RECEIVER = "r g rec rcv recv receiver geophone geo group sensor station sta"
_AXES = {
    "x": "x e east easting",
    "y": "y north northing",
    "z": "z depth",
    "elevation": "elevation elev height altitude alt",
}
_ID = "id no nr num number name code index #"
_TIME = "t tt time times traveltime traveltimes ttime pick picks picktime tobs observed"
_TIME += " observedtime arrival arrivaltime firstarrival firstbreak fb"
_ERROR = "e err error errors sigma std stdev stddev sd uncertainty unc standarderror"
_COORDINATE = "coord coordinate pos position"


def _named(role: str, *names: str) -> dict[str, str]:
    return dict.fromkeys(" ".join(names).split(), role)


def _joined(first: str, second: str) -> str:
    """Return every word of `first` joined to every word of `second`, in both orders."""
    return " ".join(f"{a}{b} {b}{a}" for a in first.split() for b in second.split())


def _station(kind: str, prefixes: str) -> dict[str, str]:
    roles: dict[str, str] = {}
    for axis, words in _AXES.items():
        # One-letter words other than x, y and z would make names such as "se" or "er".
        words = " ".join(word for word in words.split() if word != "e")
        names = _joined(prefixes, f"{words} {_joined(words, _COORDINATE)}")
        roles |= _named(f"{kind}_{axis}", names)
    return roles | _named(f"{kind}_id", prefixes, _joined(prefixes, _ID))


PICKS: Vocabulary = (
    _station("source", _SOURCE)
    | _station("receiver", _RECEIVER)
    | _named("time", _TIME)
    | _named("error", _ERROR, _joined(_ERROR, "t tt time pick traveltime"), "dt")
    | _named("valid", "valid")
    | _named("earliest_time", "tmin mintime earliest lower lowerbound")
    | _named("latest_time", "tmax maxtime latest upper upperbound")
    | _named("phase_text", "phase phases phasename phasetype phasehint wave wavetype")
    | _named("record", "record fieldrecord ffid")
    | _named("offset", "offset")
    | _named("derived", "predicted residual leftout")
)
STATIONS: Vocabulary = _named("id", _ID, _RECEIVER, "point channel", _joined(_RECEIVER, _ID)) | {
    name: axis
    for axis, words in _AXES.items()
    for name in _named(axis, words, _joined(words, f"{_COORDINATE} station receiver"))
}
SOURCES: Vocabulary = {
    **STATIONS,
    **{name: role.removeprefix("source_") for name, role in _station("source", _SOURCE).items()},
    **_named("id", "sp shotpoint"),
}
TOPOGRAPHY: Vocabulary = {
    **STATIONS,
    **_named("x", "distance dist chainage position"),
    **_named("elevation", "h topo topography"),
    **_named("longitude", "lon long longitude"),
    **_named("latitude", "lat latitude"),
}
SHOTS: Vocabulary = (
    _station("source", _SOURCE)
    | {name: f"source_{role}" for name, role in STATIONS.items() if role != "id"}
    | _named("source_id", "id name")
    | _named("source_latitude", "lat latitude", _joined(_SOURCE, "lat latitude"))
    | _named("source_longitude", "lon long longitude", _joined(_SOURCE, "lon long longitude"))
    | _named("file", "file filename path")
    | _named("record", "record fieldrecord ffid")
    | _named("first_receiver_id", "firstreceiver firstreceiverid firststation first")
    | _named("last_receiver_id", "lastreceiver lastreceiverid laststation last")
    | _named("receiver_id", "receiver receiverid")
    | _named("shot_time", "time shottime origin origintime utc timeutc")
)
WAVELET: Vocabulary = _named("time", "t time") | _named("amplitude", "amplitude amp wavelet value")


@dataclass(frozen=True)
class Column:
    """A column's name as written, its role (None if unknown), and its unit if the name has one."""

    name: str
    role: str | None = None
    unit: str | None = None

    @property
    def numeric(self) -> bool:
        """Whether the cells are numbers, and not names."""
        texts = ("id", "file", "record", "shot_time", "derived", "offset", "_text")
        return self.role is not None and not self.role.endswith(texts)


def parse_name(name: str, vocabulary: Vocabulary) -> Column:
    """Recognise a name such as ``t_ms`` or ``Source X [m]``."""
    bare, unit = name.lower(), None
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}]\W*", bare):
        bare, unit = bracketed.groups()
    words = re.findall(r"[^\s_\-.,:/*'\"]+", bare)
    if unit is None and len(words) > 1 and words[-1] in (*SECONDS, *METRES, "%"):
        stem = words[:-2] if words[-2] == "in" else words[:-1]
        role = vocabulary.get("".join(stem))
        # The s of "t_s" is a unit, and that of "x_s" is the source.
        if (role and (words[-1] not in METRES) == _is_time(role)) or role == "derived":
            return Column(name, role, words[-1])
    joined = "".join(words)
    glued = re.fullmatch(r"(.+?)([mnuμ]s|sec)", joined)
    if glued and joined not in vocabulary and _is_time(vocabulary.get(glued[1], "")):
        joined, unit = glued.groups()
    return Column(name, vocabulary.get(joined), unit or None)


def column_names(given: str | Sequence[str] | None) -> list[str]:
    """Return the names that a user gave to a table's columns, in one string or in a list."""
    if isinstance(given, str):
        given = given.split(",") if "," in given else given.split()
    return [name.strip() if name else "" for name in (() if given is None else given)]


def _is_time(role: str) -> bool:
    return "time" in role or "error" in role


def group_words(words: Sequence[str], vocabulary: Vocabulary) -> list[Column]:
    """Return the columns of a header in which spaces separate both names and their words."""
    columns: list[Column] = []
    while words:
        count = 1
        for longer in range(2, min(len(words), 5) + 1):
            role = parse_name(" ".join(words[:longer]), vocabulary).role
            # "t err" is two columns, unless the time has had its own.
            early = role == "error" and parse_name(words[0], vocabulary).role == "time"
            if role and not (early and all(column.role != "time" for column in columns)):
                count = longer
        columns.append(parse_name(" ".join(words[:count]), vocabulary))
        words = words[count:]
    return columns
