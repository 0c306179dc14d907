"""Wavefields on a mesh: their forcing and their steps."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.elements._stepping import Points, Stepper
from rbseis._solvers.elements.clock import Clock
from rbseis._solvers.elements.hours import Hours
from rbseis._solvers.elements.layout import FieldLayout, aligned_zeros
from rbseis._solvers.elements.medium import MeshMedium
from rbseis._solvers.elements.stations import Taps

_NODES_PER_CALL = 1e8  # node updates between two chances for Python to notice Ctrl-C
_NODES_PER_THREAD = 8000  # with fewer, a thread waits at the barrier for longer than it works

# The absorbing elements let frequencies under this share of the passband's top through. Without
# the shift, nothing would hold a static field in their corners. Elastic waves need more of it,
# or else the lowest frequencies would grow where the ground varies along an edge.
_SHIFT, _ELASTIC_SHIFT = 0.003, 0.05


@dataclass(frozen=True)
class Forcing:
    """Point forces. The field that they drive is `scale` times the one that is stepped."""

    points: Points
    signals: Floats  # shape (steps, channels)
    scale: float


@dataclass(frozen=True)
class Recorder:
    """Receivers, and the array that they fill, shape (steps, signals)."""

    points: Points
    records: Floats


@dataclass(frozen=True)
class History:
    """Room for snapshots of a forward field, which starts with snapshot number `start`."""

    snapshots: Floats
    start: int = 0


@dataclass(frozen=True)
class Correlations:
    """The products of a forward and an adjoint field, as rb_element_run describes them."""

    mass: Floats
    moduli: Floats
    mass_stretches: Floats
    modulus_stretches: Floats


@dataclass
class Wavefield:
    """The state of a wavefield before one of its steps."""

    state: Floats
    step: int = 0

    def copy(self) -> "Wavefield":
        """Return a wavefield that can be stepped without changing this one."""
        state = aligned_zeros(len(self.state))
        state[:] = self.state
        return Wavefield(state, self.step)


class Propagator:
    """Steps wavefields through one medium. Several threads may use it at once.

    Lengths are in units of one element, and masses and forces have a peak of 1, so that single
    precision serves whatever the user's units are.
    """

    def __init__(self, layout: FieldLayout, clock: Clock, medium: MeshMedium) -> None:
        self.layout, self.clock, self.medium = layout, clock, medium
        mesh, basis = layout.mesh, layout.mesh[0].basis
        self._unit = float(mesh[0].lengths[0])
        self._shift = (
            2 * np.pi * clock.highest * (_ELASTIC_SHIFT if layout.components > 1 else _SHIFT)
        )
        tables = [
            layout.tables(axis, self._unit, clock.dt, self._shift) for axis in range(len(mesh))
        ]
        step = (clock.dt / self._unit) ** 2
        if medium.moduli:
            heaviest = medium.mass.max() * self._unit ** len(mesh)
            courant = layout.pack(heaviest / (medium.mass * self._volumes()))
            moduli, matrix = layout.pack_moduli(medium.moduli, step / heaviest), basis.derivative
        else:
            courant = layout.pack(step / medium.mass)
            moduli, matrix = None, -basis.stiffness / basis.weights[:, None]
        matrix = np.ascontiguousarray(matrix, np.float32)
        self._stepper = Stepper(layout, tables, matrix, courant, moduli)

    def at_rest(self) -> Wavefield:
        """Return the wavefield before the first step."""
        return Wavefield(aligned_zeros(self.layout.state_size))

    def empty_sums(self) -> Correlations:
        """Return the sums before the first step of an adjoint run."""
        layout = self.layout
        moduli = layout.blocks * layout.moduli * layout.element_size
        return Correlations(*map(aligned_zeros, (layout.field_size, moduli, *layout.stretch_sizes)))

    def forcing(self, taps: Taps, signals: Floats) -> Forcing:
        """Return the forces that `signals`, shape (steps, n), put on `taps`."""
        layout = self.layout
        weight = taps.weight * self.clock.dt**2 / self.medium.mass[tuple(taps.nodes)]
        for axis, along in zip(layout.mesh, taps.nodes, strict=True):
            weight /= axis.node_lengths[along]
        largest, peak = (float(np.abs(values).max()) or 1.0 for values in (weight, signals))
        channel, signals = self._channels(taps, signals / peak)

        block = taps.index // layout.block_size - 1
        order = np.argsort(block, kind="stable")
        points = Points(
            np.searchsorted(block[order], np.arange(layout.blocks + 1)),
            (taps.index + taps.component * layout.field_size)[order],
            channel[order],
            (weight[order] / largest).astype(np.float32),
        )
        return Forcing(points, np.ascontiguousarray(signals, np.float32), largest * peak)

    def advance(
        self,
        field: Wavefield,
        forcing: Forcing,
        hours: Hours,
        strides: int,
        *,
        recorder: Recorder | None = None,
        history: History | None = None,
        energy: Floats | None = None,
        sums: Correlations | None = None,
    ) -> None:
        """Step `field` by a number of the clock's strides.

        Parameters
        ----------
        recorder
            Its rows are filled for the steps taken.
        history
            A forward run writes its snapshots here, and an adjoint run reads them.
        energy
            A field to which ``|u_tt dt²|²`` is added once in each stride.
        sums
            Giving these makes the run an adjoint one, which adds to them.
        """
        layout = self.layout
        size, stop = layout.components * layout.field_size, field.step + strides * self.clock.stride
        threads = max(1, min(machine.threads(), layout.tiles, size // _NODES_PER_THREAD))
        forces = aligned_zeros((1 + layout.blocks) * layout.components * layout.element_size)
        workspaces = aligned_zeros(threads, layout.workspace_size)
        while field.step < stop:
            steps = min(stop - field.step, 1 + int(_NODES_PER_CALL / size))
            self._stepper.advance(
                field, steps, hours, forcing, forces, workspaces, recorder, history, energy, sums
            )
            field.step += steps

    def gradients(self, mass_sums: Floats, modulus_sums: Floats) -> dict[str, Floats]:
        """Turn the sums of adjoint runs, times their scales, into ``∂J/∂field`` for the model."""
        layout, clock = self.layout, self.clock
        by_mass = layout.unpack(mass_sums)
        by_mass *= self._volumes(-clock.stride / clock.dt**2)
        by_moduli = []
        if self.medium.moduli:
            sums = modulus_sums * (-clock.stride / self._unit**2)
            by_moduli = layout.unpack_moduli(sums, self.medium.moduli[0].shape)
        return self.medium.gradients(by_mass, by_moduli)

    def _volumes(self, scale: float = 1.0) -> Floats:
        """Return the quadrature weight of each node, times `scale`."""
        lengths = [axis.node_lengths for axis in self.layout.mesh]
        return np.asarray(reduce(np.multiply.outer, lengths[1:], scale * lengths[0]))

    def _channels(self, taps: Taps, signals: Floats) -> tuple[Indices, Floats]:
        """Return the channel of each entry, and the channels' signals.

        A vertex of an absorbing element has a stretched mass, so a force on it must pass through
        the same filter as the elements' forces do. It gets a channel of its own.
        """
        mesh = self.layout.mesh
        dampings = np.array(
            [axis.node_damping[at] for axis, at in zip(mesh, taps.nodes, strict=True)]
        )
        damped, channel = dampings.any(axis=0), taps.signal.copy()
        if not damped.any():
            return channel, signals
        entries = np.vstack([taps.signal, dampings]).T[damped]
        kinds, kind = np.unique(entries, axis=0, return_inverse=True)
        channel[damped] = signals.shape[1] + kind.ravel()
        extra = signals[:, kinds[:, 0].astype(int)]
        for along_axis in kinds.T[1:]:
            for damping in np.unique(along_axis[along_axis > 0]):
                columns = along_axis == damping
                extra[:, columns] = self._unstretched(extra[:, columns], damping)
        return channel, np.hstack([signals, extra])

    def _unstretched(self, signals: Floats, damping: float) -> Floats:
        # scipy.signal takes longer to import than the rest of the package together.
        from scipy.signal import lfilter

        shift, total = np.array([self._shift, self._shift + damping]) * self.clock.dt / 2
        return np.asarray(lfilter([1 + shift, shift - 1], [1 + total, total - 1], signals, axis=0))
