"""The forces or moment tensors that make a survey's waves elastic."""

import re
from argparse import ArgumentParser, Namespace

import numpy as np

import rbseis as rb
from rbseis._cli.output import say
from rbseis._data.checks import Floats, some
from rbseis._files.columns import joined, named
from rbseis._files.common import reading, warn
from rbseis._files.stations import report_unknown, station_key
from rbseis._files.table import Table, parse_table, table_text

OPTIONS = ("force", "moment", "mechanisms")

_FORCES = {2: ("fx", "fz"), 3: ("fx", "fy", "fz")}
_MOMENTS = {2: ("mxx", "mzz", "mxz"), 3: ("mxx", "myy", "mzz", "mxy", "mxz", "myz")}
_ANGLES = ("strike", "dip", "rake")
_SOURCE = "source src shot event ev"
_COLUMNS = {name: name for name in (*_FORCES[3], *_MOMENTS[3], *_ANGLES, "m0")} | named(
    "id", "id name", _SOURCE, joined(_SOURCE, "id")
)


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options that give the sources a mechanism."""
    group = parser.add_argument_group("elastic sources (x is east, y north and z down)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--force", type=float, nargs="+", metavar="F", help="of every source: fx [fy] fz")
    parts = "mxx mzz mxz, or mxx myy mzz mxy mxz myz"
    add("--moment", type=float, nargs="+", metavar="M", help=f"of every source: {parts}")
    add("--mechanisms", metavar="FILE", help="a table of those columns, or of strike, dip and rake")


def applied(survey: rb.Survey, options: Namespace) -> rb.Survey:
    """Return `survey` with the mechanisms that the options give, if any."""
    if options.mechanisms is not None:
        with reading(options.mechanisms) as file:
            content = table_text(file, _COLUMNS, ["strike", "mxx", "fx"]).replace("°", "")
            return _from_table(parse_table(file, content, _COLUMNS, _advice(survey.ndim)), survey)
    for flag, values, names in (
        ("--force", options.force, _FORCES[survey.ndim]),
        ("--moment", options.moment, _MOMENTS[survey.ndim]),
    ):
        if values is not None and len(values) != len(names):
            raise ValueError(f"in {survey.ndim}D, {flag} takes the numbers {' '.join(names)}")
        if values is not None:
            return _with_components(survey, names, np.array([values]))
    return survey


def check_medium(survey: rb.Survey, model: rb.Model) -> None:
    """Refuse elastic sources in a model without Vs, and say if Vs is going to be ignored."""
    if survey.elastic and model.vs is None:
        raise ValueError(
            "elastic waves need an S velocity, and the model has none: give a ratio, as in "
            "--vp-vs 1.73, or a NetCDF model with the variable vs"
        )
    if model.vs is not None and not survey.elastic:
        say("waves", "acoustic, so Vs is not used (--force or --moment makes them elastic)")


def _advice(ndim: int) -> str:
    choices = [_FORCES[ndim], _MOMENTS[ndim], *[_ANGLES] * (ndim == 3)]
    return f"mechanisms in {ndim}D need the columns {' or '.join(map(', '.join, choices))}"


def _from_table(table: Table, survey: rb.Survey) -> rb.Survey:
    report_unknown(table)
    rows = _rows_of_sources(table, survey)
    for names in (_MOMENTS[survey.ndim], _FORCES[survey.ndim]):
        if all(name in table for name in names):
            _report_ignored(table, names)
            values = np.column_stack([table.numbers(name) for name in names])
            return _with_components(survey, names, values[rows])
    if survey.ndim == 2 or not all(name in table for name in _ANGLES):
        raise ValueError(_advice(survey.ndim))
    _report_ignored(table, (*_ANGLES, "m0"))
    strike, dip, rake = (_radians(table, name) for name in _ANGLES)
    size = table.numbers("m0") if "m0" in table else np.ones(len(dip))
    # These catch columns in the wrong order, and a mark such as -999 for an unknown value.
    for name, wrong, allowed in (
        ("dip", (dip < 0) | (dip > np.radians(90.1)), "from 0 to 90 degrees"),
        ("m0", size <= 0, "a positive moment"),
    ):
        if faulty := [row for row in rows if wrong[row]]:
            raise ValueError(
                f"line {table.lines[faulty[0]]} has {table.cells(name)[faulty[0]]} under "
                f"{table.column(name).name!r}: give {allowed}"
            )
    moments = _double_couples(strike, dip, rake) * size[:, None, None]
    return survey.replace(forces=None, moments=moments[rows])


def _radians(table: Table, role: str) -> Floats:
    unit = table.column(role).unit or "deg"
    if not unit.startswith(("deg", "rad")):
        raise ValueError(f"the unit {unit!r} of {role} is not known: use deg or rad")
    return table.numbers(role) if unit.startswith("rad") else np.radians(table.numbers(role))


def _report_ignored(table: Table, used: tuple[str, ...]) -> None:
    """Warn of the columns besides those `used`, and of units of force or moment other than SI."""
    if spare := [repr(c.name) for c in table.columns if c.role not in (*used, "id", None)]:
        warn(table.path, f"the columns {some(spare)} were not used")
    units = {c.unit for c in table.columns if c.unit and c.role in used and c.role not in _ANGLES}
    if foreign := sorted(unit for unit in units if not re.fullmatch(r"n\W*m?", unit)):
        warn(table.path, f"values in {some(foreign)} are used as they are, and not converted")


def _rows_of_sources(table: Table, survey: rb.Survey) -> list[int]:
    """Return each source's row: by name if both have names, and otherwise in order."""
    if "id" in table and survey.source_names is not None:
        rows: dict[str, int] = {}
        wanted = set(map(station_key, survey.source_names))
        cells = list(zip(*(table.cells(c.role) for c in table.columns if c.role), strict=True))
        for row, name in enumerate(table.cells("id")):
            first = rows.setdefault(station_key(name), row)
            if cells[first] != cells[row] and station_key(name) in wanted:
                raise ValueError(
                    f"lines {table.lines[first]} and {table.lines[row]} give the source {name!r} "
                    "different mechanisms: keep one"
                )
        if lacking := [name for name in survey.source_names if station_key(name) not in rows]:
            raise ValueError(f"it has no row for the sources {some(lacking)}")
        return [rows[station_key(name)] for name in survey.source_names]
    if len(table.lines) != len(survey.sources):
        raise ValueError(
            f"it has {len(table.lines)} rows for {len(survey.sources)} sources: give one for each, "
            "in their order"
        )
    if "id" in table:
        warn(table.path, "the survey's sources have no names, so the rows are taken in order")
    return list(range(len(table.lines)))


def _with_components(survey: rb.Survey, names: tuple[str, ...], values: Floats) -> rb.Survey:
    """Return `survey` with the components `names`, from one row for all sources or one for each."""
    if not values.any(axis=1).all():
        raise ValueError(f"a source whose {', '.join(names)} are all 0 sends out no wave")
    values = np.broadcast_to(values, (len(survey.sources), len(names)))
    if names == _FORCES[survey.ndim]:
        return survey.replace(forces=values, moments=None)
    axes = "xz" if survey.ndim == 2 else "xyz"
    columns = [[names.index(f"m{min(a, b)}{max(a, b)}") for b in axes] for a in axes]
    return survey.replace(forces=None, moments=values[:, columns])


def _double_couples(strike: Floats, dip: Floats, rake: Floats) -> Floats:
    """Return the unit moment tensors of slip on faults, with axes east, north and down."""
    along = np.stack([np.sin(strike), np.cos(strike), 0 * strike], axis=1)
    down_dip = np.stack(
        [np.cos(dip) * np.cos(strike), -np.cos(dip) * np.sin(strike), np.sin(dip)], axis=1
    )
    # The normal points into the hanging wall, whose motion the rake gives.
    normal = np.stack(
        [np.sin(dip) * np.cos(strike), -np.sin(dip) * np.sin(strike), -np.cos(dip)], axis=1
    )
    slip = np.cos(rake)[:, None] * along - np.sin(rake)[:, None] * down_dip
    couple = normal[:, :, None] * slip[:, None, :]
    return couple + couple.transpose(0, 2, 1)
