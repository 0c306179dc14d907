"""How fields and coefficients lie in memory. csrc/elements/elements.h gives the reasons."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers.elements import _stepping
from rbseis._solvers.elements.basis import DEGREE
from rbseis._solvers.elements.equations import Equation
from rbseis._solvers.elements.mesh import Mesh

_CACHE_LINE = 16  # floats
_BORDERS, _ABSORBS = 1, 2  # as in elements.h


def aligned_zeros(*shape: int) -> Floats:
    """Return single-precision zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE, np.float32)
    skip = -memory.ctypes.data // memory.itemsize % _CACHE_LINE
    return memory[skip : skip + size].reshape(shape)


class FieldLayout:
    """The storage of a mesh's fields, for one equation and one instruction set.

    Attributes
    ----------
    blocks, tiles : int
    field_size, state_size : int
        The floats in one field, and in all that stepping carries from one step to the next.
    element_size : int
        The floats that hold one value for every node of every element of one block. It is 0 for
        an equation without moduli, which needs no such arrays.
    snapshot_size, workspace_size : int
        The floats in one block's snapshot, and in one thread's scratch.
    stretch_sizes : list of int
        The floats in an adjoint run's two extra sets of filters.
    """

    def __init__(self, mesh: Mesh, equation: Equation, instruction_set: int) -> None:
        self.mesh, self.instruction_set = mesh, instruction_set
        self.components, self.moduli = equation.components(len(mesh)), len(equation.compliances)
        sizes = _stepping.sizes(instruction_set, len(mesh), self.components, self.moduli > 0)
        self.lanes = sizes["lanes"]
        # A loose end needs one more element, of no length, to own the last node.
        self.counts = [axis.elements + axis.loose[1] for axis in mesh]
        self.counts[0] += -self.counts[0] % self.lanes

        self.node_strides = [self.lanes * step for step in (1, DEGREE, _stepping.PLANE)]
        self.block_size = DEGREE * self.node_strides[len(mesh) - 1]
        self.tiles, self.blocks = math.prod(self.counts[1:]), math.prod(self.counts) // self.lanes
        tile_size = self.block_size * self.counts[0] // self.lanes
        self.block_strides = [self.block_size, tile_size, tile_size * self.counts[1]]
        # The extra lines keep the same node of two fields out of the same cache set.
        self.field_size = (1 + self.blocks) * self.block_size + 4 * _CACHE_LINE
        self.element_size = (self.moduli > 0) * self.lanes * (DEGREE + 1) ** len(mesh)

        self.absorbs = [self._absorption(axis) for axis in range(len(mesh))]
        filtered = self.over_blocks([(flags > 0).astype(np.int64) for flags in self.absorbs])
        self.filter_start = np.cumsum(filtered) - filtered
        self.state_size = 2 * self.components * self.field_size + sizes["filters"] * int(
            filtered.sum()
        )
        self.stretch_sizes = [
            sizes[name] * int(filtered.sum()) for name in ("mass_stretches", "modulus_stretches")
        ]
        self.snapshot_size, self.workspace_size = sizes["snapshot"], sizes["workspace"]

    def over_blocks(self, by_axis: Sequence[np.ndarray]) -> np.ndarray:
        """Return, for each block in order, the sum of its values along each axis."""
        return np.asarray(reduce(np.add.outer, by_axis[::-1])).ravel()

    def block_faces(self, axis: int) -> Floats:
        """Return the positions where the blocks along an axis start, and where the last ends."""
        edges = self.mesh[axis].edges
        padded = np.pad(edges, (0, self.counts[axis] + 1 - len(edges)), mode="edge")
        return padded[:: self.lanes if axis == 0 else 1]

    def offsets(self, axis: int) -> Indices:
        """Return what each node along an axis adds to an index; -1 where the field is zero."""
        element, node = np.divmod(np.arange(DEGREE * self.mesh[axis].elements + 1), DEGREE)
        block, lane = np.divmod(element, self.lanes if axis == 0 else 1)
        offsets = block * self.block_strides[axis] + node * self.node_strides[axis] + lane
        offsets += self.block_size * (axis == 0)
        for end, loose in zip((0, -1), self.mesh[axis].loose, strict=True):
            offsets[end] = offsets[end] if loose else -1
        return offsets

    def pack(self, values: Floats) -> Floats:
        """Return `values` at the mesh's nodes, shape (nx, [ny,] nz), as a field."""
        field = aligned_zeros(self.field_size)
        moving, index = self._moving_nodes
        field[index] = values[moving]
        return field

    def unpack(self, field: Floats) -> Floats:
        """Return a field at the mesh's nodes: the transpose of `pack`."""
        values = np.zeros([DEGREE * axis.elements + 1 for axis in self.mesh])
        moving, index = self._moving_nodes
        values[moving] = field[index]
        return values

    def pack_moduli(self, moduli: Sequence[Floats], scale: float) -> Floats:
        """Return `MeshMedium.moduli` for each element, times `scale` and the quadrature weights."""
        index, weights = self._element_nodes()
        packed = aligned_zeros(self.blocks, self.moduli, self.element_size)
        for number, modulus in enumerate(moduli):
            packed[:, number] = scale * weights * modulus.ravel()[index]
        return packed.ravel()

    def unpack_moduli(self, packed: Floats, shape: tuple[int, ...]) -> list[Floats]:
        """Return the transpose of `pack_moduli` at a scale of 1, for moduli of `shape`."""
        index, weights = self._element_nodes()
        return [
            np.bincount(index.ravel(), (weights * part).ravel()).astype(float).reshape(shape)
            for part in packed.reshape(self.blocks, self.moduli, -1).swapaxes(0, 1)
        ]

    def tables(self, index: int, unit: float, dt: float, shift: float) -> Floats:
        """Return one axis's coefficients, shape (blocks, rows, lanes), with lengths in `unit`."""
        axis = self.mesh[index]
        before, own, after = self._with_neighbours(index, axis.lengths / unit)
        damping_before, damping, damping_after = self._with_neighbours(index, axis.damping * dt / 2)
        first = _ratio(own * damping + before * damping_before, own + before)
        last = _ratio(own * damping + after * damping_after, own + after)
        rows = [
            _ratio(1.0, own),
            _ratio(1.0, own**2),
            _ratio(1.0, own * (own + before)),
            _ratio(1.0, before * (own + before)),
            self._with_neighbours(index, axis.viscosity / dt)[1],
        ]
        # Each filter is the stretch of one damping over the stretch of another.
        none = np.zeros_like(own)
        ratios = [(none, damping), (none, damping_before), (none, first)]
        ratios += [(damping, first), (damping, last), (damping, none), (first, none)]
        for top, bottom in ratios:
            total = bottom + shift * dt / 2
            rows += [(bottom - top) / (1 + total), (1 - total) / (1 + total)]
        friction = np.pad(axis.friction * dt, ((0, len(own) - axis.elements), (0, 0)))
        rows += list(np.exp(-2 * friction).T)
        blocks = len(self.absorbs[index])
        tables = aligned_zeros(blocks, len(rows), self.lanes)
        tables[:] = np.reshape(rows, (len(rows), blocks, -1)).transpose(1, 0, 2)
        return tables

    def _with_neighbours(self, axis: int, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `values` for the element before each stored one, for itself, and for the next."""
        padded = np.pad(values, (1, 1 + self.counts[axis] - len(values)))
        return padded[:-2], padded[1:-1], padded[2:]

    def _absorption(self, axis: int) -> np.ndarray:
        before, own, after = self._with_neighbours(axis, self.mesh[axis].damping)
        # Without moduli, an element filters only the vertex that it owns.
        borders = before + after * (self.moduli > 0) > 0
        kinds = np.where(own > 0, _ABSORBS, _BORDERS * borders)
        return np.asarray(kinds.reshape(-1, self.lanes if axis == 0 else 1).max(axis=1), np.uint8)

    @cached_property
    def _moving_nodes(self) -> tuple[tuple[slice, ...], Indices]:
        """The nodes that are not held at zero, and their indices in a field."""
        moving = tuple(
            slice(0 if axis.loose[0] else 1, None if axis.loose[1] else -1) for axis in self.mesh
        )
        offsets = [self.offsets(axis)[nodes] for axis, nodes in enumerate(moving)]
        return moving, reduce(np.add.outer, offsets)

    def _element_nodes(self) -> tuple[Indices, Floats]:
        """Return each element node's index in a modulus, and its weight, which is 0 in padding.

        Each has shape (blocks, element_size).
        """
        ndim = len(self.mesh)
        index, weights = np.zeros((), np.int64), np.ones(())
        for number, axis in enumerate(self.mesh):
            starts = DEGREE * np.arange(axis.elements) + axis.layers
            padding = (0, self.counts[number] - axis.elements)
            nodes = np.pad(starts, padding)[:, None] + np.arange(DEGREE + 1)
            shares = np.pad(axis.lengths, padding)[:, None] * axis.basis.weights
            # The axes of the result are the elements from z to x, their nodes, and the lanes.
            shape = [1] * (2 * ndim) + [self.lanes if number == 0 else 1]
            shape[ndim - 1 - number], shape[2 * ndim - 1 - number] = -1, DEGREE + 1
            nodes = nodes.reshape(-1, shape[-1], DEGREE + 1).swapaxes(1, 2).reshape(shape)
            shares = shares.reshape(-1, shape[-1], DEGREE + 1).swapaxes(1, 2).reshape(shape)
            index, weights = index * (starts[-1] + DEGREE + 1) + nodes, weights * shares
        return index.reshape(self.blocks, -1), weights.reshape(self.blocks, -1)


def _ratio(top: Floats | float, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > 0)
