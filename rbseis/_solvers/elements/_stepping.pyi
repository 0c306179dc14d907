from collections.abc import Sequence

from rbseis._data.checks import Floats, Indices

DEGREE: int
PLANE: int

def sizes(instruction_set: int, dims: int, components: int, stress: bool) -> dict[str, int]: ...

class Points:
    def __init__(self, start: Indices, node: Indices, channel: Indices, weight: Floats) -> None: ...

class Stepper:
    def __init__(
        self,
        layout: object,
        axis_tables: Sequence[Floats],
        derivative: Floats,
        courant: Floats,
        moduli: Floats | None,
    ) -> None: ...
    def advance(
        self,
        field: object,
        steps: int,
        hours: object,
        forcing: object,
        forces: Floats,
        workspaces: Floats,
        recorder: object,
        history: object,
        energy: Floats | None,
        sums: object,
    ) -> None: ...
