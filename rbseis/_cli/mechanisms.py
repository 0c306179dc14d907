"""The forces or moment tensors that make a survey's waves elastic."""

from argparse import ArgumentParser, Namespace

import numpy as np

import rbseis as rb
from rbseis._cli.output import say
from rbseis._data.checks import Floats, some
from rbseis._files import text
from rbseis._files.common import reading
from rbseis._files.stations import station_key
from rbseis._files.table import Table, parse_table

OPTIONS = ("force", "moment", "mechanisms")

_FORCES = {2: ("fx", "fz"), 3: ("fx", "fy", "fz")}
_MOMENTS = {2: ("mxx", "mzz", "mxz"), 3: ("mxx", "myy", "mzz", "mxy", "mxz", "myz")}
_ANGLES = ("strike", "dip", "rake")
_COLUMNS = {name: name for name in (*_FORCES[3], *_MOMENTS[3], *_ANGLES, "m0")} | dict.fromkeys(
    ("id", "name", "source", "sourceid", "event", "eventid"), "id"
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
            advice = _advice(survey.ndim)
            return _from_table(parse_table(file, text.read_text(file), _COLUMNS, advice), survey)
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
    rows = _rows_of_sources(table, survey)
    for names in (_MOMENTS[survey.ndim], _FORCES[survey.ndim]):
        if all(name in table for name in names):
            values = np.column_stack([table.numbers(name) for name in names])
            return _with_components(survey, names, values[rows])
    if survey.ndim == 2 or not all(name in table for name in _ANGLES):
        raise ValueError(_advice(survey.ndim))
    moments = _double_couples(*(np.radians(table.numbers(name)) for name in _ANGLES))
    if "m0" in table:
        moments *= table.numbers("m0")[:, None, None]
    return survey.replace(forces=None, moments=moments[rows])


def _rows_of_sources(table: Table, survey: rb.Survey) -> list[int]:
    """Return each source's row: by name if both have names, and otherwise in order."""
    if "id" in table and survey.source_names is not None:
        rows = {station_key(name): row for row, name in enumerate(table.cells("id"))}
        if lacking := [name for name in survey.source_names if station_key(name) not in rows]:
            raise ValueError(f"it has no row for the sources {some(lacking)}")
        return [rows[station_key(name)] for name in survey.source_names]
    if len(table.lines) != len(survey.sources):
        raise ValueError(
            f"it has {len(table.lines)} rows for {len(survey.sources)} sources: give one for each, "
            "in their order"
        )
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
