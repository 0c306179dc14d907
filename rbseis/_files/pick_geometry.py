"""Where the stations of a pick table are, by its own columns and by the tables given with it."""

from dataclasses import dataclass

import numpy as np

from rbseis._data import Survey
from rbseis._data.checks import Floats, some
from rbseis._files.common import METRES, warn
from rbseis._files.sgt import sensor_rows
from rbseis._files.stations import (
    StationTable,
    coordinates,
    disagreeing,
    first_appearances,
    report_elevations,
    survey_from_rows,
    wrong_offsets,
)
from rbseis._files.table_cells import Table

_KINDS = ("source", "receiver")
# What `write_picks` calls its columns. Their z is depth, whatever it looks like.
_OUR_COLUMNS = {"sx_m", "sz_m", "rx_m", "rz_m", "t_s"}


@dataclass(frozen=True)
class PickGeometry:
    """The tables that may place the stations of a pick table.

    Attributes
    ----------
    stations : StationTable or None
        The user's table, which holds the sources too unless there are `shots`.
    shots : StationTable or None
    sensors : StationTable or None
        Those that a .sgt file lists itself.
    """

    stations: StationTable | None = None
    shots: StationTable | None = None
    sensors: StationTable | None = None

    def survey(self, table: Table, length_unit: str | None) -> Survey:
        """Return the survey with one pair for each row of `table`."""
        self._check(table)
        sides = [self._side(table, kind, length_unit) for kind in _KINDS]
        (sources, source_names), (receivers, receiver_names) = sides
        if sources.shape[1] != receivers.shape[1]:
            raise ValueError("y is given for one station only: give it for both, or for neither")
        records = table.cells("record") if "record" in table else None
        survey = survey_from_rows(sources, receivers, source_names, receiver_names, records)
        if "offset" in table:
            _compare_offsets(table, sources, receivers, length_unit)
        ours = {column.name for column in table.columns} >= _OUR_COLUMNS
        if not ours and self.stations is None:
            report_elevations(table, np.vstack([survey.sources, survey.receivers]))
        frame = self.stations and self.stations.frame
        return survey if frame is None else survey.replace(frame=frame)

    def _table_of(self, kind: str) -> StationTable | None:
        return (self.shots or self.stations) if kind == "source" else self.stations

    def _refuse_degrees(self, kind: str) -> None:
        """Refuse a table in degrees, since the picks' own metres are not on its map."""
        if self.stations and self.stations.frame:
            raise ValueError(
                f"its {kind}s are in metres, and {self.stations.path} is in degrees: list the "
                f"{kind}s there by name too, or give both in metres"
            )

    def _check(self, table: Table) -> None:
        found = ", ".join(column.name for column in table.columns)
        for kind in _KINDS:
            if f"{kind}_x" not in table and not (self._table_of(kind) or self.sensors):
                raise ValueError(
                    "the picks name their stations but have no coordinates: give a station table "
                    'of id, x, y and depth or elevation, as in stations="stations.csv"'
                )
        if self.stations and not any(f"{kind}_id" in table for kind in _KINDS):
            raise ValueError(
                f"a station table needs source_id and receiver_id columns, not {found}"
            )
        for axes in (["y"], ["z", "elevation"]):
            source, receiver = (any(f"{kind}_{axis}" in table for axis in axes) for kind in _KINDS)
            if source != receiver and not (self.stations or self.shots):
                raise ValueError(
                    f"the columns {found} give {axes[0]} for one station only: add the other's"
                )

    def _side(
        self, table: Table, kind: str, length_unit: str | None
    ) -> tuple[Floats, list[str] | None]:
        """Return each row's position and name for its source, or for its receiver."""
        names = table.cells(f"{kind}_id") if f"{kind}_id" in table else None
        listed, own = self._table_of(kind), None
        if self.sensors is not None:
            rows = sensor_rows(table, f"{kind}_id", self.sensors)
            own, names = self.sensors.positions[rows], [self.sensors.names[row] for row in rows]
        elif f"{kind}_x" in table:
            own = coordinates(table, f"{kind}_", length_unit)
        if listed is None or names is None:
            assert own is not None
            self._refuse_degrees(kind)
            _report_moved(table, kind, names, own)
            return own, names
        # A table that is given beside complete coordinates is meant to replace them. But where
        # only one side has coordinates, the table is there for the other, whose numbers may clash.
        complete = self.sensors is not None or all(f"{k}_x" in table for k in _KINDS)
        replaces = complete or own is None or listed is self.shots
        if own is not None and not (replaces and listed.has(names)):
            self._refuse_degrees(kind)
            if listed.has(names):
                _compare(table, kind, own, listed, names, "those beside the picks")
            elif replaces:
                warn(
                    table.path,
                    f"{listed.path.name} lacks some of the {kind}s, so all {kind}s keep the "
                    "positions beside the picks",
                )
            return own, names
        rows = listed.rows(names)
        if own is not None:
            _compare(table, kind, own, listed, names, f"those of {listed.path.name}")
        return listed.positions[rows], [listed.names[row] for row in rows]


def _compare(
    table: Table, kind: str, own: Floats, listed: StationTable, names: list[str], used: str
) -> None:
    theirs = listed.positions[listed.rows(names)]
    if own.shape == theirs.shape:
        distances = np.linalg.norm(own - theirs, axis=1)
    else:
        distances = np.abs(own[:, 0] - theirs[:, 0])
    if (apart := disagreeing(distances, listed.positions)).any():
        which = sorted({names[row] for row in np.flatnonzero(apart)})
        warn(
            table.path,
            f"the positions of the {kind}s {some(which)} "
            f"disagree with {listed.path.name} by up to {distances.max():.3g} m (lines "
            f"{some(table.lines[apart])}); {used} are used",
        )


def _report_moved(table: Table, kind: str, names: list[str] | None, positions: Floats) -> None:
    if names is None or "record" in table:  # in each record, a channel may be somewhere else
        return
    station, first = first_appearances(names)
    distances = np.linalg.norm(positions - positions[first[station]], axis=1)
    if (moved := distances > 0).any():
        warn(
            table.path,
            f"the {kind}s {some([names[i] for i in first[np.unique(station[moved])]])} have more "
            f"than one position (lines {some(table.lines[moved])}); each is used as it is given",
        )


def _compare_offsets(
    table: Table, sources: Floats, receivers: Floats, length_unit: str | None
) -> None:
    try:
        unit = table.column("offset").unit or (
            "source_x" in table and table.column("source_x").unit
        )
        stated = table.numbers("offset", gaps=True) * METRES[length_unit or unit or "m"]
    except (ValueError, KeyError):  # the column is only a check, so it need not be readable
        return
    if (wrong := wrong_offsets(stated, sources, receivers)).any():
        warn(
            table.path,
            f"{wrong.sum()} offsets disagree with the stations' positions (lines "
            f"{some(table.lines[wrong])}); the positions are used",
        )
