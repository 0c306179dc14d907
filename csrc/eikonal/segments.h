/* Integrals along straight segments, one in each lane.
 *
 * A segment is cut where it passes from one cell to the next, because the velocity has a kink
 * there. Each piece is then smooth, and gets Gauss's two-point rule.
 */
#ifndef RB_EIKONAL_SEGMENTS_H
#define RB_EIKONAL_SEGMENTS_H

#include "../simd.h"
#include "cells.h"

/* A share is a fraction of a segment, counted from its start. */
typedef struct {
    vfloat start[3], span[3], inverse_span[3];
    vint cell[3];
    vint leaves[3];  /* a mask: this piece ends at a face across the axis */
    vfloat from, to; /* the shares that bound this piece: equal in a lane that has finished */
    vfloat low[3], inverse_size[3], velocities[8]; /* of its cell */
} pieces;

/* Start on the `count` segments, at most LANES, between points that are `stride` doubles apart. */
RB_INLINE void start_pieces(int dims, const rb_eikonal_grid *grid, const double *points,
                            ptrdiff_t stride, ptrdiff_t count, pieces *walk)
{
    float starts[3][LANES] = {{0}}, spans[3][LANES] = {{0}};
    for (int lane = 0; lane < count; lane++) {
        const double *a = points + lane * stride, *b = a + stride;
        EACH_AXIS(axis) {
            starts[axis][lane] = (float)a[axis];
            /* Ends and faces are rounded alike, so one that ends on a face never passes it. */
            spans[axis][lane] = (float)b[axis] - (float)a[axis];
        }
    }
    EACH_AXIS(axis) {
        walk->start[axis] = load(starts[axis]), walk->span[axis] = load(spans[axis]);
        walk->inverse_span[axis] = 1 / walk->span[axis];
        vfloat cells = walk->start[axis] * (float)grid->inverse_spacing[axis];
        walk->cell[axis] = truncated(clamp(cells, 0, (float)(grid->shape[axis] - 2)));
        walk->leaves[axis] = (vint){0};
    }
    for (int lane = 0; lane < count && grid->interfaces; lane++) {
        const double *a = points + lane * stride, *b = a + stride;
        double middle[3];
        ptrdiff_t cell[3];
        EACH_AXIS(axis) middle[axis] = axis == DEPTH ? a[axis] : 0.5 * (a[axis] + b[axis]);
        cell_of(dims, grid, middle, cell);
        /* A head wave runs along the fast side of its interface. */
        if (on_interface(dims, grid, cell[DEPTH], a[DEPTH]))
            cell[DEPTH] -= 2 * (a[DEPTH] == b[DEPTH] ? faster_above(dims, grid, cell, middle)
                                                     : b[DEPTH] < a[DEPTH]);
        walk->cell[DEPTH][lane] = (int32_t)cell[DEPTH];
    }
    walk->to = splat(0);
}

/* Move every lane to its next piece. Returns 0 after the last. */
RB_INLINE int next_pieces(int dims, const rb_eikonal_grid *grid, pieces *walk)
{
    if (!any(walk->to < 1)) return 0;
    walk->from = walk->to;
    walk->to = splat(1);
    vfloat exits[3];
    vint first = {0};
    EACH_AXIS(axis) {
        vint forward = walk->span[axis] > 0; /* true is -1 */
        vint cell = walk->cell[axis] -= walk->leaves[axis] & (2 * forward + 1);
        vfloat size = splat((float)grid->spacing[axis]);
        walk->low[axis] = to_float(cell) * size;
        walk->inverse_size[axis] = splat((float)grid->inverse_spacing[axis]);
        if (axis == DEPTH && grid->interfaces) {
            for (int lane = 0; lane < LANES; lane++) {
                const double *row = grid->depths + cell[lane];
                walk->low[axis][lane] = (float)row[0], size[lane] = (float)row[1] - (float)row[0];
            }
            walk->inverse_size[axis] = choose(size > 0, 1 / size, splat(0));
        }
        vfloat face = walk->low[axis] + choose(forward, size, splat(0));
        /* Rounding must not lead out of the grid. */
        vint outermost = cell == (forward & (int32_t)(grid->shape[axis] - 2));
        exits[axis] = choose(outermost | (walk->span[axis] == 0), splat(2),
                             (face - walk->start[axis]) * walk->inverse_span[axis]);
        walk->to = vmin(exits[axis], walk->to);
        first = first * (int32_t)grid->shape[axis] + cell;
    }
    walk->to = vmax(walk->to, walk->from);
    EACH_AXIS(axis) walk->leaves[axis] = (exits[axis] <= walk->to) & (walk->to < 1);

    int32_t index[LANES];
    ptrdiff_t strides[3];
    memcpy(index, &first, sizeof index);
    strides_of(dims, grid, 0, strides);
    for (int column = 0; column < 1 << DEPTH; column++) {
        vfloat rows[4];
        load_quads(grid->velocity + corner_offset(DEPTH, column, strides), index, rows);
        walk->velocities[column] = rows[0], walk->velocities[column + (1 << DEPTH)] = rows[1];
    }
    return 1;
}

/* Give the place of Gauss point 0 or 1 in its cell, from 0 to 1 along each axis, and return its
 * share. Its weight is half of the piece. */
RB_INLINE vfloat gauss_point(int dims, const pieces *walk, int point, vfloat place[])
{
    vfloat share = walk->from + (walk->to - walk->from) * (point ? 0.788675135f : 0.211324865f);
    EACH_AXIS(axis) {
        vfloat inside = walk->start[axis] - walk->low[axis] + share * walk->span[axis];
        place[axis] = clamp(inside * walk->inverse_size[axis], 0, 1);
    }
    return share;
}

/* The mean slowness of each segment, and its gradient by the segment's start and by its end. */
RB_INLINE vfloat mean_slowness(int dims, const rb_eikonal_grid *grid, const double *points,
                               ptrdiff_t stride, ptrdiff_t count, vfloat by_start[],
                               vfloat by_end[])
{
    vfloat mean = splat(0);
    EACH_AXIS(axis) by_start[axis] = by_end[axis] = splat(0);
    pieces walk;
    for (start_pieces(dims, grid, points, stride, count, &walk); next_pieces(dims, grid, &walk);)
        for (int point = 0; point < 2; point++) {
            vfloat place[3], slope[3], share = gauss_point(dims, &walk, point, place), velocity;
            INTERPOLATE(vfloat, dims, walk.velocities, place, velocity, slope);
            vfloat slowness = 1 / velocity, part = 0.5f * (walk.to - walk.from) * slowness;
            mean += part;
            EACH_AXIS(axis) {
                vfloat change = part * slowness * slope[axis] * walk.inverse_size[axis];
                by_start[axis] -= (1 - share) * change;
                by_end[axis] -= share * change;
            }
        }
    return mean;
}

/* The mean slowness along one segment. */
static inline double slowness_between(int dims, const rb_eikonal_grid *grid, const double a[],
                                  const double b[])
{
    double points[6];
    vfloat by_start[3], by_end[3];
    EACH_AXIS(axis) points[axis] = a[axis], points[3 + axis] = b[axis];
    return mean_slowness(dims, grid, points, 3, 1, by_start, by_end)[0];
}

#endif
