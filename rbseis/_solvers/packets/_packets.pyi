from collections.abc import Mapping, Sequence
from typing import Any

from rbseis._data.checks import Floats, Indices
from rbseis._solvers.packets.filters import Atoms, Band, Tones
from rbseis._solvers.packets.geometry import Sites
from rbseis._solvers.packets.in_frequency import FrequencyJob
from rbseis._solvers.packets.in_time import TimeJob
from rbseis._solvers.packets.layout import Layout
from rbseis._solvers.packets.medium import Grid, Layer

NODES: int
TONE_BLOCK: int

class Fan:
    nbytes: float
    pieces: int

class Population:
    census: dict[str, Any]

class Engine:
    def __init__(
        self,
        layout: Layout,
        layers: Sequence[Layer],
        low: Floats,
        high: Floats,
        offsets: Floats,
        offset_cell: float,
        instruction_set: int,
    ) -> None: ...
    def trace(
        self,
        own: Sites,
        directions: Sequence[Floats],
        partners: Sites,
        edges: Indices,
        wide: bool,
        threads: int,
    ) -> tuple[list[Fan], Floats, Floats]: ...
    def add_seismograms(
        self,
        atoms: Atoms,
        fans: list[Fan],
        ends: Indices,
        rows: Indices,
        traces: Floats,
        threads: int,
    ) -> None: ...
    def populate(
        self,
        tones: Tones,
        sources: list[Fan],
        receivers: list[Fan],
        shots: Sequence[tuple[int, Indices]],
        adjoint: Floats,
        threads: int,
    ) -> list[Population]: ...
    def back_project_in_time(
        self, runs: Sequence[Sequence[TimeJob]], sums: Floats, threads: int
    ) -> list[int]: ...
    def back_project_in_frequency(
        self,
        band: Band,
        adjoint: Floats,
        runs: Sequence[Sequence[FrequencyJob]],
        sums: Floats,
        threads: int,
    ) -> list[int]: ...
    def snapshot(
        self, population: Population, draw: Mapping[str, Any], time: float, layer: int, grid: Grid
    ) -> Floats: ...
