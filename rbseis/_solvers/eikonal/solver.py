"""The solver of first arrivals, and its plan."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices, some
from rbseis._solvers import machine
from rbseis._solvers.eikonal import _eikonal
from rbseis._solvers.eikonal.grid import SweepGrid
from rbseis._solvers.eikonal.solution import EikonalSolution, field_bytes
from rbseis._solvers.protocol import RECEIVERS, SOURCES, Abilities

# A station may stand this many cells above the ground, which a grid rounds off at every peak.
_HIGHEST_STATION = 2.0
# Rays have no width. Gradients are smoothed over a share of the median offset, as the gaps
# between rays are, and over the cells that a ray touches in any case.
_RESOLUTION_IN_OFFSETS = 0.1
_RESOLUTION_IN_CELLS = 1.0
# Groups of this many vectors of stations keep a few threads evenly busy.
_BATCHES_IN_A_GROUP = 8


@dataclass(frozen=True)
class Eikonal:
    """First-arrival travel times in 2D and 3D, from the eikonal equation ``|∇T| = 1 / v``.

    It finds direct waves, diving waves, head waves and those that creep into shadow zones,
    however rough the model. It honours the model's interfaces, and keeps waves under its surface.
    Velocity is linear between nodes. It gives no waveforms and no later arrivals.

    The equation is factored by the distance to the station, and solved to second order by fast
    sweeping. Each pair's ray is then traced through those times and bent until its time is least.

    Parameters
    ----------
    instruction_set : {"baseline", "avx2", "avx512"}, optional
        By default the fastest that the processor has.

    References
    ----------
    Fomel, Luo and Zhao (2009), Fast sweeping method for the factored eikonal equation, Journal of
    Computational Physics 228, 6440-6455.

    Examples
    --------
    Under 4 m of soil, the head wave overtakes the direct wave:

    >>> import numpy as np, rbseis as rb
    >>> velocity = np.tile(np.where(np.arange(11) < 4, 500.0, 2000.0), (61, 1))
    >>> model = rb.Model(velocity, 1.0, interfaces=[4.0])
    >>> survey = rb.Survey([(0, 0)], [(5, 0), (60, 0)])
    >>> rb.traveltimes(model, survey, solver=rb.Eikonal()).times.round(4).tolist()
    [0.01, 0.0455]
    """

    abilities: ClassVar[Abilities] = Abilities(traces=False)

    instruction_set: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        machine.instruction_set_code(self.instruction_set)

    def plan(self, model: Model, survey: Survey) -> "EikonalPlan":
        """Lay out the grid, and refuse it if one vector of fields would not fit in memory."""
        grid = SweepGrid.of(model)
        lanes = _eikonal.lanes(machine.instruction_set_code(self.instruction_set))
        cure = "Use a model with a wider spacing"
        machine.require_memory(field_bytes(grid, lanes), "the eikonal solver", cure)
        if math.prod(grid.shape) >= 2**31:
            raise machine.TooLargeError(f"the eikonal solver takes under 2³¹ nodes. {cure}")
        used = [np.unique(column) for column in survey.pairs.T]
        _check_heights(grid, "sources", survey.sources, used[SOURCES])
        _check_heights(grid, "receivers", survey.receivers, used[RECEIVERS])
        resolution = max(
            _RESOLUTION_IN_OFFSETS * float(np.median(survey.offsets)),
            _RESOLUTION_IN_CELLS * float(model.spacing.max()),
        )
        side = SOURCES if len(used[SOURCES]) <= len(used[RECEIVERS]) else RECEIVERS
        return EikonalPlan(self, grid, resolution, side, _BATCHES_IN_A_GROUP * lanes)


@dataclass(frozen=True, eq=False)
class EikonalPlan:
    """A grid, and the side whose stations get fields of times: see `protocol.TimePlan`."""

    solver: Eikonal
    grid: SweepGrid
    resolution: float
    side: int
    group_size: int

    def solve(self, model: Model, survey: Survey) -> EikonalSolution:
        """Find the first arrival of each pair of `survey`."""
        code = machine.instruction_set_code(self.solver.instruction_set)
        return EikonalSolution(self.grid, model, survey, self.side, code)


def _check_heights(grid: SweepGrid, name: str, positions: Floats, used: Indices) -> None:
    """Raise ValueError if stations are further above the ground than its gridding explains."""
    if grid.surface is None:
        return
    places = grid.place(positions[used])
    heights = grid.grounded(places)[:, -1] - places[:, -1]
    # At a cliff, the gridded ground misses the true one by as much as it falls in one cell.
    fall = max(np.abs(np.diff(grid.surface, axis=axis)).max() for axis in range(grid.surface.ndim))
    aloft = heights > _HIGHEST_STATION * grid.spacing.max() + fall
    if aloft.any():
        raise ValueError(
            f"{name} {some(used[aloft])} are in the air, up to {heights.max() * grid.unit:.4g} "
            "above the model's surface, where no wave travels. Check that both the surface and "
            "the stations' z are depths, not elevations, from the same datum"
        )
