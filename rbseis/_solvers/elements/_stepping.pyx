# cython: language_level=3
"""Binding of csrc/elements/elements.h."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset


cdef extern from "elements/elements.h":
    ctypedef enum rb_instruction_set:
        pass

    enum:
        RB_DEGREE
        RB_PLANE

    ctypedef struct rb_element_axis:
        ptrdiff_t blocks
        const float *tables
        const uint8_t *absorbs

    ctypedef struct rb_element_mesh:
        int dims, components
        ptrdiff_t field_size
        rb_element_axis axes[3]
        const int64_t *filter_start
        const float *derivative
        const float *courant
        const float *moduli

    ctypedef struct rb_element_hours:
        ptrdiff_t stride, strides
        const int32_t *windows
        const int64_t *awake

    ctypedef struct rb_element_points:
        ptrdiff_t groups
        const int64_t *start
        const int64_t *node
        const int64_t *channel
        const float *weight

    ctypedef struct rb_element_run:
        ptrdiff_t first_step, steps, channels
        float *levels[2]
        float *filters
        float *forces
        float *workspace
        rb_element_points forcing, receivers
        const float *signals
        float *records
        float *history
        int64_t history_start
        float *energy
        float *mass_sums
        float *modulus_sums
        float *mass_stretches
        float *modulus_stretches

    ctypedef struct rb_element_sizes:
        ptrdiff_t lanes, filters, mass_stretches, modulus_stretches, snapshot, workspace

    rb_element_sizes rb_element_measure(rb_instruction_set, int, int, int)
    void rb_element_advance(
        rb_instruction_set,
        int,
        const rb_element_mesh *,
        const rb_element_hours *,
        const rb_element_run *,
    ) nogil


DEGREE = RB_DEGREE
PLANE = RB_PLANE


def sizes(int instruction_set, int dims, int components, bint stress):
    """Return the fields of rb_element_sizes, by name."""
    return rb_element_measure(<rb_instruction_set>instruction_set, dims, components, stress)


cdef float *first(float[::1] values):
    """Return where an array starts, or null if there is none."""
    return NULL if values is None or values.shape[0] == 0 else &values[0]


cdef class Points:
    """Weighted nodes in groups. It keeps its arrays alive."""

    cdef rb_element_points points
    cdef object arrays

    def __init__(
        self,
        const int64_t[::1] start,
        const int64_t[::1] node,
        const int64_t[::1] channel,
        const float[::1] weight,
    ):
        self.arrays = (start, node, channel, weight)
        self.points = rb_element_points(
            len(start) - 1, &start[0], &node[0], &channel[0], &weight[0]
        )


cdef class Stepper:
    """A mesh with its medium. It keeps its arrays alive."""

    cdef rb_element_mesh mesh
    cdef rb_instruction_set instruction_set
    cdef object arrays

    def __init__(
        self,
        layout,
        axis_tables,
        const float[:, ::1] derivative,
        const float[::1] courant,
        float[::1] moduli,
    ):
        cdef const int64_t[::1] filter_start = layout.filter_start
        cdef const float[:, :, ::1] tables
        cdef const uint8_t[::1] absorbs
        self.arrays = [filter_start, derivative, courant, moduli]
        self.instruction_set = <rb_instruction_set><int>layout.instruction_set
        self.mesh.dims, self.mesh.components = len(axis_tables), layout.components
        self.mesh.field_size = layout.field_size
        self.mesh.axes[2].blocks = 1
        self.mesh.filter_start = &filter_start[0]
        self.mesh.derivative = &derivative[0, 0]
        self.mesh.courant, self.mesh.moduli = &courant[0], first(moduli)
        for axis in range(self.mesh.dims):
            tables, absorbs = axis_tables[axis], layout.absorbs[axis]
            self.arrays += [tables, absorbs]
            self.mesh.axes[axis] = rb_element_axis(len(absorbs), &tables[0, 0, 0], &absorbs[0])

    def advance(
        self,
        field,
        ptrdiff_t steps,
        hours,
        forcing,
        float[::1] forces,
        float[:, ::1] workspaces,
        recorder,
        history,
        float[::1] energy,
        sums,
    ):
        """Take `steps` steps, on one thread for each workspace. waves.py has the arguments."""
        cdef float[::1] state = field.state
        cdef const int32_t[:, ::1] windows = hours.windows
        cdef const int64_t[::1] awake = hours.awake
        cdef const float[:, ::1] signals = forcing.signals
        cdef float[:, ::1] records
        cdef ptrdiff_t size = self.mesh.components * self.mesh.field_size
        cdef int threads = workspaces.shape[0]
        cdef rb_element_hours when = rb_element_hours(
            hours.stride, hours.strides, &windows[0, 0], &awake[0]
        )
        cdef rb_element_run run
        memset(&run, 0, sizeof(run))
        run.first_step, run.steps = field.step, steps
        run.levels[0], run.levels[1] = &state[0], &state[size]
        run.filters = run.levels[1] + size
        run.forces, run.workspace, run.energy = first(forces), &workspaces[0, 0], first(energy)
        run.forcing = (<Points?>forcing.points).points
        run.signals, run.channels = &signals[0, 0], signals.shape[1]
        if recorder is not None:
            records = recorder.records
            run.receivers, run.records = (<Points?>recorder.points).points, &records[0, 0]
        if history is not None:
            run.history, run.history_start = first(history.snapshots), history.start
        if sums is not None:
            run.mass_sums, run.modulus_sums = first(sums.mass), first(sums.moduli)
            run.mass_stretches = first(sums.mass_stretches)
            run.modulus_stretches = first(sums.modulus_stretches)
        with nogil:
            rb_element_advance(self.instruction_set, threads, &self.mesh, &when, &run)
