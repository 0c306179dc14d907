"""Writing picks and residuals as tables, which `read_picks` and spreadsheets read."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Survey
from rbseis._data.checks import Floats, instance_of, real_array
from rbseis._data.storage import atomic_write
from rbseis._files.common import PathLike
from rbseis._files.sgt import write_sgt
from rbseis._files.stations import first_appearances

_BLOCK = 10_000  # rows that are turned into text at a time


def write_picks(path: PathLike, picks: Picks, *, comment: str = "") -> None:
    """Write picks as a CSV table with units in its header, or as a pyGIMLi file.

    Parameters
    ----------
    path : path
        The suffix ``.sgt`` asks for pyGIMLi's format, which has neither names nor phases.
    picks : Picks
        In metres and seconds.
    comment : str, optional
        A note for the top of the file, such as how the picks were made.

    Examples
    --------
    >>> import rbseis as rb
    >>> picks = rb.Picks(rb.Survey([(0, 0)], [(10, 0), (20, -1)]), [0.01, 0.02])
    >>> rb.write_picks("line.sgt", picks)
    >>> rb.read_picks("line.sgt").survey.receivers.tolist()
    [[10.0, 0.0], [20.0, -1.0]]
    """
    instance_of("picks", picks, Picks)
    suffix = Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".vs"):
        raise ValueError(f"{path}: picks are written as .csv, which spreadsheets open, or as .sgt")
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    if suffix == ".sgt":
        write_sgt(path, picks, heading)
    else:
        _write(path, picks.survey, _time_columns(picks), heading)


def write_residuals(
    path: PathLike,
    observed: Picks | Seismograms,
    residuals: ArrayLike,
    *,
    left_out: ArrayLike | None = None,
) -> None:
    """Write a CSV table with the stations, offset and residual of each pair.

    Parameters
    ----------
    path : path
    observed : Picks or Seismograms
        In metres and seconds.
    residuals : array_like, shape (pairs,) or that of the traces
        Observed minus predicted, as from `Problem.residuals` or a result. Residual traces are
        written as their RMS, beside that of the observed traces. The delays of several arrivals,
        shape (pairs, arrivals), get a column each. NaN leaves an empty cell.
    left_out : array_like of bool, shape (pairs,), optional
        The pairs that were kept out of the fit. They get a 1 in a column of that name.

    Examples
    --------
    >>> import rbseis as rb
    >>> picks = rb.Picks(rb.Survey([(0, 0)], [(10, 0)]), [0.5], phases="S")
    >>> rb.write_residuals("residuals.csv", picks, [0.125])
    >>> with open("residuals.csv") as table:
    ...     print(table.read())
    sx_m,sz_m,rx_m,rz_m,offset_m,phase,t_s,predicted_s,residual_s
    0.0,0.0,10.0,0.0,10.0,"S",0.5,0.375,0.125
    """
    values = real_array("residuals", residuals)
    if values.ndim not in (1, 2, 3) or len(values) != len(observed.survey.pairs):
        raise ValueError(f"residuals has shape {values.shape}: it needs one row for each pair")
    columns = {"offset_m": observed.survey.offsets}
    several = isinstance(observed, Seismograms) and values.ndim == 2
    several = several and values.shape[1] != len(observed.times)
    if isinstance(observed, Picks):
        columns |= _time_columns(observed) | {"predicted_s": observed.times - values}
    elif values.ndim > 1 and not several:
        columns |= {"observed_rms": _rms(observed.traces - observed.traces.mean(-1, keepdims=True))}
    if several:
        columns |= {f"residual_{n}_s": delays for n, delays in enumerate(values.T, 1)}
    elif values.ndim > 1:
        columns |= {"residual_rms": _rms(values)}
    else:
        columns |= {"residual_s": values}
    if left_out is not None:
        if np.shape(left_out) != (len(values),):
            raise ValueError("left_out needs one flag for each pair")
        columns |= {"left_out": np.asarray(left_out, dtype=bool).astype(int)}
    _write(path, observed.survey, columns)


def _rms(traces: Floats) -> Floats:
    """Return the RMS of each pair's trace, over the components that it has."""
    power = np.ma.masked_invalid(np.mean(traces**2, axis=-1).reshape(len(traces), -1))
    return np.sqrt(power.mean(axis=1).filled(np.nan))


def _time_columns(picks: Picks) -> dict[str, np.ndarray]:
    columns = {"phase": picks.phases, "t_s": picks.times, "error_s": picks.errors}
    return {name: column for name, column in columns.items() if column is not None}


def _write(
    path: PathLike, survey: Survey, values: Mapping[str, np.ndarray], heading: str = ""
) -> None:
    columns: dict[str, np.ndarray] = {}
    source, receiver = survey.pairs.T
    named = ("source", survey.source_names, source), ("receiver", survey.receiver_names, receiver)
    for kind, labels, rows in named:
        if labels:
            columns[f"{kind}_id"] = np.array(labels)[rows]
    _, distinct = first_appearances(*survey.sources.T, *filter(None, [survey.source_names]))
    if len(distinct) < len(survey.sources):  # repeated shots, which must not be read as one
        columns["record"] = source + 1
    for kind, positions in (("s", survey.sources[source]), ("r", survey.receivers[receiver])):
        for axis, column in zip("xz" if survey.ndim == 2 else "xyz", positions.T, strict=True):
            columns[f"{kind}{axis}_m"] = column
    write_columns(path, columns | dict(values), heading)


def write_columns(path: PathLike, columns: Mapping[str, ArrayLike], heading: str = "") -> None:
    """Write a CSV table under a `heading`, with text in quotes and empty cells for NaN."""
    arrays = [np.asarray(column) for column in columns.values()]
    words = [heading, *columns, *(w for a in arrays if a.dtype.kind == "U" for w in np.unique(a))]
    # Excel needs the byte-order mark to see UTF-8, and other programs trip on it.
    encoding = "utf-8" if "".join(words).isascii() else "utf-8-sig"
    with atomic_write(path) as temporary, temporary.open("w", encoding=encoding, newline="") as out:
        out.write(heading + ",".join(columns) + "\n")
        writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for start in range(0, len(arrays[0]), _BLOCK):
            cells = [_cells(array[start : start + _BLOCK]) for array in arrays]
            writer.writerows(zip(*cells, strict=True))


def _cells(column: np.ndarray) -> list[str | float]:
    if column.dtype.kind == "U":
        return [_inert(cell) for cell in column.tolist()]
    if column.dtype.kind == "f":
        return np.where(np.isfinite(column), column.astype(object), "").tolist()
    return column.tolist()


def _inert(name: str) -> str:
    """Mark as text a name that a spreadsheet would run as a formula, or we take for a comment."""
    return "'" + name if name.startswith(tuple("=+-@\t\r'#%!/")) else name
