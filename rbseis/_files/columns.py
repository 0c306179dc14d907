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
_TIME += " firstarrivaltime firstbreaktime fbtime fbpick"
_ERROR = "e err error errors sigma std stdev stddev sd uncertainty unc standarderror"
_COORDINATE = "coord coordinate pos position loc location"

# Names that have no axis or may mean something else, with any unit after them.
_VAGUE = re.compile(
    r"event.*|[a-z]+\W?_?(pos|position|loc|location)(?![\W_]*[xyz])([\W_].*)?", re.I
)

# Units of neither length nor time, and the roles whose names may end in one, as in vp_km_s.
OTHER_UNIT = re.compile(r"(k?m|ft)/s(ec)?|k?g/(c?m\^?3|cc)|deg(rees?)?|rad(ians?)?|m?v|counts")
_OTHER_ROLES = ("vp", "vs", "density", "strike", "dip", "rake", "amplitude")


def named(role: str, *names: str) -> dict[str, str]:
    """Return a vocabulary in which every word of `names` has one `role`."""
    return dict.fromkeys(" ".join(names).split(), role)


def joined(first: str, second: str) -> str:
    """Return every word of `first` joined to every word of `second`, in both orders."""
    return " ".join(f"{a}{b} {b}{a}" for a in first.split() for b in second.split())


def _station(kind: str, prefixes: str) -> dict[str, str]:
    roles: dict[str, str] = {}
    for axis, words in _AXES.items():
        # One-letter words other than x, y and z would make names such as "se" or "er".
        words = " ".join(word for word in words.split() if word != "e")
        names = joined(prefixes, f"{words} {joined(words, _COORDINATE)}")
        roles |= named(f"{kind}_{axis}", names)
    # A position without an axis is the distance along a line.
    roles |= named(f"{kind}_x", joined(prefixes, _COORDINATE))
    return roles | named(f"{kind}_id", prefixes, joined(prefixes, _ID))


PICKS: Vocabulary = (
    _station("source", f"{_SOURCE} event")
    | _station("receiver", f"{_RECEIVER} rx")
    | named("receiver_x", "rx")  # though it is the receiver itself in Rx_X
    | named("time", _TIME)
    | named("error", _ERROR, joined(_ERROR, "t tt time pick traveltime"), "dt")
    | named("valid", "valid")
    | named("earliest_time", "tmin mintime earliest lower lowerbound")
    | named("latest_time", "tmax maxtime latest upper upperbound")
    | named("phase_text", "phase phases phasename phasetype phasehint wave wavetype")
    | named("record", "record fieldrecord ffid")
    | named("offset", "offset")
    | named("derived", "predicted residual leftout")
)
STATIONS: Vocabulary = named("id", _ID, _RECEIVER, "point channel", joined(_RECEIVER, _ID)) | {
    name: axis
    for axis, words in _AXES.items()
    for name in named(axis, words, joined(words, f"{_COORDINATE} station receiver"))
}
SOURCES: Vocabulary = {
    **STATIONS,
    **{name: role.removeprefix("source_") for name, role in _station("source", _SOURCE).items()},
    **named("id", "sp shotpoint"),
}
TOPOGRAPHY: Vocabulary = {
    **STATIONS,
    **named("x", "distance dist chainage position"),
    **named("elevation", "h topo topography"),
    **named("longitude", "lon long longitude"),
    **named("latitude", "lat latitude"),
}
SHOTS: Vocabulary = (
    _station("source", _SOURCE)
    | {name: f"source_{role}" for name, role in STATIONS.items() if role != "id"}
    | named("source_id", "id name")
    | named("source_latitude", "lat latitude", joined(_SOURCE, "lat latitude"))
    | named("source_longitude", "lon long longitude", joined(_SOURCE, "lon long longitude"))
    | named("file", "file filename path")
    | named("record", "record fieldrecord ffid")
    | named("first_receiver_id", "firstreceiver firstreceiverid firststation first")
    | named("last_receiver_id", "lastreceiver lastreceiverid laststation last")
    | named("receiver_id", "receiver receiverid")
    | named("shot_time", "time shottime origin origintime utc timeutc")
)
WAVELET: Vocabulary = named("time", "t time") | named("amplitude", "amplitude amp wavelet value")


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
    for cut in (-1, -2) if unit is None else ():
        role, ending = vocabulary.get("".join(words[:cut])), "/".join(words[cut:])
        if role in _OTHER_ROLES and OTHER_UNIT.fullmatch(ending):
            return Column(name, role, ending)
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


def named_columns(names: Sequence[str], vocabulary: Vocabulary, known: str) -> list[Column]:
    """Return the columns that a user named. `known` lists good names, for a message."""
    columns = [parse_name(name, vocabulary) for name in names]
    for column in columns:
        if column.role is None and column.name not in ("", "-", "_", "skip"):
            raise ValueError(
                f"the column name {column.name!r} is not known: use {known}, and skip for a "
                "column that is not needed"
            )
    return [column if column.role else Column("") for column in columns]


def without_vague_rivals(columns: list[Column]) -> list[Column]:
    """Take the role from a column such as ``event``, if a plainer name has that role too."""
    plain = {column.role for column in columns if not _VAGUE.fullmatch(column.name)}
    return [Column(c.name) if _VAGUE.fullmatch(c.name) and c.role in plain else c for c in columns]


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
