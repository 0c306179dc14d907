/* A first guess at a ray: the path of steepest descent through a station's field of times.
 *
 * Every step leads to an earlier time. Where the gradient fails to give one, as it can at a ridge
 * or a cliff, the path hops to an earlier node instead. So it cannot stall or go round in circles.
 */
#ifndef RB_EIKONAL_DESCEND_H
#define RB_EIKONAL_DESCEND_H

#include "path.h"

/* Steps, in cells. The long one is for where the last step turned by under 0.05 radians: a chord
 * is then within 1e-4 of its arc. */
#define SHORT_STEP 1.0
#define LONG_STEP 2.0
#define NEARLY_STRAIGHT 0.99875

typedef struct {
    const float *factors; /* at this station's lane */
    ptrdiff_t strides[3]; /* in floats */
    const double *station;
} field;

/* The time at a point of `cell`, and the unit vector down its gradient. It is infinite if the
 * wave has not reached every corner. */
RB_INLINE double time_in(int dims, const rb_eikonal_grid *grid, const field *times,
                         const ptrdiff_t cell[], const double at[], double downhill[])
{
    cell_values factors;
    const float *first = times->factors + offset_of(dims, cell, times->strides, RB_RIM);
    double largest = 0, slope[3], r = distance(dims, at, times->station);
    frame_cell(dims, grid, cell, &factors);
    EACH_CORNER(corner) {
        factors.values[corner] = first[corner_offset(dims, corner, times->strides)];
        largest = greater(largest, factors.values[corner]);
    }
    double tau = interpolate(dims, &factors, at, slope);
    EACH_AXIS(axis) downhill[axis] = tau * (times->station[axis] - at[axis]) - r * r * slope[axis];
    double scale = 1 / sqrt(dot(dims, downhill, downhill) + 1e-300);
    EACH_AXIS(axis) downhill[axis] *= scale;
    return largest < RB_UNREACHED ? r * tau : INFINITY;
}

/* The time at a point, and the way on from it. */
static inline double time_at(int dims, const rb_eikonal_grid *grid, const field *times,
                         const double at[], double downhill[])
{
    ptrdiff_t cell[3];
    cell_of(dims, grid, at, cell);
    double time = time_in(dims, grid, times, cell, at, downhill);
    if (!on_interface(dims, grid, cell[DEPTH], at[DEPTH])) return time;

    /* Leave an interface on the side that the wave came from. If neither, it is a head wave. */
    double above[3];
    int fast_above = faster_above(dims, grid, cell, at);
    cell[DEPTH] -= 2;
    int known_above = time_in(dims, grid, times, cell, at, above) < INFINITY;
    int rises = known_above && above[DEPTH] < 0, sinks = downhill[DEPTH] > 0;
    if (rises == sinks ? known_above && fast_above : rises)
        EACH_AXIS(axis) downhill[axis] = above[axis];
    if (!rises && !sinks) downhill[DEPTH] = 0;
    return time;
}

/* Move to the earliest of the 4 nodes along each axis round a point, if it is before `time`.
 * Returns the new time. */
static inline double hop(int dims, const rb_eikonal_grid *grid, const field *times, double at[],
                     double time)
{
    ptrdiff_t cell[3];
    cell_of(dims, grid, at, cell);
    for (int reach = 1; reach <= 2; reach++) {
        double earliest = time;
        for (int near = 0; near < 1 << 2 * dims; near++) {
            ptrdiff_t index[3];
            double node[3];
            int inside = 1;
            EACH_AXIS(axis) {
                int step = (near >> 2 * axis & 3) - 1;
                index[axis] = cell[axis] + step;
                /* The second try reaches across the two rows of an interface. */
                if (axis == DEPTH && reach == 2) index[axis] += (step > 1) - (step < 0);
                inside &= index[axis] >= 0 && index[axis] < grid->shape[axis];
            }
            if (!inside) continue;
            EACH_AXIS(axis) node[axis] = coordinate(dims, grid, axis, index[axis]);
            float tau = times->factors[offset_of(dims, index, times->strides, RB_RIM)];
            double arrival = tau * distance(dims, node, times->station);
            if (tau >= RB_UNREACHED || arrival >= earliest * (1 - 1e-9)) continue;
            earliest = arrival;
            EACH_AXIS(axis) at[axis] = node[axis];
        }
        if (earliest < time) return earliest;
    }
    return time;
}

/* The length of a vector, in cells. */
RB_INLINE double in_cells(int dims, const rb_eikonal_grid *grid, const double vector[])
{
    double cells[3];
    EACH_AXIS(axis) cells[axis] = vector[axis] * grid->inverse_spacing[axis];
    return sqrt(dot(dims, cells, cells));
}

RB_INLINE void descend(int dims, const course *way, const field *times, path *ray)
{
    const rb_eikonal_grid *grid = way->grid;
    double at[3], downhill[3], stride = SHORT_STEP;
    ray->size = ray->full = 0;
    extend_to(dims, way, ray, way->ends[0]);
    /* The field knows nothing of the mounds under the two ends. */
    course ground = *way;
    ground.mounds[0] = ground.mounds[1] = 0;
    EACH_AXIS(axis) at[axis] = way->ends[0][axis];
    confine(dims, &ground, at);
    double time = time_at(dims, grid, times, at, downhill);

    for (ptrdiff_t steps = 0; !ray->full; steps++) {
        ray->full = steps > way->capacity;
        double rest[3], next[3], onward[3], reached = INFINITY;
        EACH_AXIS(axis) rest[axis] = times->station[axis] - at[axis];
        if (in_cells(dims, grid, rest) < 1.01 * SHORT_STEP) break;
        stride = lesser(stride, 0.6 * in_cells(dims, grid, rest));
        /* A step must gain a fair part of what a straight one would, or it is only a zigzag. */
        int gains = 0;
        for (int attempt = 0; attempt < 3 && !gains && time < INFINITY; attempt++, stride /= 2) {
            double step = stride / greater(in_cells(dims, grid, downhill), 1e-30), crossing[3];
            EACH_AXIS(axis) next[axis] = at[axis] + step * downhill[axis];
            if (crosses_interface(dims, grid, at, next, crossing))
                EACH_AXIS(axis) next[axis] = crossing[axis];
            confine(dims, &ground, next);
            reached = time_at(dims, grid, times, next, onward);
            gains = reached < time - 1e-3 * step * time / distance(dims, at, times->station);
        }
        if (gains) {
            stride = dot(dims, downhill, onward) > NEARLY_STRAIGHT ? LONG_STEP : SHORT_STEP;
            EACH_AXIS(axis) at[axis] = next[axis], downhill[axis] = onward[axis];
        } else {
            if (!((reached = hop(dims, grid, times, at, time)) < time)) break;
            if (time_at(dims, grid, times, at, downhill) == INFINITY)
                EACH_AXIS(axis) downhill[axis] = 0;
            stride = SHORT_STEP;
        }
        time = reached;
        EACH_AXIS(axis) next[axis] = at[axis];
        confine(dims, way, next);
        extend_to(dims, way, ray, next);
    }
    extend_to(dims, way, ray, way->ends[1]);
}

#endif
