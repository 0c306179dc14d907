/* The derivative of a ray's time by the velocity at a node: the integral of -weight / v^2 along
 * the ray, where the weight is the node's share in the interpolated velocity v. */
#include <stdlib.h>
#include <string.h>

#include "cells.h"

/* A ray meets a node in a few cells in a row, so a small table of recent nodes finds the entry to
 * add to. It is indexed by the two low bits of the node's index along each axis. A ray that comes
 * back to a node may list it twice, which a sparse matrix reads as the sum. */
enum { RECENT = 64 };

RB_INLINE void vertex_at(int dims, const rb_eikonal_grid *grid, const float *from, double at[])
{
    EACH_AXIS(axis) at[axis] = from[axis];
    /* Single precision must not move a head wave off its interface. */
    for (int n = 0; n < grid->interfaces; n++)
        if (from[DEPTH] == (float)grid->interface_depths[n]) at[DEPTH] = grid->interface_depths[n];
}

/* Each face that a ray crosses brings it to half a cell's corners, and a vertex that lies on a
 * face can start it in the next cell along. */
RB_INLINE int64_t most_entries(int dims, const rb_eikonal_grid *grid, const float *vertices,
                               int64_t size)
{
    int64_t faces = 2;
    ptrdiff_t cell[3], last[3] = {0};
    for (int64_t n = 0; n < size; n++) {
        double at[3];
        vertex_at(dims, grid, vertices + n * dims, at);
        cell_of(dims, grid, at, cell);
        EACH_AXIS(axis) {
            if (n > 0) faces += labs(cell[axis] - last[axis]);
            last[axis] = cell[axis];
        }
        faces += 2 + 2 * on_interface(dims, grid, cell[DEPTH], at[DEPTH]) * 2;
    }
    return faces << DEPTH;
}

/* Write one row, in at most `room` entries, and return how many it has. */
RB_INLINE int64_t fill_row(int dims, const rb_eikonal_grid *grid, const float *vertices,
                           int64_t size, int32_t *nodes, float *values, int64_t room)
{
    int32_t recent_node[RECENT], recent_entry[RECENT];
    memset(recent_node, -1, sizeof recent_node);
    int32_t entries = 0;
    ptrdiff_t model_rows = grid->original[grid->shape[DEPTH] - 1] + 1;
    for (int64_t n = 0; n + 1 < size; n++) {
        double a[3], b[3];
        vertex_at(dims, grid, vertices + n * dims, a);
        vertex_at(dims, grid, vertices + (n + 1) * dims, b);
        double length = distance(dims, a, b);
        pieces walk;
        for (start_pieces(dims, grid, a, b, &walk); next_piece(dims, grid, &walk);) {
            cell_values velocities;
            double sums[8] = {0};
            cell_velocities(dims, grid, walk.cell, &velocities);
            for (int point = 0; point < 2; point++) {
                double at[3], weights[8] = {1}, velocity = 0;
                gauss_point(dims, &walk, point, at);
                EACH_AXIS(axis) {
                    double share = (at[axis] - velocities.low[axis]) * velocities.inverse_size[axis];
                    share = within(share, 0, 1);
                    for (int corner = 0; corner < 1 << axis; corner++) {
                        weights[corner + (1 << axis)] = weights[corner] * share;
                        weights[corner] *= 1 - share;
                    }
                }
                EACH_CORNER(corner) velocity += weights[corner] * velocities.values[corner];
                double part = -0.5 * (walk.to - walk.from) * length / (velocity * velocity);
                EACH_CORNER(corner) sums[corner] += part * weights[corner];
            }
            EACH_CORNER(corner) {
                ptrdiff_t node = 0, slot = 0;
                EACH_AXIS(axis) {
                    ptrdiff_t index = walk.cell[axis] + (corner >> axis & 1);
                    if (axis == DEPTH) index = grid->original[index];
                    node = node * (axis == DEPTH ? model_rows : grid->shape[axis]) + index;
                    slot = 4 * slot + (index & 3);
                }
                if (recent_node[slot] == node) {
                    values[recent_entry[slot]] += (float)sums[corner];
                } else if (sums[corner] != 0 && entries < room) {
                    recent_node[slot] = nodes[entries] = (int32_t)node;
                    values[entries] = (float)sums[corner];
                    recent_entry[slot] = entries++;
                }
            }
        }
    }
    return entries;
}

RB_INLINE int64_t do_row(int dims, const rb_eikonal_grid *grid, const rb_eikonal_rows *rows,
                         ptrdiff_t ray, int64_t start)
{
    const float *vertices = rows->vertices + rows->first[ray] * dims;
    if (!rows->nodes) return most_entries(dims, grid, vertices, rows->sizes[ray]);
    return fill_row(dims, grid, vertices, rows->sizes[ray], rows->nodes + start,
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
    RB_OMP(parallel for schedule(dynamic, 64) num_threads(threads))
    for (ptrdiff_t ray = 0; ray < rows->count; ray++)
        rows->entries[ray] = grid->dims == 2 ? do_row(2, grid, rows, ray, starts[ray])
                                             : do_row(3, grid, rows, ray, starts[ray]);

    int64_t filled = 0;
    for (ptrdiff_t ray = 0; rows->nodes && ray < rows->count; ray++) {
        size_t entries = (size_t)rows->entries[ray];
        memmove(rows->nodes + filled, rows->nodes + starts[ray], entries * sizeof *rows->nodes);
        memmove(rows->values + filled, rows->values + starts[ray], entries * sizeof *rows->values);
        filled += rows->entries[ray];
    }
    free(starts);
    return RB_OK;
}
