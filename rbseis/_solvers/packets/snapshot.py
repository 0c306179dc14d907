"""The field that a source's packets make at one time."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.packets import fans
from rbseis._solvers.packets.filters import make_tones
from rbseis._solvers.packets.geometry import geometry_of
from rbseis._solvers.packets.in_time import as_struct
from rbseis._solvers.packets.medium import Grid
from rbseis._solvers.packets.plan import PacketPlan
from rbseis._solvers.protocol import SOURCES, Draw

# Packets at nodes per slab of the grid: about a second, so that Ctrl-C is noticed. Each slab goes
# through all the packets, so thinner ones would waste time.
_CHUNK = 1e9


def packet_snapshot(
    plan: PacketPlan, model: Model, survey: Survey, grid: Model, time: float, draw: Draw | None
) -> Floats:
    """Return the field of the survey's only source in `model`, at the nodes of `grid`."""
    family, ndim = plan.families[0], plan.ndim
    layout = replace(family.layout, fade_in=(-2.0, -1.0))
    engine, geometry = plan.terrain(model).engine(layout), geometry_of(model, survey, SOURCES)
    tones = make_tones(family.source, plan.times, derivative=False)
    whole, _, _ = engine.trace(
        geometry.own.take(np.arange(1), layout.width),
        [fans.directions(ndim, int(family.rays[0][0]))],
        geometry.partners.take(np.arange(0), layout.width),
        np.zeros(2, int),
        True,
        machine.threads(),
    )
    no_pairs = np.zeros((0, 4), np.int64)
    (population,) = engine.populate(tones, whole, [], [(0, no_pairs)], np.zeros((1, 1, 1)), 1)
    rate = draw.rate if draw else 1.0
    batch, moment = as_struct(draw, 0, (rate, rate)), (time - tones.epoch) / layout.tick

    layers, field = model.layer_at(grid.axes[-1]), np.zeros(grid.shape)

    def fill(slab: Indices) -> None:
        for layer in np.unique(layers).tolist():
            depths = np.flatnonzero(layers == layer)
            part = field[slab[0] : slab[-1] + 1, ..., depths[0] : depths[-1] + 1]
            corner = np.array([slab[0], *[0] * (ndim - 2), depths[0]])
            start = grid.origin - model.origin + corner * grid.spacing
            nodes = Grid(part.shape, start, grid.spacing).in_units_of(layout.width)
            part[...] = engine.snapshot(population, batch, moment, layer, nodes)

    # A packet covers about six widths along each axis.
    share = np.prod(np.minimum(1, 6 * layout.width / plan.medium.size))
    work = rate * population.census["packets"][0] * share * field.size
    slabs = np.array_split(np.arange(len(field)), min(len(field), int(work / _CHUNK) + 1))
    with ThreadPoolExecutor(machine.threads()) as pool:
        list(pool.map(fill, slabs))
    return tones.scale * field
