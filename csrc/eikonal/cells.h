/* The grid's cells: finding them, interpolating in them, and integrating across them. */
#ifndef RB_EIKONAL_CELLS_H
#define RB_EIKONAL_CELLS_H

#include <math.h>

#include "eikonal.h"

#define EACH_AXIS(axis) for (int axis = 0; axis < dims; axis++)
#define EACH_CORNER(corner) for (int corner = 0; corner < 1 << dims; corner++)
#define DEPTH (dims - 1) /* the last axis */

/* fmin and fmax are calls to the library, for the sake of NaN. */
RB_INLINE double lesser(double a, double b) { return a < b ? a : b; }
RB_INLINE double greater(double a, double b) { return a > b ? a : b; }
RB_INLINE double within(double x, double low, double high) { return lesser(greater(x, low), high); }

RB_INLINE double dot(int dims, const double a[], const double b[])
{
    double sum = a[0] * b[0];
    for (int axis = 1; axis < dims; axis++) sum += a[axis] * b[axis];
    return sum;
}

RB_INLINE double distance(int dims, const double a[], const double b[])
{
    double gap[3];
    EACH_AXIS(axis) gap[axis] = b[axis] - a[axis];
    return sqrt(dot(dims, gap, gap));
}

RB_INLINE double coordinate(int dims, const rb_eikonal_grid *grid, int axis, ptrdiff_t index)
{
    return axis == DEPTH ? grid->depths[index] : (double)index * grid->spacing[axis];
}

RB_INLINE double far_edge(int dims, const rb_eikonal_grid *grid, int axis)
{
    return coordinate(dims, grid, axis, grid->shape[axis] - 1);
}

/* The cell that holds x along one axis. On an interface it is the cell below. */
RB_INLINE ptrdiff_t cell_along(int dims, const rb_eikonal_grid *grid, int axis, double x)
{
    ptrdiff_t last = grid->shape[axis] - 2;
    ptrdiff_t cell = (ptrdiff_t)within(x / grid->spacing[axis], 0, (double)last);
    if (axis == DEPTH && grid->interfaces)
        while (cell < last && grid->depths[cell + 1] <= x) cell++;
    return cell;
}

RB_INLINE void cell_of(int dims, const rb_eikonal_grid *grid, const double at[], ptrdiff_t cell[])
{
    EACH_AXIS(axis) cell[axis] = cell_along(dims, grid, axis, at[axis]);
}

/* Whether `row` and the next are the two sides of an interface. */
RB_INLINE int is_interface(int dims, const rb_eikonal_grid *grid, ptrdiff_t row)
{
    return row >= 0 && row + 1 < grid->shape[DEPTH] && grid->depths[row] == grid->depths[row + 1];
}

/* Whether a point at `depth`, in the cell that cell_along gave as `row`, is on an interface. */
RB_INLINE int on_interface(int dims, const rb_eikonal_grid *grid, ptrdiff_t row, double depth)
{
    return grid->interfaces && depth == grid->depths[row] && is_interface(dims, grid, row - 1);
}

/* The steps in memory between neighbours, in an array with `rim` spare nodes round the grid.
 * Returns the array's size. */
RB_INLINE ptrdiff_t strides_of(int dims, const rb_eikonal_grid *grid, int rim, ptrdiff_t strides[])
{
    ptrdiff_t size = 1;
    for (int axis = DEPTH; axis >= 0; axis--) {
        strides[axis] = size;
        size *= grid->shape[axis] + 2 * rim;
    }
    return size;
}

RB_INLINE ptrdiff_t offset_of(int dims, const ptrdiff_t index[], const ptrdiff_t strides[], int rim)
{
    ptrdiff_t offset = 0;
    EACH_AXIS(axis) offset += (index[axis] + rim) * strides[axis];
    return offset;
}

/* Bit `axis` of a corner's number says on which side of the cell it lies along that axis. */
RB_INLINE ptrdiff_t corner_offset(int dims, int corner, const ptrdiff_t strides[])
{
    ptrdiff_t offset = 0;
    EACH_AXIS(axis) offset += (corner >> axis & 1) * strides[axis];
    return offset;
}

/* A cell, with the values of some quantity at its corners. */
typedef struct {
    double low[3], inverse_size[3], values[8];
} cell_values;

RB_INLINE void frame_cell(int dims, const rb_eikonal_grid *grid, const ptrdiff_t cell[],
                          cell_values *out)
{
    EACH_AXIS(axis) {
        out->low[axis] = coordinate(dims, grid, axis, cell[axis]);
        out->inverse_size[axis] = 1 / grid->spacing[axis];
    }
    if (grid->interfaces)
        out->inverse_size[DEPTH] = 1 / (grid->depths[cell[DEPTH] + 1] - out->low[DEPTH]);
}

RB_INLINE void cell_velocities(int dims, const rb_eikonal_grid *grid, const ptrdiff_t cell[],
                               cell_values *out)
{
    ptrdiff_t strides[3];
    strides_of(dims, grid, 0, strides);
    const double *first = grid->velocity + offset_of(dims, cell, strides, 0);
    frame_cell(dims, grid, cell, out);
    EACH_CORNER(corner) out->values[corner] = first[corner_offset(dims, corner, strides)];
}

/* Interpolate linearly along each of the first `dims` axes in turn, and give the gradient too. */
RB_INLINE double interpolate(int dims, const cell_values *cell, const double at[], double slope[])
{
    /* Each pass halves the corners. Derivatives along the axes already passed ride along. */
    double values[8], slopes[3][4];
    EACH_CORNER(corner) values[corner] = cell->values[corner];
    for (int axis = dims - 1; axis >= 0; axis--) {
        double share = (at[axis] - cell->low[axis]) * cell->inverse_size[axis];
        for (int half = 1 << axis, corner = 0; corner < half; corner++) {
            for (int passed = axis + 1; passed < dims; passed++)
                slopes[passed][corner] +=
                    share * (slopes[passed][corner + half] - slopes[passed][corner]);
            slopes[axis][corner] = values[corner + half] - values[corner];
            values[corner] += share * slopes[axis][corner];
        }
    }
    EACH_AXIS(axis) slope[axis] = slopes[axis][0] * cell->inverse_size[axis];
    return values[0];
}

RB_INLINE double velocity_in(int dims, const rb_eikonal_grid *grid, const ptrdiff_t cell[],
                             const double at[])
{
    cell_values velocities;
    double slope[3];
    cell_velocities(dims, grid, cell, &velocities);
    return interpolate(dims, &velocities, at, slope);
}

/* For a point on an interface, in the `cell` below it: whether waves are faster above. */
RB_INLINE int faster_above(int dims, const rb_eikonal_grid *grid, const ptrdiff_t cell[],
                           const double at[])
{
    ptrdiff_t above[3];
    EACH_AXIS(axis) above[axis] = cell[axis] - 2 * (axis == DEPTH);
    return velocity_in(dims, grid, above, at) > velocity_in(dims, grid, cell, at);
}

/* A straight segment, cut into the pieces that lie in one cell each. Shares count along it. */
typedef struct {
    double start[3], span[3], inverse_span[3];
    double exits[3]; /* the share at which it leaves `cell` along each axis */
    ptrdiff_t cell[3];
    double from, to; /* the shares that bound this piece */
} pieces;

RB_INLINE void find_exit(int dims, const rb_eikonal_grid *grid, pieces *walk, int axis)
{
    ptrdiff_t face = walk->cell[axis] + (walk->span[axis] > 0);
    /* Rounding must not lead out of the grid. */
    int stays = walk->span[axis] == 0 || face == 0 || face == grid->shape[axis] - 1;
    double gap = coordinate(dims, grid, axis, face) - walk->start[axis];
    walk->exits[axis] = stays ? 2 : gap * walk->inverse_span[axis];
}

RB_INLINE void start_pieces(int dims, const rb_eikonal_grid *grid, const double a[],
                            const double b[], pieces *walk)
{
    cell_of(dims, grid, a, walk->cell);
    /* A head wave runs along the fast side of its interface. */
    if (a[DEPTH] == b[DEPTH] && on_interface(dims, grid, walk->cell[DEPTH], a[DEPTH])) {
        double middle[3];
        ptrdiff_t cell[3];
        EACH_AXIS(axis) middle[axis] = 0.5 * (a[axis] + b[axis]);
        cell_of(dims, grid, middle, cell);
        walk->cell[DEPTH] -= 2 * faster_above(dims, grid, cell, middle);
    }
    EACH_AXIS(axis) {
        walk->start[axis] = a[axis];
        walk->span[axis] = b[axis] - a[axis];
        walk->inverse_span[axis] = 1 / walk->span[axis];
        find_exit(dims, grid, walk, axis);
    }
    walk->from = walk->to = 0;
}

/* Move to the next piece that has any length. Returns 0 after the last. */
RB_INLINE int next_piece(int dims, const rb_eikonal_grid *grid, pieces *walk)
{
    if (walk->to >= 1) return 0;
    walk->from = walk->to;
    walk->to = 1;
    EACH_AXIS(axis) {
        while (walk->exits[axis] <= walk->from) {
            walk->cell[axis] += walk->span[axis] > 0 ? 1 : -1;
            find_exit(dims, grid, walk, axis);
        }
        walk->to = lesser(walk->to, walk->exits[axis]);
    }
    return 1;
}

/* Gauss's two-point rule on this piece: set a point, and return its share. Each point's weight
 * is half of the piece. */
RB_INLINE double gauss_point(int dims, const pieces *walk, int point, double at[])
{
    double share = walk->from + (walk->to - walk->from) * (point ? 0.788675135 : 0.211324865);
    EACH_AXIS(axis) at[axis] = walk->start[axis] + share * walk->span[axis];
    return share;
}

/* The mean slowness from a to b, and its gradient by each of them. */
RB_INLINE double mean_slowness(int dims, const rb_eikonal_grid *grid, const double a[],
                               const double b[], double by_a[], double by_b[])
{
    double mean = 0;
    EACH_AXIS(axis) by_a[axis] = by_b[axis] = 0;
    pieces walk;
    for (start_pieces(dims, grid, a, b, &walk); next_piece(dims, grid, &walk);) {
        cell_values velocities;
        cell_velocities(dims, grid, walk.cell, &velocities);
        for (int point = 0; point < 2; point++) {
            double at[3], slope[3], share = gauss_point(dims, &walk, point, at);
            double slowness = 1 / interpolate(dims, &velocities, at, slope);
            double part = 0.5 * (walk.to - walk.from) * slowness;
            mean += part;
            EACH_AXIS(axis) {
                double change = part * slowness * slope[axis];
                by_a[axis] -= (1 - share) * change;
                by_b[axis] -= share * change;
            }
        }
    }
    return mean;
}

/* The depth of the ground over `at`, and its slope along the other axes. It must have one. */
RB_INLINE double ground_at(int dims, const rb_eikonal_grid *grid, const double at[], double slope[])
{
    cell_values patch;
    ptrdiff_t strides[2] = {dims == 3 ? grid->shape[1] : 1, 1}, cell[2];
    for (int axis = 0; axis < DEPTH; axis++) {
        cell[axis] = cell_along(dims, grid, axis, at[axis]);
        patch.low[axis] = coordinate(dims, grid, axis, cell[axis]);
        patch.inverse_size[axis] = 1 / grid->spacing[axis];
    }
    const double *first = grid->surface + offset_of(DEPTH, cell, strides, 0);
    for (int corner = 0; corner < 1 << DEPTH; corner++)
        patch.values[corner] = first[corner_offset(DEPTH, corner, strides)];
    return interpolate(DEPTH, &patch, at, slope);
}

#endif
