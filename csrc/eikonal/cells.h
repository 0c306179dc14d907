/* The grid's cells: finding them, and interpolating in them. */
#ifndef RB_EIKONAL_CELLS_H
#define RB_EIKONAL_CELLS_H

#include <math.h>

#include "eikonal.h"

/* These loops must be unrolled, so that what they index can stay in registers. */
#define UNROLLED _Pragma("GCC unroll 8")
#define EACH_AXIS(axis) UNROLLED for (int axis = 0; axis < dims; axis++)
#define EACH_CORNER(corner) \
    UNROLLED for (int corner = 0, corner##_end = 1 << dims; corner < corner##_end; corner++)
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
    ptrdiff_t cell = (ptrdiff_t)within(x * grid->inverse_spacing[axis], 0, (double)last);
    /* Interfaces add rows, which push the cell further down the list. */
    if (axis == DEPTH && grid->interfaces) {
        cell -= cell > 0;
        while (cell < last && grid->depths[cell + 1] <= x) cell++;
    }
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
        out->inverse_size[axis] = grid->inverse_spacing[axis];
    }
    if (grid->interfaces)
        out->inverse_size[DEPTH] = 1 / (grid->depths[cell[DEPTH] + 1] - out->low[DEPTH]);
}

/* Interpolate between a cell's `corners`, at a `place` from 0 to 1 along each axis, and give the
 * derivatives by the place too. Each pass halves the corners, and the derivatives along the axes
 * already passed ride along. It is a macro so as to serve both numbers and vectors. */
#define INTERPOLATE(type, axes, corners, place, value, slope)                                     \
    do {                                                                                          \
        type left_[8], slopes_[3][4];                                                             \
        for (int c_ = 0; c_ < 1 << (axes); c_++) left_[c_] = (corners)[c_];                       \
        for (int a_ = (axes) - 1; a_ >= 0; a_--)                                                  \
            for (int half_ = 1 << a_, c_ = 0; c_ < half_; c_++) {                                 \
                for (int p_ = a_ + 1; p_ < (axes); p_++)                                          \
                    slopes_[p_][c_] += (place)[a_] * (slopes_[p_][c_ + half_] - slopes_[p_][c_]); \
                slopes_[a_][c_] = left_[c_ + half_] - left_[c_];                                  \
                left_[c_] += (place)[a_] * slopes_[a_][c_];                                       \
            }                                                                                     \
        for (int a_ = 0; a_ < (axes); a_++) (slope)[a_] = slopes_[a_][0];                         \
        (value) = left_[0];                                                                       \
    } while (0)

/* The value at a point of a cell, and its gradient along the first `dims` axes. */
RB_INLINE double interpolate(int dims, const cell_values *cell, const double at[], double slope[])
{
    double place[3], value;
    EACH_AXIS(axis) place[axis] = (at[axis] - cell->low[axis]) * cell->inverse_size[axis];
    INTERPOLATE(double, dims, cell->values, place, value, slope);
    EACH_AXIS(axis) slope[axis] *= cell->inverse_size[axis];
    return value;
}

RB_INLINE double velocity_in(int dims, const rb_eikonal_grid *grid, const ptrdiff_t cell[],
                             const double at[])
{
    cell_values velocities;
    double slope[3];
    ptrdiff_t strides[3];
    strides_of(dims, grid, 0, strides);
    const float *first = grid->velocity + offset_of(dims, cell, strides, 0);
    frame_cell(dims, grid, cell, &velocities);
    EACH_CORNER(corner) velocities.values[corner] = first[corner_offset(dims, corner, strides)];
    return interpolate(dims, &velocities, at, slope);
}

/* For a point on an interface, in the `cell` below it: whether waves are faster above. */
static inline int faster_above(int dims, const rb_eikonal_grid *grid, const ptrdiff_t cell[],
                           const double at[])
{
    ptrdiff_t above[3];
    EACH_AXIS(axis) above[axis] = cell[axis] - 2 * (axis == DEPTH);
    return velocity_in(dims, grid, above, at) > velocity_in(dims, grid, cell, at);
}

/* The depth of the ground over `at`, and its slope along the other axes. It must have one. */
RB_INLINE double ground_at(int dims, const rb_eikonal_grid *grid, const double at[], double slope[])
{
    cell_values patch;
    ptrdiff_t strides[2] = {dims == 3 ? grid->shape[1] : 1, 1}, cell[2];
    for (int axis = 0; axis < DEPTH; axis++) {
        cell[axis] = cell_along(dims, grid, axis, at[axis]);
        patch.low[axis] = coordinate(dims, grid, axis, cell[axis]);
        patch.inverse_size[axis] = grid->inverse_spacing[axis];
    }
    const double *first = grid->surface + offset_of(DEPTH, cell, strides, 0);
    for (int corner = 0; corner < 1 << DEPTH; corner++)
        patch.values[corner] = first[corner_offset(DEPTH, corner, strides)];
    return interpolate(DEPTH, &patch, at, slope);
}

#endif
