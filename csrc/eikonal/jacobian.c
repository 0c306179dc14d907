/* The derivative of a ray's time by the velocity at a node: the integral of -weight / v^2 along
 * the ray, where the weight is the node's share in the interpolated velocity v. */
#include <stdlib.h>
#include <string.h>

#include "segments.h"

RB_INLINE void vertex_at(int dims, const rb_eikonal_grid *grid, const float *from, double at[])
{
    EACH_AXIS(axis) at[axis] = from[axis];
    /* Single precision must not move a head wave off its interface. */
    for (int n = 0; n < grid->interfaces; n++)
        if (from[DEPTH] == (float)grid->interface_depths[n]) at[DEPTH] = grid->interface_depths[n];
}

/* Each face that a ray crosses brings it to half a cell's corners. A vertex that lies on faces
 * may add the cells beyond them, and fill_row wants room for one more cell. */
RB_INLINE int64_t most_entries(int dims, const rb_eikonal_grid *grid, const float *vertices,
                               int64_t size)
{
    int64_t faces = 4;
    ptrdiff_t cell[3], last[3] = {0};
    for (int64_t n = 0; n < size; n++) {
        double at[3];
        vertex_at(dims, grid, vertices + n * dims, at);
        cell_of(dims, grid, at, cell);
        EACH_AXIS(axis) {
            if (n > 0) faces += labs(cell[axis] - last[axis]);
            last[axis] = cell[axis];
        }
        faces += 2 * dims + 4 * on_interface(dims, grid, cell[DEPTH], at[DEPTH]);
    }
    return faces << DEPTH;
}

/* The integral along each lane's piece, per unit length of its segment, for each corner. */
RB_INLINE void corner_integrals(int dims, const pieces *walk, vfloat integrals[])
{
    EACH_CORNER(corner) integrals[corner] = splat(0);
    for (int point = 0; point < 2; point++) {
        vfloat place[3], weights[8] = {splat(1)}, velocity = splat(0);
        gauss_point(dims, walk, point, place);
        EACH_AXIS(axis)
            for (int corner = 0; corner < 1 << axis; corner++) {
                weights[corner + (1 << axis)] = weights[corner] * place[axis];
                weights[corner] *= 1 - place[axis];
            }
        EACH_CORNER(corner) velocity += weights[corner] * walk->velocities[corner];
        vfloat part = -0.5f * (walk->to - walk->from) / (velocity * velocity);
        EACH_CORNER(corner) integrals[corner] += part * weights[corner];
    }
}

/* Write one row, in at most `room` entries, and return how many it has. `sums` has a zero for each
 * of the model's nodes, and is left so. */
RB_INLINE int64_t fill_row(int dims, const rb_eikonal_grid *grid, const float *vertices,
                           int64_t size, float *sums, int32_t *nodes, float *values, int64_t room)
{
    int64_t entries = 0;
    ptrdiff_t rows = grid->original[grid->shape[DEPTH] - 1] + 1;
    ptrdiff_t strides[2] = {dims == 3 ? grid->shape[1] * rows : rows, rows};
    for (int64_t first = 0; first + 1 < size; first += LANES) {
        int count = size - 1 - first < LANES ? (int)(size - 1 - first) : LANES;
        double points[3 * (LANES + 1)];
        float lengths[LANES] = {0};
        for (int n = 0; n <= count; n++) {
            vertex_at(dims, grid, vertices + (first + n) * dims, points + 3 * n);
            if (n > 0) lengths[n - 1] = (float)distance(dims, points + 3 * n - 3, points + 3 * n);
        }
        pieces walk;
        for (start_pieces(dims, grid, points, 3, count, &walk); next_pieces(dims, grid, &walk);) {
            vfloat integrals[8];
            corner_integrals(dims, &walk, integrals);
            EACH_CORNER(corner) integrals[corner] *= load(lengths);
            for (int lane = 0; lane < count && entries + (1 << dims) <= room; lane++) {
                if (walk.to[lane] == walk.from[lane]) continue;
                ptrdiff_t column = 0;
                for (int axis = 0; axis < DEPTH; axis++)
                    column += walk.cell[axis][lane] * strides[axis];
                const int32_t *row = grid->original + walk.cell[DEPTH][lane];
                EACH_CORNER(corner) {
                    ptrdiff_t node = column + corner_offset(DEPTH, corner, strides);
                    node += row[corner >> DEPTH];
                    /* Every term is negative, so a node is new if its sum is zero. */
                    float sum = sums[node], term = integrals[corner][lane];
                    nodes[entries] = (int32_t)node;
                    entries += (sum == 0) & (term != 0);
                    sums[node] = sum + term;
                }
            }
        }
    }
    for (int64_t n = 0; n < entries; n++) values[n] = sums[nodes[n]], sums[nodes[n]] = 0;
    return entries;
}

RB_INLINE int64_t do_row(int dims, const rb_eikonal_grid *grid, const rb_eikonal_rows *rows,
                         ptrdiff_t ray, int64_t start, float *sums)
{
    const float *vertices = rows->vertices + rows->first[ray] * dims;
    if (!rows->nodes) return most_entries(dims, grid, vertices, rows->sizes[ray]);
    return fill_row(dims, grid, vertices, rows->sizes[ray], sums, rows->nodes + start,
                    rows->values + start, rows->entries[ray]);
}

rb_status RB_NAME(rb_eikonal_jacobian)(int threads, const rb_eikonal_grid *grid,
                                       const rb_eikonal_rows *rows)
{
    int64_t *starts = calloc((size_t)rows->count + 1, sizeof *starts);
    if (!starts) return RB_NO_MEMORY;
    for (ptrdiff_t ray = 0; rows->nodes && ray < rows->count; ray++)
        starts[ray + 1] = starts[ray] + rows->entries[ray];

    (void)threads;
    int status = RB_OK;
    ptrdiff_t strides[3], nodes = strides_of(grid->dims, grid, 0, strides);
    RB_OMP(parallel num_threads(threads) reduction(| : status))
    {
        float *sums = calloc(rows->nodes ? (size_t)nodes : 1, sizeof *sums);
        if (!sums) status |= RB_NO_MEMORY;
        RB_OMP(for schedule(dynamic, 64))
        for (ptrdiff_t ray = 0; ray < rows->count; ray++)
            if (sums)
                rows->entries[ray] = grid->dims == 2
                                         ? do_row(2, grid, rows, ray, starts[ray], sums)
                                         : do_row(3, grid, rows, ray, starts[ray], sums);
        free(sums);
    }

    int64_t filled = 0;
    for (ptrdiff_t ray = 0; rows->nodes && ray < rows->count; ray++) {
        size_t entries = (size_t)rows->entries[ray];
        memmove(rows->nodes + filled, rows->nodes + starts[ray], entries * sizeof *rows->nodes);
        memmove(rows->values + filled, rows->values + starts[ray], entries * sizeof *rows->values);
        filled += rows->entries[ray];
    }
    free(starts);
    return (rb_status)status;
}
