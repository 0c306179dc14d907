# cython: language_level=3
"""Binding of csrc/eikonal/eikonal.h."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t


cdef extern from "eikonal/eikonal.h":
    ctypedef enum rb_instruction_set:
        pass

    enum:
        RB_RIM

    ctypedef struct rb_eikonal_grid:
        int dims
        ptrdiff_t shape[3]
        double spacing[3]
        double inverse_spacing[3]
        const double *depths
        const int32_t *original
        int interfaces
        const double *interface_depths
        const double *surface
        const int32_t *tops
        const float *velocity

    ctypedef struct rb_eikonal_fields:
        ptrdiff_t batches
        const double *stations
        float *factors
        uint8_t *stale
        int32_t *sweeps

    ctypedef struct rb_eikonal_rays:
        ptrdiff_t count, capacity
        const double *ends
        const int64_t *station
        double *times
        double *slopes
        int64_t *sizes
        float *vertices

    ctypedef struct rb_eikonal_rows:
        ptrdiff_t count
        const float *vertices
        const int64_t *first
        const int64_t *sizes
        int64_t *entries
        int32_t *nodes
        float *values

    int rb_eikonal_lanes(rb_instruction_set)
    void rb_eikonal_sweep(
        rb_instruction_set, int, const rb_eikonal_grid *, const rb_eikonal_fields *, int
    ) nogil
    int rb_eikonal_trace(
        rb_instruction_set,
        int,
        const rb_eikonal_grid *,
        const rb_eikonal_fields *,
        const rb_eikonal_rays *,
    ) nogil
    int rb_eikonal_jacobian(
        rb_instruction_set, int, const rb_eikonal_grid *, const rb_eikonal_rows *
    ) nogil


RIM = RB_RIM


def lanes(int instruction_set):
    return rb_eikonal_lanes(<rb_instruction_set>instruction_set)


cdef class SweepMedium:
    """A `grid.SweepGrid` with its velocities. It keeps their arrays alive."""

    cdef rb_eikonal_grid grid
    cdef rb_instruction_set instruction_set
    cdef object arrays

    def __init__(self, grid, const float[::1] velocity, int instruction_set):
        cdef const double[::1] depths = grid.depths, interfaces = grid.interfaces, surface
        cdef const int32_t[::1] original = grid.original, tops = grid.tops.ravel()
        self.instruction_set = <rb_instruction_set>instruction_set
        self.arrays = [depths, interfaces, original, tops, velocity]
        self.grid.dims = len(grid.shape)
        for axis in range(self.grid.dims):
            self.grid.shape[axis] = grid.shape[axis]
            self.grid.spacing[axis] = grid.spacing[axis]
            self.grid.inverse_spacing[axis] = 1 / grid.spacing[axis]
        self.grid.depths = &depths[0]
        self.grid.original = &original[0]
        self.grid.interfaces = interfaces.shape[0]
        self.grid.interface_depths = &interfaces[0] if interfaces.shape[0] else NULL
        self.grid.tops = &tops[0]
        self.grid.velocity = &velocity[0]
        self.grid.surface = NULL
        if grid.surface is not None:
            surface = grid.surface.ravel()
            self.arrays.append(surface)
            self.grid.surface = &surface[0]

    def sweep(
        self,
        int threads,
        const double[:, :, ::1] stations,
        float[:, ::1] factors,
        uint8_t[:, ::1] stale,
        int32_t[::1] progress,
        int sweeps,
    ):
        cdef rb_eikonal_fields fields = rb_eikonal_fields(
            stations.shape[0], &stations[0, 0, 0], &factors[0, 0], &stale[0, 0], &progress[0]
        )
        with nogil:
            rb_eikonal_sweep(self.instruction_set, threads, &self.grid, &fields, sweeps)

    def trace(
        self,
        int threads,
        const double[:, :, ::1] stations,
        float[:, ::1] factors,
        const double[:, :, ::1] ends,
        const int64_t[::1] station,
        double[::1] times,
        double[:, :, ::1] slopes,
        int64_t[::1] sizes,
        float[:, :, ::1] vertices,
    ):
        cdef rb_eikonal_fields fields = rb_eikonal_fields(
            stations.shape[0], &stations[0, 0, 0], &factors[0, 0], NULL, NULL
        )
        cdef rb_eikonal_rays rays = rb_eikonal_rays(
            ends.shape[0],
            vertices.shape[1],
            &ends[0, 0, 0],
            &station[0],
            &times[0],
            &slopes[0, 0, 0],
            &sizes[0],
            &vertices[0, 0, 0],
        )
        cdef int failed
        with nogil:
            failed = rb_eikonal_trace(self.instruction_set, threads, &self.grid, &fields, &rays)
        if failed:
            raise MemoryError("there is no memory left for tracing rays")

    def jacobian(
        self,
        int threads,
        const float[:, ::1] vertices,
        const int64_t[::1] first,
        const int64_t[::1] sizes,
        int64_t[::1] entries,
        int32_t[::1] nodes=None,
        float[::1] values=None,
    ):
        cdef rb_eikonal_rows rows = rb_eikonal_rows(
            sizes.shape[0], &vertices[0, 0], &first[0], &sizes[0], &entries[0], NULL, NULL
        )
        if nodes is not None:
            rows.nodes, rows.values = &nodes[0], &values[0]
        cdef int failed
        with nogil:
            failed = rb_eikonal_jacobian(self.instruction_set, threads, &self.grid, &rows)
        if failed:
            raise MemoryError("there is no memory left for the Jacobian")
