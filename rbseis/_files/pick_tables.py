"""Writing picks and residuals as CSV, which `read_picks` and spreadsheets read."""

import csv
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Picks, Seismograms, Survey
from rbseis._data.checks import Floats, instance_of, real_array
from rbseis._data.storage import atomic_write
from rbseis._files.common import PathLike


def write_picks(path: PathLike, picks: Picks) -> None:
    """Write picks, which must be in metres and seconds, as a CSV table with units in its header."""
    instance_of("picks", picks, Picks)
    _write(path, picks.survey, _time_columns(picks))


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
    residuals : array_like, shape (pairs,) or (pairs, samples)
        Observed minus predicted, as from `Problem.residuals` or a result. Residual traces are
        written as their RMS, beside that of the observed traces. NaN leaves an empty cell.
    left_out : array_like of bool, shape (pairs,), optional
        The pairs that were kept out of the fit. They get a 1 in a column of that name.
    """
    values = real_array("residuals", residuals)
    if values.ndim not in (1, 2) or len(values) != len(observed.survey.pairs):
        raise ValueError(f"residuals has shape {values.shape}: it needs one row for each pair")
    columns = {"offset_m": observed.survey.offsets}
    if isinstance(observed, Picks):
        columns |= _time_columns(observed) | {"predicted_s": observed.times - values}
    elif values.ndim == 2:
        columns |= {"observed_rms": observed.traces.std(axis=1)}
    if values.ndim == 2:
        columns |= {"residual_rms": np.sqrt(np.mean(values**2, axis=1))}
    else:
        columns |= {"residual_s": values}
    if left_out is not None:
        if np.shape(left_out) != (len(values),):
            raise ValueError("left_out needs one flag for each pair")
        columns |= {"left_out": np.asarray(left_out, dtype=bool).astype(int)}
    _write(path, observed.survey, columns)


def _time_columns(picks: Picks) -> dict[str, Floats]:
    return {"t_s": picks.times} | ({} if picks.errors is None else {"error_s": picks.errors})


def _write(path: PathLike, survey: Survey, values: Mapping[str, Floats]) -> None:
    columns: dict[str, Sequence[str | float]] = {}
    source, receiver = survey.pairs.T
    if survey.source_names and survey.receiver_names:
        columns["source_id"] = [_inert(survey.source_names[i]) for i in source]
        columns["receiver_id"] = [_inert(survey.receiver_names[i]) for i in receiver]
    for kind, positions in (("s", survey.sources[source]), ("r", survey.receivers[receiver])):
        for axis, column in zip("xz" if survey.ndim == 2 else "xyz", positions.T, strict=True):
            columns[f"{kind}{axis}_m"] = column.tolist()
    for name, column in values.items():
        columns[name] = [value if np.isfinite(value) else "" for value in column.tolist()]
    # Excel needs the byte-order mark to see UTF-8, and other programs trip on it.
    names = "".join(map(str, [*columns.get("source_id", ()), *columns.get("receiver_id", ())]))
    encoding = "utf-8" if names.isascii() else "utf-8-sig"
    with atomic_write(path) as temporary, temporary.open("w", encoding=encoding, newline="") as out:
        out.write(",".join(columns) + "\n")
        writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerows(zip(*columns.values(), strict=True))


def _inert(name: str) -> str:
    """Mark as text a name that a spreadsheet would run as a formula, or we take for a comment."""
    return "'" + name if name.startswith(tuple("=+-@\t\r'#%!/")) else name
