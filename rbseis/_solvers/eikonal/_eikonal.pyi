from rbseis._data.checks import Floats, Indices
from rbseis._solvers.eikonal.grid import SweepGrid

RIM: int

def lanes(instruction_set: int) -> int: ...

class SweepMedium:
    def __init__(self, grid: SweepGrid, velocity: Floats, instruction_set: int) -> None: ...
    def sweep(
        self,
        threads: int,
        stations: Floats,
        factors: Floats,
        stale: Indices,
        progress: Indices,
        sweeps: int,
    ) -> None: ...
    def trace(
        self,
        threads: int,
        stations: Floats,
        factors: Floats,
        ends: Floats,
        station: Indices,
        times: Floats,
        slopes: Floats,
        sizes: Indices,
        vertices: Floats,
    ) -> None: ...
    def jacobian(
        self,
        threads: int,
        vertices: Floats,
        first: Indices,
        sizes: Indices,
        entries: Indices,
        nodes: Indices | None = None,
        values: Floats | None = None,
    ) -> None: ...
